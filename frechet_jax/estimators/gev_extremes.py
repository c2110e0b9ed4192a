"""Coordinates for a GEV likelihood in which no step leaves a value outside the support.

mu and sigma give way to the Gumbel variate of the least value, and the log of the distance from there to that
of the greatest. With a heavy tail, that straightens a narrow, curved valley.
"""

import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.distributions.gev import variate
from frechet_jax.estimators.by_unit import Totals
from frechet_jax.estimators.gev_likelihood import GEVLikelihood
from frechet_jax.numerics.arrays import once
from frechet_jax.numerics.linalg import Point, partials, sandwich, symmetric
from frechet_jax.numerics.ratios import exp_rel
from frechet_jax.numerics.shapes import Scalar, Vector
from frechet_jax.numerics.stable import positive_log


class ByExtremes:
    """The third coordinate, if xi is free, is its distance from -1. The slopes' are the likelihood's own."""

    def __init__(self, likelihood: GEVLikelihood, extremes: tuple[Scalar, Scalar] | None = None) -> None:
        """`extremes` are standardised by the likelihood's law, if the caller has them."""
        self.likelihood, self.count = likelihood, len(likelihood.unknowns.free)
        low, high = lax.stop_gradient(extremes or likelihood.extremes())
        # Where all the bounds overlap, any two points will do.
        apart = (low < high) & jnp.isfinite(high - low)
        self.low, self.high = (
            jnp.where(apart, low, 0.0),
            jnp.where(apart, high, 0.5 / (1 + jnp.abs(likelihood.law.xi))),
        )

    @property
    def centre(self) -> Vector:
        xi, columns = self.likelihood.law.xi, self.likelihood.unknowns.columns
        first, last = variate(self.low, xi), variate(self.high, xi)
        own = jnp.stack([first, positive_log(last - first), 1 + xi][: self.count])
        return jnp.pad(own, (0, 0 if columns is None else len(columns)))

    def _mu_and_sigma(self, own: Point) -> Array:
        first, xi, distance = (
            own[0],
            own[2] - 1 if self.count == 3 else self.likelihood.law.xi,
            jnp.exp(own[1]),
        )
        sigma = (self.high - self.low) * jnp.exp(-xi * first) / (distance * exp_rel(xi * distance))
        return jnp.stack([self.low - sigma * first * exp_rel(xi * first), positive_log(sigma)])

    def step(self, x: Point) -> Point:
        """In the likelihood's coordinates."""
        return self._completed(self._mu_and_sigma(x[: self.count]), x)

    def _completed(self, pair: Array, x: Point) -> Point:
        return [*pair, *([x[2] - 1 - self.likelihood.law.xi] if self.count == 3 else []), *x[self.count :]]

    def derivatives(self, x: Vector, per_unit: bool = False) -> Totals:
        """Of the likelihood's loss, by the chain rule."""
        count, size = self.count, len(x)
        pair, slopes, bends = partials(self._mu_and_sigma, tuple(x[:count]))
        loss, gradient, hessian = self.likelihood.derivatives(
            once(jnp.stack(self._completed(pair, tuple(x)))), per_unit
        )
        top = jnp.pad(jnp.stack(slopes, axis=1), ((0, 0), (0, size - count)))
        jacobian = jnp.concatenate([top, jnp.eye(size, dtype=x.dtype)[2:]])
        bend = symmetric({key: jnp.sum(gradient[:2] * value) for key, value in bends.items()}, count)
        return (
            loss,
            jnp.sum(jacobian * gradient[:, None], axis=0),
            sandwich(jacobian.T, hessian) + jnp.pad(bend, (0, size - count)),
        )
