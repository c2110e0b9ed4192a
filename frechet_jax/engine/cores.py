"""Run a program on every core of one CPU device, with working memory that does not grow with the batch."""

import functools
import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from frechet_jax.engine.blocks import size_class
from frechet_jax.engine.program import Program
from frechet_jax.engine.quota import core_count
from frechet_jax.numerics.shapes import Shape, Tree

_BLOCKS_PER_CALL = 64
_KEPT_BYTES = 2**23
_ALIGNMENT = 64  # XLA reads arrays on this boundary in place, and copies the others
# Each thread has a core of its own, so splitting single operations across threads only adds waiting.
# The other two options each made our kernels faster where measured.
_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
}
_thread = threading.local()
_compiling = threading.RLock()
_run_block = jax.jit(Program.__call__, static_argnums=0)  # traced once, for its shapes and for the loop


def keep_batches_on_this_thread() -> None:
    """For threads whose owner already keeps every core busy."""
    _thread.alone = True


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count(), "frechet", initializer=keep_batches_on_this_thread)


def _aligned(shape: Shape, dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def _staging(slot: int, like: jax.ShapeDtypeStruct) -> np.ndarray:
    """This thread's buffer for an input. Fresh memory costs more to touch than a small batch does to run."""
    size, kept = like.size * like.dtype.itemsize, vars(_thread).setdefault("buffers", {})
    if size > _KEPT_BYTES:
        return _aligned(like.shape, like.dtype)
    if slot not in kept or kept[slot].size < size:
        kept[slot] = _aligned((size,), np.dtype(np.uint8))
    return kept[slot][:size].view(like.dtype).reshape(like.shape)


def _first_blocks(program: Program, used: jax.Array, varying: list, constant: list, shared: tuple) -> Tree:
    """The program on the first `used` blocks. That number is data, so one compilation serves any batch."""

    def block(index: jax.Array | int) -> Tree:
        return _run_block(program, [leaf[index] for leaf in varying], constant, shared)

    def store(index: jax.Array, outputs: Tree) -> Tree:
        return jax.tree.map(
            lambda out, new: lax.dynamic_update_index_in_dim(out, new, index, 0), outputs, block(index)
        )

    empty = jax.tree.map(lambda s: jnp.zeros((len(varying[0]), *s.shape), s.dtype), jax.eval_shape(block, 0))
    return lax.fori_loop(jnp.int32(0), used, store, empty)


@functools.cache
def _supported_options() -> dict[str, Any]:
    """XLA's options come and go, and none of ours changes a result."""
    options = dict(_OPTIONS)
    while options:
        try:
            jax.jit(jnp.negative).lower(np.float32(0)).compile(compiler_options=options)
        except jax.errors.JaxRuntimeError as error:
            kept = {name: value for name, value in options.items() if name not in str(error)}
            options = kept if kept != options else {}
        else:
            return options
    return options


@functools.lru_cache(maxsize=512)
def _compiled(
    function: Callable, program: Program, structure: PyTreeDef, shapes: tuple, _x64: bool
) -> tuple[Compiled, Tree]:
    arguments = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*shape) for shape in shapes])
    lowered = jax.jit(functools.partial(function, program)).lower(*arguments)
    return lowered.compile(compiler_options=_supported_options()), lowered.out_info


def _executable(function: Callable, program: Program, *arguments: Tree) -> tuple[Compiled, Tree]:
    """Compiled with our options, which `jit` would refuse inside a caller's own; and its outputs' shapes."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    with _compiling:
        return _compiled(function, program, structure, shapes, jax.config.read("jax_enable_x64"))


def run_one_row(program: Program, constant: list, shared: tuple) -> Tree:
    return _executable(Program.__call__, program, [], constant, shared)[0]([], constant, shared)


def run_on_cores(program: Program, varying: list, constant: list, shared: tuple, count: int) -> Tree:
    """NumPy outputs for NumPy rows."""
    block = size_class(count, program.block)
    program, blocks, x64 = (
        program._replace(block=block),
        -(-count // block),
        jax.config.read("jax_enable_x64"),
    )
    buffers = [
        jax.ShapeDtypeStruct((_BLOCKS_PER_CALL, block, *leaf.shape[1:]), leaf.dtype) for leaf in varying
    ]
    function, layout = _executable(_first_blocks, program, np.int32(0), buffers, constant, shared)
    outputs = jax.tree.map(lambda s: _aligned((count, *s.shape[2:]), s.dtype), layout)
    threads = 1 if getattr(_thread, "alone", False) else min(core_count(), blocks)
    calls = threads * -(-blocks // (threads * _BLOCKS_PER_CALL))
    pending = [(blocks * i // calls, blocks * (i + 1) // calls) for i in reversed(range(calls))]

    def work() -> None:
        staged = [_staging(slot, buffer) for slot, buffer in enumerate(buffers)]
        try:
            while True:
                try:
                    first, last = pending.pop()
                except IndexError:
                    return
                start, stop = first * block, min(last * block, count)
                for buffer, leaf in zip(staged, varying, strict=True):
                    rows = buffer.reshape(-1, *leaf.shape[1:])
                    rows[: stop - start] = leaf[start:stop]
                    rows[stop - start : (last - first) * block] = leaf[stop - 1]
                with jax.enable_x64(x64):
                    result = function(np.int32(last - first), staged, constant, shared)
                for out, new in zip(jax.tree.leaves(outputs), jax.tree.leaves(result), strict=True):
                    out[start:stop] = np.asarray(new).reshape(_BLOCKS_PER_CALL * block, *out.shape[1:])[
                        : stop - start
                    ]
        finally:
            pending.clear()  # after an error or Ctrl-C, the other threads stop too

    helpers = [_pool().submit(work) for _ in range(threads - 1)]
    work()
    for helper in helpers:
        helper.result()
    return outputs
