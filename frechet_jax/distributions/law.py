"""What every law provides, whatever its family."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.engine.axes import broadcast_shapes
from frechet_jax.engine.precision import KeepsPrecision
from frechet_jax.numerics.shapes import Shape


class Law(KeepsPrecision):
    """A `record` of parameters. A new law needs `logpdf`, `logcdf` and `ppf`; the rest follow from those."""

    def logpdf(self, x: Array) -> Array:
        raise NotImplementedError

    def logcdf(self, x: Array) -> Array:
        raise NotImplementedError

    def ppf(self, q: Array | float) -> Array:
        raise NotImplementedError

    def logsf(self, x: Array) -> Array:
        return jnp.log(-jnp.expm1(self.logcdf(x)))

    def cdf(self, x: Array) -> Array:
        return jnp.exp(self.logcdf(x))

    def sf(self, x: Array) -> Array:
        return jnp.exp(self.logsf(x))

    def isf(self, q: Array) -> Array:
        return self.ppf(1 - q)

    def median(self) -> Array:
        """The value with probability 1/2 on each side.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(1.0).median():.4f}")  # 1 / log 2
        1.4427
        """
        return self.ppf(0.5)

    @property
    def batch_shape(self) -> Shape:
        """The shape to which the parameters broadcast.

        >>> from frechet_jax import Frechet
        >>> Frechet([2.0, 3.0, 4.0], [[1.0], [5.0]]).batch_shape
        (2, 3)
        """
        return broadcast_shapes(*(np.shape(leaf) for leaf in jax.tree.leaves(self)))

    def _support(self) -> tuple[Array, Array]:
        fixed, zero = jax.lax.stop_gradient(self), jnp.zeros((), dtype_of(self))
        return fixed.ppf(zero), fixed.ppf(zero + 1)

    def _valid(self) -> Array:
        return jnp.less(*self._support())

    def _from_logs(self, log_p: Array, log_q: Array) -> Array:
        return self.ppf(jnp.exp(log_p))


# Functions, because a method would be a public name of every law.


def dtype_of(law: Law) -> np.dtype:
    return jax.tree.leaves(law)[0].dtype


def support_of(law: Law) -> tuple[Array, Array]:
    return law._support()


def is_valid(law: Law) -> Array:
    return law._valid()


def value_at(law: Law, log_p: Array, log_q: Array) -> Array:
    """The value with probability p below it and q = 1 - p above."""
    return law._from_logs(log_p, log_q)
