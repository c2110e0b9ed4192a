"""The derivative rule of the Fréchet likelihood's one pass, against autodiff of the plain formula."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close

from frechet_jax.distributions.in_z import Gumbel
from frechet_jax.models.frechet.likelihood import SampleInZ


@pytest.mark.parametrize("weighted", [False, True])
def test_every_derivative_to_the_fourth(weighted):
    rng = np.random.default_rng(0)
    z, weights, moves = rng.normal(size=7), rng.uniform(1, 2, 7), rng.normal(size=(2, 7))

    def loglik(t, lowest):
        own = weights + t * moves[1] if weighted else None
        data = SampleInZ(z + t * moves[0], own, None, None, jnp.asarray(False))
        return data.log_likelihood(Gumbel(1.3 + t, -0.4 + t / 2), lowest)

    function = loglik
    for order in range(4):
        function = (jax.grad if order % 2 else jax.jacfwd)(function)
        close(jax.jit(function)(0.0, z.min()), jax.jit(function)(0.0, None), 1e-11)
