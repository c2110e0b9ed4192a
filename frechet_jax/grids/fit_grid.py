"""`fit_grid`: from a labelled array and its options to a Dataset of fits, lazily if the array is lazy."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from frechet_jax.core.status import Status
from frechet_jax.fitting.remarks import FitWarning
from frechet_jax.grids.cells import CellFits
from frechet_jax.grids.dataset import as_dataset, provenance
from frechet_jax.grids.years import AnnualMaxima, as_they_are, yearly_means, yearly_summaries
from frechet_jax.models.table import LawChoice
from frechet_jax.readers.caller import Caller, Doubts, Findings, Report, Tally, in_words, needed, some
from frechet_jax.readers.formats.cf_gaps import with_gaps
from frechet_jax.readers.formats.cf_time import dates_of, holds_dates, series_dim, time_coordinate
from frechet_jax.readers.formats.netcdf import Source, check_size
from frechet_jax.readers.numbers import either_way
from frechet_jax.readers.options import FitOptions, Options, checked_options
from frechet_jax.readers.values.covariates import Column, number_or_date, point_of
from frechet_jax.readers.values.maxima import first_month, least_coverage
from frechet_jax.series.codes import suspect
from frechet_jax.series.years import Years, rate_per_year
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


def grid_options(given: Mapping[str, Any], caller: Caller) -> Options:
    """A test of fit costs a thousand fits, so there is none by default."""
    if not isinstance(wanted := given.get("annual_maxima", False), bool | np.bool_):
        raise ValueError(f"{caller.option('annual_maxima')} must be True or False, not {wanted!r}")
    given = {**given, "test": given.get("test") or "none", "annual_maxima": "time" if wanted else None}
    return checked_options(given, caller, GRID_OPTIONS)


def checked_dim(array: Any, dim: str | None, caller: Caller) -> str:
    """The dimension along which the series lie, if the array can be fitted."""
    if isinstance(array, needed("xarray").Dataset):
        raise ValueError(
            f"choose a variable of the Dataset, as in ds[name], from {some(array.data_vars, 20)}"
        )
    if not isinstance(array, needed("xarray").DataArray):
        raise ValueError(
            f"a grid must be an xarray.DataArray, not {type(array).__name__}: fit() takes others"
        )
    dim = series_dim(array.dims, array.coords, dim, caller)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"the values must be real numbers, not {array.dtype}")
    if not array.size:
        raise ValueError(f"the array is empty: its sizes are {dict(array.sizes)}")
    check_size(array.sizes, dim)
    return dim


def _covariate(
    name: str, z: "DataArray", source: Source, years: Years | None, caller: Caller, report: Report
) -> "DataArray":
    """With annual maxima, the dates count by their years, and any other series by its mean in each."""
    array, dim = source[:2]
    if dim not in z.dims or not set(z.dims) <= set(array.dims):
        raise ValueError(f"the covariate {name!r} must lie along {dim!r}, and the array's dimensions alone")
    try:
        needed("xarray").align(array, z, join="exact", copy=False)
    except ValueError:
        raise ValueError(f"the covariate {name!r} does not have the array's coordinates") from None
    if years and name in (dim, getattr(time_coordinate(array, dim), "name", dim)):
        return needed("xarray").DataArray(years.labels, dims=dim, attrs={"units": "year"})
    if holds_dates(z):
        z = needed("xarray").DataArray(dates_of(z).years, dims=z.dims, attrs={"units": "year"})
    if z.dtype.kind not in "fiub":
        raise ValueError(f"the covariate {name!r} must hold numbers or dates, not {z.dtype}")
    z = with_gaps(z, (), caller, report)
    if z.ndim == 1 and (codes := np.unique(z.values[suspect(z.values)])).size:
        listed = ", ".join(f"{code:.7g}" for code in codes)
        caller.remark(
            f"Warning: the covariate {name!r} holds {listed}, which looks like a code for a missing value."
        )
    return yearly_means(z, dim, years) if years else z


def _dates(source: Source, required: bool, caller: Caller) -> np.ndarray | None:
    """Those of the steps, as yyyymmdd."""
    dim, time = source.dim, time_coordinate(source.array, source.dim)
    try:
        if time is None:
            example = "'days since 1950-01-01'"
            raise ValueError(
                f"{caller.option('annual_maxima')} needs dates along {dim!r}, with CF units such as {example}"
            )
        dates = dates_of(time, source.time_bounds)
    except ValueError as error:
        if required:
            raise
        if time is not None:
            caller.remark(f"Warning: a return period counts steps, which may not be years: {error}.")
        return None
    if required and len(np.unique(dates.years)) < len(dates.years):
        raise ValueError(f"some dates along {dim!r} occur twice: drop the repeats")
    unseen = source.time_bounds is None and "bounds" in {*time.attrs, *time.encoding}
    if required and unseen and np.any(dates.years % 1 == 0):
        caller.remark(
            f"Warning: the bounds of {time.name!r} were not given, so a step that is dated by its end may "
            "count in the following year. In Python, pass them as time_bounds=."
        )
    return dates.days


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
        dask_gufunc_kwargs={"output_sizes": {_FIELD: len(fits.fields)}, "meta": np.empty(0)},
        keep_attrs=False,
    )
    return {name: found.isel({_FIELD: i}).rename(None) for i, name in enumerate(fits.fields)}


def fit_cells(source: Source, options: Options, caller: Caller, report: Report) -> tuple["Dataset", Plan]:
    """`report` is called as the cells are read and fitted."""
    (array, dim, named, *_), chosen, years = source, options.selection, None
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
    plan = Plan(options.fit, caller, chosen.covariate, at)
    dates = _dates(source, bool(chosen.annual_maxima), caller)
    series, steps = with_gaps(array, chosen.missing, caller, report), 0.0
    if dates is not None:
        steps = rate_per_year(dates)
    to_series: Callable = as_they_are
    if chosen.annual_maxima and dates is not None:
        years = Years(dates, first_month(chosen, caller))
        series, to_series = yearly_summaries(series, dim, years), AnnualMaxima(years, least_coverage(chosen))
    elif steps >= 3:
        caller.remark(
            f"Warning: {dim!r} has about {steps:,.0f} steps to a year, so a return period counts steps, not "
            f"years. To fit each year's largest, pass {caller.option('annual_maxima', True)}."
        )
    kind = plan.kind(series.sizes[dim]) if plan.has_limits else "none"
    covariates = {name: _covariate(name, z, source, years, caller, report) for name, z in given.items()}
    lazy = any(part.chunks is not None for part in (series, *covariates.values()))
    fields = _fields(CellFits(plan, to_series, report, lazy), series, list(covariates.values()), dim)
    units = {name: z.attrs.get("units") for name, z in covariates.items()}
    result = as_dataset(fields, plan, kind, array, dim, units, bool(years) or steps == 1)
    span = years or (None if dates is None else Years(dates, 1))
    return result.assign_attrs(provenance(source, options, span)), plan


def on_failures(status: np.ndarray, counts: np.ndarray, plan: Plan) -> str | None:
    """Cells with no data are no failures."""
    tally = np.bincount(status[counts > 0].ravel(), minlength=len(Status))
    if not tally[1:].any():
        return None
    causes = ", ".join(f"{count:,} {Status(code).name}" for code, count in enumerate(tally) if code and count)
    usual = plan.recipe.search_type.explain(plan.model, Status(1 + int(np.argmax(tally[1:]))), {})
    return f"{tally[1:].sum():,} of {tally.sum():,} cells with data have no estimate ({causes}). {usual}"


def _tell_at_once(found: Findings) -> None:
    """For a lazy result, whose chunks may be fitted at any time and in another process."""
    doubts = Doubts()
    for text in in_words(found, doubts.caller):
        doubts.caller.remark(text)
    if doubts.text:
        warnings.warn(doubts.text, FitWarning, stacklevel=1)


def _names_and_arrays(given: Any) -> tuple[list[str], dict[str, "DataArray"]]:
    array_type = needed("xarray").DataArray
    if isinstance(given, Mapping):
        given = [z.rename(name) if isinstance(z, array_type) else None for name, z in given.items()]
    items = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(z, str) or (isinstance(z, array_type) and z.name is not None) for z in items):
        raise ValueError("a covariate must be the name of a coordinate, or a DataArray that has a name")
    arrays = {str(z.name): z for z in items if not isinstance(z, str)}
    return [z if isinstance(z, str) else str(z.name) for z in items], arrays


def fit_grid(
    array: "DataArray",
    dim: str | None = None,
    law: LawChoice = "frechet",
    return_period: float | Iterable[float] = (),
    *,
    time_bounds: "DataArray | None" = None,
    **options: object,
) -> "Dataset":
    """Fit the series in every cell of a labelled array, in float64. It needs the extra `grid`.

    Args:
        array: an `xarray.DataArray`, with NaN for its gaps. If Dask backs it, the result is lazy too.
        dim: the dimension along which each series lies; by default that of time, whatever its name.
        law: as for `fit`.
        return_period: the periods whose levels are wanted.
        time_bounds: the start and the end of each step, which say what year it is in, as in `ds.time_bnds`.
        options: those of `frechet grid`, with underscores for dashes, such as `annual_maxima=True`,
            `method` and `interval`. A `covariate` is a coordinate's name or a DataArray, or a list of them,
            and `at` is a dict.

    Returns:
        A Dataset with the array's other coordinates: each parameter, `status`, `n`, and `return_level` with
        `return_level_lower` and `return_level_upper`. A cell without an estimate is NaN. Unless the result is
        lazy, one `FitWarning` counts those that had data.

    >>> import xarray as xr
    >>> import frechet_jax as fj
    >>> peaks = xr.DataArray([[1.0, 3.0], [2.0, 6.0]], dims=("time", "site"))
    >>> fj.fit_grid(peaks)["scale"].values.round(3).tolist()
    [1.191, 3.574]
    """
    doubts, (names, named) = Doubts(), _names_and_arrays(options.get("covariate"))
    given = options | {"law": law, "return_period": return_period, "covariate": names}
    checked, tally = grid_options(given, doubts.caller), Tally()
    source = Source(array, checked_dim(array, dim, doubts.caller), named, time_bounds, {})
    lazy = any(getattr(part, "chunks", None) is not None for part in (array, *named.values()))
    result, plan = fit_cells(source, checked, doubts.caller, _tell_at_once if lazy else tally)
    if not lazy:
        tally.tell(doubts.caller)
        doubts.add(on_failures(result["status"].values, result["n"].values, plan))
    if doubts.text:
        warnings.warn(doubts.text, FitWarning, stacklevel=2)
    return result
