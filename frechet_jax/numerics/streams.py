"""Counter-based random numbers: a draw depends on its stream, row and position, and on nothing else.

This is Threefry-2x32 (Salmon et al., 2011), the cipher behind `jax.random`. It is spelt out here so that
padding a sample leaves its draws alone, so that a stored study keeps its streams under any JAX release,
and because unrolled rounds vectorise on a CPU.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.arrays import Stream
from frechet_jax.engine.cpu.steering import kept_apart
from frechet_jax.numerics.loops import max_over_batch
from frechet_jax.numerics.stable import positive_log

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def threefry(stream: Array, left: Array, right: Array) -> tuple[Array, Array]:
    keys = (stream[0], stream[1], stream[0] ^ stream[1] ^ np.uint32(0x1BD11BDA))
    left, right = left + keys[0], right + keys[1]
    for group in range(5):
        for bits in _ROTATIONS[group % 2]:
            left = left + right
            right = ((right << bits) | (right >> (32 - bits))) ^ left
        left, right = left + keys[(group + 1) % 3], right + keys[(group + 2) % 3] + (group + 1)
    return left, right


def uniforms(stream: Array, row: Array, width: int, dtype: np.dtype, offset: int = 0) -> Array:
    """Draws strictly inside (0, 1), for positions `offset` onwards in one row of a stream."""
    high, low = threefry(stream, row.astype(jnp.uint32), lax.iota(jnp.uint32, width) + np.uint32(offset))
    if np.dtype(dtype) == np.float32:
        return lax.bitcast_convert_type((high >> 9) | np.uint32(0x3F800000), dtype) - (1 - 2.0**-24)
    return lax.platform_dependent(high, low, tpu=double_without_bits, default=_double_from_bits)


def log_uniforms(stream: Array, row: Array, width: int, dtype: np.dtype) -> tuple[Array, Array]:
    """The logs of those draws, and of their complements."""
    u = uniforms(stream, row, width, dtype)
    # In one loop with what follows, the chain of steps is too long for a CPU to overlap two draws.
    return kept_apart(lambda: positive_log(u), jnp.zeros_like(u), max_over_batch(u[0] > 0)), positive_log(
        1 - u
    )


def _double_from_bits(high: Array, low: Array) -> Array:
    bits = (high.astype(jnp.uint64) << 20) | (low >> 12).astype(jnp.uint64)
    return lax.bitcast_convert_type(bits | np.uint64(0x3FF << 52), jnp.float64) - (1 - 2.0**-53)


def double_without_bits(high: Array, low: Array) -> Array:
    """The same number, for a TPU, whose float64 has no bit pattern."""
    return high.astype(jnp.float64) * 2.0**-32 + ((low >> 12).astype(jnp.float64) + 0.5) * 2.0**-52


def substream(stream: Array, index: Array) -> Array:
    """An independent stream for each index."""
    return jnp.stack(threefry(stream, index.astype(jnp.uint32), jnp.uint32(0xFFFFFFFF)))


class Seed(NamedTuple):
    """Stands for `jax.random.key(value)` under JAX's default settings, whatever the settings are."""

    value: int


def stream_of(key: Any) -> Stream:
    """The stream, two 32-bit words, that belongs to one JAX random key."""
    if isinstance(key, Seed):
        words = np.array([0, key.value], np.uint32)[:, None]
        left, right = threefry(words, np.zeros(2, np.uint32), np.arange(2, dtype=np.uint32))  # type: ignore[arg-type]
        return left ^ right
    typed = isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    raw = getattr(key, "dtype", None) == np.uint32 and np.ndim(key) == 1
    if not (raw or (typed and key.ndim == 0)):
        raise ValueError("this simulation needs one random key: pass key=jax.random.key(0)")
    return jax.random.bits(key, (2,), jnp.uint32)
