"""The GEV law against mpmath, on both sides of xi = 0 and at it."""

import functools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from helpers import KEY, close
from scipy import stats

import frechet_jax as fj
from frechet_jax.distributions.law import log_mass

MU, SIGMA = -1.0, 2.0
XI = np.array([-1.5, -0.3, -0.02, -1e-9, 0.0, 1e-12, 1e-4, 0.03, 0.2, 3.0])
LAW = fj.GEV(MU, SIGMA, XI)


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(120):
        yield


def variate(x, xi):
    u = (mp.mpf(x) - MU) / SIGMA
    return mp.log1p(xi * u) / xi if xi else u


def logpdf(x, xi):
    return -mp.log(SIGMA) - (1 + mp.mpf(xi)) * variate(x, xi) - mp.exp(-variate(x, xi))


def table(function, x):
    return np.array([[float(function(v, xi)) for v, xi in zip(row, XI, strict=True)] for row in x])


def test_functions_of_x():
    p = np.array([1e-4, 0.3, 0.5, 0.999])[:, None]
    x = np.asarray(LAW.ppf(p))
    logcdf, density = table(lambda x, xi: -mp.exp(-variate(x, xi)), x), np.exp(table(logpdf, x))
    cdf, sf = np.exp(logcdf), -np.expm1(logcdf)
    expected = {"cdf": cdf, "logcdf": logcdf, "sf": sf, "logsf": np.log(sf), "cumhazard": -np.log(sf)}
    for name, values in (
        expected | {"pdf": density, "logpdf": np.log(density), "hazard": density / sf}
    ).items():
        close(getattr(LAW, name)(x), values, 1e-9)
    close(cdf, p + 0 * XI[None], 1e-9)
    close(LAW.isf(1 - p), x, 1e-9)
    close(LAW.median(), x[2], 1e-13)


def test_edges_of_the_support():
    law, x = fj.GEV(0.0, 1.0, np.array([[-0.5], [0.0], [0.5]])), np.array([[-np.inf, -3, 3, np.inf, np.nan]])
    np.testing.assert_array_equal(np.asarray(law.cdf(x))[:, [0, 3, 4]], [[0, 1, np.nan]] * 3)
    assert (law.cdf(x)[0, 2], law.pdf(x)[0, 2], law.cdf(x)[2, 1], law.pdf(x)[2, 1]) == (1, 0, 0, 0)
    assert law.ppf(np.array([[0.0, 1.0]])).tolist() == [[-np.inf, 2], [-np.inf, np.inf], [-2, np.inf]]


def test_summaries():
    rows = []
    for xi in (mp.mpf(xi or 1e-20) for xi in XI[:-1]):
        g1, g2, g3, g4 = (mp.gamma(1 - k * xi) for k in (1, 2, 3, 4))
        var, mean = g2 - g1**2, MU + SIGMA * (g1 - 1) / xi
        skewness = mp.sign(xi) * (g3 - 3 * g1 * g2 + 2 * g1**3) / var**1.5
        kurtosis = (g4 - 4 * g1 * g3 + 6 * g1**2 * g2 - 3 * g1**4) / var**2 - 3
        mode = MU + SIGMA * (((1 + xi) ** -xi if xi > -1 else 0) - 1) / xi
        rows.append([mean, var * (SIGMA / xi) ** 2, skewness, kurtosis, mode])
    expected = np.array(rows, float).T
    for name, values in zip(("mean", "var", "skewness", "kurtosis", "mode"), expected, strict=True):
        close(getattr(LAW, name)()[:-1], values, 1e-9)
    close(LAW.moment(2)[:-1], expected[1] + expected[0] ** 2, 1e-9)
    close(LAW.entropy(), stats.genextreme(-XI, MU, SIGMA).entropy(), 1e-12)
    assert (LAW.mean()[-1], LAW.var()[-1]) == (np.inf, np.inf)
    assert np.isnan(LAW.skewness()[-1])


def test_the_characteristic_function():
    close(fj.GEV(MU, SIGMA).cf(0.7), complex(mp.gamma(1 - 0.7j * SIGMA) * mp.expj(0.7 * MU)), 1e-10)
    close(fj.GEV(0.0, 1.0, -1.0).cf(2.0), np.exp(2j) / (1 + 2j), 1e-10)  # one less an exponential


def test_two_derivatives_pass_through_zero():
    def outputs(xi):
        law = fj.GEV(MU, SIGMA, xi)
        return jnp.stack([law.logpdf(3.3), law.logsf(-2.0), law.isf(0.01), law.mean()])

    exact = [
        lambda xi: logpdf(3.3, xi),
        lambda xi: mp.log(-mp.expm1(-mp.exp(-variate(-2, xi)))),
        lambda xi: MU + SIGMA * ((-mp.log(1 - mp.mpf(0.01))) ** -xi - 1) / xi,
        lambda xi: MU + SIGMA * (mp.gamma(1 - xi) - 1) / xi,
    ]
    both = jax.jit(jax.jacfwd(lambda xi: (jax.jacfwd(outputs)(xi),) * 2, has_aux=True))
    for xi in XI[1:-1]:
        for order, found in zip((2, 1), both(xi), strict=True):
            close(found, [float(mp.diff(f, mp.mpf(xi or 1e-20), order)) for f in exact], 1e-8)


def test_conversions_and_draws():
    frechet = fj.Frechet(4.0, 3.0, 1.0)
    close(jax.tree.leaves(frechet.to_gev()), [4, 0.75, 0.25], 1e-15)
    close(jax.tree.leaves(frechet.to_gev().to_frechet()), [4, 3, 1], 1e-15)
    x = fj.GEV(MU, SIGMA, -0.3).sample(KEY, 20_000)
    assert stats.kstest(x, stats.genextreme(0.3, MU, SIGMA).cdf).pvalue > 0.001
    with pytest.raises(ValueError, match="xi > 0"):
        fj.GEV(0.0, 1.0, -0.1).to_frechet()
    with pytest.raises(ValueError, match="sigma must be positive"):
        fj.GEV(0.0, 0.0)


@pytest.mark.parametrize("width", [1e-13, 1e-5, 0.01, 0.05, 0.3, 30.0, np.inf])
def test_the_mass_of_an_interval_and_its_slope(width):
    lower = np.asarray(LAW.ppf(np.array([1e-4, 0.3, 0.9, 0.9999])[:, None]))
    upper = lower + width * np.maximum(1, np.abs(lower))

    def expected(lower, upper, xi, shift=0):
        def cdf(x):
            x = mp.mpf(x) - shift
            return mp.exp(-mp.exp(-variate(x, xi))) if x < mp.inf and 1 + xi * (x - MU) / SIGMA > 0 else 1

        return mp.log(cdf(upper) - cdf(lower))

    found, slope = jax.jvp(lambda mu: log_mass(fj.GEV(mu, SIGMA, XI[None]), lower, upper), (MU,), (1.0,))
    for index in np.ndindex(lower.shape):
        of_shift = functools.partial(expected, lower[index], upper[index], mp.mpf(XI[index[1]]))
        close(found[index], float(of_shift()), 1e-9)
        close(slope[index], float(mp.diff(of_shift, 0, h=1e-40)), 1e-8)


def test_masses_at_and_past_the_ends_of_the_support():
    lower, upper = np.array([[-np.inf, -9, 3, -9, 1, 1, np.nan], [np.inf, -3, 9, 9, 1, 0, np.nan]])
    none, counts = -np.inf, np.arange(7) < 6
    for xi, expected in (
        (0.5, [0, none, None, None, none, none, 0]),
        (-0.5, [0, None, none, None, none, none, 0]),
    ):
        law = stats.genextreme(-xi)
        expected = [
            np.log(law.cdf(upper[i]) - law.cdf(lower[i])) if v is None else v for i, v in enumerate(expected)
        ]
        found, slope = jax.jvp(lambda xi: log_mass(fj.GEV(0.0, 1.0, xi), lower, upper, counts), (xi,), (1.0,))
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)
        assert np.isfinite(slope).all()
