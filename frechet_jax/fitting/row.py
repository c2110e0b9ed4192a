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
from frechet_jax.estimators.problem import Known, pose
from frechet_jax.numerics.arrays import build
from frechet_jax.numerics.implicit import Solved, solve_implicitly
from frechet_jax.numerics.roots import Root
from frechet_jax.numerics.status import Status, first_failure

PARAMETERS = ("shape", "scale", "loc")
Inputs = tuple[Sample, Known]


@dataclasses.dataclass(frozen=True)
class Setup:
    """Everything about a call to `fit` that is compiled in."""

    estimator: Estimator
    solver: Any
    free: tuple[str, ...]
    window_from_sample: bool


class Estimate(NamedTuple):
    shape: Array
    scale: Array
    loc: Array
    window: Any
    status: Array
    iterations: Array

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


def _solve(setup: Setup, inputs: Inputs) -> Solved:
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


def fit_row(setup: Setup, inputs: Inputs) -> Estimate:
    solved = solve_implicitly(functools.partial(_solve, setup), functools.partial(_system, setup), inputs)
    *values, window = solved.outputs
    known = inputs[1]
    shape, scale, loc = (
        jnp.where(solved.status == 0, value, jnp.nan) if name in setup.free else getattr(known, name)
        for name, value in zip(PARAMETERS, values, strict=True)
    )
    return Estimate(shape, scale, loc, window, solved.status, solved.iterations)
