"""Hand-derived Newton terms for a truncated law. Only the search uses them, as with `curvature`.

With g(z) the integral of exp(-a t) from z to the upper limit, the mass above z is proportional to
K(z) = (1 - exp(-rate g)) / rate. Both have the form width * s(slope * width), with s(y) = (1 - exp(-y)) / y,
so they stay smooth at the power laws, a = 0 and rate = 0.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from frechet_jax.core.arrays import epsilon
from frechet_jax.distributions.in_z import CutGumbel
from frechet_jax.models.frechet.curvature import Terms, in_unknowns
from frechet_jax.models.frechet.problem import Problem
from frechet_jax.numerics.newton import Derivatives
from frechet_jax.numerics.stable import langevin_ratio, polynomial, positive_log
from frechet_jax.numerics.sums import sums

_PAIRS = ((0, 0), (0, 1), (1, 1))  # the second derivatives: in a and a, a and rate, rate and rate


class _Saturated(NamedTuple):
    """width * s(slope * width), and the derivatives of its logarithm in the slope."""

    value: Array
    first: Array
    second: Array
    width: Array


def _saturated(slope: Array, width: Array) -> _Saturated:
    """The width may be infinite: past the cap, exp(-y) is below rounding."""
    width = jnp.minimum(width, (2 - math.log(epsilon(slope))) / slope)
    y = slope * width
    ratio = langevin_ratio(y)
    first = (ratio * y - 1) / 2
    return _Saturated(
        width / (1 + y * (1 + first)), width * first, -width * width * (first * (1 + first) + ratio), width
    )


class _Tail(NamedTuple):
    """K(z), the derivatives of log K in (a, rate), g, and the derivative of log g in a."""

    mass: Array
    slopes: tuple[Array, Array]
    bends: tuple[Array, Array, Array]
    gap: Array
    gap_slope: Array


def _tail(law: CutGumbel, z: Array, is_open: Array | None = None) -> _Tail:
    span = _saturated(law.a, law.upper - z)
    gap, slope, bend = jnp.exp(-law.a * z) * span.value, span.first - z, span.second
    if is_open is not None:
        gap = jnp.where(is_open, jnp.inf, gap)
        slope, bend = jnp.where(is_open, 0, slope), jnp.where(is_open, 0, bend)
    mass = _saturated(law.rate, gap)
    pull, turn = 1 + law.rate * mass.first, mass.first + law.rate * mass.second
    bends = (bend * pull + slope * slope * law.rate * turn, slope * turn, mass.second)
    return _Tail(mass.value, (slope * pull, mass.first), bends, mass.width, slope)


def _whole(law: CutGumbel) -> _Tail:
    is_open = jnp.isinf(law.lower)
    return _tail(law, jnp.where(is_open, 0.0, law.lower), is_open)


def _law(problem: Problem, x: Array) -> CutGumbel:
    law = problem.law_of_z(tuple(x))
    assert isinstance(law, CutGumbel)
    return law


def _in_unknowns(problem: Problem, terms: Terms) -> tuple[Array, Array, Array]:
    if problem.free_scale:
        return in_unknowns(problem, terms)
    value, a, r, aa, ar, rr = terms  # a known scale makes the rate equal to a
    return value, (a + r)[None], (aa + 2 * ar + rr)[None, None]


def window_likelihood_derivatives(problem: Problem) -> Derivatives:
    """Of a Σ z + rate Σ g(z) + n log K(lower), for exact values. The data enter by three sums."""
    data = problem.data
    assert data.limits is not None
    z, count, is_open = data.z, data.count, jnp.isinf(data.limits[1])
    top, square = jnp.where(is_open, 0.0, data.limits[1]), z * z
    # Near a = 0 the three sums cancel, and a series in a takes their place.
    reach = jnp.where(is_open, jnp.inf, jnp.maximum(jnp.abs(top), -problem.lowest))
    powers = sums([z**k for k in range(1, 8)], data.weights)
    series = [
        (-1) ** k * (count * top ** (k + 1) - power) / math.factorial(k + 1) for k, power in enumerate(powers)
    ]
    orders = [[math.perm(k, order) * term for k, term in enumerate(series)][order:] for order in range(3)]
    total = powers[0]

    def derivatives(x: Array) -> tuple[Array, Array, Array]:
        law = _law(problem, x)
        a, rate, whole = law.a, law.rate, _whole(law)
        t, end = jnp.exp(-a * z), jnp.where(is_open, 0.0, count * jnp.exp(-a * top))
        s0, s1, s2 = sums([t, t * z, t * square], data.weights)
        g0 = (s0 - end) / a
        g1 = (end * top - s1 - g0) / a
        g2 = (s2 - end * top * top - 2 * g1) / a
        near = a * reach < 2 * epsilon(a) ** 0.125
        g0, g1, g2 = (
            jnp.where(near, polynomial(terms, a), g) for terms, g in zip(orders, (g0, g1, g2), strict=True)
        )
        own = (a * total + rate * g0, total + rate * g1, g0, rate * g2, g1, jnp.zeros_like(a))
        window = (positive_log(whole.mass), *whole.slopes, *whole.bends)
        return _in_unknowns(problem, tuple(u + count * v for u, v in zip(own, window, strict=True)))

    return derivatives


def _least_squares(miss: Array, slopes: list[Array], bends: list[Array], weights: Array | None) -> Terms:
    """Of Σ w miss², from each miss's derivatives."""
    terms = [miss * miss, *(2 * miss * slope for slope in slopes)]
    terms += [2 * (slopes[i] * slopes[j] + miss * bend) for (i, j), bend in zip(_PAIRS, bends, strict=True)]
    return tuple(sums(terms, weights))


def window_distance_derivatives(
    problem: Problem, z: Array, positions: Array, weights: Array | None
) -> Derivatives:
    """Of Σ w (F(z) - position)², where 1 - F(z) = K(z) / K(lower)."""

    def derivatives(x: Array) -> tuple[Array, Array, Array]:
        law = _law(problem, x)
        tail, whole = _tail(law, z), _whole(law)
        above = tail.mass / whole.mass
        logs = [own - other for own, other in zip(tail.slopes, whole.slopes, strict=True)]
        bends = [
            above * (own - other + logs[i] * logs[j])
            for (i, j), own, other in zip(_PAIRS, tail.bends, whole.bends, strict=True)
        ]
        slopes = [above * log for log in logs]
        return _in_unknowns(problem, _least_squares(above - (1 - positions), slopes, bends, weights))

    return derivatives


def _log_over_step(v: Array) -> Array:
    """log(v) / (v - 1). The rounding of v cancels between the two."""
    return jnp.where(v == 1, 1.0, positive_log(v)) / jnp.where(v == 1, 1.0, v - 1)


def _quantiles(law: CutGumbel, whole: _Tail, p: Array) -> Array:
    """Where K(z) = (1 - p) K(lower)."""
    gap = (1 - p) * whole.mass * _log_over_step(p + (1 - p) * jnp.exp(-law.rate * whole.gap))
    # exp(-a z) = exp(-a upper) + a g. It is measured from the upper limit if that is near.
    end = jnp.where(jnp.isinf(law.upper), 0.0, jnp.exp(-law.a * law.upper))
    near = law.a * gap < end
    unit = jnp.where(near, end, 1.0)
    v = (end + law.a * gap) / unit
    return jnp.where(near, law.upper, 0.0) - jnp.where(near, gap / unit, (v - 1) / law.a) * _log_over_step(v)


def window_quantile_derivatives(
    problem: Problem, y: Array, p: Array, weights: Array | None, top: Array
) -> Derivatives:
    """Of Σ w (y - Q(p))², with y and the quantiles Q as fractions of the value at z = top."""
    unit = 1 / problem.frame.stretch

    def derivatives(x: Array) -> tuple[Array, Array, Array]:
        law = _law(problem, x)
        whole = _whole(law)
        z = _quantiles(law, whole, p)
        tail, t = _tail(law, z), jnp.exp(-law.a * z)
        # Differentiate K(z) = (1 - p) K(lower) twice. The density is exp(-a z - rate g).
        lever = tail.mass / (t * jnp.exp(-law.rate * tail.gap))
        by, along = (-z - law.rate * tail.gap * tail.gap_slope, -tail.gap), law.rate * t - law.a
        moves = [lever * (own - other) for own, other in zip(tail.slopes, whole.slopes, strict=True)]
        fitted, bends = jnp.exp((z - top) * unit), []
        for (i, j), own, other in zip(_PAIRS, tail.bends, whole.bends, strict=True):
            direct = own + tail.slopes[i] * tail.slopes[j] - other - whole.slopes[i] * whole.slopes[j]
            turned = by[i] * moves[j] + by[j] * moves[i] + (along - unit) * moves[i] * moves[j]
            bends.append(fitted * unit * (lever * direct - turned))
        slopes = [fitted * unit * move for move in moves]
        return _in_unknowns(problem, _least_squares(fitted - y, slopes, bends, weights))

    return derivatives
