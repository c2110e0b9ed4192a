"""The series of a labelled array: its gaps, its dates on any calendar, and its annual maxima."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from frechet_jax.data.covariates import in_years
from frechet_jax.tables.caller import Caller
from frechet_jax.tables.extras import needed
from frechet_jax.tables.layout import some
from frechet_jax.tables.maxima import year_name
from frechet_jax.tables.numbers import either_way

if TYPE_CHECKING:
    from xarray import DataArray

_NETCDF_FILL = 9.969209968386869e36  # of floats that were never written, unless the file names its own


def holds_dates(array: "DataArray") -> bool:
    return array.dtype.kind == "M" or (
        array.dtype.kind == "O" and array.size > 0 and hasattr(array.values.flat[0], "calendar")
    )


def _year_of(date: Any) -> float:
    start = date.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    return date.year + (date - start) / (start.replace(year=date.year + 1) - start)


def as_years(dates: "DataArray") -> "DataArray":
    values = dates.values
    years = in_years(values) if dates.dtype.kind == "M" else np.vectorize(_year_of, [float])(values)
    return dates.copy(data=years).drop_attrs(deep=False).assign_attrs(units="year")


def _masked(x: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    x = x if x.dtype.kind == "f" else x.astype(float)
    with np.errstate(over="ignore"):  # a code is matched in float32, in which a file may have stored it
        single = x.astype(np.float32, copy=False)
        gaps = np.isin(single, np.array(codes, np.float32))
    return np.where(gaps, np.nan, x) if gaps.any() else x


def with_gaps(array: "DataArray", missing: Sequence[str], caller: Caller) -> "DataArray":
    """NaN for the codes, and for a fill value that was not decoded."""
    codes = list(map(either_way, missing))
    if None in codes:
        raise ValueError(f"{caller.option('missing')} must be a number, not {missing[codes.index(None)]!r}")
    if {"scale_factor", "add_offset"} & array.attrs.keys():
        raise ValueError("the values are still packed: open the file with mask_and_scale=True")
    codes += [code for key in ("_FillValue", "missing_value") for code in np.ravel(array.attrs.get(key, []))]
    return needed("xarray").apply_ufunc(
        _masked,
        array,
        kwargs={"codes": [*codes, _NETCDF_FILL]},
        dask="parallelized",
        output_dtypes=[array.dtype if array.dtype.kind == "f" else float],
        keep_attrs=True,
    )


def steps_a_year(array: "DataArray", dim: str) -> float:
    """0 if the series has no dates."""
    if dim not in array.coords or not holds_dates(array[dim]):
        return 0.0
    return array.sizes[dim] / len(np.unique(array[dim].dt.year))


class Years:
    """Which steps of a dated dimension fall in each year. A year is known by the one in which it begins."""

    def __init__(self, array: "DataArray", dim: str, start: int, caller: Caller) -> None:
        if not steps_a_year(array, dim):
            raise ValueError(
                f"{caller.option('annual_maxima')} needs dates along {dim!r}, with CF units such as "
                "'days since 1950-01-01'"
            )
        dates = array[dim]
        if bool(dates.isnull().any()):
            raise ValueError(f"some dates along {dim!r} are missing")
        if not dates.to_index().is_unique:
            raise ValueError(f"some dates along {dim!r} occur twice: drop the repeats")
        self.dim, self.start, self.caller = dim, start, caller
        self.of_step = dates.dt.year.values - (dates.dt.month.values < start)
        self.labels, self.steps = np.unique(self.of_step, return_counts=True)

    def _by_year(self, array: "DataArray") -> Iterator["DataArray"]:
        array = array.drop_vars([name for name, coord in array.coords.items() if self.dim in coord.dims])
        for year in self.labels:
            steps = np.flatnonzero(self.of_step == year)
            together = steps[-1] - steps[0] == len(steps) - 1
            yield array.isel({self.dim: slice(steps[0], steps[-1] + 1) if together else steps})

    def each(self, array: "DataArray", summary: Callable[["DataArray"], "DataArray"]) -> "DataArray":
        """A year at a time, so that a lazy array is never held whole."""
        parts = [summary(part) for part in self._by_year(array)]
        found = needed("xarray").concat(parts, self.dim, coords="minimal", compat="override", join="override")
        return found.assign_coords({self.dim: self.labels}).assign_attrs(array.attrs)

    def maxima(self, array: "DataArray", share: float) -> "DataArray":
        """NaN where a year has values at fewer steps than this share of its cell's fullest year."""
        counts = self.each(array, lambda part: part.notnull().sum(self.dim))
        maxima = self.each(array, lambda part: part.fillna(-np.inf).max(self.dim, skipna=False))
        short = self.labels[self.steps < share * self.steps.max()]
        if len(short):
            self.caller.remark(
                f"{len(short):,} year(s) have fewer than {share:.0%} as many dates as the fullest, and are "
                f"left out: {some(year_name(year, self.start) for year in short)}. "
                f"See {self.caller.option('min_coverage')}."
            )
        return maxima.where((counts > 0) & (counts >= share * counts.max(self.dim) - 1e-9))
