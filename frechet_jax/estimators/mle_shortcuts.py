"""Faster ways to the maximum of the likelihood, for the commonest samples.

Each ends where the general search does, and verifies its answer as that does.
"""

import functools
import itertools
import operator
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.estimators.base import explicit, unless_failed
from frechet_jax.estimators.curvature import likelihood_derivatives, right_censored_slopes
from frechet_jax.estimators.problem import GUMBEL_SD, Problem
from frechet_jax.numerics.arrays import in_float32, select
from frechet_jax.numerics.newton import newton
from frechet_jax.numerics.roots import Bracket, Root
from frechet_jax.numerics.solvers import iterate
from frechet_jax.numerics.stable import epsilon, positive_log
from frechet_jax.numerics.status import Status, first_failure
from frechet_jax.numerics.sums import sums

_TOLERANCE = 4e-6  # of the last step, which leaves an error of about its square


def shortcut(problem: Problem, starts: Callable[[Problem], Array]) -> Root | None:
    """The maximum, if there is a shortcut to it for such a problem."""
    data = problem.data
    if problem.truncated:
        return None
    if data.censored is not None:
        right = data.censored.upper is None and data.z.dtype == np.float64
        return _solve_in_two_precisions(problem, starts(problem)[0]) if right else None
    if not problem.free_scale:
        return None
    if problem.free_shape:
        return _solve_complete(problem)
    return explicit(problem.unknowns(1.0, -positive_log(data.mean(jnp.exp(-data.z)))), problem)


def _solve_in_two_precisions(problem: Problem, start: Array) -> Root:
    """For right-censored samples, as for complete ones: near in float32, then verified in float64."""
    start, rough, domain = unless_failed(problem, start), in_float32(problem), problem.domain
    in_place = problem.observations.bounds_are_values
    slopes = right_censored_slopes(rough) if in_place else likelihood_derivatives(rough, rough.data)
    near = newton(slopes, in_float32(start), domain, 8, 1e-3)
    start = jnp.where(near.status == 0, near.x.astype(start.dtype), start)
    # A known shape leaves b large, and the tolerance is relative to it.
    tolerance = _TOLERANCE if problem.free_shape else 0.0
    safely = functools.partial(newton, likelihood_derivatives(problem, problem.data), tolerance=tolerance)
    if in_place:
        quick = newton(right_censored_slopes(problem), start, domain, 2, tolerance)
        found = select(quick.status == 0, quick, safely(jnp.where(quick.status == 0, jnp.nan, start), domain))
    else:
        found = safely(start, domain)
    return Root(found.x, found.status, near.iterations + found.iterations)


def decaying_powers(a: Array, z: Array, weights: Array | None, count: int) -> list[Array]:
    """w exp(-a z) times 1, z, z² and so on."""
    decay = jnp.exp(-a * z)
    first = decay if weights is None else weights * decay
    return list(itertools.accumulate([first, *[z] * (count - 1)], operator.mul))


class _Profile(NamedTuple):
    """The profile score of a complete sample, which is monotone in a.

    Under the weights exp(-a z), the score and its derivatives are cumulants of z, so a step is one pass.
    """

    above: Array  # z less its minimum
    weights: Array | None
    mean: Array

    def search(self, start: Array, tolerance: float, limit: int, third: Array | None) -> tuple:
        """Halley's method. The third cumulant only speeds it up, so an old value will do."""
        above = self.above

        def step(carry: tuple) -> tuple:
            a = carry[0].x
            total, *moments = sums(decaying_powers(a, above, self.weights, 4 if third is None else 3))
            m1, m2, *m3 = (value / total for value in moments)
            variance, skew = m2 - m1 * m1, m3[0] - m1 * (3 * m2 - 2 * m1 * m1) if third is None else third
            score, slope, bend = self.mean - m1 - 1 / a, variance + 1 / a**2, -skew - 2 / a**3
            move = -score / (slope - jnp.minimum(score * bend / (2 * slope), slope / 2))
            moved_total = total * (1 - move * (m1 - move * m2 / 2))
            return carry[0].advance(score, move, tolerance), moved_total, skew

        return iterate(step, (Bracket.around(start), start, start), lambda carry: carry[0].finished, limit)


def _solve_complete(problem: Problem) -> Root:
    lowest, dtype = problem.lowest, problem.lowest.dtype
    profile = _Profile(problem.data.z - lowest, problem.data.weights, -lowest)
    start = unless_failed(problem, jnp.full_like(lowest, GUMBEL_SD))
    third, early = None, jnp.int32(0)
    if dtype == np.float64:
        # Passes in float32 cost half as much, and usually leave one in float64 to finish and verify.
        rough = in_float32(profile)
        (near, _, skew), early = rough.search(start.astype(np.float32), 0.02, 10, None)
        start, third = select(near.converged, (near.x.astype(dtype), skew.astype(dtype)), (start, 0 * start))
    (last, total, _), steps = profile.search(start, epsilon(lowest) ** 0.33, 100, third)
    b = last.x * lowest - positive_log(total / problem.data.count)
    return Root(jnp.stack([last.x, b]), first_failure((~last.converged, Status.NOT_CONVERGED)), early + steps)
