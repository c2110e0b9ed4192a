"""Cells from typed columns: a DataFrame's, or a Parquet file's."""

import io
from typing import TYPE_CHECKING

import numpy as np

from frechet_jax.readers.cells import Cells, as_cell, check_size

if TYPE_CHECKING:
    from pandas import DataFrame, Series


def _name(label: object) -> str:
    return " ".join(map(_name, label)).strip() if isinstance(label, tuple) else str(as_cell(label))


def _cells(column: "Series") -> list[str]:
    # An object column can hold NumPy's scalars, which print with their type.
    values = (v.item() if isinstance(v, np.generic) else v for v in column.tolist())
    return ["" if absent else as_cell(v) for v, absent in zip(values, column.isna().tolist(), strict=True)]


def frame_cells(frame: "DataFrame") -> Cells:
    """An index with a name, or of anything but integers, follows the columns. Rows count from 1."""
    columns = [(_name(label), column) for label, column in frame.items()]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is not None or index.dtype.kind not in "iu":
            columns.append(("index" if name is None else _name(name), index.to_series()))
    table = Cells(names=[name for name, _ in columns])
    for number, row in enumerate(zip(*(_cells(column) for _, column in columns), strict=True), 1):
        table.add(number, list(row))
    return table


def parquet_cells(content: bytes) -> Cells:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        facts = file.metadata
        groups = [facts.row_group(i) for i in range(facts.num_row_groups)]
        values = sum(group.column(i).num_values for group in groups for i in range(group.num_columns))
        check_size(values, sum(group.total_byte_size for group in groups))
        batches, size = [], 0
        for batch in file.iter_batches(1024):  # a dictionary's entries grow with each use
            check_size(0, size := size + batch.nbytes)
            batches.append(batch)
        table = pyarrow.Table.from_batches(batches, file.schema_arrow)
        return frame_cells(table.to_pandas(integer_object_nulls=True))  # as floats, large ones would merge
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"the file is not a readable Parquet file: {error}") from None
