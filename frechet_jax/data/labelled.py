"""Data whose samples lie along another axis than the last, and the labels that pandas gives a batch."""

import numbers
import sys
from typing import Any

import jax.numpy as jnp
import numpy as np

from frechet_jax.core.arrays import EitherArray
from frechet_jax.core.inputs import Numbers, as_array
from frechet_jax.data.censored import Censored
from frechet_jax.engine.axes import compact, with_rank


def is_frame(data: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame)


def batch_labels(data: Any, axis: int | None) -> Any:
    """A DataFrame's labels along the axis that is not the sample's."""
    return (data.columns if axis in (0, -2) else data.index) if is_frame(data) else None


def _moved(array: EitherArray, axis: int, rank: int) -> EitherArray:
    array = with_rank(array, max(rank, array.ndim))
    return (np if isinstance(array, np.ndarray) else jnp).moveaxis(array, axis, -1)


def _censored_moved(data: Censored, axis: int, rank: int) -> Censored:
    values, detail = data._parts()
    if data.scheme not in ("type1", "type2"):
        return Censored._of(data.scheme, _moved(values, axis, rank), _moved(detail, axis, rank))
    if (detail := compact(detail, detail.ndim)).size > 1:
        raise ValueError(
            f"Censored.{data.scheme} has taken the last axis for one sample, so axis= cannot choose another: "
            "move the axis of x before you censor it"
        )
    return Censored._of(data.scheme, _moved(values, axis, rank), detail)


def with_sample_last(
    data: Numbers | Censored, axis: int, **others: Numbers | None
) -> tuple[Numbers | Censored, list[Numbers | None]]:
    """Another array of one axis, as long as a sample, lies along it. Any other broadcasts with the data."""
    data = data if isinstance(data, Censored) else as_array(data, "data")
    parts = data._parts() if isinstance(data, Censored) else (data,)
    shape = jnp.broadcast_shapes(*(part.shape for part in parts))
    rank = len(shape)
    if isinstance(axis, bool) or not isinstance(axis, numbers.Integral) or not -rank <= int(axis) < rank:
        raise ValueError(f"axis must be one of the axes of the data, whose shape is {shape}, not {axis!r}")
    if (axis := int(axis) % rank - rank) == -1:
        return data, [*others.values()]

    def beside_data(given: Numbers | None, name: str) -> EitherArray | None:
        array = None if given is None else as_array(given, name)
        return array if array is None or array.shape == (shape[axis],) else _moved(array, axis, rank)

    moved = _censored_moved(data, axis, rank) if isinstance(data, Censored) else _moved(parts[0], axis, rank)
    return moved, [beside_data(given, name) for name, given in others.items()]
