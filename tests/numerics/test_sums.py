import contextvars

import jax
import numpy as np
import pytest
from helpers import close

from frechet_jax.engine.cpu.steering import in_one_pass
from frechet_jax.numerics.sums import LONGEST_IN_ONE_PASS, sums


def passes(lowered, n):
    """A sum of one value is no pass, and only some versions of JAX write it as one."""
    return lowered.as_text().count("stablehlo.reduce") * (n > 1)


@pytest.mark.parametrize("one_pass", [False, True])
@pytest.mark.parametrize("n", [1, 37, LONGEST_IN_ONE_PASS, LONGEST_IN_ONE_PASS + 1])
def test_sums_and_minima_by_either_lowering(n, one_pass):
    x, weights = np.random.default_rng(0).random((n, 3)), np.arange(1.0, n + 1)
    x[-1, 2] = np.nan
    context = contextvars.copy_context()
    context.run(in_one_pass.set, one_pass)
    lowered = context.run(jax.jit(jax.vmap(lambda x: sums([x, x * x], weights, [x]), 1)).lower, x)
    assert passes(lowered, n) == (1 if one_pass and n <= LONGEST_IN_ONE_PASS else 3) * (n > 1)
    found = np.array(lowered.compile()(x))
    close(found[:, :2], np.array([weights @ x, weights @ x**2, x.min(axis=0)])[:, :2], 1e-12)
    assert np.isnan(found[:2, 2]).all()
