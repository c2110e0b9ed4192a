import itertools

import jax
import jax.extend.random
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from helpers import close

from frechet_jax.data.ranks import spread_over_ranks
from frechet_jax.numerics import linalg, stable, streams
from frechet_jax.numerics.newton import Domain, minimize
from frechet_jax.numerics.sorting import quantiles, sort
from frechet_jax.numerics.status import Status

mp.mp.dps = 60


@pytest.mark.parametrize(
    ("dtype", "decades", "log_ratio"),
    [
        (np.float64, 300, stable.log_ratio),
        (np.float32, 36, stable.log_ratio),
        (np.float64, 36, stable.log_ratio_without_bits),
    ],
)
def test_log_ratio_keeps_every_digit(dtype, decades, log_ratio):
    rng = np.random.default_rng(0)
    x = (10 ** rng.uniform(-decades, decades, 600)).astype(dtype)
    near = x[:400] * (1 + 10 ** rng.uniform(-6, 0.3, 400))
    reference = np.r_[near, x[:200]].astype(dtype)
    expected = [float(mp.log(mp.mpf(float(a)) / float(b))) for a, b in zip(x, reference, strict=True)]
    close(jax.jit(log_ratio)(x, reference), expected, 6 * np.finfo(dtype).eps)
    assert np.isnan(log_ratio(jnp.array([0, -1, np.inf, np.nan], dtype), jnp.ones((), dtype))).all()


@pytest.mark.parametrize(
    ("ours", "exact", "points"),
    [
        (stable.log_cloglog, lambda y: mp.log(-mp.expm1(-mp.exp(y))), [-700, -30, -1, -1e-9, 0, 0.5, 3]),
        (stable.log_exprel, lambda x: mp.log(mp.expm1(x) / x), [-900, -3, -0.051, -0.049, 1e-9, 0.06, 800]),
        (stable.log1prel, lambda x: mp.log1p(x) / x, [-0.9, -0.021, -0.019, 1e-9, 0.5, 1e9]),
    ],
)
def test_primitives_and_their_derivatives(ours, exact, points):
    for order, tolerance in enumerate((1e-13, 1e-11, 1e-9)):
        expected = [float(mp.diff(exact, mp.mpf(x), order)) for x in points]
        close(jax.jit(jax.vmap(ours))(np.array(points, float)), expected, tolerance, atol=1e-15 * order)
        ours = jax.grad(ours)


def test_gamma_ratio_does_not_cancel():
    m, d = np.array(list(itertools.product([0.5, 9.9, 10.1, 1e3, 1e9], [0.005, 1, 20]))).T
    expected = [float(mp.loggamma(mp.mpf(a) + b) - mp.loggamma(a)) for a, b in zip(m, d, strict=True)]
    close(stable.log_gamma_ratio(m, d), expected, 1e-11)


@pytest.mark.parametrize("shape", [(3, 5), (64, 8), (70, 37), (2, 40, 100)])
def test_sort_matches_numpy_on_both_paths(shape):
    x = np.random.default_rng(0).choice([-np.inf, -2.5, -1e-300, 0, 1, 1 + 1e-15, 1e300, np.inf], shape)
    batched = jax.vmap(jax.vmap(sort)) if len(shape) == 3 else jax.vmap(sort)
    np.testing.assert_array_equal(jax.jit(batched)(x), np.sort(x))


def test_quantiles_skip_nan():
    values = np.r_[np.nan, np.arange(99.0, 0, -1)]
    close(quantiles(values, np.array([0.05, 0.505])), [5, 50.5], 1e-14)


def test_the_cipher_is_threefry():
    key, counters = np.array([17, 4000000000], np.uint32), np.arange(10, dtype=np.uint32)
    ours = np.concatenate(streams.threefry(jnp.asarray(key), counters[:5], counters[5:]))
    np.testing.assert_array_equal(ours, jax.extend.random.threefry_2x32(key, counters))


def test_a_tpu_draws_the_same_numbers():
    stream, row = jnp.array([17, 4000000000], np.uint32), jnp.uint32(3)
    words = streams.threefry(stream, row, jnp.arange(1000, dtype=np.uint32))
    np.testing.assert_array_equal(
        streams.double_without_bits(*words), streams.uniforms(stream, row, 1000, float)
    )


@pytest.mark.parametrize("seed", [0, 1, 2**31 - 1])
def test_a_seed_is_the_default_key(seed):
    np.testing.assert_array_equal(
        streams.stream_of(streams.Seed(seed)), streams.stream_of(jax.random.key(seed))
    )


@pytest.mark.parametrize("size", [1, 2, 3])
def test_small_algebra(size):
    rng = np.random.default_rng(size)
    root, gradient = rng.normal(size=(size, size)), rng.normal(size=size)
    matrix = root @ root.T + np.eye(size)
    close(linalg.inverse(jnp.asarray(root)), np.linalg.inv(root), 1e-11)
    step, definite = linalg.descent_direction(jnp.asarray(gradient), jnp.asarray(matrix))
    close(step, -np.linalg.solve(matrix, gradient), 1e-12)
    assert definite
    assert not linalg.descent_direction(jnp.asarray(gradient), jnp.asarray(-matrix))[1]


@pytest.mark.parametrize(
    ("loss", "status"),
    [
        (lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, Status.OK),
        (lambda x: (x[0] + 1) ** 2 + x[1] ** 2, Status.NO_SOLUTION),
        (lambda x: (x[0] - 1) ** 2 + jnp.exp(-x[1]), Status.NOT_CONVERGED),
        (lambda x: (x[0] - 3) ** 2 - x[1] ** 2, Status.NOT_CONVERGED),
        (lambda x: x[0] * jnp.nan + x[1], Status.NOT_CONVERGED),
    ],
    ids=["valley", "boundary", "asymptote", "saddle", "nan"],
)
def test_only_a_verified_minimum_is_ok(loss, status):
    found = jax.jit(lambda start: minimize(loss, start, Domain((0.01, 1.0), (True, False))))(
        np.array([3.0, 0.0])
    )
    assert found.status == int(status)
    if status is Status.OK:
        close(found.x, [1, 1], 1e-9)


def test_sums_over_the_ranks_of_repeats():
    counts = np.array([1, 0, 5000, 48, 49, 3, 700])
    ranks, shares = map(np.asarray, spread_over_ranks(jnp.asarray(counts, float)))
    total = counts.sum() + 1
    for f in (lambda r: -np.log(-np.log(r / total)), lambda r: 1 / (r * (total - r))):
        blocks = np.split(f(np.arange(1.0, total)), np.cumsum(counts)[:-1])
        close((shares * f(ranks)).sum(axis=1), [block.sum() for block in blocks], 1e-7)
