"""log(1 + x) / x and (exp(x) - 1) / x, smooth through zero and in every derivative.

Each derivative is the next of a family of integrals. Differentiating their series instead would lose digits,
and take XLA several times as long to compile.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.numerics.derivatives import with_slope
from frechet_jax.numerics.stable import polynomial, positive_log


def _terms(x: Array, double: int, single: int) -> range:
    return range(double if x.dtype.itemsize > 4 else single)


@functools.partial(jax.jit, static_argnums=0)
def _log_integral(k: int, x: Array) -> Array:
    """Of t ** k / (1 + x t) ** (k + 1), from 0 to 1."""
    if k == 0:
        small = jnp.abs(x) < 0.3
        series = polynomial([2 / (2 * j + 1) for j in _terms(x, 11, 5)], (x / (2 + x)) ** 2)
        return jnp.where(small, series, positive_log(1 + x)) / jnp.where(small, 2 + x, x)
    small, q = jnp.abs(x) < 0.1, 1 / (1 + x)
    series = polynomial([1 / (j + k + 1) for j in _terms(x, 16, 8)], x * q)
    return jnp.where(small, series * q**k, _log_integral(k - 1, x) - q**k / k) / jnp.where(small, 1 + x, x)


@functools.partial(jax.jit, static_argnums=0)
def _exp_integral(k: int, x: Array) -> Array:
    """Of t ** k exp(x t), from 0 to 1."""
    small = jnp.abs(x) < 0.4
    series = polynomial([1 / (math.factorial(j) * (j + k + 1)) for j in _terms(x, 14, 8)], x)
    far = jnp.exp(x) - (k * _exp_integral(k - 1, x) if k else 1)
    return jnp.where(small, series, far) / jnp.where(small, 1.0, x)


def log_rel(x: Array, k: int = 0) -> Array:
    """log(1 + x) / x, which is NaN unless x > -1; or the k-th of its family."""
    return with_slope(functools.partial(_log_integral, k), lambda x, _: -(k + 1) * log_rel(x, k + 1), x)


def exp_rel(x: Array, k: int = 0) -> Array:
    """(exp(x) - 1) / x, or its k-th derivative."""
    return with_slope(functools.partial(_exp_integral, k), lambda x, _: exp_rel(x, k + 1), x)
