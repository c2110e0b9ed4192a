"""The models that go by name, and the choice of one for a call."""

import dataclasses
import functools
import importlib
import pkgutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

import frechet_jax.models
from frechet_jax.core.inputs import Numbers, unknown_choice
from frechet_jax.core.own_files import load
from frechet_jax.distributions.families.catalogue import family_names, find_family
from frechet_jax.distributions.families.family import Family
from frechet_jax.distributions.families.law import FamilyLaw
from frechet_jax.distributions.law import Law
from frechet_jax.distributions.truncated import Truncated, check_window
from frechet_jax.models.families.model import FamilyModel
from frechet_jax.models.model import MODELS, Model

DEFAULT_LAW = "frechet"
TRENDS = ("shift", "scale")
LawChoice: TypeAlias = str | Family
Truncation: TypeAlias = Sequence[Numbers | None] | str | None


@functools.cache
def models() -> dict[str, Model]:
    """Every module in this folder is imported, so a new model needs no edit here."""
    for module in pkgutil.walk_packages(frechet_jax.models.__path__, f"{frechet_jax.models.__name__}."):
        importlib.import_module(module.name)
    for name in family_names():  # Fréchet's has a model of its own
        MODELS.setdefault(name, FamilyModel((), family=find_family(name)))
    return MODELS


def find_model(law: object, what: str = "law", folder: Path | None = None) -> Model:
    """With nothing free. An import path is looked for in the `folder` too."""
    if isinstance(law, str) and ":" in law and not isinstance(law := load(path := law, folder), Family):
        raise ValueError(f"{what} must be a Family, and {path!r} is {law!r}")
    if isinstance(law, Family) and not law.built_in:
        return FamilyModel((), family=law)
    name = law.name if isinstance(law, Family) else str(law).lower().replace("é", "e")
    if name in models():
        return models()[name]
    try:
        return FamilyModel((), family=find_family(name))
    except KeyError:
        raise unknown_choice(what, law, [*models(), "a Family", "module:name"]) from None


def _window(truncation: Truncation) -> tuple[Any, dict[str, Numbers]]:
    if truncation is None:
        return None, {}
    if isinstance(truncation, str) and truncation == "sample":
        return "sample", {}
    if isinstance(truncation, str) or not hasattr(truncation, "__len__") or len(truncation) != 2:
        raise ValueError(f'truncation must be (lower, upper) or "sample", not {truncation!r}')
    lower, upper = truncation
    if lower is not None and upper is not None:
        check_window(lower, upper)
    return "given", {
        "lower": -np.inf if lower is None else lower,
        "upper": np.inf if upper is None else upper,
    }


def _trend(kind: Model, trend: str | None, slopes: int) -> str:
    if trend is not None and (not isinstance(trend, str) or trend not in TRENDS):
        raise unknown_choice("trend", trend, TRENDS)
    trend = trend or next(iter(kind.trends), "")
    if slopes and trend not in kind.trends:
        able = " or ".join(name for name, other in models().items() if (trend or "scale") in other.trends)
        raise ValueError(f"covariates cannot {trend or 'move'} a {kind.title} law: that needs the law {able}")
    return trend if slopes else ""


def choose_model(
    law: LawChoice = DEFAULT_LAW,
    known: Mapping[str, Numbers | None] | None = None,
    truncation: Truncation = None,
    slopes: int = 0,
    trend: str | None = None,
    late: bool = False,
    minima: bool = False,
) -> tuple[Model, dict[str, Numbers]]:
    """The model for the arguments of `fit`, and the values that it is given. A value of None is estimated."""
    kind, (window, limits) = find_model(law), _window(truncation)
    for name in (name for name in known or () if name not in kind.parameters):
        raise unknown_choice(f"parameter of the {kind.title} law:", name, kind.parameters)
    if window and (slopes or late):
        what = "covariates" if slopes else "late entry"
        raise ValueError(f"truncation does not go with {what}: give a lower limit as each unit's entry age")
    if minima and not kind.locations:
        raise ValueError(f"minima need the law gev or gumbel, not {kind.name}")
    given = {name: value for name, value in {**kind.held, **(known or {})}.items() if value is not None}
    free = tuple([name for name in kind.parameters if name not in given])
    model = _tuned(kind, free, window, slopes, _trend(kind, trend, slopes), late, minima)
    return model, model.in_own_sign(given) | limits


def peaks_model(known: Mapping[str, Numbers | None], minima: bool) -> Model:
    """Its fits are also given each sample's "threshold" and "years"."""
    from frechet_jax.models.gev.peaks import PeaksModel  # not sooner: laws are listed as they are imported

    return PeaksModel(tuple(name for name in ("sigma", "xi", "rate") if name not in known), minima=minima)


@functools.lru_cache(maxsize=1024)
def _tuned(
    kind: Model,
    free: tuple[str, ...],
    window: Any,
    slopes: int = 0,
    trend: str = "",
    late: bool = False,
    minima: bool = False,
) -> Model:
    units: dict = {"slopes": slopes, "trend": trend, "late": late}
    return dataclasses.replace(kind, free=free, window=window, minima=minima, **units).tuned()


def model_of(law: Law) -> Model:
    """One whose `loglik` serves the law. It is tuned as for a usual fit, of the first two parameters."""
    plain, window = law.law if isinstance(law, Truncated) else law, "given" if hasattr(law, "lower") else None
    if isinstance(plain, FamilyLaw):
        return FamilyModel((), window, family=plain.family)  # type: ignore[arg-type]
    for kind in models().values():
        if all(hasattr(plain, name) for name in kind.parameters) and kind.parameters_of(plain):
            return _tuned(kind, kind.parameters[:2], window)
    return Model(())
