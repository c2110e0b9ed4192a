"""Hand a compiled program its rows, without a copy where their memory allows."""

import math
import threading
from typing import NamedTuple

import jax
import numpy as np
from jax import Array, lax

from frechet_jax.numerics.shapes import EitherArray, Shape

KEPT_BYTES = 2**23
_ALIGNMENT = 64  # XLA reads arrays on this boundary in place, and copies the others
_thread = threading.local()


class Feed(NamedTuple):
    """Consecutive rows, which start at an offset into a flat, aligned array of a fixed length."""

    flat: EitherArray
    offset: Array | np.int32

    def block(self, index: Array, shape: Shape) -> Array:
        size = math.prod(shape)
        return lax.dynamic_slice_in_dim(self.flat, self.offset + index * size, size).reshape(shape)


def aligned(shape: Shape, dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def _staging(slot: int, length: int, dtype: np.dtype) -> np.ndarray:
    """This thread's buffer for an input. Fresh memory costs more to touch than a small batch does to run."""
    size, kept = length * dtype.itemsize, vars(_thread).setdefault("buffers", {})
    if size > KEPT_BYTES:
        return aligned((length,), dtype)
    if slot not in kept or kept[slot].size < size:
        kept[slot] = aligned((size,), np.dtype(np.uint8))
    return kept[slot][:size].view(dtype)


def feed_type(leaf: np.ndarray, capacity: int) -> Feed:
    """For up to so many of the leaf's rows."""
    length = capacity * math.prod(leaf.shape[1:]) + _ALIGNMENT
    return Feed(jax.ShapeDtypeStruct((length,), leaf.dtype), np.int32(0))  # type: ignore[arg-type]


def feed(leaf: np.ndarray, start: int, stop: int, length: int, slot: int) -> Feed:
    """Rows start to stop. Past the leaf's end, its last row stands in."""
    width = math.prod(leaf.shape[1:])
    if leaf.size >= length and leaf.flags.c_contiguous and leaf.flags.aligned:
        first = min(start * width, leaf.size - length)
        first -= (leaf.ctypes.data + first * leaf.itemsize) % _ALIGNMENT // leaf.itemsize
        if first >= 0 and stop * width <= first + length:
            return Feed(leaf.reshape(-1)[first : first + length], np.int32(start * width - first))
    flat, given = _staging(slot, length, leaf.dtype), leaf[start:stop]
    rows = flat[: (stop - start) * width].reshape(stop - start, *leaf.shape[1:])
    rows[: len(given)], rows[len(given) :] = given, given[-1]
    return Feed(flat, np.int32(0))
