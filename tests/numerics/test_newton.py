import jax
import jax.extend.random
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close

from frechet_jax.core.status import Status
from frechet_jax.numerics import linalg
from frechet_jax.numerics.newton import Domain, minimize


@pytest.mark.parametrize("size", [1, 2, 3])
def test_small_algebra(size):
    rng = np.random.default_rng(size)
    root, gradient = rng.normal(size=(size, size)), rng.normal(size=size)
    matrix = root @ root.T + np.eye(size)
    close(linalg.inverse(jnp.asarray(root)), np.linalg.inv(root), 1e-11)
    step, definite = linalg.descent_direction(jnp.asarray(gradient), jnp.asarray(matrix))
    close(step, -np.linalg.solve(matrix, gradient), 1e-12)
    assert definite
    assert not linalg.descent_direction(jnp.asarray(gradient), jnp.asarray(-matrix))[1]


@pytest.mark.parametrize(
    ("loss", "status"),
    [
        (lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, Status.OK),
        (lambda x: (x[0] + 1) ** 2 + x[1] ** 2, Status.NO_SOLUTION),
        (lambda x: (x[0] - 1) ** 2 + jnp.exp(-x[1]), Status.NOT_CONVERGED),
        (lambda x: (x[0] - 3) ** 2 - x[1] ** 2, Status.NOT_CONVERGED),
        (lambda x: x[0] * jnp.nan + x[1], Status.NOT_CONVERGED),
    ],
    ids=["valley", "boundary", "asymptote", "saddle", "nan"],
)
def test_only_a_verified_minimum_is_ok(loss, status):
    found = jax.jit(lambda start: minimize(loss, start, Domain((0.01, 1.0), (True, False))))(
        np.array([3.0, 0.0])
    )
    assert found.status == int(status)
    if status is Status.OK:
        close(found.x, [1, 1], 1e-9)
