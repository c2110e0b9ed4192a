"""The densities, tails and quantiles that the plain and the truncated law share, written on z."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from frechet_jax.distributions.frame import Frame
from frechet_jax.distributions.in_z import CutGumbel, LawOfZ
from frechet_jax.distributions.law import Law, dtype_of
from frechet_jax.distributions.methods import elementwise
from frechet_jax.engine.axes import broadcast_shapes, promote
from frechet_jax.engine.precision import in_own_precision


class LawInFrame(Law):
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

    def _check_broadcast(self) -> None:
        shapes = {name: value.shape for name, value in vars(self).items()}
        try:
            broadcast_shapes(*shapes.values())
        except ValueError:
            raise ValueError(f"the parameters' array shapes do not broadcast: {shapes}") from None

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

    def _exp(self, log_function: Callable[[Array], Array], x: Array) -> Array:
        # Where the logarithm is far past underflow, its derivative may be infinite.
        vanishes = jax.lax.stop_gradient(log_function(x)) < -1e4
        return jnp.where(vanishes, 0.0, jnp.exp(log_function(jnp.where(vanishes, -jnp.inf, x))))

    @elementwise
    def pdf(self, x: Array) -> Array:
        """The density at x. Without truncation it is shape / scale * y ** (-1 - shape) * exp(-y ** -shape).

        Here y = (x - loc) / scale.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0).pdf(1.0):.4f}")  # 2 / e
        0.7358
        """
        return self._exp(self.logpdf, x)

    @elementwise
    def cdf(self, x: Array) -> Array:
        """P(X <= x).

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0, 3.0).cdf(3.0):.4f}")  # 1 / e
        0.3679
        """
        return self._exp(self.logcdf, x)

    @elementwise
    def sf(self, x: Array) -> Array:
        """P(X > x), the reliability at x.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0, 3.0).sf(3.0):.4f}")  # 1 - 1 / e
        0.6321
        """
        return jnp.exp(self.logsf(x))

    @elementwise
    def hazard(self, x: Array) -> Array:
        """pdf(x) / sf(x).

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(1.0).hazard(1.0):.4f}")  # 1 / (e - 1)
        0.5820
        """
        beyond = self._support()[1] <= x
        inner = self._exp(lambda x: self.logpdf(x) - self.logsf(x), jnp.where(beyond, -jnp.inf, x))
        return jnp.where(beyond & jnp.isfinite(self._support()[1]), jnp.inf, inner)

    @in_own_precision
    def cumhazard(self, x: ArrayLike) -> Array:
        """-log sf(x).

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(1.0).cumhazard(1.0):.4f}")
        0.4587
        """
        return 0.0 - self.logsf(x)

    def _from_logs(self, log_p: Array, log_q: Array) -> Array:
        return jnp.clip(self._frame().x(self._law_of_z().quantile(log_p, log_q)), *self._support())

    def _quantile(self, probability: Array, from_above: bool) -> Array:
        inner = (probability > 0) & (probability < 1)
        p = jnp.where(inner, probability, 0.5)
        logs = (jnp.log(p), jnp.log1p(-p))
        lower, upper = self._support()
        first, last = (upper, lower) if from_above else (lower, upper)
        edge = jnp.where(probability == 0, first, jnp.where(probability == 1, last, jnp.nan))
        return jnp.where(inner, self._from_logs(*(logs[::-1] if from_above else logs)), edge)

    @elementwise
    def ppf(self, q: Array) -> Array:
        """The value with probability q below it: loc + scale * (-log q) ** (-1 / shape) without truncation.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0).ppf(0.99):.4f}")
        9.9749
        """
        return self._quantile(q, from_above=False)

    @elementwise
    def isf(self, q: Array) -> Array:
        """The value with probability q above it, which is the return level of the period 1 / q.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(2.0).isf(0.01):.4f}")
        9.9749
        """
        return self._quantile(q, from_above=True)

    @in_own_precision
    def sample(self, key: Array, size: int | tuple[int, ...] = ()) -> Array:
        """Draws of shape `size + batch_shape` from a JAX random `key`, differentiable in the parameters.

        >>> import jax
        >>> from frechet_jax import Frechet
        >>> Frechet([2.0, 3.0]).sample(jax.random.key(0), 5).shape
        (5, 2)
        """
        dtype = dtype_of(promote(self))
        shape = (*np.atleast_1d(np.asarray(size, int)).tolist(), *self.batch_shape)
        return self.ppf(jax.random.uniform(key, shape, dtype, minval=jnp.finfo(dtype).eps / 4))
