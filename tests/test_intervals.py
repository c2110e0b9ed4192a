import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from helpers import KEY, KNOWN, LEUKEMIA, close, draw, estimates, failures_expected
from scipy import optimize, stats

import frechet_jax as fj

X = np.array(KNOWN["complete"]["x"])
TARGETS = {
    "shape": 2.0,
    "scale": 1.5,
    "rate": 2.25,
    fj.ReturnLevel(100): 1.5 / np.sqrt(-np.log(0.99)),
    fj.Reliability(3): 1 - np.exp(-0.25),
}


def coverage(ends, truth):
    return np.mean((np.asarray(ends[0]) <= truth) & (truth <= np.asarray(ends[1])))


def test_information_tends_to_its_expectation():
    gamma, n = np.euler_gamma, 400_000
    expected = np.array(
        [[((1 - gamma) ** 2 + np.pi**2 / 6) / 4, (1 - gamma) / 1.5], [(1 - gamma) / 1.5, 4 / 2.25]]
    )
    close(fj.information(fj.fit(draw(n))) / n, expected, 0.02)


@pytest.mark.parametrize("options", [{}, {"loc": None}, {"shape": 3.0}], ids=str)
@pytest.mark.usefixtures("unoptimised")
def test_information_is_the_hessian(options):
    fit = fj.fit(X, **options)
    theta = np.array([getattr(fit, name) for name in fit.free])

    def loglik(theta):
        values = {"shape": 3.0, "loc": 0.0} | dict(zip(fit.free, theta, strict=True))
        z = (X - values["loc"]) / values["scale"]
        return jnp.sum(
            jnp.log(values["shape"] / values["scale"])
            - (values["shape"] + 1) * jnp.log(z)
            - z ** -values["shape"]
        )

    expected = -np.asarray(jax.jit(jax.hessian(loglik))(theta))
    close(fj.information(fit), expected, 1e-7)
    close(fj.covariance(fit), np.linalg.inv(expected), 1e-6)


def test_wald_and_transformed():
    fit, z = fj.fit(X * 1e100), stats.norm.ppf(0.95) * np.array([-1, 1])
    error = float(fj.stderr(fit)[1])
    close(fj.interval(fit, "scale", level=0.9, kind="wald"), float(fit.scale) + z * error, 1e-12)
    for of in ("scale", lambda dist: dist.scale):
        close(fj.interval(fit, of, level=0.9), float(fit.scale) * np.exp(z * error / float(fit.scale)), 1e-12)


@pytest.mark.parametrize("kind", ["transformed", "profile", "exact", "bootstrap"])
def test_only_wald_leaves_the_range(kind):
    fit, times = fj.fit(draw((8, 4))), np.array([[-1.0], [0.7], [2], [50]])
    lower, upper = map(np.asarray, fj.interval(fit, fj.Reliability(times), kind=kind, key=KEY))
    assert lower.shape == (4, 8)
    assert np.all((lower >= 0) & (lower <= upper) & (upper <= 1))
    assert np.all(lower[0] == 1)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (lambda x: x, {}),
        (lambda x: fj.Censored.type2(x, 6), {}),
        (lambda x: x, {"method": "regression", "where": np.arange(10) < np.tile([5, 10], 10_000)[:, None]}),
    ],
    ids=["complete", "type2", "ragged"],
)
def test_exact_intervals_cover_at_n_10(data, options):
    fit = fj.fit(data(draw((20_000, 10))), **options)
    for target, truth in TARGETS.items():
        assert (
            abs(coverage(fj.interval(fit, target, kind="exact", key=KEY, draws=50_000), truth) - 0.95) < 0.006
        )


def test_exact_intervals_cover_under_progressive_censoring():
    rng, removed, rows = np.random.default_rng(0), np.array([3, 0, 2, 0, 1]), 8000
    alive, times = draw((rows, 11)), []
    for count in removed:
        alive = np.sort(alive, axis=1)
        times.append(alive[:, 0])
        alive = rng.permuted(alive[:, 1:], axis=1)[:, count:]
    fit = fj.fit(fj.Censored.progressive(np.stack(times, axis=1), removed))
    for name in ("shape", "scale"):
        assert abs(coverage(fj.interval(fit, name, kind="exact", key=KEY), TARGETS[name]) - 0.95) < 0.009


def test_known_shape_intervals_are_gamma_quantiles():
    total, tails = np.sum(X**-3.0), [0.025, 0.975]
    exact = fj.interval(fj.fit(X, shape=3.0), "scale", kind="exact", key=KEY, draws=200_000)
    close(exact, (stats.gamma(25).ppf(tails) / total) ** (1 / 3), 2e-3)
    bayes, posterior = (
        fj.fit(X, fj.Bayes(a=1.5, b=2), shape=3.0),
        stats.gamma(26.5, scale=1 / (total + 2)).ppf(tails),
    )
    close(fj.interval(bayes, "scale", kind="credible"), posterior ** (1 / 3), 1e-10)
    close(fj.interval(bayes, fj.Reliability(2.0), kind="credible"), -np.expm1(-posterior / 8), 1e-10)


def test_a_function_gets_the_interval_of_its_target_and_counts_that_of_their_repeats():
    fit, counts = fj.fit(X), np.r_[0, 2, [1] * 23]
    for kind, tolerance in (("profile", 1e-6), ("exact", 1e-3)):
        built_in = fj.interval(fit, fj.Quantile(0.99), kind=kind, key=KEY)
        close(fj.interval(fit, lambda dist: dist.ppf(0.99), kind=kind, key=KEY), built_in, tolerance)
    expected = fj.interval(fj.fit(np.repeat(X, counts)), kind="exact", key=KEY)
    close(fj.interval(fj.fit(X, weights=counts), kind="exact", key=KEY), expected, 1e-9)


@pytest.mark.usefixtures("unoptimised")
def test_a_function_that_flattens_steepens_or_turns_keeps_its_profile_limits():
    fit = fj.fit(X[:6])
    expected = fj.interval(fit, fj.Reliability(300.0), kind="profile")
    assert expected[0] < 1e-5 * fit.dist.sf(300.0)
    close(fj.interval(fit, lambda dist: dist.sf(300.0), kind="profile"), expected, 1e-5)
    lowest, _ = fj.interval(fit, lambda dist: (dist.shape - 3) ** 2, kind="profile")
    close(lowest, 0, 0, atol=1e-12)


@pytest.mark.usefixtures("unoptimised")
def test_profile_limits_lie_on_the_likelihood_contour():
    fit, upper = fj.fit(fj.Censored.type1(LEUKEMIA, 210)), np.where(LEUKEMIA < 210, LEUKEMIA, np.inf)
    for level in fj.interval(fit, fj.ReturnLevel(100), kind="profile"):

        def loss(shape, level=float(level)):
            return -oracles.censored_loglik(LEUKEMIA, upper, 1, shape, level * (-np.log(0.99)) ** (1 / shape))

        best = optimize.minimize_scalar(loss, bounds=(0.5, 3), options={"xatol": 1e-9}).fun
        close(2 * (best + float(fit.loglik)), stats.chi2(1).ppf(0.95), 1e-6)


@pytest.mark.usefixtures("unoptimised")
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


@pytest.mark.parametrize("scheme", ["type1", "right", "left"])
def test_the_bootstrap_covers_under_censoring(scheme):
    x, limit = draw((400, 20)), draw((400, 20), scale=2.5 if scheme == "right" else 0.9, seed=1)
    data = {
        "type1": fj.Censored.type1(x, 2.5),
        "right": fj.Censored(np.minimum(x, limit), np.where(x > limit, np.inf, x)),
        "left": fj.Censored.left(np.maximum(x, limit), x < limit),
    }[scheme]
    assert (
        abs(coverage(fj.interval(fj.fit(data), kind="bootstrap", level=0.8, key=KEY, draws=99), 2.0) - 0.8)
        < 0.06
    )


@pytest.mark.parametrize("kind", ["transformed", "profile", "exact"])
@pytest.mark.usefixtures("unoptimised")
def test_intervals_under_jit_and_grad(kind):
    """Raising the data to a power divides the shape's limits by it. The second row fails."""

    def upper(power):
        fit = fj.fit(np.stack([X, np.ones(25)]) ** power)
        return jnp.nansum(fj.interval(fit, kind=kind, key=KEY, draws=199)[1])

    value, slope = jax.jit(jax.value_and_grad(upper))(1.0)
    close(slope, -value, 1e-6)
    assert value > fj.fit(X).shape


def test_float32_intervals():
    single, double = fj.fit(X.astype(np.float32)), fj.fit(X)
    for kind in ("transformed", "profile", "exact"):
        ends = fj.interval(single, fj.ReturnLevel(50), kind=kind, key=KEY)
        assert ends[0].dtype == np.float32
        close(ends, fj.interval(double, fj.ReturnLevel(50), kind=kind, key=KEY), 1e-3)


def test_stress_strength_interval_covers():
    stress, strength = fj.fit(draw((2000, 40), 3.0, 1.0)), fj.fit(draw((2000, 30), 2.0, 3.0, seed=1))
    ends = fj.stress_strength_interval(stress=stress, strength=strength)
    truth = float(fj.stress_strength(fj.Frechet(3.0, 1.0), fj.Frechet(2.0, 3.0)))
    assert abs(coverage(ends, truth) - 0.95) < 0.02
    assert 0 < ends[0].min() < ends[1].max() <= 1


def test_failed_rows_have_no_interval():
    with failures_expected():
        fit = fj.fit(np.stack([X, -X]))
    assert np.isnan(fj.stderr(fit)).tolist() == [[False, False], [True, True]]
    assert np.isnan(estimates(fit)[1]).all()


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"method": "regression"}, {}, "Use 'exact' or 'bootstrap'"),
        ({"method": "lmoments"}, {"kind": "exact", "key": KEY}, "no pivot. Use 'bootstrap'"),
        ({"data": fj.Censored.type1(LEUKEMIA, 210)}, {"kind": "exact", "key": KEY}, "'profile'"),
        ({"data": fj.Censored(X, X * 1.1)}, {"kind": "bootstrap", "key": KEY}, "profile"),
        ({}, {"kind": "credible"}, "Bayes fit"),
        ({}, {"kind": "exact"}, "key="),
        ({}, {"kind": "exact", "key": KEY, "draws": 20}, "raise draws"),
        ({}, {"level": 95}, "between 0 and 1"),
        ({}, {"of": "loc"}, "fixed"),
        ({}, {"of": "shap"}, "Did you mean 'shape'"),
    ],
)
def test_what_does_not_apply_names_what_does(options, arguments, message):
    fit = fj.fit(**{"data": X} | options)
    with pytest.raises(ValueError, match=message):
        fj.interval(fit, **arguments)
