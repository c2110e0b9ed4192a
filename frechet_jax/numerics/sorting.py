"""A fast, differentiable sort of one sample."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


@jax.custom_jvp
def sort(x: Array) -> Array:
    """Ascending order, with NaN at either end. XLA sorts the bit patterns several times faster than floats."""
    integer = np.dtype(f"int{8 * x.dtype.itemsize}").type

    def flip_negatives(bits: Array) -> Array:
        return jnp.where(bits < 0, bits ^ integer(np.iinfo(integer).max), bits)

    ordered = lax.sort(flip_negatives(lax.bitcast_convert_type(x, integer)), is_stable=False)
    return lax.bitcast_convert_type(flip_negatives(ordered), x.dtype)


@sort.defjvp
def _sort_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    order = jnp.argsort(lax.stop_gradient(primals[0]))
    return primals[0][order], tangents[0][order]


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
