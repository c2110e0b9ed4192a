"""The loop over blocks, as a JAX primitive.

Differentiating a `scan` is not safe: JAX 0.10 fails to transpose one with an unused output, and it drops
the custom derivative rules inside one, which makes second derivatives wrong in silence. So this loop is
never differentiated. Each transformation is applied to the function of one row, and the result is looped
over in its turn. That also keeps a gradient's working memory to one block's.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Primitive
from jax.interpreters import ad, mlir

from frechet_jax.core.arrays import Tree, settings
from frechet_jax.core.derivatives import define_vmap
from frechet_jax.engine.blocks import blocks_at_once

T = TypeVar("T")
Rows = TypeVar("Rows")

# `row` is the traced function of one row, and `mapped` says which arguments lead with an axis of rows.
_loop = Primitive("frechet_blocks")
_loop.multiple_results = True


def map_blocks(function: Callable[[Rows], T], rows: Rows, block: int) -> T:
    """`vmap` over the first axis, `block` rows at a time."""
    leaves, structure = jax.tree.flatten(rows)
    count = leaves[0].shape[0]
    if block == 1 and isinstance(count, int) and count == 1:  # `vmap` would trace each loop again
        return jax.tree.map(lambda leaf: leaf[None], function(jax.tree.map(lambda leaf: leaf[0], rows)))
    if jax.export.is_symbolic_dim(count) or count <= block or settings.jax_disable_jit:
        return jax.vmap(function)(rows)
    return _bind(
        lambda *row: function(jax.tree.unflatten(structure, row)), leaves, [True] * len(leaves), block
    )


def _bind(function: Callable, arguments: Sequence, mapped: Sequence[bool], block: int) -> Tree:
    types = [jax.typeof(argument) for argument in arguments]
    examples = [
        jax.ShapeDtypeStruct(t.shape[has_rows:], t.dtype, weak_type=t.weak_type)
        for t, has_rows in zip(types, mapped, strict=True)
    ]
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
    # What the function closes over may be traced, and so must be an argument too.
    closure = traced.consts
    row = jax.make_jaxpr(functools.partial(_evaluate, traced))(closure, *examples) if closure else traced
    outputs = _loop.bind(
        *closure, *arguments, row=row, mapped=(*[False] * len(closure), *mapped), block=block
    )
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def _evaluate(traced: ClosedJaxpr, closure: Sequence, *arguments: Array) -> list:
    return jax.core.eval_jaxpr(traced.jaxpr, closure, *arguments)


def _call(row: ClosedJaxpr, *arguments: Array) -> list:
    return _evaluate(row, row.consts, *arguments)


def _chosen(items: Sequence, flags: Sequence[bool]) -> list:
    return [item for item, flag in zip(items, flags, strict=True) if flag]


def _merged(flags: Sequence[bool], flagged: Sequence, others: Sequence) -> list:
    """The next of `flagged` for each true flag, and the other item in that place for each false one."""
    source = iter(flagged)
    return [next(source) if flag else other for flag, other in zip(flags, others, strict=True)]


def _run(*arguments: Array, row: ClosedJaxpr, mapped: tuple[bool, ...], block: int) -> list:
    rows = _chosen(arguments, mapped)
    count = len(rows[0])
    steps = -(-count // (block * blocks_at_once()))
    block = -(-count // steps)

    def step(index: Array, outputs: list) -> list:
        start = jnp.minimum(index * block, count - block)  # the last block overlaps, so nothing is padded
        own = [lax.dynamic_slice_in_dim(leaf, start, block, allow_negative_indices=False) for leaf in rows]
        found = jax.vmap(lambda own: _call(row, *_merged(mapped, own, arguments)))(own)
        return [
            lax.dynamic_update_slice_in_dim(out, new, start, 0, allow_negative_indices=False)
            for out, new in zip(outputs, found, strict=True)
        ]

    empty = [jnp.zeros((count, *out.shape), out.dtype) for out in row.out_avals]
    return lax.fori_loop(0, steps, step, empty)


def _types(*arguments: ShapedArray, row: ClosedJaxpr, mapped: tuple[bool, ...], block: int) -> tuple:
    like = _chosen(arguments, mapped)[0]
    whole = like.sharding.update(spec=jax.sharding.PartitionSpec())
    return [
        like.update(
            shape=(like.shape[0], *out.shape), dtype=out.dtype, weak_type=out.weak_type, sharding=whole
        )
        for out in row.out_avals
    ], row.effects


def _jvp(
    primals: Sequence, tangents: Sequence, *, row: ClosedJaxpr, mapped: tuple[bool, ...], block: int
) -> tuple:
    outputs = _loop.bind(*primals, row=row, mapped=mapped, block=block)
    moving = [type(tangent) is not ad.Zero for tangent in tangents]
    smooth = [bool(jnp.issubdtype(out.dtype, jnp.inexact)) for out in row.out_avals]

    def push(*arguments: Array) -> list:
        at, moves = arguments[: len(mapped)], list(arguments[len(mapped) :])

        def function(*values: Array) -> list:
            return _chosen(_call(row, *_merged(moving, values, at)), smooth)

        return jax.jvp(function, _chosen(at, moving), moves)[1]

    moved = _bind(push, [*primals, *_chosen(tangents, moving)], [*mapped, *_chosen(mapped, moving)], block)
    return outputs, _merged(smooth, moved, [ad.Zero(jax.typeof(out).to_tangent_aval()) for out in outputs])


def _transpose(
    cotangents: Sequence, *arguments: Any, row: ClosedJaxpr, mapped: tuple[bool, ...], block: int
) -> list:
    linear = [ad.is_undefined_primal(argument) for argument in arguments]
    known, used = [not flag for flag in linear], [type(cotangent) is not ad.Zero for cotangent in cotangents]
    if not any(used):
        return [None] * len(arguments)

    def pull(*given: Array) -> tuple:
        at = _merged(known, given, [None] * len(known))

        def function(*values: Array) -> list:
            return _chosen(_call(row, *_merged(linear, values, at)), used)

        zeros = [jnp.zeros(aval.shape, aval.dtype) for aval in _chosen(row.in_avals, linear)]
        return jax.vjp(function, *zeros)[1](list(given[sum(known) :]))

    given = [*_chosen(arguments, known), *_chosen(cotangents, used)]
    pulled = _bind(pull, given, [*_chosen(mapped, known), *[True] * sum(used)], block)
    totals = [part if own else part.sum(0) for part, own in zip(pulled, _chosen(mapped, linear), strict=True)]
    return _merged(linear, totals, [None] * len(linear))


def _batch(
    arguments: Sequence, axes: Sequence, *, row: ClosedJaxpr, mapped: tuple[bool, ...], block: int
) -> tuple:
    moved = [
        argument if axis is None else jnp.moveaxis(argument, axis, int(has_rows))
        for argument, axis, has_rows in zip(arguments, axes, mapped, strict=True)
    ]
    function = jax.vmap(functools.partial(_call, row), tuple(None if axis is None else 0 for axis in axes))
    outputs = _bind(function, moved, mapped, block)
    return outputs, [1] * len(outputs)


_loop.def_impl(_run)
_loop.def_effectful_abstract_eval(_types)
mlir.register_lowering(_loop, mlir.lower_fun(_run))
ad.primitive_jvps[_loop] = _jvp
ad.primitive_transposes[_loop] = _transpose
define_vmap(_loop, _batch)
# Newer JAX asks a primitive with a jaxpr whether that needs lowering first. `lower_fun` does that anyway.
_loop.is_high = lambda *_, **__: False  # type: ignore[method-assign]
