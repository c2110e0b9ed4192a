"""What the general search knows of a model before it sees a sample: its parameters' roles, and its starts."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from frechet_jax.distributions.families.family import survey_of
from frechet_jax.distributions.families.survey import Exponent, scattered
from frechet_jax.distributions.trend import with_places
from frechet_jax.models.model import Model

# For one coordinate: the usual starts, and those that must fail too before there is said to be no solution.
_OPEN_STARTS = (0.5, 5.0, -2.0, -4.5), (2.5, -0.8, 11.0, -8.0)
_CLOSED_STARTS = (0.7, -0.25, 1.5, -1.1), (0.2, -1.5)
_FAR_START = 8.0  # a family's own starts from here on are not among the usual, and come last
_MOST_STEEP = 4  # slopes that get starts of their own
_SCATTERED_STARTS = (16, 32)  # usual ones for two coordinates, and for more


class Layout(NamedTuple):
    """It searches the `names`. The first few are `leading`: they put the law over the data."""

    names: tuple[str, ...]
    leading: int
    ridges: dict[str, list[str]]  # those that are held because others can stand in for them, and those others
    exponents: dict[str, Exponent | None]
    bulk: tuple[float, float]  # of the law that has every coordinate at zero
    signed: bool
    starts: np.ndarray
    usual: int


def _starts(model: Model, rest: list[str], exact: bool) -> tuple[np.ndarray, int]:
    """For the coordinates that do not lead. `exact` is whether the others are a location and a scale."""
    closed = [model.ranges[name].closed for name in rest]
    if rest and all(name in model.definition.starts for name in rest):
        own = np.array(list(itertools.product(*(model.definition.starts[name] for name in rest))))
        return own, int(np.sum(np.abs(own).max(axis=1) < _FAR_START))
    if len(rest) > 1:
        usual = _SCATTERED_STARTS[len(rest) > 2]
        cube = scattered(2 * usual, len(rest))
        # A limiting law may have a valley of its own, which only a far start leads into.
        far = cube[1 : 1 + usual // 2] / np.abs(cube[1 : 1 + usual // 2]).max(axis=1, keepdims=True)
        near = cube * np.where(closed, 1.4, 5.0)[None]
        return np.r_[near[:usual], far * np.where(closed, 1.4, 12.0)[None], near[usual:]], usual + len(far)
    if not rest:
        return np.zeros((1, 0)), 1
    first, later = _CLOSED_STARTS if closed[0] else _OPEN_STARTS
    return np.array([*first, *later])[:, None], len(first) + len(later) * (not exact)


def _steep_slopes(model: Model) -> np.ndarray:
    """A trend in a shape or a spread may fit either end of the covariates closely, and the other loosely."""
    axis, location = model.definition.axis, model.definition.location
    places = ("scale", axis and axis.place, *location[:1]) if not (model.window or model.late) else ()
    chosen = [k for effect, own in with_places(model.effects) if effect.moves[0] not in places for k in own]
    return np.array([side * np.eye(model.slopes)[k] for k in chosen[:_MOST_STEEP] for side in (-1.2, 1.2)])


@functools.lru_cache(maxsize=256)
def layout_of(model: Model) -> Layout:
    """A family that names its location and its scale needs no survey."""
    exponents: dict[str, Exponent | None]
    if location := model.definition.location:
        exponents = {
            **dict.fromkeys(model.parameters, Exponent()),
            location[0]: None,
            location[1]: Exponent(1.0),
        }
        names, ridges, bulk, signed, exact = list(model.free), {}, (0.0, 1.0), True, True
        leading = [name for name in location if name in names] or names[:1]
    else:
        survey = survey_of(model.family)
        exponents, ridges, bulk, signed = (
            survey.exponents,
            survey.ridges(model.free),
            survey.bulk,
            survey.signed,
        )
        names = [name for name in model.free if name not in ridges] or list(model.free)
        leading, exact = survey.leading(names)
    rest = [name for name in names if name not in leading]
    starts, usual = _starts(model, rest, exact)
    # Many a formula is 0 / 0 where a coordinate is exactly zero.
    starts = np.pad(starts, [(0, 0), (len(leading), model.slopes)]) + 0.01
    if len(steep := _steep_slopes(model)):
        steep = starts[:1] + np.pad(steep, [(0, 0), (len(names), 0)])
        starts, usual = np.concatenate([starts[:usual], steep, starts[usual:]]), usual + len(steep)
    if not exact:  # they may have several ways to put the law over the data, as the parts of a mixture do
        starts[:, : len(leading)] += scattered(len(starts), len(leading))
    return Layout((*leading, *rest), len(leading), ridges, exponents, bulk, signed, starts, usual)
