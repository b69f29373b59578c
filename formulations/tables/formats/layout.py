"""Finding the table in a sheet: its header, its rows, and how large it may be.

Headers of more than one row: groups above the names, and units or further names below.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError, shorten
from formulations.inputs.written_units import is_unit, read_unit
from formulations.modeling.declaration import Formulation
from formulations.tables.columns.headers import everyday_matches, read_header
from formulations.tables.formats.cells import is_blank

_YEAR = r"(?:199|20[0-4])\d"
_PERIOD = re.compile(rf"{_YEAR}(?:\.0|[-/].*| .*)?|\d\d?[-/.]\d\d?[-/.]{_YEAR}|\d+ ?\D+ \D+")


def is_number(cell: object) -> bool:
    """Whether a cell is an amount. A year, a date or `12 month usage` may be a header."""
    text = str(cell).strip()
    numeric = isinstance(cell, Real) or (isinstance(cell, str) and re.match(r"\W{0,2}\d", text))
    return bool(numeric) and not is_blank(cell) and not _PERIOD.fullmatch(text)


def with_row_above(
    upper: Sequence[object], header: Sequence[object], model: Formulation
) -> list[object] | None:
    """The header, completed by the row above it. None if that row is a title or data."""
    upper = [*upper, *[""] * len(header)][: len(header)]
    filled = [cell for cell in upper if not is_blank(cell)]
    if not filled or any(map(is_number, filled)):
        return None
    joined = _joined(upper, header, model)
    gain = _count(joined, model) - _count(header, model)
    # A title starts in the first column, and so does a line such as `Currency, EUR`.
    is_title = not is_blank(upper[0]) and upper[0] != header[0]
    if is_blank(header[0]):
        is_title &= len(filled) == 1
    elif _names(header[0], model):
        is_title &= not is_unit(str(upper[0]))
    return None if gain < 0 or (is_title and not gain) else joined


def with_row_below(top: pd.DataFrame, model: Formulation) -> list[object] | None:
    """The header, completed by the first row of `top`. None if that row is an item."""
    header, following = list(top.columns), top.iloc[-1].tolist()
    lower = [
        "" if is_blank(cell) or str(cell).strip() in ("-", str(name).strip()) else cell
        for name, cell in zip(header, top.iloc[0], strict=True)
    ]
    if top.iloc[0].tolist() == header:  # cells merged over both rows
        return None if any(map(is_number, header)) else header
    named, said = [_names(name, model) for name in header], []
    for position, cell in enumerate(lower):
        if cell == "":
            continue
        unit = str(cell).strip().strip("()[]")
        counts = named[position] or is_number(following[position])
        if counts and (not isinstance(cell, str) or re.search(r"[1-9](?!/\D)|^0$", unit)):
            return None
        fits = any(read_unit(unit, model.by_alias[name].unit) for name in named[position])
        said += [fits or is_unit(unit)] * bool(counts)
    joined = _joined(header, lower, model)
    if _count(joined, model) > _count(header, model) and said and not any(map(is_number, lower)):
        return joined
    if any(said):
        return [_with_unit(name, cell, model) for name, cell in zip(header, lower, strict=True)]
    return None


def _joined(upper: Sequence[object], lower: Sequence[object], model: Formulation) -> list[object]:
    """A group's name stands over its first column, and counts for those to its right."""
    names: list[object] = []
    group = ""
    for above, name in zip(upper, lower, strict=True):
        own, text = "" if is_blank(above) else str(above).strip(), str(name).strip()
        group = own or ("" if is_unit(group) else group)
        both = f"{group} {text}"
        meant, exact = _names(both, model), read_header(name, model)
        if is_blank(name):
            names.append(above if own else name)
            group = ""
        elif not group or group == text:
            names.append(name)
        elif not exact and meant and meant not in (_names(group, model), _names(name, model)):
            names.append(both)  # Order over Cost
        elif not exact and is_unit(text.strip("()[]")):
            names.append(_with_unit(group, name, model))
        elif is_unit(group.strip("()[]")):
            names.append(_with_unit(name, group, model))
        else:
            names.append(both if meant and not exact else name)
    return names


def _with_unit(name: object, cell: object, model: Formulation) -> object:
    unit, found = str(cell).strip().strip("()[]"), read_header(name, model)
    stated = not unit or (found and found[1].lower() == unit.lower())
    return name if stated else f"{name} ({unit})".strip()


def _names(header: object, model: Formulation) -> list[str]:
    if found := read_header(header, model):
        return [found[0].name]
    return [p.name for p in everyday_matches(header, model)] if isinstance(header, str) else []


def _count(headers: Sequence[object], model: Formulation) -> int:
    return len({names[0] for header in headers if (names := _names(header, model))})


MOST_BYTES = 4 * 10**9  # for a workbook, once unpacked
MOST_ROWS = 5_000_000
MOST_COLUMNS = 1_000
MOST_CELLS = 200_000_000
HEADER_WITHIN = 100  # rows from the top
_UNIT_IN_TITLE = re.compile(
    r"(?i)\b(?:(?:dai|week|month|quarter)ly (?:usage|demand|sales|consumption|figures|forecast)|"
    r"per (?:day|week|month|quarter)|thousands|millions|000s)\b"
)


class Score(NamedTuple):
    """How much a row is like a header. The first field counts most."""

    names: int = 0  # of parameters
    wide: bool = False
    only_words: bool = False
    filled: int = 0
    exact: int = 0  # the names that are the parameters' own


@dataclass
class Sheet:
    """A file's table. The index holds the row numbers that a spreadsheet would show."""

    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)  # what the reader had to assume


def check_size(path: Path, size: int = 0, rows: int = 0, columns: int = 0) -> None:
    limits = (
        (size, MOST_BYTES, "bytes"),
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    )
    for count, limit, things in limits:
        if count > limit:
            raise InputError(f"{path} is over the limit of {limit:,} {things}. Split it.")


def no_header(path: Path) -> InputError:
    return InputError(
        f"{path} is empty, or has no header in its first {HEADER_WITHIN} rows. "
        "`jels template` writes a sheet to fill in."
    )


def find_header(rows: Sequence[Sequence[object]], model: Formulation) -> tuple[Score, int]:
    """The row that is most like a header, and its score."""
    cells = [[cell for cell in row[:MOST_COLUMNS] if not is_blank(cell)] for row in rows]
    widest = max(map(len, cells), default=0)
    scores, widest_words, symbols = [], 0, {p.symbol for p in model.parameters}
    for filled in cells:
        words = [cell for cell in filled if isinstance(cell, str) and not is_number(cell)]
        only_words = bool(words) and not any(map(is_number, filled))
        exact = {cell: found[0].name for cell in words if (found := read_header(cell, model))}
        if 4 * widest_words >= 3 * len(filled) and not (only_words and 2 * len(exact) > len(words)):
            # Below what may be the header, A and Y are an item's classes, and not symbols.
            exact = {cell: name for cell, name in exact.items() if cell.strip() not in symbols}
        names = set(exact.values())
        if only_words:
            titles = [cell for cell in words if len(filled) > 1 and not is_unit(cell)]
            names |= {p.name for cell in titles for p in everyday_matches(cell, model)[:1]}
            widest_words = max(widest_words, len(filled))
        # Among numbers, one name counts for nothing: an item may be called A.
        count = max(len(names) - (not only_words), 0)
        wide = len(filled) > max(widest / 2, 1)
        scores.append(Score(count, wide, only_words, len(filled), len(set(exact.values()))))
    best = max(scores, default=Score(), key=lambda score: score[:4])
    return best, scores.index(best) if scores else 0


def tidy(
    path: Path,
    top: Sequence[Sequence[object]],
    columns: list[pd.Series],
    model: Formulation,
    notes: list[str],
) -> Sheet:
    """The table below the last row of `top`, without its empty rows and empty nameless columns."""
    *above, names = top
    header = [*names, *[""] * (len(columns) - len(names))]
    if above and (joined := with_row_above(above[-1], header, model)):
        header, above = joined, above[:-1]
    if skipped := [i for i, row in enumerate(above, 1) if _looks_like_data(row, len(header))]:
        notes.append(
            f"Row {len(top)} is read as the header. Row {skipped[0]} above it looks like data, and "
            f"is left out ({len(skipped):,} such in all). If it is an item, move it below."
        )
    titles = (cell for row in above for cell in row if isinstance(cell, str))
    if title := next(filter(_UNIT_IN_TITLE.search, titles), None):
        notes.append(
            f"{shorten(title)} stands above the header, and sets no column's unit. If it should, "
            "put the unit in the header, or pass --unit."
        )
    if 2 * sum(map(is_number, header)) >= len(header) and not find_header([header], model)[0].names:
        notes.append(
            f"Row {len(top)} is read as the header, but looks like data. If it is an item, put a "
            "row of names above it."
        )
    filled = np.zeros(len(columns[0]), bool)
    for column in columns:
        filled[~filled] = ~_blanks(column[~filled] if filled.any() else column)
    if not filled.all():
        for position in range(len(columns)):  # in place, so that the table is never held twice
            columns[position] = columns[position][filled]
    kept = [
        i for i, name in enumerate(header) if not (is_blank(name) and _blanks(columns[i]).all())
    ]
    frame = pd.DataFrame({position: columns[position] for position in kept}, copy=False)
    frame.columns, frame.index = [header[position] for position in kept], frame.index + len(top) + 1
    while len(frame) and (joined := with_row_below(frame.iloc[:2], model)):
        frame = frame.iloc[1:].set_axis(joined, axis=1)
    if not len(frame):
        raise InputError(f"{path} has no rows below its header. Add one row for each item.")
    return Sheet(frame.rename_axis("row"), notes)


def _blanks(column: pd.Series) -> np.ndarray:
    if column.dtype == object:
        return np.array([is_blank(cell) for cell in column], bool)
    return (column.str.strip() == "").to_numpy(bool)


def _looks_like_data(row: Sequence[object], width: int) -> bool:
    filled = [cell for cell in row if not is_blank(cell)]
    with_digits = sum(bool(re.match(r"\W*\d", str(cell))) for cell in filled)
    return len(filled) > 1 and (any(map(is_number, filled)) or 2 * with_digits > width)
