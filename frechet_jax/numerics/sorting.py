"""A fast, differentiable sort of one sample."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.derivatives import Tangents, with_derivative

_NETWORK_SIZES = range(8, 513)
_NETWORK_ROWS = 64


def _sort(x: Array) -> Array:
    return lax.platform_dependent(x, cpu=_sort_bits, default=_sort_natively)


def _sort_bits(x: Array) -> Array:
    """On a CPU, XLA sorts bit patterns several times faster than floats."""
    integer = np.dtype(f"int{8 * x.dtype.itemsize}").type

    def flip_negatives(bits: Array) -> Array:
        return jnp.where(bits < 0, bits ^ integer(np.iinfo(integer).max), bits)

    many = jax.export.is_symbolic_dim(x.size) or x.size >= _NETWORK_ROWS * x.shape[-1]
    method = _sort_by_network if x.shape[-1] in _NETWORK_SIZES and many else _sort_natively
    ordered = method(flip_negatives(lax.bitcast_convert_type(x, integer)))
    return lax.bitcast_convert_type(flip_negatives(ordered), x.dtype)


def _sort_natively(keys: Array) -> Array:
    return lax.sort(keys, is_stable=False)


@functools.cache
def _merge_exchange(n: int) -> np.ndarray:
    """Batcher's sorting network: each position's partner, stage by stage."""
    stages, positions = [], np.arange(n, dtype=np.int32)
    top = p = 1 << ((n - 1).bit_length() - 1)
    while p:
        q, r, distance = top, 0, p
        while distance:
            partners, low = positions.copy(), positions[(positions < n - distance) & (positions & p == r)]
            partners[low], partners[low + distance] = low + distance, low
            stages.append(partners)
            distance, q, r = q - p, q >> 1, p
        p >>= 1
    return np.stack(stages)


def _sort_by_network(keys: Array) -> Array:
    """With the samples side by side, every comparison is a vector operation and no branch is guessed."""
    n = keys.shape[-1]

    def stage(columns: Array, partners: Any) -> tuple[Array, None]:
        other = columns.at[partners].get(mode="promise_in_bounds")
        lower = partners > lax.iota(partners.dtype, n)
        lower = lax.expand_dims(lower, range(1, keys.ndim))
        return jnp.where(lower, jnp.minimum(columns, other), jnp.maximum(columns, other)), None

    # With two stages in a step, XLA swaps two buffers. With one it would copy the keys back each time.
    return jnp.moveaxis(lax.scan(stage, jnp.moveaxis(keys, -1, 0), _merge_exchange(n), unroll=2)[0], 0, -1)


_sort_rows = jax.custom_batching.custom_vmap(_sort)
_sort_rows.def_vmap(lambda _size, batched, x: (_sort_rows(x), batched[0]))


def sort(x: Array) -> Array:
    """Ascending order, with NaN at either end."""

    def rule(x: Array, _: Array, tangents: Any) -> Tangents:
        return [tangents[0][jnp.argsort(lax.stop_gradient(x))]]

    return with_derivative(_sort_rows, rule, x)


def quantiles(values: Array, probabilities: Array) -> Array:
    """Quantiles of the values that are not NaN, at ranks p (n + 1), which makes simulated intervals exact."""
    usable = ~jnp.isnan(values)
    count = jnp.sum(usable, dtype=values.dtype)
    ordered = sort(jnp.where(usable, values, jnp.inf))
    position = jnp.clip(probabilities * (count + 1) - 1, 0, count - 1)
    below, above = ordered[jnp.floor(position).astype(int)], ordered[jnp.ceil(position).astype(int)]
    between = jnp.isfinite(below) & jnp.isfinite(above)
    gap = jnp.where(between, above, 0.0) - jnp.where(between, below, 0.0)
    return jnp.where(count > 0, below + (position - jnp.floor(position)) * gap, jnp.nan)
