"""A program is compiled for one shape. So lengths are rounded up to a few sizes, which then share theirs."""

import numpy as np

from frechet_jax.engine.blocks import on_cpu

_SHORTEST = 32
_LONG = 8192  # past this, the work on the padding would outweigh a compilation


def padded_size(size: int, costly: bool = False) -> int:
    """32, 128, 512 and so on; or, for `costly` work and long samples, the next power of two."""
    padded = _SHORTEST
    while padded < size:
        padded *= 2 if costly or padded >= _LONG else 4
    return padded


def padded_sizes(sizes: np.ndarray, costly: bool = False) -> np.ndarray:
    distinct, index = np.unique(np.minimum(sizes, 2.0**61), return_inverse=True)
    return np.array([padded_size(size, costly) for size in distinct], np.int64)[index]


def padded_rows(count: int, block: int) -> int:
    """The rows that run at once: the block, or fewer if that would be mostly padding."""
    if not on_cpu():
        return min(block, padded_size(count, costly=True))
    while block >= 8 * count:
        block //= 8
    return block
