"""`frechet grid`: read NetCDF, fit every cell, write NetCDF and draw a map."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from frechet_jax.cli.common import about, as_flag, check_plot, save_plot, say
from frechet_jax.cli.progress import counting_tasks
from frechet_jax.report.maps import check_mappable, plot_maps
from frechet_jax.report.tables import Table, as_text, number
from frechet_jax.study.files import replacing
from frechet_jax.tables.caller import Caller
from frechet_jax.tables.extras import needed
from frechet_jax.tables.grid_dataset import main_fields
from frechet_jax.tables.grids import fit_cells, grid_options, on_failures
from frechet_jax.tables.layout import some

if TYPE_CHECKING:
    from xarray import Dataset

_CHUNK_BYTES = "32MiB"


def _check_paths(source: Path, out: Path) -> None:
    if not source.is_file():
        raise ValueError(f"{source}: there is no such file")
    if out.is_dir() or not out.parent.is_dir():
        raise ValueError(f"--out must name a file in a folder that exists, not {out}")
    if out.exists() and out.samefile(source):
        raise ValueError("--out names the input, which would be lost")


@contextlib.contextmanager
def _opened(path: Path, **options: object) -> Iterator["Dataset"]:
    """A variable in days stays a number. Times that no calendar can read, as in years, stay numbers too."""
    xr = needed("xarray")
    read = functools.partial(
        xr.open_dataset, path.absolute(), engine="netcdf4", decode_timedelta=False, **options
    )
    try:
        try:
            file = read(decode_times=xr.coders.CFDatetimeCoder(use_cftime=True))
        except (ValueError, OverflowError):
            file = read(decode_times=False)
    except OSError as error:
        raise ValueError(f"the file is not readable NetCDF: {error.strerror or error}") from None
    with file:
        yield file


def _variable(file: "Dataset", name: str | None, dim: str, covariates: tuple[str, ...]) -> str:
    bounds = {coord.attrs.get("bounds") for coord in file.coords.values()}
    found = [str(key) for key, z in file.data_vars.items() if key not in bounds and z.ndim]
    along = [key for key in found if dim in file[key].dims and key not in covariates]
    if name in file.data_vars or (name is None and len(along) == 1):
        return name or along[0]
    problem = "--variable is needed" if name is None else f"--variable: no variable {name!r}"
    raise ValueError(f"{problem}. The variables are {some(map(repr, found), 20)}")


def _with_companions(result: "Dataset", file: "Dataset") -> "Dataset":
    """The cells' bounds and the map projection, which attributes refer to."""
    texts = [z.attrs.get(key, "") for z in result.variables.values() for key in ("bounds", "grid_mapping")]
    names = {word.rstrip(":") for text in texts for word in str(text).split()}
    return result.assign(
        {n: file[n].variable for n in sorted(names & set(file.variables) - set(result.variables))}
    )


def _summary(result: "Dataset") -> str:
    ok, rows = result["status"].values == 0, []
    for title, field in main_fields(result, everything=True):
        spread = np.quantile(field.values[ok], [0, 0.5, 1], method="nearest")
        rows.append([title, *(number(float(value), 4) for value in spread)])
    empty = int((result["n"] == 0).sum())
    title = f"{ok.sum():,} of {ok.size:,} cells fitted" + f"; {empty:,} have no data" * bool(empty)
    return as_text(Table(title, ["", "least", "median", "greatest"], rows))


def run_grid(
    source: Path, name: str | None, out: Path, dim: str, given: Mapping[str, object], plot: Path | None
) -> None:
    remarks: list[str] = []  # held back, so that bad input gets its one message
    caller, once = Caller(remarks.append, as_flag), functools.cache(say)
    options = grid_options(given, dim, caller)
    dask = [needed(package) for package in ("xarray", "netCDF4", "cftime", "dask")][-1]
    _check_paths(source, out)
    if plot:
        check_plot(plot)
    # One task at a time bounds the memory, and the engine still uses every core.
    settings = dask.config.set({"scheduler": "synchronous", "array.chunk-size": _CHUNK_BYTES})
    with settings, about(str(source)), _opened(source, chunks="auto") as file, replacing(out) as partial:
        wanted = options.selection.covariate
        name = _variable(file, name, dim, wanted)
        named = {key: file[key] for key in wanted if key in file.data_vars}
        result = fit_cells(file[name], dim, options, named, caller, lambda text: once(f"Warning: {text}"))
        if plot:
            check_mappable(result)
        for line in [
            f"Read {name!r}: {' × '.join(f'{n:,} {d}' for d, n in file[name].sizes.items())}.",
            *remarks,
        ]:
            say(line)
        with counting_tasks("Fitting"):
            _with_companions(result, file).to_netcdf(partial, engine="netcdf4")
        with _opened(partial) as written:
            status = written["status"].values
            failures = on_failures(status, written["n"].values)
            if not (status == 0).any():
                raise ValueError(failures or "no cell has a value to fit")
    with _opened(out) as written:
        print(_summary(written), flush=True)
        if failures:
            say(failures)
        if plot:
            save_plot(plot_maps(written, say), plot)
    say(f"Wrote {out}" + f" and {plot}" * bool(plot))
