"""Array types, float precision and tracing. A sample has n values, and a fit k free parameters."""

import functools
from collections.abc import Callable
from typing import Annotated, Any, ParamSpec, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

Scalar: TypeAlias = Annotated[Array, "float ()"]
Flag: TypeAlias = Annotated[Array, "bool ()"]
Code: TypeAlias = Annotated[Array, "int32 ()"]  # a status, an index or a count of steps
Values: TypeAlias = Annotated[Array, "float (n,)"]
Vector: TypeAlias = Annotated[Array, "float (k,)"]
Matrix: TypeAlias = Annotated[Array, "float (k, k)"]
Pair: TypeAlias = Annotated[Array, "float (2,)"]
Stream: TypeAlias = Annotated[Array, "uint32 (2,)"]
Batched: TypeAlias = Annotated[Array, "float (*batch,)"]
Ends: TypeAlias = tuple[Batched, Batched]  # lower and upper limits
Shape: TypeAlias = tuple[int, ...]
EitherArray: TypeAlias = Array | np.ndarray  # NumPy input stays on the host until a kernel reads it
A = TypeVar("A", Array, np.ndarray, EitherArray)  # the same kind out as in
Tree: TypeAlias = Any  # arrays in any nesting that JAX knows, which Python's types cannot express
T = TypeVar("T")
_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
settings: Any = jax.config  # its options are attributes that no type checker sees
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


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


def in_float32(tree: T) -> T:
    return jax.tree.map(lambda leaf: leaf.astype(np.float32) if leaf.dtype == np.float64 else leaf, tree)


class KeepsPrecision:
    """A pytree whose first leaf shows its precision. Plain arrays follow JAX's setting instead."""


def _is_double(argument: object) -> bool:
    return isinstance(argument, KeepsPrecision) and jax.tree.leaves(argument)[0].dtype == np.float64


def in_own_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Enable float64 for a call that is given such a pytree in float64."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        if settings.jax_enable_x64 or not any(map(_is_double, (*arguments, *named.values()))):
            return function(*arguments, **named)
        with jax.enable_x64(True):
            return function(*arguments, **named)

    return call


def epsilon(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps)


def is_single(like: Array) -> bool:
    return like.dtype == np.float32
