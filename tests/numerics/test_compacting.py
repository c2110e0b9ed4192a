import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close

from frechet_jax.engine.blocks import WIDE_BLOCK
from frechet_jax.numerics.loops import LEAST_LANES, iterate, iterate_compacting

LIMIT = 9


def halve(start, floor):
    return iterate_compacting(lambda x: (x + floor) / 2, start, lambda x: x - floor <= 1, LIMIT, costly=True)


@pytest.mark.parametrize("rows", [(), (2 * LEAST_LANES - 1,), (2 * LEAST_LANES,), (101,), (3, 40), (40, 3)])
def test_each_row_takes_its_own_steps_with_its_own_closure(rows):
    rng = np.random.default_rng(0)
    floor, needed = rng.integers(0, 50, rows).astype(float), rng.integers(0, LIMIT + 3, rows)
    run = halve
    for _ in rows:
        run = jax.vmap(run)
    last, steps = jax.jit(run)(floor + 2.0**needed, floor)
    close(steps, np.minimum(needed, LIMIT), 0)
    close(last, floor + 2.0 ** np.maximum(needed - LIMIT, 0), 0)


def test_rows_may_share_their_start():
    floor = 64 - 2.0 ** (np.arange(40) % 7)
    close(jax.vmap(halve, (None, 0))(jnp.float64(64), floor)[1], np.arange(40) % 7, 0)


@pytest.mark.parametrize("costly", [False, True])
@pytest.mark.parametrize("searches", [(), (3,)])  # of each row
@pytest.mark.parametrize("rows", [WIDE_BLOCK - 1, WIDE_BLOCK])
def test_one_slow_row_does_not_hold_an_accelerators_wide_block(monkeypatch, rows, costly, searches):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    needed, widths = np.random.default_rng(0).integers(2 * len(searches), 5, (rows, *searches)), []
    needed[-3] = 60

    def count_down(left):
        widths.append(left.size)
        return np.asarray(left) - 1

    def run(start):
        step = functools.partial(jax.pure_callback, count_down, start, vmap_method="expand_dims")
        return iterate_compacting(step, start, lambda left: left <= 0, 100, costly)

    last, steps = jax.jit(jax.vmap(jax.vmap(run) if searches else run))(needed.astype(np.float32))
    close(steps, needed, 0)
    close(last, 0 * needed, 0)
    assert (sum(widths) < 2.5 * needed.sum()) == (rows >= WIDE_BLOCK)


def test_loops_under_two_vmaps_hold_finished_rows():
    def halvings(start, floor):
        return iterate(lambda x: x / 2, start, lambda x: x <= floor, 5)

    starts, floors = np.array([1.0, 8, 1000]), np.array([1.0, 4])
    ends, steps = jax.vmap(jax.vmap(halvings, (0, None)), (None, 0))(starts, floors)
    assert steps.tolist() == [[0, 3, 5], [0, 1, 5]] and ends.tolist() == [[1, 1, 31.25], [1, 4, 31.25]]
    assert np.isnan(jax.grad(lambda x: halvings(x, 1.0)[0])(8.0))
