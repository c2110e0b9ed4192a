import jax
import jax.extend.random
import numpy as np
import pytest
from helpers import close

from frechet_jax.numerics.sorting import quantiles, sort


@pytest.mark.parametrize("shape", [(3, 5), (64, 8), (70, 37), (2, 40, 100)])
def test_sort_matches_numpy_on_both_paths(shape):
    x = np.random.default_rng(0).choice([-np.inf, -2.5, -1e-300, 0, 1, 1 + 1e-15, 1e300, np.inf], shape)
    batched = jax.vmap(jax.vmap(sort)) if len(shape) == 3 else jax.vmap(sort)
    np.testing.assert_array_equal(jax.jit(batched)(x), np.sort(x))


def test_quantiles_skip_nan():
    values = np.r_[np.nan, np.arange(99.0, 0, -1)]
    close(quantiles(values, np.array([0.05, 0.505])), [5, 50.5], 1e-14)
