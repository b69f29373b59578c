"""Reading and writing Parquet."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from formulations.errors import InputError, shorten
from formulations.tables.formats.arrow_text import TEXT, Arrow
from formulations.tables.formats.cells import FormattedNumber, is_blank
from formulations.tables.formats.delimited_writing import as_text, distinct_names
from formulations.tables.formats.layout import Sheet, check_size


def read_parquet(path: Path) -> Sheet:
    """Rows are numbered from 1."""
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            facts = file.metadata
            size = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
            check_size(path, size, facts.num_rows, facts.num_columns)
            frame = file.read().to_pandas(ignore_metadata=True, integer_object_nulls=True)
    except pa.ArrowException as error:
        raise InputError(
            f"{path} cannot be read as Parquet ({shorten(str(error), 120)}). Export it again."
        ) from None
    if frame.empty:
        raise InputError(f"{path} has no rows. Add one row for each item.")
    return Sheet(frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row")))


def write_parquet(frame: pd.DataFrame, path: Path) -> None:
    columns = [_as_arrow(column) for _, column in frame.items()]
    pyarrow.parquet.write_table(pa.table(columns, names=distinct_names(frame)), path)


def _as_arrow(column: pd.Series) -> Arrow:
    """A column has one type. One that mixes types, or has units in its formats, becomes text."""
    if column.dtype == object:
        cells = [None if is_blank(cell) else cell for cell in column]
        if not any(isinstance(cell, FormattedNumber) and cell.needs_text for cell in cells):
            try:
                return pa.array(cells)
            except (pa.ArrowException, OverflowError):
                pass
        return pa.array(map(as_text, cells), TEXT)
    return pa.array(column, from_pandas=True)
