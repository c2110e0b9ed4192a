"""`fit_grid`: what `frechet grid` does, from Python."""

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from frechet_jax.fitting.remarks import FitWarning
from frechet_jax.grids.fields import checked_dim, fit_cells, grid_options, on_failures
from frechet_jax.readers.caller import Doubts, Findings, Tally, in_words, needed
from frechet_jax.readers.formats.netcdf import Source

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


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
    law: str = "frechet",
    return_period: float | Iterable[float] = (),
    *,
    time_bounds: "DataArray | None" = None,
    **options: object,
) -> "Dataset":
    """Fit the series in every cell of a labelled array, in float64. It needs the extra `grid`.

    Args:
        array: an `xarray.DataArray`, with NaN for its gaps. If Dask backs it, the result is lazy too.
        dim: the dimension along which each series lies; by default that of time, whatever its name.
        law: "frechet", "gev" or "gumbel".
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
