"""Regression, L-moments, moments and a user's own formula."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from frechet_jax.core.status import Status, first_failure
from frechet_jax.data.ranks import ranked
from frechet_jax.distributions.in_z import CutGumbel
from frechet_jax.models.frechet.paths import (
    ClosedForm,
    Route,
    checked_formula,
    solve_residuals,
    well_conditioned,
    window_starts,
)
from frechet_jax.models.frechet.problem import (
    GUMBEL_SD,
    Problem,
    from_relative,
    reduced_variate,
    relative_ranked,
    relative_values,
    z_of_relative,
)
from frechet_jax.numerics.linalg import Point
from frechet_jax.numerics.loops import Solver
from frechet_jax.numerics.roots import Root, increasing_root
from frechet_jax.numerics.stable import log_gamma_series, log_ratio, polynomial


class RegressionPath(ClosedForm):
    """Regress -log(-log p) on log x, with p = i / (n + 1). The slope is the shape."""

    def formula(self, problem: Problem) -> Array:
        sample = ranked(problem.observations, problem.data.z, each_repeat=True)
        u = reduced_variate(sample.rank, sample.count)
        return regress(problem, sample.x, u, jnp.ones_like(u) if sample.weights is None else sample.weights)


def regress(problem: Problem, z: Array, u: Array, weights: Array) -> Array:
    """The unknowns of the weighted least-squares line u = a z - b."""
    total = weights.sum()
    mean_u = jnp.sum(weights * u) / total
    centre = jnp.sum(weights * z) / total if problem.free_scale else 0 * total
    if not problem.free_shape:
        return problem.through(1.0, centre, mean_u)
    offset = z - centre
    return problem.through(
        jnp.sum(offset * (weights * u)) / jnp.sum(offset * offset * weights), centre, mean_u
    )


class LMomentsPath(ClosedForm):
    """shape = 1 / log2(2 b1 / mean), which always exceeds 1."""

    takes_known_scale = False

    def formula(self, problem: Problem) -> Array:
        sample = relative_ranked(problem)
        mean, n = sample.mean(sample.x), sample.count
        pairs = jnp.where(n > 1, n - 1, jnp.nan)
        if not problem.free_shape:
            xi = 1 / problem.known.shape
            b1 = sample.mean((sample.rank - 1) * sample.x) / pairs
            log_scale = jnp.log(b1) + (1 - xi) * math.log(2) - gammaln(1 - xi)
            return from_relative(problem, xi, jnp.where(xi < 1, log_scale, jnp.nan))
        # 1 / shape and its distance from 1 each come from a sum that does not cancel.
        l_cv = sample.mean((2 * sample.rank - n - 1) * (sample.x - mean)) / (pairs * mean)
        shortfall = sample.mean((n - sample.rank) * sample.x) / (pairs * mean)
        log_scale = jnp.log(mean) - gammaln(-jnp.log1p(-shortfall) / math.log(2))
        return from_relative(
            problem, jnp.log1p(l_cv) / math.log(2), jnp.where(shortfall > 0, log_scale, jnp.nan)
        )


_SERIES = [float(log_gamma_series()[k]) * (2**k - 2) for k in range(2, 19)]


def _spread(w: Array) -> Array:
    """sqrt(log(1 + CV²)) of the law with 2 / shape = 1 - exp(-w); close to linear in w."""
    xi = -jnp.expm1(-w) / 2
    direct = w + gammaln(1 + jnp.exp(-w)) - 2 * gammaln(1 - xi)
    return jnp.sqrt(jnp.where(xi < 0.06, xi * xi * polynomial(_SERIES, xi), direct))


class MomentsPath(Route):
    """Match the coefficient of variation, then the mean. The estimated shape always exceeds 2."""

    takes_known_scale = False

    def solve(self, problem: Problem, solver: Solver) -> Root:
        if problem.truncated:
            return solve_residuals(_truncated_residuals(problem), problem, _truncated_starts(problem))
        if not problem.free_shape:
            return checked_formula(_matching_mean(problem, 1 / problem.known.shape), problem)
        target = _sample_spread(problem)
        root = increasing_root(lambda w: _spread(w) - target, target * (2 / GUMBEL_SD))
        status = first_failure((problem.data.count <= 1, Status.DEGENERATE), otherwise=root.status)
        return Root(_matching_mean(problem, -jnp.expm1(-root.x) / 2), status, root.iterations)

    def equations(self, problem: Problem, x: Array) -> Array:
        if problem.truncated:
            return _truncated_residuals(problem)(tuple(x))
        xi = 1 / problem.parameters(tuple(x))[0]
        mean = (x - _matching_mean(problem, xi))[-1:]
        if not problem.free_shape:
            return mean
        return jnp.append(mean, _spread(-jnp.log1p(-2 * xi)) - _sample_spread(problem))

    def linearised(self, problem: Problem, x: Array) -> tuple[Array, Array]:
        return super().linearised(problem, x) if problem.truncated else well_conditioned(x)


def _mean_and_squared_cv(problem: Problem) -> tuple[Array, Array]:
    y = relative_values(problem)
    mean = problem.data.mean(y)
    return mean, problem.data.mean((y - mean) ** 2) / mean**2


def _sample_spread(problem: Problem) -> Array:
    count = problem.data.count
    return jnp.sqrt(jnp.log1p(_mean_and_squared_cv(problem)[1] * count / (count - 1)))


def _matching_mean(problem: Problem, xi: Array) -> Array:
    log_scale = jnp.log(problem.data.mean(relative_values(problem))) - gammaln(1 - xi)
    return from_relative(problem, xi, jnp.where(xi < 1, log_scale, jnp.nan))


def _truncated_residuals(problem: Problem) -> Callable[[Point], Array]:
    """The first two raw moments, matched as the mean and the CV with divisor n."""
    mean, squared_cv = _mean_and_squared_cv(problem)
    z_mean, tilt = z_of_relative(problem, jnp.log(mean)), 1 / problem.frame.stretch

    def residuals(x: Point) -> Array:
        law = problem.law_of_z(x)
        assert isinstance(law, CutGumbel)
        log_mean = law.log_expected_exp(tilt, 161)
        found = [(log_mean - tilt * z_mean) / jnp.minimum(tilt, 1.0)]
        if problem.free_shape:
            exists = jnp.isfinite(law.upper) | (law.a > 2 * tilt)
            found.append(
                jnp.log(jnp.where(exists, law.central_moment(2, tilt, log_mean, 161), jnp.inf) / squared_cv)
            )
        return jnp.stack(found)

    return residuals


def _truncated_starts(problem: Problem) -> Array:
    """Without an upper limit, a start needs a shape large enough for the moments to exist."""
    starts = window_starts(problem)
    if not problem.free_shape:
        return starts
    least = jnp.where(jnp.isinf(problem.known.window[1]), 2.5 / problem.frame.stretch, 0.0)
    return starts.at[:, 0].max(least)


class OwnFormulaPath(ClosedForm):
    def formula(self, problem: Problem) -> Array:
        known, frame = problem.known, problem.frame
        fixed = {name: value for name in ("shape", "scale") if (value := getattr(known, name)) is not None}
        shape, scale = self.estimator.estimates(problem.observations.values - known.loc, fixed)
        z = frame.stretch * log_ratio(scale, frame.anchor) - frame.shift
        return problem.through(
            shape / frame.stretch, jnp.where((scale > 0) & (scale < jnp.inf), z, jnp.nan), 0.0
        )
