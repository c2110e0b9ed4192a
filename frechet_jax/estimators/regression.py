"""Least squares on the probability plot."""

from jax import Array

from frechet_jax.estimators.base import ClosedForm
from frechet_jax.estimators.order import ranked
from frechet_jax.estimators.problem import Problem


class Regression(ClosedForm):
    """Regress -log(-log p) on log x, with p = i / (n + 1). The slope is the shape."""

    name = "regression"
    equivariant = True

    def formula(self, problem: Problem) -> Array:
        sample = ranked(problem, each_repeat=True)
        z, u = sample.z, sample.u
        centre = sample.mean(z) if problem.free_scale else 0 * sample.count
        slope = sample.total((z - centre) * u) / sample.total((z - centre) ** 2) if problem.free_shape else 1.0
        return problem.through(slope, centre, sample.mean(u))
