"""Functions on [-1, 1], held as their values at the Gauss-Legendre nodes, which lie on the last axis."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from frechet_jax.numerics.sums import differentiable_sums


class _Rule(NamedTuple):
    nodes: np.ndarray
    weights: np.ndarray
    barycentric: np.ndarray
    to_cumulative: np.ndarray
    to_derivative: np.ndarray
    to_last_terms: np.ndarray


@functools.cache
def _rule(size: int) -> _Rule:
    x, w = legendre.leggauss(size)
    to_terms = legendre.legvander(x, size - 1) * w[:, None] * (np.arange(size) + 0.5)
    integrals = legendre.legvander(x, size) @ legendre.legint(np.eye(size), lbnd=-1)
    barycentric = (-1.0) ** np.arange(size) * np.sqrt((1 - x * x) * w)
    slopes = legendre.legvander(x, max(size - 2, 0)) @ legendre.legder(np.eye(size))
    return _Rule(
        x, w, barycentric, to_terms @ integrals.T, to_terms @ slopes.T, to_terms[:, -3:] / np.sqrt(size)
    )


def nodes(size: int, dtype: np.dtype) -> Array:
    return jnp.asarray(_rule(size).nodes, dtype)


def _like(values: Array, row: np.ndarray) -> Array:
    return lax.broadcast_to_rank(jnp.asarray(row, values.dtype), values.ndim)


def _times(values: Array, matrix: np.ndarray) -> Array:
    if values.shape[:-1] == (1,):  # under vmap, this is then one product and not one for each row
        return _times(values[0], matrix)[None]
    return jnp.matmul(values, jnp.asarray(matrix, values.dtype), precision="highest")


def integral(values: Array) -> Array:
    weights = _rule(values.shape[-1]).weights
    if values.ndim == 1:
        return jnp.sum(values * _like(values, weights))
    return _times(values, weights[:, None])[..., 0]  # a product is several times faster than a reduction


def integral_down(values: Array) -> Array:
    """Over the first of two axes."""
    weights = jnp.asarray(_rule(len(values)).weights, values.dtype)
    return jnp.matmul(weights, values, precision="highest")


def cumulative(values: Array) -> Array:
    """The integral from -1 to each node."""
    return _times(values, _rule(values.shape[-1]).to_cumulative)


def derivative(values: Array) -> Array:
    return _times(values, _rule(values.shape[-1]).to_derivative)


def roughness(values: Array) -> Array:
    """The size of the series' last terms. Interpolation is about so far off, and an integral far less."""
    if values.shape[-1] == 1:
        return jnp.zeros_like(values[..., 0])
    return jnp.abs(_times(values, _rule(values.shape[-1]).to_last_terms)).max(-1)


def interpolate(tables: Sequence[Array], x: Array) -> list[Array]:
    """Each table at the points x, of shape (m,). A table has a row for each point, or one for all."""
    rule = _rule(tables[0].shape[-1])
    apart = x[:, None] - _like(tables[0], rule.nodes)
    kernel = _like(apart, rule.barycentric) / jnp.where(apart == 0, 1e-25, apart)
    total, *found = differentiable_sums([kernel, *(kernel * table for table in tables)])
    return [value / total for value in found]
