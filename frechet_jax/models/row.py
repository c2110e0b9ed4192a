"""The kernels that fit one sample by any model, and give that fit its derivatives."""

import functools

import jax
import jax.numpy as jnp

from frechet_jax.data.observations import observe
from frechet_jax.data.sample import Sample
from frechet_jax.distributions.trend import with_parameters
from frechet_jax.estimators.rounding import TOLERANCE, is_single
from frechet_jax.models.fitted import Estimate, Recipe
from frechet_jax.models.model import KnownValues, L
from frechet_jax.numerics.derivatives import Tangents
from frechet_jax.numerics.implicit import Solved, implicit_tangents, solve_implicitly
from frechet_jax.numerics.shapes import Code, Vector
from frechet_jax.numerics.status import Status, unless_rounding

Row = tuple[Sample, KnownValues]
State = tuple[Vector, Code]  # the unknowns and the status


def _solve(recipe: Recipe[L], row: Row, precise: bool = True) -> Solved[L]:
    model, estimator, observations = recipe.model, recipe.estimator, observe(row[0], recipe.estimator.ordered)
    solved = model.solve(estimator, recipe.solver, observations, row[1])
    if not model.names or not is_single(solved.x):
        return solved
    if not precise:
        return solved._replace(status=jnp.where(solved.status == int(Status.NEEDS_FLOAT64), 0, solved.status))
    bound = model.rounding(estimator, solved, observations, row[1])
    return solved._replace(status=unless_rounding(~(bound < TOLERANCE), solved.status))


def _system(recipe: Recipe[L], x: Vector, row: Row) -> tuple[Vector, L]:
    return recipe.model.system(recipe.estimator, x, observe(row[0], recipe.estimator.ordered), row[1])


def _estimate(recipe: Recipe[L], solved: Solved[L]) -> Estimate[L]:
    law = recipe.model.unless_failed(solved.outputs, solved.status == 0)
    return Estimate(law, solved.status, solved.iterations)


def solve_row(recipe: Recipe[L], row: Row) -> tuple[State, Estimate[L]]:
    """This is never differentiated."""
    solved = _solve(recipe, row)
    estimate = _estimate(recipe, solved)._replace(stopped=recipe.model.stopped(solved.outputs))
    if recipe.estimator.least_shape:
        observations = observe(row[0], recipe.estimator.ordered)
        estimate = estimate._replace(heaviness=recipe.model.heaviness(recipe.estimator, observations, row[1]))
    return (solved.x, solved.status), estimate


def tangent_row(recipe: Recipe[L], at: tuple[State, Row, Tangents]) -> Tangents:
    """How the unknowns and the law move, in the order of `solve_row`'s leaves. The rest of those stay."""
    (x, status), row, moves = at
    dx, law = implicit_tangents(functools.partial(_system, recipe), x, status == 0, row, moves)
    known = jax.tree.unflatten(jax.tree.structure(row), moves)[1]
    law = with_parameters(law, {name: None for name, move in known.items() if move is None})
    return [dx, None, *jax.tree.leaves(law, lambda leaf: leaf is None)]


def fit_row(recipe: Recipe[L], row: Row, precise: bool = True) -> Estimate[L]:
    """The two together, for a fit inside another kernel.

    Simulated refits need not be `precise` in float32, and leaving out the doubtful ones would bias them.
    """
    solve = functools.partial(_solve, recipe, precise=precise)
    return _estimate(recipe, solve_implicitly(solve, functools.partial(_system, recipe), row))
