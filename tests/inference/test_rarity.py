"""Return periods and probability ratios."""

import jax
import numpy as np
import pytest
from brute_force import gev_loglik, highest, log_survival
from helpers import KEY, close, draw, draw_gev, failures_expected
from scipy import stats

import frechet_jax as fj

Z = np.linspace(0, 1, 40)
CUT = stats.chi2.ppf(0.95, 1) / 2


def log_chance(mu, sigma, xi, value):
    room = 1 + xi * (value - mu) / sigma
    return np.where(room > 0, log_survival(-np.log(room) / xi), np.where(xi < 0, -np.inf, 0))


@pytest.mark.parametrize("kind", ["transformed", "profile"])
def test_a_return_period_is_one_over_the_reliability_even_past_the_upper_end(kind):
    x = draw_gev(40, -0.4)
    fit = fj.fit_gev(x)
    values = np.array([0.5, x.max(), 1.1 * float(fit.mu - fit.sigma / fit.xi)])
    periods = fj.estimate(fit, fj.ReturnPeriod(values))
    with np.errstate(divide="ignore"):
        close(periods, 1 / stats.genextreme(-fit.xi, fit.mu, fit.sigma).sf(values), 1e-10)
        expected = 1 / np.array(fj.interval(fit, fj.Reliability(values), kind=kind))[::-1]
    close(fj.interval(fit, fj.ReturnPeriod(values), kind=kind), expected, 1e-4)
    assert periods[2] == expected[1, 2] == np.inf > expected[0, 2]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "kind"), [("mle", "exact"), ("bayes", "credible"), ("lse", "bootstrap")])
def test_every_kind_of_interval_takes_a_return_period(method, kind):
    fit, values = fj.fit(draw(30), method), np.array([0.2, 2.0, 30.0])
    options = {"kind": kind, "key": KEY}
    expected = 1 / np.array(fj.interval(fit, fj.Reliability(values), **options))[::-1]
    close(fj.interval(fit, fj.ReturnPeriod(values), **options), expected, 1e-2)
    close(fj.estimate(fit, fj.ReturnPeriod(values)), 1 / fj.estimate(fit, fj.Reliability(values)), 1e-9)
    if method == "bayes":
        with pytest.raises(ValueError, match="often infinite"):
            fj.estimate(fit, fj.ReturnPeriod(2.0), loss="squared")


def test_a_ratio_for_a_known_shape_against_the_slope():
    """Far in the tail, the ratio is exp(shape * slope * distance)."""
    fit = fj.fit(draw(40) * np.exp(0.5 * Z), shape=2.0, covariates=Z)
    ratio, at = fj.ProbabilityRatio(1e7, against=0.25), [[1.0], [-1.0]]
    close(fj.estimate(fit, ratio, at=at), np.exp(2 * fit.coef[0] * np.array([0.75, -1.25])), 1e-9)
    slope = np.array(fj.interval(fit, fj.Coefficient(0), kind="profile"))
    close(fj.interval(fit, ratio, kind="profile", at=1.0), np.exp(1.5 * slope), 1e-5)
    close(fj.interval(fit, ratio, at=0.25), [1, 1], 1e-12)


def test_misuse_of_a_ratio_names_what_would_work():
    plain, trend = fj.fit(draw(40)), fj.fit(draw(40), covariates=2000 + Z)
    with pytest.raises(ValueError, match="needs a fit with covariates"):
        fj.estimate(plain, fj.ProbabilityRatio(3.0, 0))
    with pytest.raises(ValueError, match="as at="):
        fj.estimate(trend, fj.ProbabilityRatio(3.0, 0))
    with pytest.raises(ValueError, match="against must lie"):
        fj.ProbabilityRatio(3.0, np.nan)
    dated = fj.ProbabilityRatio(3.0, np.datetime64("2001-01-01"))
    close(fj.estimate(trend, dated, at=2001), 1, 1e-12)


@pytest.mark.slow
def test_a_ratio_has_a_gradient_in_the_data():
    x = draw_gev(40, 0.1) + Z

    def ratio(x):
        return fj.estimate(fj.fit_gev(x, covariates=Z), fj.ProbabilityRatio(3.0, 0), at=1)

    way = np.cos(np.arange(40))
    close(jax.jit(jax.grad(ratio))(x) @ way, (ratio(x + 1e-5 * way) - ratio(x - 1e-5 * way)) / 2e-5, 1e-5)


@pytest.mark.slow
def test_profile_limits_of_a_ratio_against_brute_force_near_the_upper_end():
    rng, count = np.random.default_rng(1), 18
    xi = np.repeat([-0.35, -0.2, 0.15], count // 3)[:, None]
    x = np.expm1(xi * rng.gumbel(size=(count, 40))) / xi + rng.uniform(-0.5, 2, (count, 1)) * Z
    values = x.max(1) + np.array([[-1.0], [0], [0.5]])
    with failures_expected():
        fit, ratio = fj.fit_gev(x, covariates=Z), fj.ProbabilityRatio(values, against=0)
    with np.errstate(divide="ignore"):
        ends = np.log(np.array(fj.interval(fit, ratio, kind="profile", at=1)))
    floor, sides = (np.asarray(fit.loglik) - CUT)[:, None], np.array([-1, 1])[:, None, None]

    def outward(mu, sigma, xi, slope):
        """Within the region, a bounded function of the log ratio; outside, less the further it is."""
        room = gev_loglik(mu + slope * Z, sigma, xi, x[:, None]) - floor
        above, below = (
            log_chance(mu + slope * z, sigma, xi, values[..., None, None])[..., 0] for z in (1, 0)
        )
        found = np.nan_to_num(np.arctan(sides[..., None] * (above - below) / 5), nan=-2)
        return np.where(room > 0, found, room - 3)

    box = [(-1.5, 1.5), (0.4, 2), (-0.999, 1), (-3, 4.5)]
    best = highest(outward, box, (2, *values.shape), members=50, rounds=500)[0]
    ours = np.arctan(sides * ends / 5)
    assert np.all(ours > best - 2e-3) and np.mean(ours < best + 2e-2) > 0.93
    one_finite = np.isinf(fj.estimate(fit, ratio, at=1)) & np.isfinite(ends[0]) & (ends[1] == np.inf)
    assert one_finite.sum() >= 3
