"""A faster way to a free location, for a large, complete sample whose profile has one plain peak.

With y the values less the smallest, and d = exp(eta) the location's distance below that, w = log(1 + y / d)
has a Gumbel law whose slope is the shape, a. Its derivative in eta is -q, for q = y / (y + d). With the scale
at its best, the log-likelihood is n log a - n log mean exp(-a w) - (a + 1) Σ w - n eta - n.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from frechet_jax.core.arrays import in_float32, select
from frechet_jax.distributions.families.axes import GUMBEL_SD
from frechet_jax.models.gumbel_profile import decaying_powers
from frechet_jax.numerics.loops import iterate
from frechet_jax.numerics.newton import Domain, newton
from frechet_jax.numerics.stable import log_ratio, positive_log
from frechet_jax.numerics.sums import sums

BRIEF_SCAN, LEAST_FOR_BRIEF_SCAN = [-7, -4.5, -2.75, -1.25, 0, 1.5, 3.5], 20
_DOMAIN = Domain((1.0, 1.0), (False, False))  # of log a - eta, and eta


class Peak(NamedTuple):
    """In the units of y."""

    shape: Array
    scale: Array
    distance: Array
    found: Array
    steps: Array


class _Point(NamedTuple):
    eta: Array
    shape: Array
    slope: Array  # of the profile, for each value


class _Scan(NamedTuple):
    place: Array
    spread: Array  # of a w, which changes slowly with eta and so foretells the next shape
    rising: _Point
    falling: _Point
    regular: Array


def _logs(y: Array, eta: Array) -> tuple[Array, Array]:
    distance = jnp.exp(eta)
    return log_ratio(y + distance, distance), y / (y + distance)


def _probe(y: Array, weights: Array | None, count: Array, eta: Array, spread: Array) -> tuple[_Point, Array]:
    w, q = _logs(y, eta)
    mean, square, mean_q = (total / count for total in sums([w, w * w, q], weights))
    sd = jnp.sqrt(square - mean * mean)

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        a, terms = carry[0], decaying_powers(carry[0], w, weights, 3)
        total, *others = sums([*terms, terms[0] * q, terms[1] * q])
        m1, m2, mq, mwq = (value / total for value in others)
        move = jnp.maximum((1 / a + m1 - mean) / (m2 - m1 * m1 + 1 / a**2), -a / 2)
        return a + move, (a + move) * (mean_q - mq + move * (mwq - m1 * mq)) + mean_q - 1, jnp.abs(move) / a

    (shape, slope, change), _ = iterate(step, (spread / sd, sd, 1 + 0 * sd), lambda c: ~(c[2] > 0.01), 8)
    return _Point(eta, shape, jnp.where(change <= 0.01, slope, jnp.nan)), shape * sd


def _scan(y: Array, weights: Array | None, count: Array) -> _Scan:
    """The last point at which the profile rises and the first at which it falls, if it turns just once."""
    etas, none = jnp.asarray(BRIEF_SCAN, y.dtype), _Point(*[jnp.full((), jnp.nan, y.dtype)] * 3)

    def step(old: _Scan) -> _Scan:
        new, spread = _probe(y, weights, count, etas[old.place], old.spread)
        rises, has_fallen = new.slope > 0, old.falling.slope <= 0
        regular = jnp.where(rises, ~has_fallen, (new.slope <= 0) & (old.place > 0))
        rising, falling = select(rises, new, old.rising), select(rises | has_fallen, old.falling, new)
        return _Scan(old.place + 1, spread, rising, falling, regular)

    first = _Scan(jnp.int32(0), jnp.asarray(GUMBEL_SD, y.dtype), none, none, count >= LEAST_FOR_BRIEF_SCAN)
    return iterate(step, first, lambda scan: ~scan.regular, len(BRIEF_SCAN))[0]


def derivatives(y: Array, weights: Array | None, count: Array, x: Array) -> tuple[Array, Array, Array]:
    """Of minus the mean log-likelihood. The shape grows with the distance, so x[0] is their log ratio."""
    eta, a = x[1], jnp.exp(x[0] + x[1])
    w, q = _logs(y, eta)
    decay, by_w, by_square = decaying_powers(a, w, weights, 3)
    mean, mean_q, square_q = (total / count for total in sums([w, q, q * q], weights))
    total, *others = sums([decay, by_w, by_square, decay * q, by_w * q, decay * q * q])
    m1, m2, mq, mwq, mqq = (value / total for value in others)
    loss = positive_log(total / (count * a)) + (a + 1) * mean + eta
    # In log a and eta, and then carried to x.
    first, second = a * (mean - m1) - 1, a * mq - (a + 1) * mean_q + 1
    aa = a * (mean - m1) + a * a * (m2 - m1 * m1)
    ae = a * (mq - mean_q) - a * a * (mwq - m1 * mq)
    ee = a * a * (mqq - mq * mq) - a * (mq - mqq) + (a + 1) * (mean_q - square_q)
    hessian = jnp.stack([aa, aa + ae, aa + ae, aa + 2 * ae + ee]).reshape(2, 2)
    return loss, jnp.stack([first, first + second]), hessian


def plain_peak(y: Array, weights: Array | None) -> Peak:
    """Scan in float32, then climb in float64. Entries that do not count must be zero."""
    count = jnp.asarray(len(y), y.dtype) if weights is None else weights.sum()
    scan = _scan(*in_float32((y, weights, count)))
    low, high = (_Point(*(leaf.astype(y.dtype) for leaf in end)) for end in (scan.rising, scan.falling))
    share = jnp.where(scan.regular, low.slope / (low.slope - high.slope), jnp.nan)
    ends = [jnp.stack([positive_log(end.shape) - end.eta, end.eta]) for end in (low, high)]
    start = ends[0] + share * (ends[1] - ends[0])
    top = newton(lambda x: derivatives(y, weights, count, x), start, _DOMAIN, 20, costly=True)
    eta, shape = top.x[1], jnp.exp(top.x.sum())
    (total,) = sums([jnp.exp(-shape * _logs(y, eta)[0])], weights)
    scale = jnp.exp(eta - positive_log(total / count) / shape)
    found = (top.status == 0) & (eta > low.eta) & (eta < high.eta)
    return Peak(shape, scale, jnp.exp(eta), found, scan.place + top.iterations)
