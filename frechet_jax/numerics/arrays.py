"""Array handling that leaves NumPy input on the host."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

T = TypeVar("T")
_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
settings: Any = jax.config  # its options are attributes that no type checker sees


def is_traced(tree: Any) -> bool:
    return any(issubclass(kind, Tracer) for kind in set(map(type, jax.tree_util.tree_leaves(tree))))


def cast(array: Any, dtype: Any) -> Any:
    if array.dtype == dtype and not getattr(array, "weak_type", False):
        return array
    # What overflows becomes inf, which a fit then reports.
    with np.errstate(over="ignore"):
        return array.astype(dtype)


def working_dtype(dtype: Any) -> np.dtype:
    """The float type that data of this type are computed in: float32 or, where enabled, float64."""
    narrow = dtype.itemsize <= 4 and jnp.issubdtype(dtype, jnp.floating)
    return _SINGLE if narrow or not settings.jax_enable_x64 else _DOUBLE


def with_rank(array: Any, rank: int) -> Any:
    """The array with leading axes of length one, up to `rank` axes."""
    return array if array.ndim == rank else array.reshape((1,) * (rank - array.ndim) + array.shape)


def broadcast_shapes(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    """As NumPy's, but a size may be one of `jax.export`'s symbols."""
    distinct = set(shapes)
    return distinct.pop() if len(distinct) == 1 else jnp.broadcast_shapes(*distinct)


def broadcast(array: Any, shape: tuple[int, ...]) -> Any:
    """A NumPy array becomes a view, which `compact` undoes."""
    if array.shape == shape:
        return array
    on_host = isinstance(array, np.ndarray) and not any(map(jax.export.is_symbolic_dim, shape))
    return (np if on_host else jnp).broadcast_to(array, shape)


def compact(array: Any, rank: int) -> Any:
    """A NumPy view with length one on those of its first `rank` axes along which it only repeats."""
    if not isinstance(array, np.ndarray) or 0 not in array.strides[:rank] or not array.size:
        return array
    return array[tuple(slice(None if stride else 1) for stride in array.strides[:rank])]


def with_batch(array: Any, batch: tuple[int, ...]) -> Any:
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


def select(condition: Array, chosen: T, other: T) -> T:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)
