"""The GEV likelihood of one sample, in steps from a given law."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.core.arrays import Flag, Scalar, Values, Vector, epsilon
from frechet_jax.data.observations import Observations, weighted_sum
from frechet_jax.distributions.gev import GEV, variate
from frechet_jax.models.units import Terms, Totals, Unknowns, added
from frechet_jax.numerics.linalg import Point, partials, sandwich, symmetric
from frechet_jax.numerics.stable import capped_exp, exp_rel, log_cloglog, polynomial, positive_log

_MU, _SIGMA, _XI, _GROWTH = range(4)
CARRIERS = {("mu",): _MU, ("sigma",): _SIGMA, ("mu", "sigma"): _GROWTH}  # by what an effect moves
_BEND = [(-1) ** k * (k + 2) * (k + 1) / (k + 3) for k in range(9)]  # of log(1 + v) / v
Points = tuple[Scalar, Scalar]


def _density_terms(u: Values, xi: Scalar) -> tuple[Values, ...]:
    """Minus the standard log density, and its derivatives in u, xi, uu, u xi and xi xi."""
    v = xi * u
    q, small = 1 / (1 + v), jnp.abs(v) < (0.02 if u.dtype.itemsize > 4 else 0.2)
    # y is u g(v), for g = log(1 + v) / v, whose derivatives are linked by a recurrence. It runs either way.
    near_bend = polynomial(_BEND, v)
    near_slope = -(q * q + v * near_bend) / 2
    over = 1 / jnp.where(xi == 0, 1.0, xi)
    y = jnp.where(small, u * (q - v * near_slope), positive_log(1 + v) * over)
    y_xi = jnp.where(small, u * u * near_slope, (u * q - y) * over)
    y_xixi = jnp.where(small, u * u * u * near_bend, -(u * u * q * q + 2 * y_xi) * over)
    t = jnp.exp(-y)
    pull = 1 + xi - t
    return (
        (1 + xi) * y + t,
        pull * q,
        y + pull * y_xi,
        (t - pull * xi) * q * q,
        q * (1 + t * y_xi - pull * u * q),
        y_xi * (2 + t * y_xi) + pull * y_xixi,
    )


def _located(u: Values, xi: Scalar, present: Flag) -> tuple[Flag, Values]:
    inside = present & (1 + xi * u > 0)
    return inside, variate(jnp.where(inside, u, 0.0), xi)


class GEVLikelihood:
    """The steps are in mu over sigma, log sigma, xi if it is free, and the slopes on orthonormal columns."""

    def __init__(
        self,
        law: GEV,
        observations: Observations,
        free: tuple[int, ...],
        trend: Mapping[int, tuple[Values, Array]],
    ) -> None:
        """`trend` has each carrier's offsets and columns."""
        self.law, self.observations, self.multiplies = law, observations, _GROWTH in trend
        self.offsets = {carrier: offsets for carrier, (offsets, _) in trend.items()}
        self.unknowns = Unknowns(free, {carrier: columns for carrier, (_, columns) in trend.items()})
        self.weights, self.unit = observations.weights, law.sigma / jnp.hypot(law.mu, law.sigma)
        # The centre's sigma over each unit's own.
        self.reach: Any = jnp.exp(-self.offsets[_SIGMA]) if _SIGMA in trend else 1.0
        self.u = self._standardised(
            observations.values, None if self.weights is None else observations.active
        )
        self.exact_count = weighted_sum(self.weights, jnp.ones_like(self.u))
        self.count = self.exact_count
        if (bounds := observations.censored) is not None:
            self.count += bounds.weights.sum()

    def _standardised(self, x: Values, present: Flag | None) -> Values:
        law = self.law
        x = x if present is None else jnp.where(present, x, lax.stop_gradient(law.mu))
        x = x * jnp.exp(-self.offsets[_GROWTH]) if self.multiplies else x - self.offsets.get(_MU, 0.0)
        u = (x - law.mu) / law.sigma * self.reach
        return u if present is None else jnp.where(present, u, 0.0)

    def _of_units(self, step: Point) -> list[Array]:
        return self.unknowns.of_units(step, [jnp.zeros_like(self.law.xi)] * (3 + self.multiplies))

    def _moved(self, u: Values, own: Point, present: Flag | None = None) -> Values:
        if self.multiplies:
            u = u + (u + self.law.mu / self.law.sigma) * (jnp.exp(-self.unit * own[_GROWTH]) - 1)
        u = (u - own[_MU] * self.reach) * jnp.exp(-own[_SIGMA])
        return u if present is None else jnp.where(present, u, 0.0)

    def _log_width(self, own: Point) -> Array:
        return own[_SIGMA] + self.unit * own[_GROWTH] if self.multiplies else own[_SIGMA]

    def _exact_u(self, own: Point) -> Values:
        return self._moved(self.u, own, None if self.weights is None else self.observations.active)

    def _exact(self, own: Point) -> Values:
        xi = self.law.xi + own[_XI]
        y = variate(self._exact_u(own), xi)
        return self._log_width(own) + (1 + xi) * y + jnp.exp(-y)

    def _censored(self) -> Callable[[Point], Values]:
        """Minus the log of each interval's mass, which is NaN if it has none."""
        bounds = self.observations.censored
        assert bounds is not None
        has_lower = (bounds.weights > 0) & (bounds.lower > -jnp.inf)
        has_upper = None if bounds.upper is None else (bounds.weights > 0) & (bounds.upper < jnp.inf)
        lower = self._standardised(bounds.lower, has_lower)
        upper = None if bounds.upper is None else self._standardised(bounds.upper, has_upper)

        def terms(own: Point) -> Values:
            xi, low = self.law.xi + own[_XI], self._moved(lower, own)
            starts, y_low = _located(low, xi, has_lower)
            empty = has_lower & ~starts & (low > 0)
            if upper is None or has_upper is None:
                return jnp.where(empty, jnp.nan, jnp.where(starts, -log_cloglog(-y_low), 0.0))
            high = self._moved(upper, own)
            stops, y_high = _located(high, xi, has_upper)
            empty |= has_upper & ~stops & (high < 0)
            width = positive_log(jnp.where(starts & stops, y_high - y_low, 1.0))
            above = log_cloglog(jnp.where(starts & stops, log_cloglog(width), 0.0) - y_low)
            value = jnp.where(stops, capped_exp(-y_high), 0.0) - jnp.where(starts, above, 0.0)
            return jnp.where(empty, jnp.nan, value)

        return terms

    def loss(self, step: Point) -> Scalar:
        """Minus the log-likelihood, less `constant`. It is NaN where the sample has no probability."""
        own, bounds = self._of_units(step), self.observations.censored
        total = weighted_sum(self.weights, self._exact(own))
        return total if bounds is None else total + jnp.sum(bounds.weights * self._censored()(own))

    @property
    def constant(self) -> Scalar:
        logs = (weighted_sum(self.weights, one) for carrier, one in self.offsets.items() if carrier != _MU)
        return sum(logs, self.exact_count * jnp.log(self.law.sigma))

    def _exact_terms(self, own: Point) -> Terms:
        u, shrink = self._exact_u(own), jnp.exp(-own[_SIGMA]) * self.reach
        value, by_u, by_xi, uu, uxi, xixi = _density_terms(u, self.law.xi + own[_XI])
        levers = {_MU: -shrink, _SIGMA: -u}  # the derivatives of u
        bends = {(_MU, _SIGMA): shrink, (_SIGMA, _SIGMA): u}
        if self.multiplies:
            levers[_GROWTH] = lever = -self.unit * (u + (self.law.mu / self.law.sigma + own[_MU]) * shrink)
            bends |= {(_SIGMA, _GROWTH): -lever, (_GROWTH, _GROWTH): -self.unit * lever}
        first = [by_u * levers[_MU], 1 + by_u * levers[_SIGMA], by_xi]
        first += [self.unit + by_u * levers[_GROWTH]] if self.multiplies else []
        second = {(i, j): uu * levers[i] * levers[j] for i in levers for j in levers if i <= j}
        second |= {pair: second[pair] + by_u * bend for pair, bend in bends.items()}
        second |= {(min(i, _XI), max(i, _XI)): uxi * lever for i, lever in levers.items()} | {
            (_XI, _XI): xixi
        }
        return value + self._log_width(own), first, second

    def derivatives(self, step: Array, per_unit: bool = False) -> Totals:
        """Of the loss, or of its mean. They cannot be differentiated again."""
        own, bounds = self._of_units(tuple(step)), self.observations.censored
        parts = [self.unknowns.totals(self._exact_terms(own), self.weights)]
        if bounds is not None:
            parts.append(self.unknowns.totals(partials(self._censored(), own), bounds.weights))
        return added(parts, self.count if per_unit else 1.0)

    def held_points(self) -> tuple[list[Values], list[Values]]:
        """Standardised, those that the support must reach down to, and up to. The others are infinite."""
        active, bounds = self.observations.active, self.observations.censored
        down, up = [jnp.where(active, self.u, jnp.inf)], [jnp.where(active, self.u, -jnp.inf)]
        if bounds is not None:
            has = (bounds.weights > 0) & (bounds.lower > -jnp.inf)
            up.append(jnp.where(has, self._standardised(bounds.lower, has), -jnp.inf))
        if bounds is not None and bounds.upper is not None:
            has = (bounds.weights > 0) & (bounds.upper < jnp.inf)
            down.append(jnp.where(has, self._standardised(bounds.upper, has), jnp.inf))
        return down, up

    def extremes(self) -> tuple[Scalar, Scalar]:
        down, up = self.held_points()
        return jnp.concatenate(down).min(), jnp.concatenate(up).max()


def _apart(low: Scalar, high: Scalar, xi: Scalar) -> Points:
    """Where all the bounds overlap, any two points will do."""
    apart = (low < high) & jnp.isfinite(high - low)
    return lax.stop_gradient((jnp.where(apart, low, 0.0), jnp.where(apart, high, 0.5 / (1 + jnp.abs(xi)))))


def _through(points: Points, first: Scalar, log_distance: Scalar, xi: Scalar) -> Array:
    """The mu and the log sigma that give two points these variates."""
    (low, high), distance = points, jnp.exp(log_distance)
    sigma = (high - low) * jnp.exp(-xi * first) / (distance * exp_rel(xi * distance))
    return jnp.stack([low - sigma * first * exp_rel(xi * first), positive_log(sigma)])


def _variates(low: Scalar, high: Scalar, xi: Scalar) -> Points:
    return variate(low, xi), positive_log(variate(high, xi) - variate(low, xi))


class ByExtremes:
    """Coordinates in which no step leaves a value outside the support. The third is xi + 1, if it is free.

    mu and sigma give way to the Gumbel variate of the least value, and the log of the distance from there to
    that of the greatest. With a heavy tail, that straightens a narrow, curved valley.

    Slopes move the values apart, so with covariates only the extreme next to the support's end is used. They
    then pivot on its unit, and the second point is one near mu.
    """

    def __init__(self, likelihood: GEVLikelihood, extremes: Points | None = None) -> None:
        """`extremes` are standardised by the likelihood's law, if the caller has them."""
        self.likelihood, self.count, xi = likelihood, len(likelihood.unknowns.free), likelihood.law.xi
        self.extremes = self.points = _apart(*(extremes or likelihood.extremes()), xi)
        self.pivots: dict[int, Vector] = {}
        self.reach: Any = 1.0
        if not (columns := likelihood.unknowns.columns):
            return
        side = jnp.where(xi > -0.1, 1, -1).astype(xi.dtype)
        down, up = map(jnp.stack, likelihood.held_points())
        outward = jnp.where(side > 0, down.min(axis=0), -up.max(axis=0))
        end = side * outward.min()
        inner = side * jnp.maximum(0, side * end + 0.3 / (1 + jnp.abs(xi)))
        self.points = _apart(jnp.minimum(end, inner), jnp.maximum(end, inner), xi)
        unit = jnp.argmin(outward)
        self.pivots = {carrier: lax.stop_gradient(own[:, unit]) for carrier, own in columns.items()}
        self.reach = lax.stop_gradient(likelihood.reach[unit]) if _SIGMA in columns else 1.0
        self.likelihood = copy.copy(likelihood)
        about = {carrier: own - self.pivots[carrier][:, None] for carrier, own in columns.items()}
        self.likelihood.unknowns = likelihood.unknowns._replace(columns=about)

    def _start(self, points: Points, xi: Scalar) -> Vector:
        own = jnp.stack([*_variates(*points, xi), 1 + xi][: self.count])
        return jnp.pad(own, (0, sum(map(len, self.pivots.values()))))

    @property
    def centre(self) -> Vector:
        return self._start(self.points, self.likelihood.law.xi)

    def centre_with(self, xi: Scalar) -> Vector:
        """A law of this xi, under which the extremes have the variates that they have at the centre."""
        if not self.pivots:
            return self.centre.at[2].set(1 + xi)
        mu, log_sigma = _through(self.extremes, *_variates(*self.extremes, self.likelihood.law.xi), xi)
        low, high = ((point - mu) * jnp.exp(-log_sigma) for point in self.points)
        return self._start((low, high), xi)

    def _mu_and_sigma(self, own: Point) -> Array:
        xi = own[2] - 1 if self.count == 3 else self.likelihood.law.xi
        pair = _through(self.points, own[0], own[1], xi)
        return pair.at[0].divide(self.reach) if _SIGMA in self.pivots else pair

    def is_inside(self, x: Vector) -> Flag:
        """The coordinates end where the support's end meets one of their points. The loss only levels off."""
        xi = x[2] - 1 if self.count == 3 else self.likelihood.law.xi
        return jnp.minimum(xi * x[0], xi * (x[0] + jnp.exp(x[1]))) > 0.6 * math.log(epsilon(x))

    def loss(self, x: Point) -> Scalar:
        return self.likelihood.loss(self._completed(self._mu_and_sigma(x[: self.count]), x))

    def step(self, x: Point) -> Point:
        """In the coordinates of the likelihood that it was given."""
        mu, log_sigma, *rest = self._completed(self._mu_and_sigma(x[: self.count]), x)
        law, slopes = self.likelihood.law, iter(x[self.count :])
        offsets = {carrier: sum(z * next(slopes) for z in own) for carrier, own in self.pivots.items()}
        if not self.likelihood.multiplies:
            return [mu - offsets.get(_MU, 0.0), log_sigma - offsets.get(_SIGMA, 0.0), *rest]
        growth = -self.likelihood.unit * offsets[_GROWTH]
        return [mu + (mu + law.mu / law.sigma) * jnp.expm1(growth), log_sigma + growth, *rest]

    def _completed(self, pair: Array, x: Point) -> Point:
        return [*pair, *([x[2] - 1 - self.likelihood.law.xi] if self.count == 3 else []), *x[self.count :]]

    def derivatives(self, x: Vector, per_unit: bool = False) -> Totals:
        """Of the likelihood's loss, by the chain rule."""
        count, size = self.count, len(x)
        pair, slopes, bends = partials(self._mu_and_sigma, tuple(x[:count]))
        loss, gradient, hessian = self.likelihood.derivatives(
            jnp.stack(self._completed(pair, tuple(x))), per_unit
        )
        top = jnp.pad(jnp.stack(slopes, axis=1), ((0, 0), (0, size - count)))
        jacobian = jnp.concatenate([top, jnp.eye(size, dtype=x.dtype)[2:]])
        bend = symmetric({key: jnp.sum(gradient[:2] * value) for key, value in bends.items()}, count)
        return (
            loss,
            jnp.sum(jacobian * gradient[:, None], axis=0),
            sandwich(jacobian.T, hessian) + jnp.pad(bend, (0, size - count)),
        )
