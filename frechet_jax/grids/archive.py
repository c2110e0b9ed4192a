"""Files, folders of them and Zarr stores as one lazy array, in chunks that bound the memory."""

import contextlib
import itertools
import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from frechet_jax.grids.fit_grid import checked_dim
from frechet_jax.readers.caller import Caller, Report, needed
from frechet_jax.readers.formats.cf_gaps import with_gaps
from frechet_jax.readers.formats.cf_time import IN_DIGITS, calendar_of, dates_of, time_coordinate
from frechet_jax.readers.formats.netcdf import Source, is_zarr, opened
from frechet_jax.readers.options import Selection

if TYPE_CHECKING:
    from xarray import DataArray

CHUNK_BYTES = 2**25
_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf", ".zarr")
_OF_STORED_VALUES = ("valid_range", "valid_min", "valid_max", "_FillValue", "missing_value")
_MOST_REREADS = 3  # of a stored chunk, past which a copy is quicker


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


class _Piece(NamedTuple):
    name: str
    source: Source
    times: np.ndarray  # dates in digits, or the coordinate's numbers
    facts: dict[str, object]  # on which all must agree


def _piece(name: str, source: Source) -> _Piece:
    array, dim = source[:2]
    facts: dict[str, object] = {
        "variable": array.name,
        "dimensions": sorted(map(str, array.dims)),
        "series": dim,
    }
    facts |= {"units": array.attrs.get("units"), "covariates": sorted(source.named)}
    if (time := time_coordinate(array, dim)) is not None:
        dates = dates_of(time, source.time_bounds)
        return _Piece(name, source, dates.days + dates.clock, facts | {"calendar": calendar_of(time)})
    if dim not in array.coords or array[dim].dtype.kind not in "fiu":
        raise ValueError(f"to be joined to other files, it needs dates or numbers along {dim!r}")
    return _Piece(name, source, array[dim].values, facts | {"calendar": None})


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape or first.dtype.kind != "f" or second.dtype.kind not in "fiu":
        return np.array_equal(first, second)
    return np.allclose(first, second, 1e-6, 1e-6 * np.nanmax(np.abs(first), initial=0), equal_nan=True)


def _check_alike(first: _Piece, other: _Piece, pool: str | None) -> None:
    problem, (a, dim), b = f"{other.name} does not match {first.name}:", first.source[:2], other.source.array
    for what in (what for what in first.facts if first.facts[what] != other.facts[what]):
        raise ValueError(f"{problem} it has the {what} {other.facts[what]!r}, not {first.facts[what]!r}")
    for name in (name for name in a.dims if name not in (dim, pool) and a.sizes[name] != b.sizes[name]):
        raise ValueError(f"{problem} it has {b.sizes[name]:,} along {name!r}, not {a.sizes[name]:,}")
    for name, z in a.coords.items():
        apart = name == pool or {dim, pool} & set(z.dims)
        if apart or (name not in b.coords and name not in a.dims):
            continue
        if name not in b.coords or not _same(z.values, b[name].transpose(*z.dims).values):
            raise ValueError(f"{problem} its coordinate {name!r} has other values")


def _dates_a_month(piece: _Piece) -> float | None:
    days = np.unique(piece.times.astype(int))
    months = np.unique(days // 100, return_counts=True)[1]
    return months.max() if piece.facts["calendar"] and len(months) > 2 else None


def _in_order(pieces: list[_Piece]) -> list[_Piece]:
    pieces = sorted(pieces, key=lambda piece: piece.times.min())
    for before, after in itertools.pairwise(pieces):
        if (shared := after.times.min()) <= before.times.max():
            day = int(shared)
            at = (
                f"{day // 10_000:04}-{day // 100 % 100:02}-{day % 100:02}"
                if after.facts["calendar"]
                else f"{shared:g}"
            )
            raise ValueError(f"{after.name} overlaps {before.name}, from {at}: leave one out")
        paces = [_dates_a_month(piece) for piece in (before, after)]
        if paces[0] and paces[1] and not 0.5 < paces[0] / paces[1] < 2:
            raise ValueError(
                f"{after.name} does not match {before.name}: "
                f"it has {paces[1]} date(s) in a month, not {paces[0]}"
            )
    return pieces


def _strung(arrays: list["DataArray"], dim: str) -> "DataArray":
    """With the first one's attributes and other coordinates."""
    xr, first = needed("xarray"), arrays[0]
    joined = xr.Variable.concat([array.variable.transpose(*first.dims) for array in arrays], dim)
    coords = {name: z.variable for name, z in first.coords.items() if dim not in z.dims and name != dim}
    return xr.DataArray(joined, coords, name=first.name, attrs=first.attrs)


def _along_time(pieces: list[_Piece]) -> _Piece:
    first, dim = pieces[0], pieces[0].source.dim
    time = time_coordinate(first.source.array, dim)
    times = np.concatenate([piece.times for piece in pieces])
    coords = {dim: (dim, times)} if time is None else {time.name: (dim, times, {"units": IN_DIGITS})}
    array = _strung([piece.source.array for piece in pieces], dim).assign_coords(coords)
    named = {
        key: _strung([piece.source.named[key] for piece in pieces], dim).assign_coords(coords)
        if dim in z.dims
        else z
        for key, z in first.source.named.items()
        if key not in coords
    }
    return first._replace(
        source=first.source._replace(array=array, named=named, time_bounds=None), times=times
    )


def _members(piece: _Piece, pool: str | None) -> tuple:
    array = piece.source.array
    return tuple(np.ravel(array[pool]).tolist()) if pool and pool in array.coords else ()


def _joined(pieces: list[_Piece], pool: str | None) -> Source:
    """Along time and then, where files hold different members of an ensemble, along those."""
    groups: dict[tuple, list[_Piece]] = {}
    for piece in pieces:
        _check_alike(pieces[0], piece, pool)
        group = groups.setdefault(_members(piece, pool), [])
        _check_alike([*group, piece][0], piece, None)
        group.append(piece)
    members = [_along_time(_in_order(group)) for group in groups.values()]
    first = members[0]
    for (own, before), (other, after) in itertools.combinations(zip(groups, members, strict=True), 2):
        if set(own) & set(other):
            raise ValueError(f"{after.name} overlaps {before.name} along {pool!r}: leave one out")
    for member in (member for member in members if not np.array_equal(member.times, first.times)):
        raise ValueError(f"the files of {member.name}'s member have other dates than those of {first.name}'s")
    if len(members) == 1 or not pool:
        return first.source

    def stacked(arrays: list["DataArray"]) -> "DataArray":
        pairs = zip(arrays, groups, strict=True)
        return _strung(
            [
                z if pool in z.dims else z.drop_vars(pool, errors="ignore").expand_dims({pool: len(own)})
                for z, own in pairs
            ],
            pool,
        )

    named = {key: stacked([member.source.named[key] for member in members]) for key in first.source.named}
    return first.source._replace(array=stacked([member.source.array for member in members]), named=named)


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


def _would_reread(array: "DataArray", whole: Sequence[str | None], share: float) -> bool:
    """Whether whole series lie across chunks so wide that each would be unpacked many times."""
    stored = _stored_chunks(array) or (1,) * array.ndim
    across = math.prod(
        array.sizes[d] if d in whole else min(n, array.sizes[d])
        for d, n in zip(array.dims, stored, strict=True)
    )
    return (
        across * array.dtype.itemsize > _MOST_REREADS * CHUNK_BYTES * share
        and _stored_chunks(array) is not None
    )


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
            _would_reread(s.array, whole, share) for s, share in zip(sources, shares, strict=True)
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
                pieces += [] if alone else [_piece(str(file), source)]
        source = source if alone else _joined(pieces, chosen.pool)
        if by_copy:
            source = source._replace(
                array=_in_chunks(stack.enter_context(_copied(source.array, scratch, caller)), whole)
            )
        names = sorted(file.name for file in files)
        source.array.encoding["source"] = (
            ", ".join(names) if len(names) < 6 else f"{names[0]} to {names[-1]}, {len(names):,} files"
        )
        yield source
