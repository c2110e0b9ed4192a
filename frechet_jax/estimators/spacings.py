"""Maximum product of spacings."""

import jax.numpy as jnp
from jax import lax

from frechet_jax.data.observations import Bounds
from frechet_jax.estimators.base import Minimizer
from frechet_jax.estimators.curvature import likelihood_derivatives
from frechet_jax.estimators.likelihood import SampleInZ
from frechet_jax.estimators.problem import Problem
from frechet_jax.numerics.linalg import Objective
from frechet_jax.numerics.newton import Derivatives
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.shapes import Flag, Values


class MaximumSpacing(Minimizer):
    """A tie, or a repeat, takes the density for its spacing. The criterion is convex in (a, b).

    With right censoring it is the product of the failures' spacings, times 1 - F for each censored unit.
    """

    name = "mps"
    takes_censoring = equivariant = True

    def objective(self, problem: Problem) -> Objective:
        spacings = _as_censored_sample(problem)
        return lambda x: -spacings.log_likelihood(problem.law_of_z(x))

    def derivatives(self, problem: Problem) -> Derivatives:
        return likelihood_derivatives(problem, _as_censored_sample(problem))

    def has_no_optimum(self, problem: Problem) -> Flag:
        seen, none = problem.observations, problem.data.count == 0
        return (
            none | (seen.highest_lower <= seen.lowest_upper)
            if problem.free_shape and problem.free_scale
            else none
        )


def _failures(problem: Problem) -> tuple[Values, Values, Values]:
    """Their x, z and weights, in order, and then the entries that have no weight."""
    data, x = problem.data, problem.observations.values
    weights = jnp.ones_like(x) if data.weights is None else data.weights
    if data.censored is None or len(data.censored.weights) < len(x):  # these come sorted
        return x, data.z, weights
    order = jnp.argsort(lax.stop_gradient(jnp.where(weights > 0, x, jnp.inf)))
    return x[order], data.z[order], weights[order]


def _as_censored_sample(problem: Problem) -> SampleInZ:
    """The product of spacings is the likelihood of one value in each gap, and of the repeats exactly."""
    (x, z, weights), survivors = _failures(problem), problem.data.censored
    previous = jnp.concatenate([jnp.full(1, -jnp.inf, z.dtype), z[:-1]])
    differs = jnp.concatenate([jnp.ones(1, bool), x[1:] > x[:-1]])
    spaced = (weights > 0) & differs & (z > previous)
    last, counts = z[jnp.maximum(jnp.sum(weights > 0) - 1, 0)][None], spaced.astype(z.dtype)
    ends, units = last, jnp.ones_like(last)
    if survivors is not None:
        ends, units = jnp.append(ends, survivors.lower), jnp.append(units, survivors.weights)
    gaps = Bounds(
        jnp.append(jnp.where(spaced, previous, -jnp.inf), ends),
        jnp.append(z, jnp.full_like(ends, jnp.inf)),
        jnp.append(counts, units),
    )
    return replace(problem.data, z=z, weights=weights - counts, censored=gaps)
