"""A truncated law held in a fit's own coordinates."""

import jax.numpy as jnp
from jax import Array

from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.distributions.frame import Frame
from frechet_jax.distributions.in_z import CutGumbel
from frechet_jax.numerics.records import record
from frechet_jax.numerics.stable import times_exp


@record
class TruncatedInZ(FrechetFamily):
    """Behaves as a `TruncatedFrechet`, and stays usable near the power laws, where the scale overflows."""

    frame: Frame
    cut: CutGumbel
    lower: Array
    upper: Array

    @property
    def shape(self) -> Array:  # type: ignore[override]
        return self.cut.a * self.frame.stretch

    @property
    def scale(self) -> Array:  # type: ignore[override]
        return times_exp(self.frame.anchor, self._log_scale() - jnp.log(self.frame.anchor))

    @property
    def loc(self) -> Array:  # type: ignore[override]
        return self.frame.loc

    def _log_scale(self) -> Array:
        z = jnp.log(self.cut.rate / self.cut.a) / self.cut.a
        return jnp.log(self.frame.anchor) + self.frame.log_excess(z)

    def _frame(self) -> Frame:
        return self.frame

    def _cut_gumbel(self) -> CutGumbel:
        return self.cut

    def _support(self) -> tuple[Array, Array]:
        return jnp.maximum(self.lower, self.loc), self.upper

    def _valid(self) -> Array:
        return self.lower < self.upper
