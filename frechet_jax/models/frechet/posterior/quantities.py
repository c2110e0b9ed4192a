"""What can be asked of a posterior. Each quantity increases with a coordinate, which has no bounds."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.core.arrays import Flag, Scalar, Tree
from frechet_jax.core.records import build, record, replace
from frechet_jax.distributions.frechet import Frechet
from frechet_jax.distributions.in_z import Frame
from frechet_jax.estimators.losses import GeneralEntropy, Linex, Loss, Squared
from frechet_jax.models.frechet.posterior.density import Prior
from frechet_jax.numerics.stable import capped_exp, log_cloglog, one_less_decay, times_exp


class Quantity:
    """Its value is `origin` plus the exponential of `log_excess`. Arrays a and b have one shape."""

    bounds: tuple[float, float] = (0.0, jnp.inf)  # of the excess
    origin: Scalar | float = 0.0

    def coordinate(self, a: Array, b: Array) -> Array:
        raise NotImplementedError

    def b_at(self, a: Array, coordinate: Scalar) -> Array | None:
        """Where a line reaches the coordinate, if there is a formula."""
        return None

    def beyond(self, a: Array, b: Array, coordinate: Scalar) -> Array:
        """Positive where the point's own coordinate is higher."""
        edge = self.b_at(a, coordinate)
        return self.coordinate(a, b) - coordinate if edge is None else b - edge

    def log_excess(self, coordinate: Array) -> Array:
        raise NotImplementedError

    def value(self, coordinate: Array) -> Array:
        return self.origin + jnp.exp(self.log_excess(coordinate))

    def log_slope(self, coordinate: Array) -> Array:
        """Of the value in the coordinate, give or take a constant."""
        return self.log_excess(coordinate)

    def with_power(self, prior: Prior, k: float) -> tuple[Prior, Scalar | float] | None:
        """The prior times the excess to the power k, if that is a like prior, and the log of a factor."""
        return None

    def with_exponential(self, prior: Prior, k: float) -> tuple[Prior, Scalar | float] | None:
        """The same for exp(-k value)."""
        return None


@record
class Shape(Quantity):
    """Its coordinate is u."""

    stretch: Scalar

    def coordinate(self, a: Array, b: Array) -> Array:
        return jnp.log(a)

    def log_excess(self, coordinate: Array) -> Array:
        return coordinate + jnp.log(self.stretch)

    def with_power(self, prior: Prior, k: float) -> tuple[Prior, float]:
        return replace(prior, c=prior.c + k), 0.0

    def with_exponential(self, prior: Prior, k: float) -> tuple[Prior, float]:
        return replace(prior, d=prior.d + k), 0.0


@record
class Rate(Quantity):
    """Its coordinate is log t at the z of 1."""

    z: Scalar

    def coordinate(self, a: Array, b: Array) -> Array:
        return b - a * self.z

    def b_at(self, a: Array, coordinate: Scalar) -> Array:
        return coordinate + a * self.z

    def log_excess(self, coordinate: Array) -> Array:
        return coordinate

    def with_power(self, prior: Prior, k: float) -> tuple[Prior, float]:
        return replace(prior, a=prior.a + k), 0.0

    def with_exponential(self, prior: Prior, k: float) -> tuple[Prior, float] | None:
        return replace(prior, b=prior.b + k, signed_b=k < 0), 0.0


@record
class Survival(Rate):
    """The reliability at a z."""

    bounds = (0.0, 1.0)

    def log_excess(self, coordinate: Array) -> Array:
        return log_cloglog(coordinate)

    def value(self, coordinate: Array) -> Array:
        return one_less_decay(capped_exp(coordinate))

    def log_slope(self, coordinate: Array) -> Array:
        return coordinate - capped_exp(coordinate)

    def with_power(self, prior: Prior, k: float) -> tuple[Prior, float]:
        return replace(prior, survivor=self.z, power=k), 0.0

    def with_exponential(self, prior: Prior, k: float) -> None:
        return None


@record
class Point(Quantity):
    """The scale or a quantile: where the law has a given Gumbel variate. Its coordinate is that z."""

    frame: Frame
    variate: Scalar
    known_shape: Scalar | None
    origin: Scalar

    def coordinate(self, a: Array, b: Array) -> Array:
        return (b + self.variate) / a

    def b_at(self, a: Array, coordinate: Scalar) -> Array:
        return a * coordinate - self.variate

    def log_excess(self, coordinate: Array) -> Array:
        return jnp.log(self.frame.anchor) + self.frame.log_excess(coordinate)

    def value(self, coordinate: Array) -> Array:
        return self.origin + times_exp(self.frame.anchor, self.frame.log_excess(coordinate))

    def with_power(self, prior: Prior, k: float) -> tuple[Prior, Scalar] | None:
        if self.known_shape is None:
            return None
        return replace(prior, a=prior.a + k / self.known_shape), k * self.variate / self.known_shape


@record
class OfLaw(Quantity):
    """Any function of the law, which is its own coordinate."""

    frame: Frame
    function: Callable[[Tree], Scalar]  # a pytree

    bounds = (-jnp.inf, jnp.inf)

    def coordinate(self, a: Array, b: Array) -> Array:
        def one(a: Scalar, b: Scalar) -> Scalar:
            reach = 0.95 * jnp.log(jnp.finfo(a.dtype).max)
            log_scale = jnp.clip(jnp.log(self.frame.anchor) + self.frame.log_excess(b / a), -reach, reach)
            law = build(Frechet, shape=a * self.frame.stretch, scale=jnp.exp(log_scale), loc=self.frame.loc)
            return self.function(law)

        return jax.vmap(one)(a.ravel(), b.ravel()).reshape(a.shape)

    def log_excess(self, coordinate: Array) -> Array:
        return jnp.log(coordinate)

    def value(self, coordinate: Array) -> Array:
        return coordinate

    def log_slope(self, coordinate: Array) -> Array:
        return jnp.zeros_like(coordinate)


class Rule(NamedTuple):
    """The mean is the power -k = 1 of the excess, so that the origin plays no part in it."""

    quantity: Quantity
    loss: Loss

    @property
    def k(self) -> float:
        return getattr(self.loss, "k", -1.0)

    @property
    def is_shifted(self) -> Flag | bool:
        """Whether it is a power of something else than the excess."""
        return isinstance(self.loss, GeneralEntropy) and self.quantity.origin != 0

    @property
    def is_bounded(self) -> Flag | bool:
        return isinstance(self.loss, GeneralEntropy) and self.k > 0 and self.quantity.origin > 0

    def logs(self, coordinates: Array) -> Array:
        """Of what is averaged."""
        if isinstance(self.loss, Linex):
            reach = 1e-3 * float(jnp.finfo(coordinates.dtype).max) / max(abs(self.k), 1)
            return -self.k * jnp.minimum(self.quantity.value(coordinates), reach)
        logs = self.quantity.log_excess(jnp.abs(coordinates) if self._is_signed else coordinates)
        if self.is_shifted is not False:
            shifted = jnp.where(self.is_shifted, self.quantity.value(coordinates), 1.0)
            logs = jnp.where(self.is_shifted, jnp.log(shifted), logs)
        return -self.k * logs

    @property
    def _is_signed(self) -> bool:
        return isinstance(self.loss, Squared) and self.quantity.bounds[0] < 0

    def estimate(self, log_mean: Scalar) -> Scalar:
        if isinstance(self.loss, Linex):
            return -log_mean / self.k
        return jnp.exp(-log_mean / self.k) + (self.quantity.origin if isinstance(self.loss, Squared) else 0)

    def tilt(self, prior: Prior) -> tuple[Prior, Scalar | float] | None:
        if isinstance(self.loss, Linex):
            return self.quantity.with_exponential(prior, self.k)
        return self.quantity.with_power(prior, -self.k)
