"""The log density and log tails that the plain and the truncated law share, written on z."""

import jax.numpy as jnp
from jax import Array

from frechet_jax.distributions.frame import Frame
from frechet_jax.distributions.full_law import FullLaw
from frechet_jax.distributions.in_z import CutGumbel, LawOfZ
from frechet_jax.distributions.methods import elementwise
from frechet_jax.engine.axes import promote
from frechet_jax.engine.precision import in_own_precision


class LawInFrame(FullLaw):
    """A law of z and the frame that carries it to x. The parameters broadcast."""

    shape: Array
    scale: Array
    loc: Array

    def _frame(self) -> Frame:
        raise NotImplementedError

    def _cut_gumbel(self) -> CutGumbel:
        raise NotImplementedError

    def _support(self) -> tuple[Array, Array]:
        raise NotImplementedError

    def _law_of_z(self) -> LawOfZ:
        return self._cut_gumbel()

    def _log_scale(self) -> Array:
        return jnp.log(self.scale)

    def _valid(self) -> Array:
        lower, upper = self._support()
        finite = jnp.isfinite(self.shape) & jnp.isfinite(self.scale) & jnp.isfinite(self.loc)
        return finite & (self.shape > 0) & (self.scale > 0) & (lower < upper)

    @property
    @in_own_precision
    def rate(self) -> Array:
        """scale ** shape, as in F(x) = exp(-rate * x ** -shape).

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0, 3.0).rate:.4f}")
        9.0000
        """
        law = promote(self)
        return jnp.exp(law.shape * law._log_scale())

    def _locate(self, x: Array) -> tuple[Array, Array]:
        """Whether x is in the support, and its z (a harmless one where it is not)."""
        lower, upper = self._support()
        frame = self._frame()
        inside = frame.covers(x) & (x >= lower) & (x <= upper)
        return inside, frame.finite_z(x, inside)

    def _log_tails(self, z: Array) -> tuple[Array, Array]:
        """logcdf and logsf, the one near zero taken from the other."""

        def refine(this: Array, other: Array) -> Array:
            return jnp.where(other < -1, jnp.log1p(-jnp.exp(jnp.minimum(other, -1.0))), this)

        below, above = self._law_of_z().logcdf(z), self._law_of_z().logsf(z)
        return refine(below, above), refine(above, below)

    @elementwise
    def logpdf(self, x: Array) -> Array:
        """The log density at x, and -inf outside the support.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(1.0).logpdf(1.0):.4f}")
        -1.0000
        """
        inside, z = self._locate(x)
        return jnp.where(inside, self._law_of_z().logpdf(z) + self._frame().log_slope(z), -jnp.inf)

    @elementwise
    def logcdf(self, x: Array) -> Array:
        """log P(X <= x), which is -((x - loc) / scale) ** -shape without truncation.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0).logcdf(2.0):.4f}")
        -0.2500
        """
        inside, z = self._locate(x)
        return jnp.where(inside, self._log_tails(z)[0], jnp.where(x >= self._support()[1], 0.0, -jnp.inf))

    @elementwise
    def logsf(self, x: Array) -> Array:
        """log P(X > x), accurate far into the tail.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0).logsf(1e10):.4f}")  # -20 log 10
        -46.0517
        """
        inside, z = self._locate(x)
        return jnp.where(inside, self._log_tails(z)[1], jnp.where(x >= self._support()[1], -jnp.inf, 0.0))

    def _from_logs(self, log_p: Array, log_q: Array) -> Array:
        return jnp.clip(self._frame().x(self._law_of_z().quantile(log_p, log_q)), *self._support())
