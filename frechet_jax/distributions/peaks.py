"""The generalised Pareto law of the peaks over a threshold, with their rate."""

import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.core.records import record
from frechet_jax.distributions.gev import from_variate, variate
from frechet_jax.distributions.law import Law


@record
class PeakLaw(Law):
    """The law of one peak, of which `rate` come in a year. `years` were observed."""

    sigma: Array
    xi: Array
    rate: Array
    threshold: Array
    years: Array

    @property
    def mu(self) -> Array:
        """The threshold stands where a GEV has its location."""
        return self.threshold

    def _valid(self) -> Array:
        return jnp.isfinite(self.sigma + self.xi + self.threshold) & (self.sigma > 0)

    def _support(self) -> tuple[Array, Array]:
        end = self.threshold - self.sigma / jnp.where(self.xi < 0, self.xi, -1.0)
        return self.threshold, jnp.where(self.xi < 0, end, jnp.inf)

    def _locate(self, x: Array) -> tuple[Array, Array]:
        """Whether x is inside the support, and its cumulative hazard (0 where it is not)."""
        u = lax.stop_gradient((x - self.threshold) / self.sigma)
        inside = (u >= 0) & (1 + self.xi * u > 0) & jnp.isfinite(u)
        return inside, variate((jnp.where(inside, x, self.threshold) - self.threshold) / self.sigma, self.xi)

    def logpdf(self, x: Array) -> Array:
        inside, y = self._locate(x)
        return jnp.where(inside, -jnp.log(self.sigma) - (1 + self.xi) * y, -jnp.inf)

    def logsf(self, x: Array) -> Array:
        inside, y = self._locate(x)
        return jnp.where(inside | (x < self.threshold), -y, -jnp.inf)

    def logcdf(self, x: Array) -> Array:
        return jnp.log(-jnp.expm1(self.logsf(x)))

    def _from_logs(self, log_p: Array, log_q: Array) -> Array:
        return self._at_hazard(-log_q)

    def _at_hazard(self, y: Array) -> Array:
        return self.threshold + self.sigma * from_variate(y, self.xi)

    def ppf(self, q: Array | float) -> Array:
        return self._at_hazard(-jnp.log1p(-q + 0 * self.xi))

    def _return_level(self, period: Array) -> Array:
        return self._at_hazard(jnp.log(self.rate * period))

    def _log_frequency(self, x: Array) -> Array:
        return jnp.log(self.rate) + self.logsf(x)
