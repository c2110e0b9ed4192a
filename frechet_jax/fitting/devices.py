"""Run a plan on an accelerator, or sharded over all local devices, a block for each at a time."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from frechet_jax.fitting.plan import Plan, on_cpu, size_class
from frechet_jax.numerics.arrays import is_traced

_SPLIT, _WHOLE = PartitionSpec("rows"), PartitionSpec()
_CPU_BLOCKS_PER_CALL = 16


@functools.partial(jax.jit, static_argnums=(0, 1))
def _sharded(plan: Plan, mesh: Mesh, varying: list, constant: list, shared: tuple) -> Any:
    specs = (_SPLIT, _WHOLE, _WHOLE)
    return jax.shard_map(plan.__call__, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)(
        varying, constant, shared
    )


def run_on_devices(plan: Plan, varying: list, constant: list, shared: tuple, count: int) -> Any:
    devices = jax.local_devices()
    mesh, share = Mesh(np.array(devices), ("rows",)), -(-count // len(devices))
    many = on_cpu() and share >= _CPU_BLOCKS_PER_CALL * plan.block
    size = len(devices) * (_CPU_BLOCKS_PER_CALL * plan.block if many else size_class(share, plan.block))
    constant, shared = jax.device_put((constant, shared), NamedSharding(mesh, _WHOLE))
    parts: list = []
    for start in range(0, count, size):
        # A short last chunk repeats its final row.
        index = (
            slice(start, start + size)
            if start + size <= count
            else np.minimum(np.arange(start, start + size), count - 1)
        )
        rows = jax.device_put([leaf[index] for leaf in varying], NamedSharding(mesh, _SPLIT))
        result = _sharded(plan, mesh, rows, constant, shared)
        if parts and not is_traced(result):
            jax.block_until_ready(parts[-1])  # at most two chunks of input are held at once
        parts.append(result)
    if on_cpu() and not is_traced(parts):
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *parts)
    return jax.tree.map(lambda *pieces: jnp.concatenate(jax.device_put(pieces, devices[0]))[:count], *parts)
