"""The years of a grid, summarised a block at a time so that a lazy array is never held whole."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from frechet_jax.readers.caller import needed
from frechet_jax.series.codes import CODE_SUMMARY, merge_codes, summarise_codes
from frechet_jax.series.years import Years

if TYPE_CHECKING:
    from xarray import DataArray

_YEAR_SUMMARY = np.dtype([("extreme", "f8"), ("coverage", "i4"), ("codes", CODE_SUMMARY)])
_YEAR_TOTAL = np.dtype([("total", "f8"), ("count", "i8")])
_MERGED_AT_ONCE = 4
# The values at some steps, and such summaries, to a last axis of length one.
Summarise = Callable[[np.ndarray, slice], np.ndarray]
Merge = Callable[[np.ndarray], np.ndarray]


def _by_block(data: Any, cuts: np.ndarray, summarise: Summarise, dtype: np.dtype) -> Any:
    def of_block(values: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        return summarise(values, slice(*cuts[block_id[-1] :][:2]))

    data, meta = data.rechunk({-1: tuple(np.diff(cuts).tolist())}), np.empty((0,) * data.ndim, dtype)
    return data.map_blocks(of_block, chunks=(*data.chunks[:-1], (1,) * (len(cuts) - 1)), meta=meta)


def _lazily(data: Any, years: Years, summarise: Summarise, merge: Merge, dtype: np.dtype) -> Any:
    """All years share each layer of the graph.

    Dask cuts a fused task's long name, and adds only a short hash. With a layer each, one year could then
    take another's place.
    """
    ends = np.r_[years.date_starts, len(years.dates)]  # a date that lay in two blocks would count twice
    cuts = np.union1d(ends[np.searchsorted(ends, np.cumsum(data.chunks[-1]))], years.year_starts)
    parts, of_part = _by_block(data, cuts, summarise, dtype), years.of_step[cuts[:-1]]
    while len(of_part) > len(years.labels):
        place = np.arange(len(of_part)) - np.searchsorted(of_part, of_part)
        cuts = np.r_[np.flatnonzero(place % _MERGED_AT_ONCE == 0), len(of_part)]
        parts, of_part = _by_block(parts, cuts, lambda some, _: merge(some), dtype), of_part[cuts[:-1]]
    return parts


def _each_year(
    array: "DataArray", dim: str, years: Years, summarise: Summarise, merge: Merge, dtype: np.dtype
) -> tuple[Any, tuple]:
    """The summaries, and their dimensions."""
    variable = array.variable.to_base_variable().transpose(..., dim)
    data = variable.data if np.all(np.diff(years.order) > 0) else variable.data[..., years.order]
    if not isinstance(data, np.ndarray):
        return _lazily(data, years, summarise, merge, dtype), variable.dims
    spans = map(slice, years.year_starts, [*years.year_starts[1:], len(years.dates)])
    return np.concatenate([summarise(data[..., steps], steps) for steps in spans], axis=-1), variable.dims


def _extreme(years: Years, minima: bool, values: np.ndarray, steps: slice) -> np.ndarray:
    """Of some whole dates of one year."""
    own, found = Years(years.dates[steps], years.start), np.zeros((*values.shape[:-1], 1), _YEAR_SUMMARY)
    found["extreme"] = -own.largest(-values) if minima else own.largest(values)
    found["coverage"] = own.coverage(values)
    found["codes"][..., 0] = summarise_codes(values)
    return found


def _extreme_of_parts(minima: bool, parts: np.ndarray) -> np.ndarray:
    found = np.zeros((*parts.shape[:-1], 1), _YEAR_SUMMARY)
    found["extreme"][..., 0] = (np.fmin if minima else np.fmax).reduce(parts["extreme"], axis=-1)
    found["coverage"][..., 0] = parts["coverage"].sum(-1)
    found["codes"][..., 0] = merge_codes(parts["codes"])
    return found


def yearly_summaries(array: "DataArray", dim: str, years: Years, minima: bool) -> "DataArray":
    """What `AnnualExtremes` takes."""
    summarise = functools.partial(_extreme, years, minima)
    merge = functools.partial(_extreme_of_parts, minima)
    found, dims = _each_year(array, dim, years, summarise, merge, _YEAR_SUMMARY)
    return needed("xarray").DataArray(found, dims=dims, attrs=array.attrs)


def _totals(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    found = np.zeros((*values.shape[:-1], 1), _YEAR_TOTAL)
    found["total"][..., 0], found["count"][..., 0] = np.nansum(values, -1, dtype=float), counts.sum(-1)
    return found


def yearly_means(array: "DataArray", dim: str, years: Years) -> "DataArray":
    def summarise(values: np.ndarray, _: slice) -> np.ndarray:
        return _totals(values, ~np.isnan(values))

    def merge(parts: np.ndarray) -> np.ndarray:
        return _totals(parts["total"], parts["count"])

    found, dims = _each_year(array, dim, years, summarise, merge, _YEAR_TOTAL)
    means = found["total"] / np.where(found["count"] > 0, found["count"], np.nan)
    return needed("xarray").DataArray(means, dims=dims, attrs=array.attrs)
