"""The location-scale laws, against SciPy and closed forms."""

import jax
import numpy as np
import pytest
from helpers import KEY, close, draw, failures_expected, tiers
from scipy import optimize, stats

import frechet_jax as fj

LAWS = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, 0, scale),
    "lognormal": lambda median, sigma: stats.lognorm(sigma, 0, median),
    "loglogistic": lambda shape, scale: stats.fisk(shape, 0, scale),
    "normal": stats.norm,
    "gumbel": stats.gumbel_r,
    "exponential": lambda scale: stats.expon(0, scale),
}
X = draw(25, 3.0)
each_law = tiers("case", LAWS, slow=LAWS.keys() - {"weibull"})


@each_law
def test_complete_and_censored_estimates_in_any_units(case):
    kind = np.arange(25) % 5
    lower, upper = np.select([kind == 1, kind == 2], [-np.inf, 0.9 * X], X), np.where(kind == 3, np.inf, X)
    for data, low, high in ((X, X, X), (fj.Censored(lower, upper), lower, upper)):

        def loss(logs, low=low, high=high):
            law, exact = LAWS[case](*np.exp(logs)), low == high
            return -law.logpdf(X[exact]).sum() - np.log((law.cdf(high) - law.cdf(low))[~exact]).sum()

        fit = fj.fit(data, law=case)
        best = optimize.minimize(loss, np.full(len(fit.free), 0.3), method="Nelder-Mead", tol=1e-11)
        close([*(fit.params[name] for name in fit.free), fit.loglik], [*np.exp(best.x), -best.fun], 1e-6)
    medians = [fj.fit(unit * X, law=case).dist.median() / unit for unit in (1, 1e-90, 1e90)]
    close(medians[1:], [medians[0]] * 2, 1e-10)


@each_law
def test_statuses(case):
    x = np.tile(X, (5, 1))
    x[1, 3], x[2, 3], x[3], x[4, 3] = np.nan, np.inf, 2.0, -1.0
    with failures_expected():
        found = [fj.Status(code).name for code in fj.fit(x, law=case).status.tolist()]
        unseen = fj.fit(
            fj.Censored(np.tile(X, (2, 1)), np.where([[1], [0]] * (X.max() == X), X, np.inf)), law=case
        )
    constant, negative = (
        "OK" if case == "exponential" else "DEGENERATE",
        "OK" if case in ("normal", "gumbel") else "INVALID_DATA",
    )
    assert found == ["OK", "INVALID_DATA", "INVALID_DATA", constant, negative]
    assert unseen.status.tolist() == [
        0 if case == "exponential" else fj.Status.NO_SOLUTION,
        fj.Status.NO_SOLUTION,
    ]


@pytest.mark.slow
def test_exact_intervals_are_those_of_the_textbooks():
    n, sides, logs = len(X), np.array([0.975, 0.025]), np.log(X)

    def exact(fit, of):
        return np.array(fj.interval(fit, of, kind="exact", key=KEY, draws=200_000))

    normal, lognormal, exponential = (fj.fit(X, law=law) for law in ("normal", "lognormal", "exponential"))
    close(exact(normal, "mu"), stats.t.interval(0.95, n - 1, X.mean(), stats.sem(X)), 3e-3)
    close(exact(normal, "sigma"), X.std() * np.sqrt(n / stats.chi2.ppf(sides, n - 1)), 3e-3)
    factors = stats.nct.ppf(sides[::-1], n - 1, stats.norm.ppf(0.99) * n**0.5)
    close(exact(lognormal, fj.Quantile(0.99)), np.exp(logs.mean() + factors * stats.sem(logs)), 6e-3)
    close(exact(exponential, "scale"), scales := X.sum() / stats.gamma.ppf(sides, n), 4e-3)
    close(exact(exponential, fj.Reliability(2.0)), np.exp(-2 / scales), 6e-3)


@tiers("case", ["weibull", "loglogistic", "gumbel"], slow=["weibull"], exhaustive=["loglogistic", "gumbel"])
def test_exact_intervals_of_small_censored_samples_miss_equally_on_both_sides(case):
    law = LAWS[case](1.7, 3.0)
    fit = fj.fit(fj.Censored.type2(law.rvs((20_000, 9), random_state=0), 5), law=case)
    for of, truth in (
        (fit.free[0], 1.7),
        (fj.Quantile(0.1), law.ppf(0.1)),
        (fj.Reliability(2.0), law.sf(2.0)),
    ):
        lower, upper = fj.interval(fit, of, kind="exact", key=KEY)
        close([np.mean(lower > truth), np.mean(upper < truth)], [0.025, 0.025], 0, atol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["weibull", "normal"])
def test_float32_is_right_or_says_so(case):
    rng = np.random.default_rng(0)
    x = np.exp(10 ** rng.uniform(-7, 0.5, (500, 1)) * rng.normal(size=(500, 20)) + 1)
    with failures_expected():
        double = fj.fit(x, law=case)
        with jax.enable_x64(False):
            single = fj.fit(x, law=case)
    ok = np.asarray(single.ok)
    assert ok[np.log(x).std(axis=1) > 0.01].all() and fj.Status.NEEDS_FLOAT64 in np.asarray(single.status)
    name = "shape" if case == "weibull" else "sigma"
    close(np.asarray(single.params[name])[ok], np.asarray(double.params[name])[ok], 1e-3)
