"""Maximum likelihood: accuracy, censoring and the hard kinds of sample."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from helpers import KNOWN, LEUKEMIA, close, draw, estimates
from scipy import optimize

import frechet_jax as fj
from frechet_jax.data.observations import observe
from frechet_jax.data.sample import Sample
from frechet_jax.estimators.table import METHODS
from frechet_jax.models.frechet.known_location import path_of
from frechet_jax.models.frechet.problem import Known, pose
from frechet_jax.numerics.linalg import second_order

INF, WIDTH = np.inf, 12


def extended_precision_mle(x):
    logs = np.log(x.astype(np.longdouble) / x.min())

    def score(a):
        return float(logs.mean() - np.average(logs, weights=np.exp(-a * logs)) - 1 / a)

    guess = float(1 / logs.std())
    shape = optimize.brentq(score, guess / 4, guess * 4, xtol=1e-300, rtol=1e-14)
    return shape, float(x.min() * np.exp(-shape * logs).mean() ** (-1 / np.longdouble(shape)))


@pytest.mark.parametrize("n", [2, 30, 1_000_000])
def test_accuracy_over_shapes_and_scales(n):
    settings = list(itertools.product([0.05, 1, 200], [1e-100, 1, 1e100]))[:: 8 if n > 1000 else 1]
    x = np.stack([draw(n, shape, scale, seed) for seed, (shape, scale) in enumerate(settings)])
    close(estimates(fj.fit(x)), [extended_precision_mle(row) for row in x], 1e-9)


def test_leukemia():
    fit, known = fj.fit(fj.Censored.type1(LEUKEMIA, 210)), KNOWN["leukemia"]
    close(estimates(fit), known["shape_scale"], 1e-6)
    close(fit.loglik, known["loglik"], 1e-6)
    close(fj.stderr(fit), known["stderr_from_R_survreg"], 1e-6)
    close(fj.interval(fit, "shape", kind="profile"), known["profile95_shape"], 1e-6)


def fit_bounds(cases, **options):
    """Cases of any length as one batch, so that they share a kernel."""
    padded = [[np.r_[np.array(part, float), np.zeros(WIDTH - len(part))] for part in case] for case in cases]
    lower, upper, weights = np.array(padded).swapaxes(0, 1)
    return fj.fit(fj.Censored(lower, upper), weights=weights, **options)


def test_known_hard_cases():
    cases = KNOWN["hard"].values()
    fit = fit_bounds([(case["lower"], case["upper"], case["weights"]) for case in cases])
    close(estimates(fit), [case["shape_scale"] for case in cases], 1e-5)


def hard_case(kind, rng):
    x, ones = np.sort(draw(8, rng.uniform(0.5, 5), seed=rng.integers(1e9))), np.ones(8)
    if kind == "heavy right censoring":
        return x, np.r_[x[:-1], INF], np.r_[ones[1:], 10 ** rng.uniform(2, 6)]
    if kind == "heavy left censoring":
        return np.r_[0, x[1:]], x, np.r_[10 ** rng.uniform(2, 6), ones[1:]]
    if kind == "wide intervals":
        edges = 10 ** np.cumsum(rng.uniform(0.3, 3, 9))
        return edges[:-1], edges[1:], rng.integers(1, 50, 8)
    if kind == "inspections":
        failed = np.sort(rng.integers(1, 40, 4)) + np.arange(4)
        return np.r_[0 * x[:4], x[:4]], np.r_[x[:4], INF * x[:4]], np.r_[failed, 45 - failed]
    if kind == "outliers":
        x[[0, -1]] *= 10.0 ** (rng.uniform(3, 60, 2) * [-1, 1] * rng.integers(0, 2, 2))
        return x, x, rng.integers(1, 1000, 8)
    x = 1000 * (1 + x * 10 ** rng.uniform(-7, -3))
    return x, np.r_[x[:-2], x[-1], INF], ones


@pytest.mark.parametrize(
    "kind",
    [
        "heavy right censoring",
        "heavy left censoring",
        "wide intervals",
        "inspections",
        "outliers",
        "near ties",
    ],
)
def test_hard_kinds_reach_the_maximum(kind):
    """The likelihood is concave, so a point that no nearby one beats is its maximum."""
    rng = np.random.default_rng(0)
    cases = [hard_case(kind, rng) for _ in range(8)]
    fit = fit_bounds(cases)
    for case, (shape, scale), loglik in zip(cases, estimates(fit), np.asarray(fit.loglik), strict=True):
        ours = oracles.censored_loglik(*case, shape, scale)
        close(loglik, ours, 1e-7)
        best, _ = oracles.search(
            lambda a, b, c=case, s=scale, k=shape: -oracles.censored_loglik(*c, a, s * b ** (1 / k)),
            [(shape * 1.1, 1.1)],
        )
        assert ours >= -best - 1e-8 * abs(best)


def test_samples_without_an_estimate():
    none = KNOWN["no_estimate"]
    cases = [(x, x, [1] * len(x), name) for name in ("INVALID_DATA", "DEGENERATE") for x in none[name]]
    cases += [
        (none["NO_SOLUTION"]["lower"], none["NO_SOLUTION"]["upper"], [1] * 4, "NO_SOLUTION"),
        ([1, 2], [INF, INF], [1, 1], "NO_SOLUTION"),
        ([0, 0], [1, 2], [1, 1], "NO_SOLUTION"),
        ([0, 5], [5, INF], [3, 4], "NO_SOLUTION"),
        ([1, 2], [3, 4], [1, 1], "NO_SOLUTION"),
        ([0, 0, 1, 2], [1, 2, INF, INF], [5, 2, 5, 8], "NO_SOLUTION"),
        ([1, 2, 3], [1, 2, 2.5], [1, 1, 1], "INVALID_DATA"),
        ([1, 2, -3], [1, 2, INF], [1, 1, 1], "INVALID_DATA"),
        ([1, 2, np.nan], [1, 2, INF], [1, 1, 1], "INVALID_DATA"),
        ([1, 2, 3], [1, 2, 3], [1, -1, 1], "INVALID_DATA"),
        ([1, 2, 3], [1, 2, 3], [1, np.nan, 1], "INVALID_DATA"),
        ([1, 2], [1, 2], [0, 0], "DEGENERATE"),
        ([1, 2], [1, 2], [1, 1], "OK"),
    ]
    with pytest.warns(fj.FitWarning, match="18 of 19 fits failed") as caught:
        fit = fit_bounds([case[:3] for case in cases])
    assert len(caught) == 1
    assert [fj.Status(code).name for code in fit.status.tolist()] == [case[3] for case in cases]
    assert np.isnan(estimates(fit)[:-1]).all()
    close(estimates(fit)[-1], KNOWN["hard"]["two points"]["shape_scale"], 1e-5)


X = np.sort(draw(WIDTH))
REMOVED = np.array([2, 0, 0, 3, 0, 1])
SCHEMES = {
    "right": (fj.Censored.right(X, X % 0.2 < 0.08), (X, np.where(X % 0.2 < 0.08, INF, X), [1] * WIDTH)),
    "left": (fj.Censored.left(X, X % 0.2 < 0.08), (np.where(X % 0.2 < 0.08, 0, X), X, [1] * WIDTH)),
    "type1": (
        fj.Censored.type1(np.where(X > 2.5, INF, X), 2),
        (np.minimum(X, 2), np.where(X > 2, INF, X), [1] * WIDTH),
    ),
    "type2": (fj.Censored.type2(X[::-1], 7), (np.minimum(X, X[6]), np.where(X[6] < X, INF, X), [1] * WIDTH)),
    "progressive": (
        fj.Censored.progressive(X[:6], REMOVED),
        (np.tile(X[:6], 2), np.r_[X[:6], [INF] * 6], np.r_[[1] * 6, REMOVED]),
    ),
}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_has_its_likelihood(scheme):
    data, bounds = SCHEMES[scheme]
    bounds = [np.array(part, float) for part in bounds]
    best, expected = oracles.search(lambda *p: -oracles.censored_loglik(*bounds, *p), [(2, 1.5)])
    fit = fj.fit(data)
    close(estimates(fit), expected, 1e-6)
    close(fj.log_likelihood(fit.dist, data), -best, 1e-11)
    if scheme != "progressive":
        close([np.sort(data.lower), np.sort(data.upper)], np.sort(bounds[:2]), 0)


def test_censoring_with_a_fixed_parameter():
    data, bounds = SCHEMES["type1"]
    bounds, shapes = [np.array(part, float) for part in bounds], np.array([0.3, 2.0, 40.0])
    scales = [
        optimize.minimize_scalar(
            lambda s, a=a: -oracles.censored_loglik(*bounds, a, s), bounds=(0.3, 9), options={"xatol": 1e-10}
        ).x
        for a in shapes
    ]
    close(fj.fit(data, shape=shapes).scale, scales, 1e-7)
    shape = optimize.minimize_scalar(
        lambda a: -oracles.censored_loglik(*bounds, a, 1.2), bounds=(0.3, 9), options={"xatol": 1e-10}
    ).x
    close(fj.fit(data, scale=1.2).shape, shape, 1e-7)


@pytest.mark.slow
def test_a_cutoff_for_each_sample():
    x, cutoffs = draw((3, WIDTH)), np.array([2.0, 3.0, INF])
    expected = [
        estimates(fj.fit(fj.Censored.type1(row, cutoff))) for row, cutoff in zip(x, cutoffs, strict=True)
    ]
    for given in (cutoffs, cutoffs[:, None]):
        close(estimates(fj.fit(fj.Censored.type1(x, given))), expected, 1e-10)


@pytest.mark.slow
def test_gradient_under_censoring():
    def total(h):
        lower, upper = SCHEMES["left"][1][0], np.where(X > 3, INF, np.where(X < 1.2, X * 1.1, X))
        fit = fj.fit(fj.Censored(lower**h, jnp.where(upper < INF, np.minimum(upper, 99) ** h, INF)))
        return fit.shape

    close(
        jax.jit(jax.grad(total))(1.0), -jax.jit(total)(1.0), 1e-9
    )  # raising data to a power divides the shape


@pytest.mark.parametrize("method", ["mle", "mps", "wlse"])
def test_hand_derived_newton_terms_match_autodiff(method):
    @jax.jit
    def both(lower, upper):
        sample = Sample(lower, upper, scheme="bounds") if method == "mle" else Sample(jnp.asarray(X))
        problem = pose(observe(sample, ordered=True), Known(None, None, jnp.zeros(()), None))
        x, estimator = jnp.array([0.9, -0.3]), path_of(METHODS[method])(METHODS[method])
        return estimator.derivatives(problem)(x), second_order(estimator.objective(problem), x)

    for ours, automatic in zip(
        *both(np.array([0, 1, 1.5, 2, 3, 1e9]), np.array([1, 1, 1.5001, 9, INF, INF])), strict=True
    ):
        close(ours, automatic, 1e-9)


def test_a_unit_censored_far_below_the_rest_adds_nothing():
    """Its own term overflows, and has no weight."""
    x = draw(20, 8.0)
    fit = fj.fit(fj.Censored.right(np.r_[x, 1e-200, 1e-100], np.arange(22) >= 20))
    t = (x / float(fit.scale)) ** -float(fit.shape)  # the likelihood equations of the others
    close([t.mean(), np.mean(np.log(t) * (t - 1))], 1, 1e-9)
