"""Coordinates for a GEV likelihood in which no step leaves a value outside the support.

mu and sigma give way to the Gumbel variate of the least value, and the log of the distance from there to that
of the greatest. With a heavy tail, that straightens a narrow, curved valley.

Slopes move the values apart, so with covariates only the extreme next to the support's end is used. They
then pivot on its unit, and the second point is one near mu.
"""

import copy

import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.core.arrays import Scalar, Vector
from frechet_jax.distributions.gev import variate
from frechet_jax.engine.cpu.steering import hoisted
from frechet_jax.models.gev.likelihood import GEVLikelihood
from frechet_jax.models.units import Totals
from frechet_jax.numerics.linalg import Point, partials, sandwich, symmetric
from frechet_jax.numerics.stable import exp_rel, positive_log

Points = tuple[Scalar, Scalar]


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
    """The third coordinate, if xi is free, is its distance from -1. The slopes' are the likelihood's own."""

    def __init__(self, likelihood: GEVLikelihood, extremes: Points | None = None) -> None:
        """`extremes` are standardised by the likelihood's law, if the caller has them."""
        self.likelihood, self.count, xi = likelihood, len(likelihood.unknowns.free), likelihood.law.xi
        self.extremes = self.points = _apart(*(extremes or likelihood.extremes()), xi)
        self.pivot = None
        if (columns := likelihood.unknowns.columns) is None:
            return
        side = jnp.where(xi > -0.1, 1, -1).astype(xi.dtype)
        outward = jnp.where(likelihood.observations.active, side * likelihood.u, jnp.inf)
        end = side * outward.min()
        inner = side * jnp.maximum(0, side * end + 0.3 / (1 + jnp.abs(xi)))
        self.points = _apart(jnp.minimum(end, inner), jnp.maximum(end, inner), xi)
        self.pivot = lax.stop_gradient(columns[:, jnp.argmin(outward)])
        self.likelihood = copy.copy(likelihood)
        self.likelihood.unknowns = likelihood.unknowns._replace(columns=columns - self.pivot[:, None])

    def _start(self, points: Points, xi: Scalar) -> Vector:
        own = jnp.stack([*_variates(*points, xi), 1 + xi][: self.count])
        return jnp.pad(own, (0, 0 if self.pivot is None else len(self.pivot)))

    @property
    def centre(self) -> Vector:
        return self._start(self.points, self.likelihood.law.xi)

    def centre_with(self, xi: Scalar) -> Vector:
        """A law of this xi, under which the extremes have the variates that they have at the centre."""
        if self.pivot is None:
            return self.centre.at[2].set(1 + xi)
        mu, log_sigma = _through(self.extremes, *_variates(*self.extremes, self.likelihood.law.xi), xi)
        low, high = ((point - mu) * jnp.exp(-log_sigma) for point in self.points)
        return self._start((low, high), xi)

    def _mu_and_sigma(self, own: Point) -> Array:
        return _through(
            self.points, own[0], own[1], own[2] - 1 if self.count == 3 else self.likelihood.law.xi
        )

    def loss(self, x: Point) -> Scalar:
        return self.likelihood.loss(self._completed(self._mu_and_sigma(x[: self.count]), x))

    def step(self, x: Point) -> Point:
        """In the coordinates of the likelihood that it was given."""
        mu, log_sigma, *rest = self._completed(self._mu_and_sigma(x[: self.count]), x)
        if self.pivot is None:
            return [mu, log_sigma, *rest]
        law, offset = self.likelihood.law, jnp.sum(self.pivot * jnp.stack(x[self.count :]))
        if not self.likelihood.multiplies:
            return [mu - offset, log_sigma, *rest]
        growth = -self.likelihood.unit * offset
        return [mu + (mu + law.mu / law.sigma) * jnp.expm1(growth), log_sigma + growth, *rest]

    def _completed(self, pair: Array, x: Point) -> Point:
        return [*pair, *([x[2] - 1 - self.likelihood.law.xi] if self.count == 3 else []), *x[self.count :]]

    def derivatives(self, x: Vector, per_unit: bool = False) -> Totals:
        """Of the likelihood's loss, by the chain rule."""
        count, size = self.count, len(x)
        pair, slopes, bends = partials(self._mu_and_sigma, tuple(x[:count]))
        loss, gradient, hessian = self.likelihood.derivatives(
            hoisted(jnp.stack(self._completed(pair, tuple(x)))), per_unit
        )
        top = jnp.pad(jnp.stack(slopes, axis=1), ((0, 0), (0, size - count)))
        jacobian = jnp.concatenate([top, jnp.eye(size, dtype=x.dtype)[2:]])
        bend = symmetric({key: jnp.sum(gradient[:2] * value) for key, value in bends.items()}, count)
        return (
            loss,
            jnp.sum(jacobian * gradient[:, None], axis=0),
            sandwich(jacobian.T, hessian) + jnp.pad(bend, (0, size - count)),
        )
