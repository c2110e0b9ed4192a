"""Run a program on an accelerator, or sharded over all local devices, a block for each at a time."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from frechet_jax.core.arrays import Tree, is_traced
from frechet_jax.engine.blocks import on_cpu, size_class
from frechet_jax.engine.program import Program, watcher

_SPLIT, _WHOLE = PartitionSpec("rows"), PartitionSpec()
_CPU_BLOCKS_PER_CALL = 16


@functools.partial(jax.jit, static_argnums=(0, 1))
def run_chunk(program: Program, mesh: Mesh | None, varying: list, constant: list, shared: tuple) -> Tree:
    if mesh is None:
        return program(varying, constant, shared)
    specs = (_SPLIT, _WHOLE, _WHOLE)
    return jax.shard_map(program.__call__, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)(
        varying, constant, shared
    )


def run_on_devices(
    program: Program, varying: list, constant: list, shared: tuple, count: int, devices: Sequence[jax.Device]
) -> Tree:
    """On one device the results stay there. From several they come back to the host, as the rows did."""
    mesh = Mesh(np.array(devices), ("rows",)) if len(devices) > 1 else None
    share = -(-count // len(devices))
    several = min(_CPU_BLOCKS_PER_CALL, program.blocks_per_call) * program.block
    size = len(devices) * (several if on_cpu() and share >= several else size_class(share, program.block))
    if mesh:
        constant, shared = jax.device_put((constant, shared), NamedSharding(mesh, _WHOLE))
    parts: list = []
    for start in range(0, count, size):
        # A short last chunk repeats its final row.
        index = (
            slice(start, start + size)
            if start + size <= count
            else np.minimum(np.arange(start, start + size), count - 1)
        )
        rows = [leaf[index] for leaf in varying]
        rows = jax.device_put(rows, NamedSharding(mesh, _SPLIT)) if mesh else rows
        result = run_chunk(program, mesh, rows, constant, shared)
        if parts and not is_traced(result):
            jax.block_until_ready(parts[-1])  # at most two chunks of input are held at once
        parts.append(result)
        watcher()(min(size, count - start), count)
    join = np.concatenate if mesh and not is_traced(parts) else jnp.concatenate
    return jax.tree.map(lambda *pieces: join(pieces)[:count], *parts)
