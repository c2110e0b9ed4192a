"""Bayes fits by quadrature, against a dense integration and closed forms."""

import jax
import numpy as np
import pytest
from dense_posterior import DensePosterior
from helpers import KNOWN, close, draw, estimates, failures_expected
from scipy import optimize, special, stats

import frechet_jax as fj
from frechet_jax.engine.compiler import forget_executables
from frechet_jax.models.frechet.posterior import summaries
from frechet_jax.models.frechet.posterior.table import Resolution

X = np.array([412.0, 655, 380, 921, 508, 447, 1310, 590, 733, 476])
LEVEL, TAILS = fj.ReturnLevel(100), [0.025, 0.975]


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["jeffreys", pytest.param("haar", marks=pytest.mark.exhaustive)])
def test_known_summaries(prior):
    mean, shape, hpd, scale, level = KNOWN["posteriors"][prior].values()
    fit = fj.fit(X, fj.Bayes(shape_prior=prior))
    for of, expected in (("shape", shape), ("scale", scale), (LEVEL, level)):
        lower, upper = fj.interval(fit, of, kind="credible")
        close([lower, fj.estimate(fit, of), upper], expected, 5e-6)
    close(fj.interval(fit, "shape", kind="hpd"), hpd, 5e-6)
    close(fj.estimate(fit, "shape", loss="squared"), mean, 5e-6)


def random_cases():
    """Values with weights that make n run from 3 to 5,000, and cutoffs that leave at least two failures."""
    rng, sizes = np.random.default_rng(0), np.array([3, 4, 7, 20, 50, 400, 5000])
    x = 10 ** rng.uniform(-1, 2, (7, 1)) * rng.exponential(size=(7, 50)) ** -(
        10 ** rng.uniform(-0.7, 0.3, (7, 1))
    )
    weights = (np.arange(50) < sizes[:, None]) * np.maximum(sizes // 50, 1)[:, None]
    return x, weights, 1.01 * np.sort(np.where(weights > 0, x, np.inf))[np.arange(7), [1, 2, 3, 2, 30, 5, 40]]


@pytest.mark.parametrize(
    ("censored", "prior"),
    [
        (False, (1e-3, 1e-3, 1e-3, 1e-3)),
        (True, (2.0, 1.0, 3.0, 1.5)),
        pytest.param(True, (0.0, 0.0, -1.0, 0.0), marks=pytest.mark.exhaustive),
        pytest.param(False, (1e-6, 1e-6, 0.0, 0.0), marks=pytest.mark.exhaustive),
    ],
)
@pytest.mark.slow
def test_random_cases_agree_with_a_dense_integration(censored, prior):
    x, weights, cutoffs = random_cases()
    data = fj.Censored.type1(x, cutoffs) if censored else x
    fit = fj.fit(data, fj.Bayes(*prior[:2], shape_prior=prior[2:]), weights=weights)
    limits = np.array(fj.interval(fit, LEVEL, kind="credible"))
    for i, (shape, scale) in enumerate(estimates(fit)):
        units, end = np.repeat(x[i], weights[i]), cutoffs[i] if censored else np.inf
        survivors = [(end, np.inf, np.sum(units >= end))] if censored else []
        dense = DensePosterior(units[units < end], survivors, *prior)
        close([dense.shape_below(shape), dense.cdf_above(scale, np.exp(-1))], 0.5, 1e-6)
        close([dense.cdf_above(limit, 0.99) for limit in limits[:, i]], TAILS, 0, atol=1e-6)


@pytest.mark.exhaustive
def test_every_kind_of_bound():
    lower, upper = [1.4, 3.7, 2.2, 0, 2, 6], [1.4, 3.7, 2.2, 1, 3, np.inf]
    fit = fj.fit(fj.Censored(lower, upper), "bayes", weights=[1, 1, 2, 3, 4, 2])
    dense = DensePosterior([1.4, 3.7, 2.2, 2.2], [(0.0, 1.0, 3), (2.0, 3.0, 4), (6.0, np.inf, 2)])
    close([dense.shape_below(float(fit.shape)), dense.cdf_above(float(fit.scale), np.exp(-1))], 0.5, 1e-6)


@pytest.mark.slow
def test_bayes_rules():
    fit, dense = fj.fit(X / 400, "bayes"), DensePosterior(X / 400)

    def survival(shape, log_rate):
        return -np.expm1(-np.exp(log_rate - shape * np.log(2)))

    for of, loss, expected in (
        ("shape", fj.Linex(-1), np.log(dense.mean(lambda shape, _: np.exp(shape)))),
        ("rate", fj.GeneralEntropy(0.5), dense.mean(lambda _, log_rate: np.exp(-log_rate / 2)) ** -2),
        (fj.Reliability(2.0), "squared", dense.mean(survival)),
        (
            "scale",
            fj.Linex(2),
            -np.log(dense.mean(lambda a, log_rate: np.exp(-2 * np.exp(log_rate / a)))) / 2,
        ),
    ):
        close(fj.estimate(fit, of, loss=loss), expected, 1e-6)


@pytest.mark.slow
def test_an_expectation_far_from_the_posterior_is_found_or_shown_to_be_infinite():
    """Given the shape, the rate's mean is n / T. It is finite if the values' spread outweighs their size."""
    x = np.stack([X / 10, X])
    with pytest.warns(fj.FitWarning, match="1 of 2 estimates.*index 1.*infinite.*median"):
        found = fj.estimate(fj.fit(x, "bayes"), "rate", loss="squared")
    shape = np.linspace(1e-3, 300, 30_000)
    totals = special.logsumexp(-shape[:, None] * np.log(x[0]), axis=1)
    logs = 9 * np.log(shape) - shape * np.log(x[0]).sum() - 10 * totals
    close(found[0], 10 * np.exp(special.logsumexp(logs - totals) - special.logsumexp(logs)), 1e-7)
    assert np.isnan(found[1])


def test_what_is_always_infinite_is_refused_and_the_median_offered():
    fit = fj.fit(X, "bayes")
    for loss in ("squared", fj.GeneralEntropy(1), fj.GeneralEntropy(-2), fj.Linex(-0.1)):
        for of in ("scale", LEVEL):
            with pytest.raises(ValueError, match=r"no finite posterior moment.*median"):
                fj.estimate(fit, of, loss=loss)
        with pytest.raises(ValueError, match="median"):
            fj.fit(X, fj.Bayes(loss=loss))


@pytest.mark.exhaustive
def test_a_function_of_the_law():
    fit = fj.fit(np.tile(X, 10), "bayes")
    with pytest.warns(fj.FitWarning, match="infinite"):
        assert np.isnan(fj.estimate(fit, lambda dist: dist.scale, loss="squared"))
    tail = fj.estimate(fit, lambda dist: 1 / dist.shape, loss="squared")
    close(tail, DensePosterior(np.tile(X, 10)).mean(lambda shape, _: 1 / shape), 1e-7)
    falling = fj.interval(fit, lambda dist: -dist.isf(0.01), kind="credible")
    close(-np.array(falling)[::-1], fj.interval(fit, LEVEL, kind="credible"), 1e-6)


@pytest.mark.exhaustive
def test_a_step_does_not_pass_for_a_constant():
    fit = fj.fit(X, "bayes")
    assert np.array(fj.interval(fit, lambda dist: dist.loc + 2, kind="credible")).tolist() == [2, 2]
    with pytest.warns(fj.FitWarning, match="NaN limit"):
        fj.interval(fit, lambda dist: dist.shape > 4, kind="credible")


@pytest.mark.slow
def test_the_shortest_interval_may_reach_a_bound():
    x, t = np.stack([draw(8), draw(8, 6.0)]), 4.0
    lower, upper = np.array(fj.interval(fj.fit(x, "bayes"), fj.Reliability(t), kind="hpd"))
    inner, skewed = DensePosterior(x[0]), DensePosterior(x[1])

    def quantile(p):
        return optimize.brentq(lambda r: inner.cdf_above(t, 1 - r) - p, 1e-12, 1 - 1e-9, xtol=1e-13)

    p = optimize.minimize_scalar(
        lambda p: quantile(p + 0.95) - quantile(p), bounds=(1e-6, 0.049), options={"xatol": 1e-9}
    ).x
    close([lower[0], upper[0]], [quantile(p), quantile(p + 0.95)], 0, atol=2e-5)
    close([lower[1], skewed.cdf_above(t, 1 - upper[1])], [0, 0.95], 1e-6)


def test_a_known_shape_has_a_gamma_posterior():
    fit, rate = (
        fj.fit(X / 400, fj.Bayes(1.5, 2.0), shape=2.0),
        stats.gamma(11.5, scale=1 / (2 + np.sum((X / 400) ** -2))),
    )
    close(fj.estimate(fit, "rate"), float(fit.scale) ** 2, 1e-12)  # the fitted law's, with no loss
    close(fj.estimate(fit, "scale", loss="absolute"), rate.median() ** 0.5, 1e-7)
    close(fj.estimate(fit, "scale", loss="squared"), fit.scale, 1e-7)
    ends = np.array(fj.interval(fit, "rate", kind="hpd"))
    close([np.ptp(rate.cdf(ends)), rate.pdf(ends[0])], [0.95, rate.pdf(ends[1])], 1e-5)


def test_a_known_shape_under_censoring():
    fit, rate = fj.fit(fj.Censored.type1(X, 700), "bayes", shape=2.0), np.linspace(1, 3e6, 20_000)
    density = rate**6 * np.exp(-rate * np.sum(X[X < 700] ** -2)) * (-np.expm1(-rate / 700**2)) ** 3
    close(fit.scale, np.average(rate**0.5, weights=density), 1e-8)


@pytest.mark.slow
def test_an_improper_posterior_has_no_solution_and_a_proper_prior_needs_no_failure():
    x, cutoffs = np.tile(np.sort(X)[:7], (3, 1)), np.array([300, 400, 430])
    with failures_expected():
        assert fj.fit(fj.Censored.type1(x, cutoffs), fj.Bayes(shape_prior="haar")).status.tolist() == [
            3,
            3,
            0,
        ]
        assert fj.fit([X, X / 1e4], fj.Bayes(a=1.0)).status.tolist() == [3, 0]
    x, weights, _ = random_cases()
    fit = fj.fit(
        fj.Censored.type1(x, np.full(7, 1e-2)), fj.Bayes(2.0, 1.0, shape_prior=(3.0, 1.5)), weights=weights
    )
    close(DensePosterior([], [(1e-2, np.inf, 3)], 2, 1, 3, 1.5).shape_below(float(fit.shape[0])), 0.5, 1e-6)


@pytest.fixture
def own_kernels():
    """For a test that patches what is compiled in."""

    def forget():
        forget_executables()
        jax.clear_caches()

    forget()
    yield
    forget()


@pytest.mark.slow
@pytest.mark.parametrize(
    "resolution", [Resolution(64, 40, 6.0), Resolution(14, 40, 22.0)], ids=["short", "coarse"]
)
def test_a_quadrature_that_misses_mass_is_not_ok(resolution, monkeypatch, own_kernels):
    monkeypatch.setattr(summaries, "quick_resolution", lambda prior: resolution)
    with failures_expected():
        fit = fj.fit(X, fj.Bayes(shape_prior=(resolution.lines, 10)))
    assert fit.status == fj.Status.NOT_CONVERGED


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [{}, {"failures": 4}], ids=str)
def test_the_right_haar_prior_covers_exactly(scheme):
    study = fj.Study(
        grid={"shape": 1.5, "scale": 20, "n": 6, **scheme},
        methods={"name": "bayes", "shape_prior": "haar"},
        targets=["shape", "return_level(100)"],
        intervals="credible",
        replications=4000,
    )
    rows = study.run().summary.query("measure == 'coverage'")
    assert rows["used"].tolist() == [4000, 4000]
    close(rows["value"], 0.95, 0, atol=3 * np.sqrt(0.95 * 0.05 / 4000))


@pytest.mark.exhaustive
def test_many_more_nodes_under_jit_and_in_float32_change_nothing():
    def summary(x):
        fit = fj.fit(fj.Censored.type2(x, 8), "bayes")
        return fit.scale, *fj.interval(fit, LEVEL, kind="hpd"), fj.estimate(fit, "shape", loss=fj.Linex(1e-4))

    close(jax.jit(summary)(X), expected := summary(X), 1e-5)
    close(summary(X.astype(np.float32)), expected, 1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fj.Bayes(shape_prior=(1, -1)), "d in shape_prior >= 0"),
        (lambda: fj.Bayes(shape_prior="flat"), "shape_prior must be two numbers"),
        (lambda: fj.Bayes(b=-1), "b >= 0"),
        (lambda: fj.Bayes(loss="linex"), r"linex\(k\)"),
        (lambda: fj.Linex(0), "other than 0"),
        (lambda: fj.fit(X, fj.Bayes.power(1)), "needs a known shape"),
        (lambda: fj.estimate(fj.fit(X), "shape", loss="squared"), "needs a Bayes fit"),
        (lambda: fj.interval(fj.fit(X), kind="hpd"), "needs a Bayes fit"),
    ],
)
def test_misuse(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_a_fit_keeps_its_posterior_up_to_a_limit(monkeypatch):
    x, built = draw((3, 21)), []
    tabulate = summaries.tabulate
    kept = fj.fit(x, "bayes")
    monkeypatch.setattr("frechet_jax.fitting.batch.MOST_KEPT_POSTERIORS", 2)
    rebuilt = fj.fit(x, "bayes")
    monkeypatch.setattr(summaries, "tabulate", lambda *given: built.append(1) or tabulate(*given))
    ends = fj.interval(kept, fj.Reliability(2.0), kind="credible")
    assert not built
    close(ends, fj.interval(rebuilt, fj.Reliability(2.0), kind="credible"), 1e-9)
    assert built
    assert jax.tree.structure(kept) == jax.tree.structure(rebuilt)
