"""Columns of text as Arrow arrays, so that a million cells are searched without a Python loop."""

from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

TEXT = pa.large_string()
# The pandas dtype that holds a TEXT array without a copy. In pandas 2, "str" would be NumPy's.
STRING = (
    "string[pyarrow_numpy]"
    if pd.__version__.startswith("2.2")
    else pd.StringDtype("pyarrow", np.nan)
)
Arrow: TypeAlias = pa.Array  # or a pa.ChunkedArray

_SPECIAL_SPACES = "\u00a0\u202f\u2009"  # no-break, narrow no-break and thin


def text_cells(column: pd.Series) -> Arrow:
    """Return the cells of a column that hold text, with null in place of all other cells.

    The result is None if the column has no text, or has text that is not valid Unicode. The
    caller must then look at the cells one by one.
    """
    if isinstance(column.dtype, pd.StringDtype):
        return pa.array(column).cast(TEXT)
    if column.dtype.kind in "fiub":
        return None
    cells = [cell if isinstance(cell, str) else None for cell in column.tolist()]
    try:
        return pa.array(cells, TEXT) if any(cell is not None for cell in cells) else None
    except UnicodeError:
        return None


def raw_bytes(text: Arrow) -> bytes:
    """Return the text of all cells, joined end to end.

    Searching these bytes is far quicker than searching each cell, so callers use them to skip
    columns that cannot hold what they look for.
    """
    pieces = []
    for chunk in getattr(text, "chunks", [text]):
        if len(chunk) and (data := chunk.buffers()[2]):
            offsets = np.frombuffer(chunk.buffers()[1], np.int64, chunk.offset + len(chunk) + 1)
            pieces.append(memoryview(data)[offsets[chunk.offset] : offsets[-1]])
    return b"".join(pieces)


def unchunked(array: Arrow) -> Arrow:
    """Return an Arrow array in one piece, joining its chunks if it has any."""
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def with_plain_separators(text: Arrow) -> Arrow:
    """Replace the typographic spaces and apostrophes that group thousands with ASCII ones."""
    if raw_bytes(text).isascii():
        return text
    for space in _SPECIAL_SPACES:
        text = pc.replace_substring(text, space, " ")
    return pc.replace_substring(text, "’", "'")
