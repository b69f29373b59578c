"""A workbook to order from: the results, ready to read and filter, and a summary."""

from pathlib import Path

import numpy as np
import pandas as pd

from formulations.modeling import units
from formulations.modeling.declaration import Role
from formulations.runtime.files import atomic_write
from formulations.solvers.status import Status
from formulations.tables.formats.workbook_writing import Look, SheetWriter, new_workbook
from formulations.tables.output.numbers import with_numbers
from formulations.tables.output.results import DAYS, TO_ORDER, SolvedTable, free_header
from formulations.tables.output.summary import CHECK, FAILED, NO_ITEM, add_summary, number_format

_SAMPLE = 200  # rows that set the columns' widths
_FILTER_BUTTON = 3  # characters
_WIDEST = 60
_NAMING_COLUMNS = 2
_OF_FEATURES = (Role.DEFECT_RATE, Role.QUALITY_INVESTMENT, Role.HOLDING_INVESTMENT)
_APART: Look = (("indent", 1),)  # from the number to its left


def write_results(solved: SolvedTable, settings: str, path: Path) -> None:
    """`settings` is the text of a settings file that repeats the run."""
    frame, model = with_numbers(solved), solved.rows.model
    figures = {figure.name: figure.unit for figure in model.policy}
    codes = [""] * frame.shape[1]
    first = list(frame.columns).index(solved.headers["status"])
    for position, name in reversed(
        list(enumerate(solved.headers, frame.shape[1] - len(solved.headers)))
    ):
        column = frame.iloc[:, position]
        if position >= first and column.dtype.kind == "b":
            codes[position] = '"TRUE";"TRUE";"FALSE"'  # or LibreOffice shows 1 and 0
        elif position >= first and column.dtype.kind in "fi":
            unit = figures.get(name, units.PER_YEAR)
            codes[position] = number_format(solved, unit, column)
            if unit == units.YEARS:
                header = free_header(name + DAYS, frame.columns)
                frame.insert(position + 1, header, column * units.DAYS_PER_YEAR)
                codes.insert(position + 1, '#,##0.0 "days"')
    frozen = _add_to_order(solved, frame, codes)
    looks, hidden = _looks(solved), _idle_columns(solved)
    with atomic_write(path) as temporary, new_workbook(temporary) as book:
        results = SheetWriter(book, "Results", _APART)
        widths = [
            _width(header, column, code)
            for (header, column), code in zip(frame.items(), codes, strict=True)
        ]
        results.add_header(list(frame.columns), widths)
        for position, header in enumerate(frame.columns):
            if header in hidden:
                results.sheet.set_column(position, position, widths[position], None, {"hidden": 1})
        results.sheet.freeze_panes(1, frozen)
        results.sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)
        results.sheet.set_landscape()
        results.sheet.repeat_columns(0, frozen - 1)
        results.sheet.repeat_rows(0)
        results.add_frame(frame, codes, looks)
        add_summary(book, solved, sum(look == CHECK for look in looks.values()), settings)


def _add_to_order(solved: SolvedTable, frame: pd.DataFrame, codes: list[str]) -> int:
    """Repeat the shipment size after the item's code and name. Return the columns up to there."""
    rows = solved.rows
    if (size := rows.model.playing(Role.SHIPMENT_SIZE)) is None:
        return 1
    # The item is named by its code and the text after it, among the columns of text on the left.
    texts = rows.text_columns()
    position = code = texts[0] if texts and set(range(texts[0])) <= set(texts) else 0
    while position < code + _NAMING_COLUMNS and position in texts:
        position += 1
    own = list(frame.columns).index(solved.headers[size.name])
    frame.insert(position, free_header(TO_ORDER, frame.columns), frame.iloc[:, own])
    codes.insert(position, codes[own])
    return position + 1


def _idle_columns(solved: SolvedTable) -> set[str]:
    """Return the headers of the results that say nothing, because a feature is off."""
    rows, frame, headers = solved.rows, solved.frame, solved.headers
    if not rows.removed.features:
        return set()
    idle = set(rows.removed.figures)
    if not frame[headers["case"]].str.contains(" [A-Za-z]").any():
        idle.add("case")
    # Without defects, say, a defect rate is 0, and the good units are the whole shipment.
    size = rows.model.playing(Role.SHIPMENT_SIZE)
    for figure in rows.model.policy:
        column = frame[headers[figure.name]].dropna().astype(float)
        if figure.role in _OF_FEATURES and len(column) and not column.any():
            idle.add(figure.name)
        elif figure.role is Role.ORDER and size and not rows.model.playing(Role.SHIPMENTS):
            same = frame[headers[figure.name]].equals(frame[headers[size.name]])
            idle |= {figure.name} if same else set()
    return {headers[name] for name in idle} | {free_header(n + DAYS, frame.columns) for n in idle}


def _looks(solved: SolvedTable) -> dict[int, Look]:
    """The rows to mark, by position."""
    rows = solved.rows
    items, looks = np.flatnonzero(rows.is_item), dict[int, Look]()
    for positions in rows.warnings.values():
        looks |= dict.fromkeys(items[positions].tolist(), CHECK)
    failed = (solved.frame[solved.headers["status"]] != Status.OPTIMAL).to_numpy(bool)
    looks |= dict.fromkeys(np.flatnonzero(failed).tolist(), FAILED)
    return looks | dict.fromkeys(rows.others, NO_ITEM)


def _width(header: object, column: pd.Series, code: str) -> float:
    """Enough for the header, and for the cells as they are shown: a narrow number reads ####."""
    if code:
        largest = np.nan_to_num(column.astype(float).abs().max())
        cells = len(f"{largest:,.0f}") + len(code.replace("#,##0", "").replace('"', "")) + 1
    else:
        texts = (
            f"{c:,.2f} days" if isinstance(c, float) else str(c) for c in column[:_SAMPLE].dropna()
        )
        cells = max(map(len, texts), default=0)
    return min(max(cells + 2, min(len(str(header)), 24) + _FILTER_BUTTON), _WIDEST)
