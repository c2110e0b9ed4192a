import numpy as np
import pytest
from helpers import KEY, KNOWN, LEUKEMIA, close, draw, failures_expected
from scipy import integrate, stats

import frechet_jax as fj

X = np.array(KNOWN["complete"]["x"])


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["ks", "cvm", "ad"])
def test_statistics_against_their_definitions(statistic):
    """Leukemia's ties and censoring exercise every term."""
    fit = fj.fit(fj.Censored.right(LEUKEMIA, LEUKEMIA == 210))
    u = np.r_[0, stats.invweibull(float(fit.shape), scale=float(fit.scale)).cdf(LEUKEMIA[:23])]
    pieces = [(i / 40, u[i], u[i + 1]) for i in range(23)]
    if statistic == "ks":
        expected = max(abs(height - end) for height, *ends in pieces for end in ends)
    else:
        power = statistic == "ad"
        expected = 40 * sum(
            integrate.quad(lambda v, h=h: (h - v) ** 2 / (v * (1 - v)) ** power, a, b)[0]
            for h, a, b in pieces
        )
    close(fj.goodness_of_fit(fit, KEY, statistic, draws=19).statistic, expected, 1e-8)


@pytest.mark.parametrize(("statistic", "failures"), [("ad", None), ("ks", None), ("cvm", None), ("ad", 7)])
@pytest.mark.slow
def test_true_samples_are_rejected_at_the_nominal_rate(statistic, failures):
    x = draw((10_000, 10))
    fit = fj.fit(fj.Censored.type2(x, failures) if failures else x)
    assert (
        abs(np.mean(np.asarray(fj.goodness_of_fit(fit, KEY, statistic, draws=30_000).pvalue) <= 0.05) - 0.05)
        < 0.008
    )


@pytest.mark.parametrize(
    ("kind", "rows", "draws"),
    [("type1", 4000, 39), pytest.param("truncated", 500, 99, marks=pytest.mark.exhaustive)],
)
@pytest.mark.slow
def test_rates_without_a_pivot(kind, rows, draws):
    with failures_expected():
        if kind == "type1":
            fit = fj.fit(fj.Censored.type1(draw((rows, 10)), 3.0))
        else:
            fit = fj.fit(draw((rows, 10), window=(0.8, 6)), truncation=(0.8, 6))
    p = np.asarray(fj.goodness_of_fit(fit, KEY, draws=draws).pvalue)[np.asarray(fit.ok)]
    for level in (0.05, 0.5):
        assert abs(np.mean(p <= level) - level) < 3 * np.sqrt(level * (1 - level) / len(p))


def test_another_law_is_rejected_and_a_large_true_sample_is_not():
    x = np.stack([np.random.default_rng(0).lognormal(size=5000), draw(5000)])
    wrong, right = fj.goodness_of_fit(fj.fit(x), KEY, "ks", draws=999).pvalue
    assert wrong == 0.001
    assert right > 0.05


def test_other_censoring_is_refused():
    with pytest.raises(ValueError, match="type1"):
        fj.goodness_of_fit(fj.fit(fj.Censored.right(X, X < 1.5)), KEY)
