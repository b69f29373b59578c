"""Reading and writing Parquet files."""

from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from formulations.errors import InputError, shorten
from formulations.tables.formats.arrow_text import TEXT, Arrow
from formulations.tables.formats.cells import FormattedNumber, as_text, is_blank
from formulations.tables.formats.delimited_writing import unique_headers
from formulations.tables.formats.layout import LoadedTable, check_size


def read_parquet(path: Path) -> LoadedTable:
    """Read a Parquet file. Its rows are numbered from 1, since it has no header row."""
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            meta = file.metadata
            size = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
            check_size(path, size, meta.num_rows, meta.num_columns)
            frame = file.read().to_pandas(ignore_metadata=True, integer_object_nulls=True)
    except pa.ArrowException as error:
        raise InputError(
            f"{path} cannot be read as Parquet ({shorten(str(error), 120)}). Export it again."
        ) from None
    if frame.empty:
        raise InputError(f"{path} has no rows. Add one row for each item.")
    return LoadedTable(frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row")))


def write_parquet(frame: pd.DataFrame, path: Path) -> None:
    columns = [_as_arrow(column) for _, column in frame.items()]
    pyarrow.parquet.write_table(pa.table(columns, names=unique_headers(frame)), path)


def _as_arrow(column: pd.Series) -> Arrow:
    """Convert a column to an array of one type, as Parquet requires.

    It becomes text if it mixes types, or if its numbers have formats such as `30 days`.
    """
    if column.dtype != object:
        return pa.array(column, from_pandas=True)
    cells = [None if is_blank(cell) else cell for cell in column]
    if not any(isinstance(cell, FormattedNumber) and cell.needs_text for cell in cells):
        with suppress(pa.ArrowException, OverflowError):
            return pa.array(cells)
    return pa.array(map(as_text, cells), TEXT)
