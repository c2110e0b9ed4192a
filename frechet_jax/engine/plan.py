"""A function of one row, ready to be compiled."""

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from frechet_jax.engine.loop import map_blocks
from frechet_jax.numerics.arrays import broadcast


class Plan(NamedTuple):
    """Hashable, so that equal plans share one compilation. Leaves that do not vary by row stay unbatched."""

    kernel: Callable
    config: Hashable
    structure: Any
    varies: tuple[bool, ...]
    block: int

    def __call__(self, varying: list, constant: list, shared: tuple) -> Any:
        """The varying leaves lead with one axis, of rows."""

        def one(row: list) -> Any:
            sources = {True: iter(row), False: iter(constant)}
            tree = jax.tree.unflatten(self.structure, [next(sources[varies]) for varies in self.varies])
            return self.kernel(self.config, tree, *shared)

        return map_blocks(one, varying, self.block) if varying else one([])


def reshaped(leaf: Any, shape: tuple[int, ...]) -> Any:
    return leaf if leaf.shape == shape else leaf.reshape(shape)


def flattened(leaf: Any, batch: tuple[int, ...]) -> Any:
    """With one axis of rows in place of the batch's axes."""
    tail = leaf.shape[len(batch) :]
    return reshaped(broadcast(leaf, batch + tail), (math.prod(batch), *tail))


def unflattened(result: Any, batch: tuple[int, ...]) -> Any:
    return jax.tree.map(lambda leaf: reshaped(leaf, batch + leaf.shape[1:]), result)


def repeated(result: Any, batch: tuple[int, ...]) -> Any:
    """One row's result for every row."""
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, batch + leaf.shape), result) if batch else result


def in_lanes(
    plan: Plan, batch: tuple[int, ...], devices: int, varying: list, constant: list, shared: tuple
) -> Any:
    """The plan on a batch that the compiler may have split between so many devices, along any axes.

    A loop over blocks of consecutive rows would need every row on every device. So each axis is cut into
    as many lanes as it could have shards, and a step of the loop takes a block from every lane.
    """
    if not varying:
        return repeated(plan([], constant, shared), batch)
    lanes = [1 if jax.export.is_symbolic_dim(size) else math.gcd(size, devices) for size in batch]
    if math.prod(lanes) == 1:
        return unflattened(plan([flattened(leaf, batch) for leaf in varying], constant, shared), batch)
    rank, lengths = len(batch), [size // count for size, count in zip(batch, lanes, strict=True)]
    pairs = [size for pair in zip(lanes, lengths, strict=True) for size in pair]
    outer, first = np.arange(0, 2 * rank, 2).tolist(), list(range(rank))

    def split(leaf: Any) -> Any:
        tail = leaf.shape[rank:]
        leaf = jnp.moveaxis(jnp.broadcast_to(leaf, batch + tail).reshape(*pairs, *tail), outer, first)
        return leaf.reshape(*lanes, math.prod(lengths), *tail)

    def join(leaf: Any) -> Any:
        tail = leaf.shape[rank + 1 :]
        return jnp.moveaxis(leaf.reshape(*lanes, *lengths, *tail), first, outer).reshape(batch + tail)

    run: Any = plan._replace(block=max(1, plan.block // max(1, math.prod(lanes) // devices)))
    for _ in lanes:
        run = jax.vmap(run, (0, None, None))
    return jax.tree.map(join, run([split(leaf) for leaf in varying], constant, shared))
