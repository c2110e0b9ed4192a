"""Ordinary code inside a `shard_map`.

There, JAX's types say which values differ between devices, and a loop that starts from a constant and
goes on with such a value is refused. A kernel never communicates, so it may run as if nothing differed:
its inputs lose that part of their type, and its outputs get it back.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from frechet_jax.numerics.shapes import Tree


def _varying(value: Array) -> frozenset:
    return jax.typeof(value).manual_axis_type.varying


def _typed(aval: ShapedArray, *, axes: frozenset) -> ShapedArray:
    return aval.update(manual_axis_type=aval.manual_axis_type.update(varying=axes))


def _transposed(cotangent: Any, value: Any, *, axes: frozenset) -> list:
    if type(cotangent) is ad.Zero:
        return [None]
    return [_retype.bind(cotangent, axes=value.aval.manual_axis_type.varying)]


_retype = Primitive("frechet_retype")  # the identity
_retype.def_abstract_eval(_typed)
mlir.register_lowering(_retype, lambda _, value, *, axes: [value])
batching.defvectorized(_retype)
ad.defjvp(_retype, lambda tangent, _, *, axes: _retype.bind(tangent, axes=axes))
ad.primitive_transposes[_retype] = _transposed


def as_if_alone(function: Callable, *arguments: Tree) -> Tree:
    """`function(*arguments)`, which must not communicate between devices. Call it under `jit`."""
    axes = frozenset().union(*map(_varying, jax.tree.leaves(arguments)))
    if not axes:
        return function(*arguments)

    def enter(leaf: Array) -> Array:
        # The cast is what sums a shared value's gradient over the devices.
        missing = tuple(sorted(axes - _varying(leaf), key=str))
        return _retype.bind(jax.lax.pcast(leaf, missing, to="varying"), axes=frozenset())

    return jax.tree.map(lambda leaf: _retype.bind(leaf, axes=axes), function(*jax.tree.map(enter, arguments)))
