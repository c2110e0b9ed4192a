"""Float types, and tracing."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from frechet_jax.numerics.shapes import A

T = TypeVar("T")
_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
settings: Any = jax.config  # its options are attributes that no type checker sees


def is_traced(tree: object) -> bool:
    return any(issubclass(kind, Tracer) for kind in set(map(type, jax.tree_util.tree_leaves(tree))))


def cast(array: A, dtype: np.dtype) -> A:
    if array.dtype == dtype and not getattr(array, "weak_type", False):
        return array
    # What overflows becomes inf, which a fit then reports.
    with np.errstate(over="ignore"):
        return array.astype(dtype)


def working_dtype(dtype: np.dtype) -> np.dtype:
    """The float type that data of this type are computed in: float32 or, where enabled, float64."""
    narrow = dtype.itemsize <= 4 and jnp.issubdtype(dtype, jnp.floating)
    return _SINGLE if narrow or not settings.jax_enable_x64 else _DOUBLE


def select(condition: Array, chosen: T, other: T) -> T:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def once(value: Array) -> Array:
    """The same finite number, worked out before the loops that broadcast it.

    XLA copies cheap steps into each such loop, which may then not vectorise. It never copies a division.
    """
    return value / (1 + 0 * value)


def keeping_input(source: Array, result: Array) -> Array:
    """The same result, but it keeps its source alive: a pass that overwrites its input is not vectorised."""
    return jnp.where(jnp.isnan(source[(0,) * source.ndim]), jnp.nan, result)


def in_float32(tree: T) -> T:
    return jax.tree.map(lambda leaf: leaf.astype(np.float32) if leaf.dtype == np.float64 else leaf, tree)
