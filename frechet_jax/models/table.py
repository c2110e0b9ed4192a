"""The models that `fit` and `fit_gev` choose from."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from frechet_jax.distributions.truncated import check_window
from frechet_jax.estimators.table import unknown_choice
from frechet_jax.models.frechet import FrechetModel, WindowSource
from frechet_jax.models.frechet_by_unit import FrechetByUnit
from frechet_jax.models.free_location import FreeLocation
from frechet_jax.models.gev import GEVModel
from frechet_jax.models.plain import Plain
from frechet_jax.models.truncated import Truncated
from frechet_jax.numerics.inputs import Numbers

_ALIKE = (Plain, Truncated, FreeLocation)  # for units that share one law
MODELS = (*_ALIKE, FrechetByUnit, GEVModel)
TRENDS = ("shift", "scale")
Truncation: TypeAlias = Sequence[Numbers | None] | str | None


def _window(truncation: Truncation) -> tuple[WindowSource, dict[str, Numbers]]:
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


def choose_model(
    shape: Numbers | None,
    scale: Numbers | None,
    loc: Numbers | None,
    truncation: Truncation,
    slopes: int = 0,
    late: bool = False,
) -> tuple[FrechetModel, dict[str, Numbers]]:
    """The model for the arguments of `fit`, and the values that it is given."""
    given, (window, limits) = {"shape": shape, "scale": scale, "loc": loc}, _window(truncation)
    free = tuple([name for name, value in given.items() if value is None])
    known = {name: value for name, value in given.items() if value is not None}
    if not slopes and not late:
        return next(kind for kind in _ALIKE if kind.serves(free, window))(free, window), known | limits
    what = "covariates" if slopes else "late entry"
    if window:
        raise ValueError(f"truncation does not go with {what}: give a lower limit as each unit's entry age")
    if loc is None:
        hint = ", or fit the GEV law, which has one" * (not late)
        raise ValueError(f"a free location does not go with {what}: hold the location fixed{hint}")
    return FrechetByUnit(free, slopes=slopes), known


def choose_gev(
    xi: Numbers | None, slopes: int = 0, trend: str = "shift"
) -> tuple[GEVModel, dict[str, Numbers]]:
    """The same for `fit_gev`."""
    if not isinstance(trend, str) or trend not in TRENDS:
        raise unknown_choice("trend", trend, TRENDS)
    free, known = (("mu", "sigma", "xi"), {}) if xi is None else (("mu", "sigma"), {"xi": xi})
    return GEVModel(free, bool(slopes) and trend == "scale", slopes=slopes), known
