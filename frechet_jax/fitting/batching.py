"""Run a function of one sample over a batch: in blocks, on every core or device."""

import functools
import math
import os
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from frechet_jax.numerics.arrays import is_traced, map_blocks

# A block waits for its slowest row and should stay in cache; an accelerator wants to be filled.
_CPU_BLOCK_VALUES = 2**15
_ACCELERATOR_BLOCK_VALUES = 2**23
_BLOCKS_PER_CALL = 8
_in_worker = threading.local()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def mark_worker_thread() -> None:
    """Batches run by this thread stay on it: its caller already keeps every core busy."""
    _in_worker.active = True


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count(), "frechet", initializer=mark_worker_thread)


def _on_host() -> bool:
    return jax.default_backend() == "cpu"


def block_rows(width: int) -> int:
    """Rows in a block, a power of two, for rows that each hold `width` values."""
    values = _CPU_BLOCK_VALUES if _on_host() else _ACCELERATOR_BLOCK_VALUES
    return 1 << max(0, (values // max(width, 16)).bit_length() - 1)


class _Plan(NamedTuple):
    kernel: Callable
    config: Hashable
    structure: Any
    varies: tuple[bool, ...]
    block: int
    mesh: Mesh | None


@functools.partial(jax.jit, static_argnums=0)
def _run(plan: _Plan, varying: list, constant: list, shared: tuple) -> Any:
    def rows(varying: list, constant: list, shared: tuple) -> Any:
        def one(row: list) -> Any:
            sources = {True: iter(row), False: iter(constant)}
            tree = jax.tree.unflatten(plan.structure, [next(sources[varies]) for varies in plan.varies])
            return plan.kernel(plan.config, tree, *shared)

        return map_blocks(one, varying, plan.block) if varying else one([])

    if plan.mesh is None:
        return rows(varying, constant, shared)
    split, whole = PartitionSpec("rows"), PartitionSpec()
    sharded = jax.shard_map(rows, mesh=plan.mesh, in_specs=(split, whole, whole), out_specs=split, check_vma=False)
    return sharded(varying, constant, shared)


def _reshaped(leaf: Any, shape: tuple[int, ...]) -> Any:
    return leaf if leaf.shape == shape else leaf.reshape(shape)


def map_rows(
    kernel: Callable, config: Hashable, rows: Any, batch: tuple[int, ...], width: int, *shared: Any
) -> Any:
    """`kernel(config, row, *shared)` for every row, with outputs that lead with the batch shape.

    The leaves of `rows` lead with axes that broadcast to `batch`. `width` is about how many values
    the kernel holds for one row. It compiles once for each kernel, config and size class.
    """
    leaves, structure = jax.tree.flatten(rows)
    rank, count, traced = len(batch), math.prod(batch), is_traced((leaves, shared))
    if rank and not traced and _on_host():
        leaves = [np.asarray(leaf) for leaf in leaves]
    varies = tuple(math.prod(leaf.shape[:rank]) != 1 for leaf in leaves)
    constant = [_reshaped(leaf, leaf.shape[rank:]) for leaf, v in zip(leaves, varies, strict=True) if not v]
    varying = [_flatten(leaf, batch) for leaf, v in zip(leaves, varies, strict=True) if v]
    plan = _Plan(kernel, config, structure, varies, block_rows(width), None)
    if not varying:
        result = _run(plan, [], constant, shared)
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, batch + leaf.shape), result) if rank else result
    if traced or count == 0:
        result = _run(plan, varying, constant, shared)
    else:
        result = _run_in_chunks(plan, varying, constant, shared, count)
    return jax.tree.map(lambda leaf: _as_jax(_reshaped(leaf, batch + leaf.shape[1:])), result)


def _as_jax(leaf: Any) -> jax.Array:
    return jax.device_put(leaf) if isinstance(leaf, np.ndarray) else leaf


def _flatten(leaf: Any, batch: tuple[int, ...]) -> Any:
    tail = leaf.shape[len(batch) :]
    if leaf.shape != batch + tail:
        leaf = (np if isinstance(leaf, np.ndarray) else jnp).broadcast_to(leaf, batch + tail)
    return _reshaped(leaf, (math.prod(batch), *tail))


def _chunk_rows(count: int, block: int) -> int:
    """One of a few sizes, so that other batch sizes reuse what has been compiled."""
    if count >= 4 * _BLOCKS_PER_CALL * block and _on_host():
        return _BLOCKS_PER_CALL * block
    size = block
    while size >= 8 * count:
        size //= 8
    return size


def _run_in_chunks(plan: _Plan, varying: list, constant: list, shared: tuple, count: int) -> Any:
    devices = jax.local_devices()
    if len(devices) > 1 and count >= 2 * len(devices):
        plan = plan._replace(mesh=Mesh(np.array(devices), ("rows",)))
        constant, shared = jax.device_put((constant, shared), NamedSharding(plan.mesh, PartitionSpec()))
        size = len(devices) * _chunk_rows(-(-count // len(devices)), plan.block)
    else:
        size = _chunk_rows(count, plan.block)
    x64 = jax.config.read("jax_enable_x64")

    def chunk(start: int) -> Any:
        # A short last chunk repeats its final row.
        index = slice(start, start + size) if start + size <= count else np.minimum(np.arange(start, start + size), count - 1)
        with jax.enable_x64(x64):
            part = [leaf[index] for leaf in varying]
            if plan.mesh is not None:
                part = jax.device_put(part, NamedSharding(plan.mesh, PartitionSpec("rows")))
            result = _run(plan, part, constant, shared)
        return jax.tree.map(np.asarray, result) if _on_host() and not is_traced(result) else result

    parts = [chunk(0)]
    if is_traced(parts):  # concrete data inside the caller's jit
        return _run(plan._replace(mesh=None), varying, constant, shared)
    threaded = _on_host() and plan.mesh is None and not getattr(_in_worker, "active", False)
    parts += (_pool().map if threaded else map)(chunk, range(size, count, size))
    join = np.concatenate if _on_host() else jnp.concatenate
    return jax.tree.map(lambda *pieces: join(pieces)[:count], *parts)
