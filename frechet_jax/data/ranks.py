"""The ranks of a sorted sample, with sums over those of a repeated value that do not repeat it."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.arrays import Scalar, Values
from frechet_jax.core.records import record
from frechet_jax.data.observations import Observations, weighted_sum

_END, _GAUSS = 12, 18
_SLOTS = 2 * (_END + 3) + _GAUSS
NODES_PER_VALUE = 2 * _SLOTS

# Gregory's correction, in central differences, for replacing the terms past _END by an integral.
_CORRECTION = (
    np.array([0, 0, -1, 1, 0, 0]) / 24
    - np.array([0, -1, 3, -3, 1, 0]) * 17 / 5760
    + np.array([-1, 5, -10, 10, -5, 1]) * 367 / 967680
)
_END_WEIGHTS = np.r_[np.ones(_END), np.zeros(3)] + np.r_[np.zeros(_END - 3), _CORRECTION]


def _even_rule(before: Array, weight: Array, total: Array, parts: Array) -> tuple[Array, Array]:
    """Ranks and weights for a block cut into `parts` equal pieces. Arguments are columns."""

    def row(values: np.ndarray) -> Array:
        return jnp.asarray(values[None], weight.dtype)

    def rank(piece: Array, of: Array) -> Array:
        return before + 0.5 + (piece - 0.5) * weight / of

    slots = row(np.arange(1, _SLOTS + 1))
    few = rank(jnp.minimum(slots, parts), parts), jnp.where(slots <= parts, weight / parts, 0)

    many = jnp.maximum(parts, _SLOTS)
    ends = row(np.arange(1, _END + 4))
    edges = (rank(jnp.asarray(_END + 0.5, weight.dtype), many), rank(many - _END + 0.5, many))
    low, high = (jnp.log(edge / (total + 1 - edge)) for edge in edges)
    nodes, widths = (row(part) for part in np.polynomial.legendre.leggauss(_GAUSS))
    p = lax.logistic((low + high) / 2 + (high - low) / 2 * nodes)
    outer = row(_END_WEIGHTS) * weight / many
    ranks = jnp.concatenate([rank(ends, many), rank(many + 1 - ends, many), p * (total + 1)], axis=1)
    shares = jnp.concatenate([outer, outer, widths * (high - low) / 2 * p * (1 - p) * (total + 1)], axis=1)
    return jnp.where(parts <= _SLOTS, few[0], ranks), jnp.where(parts <= _SLOTS, few[1], shares)


def spread_over_ranks(weights: Array) -> tuple[Array, Array]:
    """Ranks and shares, each (n, NODES_PER_VALUE), for the weights of a sorted sample.

    For a whole weight, the sum of share * f(rank) is the sum of f over the value's ranks: exactly up
    to 48 repeats, and by quadrature beyond. Between whole weights it is twice differentiable.
    """
    weight = weights[:, None]
    before, total = jnp.cumsum(weight, axis=0) - weight, weights.sum()
    whole = jnp.floor(lax.stop_gradient(weight))
    part = weight - whole
    blend = part**3 * (10 - 15 * part + 6 * part**2)
    fewer = _even_rule(before, weight, total, jnp.maximum(whole, 1))
    more = _even_rule(before, weight, total, whole + 1)
    shares = jnp.concatenate([fewer[1] * (1 - blend), more[1] * blend], axis=1)
    return jnp.concatenate([fewer[0], more[0]], axis=1), shares


@record
class Ranked:
    """Sorted values, and their ranks among `count`."""

    x: Values
    rank: Values
    weights: Values | None
    count: Scalar

    @property
    def p(self) -> Values:
        """The mean of F at each order statistic."""
        return self.rank / (self.count + 1)

    @property
    def q(self) -> Values:
        """The middle of each step of the empirical distribution function."""
        return (self.rank - 0.5) / self.count

    def total(self, terms: Values) -> Scalar:
        return weighted_sum(self.weights, terms)

    def mean(self, terms: Values) -> Scalar:
        return self.total(terms) / self.count


def ranked(data: Observations, x: Values | None = None, each_repeat: bool = False) -> Ranked:
    """Of a sorted, complete sample. `x` has its values on another scale, if that is wanted.

    A repeated value takes its middle rank, which is enough for sums that are linear in the rank.
    Other sums ask for `each_repeat`.
    """
    x = jnp.where(data.active, data.values, data.values[0]) if x is None else x
    if not data.has_frequencies or data.weights is None:
        rank = lax.iota(x.dtype, len(x)) + 1
        return Ranked(
            x, rank if data.weights is None else jnp.minimum(rank, data.count), data.weights, data.count
        )
    if not each_repeat:
        return Ranked(x, jnp.cumsum(data.weights) - (data.weights - 1) / 2, data.weights, data.count)
    ranks, shares = spread_over_ranks(data.weights)
    return Ranked(jnp.repeat(x, NODES_PER_VALUE), ranks.ravel(), shares.ravel(), data.count)
