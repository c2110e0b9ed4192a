"""Run a program on an accelerator, or on several devices, a piece of the batch at a time.

Rows that lie on the device are cut and joined there, by two small programs. Rows on the host are cut and
joined by NumPy, so that a new number of them compiles nothing.
"""

import math
import os

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from frechet_jax.core.arrays import EitherArray, Shape, Tree, is_traced, settings
from frechet_jax.core.buffers import copies_of, hold, is_borrowed
from frechet_jax.engine.axes import compact, flattened, unflattened
from frechet_jax.engine.blocks import on_cpu
from frechet_jax.engine.compiler import call_on_devices
from frechet_jax.engine.padding import padded_rows
from frechet_jax.engine.program import Program, watcher

_SPLIT, _WHOLE = PartitionSpec("rows"), PartitionSpec()
_CPU_BLOCKS_PER_CALL = 16
_KEPT_SHARE = 0.25  # of a device's free memory, for one array of a fit's data


def share_the_card() -> None:
    """For a process that is ours, before JAX starts. Otherwise each takes three quarters of the memory."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def devices_in_use() -> list[jax.Device]:
    chosen = settings.jax_default_device
    if isinstance(chosen, jax.Device):
        return [chosen]
    return jax.local_devices(backend=chosen)[: 1 if chosen else None]


def _has_room_for(array: EitherArray) -> bool:
    [device, *others] = devices_in_use()
    memory = device.memory_stats() or {}
    free = memory.get("bytes_limit", math.inf) - memory.get("bytes_in_use", 0)
    return not others and array.nbytes <= _KEPT_SHARE * free


def kept_for_reuse(leaf: EitherArray) -> EitherArray:
    """Data that several programs will read, in a form that an accelerator is sent only once.

    A small array becomes a copy of ours, whose uploads are remembered. A large one moves to the device.
    """
    if on_cpu() or not isinstance(leaf, np.ndarray):
        return leaf
    held = hold(compact(leaf, leaf.ndim - 1))
    if is_borrowed(held) and _has_room_for(held) and jax.sharding.get_abstract_mesh().empty:
        with jax.ensure_compile_time_eval():
            return jax.device_put(held, may_alias=False).block_until_ready()
    return np.broadcast_to(held, leaf.shape)


def _host_rows(leaf: np.ndarray, start: int, size: int) -> np.ndarray:
    """Past the leaf's end, its last row stands in."""
    rows = leaf[start : start + size]
    return (
        rows
        if len(rows) == size
        else np.pad(rows, [(0, size - len(rows))] + [(0, 0)] * (leaf.ndim - 1), "edge")
    )


def uploaded(leaf: np.ndarray, rows: tuple[int, ...] = (), place: NamedSharding | None = None) -> Array:
    """All of it, or the `rows` that a start and a size give."""
    copies = copies_of(leaf)
    key = (leaf.ctypes.data, leaf.shape, leaf.strides, rows, place or settings.jax_default_device)
    if key not in copies:
        with jax.ensure_compile_time_eval():
            copies[key] = jax.device_put(_host_rows(leaf, *rows) if rows else leaf, place)
    return copies[key]


def _cut(static: tuple[Shape, int], leaves: list, start: Array) -> list:
    batch, size = static
    index = start + lax.iota(start.dtype, size)
    return [jnp.take(flattened(leaf, batch), index, axis=0, mode="clip") for leaf in leaves]


def piece(leaves: list, batch: Shape, start: int, size: int, place: NamedSharding | None = None) -> list:
    """So many rows from `start` on, on the device. NumPy leaves must have one axis of rows already."""
    held = [leaf for leaf in leaves if not isinstance(leaf, np.ndarray)]
    if batch != (size,) and held:
        held = call_on_devices(_cut, (batch, size), held, np.uint32(start))
    cut = iter(held)
    return [
        uploaded(leaf, (start, size), place) if isinstance(leaf, np.ndarray) else next(cut) for leaf in leaves
    ]


def _joined(batch: Shape, parts: list) -> Tree:
    xp = np if isinstance(jax.tree.leaves(parts)[0], np.ndarray) else jnp
    return unflattened(
        jax.tree.map(lambda *pieces: xp.concatenate(pieces)[: math.prod(batch)], *parts), batch
    )


def run_piece(static: tuple[Program, Mesh | None], varying: list, constant: list, shared: tuple) -> Tree:
    program, mesh = static
    if mesh is None:
        return program(varying, constant, shared)
    specs = (_SPLIT, _WHOLE, _WHOLE)
    return jax.shard_map(program.__call__, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)(
        varying, constant, shared
    )


def run_on_devices(
    program: Program, batch: Shape, varying: list, constant: list, shared: tuple, home: jax.Device | None
) -> Tree:
    """The varying leaves lead with axes that broadcast to the batch."""
    devices = [home] if home else devices_in_use()
    count, mesh = math.prod(batch), Mesh(np.array(devices), ("rows",)) if len(devices) > 1 else None
    share = -(-count // len(devices))
    several = min(_CPU_BLOCKS_PER_CALL, program.blocks_per_call) * program.block
    size = len(devices) * (several if on_cpu() and share >= several else padded_rows(share, program.block))
    if mesh:
        constant, shared = jax.device_put((constant, shared), NamedSharding(mesh, _WHOLE))
    from_host = mesh or isinstance(max(varying, key=lambda leaf: leaf.size), np.ndarray)
    varying = [
        flattened(np.asarray(leaf), batch) if from_host or isinstance(leaf, np.ndarray) else leaf
        for leaf in varying
    ]
    parts: list = []
    for start in range(0, count, size):
        rows = piece(varying, batch, start, size, NamedSharding(mesh, _SPLIT) if mesh else None)
        result = call_on_devices(run_piece, (program, mesh), rows, constant, shared)
        if parts and not is_traced(result):  # so that at most two pieces of input are held at once
            parts[-1] = jax.device_get(parts[-1]) if from_host else jax.block_until_ready(parts[-1])
        parts.append(result)
        watcher()(min(size, count - start), count)
    if batch == (size,) and not mesh:
        return parts[0]
    if from_host and not is_traced(parts):
        return _joined(batch, jax.device_get(parts))
    return call_on_devices(_joined, batch, parts)
