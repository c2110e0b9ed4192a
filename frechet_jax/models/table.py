"""The models that `fit` chooses from."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from frechet_jax.distributions.truncated import check_window
from frechet_jax.models.frechet import FrechetModel, WindowSource
from frechet_jax.models.free_location import FreeLocation
from frechet_jax.models.plain import Plain
from frechet_jax.models.truncated import Truncated
from frechet_jax.numerics.inputs import Numbers

MODELS = (Plain, Truncated, FreeLocation)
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
    shape: Numbers | None, scale: Numbers | None, loc: Numbers | None, truncation: Truncation
) -> tuple[FrechetModel, dict[str, Numbers]]:
    """The model for the arguments of `fit`, and the values that it is given."""
    given, (window, limits) = {"shape": shape, "scale": scale, "loc": loc}, _window(truncation)
    free = tuple([name for name, value in given.items() if value is None])
    known = {name: value for name, value in given.items() if value is not None}
    return next(kind for kind in MODELS if kind.serves(free, window))(free, window), known | limits
