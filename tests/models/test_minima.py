"""Minima are the maxima of -x, in the data's own sign."""

import pickle

import jax
import numpy as np
import pytest
from helpers import KEY, close, draw_gev
from scipy import integrate, stats

import frechet_jax as fj
from frechet_jax.core.records import build
from frechet_jax.distributions import minima

X, Z = 20 - 3 * draw_gev(40, -0.2), np.linspace(0, 1, 40)


def test_the_law_against_scipy():
    fit = fj.fit_gev(X, minima=True)
    law, negated, x = (
        pickle.loads(pickle.dumps(fit.dist)),
        stats.genextreme(-fit.xi, -fit.mu, fit.sigma),
        X[:5],
    )
    close([law.pdf(x), law.cdf(x), law.sf(x)], [negated.pdf(-x), negated.sf(-x), negated.cdf(-x)], 1e-10)
    close(
        [law.ppf(0.01), law.isf(0.01), law.mean()],
        [-negated.isf(0.01), -negated.ppf(0.01), -negated.mean()],
        1e-9,
    )
    close([law.std(), -law.skewness(), law.kurtosis()], [negated.std(), *negated.stats("sk")], 1e-7)
    close(
        [law.moment(3), law.cf(0.3)],
        [-negated.moment(3), negated.expect(lambda t: np.exp(-0.3j * t), complex_func=True)],
        1e-6,
    )
    close([fit.loglik, fj.log_likelihood(law, X)], [negated.logpdf(-X).sum()] * 2, 1e-12)
    close([fj.ReturnLevel(100)(law), fj.ReturnPeriod(law.ppf(0.01))(law)], [law.ppf(0.01), 100], 1e-10)
    assert law.pdf(law.mode()) > max(law.pdf(law.mode() + np.array([-0.01, 0.01])))
    assert "to minima" in repr(fit) and fit.to_frame()["mu"][0] == fit.mu == fit.params["mu"] > 15


@pytest.mark.parametrize(
    "kind", ["transformed", *(pytest.param(k, marks=pytest.mark.slow) for k in ("profile", "bootstrap"))]
)
def test_every_target_is_that_of_the_negated_maxima(kind):
    low, high = fj.fit_gev(X, minima=True), fj.fit_gev(-X)
    for own, twin, back in (
        ("mu", "mu", np.negative),
        ("sigma", "sigma", np.asarray),
        (fj.ReturnLevel(100), fj.ReturnLevel(100), np.negative),
        (fj.Quantile(0.1), fj.ReturnLevel(10), np.negative),
        (fj.ReturnPeriod(13.0), fj.ReturnPeriod(-13.0), np.asarray),
        (fj.Reliability(13.0), fj.Reliability(-13.0), lambda p: 1 - np.asarray(p)),
        (lambda law: law.median(), lambda law: -law.median(), np.asarray),
    )[: 7 if kind == "transformed" else 3]:
        close(fj.estimate(low, own), back(fj.estimate(high, twin)), 1e-10)
        ends = [np.array(fj.interval(*pair, kind=kind, key=KEY)) for pair in ((low, own), (high, twin))]
        close(ends[0], np.sort(back(ends[1])), 1e-8)


@pytest.mark.parametrize("trend", ["shift", pytest.param("scale", marks=pytest.mark.slow)])
def test_slopes_and_their_covariance_have_the_data_s_sign(trend):
    x = X + 4 * Z
    low, high = (
        fj.fit_gev(x, covariates=Z, trend=trend, minima=True),
        fj.fit_gev(-x, covariates=Z, trend=trend),
    )
    signs = np.array([-1.0, 1, 1, -1 if trend == "shift" else 1])
    close([low.coef[0], fj.estimate(low, fj.Coefficient(0))], [signs[3] * high.coef[0]] * 2, 1e-12)
    close(fj.covariance(low), np.outer(signs, signs) * fj.covariance(high), 1e-10)
    close(fj.estimate(low, "mu", at=1), low.at(1).mu, 1e-12)
    close(
        fj.estimate(low, fj.ProbabilityRatio(15.0, 0), at=1), low.at(1).cdf(15.0) / low.at(0).cdf(15.0), 1e-10
    )
    assert low.at(1).mu > low.at(0).mu and fj.likelihood_ratio(fj.fit_gev(x, minima=True), low).pvalue < 0.2
    with pytest.raises(ValueError, match="the same minima="):
        fj.likelihood_ratio(fj.fit_gev(-x), low)


@pytest.mark.slow
def test_censored_minima_against_the_law_s_own_likelihood():
    x = X - 20
    for data in (
        fj.Censored.left(np.maximum(x, -5), x < -5),
        fj.Censored.right(np.minimum(x, 2), x > 2),
        fj.Censored.type1(x, 2.0),
        fj.Censored(np.floor(x), np.floor(x) + 1),  # a bound of 0 is a real one, on either side
    ):
        fit = fj.fit_gev(data, minima=True)
        lower, upper, law = np.asarray(data.lower), np.asarray(data.upper), fit.dist
        terms = np.where(lower == upper, law.pdf(upper), law.cdf(upper) - law.cdf(lower))
        close(fit.loglik, np.log(terms).sum(), 1e-10)
        assert abs(fit.mu) < 1.5
    with pytest.raises(ValueError, match=r"cannot be Censored\.type2"):
        fj.fit_gev(fj.Censored.type2(x, 30), minima=True)


@pytest.mark.slow
def test_minima_under_transformations_and_as_a_strength():
    close(jax.jit(jax.grad(lambda c: fj.fit_gev(X + c, minima=True).mu))(0.0), 1, 1e-8)
    strength, stress = fj.fit_gev(X, minima=True), fj.fit_gev(12 + 2 * draw_gev(40, 0.1, 1))
    truth = integrate.quad(lambda x: float(stress.dist.cdf(x) * strength.dist.pdf(x)), 0, 40)[0]
    close(fj.stress_strength(stress.dist, strength.dist), truth, 1e-6)
    close(np.mean(fj.stress_strength_interval(stress, strength, kind="wald")), truth, 1e-6)
    with jax.enable_x64(False):
        assert strength.mu.dtype == strength.params["mu"].dtype == np.float64


def test_the_plot_is_in_the_data_s_sign_and_falls_with_the_period():
    fit = fj.fit_gev(X, minima=True)
    probability, _, levels = fj.plot_fit(fit, kind="transformed").axes
    close(probability.lines[1].get_xdata(), np.sort(X), 1e-12)
    periods, curve = levels.lines[0].get_data()
    close(curve, fit.dist.ppf(1 / periods), 1e-10)
    close(levels.lines[1].get_xydata()[0], [80, X.min()], 1e-10)


@pytest.mark.parametrize("law", ["weibull", pytest.param("frechet", marks=pytest.mark.slow)])
def test_a_law_of_positive_values_fits_minima_as_they_are(law):
    low, plain = fj.fit(X, law=law, minima=True), fj.fit(X, law=law)
    assert low.params == plain.params and low.dist.shape == plain.shape
    own = (stats.weibull_min if law == "weibull" else stats.invweibull)(low.shape, 0, low.scale)
    found = [fj.estimate(low, fj.ReturnLevel(50)), fj.ReturnLevel(50)(low.dist), low.dist.cdf(15.0)]
    close(
        [*found, 1 / fj.estimate(low, fj.ReturnPeriod(15.0))],
        [*[own.ppf(0.02)] * 2, *[own.cdf(15.0)] * 2],
        1e-10,
    )
    for kind in ("transformed", "profile"):
        close(
            fj.interval(low, fj.ReturnLevel(50), kind=kind),
            fj.interval(plain, fj.Quantile(0.02), kind=kind),
            1e-9,
        )
        chances = 1 - np.array(fj.interval(plain, fj.Reliability(15.0), kind=kind))
        close(fj.interval(low, fj.ReturnPeriod(15.0), kind=kind), 1 / chances, 1e-7)


@pytest.mark.slow
def test_a_law_with_no_lower_end_is_that_of_the_negated_values():
    line = (-np.inf, np.inf)
    own = fj.Family(
        "own",
        logcdf=lambda x, place, spread: -jax.numpy.exp((place - x) / spread),
        parameters={"place": line, "spread": (0, np.inf)},
        support=line,
    )
    close(list(fj.fit(X, law=own, minima=True).params.values()), stats.gumbel_l.fit(X), 1e-7)
    cut = fj.fit(X, law="gumbel", minima=True, truncation=(None, 27))
    law = stats.gumbel_l(cut.mu, cut.sigma)
    close([cut.loglik, cut.dist.upper], [np.sum(law.logpdf(X) - law.logcdf(27)), 27], 1e-10)
    with pytest.raises(ValueError, match="late entry does not go with minima"):
        fj.fit(X, law="gev", minima=True, entry=1.0)


def test_a_pickle_from_the_last_release_opens():
    state = dict(zip(("mu", "sigma", "xi"), map(jax.numpy.asarray, (20.0, 3.0, -0.2)), strict=True))

    class Released:
        def __reduce__(self):
            return build, (minima.GEVOfMinima,), state

    law = pickle.loads(pickle.dumps(Released()))
    close([law.mu, law.cdf(15.0)], [20, stats.genextreme(0.2, -20, 3).sf(-15)], 1e-12)
