"""What every estimator promises. A method added to the table is tested here without another line."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import CASES
from helpers import close, draw, estimates, failures_expected, tiers

import frechet_jax as fj

pytestmark = tiers("case", CASES, slow=["bayes of both"])
ROWS, N = 8, 24


@functools.cache
def data():
    """Samples that every method can fit, which asks for a mode below the median."""
    x = draw((200, N), shape=3.0)
    with failures_expected():
        usable = [fj.fit(x, "median_mode", where=np.arange(N) < n).ok for n in (N, 17)]
    return x[np.all(usable, axis=0)][:ROWS]


def fit(x, case, **options):
    return fj.fit(x, **CASES[case] | options)


def test_a_batch_equals_its_rows_and_a_masked_row_the_shorter_sample(case):
    lengths = np.array([N, 17] * (ROWS // 2))
    where = np.arange(N) < lengths[:, None]
    masked = estimates(fit(np.where(where, data(), np.nan)[:, ::-1], case, where=where[:, ::-1]))
    close(masked[::2], estimates(fit(data(), case))[::2], 1e-9)
    close(masked[1::2], [estimates(fit(row[:17], case)) for row in data()[1::2]], 1e-9)


def test_order_does_not_matter(case):
    shuffled = np.random.default_rng(0).permuted(data(), axis=1)
    close(estimates(fit(shuffled, case)), estimates(fit(data(), case)), 1e-9)


def test_units_change_only_the_scale(case):
    options = {"method": "bayes"} if case == "bayes" else {}  # a gamma prior has units of its own
    plain = estimates(fit(data(), case, **options))
    for unit in (1e-100, 1e100):
        close(estimates(fit(data() * unit, case, **options)) / [1, unit], plain, 1e-9)


def test_a_bad_row_spoils_only_itself(case):
    x = data().copy()
    x[[0, 1, 2, 3], 5], x[4] = (0, -1, np.nan, np.inf), 7
    with pytest.warns(fj.FitWarning, match="of 8 fits failed.*index 0"):
        result = fit(x, case)
    assert result.status.tolist() == [1, 1, 1, 1, {"bayes": 0, "bayes of both": 3}.get(case, 2), 0, 0, 0]
    assert np.isnan(np.asarray(result.scale)[:4]).all()
    np.testing.assert_array_equal(estimates(result)[5:], estimates(fit(data(), case))[5:])


@pytest.mark.slow
def test_error_falls_with_n_in_float32(case):
    x = draw((48, 2000), shape=6.0, seed=1)
    options = {"shape": 6.0} if case == "bayes" else {}
    with failures_expected():
        small, large = (fit(part, case, **options) for part in (x[:8, :N], x.astype(np.float32)))
    assert large.scale.dtype == np.float32
    assert np.mean(np.asarray(large.ok)) > (0.7 if case == "median_mode" else 0.999)
    errors = [np.nanmedian(np.abs(np.log(estimates(f)[:, 1] / 1.5))) for f in (small, large)]
    assert errors[1] < errors[0] / 3


@pytest.mark.slow
def test_float32_agrees_and_lowers_for_accelerators(case):
    @jax.jit
    def function(x):
        result = fit(x, case)
        return jnp.stack([result.shape, result.scale], -1)

    x, expected = data().astype(np.float32), estimates(fit(data(), case))
    with jax.enable_x64(False):
        close(function(x), expected, 1e-3)
        module = jax.export.export(function, platforms=["cuda", "tpu"])(x).mlir_module()
    assert "callback" not in module
    assert "xf64" not in module


@pytest.mark.slow
def test_weights_count_repeats_and_gradients_match_finite_differences(case):
    """In the data and the weights, in both modes and to second order, beside a row that fails."""
    rng, counts = np.random.default_rng(0), np.r_[0, 3, 2, 2, [1] * (N - 14), [0] * 10].astype(float)
    x = np.sort(data()[0])[np.r_[N - 1, 1 : N - 1, 0]]
    x = np.stack([np.where(counts > 0, x, np.nan), -x])
    pull, shift = rng.normal(size=N), rng.normal(size=N) * (counts > 0) * (case != "own loss")

    def total(h):
        weights = counts if case == "own loss" else counts + h * shift
        moved = np.nan_to_num(x, nan=-1.0) * (1 + h * pull[None] / 50)
        result = fit(moved, case, weights=weights, **({"shape": 3 + h} if case == "bayes" else {}))
        return jnp.nansum(jnp.where(result.ok, result.shape + result.scale, 0.0))

    both = jax.jit(lambda h: jax.jvp(jax.value_and_grad(total), (h,), (1.0,)))
    (value, slope), (forward, bend) = both(0.0)
    close(value, estimates(fit(np.repeat(x[0], counts.astype(int)), case)).sum(), 1e-9)
    (above, slope_above), (below, slope_below) = both(1e-5)[0], both(-1e-5)[0]
    close([slope, forward], (above - below) / 2e-5, 1e-5)
    close(bend, (slope_above - slope_below) / 2e-5, 2e-3, atol=1e-8)
