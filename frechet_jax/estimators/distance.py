"""Minimum distance between the fitted and the empirical distribution function."""

import jax.numpy as jnp
from jax import Array

from frechet_jax.estimators.base import Minimizer, window_starts
from frechet_jax.estimators.order import Ranked, local_starts, ranked
from frechet_jax.estimators.problem import Problem
from frechet_jax.numerics.linalg import Objective, Point
from frechet_jax.numerics.newton import Minimum


class _SquaredDistance(Minimizer):
    """A weighted mean of (F(x(i)) - p(i))²."""

    takes_truncation = equivariant = True
    each_repeat = False

    def positions(self, sample: Ranked) -> Array:
        return sample.p

    def emphasis(self, sample: Ranked) -> Array | float:
        return 1.0

    def objective(self, problem: Problem) -> Objective:
        sample = ranked(problem, self.each_repeat)
        positions, emphasis = self.positions(sample), self.emphasis(sample)

        def loss(x: Point) -> Array:
            law = problem.law(x)
            value = sample.mean(emphasis * (law.cdf(sample.z) - positions) ** 2)
            return value if problem.truncated else jnp.where(law.a > 0, value, jnp.inf)

        return loss

    def starts(self, problem: Problem) -> Array:
        local = local_starts(problem)
        return jnp.concatenate([window_starts(problem), local[:3]]) if problem.truncated else local

    def settled(self, problem: Problem, best: Minimum) -> Array | bool:
        return False


class LeastSquares(_SquaredDistance):
    name = "lse"


class WeightedLeastSquares(_SquaredDistance):
    """Each term is divided by the variance of its order statistic."""

    name = "wlse"
    each_repeat = True

    def emphasis(self, sample: Ranked) -> Array:
        return 0.25 / (sample.p * (1 - sample.p))


class CramerVonMises(_SquaredDistance):
    name = "cramer_von_mises"

    def positions(self, sample: Ranked) -> Array:
        return (sample.rank - 0.5) / sample.count


class AndersonDarling(Minimizer):
    """The criterion is convex in (a, b), so one start is enough."""

    name = "anderson_darling"
    equivariant = True

    def objective(self, problem: Problem) -> Objective:
        sample = ranked(problem)
        p = (sample.rank - 0.5) / sample.count

        def loss(x: Point) -> Array:
            law = problem.law(x)
            return -sample.mean(p * law.logcdf(sample.z) + (1 - p) * law.logsf(sample.z))

        return loss
