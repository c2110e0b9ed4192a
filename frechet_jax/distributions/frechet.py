"""The Fréchet law."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

import frechet_jax
from frechet_jax.core.arrays import in_own_precision
from frechet_jax.core.inputs import Numbers
from frechet_jax.core.records import record
from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.distributions.in_z import CutGumbel, Frame, Gumbel
from frechet_jax.distributions.law import elementwise, parameter
from frechet_jax.engine.axes import promote


@record
class Frechet(FrechetFamily):
    """The Fréchet law: F(x) = exp(-((x - loc) / scale) ** -shape), for x > loc.

    It is an immutable pytree. Its parameters broadcast with each other and with a method's argument.
    An impossible one raises ValueError, or gives NaN if it is a JAX array.

    Args:
        shape: the tail index, above 0. Moments exist below this order.
        scale: above 0.
        loc: the lower end of the support.

    >>> from frechet_jax import Frechet
    >>> print(f"{Frechet(shape=2.0, scale=3.0).cdf(3.0):.4f}")
    0.3679
    """

    shape: Array
    scale: Array
    loc: Array

    def __init__(self, shape: Numbers, scale: Numbers = 1.0, loc: Numbers = 0.0) -> None:
        vars(self).update(
            shape=parameter(shape, "shape", positive=True),
            scale=parameter(scale, "scale", positive=True),
            loc=parameter(loc, "loc"),
        )
        self._check_broadcast()

    @classmethod
    def from_rate(cls, rate: Numbers, shape: Numbers) -> "Frechet":
        """The law F(x) = exp(-rate * x ** -shape).

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet.from_rate(rate=9.0, shape=2.0).scale:.4f}")
        3.0000
        """
        rate, shape = parameter(rate, "rate", positive=True), parameter(shape, "shape", positive=True)
        if rate.weak_type and shape.weak_type:
            return cls(shape, rate ** (1 / shape))
        base, power = promote((rate, shape))
        return cls(shape, base ** (1 / power))

    @in_own_precision
    def to_gev(self) -> "frechet_jax.GEV":
        """The same law, with mu = loc + scale, sigma = scale / shape and xi = 1 / shape.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(4.0, 2.0).to_gev().sigma:.4f}")
        0.5000
        """
        law = self if all(leaf.weak_type for leaf in vars(self).values()) else promote(self)
        return frechet_jax.GEV(law.loc + law.scale, law.scale / law.shape, 1 / law.shape)

    def _frame(self) -> Frame:
        return Frame(self.loc, self.scale, self.shape)

    def _law_of_z(self) -> Gumbel:
        return Gumbel(jnp.ones((), self.shape.dtype), jnp.zeros((), self.shape.dtype))

    def _cut_gumbel(self) -> CutGumbel:
        one = jnp.ones((), self.shape.dtype)
        return CutGumbel(one, one, -jnp.inf * one, jnp.inf * one)

    def _support(self) -> tuple[Array, Array]:
        return self.loc, jnp.full((), jnp.inf, self.loc.dtype)

    def _has_moment(self, order: Array | float) -> Array:
        return self.shape > order

    def _log_tails(self, z: Array) -> tuple[Array, Array]:
        return self._law_of_z().logcdf(z), self._law_of_z().logsf(z)

    def _log_excess_moment(self, order: Array) -> Array:
        return gammaln(jnp.where(self.shape > order, (self.shape - order) / self.shape, 1.0))

    @elementwise
    def entropy(self) -> Array:
        """-E log pdf(X) = 1 + γ (1 + 1 / shape) + log(scale / shape), with Euler's constant γ.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(1.0).entropy():.4f}")
        2.1544
        """
        return 1 + np.euler_gamma * (1 + 1 / self.shape) + jnp.log(self.scale) - jnp.log(self.shape)


@record
class FrechetInLogs(Frechet):
    """A search's law. As it flattens, its scale overflows long before the log of it."""

    log_scale: Array

    def _log_scale(self) -> Array:
        return self.log_scale
