"""A `Family` as a model, and the scales of its intervals."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from frechet_jax.core.arrays import Scalar
from frechet_jax.core.records import replace
from frechet_jax.data.observations import Observations
from frechet_jax.distributions.families.family import Definition, Family, definition_of, own_functions
from frechet_jax.distributions.families.law import FamilyLaw, bare
from frechet_jax.distributions.law import Law, is_valid, value_of
from frechet_jax.distributions.truncated import Truncated
from frechet_jax.estimators.base import Criterion, Estimator
from frechet_jax.models.families.search import FamilySearch, anchors_of, law_title
from frechet_jax.models.model import IRREGULAR_XI, Model, Scales, Steps
from frechet_jax.models.search import Search
from frechet_jax.numerics.loops import Solver

_ON_AN_END = (
    "an estimate on the end of its range, where the information, and standard errors and intervals made from "
    "it, do not describe the errors. Use profile or bootstrap intervals."
)


class FamilyScales(Scales):
    model: "FamilyModel"

    def link(self, name: str, law: Law) -> Scalar:
        limits, value = self.model.definition.ranges[name], value_of(law, name)
        return value if limits.closed else (1 if limits.rises else -1) * limits.coordinate(value)

    def unlink(self, name: str, linked: Scalar) -> Scalar:
        limits = self.model.definition.ranges[name]
        if limits.closed:
            return jnp.clip(linked, limits.low, limits.high)
        return limits.value(linked if limits.rises else -linked)

    def link_level(self, x: Scalar) -> Scalar:
        return x if self.model.signed else jnp.log(x)

    def unlink_level(self, linked: Scalar) -> Scalar:
        ends = (None if callable(end) else end for end in self.model.definition.support)
        return super().unlink_level(jnp.clip(linked if self.model.signed else jnp.exp(linked), *ends))

    def irregular(self) -> tuple[np.ndarray, str]:
        ranges, has_pole = self.model.definition.ranges, "xi" in self.model.definition.searched
        if has_pole and (short := np.asarray(value_of(self.estimate, "xi")) <= -0.5).any():
            return short, f"{IRREGULAR_XI} Use bootstrap intervals."
        ends = [ranges[name].on_end(np.asarray(value_of(self.estimate, name))) for name in self.model.free]
        return np.any(ends, axis=0), _ON_AN_END


@dataclasses.dataclass(frozen=True)
class FamilyModel(Model[Law]):
    """What other models state for their class, this reads from its family."""

    family: Family = dataclasses.field(kw_only=True)

    law_type, scales = FamilyLaw, FamilyScales
    has_own_profile = needs_naming = True

    @property
    def definition(self) -> Definition:
        return definition_of(self.family)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.family.name

    law_name = name

    @property
    def choice(self) -> str | Family:
        return self.name if self.family.built_in else self.family

    @property
    def title(self) -> str:  # type: ignore[override]
        return law_title(self.name) if self.family.built_in else self.name

    @property
    def parameters(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.family.parameters

    @property
    def positive(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(name for name, limits in self.definition.ranges.items() if limits.positive)

    @property
    def with_units(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("scale", "median") * self.family.built_in

    @property
    def own_code(self) -> tuple[list[Callable], str]:
        return own_functions(self.family)

    @property
    def tail(self) -> str:  # type: ignore[override]
        return self.parameters[0]

    @property
    def signed(self) -> bool:  # type: ignore[override]
        return callable(lower := self.definition.support[0]) or lower < 0

    @property
    def support_moves(self) -> bool:  # type: ignore[override]
        return any(map(callable, self.definition.support))

    @property
    def limiting_laws(self) -> tuple[str, ...]:
        return tuple(limit.law for limit in self.definition.limits) * (self.free == self.parameters)

    def allows(self, name: str, value: float) -> bool:
        return bool(self.definition.ranges[name].holds(value))

    def plain_law(self, fields: Mapping[str, Any]) -> FamilyLaw:
        return FamilyLaw(tuple(fields[name] for name in self.parameters), self.family)

    def parameters_of(self, law: Law) -> dict[str, Any] | None:  # type: ignore[override]
        return law.params if isinstance(law, FamilyLaw) and law.family == self.family else None

    def stated(self, given: Mapping[str, float]) -> tuple[dict[str, float], Callable[[float], float]]:  # type: ignore[override]
        """A scale is 1 unless it is given, as for a Fréchet law."""
        given = {"scale": 1.0, **given}
        if missing := [name for name in self.parameters if name not in given]:
            raise ValueError(f"a condition of the {self.title} law needs the key {missing[0]}")
        parameters = {name: float(given[name]) for name in self.parameters}
        for name in (name for name, value in parameters.items() if not self.allows(name, value)):
            raise ValueError(f"{name} must lie in {self.definition.ranges[name]}, not {given[name]}")

        def quantile(p: float) -> float:
            with jax.enable_x64(True):
                return float(self.family(**parameters).ppf(p))

        return parameters, quantile

    def moved(self, law: Law, step: Steps) -> Steps:
        """A closed range has no coordinate that is regular on its end, so it takes the step as it is."""
        found = {}
        for name, limits in self.definition.ranges.items():
            value, move = value_of(law, name), step[name]
            if limits.closed or limits.whole:
                found[name] = value + move
            elif limits.bounded:
                found[name] = limits.value(limits.coordinate(value) + move)
            else:
                end = limits.low if math.isfinite(limits.low) else limits.high
                found[name] = end + (value - end) * jnp.exp(move)
        return found

    def fast_path(self, estimator: Estimator, solver: Solver) -> type[Search] | None:
        if solver is not None:
            raise ValueError(f"the {self.title} law has a search of its own, and takes no solver")
        return FamilySearch if isinstance(estimator, Criterion) else None

    def loglik(self, law: Law, observations: Observations) -> Scalar:
        plain: Any = law.law if isinstance(law, Truncated) else law
        quick = bare(plain, anchors_of(self.definition, observations, True)[0][0])
        total = super().loglik(quick if law is plain else replace(law, law=quick), observations)
        return jnp.where(is_valid(plain), total, jnp.nan)
