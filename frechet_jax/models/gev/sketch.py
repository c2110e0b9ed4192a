"""A sample's outline, from which a search for its GEV law starts."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from frechet_jax.core.arrays import Flag, Scalar, Values, Vector
from frechet_jax.core.records import build
from frechet_jax.data.covariates import Basis, combined, unit_means
from frechet_jax.data.observations import Observations
from frechet_jax.distributions.gev import GEV, from_variate
from frechet_jax.numerics.loops import iterate
from frechet_jax.numerics.stable import exp_rel, positive_log
from frechet_jax.numerics.sums import sums

_STEPS = 40  # of the robust fit of a trend
LOWEST_XI = -0.999
FEW = 20  # units, below which a second peak, or a second extreme of a profile, is not rare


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
        """The xi that makes the middle point about the median, shrunk toward 0.1."""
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
        return build(GEV, mu=self.low - sigma * first, sigma=sigma, xi=xi)


def _trend(x: Values, weights: Values | None, basis: Basis, multiplies: bool) -> tuple[Values, Vector]:
    """The values less their trend, and its slopes: by least squares, and then with far values drawn in."""
    y = positive_log(x) if multiplies else x
    y = y if weights is None else jnp.where(weights > 0, y, 0)

    def slopes_of(values: Values) -> Vector:
        return unit_means(basis.columns * (values - unit_means(values, weights))[None], weights)

    def refine(old: tuple[Vector, Flag]) -> tuple[Vector, Flag]:
        rest = y - combined(old[0], basis.columns)
        outline = outline_of(rest, weights)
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
    (x, weights), slopes = observations.points, None
    if basis is not None:
        x, slopes = _trend(x, weights, basis, multiplies)
    return outline_of(x, weights)._replace(slopes=slopes)


def outline_of(x: Values, weights: Values | None) -> Sketch:
    counted = True if weights is None else weights > 0
    lowest = [jnp.where(counted, side, jnp.inf) for side in (x, -x)]
    count, poison, low, high = sums([jnp.ones_like(x), jnp.where(counted, x - x, 0)], weights, lowest)
    span, above = poison - high - low, counted & (x > low)
    logs = jnp.where(above, positive_log(jnp.where(above, x - low, 1)), 0)
    total, others = sums([logs, above.astype(x.dtype)], weights)
    return Sketch(low, jnp.exp(total / others), span, count, None, jnp.maximum(jnp.abs(low), jnp.abs(high)))
