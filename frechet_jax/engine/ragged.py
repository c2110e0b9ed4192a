"""Rows of unequal length, for kernels that take no mask."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import EitherArray, Shape, Tree, is_traced
from frechet_jax.engine.axes import broadcast_shapes, flattened
from frechet_jax.engine.batching import map_rows
from frechet_jax.engine.meshes import is_spread, may_be_sharded

Rows = TypeVar("Rows")
Result = TypeVar("Result")


def repeat_index(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices along the last axis that repeat each value by its count, padded, and their mask."""
    totals = counts.sum(axis=-1, keepdims=True)
    mask = np.arange(max(1, totals.max(initial=0))) < totals
    index = np.zeros(mask.shape, int)
    index[mask] = np.repeat(np.broadcast_to(np.arange(counts.shape[-1]), counts.shape), counts.ravel())
    return index, mask


def _take(_: None, row: tuple[Array, Array]) -> Array:
    return jnp.take(*row, mode="clip")  # a leaf of length one stands for every value


def take_values(leaf: EitherArray, index: np.ndarray) -> EitherArray:
    """Each row's entries at its own indices, without moving the row."""
    batch = broadcast_shapes(leaf.shape[:-1], index.shape[:-1])
    if is_traced(leaf) or is_spread(leaf):
        return map_rows(_take, None, (leaf, index.astype(np.int32)), batch, index.shape[-1])
    return np.take_along_axis(np.asarray(leaf), np.minimum(index, leaf.shape[-1] - 1), axis=-1)


def can_regroup(rows: Tree, batch: Shape) -> bool:
    """Not if that would move rows between devices, or their number is not yet known."""
    symbolic = any(map(jax.export.is_symbolic_dim, batch))
    return not symbolic and not may_be_sharded(jax.tree.leaves(rows), batch)


def map_groups(
    function: Callable[[int, Rows, Shape], Result], keys: np.ndarray, rows: Rows, batch: Shape
) -> Result:
    """`function(key, rows, batch)` on the rows of each key. Its results have a scalar for each row."""
    keys, rows = jax.tree.map(lambda leaf: flattened(leaf, batch), (keys, rows))
    groups = {key: np.flatnonzero(keys == key) for key in np.unique(keys).tolist()}

    def run(key: int, index: np.ndarray) -> Result:
        return function(key, jax.tree.map(lambda leaf: leaf[index], rows), index.shape)

    order, parts = np.argsort(np.concatenate([*groups.values()])), map(run, groups, groups.values())
    return jax.tree.map(lambda *pieces: jnp.concatenate(pieces)[order].reshape(batch), *parts)
