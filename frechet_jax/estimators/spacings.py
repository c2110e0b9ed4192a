"""Maximum product of spacings."""

import jax.numpy as jnp
from jax import Array

from frechet_jax.estimators.base import Minimizer
from frechet_jax.estimators.order import index_of_rank
from frechet_jax.estimators.problem import Problem
from frechet_jax.numerics.linalg import Objective, Point


class MaximumSpacing(Minimizer):
    """A tie, or a repeat, takes the density for its spacing. The criterion is convex in (a, b)."""

    name = "mps"
    equivariant = True

    def objective(self, problem: Problem) -> Objective:
        data, z = problem.data, problem.data.z
        previous = jnp.concatenate([jnp.full(1, -jnp.inf, z.dtype), z[:-1]])
        x = problem.observations.values
        differs = jnp.concatenate([jnp.ones(1, bool), x[1:] > x[:-1]])
        spaced = problem.observations.active & differs & (z > previous)
        previous, spacings = jnp.where(spaced, previous, -jnp.inf), spaced.astype(z.dtype)
        densities = (1.0 if data.weights is None else data.weights) - spacings
        last = z[index_of_rank(problem, data.count + 1)]

        def loss(x: Point) -> Array:
            law = problem.law(x)
            return -jnp.sum(spacings * law.log_mass(previous, z) + densities * law.logpdf(z)) - law.logsf(last)

        return loss
