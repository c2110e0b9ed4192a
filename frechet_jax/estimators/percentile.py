"""Least squares between the order statistics and the law's quantiles."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from frechet_jax.estimators.base import Minimizer, explicit, unless_failed, window_starts
from frechet_jax.estimators.order import Ranked, from_relative, local_starts, ranked, z_of_relative
from frechet_jax.estimators.problem import Problem
from frechet_jax.numerics.linalg import Objective, Point, gradient_of
from frechet_jax.numerics.newton import Domain, best_of, minimize
from frechet_jax.numerics.roots import Root


class Percentile(Minimizer):
    """min Σ (x(i) - F⁻¹(i / (n + 1)))². Without truncation the best scale for a shape is explicit."""

    name = "percentile"
    takes_truncation = True

    def objective(self, problem: Problem) -> Objective:
        sample, top = ranked(problem, each_repeat=True), z_of_relative(problem, 0.0)
        log_p, log_q = jnp.log(sample.p), jnp.log1p(-sample.p)

        def loss(x: Point) -> Array:
            fitted = jnp.exp((problem.law(x).quantile(log_p, log_q) - top) / problem.frame.stretch)
            return sample.total((sample.y - fitted) ** 2)

        return loss

    def starts(self, problem: Problem) -> Array:
        local = local_starts(problem)
        return jnp.concatenate([window_starts(problem), local[:3]]) if problem.truncated else local

    def solve(self, problem: Problem, solver: Any) -> Root:
        if problem.truncated or not problem.free_scale:
            return super().solve(problem, solver)
        profile = _Profile(problem)
        if not problem.free_shape:
            return explicit(profile.unknowns(jnp.ones_like(problem.lowest)), problem)
        domain = Domain((1e-6,), (True,))
        best = best_of(
            lambda start: minimize(profile.loss, start, domain, solver), unless_failed(problem, profile.starts())
        )
        return Root(profile.unknowns(best.x[0]), best.status, best.iterations)

    def equations(self, problem: Problem, x: Array) -> Array:
        if problem.truncated or not problem.free_scale:
            return super().equations(problem, x)
        profile, spread = _Profile(problem), 1 / problem.law(tuple(x)).a
        scale = (x - profile.unknowns(spread))[-1:]
        return jnp.append(scale, gradient_of(profile.loss, spread[None])) if problem.free_shape else scale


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

    def starts(self) -> Array:
        """Slopes from the largest value: to the one below it, and to the sample as a whole."""
        sample, below = self.sample, z_of_relative(self.problem, 0.0) - self.sample.z
        overall = -sample.total(below) / sample.total(self.drop)
        usable = (sample.y < 1) & (self.drop < 0) & (sample.y > 0)
        nearest = jnp.argmax(jnp.where(usable, sample.rank, -1))
        return jnp.stack([-below[nearest] / self.drop[nearest], overall])[:, None]
