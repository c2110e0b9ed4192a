"""Tie compiled code to what a user's loss, formula or optimiser computes at the time of the call."""

import dataclasses

import jax
import numpy as np
from jax.typing import DTypeLike

from frechet_jax.engine.fingerprint import OPAQUE, fingerprint
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.custom import OwnFunction
from frechet_jax.models.fitted import Recipe
from frechet_jax.models.model import L
from frechet_jax.numerics.solvers import Solver, optimiser_trial


def has_own_code(estimator: Estimator, solver: Solver) -> bool:
    return estimator.own_function is not None or not isinstance(solver, str | None)


def stamped(recipe: Recipe[L], size: int, dtype: DTypeLike) -> Recipe[L]:
    """The recipe with the fingerprint of its user's code, for samples of this size and kind."""
    if not recipe.model.names or not has_own_code(recipe.estimator, recipe.solver):
        return recipe
    code, dtype = "", np.dtype(dtype)
    if isinstance(recipe.estimator, OwnFunction):
        code += fingerprint(
            *recipe.estimator.trial(
                jax.ShapeDtypeStruct((size,), dtype), recipe.model.free, recipe.model.truncated
            )
        )
    if not isinstance(recipe.solver, str | None):
        start = jax.ShapeDtypeStruct((len(recipe.model.names),), dtype)
        code += fingerprint(lambda point: optimiser_trial(recipe.solver, point), start)
    return dataclasses.replace(recipe, code=code)


def for_refits(recipe: Recipe[L], size: int, dtype: DTypeLike, purpose: str) -> Recipe[L]:
    """Refits stand for the fit only if they run the code that made it."""
    now = stamped(recipe, size, dtype)
    if recipe.code and now.code and now.code != recipe.code and OPAQUE not in now.code:
        raise ValueError(
            f"{purpose} repeats the fit, but your function or optimiser has changed since then, "
            "or something that it reads has: fit again"
        )
    return now
