"""From a labelled array and its options to a Dataset of fits, lazily if the array is lazy."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from frechet_jax.numerics.status import Status
from frechet_jax.tables.caller import Caller
from frechet_jax.tables.covariates import Column, number_or_date, point_of
from frechet_jax.tables.extras import needed
from frechet_jax.tables.grid_cells import CellFits
from frechet_jax.tables.grid_dataset import as_dataset
from frechet_jax.tables.grid_series import Years, as_years, holds_dates, steps_a_year, with_gaps
from frechet_jax.tables.layout import some
from frechet_jax.tables.maxima import MIN_COVERAGE, first_month
from frechet_jax.tables.numbers import either_way
from frechet_jax.tables.options import FitOptions, Options, checked_options
from frechet_jax.tables.plan import Plan

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

GRID_OPTIONS = (
    *FitOptions.__annotations__,
    "annual_maxima",
    "year_start",
    "min_coverage",
    "missing",
    "covariate",
)
_FEWEST_VALUES, _MOST_VALUES = 2**16, 2**22  # in a chunk, once it holds whole series
_FIELD = "frechet_jax_field"


def grid_options(given: Mapping[str, Any], dim: str, caller: Caller) -> Options:
    """A test of fit costs a thousand fits, so there is none by default."""
    if not isinstance(wanted := given.get("annual_maxima", False), bool | np.bool_):
        raise ValueError(f"{caller.option('annual_maxima')} must be True or False, not {wanted!r}")
    given = {**given, "test": given.get("test") or "none", "annual_maxima": dim if wanted else None}
    return checked_options(given, caller, GRID_OPTIONS)


def _checked(array: Any, dim: str, caller: Caller) -> "DataArray":
    if isinstance(array, needed("xarray").Dataset):
        raise ValueError(
            f"choose a variable of the Dataset, as in ds[name], from {some(array.data_vars, 20)}"
        )
    if not isinstance(array, needed("xarray").DataArray):
        raise ValueError(
            f"a grid must be an xarray.DataArray, not {type(array).__name__}: fit() takes others"
        )
    if dim not in array.dims:
        raise ValueError(
            f"{caller.option('dim')}: no dimension {dim!r}. They are {some(map(repr, array.dims), 20)}"
        )
    if array.dtype.kind not in "fiu":
        raise ValueError(f"the values must be real numbers, not {array.dtype}")
    if not array.size:
        raise ValueError(f"the array is empty: its sizes are {dict(array.sizes)}")
    return array


def _covariate(name: str, z: "DataArray", array: "DataArray", dim: str, years: Years | None) -> "DataArray":
    """With annual maxima, the dates count by their years, and any other series by its mean in each."""
    if dim not in z.dims or not set(z.dims) <= set(array.dims):
        raise ValueError(f"the covariate {name!r} must lie along {dim!r}, and the array's dimensions alone")
    try:
        needed("xarray").align(array, z, join="exact", copy=False)
    except ValueError:
        raise ValueError(f"the covariate {name!r} does not have the array's coordinates") from None
    if years and name == dim:
        return needed("xarray").DataArray(years.labels, dims=dim, attrs={"units": "year"})
    z = as_years(z) if holds_dates(z) else z
    if z.dtype.kind not in "fiub":
        raise ValueError(f"the covariate {name!r} must hold numbers or dates, not {z.dtype}")
    z = with_gaps(z, (), Caller())
    return years.each(z, lambda part: part.mean(dim)) if years else z


def _in_whole_series(array: "DataArray", dim: str) -> "DataArray":
    """Chunks that hold whole series, and about as many values as the array's own."""
    sizes = {name: max(chunks) for name, chunks in array.chunksizes.items()}
    cells = max(1, min(max(math.prod(sizes.values()), _FEWEST_VALUES), _MOST_VALUES) // array.sizes[dim])
    chunks: dict = {dim: -1}
    for name in reversed([name for name in array.dims if name != dim]):
        chunks[name] = array.chunksizes[name] if sizes[name] <= cells else cells
        cells = max(1, cells // sizes[name])
    return array.chunk(chunks)


def _fields(fits: CellFits, series: "DataArray", covariates: list, dim: str) -> dict[str, "DataArray"]:
    xr, sizes = needed("xarray"), {name: size for name, size in series.sizes.items() if name != dim}
    strides = np.cumprod([1, *reversed(sizes.values())])[-2::-1]
    numbers = [
        xr.DataArray(np.arange(n) * step, dims=name)
        for (name, n), step in zip(sizes.items(), strides, strict=True)
    ]
    parts = [xr.DataArray(part.variable.to_base_variable()) for part in (series, *covariates, *numbers)]
    if fits.one_of_many:
        chunks = _in_whole_series(parts[0].chunk(), dim).chunksizes
        parts = [part.chunk({name: chunks[name] for name in part.dims}) for part in parts]
    found = xr.apply_ufunc(
        fits,
        *parts,
        input_core_dims=[[dim]] * (1 + len(covariates)) + [[]] * len(numbers),
        output_core_dims=[[_FIELD]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {_FIELD: len(fits.fields)}},
        keep_attrs=False,
    )
    return {name: found.isel({_FIELD: i}).rename(None) for i, name in enumerate(fits.fields)}


def fit_cells(
    array: "DataArray",
    dim: str,
    options: Options,
    named: Mapping[str, "DataArray"],
    caller: Caller,
    warn: Callable[[str], None],
) -> "Dataset":
    """`named` has covariates that are no coordinates. `warn` is called as the cells are fitted."""
    array, chosen, years = _checked(array, dim, caller), options.selection, None
    for name in (name for name in chosen.covariate if name not in named and name not in array.coords):
        along = [repr(key) for key, z in {**array.coords, **named}.items() if dim in z.dims]
        raise ValueError(
            f"{caller.option('covariate')}: no {name!r} along {dim!r}. There are: {some(along, 20)}"
        )
    if len(set(chosen.covariate)) < len(chosen.covariate):
        raise ValueError(f"{caller.option('covariate')} names a covariate twice")
    given = {name: named[name] if name in named else array[name] for name in chosen.covariate}
    columns = [
        Column(n, np.zeros(0), number_or_date if holds_dates(z) else either_way) for n, z in given.items()
    ]
    at = point_of(columns, chosen.covariate, options.fit.at, caller) if options.fit.at else None
    plan, steps = Plan(options.fit, caller, chosen.covariate, at), steps_a_year(array, dim)
    series = with_gaps(array, chosen.missing, caller)
    if chosen.annual_maxima:
        years = Years(array, dim, first_month(chosen, caller), caller)
        series = years.maxima(series, MIN_COVERAGE if chosen.min_coverage is None else chosen.min_coverage)
    elif steps >= 3:
        caller.remark(
            f"Warning: {dim!r} has about {steps:,.0f} steps to a year, so a return period counts steps, not "
            f"years. To fit each year's largest, pass {caller.option('annual_maxima', True)}."
        )
    if plan.has_limits:
        plan.kind(series.sizes[dim])
    covariates = {name: _covariate(name, z, array, dim, years) for name, z in given.items()}
    lazy = any(part.chunks is not None for part in (series, *covariates.values()))
    fields = _fields(CellFits(plan, warn, lazy), series, list(covariates.values()), dim)
    series = series.rename(array.name)
    series.encoding = array.encoding
    units = {name: z.attrs.get("units") for name, z in covariates.items()}
    result = as_dataset(fields, plan, series, dim, units, bool(years) or steps == 1)
    return result.assign_attrs({"at": ", ".join(options.fit.at)} if at else {})


def on_failures(status: np.ndarray, counts: np.ndarray) -> str | None:
    """Cells with no data are no failures."""
    tally = np.bincount(status[counts > 0].ravel(), minlength=len(Status))
    if not tally[1:].any():
        return None
    causes = ", ".join(f"{count:,} {Status(code).name}" for code, count in enumerate(tally) if code and count)
    usual = Status(1 + int(np.argmax(tally[1:])))
    return (
        f"{tally[1:].sum():,} of {tally.sum():,} cells with data have no estimate ({causes}). {usual.message}"
    )
