"""A batch's leading axes. NumPy arrays stay on the host, as views where they can."""

import math
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from frechet_jax.core.arrays import A, EitherArray, Shape, is_traced, working_dtype

T = TypeVar("T")


def with_rank(array: A, rank: int) -> A:
    """The array with leading axes of length one, up to `rank` axes."""
    return array if array.ndim == rank else array.reshape((1,) * (rank - array.ndim) + array.shape)


def broadcast_shapes(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    """As NumPy's, but a size may be one of `jax.export`'s symbols."""
    distinct = set(shapes)
    return distinct.pop() if len(distinct) == 1 else jnp.broadcast_shapes(*distinct)


def broadcast(array: A, shape: Shape) -> A:
    """A NumPy array becomes a view, which `compact` undoes."""
    if array.shape == shape:
        return array
    on_host = isinstance(array, np.ndarray) and not any(map(jax.export.is_symbolic_dim, shape))
    return (np if on_host else jnp).broadcast_to(array, shape)


def compact(array: A, rank: int) -> A:
    """A NumPy view with length one on those of its first `rank` axes along which it only repeats."""
    if not isinstance(array, np.ndarray) or 0 not in array.strides[:rank] or not array.size:
        return array
    return array[tuple(slice(None if stride else 1) for stride in array.strides[:rank])]


def with_batch(array: EitherArray, batch: Shape) -> EitherArray:
    """An array (..., n) with every axis of the batch, as `vmap` needs of each leaf of a pytree."""
    if array.shape[:-1] == batch:
        return array
    concrete = not is_traced(array) and getattr(array, "is_fully_addressable", True)
    return broadcast(
        with_rank(np.asarray(array) if concrete else array, len(batch) + 1), batch + array.shape[-1:]
    )


def promote(tree: T) -> T:
    """All leaves in one float type and, scalars apart, of one rank."""
    leaves, structure = jax.tree.flatten(tree)
    with jax.numpy_dtype_promotion("standard"):
        dtype = working_dtype(jnp.result_type(*leaves, float))
    arrays = [jnp.asarray(leaf, dtype) for leaf in leaves]
    rank = max(array.ndim for array in arrays)
    return jax.tree.unflatten(structure, [with_rank(a, rank) if a.ndim else a for a in arrays])


def reshaped(leaf: A, shape: Shape) -> A:
    return leaf if leaf.shape == shape else leaf.reshape(shape)


def flattened(leaf: A, batch: Shape) -> A:
    """With one axis of rows in place of the batch's axes."""
    tail: Shape = leaf.shape[len(batch) :]
    return reshaped(broadcast(leaf, batch + tail), (math.prod(batch), *tail))


def unflattened(result: T, batch: Shape) -> T:
    return jax.tree.map(lambda leaf: reshaped(leaf, batch + leaf.shape[1:]), result)


def repeated(result: T, batch: Shape) -> T:
    """One row's result for every row."""
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, batch + leaf.shape), result) if batch else result


def add_leading_axes(tree: T, axes: int) -> T:
    """The tree with some more leading axes of length one."""
    return jax.tree.map(lambda leaf: with_rank(leaf, leaf.ndim + axes), tree) if axes else tree
