"""Map a function of one sample over a batch."""

import math
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from frechet_jax.fitting.cores import run_on_cores, run_one_row
from frechet_jax.fitting.devices import run_on_devices
from frechet_jax.fitting.plan import Plan, block_rows, on_cpu, run_plan
from frechet_jax.numerics.arrays import is_traced


def map_rows(
    kernel: Callable, config: Hashable, rows: Any, batch: tuple[int, ...], width: int, *shared: Any
) -> Any:
    """`kernel(config, row, *shared)` for every row, with outputs that lead with the batch shape.

    The leaves of `rows` lead with axes that broadcast to `batch`. `width` is about how many values
    the kernel holds for one row. Concrete rows use every core or device; traced ones run in blocks
    inside the caller's computation.
    """
    leaves, structure = jax.tree.flatten(rows)
    rank, count, traced = len(batch), math.prod(batch), is_traced((leaves, shared))
    if rank and not traced and on_cpu():
        leaves = [np.asarray(leaf) for leaf in leaves]
    varies = tuple(math.prod(leaf.shape[:rank]) != 1 for leaf in leaves)
    constant = [_reshaped(leaf, leaf.shape[rank:]) for leaf, v in zip(leaves, varies, strict=True) if not v]
    varying = [_flattened(leaf, batch) for leaf, v in zip(leaves, varies, strict=True) if v]
    plan = Plan(kernel, config, structure, varies, block_rows(width))
    one_cpu = on_cpu() and jax.local_device_count() == 1
    if not varying:
        # A lone sample that fills a block is better split across the cores by XLA itself.
        small = one_cpu and not traced and plan.block > 1
        result = run_one_row(plan, constant, shared) if small else run_plan(plan, [], constant, shared)
        return (
            jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, batch + leaf.shape), result) if rank else result
        )
    if traced or count == 0:
        result = run_plan(plan, varying, constant, shared)
    elif one_cpu:
        result = run_on_cores(plan, varying, constant, shared, count)
    else:
        result = run_on_devices(plan, varying, constant, shared, count)
    return jax.device_put(jax.tree.map(lambda leaf: _reshaped(leaf, batch + leaf.shape[1:]), result))


def _reshaped(leaf: Any, shape: tuple[int, ...]) -> Any:
    return leaf if leaf.shape == shape else leaf.reshape(shape)


def _flattened(leaf: Any, batch: tuple[int, ...]) -> Any:
    tail = leaf.shape[len(batch) :]
    if leaf.shape != batch + tail:
        leaf = (np if isinstance(leaf, np.ndarray) else jnp).broadcast_to(leaf, batch + tail)
    return _reshaped(leaf, (math.prod(batch), *tail))
