"""The interior maximum of a GEV likelihood, which is unbounded below xi = -1 and as xi grows without end."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.data.observations import Observations
from frechet_jax.distributions.gev import GEV, from_variate
from frechet_jax.estimators.basis import Basis, combined, unit_means
from frechet_jax.estimators.by_unit import Totals
from frechet_jax.estimators.gev_extremes import ByExtremes
from frechet_jax.numerics.arrays import once, select
from frechet_jax.numerics.newton import Domain, Minimum, newton
from frechet_jax.numerics.ratios import exp_rel
from frechet_jax.numerics.records import build
from frechet_jax.numerics.shapes import Flag, Scalar, Values, Vector
from frechet_jax.numerics.solvers import iterate
from frechet_jax.numerics.stable import epsilon, positive_log
from frechet_jax.numerics.status import Status
from frechet_jax.numerics.sums import sums

LOWEST_XI = -0.999
_OTHER_XI = [0.0, -0.45, 0.5, -0.75, 1.2, -0.92, 2.2, 3.0, 3.7, 4.6]  # in the order of trying
FEW = 20  # units, below which a second peak, or a second extreme of a profile, is not rare
_STEPS = 40
_TOLERANCE = 4e-6  # of the last step, which leaves an error of about its square


class Sketch(NamedTuple):
    """A sample, less its trend, by three points that no heavy tail upsets."""

    low: Scalar
    middle: Scalar  # above `low`: the geometric mean of the excesses
    span: Scalar
    units: Scalar
    slopes: Vector | None  # on the orthonormal columns
    size: Scalar  # of the values, and so of their rounding

    @property
    def _variates(self) -> tuple[Scalar, Scalar]:
        """About where the least and the greatest of so many Gumbel variables lie."""
        count = jnp.maximum(self.units, 2)
        return -positive_log(positive_log(count) + 0.58), positive_log(count) + 0.4

    def xi(self) -> Scalar:
        """That under which the middle point is about the median. It is drawn in toward 0.1."""
        first, last = self._variates
        short, long, xi = 0.35 - first, last - first, jnp.full_like(first, 0.1)
        for _ in range(2):
            shares = short * exp_rel(xi * short) / (long * exp_rel(xi * long))
            rate = (long - short) * jnp.clip(0.5 + xi * (long + short) / 12, 0.2, 1)
            xi = jnp.clip(xi + positive_log(shares * self.span / self.middle) / rate, -0.7, 3)
        return 0.1 + 0.85 * (xi - 0.1)

    def law(self, xi: Scalar) -> GEV:
        """With every value well inside its support."""
        first, last = (from_variate(y, xi) for y in self._variates)
        by_middle = self.middle / (from_variate(0.35 + 0 * xi, xi) - first)
        reach = self.span / (last - first)
        sigma = jnp.where(xi < 0, jnp.maximum(by_middle, reach), jnp.maximum(by_middle, reach / 8))
        return build(GEV, mu=once(self.low - sigma * first), sigma=once(sigma), xi=once(xi))


def points_of(observations: Observations) -> tuple[Values, Values | None]:
    """A value for each unit, a censored one by a bound, and its weight. Those without one weigh nothing."""
    x, weights, bounds = observations.values, observations.weights, observations.censored
    if bounds is None or weights is None:
        return x, weights
    others = jnp.where(jnp.isinf(bounds.points) & (bounds.lower < jnp.inf), 0, bounds.weights)
    if bounds.weights.shape != x.shape:
        return jnp.concatenate([x, bounds.points]), jnp.concatenate([weights, others])
    return jnp.where(weights > 0, x, bounds.points), weights + others


def _trend(x: Values, weights: Values | None, basis: Basis, multiplies: bool) -> tuple[Values, Vector]:
    """The values less their trend, and its slopes: by least squares, and then with far values drawn in."""
    y = positive_log(x) if multiplies else x
    y = y if weights is None else jnp.where(weights > 0, y, 0)

    def slopes_of(values: Values) -> Vector:
        return unit_means(basis.columns * (values - unit_means(values, weights))[None], weights)

    def refine(old: tuple[Vector, Flag]) -> tuple[Vector, Flag]:
        rest = y - combined(old[0], basis.columns)
        outline = _outline(rest, weights)
        scores = (rest - outline.low) / outline.middle - 1
        move = 1.5 * slopes_of(scores * lax.rsqrt(1 + scores * scores))
        move = jnp.where(jnp.isfinite(move), move, 0)
        return old[0] + jnp.nan_to_num(outline.middle) * move, jnp.abs(move).max() < 0.03

    slopes = slopes_of(y)
    slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)  # a value has no logarithm
    slopes = iterate(refine, (slopes, jnp.asarray(False)), lambda now: now[1], _STEPS)[0][0]
    offsets = combined(slopes, basis.columns)
    return x * jnp.exp(-offsets) if multiplies else x - offsets, slopes


def sketch(observations: Observations, basis: Basis | None, multiplies: bool) -> Sketch:
    """Its span is NaN or inf if a value is."""
    (x, weights), slopes = points_of(observations), None
    if basis is not None:
        x, slopes = _trend(x, weights, basis, multiplies)
    return _outline(x, weights)._replace(slopes=slopes)


def _outline(x: Values, weights: Values | None) -> Sketch:
    counted = True if weights is None else weights > 0
    lowest = [jnp.where(counted, side, jnp.inf) for side in (x, -x)]
    count, poison, low, high = sums([jnp.ones_like(x), jnp.where(counted, x - x, 0)], weights, lowest)
    span, above = poison - high - low, counted & (x > low)
    logs = jnp.where(above, positive_log(jnp.where(above, x - low, 1)), 0)
    total, others = sums([logs, above.astype(x.dtype)], weights)
    return Sketch(low, jnp.exp(total / others), span, count, None, jnp.maximum(jnp.abs(low), jnp.abs(high)))


class _Attempts(NamedTuple):
    turn: Array
    last: Minimum
    best: Minimum


def maximise(chart: ByExtremes, hopeless: Flag) -> Minimum:
    """Search from the chart's centre. If that fails, or there may be another peak, try several xi."""
    centre, free_xi = chart.centre, chart.count == 3
    is_xi = np.arange(len(centre)) == (2 if free_xi else -1)
    domain = Domain(tuple(np.where(is_xi, 0.05, 1.0).tolist()), (False,) * len(centre), walls=True)
    tolerance = _TOLERANCE if centre.dtype == np.float64 else 0.0

    def search(start: Vector, held: Flag) -> Minimum:
        def derivatives(x: Vector) -> Totals:
            loss, gradient, hessian = chart.derivatives(x, per_unit=True)
            stays = is_xi & held
            hessian = jnp.where(stays[:, None] | stays[None, :], np.eye(len(x), dtype=x.dtype), hessian)
            xi = x[2] - 1 if free_xi else chart.likelihood.law.xi
            return jnp.where(xi > LOWEST_XI, loss, jnp.inf), jnp.where(stays, 0, gradient), hessian

        return newton(derivatives, jnp.where(hopeless, jnp.nan, start), domain, _STEPS, tolerance, apart=True)

    if not free_xi:
        return search(centre, jnp.asarray(False))

    def finished(attempts: _Attempts) -> Flag:
        return ((attempts.best.status == 0) & (chart.likelihood.count >= FEW)) | hopeless

    def attempt(old: _Attempts) -> _Attempts:
        """xi is first held, which finds its profile, and then let go."""
        held, other = old.turn % 2 == 1, jnp.asarray(_OTHER_XI, centre.dtype)[old.turn // 2 % len(_OTHER_XI)]
        start = jnp.where(old.turn == 0, centre, jnp.where(held, chart.centre_with(other), old.last.x))
        found = search(jnp.where(finished(old), jnp.nan, start), held)
        higher = found.loss < old.best.loss - epsilon(centre) ** 0.6
        best = select(~held & (found.status == 0) & higher, found, old.best)
        best = best._replace(x=jnp.where(old.turn == 0, found.x, best.x))  # if all fail, it shows where to
        return _Attempts(
            old.turn + 1, found, best._replace(iterations=old.best.iterations + found.iterations)
        )

    none = Minimum(centre, jnp.full_like(centre[0], jnp.inf), jnp.int32(Status.NO_SOLUTION), jnp.int32(0))
    return iterate(attempt, _Attempts(jnp.int32(0), none, none), finished, 1 + 2 * len(_OTHER_XI))[0].best
