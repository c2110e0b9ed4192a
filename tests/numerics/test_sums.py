import contextvars

import jax
import numpy as np
import pytest
from helpers import close

from frechet_jax.engine.cpu.steering import in_one_pass
from frechet_jax.numerics.sums import LONGEST_IN_ONE_PASS, power_sums, sums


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


@pytest.mark.parametrize("one_pass", [False, True])
@pytest.mark.parametrize(
    ("n", "count"), [(1, 1), (37, 4), (LONGEST_IN_ONE_PASS, 2), (LONGEST_IN_ONE_PASS + 1, 3)]
)
def test_power_sums_by_either_lowering(n, count, one_pass):
    terms, z = np.random.default_rng(0).random((n, 3)), np.linspace(0.5, 2, n)
    context = contextvars.copy_context()
    context.run(in_one_pass.set, one_pass)
    lowered = context.run(jax.jit(jax.vmap(lambda terms: power_sums(terms, z, count), 1)).lower, terms)
    assert passes(lowered, n) == (1 if one_pass and n <= LONGEST_IN_ONE_PASS else count) * (n > 1)
    close(np.array(lowered.compile()(terms)), np.vander(z, count, increasing=True).T @ terms, 1e-12)
