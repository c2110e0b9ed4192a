"""The law of -X, which is how minima see a law of maxima."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import in_own_precision, settings
from frechet_jax.core.inputs import Numbers
from frechet_jax.core.records import build, record, static
from frechet_jax.distributions.gev import GEV
from frechet_jax.distributions.law import (
    FullLaw,
    elementwise,
    has_moment,
    is_valid,
    support_of,
    value_at,
    value_of,
)
from frechet_jax.engine.compiler import call_on_devices


@record
class Negated(FullLaw):
    """The law of X, where -X has the `law`. Its return levels and periods are of the lower tail.

    The law's parameters are attributes of this too, its `locations` with their signs changed.
    """

    law: Any
    locations: tuple[str, ...] = static(default=())

    def __getattr__(self, name: str) -> Any:
        if "law" not in vars(self) or name.startswith("_") or callable(found := getattr(self.law, name)):
            raise AttributeError(f"a law of minima has no attribute {name!r}")
        if name in ("lower", "upper"):
            return negative(self.law.upper if name == "lower" else self.law.lower)
        return {key: self._parameter(key) for key in found} if name == "params" else self._parameter(name)

    def _parameter(self, name: str) -> Array:
        return negative(value_of(self.law, name)) if name in self.locations else value_of(self.law, name)

    def _valid(self) -> Array:
        return is_valid(self.law)

    def _support(self) -> tuple[Array, Array]:
        lower, upper = support_of(self.law)
        return -upper, -lower

    def _from_logs(self, log_p: Array, log_q: Array) -> Array:
        return -value_at(self.law, log_q, log_p)

    def _has_moment(self, order: Array | float) -> Array:
        return jnp.asarray(has_moment(self.law, order))

    def _return_level(self, period: Array) -> Array:
        return self.ppf(1 / period)

    def _log_frequency(self, x: Array) -> Array:
        return self.logcdf(x)

    @elementwise
    def logpdf(self, x: Array) -> Array:
        return self.law.logpdf(-x)

    @elementwise
    def logcdf(self, x: Array) -> Array:
        return self.law.logsf(-x)

    @elementwise
    def logsf(self, x: Array) -> Array:
        return self.law.logcdf(-x)

    @elementwise
    def mode(self) -> Array:
        return -self.law.mode()

    @elementwise
    def mean(self) -> Array:
        return -self.law.mean()

    @elementwise
    def std(self) -> Array:
        return self.law.std()

    @elementwise
    def skewness(self) -> Array:
        return -self.law.skewness()

    @elementwise
    def kurtosis(self) -> Array:
        return self.law.kurtosis()

    @elementwise
    def entropy(self) -> Array:
        return self.law.entropy()

    @elementwise
    def moment(self, r: Array) -> Array:
        """For a whole r, unless this is a law that was negated twice."""
        if isinstance(self.law, Negated):
            return self.law.law.moment(r)
        return jnp.where(r == jnp.round(r), (1 - 2 * (r % 2)) * self.law.moment(r), jnp.nan)

    @in_own_precision
    def cf(self, t: Numbers) -> Array:
        return jnp.conj(self.law.cf(t))


def _minus(_: None, value: Array) -> Array:
    return -value


def negative(value: Any) -> Any:
    """In its own precision, and through the disk cache."""
    if not isinstance(value, Array):
        return np.negative(value) if isinstance(value, list | tuple) else -value
    with jax.enable_x64(settings.jax_enable_x64 or value.dtype == np.float64):
        return call_on_devices(_minus, None, value)


class GEVOfMinima(Negated):
    """The name in pickles from commit 90cf943, which open as a `Negated`."""

    def __setstate__(self, state: dict) -> None:
        vars(self).update(law=build(GEV, **state | {"mu": negative(state["mu"])}), locations=("mu",))
        object.__setattr__(self, "__class__", Negated)
