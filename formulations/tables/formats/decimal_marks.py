"""Finding out whether a table writes its numbers with decimal points or decimal commas.

`1,200` is twelve hundred with a decimal point, and 1.2 with a decimal comma. Such a cell is never
guessed at. The mark is inferred from cells that can be read in one way only, such as `0.5` or
`1.200,50`. Without such a cell the mark stays unknown, and an ambiguous cell is an error.
"""

from collections.abc import Mapping, Sequence

import pandas as pd
import pyarrow.compute as pc

from formulations.errors import shorten
from formulations.inputs.quantities import digits_pattern
from formulations.tables.columns.headers import names_an_item
from formulations.tables.formats.arrow_text import (
    Arrow,
    raw_bytes,
    text_cells,
    with_plain_separators,
)

# One to three digits, a point or comma, and exactly three digits, with no further digits or marks
# around them: `1,200` or `$12.500`. Group 1 is the number, and group 2 is the mark.
AMBIGUOUS_NUMBER = r"(?:^|[^\d.,' ]) *([1-9]\d{0,2}([.,])\d{3})(?:[^\d.,]|$)"
_PREFIX = r"[^\d.,a-z]{0,8}?"  # a sign or a currency: `-`, `$`, `USD `
_SUFFIX = r"(?:[^\d.,][^\d]{0,40})?"  # a unit without digits: `%`, ` days`
_SAMPLE_CELLS = 100


def amount_pattern(mark: str) -> str:
    """Return a regular expression for a cell such as `$1,200.50 each` with this decimal mark.

    Its groups `before`, `digits` and `after` are then `$`, `1,200.50` and ` each`.
    """
    return f"^(?P<before>{_PREFIX})(?P<digits>{digits_pattern(mark)})(?P<after>{_SUFFIX})$"


def decimal_evidence(text: Arrow) -> dict[str, str]:
    """Return each decimal mark that some cell requires, with the first such cell.

    The cells `1,200` and `0.5` give `{".": "0.5"}`, since `1,200` can be read with either mark.
    """
    content = raw_bytes(text)
    evidence = {}
    for mark, other in (".,", ",."):
        # A cell requires a mark if it has the mark, or repeats the other one as 1.200.000 does.
        if mark.encode() not in content and not (
            other.encode() in content and pc.max(pc.count_substring(text, other)).as_py() > 1
        ):
            continue
        for cells in (text[:_SAMPLE_CELLS], text):  # the first cells usually suffice
            cells = with_plain_separators(cells)
            cells = cells.filter(pc.match_substring_regex(cells, amount_pattern(mark)))
            cells = cells.filter(pc.invert(pc.match_substring_regex(cells, amount_pattern(other))))
            if len(cells):
                evidence[mark] = cells[0].as_py()
                break
    return evidence


def choose_decimal_marks(
    frame: pd.DataFrame,
    headers: Mapping[int, str],
    positions: Sequence[int],
    user_mark: str | None,
    warnings: list[str],
) -> dict[int, str | None]:
    """Return the decimal mark of the columns at `positions`, or None where it is unknown.

    The user's mark holds for all columns. Otherwise, if the table shows only one mark, that one
    does. If the table shows both, each column goes by its own cells, and a warning is added to
    `warnings`. `headers` has all of the table's input columns, by position.
    """
    if user_mark:
        return dict.fromkeys(positions, user_mark)
    by_column = {}
    for position in positions:
        text = text_cells(frame.iloc[:, position])
        by_column[position] = {} if text is None else decimal_evidence(text)
    in_table = {mark: cell for marks in by_column.values() for mark, cell in marks.items()}
    if len(in_table) == 1 and any(
        not marks and _has_ambiguous_cell(frame.iloc[:, position])
        for position, marks in by_column.items()
    ):
        # A column is about to borrow another's mark, so the unused columns must agree as well.
        unused = {position: h for position, h in headers.items() if position not in by_column}
        in_table = _evidence_of_unused_columns(frame, unused) | in_table
    if len(in_table) <= 1:
        return dict.fromkeys(positions, next(iter(in_table), None))
    warnings.append(
        f"The table has decimal points, as in {shorten(in_table['.'])}, and decimal commas, as in "
        f"{shorten(in_table[','])}. Each column is read with the mark that its own cells show."
    )
    return {
        position: next(iter(marks)) if len(marks) == 1 else None
        for position, marks in by_column.items()
    }


def _has_ambiguous_cell(column: pd.Series) -> bool:
    """Tell whether a column has a cell such as `1,200`, whose value depends on the mark."""
    text = text_cells(column)
    if text is None or not any(mark in raw_bytes(text) for mark in b".,"):
        return False
    return bool(pc.any(pc.match_substring_regex(text, AMBIGUOUS_NUMBER)).as_py())


def _evidence_of_unused_columns(frame: pd.DataFrame, headers: Mapping[int, str]) -> dict[str, str]:
    """Return the decimal marks that these columns require, each with a cell that shows it.

    Only columns that hold nothing but amounts count, as an item's code may have points in it.
    """
    evidence = {}
    for position, header in headers.items():
        text = text_cells(frame.iloc[:, position])
        if text is None or names_an_item(header):
            continue
        for mark, cell in decimal_evidence(text).items():
            if pc.all(pc.match_substring_regex(text, f"{amount_pattern(mark)}|^$")).as_py():
                evidence[mark] = cell
    return evidence
