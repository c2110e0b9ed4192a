import jax
import jax.numpy as jnp
import numpy as np
import optax
import oracles
import pytest
from helpers import KNOWN, close, draw, estimates, failures_expected
from oracles import half_sample_mode
from scipy import optimize, special, stats

import frechet_jax as fj

X = np.array(KNOWN["complete"]["x"])
SEARCHED = ["percentile", "lse", "wlse", "mps", "cramer_von_mises", "anderson_darling"]


@pytest.mark.parametrize(("method", "expected"), KNOWN["complete"]["shape_scale"].items())
def test_known_estimates(method, expected):
    close(estimates(fj.fit(X, method)), expected, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", SEARCHED)
def test_scipy_finds_no_better_optimum(method):
    clusters = draw((6, 10), 8.0, seed=3) * np.where(np.arange(10) < np.arange(3, 9)[:, None], 1, 9)
    x = np.concatenate([draw((8, 10), 0.3), draw((4, 10), 5.0, seed=1), clusters])
    for row, (shape, scale) in zip(x, estimates(fj.fit(x, method)), strict=True):
        best, _ = oracles.search(
            lambda *p, row=row: oracles.criterion(method, row, *p), oracles.spread_of_starts(row)
        )
        assert oracles.criterion(method, row, shape, scale) <= best + 1e-8 * abs(best)


@pytest.mark.parametrize("method", ["mle", *SEARCHED])
def test_known_shape_minimises_the_same_loss(method):
    best = optimize.minimize_scalar(
        lambda s: oracles.criterion(method, X, 2.5, s), bounds=(1, 3), options={"xatol": 1e-10}
    )
    close(estimates(fj.fit(X, method, shape=2.5)), [2.5, best.x], 1e-7)


@pytest.mark.parametrize("method", ["mle", "lse", "percentile"])
def test_known_scale_minimises_the_same_loss(method):
    best = optimize.minimize_scalar(
        lambda a: oracles.criterion(method, X, a, 2.2), bounds=(1, 6), options={"xatol": 1e-10}
    )
    close(estimates(fj.fit(X, method, scale=2.2)), [best.x, 2.2], 1e-7)


@pytest.mark.parametrize(("method", "scale"), [("lse", 1e3), ("percentile", 1e3)])
def test_a_fixed_scale_far_from_the_data_has_no_solution(method, scale):
    with pytest.warns(fj.FitWarning, match="NO_SOLUTION"):
        fj.fit(X, method, scale=scale)


def test_known_shape_formulas():
    n, x, xi, total = len(X), np.sort(X), 1 / 2.5, np.sum(X**-2.5)
    b1, u = np.sum(np.arange(n) * x) / n / (n - 1), np.log(-np.log(np.arange(1, n + 1) / (n + 1)))
    expected = {
        "moments": x.mean() / special.gamma(1 - xi),
        "median_mode": np.median(x) * np.log(2) ** xi,
        "lmoments": b1 / 2 ** (xi - 1) / special.gamma(1 - xi),
        "regression": np.exp(np.log(x).mean() + u.mean() * xi),
        "bayes": special.poch(n, xi) * total**-xi,
        fj.Bayes(a=1.5, b=2): special.poch(n + 1.5, xi) * (total + 2) ** -xi,
        fj.Bayes.power(2): special.poch(n + 3 * xi, xi) * total**-xi,
    }
    close([fj.fit(X, method, shape=2.5).scale for method in expected], list(expected.values()), 1e-12)
    for method in ("moments", "lmoments"):
        with pytest.warns(fj.FitWarning, match="NO_SOLUTION"):
            fj.fit(X, method, shape=0.9)


@pytest.mark.slow
def test_median_mode_solves_its_equations():
    x, where = draw((64, 40)), np.arange(40) < np.random.default_rng(0).integers(3, 41, (64, 1))
    with failures_expected():
        fit = fj.fit(x, "median_mode", where=where)
    samples = [np.sort(row[mask]) for row, mask in zip(x, where, strict=True)]
    modes, medians = np.array([[half_sample_mode(row), np.median(row)] for row in samples]).T
    ok = modes < medians
    np.testing.assert_array_equal(fit.status, np.where(ok, 0, fj.Status.NO_SOLUTION))
    close(np.asarray(fit.dist.mode())[ok], modes[ok], 1e-11)
    close(np.asarray(fit.dist.median())[ok], medians[ok], 1e-11)


def test_moments_at_both_extremes():
    x = np.stack([draw(25, 2000.0), draw(25, 0.2)])
    with pytest.warns(fj.FitWarning, match="index 1, have a tail that looks too heavy"):
        dist = fj.fit(x, "moments").dist
    close([dist.mean(), dist.std()], [x.mean(axis=1), x.std(axis=1, ddof=1)], 1e-9)


def test_a_tie_takes_the_density_for_its_spacing():
    x = np.array([1.2, 1.5, 1.5, 1.5, 2.0, 3.1, 3.1])

    def loss(shape, scale):
        dist = stats.invweibull(shape, scale=scale)
        return (
            -np.log(np.diff(dist.cdf([0, 1.2, 1.5, 2, 3.1, np.inf]))).sum()
            - dist.logpdf([1.5, 1.5, 3.1]).sum()
        )

    close(estimates(fj.fit(x, "mps")), oracles.search(loss, [(2, 1.5)])[1], 1e-6)


def test_own_loss_and_formula():
    likelihood = fj.MinimumLoss(lambda dist, x: -dist.logpdf(x).sum())
    close(estimates(fj.fit(X, likelihood)), estimates(fj.fit(X)), 1e-9)
    formula = fj.CustomEstimator(lambda x: (1 / jnp.log(x).std(), jnp.median(x)))
    close(estimates(fj.fit(X, formula)), [1 / np.log(X).std(), np.median(X)], 1e-12)
    with pytest.raises(ValueError, match="scalar"):
        fj.fit(X, fj.MinimumLoss(lambda dist, x: dist.cdf(x)))
    with pytest.raises(ValueError, match="not NumPy"):
        fj.fit(X, fj.CustomEstimator(lambda x: (2.0, np.log(x).max())))
    with pytest.raises(ValueError, match="concrete"):
        jax.jit(lambda where: fj.fit(X, likelihood, where=where))(X > 1.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "solver"),
    [
        ("mle", "bfgs"),
        ("mle", optax.adam(0.05)),
        pytest.param("lse", "lbfgs", marks=pytest.mark.slow),
        pytest.param("percentile", optax.lbfgs(), marks=pytest.mark.slow),
    ],
    ids=lambda v: str(v)[:12],
)
def test_other_solvers_reach_the_default_answer(method, solver):
    x = draw((8, 25))
    close(estimates(fj.fit(x, method, solver=solver)), estimates(fj.fit(x, method)), 1e-8)


def test_a_solver_that_stops_short_says_so():
    with pytest.warns(fj.FitWarning, match="NOT_CONVERGED"):
        assert np.isnan(fj.fit(X, solver=optax.sgd(1e-9)).shape)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "mel"}, "Did you mean 'mle'"),
        ({"method": fj.Bayes.power(1)}, "known shape"),
        ({"method": "lmoments", "truncation": (1, 9)}, "these can: mle"),
        ({"method": "moments", "scale": 1}, "cannot hold the scale"),
        ({"method": "moments", "loc": None}, "needs a fixed loc; these can: mle"),
        ({"data": fj.Censored.type1(X, 3), "method": "lse"}, "use mle"),
        ({"weights": np.ones(3)}, "do not broadcast"),
        ({"data": np.ones((2, 5)), "shape": np.ones(3)}, r"shape \(3,\)"),
        ({"truncation": (5, 1)}, "lower < upper"),
        ({"truncation": "samples"}, "truncation must be"),
        ({"solver": "simplex"}, "unknown solver"),
        ({"shape": -2}, "fixed shape"),
        ({"data": 3.0}, "last axis"),
        ({"data": []}, "empty"),
        ({"data": [[1, 2], [3]]}, "ragged"),
        ({"data": np.ma.array(X, mask=X > 3)}, "where="),
        ({"where": np.full(25, 2)}, "boolean"),
    ],
)
def test_misuse_names_what_would_work(arguments, message):
    with pytest.raises(ValueError, match=message):
        fj.fit(**{"data": X} | arguments)
