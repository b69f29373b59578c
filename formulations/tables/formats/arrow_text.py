"""A column's text as an Arrow array, and the decimal mark that it shows."""

from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from formulations.inputs.quantities import digits_pattern

TEXT = pa.large_string()
# The dtype that holds such text without a copy. In pandas 2, "str" would be NumPy's.
STRING = (
    "string[pyarrow_numpy]"
    if pd.__version__.startswith("2.2")
    else pd.StringDtype("pyarrow", np.nan)
)
Arrow: TypeAlias = pa.Array  # or a chunked one
_WIDE_SPACES = "\u00a0\u202f\u2009"
_BEFORE, _AFTER = r"[^\d.,a-z]{0,8}?", r"(?:[^\d.,][^\d]{0,40})?"
_SAMPLE = 100


def raw_bytes(text: Arrow) -> bytes:
    """All of an Arrow array's text, end to end. Searching it is far quicker than cell by cell."""
    pieces = []
    for chunk in getattr(text, "chunks", [text]):
        if len(chunk) and (data := chunk.buffers()[2]):
            offsets = np.frombuffer(chunk.buffers()[1], np.int64, chunk.offset + len(chunk) + 1)
            first, last = offsets[chunk.offset], offsets[chunk.offset + len(chunk)]
            pieces.append(memoryview(data)[first:last])
    return b"".join(pieces)


def whole(array: Arrow) -> Arrow:
    """An Arrow array in one piece."""
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def text_cells(column: pd.Series) -> Arrow:
    """The column's text as an Arrow array, null in cells of other types. None if it has none."""
    if isinstance(column.dtype, pd.StringDtype):
        return pa.array(column).cast(TEXT)
    if column.dtype.kind in "fiub":
        return None
    cells = [cell if isinstance(cell, str) else None for cell in column.tolist()]
    try:
        return pa.array(cells, TEXT) if any(cell is not None for cell in cells) else None
    except UnicodeError:  # a broken character: the cells are read one by one
        return None


def decimal_evidence(text: Arrow) -> dict[str, str]:
    """Each decimal mark that some cell can only be read with, and the first such cell."""
    content = raw_bytes(text)
    evidence = {}
    for mark, other in (".,", ",."):
        # Without the mark itself, only a repeat of the other one shows it: 1.200.000.
        if mark.encode() not in content and not (
            other.encode() in content and pc.max(pc.count_substring(text, other)).as_py() > 1
        ):
            continue
        for part in (text[:_SAMPLE], text):
            part = with_plain_spaces(part)
            cells = part.filter(pc.match_substring_regex(part, number_shape(mark)))
            cells = cells.filter(pc.invert(pc.match_substring_regex(cells, number_shape(other))))
            if len(cells):
                evidence[mark] = cells[0].as_py()
                break
    return evidence


def number_shape(mark: str) -> str:
    return f"^(?P<before>{_BEFORE})(?P<digits>{digits_pattern(mark)})(?P<after>{_AFTER})$"


def with_plain_spaces(text: Arrow) -> Arrow:
    if raw_bytes(text).isascii():
        return text
    for space in _WIDE_SPACES:
        text = pc.replace_substring(text, space, " ")
    return pc.replace_substring(text, "’", "'")
