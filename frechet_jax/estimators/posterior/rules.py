"""The Bayes rules that are expectations: of exp(-k value), of value ** -k, or of the value itself."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from frechet_jax.estimators.losses import GeneralEntropy, Linex, Loss, Squared
from frechet_jax.estimators.posterior.density import Prior
from frechet_jax.estimators.posterior.quantities import Quantity
from frechet_jax.numerics.shapes import Flag, Scalar


def has_no_moments(loss: Loss) -> bool:
    """Whether its rule is infinite for the scale and the quantiles, whenever the shape is unknown."""
    return isinstance(loss, Squared | GeneralEntropy) or (isinstance(loss, Linex) and loss.k < 0)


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
