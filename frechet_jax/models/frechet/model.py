"""The Fréchet model's definition, and the scales of its intervals."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from frechet_jax.core.arrays import Scalar, Values
from frechet_jax.core.records import build
from frechet_jax.data.observations import Observations
from frechet_jax.distributions.family import FrechetFamily, log_scale_of
from frechet_jax.distributions.frechet import Frechet
from frechet_jax.distributions.law import Law, support_of
from frechet_jax.distributions.truncated import TruncatedFrechet
from frechet_jax.models.frechet.likelihood import log_likelihood_in_z
from frechet_jax.models.frechet.problem import GUMBEL_SD
from frechet_jax.models.model import WINDOW, KnownValues, Model, Scales, Steps
from frechet_jax.numerics.stable import log_ratio, positive_log
from frechet_jax.numerics.sums import sums


class FrechetScales(Scales):
    follow_support = True

    def link(self, name: str, law: FrechetFamily) -> Scalar:
        if name == "loc":  # it lies below every value
            return -jnp.log(self.observations().lowest_upper - law.loc)
        if name == "shape":
            return jnp.log(law.shape)
        return log_scale_of(law) * (law.shape if name == "rate" else 1)

    def unlink(self, name: str, linked: Scalar) -> Scalar:
        return self.observations().lowest_upper - jnp.exp(-linked) if name == "loc" else jnp.exp(linked)

    def link_level(self, x: Scalar) -> Scalar:
        lower, upper = support_of(self.estimate)
        bounded = jnp.isfinite(upper)
        return jnp.log(x - lower) - jnp.log(jnp.where(bounded, jnp.where(bounded, upper, 0) - x, 1.0))

    def unlink_level(self, linked: Scalar) -> Scalar:
        lower, upper = support_of(self.estimate)
        bounded = jnp.isfinite(upper)
        within = (jnp.where(bounded, upper, 0) - lower) * jax.nn.sigmoid(linked)
        return jnp.minimum(lower + jnp.where(bounded, within, jnp.exp(jnp.where(bounded, 0, linked))), upper)

    def link_reliability(self, law: FrechetFamily, t: Scalar) -> Scalar:
        if self.model.window:
            return super().link_reliability(law, t)
        inside = t > law.loc  # taken directly, it cannot overflow
        return jnp.where(
            inside, -law.shape * log_ratio(jnp.where(inside, t - law.loc, law.scale), law.scale), jnp.inf
        )


class FrechetModel(Model[FrechetFamily]):
    name, title = "frechet", "Fréchet"
    law_type, scales = Frechet, FrechetScales
    parameters, positive, derived = ("shape", "scale", "loc"), ("shape", "scale", "rate"), ("rate",)
    held, trends = MappingProxyType({"loc": 0.0}), MappingProxyType({"scale": ("scale",)})

    def tuned(self) -> Model[FrechetFamily]:
        if "loc" in self.free and (self.slopes or self.late):
            what = "covariates" if self.slopes else "late entry"
            raise ValueError(
                f"a free location does not go with {what}: hold the location fixed, "
                "or fit the GEV law, which has one"
            )
        return super().tuned()

    def guesses(self, x: Values, weights: Values, known: KnownValues) -> list[Steps]:
        """From the mean and the spread of the logs; for a free location, at several distances below x."""

        def above(loc: Scalar) -> Steps:
            logs = jnp.log(x - loc)
            mean = jnp.average(logs, weights=weights)
            shape = known.get(
                "shape", GUMBEL_SD * lax.rsqrt(jnp.average((logs - mean) ** 2, weights=weights))
            )
            return {"shape": shape, "scale": jnp.exp(mean - np.euler_gamma / shape), "loc": loc}

        if "loc" in known:
            return [above(known["loc"])]
        unit = known["scale"] / 2 if "scale" in known else typical_distance(x - x.min(), weights)
        return [above(x.min() - distance * unit) for distance in (1.0, 0.2, 0.02, 8.0)]

    def moved(self, law: FrechetFamily, step: Steps) -> Steps:
        return {
            "shape": law.shape * jnp.exp(step["shape"]),
            "scale": law.scale * jnp.exp(step["scale"] / law.shape),
            "loc": law.loc + step["loc"] * law.scale / law.shape,
        }

    @classmethod
    def parameters_of(cls, law: Law) -> dict[str, Any] | None:
        return (
            {name: getattr(law, name) for name in cls.parameters} if isinstance(law, FrechetFamily) else None
        )

    @classmethod
    def stated(cls, given: Mapping[str, float]) -> tuple[dict[str, float], Callable[[float], float]]:
        shape, scale = float(given["shape"]), float(given.get("scale", 1.0))
        if "rate" in given and "scale" in given:
            raise ValueError("a condition takes one of scale and rate, not both")
        if "rate" in given:
            if abs(log_scale := math.log(given["rate"]) / shape) > 700:
                raise ValueError(f"rate = {given['rate']} at shape {shape} puts the scale out of range")
            scale = math.exp(log_scale)
        return {
            "shape": shape,
            "scale": scale,
        }, lambda p: scale * math.exp(min(700, -math.log(-math.log(p)) / shape))

    def make_law(self, fields: Mapping[str, Any]) -> FrechetFamily:
        names = (*self.parameters, *WINDOW * bool(self.window))
        return build(TruncatedFrechet if self.window else Frechet, **{name: fields[name] for name in names})

    def loglik(self, law: FrechetFamily, observations: Observations) -> Scalar:
        in_z = not self.slopes and not self.late
        return log_likelihood_in_z(law, observations) if in_z else super().loglik(law, observations)


def typical_distance(x: Values, weights: Values | None) -> Scalar:
    """The geometric mean of the nonzero distances from the origin."""
    weights = jnp.where((x != 0) & jnp.isfinite(x), jnp.ones_like(x) if weights is None else weights, 0)
    logs, total = sums([weights * positive_log(jnp.where(weights > 0, jnp.abs(x), 1)), weights])
    return jnp.where(total > 0, jnp.exp(logs / total), 1.0)
