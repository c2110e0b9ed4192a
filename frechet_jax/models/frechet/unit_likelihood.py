"""The Fréchet likelihood of units that differ in their scales or their entry ages.

In z, unit i has F = exp(-exp(b_i - a z)), and b_i is linear in the covariates. Without late entry the
log-likelihood is concave in a, b and the slopes.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from frechet_jax.core.arrays import Flag, Scalar, Values
from frechet_jax.data.observations import Bounds, Observations, weighted_sum
from frechet_jax.distributions.in_z import Gumbel
from frechet_jax.models.units import Terms, Totals, Unknowns, added
from frechet_jax.numerics.linalg import Point, partials
from frechet_jax.numerics.stable import log_ratio, positive_log


class UnitLogs(NamedTuple):
    """Logs of the values and the bounds, less the location. What does not count is 0, or open."""

    exact: Values  # NaN outside the support
    weights: Values | None
    censored: Bounds | None
    entry: Bounds | None
    impossible: Flag

    @classmethod
    def of(cls, observations: Observations, loc: Scalar, anchor: Scalar) -> "UnitLogs":
        def logs(x: Values, usable: Flag | None) -> Values:
            return log_ratio(x - loc if usable is None else jnp.where(usable, x - loc, anchor), anchor)

        def negative(x: Values) -> Flag:
            return (x < jnp.minimum(loc, 0)) & (x > -jnp.inf)

        bounds, weights, entry = observations.censored, observations.weights, None
        impossible = observations.malformed
        if bounds is not None:
            top = jnp.inf if bounds.upper is None else bounds.upper
            wrong = ~(top > loc) | ~(bounds.lower < top) | negative(bounds.lower)
            impossible |= jnp.any((bounds.weights > 0) & wrong)
            starts, stops = (
                (bounds.weights > 0) & (bounds.lower > loc),
                (bounds.weights > 0) & (top < jnp.inf),
            )
            lower, kept = logs(bounds.lower, starts), jnp.where(starts | stops, bounds.weights, 0)
            if bounds.upper is None:
                bounds = Bounds(lower, None, kept)
            else:
                upper = jnp.where(stops, logs(bounds.upper, stops), jnp.inf)
                bounds = Bounds(jnp.where(starts, lower, -jnp.inf), upper, kept)
        if (ages := observations.entry) is not None:
            units = jnp.ones_like(ages) if observations.units is None else observations.units
            entry = Bounds(logs(ages, ages > loc), None, jnp.where(ages > loc, units, 0))
            impossible |= jnp.any(negative(ages))
        exact = logs(observations.values, None if weights is None else weights > 0)
        return cls(exact, weights, bounds, entry, impossible)

    def in_z(self, stretch: Scalar, offsets: Array) -> "UnitLogs":
        def z(logs: Values, weights: Values | None) -> Values:
            finite = jnp.isfinite(logs)
            moved = jnp.where(finite, stretch * (jnp.where(finite, logs, 0) - offsets), logs)
            return moved if weights is None else jnp.where(weights > 0, moved, jnp.where(finite, 0, logs))

        def of(bounds: Bounds | None) -> Bounds | None:
            if bounds is None:
                return None
            upper = None if bounds.upper is None else z(bounds.upper, bounds.weights)
            return Bounds(z(bounds.lower, bounds.weights), upper, bounds.weights)

        exact = stretch * (self.exact - offsets)
        exact = exact if self.weights is None else jnp.where(self.weights > 0, exact, 0)
        return self._replace(exact=exact, censored=of(self.censored), entry=of(self.entry))


class UnitLikelihood(NamedTuple):
    data: UnitLogs  # in z
    unknowns: Unknowns  # of (a, b)

    def _of_units(self, x: Point) -> list[Array]:
        one = jnp.ones((), self.data.exact.dtype)
        return self.unknowns.of_units(x, [one, 0 * one])

    def _y(self, own: Point) -> Values:
        y = own[1] - own[0] * self.data.exact
        return y if self.data.weights is None else jnp.where(self.data.weights > 0, y, 0)

    def _masses(self) -> list[tuple[Bounds, float]]:
        """The sign is that of a log mass in the loss."""
        parts = ((self.data.censored, -1.0), (self.data.entry, 1.0))
        return [(bounds, sign) for bounds, sign in parts if bounds is not None]

    @staticmethod
    def _log_mass(bounds: Bounds, own: Point) -> Values:
        law = Gumbel(own[0], jnp.where(bounds.weights > 0, own[1], 0))
        return law.logsf(bounds.lower) if bounds.upper is None else law.log_mass(bounds.lower, bounds.upper)

    def loss(self, x: Point) -> Scalar:
        own = self._of_units(x)
        y = self._y(own)
        total = weighted_sum(self.data.weights, jnp.exp(y) - y - jnp.log(own[0]))
        return sum((sign * jnp.sum(b.weights * self._log_mass(b, own)) for b, sign in self._masses()), total)

    def _exact_terms(self, own: Point) -> Terms:
        y, z, over = self._y(own), self.data.exact, 1 / own[0]
        t = jnp.exp(y)
        second = {(0, 0): t * z * z + over * over, (0, 1): -t * z, (1, 1): t}
        return t - y + positive_log(over), [z - t * z - over, t - 1], second

    def derivatives(self, x: Array) -> Totals:
        """Of the loss. They cannot be differentiated again."""
        own = self._of_units(tuple(x))
        parts = [self.unknowns.totals(self._exact_terms(own), self.data.weights)]
        for bounds, sign in self._masses():
            terms = partials(functools.partial(self._log_mass, bounds), own)
            parts.append(self.unknowns.totals(terms, sign * bounds.weights))
        return added(parts)
