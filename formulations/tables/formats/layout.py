"""Finding the table in the cells of a file: its header, its rows, and the limits on its size.

An export may have titles above its header, and the header may take several rows. `find_header`
picks the row that names the most parameters. `build_table` then merges into it a row of group
names above, and rows of units or further names below:

    SKU | Usage     | Cost  |
        | per month | Order | Holding    gives    SKU | Usage (per month) | Cost Order | ...
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.inputs.written_units import is_unit, read_unit
from formulations.modeling.declaration import Formulation
from formulations.modeling.types import Mask
from formulations.tables.columns.parameter_names import everyday_matches, exact_match
from formulations.tables.formats.cells import is_blank

MAX_BYTES = 4 * 10**9  # for a workbook, once it is unpacked
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 200_000_000
HEADER_WITHIN = 100  # rows from the top
EXTRA_CELLS = "cells_beyond_header"  # the column for the rest of a row that is too long

_YEAR = r"(?:199|20[0-4])\d"
# Text that starts with digits, and yet may be a header.
_HEADER_WITH_DIGITS = re.compile(
    rf"{_YEAR}(?:\.0|[-/].*| .*)?"  # 2025, 2025-01, 2025 Forecast
    rf"|\d\d?[-/.]\d\d?[-/.]{_YEAR}"  # 31.01.2025
    r"|\d+ ?\D+ \D+"  # 12 month usage
)
# A cell that holds a value, and not a unit: a lone 0, or any other digit but the 1 of `1/year`.
_HAS_VALUE = re.compile(r"[1-9](?!/\D)|^0$")

Cells = Sequence[object]  # those of one row


@dataclass
class LoadedTable:
    """A file's table. The frame's index holds the row numbers that a spreadsheet would show."""

    frame: pd.DataFrame
    titles: list[str] = field(default_factory=list)  # the texts above the header
    unread_data: list[int] = field(default_factory=list)  # rows, down to the header, like items
    short_rows: Sequence[int] = ()  # those with fewer cells than the header
    hidden_rows: int = 0  # how many of a workbook's rows are hidden. They are read like any other


class HeaderScore(NamedTuple):
    """How much a row looks like a header. Scores compare as tuples, so the first field leads."""

    parameters: int = 0  # how many parameters the row names
    is_wide: bool = False  # it has several cells, and over half as many as the widest row
    has_only_words: bool = False
    filled_cells: int = 0
    exact_names: int = 0  # how many parameters it calls by their own name or symbol


class FoundHeader(NamedTuple):
    score: HeaderScore
    position: int


def check_size(path: Path, size: int = 0, rows: int = 0, columns: int = 0) -> None:
    """Raise InputError if a file has too many bytes (`size`), rows, columns or cells."""
    for count, limit, things in (
        (size, MAX_BYTES, "bytes"),
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{path} is over the limit of {limit:,} {things}. Delete the columns that are not "
                "needed, or split it into smaller files. Rows that share a limit must stay in one."
            )


def no_header_error(path: Path) -> InputError:
    return InputError(
        f"{path} is empty, or has no header in its first {HEADER_WITHIN} rows. "
        "`jels template` writes a sheet to fill in."
    )


def find_header(rows: Sequence[Cells], model: Formulation) -> FoundHeader:
    """Return the score and the position of the row that looks most like a header.

    Of several rows that are equally good, the first is taken.
    """
    filled_rows = [[cell for cell in row[:MAX_COLUMNS] if not is_blank(cell)] for row in rows]
    widest = max(map(len, filled_rows), default=0)
    widest_words_above = 0
    scores = []
    for cells in filled_rows:
        scores.append(_score_row(cells, model, widest, widest_words_above))
        if scores[-1].has_only_words:
            widest_words_above = max(widest_words_above, len(cells))
    best = max(scores, default=HeaderScore(), key=lambda score: score._replace(exact_names=0))
    return FoundHeader(best, scores.index(best) if scores else 0)


def _score_row(
    cells: Cells, model: Formulation, widest: int, widest_words_above: int
) -> HeaderScore:
    """Score the filled cells of one row as a header.

    `widest` is the most cells that any row has, and `widest_words_above` the most that a row
    above this one has while holding only words.
    """
    words = [cell for cell in cells if isinstance(cell, str) and not _is_amount(cell)]
    only_words = bool(words) and not any(map(_is_amount, cells))
    exact = {word: match.parameter.name for word in words if (match := exact_match(word, model))}
    may_be_below_header = 4 * widest_words_above >= 3 * len(cells)
    is_mostly_names = only_words and 2 * len(exact) > len(words)
    if may_be_below_header and not is_mostly_names:
        # In an item's row, `A` and `Y` are its ABC and XYZ classes, and not the paper's symbols.
        symbols = {p.symbol for p in model.parameters}
        exact = {word: name for word, name in exact.items() if word.strip() not in symbols}
    named = set(exact.values())
    if only_words and len(cells) > 1:
        named |= {p.name for w in words if not is_unit(w) for p in everyday_matches(w, model)[:1]}
    return HeaderScore(
        # Among numbers, one name counts for nothing, since an item may be called `A`.
        parameters=len(named) if only_words else max(len(named) - 1, 0),
        is_wide=len(cells) > max(widest / 2, 1),
        has_only_words=only_words,
        filled_cells=len(cells),
        exact_names=len(set(exact.values())),
    )


def _is_amount(cell: object) -> bool:
    """Tell whether a cell holds an amount, such as 12 or `$5`, and so is no header.

    A year, a date and `12 month usage` are not amounts.
    """
    text = str(cell).strip()
    numeric = isinstance(cell, Real) or (isinstance(cell, str) and re.match(r"\W{0,2}\d", text))
    return bool(numeric) and not is_blank(cell) and not _HEADER_WITH_DIGITS.fullmatch(text)


def build_table(
    path: Path,
    above: Sequence[Cells],
    header: Cells,
    columns: list[pd.Series],
    model: Formulation,
) -> LoadedTable:
    """Make a table of a header, the rows `above` it, and the `columns` of cells below it.

    A header of several rows is merged into one. Empty rows are dropped, and so are empty columns
    without a header. The list `columns` is changed in place, so that a large table is never held
    twice.
    """
    header_number = len(above) + 1
    header = [*header, *[""] * (len(columns) - len(header))]
    if above and (merged := _merge_row_above(above[-1], header, model)):
        header = merged
        above = above[:-1]
    _drop_empty_rows(columns)
    kept = [
        position
        for position, name in enumerate(header)
        if not (is_blank(name) and _blank_cells(columns[position]).all())
    ]
    frame = pd.DataFrame({position: columns[position] for position in kept}, copy=False)
    frame.columns = [header[position] for position in kept]
    frame.index += header_number + 1
    while len(frame) and (merged := _merge_row_below(frame.iloc[:2], model)):
        frame = frame.iloc[1:].set_axis(merged, axis=1)
    if not len(frame):
        raise InputError(f"{path} has no rows below its header. Add one row for each item.")
    first_item = dict(zip(kept, frame.iloc[0], strict=True))
    data_rows = _data_in(above, [first_item.get(at, "") for at in range(len(header))])
    is_mostly_amounts = 2 * sum(map(_is_amount, header)) >= len(header)
    if is_mostly_amounts and not find_header([header], model).score.parameters:
        data_rows.append(header_number)
    titles = [cell for row in above for cell in row if isinstance(cell, str) and cell.strip()]
    return LoadedTable(frame.rename_axis("row"), titles, data_rows)


def _data_in(above: Sequence[Cells], first_item: Cells) -> list[int]:
    """Return the numbers of the rows above the header that have amounts where an item has."""
    numeric = [at for at, cell in enumerate(first_item) if _is_amount(cell)]
    return [
        number
        for number, row in enumerate(above, 1)
        if 2 * sum(at < len(row) and _is_amount(row[at]) for at in numeric) > len(numeric)
        and not str(row[0]).strip().endswith(":")
    ]


def _drop_empty_rows(columns: list[pd.Series]) -> None:
    """Replace each column in the list by one without the rows that are blank in all columns."""
    filled = np.zeros(len(columns[0]), bool)
    for column in columns:  # each is tested only in the rows that are blank so far
        filled[~filled] = ~_blank_cells(column[~filled] if filled.any() else column)
    if not filled.all():
        for position in range(len(columns)):
            columns[position] = columns[position][filled]


def _blank_cells(column: pd.Series) -> Mask:
    if column.dtype == object:
        return np.array([is_blank(cell) for cell in column], bool)
    return (column.str.strip() == "").to_numpy(bool)


def _merge_row_above(upper: Cells, header: Cells, model: Formulation) -> list[object] | None:
    """Return the header merged with the row above it, or None if that row is a title or data.

    `Monthly` above `Usage` gives `Usage (Monthly)`. A row that looks like a title is merged only
    if the header then names more parameters, and no row is merged if it then names fewer.
    """
    upper = [*upper, *[""] * len(header)][: len(header)]
    filled = [cell for cell in upper if not is_blank(cell)]
    if not filled or any(map(_is_amount, filled)):
        return None
    merged = _merge_rows(upper, header, model)
    gain = _count_parameters(merged, model) - _count_parameters(header, model)
    # A title starts in the first column, and so does a line such as `Currency, EUR`.
    is_title = not is_blank(upper[0]) and upper[0] != header[0]
    if is_blank(header[0]):
        is_title &= len(filled) == 1
    elif _parameters_named(header[0], model):
        is_title &= not is_unit(str(upper[0]))
    return None if gain < 0 or (is_title and not gain) else merged


def _merge_row_below(first_rows: pd.DataFrame, model: Formulation) -> list[object] | None:
    """Return a table's header merged with its first row, or None if that row is an item.

    The row belongs to the header if it holds units, as `per month` below `Usage`, or names further
    parameters, as `Order` below `Cost`. The second of `first_rows` shows which columns are numeric.
    """
    header = list(first_rows.columns)
    if first_rows.iloc[0].tolist() == header:  # cells that are merged over both rows
        return None if any(map(_is_amount, header)) else header
    lower = [
        "" if is_blank(cell) or str(cell).strip() in ("-", str(name).strip()) else cell
        for name, cell in zip(header, first_rows.iloc[0], strict=True)
    ]
    are_units = []  # for each filled cell of `lower` in a column of numbers
    for name, cell, cell_below in zip(header, lower, first_rows.iloc[-1].tolist(), strict=True):
        parameters = _parameters_named(name, model)
        if cell == "" or not (parameters or _is_amount(cell_below)):
            continue
        text = _without_brackets(cell)
        if not isinstance(cell, str) or _HAS_VALUE.search(text):
            return None
        fits = any(read_unit(text, model.by_alias[parameter].unit) for parameter in parameters)
        are_units.append(fits or is_unit(text))
    merged = _merge_rows(header, lower, model)
    names_more = _count_parameters(merged, model) > _count_parameters(header, model)
    if names_more and are_units and not any(map(_is_amount, lower)):
        return merged
    if any(are_units):
        return [_with_unit(name, cell, model) for name, cell in zip(header, lower, strict=True)]
    return None


def _merge_rows(upper: Cells, lower: Cells, model: Formulation) -> list[object]:
    """Merge two rows of a header into one.

    A cell of the upper row names a group of columns, which runs on to the right until the next
    such cell or a blank in the lower row. A unit in the upper row is for its own column only.
    """
    merged = []
    group = ""
    for above, name in zip(upper, lower, strict=True):
        if not is_blank(above):
            group = str(above).strip()
        elif is_unit(group):
            group = ""
        if is_blank(name):
            merged.append(name if is_blank(above) else above)
            group = ""
        else:
            merged.append(_name_within_group(group, name, model))
    return merged


def _name_within_group(group: str, name: object, model: Formulation) -> object:
    """Return one header for a column's name and the group above it.

    `Order` above `Cost` gives `Order Cost`, and `Terms` above `days` gives `Terms (days)`. A group
    that adds nothing is dropped: `Costs` above `ordering_cost` gives `ordering_cost`.
    """
    text = str(name).strip()
    if not group or group == text:
        return name
    if exact_match(name, model):
        return _with_unit(name, group, model) if is_unit(group.strip("()[]")) else name
    both = f"{group} {text}"
    named = _parameters_named(both, model)
    if named and named not in (_parameters_named(group, model), _parameters_named(name, model)):
        return both
    if is_unit(text.strip("()[]")):
        return _with_unit(group, name, model)
    if is_unit(group.strip("()[]")):
        return _with_unit(name, group, model)
    return both if named else name


def _with_unit(name: object, unit_cell: object, model: Formulation) -> object:
    """Append a unit to a header, as in `Terms (days)`, unless the header has that unit already."""
    unit = _without_brackets(unit_cell)
    match = exact_match(name, model)
    if not unit or (match and match.unit.lower() == unit.lower()):
        return name
    return f"{name} ({unit})".strip()


def _without_brackets(cell: object) -> str:
    return str(cell).strip().strip("()[]")


def _parameters_named(header: object, model: Formulation) -> list[str]:
    """Return the parameters that a header may stand for, by an exact or an everyday name."""
    if match := exact_match(header, model):
        return [match.parameter.name]
    return [p.name for p in everyday_matches(header, model)] if isinstance(header, str) else []


def _count_parameters(headers: Cells, model: Formulation) -> int:
    """Count the different parameters that a row of headers names."""
    return len({names[0] for header in headers if (names := _parameters_named(header, model))})
