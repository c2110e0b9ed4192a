"""What the Fréchet models share: their parameters, window, coordinates and scales."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Literal

import jax
import jax.numpy as jnp

from frechet_jax.data.observations import Observations
from frechet_jax.distributions.family import FrechetFamily, log_scale_of
from frechet_jax.distributions.frechet import Frechet
from frechet_jax.distributions.law import support_of
from frechet_jax.distributions.truncated import TruncatedFrechet
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.likelihood import log_likelihood
from frechet_jax.estimators.problem import Known
from frechet_jax.estimators.table import methods_that
from frechet_jax.models.model import KnownValues, Model
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.shapes import Scalar
from frechet_jax.numerics.stable import log_ratio

WindowSource = Literal["given", "sample"] | None
_WINDOW = ("lower", "upper")


@dataclasses.dataclass(frozen=True)
class FrechetModel(Model[FrechetFamily]):
    window: WindowSource = None

    parameters = ("shape", "scale", "loc")
    positive = ("shape", "scale", "rate")
    derived = ("rate",)
    links_to_support = True
    family = "Fréchet"

    @staticmethod
    def serves(free: tuple[str, ...], window: WindowSource) -> bool:
        """Whether this is the model for such a call to `fit`."""
        raise NotImplementedError

    @property
    def law_type(self) -> type[FrechetFamily]:
        return TruncatedFrechet if self.window else Frechet

    @property
    def truncated(self) -> bool:
        return self.window is not None

    @property
    def takes_sample_extremes(self) -> bool:
        return self.window == "sample"

    @property
    def description(self) -> str:
        return "a fit with truncation"

    def known_of(self, law: FrechetFamily) -> KnownValues:
        unknown = _WINDOW if self.takes_sample_extremes else ()
        return {name: value for name, value in super().known_of(law).items() if name not in unknown}

    def with_window(self, known: KnownValues, observations: Observations) -> KnownValues:
        if not self.takes_sample_extremes:
            return known
        return {**known, "lower": observations.lowest_upper, "upper": observations.highest_lower}

    def for_estimators(self, known: KnownValues) -> Known:
        window = (known["lower"], known["upper"]) if self.window else None
        return Known(known.get("shape"), known.get("scale"), known.get("loc"), window)

    def loglik(self, law: FrechetFamily, observations: Observations) -> Scalar:
        return log_likelihood(law, observations)

    def check(self, estimator: Estimator, scheme: str) -> None:
        name = estimator.name
        if self.window and not estimator.takes_truncation:
            raise ValueError(
                f"method {name!r} cannot fit a truncated law; these can: {methods_that('takes_truncation')}"
            )
        if self.takes_sample_extremes and scheme != "complete":
            raise ValueError('truncation="sample" needs complete data; for censored data give (lower, upper)')
        if "loc" in self.free and not estimator.maximises_likelihood:
            able = methods_that("maximises_likelihood")
            raise ValueError(f"method {name!r} needs a fixed location; only {able} takes loc=None")
        if estimator.needs_shape and "shape" in self.free:
            raise ValueError(f"{estimator!r} needs a known shape: pass shape=, or use a gamma prior")
        if "scale" not in self.free and self.free and not estimator.takes_known_scale:
            raise ValueError(
                f"method {name!r} cannot hold the scale fixed; these can: {methods_that('takes_known_scale')}"
            )
        estimator.check(self.free)

    def moved(self, law: FrechetFamily, step: Mapping[str, Scalar | float]) -> FrechetFamily:
        return replace(
            law,
            shape=law.shape * jnp.exp(step["shape"]),
            scale=law.scale * jnp.exp(step["scale"] / law.shape),
            loc=law.loc + step["loc"] * law.scale / law.shape,
        )

    def link(self, name: str, law: FrechetFamily, observations: Callable[[], Observations]) -> Scalar:
        if name == "loc":  # it lies below every value
            return -jnp.log(observations().lowest_upper - law.loc)
        if name == "shape":
            return jnp.log(law.shape)
        return log_scale_of(law) * (law.shape if name == "rate" else 1)

    def unlink(self, name: str, linked: Scalar, observations: Callable[[], Observations]) -> Scalar:
        return observations().lowest_upper - jnp.exp(-linked) if name == "loc" else jnp.exp(linked)

    def link_level(self, x: Scalar, estimate: FrechetFamily) -> Scalar:
        lower, upper = support_of(estimate)
        bounded = jnp.isfinite(upper)
        return jnp.log(x - lower) - jnp.log(jnp.where(bounded, jnp.where(bounded, upper, 0) - x, 1.0))

    def unlink_level(self, linked: Scalar, estimate: FrechetFamily) -> Scalar:
        lower, upper = support_of(estimate)
        bounded = jnp.isfinite(upper)
        within = (jnp.where(bounded, upper, 0) - lower) * jax.nn.sigmoid(linked)
        return jnp.minimum(lower + jnp.where(bounded, within, jnp.exp(jnp.where(bounded, 0, linked))), upper)

    def link_reliability(self, law: FrechetFamily, t: Scalar) -> Scalar:
        if self.window:
            return super().link_reliability(law, t)
        inside = t > law.loc  # taken directly, it cannot overflow
        return jnp.where(
            inside, -law.shape * log_ratio(jnp.where(inside, t - law.loc, law.scale), law.scale), jnp.inf
        )

    def contains(self, other: Model) -> bool:
        return super().contains(other) and self.window == getattr(other, "window", None)
