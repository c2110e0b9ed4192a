"""Least squares between the order statistics and the law's quantiles."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.estimators.base import Estimator, Minimizer, explicit, unless_failed, window_starts
from frechet_jax.estimators.order import Ranked, from_relative, local_starts, ranked, z_of_relative
from frechet_jax.estimators.problem import Problem
from frechet_jax.estimators.window_curvature import window_quantile_derivatives
from frechet_jax.numerics.linalg import Objective, Point, gradient_of, second_order
from frechet_jax.numerics.newton import Derivatives, Domain, Minimum, best_of, minimize
from frechet_jax.numerics.roots import Root
from frechet_jax.numerics.solvers import Solver
from frechet_jax.numerics.sums import sums

_LOG_GRID = np.linspace(np.log(0.02), np.log(100), 48)  # of 1 / shape
_CLOSE_FIT = 0.05  # of the sample's own sum of squares


class Percentile(Minimizer):
    """min Σ (x(i) - F⁻¹(i / (n + 1)))². Without truncation the best scale for a shape is explicit."""

    name = "percentile"
    takes_truncation = True

    def objective(self, problem: Problem) -> Objective:
        sample, top = ranked(problem, each_repeat=True), z_of_relative(problem, 0.0)
        log_p, log_q = jnp.log(sample.p), jnp.log1p(-sample.p)

        def loss(x: Point) -> Array:
            fitted = jnp.exp((problem.law_of_z(x).quantile(log_p, log_q) - top) / problem.frame.stretch)
            return sample.total((sample.y - fitted) ** 2)

        return loss

    def derivatives(self, problem: Problem) -> Derivatives | None:
        if not problem.truncated:
            return None
        sample, top = ranked(problem, each_repeat=True), z_of_relative(problem, 0.0)
        return window_quantile_derivatives(problem, sample.y, sample.p, sample.weights, top)

    def settled(self, problem: Problem, best: Minimum) -> Array | bool:
        """As for the distances, a rival minimum can only beat a poor fit."""
        if not problem.truncated:
            return False
        sample = ranked(problem, each_repeat=True)
        spread = sample.total((sample.y - sample.mean(sample.y)) ** 2)
        return (problem.observations.active.sum() >= 8) & (best.loss < _CLOSE_FIT * spread)

    def starts(self, problem: Problem) -> Array:
        local = local_starts(problem)
        return jnp.concatenate([window_starts(problem), local[:3]]) if problem.truncated else local

    def solve(self, problem: Problem, solver: Solver) -> Root:
        if problem.truncated or not problem.free_scale:
            return super().solve(problem, solver)
        profile = _Profile(problem)
        if not problem.free_shape:
            return explicit(profile.unknowns(jnp.ones_like(problem.lowest)), problem)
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
        return Estimator.linearised(self, problem, x)  # of the profile, where there is one


class _Profile:
    """The loss as a function of 1 / a alone.

    Under a heavy tail the largest value carries nearly all of Σ x². Data and quantiles are both taken
    as fractions of their largest, so that term is exactly zero and the rest keep their digits.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sample: Ranked = ranked(problem, each_repeat=True)
        u, weights = self.sample.u, self.sample.weights
        self.top = (u if weights is None else jnp.where(weights != 0, u, -jnp.inf)).max()
        self.drop = jnp.minimum(u - self.top, 0.0)

    def _sums(self, spread: Array) -> tuple[Array, Array, Array]:
        quantile = jnp.exp(spread / self.problem.frame.stretch * self.drop)
        miss, total = self.sample.y - quantile, self.sample.total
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
        quantile = lax.optimization_barrier(jnp.exp(x[0] * unit * drop))
        miss = self.sample.y - quantile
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
        cross, norm = jnp.dot(weighted, sample.y, precision="highest"), jnp.sum(weighted * rest, axis=1)
        gain = (cross * cross + at_top * (2 * cross - norm)) / (at_top + norm)
        padded = jnp.pad(gain, 1, constant_values=-jnp.inf)
        before, after = padded[:-2], padded[2:]
        offset = (after - before) / (2 * (2 * gain - before - after))
        inner = grid + jnp.where(jnp.isfinite(offset), offset, 0) * float(_LOG_GRID[1] - _LOG_GRID[0])
        dips = (gain > before) & (gain >= after)
        picks = [inner[jnp.argmax(gain)], jnp.where(dips, inner, jnp.inf).min()]
        picked = jnp.stack([*picks, jnp.where(dips, inner, -jnp.inf).max()])
        # Off the light-tailed end, quantiles are linear in the reduced variate.
        linear = sample.total(sample.y - 1) / sample.total(self.drop)
        xi = jnp.where(picked <= grid[0], jnp.minimum(linear, jnp.exp(grid[0])), jnp.exp(picked))
        return (xi * self.problem.frame.stretch)[:, None]
