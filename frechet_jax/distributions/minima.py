"""The extreme-value law of minima."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import in_own_precision, settings
from frechet_jax.core.inputs import Numbers
from frechet_jax.core.records import build, record
from frechet_jax.distributions.gev import GEV
from frechet_jax.distributions.law import FullLaw, elementwise, has_moment, is_valid, support_of, value_at
from frechet_jax.engine.compiler import call_on_devices


@record
class GEVOfMinima(FullLaw):
    """The law of X where -X is `GEV(-mu, sigma, xi)`. Its return levels and periods are of the lower tail."""

    mu: Array
    sigma: Array
    xi: Array

    @property
    def _of_maxima(self) -> GEV:
        return build(GEV, mu=-self.mu, sigma=self.sigma, xi=self.xi)

    def _valid(self) -> Array:
        return is_valid(self._of_maxima)

    def _support(self) -> tuple[Array, Array]:
        lower, upper = support_of(self._of_maxima)
        return -upper, -lower

    def _from_logs(self, log_p: Array, log_q: Array) -> Array:
        return -value_at(self._of_maxima, log_q, log_p)

    def _has_moment(self, order: Array | float) -> Array:
        return jnp.asarray(has_moment(self._of_maxima, order))  # type: ignore[arg-type]

    def _return_level(self, period: Array) -> Array:
        return self.ppf(1 / period)

    def _log_frequency(self, x: Array) -> Array:
        return self.logcdf(x)

    @elementwise
    def logpdf(self, x: Array) -> Array:
        return self._of_maxima.logpdf(-x)

    @elementwise
    def logcdf(self, x: Array) -> Array:
        return self._of_maxima.logsf(-x)

    @elementwise
    def logsf(self, x: Array) -> Array:
        return self._of_maxima.logcdf(-x)

    @elementwise
    def mode(self) -> Array:
        return -self._of_maxima.mode()

    @elementwise
    def mean(self) -> Array:
        return -self._of_maxima.mean()

    @elementwise
    def std(self) -> Array:
        return self._of_maxima.std()

    @elementwise
    def skewness(self) -> Array:
        return -self._of_maxima.skewness()

    @elementwise
    def kurtosis(self) -> Array:
        return self._of_maxima.kurtosis()

    @elementwise
    def entropy(self) -> Array:
        return self._of_maxima.entropy()

    @elementwise
    def moment(self, r: Array) -> Array:
        """For a whole r."""
        return jnp.where(r == jnp.round(r), (1 - 2 * (r % 2)) * self._of_maxima.moment(r), jnp.nan)

    @in_own_precision
    def cf(self, t: Numbers) -> Array:
        return jnp.conj(self._of_maxima.cf(t))


def _minus(_: None, value: Array) -> Array:
    return -value


def negative(value: Any) -> Any:
    """In its own precision, and through the disk cache."""
    if not isinstance(value, Array):
        return -value
    with jax.enable_x64(settings.jax_enable_x64 or value.dtype == np.float64):
        return call_on_devices(_minus, None, value)


def of_minima(law: GEV) -> GEVOfMinima:
    """From the law of the negated values."""
    return build(GEVOfMinima, mu=negative(law.mu), sigma=law.sigma, xi=law.xi)
