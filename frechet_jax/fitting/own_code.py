"""Tie compiled code to what a user's loss, formula or optimiser computes at the time of the call."""

import dataclasses
from typing import Any

import jax
import numpy as np

from frechet_jax.engine.fingerprint import OPAQUE, fingerprint
from frechet_jax.estimators.custom import OwnFunction
from frechet_jax.fitting.row import Setup
from frechet_jax.numerics.solvers import optimiser_trial


def has_own_code(estimator: Any, solver: Any) -> bool:
    return isinstance(estimator, OwnFunction) or not isinstance(solver, str | None)


def stamped(setup: Setup, size: int, dtype: Any, truncated: bool) -> Setup:
    """The setup with the fingerprint of its user's code, for samples of this size and kind."""
    if not setup.free or not has_own_code(setup.estimator, setup.solver):
        return setup
    code, dtype = "", np.dtype(dtype)
    if isinstance(setup.estimator, OwnFunction):
        code += fingerprint(
            *setup.estimator.trial(jax.ShapeDtypeStruct((size,), dtype), setup.free, truncated)
        )
    if not isinstance(setup.solver, str | None):
        start = jax.ShapeDtypeStruct((len(setup.free),), dtype)
        code += fingerprint(lambda point: optimiser_trial(setup.solver, point), start)
    return dataclasses.replace(setup, code=code)


def for_refits(setup: Setup, size: int, dtype: Any, truncated: bool, purpose: str) -> Setup:
    """Refits stand for the fit only if they run the code that made it."""
    now = stamped(setup, size, dtype, truncated)
    if setup.code and now.code and now.code != setup.code and OPAQUE not in now.code:
        raise ValueError(
            f"{purpose} repeats the fit, but your function or optimiser has changed since then, "
            "or something that it reads has: fit again"
        )
    return now
