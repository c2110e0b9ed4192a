"""How a batch is cut into blocks, and the loop over them."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.numerics.arrays import settings

T = TypeVar("T")

# A block waits for its slowest row and should stay in cache; an accelerator wants to be filled.
_CPU_BLOCK_VALUES = 2**14
_ACCELERATOR_BLOCK_VALUES = 2**23


def platform() -> str:
    """Where work runs that is not tied to a device: "cpu", "gpu" or "tpu"."""
    chosen = settings.jax_default_device
    return getattr(chosen, "platform", chosen) or jax.default_backend()


def on_cpu() -> bool:
    return platform() == "cpu"


def block_rows(width: int) -> int:
    """Rows in a block, a power of two, for rows that each hold `width` values."""
    values = _CPU_BLOCK_VALUES if on_cpu() else _ACCELERATOR_BLOCK_VALUES
    return 1 << max(0, (values // max(width, 16)).bit_length() - 1)


def size_class(count: int, block: int) -> int:
    """The block, or less for few rows: few sizes, so that other batches reuse what was compiled.

    An accelerator's block is so large that padding to a large part of it costs more than another size.
    """
    size = block
    while size >= 8 * count:
        size //= 8
    while not on_cpu() and size >= max(2 * count, block // 32):
        size //= 2
    return size


def map_blocks(function: Callable[[Any], T], rows: Any, block: int) -> T:
    """`vmap` over the first axis, `block` rows at a time. The last block is padded, to compile once."""
    count = jax.tree.leaves(rows)[0].shape[0]
    if jax.export.is_symbolic_dim(count) or count <= block or settings.jax_disable_jit:
        return jax.vmap(function)(rows)

    def split(leaf: Array) -> Array:
        if count % block:
            leaf = jnp.concatenate([leaf, leaf[: -count % block]])
        return leaf.reshape(-1, block, *leaf.shape[1:])

    def join(leaf: Array) -> Array:
        # JAX 0.10 cannot transpose a scan with an unused output. The barrier gives it zeros instead.
        leaf = lax.optimization_barrier(leaf)
        return leaf.reshape(len(leaf) * block, *leaf.shape[2:])[:count]

    return jax.tree.map(join, lax.map(jax.vmap(function), jax.tree.map(split, rows)))
