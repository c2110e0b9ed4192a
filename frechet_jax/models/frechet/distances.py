"""The criteria of a sorted sample. Most can have several minima."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import Matrix, Vector, epsilon, in_float32
from frechet_jax.core.records import replace
from frechet_jax.data.ranks import Ranked, ranked
from frechet_jax.estimators.distance import WeightedLeastSquares
from frechet_jax.models.frechet.curvature import distance_derivatives
from frechet_jax.models.frechet.formulas import regress
from frechet_jax.models.frechet.paths import (
    Minimizer,
    Route,
    checked_formula,
    data_noise,
    unless_failed,
    window_starts,
)
from frechet_jax.models.frechet.problem import (
    Problem,
    from_relative,
    local_starts,
    reduced_variate,
    relative_ranked,
    z_of_relative,
)
from frechet_jax.models.frechet.window_curvature import (
    window_distance_derivatives,
    window_quantile_derivatives,
)
from frechet_jax.numerics.linalg import Objective, Point, gradient_of, second_order
from frechet_jax.numerics.loops import Solver
from frechet_jax.numerics.newton import Derivatives, Domain, Minimum, best_of, minimize, newton
from frechet_jax.numerics.roots import Root
from frechet_jax.numerics.stable import positive_log
from frechet_jax.numerics.sums import sums

_LOG_GRID = np.linspace(np.log(0.02), np.log(100), 48)  # of 1 / shape
_CLOSE_FIT = 0.05  # of the sample's own sum of squares


class CriterionPath(Minimizer):
    """For any criterion. In these unknowns a search can reach the limits of a truncated law, and say so."""

    def objective(self, problem: Problem) -> Objective:
        return lambda x: self.estimator.criterion(problem.law(x), problem.observations)

    def starts(self, problem: Problem) -> Array:
        return jnp.concatenate(
            [window_starts(problem)[: 3 if problem.truncated else 1], local_starts(problem)]
        )


class DistancePath(CriterionPath):
    """A distance is the same on z as on x."""

    def sample(self, problem: Problem) -> Ranked:
        return ranked(problem.observations, problem.data.z, self.estimator.each_repeat)

    def objective(self, problem: Problem) -> Objective:
        sample = self.sample(problem)
        return lambda x: self.estimator.distance(problem.law_of_z(x), sample)

    def linearised(self, problem: Problem, x: Vector) -> tuple[Vector, Matrix]:
        """With one unknown, a Jacobian cannot show that the loss is flat, so the data's rounding is added."""
        residuals, jacobian = super().linearised(problem, x)
        if len(x) > 1:
            return residuals, jacobian

        def slope(z: Array) -> Array:
            return self.equations(replace(problem, data=replace(problem.data, z=z)), x)[0]

        exposure = jnp.abs(jax.grad(slope)(problem.data.z)).sum()
        return jnp.abs(residuals) + epsilon(x) * data_noise(problem) * exposure / 2, jacobian


class ConvexPath(DistancePath):
    """Without truncation the Anderson-Darling criterion is convex in (a, b), so one start is enough."""

    def starts(self, problem: Problem) -> Array:
        return super().starts(problem) if problem.truncated else problem.safe_start()[None]


class SquaresPath(DistancePath):
    """For a weighted sum of (F(x(i)) - p(i))²."""

    def derivatives(self, problem: Problem) -> Derivatives | None:
        sample = self.sample(problem)
        terms = window_distance_derivatives if problem.truncated else distance_derivatives
        return terms(problem, sample.x, self.estimator.positions(sample), self.estimator.weights(sample))

    def starts(self, problem: Problem) -> Array:
        if problem.truncated:
            return jnp.concatenate([window_starts(problem), local_starts(problem)[:3]])
        # With F linearised about each position, the loss is a weighted regression.
        sample = self.sample(problem)
        p, weights = self.estimator.positions(sample), self.estimator.weights(sample)
        p = jnp.clip(p, 0.25 / sample.count, 1 - 0.25 / (sample.count + 1))
        t = -positive_log(p)
        line = regress(
            problem, sample.x, -positive_log(t), (p * t) ** 2 * (1 if weights is None else weights)
        )
        line = jnp.where(problem.law_of_z(tuple(line)).a > 0, line, problem.safe_start())
        if line.dtype == np.float64:  # steps in float32 cost half as much, and usually leave one to verify
            rough = in_float32((problem, sample.x, self.estimator.positions(sample), weights))
            near = newton(distance_derivatives(*rough), in_float32(line), problem.domain, 6, 3e-4)
            line = jnp.where(near.status == 0, near.x.astype(line.dtype), line)
        return jnp.concatenate([line[None], local_starts(problem)])

    def settled(self, problem: Problem, best: Minimum) -> Array | bool:
        """A rival minimum gives up on part of the sample, so it can only beat a poor fit.

        In simulations of clean and of contaminated samples of 8 or more, none beat a mean loss under
        twice this bound.
        """
        enough = problem.observations.active.sum() >= 8
        close_fit = 0.004 if isinstance(self.estimator, WeightedLeastSquares) else 0.002
        return enough & (best.loss < close_fit * problem.data.count)


class PercentilePath(Minimizer):
    """Without truncation the best scale for a shape is explicit."""

    def objective(self, problem: Problem) -> Objective:
        sample, top = relative_ranked(problem, each_repeat=True), z_of_relative(problem, 0.0)
        log_p, log_q = jnp.log(sample.p), jnp.log1p(-sample.p)

        def loss(x: Point) -> Array:
            fitted = jnp.exp((problem.law_of_z(x).quantile(log_p, log_q) - top) / problem.frame.stretch)
            return sample.total((sample.x - fitted) ** 2)

        return loss

    def derivatives(self, problem: Problem) -> Derivatives | None:
        if not problem.truncated:
            return None
        sample, top = relative_ranked(problem, each_repeat=True), z_of_relative(problem, 0.0)
        return window_quantile_derivatives(problem, sample.x, sample.p, sample.weights, top)

    def settled(self, problem: Problem, best: Minimum) -> Array | bool:
        """As for the distances, a rival minimum can only beat a poor fit."""
        if not problem.truncated:
            return False
        sample = relative_ranked(problem, each_repeat=True)
        spread = sample.total((sample.x - sample.mean(sample.x)) ** 2)
        return (problem.observations.active.sum() >= 8) & (best.loss < _CLOSE_FIT * spread)

    def starts(self, problem: Problem) -> Array:
        local = local_starts(problem)
        return jnp.concatenate([window_starts(problem), local[:3]]) if problem.truncated else local

    def solve(self, problem: Problem, solver: Solver) -> Root:
        if problem.truncated or not problem.free_scale:
            return super().solve(problem, solver)
        profile = _Profile(problem)
        if not problem.free_shape:
            return checked_formula(profile.unknowns(jnp.ones_like(problem.lowest)), problem)
        starts, domain = profile.starts(), Domain((1e-6,), (True,))
        best = best_of(
            lambda start: minimize(profile.loss, start, domain, solver, profile.derivatives),
            unless_failed(problem, starts),
            lambda _: starts.min() == starts.max(),
        )
        return Root(profile.unknowns(best.x[0]), best.status, best.iterations)

    def equations(self, problem: Problem, x: Array) -> Array:
        if problem.truncated or not problem.free_scale:
            return super().equations(problem, x)
        profile, spread = _Profile(problem), 1 / problem.law_of_z(tuple(x)).a
        scale = (x - profile.unknowns(spread))[-1:]
        return jnp.append(scale, gradient_of(profile.loss, spread[None])) if problem.free_shape else scale

    def linearised(self, problem: Problem, x: Array) -> tuple[Array, Array]:
        return Route.linearised(self, problem, x)  # of the profile, where there is one


class _Profile:
    """The loss as a function of 1 / a alone.

    Under a heavy tail the largest value carries nearly all of Σ x². Data and quantiles are both taken
    as fractions of their largest, so that term is exactly zero and the rest keep their digits.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sample: Ranked = relative_ranked(problem, each_repeat=True)
        u, weights = reduced_variate(self.sample.rank, self.sample.count), self.sample.weights
        self.top = (u if weights is None else jnp.where(weights != 0, u, -jnp.inf)).max()
        self.drop = jnp.minimum(u - self.top, 0.0)

    def _sums(self, spread: Array) -> tuple[Array, Array, Array]:
        quantile = jnp.exp(spread / self.problem.frame.stretch * self.drop)
        miss, total = self.sample.x - quantile, self.sample.total
        return total(miss * miss), total(miss * quantile), total(quantile * quantile)

    def loss(self, x: Point) -> Array:
        squares, cross, norm = self._sums(x[0])
        return squares - cross * cross / norm

    def unknowns(self, spread: Array) -> Array:
        _, cross, norm = self._sums(spread)
        xi = spread / self.problem.frame.stretch
        return from_relative(self.problem, xi, jnp.log1p(cross / norm) - xi * self.top)

    def derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        """Of `loss`, from seven sums."""
        drop, unit = self.drop, 1 / self.problem.frame.stretch
        quantile = jnp.exp(x[0] * unit * drop)
        miss = self.sample.x - quantile
        cross, norm = jnp.where(quantile > 0, miss * quantile, 0), jnp.where(quantile > 0, quantile**2, 0)
        terms = [term * power for term in (cross, norm) for power in (1, drop, drop * drop)]
        c0, c1, c2, n0, n1, n2, squares = sums([*terms, miss * miss], self.sample.weights)

        def expansion(point: Point) -> Array:
            h = point[0] * unit
            cross, norm = c0 + h * (c1 - n1 + h * (c2 - 3 * n2) / 2), n0 + 2 * h * (n1 + h * n2)
            return jnp.where(x[0] > 0, squares + h * (h * (n2 - c2) - 2 * c1) - cross * cross / norm, jnp.inf)

        return second_order(expansion, jnp.zeros_like(x))

    def starts(self) -> Array:
        """The lowest, the first and the last dip of the loss on a grid of shapes."""
        sample, grid = self.sample, jnp.asarray(_LOG_GRID, self.drop.dtype)
        rest = jnp.where(self.drop < 0, jnp.exp(jnp.exp(grid)[:, None] * self.drop[None]), 0)
        weighted = rest if sample.weights is None else rest * sample.weights[None]
        at_top = sample.total(jnp.where(self.drop < 0, 0, jnp.ones_like(self.drop)))
        cross, norm = jnp.dot(weighted, sample.x, precision="highest"), jnp.sum(weighted * rest, axis=1)
        gain = (cross * cross + at_top * (2 * cross - norm)) / (at_top + norm)
        padded = jnp.pad(gain, 1, constant_values=-jnp.inf)
        before, after = padded[:-2], padded[2:]
        offset = (after - before) / (2 * (2 * gain - before - after))
        inner = grid + jnp.where(jnp.isfinite(offset), offset, 0) * float(_LOG_GRID[1] - _LOG_GRID[0])
        dips = (gain > before) & (gain >= after)
        picks = [inner[jnp.argmax(gain)], jnp.where(dips, inner, jnp.inf).min()]
        picked = jnp.stack([*picks, jnp.where(dips, inner, -jnp.inf).max()])
        # Off the light-tailed end, quantiles are linear in the reduced variate.
        linear = sample.total(sample.x - 1) / sample.total(self.drop)
        xi = jnp.where(picked <= grid[0], jnp.minimum(linear, jnp.exp(grid[0])), jnp.exp(picked))
        return (xi * self.problem.frame.stretch)[:, None]
