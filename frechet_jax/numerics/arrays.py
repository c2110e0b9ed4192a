"""Pytree records, and array handling that leaves NumPy input on the host."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

T = TypeVar("T")


def static(**options: Any) -> Any:
    """Mark a field of a `record` as part of its structure, so that JAX compiles for its value."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def record(cls: type[T]) -> type[T]:
    """Make a class an immutable pytree. JAX rebuilds it without running a hand-written `__init__`."""
    made: Any = dataclasses.dataclass(frozen=True, eq=False, init="__init__" not in vars(cls))(cls)
    fixed = [field.name for field in dataclasses.fields(made) if field.metadata.get("static")]
    leaves = [field.name for field in dataclasses.fields(made) if field.name not in fixed]
    keys = [jax.tree_util.GetAttrKey(name) for name in leaves]

    def flatten(self: Any) -> tuple[list[Any], tuple[Any, ...]]:
        state = vars(self)
        return [state[name] for name in leaves], tuple(state[name] for name in fixed)

    def flatten_with_keys(self: Any) -> tuple[list[Any], tuple[Any, ...]]:
        children, structure = flatten(self)
        return list(zip(keys, children, strict=True)), structure

    def unflatten(structure: tuple[Any, ...], children: Any) -> Any:
        return build(made, **dict(zip(leaves + fixed, (*children, *structure), strict=True)))

    jax.tree_util.register_pytree_with_keys(made, flatten_with_keys, unflatten, flatten)
    return made


def build(cls: type[T], **fields: Any) -> T:
    """A record with these fields, unchecked."""
    instance = object.__new__(cls)
    vars(instance).update(fields)
    return instance


def replace(instance: T, **changes: Any) -> T:
    """A copy of a record with some fields changed, unchecked."""
    return build(type(instance), **(vars(instance) | changes))


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def as_array(value: Any, name: str) -> Any:
    """A JAX array as it is, and anything else as a real NumPy array, without a copy."""
    if isinstance(value, jax.Array):
        array: Any = value
    elif isinstance(value, list | tuple) and is_traced(value):
        array = jnp.asarray(value)
    elif np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: pass its .data, with where=~mask")
    else:
        try:
            array = np.asarray(value)
            if array.dtype == object:
                array = array.astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name} must be a rectangular array of numbers (pad ragged samples and pass where=): {error}"
            ) from None
    if array.dtype.kind not in "biuf" and not jnp.issubdtype(array.dtype, jnp.floating):
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def cast(array: Any, dtype: Any) -> Any:
    if array.dtype == dtype and not getattr(array, "weak_type", False):
        return array
    # What overflows becomes inf, which a fit then reports.
    with np.errstate(over="ignore"):
        return array.astype(dtype)


def working_dtype(dtype: Any) -> np.dtype:
    """The float type that data of this type are computed in: float32 or, where enabled, float64."""
    if jnp.issubdtype(dtype, jnp.floating) and dtype.itemsize <= 4:
        return np.dtype(np.float32)
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def with_rank(array: Any, rank: int) -> Any:
    """The array with leading axes of length one, up to `rank` axes."""
    return array if array.ndim == rank else array.reshape((1,) * (rank - array.ndim) + array.shape)


def promote(tree: T) -> T:
    """All leaves in one float type and, scalars apart, of one rank."""
    leaves, structure = jax.tree.flatten(tree)
    with jax.numpy_dtype_promotion("standard"):
        dtype = working_dtype(jnp.result_type(*leaves, float))
    arrays = [jnp.asarray(leaf, dtype) for leaf in leaves]
    rank = max(array.ndim for array in arrays)
    return jax.tree.unflatten(structure, [with_rank(a, rank) if a.ndim else a for a in arrays])


def map_scalars(function: Callable[..., Array], *trees: Any) -> Array:
    """Broadcast all leaves together and apply a function of scalars, a bounded number at a time."""
    leaves, structure = jax.tree.flatten(promote(trees))
    shape = jnp.broadcast_shapes(*(leaf.shape for leaf in leaves))

    def one(scalars: list[Array]) -> Array:
        return function(*jax.tree.unflatten(structure, scalars))

    if not shape:
        return one(leaves)
    return map_blocks(one, [jnp.broadcast_to(leaf, shape).ravel() for leaf in leaves], 128).reshape(shape)


def map_blocks(function: Callable[[Any], T], rows: Any, block: int) -> T:
    """`vmap` over the first axis, `block` rows at a time. The last block is padded, to compile once."""
    count = len(jax.tree.leaves(rows)[0])
    if count <= block:
        return jax.vmap(function)(rows)

    def split(leaf: Array) -> Array:
        if count % block:
            leaf = jnp.concatenate([leaf, leaf[: -count % block]])
        return leaf.reshape(-1, block, *leaf.shape[1:])

    blocks = jax.lax.map(jax.vmap(function), jax.tree.map(split, rows))
    return jax.tree.map(lambda leaf: leaf.reshape(len(leaf) * block, *leaf.shape[2:])[:count], blocks)


def select(condition: Array, chosen: T, other: T) -> T:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)
