"""The scales of the intervals of a GEV, and of peaks."""

from types import MappingProxyType
from typing import Any

import jax.numpy as jnp

from frechet_jax.core.arrays import Scalar, epsilon
from frechet_jax.distributions.gev import GEV, variate
from frechet_jax.models.scales import Scales


def _within_support(law: GEV, t: Scalar) -> tuple[Scalar, Scalar]:
    """t, standardised and held just inside the support; and the rest, at the variate's pace there."""
    u, least = (t - law.mu) / law.sigma, epsilon(law.xi) ** 0.4
    beyond = 1 + law.xi * u < least
    edge = jnp.where(beyond, (least - 1) / jnp.where(beyond, law.xi, 1.0), u)
    return edge, (u - edge) / least


class GEVScales(Scales):
    least = MappingProxyType({"xi": -0.99})
    anchors_levels = True

    def link_level(self, x: Scalar) -> Scalar:
        """A far quantile's distance from mu is nearly exponential in the coordinates."""
        return jnp.arcsinh((x - self.estimate.mu) / self.estimate.sigma)

    def unlink_level(self, linked: Scalar) -> Scalar:
        return self.within_window(self.estimate.mu + self.estimate.sigma * jnp.sinh(linked))

    def link_reliability(self, law: GEV, t: Scalar) -> Scalar:
        """Next to the support's end it goes on as a line, so that it stays finite when that end passes t."""
        if self.model.window:
            return super().link_reliability(law, t)
        edge, beyond = _within_support(law, t)
        return -variate(edge, law.xi) - beyond

    def overshoot(self, law: GEV, t: Scalar) -> Scalar:
        return jnp.maximum(_within_support(law, t)[1], 0)


class PeakScales(GEVScales):
    """`link_reliability` is here the log of a peak's chance to pass the value."""

    def log_frequency(self, law: Any, linked: Scalar) -> Scalar:
        return jnp.log(law.rate) + linked

    def link_period(self, law: Any, x: Scalar) -> Scalar:
        return -jnp.log(law.rate) - self.link_reliability(law, x)

    def unlink_period(self, linked: Scalar) -> Scalar:
        return jnp.exp(linked)
