"""Maximum likelihood, with and without its bias, and maximum spacings, which are a likelihood too."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import Flag, Matrix, Scalar, Vector, in_float32, select
from frechet_jax.core.records import replace
from frechet_jax.distributions.families.axes import GUMBEL_SD
from frechet_jax.estimators.spacings import as_intervals
from frechet_jax.models.frechet.curvature import likelihood_derivatives, right_censored_slopes
from frechet_jax.models.frechet.likelihood import SampleInZ
from frechet_jax.models.frechet.paths import (
    Minimizer,
    Route,
    checked_formula,
    unless_failed,
    well_conditioned,
)
from frechet_jax.models.frechet.problem import Problem
from frechet_jax.models.frechet.window_curvature import window_likelihood_derivatives
from frechet_jax.models.gumbel_profile import complete_gumbel
from frechet_jax.numerics.linalg import Objective
from frechet_jax.numerics.loops import Solver
from frechet_jax.numerics.newton import Derivatives, Minimum, newton
from frechet_jax.numerics.roots import Root
from frechet_jax.numerics.stable import polynomial, positive_log

_TOLERANCE = 4e-6  # of the last step, which leaves an error of about its square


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


class LikelihoodPath(Minimizer):
    def objective(self, problem: Problem) -> Objective:
        return problem.negative_log_likelihood

    def derivatives(self, problem: Problem) -> Derivatives | None:
        if not problem.truncated:
            return likelihood_derivatives(problem, problem.data, disjoint=True)
        return window_likelihood_derivatives(problem) if problem.data.censored is None else None

    def settled(self, problem: Problem, best: Minimum) -> Array | bool:
        """Of exact values in a window, no sample has been found with a second, higher maximum."""
        return problem.data.censored is None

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

    def search(self, problem: Problem, solver: Solver) -> Root:
        quick = shortcut(problem, self.starts) if solver is None else None
        return quick or super().search(problem, solver)

    def linearised(self, problem: Problem, x: Array) -> tuple[Array, Array]:
        plain = problem.data.censored is None and not problem.truncated
        return well_conditioned(x) if plain else super().linearised(problem, x)

    def has_no_optimum(self, problem: Problem) -> Array:
        """Whether a point mass, or a law that escapes to one side, fits at least as well as any other."""
        known = problem.known
        floor, ceiling = known.window if problem.truncated else (known.loc, jnp.inf)
        lower, upper = problem.observations.highest_lower, problem.observations.lowest_upper
        if not problem.free_shape:
            return (lower <= jnp.maximum(floor, known.loc)) | (upper >= ceiling)
        if not problem.free_scale:
            return (lower <= known.loc + known.scale) & (known.loc + known.scale <= upper)
        return lower <= upper


def shortcut(problem: Problem, starts: Callable[[Problem], Array]) -> Root | None:
    """The maximum, verified as by Newton's method, if there is a shortcut to it for such a problem."""
    data = problem.data
    if problem.truncated:
        return None
    if data.censored is not None:
        right = data.censored.upper is None and data.z.dtype == np.float64
        return _solve_in_two_precisions(problem, starts(problem)[0]) if right else None
    if not problem.free_scale:
        return None
    if problem.free_shape:
        return complete_gumbel(data.z, data.weights, data.count, problem.lowest, problem.status != 0)
    return checked_formula(problem.unknowns(1.0, -positive_log(data.mean(jnp.exp(-data.z)))), problem)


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


def _shrinkage(problem: Problem) -> Scalar:
    """The corrected shape over the MLE's."""
    return 1 - (1.37953069 if problem.free_scale else 0.86958999) / problem.data.count


def _drop(problem: Problem, a: Scalar) -> Scalar:
    """The z of the MLE's scale less that of the corrected one, for the MLE's a."""
    shape, (linear, constant) = a * problem.frame.stretch, (0.3698145391, 0.5543324494)
    bias = (linear * shape + constant if problem.free_shape else (shape + 1) / 2) / shape**2
    return -problem.frame.stretch * jnp.log1p(-bias / problem.data.count)


class CorrectedPath(Route):
    """In a very small sample the correction can exceed the estimate, which then has no solution."""

    def solve(self, problem: Problem, solver: Solver) -> Root:
        found = LikelihoodPath().solve(problem, solver)
        law = problem.law_of_z(tuple(found.x))
        x = problem.through(law.a * _shrinkage(problem), law.b / law.a - _drop(problem, law.a), 0.0)  # type: ignore[union-attr]
        return Root(
            x,
            jnp.where(found.status == 0, checked_formula(x, problem).status, found.status),
            found.iterations,
        )

    def equations(self, problem: Problem, x: Vector) -> Vector:
        law = problem.law_of_z(tuple(x))
        a = law.a / _shrinkage(problem) if problem.free_shape else law.a
        z = law.b / law.a + _drop(problem, a) if problem.free_scale else 0 * a  # type: ignore[union-attr]
        return LikelihoodPath().equations(problem, problem.through(a, z, 0.0))

    def linearised(self, problem: Problem, x: Vector) -> tuple[Vector, Matrix]:
        """A scale that the correction all but cancels has lost its digits."""
        residuals, jacobian = well_conditioned(x)
        if not problem.free_scale:
            return residuals, jacobian
        a = problem.law_of_z(tuple(x)).a / (_shrinkage(problem) if problem.free_shape else 1)
        loss = jnp.expm1(_drop(problem, a) / problem.frame.stretch) * a * problem.frame.stretch
        return residuals.at[-1].set(16 * jnp.finfo(x.dtype).eps * loss), jacobian


class SpacingsPath(Minimizer):
    """Without truncation the criterion is convex in (a, b)."""

    def objective(self, problem: Problem) -> Objective:
        spacings = _as_censored_sample(problem)
        return lambda x: -spacings.log_likelihood(problem.law_of_z(x))

    def derivatives(self, problem: Problem) -> Derivatives | None:
        return None if problem.truncated else likelihood_derivatives(problem, _as_censored_sample(problem))

    def has_no_optimum(self, problem: Problem) -> Flag:
        seen, none = problem.observations, problem.data.count == 0
        return (
            none | (seen.highest_lower <= seen.lowest_upper)
            if problem.free_shape and problem.free_scale
            else none
        )


def _as_censored_sample(problem: Problem) -> SampleInZ:
    data = problem.data
    z, repeats, gaps = as_intervals(
        problem.observations, data.z, data.censored, data.limits or (-np.inf, np.inf)
    )
    return replace(data, z=z, weights=repeats, censored=gaps)
