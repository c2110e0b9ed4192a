import numpy as np
import oracles
import pytest
from helpers import KNOWN, LEUKEMIA, close, draw
from scipy import optimize, stats

import frechet_jax as fj

X = np.array(KNOWN["complete"]["x"])


@pytest.mark.slow
def test_a_function_that_flattens_steepens_or_turns_keeps_its_profile_limits():
    fit = fj.fit(X[:6])
    expected = fj.interval(fit, fj.Reliability(300.0), kind="profile")
    assert expected[0] < 1e-5 * fit.dist.sf(300.0)
    close(fj.interval(fit, lambda dist: dist.sf(300.0), kind="profile"), expected, 1e-5)
    lowest, _ = fj.interval(fit, lambda dist: (dist.shape - 3) ** 2, kind="profile")
    close(lowest, 0, 0, atol=1e-12)


def test_profile_limits_lie_on_the_likelihood_contour():
    fit, upper = fj.fit(fj.Censored.type1(LEUKEMIA, 210)), np.where(LEUKEMIA < 210, LEUKEMIA, np.inf)
    for level in fj.interval(fit, fj.ReturnLevel(100), kind="profile"):

        def loss(shape, level=float(level)):
            return -oracles.censored_loglik(LEUKEMIA, upper, 1, shape, level * (-np.log(0.99)) ** (1 / shape))

        best = optimize.minimize_scalar(loss, bounds=(0.5, 3), options={"xatol": 1e-9}).fun
        close(2 * (best + float(fit.loglik)), stats.chi2(1).ppf(0.95), 1e-6)


@pytest.mark.slow
def test_profile_with_a_free_location():
    x = np.stack([draw(60, 2.0), draw(60, 8.0, seed=1)])
    fit = fj.fit(x, loc=None)
    lower, upper = map(np.asarray, fj.interval(fit, "shape", kind="profile"))
    drops = np.asarray(fit.loglik) - np.asarray(fj.fit(x, shape=lower, loc=None).loglik)
    close(2 * drops, stats.chi2(1).ppf(0.95), 1e-5)
    gumbel = np.array([stats.gumbel_r.logpdf(row, *stats.gumbel_r.fit(row)).sum() for row in x])
    assert (
        (2 * (np.asarray(fit.loglik) - gumbel) < 3.84).tolist() == np.isinf(upper).tolist() == [False, True]
    )
