"""The methods of a public law that follow from its log density, log tails and moments."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from frechet_jax.distributions.law import Law, dtype_of
from frechet_jax.distributions.methods import elementwise
from frechet_jax.engine.axes import broadcast_shapes, promote
from frechet_jax.engine.precision import in_own_precision


class FullLaw(Law):
    """It must give `logsf`, `_support` and `_from_logs` too, each accurate in both tails."""

    mean: Callable[..., Array]
    mode: Callable[..., Array]
    std: Callable[..., Array]

    def _has_moment(self, order: Array | int) -> Array:
        raise NotImplementedError

    def _check_broadcast(self) -> None:
        shapes = {name: value.shape for name, value in vars(self).items()}
        try:
            broadcast_shapes(*shapes.values())
        except ValueError:
            raise ValueError(f"the parameters' array shapes do not broadcast: {shapes}") from None

    def _exp(self, log_function: Callable[[Array], Array], x: Array) -> Array:
        # Where the logarithm is far past underflow, its derivative may be infinite.
        vanishes = jax.lax.stop_gradient(log_function(x)) < -1e4
        return jnp.where(vanishes, 0.0, jnp.exp(log_function(jnp.where(vanishes, -jnp.inf, x))))

    @elementwise
    def pdf(self, x: Array) -> Array:
        """The density at x. A `Frechet`'s is shape / scale * y ** (-1 - shape) * exp(-y ** -shape).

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
        return 0.0 - self.logsf(x)  # type: ignore[arg-type]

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
        """The value with probability q below it. A `Frechet`'s is loc + scale * (-log q) ** (-1 / shape).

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

    @in_own_precision
    def var(self) -> Array:
        """E (X - E X)², and inf where it does not exist: for an uncut tail of shape up to 2, or xi from 1/2.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(4.0).var():.4f}")  # Γ(1/2) - Γ(3/4)²
        0.2708
        """
        return self.std() ** 2

    @elementwise
    def mode_skewness(self) -> Array:
        """(mean - mode) / std, and NaN where the variance does not exist.

        >>> from frechet_jax import Frechet
        >>> print(f"{Frechet(4.0).mode_skewness():.4f}")
        0.5374
        """
        return jnp.where(self._has_moment(2), (self.mean() - self.mode()) / self.std(), jnp.nan)
