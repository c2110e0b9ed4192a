import itertools

import jax
import jax.extend.random
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from helpers import close

from frechet_jax.numerics import stable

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
