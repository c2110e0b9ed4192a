"""Tell a source's format from its content, and hand it to that format's reader."""

import gzip
import io
import os
import sys
import zlib
from typing import TYPE_CHECKING, BinaryIO, TypeAlias

from frechet_jax.readers.caller import Caller
from frechet_jax.readers.cells import MAX_BYTES, Cells
from frechet_jax.readers.formats.agencies import agency_cells
from frechet_jax.readers.formats.frames import frame_cells, parquet_cells
from frechet_jax.readers.formats.netcdf import is_netcdf, netcdf_cells
from frechet_jax.readers.formats.text import decode, text_cells
from frechet_jax.readers.formats.workbooks import is_workbook, workbook_cells
from frechet_jax.readers.options import FileFormat, Selection

if TYPE_CHECKING:
    from pandas import DataFrame, Series

Source: TypeAlias = "str | os.PathLike | BinaryIO | DataFrame | Series"


def _limited(file: BinaryIO | gzip.GzipFile, verb: str = "is") -> bytes:
    if len(content := file.read(MAX_BYTES + 1)) > MAX_BYTES:
        limit = f"the size limit of {MAX_BYTES // 2**20} MiB"
        raise ValueError(f"the input {verb} past {limit}: split it, or use fit() in Python")
    return content.encode() if isinstance(content, str) else content


def _content(source: Source) -> bytes:
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            return _content(file)
    if not hasattr(source, "read"):
        raise ValueError(f"source must be a path, an open file or a DataFrame, not {type(source).__name__}")
    if not (content := _limited(source)).startswith(b"\x1f\x8b"):
        return content
    try:
        return _limited(gzip.GzipFile(fileobj=io.BytesIO(content)), "unpacks")
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"the file is not a readable gzip file: {error}") from None


def read_cells(source: Source, form: FileFormat, chosen: Selection, caller: Caller) -> Cells:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(source, pandas.DataFrame | pandas.Series):
        return frame_cells(pandas.DataFrame(source))
    content = _content(source)
    if is_workbook(content):
        return workbook_cells(content, form.sheet, caller)
    if content.startswith(b"PAR1") and b"\0" in content:
        return parquet_cells(content)
    if is_netcdf(content):
        first, *others = chosen.column or [None]
        return netcdf_cells(
            content, first, [*map(str, others), *chosen.roles.values(), *chosen.covariate], caller
        )
    text, assumed = decode(content, form.encoding, caller)
    if assumed:
        advice = f"If names look wrong, pass {caller.option('encoding')}."
        caller.remark(f"The file is not UTF-8, and was read as Windows-1252. {advice}")
    table = agency_cells(text, caller) or text_cells(text, form, caller)
    table.assumed_encoding = assumed
    return table
