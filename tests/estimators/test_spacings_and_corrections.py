import mpmath as mp
import numpy as np
import oracles
import pytest
from helpers import close, draw, estimates, failures_expected

import frechet_jax as fj

X, FLAGS = draw(20), np.arange(20) % 3 == 0
LAST = np.sort(X)[11]


@pytest.mark.parametrize(
    ("data", "failures", "survivors"),
    [
        (fj.Censored.type1(X, 2.0), X[X < 2], np.full(np.sum(X >= 2), 2.0)),
        (fj.Censored.type2(X, 12), X[X <= LAST], np.full(8, LAST)),
        (fj.Censored.progressive(X, 2 * FLAGS), X, np.repeat(X[FLAGS], 2)),
        (fj.Censored.right(X, FLAGS), X[~FLAGS], X[FLAGS]),
        (fj.Censored(X, np.where(FLAGS, np.inf, X)), X[~FLAGS], X[FLAGS]),
    ],
    ids=["type1", "type2", "progressive", "right", "bounds"],
)
def test_spacings_under_right_censoring(data, failures, survivors):
    def loss(shape, scale):
        return (
            oracles.criterion("mps", failures, shape, scale)
            - np.log1p(-oracles.cdf(survivors, shape, scale)).sum()
        )

    close(estimates(fj.fit(data, "mps")), oracles.search(loss, [(2, 1.5)])[1], 1e-6)


def test_spacings_need_two_failures_and_no_other_censoring():
    censored = np.array([[1, 1, 1, 1], [0, 1, 1, 1], [1, 1, 1, 0], [0, 1, 0, 1]])
    with failures_expected():
        assert fj.fit(fj.Censored.right([1.0, 2, 3, 5], censored), "mps").status.tolist() == [3, 3, 3, 0]
    for data in (fj.Censored.left(X, FLAGS), fj.Censored(X, 1.1 * X)):
        with pytest.raises(ValueError, match=r"only right censoring.*use mle, bayes"):
            fj.fit(data, "mps")


def test_the_correction_is_cox_and_snells():
    (shape, scale), n = estimates(fj.fit(X)), len(X)
    bias = [1.37953069 * shape / n, scale * (0.3698145391 * shape + 0.5543324494) / (n * shape**2)]
    close(estimates(fj.fit(X, "mle_corrected")), np.array([shape, scale]) - bias, 1e-9)
    information = 1 + mp.diff(mp.gamma, 2, 2)
    factor = float((2 * information - 1 + mp.diff(mp.gamma, 2, 3) / 2) / information**2)
    close(fj.fit(X, "mle_corrected", scale=1.5).shape, fj.fit(X, scale=1.5).shape * (1 - factor / n), 1e-8)
    with failures_expected():
        assert fj.fit([1e-3, 1, 1e5], "mle_corrected").status == fj.Status.NO_SOLUTION


@pytest.mark.parametrize("known", [{}, {"shape": 2.0}, {"scale": 1.5}], ids=str)
def test_the_correction_removes_most_of_the_bias(known):
    x = draw((100_000, 20))
    plain, corrected = (
        estimates(fj.fit(x, method, **known)).mean(0) - [2, 1.5] for method in ("mle", "mle_corrected")
    )
    assert np.all(np.abs(corrected) <= np.abs(plain) / 8)
