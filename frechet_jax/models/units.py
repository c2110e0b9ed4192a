"""Newton terms of a loss that is a sum over units, each with a few parameters of its own.

Covariates move one of those, the carrier. So the work on each unit does not grow with their number.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.core.arrays import Flag, Matrix, Scalar, Values, Vector, epsilon
from frechet_jax.data.covariates import combined
from frechet_jax.data.observations import Observations
from frechet_jax.distributions.trend import Trend
from frechet_jax.numerics.linalg import inverse, symmetric
from frechet_jax.numerics.sums import sums

MOST_IN_ONE_PASS = 2  # covariates
Terms = tuple[Values, list[Values], dict[tuple[int, int], Values]]  # as `partials` gives them
Totals = tuple[Scalar, Vector, Matrix]


class Unknowns(NamedTuple):
    """The free ones of a unit's parameters, and then a slope for each of the `columns`."""

    free: tuple[int, ...]
    carrier: int
    columns: Array | None  # (p, n)

    def of_units(self, x: Sequence[Array], centre: Sequence[Array]) -> list[Array]:
        """Each unit's parameters. Those that are not free stay at the centre."""
        own = list(centre)
        for i, value in zip(self.free, x, strict=False):
            own[i] = value
        if self.columns is not None:
            slopes = zip(x[len(self.free) :], self.columns, strict=True)
            own[self.carrier] = sum((slope * column for slope, column in slopes), own[self.carrier])
        return own

    def totals(self, terms: Terms, weights: Values | None) -> Totals:
        value, first, second = terms

        def bend(i: int, j: int) -> Values:
            return second[min(i, j), max(i, j)]

        few = self.columns is None or len(self.columns) <= MOST_IN_ONE_PASS
        parts: list = [(i, 1) for i in self.free]
        parts += (
            [(self.carrier, column) for column in self.columns] if few and self.columns is not None else []
        )
        pairs = {
            (k, m): bend(i, j) * u * v
            for k, (i, u) in enumerate(parts)
            for m, (j, v) in enumerate(parts)
            if k <= m
        }
        loss, *found = sums([value, *(first[i] * u for i, u in parts), *pairs.values()], weights)
        size = len(parts)
        gradient = jnp.array(found[:size], loss.dtype)
        hessian = (
            symmetric(dict(zip(pairs, found[size:], strict=True)), size) if size else gradient.reshape(0, 0)
        )
        if few or self.columns is None:
            return loss, gradient, hessian
        rows = jnp.stack(
            jnp.broadcast_arrays(first[self.carrier], *(bend(i, self.carrier) for i in self.free), value)[:-1]
        )
        rows = jnp.concatenate([rows, bend(self.carrier, self.carrier)[None] * self.columns])
        rows = rows if weights is None else rows * weights[None]
        crossed = jnp.einsum("in,jn->ij", rows, self.columns, precision="highest")
        side = crossed[1 : 1 + size]
        return (
            loss,
            jnp.concatenate([gradient, crossed[0]]),
            jnp.block([[hessian, side], [side.T, crossed[1 + size :]]]),
        )


def added(parts: Sequence[Totals], count: Scalar | float = 1.0) -> Totals:
    """Their sum, over a count."""
    loss, gradient, hessian = (sum(column[1:], column[0]) / count for column in zip(*parts, strict=True))
    return loss, gradient, hessian


def is_flat(hessian: Matrix) -> Flag:
    """Whether the curvature along some line is lost in rounding, as on a ridge that rises to infinity."""
    inflation = jnp.diagonal(hessian) * jnp.diagonal(inverse(hessian))
    return ~jnp.all((inflation > 0) & (inflation < epsilon(hessian) ** -0.6))


def offsets_and_columns(law: object, observations: Observations) -> tuple[Values | None, Array | None]:
    """Each unit's offset under a trend, and the orthonormal columns that its steps move them along."""
    if not isinstance(law, Trend) or observations.covariates is None:
        return None, None
    apart = observations.covariates - law.centre[:, None]
    if (units := observations.units) is not None:
        apart = jnp.where(lax.stop_gradient(units)[None] > 0, apart, 0)
    return combined(law.coef, apart), jnp.sum(law.axes[:, :, None] * apart[:, None, :], axis=0)
