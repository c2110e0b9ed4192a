import jax
import numpy as np
import oracles
import pytest
from helpers import KNOWN, close, draw, estimates, failures_expected
from oracles import half_sample_mode

import frechet_jax as fj

X, WINDOW = np.array(KNOWN["truncated"]["x"]), tuple(KNOWN["truncated"]["truncation"])
WIDE = (0.33, 19.5)


def batch(method, x, window, lengths=None):
    """Always 16 rows of 40, so that each method compiles once."""
    x = np.broadcast_to(x, (16, 40))
    where = np.arange(40) < np.broadcast_to(lengths or 40, (16, 1))
    with failures_expected():
        return fj.fit(x, method, truncation=window, where=where)


@pytest.mark.parametrize("case", KNOWN["truncated"]["shape_scale"])
def test_known_estimates(case):
    close(estimates(batch(case, X, WINDOW))[0], KNOWN["truncated"]["shape_scale"][case], 1e-6)


@pytest.mark.parametrize("case", ["mle", "lse", "wlse", "percentile"])
def test_ok_is_the_optimum_and_no_solution_is_a_boundary(case):
    x = draw((16, 40), 1.0, 1.0, seed=2, window=WIDE)
    fit = batch(case, x, WIDE, 10)
    assert set(fit.status.tolist()) == {fj.Status.OK, fj.Status.NO_SOLUTION}
    for row, status, found in zip(x[:, :10], fit.status.tolist(), estimates(fit), strict=True):
        best, (shape, scale) = oracles.search(
            lambda *p, row=row: oracles.criterion(case, row, *p, WIDE), [(1, 1), (0.3, 3), (3, 0.5)]
        )
        if status == fj.Status.OK:
            assert oracles.criterion(case, row, *found, WIDE) <= best + 1e-7 * abs(best)
        else:
            assert shape < 0.03 or (WIDE[0] / scale) ** -shape < 1e-4


@pytest.mark.parametrize("case", ["mle", "moments", "lse"])
def test_an_open_window_is_no_window(case):
    plain = estimates(fj.fit(X, case))
    if case == "moments":  # the truncated form matches raw moments, whose divisor is n
        fit = batch(case, X, (0.0, np.inf))
        close([fit.dist.mean()[0], fit.dist.std()[0]], [X.mean(), X.std()], 1e-8)
    else:
        close(estimates(batch(case, X, (0.0, np.inf)))[0], plain, 1e-8)


@pytest.mark.parametrize("case", ["mle"])
def test_one_sided_windows_and_values_outside(case):
    for window in ((1.2, np.inf), (1e-9, 5.0)):
        _, expected = oracles.search(lambda *p, w=window: oracles.criterion("mle", X, *p, w), [(2, 2)])
        close(estimates(batch(case, X, (window[0] * (window[0] > 1), window[1])))[0], expected, 1e-6)
    assert batch(case, X, (1.3, 5.0)).status[0] == fj.Status.INVALID_DATA


@pytest.mark.slow
def test_median_mode_solves_its_equations():
    x = draw((16, 40), 1.0, 1.0, window=WIDE)
    fit = batch("median_mode", x, WIDE)
    ok = np.asarray(fit.ok)
    assert ok.sum() > 10
    close(np.asarray(fit.dist.median())[ok], np.median(x, axis=1)[ok], 1e-9)
    close(np.asarray(fit.dist.mode())[ok], [half_sample_mode(np.sort(row)) for row in x[ok]], 1e-9)


def test_median_mode_takes_no_underflow_for_a_root():
    """A steep law's rate underflows where the mode lies just above the median, as in some of these."""
    window = (1.644, 4.737)
    x = draw((1000, 30), 4.0, 1.5, window=window)
    with failures_expected():
        fit = fj.fit(x, "median_mode", truncation=window)
    ok = np.asarray(fit.ok)
    assert 0.85 < ok.mean() < 0.95
    close(np.asarray(fit.dist.median())[ok], np.median(x, axis=1)[ok], 1e-7)


def test_known_shape():
    close(fj.fit(X, "median_mode", shape=2.0, truncation=WINDOW).dist.median(), np.median(X), 1e-9)
    close(fj.fit(X, "moments", shape=2.0, truncation=WINDOW).dist.mean(), X.mean(), 1e-9)


def test_the_window_from_the_sample_and_its_gradient():
    x = draw(60, window=(0.7, 9))

    def shape(power):
        fit = fj.fit(x**power, truncation="sample")
        return fit.shape, fit

    (value, fit), slope = jax.jit(jax.value_and_grad(shape, has_aux=True))(1.0)
    window = (x.min(), x.max())
    close([fit.dist.lower, fit.dist.upper], window, 1e-15)
    close(
        estimates(fit), oracles.search(lambda *p: oracles.criterion("mle", x, *p, window), [(2, 2)])[1], 1e-6
    )
    close(slope, -value, 1e-8)


@pytest.mark.slow
def test_gradient_in_a_window_that_rows_share():
    def scale(unit):
        return jax.numpy.nansum(fj.fit(np.stack([X, -X]) * unit, truncation=(1.2 * unit, 5 * unit)).scale)

    close(jax.jit(jax.grad(scale))(1.0), KNOWN["truncated"]["shape_scale"]["mle"][1], 1e-6)


@pytest.mark.slow
def test_censored_and_truncated_data_recover_the_truth():
    x = draw(20_000, 2.0, 1.5, window=(1, 6))
    kind = np.select([x < 1.2, x > 4, (x > 2) & (x < 2.5)], [1, 2, 3])
    data = fj.Censored(np.choose(kind, [x, 0, 4, 2]), np.choose(kind, [x, 1.2, np.inf, 2.5]))
    fit = fj.fit(data, truncation=(1, 6))
    errors = np.asarray(fj.stderr(fit))
    assert np.all(np.abs(estimates(fit) - [2, 1.5]) < 3 * errors)
    assert np.all(errors < 0.06)
