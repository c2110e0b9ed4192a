"""A quantity's posterior distribution function.

The region below a value is integrated exactly, up to its edge, in one direction, and by nodes in the other.
The second needs an edge that is not too steep, so a far quantile or the rate is taken `across` the lines.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.estimators.posterior.quantities import OfLaw, Quantity, Shape
from frechet_jax.estimators.posterior.table import Table
from frechet_jax.numerics import legendre
from frechet_jax.numerics.shapes import Scalar


class Below(NamedTuple):
    probability: Scalar
    density: Scalar  # in the coordinate
    doubt: Scalar  # about the square root of the probability's error


class _Edge(NamedTuple):
    """On each path of integration."""

    x: Array
    pace: Array  # of x in the coordinate
    side: Array  # 1 if the region lies before x, and -1 if after
    missed: Array  # the mass that a single edge puts on the wrong side


Beyond = Callable[[Array, Scalar], Array]  # of an x on each path, and the coordinate


def _edge(beyond: Beyond, signs: Array, paths: Array, coordinate: Scalar, steps: int) -> _Edge:
    """`signs` has `beyond` at the nodes. Of several edges on a path, it takes that with the most mass."""
    signs, paths = lax.stop_gradient((signs, jnp.broadcast_to(paths, signs.shape)))
    inside, nodes = signs <= 0, legendre.nodes(signs.shape[1], signs.dtype)
    heights = jnp.where(inside[:, 1:] != inside[:, :-1], paths[:, 1:] + paths[:, :-1], -1)
    before, crosses = jnp.argmax(heights, axis=1), heights.max(axis=1) >= 0
    first, second = (jnp.take_along_axis(signs, before[:, None] + i, 1)[:, 0] for i in (0, 1))
    low, high, side = nodes[before], nodes[before + 1], jnp.where(first <= 0, 1, -1).astype(signs.dtype)
    x = low + (high - low) * jnp.clip(jnp.nan_to_num(first / (first - second), nan=0.5), 0, 1)

    def slope_at(x: Array) -> tuple[Array, Array]:
        value, slope = jax.jvp(lambda x: beyond(x, coordinate), (x,), (jnp.ones_like(x),))
        usable = crosses & jnp.isfinite(value) & jnp.isfinite(slope) & (slope != 0)
        return jnp.where(usable, value, 0.0), jnp.where(usable, slope, 1.0)

    for _ in range(steps):
        value, slope = slope_at(x)
        x = jnp.clip(x - value / slope, 2 * low - high, 2 * high - low).clip(-1, 1)
    pull = jax.jvp(lambda c: beyond(x, c), (coordinate,), (jnp.ones_like(coordinate),))[1]
    x = jnp.where(crosses, x, 1.0)
    wrong = (inside != (side[:, None] * (x[:, None] - nodes[None]) > 0)) | jnp.isnan(signs)
    missed = legendre.integral(jnp.where(wrong & (jnp.abs(x[:, None] - nodes[None]) > 1e-4), paths, 0))
    return _Edge(x, jnp.where(crosses, -pull / slope, 0.0), side, missed)


def _integrated(paths: Array, sums: Array, weights: Array, edge: _Edge) -> Below:
    """`sums` has the paths' cumulative integrals, and `weights` a factor for each, as a density."""
    before, density = legendre.interpolate([sums, paths], edge.x)
    whole = legendre.integral(paths)
    before = jnp.where(edge.x >= 1, whole, jnp.where(edge.x <= -1, 0.0, before))
    below = weights * jnp.where(edge.side > 0, before, whole - before)
    doubt = legendre.roughness(below) + jnp.sqrt(legendre.integral(weights * edge.missed))
    growth = legendre.integral(weights * density * edge.pace * edge.side)
    return Below(legendre.integral(below), growth, lax.stop_gradient(doubt))


def _plain_edge(x_at: Callable[[Scalar], Array], coordinate: Scalar) -> _Edge:
    x, pace = jax.jvp(x_at, (coordinate,), (jnp.ones_like(coordinate),))
    return _Edge(x, pace, jnp.ones_like(x), jnp.zeros_like(x))


def along(table: Table, quantity: Quantity) -> Callable[[Scalar], Below]:
    """Exact on each line, or for the shape from one line to the next."""
    a, axis, marginal = table.a, table.v_axis, table.marginal
    if isinstance(quantity, Shape):
        path, half = marginal[None], jnp.full_like(marginal[:1], 0.5)
        sums = legendre.cumulative(path)
        return lambda u: _integrated(path, sums, half, _plain_edge(lambda u: table.u_axis.x_of(u[None]), u))  # type: ignore[union-attr]
    sums = legendre.cumulative(table.conditional)

    def below(coordinate: Scalar) -> Below:
        if isinstance(quantity, OfLaw):
            signs = quantity.beyond(jnp.broadcast_to(a[:, None], table.b.shape), table.b, coordinate)

            def beyond(x: Array, c: Scalar) -> Array:
                return quantity.beyond(a, table.centres + axis.at(x), c)

            edge = _edge(beyond, signs, table.conditional, coordinate, 3)
        else:
            edge = _plain_edge(lambda c: axis.x_of(quantity.b_at(a, c) - table.centres), coordinate)  # type: ignore[operator]
        return _integrated(table.conditional, sums, marginal, edge)

    return below


def across(table: Table, quantity: Quantity) -> Callable[[Scalar], Below] | None:
    """Exact in u, for each v. None where there is no need of it."""
    axis, shared = table.u_axis, len(table.conditional) == 1
    if axis is None or isinstance(quantity, Shape):
        return None
    paths, weights = (
        (table.marginal[None], table.conditional[0]) if shared else (table.joint.T, 1 + 0 * table.v)
    )
    sums, b = legendre.cumulative(paths), table.b.T

    def beyond(x: Array, coordinate: Scalar) -> Array:
        centres = legendre.interpolate([table.centres[None]], x)[0]
        return quantity.beyond(jnp.exp(axis.at(x)), centres + table.v, coordinate)

    def below(coordinate: Scalar) -> Below:
        signs = quantity.beyond(jnp.broadcast_to(table.a[None], b.shape), b, coordinate)
        edge = _edge(beyond, signs, paths, coordinate, 3 if isinstance(quantity, OfLaw) else 2)
        return _integrated(paths, sums, weights, edge)

    return below
