"""Moments of the standard GEV law, (exp(xi Y) - 1) / xi for a Gumbel variable Y, smooth through xi = 0.

The closed forms in gamma functions cancel near zero, so there they give way to their power series.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from frechet_jax.numerics.ratios import exp_rel

_TERMS, _REACH = 84, 0.6  # each series is in order * xi, in which it converges up to 1


@functools.cache
def _log_gamma_series() -> np.ndarray:
    """Of log Γ(1 - x): Euler's constant, then ζ(k) / k, by Euler and Maclaurin's summation."""
    k, n = np.arange(2.0, _TERMS), 200.0
    tail = n**-k * (n / (k - 1) + 1 / 2 + k / (12 * n) - k * (k + 1) * (k + 2) / (720 * n**3))
    return np.r_[0, np.euler_gamma, (tail + (np.arange(n - 1, 0, -1)[:, None] ** -k[None]).sum(0)) / k]


def _exp_series(series: np.ndarray) -> np.ndarray:
    found, slopes = np.r_[1.0, np.zeros(len(series) - 1)], series * np.arange(len(series))
    for k in range(1, len(series)):
        found[k] = slopes[1 : k + 1] @ found[k - 1 :: -1] / k
    return found


def _signed_binomials(order: int) -> dict[int, int]:
    return {j: math.comb(order, j) * (-1) ** (order - j) for j in range(2, order + 1)}


@functools.cache
def _central_series(order: int) -> np.ndarray:
    logs, k = _log_gamma_series(), np.arange(_TERMS, dtype=float)
    raw = {j: _exp_series(logs * (j**k - j) / order**k) for j in range(2, order + 1)}
    return sum(factor * raw[j] for j, factor in _signed_binomials(order).items())[order:] * order**order  # type: ignore[index]


def _summed(series: np.ndarray, x: Array) -> Array:
    return jnp.polyval(jnp.asarray(series[::-1], x.dtype), x, unroll=4)


def log_gamma_slope(xi: Array) -> Array:
    """log Γ(1 - xi) / xi, for xi < 1."""
    small = jnp.abs(xi) < 0.2
    far = jnp.where(small, -1.0, xi)
    series = _summed(_log_gamma_series()[1:28], jnp.where(small, xi, 0.0))
    return jnp.where(small, series, gammaln(1 - far) / far)


def standard_mean(xi: Array) -> Array:
    """(Γ(1 - xi) - 1) / xi, for xi < 1."""
    slope = log_gamma_slope(xi)
    return slope * exp_rel(xi * slope)


def central_moment(order: int, xi: Array) -> Array:
    """In units of Γ(1 - xi) ** order, for xi < 1 / order."""
    small = jnp.abs(order * xi) < _REACH
    far = jnp.where(small, -1.0, xi)
    terms = (
        factor * jnp.expm1(gammaln(1 - j * far) - j * gammaln(1 - far))
        for j, factor in _signed_binomials(order).items()
    )
    series = _summed(_central_series(order), order * jnp.where(small, xi, 0.0))
    return jnp.where(small, series, sum(terms) / far**order)
