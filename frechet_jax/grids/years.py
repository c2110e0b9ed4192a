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


def _summary(values: np.ndarray, years: Years, steps: slice, minima: bool) -> np.ndarray:
    """Of some whole dates of one year, on a last axis of length one."""
    own, found = Years(years.dates[steps], years.start), np.zeros((*values.shape[:-1], 1), _YEAR_SUMMARY)
    found["extreme"] = -own.largest(-values) if minima else own.largest(values)
    found["coverage"] = own.coverage(values)
    found["codes"][..., 0] = summarise_codes(values)
    return found


def _merged(minima: bool, parts: np.ndarray, **_: object) -> np.ndarray:
    found = np.zeros((*parts.shape[:-1], 1), _YEAR_SUMMARY)
    found["extreme"][..., 0] = (np.fmin if minima else np.fmax).reduce(parts["extreme"], axis=-1)
    found["coverage"][..., 0] = parts["coverage"].sum(-1)
    found["codes"][..., 0] = merge_codes(parts["codes"])
    return found


def _summarised(years: Years, minima: bool, data: Any, steps: slice) -> Any:
    if isinstance(data, np.ndarray):
        return _summary(data, years, steps, minima)
    # A date that lay in two blocks would count twice.
    ends = np.r_[years.date_starts, len(years.dates)]
    cuts = np.unique(ends[np.searchsorted(ends, steps.start + np.cumsum([0, *data.chunks[-1]]))])
    data, meta = data.rechunk({-1: tuple(np.diff(cuts).tolist())}), np.empty((0,) * data.ndim, _YEAR_SUMMARY)

    def of_block(values: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        return _summary(values, years, slice(*cuts[block_id[-1] :][:2]), minima)

    parts = data.map_blocks(of_block, chunks=(*data.chunks[:-1], (1,) * (len(cuts) - 1)), meta=meta)
    if len(cuts) == 2:
        return parts
    reduce, merged = needed("dask.array").reduction, functools.partial(_merged, minima)
    return reduce(parts, merged, merged, axis=-1, keepdims=True, dtype=_YEAR_SUMMARY, meta=meta)


def _each_year(
    array: "DataArray", dim: str, years: Years, of_year: Callable[[Any, slice], Any]
) -> "DataArray":
    variable = array.variable.to_base_variable().transpose(..., dim)
    data = variable.data if np.all(np.diff(years.order) > 0) else variable.data[..., years.order]
    spans = map(slice, years.year_starts, [*years.year_starts[1:], len(years.dates)])
    found = np.concatenate([of_year(data[..., steps], steps) for steps in spans], axis=-1)
    return needed("xarray").DataArray(found, dims=variable.dims, attrs=array.attrs)


def yearly_summaries(array: "DataArray", dim: str, years: Years, minima: bool) -> "DataArray":
    """What `AnnualExtremes` takes."""
    return _each_year(array, dim, years, functools.partial(_summarised, years, minima))


def yearly_means(array: "DataArray", dim: str, years: Years) -> "DataArray":
    def mean(data: Any, _: slice) -> Any:
        count = (~np.isnan(data)).sum(-1, keepdims=True)
        return np.nansum(data, -1, keepdims=True, dtype=float) / np.where(count > 0, count, np.nan)

    return _each_year(array, dim, years, mean)
