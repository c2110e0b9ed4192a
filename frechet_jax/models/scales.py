"""For one fit, increasing maps from targets to scales without bounds, on which intervals are found."""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from frechet_jax.core.arrays import Flag, Scalar, epsilon
from frechet_jax.data.observations import Observations
from frechet_jax.distributions.families.bases import BOUNDED_XI
from frechet_jax.distributions.families.formulas import BareLaw
from frechet_jax.distributions.families.ranges import POSITIVE, Range
from frechet_jax.distributions.law import Law, support_of, value_of
from frechet_jax.distributions.trend import centred
from frechet_jax.engine.compiler import call_on_devices
from frechet_jax.models.model import Model
from frechet_jax.numerics.stable import log_cloglog

IRREGULAR_XI = (
    "xi <= -0.5, where the likelihood is not regular: the information, and standard errors and intervals "
    "made from it, do not describe the errors."
)
_ON_AN_END = (
    "an estimate on the end of its range, where the information, and standard errors and intervals made from "
    "it, do not describe the errors. Use profile or bootstrap intervals."
)
_STEEP = (
    "a density that falls steeply at an end that was estimated, so that the information, and standard errors "
    "and intervals made from it, do not describe the errors. Use bootstrap intervals."
)


def vanishes_at_its_ends(model: Model, fitted: Law) -> Flag:
    """Whether the mass near an estimated end falls faster than the square of the distance (Smith, 1985).

    For a GEV that is xi > -1/2.
    """
    values = {name: value_of(centred(fitted), name) for name in model.parameters}
    nudged = {name: (1 - 1e-3) * values[name] + 1e-4 for name in (*model.free, *model.moves)}
    law, other, regular = model.plain_law(values), model.plain_law(values | nudged), jnp.bool(True)
    ends = zip(model.definition.support, support_of(law), support_of(other), (law.ppf, law.isf), strict=True)
    for given, end, moved, quantile in ends:
        if callable(given):
            nearer, near = (quantile(jnp.full_like(end, chance)) - end for chance in (1e-6, 1e-4))
            regular &= ~(nearer / near <= 0.1) | (moved == end)
    return regular


def _log_minus_logcdf(law: Any, t: Scalar) -> Scalar:
    """Far up it is the log of the reliability, which is still finite where that underflows."""
    above = law.logsf(t)
    far = above < math.log(epsilon(above))
    return jnp.where(far, above, jnp.log(-jnp.where(far, -1, law.logcdf(t))))


class Scales:
    least: ClassVar[Mapping[str, float]] = {}  # below these, a parameter has no estimate and no limit

    def __init__(
        self,
        model: Model,
        estimate: Any,
        observations: Callable[[], Observations],
        narrowed: Mapping[str, Range],
    ) -> None:
        """`narrowed` has the ranges to which a prior confines its parameters."""
        self.model, self.estimate, self.observations = model, estimate, observations
        self.narrowed, self.ranges = narrowed, {**model.ranges, **narrowed}

    @property
    def anchors_levels(self) -> bool:
        """Whether the scale of a quantile is tied to something that holds for every law of the model."""
        return self._fixed_ends()[0] is not None

    def link(self, name: str, law: Any) -> Scalar:
        limits, value = self.ranges[name], value_of(law, name)
        if limits == POSITIVE and isinstance(law, BareLaw) and (log := law.log_parameter(name)) is not None:
            return log  # far out, the derivatives of the value itself would overflow
        return value if limits.closed else (1 if limits.rises else -1) * limits.coordinate(value)

    def unlink(self, name: str, linked: Scalar) -> Scalar:
        limits = self.ranges[name]
        if limits.closed:
            return jnp.clip(linked, limits.low, limits.high)
        return limits.value(linked if limits.rises else -linked)

    def link_level(self, x: Scalar) -> Scalar:
        low, high = self._fixed_ends()
        return jnp.log(x - low) - (0 if high is None else jnp.log(high - x)) if low is not None else x

    def unlink_level(self, linked: Scalar) -> Scalar:
        low, high = self._fixed_ends()
        if low is not None:
            linked = low + (jnp.exp(linked) if high is None else (high - low) / (1 + jnp.exp(-linked)))
        return self.within_window(jnp.clip(linked, low, high))

    def _fixed_ends(self) -> list[float | None]:
        return [None if np.isinf(end) else end for end in self.model.definition.fixed_ends]

    def within_window(self, x: Scalar) -> Scalar:
        return jnp.clip(x, self.estimate.lower, self.estimate.upper) if self.model.window else x

    def link_reliability(self, law: Any, t: Scalar) -> Scalar:
        """Minus the Gumbel variate of t. It goes on as a line where an end of the support passes t."""
        if not self.model.support_moves or self.model.window:
            return _log_minus_logcdf(law, t)
        data, (floor, ceiling) = lax.stop_gradient(self.observations()), support_of(law)
        margin = epsilon(t) ** 0.4 * (jnp.abs(data.highest_lower - data.lowest_upper) + 1e-6 * jnp.abs(t))
        inner = jnp.where(
            t < floor + margin, floor + margin, jnp.where(t > ceiling - margin, ceiling - margin, t)
        )
        return _log_minus_logcdf(law, inner) - (t - inner) / margin

    def overshoot(self, law: Any, t: Scalar) -> Scalar:
        """How much of `link_reliability` stands for the distance from the law's upper end to t."""
        return jnp.zeros_like(t)

    def log_frequency(self, law: Any, linked: Scalar) -> Scalar:
        """Of passing a value, from its `link_reliability`."""
        return log_cloglog(linked)

    def link_period(self, law: Any, x: Scalar) -> Scalar:
        return -self.link_reliability(law, x)

    def unlink_period(self, linked: Scalar) -> Scalar:
        return 1 / -jnp.expm1(-jnp.exp(-linked))

    def on_an_end(self, xp: Any = np) -> Any:
        """For a batch, where an estimate lies on a closed end of its range."""
        law, free = centred(self.estimate), [name for name in self.model.free if self.ranges[name].closed]
        return xp.any(
            xp.asarray([self.ranges[name].on_end(xp.asarray(value_of(law, name))) for name in free]), axis=0
        )

    def irregular(self) -> tuple[np.ndarray, str]:
        """For a concrete batch, where the information does not describe the errors, and why."""
        model = self.model
        if model.definition.bounded.get("xi") == BOUNDED_XI["xi"]:
            short = np.asarray(value_of(centred(self.estimate), "xi")) <= -0.5
            remedy = "Hold xi, or give it a prior." if model.has_rate else "Use bootstrap intervals."
            if short.any():
                return short, f"{IRREGULAR_XI} {remedy}"
        elif any(map(callable, model.definition.support)):
            steep = ~np.asarray(call_on_devices(vanishes_at_its_ends, model, self.estimate))
            if steep.any():
                return steep, _STEEP
        return np.asarray(self.on_an_end()), _ON_AN_END
