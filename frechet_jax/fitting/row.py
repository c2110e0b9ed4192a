"""The fit of one sample: its checks, its status and its derivatives."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.data.observations import Observations, observe
from frechet_jax.data.sample import Sample
from frechet_jax.distributions.frechet import Frechet
from frechet_jax.distributions.law import Law
from frechet_jax.distributions.truncated import TruncatedFrechet
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.likelihood import log_likelihood
from frechet_jax.estimators.location import solve_with_location
from frechet_jax.estimators.problem import GUMBEL_SD, Known, pose
from frechet_jax.estimators.rounding import TOLERANCE, error_bound, is_single
from frechet_jax.numerics.implicit import Solved, gate, implicit_tangents, solve_implicitly
from frechet_jax.numerics.records import build
from frechet_jax.numerics.roots import Root
from frechet_jax.numerics.status import Status, first_failure, unless_rounding

PARAMETERS = ("shape", "scale", "loc")
Inputs = tuple[Sample, Known]


@dataclasses.dataclass(frozen=True)
class Setup:
    """Everything about a call to `fit` that is compiled in."""

    estimator: Estimator
    solver: Any
    free: tuple[str, ...]
    window_from_sample: bool
    code: str = ""  # the fingerprint of a user's function or optimiser


class Estimate(NamedTuple):
    shape: Array
    scale: Array
    loc: Array
    window: Any
    status: Array
    iterations: Array
    heaviness: Array | None = None  # standard errors by which the tail is too heavy for the method

    @property
    def dist(self) -> Law:
        return make_dist(self.shape, self.scale, self.loc, self.window)


def make_dist(shape: Array, scale: Array, loc: Array, window: Any) -> Law:
    if window is None:
        return build(Frechet, shape=shape, scale=scale, loc=loc)
    return build(TruncatedFrechet, shape=shape, scale=scale, lower=window[0], upper=window[1], loc=loc)


def _prepare(setup: Setup, inputs: Inputs) -> tuple[Observations, Known]:
    sample, known = inputs
    observations = observe(sample, setup.estimator.ordered)
    if setup.window_from_sample:
        known = known._replace(window=(observations.lowest_upper, observations.highest_lower))
    return observations, known


def _solve(setup: Setup, inputs: Inputs, precise: bool = True) -> Solved:
    observations, known = _prepare(setup, inputs)
    if known.loc is None:
        found = solve_with_location(observations, known, setup.solver)
        x = jnp.stack([found.x[PARAMETERS.index(name)] for name in setup.free])
        return Solved(x, _located(setup, known, x), found.status, found.iterations)

    problem = pose(observations, known)
    if setup.free:
        found = setup.estimator.solve(problem, setup.solver)
    else:
        found = Root(problem.unknowns(1.0, 0.0), jnp.int32(0), jnp.int32(0))
    shape, scale = problem.parameters(tuple(found.x))
    tiny = jnp.finfo(scale.dtype).tiny
    representable = (shape >= tiny) & (shape < jnp.inf) & (scale >= tiny) & (scale < jnp.inf)
    status = first_failure(((found.status == 0) & ~representable, Status.NO_SOLUTION), otherwise=found.status)
    if precise and setup.free and is_single(scale):
        bound = error_bound(problem, found.x, *setup.estimator.linearised(problem, found.x))
        status = unless_rounding(~(bound < TOLERANCE), status)
    status = jnp.where(problem.status == 0, status, problem.status)
    if observations.censored is not None:
        lower, weights = observations.censored.lower, observations.censored.weights
        negative = jnp.any((weights > 0) & (lower < jnp.minimum(known.loc, 0)) & (lower > -jnp.inf))
        status = first_failure((negative, Status.INVALID_DATA), otherwise=status)
    if setup.window_from_sample:
        lower, upper = known.window
        single = (lower == upper) & (lower > known.loc) & (upper < jnp.inf) & ~observations.malformed
        status = first_failure((single | (lower > upper), Status.DEGENERATE), otherwise=status)
    return Solved(found.x, (shape, scale, known.loc, known.window), status, found.iterations)


def _located(setup: Setup, known: Known, x: Array) -> tuple:
    return tuple(known._replace(**dict(zip(setup.free, x, strict=True))))


def _system(setup: Setup, x: Array, inputs: Inputs) -> tuple[Array, Any]:
    observations, known = _prepare(setup, inputs)
    if known.loc is None:
        score = jax.jacfwd(lambda x: log_likelihood(make_dist(*_located(setup, known, x)), observations))(x)
        return score, _located(setup, known, x)
    problem = pose(observations, known)
    residuals = setup.estimator.equations(problem, x) if setup.free else x
    return residuals, (*problem.parameters(tuple(x)), known.loc, known.window)


def _heaviness(setup: Setup, inputs: Inputs) -> Array | None:
    """From the spread of the logs, which gives a consistent shape under any tail."""
    if not setup.estimator.least_shape or "shape" not in setup.free:
        return None
    problem = pose(*_prepare(setup, jax.lax.stop_gradient(inputs)))
    excess = jnp.log(setup.estimator.least_shape / GUMBEL_SD / problem.frame.stretch)
    heaviness = excess * jnp.sqrt(problem.data.count / 1.1)  # the variance of that log shape is 1.1 / n
    # Below an upper limit every moment exists.
    return (
        jnp.where(problem.known.window[1] < jnp.inf, -jnp.inf, heaviness) if problem.truncated else heaviness
    )


def _as_estimate(setup: Setup, known: Known, solved: Solved) -> Estimate:
    *values, window = solved.outputs
    shape, scale, loc = (
        jnp.where(solved.status == 0, value, jnp.nan) if name in setup.free else getattr(known, name)
        for name, value in zip(PARAMETERS, values, strict=True)
    )
    return Estimate(shape, scale, loc, window, solved.status, solved.iterations)


def fit_row(setup: Setup, inputs: Inputs, precise: bool = True) -> Estimate:
    """A differentiable fit, for use inside a kernel. A batch's own fits go through `fit_rows`.

    Simulated refits need not be `precise` in float32, and leaving out the doubtful ones would bias them.
    """

    def solve(inputs: Inputs) -> Solved:
        solved = _solve(setup, inputs, precise)
        forgiven = jnp.where(solved.status == int(Status.NEEDS_FLOAT64), 0, solved.status)
        return solved if precise else solved._replace(status=forgiven)

    return _as_estimate(setup, inputs[1], solve_implicitly(solve, functools.partial(_system, setup), inputs))


def solve_row(setup: Setup, inputs: Inputs) -> tuple[Array, Estimate]:
    """The unknowns and the estimate. This is never differentiated."""
    solved = _solve(setup, inputs)
    # Under vmap, an output must vary by row wherever its derivative does, and that follows the status.
    solved = gate(solved.status == 0, solved)
    return solved.x, _as_estimate(setup, inputs[1], solved)._replace(heaviness=_heaviness(setup, inputs))


def estimate_row(setup: Setup, inputs: Inputs) -> Estimate:
    return solve_row(setup, inputs)[1]


def tangent_row(setup: Setup, row: tuple[Array, Array, Inputs, list]) -> tuple[Array, dict[str, Any]]:
    """How the unknowns and the estimate's fields move, given a tangent or None for each input leaf."""
    x, status, inputs, moves = row
    dx, (*values, window) = implicit_tangents(
        functools.partial(_system, setup), x, status == 0, inputs, moves
    )
    fixed = jax.tree.unflatten(jax.tree.structure(inputs), moves)[1]
    moved = {
        name: value if name in setup.free else getattr(fixed, name)
        for name, value in zip(PARAMETERS, values, strict=True)
    }
    return dx, {name: value for name, value in moved.items() if value is not None} | {"window": window}
