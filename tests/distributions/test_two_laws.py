import jax
import mpmath as mp
import numpy as np
import pytest
from helpers import KNOWN, close, law
from scipy import integrate, stats

import frechet_jax as fj


def floats(values):
    return law([float(value) for value in values])


def test_known_values():
    for known in KNOWN["stress_strength"]:
        close(
            fj.stress_strength(stress=floats(known["stress"]), strength=floats(known["strength"])),
            known["value"],
            1e-11,
        )
    for known in KNOWN["kl"]:
        close(fj.kl_divergence(floats(known["p"]), floats(known["q"])), known["value"], 1e-11)


@pytest.mark.parametrize("stress_shape", [0.05, 0.7, 1.5])
def test_the_series_in_the_rates(stress_shape):
    rho = mp.mpf(stress_shape) / 2
    with mp.workdps(60):
        series = sum(
            (-1.3) ** k * mp.gamma(k * rho + 1) * mp.mpf(0.6) ** (-k * rho) / mp.factorial(k)
            for k in range(600)
        )
    close(
        fj.stress_strength(fj.Frechet.from_rate(1.3, stress_shape), fj.Frechet.from_rate(0.6, 2.0)),
        float(series),
        1e-11,
    )


@pytest.mark.parametrize(
    ("stress_shape", "strength_shape"), [(2.0, 2.0), (200.0, 0.5), (0.5, 20.0), (30.0, 3.0)]
)
def test_tiny_probabilities_keep_their_digits(stress_shape, strength_shape):
    """Far apart, P tends to the strength's tail averaged over the stress."""
    scale = 1e-60 ** (1 / strength_shape) if strength_shape < 10 else 1e-10
    expected = mp.gamma(1 + strength_shape / stress_shape) * mp.mpf(scale) ** strength_shape
    close(
        fj.stress_strength(fj.Frechet(stress_shape, 1.0), fj.Frechet(strength_shape, scale)),
        float(expected),
        1e-9,
    )


def test_the_two_orders_add_to_one():
    rng = np.random.default_rng(0)
    first, second = (
        fj.Frechet(10 ** rng.uniform(-1.3, 2.3, 300), 10 ** rng.uniform(-1, 1, 300), rng.normal(size=300))
        for _ in "ab"
    )
    close(fj.stress_strength(first, second) + fj.stress_strength(second, first), 1, 1e-9)


def test_shifted_laws():
    y, x = stats.invweibull(3, 1.0, 2), stats.invweibull(2.5, -0.5, 3)
    expected = integrate.quad(lambda v: x.pdf(v) * y.cdf(v), 1, np.inf, epsrel=1e-12, epsabs=0)[0]
    close(fj.stress_strength(fj.Frechet(3.0, 2.0, 1.0), fj.Frechet(2.5, 3.0, -0.5)), expected, 1e-10)
    expected = integrate.quad(
        lambda v: y.pdf(v) * (y.logpdf(v) - x.logpdf(v)),
        1.3,
        1e6,
        points=[3, 30, 1e3],
        epsrel=1e-12,
        limit=200,
    )[0]
    close(fj.kl_divergence(fj.Frechet(3.0, 2.0, 1.0), fj.Frechet(2.5, 3.0, -0.5)), expected, 1e-9)
    assert fj.kl_divergence(fj.Frechet(2.5, 3.0, -0.5), fj.Frechet(3.0, 2.0, 1.0)) == np.inf


def test_windows_apart_and_overlapping():
    low, high, across = (
        fj.TruncatedFrechet(2.0, 1.5, *window) for window in ((1.0, 2.0), (3.0, 4.0), (1.5, 3.5))
    )
    assert fj.stress_strength(high, low) == 0
    close(fj.stress_strength(low, high), 1, 1e-12)
    expected = integrate.quad(lambda v: float(across.pdf(v) * low.cdf(v)), 1.5, 3.5, points=[2])[0]
    close(fj.stress_strength(low, across), expected, 1e-10)
    assert fj.kl_divergence(low, across) == np.inf


def test_gradient_against_the_closed_form():
    def ours(theta):
        return fj.stress_strength(fj.Frechet(theta[0], theta[1]), fj.Frechet(theta[0], 3.0))

    def exact(theta):
        return 1 / (1 + (theta[1] / 3) ** theta[0])

    theta = np.array([2.0, 1.3])
    close(jax.jit(jax.hessian(ours))(theta), jax.hessian(exact)(theta), 1e-8)
