"""The posterior mode under a beta prior on xi."""

import dataclasses
from types import MappingProxyType
from typing import Any

import jax.numpy as jnp

from frechet_jax.core.arrays import Scalar, is_traced
from frechet_jax.core.inputs import as_array
from frechet_jax.data.observations import Observations
from frechet_jax.distributions.families.ranges import Range
from frechet_jax.distributions.law import Law, value_of
from frechet_jax.distributions.trend import centred
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.mle import MaximumLikelihood

USUAL_PRIOR = (9, 6)  # Martins and Stedinger's (2000)


@dataclasses.dataclass(frozen=True)
class WithXiPrior(MaximumLikelihood):
    """The likelihood times a Beta(p, q) density of xi + 1/2."""

    p: Any = USUAL_PRIOR[0]
    q: Any = USUAL_PRIOR[1]

    prior_ranges = MappingProxyType({"xi": Range(-0.5, 0.5)})

    def penalty(self, law: Law) -> Scalar:
        return self.penalty_of(value_of(centred(law), "xi"))

    def penalty_of(self, xi: Scalar) -> Scalar:
        """NaN outside the range."""
        return -(self.p - 1) * jnp.log1p(2 * xi) - (self.q - 1) * jnp.log1p(-2 * xi)

    def criterion(self, law: Law, data: Observations) -> Scalar:
        return super().criterion(law, data) + self.penalty(law)

    def split(self) -> tuple["WithXiPrior", dict[str, Scalar | float]]:
        return WithXiPrior(), {"p": self.p, "q": self.q}

    def with_numbers(self, numbers: dict[str, Scalar]) -> "WithXiPrior":
        return WithXiPrior(**numbers)

    def check(self, free: tuple[str, ...]) -> None:
        if "xi" not in free:
            raise ValueError("a prior on xi needs a fit that estimates xi: hold no xi, and use the law gev")


def with_xi_prior(estimator: Estimator, prior: Any, name: str = "xi_prior") -> Estimator:
    """The estimator itself, if there is no prior."""
    if prior is None:
        return estimator
    if not estimator.maximises_likelihood:
        raise ValueError(f"{name} needs method 'mle', not {estimator.name!r}")
    is_pair = not isinstance(prior, str) and getattr(prior, "ndim", 1) == 1 and hasattr(prior, "__len__")
    pair = [as_array(one, name) for one in prior] if is_pair else []
    if len(pair) != 2 or any(one.ndim or not (is_traced(one) or 1 < one < float("inf")) for one in pair):
        raise ValueError(
            f"{name} must be two numbers above 1, such as 9 and 6, so that its mode lies inside the range "
            f"of xi, not {prior!r}"
        )
    return WithXiPrior(*(one if is_traced(one) else float(one) for one in pair))
