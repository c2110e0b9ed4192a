"""In float32, OK means within a thousandth of the float64 answer for the data as they were given."""

import jax
import numpy as np
import pytest
from helpers import KEY, close, draw, estimates, failures_expected

import frechet_jax as fj
from frechet_jax.estimators.table import METHODS


def both(data, **options):
    with failures_expected():
        double = fj.fit(data, **options)
        with jax.enable_x64(False):
            return fj.fit(data, **options), double


def assert_ok_is_right(single, double, least_kept):
    ok = np.asarray(single.ok)
    assert single.shape.dtype == np.float32
    close(estimates(single)[ok], estimates(double)[ok], 1e-3)
    assert ok.sum() >= least_kept * np.asarray(double.ok).sum()


def test_digits_lost_before_the_fit():
    x = 5e8 + np.array([3.0, 9, 20, 41, 77, 150, 310])
    close(fj.fit(x).shape, 7_988_017, 1e-7)
    with jax.enable_x64(False):
        with pytest.warns(fj.FitWarning, match="NEEDS_FLOAT64.*jax_enable_x64"):
            assert np.isnan(fj.fit(x).shape)
        assert jax.jit(fj.fit)(x).status == fj.Status.NEEDS_FLOAT64


@pytest.mark.slow
def test_a_truncated_law():
    assert_ok_is_right(*both(draw((2000, 30), 2.0, window=(0.95, 5.5)), truncation=(0.95, 5.5)), 0.95)


@pytest.mark.slow
def test_a_free_location():
    single, double = both(draw((2000, 30), 5.0), loc=None)
    assert_ok_is_right(single, double, 0.92)
    error = (np.asarray(single.loc) - np.asarray(double.loc)) / np.asarray(double.scale)
    assert np.nanmax(np.abs(error)) < 1e-3


@pytest.mark.parametrize(
    "case",
    [
        name if name in ("mle", "median_mode") else pytest.param(name, marks=pytest.mark.slow)
        for name in METHODS
    ],
)
def test_steep_laws_and_far_locations(case):
    """A third of the rows are ordinary."""
    rng = np.random.default_rng(0)
    shape = np.r_[rng.uniform(3, 200, 1000), 10 ** rng.uniform(2, 7, 1000), [4.0] * 1000]
    loc = np.r_[np.zeros(2000), 10 ** rng.uniform(0, 7, 1000)]
    known = {"shape": shape} if METHODS[case].needs_shape else {}
    x = 1.5 * draw((3000, 20), 1.0, 1.0) ** (1 / shape[:, None]) + loc[:, None]
    single, double = both(x, method=case, loc=loc, **known)
    assert_ok_is_right(single, double, 0.4)
    refused = np.asarray(single.status)[:1000] == fj.Status.NEEDS_FLOAT64
    assert refused.mean() <= (0.25 if case == "median_mode" else 0.002)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("x", "options", "shape"),
    [
        (  # a flat loss, far from the location
            [385.3039978125904, 385.7543812733702, 384.92222801611246, 384.7190909952188, 385.38118237797653],
            {"loc": 383.8068708976002},
            12.499148,
        ),
        (  # the start that leads to the lower of two minima overflows
            [3.3863797828131927, 3.3666984311510753, 6.313145126470842, 3.389818975684248, 4.038849031370304],
            {"truncation": (3.3636347361530765, 17.88876158271382)},
            77.354866,
        ),
    ],
)
def test_least_squares_with_a_known_scale(x, options, shape):
    single, double = both(x, method="lse", scale=1.5, **options)
    close(double.shape, shape, 1e-6)
    assert single.status == fj.Status.NEEDS_FLOAT64


@pytest.mark.slow
def test_ties_among_decimals_are_real():
    assert_ok_is_right(
        *both(np.round(draw((3000, 20), 4.0, 30), 1), method="median_mode", loc=np.zeros(3000)), 0.97
    )


def test_a_failure_just_before_the_cutoff_stays_a_failure():
    assert_ok_is_right(*both(fj.Censored.type1([1.0, 1.4, 2.2, 3 - 1e-9, 9], 3.0)), 1)


def test_numpy_input_does_not_turn_float64_on():
    x = draw(20)
    with jax.enable_x64(False):
        law, fit = fj.Frechet(2.0, 1.5), fj.fit(x)
        results = [law.cdf(x), law.sample(KEY, 3), fj.log_likelihood(law, x), *fj.interval(fit, "scale")]
    assert {result.dtype for result in results} == {np.dtype(np.float32)}
