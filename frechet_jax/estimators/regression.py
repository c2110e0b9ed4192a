"""Least squares on the probability plot."""

import jax.numpy as jnp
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
        return regress(
            problem, sample.z, sample.u, jnp.ones_like(sample.u) if sample.weights is None else sample.weights
        )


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
