"""Sums over the ranks that a repeated value occupies, without repeating it."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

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
