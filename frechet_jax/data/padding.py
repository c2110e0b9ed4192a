"""Short samples padded to a few lengths under a mask, so that they share compiled code."""

import functools

import numpy as np

from frechet_jax.data.sample import Sample
from frechet_jax.numerics.shapes import Tree

_SHORTEST = 16


@functools.lru_cache(maxsize=256)
def _first(count: int, length: int, rank: int) -> np.ndarray:
    return (np.arange(length) < count).reshape(*[1] * (rank - 1), length)


def padded(sample: Sample) -> Sample:
    """To a power of two. The sample must be concrete, and its arrays of one rank."""
    size = sample.size
    length = max(_SHORTEST, 1 << (size - 1).bit_length())

    def longer(leaf: Tree) -> Tree:
        if leaf is None or leaf.shape[-1] == 1:
            return leaf
        whole = np.zeros((*leaf.shape[:-1], length), leaf.dtype)
        whole[..., :size] = leaf
        return whole

    where = _first(size, length, sample.values.ndim)
    where = where if sample.where is None else where & np.asarray(longer(sample.where))
    units = (longer(sample.entry), tuple(map(longer, sample.covariates))) if sample.by_unit else ()
    parts: Tree = (longer(sample.values), longer(sample.detail), longer(sample.weights), where)
    return Sample(*parts, sample.scheme, *units)  # type: ignore[call-arg]
