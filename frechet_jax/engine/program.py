"""A kernel, which is a function of one row, ready to be compiled; and reports of its progress."""

import contextlib
import contextvars
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import Shape, Tree
from frechet_jax.engine.axes import flattened, repeated, unflattened
from frechet_jax.engine.blocks import WIDE_BLOCK, in_wide_lanes
from frechet_jax.engine.compiler import setting
from frechet_jax.engine.loop import map_blocks

Watcher = Callable[[int, int], None]  # takes the rows just finished, and the batch's; any thread may call it
_watcher: contextvars.ContextVar[Watcher] = contextvars.ContextVar("watcher", default=lambda _, __: None)


class Program(NamedTuple):
    """A kernel looped over blocks. Equal programs share one compilation.

    Leaves that do not vary by row stay unbatched.
    """

    kernel: Callable
    config: Hashable
    structure: jax.tree_util.PyTreeDef
    varies: tuple[bool, ...]
    block: int
    blocks_per_call: int

    def __call__(self, varying: list, constant: list, shared: tuple) -> Tree:
        """The varying leaves lead with one axis, of rows."""

        def one(row: list) -> Tree:
            sources = {True: iter(row), False: iter(constant)}
            tree = jax.tree.unflatten(self.structure, [next(sources[varies]) for varies in self.varies])
            return self.kernel(self.config, tree, *shared)

        return map_blocks(one, varying, self.block) if varying else one([])


def in_lanes(
    program: Program, batch: Shape, devices: int, varying: list, constant: list, shared: tuple
) -> Tree:
    """The program on a batch that the compiler may have split between so many devices, along any axes.

    A loop over blocks of consecutive rows would need every row on every device. So each axis is cut into
    as many lanes as it could have shards, and a step of the loop takes a block from every lane.
    """
    if not varying:
        return repeated(program([], constant, shared), batch)
    lanes = [1 if jax.export.is_symbolic_dim(size) else math.gcd(size, devices) for size in batch]
    rank, lengths = len(batch), [size // count for size, count in zip(batch, lanes, strict=True)]
    block, rows = max(1, program.block // max(1, math.prod(lanes) // devices)), math.prod(lengths)
    # Evening out the blocks may halve them.
    wide = setting(in_wide_lanes, isinstance(rows, int) and min(block, rows) >= 2 * WIDE_BLOCK)
    if math.prod(lanes) == 1:
        with wide:
            return unflattened(program([flattened(leaf, batch) for leaf in varying], constant, shared), batch)
    pairs = [size for pair in zip(lanes, lengths, strict=True) for size in pair]
    outer, first = np.arange(0, 2 * rank, 2).tolist(), list(range(rank))

    def split(leaf: Array) -> Array:
        tail = leaf.shape[rank:]
        leaf = jnp.moveaxis(jnp.broadcast_to(leaf, batch + tail).reshape(*pairs, *tail), outer, first)
        return leaf.reshape(*lanes, rows, *tail)

    def join(leaf: Array) -> Array:
        tail = leaf.shape[rank + 1 :]
        return jnp.moveaxis(leaf.reshape(*lanes, *lengths, *tail), first, outer).reshape(batch + tail)

    run: Callable = program._replace(block=block).__call__
    for _ in lanes:
        run = jax.vmap(run, (0, None, None))
    with wide:
        return jax.tree.map(join, run([split(leaf) for leaf in varying], constant, shared))


def watched_by(watcher: Watcher) -> contextlib.AbstractContextManager:
    return setting(_watcher, watcher)


def watcher() -> Watcher:
    return _watcher.get()
