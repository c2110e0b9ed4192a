"""The scales of a Fréchet law's intervals."""

import math

import jax
import jax.numpy as jnp

from frechet_jax.core.arrays import Scalar
from frechet_jax.distributions.family import FrechetFamily, log_scale_of
from frechet_jax.distributions.law import support_of
from frechet_jax.models.scales import Scales
from frechet_jax.numerics.stable import log_ratio


class FrechetScales(Scales):
    anchors_levels = False  # its end is the fitted law's

    def _is_plain(self, name: str) -> bool:
        return name in self.narrowed or (name == "loc" and name in self.model.moves)

    def link(self, name: str, law: FrechetFamily) -> Scalar:
        if self._is_plain(name):
            return super().link(name, law)
        if name == "loc":  # it lies below every value
            return -jnp.log(self.observations().lowest_upper - law.loc)
        if name == "shape":
            return jnp.log(law.shape)
        return log_scale_of(law) * (law.shape if name == "rate" else 1)

    def unlink(self, name: str, linked: Scalar) -> Scalar:
        if self._is_plain(name):
            return super().unlink(name, linked)
        return self.observations().lowest_upper - jnp.exp(-linked) if name == "loc" else jnp.exp(linked)

    def link_level(self, x: Scalar) -> Scalar:
        lower, upper = support_of(self.estimate)
        bounded = jnp.isfinite(upper)
        return jnp.log(x - lower) - jnp.log(jnp.where(bounded, jnp.where(bounded, upper, 0) - x, 1.0))

    def unlink_level(self, linked: Scalar) -> Scalar:
        lower, upper = support_of(self.estimate)
        bounded = jnp.isfinite(upper)
        within = (jnp.where(bounded, upper, 0) - lower) * jax.nn.sigmoid(linked)
        return jnp.minimum(lower + jnp.where(bounded, within, jnp.exp(jnp.where(bounded, 0, linked))), upper)

    def link_reliability(self, law: FrechetFamily, t: Scalar) -> Scalar:
        if self.model.window:
            return super().link_reliability(law, t)
        inside, log_scale = t > law.loc, log_scale_of(law)
        excess = jnp.where(inside, t - law.loc, 1)
        # The ratio keeps the digits of a near tie. A scale that has been lost to overflow gives NaN.
        tame = jnp.abs(log_scale) < 0.3 * math.log(jnp.finfo(t.dtype).max)
        close, far = log_ratio(excess, jnp.where(tame, law.scale, 1)), jnp.log(excess) - log_scale
        return jnp.where(inside, -law.shape * jnp.where(tame, close, far) + 0 * log_scale, jnp.inf)
