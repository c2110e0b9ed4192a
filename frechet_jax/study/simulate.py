"""Draw the samples of a range of replications."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.data.sample import Sample
from frechet_jax.distributions.law import Law
from frechet_jax.fitting.batching import map_rows
from frechet_jax.fitting.row import make_dist
from frechet_jax.inference.resampling import draw_sample, draw_values
from frechet_jax.numerics.stable import positive_log
from frechet_jax.numerics.streams import uniforms
from frechet_jax.study.conditions import Population


def true_law(population: Population, dtype: str) -> Law:
    shape, scale, loc, window = jax.tree.map(
        lambda value: np.asarray(value, dtype), (population.shape, population.scale, 0.0, population.window)
    )
    return make_dist(shape, scale, loc, window)


def _values(width: int, number: Array, dist: Law, stream: Array) -> Array:
    return draw_sample(dist, stream, number, width)


def _censored_at_random(
    width: int, number: Array, dist: Law, stream: Array, share: Array
) -> tuple[Array, Array]:
    """Censoring times follow F ** k. With k = (1 - share) / share, that share of the units is censored."""
    x = draw_sample(dist, stream, number, width)
    log_p = positive_log(uniforms(stream, number, width, x.dtype, 2**31)) * share / (1 - share)
    limit = jnp.where(share > 0, draw_values(dist, log_p, jnp.log(-jnp.expm1(log_p))), jnp.inf)
    return jnp.minimum(x, limit), x > limit


def simulate(
    population: Population, stream: np.ndarray, numbers: np.ndarray, width: int, dtype: str
) -> Sample:
    """One row for each replication number, padded to `width` under a mask."""
    dist, censoring = true_law(population, dtype), np.asarray(population.censoring, dtype)
    detail: Any = None if population.scheme == "complete" else censoring.reshape(1, 1)
    if population.scheme == "right":
        x, detail = map_rows(
            _censored_at_random, width, numbers, numbers.shape, width, dist, stream, censoring
        )
    else:
        x = map_rows(_values, width, numbers, numbers.shape, width, dist, stream)
    where: Any = np.arange(width)[None] < population.n
    return Sample(x, detail, None, where, population.scheme)
