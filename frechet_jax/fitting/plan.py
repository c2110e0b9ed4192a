"""A function of one row, and how a batch is cut into blocks for it."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax

from frechet_jax.numerics.arrays import map_blocks

# A block waits for its slowest row and should stay in cache; an accelerator wants to be filled.
_CPU_BLOCK_VALUES = 2**14
_ACCELERATOR_BLOCK_VALUES = 2**23


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def block_rows(width: int) -> int:
    """Rows in a block, a power of two, for rows that each hold `width` values."""
    values = _CPU_BLOCK_VALUES if on_cpu() else _ACCELERATOR_BLOCK_VALUES
    return 1 << max(0, (values // max(width, 16)).bit_length() - 1)


def size_class(count: int, block: int) -> int:
    """The block, or a power of eight less: few sizes, so that other batches reuse what was compiled."""
    while block >= 8 * count:
        block //= 8
    return block


class Plan(NamedTuple):
    """Hashable, so that equal plans share one compilation. Leaves that do not vary by row stay unbatched."""

    kernel: Callable
    config: Hashable
    structure: Any
    varies: tuple[bool, ...]
    block: int

    def __call__(self, varying: list, constant: list, shared: tuple) -> Any:
        def one(row: list) -> Any:
            sources = {True: iter(row), False: iter(constant)}
            tree = jax.tree.unflatten(self.structure, [next(sources[varies]) for varies in self.varies])
            return self.kernel(self.config, tree, *shared)

        return map_blocks(one, varying, self.block) if varying else one([])


run_plan = jax.jit(Plan.__call__, static_argnums=0)
