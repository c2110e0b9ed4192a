"""Minimum distance between the fitted and the empirical distribution function."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.estimators.base import Minimizer, window_starts
from frechet_jax.estimators.curvature import distance_derivatives
from frechet_jax.estimators.likelihood import weighted_sum
from frechet_jax.estimators.order import Ranked, local_starts, ranked
from frechet_jax.estimators.problem import Problem
from frechet_jax.estimators.regression import regress
from frechet_jax.estimators.rounding import data_noise
from frechet_jax.estimators.window_curvature import window_distance_derivatives
from frechet_jax.numerics.arrays import in_float32
from frechet_jax.numerics.linalg import Objective, Point
from frechet_jax.numerics.newton import Derivatives, Minimum, newton
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.shapes import Matrix, Vector
from frechet_jax.numerics.stable import epsilon, positive_log


class _SquaredDistance(Minimizer):
    """A weighted sum of (F(x(i)) - p(i))²."""

    takes_truncation = equivariant = True
    each_repeat = False
    close_fit = 0.002

    def positions(self, sample: Ranked) -> Array:
        return sample.p

    def weights(self, sample: Ranked) -> Array | None:
        return sample.weights

    def objective(self, problem: Problem) -> Objective:
        sample = ranked(problem, self.each_repeat)
        positions, weights = self.positions(sample), self.weights(sample)
        return lambda x: weighted_sum(weights, (problem.law_of_z(x).cdf(sample.z) - positions) ** 2)

    def derivatives(self, problem: Problem) -> Derivatives | None:
        sample = ranked(problem, self.each_repeat)
        terms = window_distance_derivatives if problem.truncated else distance_derivatives
        return terms(problem, sample.z, self.positions(sample), self.weights(sample))

    def starts(self, problem: Problem) -> Array:
        if problem.truncated:
            return jnp.concatenate([window_starts(problem), local_starts(problem)[:3]])
        # With F linearised about each position, the loss is a weighted regression.
        sample = ranked(problem, self.each_repeat)
        p, weights = self.positions(sample), self.weights(sample)
        p = jnp.clip(p, 0.25 / sample.count, 1 - 0.25 / (sample.count + 1))
        t = -positive_log(p)
        line = regress(
            problem, sample.z, -positive_log(t), (p * t) ** 2 * (1 if weights is None else weights)
        )
        line = jnp.where(problem.law_of_z(tuple(line)).a > 0, line, problem.safe_start())
        if line.dtype == np.float64:  # steps in float32 cost half as much, and usually leave one to verify
            rough = in_float32((problem, sample.z, self.positions(sample), weights))
            near = newton(distance_derivatives(*rough), in_float32(line), problem.domain, 6, 3e-4)
            line = jnp.where(near.status == 0, near.x.astype(line.dtype), line)
        return jnp.concatenate([line[None], local_starts(problem)])

    def linearised(self, problem: Problem, x: Vector) -> tuple[Vector, Matrix]:
        """With one unknown, a Jacobian cannot show that the loss is flat, so the data's rounding is added."""
        residuals, jacobian = super().linearised(problem, x)
        if len(x) > 1:
            return residuals, jacobian

        def slope(z: Array) -> Array:
            return self.equations(replace(problem, data=replace(problem.data, z=z)), x)[0]

        exposure = jnp.abs(jax.grad(slope)(problem.data.z)).sum()
        return jnp.abs(residuals) + epsilon(x) * data_noise(problem) * exposure / 2, jacobian

    def settled(self, problem: Problem, best: Minimum) -> Array | bool:
        """A rival minimum gives up on part of the sample, so it can only beat a poor fit.

        In simulations of clean and of contaminated samples of 8 or more, none beat a mean loss under
        twice `close_fit`.
        """
        enough = problem.observations.active.sum() >= 8
        return enough & (best.loss < self.close_fit * problem.data.count)


class LeastSquares(_SquaredDistance):
    name = "lse"


class WeightedLeastSquares(_SquaredDistance):
    """Each term is divided by the variance of its order statistic."""

    name = "wlse"
    each_repeat = True
    close_fit = 0.004

    def weights(self, sample: Ranked) -> Array:
        return (0.25 if sample.weights is None else 0.25 * sample.weights) / (sample.p * (1 - sample.p))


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
            law = problem.law_of_z(x)
            return -sample.mean(p * law.logcdf(sample.z) + (1 - p) * law.logsf(sample.z))

        return loss
