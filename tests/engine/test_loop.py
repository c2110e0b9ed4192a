import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close

from frechet_jax.engine import blocks
from frechet_jax.engine.loop import map_blocks

BLOCK = 4
STEP = BLOCK * blocks.BLOCKS_AT_ONCE


@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.parametrize("rows", [BLOCK, BLOCK + 1, STEP, STEP + 1, 3 * STEP - 1])
def test_overlapping_blocks_count_each_row_once(rows, cores, monkeypatch):
    monkeypatch.setattr(blocks, "core_count", lambda: cores)
    x = np.linspace(0, 1, 3 * rows).reshape(rows, 3)

    def total(k, x):
        return map_blocks(lambda row: jnp.exp(k * row).sum(), x, BLOCK).sum()

    value, (by_k, by_x) = jax.jit(jax.value_and_grad(total, (0, 1)))(2.0, x)
    close([value, by_k], [np.exp(2 * x).sum(), np.sum(x * np.exp(2 * x))], 1e-13)
    close(by_x, 2 * np.exp(2 * x), 1e-13)
