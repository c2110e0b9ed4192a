"""Maximum product of spacings."""

import jax.numpy as jnp

from frechet_jax.data.observations import Bounds
from frechet_jax.estimators.base import Minimizer
from frechet_jax.estimators.curvature import likelihood_derivatives
from frechet_jax.estimators.likelihood import SampleInZ
from frechet_jax.estimators.order import index_of_rank
from frechet_jax.estimators.problem import Problem
from frechet_jax.numerics.linalg import Objective
from frechet_jax.numerics.newton import Derivatives
from frechet_jax.numerics.records import replace


class MaximumSpacing(Minimizer):
    """A tie, or a repeat, takes the density for its spacing. The criterion is convex in (a, b)."""

    name = "mps"
    equivariant = True

    def objective(self, problem: Problem) -> Objective:
        spacings = _as_censored_sample(problem)
        return lambda x: -spacings.log_likelihood(problem.law_of_z(x))

    def derivatives(self, problem: Problem) -> Derivatives:
        return likelihood_derivatives(problem, _as_censored_sample(problem))


def _as_censored_sample(problem: Problem) -> SampleInZ:
    """The product of spacings is the likelihood of one value in each gap, and of the repeats exactly."""
    data, z, x = problem.data, problem.data.z, problem.observations.values
    previous = jnp.concatenate([jnp.full(1, -jnp.inf, z.dtype), z[:-1]])
    differs = jnp.concatenate([jnp.ones(1, bool), x[1:] > x[:-1]])
    spaced = problem.observations.active & differs & (z > previous)
    last, counts = z[index_of_rank(problem, data.count + 1)], spaced.astype(z.dtype)
    gaps = Bounds(
        jnp.append(jnp.where(spaced, previous, -jnp.inf), last),
        jnp.append(z, jnp.full_like(last, jnp.inf)),
        jnp.append(counts, jnp.ones_like(last)),
    )
    return replace(data, weights=(1.0 if data.weights is None else data.weights) - counts, censored=gaps)
