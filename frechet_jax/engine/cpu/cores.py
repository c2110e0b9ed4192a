"""Run a program on every core of one CPU device, with working memory that does not grow with the batch."""

import functools
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.engine.blocks import size_class
from frechet_jax.engine.cpu.compiler import executable
from frechet_jax.engine.cpu.feed import Feed, aligned, feed, feed_type
from frechet_jax.engine.program import Program
from frechet_jax.engine.progress import watcher
from frechet_jax.engine.quota import core_count
from frechet_jax.numerics.arrays import settings
from frechet_jax.numerics.shapes import Shape, Tree

Result = TypeVar("Result")
_VALUES_PER_CALL = 2**26
_thread = threading.local()
_run_block = jax.jit(Program.__call__, static_argnums=0)  # traced once, for its shapes and for the loop


def keep_batches_on_this_thread() -> None:
    """For threads whose owner already keeps every core busy."""
    _thread.alone = True


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count(), "frechet", initializer=keep_batches_on_this_thread)


def started(pool: ThreadPoolExecutor, job: Callable[[], Result]) -> Callable[[], Result]:
    """A function that waits for the job. Once the main thread has ended no pool takes work, so it runs it."""
    try:
        return pool.submit(job).result
    except RuntimeError:
        return job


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


def run_one_row(program: Program, constant: list, shared: tuple) -> Tree:
    return executable(Program.__call__, program, [], constant, shared).run([], constant, shared)


def run_on_cores(program: Program, varying: list, constant: list, shared: tuple, count: int) -> Tree:
    """NumPy outputs for NumPy rows."""
    block, x64, report = size_class(count, program.block), settings.jax_enable_x64, watcher()
    blocks, widest = -(-count // block), max(leaf.size // count for leaf in varying)
    per_call = max(1, min(program.blocks_per_call, _VALUES_PER_CALL // (block * widest)))
    types = [feed_type(leaf, per_call * block) for leaf in varying]
    static = (program._replace(block=block), per_call, tuple([leaf.shape[1:] for leaf in varying]))
    function, layout = executable(_first_blocks, static, np.int32(0), types, constant, shared)
    shapes, structure = jax.tree_util.tree_flatten(layout)
    outputs = [aligned((count, *s.shape[2:]), s.dtype) for s in shapes]
    threads = 1 if getattr(_thread, "alone", False) else min(core_count(), blocks)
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
            with jax.enable_x64(x64):
                while True:
                    try:
                        first, last = pending.pop()
                    except IndexError:
                        return
                    if last > first:
                        run(first, last)
        finally:
            pending.clear()  # after an error or Ctrl-C, the other threads stop too

    helpers = [started(_pool(), work) for _ in range(threads - 1)]
    work()
    for helper in helpers:
        helper()
    return jax.tree_util.tree_unflatten(structure, outputs)
