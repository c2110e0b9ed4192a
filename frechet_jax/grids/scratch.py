"""Regroup a large lazy array into whole series through a temporary file, where Dask would hold all of it."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from frechet_jax.grids.cells import series_chunks
from frechet_jax.readers.caller import Caller, needed

if TYPE_CHECKING:
    from xarray import DataArray


class _OnDisk:
    """An array of any dtype, as the bytes of a NetCDF variable. A memory map would count as memory."""

    def __init__(self, file: Any, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.shape, self.dtype, self.ndim = shape, dtype, len(shape)
        axes = [file.createDimension(f"axis{i}", size) for i, size in enumerate((*shape, dtype.itemsize))]
        self.bytes = file.createVariable("bytes", "u1", axes, contiguous=True, fill_value=False)
        self.bytes.set_auto_maskandscale(False)

    def __setitem__(self, place: tuple[slice, ...], block: np.ndarray) -> None:
        self.bytes[place] = np.ascontiguousarray(block, self.dtype)[..., None].view("u1")

    def __getitem__(self, place: tuple[slice, ...]) -> np.ndarray:
        return self.bytes[place].view(self.dtype)[..., 0]


@contextlib.contextmanager
def copied(
    series: "DataArray", core: list[str], chunk_bytes: int, folder: Path, caller: Caller
) -> Iterator["DataArray"]:
    """The same values, in chunks that are whole along the `core` dimensions."""
    arrays, series = needed("dask.array"), series.transpose(*core, ...)
    caller.remark(
        f"To bring each cell's series together, {series.nbytes / 2**20:,.0f} MiB go through a temporary file "
        f"in {folder.absolute()}."
    )
    sizes = series_chunks(series, core, chunk_bytes // series.dtype.itemsize, {})
    chunks, meta = tuple(sizes[name] for name in series.dims), np.empty((0,) * series.ndim, series.dtype)
    with (
        tempfile.TemporaryDirectory(prefix=".frechet-", dir=folder) as name,
        needed("netCDF4").Dataset(Path(name) / "series.nc", "w") as file,
    ):
        stored = _OnDisk(file, series.shape, series.dtype)
        with caller.stage("Reading"):
            arrays.store(series.data, stored)
        yield series.copy(deep=False, data=arrays.from_array(stored, chunks, name=False, meta=meta))
