"""A prior's numbers are data."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dense_posterior import DensePosterior
from helpers import close, draw, estimates, failures_expected, tiers

import frechet_jax as fj

X, PRIOR = draw(12), np.array([2.0, 0.7, 3.0, 1.5])


def bayes(p):
    return fj.Bayes(p[0], p[1], shape_prior=(p[2], p[3]))


@pytest.mark.slow
def test_a_new_prior_compiles_nothing(compilations):
    def summaries(prior):
        fit = fj.fit(X, bayes(prior))
        mean = fj.estimate(fit, "shape", loss="squared")
        return float(fit.shape), float(mean), fj.interval(fit, "shape", kind="credible")[1]

    summaries(PRIOR)
    for prior in ([0, 0, 0, 0], [5, 9, -1, 0], [0.5, 0.1, 8, 4]):
        with compilations() as seen:
            median, mean, upper = summaries(prior)
        dense = DensePosterior(X, (), *prior)
        close([dense.shape_below(median), dense.shape_below(upper)], [0.5, 0.975], 1e-6)
        close(mean, dense.mean(lambda shape, _: shape), 1e-6)
        assert not seen


@pytest.mark.parametrize("b", [0.0, 0.5])
def test_a_known_shapes_gradient_is_the_closed_forms(b):
    total, scale = np.sum(1 / X), lambda a, b: fj.fit(X, fj.Bayes(a, b), shape=1.0).scale
    close(jax.grad(scale, (0, 1))(2.0, b), [1 / (total + b), -14 / (total + b) ** 2], 1e-9)
    close(jax.grad(lambda c: fj.fit(X, fj.Bayes.power(c), shape=1.0).scale)(0.5), 1 / total, 1e-9)


@pytest.mark.exhaustive
@pytest.mark.parametrize("censored", [False, True])
def test_a_means_gradient_is_a_posterior_covariance(censored):
    """With the log prior's own derivatives."""
    data, end = (fj.Censored.type1(X, 2.5), 2.5) if censored else (X, np.inf)
    dense = DensePosterior(X[end > X], [(end, np.inf, np.sum(end <= X))] * censored, *PRIOR)
    scores = [lambda _, r: r, lambda _, r: -np.exp(r), lambda s, _: np.log(s), lambda s, _: -s]
    mean = dense.mean(lambda s, _: s)
    expected = [dense.mean(lambda s, r, score=score: (s - mean) * score(s, r)) for score in scores]
    found = jax.jit(jax.jacfwd(lambda p: fj.estimate(fj.fit(data, bayes(p)), "shape", loss="squared")))(PRIOR)
    close(found, expected, 1e-5)


@tiers("of", ["medians", "limits"], slow=["medians"], exhaustive=["limits"])
def test_a_quantiles_gradient_matches_differences(of):
    def value(p):
        fit = fj.fit(X, bayes(p))
        return fit.shape * fit.scale if of == "medians" else fj.interval(fit, "scale", kind="credible")[1]

    expected = [(value(PRIOR + h) - value(PRIOR - h)) / 2e-3 for h in 1e-3 * np.eye(4)]
    close(jax.jit(jax.grad(value))(PRIOR), expected, 2e-4)


def test_traced_numbers_are_checked_and_go_with_each_sample():
    priors = jnp.array([[2, 0.5], [-1, 0.5], [2, -0.5], [jnp.nan, 1], [2, jnp.inf]])
    x = np.stack([X, 2 * X])
    fit = jax.vmap(lambda p: fj.fit(x, fj.Bayes(*p), shape=1.0))(priors)
    assert np.asarray(fit.status).tolist() == [[0, 0]] + [[fj.Status.INVALID_DATA] * 2] * 4
    alone = fj.fit(2 * X, fj.Bayes(2, 0.5), shape=1.0)
    close(*(fj.interval(one, "scale", kind="credible") for one in (fit[0, 1], alone)), 1e-12)


def test_a_number_that_float32_cannot_hold_asks_for_float64():
    x = (1e20 * X).astype(np.float32)
    with failures_expected():
        assert fj.fit(x, fj.Bayes(1, 1e-41), shape=2.0).status == fj.Status.NEEDS_FLOAT64
    close(*(estimates(fj.fit(one, fj.Bayes(1, 1e-36), shape=2.0)) for one in (x, 1e20 * X)), 1e-3)


@pytest.mark.slow
def test_limits_are_the_same_whether_or_not_the_batch_can_keep_its_posteriors(monkeypatch, compilations):
    def found(x):
        fit = fj.fit(x, bayes(PRIOR))
        return [*fj.interval(fit, "shape", kind="hpd"), fj.estimate(fit, fj.Reliability(2.0))]

    x = draw((3, 12))
    expected = found(x)
    with compilations() as seen:
        found(draw((3, 40)))
    assert len(seen) == 3  # the fit, and the two calls' own first steps
    monkeypatch.setattr("frechet_jax.fitting.batch.MOST_KEPT_POSTERIORS", 2)
    close(found(x), expected, 1e-9)


@pytest.mark.parametrize("design", [{}, pytest.param({"cutoff": 3}, marks=pytest.mark.slow)])
def test_a_new_prior_compiles_nothing_in_a_large_study(design, monkeypatch, compilations):
    def means(a, b):
        grid, method = {"shape": 2, "n": 12, **design}, fj.Bayes(a, b)
        study = fj.Study(grid=grid, methods=[method], known=["shape"], targets="scale", replications=50)
        return study.run().summary.query("measure == 'mean'")["value"]

    expected = means(5, 9)
    monkeypatch.setattr("frechet_jax.study.define.checked._WORTH_ITS_OWN_KERNEL", 0)
    assert abs(means(2, 1).item() - expected.item()) > 1e-3
    with compilations() as seen:
        close(means(5, 9), expected, 1e-10)
    assert not seen
