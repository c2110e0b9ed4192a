"""Run a plan on an accelerator, or sharded over all local devices, a block for each at a time."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from frechet_jax.engine.blocks import on_cpu, size_class
from frechet_jax.engine.plan import Plan
from frechet_jax.numerics.arrays import is_traced

_SPLIT, _WHOLE = PartitionSpec("rows"), PartitionSpec()
_CPU_BLOCKS_PER_CALL = 16


@functools.partial(jax.jit, static_argnums=(0, 1))
def run_chunk(plan: Plan, mesh: Mesh | None, varying: list, constant: list, shared: tuple) -> Any:
    if mesh is None:
        return plan(varying, constant, shared)
    specs = (_SPLIT, _WHOLE, _WHOLE)
    return jax.shard_map(plan.__call__, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)(
        varying, constant, shared
    )


def run_on_devices(
    plan: Plan, varying: list, constant: list, shared: tuple, count: int, devices: Sequence[Any]
) -> Any:
    """On one device the results stay there. From several they come back to the host, as the rows did."""
    mesh = Mesh(np.array(devices), ("rows",)) if len(devices) > 1 else None
    share = -(-count // len(devices))
    many = on_cpu() and share >= _CPU_BLOCKS_PER_CALL * plan.block
    size = len(devices) * (_CPU_BLOCKS_PER_CALL * plan.block if many else size_class(share, plan.block))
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
        result = run_chunk(plan, mesh, rows, constant, shared)
        if parts and not is_traced(result):
            jax.block_until_ready(parts[-1])  # at most two chunks of input are held at once
        parts.append(result)
    join = np.concatenate if mesh and not is_traced(parts) else jnp.concatenate
    return jax.tree.map(lambda *pieces: join(pieces)[:count], *parts)
