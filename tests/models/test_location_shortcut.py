import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close, draw, failures_expected

import frechet_jax as fj
from frechet_jax.models.frechet import location_shortcut as shortcut

LEAST = shortcut.LEAST_FOR_BRIEF_SCAN


def test_terms_match_autodiff():
    y, weights = draw(30) - draw(30).min(), np.arange(30.0) % 3

    def loss(x):
        a, w = jnp.exp(x.sum()), jnp.log1p(y / jnp.exp(x[1]))
        decay = jnp.average(jnp.exp(-a * w), weights=weights)
        return jnp.log(decay / a) + (a + 1) * jnp.average(w, weights=weights) + x[1]

    def both(x):
        found = shortcut.derivatives(jnp.asarray(y), jnp.asarray(weights), jnp.asarray(weights.sum()), x)
        return found, (loss(x), jax.grad(loss)(x), jax.hessian(loss)(x))

    points = np.array([[5.0, -6], [0.5, 0], [0, 3]])
    for found, expected in zip(*jax.jit(jax.vmap(both))(points), strict=True):
        close(found, expected, 1e-10, atol=1e-12)


@pytest.mark.parametrize(("n", "taken"), [(LEAST - 1, False), (LEAST, True)])
def test_it_is_for_large_samples(n, taken):
    x = draw(n)
    assert bool(jax.jit(shortcut.plain_peak)(x - x.min(), None).found) == taken


@pytest.mark.slow
def test_it_agrees_with_the_full_scan():
    """An empty censoring changes no answer, and leaves the shortcut out."""
    rng = np.random.default_rng(0)
    x = 1e3 + 7 * rng.exponential(size=(200, 60)) ** -rng.uniform(0.01, 2, (200, 1))
    where = np.arange(60) < rng.integers(LEAST - 3, 61, (200, 1))
    x[0, 3], x[1, 3], x[2, 3], x[3], x[4, :15] = np.nan, np.inf, -np.inf, 5, x[4].min()
    with failures_expected():
        quick, full = (fj.fit(data, where=where, loc=None) for data in (x, fj.Censored.type1(x, np.inf)))
    assert quick.status[1] == fj.Status.INVALID_DATA
    close(quick.status[2:], full.status[2:], 0)
    close(quick.status[0], full.status[0], 0)
    for name in ("shape", "scale", "loc"):
        close(*(np.asarray(getattr(fit, name))[quick.ok] for fit in (quick, full)), 1e-6)
    assert 0.5 < np.mean(quick.iterations < 20) < np.mean(quick.ok)
