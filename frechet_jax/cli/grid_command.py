"""`frechet grid`: read NetCDF, fit every cell, write NetCDF and draw a map."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from frechet_jax.cli.common import about, as_flag, check_plot, counting_tasks, save_plot, say
from frechet_jax.grids.dataset import main_fields
from frechet_jax.grids.fit_grid import checked_dim, fit_cells, grid_options, on_failures
from frechet_jax.readers.caller import Caller, Tally, needed
from frechet_jax.readers.formats.netcdf import opened
from frechet_jax.report.maps import check_mappable, plot_maps
from frechet_jax.report.tables import Table, as_text, number
from frechet_jax.study.files import replacing

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_CHUNK_BYTES = "32MiB"


def _check_paths(source: Path, out: Path) -> None:
    if not source.is_file():
        raise ValueError(f"{source}: there is no such file")
    if out.is_dir() or not out.parent.is_dir():
        raise ValueError(f"--out must name a file in a folder that exists, not {out}")
    if out.exists() and out.samefile(source):
        raise ValueError("--out names the input, which would be lost")


def _written(path: Path) -> "Dataset":
    return needed("xarray").open_dataset(
        path.absolute(), engine="netcdf4", decode_times=False, decode_timedelta=False
    )


def _in_chunks(array: "DataArray") -> "DataArray":
    """Of whole chunks of the file's own, which are slow to read in part."""
    if array.dtype.kind not in "fiub" or not array.size:
        return array
    stored = array.encoding.get("chunksizes")
    sizes = needed("dask.array").core.normalize_chunks(
        "auto", array.shape, dtype=array.dtype, previous_chunks=stored
    )
    return array.copy(deep=False, data=array.variable.chunk(dict(zip(array.dims, sizes, strict=True))).data)


def _summary(result: "Dataset") -> str:
    ok, rows = result["status"].values == 0, []
    for title, field in main_fields(result, everything=True):
        spread = np.quantile(field.values[ok], [0, 0.5, 1], method="nearest")
        rows.append([title, *(number(float(value), 4) for value in spread)])
    empty = int((result["n"] == 0).sum())
    title = f"{ok.sum():,} of {ok.size:,} cells fitted" + f"; {empty:,} have no data" * bool(empty)
    return as_text(Table(title, ["", "least", "median", "greatest"], rows))


def run_grid(
    source: Path, name: str | None, out: Path, dim: str | None, given: Mapping[str, object], plot: Path | None
) -> None:
    remarks: list[str] = []  # held back, so that bad input gets its one message
    caller, tally = Caller(remarks.append, as_flag), Tally()
    options = grid_options(given, caller)
    dask = [needed(package) for package in ("xarray", "netCDF4", "cftime", "dask")][-1]
    _check_paths(source, out)
    if plot:
        check_plot(plot)
    # One task at a time bounds the memory, and the engine still uses every core.
    settings = dask.config.set({"scheduler": "synchronous", "array.chunk-size": _CHUNK_BYTES})
    reading = opened(source, name, dim, options.selection.covariate, "--variable", caller)
    with settings, about(str(source)), reading as found, replacing(out) as partial:
        array, named = _in_chunks(found.array), {key: _in_chunks(z) for key, z in found.named.items()}
        checked_dim(array, found.dim, caller)
        result, plan = fit_cells(found._replace(array=array, named=named), options, caller, tally)
        if plot:
            check_mappable(result)
        sizes = " × ".join(f"{size:,} {axis}" for axis, size in array.sizes.items())
        for line in [f"Read {array.name!r}: {sizes}.", *remarks]:
            say(line)
        try:
            with counting_tasks("Fitting"):
                result.assign(found.companions).to_netcdf(partial, engine="netcdf4")
        finally:
            tally.tell(Caller(say, as_flag))
        with _written(partial) as written:
            status = written["status"].values
            failures = on_failures(status, written["n"].values, plan)
            if not (status == 0).any():
                raise ValueError(failures or "no cell has a value to fit")
    with _written(out) as written:
        print(_summary(written), flush=True)
        if failures:
            say(failures)
        if plot:
            save_plot(plot_maps(written, say), plot)
    say(f"Wrote {out}" + f" and {plot}" * bool(plot))
