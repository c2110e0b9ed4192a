"""The conditions of a study: the true laws, sample sizes, censoring and truncation."""

import dataclasses
import hashlib
import itertools
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from frechet_jax.distributions.gev import GEV
from frechet_jax.distributions.law import Law
from frechet_jax.models.table import choose_model
from frechet_jax.numerics.records import build
from frechet_jax.study.define import designs
from frechet_jax.study.define.checks import between, distinct, known_keys, listed, whole
from frechet_jax.study.define.generators import Generator, read_generator

MAX_CONDITIONS = 10_000
MAX_N = 10_000_000
SIDES = ("stress_", "strength_")
_LAW_KEYS = ("shape", "scale", "rate")
GEV_KEYS = ("mu", "sigma", "xi")
_WINDOW_KEYS = ("lower", "upper", "lower_quantile", "upper_quantile")
WORDS = ("removals", "scheme", "generator")  # the keys whose values are text
KEYS = (
    *_LAW_KEYS,
    *GEV_KEYS,
    "n",
    *designs.KEYS,
    "generator",
    *_WINDOW_KEYS,
    *(side + key for side in SIDES for key in (*_LAW_KEYS, "n")),
)


@dataclasses.dataclass(frozen=True)
class Population:
    """How one sample is drawn."""

    parameters: dict[str, float]  # of a Fréchet law or of a GEV; a generator may come with none
    n: int
    design: designs.Design
    window: tuple[float, float] | None
    generator: Generator | None = None

    @property
    def size(self) -> int:
        """Of a sample, which for a progressive test holds only the failures."""
        return len(self.design.removals) or self.n

    @property
    def is_gev(self) -> bool:
        return "xi" in self.parameters

    @property
    def law(self) -> Law | None:
        """With Python's floats for its parameters."""
        if not self.parameters:
            return None
        if self.is_gev:
            return self.as_gev
        model, fields = choose_model(self.parameters["shape"], self.parameters["scale"], 0.0, self.window)
        return model.make_law(fields)  # type: ignore[arg-type]

    @property
    def as_gev(self) -> GEV:
        if self.is_gev:
            return build(GEV, **self.parameters)
        shape, scale = self.parameters["shape"], self.parameters["scale"]
        return build(GEV, mu=scale, sigma=scale / shape, xi=1 / shape)


@dataclasses.dataclass(frozen=True)
class Condition:
    values: dict[str, Any]  # numbers, and the names of a scheme, removals and a generator
    populations: tuple[Population, ...]  # one, or the stress and the strength

    @property
    def text(self) -> str:
        """The same for equal values, however they were written or ordered."""
        return json.dumps(
            {k: v if isinstance(v, str) else float(v) for k, v in self.values.items()}, sort_keys=True
        )

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()[:16]

    def stream(self, seed: int, purpose: str) -> np.ndarray:
        digest = hashlib.sha256(f"{seed} {self.text} {purpose}".encode()).digest()
        return np.frombuffer(digest[:8], "<u4").astype(np.uint32)


def _checked(key: str, value: Any, signed: bool) -> Any:
    if key in ("scheme", "removals"):
        return (designs.checked_scheme if key == "scheme" else designs.checked_removals)(value)
    if key in ("n", "failures") or key.endswith("_n"):
        return whole(value, key, 1, MAX_N)
    if key == "censoring":
        number = between(value, "censoring, the expected share censored,", 0, 1, (True, False))
    elif key.endswith("_quantile"):
        number = between(value, key, 0, 1, (key == "lower_quantile", key == "upper_quantile"))
    elif key in ("mu", "xi") or (signed and key == "cutoff"):
        number = between(value, key, -math.inf, math.inf, (False, key == "cutoff"))
    else:
        number = between(value, key, 0, math.inf, (key == "lower", key in ("upper", "cutoff")))
    return value if type(value) is int else number


def _at_most_one(values: Mapping[str, float], *keys: str) -> str | None:
    given = [key for key in keys if key in values]
    if len(given) > 1:
        raise ValueError(f"a condition takes one of {' and '.join(given)}, not both")
    return given[0] if given else None


def _required(values: Mapping[str, Any], key: str) -> Any:
    if key not in values:
        raise ValueError(f"the key {key} is missing from [grid], or from one of the [[cases]]")
    return values[key]


def _gev(values: Mapping[str, Any]) -> dict[str, float]:
    for key in (key for key in values if key in (*_LAW_KEYS, *_WINDOW_KEYS) or key.startswith(SIDES)):
        raise ValueError(f"{key} belongs to a Fréchet law, and does not go with a GEV's mu, sigma and xi")
    mu, sigma = values.get("mu", 0), values.get("sigma", 1)
    return {"mu": float(mu), "sigma": float(sigma), "xi": float(_required(values, "xi"))}


def _frechet(values: Mapping[str, Any], side: str) -> tuple[dict[str, float], tuple[float, float] | None]:
    """Its parameters and its window."""
    shape, scale = float(_required(values, side + "shape")), float(values.get(side + "scale", 1.0))
    if _at_most_one(values, side + "scale", side + "rate") == side + "rate":
        log_scale = math.log(values[side + "rate"]) / shape
        if abs(log_scale) > 700:
            raise ValueError(
                f"{side}rate = {values[side + 'rate']} at shape {shape} puts the scale out of range"
            )
        scale = math.exp(log_scale)

    def end(name: str, default: float) -> float:
        if _at_most_one(values, name, name + "_quantile") != name + "_quantile":
            return float(values.get(name, default))
        p = values[name + "_quantile"]
        return default if p in (0, 1) else scale * math.exp(min(700, -math.log(-math.log(p)) / shape))

    window = (end("lower", 0.0), end("upper", math.inf)) if values.keys() & set(_WINDOW_KEYS) else None
    if window and window[0] >= window[1]:
        raise ValueError(f"the truncation window needs lower < upper, not {window}")
    return {"shape": shape, "scale": scale}, window


def _law(values: Mapping[str, Any], side: str) -> tuple[dict[str, float], tuple[float, float] | None]:
    if "generator" in values:
        for key in (key for key in values if key in ("censoring", *_WINDOW_KEYS) or key.startswith(SIDES)):
            raise ValueError(f"generator does not go with {key}, which needs the true law")
        if not values.keys() & {*_LAW_KEYS, *GEV_KEYS}:
            return {}, None
    return (_gev(values), None) if values.keys() & set(GEV_KEYS) else _frechet(values, side)


def _population(values: Mapping[str, Any], side: str, generator: Generator | None = None) -> Population:
    parameters, window = _law(values, side)
    design = designs.design_of(values, n := values.get(side + "n") or _required(values, "n"))
    if window and values.get("cutoff", math.inf) <= window[0]:
        raise ValueError(f"cutoff = {values['cutoff']} lies below the truncation window {window}")
    if generator and generator.takes_law and not parameters:
        raise ValueError(f"generator {generator.label!r} takes a law, so its condition needs shape or xi")
    return Population(parameters, n, design, window, generator)


def make_condition(given: Mapping[str, object], folder: Path | None = None) -> Condition:
    known_keys(given, KEYS, "a condition")
    generator = read_generator(given["generator"], folder) if "generator" in given else None
    values = {
        key: generator.label if generator and key == "generator" else _checked(key, value, "xi" in given)
        for key, value in given.items()
    }
    if not any(key.startswith(SIDES) for key in values):
        return Condition(values, (_population(values, "", generator),))
    if plain := [key for key in _LAW_KEYS if key in values]:
        raise ValueError(
            f"in a stress-strength study, write stress_{plain[0]} and strength_{plain[0]}, not {plain[0]}"
        )
    return Condition(values, tuple(_population(values, side) for side in SIDES))


def _axis(key: str, values: object) -> list:
    """A plain list of counts is one plan of removals."""
    items = listed(values, key)
    return (
        [items]
        if key == "removals" and all(np.isscalar(i) and not isinstance(i, str) for i in items)
        else items
    )


def expand(grid: object, cases: object, folder: Path | None = None) -> tuple[Condition, ...]:
    """Cases that share no key with the grid are crossed with it; otherwise they are added to it."""
    axes = {
        key: _axis(key, values)
        for key, values in known_keys({} if grid is None else grid, KEYS, "[grid]").items()
    }
    listing = [
        known_keys(case, KEYS, "[[cases]]") for case in listed([] if cases is None else cases, "cases", True)
    ]
    if not axes and not listing:
        raise ValueError("a study needs a [grid] or [[cases]], with at least shape and n")
    crossed = not any(key in axes for case in listing for key in case)
    size = math.prod(map(len, axes.values()))
    size = size * max(1, len(listing)) if crossed else size + len(listing)
    if size > MAX_CONDITIONS:
        raise ValueError(f"the study has {size:,} conditions, past the limit of {MAX_CONDITIONS:,}")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    tables = (
        [{**case, **point} for case in listing or [{}] for point in points]
        if crossed
        else [*points, *listing]
    )
    conditions = tuple(make_condition(table, folder) for table in tables)
    distinct([condition.text for condition in conditions], "the design")
    if len({len(condition.populations) for condition in conditions}) > 1:
        raise ValueError("a study cannot mix one-sample and stress-strength conditions")
    if len({condition.populations[0].is_gev for condition in conditions if condition.populations[0].law}) > 1:
        raise ValueError("a study cannot mix conditions with shape and conditions with xi")
    return conditions
