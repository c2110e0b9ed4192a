"""Match the median and the half-sample mode."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.arrays import epsilon, is_single, select
from frechet_jax.core.status import FLOAT32_TOLERANCE, Status, first_failure, unless_rounding
from frechet_jax.distributions.in_z import CutGumbel
from frechet_jax.models.frechet.paths import (
    Route,
    checked_formula,
    data_noise,
    solve_residuals,
    window_starts,
)
from frechet_jax.models.frechet.problem import Problem, index_of_rank
from frechet_jax.numerics.loops import Solver, iterate
from frechet_jax.numerics.roots import Root, increasing_root

_MEDIAN_VARIATE = -math.log(math.log(2))


def _z_between(problem: Problem, first: Array, second: Array) -> Array:
    """The z of the mean of the values at two ranks."""
    pair = problem.observations.values[index_of_rank(problem, jnp.stack([first, second]))]
    return problem.frame.z(pair[0] + (pair[1] - pair[0]) / 2)


def _median(problem: Problem) -> Array:
    middle = (jnp.round(problem.data.count) + 1) / 2
    return _z_between(problem, jnp.floor(middle), jnp.ceil(middle))


def _half_sample_mode(problem: Problem, contrary: bool = False) -> Array:
    """Keep the shortest half, the lowest of equals, until two values remain; of three, the closer two.

    `contrary` takes the other choice wherever the widths are equal to within rounding.
    """
    fixed = lax.stop_gradient(problem)
    x, weights = fixed.observations.values, fixed.data.weights
    rounding = 4 * epsilon(x)

    def at(rank: Array) -> Array:
        return x[index_of_rank(fixed, rank)]

    def halve(span: tuple[Array, Array], candidates: Array) -> tuple[Array, Array]:
        first, length = span
        half = jnp.ceil(length / 2)
        lower, upper = at(candidates), at(candidates + half - 1)
        width = jnp.where(candidates + half <= first + length, upper - lower, jnp.inf)
        reach = jnp.maximum(jnp.abs(lower), jnp.abs(upper)) if contrary else jnp.abs(lower)
        shortest = (width - rounding * reach <= width.min()) & jnp.isfinite(width)
        best = (
            jnp.where(shortest, candidates, -jnp.inf).max()
            if contrary
            else jnp.where(shortest, candidates, jnp.inf).min()
        )
        return select(length > 3, (best, half), span)

    span = (jnp.ones((), x.dtype), jnp.round(fixed.data.count))
    if fixed.observations.has_frequencies and weights is not None:
        # A shortest half always starts where a value does.
        firsts = jnp.round(jnp.cumsum(weights) - weights) + 1
        span, _ = iterate(lambda s: halve(s, jnp.maximum(firsts, s[0])), span, lambda s: ~(s[1] > 3), 64)
    else:
        size = len(x)
        while size > 3:
            span = halve(span, span[0] + lax.iota(x.dtype, size // 2 + 1))
            size = (size + 1) // 2
    first, length = span
    low, middle, high = at(first + jnp.arange(3, dtype=x.dtype))
    lean, noise = (high - middle) - (middle - low), rounding * jnp.abs(middle)
    lean = jnp.where(jnp.abs(lean) <= noise, jnp.inf, lean) if contrary else lean
    start = jnp.where((length == 3) & (lean <= noise), first + 1, first)
    stop = jnp.where((length == 3) & (lean >= -noise), first + 1, first + length - 1)
    return _z_between(problem, start, stop)


def _are_decimals(problem: Problem) -> Array:
    """Whether the values lie on a decimal grid much coarser than their rounding, so that ties are real."""
    x = jnp.where(problem.observations.active, problem.observations.values, 0)
    step = 10 ** jnp.ceil(jnp.log10(64 * epsilon(x) * jnp.abs(x).max()))
    return jnp.all(jnp.abs(x / step - jnp.round(x / step)) < 1 / 16) & (problem.observations.active.sum() > 3)


def _with_mode(problem: Problem, a: Array, mode: Array) -> Array:
    return problem.through(a, mode, -jnp.log1p(1 / (a * problem.frame.stretch)))


class MedianModePath(Route):
    """Without truncation there is a solution only when the mode lies below the median."""

    takes_known_scale = False

    def solve(self, problem: Problem, solver: Solver) -> Root:
        root = self._solve(problem)
        if not (problem.free_shape and is_single(root.x)):
            return root
        # The mode jumps when rounding decides which half is the shortest.
        mode = _half_sample_mode(problem)
        jump = jnp.abs(_half_sample_mode(problem, contrary=True) - mode)
        jump = jnp.where(_are_decimals(problem), 0, jump) + epsilon(mode) * data_noise(problem) / 3
        matters = jump > FLOAT32_TOLERANCE / (30 if problem.truncated else 3) * jnp.abs(
            _median(problem) - mode
        )
        return root._replace(status=unless_rounding(matters, root.status))

    def _solve(self, problem: Problem) -> Root:
        median = _median(problem)
        if not problem.free_shape and problem.truncated:
            return solve_residuals(
                lambda x: self.equations(problem, jnp.stack(x)), problem, window_starts(problem)
            )
        if not problem.free_shape:
            return checked_formula(problem.through(1.0, median, _MEDIAN_VARIATE), problem)
        mode = _half_sample_mode(problem)
        if problem.truncated:
            return _solve_truncated(problem, median, mode)
        gap = (median - mode) / problem.frame.stretch
        solvable = jnp.where(gap > 0, gap, 1.0)
        root = increasing_root(
            lambda xi: xi * (jnp.log1p(xi) + _MEDIAN_VARIATE) - solvable, jnp.sqrt(solvable)
        )
        x = problem.through(1 / (root.x * problem.frame.stretch), median, _MEDIAN_VARIATE)
        return Root(x, first_failure((gap <= 0, Status.NO_SOLUTION), otherwise=root.status), root.iterations)

    def equations(self, problem: Problem, x: Array) -> Array:
        law, median = problem.law_of_z(tuple(x)), _median(problem)
        halves = (law.logcdf(median) - law.logsf(median))[None]
        if not problem.free_shape:
            return halves
        return jnp.append(halves, (x - _with_mode(problem, x[0], _half_sample_mode(problem)))[1])


def _solve_truncated(problem: Problem, median: Array, mode: Array) -> Root:
    """The equation in the shape is not monotone: scan it, and take the largest root."""
    assert problem.data.limits is not None
    lower, upper = (limit - mode for limit in problem.data.limits)

    def excess(a: Array) -> Array:
        """Measured from the mode. From elsewhere a steep law's rate underflows, which passes for a root."""
        return CutGumbel(a, a + 1 / problem.frame.stretch, lower, upper).cdf(median - mode) - 0.5

    grid = jnp.asarray(np.geomspace(1e-4, 1e4, 81), median.dtype)
    values = jax.vmap(excess)(grid)
    crosses = values[:-1] * values[1:] < 0
    last = len(crosses) - 1 - jnp.argmax(crosses[::-1])
    low, high, sign = grid[last], grid[last + 1], jnp.sign(values[last + 1])
    start = jnp.where(crosses.any(), (low + high) / 2, jnp.nan)
    root = increasing_root(lambda a: sign * excess(a), start, low, high)
    status = first_failure((~crosses.any(), Status.NO_SOLUTION), otherwise=root.status)
    return Root(_with_mode(problem, root.x, mode), status, root.iterations)
