"""Ranks and plotting positions of a sorted, complete sample."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.data.ranks import NODES_PER_VALUE, spread_over_ranks
from frechet_jax.estimators.likelihood import weighted_sum
from frechet_jax.estimators.problem import Problem
from frechet_jax.numerics.records import record
from frechet_jax.numerics.stable import log_ratio, positive_log


def reduced_variate(rank: Array, count: Array) -> Array:
    """The Gumbel quantile at p = rank / (count + 1)."""
    return -positive_log(jnp.log1p((count + 1 - rank) / rank))


@record
class Ranked:
    """Values as `z`, and as fractions `y` of the largest, and their ranks among `count`."""

    z: Array
    y: Array
    rank: Array
    weights: Array | None
    count: Array

    @property
    def p(self) -> Array:
        return self.rank / (self.count + 1)

    @property
    def u(self) -> Array:
        return reduced_variate(self.rank, self.count)

    def total(self, terms: Array) -> Array:
        return weighted_sum(self.weights, terms)

    def mean(self, terms: Array) -> Array:
        return self.total(terms) / self.count


def largest(problem: Problem) -> Array:
    """The largest value above the location, as a unit of measurement."""
    return lax.stop_gradient(problem.observations.highest_lower - problem.frame.loc)


def relative_values(problem: Problem) -> Array:
    observations = problem.observations
    excess = jnp.where(observations.active, observations.values, problem.frame.loc) - problem.frame.loc
    return excess / largest(problem)


def z_of_relative(problem: Problem, log_relative: Array | float) -> Array:
    """The z of a value, given the log of its ratio to the largest."""
    frame = problem.frame
    return frame.stretch * (log_ratio(largest(problem), frame.anchor) + log_relative) - frame.shift


def from_relative(problem: Problem, inverse_shape: Array, log_scale: Array) -> Array:
    """The unknowns for a shape and a scale, the scale given as the log of its ratio to the largest value."""
    a = 1 / (inverse_shape * problem.frame.stretch)
    return problem.through(a, z_of_relative(problem, log_scale), 0.0)


def ranked(problem: Problem, each_repeat: bool = False) -> Ranked:
    """A repeated value takes its middle rank, which is enough for sums that are linear in the rank.

    Other sums ask for `each_repeat`.
    """
    data, y = problem.data, relative_values(problem)
    if not problem.observations.has_frequencies or data.weights is None:
        rank = lax.iota(y.dtype, len(y)) + 1
        rank = rank if data.weights is None else jnp.minimum(rank, data.count)
        return Ranked(data.z, y, rank, data.weights, data.count)
    if not each_repeat:
        return Ranked(data.z, y, jnp.cumsum(data.weights) - (data.weights - 1) / 2, data.weights, data.count)
    ranks, shares = spread_over_ranks(data.weights)
    z, y = (jnp.repeat(values, NODES_PER_VALUE) for values in (data.z, y))
    return Ranked(z, y, ranks.ravel(), shares.ravel(), data.count)


def index_of_rank(problem: Problem, rank: Array) -> Array:
    """Where in the sorted sample the value of each rank is."""
    weights = problem.data.weights
    if not problem.observations.has_frequencies or weights is None:
        return jnp.clip(jnp.round(rank), 1, problem.data.count).astype(jnp.int32) - 1
    index = jnp.searchsorted(
        lax.stop_gradient(jnp.cumsum(weights)), lax.stop_gradient(rank) - 0.5, side="right"
    )
    return jnp.minimum(index, jnp.sum(weights > 0, dtype=index.dtype) - 1)


def local_starts(problem: Problem) -> Array:
    """Lines through pairs of order statistics: one for each stretch of the sample that a fit might favour."""
    count = problem.data.count
    pairs = [(0.15, 0.85), (0, 0.45), (0.55, 1), (0.3, 0.7), (0, 0.7), (0.3, 1), (0.1, 0.55), (0.45, 0.9)]
    rank = jnp.round(1 + (count - 1) * jnp.asarray(pairs, count.dtype))
    z, u = problem.data.z[index_of_rank(problem, rank)], reduced_variate(rank, count)
    slope = jnp.clip((u[:, 1] - u[:, 0] + 1e-6) / (z[:, 1] - z[:, 0] + 1e-6), 1e-3, 1e4)
    return jax.vmap(problem.through)(slope, z.mean(axis=1), u.mean(axis=1))
