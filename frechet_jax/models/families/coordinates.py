"""The coordinates in which a family is searched. They have no bounds, and none of the data's units."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from frechet_jax.core.arrays import Pair, Scalar, Vector
from frechet_jax.distributions.families.family import Family, definition_of, survey_of
from frechet_jax.distributions.families.formulas import BareLaw
from frechet_jax.distributions.families.survey import scattered
from frechet_jax.models.model import KnownValues
from frechet_jax.numerics.linalg import Point

_OPEN_STARTS, _CLOSED_STARTS = (0.5, 5.0, -2.0, -4.5), (0.7, -0.25, 1.5, -1.1)
_SCATTERED_STARTS = (1, 6, 24, 48)  # for so many coordinates, or more


class Layout(NamedTuple):
    """Which of the free parameters are searched, the pivots first."""

    names: tuple[str, ...]
    pivots: int
    ridges: dict[str, list[str]]  # those that are held because others can stand in for them, and those others
    starts: np.ndarray


@functools.lru_cache(maxsize=256)
def layout_of(family: Family, free: tuple[str, ...]) -> Layout:
    survey, ranges = survey_of(family), definition_of(family).ranges
    ridges = survey.ridges(free)
    names = [name for name in free if name not in ridges] or list(free)
    pivots, exact = survey.pivots(names)
    rest = [name for name in names if name not in pivots]
    if definition_of(family).starts and free == family.parameters:
        starts = np.array(definition_of(family).starts)[:, None]
    elif exact and len(rest) == 1:
        starts = np.array(_CLOSED_STARTS if ranges[rest[0]].closed else _OPEN_STARTS)[:, None]
    else:
        varied = rest if exact else [*pivots, *rest]
        reach = [1.4 if ranges[name].closed else 1.5 if name in pivots else 5.0 for name in varied]
        count = _SCATTERED_STARTS[min(len(rest) + (not exact and len(rest) < 2), 3)]
        starts = scattered(count, len(varied)) * np.array(reach)[None]
    starts = np.pad(starts, [(0, 0), (len(names) - starts.shape[1], 0)])
    return Layout((*pivots, *rest), len(pivots), ridges, starts)


class Coordinates:
    """At zero, the law lies roughly over the `anchors`."""

    def __init__(self, family: Family, names: Sequence[str], known: KnownValues, anchors: Pair) -> None:
        definition, survey = definition_of(family), survey_of(family)
        self.family, self.names, self.known, self.anchors = family, names, known, anchors
        self.ranges, self.exponents = {**definition.ranges, **definition.searched}, survey.exponents
        low, high = survey.typical_range
        if survey.signed:
            unit = jnp.where(anchors[1] > anchors[0], anchors[1] - anchors[0], 1.0) / (high - low)
            self.log_unit, self.centre = jnp.log(unit), anchors[0] - unit * low
        elif callable(definition.support[0]):  # the least value must be in the support
            self.log_unit, self.centre = jnp.log(anchors[0] / low), 0 * anchors[0]
        else:
            self.log_unit, self.centre = (
                jnp.log(anchors).mean() - float(np.log(low * high)) / 2,
                0 * anchors[0],
            )

    def _shift(self, name: str, values: Mapping[str, Scalar]) -> Scalar | float:
        factor, times = self.exponents[name] or (0.0, None)
        return factor and factor * self.log_unit * (values[times] if times else 1)

    def law(self, u: Point | Vector) -> BareLaw:
        own = dict.fromkeys(self.ranges, 0 * self.log_unit) | dict(zip(self.names, u, strict=True))
        values, logs = dict(self.known), {}
        # An exponent may be another parameter, which must then come first.
        for name in sorted(
            own.keys() - values.keys(), key=lambda n: (bool((self.exponents[n] or (0, 0))[1]), n)
        ):
            if self.exponents[name] is None:
                values[name] = self.centre + jnp.exp(self.log_unit) * own[name]
            else:
                shifted = own[name] + self._shift(name, dict.fromkeys(own, 1.0) | values)  # type: ignore[arg-type]
                values[name], logs[name] = self.ranges[name].value(shifted), self.ranges[name].log_at(shifted)
        names = self.family.parameters
        return BareLaw(
            tuple(values[n] for n in names), tuple(map(logs.get, names)), self.anchors[0], self.family
        )

    def of(self, values: Mapping[str, Scalar]) -> Vector:
        """Those of these parameters. One that is left out is at zero."""
        usual = dict(
            zip(self.family.parameters, self.law([0 * self.log_unit] * len(self.names)).values, strict=True)
        )

        def one(name: str) -> Scalar:
            if name not in values:
                return 0 * self.log_unit
            if self.exponents[name] is None:
                return (values[name] - self.centre) * jnp.exp(-self.log_unit)
            return self.ranges[name].coordinate(values[name]) - self._shift(
                name, {**usual, **values, **self.known}
            )

        return jnp.array(list(map(one, self.names)), self.anchors.dtype)
