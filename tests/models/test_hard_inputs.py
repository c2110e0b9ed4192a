"""Samples on which a search is easily misled. The expected values are from many-start searches in SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from family_oracles import POSITIVE
from helpers import close, failures_expected
from scipy import optimize, stats

import frechet_jax as fj

FLOODS = np.array([654, 613, 315, 449, 297, 402, 379, 423, 379, 324]) / 1000
FLOODS = np.r_[FLOODS, np.array([269, 740, 418, 412, 494, 416, 338, 392, 484, 265]) / 1000]
# Three failures, and the survivors at each age.
HOURS = np.r_[810, 305, 156, 50:1200:100, 1350, 1550, 2050.0]
COUNTS = [1, 1, 1, 33, 17, 12, 9, 16, 14, 13, 17, 12, 16, 9, 12, 14, 2, 1]


def family(cdf, support=(0, np.inf), **ranges):
    names = cdf.__code__.co_varnames[1 : cdf.__code__.co_argcount]
    return fj.Family("printed", cdf, parameters=dict.fromkeys(names, POSITIVE) | ranges, support=support)


def unit_law():
    def cdf(x, alpha, gamma, lam):
        return jnp.exp(-alpha * (-jnp.log(x)) ** gamma * x**-lam)

    return family(cdf, (0, 1), lam="[0, inf)")


def parameters(fit):
    return list(fit.params.values())


@pytest.mark.parametrize(
    ("law", "b10"), [("weibull", 1339.864), ("lognormal", 1404.054), ("loglogistic", 1344.254)]
)
def test_the_lower_limit_of_a_life_from_three_failures(law, b10):
    fit = fj.fit(fj.Censored.right(HOURS, np.arange(18) > 2), law=law, weights=COUNTS)
    close(fj.interval(fit, fj.Quantile(0.1), kind="profile")[0], b10, 1e-6)
    if law == "weibull":
        close(fj.interval(fit, "scale", kind="profile")[0], 3836.301, 1e-6)


@pytest.mark.slow
def test_a_pareto_tail_with_few_values_an_outlier_groups_or_small_weights():
    x = np.array([0.15, 0.28, 0.39, 0.44, 0.5, 0.59, 1.07, 1.25, 1.94, 3.39])
    fit = fj.fit(x, law="gpd")
    close(fj.interval(fit, fj.Quantile(0.99), kind="profile")[0], 2.52535, 1e-5)
    close(parameters(fj.fit(x, law="gpd", weights=np.full(10, 1e-4))), parameters(fit), 1e-7)
    outlier = fj.fit([1.38e-7, 0.06654, 0.07822, 0.2495, 0.5118, 1.201, 1.87, 4.817, 80.15], law="gpd")
    close([outlier.xi, outlier.loglik], [2.24, -15.87], 0, atol=0.005)
    grouped = fj.fit(fj.Censored([0, 1, 2, 3], [1, 2, 3, np.inf]), weights=[10, 7, 5, 18], law="gpd")
    close(parameters(grouped), [3.326, 0.299], 0, atol=0.0005)


@pytest.mark.slow
def test_a_law_with_a_closed_range_has_finite_limits_and_reaches_its_end():
    law = unit_law()
    fit = fj.fit(FLOODS, law=law)
    close(fj.interval(fit, "alpha", kind="profile")[0], 0.002293, 3e-4)
    close(fj.interval(fit, fj.ReturnLevel(10), kind="profile")[1], 0.7796, 1e-4)
    on_end = fj.fit([0.12, 0.22, 0.29, 0.36, 0.41, 0.42, 0.52, 0.52], law=law)
    assert on_end.lam == 0
    with pytest.warns(fj.FitWarning, match="on the end of its range"):
        fj.stderr(on_end)


@pytest.mark.slow
def test_a_study_counts_the_estimates_on_an_end():
    study = fj.Study(grid={"shape": 2, "lam": 0.9, "n": 30}, law="transmuted_frechet", replications=60)
    result, x = study.run(), np.stack([study.sample(0, i) for i in range(60)])
    on_end = int(np.sum(np.abs(fj.fit(x, law="transmuted_frechet").lam) == 1))
    assert result.failures["on_end"].tolist() == [on_end] and on_end > 5
    assert f"{on_end} fits have an estimate on the end of its range" in " ".join(result.notes)


def test_a_gompertz_law_is_not_left_on_its_plateau():
    """The rate's best value is explicit, which leaves a search in one unknown."""
    x = np.stack([np.log1p(np.random.default_rng(seed).exponential(size=200)) for seed in range(100)])
    fit = fj.fit(x, law=family(lambda x, a, b: 1 - jnp.exp(-a / b * (jnp.exp(b * x) - 1))))
    losses = (lambda b, row=row: np.log(np.expm1(b * row).mean() / b) - b * row.mean() for row in x)
    close(fit.b, [optimize.minimize_scalar(loss, (0.5, 1.5), tol=1e-10).x for loss in losses], 1e-6)


@pytest.mark.slow
def test_a_pole_wins_neither_a_fit_nor_a_comparison():
    x = [0.94, 0.97, 1.09, 1.12, 1.17, 1.25, 1.36, 1.37, 1.45, 1.57, 1.74, 1.91, 2.07, 2.7]
    table = fj.compare(x, ["weibull_g_frechet", "frechet"], draws=0)
    assert table["law"].tolist() == ["frechet", "weibull_g_frechet"]
    found = table.iloc[1][["shape", "scale", "rate", "power", "loglik"]].astype(float)
    close(found, [7.29792, 1.26891, 0.66034, 0.32362, -6.314826], 2e-5)
    close(
        table["ks"][0],
        stats.kstest(x, stats.invweibull(table["shape"][0], 0, table["scale"][0]).cdf)[0],
        1e-9,
    )
    assert table["ks_pvalue"].isna().all()


@pytest.mark.slow
def test_a_spike_on_two_values_is_no_estimate():
    law = family(lambda x, a, b, alpha, beta: 1 - jnp.exp(-a * (jnp.exp((alpha / x) ** beta) - 1) ** -b))
    close(fj.fit(FLOODS, law=law).loglik, 16.41, 0, atol=0.005)


@pytest.mark.slow
def test_rounding_far_out_does_not_beat_a_truncated_law_s_peak():
    fit = fj.fit(
        [0.14, 0.17, 0.21, 0.49, 0.71, 1.4, 1.42, 1.45, 1.53, 1.56], law="weibull", truncation=(0.1, 3)
    )
    close([*parameters(fit), fit.loglik], [0.939, 0.955, -7.505], 0, atol=0.0005)


@pytest.mark.slow
def test_a_threshold_s_limit_stops_at_the_least_value_and_a_pareto_tail_may_reach_past_its_fitted_end():
    law = fj.Family(
        "shifted",
        cumhazard=lambda x, shape, scale, start: ((x - start) / scale) ** shape,
        parameters={"shape": POSITIVE, "scale": POSITIVE, "start": (-np.inf, np.inf)},
        support=lambda start, **_: (start, np.inf),
    )
    x = 3 + stats.weibull_min(1.6).ppf((np.arange(14) + 0.5) / 14)
    close(fj.interval(fj.fit(x, law=law), "start", kind="profile")[1], x.min(), 1e-3)
    x = stats.genpareto(-0.3).ppf((np.arange(25) + 0.5) / 25)
    fit = fj.fit(x, law="gpd")
    lower, upper = map(
        float, fj.interval(fit, fj.Reliability(age := -1.1 * fit.scale / fit.xi), kind="profile")
    )

    def loss(xi):
        return -stats.genpareto.logpdf(x, xi, 0, float(age) / stats.genpareto.isf(upper, xi)).sum()

    with failures_expected():
        close(
            [lower, optimize.minimize_scalar(loss, bounds=(-0.3, 0.8)).fun + fit.loglik], [0, 1.920729], 1e-5
        )


@pytest.mark.slow
@pytest.mark.parametrize("law", ["frechet", "weibull", "lognormal"])
def test_a_reliability_s_limit_is_reached_as_the_law_flattens(law):
    """A law of shape 0 gives one binomial chance for all three inspections."""
    data = fj.Censored([0, 10, 0, 20, 0, 30.0], [10, np.inf, 20, np.inf, 30, np.inf])
    fit = fj.fit(data, weights=[1, 50, 2, 50, 2, 50.0], law=law)
    cut = float(fit.loglik) - 1.920729
    flat = optimize.brentq(lambda r: 5 * np.log1p(-r) + 150 * np.log(r) - cut, 0.8, 150 / 155)
    close(fj.interval(fit, fj.Reliability(10.0), kind="profile")[0], flat, 1e-5)


@pytest.mark.slow
def test_a_quantile_that_overflows_keeps_its_other_limit():
    data = fj.Censored.right([1e-9, 3e-7, 1e-3], [False, False, True])
    fit = fj.fit(data, weights=[1, 1, 1e6], law="lognormal")
    lower, upper = map(float, fj.interval(fit, fj.Quantile(0.1), kind="profile"))

    def loss(sigma):
        law = stats.norm(np.log(lower) - sigma * stats.norm.ppf(0.1), sigma)
        return np.log(3e-16) - law.logpdf(np.log([1e-9, 3e-7])).sum() - 1e6 * law.logsf(np.log(1e-3))

    close(optimize.minimize_scalar(loss, bounds=(3, 300)).fun + fit.loglik, 1.920729, 1e-4)
    assert upper == np.inf


@pytest.mark.slow
def test_a_pole_takes_no_quantile_below_the_threshold_s_own_limit():
    law = family(
        lambda x, shape, scale, start: 1 - jnp.exp(-(((x - start) / scale) ** shape)),
        lambda start, **_: (start, np.inf),
        start=(-np.inf, np.inf),
    )
    x = 3 + stats.weibull_min(1.6).ppf((np.arange(14) + 0.5) / 14)
    fit = fj.fit(x, law=law)
    start, b10, median = (
        fj.interval(fit, of, kind="profile")[0] for of in ("start", fj.Quantile(0.1), fj.Quantile(0.5))
    )
    assert 2 < b10 < median < np.median(x)
    assert start < b10


def test_a_pareto_tail_that_tends_to_a_uniform_law_has_that_supremum():
    x = stats.beta(1.3, 0.9).ppf((np.arange(20) + 0.5) / 20)
    table = fj.compare(x, ["exponential", "gpd"], draws=0)
    assert list(table["law"]) == ["gpd", "exponential"]
    close(table["loglik"].iloc[0], -20 * np.log(x.max()), 0, atol=0.01)


@pytest.mark.slow
def test_no_point_of_a_plateau_is_an_estimate():
    """Along it the law is a limiting one, whatever the scale."""
    with failures_expected():
        fit = fj.fit([1.011, 1.486, 1.784, 2.611, 4.417], law="weibull_g_frechet")
    assert fit.status == fj.Status.NO_SOLUTION


@pytest.mark.slow
def test_a_start_that_runs_far_up_a_slope_does_not_win():
    law = family(lambda x, lam, beta: 1 - jnp.exp(lam * (1 - jnp.exp(x**beta))))
    x = np.r_[stats.weibull_min(0.8).ppf((np.arange(19) + 0.5) / 19), 1.8e6]

    def loss(u):
        lam, beta = np.exp(u)
        return -np.sum(np.log(lam * beta) + (beta - 1) * np.log(x) + x**beta - lam * np.expm1(x**beta))

    close(fj.fit(x, law=law).loglik, -optimize.minimize(loss, [-1, -2.6], method="Nelder-Mead").fun, 1e-6)


@pytest.mark.parametrize("early", [-1e6, -1e12])
def test_a_unit_that_was_censored_far_below_the_others_changes_nothing(early):
    x = np.array([9, 10, 10.5, 11, 12, 13.0])
    expected = stats.gumbel_r.fit(stats.CensoredData.right_censored(x, x == 13))
    fit = fj.fit(fj.Censored.right(np.r_[early, x], np.r_[True, x == 13]), law="gumbel")
    close([fit.mu, fit.sigma], expected, 1e-4)


@pytest.mark.slow
def test_a_gev_trend_through_intervals_may_end_near_any_of_them():
    lower, z = np.array([-1, 0, -2, 0, 1, 0, 0, -1, 5, -2, 0, 2, 5, 0, 12]) + 0.01, np.linspace(-1, 1, 15)

    def loss(p):
        law = stats.genextreme(0.3, p[0] + p[2] * z, np.exp(p[1] + p[3] * z))
        return -np.log(law.cdf(lower + 1) - law.cdf(lower) + 1e-300).sum()

    best = optimize.minimize(
        loss, [0.5, 1, 1, 1], method="Nelder-Mead", options={"xatol": 1e-7, "maxfev": 5000}
    )
    trend = {"mu": 0, "sigma": 0}
    fit = fj.fit(fj.Censored(lower, lower + 1), law="gev", covariates=z, trend=trend, known={"xi": -0.3})
    close([fit.mu, np.log(fit.sigma), *fit.coef, -fit.loglik], [*best.x, best.fun], 1e-4)


@pytest.mark.slow
def test_a_limit_that_a_limiting_law_sets_is_not_lost_in_rounding():
    x = 5 + 2 * np.random.default_rng(3).exponential(size=(60, 12)) ** (1 / 3)
    with failures_expected():
        fit = fj.fit(x, law="weibull3")
        lower = np.asarray(fj.interval(fit, fj.Quantile(0.01), kind="profile")[0])
    ok, on_cut = np.isfinite(lower), 0
    # Rounding still leaves under one in a hundred as NaN, and which it is depends on the processor.
    assert ok.sum() >= np.sum(fit.ok) - 2 > 30
    for row, limit, top in zip(x[ok], lower[ok], np.asarray(fit.loglik)[ok], strict=True):
        # As its shape grows, the law becomes that of the smallest extreme.
        scales = np.geomspace(0.05, 5, 4000)[:, None]
        places = limit - scales * stats.gumbel_l.ppf(0.01)
        above = (
            stats.gumbel_l.logpdf(row, places, scales).sum(axis=1).max() - top + stats.chi2.ppf(0.95, 1) / 2
        )
        assert above < 0.01
        on_cut += above > -0.01
    assert on_cut > 20


def test_a_wide_interval_that_holds_little_of_a_long_tail_is_not_taken_as_level():
    law, lower, upper = fj.families.genlogistic(0.0, 1.0, 1e7), np.array([1.0]), np.array([1000.0])
    ends = stats.fisk(1e-7).cdf(1 + 1e7 * np.r_[lower, upper])
    close(fj.log_likelihood(law, fj.Censored(lower, upper)), np.log(np.diff(ends))[0], 1e-7)


def test_an_interval_keeps_its_lower_bound_where_the_mass_below_underflows():
    below = stats.norm.logcdf([-40.01, -40.0])
    found = fj.log_likelihood(fj.families.normal(0.0, 1.0), fj.Censored([-40.01], [-40.0]))
    close(found, below[1] + np.log(-np.expm1(below[0] - below[1])), 1e-9)
