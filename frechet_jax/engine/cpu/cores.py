"""Run a program on every core of one CPU device, with working memory that does not grow with the batch."""

import functools
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.arrays import EitherArray, Shape, Tree
from frechet_jax.engine.blocks import core_count
from frechet_jax.engine.compiler import executable
from frechet_jax.engine.padding import padded_rows
from frechet_jax.engine.program import Program, watcher
from frechet_jax.engine.threads import (
    as_here,
    cores_for_batches,
    keep_batches_on_this_thread,
    submit_or_defer,
)

KEPT_BYTES = 2**23
_ALIGNMENT = 64  # XLA reads arrays on this boundary in place, and copies the others
_thread = threading.local()
_VALUES_PER_CALL = 2**26
_run_block = jax.jit(Program.__call__, static_argnums=0)  # traced once, for its shapes and for the loop


class Feed(NamedTuple):
    """Consecutive rows, which start at an offset into a flat, aligned array of a fixed length."""

    flat: EitherArray
    offset: Array | np.int32

    def block(self, index: Array, shape: Shape) -> Array:
        size = math.prod(shape)
        return lax.dynamic_slice_in_dim(self.flat, self.offset + index * size, size).reshape(shape)


def aligned(shape: Shape, dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def _staging(slot: int, length: int, dtype: np.dtype) -> np.ndarray:
    """This thread's buffer for an input. Fresh memory costs more to touch than a small batch does to run."""
    size, kept = length * dtype.itemsize, vars(_thread).setdefault("buffers", {})
    if size > KEPT_BYTES:
        return aligned((length,), dtype)
    if slot not in kept or kept[slot].size < size:
        kept[slot] = aligned((size,), np.dtype(np.uint8))
    return kept[slot][:size].view(dtype)


def feed_type(leaf: np.ndarray, capacity: int) -> Feed:
    """For up to so many of the leaf's rows."""
    length = capacity * math.prod(leaf.shape[1:]) + _ALIGNMENT
    return Feed(jax.ShapeDtypeStruct((length,), leaf.dtype), np.int32(0))  # type: ignore[arg-type]


def feed(leaf: np.ndarray, start: int, stop: int, length: int, slot: int) -> Feed:
    """Rows start to stop. Past the leaf's end, its last row stands in."""
    width = math.prod(leaf.shape[1:])
    if leaf.size >= length and leaf.flags.c_contiguous and leaf.flags.aligned:
        first = min(start * width, leaf.size - length)
        first -= (leaf.ctypes.data + first * leaf.itemsize) % _ALIGNMENT // leaf.itemsize
        if first >= 0 and stop * width <= first + length:
            return Feed(leaf.reshape(-1)[first : first + length], np.int32(start * width - first))
    flat, given = _staging(slot, length, leaf.dtype), leaf[start:stop]
    rows = flat[: (stop - start) * width].reshape(stop - start, *leaf.shape[1:])
    rows[: len(given)], rows[len(given) :] = given, given[-1]
    return Feed(flat, np.int32(0))


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count(), "frechet", initializer=keep_batches_on_this_thread)


def _first_blocks(
    static: tuple[Program, int, tuple[Shape, ...]],
    used: Array,
    feeds: list[Feed],
    constant: list,
    shared: tuple,
) -> Tree:
    """The program on the first `used` blocks. That number is data, so one compilation serves any batch."""
    program, blocks, row_shapes = static

    def block(index: Array) -> Tree:
        rows = [
            one.block(index, (program.block, *shape)) for one, shape in zip(feeds, row_shapes, strict=True)
        ]
        return _run_block(program, rows, constant, shared)

    def store(index: Array, outputs: Tree) -> Tree:
        return jax.tree.map(
            lambda out, new: lax.dynamic_update_index_in_dim(out, new, index, 0), outputs, block(index)
        )

    empty = jax.tree.map(lambda s: jnp.zeros((blocks, *s.shape), s.dtype), jax.eval_shape(block, used))
    return lax.fori_loop(jnp.int32(0), used, store, empty)


def run_on_cores(program: Program, varying: list, constant: list, shared: tuple, count: int) -> Tree:
    """NumPy outputs for NumPy rows."""
    block, report = padded_rows(count, program.block), watcher()
    blocks, widest = -(-count // block), max(leaf.size // count for leaf in varying)
    per_call = max(1, min(program.blocks_per_call, _VALUES_PER_CALL // (block * widest)))
    types = [feed_type(leaf, per_call * block) for leaf in varying]
    static = (program._replace(block=block), per_call, tuple([leaf.shape[1:] for leaf in varying]))
    function, layout = executable(_first_blocks, static, np.int32(0), types, constant, shared)
    shapes, structure = jax.tree_util.tree_flatten(layout)
    outputs = [aligned((count, *s.shape[2:]), s.dtype) for s in shapes]
    threads = min(cores_for_batches(), blocks)
    calls = threads * -(-blocks // (threads * per_call))
    pending = [(blocks * i // calls, blocks * (i + 1) // calls) for i in reversed(range(calls))]

    def run(first: int, last: int) -> None:
        start, stop = first * block, min(last * block, count)
        feeds = [feed(leaf, start, last * block, types[i].flat.size, i) for i, leaf in enumerate(varying)]
        result = function(np.int32(last - first), feeds, constant, shared)
        for out, new in zip(outputs, jax.tree_util.tree_leaves(result), strict=True):
            out[start:stop] = np.asarray(new).reshape(per_call * block, *out.shape[1:])[: stop - start]
        report(stop - start, count)

    def work() -> None:
        try:
            while True:
                try:
                    first, last = pending.pop()
                except IndexError:
                    return
                if last > first:
                    run(first, last)
        finally:
            pending.clear()  # after an error or Ctrl-C, the other threads stop too

    helpers = [submit_or_defer(_pool(), as_here(work)) for _ in range(threads - 1)]
    work()
    for helper in helpers:
        helper()
    return jax.tree_util.tree_unflatten(structure, outputs)
