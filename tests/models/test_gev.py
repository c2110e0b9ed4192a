import jax
import numpy as np
import pytest
from helpers import close, draw_gev, failures_expected
from scipy import optimize, special, stats

import frechet_jax as fj

SMALL = np.array(
    [
        [0, 0, 0, 2, 3, 5, 6, 8, 11, 14, 19, 33],
        [612, 655, 701, 748, 790, 842, 905, 980, 1075, 1210, 1430, 2050],
        [27.1, 28.4, 29, 29.6, 30.1, 30.4, 30.9, 31.2, 31.6, 32, 32.5, 33.4],
        [2, 6, 8, 9, 9.5, 9.8, 9.9, 10, *[np.nan] * 4],
    ]
)
ANSWERS = [[2.152340, 3.415940, 0.982835], [785.2213, 185.9697, 0.458336], [30.05662, 1.843575, -0.456798]]


def found(fit):
    return np.stack([fit.mu, fit.sigma, fit.xi], -1)


def test_small_samples_in_any_unit_and_at_any_level():
    with pytest.warns(fj.FitWarning, match="index 3, is NO_SOLUTION"):
        fit = fj.fit_gev(SMALL, where=~np.isnan(SMALL))
    close(found(fit)[:3], ANSWERS, 2e-6)
    for unit in (1e-100, 1e100):
        with failures_expected():
            moved = fj.fit_gev((SMALL - 1000) * unit, where=~np.isnan(SMALL))
        close(found(moved)[:3] / [[unit, unit, 1]] + [[1000, 0, 0]], found(fit)[:3], 1e-8)


@pytest.mark.slow
def test_random_samples_are_solved_and_scipy_finds_nothing_higher():
    x = draw_gev((4000, 50), np.linspace(-0.2, 0.35, 4000)[:, None])
    fit = fj.fit_gev(x)
    for row, loglik in zip(x[::400], np.asarray(fit.loglik)[::400], strict=True):
        assert loglik > stats.genextreme.logpdf(row, *stats.genextreme.fit(row)).sum() - 1e-9
    with jax.enable_x64(False), failures_expected():
        single = fj.fit_gev(x)
    ok = np.asarray(single.ok)
    assert ok.mean() > 0.99
    close(found(single)[ok], found(fit)[ok], 0, atol=1e-3)


@pytest.mark.slow
def test_a_fixed_xi_and_the_test_against_it():
    x = draw_gev(40, 0.3) + 9
    fixed, free = fj.fit_gev(x, xi=np.array([0.0, -0.2])), fj.fit_gev(x)
    close(found(fixed)[0], [*stats.gumbel_r.fit(x), 0], 1e-9)
    close(found(fixed)[1, :2], stats.genextreme.fit(x, f0=0.2, loc=9, scale=9)[1:], 1e-4)
    test = fj.likelihood_ratio(fixed, free)
    close(test.pvalue, stats.chi2.sf(2 * (float(free.loglik) - np.asarray(fixed.loglik)), 1), 1e-9)
    with pytest.raises(ValueError, match="'xi' is fixed"):
        fj.interval(fixed, "xi")


def test_lmoments_are_matched_and_weights_count_repeats():
    close(found(fj.fit_gev(SMALL[2], "lmoments")), [29.97680, 2.005906, -0.422588], 2e-6)
    x, weights = draw_gev(12, 0.2), np.arange(12) % 4
    mu, sigma, xi = found(fj.fit_gev(x, "lmoments", weights=weights))
    gamma = special.gamma(1 - xi)
    own = [mu + sigma * (gamma - 1) / xi, sigma * gamma * (2**xi - 1) / xi, 2 * (3**xi - 1) / (2**xi - 1) - 3]
    close(own, stats.lmoment(np.repeat(x, weights), [1, 2, 3]), 1e-9)


@pytest.mark.exhaustive
def test_zero_is_a_value_like_any_other_among_negative_bounds():
    x = draw_gev(40, 0.1)
    lower, upper = np.floor(x), np.floor(x) + 1
    close(
        found(fj.fit_gev(fj.Censored(lower, upper))),
        found(fj.fit_gev(fj.Censored(lower + 9, upper + 9))) - [9, 0, 0],
        1e-7,
    )


@pytest.mark.slow
def test_the_profile_of_a_return_level_and_the_warning_of_an_irregular_fit():
    x = np.stack([draw_gev(40, 0.2), draw_gev(40, -0.6, seed=2)])
    fit, y = fj.fit_gev(x), -np.log(-np.log(0.99))
    for end in np.array(fj.interval(fit, fj.ReturnLevel(100), kind="profile"))[:, 0]:

        def loss(p, end=end):
            sigma = (end - p[0]) * p[1] / np.expm1(p[1] * y)
            return -stats.genextreme.logpdf(x[0], -p[1], p[0], sigma).sum()

        best = optimize.minimize(loss, [0, 0.1], method="Nelder-Mead", tol=1e-10).fun
        close(2 * (best + float(fit.loglik[0])), stats.chi2(1).ppf(0.95), 1e-5)
    with pytest.warns(fj.FitWarning, match="1 of 2 fits.*not regular"):
        fj.stderr(fit)


@pytest.mark.slow
def test_a_profile_limit_that_does_not_exist_is_the_bound():
    assert fj.interval(fj.fit(SMALL[0], loc=None), "shape", kind="profile")[0] == 0
    assert fj.interval(fj.fit_gev(SMALL[2]), "xi", kind="profile")[0] == -np.inf


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (SMALL[1], {"method": "moments"}, "these can: mle, lmoments"),
        (fj.Censored.type2(SMALL[1], 9), {"method": "lmoments"}, "needs complete data"),
        (SMALL[1], {"method": "lmoments", "covariates": SMALL[2]}, "no covariates"),
        (SMALL[1], {"trend": "linear"}, "Choose from: shift, scale"),
        (SMALL[1], {"xi": np.inf}, "fixed xi"),
    ],
)
def test_misuse(data, options, message):
    with pytest.raises(ValueError, match=message):
        fj.fit_gev(data, **options)


def test_the_gumbel_limit_points_here():
    assert "fit_gev" in fj.Status.GUMBEL_LIMIT.message


def test_the_higher_of_two_peaks_past_xi_of_three():
    x = [23.109, 23.1705, 24.5321, 26.4349, 30.043, 31.3129, 33.4981, 38.7169, 48.0694, 98.327]
    fit = fj.fit_gev(x)
    close([fit.xi, fit.loglik], [3.099, -36.653], 0, atol=1e-3)


@pytest.mark.parametrize(
    ("x", "way"),
    [(SMALL[3, :8], "runs down to -1, as in"), ([1, 1, 1, 1, 1, 2, 2, 3, 5, 9], "rising as xi runs upward")],
)
def test_a_fit_with_no_maximum_says_which_way_xi_ran(x, way):
    with pytest.warns(fj.FitWarning, match=f"{way}.*'lmoments'.*hold xi.*intervals"):
        assert way in repr(fj.fit_gev(x))
