"""Errors whose law does not depend on the true parameters, which give exact intervals.

They exist for a law that has a place and a spread on some axis (Lawless, 2003, appendix E). A, the true
spread over the estimated, and M, the error in the place in true units, are then pivots. So is (u - M) A, the
variate that the estimate gives to the point whose true variate is u. One table of its quantiles against u
serves every quantile and, read backwards, every reliability.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from frechet_jax.core.arrays import Pair, Scalar
from frechet_jax.distributions.law import Law, value_of
from frechet_jax.distributions.trend import with_parameters
from frechet_jax.models.model import Model

VARIATES = np.r_[-1e6, np.sinh(np.linspace(-6, 6, 97)), 1e6]


class Errors(NamedTuple):
    ratio: Array  # A
    shift: Array  # M


class PivotTable(NamedTuple):
    """Lower and upper quantiles: of A, and of (u - M) A at each of the variates."""

    ratio: Pair
    reach: Array  # (variates, 2)

    def estimated_variates(self, true: Scalar) -> Pair:
        variates = jnp.asarray(VARIATES, true.dtype)
        return jnp.stack([jnp.interp(true, variates, reach) for reach in self.reach.T])

    def true_variates(self, estimated: Scalar) -> Pair:
        """The higher limit first."""
        variates = jnp.asarray(VARIATES, estimated.dtype)
        ends = jnp.stack([jnp.interp(estimated, reach, variates) for reach in self.reach.T])
        return jnp.where(
            jnp.isnan(self.reach[0, 0]), jnp.nan, jnp.where(jnp.isinf(estimated), estimated, ends)
        )


def has_pivots(model: Model) -> bool:
    return bool(model.definition.axis) and not (
        model.window or model.slopes or model.late or model.support_moves
    )


class Pivots:
    def __init__(self, model: Model) -> None:
        assert model.definition.axis
        self.model, self.axis = model, model.definition.axis

    def unit_law(self, dtype: DTypeLike) -> Any:
        """The one to simulate from, whose variates are those of the axis itself."""
        values = {
            **self.model.definition.held,
            self.axis.place: float(self.axis.logs),
            **self.axis.with_spread(1.0),
        }
        return self.model.plain_law({name: jnp.asarray(value, dtype) for name, value in values.items()})

    def errors(self, truth: Law, estimate: Law) -> Errors:
        spread, places = (
            self.axis.spread_of(truth),
            (value_of(law, self.axis.place) for law in (estimate, truth)),
        )
        return Errors(spread / self.axis.spread_of(estimate), self.axis.distance(*places) / spread)

    def undone(self, estimate: Law, errors: Errors) -> Law:
        """The true law, had the estimate come with these errors."""
        spread = self.axis.spread_of(estimate) * errors.ratio
        place = self.axis.shifted(value_of(estimate, self.axis.place), -errors.shift * spread)
        return with_parameters(estimate, {self.axis.place: place, **self.axis.with_spread(spread)})

    def _zero(self, law: Law) -> Scalar | float:
        """A log axis starts at the location, if the law has one."""
        return (
            value_of(law, self.model.definition.location[0])
            if self.axis.logs and self.model.definition.location
            else 0
        )

    def variate(self, law: Law, x: Scalar) -> Scalar:
        place, excess = value_of(law, self.axis.place), x - self._zero(law)
        below = (excess <= 0) & self.axis.logs
        return jnp.where(
            below,
            -jnp.inf,
            self.axis.distance(jnp.where(below, place, excess), place) / self.axis.spread_of(law),
        )

    def values_at(self, law: Law, variates: Pair) -> Pair:
        return self._zero(law) + self.axis.shifted(
            value_of(law, self.axis.place), variates * self.axis.spread_of(law)
        )

    def limits(self, name: str, estimate: Law, table: PivotTable) -> Pair:
        """For a named target."""
        place, spread = value_of(estimate, self.axis.place), self.axis.spread_of(estimate)
        if name == self.axis.spread:
            return jnp.sort(self.axis.with_spread(spread * table.ratio)[name])
        if name == self.axis.place:
            return self.axis.shifted(place, table.estimated_variates(0 * place) * spread)
        return jnp.exp(
            -table.true_variates(-jnp.log(place) / spread)
        )  # a Fréchet rate: exp(-u) at x - loc = 1
