import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KNOWN, close, draw

import frechet_jax as fj

X = np.array(KNOWN["complete"]["x"])


def test_information_tends_to_its_expectation():
    gamma, n = np.euler_gamma, 400_000
    expected = np.array(
        [[((1 - gamma) ** 2 + np.pi**2 / 6) / 4, (1 - gamma) / 1.5], [(1 - gamma) / 1.5, 4 / 2.25]]
    )
    close(fj.information(fj.fit(draw(n))) / n, expected, 0.02)


@pytest.mark.parametrize("options", [{}, {"loc": None}, {"shape": 3.0}], ids=str)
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
