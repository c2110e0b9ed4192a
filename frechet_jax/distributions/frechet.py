"""The Fréchet law."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from frechet_jax.distributions.frame import Frame
from frechet_jax.distributions.law import Law, elementwise, parameter
from frechet_jax.distributions.standard import Gumbel, Window
from frechet_jax.numerics.arrays import promote
from frechet_jax.numerics.records import record


@record
class Frechet(Law):
    """F(x) = exp(-((x - loc) / scale) ** -shape), for x > loc.

    >>> round(float(Frechet(shape=2.0, scale=3.0).cdf(3.0)), 4)
    0.3679
    """

    shape: Array
    scale: Array
    loc: Array

    def __init__(self, shape: Any, scale: Any = 1.0, loc: Any = 0.0) -> None:
        vars(self).update(
            shape=parameter(shape, "shape", positive=True),
            scale=parameter(scale, "scale", positive=True),
            loc=parameter(loc, "loc"),
        )
        self._check_broadcast()

    @classmethod
    def from_rate(cls, rate: Any, shape: Any) -> "Frechet":
        """The law F(x) = exp(-rate * x ** -shape)."""
        rate, shape = parameter(rate, "rate", positive=True), parameter(shape, "shape", positive=True)
        if rate.weak_type and shape.weak_type:
            return cls(shape, rate ** (1 / shape))
        base, power = promote((rate, shape))
        return cls(shape, base ** (1 / power))

    def _frame(self) -> Frame:
        return Frame(self.loc, self.scale, self.shape)

    def _standard(self) -> Gumbel:
        return Gumbel(jnp.ones((), self.shape.dtype), jnp.zeros((), self.shape.dtype))

    def _window(self) -> Window:
        one = jnp.ones((), self.shape.dtype)
        return Window(one, one, -jnp.inf * one, jnp.inf * one)

    def _support(self) -> tuple[Array, Array]:
        return self.loc, jnp.full((), jnp.inf, self.loc.dtype)

    def _log_tails(self, z: Array) -> tuple[Array, Array]:
        return self._standard().logcdf(z), self._standard().logsf(z)

    def _log_excess_moment(self, order: Array) -> Array:
        return gammaln(jnp.where(self.shape > order, (self.shape - order) / self.shape, 1.0))

    @elementwise
    def entropy(self) -> Array:
        return 1 + np.euler_gamma * (1 + 1 / self.shape) + jnp.log(self.scale) - jnp.log(self.shape)
