"""Maximum likelihood."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.estimators.base import Minimizer, explicit, unless_failed, well_conditioned
from frechet_jax.estimators.curvature import likelihood_derivatives
from frechet_jax.estimators.likelihood import weighted_sum
from frechet_jax.estimators.problem import GUMBEL_SD, Problem
from frechet_jax.numerics.arrays import select
from frechet_jax.numerics.linalg import Objective
from frechet_jax.numerics.newton import Derivatives, newton
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.roots import Bracket, Root
from frechet_jax.numerics.solvers import iterate
from frechet_jax.numerics.stable import epsilon, polynomial, positive_log
from frechet_jax.numerics.status import Status, first_failure


def _clipped_moments(above: bool) -> list[list[float]]:
    """Polynomials, in the share clipped, for the mean and the spread of a Gumbel variable."""
    shares, u = np.linspace(0, 0.95, 40), -np.log(-np.log((np.arange(500) + 0.5) / 500))
    limits = np.quantile(u, 1 - shares if above else shares)[:, None]
    clipped = np.minimum(u, limits) if above else np.maximum(u, limits)
    return [
        np.polynomial.polynomial.polyfit(shares, moment(clipped, axis=1), 4).tolist()
        for moment in (np.mean, np.std)
    ]


_CENSORED_ABOVE, _CENSORED_BELOW = _clipped_moments(True), _clipped_moments(False)


class MaximumLikelihood(Minimizer):
    name = "mle"
    ordered = False
    takes_censoring = takes_truncation = equivariant = True

    def objective(self, problem: Problem) -> Objective:
        return problem.negative_log_likelihood

    def derivatives(self, problem: Problem) -> Derivatives | None:
        return None if problem.truncated else likelihood_derivatives(problem, problem.data, disjoint=True)

    def starts(self, problem: Problem) -> Array:
        """Censored values pile up at their bounds, which shrinks the sample's spread by a known factor."""
        bounds = problem.data.censored
        if bounds is None or problem.truncated:
            return super().starts(problem)
        total = problem.data.count + bounds.weights.sum()
        open_above = (
            bounds.weights if bounds.upper is None else jnp.where(bounds.upper == jnp.inf, bounds.weights, 0)
        )
        mean, sd = (polynomial(fit, open_above.sum() / total) for fit in _CENSORED_ABOVE)
        if bounds.upper is not None:
            share = jnp.where(bounds.lower == -jnp.inf, bounds.weights, 0).sum() / total
            shift, spread = (polynomial(fit, share) for fit in _CENSORED_BELOW)
            mean, sd = mean + shift - np.euler_gamma, sd - (GUMBEL_SD - spread)
        return problem.safe_start(mean, jnp.maximum(sd, 0.1))[None]

    def solve(self, problem: Problem, solver: Any) -> Root:
        data = problem.data
        if data.censored is not None:
            status = first_failure((_has_no_maximum(problem), Status.NO_SOLUTION))
            problem = replace(problem, status=problem.status + status)
            at_one_time = data.censored.weights.size == 1 and not problem.truncated
            quick = at_one_time and solver is None and data.z.dtype == np.float64
            found = self._solve_in_two_precisions(problem) if quick else super().solve(problem, solver)
            return found._replace(status=jnp.where(status == 0, found.status, status))
        if problem.truncated or not problem.free_scale or solver is not None:
            return super().solve(problem, solver)
        if problem.free_shape:
            return _solve_complete(problem)
        return explicit(problem.unknowns(1.0, -positive_log(data.mean(jnp.exp(-data.z)))), problem)

    def linearised(self, problem: Problem, x: Array) -> tuple[Array, Array]:
        plain = problem.data.censored is None and not problem.truncated
        return well_conditioned(x) if plain else super().linearised(problem, x)

    def _solve_in_two_precisions(self, problem: Problem) -> Root:
        """For Type-I and Type-II samples, as for complete ones: near in float32, then verified in float64."""
        start = unless_failed(problem, self.starts(problem)[0])
        rough = _in_float32(problem)
        near = newton(likelihood_derivatives(rough, rough.data), _in_float32(start), problem.domain, 8, 1e-3)
        start = jnp.where(near.status == 0, near.x.astype(start.dtype), start)
        found = newton(likelihood_derivatives(problem, problem.data), start, problem.domain, tolerance=4e-6)
        return Root(found.x, found.status, near.iterations + found.iterations)


def _in_float32(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf.astype(np.float32) if leaf.dtype == np.float64 else leaf, tree)


def _has_no_maximum(problem: Problem) -> Array:
    """Whether a point mass, or a law that escapes to one side, fits at least as well as any other."""
    known = problem.known
    floor, ceiling = known.window if problem.truncated else (known.loc, jnp.inf)
    lower, upper = problem.observations.highest_lower, problem.observations.lowest_upper
    if not problem.free_shape:
        return (lower <= jnp.maximum(floor, known.loc)) | (upper >= ceiling)
    if not problem.free_scale:
        return (lower <= known.loc + known.scale) & (known.loc + known.scale <= upper)
    return lower <= upper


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
        powers = [above, above * above] + [above**3] * (third is None)
        terms = [self.weights, *(power if self.weights is None else self.weights * power for power in powers)]

        def step(carry: tuple) -> tuple:
            a = carry[0].x
            decay = jnp.exp(-a * above)
            total, *sums = (weighted_sum(term, decay) for term in terms)
            m1, m2, *m3 = (value / total for value in sums)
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
        rough = _in_float32(profile)
        (near, _, skew), early = rough.search(start.astype(np.float32), 0.02, 10, None)
        start, third = select(near.converged, (near.x.astype(dtype), skew.astype(dtype)), (start, 0 * start))
    (last, total, _), steps = profile.search(start, epsilon(lowest) ** 0.33, 100, third)
    b = last.x * lowest - positive_log(total / problem.data.count)
    return Root(jnp.stack([last.x, b]), first_failure((~last.converged, Status.NOT_CONVERGED)), early + steps)
