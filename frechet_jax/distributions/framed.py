"""A truncated law held in a fit's own coordinates."""

import jax.numpy as jnp
from jax import Array

from frechet_jax.distributions.frame import Frame
from frechet_jax.distributions.law import Law
from frechet_jax.distributions.standard import Window
from frechet_jax.numerics.records import record
from frechet_jax.numerics.stable import times_exp


@record
class FramedLaw(Law):
    """Behaves as a `TruncatedFrechet`, and stays usable near the power laws, where the scale overflows."""

    frame: Frame
    window: Window
    lower: Array
    upper: Array

    @property
    def shape(self) -> Array:  # type: ignore[override]
        return self.window.a * self.frame.stretch

    @property
    def scale(self) -> Array:  # type: ignore[override]
        return times_exp(self.frame.anchor, self._log_scale() - jnp.log(self.frame.anchor))

    @property
    def loc(self) -> Array:  # type: ignore[override]
        return self.frame.loc

    def _log_scale(self) -> Array:
        z = jnp.log(self.window.rate / self.window.a) / self.window.a
        return jnp.log(self.frame.anchor) + self.frame.log_excess(z)

    def _frame(self) -> Frame:
        return self.frame

    def _window(self) -> Window:
        return self.window

    def _support(self) -> tuple[Array, Array]:
        return jnp.maximum(self.lower, self.loc), self.upper

    def _valid(self) -> Array:
        return self.lower < self.upper
