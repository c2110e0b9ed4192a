"""The change of variable between x and z, a centred and scaled log x."""

import jax.numpy as jnp
from jax import Array

from frechet_jax.numerics.records import record
from frechet_jax.numerics.stable import log_ratio, times_exp


@record
class Frame:
    """z = stretch * log((x - loc) / anchor) - shift."""

    loc: Array
    anchor: Array
    stretch: Array
    shift: Array | float = 0.0

    def covers(self, x: Array) -> Array:
        excess = x - self.loc
        return (excess >= jnp.finfo(excess.dtype).tiny) & (excess < jnp.inf)

    def finite_z(self, x: Array, usable: Array | None) -> Array:
        """z where usable, and the anchor's z elsewhere, so that no derivative is NaN."""
        excess = x - self.loc if usable is None else jnp.where(usable, x - self.loc, self.anchor)
        return self.stretch * log_ratio(excess, self.anchor) - self.shift

    def z(self, x: Array) -> Array:
        """z, which is -inf at and below the location."""
        usable = self.covers(x)
        return jnp.where(usable, self.finite_z(x, usable), jnp.where(x == jnp.inf, jnp.inf, -jnp.inf))

    def log_excess(self, z: Array) -> Array:
        """log((x - loc) / anchor)."""
        return (z + self.shift) / self.stretch

    def x(self, z: Array) -> Array:
        return self.loc + times_exp(self.anchor, self.log_excess(z))

    def log_slope(self, z: Array) -> Array:
        """log dz/dx."""
        return jnp.log(self.stretch) - jnp.log(self.anchor) - self.log_excess(z)
