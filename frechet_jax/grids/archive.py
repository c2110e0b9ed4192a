"""Files, folders of them and Zarr stores as one lazy array, in chunks that bound the memory."""

import contextlib
import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from frechet_jax.grids.fit_grid import checked_dim
from frechet_jax.grids.joining import join_pieces, piece_of
from frechet_jax.readers.caller import Caller, Report, needed
from frechet_jax.readers.formats.cf_gaps import with_gaps
from frechet_jax.readers.formats.netcdf import Source, is_zarr, opened
from frechet_jax.readers.options import Selection

if TYPE_CHECKING:
    from xarray import DataArray

CHUNK_BYTES = 2**25
_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf", ".zarr")
_OF_STORED_VALUES = ("valid_range", "valid_min", "valid_max", "_FillValue", "missing_value")
_MOST_REREADS, _MOST_FILES = 3, 500  # past these, a copy is quicker


def files_in(paths: Sequence[Path]) -> list[Path]:
    """A folder stands for its NetCDF files and Zarr stores."""
    found = []
    for path in paths:
        if not path.exists():
            raise ValueError(f"{path}: there is no such file")
        if path.is_file() or is_zarr(path):
            found.append(path)
        elif inside := sorted(
            p for p in path.iterdir() if p.suffix.lower() in _SUFFIXES and p.name[0] != "."
        ):
            found += inside
        else:
            raise ValueError(f"{path}: the folder is no Zarr store, and holds no .nc file")
    return found


def _stored_chunks(array: "DataArray") -> tuple[int, ...] | None:
    return array.encoding.get("chunksizes") or array.encoding.get("chunks")


def _in_chunks(array: "DataArray", whole: Sequence[str | None] = (), share: float = 1.0) -> "DataArray":
    """Made of the file's own, which are slow to read in part, and `whole` along some dimensions."""
    if array.dtype.kind not in "fiub" or not array.size:
        return array
    asked = tuple(-1 if dim in whole else "auto" for dim in array.dims)
    sizes = needed("dask.array").core.normalize_chunks(
        asked, array.shape, max(1, int(CHUNK_BYTES * share)), array.dtype, _stored_chunks(array)
    )
    return array.copy(deep=False, data=array.variable.chunk(dict(zip(array.dims, sizes, strict=True))).data)


def _is_stored_by_time(array: "DataArray", whole: Sequence[str | None], share: float) -> bool:
    """Whether whole series would come from many scraps of files, or from chunks unpacked many times."""
    part = CHUNK_BYTES * share
    if (stored := _stored_chunks(array)) is None or part < CHUNK_BYTES / _MOST_FILES:
        return part < CHUNK_BYTES / _MOST_FILES and array.nbytes > _MOST_REREADS * part
    sizes = (
        size if dim in whole else min(n, size)
        for (dim, size), n in zip(array.sizes.items(), stored, strict=True)
    )
    return math.prod(sizes) * array.dtype.itemsize > _MOST_REREADS * part


def _masked(array: "DataArray", missing: Sequence[str], caller: Caller, report: Report) -> "DataArray":
    """Each file has its own packing and its own fill values."""
    found = with_gaps(array, missing, caller, report) if array.dtype.kind in "fiu" else array
    found.attrs = {key: value for key, value in found.attrs.items() if key not in _OF_STORED_VALUES}
    return found


@contextlib.contextmanager
def _copied(array: "DataArray", folder: Path, caller: Caller) -> Iterator["DataArray"]:
    xr = needed("xarray")
    caller.remark(
        f"The data are stored by time, and peaks need whole series: copying {array.nbytes / 2**20:,.0f} MiB "
        f"to a temporary file in {folder}."
    )
    with tempfile.TemporaryDirectory(prefix=".frechet-", dir=folder) as name:
        bare = xr.DataArray(array.data, dims=array.dims, name="values")
        with caller.stage("Copying"):
            bare.to_netcdf(
                path := Path(name) / "series.nc", engine="netcdf4", encoding={"values": {"_FillValue": None}}
            )
        with xr.open_dataarray(path, engine="netcdf4", cache=False) as copy:
            yield xr.DataArray(copy.variable, array.coords, name=array.name, attrs=array.attrs)


@contextlib.contextmanager
def _naming(name: str, needless: bool) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise (error if needless else ValueError(f"{name}: {error}")) from None


@contextlib.contextmanager
def opened_archive(
    files: Sequence[Path],
    variable: str | None,
    dim: str | None,
    chosen: Selection,
    scratch: Path,
    caller: Caller,
    report: Report,
) -> Iterator[Source]:
    """`scratch` is a folder for a copy, if one is needed."""
    alone, sources = len(files) == 1, []
    with contextlib.ExitStack() as stack:
        stack.enter_context(needed("xarray").set_options(file_cache_maxsize=4))  # each open file has buffers
        for file in files:
            with _naming(str(file), alone):
                sources.append(
                    stack.enter_context(opened(file, variable, dim, chosen.covariate, "--variable", caller))
                )
                checked_dim(sources[-1].array, sources[-1].dim, caller)
        whole = (sources[0].dim, chosen.pool) * bool(chosen.peaks)
        shares = np.array([source.array.size for source in sources]) / sum(s.array.size for s in sources)
        by_copy = bool(whole) and any(
            _is_stored_by_time(s.array, whole, share) for s, share in zip(sources, shares, strict=True)
        )
        pieces = []
        for file, source, share in zip(files, sources, shares, strict=True):
            array = (
                _in_chunks(source.array, whole, share) if whole and not by_copy else _in_chunks(source.array)
            )
            named = {key: _in_chunks(z) for key, z in source.named.items()}
            with _naming(str(file), alone):
                if by_copy or not alone:
                    array = _masked(array, chosen.missing, caller, report)
                    named = {key: _masked(z, (), caller, report) for key, z in named.items()}
                source = source._replace(array=array, named=named)
                pieces += [] if alone else [piece_of(str(file), source)]
        source = source if alone else join_pieces(pieces, chosen.pool)
        if by_copy:
            source = source._replace(
                array=_in_chunks(stack.enter_context(_copied(source.array, scratch, caller)), whole)
            )
        names = sorted(file.name for file in files)
        source.array.encoding["source"] = (
            ", ".join(names) if len(names) < 6 else f"{names[0]} to {names[-1]}, {len(names):,} files"
        )
        yield source
