"""A number for each sample that shows whether its data have changed."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.data.sample import Sample
from frechet_jax.numerics.sums import sums

_GOLDEN = 0x9E3779B9  # 2 ** 32 over the golden ratio, as in Fibonacci hashing


def _mixed(numbers: Array) -> Array:
    for _ in range(3):
        numbers = (numbers ^ (numbers >> 15)) * np.uint32(_GOLDEN) + 1
    return numbers


def _bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, np.dtype(f"uint{8 * x.dtype.itemsize}"))


def _bits_of_pair(x: Array) -> Array:
    """A TPU's float64 is the sum of two float32, and has no bit pattern of its own."""
    high = x.astype(np.float32)
    low = (x - high.astype(x.dtype)).astype(np.float32)
    return _bits(high).astype(np.uint64) << 32 | _bits(low).astype(np.uint64)


def checksum(_: None, sample: Sample) -> Array:
    """A multilinear hash (Carter and Wegman, 1979): each half of each value's bits, times a random factor."""
    dtype = sample.values.dtype
    half, word = 4 * dtype.itemsize, np.dtype(f"uint{8 * dtype.itemsize}").type
    total = jnp.zeros((), word)
    for number, part in enumerate(jax.tree.leaves(lax.stop_gradient(sample))):
        x = part.astype(dtype)
        bits = (
            _bits(x) if dtype == np.float32 else lax.platform_dependent(x, tpu=_bits_of_pair, default=_bits)
        )
        factors = (_mixed(_mixed(lax.iota(np.uint32, len(x))) + number) | 1).astype(word)
        low, high = sums([bits & word(2**half - 1), bits >> half], factors)
        total += low + high * word(_GOLDEN)
    return (total ^ (total >> half)).astype(np.uint32)  # which stays whole where float64 is off
