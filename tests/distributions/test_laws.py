"""One contract for both laws, against mpmath."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from helpers import KEY, KNOWN, close, law
from scipy import stats

import frechet_jax as fj

INF = np.inf
LAWS = [
    (2.0, 1.5),
    (0.05, 1e-100),
    (200.0, 1e100),
    (4.5, 2.0, -3.0),
    (2.0, 1.5, 1.0, 4.0),
    (0.3, 1.8, 0.0, 500.0),
    (5.0, 1.0, 2.0, INF),
    (8.0, 1.0, 5e3, 6e3),
    (3.0, 2.0, 0.3, 0.5),
]
every_law = pytest.mark.parametrize("parameters", LAWS, ids=str)


class Exact:
    def __init__(self, parameters):
        self.shape, self.scale = map(mp.mpf, parameters[:2])
        self.loc = parameters[2] if len(parameters) == 3 else 0
        self.lower, self.upper = parameters[2:] if len(parameters) == 4 else (self.loc, INF)
        self.mass = self.between(self.lower, self.upper)

    def t(self, x):
        return ((mp.mpf(x) - self.loc) / self.scale) ** -self.shape if x > self.loc else mp.inf

    def between(self, low, high):
        return -mp.exp(-self.t(high)) * mp.expm1(self.t(high) - self.t(low))

    def pdf(self, x):
        return self.shape * self.t(x) * mp.exp(-self.t(x)) / (mp.mpf(x) - self.loc) / self.mass

    def moment(self, r):
        return (
            self.scale**r
            * mp.gammainc(1 - r / self.shape, self.t(self.upper), self.t(self.lower))
            / self.mass
        )


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(80):
        yield


@every_law
def test_functions_of_x(parameters):
    dist, exact = law(parameters), Exact(parameters)
    x = np.asarray(dist.ppf(np.array([1e-4, 0.01, 0.3, 0.5, 0.9, 0.9999])))
    pdf = [exact.pdf(v) for v in x]
    cdf, sf = (
        [exact.between(exact.lower, v) / exact.mass for v in x],
        [exact.between(v, exact.upper) / exact.mass for v in x],
    )
    expected = {"pdf": pdf, "cdf": cdf, "sf": sf, "hazard": [p / s for p, s in zip(pdf, sf, strict=True)]}
    expected |= {f"log{name}": list(map(mp.log, expected[name])) for name in ("pdf", "cdf", "sf")}
    expected["cumhazard"] = [-value for value in expected["logsf"]]
    for name, values in expected.items():
        close(getattr(dist, name)(x), list(map(float, values)), 1e-9)
    close(list(map(float, cdf)), [1e-4, 0.01, 0.3, 0.5, 0.9, 0.9999], 1e-8)
    close(dist.isf(np.array(sf, float)), x, 1e-9)
    close(dist.median(), x[3], 1e-13)


@every_law
def test_edges_of_the_support(parameters):
    dist, exact = law(parameters), Exact(parameters)
    x = np.array([-INF, exact.lower - 1, exact.lower, exact.upper, INF, np.nan])
    np.testing.assert_array_equal(dist.cdf(x), [0, 0, 0, 1, 1, np.nan])
    np.testing.assert_array_equal(dist.sf(x), [1, 1, 1, 0, 0, np.nan])
    np.testing.assert_array_equal(np.asarray(dist.pdf(x))[[0, 1, 4, 5]], [0, 0, 0, np.nan])
    q = np.array([0, 1, -0.1, 1.1, np.nan, 2])
    np.testing.assert_array_equal(dist.ppf(q), [exact.lower, exact.upper, *[np.nan] * 4])


def test_far_tails():
    dist = fj.Frechet(2.0, 1.5)
    close(dist.logpdf(1e-3), np.log(2 / 1.5) - 3 * np.log(1e-3 / 1.5) - 2.25e6, 1e-14)
    close(dist.logsf(1e250), -2 * np.log(1e250 / 1.5), 1e-14)
    close(dist.sf(1e100), 2.25e-200, 1e-12)
    close(dist.logcdf(1e100), -2.25e-200, 1e-12)
    close(dist.logsf(0.1), -np.exp(-225.0), 1e-12)
    close(dist.hazard(1e250), 2e-250, 1e-12)
    close(dist.isf(1e-300), 1.5e150, 1e-12)
    close(fj.TruncatedFrechet(2.0, 1.5, 1.0, INF).isf(1e-300), 1.5e150 / np.sqrt(-np.expm1(-2.25)), 1e-12)


@pytest.mark.parametrize("parameters", [(4.1, 2.0), (200.0, 1e60), (1e4, 1.0), *LAWS[4:]], ids=str)
def test_moments(parameters):
    dist, exact = law(parameters), Exact(parameters)
    m1, m2, m3, m4 = (exact.moment(r) for r in (1, 2, 3, 4))
    var = m2 - m1**2
    mode = min(max(exact.scale * (1 + 1 / exact.shape) ** (-1 / exact.shape), exact.lower), exact.upper)
    expected = {
        "mean": m1,
        "var": var,
        "std": mp.sqrt(var),
        "skewness": (m3 - 3 * m1 * m2 + 2 * m1**3) / var**1.5,
        "kurtosis": (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / var**2 - 3,
        "mode": mode,
        "mode_skewness": (m1 - mode) / mp.sqrt(var),
    }
    close([getattr(dist, name)() for name in expected], list(map(float, expected.values())), 1e-9)
    close(dist.moment(np.array([-2, 0.5, 3])), [float(exact.moment(r)) for r in (-2, 0.5, 3)], 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("make", [fj.Frechet, lambda shape: fj.TruncatedFrechet(shape, 1.0, 0.5, INF)])
def test_moments_that_do_not_exist(make):
    dist = make(np.array([0.8, 1.0, 2.0, 3.0, 4.0, 4.1]))
    np.testing.assert_array_equal(np.isposinf(dist.mean()), [1, 1, 0, 0, 0, 0])
    np.testing.assert_array_equal(np.isposinf(dist.var()), [1, 1, 1, 0, 0, 0])
    np.testing.assert_array_equal(np.isposinf(dist.moment(3)), [1, 1, 1, 1, 0, 0])
    np.testing.assert_array_equal(np.isnan(dist.skewness()), [1, 1, 1, 1, 0, 0])
    np.testing.assert_array_equal(np.isnan(dist.kurtosis()), [1, 1, 1, 1, 1, 0])


def test_location_shifts_moments():
    plain, shifted = fj.Frechet(4.5, 2.0), fj.Frechet(4.5, 2.0, -3.0)
    close(shifted.moment(2), plain.var() + (plain.mean() - 3) ** 2, 1e-11)
    close(shifted.cf(0.7), complex(plain.cf(0.7)) * np.exp(-2.1j), 1e-12)
    close(shifted.entropy(), stats.invweibull(4.5, scale=2).entropy(), 1e-13)


@pytest.mark.parametrize(
    "known", KNOWN["truncated_laws"], ids=lambda known: str(known["shape_scale_lower_upper"])
)
def test_known_truncated_laws(known):
    dist = law([float(value) for value in known["shape_scale_lower_upper"]])
    for name in ("mean", "var", "skewness", "kurtosis", "entropy"):
        close(getattr(dist, name)(), known[name], 1e-11)
    close(dist.cf(1.0), complex(*known["cf_at_1"]), 1e-11)


def test_characteristic_function():
    """At shape 1 it is a Bessel function; elsewhere, a slowly rotated integral."""
    for t in (-3.0, 1e-6, 0.5, 40.0):
        root = 2 * mp.sqrt(-1j * mp.mpf(t) * 2)
        close(fj.Frechet(1.0, 2.0).cf(t), complex(root * mp.besselk(1, root)), 0, atol=1e-11)
    with mp.workdps(20):
        for shape, t in ((0.1, 1.0), (30.0, 20.0)):
            turn = mp.expj(min(1.0, 0.5 / shape))

            def integrand(y, shape=shape, t=t, turn=turn):
                u = mp.exp(-y) * turn**-shape
                return u * mp.exp(-u + 1j * t * mp.exp(y / shape) * turn)

            expected = mp.quad(integrand, mp.linspace(-5, min(35, 7 * shape), 60))
            close(fj.Frechet(shape, 1.0).cf(t), complex(expected), 0, atol=1e-10)
    close(fj.Frechet(2.0, 1.0).cf(0.0), 1, 1e-13)


@pytest.mark.parametrize("parameters", [LAWS[0], LAWS[4], LAWS[7]], ids=str)
def test_samples_follow_the_law(parameters):
    dist = law(parameters)
    assert stats.kstest(np.asarray(dist.cdf(dist.sample(KEY, 20_000))), "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    "parameters",
    [
        LAWS[3],
        pytest.param(LAWS[5], marks=pytest.mark.exhaustive),
        pytest.param(LAWS[6], marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_gradients(parameters):
    def outputs(theta):
        dist, x = law((*theta, *parameters[2:])), jnp.asarray([-9.0, 2.5, INF])
        return jnp.stack(
            [(dist.pdf(x) + dist.cdf(x) + dist.sf(x)).sum(), dist.sample(KEY, 3).sum(), dist.std()]
        )

    theta, compiled = np.array(parameters[:2]), jax.jit(outputs)
    numeric = [(compiled(theta + step) - compiled(theta - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    close(np.asarray(jax.jit(jax.jacrev(outputs))(theta)).T, numeric, 1e-5, atol=1e-9)


def test_an_integral_moves_with_every_parameter_and_each_end_of_the_window():
    windows = [(1, 4), (1, 1.001), (0.2, 0.25), (0.05, 3), (1e-20, 900), (0.26, 2), (40, 41), (1, 1e9)]
    theta = np.array([[2.5, 1.5, *window] for window in windows])

    def outputs(theta):
        dist = fj.TruncatedFrechet(*theta.T)
        return jnp.stack([jnp.log(dist.mean()), dist.entropy()])

    along = jax.jit(lambda step: jax.jvp(outputs, (theta + step,), (step,)))
    for step in 1e-7 * theta * np.eye(4)[:, None]:
        (above, slope_above), (below, slope_below) = along(step), along(-step)
        close((slope_above - slope_below) / 2e-7, (above - below) / 2e-7, 1e-6, atol=1e-7)


def test_broadcasting_and_precision():
    dist = fj.Frechet(np.array([[1.0], [2.0]]), np.array([1, 2, 3]))
    assert dist.sample(KEY, (4, 5)).shape == (4, 5, 2, 3)
    assert dist.entropy().shape == dist.pdf(1).shape == dist.rate.shape == (2, 3)
    assert fj.Frechet(2.0).cdf(np.float32(1)).dtype == np.float32
    single = fj.TruncatedFrechet(*np.float32([2, 1.5, 1, 4]))
    assert single.mean().dtype == single.sample(KEY).dtype == np.float32
    close(single.mean(), 1.9571867, 1e-5)
    close(fj.Frechet.from_rate(0.6, 0.3).rate, 0.6, 1e-14)
    with pytest.raises(AttributeError):
        dist.shape = 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fj.Frechet(-1.0), "shape must be positive"),
        (lambda: fj.Frechet(np.ones(2), np.ones(3)), "do not broadcast"),
        (lambda: fj.TruncatedFrechet(1.0, 1.0, 3.0, 2.0), "lower < upper"),
        (lambda: fj.Frechet("two"), "real numbers"),
    ],
)
def test_impossible_laws(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_an_impossible_traced_law_gives_nan():
    assert np.isnan(jax.jit(lambda shape: fj.Frechet(shape).cdf(1.0))(-1.0))


def test_a_tpu_gets_a_characteristic_function_in_complex64(monkeypatch):
    law, t = fj.Frechet(2.0, 1.5), np.array([0.3, 1.0, 1.7, 2.0, 2.5, 3.0, 4.0])
    expected = [law.cf(value) for value in t]
    monkeypatch.setattr("frechet_jax.distributions.in_z.platform", lambda: "tpu")
    assert law.cf(t).dtype == np.complex64
    close(law.cf(t), expected, 0, atol=1e-5)
