import numpy as np
import pytest
from helpers import close

from frechet_jax.engine.batching import map_rows
from frechet_jax.engine.blocks import BLOCKS_PER_CALL, block_rows
from frechet_jax.engine.cpu import cores
from frechet_jax.engine.cpu.cores import KEPT_BYTES, aligned, feed, feed_type

WIDTH = 1000
CALL = BLOCKS_PER_CALL * block_rows(WIDTH)


def ends(_, row):
    return row[0] - 2 * row[-1]


@pytest.mark.parametrize("skew", [0, 1, 7])
@pytest.mark.parametrize("rows", [2, CALL - 1, CALL, CALL + 1, 3 * CALL + 5, 4 * CALL])
def test_every_row_arrives_from_any_alignment(rows, skew):
    x = aligned((rows * WIDTH + skew,), np.dtype(float))[skew:].reshape(rows, WIDTH)
    x[:] = np.arange(x.size).reshape(x.shape)
    for view in (x, x[::-1], np.asfortranarray(x)):
        close(map_rows(ends, None, view, (rows,), WIDTH), ends(None, view.T), 0)


def test_rows_too_long_for_a_whole_call(monkeypatch):
    monkeypatch.setattr(cores, "_VALUES_PER_CALL", 1)
    x = np.arange(5.0 * (KEPT_BYTES // 8 + 1)).reshape(5, -1)
    close(map_rows(ends, None, x, (5,), x.shape[1]), ends(None, x.T), 0)


@pytest.mark.parametrize(("start", "shared"), [(10, True), (95, False)])
def test_rows_are_copied_only_when_they_must_be(start, shared):
    x = np.arange(700.0).reshape(100, 7)
    fed = feed(x, start, start + 10, feed_type(x, 10).flat.size, 0)
    assert (np.shares_memory(fed.flat, x), fed.flat.ctypes.data % 64) == (shared, 0)
    close(fed.flat[fed.offset :][:70].reshape(10, 7), x[np.minimum(np.arange(start, start + 10), 99)], 0)
