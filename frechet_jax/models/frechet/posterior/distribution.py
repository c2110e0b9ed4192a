"""A quantity's posterior distribution function.

The region below a value is integrated exactly, up to its edge, in one direction, and by nodes in the other.
The second needs an edge that is not too steep, so a far quantile or the rate is taken `across` the lines.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.core.arrays import Pair, Scalar
from frechet_jax.models.frechet.posterior.quantities import OfLaw, Quantity, Shape
from frechet_jax.models.frechet.posterior.table import Table
from frechet_jax.numerics import legendre


class Below(NamedTuple):
    probability: Scalar
    density: Scalar  # in the coordinate
    doubt: Scalar  # about the square root of the probability's error


class _Edge(NamedTuple):
    """Where the region's boundary crosses each path of integration."""

    x: Array
    pace: Array  # of x in the coordinate
    side: Array  # 1 if the region lies before x, and -1 if after
    missed: Array  # the mass that a single edge puts on the wrong side


# From an x on each path and the coordinate, to `Quantity.beyond` and its slope in x.
Beyond = Callable[[Array, Scalar], tuple[Array, Array]]
_STEPS = 2


def _refined(
    beyond: Beyond, coordinate: Scalar, before: Array, pair: Pair, crosses: Array, size: int
) -> _Edge:
    """By Newton's method, from a straight line between the `pair` of values at node `before` and the next."""
    nodes = legendre.nodes(size, coordinate.dtype)
    side = jnp.where(pair[0] <= 0, 1, -1).astype(coordinate.dtype)
    low, high = nodes[before], nodes[before + 1]
    x = low + (high - low) * jnp.clip(jnp.nan_to_num(pair[0] / (pair[0] - pair[1]), nan=0.5), 0, 1)
    for _ in range(_STEPS):
        value, slope = beyond(x, coordinate)
        usable = crosses & jnp.isfinite(value) & jnp.isfinite(slope) & (slope != 0)
        value, slope = jnp.where(usable, value, 0.0), jnp.where(usable, slope, 1.0)
        x = jnp.clip(x - value / slope, 2 * low - high, 2 * high - low).clip(-1, 1)
    pull = jax.jvp(lambda c: beyond(x, c)[0], (coordinate,), (jnp.ones_like(coordinate),))[1]
    return _Edge(jnp.where(crosses, x, 1.0), jnp.where(crosses, -pull / slope, 0.0), side, jnp.zeros_like(x))


def _any_edge(beyond: Beyond, signs: Array, paths: Array, coordinate: Scalar) -> _Edge:
    """`signs` has `beyond` at the nodes. Of several edges on a path, it takes that with the most mass."""
    signs, paths = lax.stop_gradient((signs, jnp.broadcast_to(paths, signs.shape)))
    inside, size = signs <= 0, signs.shape[1]
    heights = jnp.where(inside[:, 1:] != inside[:, :-1], paths[:, 1:] + paths[:, :-1], -1)
    before = jnp.argmax(heights, axis=1)
    pair = jnp.stack([jnp.take_along_axis(signs, before[:, None] + i, 1)[:, 0] for i in (0, 1)])
    edge = _refined(beyond, coordinate, before, pair, heights.max(axis=1) >= 0, size)
    ahead = edge.side[:, None] * (edge.x[:, None] - legendre.nodes(size, signs.dtype)[None])
    wrong = ((inside != (ahead > 0)) & (jnp.abs(ahead) > 1e-4)) | jnp.isnan(signs)
    return edge._replace(missed=legendre.integral(jnp.where(wrong, paths, 0)))


def _steep_edge(beyond: Beyond, table: Table, edges: Array, coordinate: Scalar) -> _Edge:
    """`edges` has the v of the edge on each line. Wherever it turns back among the points, mass is missed."""
    edges, v, marginal = lax.stop_gradient((edges, table.v, table.marginal))
    way = jnp.sign(jnp.sum(marginal[1:] * jnp.diff(edges)))
    rising = lax.cummax(way * edges)
    count = jnp.searchsorted(rising, way * v, method="scan_unrolled")
    before = jnp.clip(count - 1, 0, len(edges) - 2)
    pair = v[None] - way * jnp.stack([rising[before], rising[before + 1]])
    edge = _refined(beyond, coordinate, before, pair, (count > 0) & (count < len(edges)), len(edges))
    # Where the edge turns back, the points between it and its furthest reach are crossed twice.
    ends = jnp.clip(jnp.stack([edges, way * rising]), v[0], v[-1])
    peak = table.marginal_of_v.max() / table.v_axis.slope(jnp.ones_like(way))
    missed = legendre.integral(marginal * jnp.minimum(jnp.abs(ends[0] - ends[1]) * peak, 1))
    return edge._replace(missed=jnp.full_like(v, missed))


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

            def beyond(x: Array, c: Scalar) -> tuple[Array, Array]:
                b = table.centres + axis.at(x)
                return jax.jvp(lambda b: quantity.beyond(a, b, c), (b,), (axis.slope(x),))

            edge = _any_edge(beyond, signs, table.conditional, coordinate)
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
    sums = legendre.cumulative(paths)
    centres = [table.centres[None], legendre.derivative(table.centres[None])]

    def beyond(x: Array, c: Scalar) -> tuple[Array, Array]:
        a, (centre, lean) = jnp.exp(axis.at(x)), legendre.interpolate(centres, x)
        return jax.jvp(
            lambda a, b: quantity.beyond(a, b, c), (a, centre + table.v), (a * axis.slope(x), lean)
        )

    def below(coordinate: Scalar) -> Below:
        if (edges := quantity.b_at(table.a, coordinate)) is not None:
            edge = _steep_edge(beyond, table, edges - table.centres, coordinate)
        else:
            signs = quantity.beyond(jnp.broadcast_to(table.a[None], table.b.T.shape), table.b.T, coordinate)
            edge = _any_edge(beyond, signs, paths, coordinate)
        return _integrated(paths, sums, weights, edge)

    return below
