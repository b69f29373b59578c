"""Warnings for a table that can be read, but probably not as its author meant.

Most clues are in the columns that the model does not use: a second column that fits a parameter,
a `Price unit` of 100, or a date beside repeated item codes. No check changes any number.
"""

import re
from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from formulations.errors import shorten
from formulations.inputs.written_units import read_unit
from formulations.modeling import units
from formulations.modeling.declaration import Parameter, Role
from formulations.modeling.types import Array
from formulations.modeling.units import format_number
from formulations.tables.checks.unit_checks import warn_of_moving_average
from formulations.tables.columns.headers import (
    as_identifier,
    is_pack_size,
    is_price,
    names_an_item,
    unit_in_header,
    words_besides_unit,
    words_of,
)
from formulations.tables.columns.matching import Source
from formulations.tables.columns.parameter_names import everyday_matches
from formulations.tables.formats.cells import as_text_array, as_text_series
from formulations.tables.rows import Rows

# In years. The shortest is a little under a day, so that a cycle of just one day passes.
_SHORTEST_LIKELY_CYCLE = 1 / units.DAYS_PER_YEAR * 0.999
_LONGEST_LIKELY_CYCLE = 10

_VAGUE_COST_WORDS = {"cost", "holding", "carrying"}
_QUANTITY_WORDS = {"qty", "quantity", "units", "pcs", "pieces", "items"}
_PER_UNIT_WORDS = {"unit", "each", "ea", "item", "pc", "piece"}

# The name of a column that says for how many units a price is: `price_unit`, `per`, SAP's `peinh`.
_PRICE_UNIT_NAME = re.compile(
    r"(?:pric(?:e|ing)|cost(?:ing)?)_(?:unit|per|qty|quantity|basis|base|uom|lot_size|factor)|"
    r"per(?:_qty|_quantity)?|(?:units|qty)_per_price|peinh|preiseinheit|pe"
)
# A cell of that column for several units: `100`, `per 10`, `1,000 EA`, or the Roman `C` or `M`.
_SEVERAL_UNITS = r"(?i)^(?:per |/)?(?:(?:[2-9]|[1-9]\d+|1[.,]000)(?:[.,]0+)? ?[a-z]{0,6}|c|m)$"
_ONE_UNIT = r"^(?:[01](?:[.,]0+)?\b|\D*$)"  # `1`, `0`, `1.00 EA`, or no digits at all

# These mark a date that each item has once, as in `Last receipt`.
_EVENT_WORDS = {"last", "next", "created", "updated", "modified", "expiry", "expires"}
_RATE_OR_DURATION_WORDS = {"/", "time", "lead", "life"}
_PERIOD_WORDS = {
    *("date", "period", "day", "week", "wk", "month", "quarter", "year", "yr", "fy"),
    *("datum", "woche", "monat", "jahr", "mois", "année", "période"),
    *("mes", "fecha", "mese", "maand", "periode"),
}
_PERIOD_CELL = re.compile(
    r"(?i)(?:19|20)\d\d[-/. ]?[wqm]?\d\d?(?:[-/.]\d\d?.*)?"  # 2025-01, 2025W07, 2025-01-31
    r"|(?:\d\d?[-/.]){1,2}(?:19|20)\d\d"  # 01/2025, 31.01.2025
    r"|(?:q[1-4]|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}[-' ]*\d{2,4}"  # Jan-25
)


def check_table(rows: Rows) -> None:
    """Add the warnings that need the whole table, once all its columns have been read."""
    unused = {at: h for at, h in rows.matching.headers.items() if at not in rows.decimal_marks}
    for name, source in rows.sources.items():
        if name in rows.matching.needed:
            warn_of_moving_average(rows, name, source)
            if not source.is_user_choice:
                _warn_of_uncertain_match(rows, rows.model.by_alias[name], source, unused)
    _warn_of_history(rows, unused)
    _warn_of_price_units(rows)
    _warn_of_unit_columns(rows, unused)
    for warning, mask in rows.stated_units.row_warnings():
        rows.warn(warning, mask)


def _warn_of_uncertain_match(
    rows: Rows, p: Parameter, source: Source, unused: Mapping[int, str]
) -> None:
    """Warn if a parameter's header fits it only loosely, or an `unused` header fits as well."""
    loose_fit = "" if source.has_exact_name else _why_not_a_unit_cost(rows, p, source)
    alternatives = [
        shorten(header)
        for header in unused.values()
        if p in (fits := everyday_matches(header, rows.model))
        and (loose_fit or len(fits) == 1)
        and read_unit(unit_in_header(header, p.unit), p.unit)
    ]
    reasons = [loose_fit] if loose_fit else []
    if alternatives:
        reasons.append(f"column {' or '.join(alternatives)} fits as well")
    if reasons:
        rows.matching.uncertain.add(p.name)
        rows.table_warnings.append(
            f"Column {shorten(source.header)} is read as {p.name}, in {p.unit}, but "
            f"{', and '.join(reasons)}. If it is the right column, pass --column "
            f"'{p.name}={source.header}'. If not, name another, or give a formula with --set."
        )


def _why_not_a_unit_cost(rows: Rows, p: Parameter, source: Source) -> str:
    """Return why a column that is read as a cost per unit may be something else, or "".

    `Holding qty` may be a quantity. `Cost` and `Annual holding cost` may be for the whole stock.
    """
    words = words_of(source.header)
    if not p.unit.startswith("$/unit") or source.has_user_unit:
        return ""
    if _QUANTITY_WORDS.intersection(words) and "/" not in words:
        return "its header suggests a count of goods"
    if _PER_UNIT_WORDS.intersection(words) or source.scale.noun:
        return ""
    if (prices := _prices(rows, p)) is not None:
        costs = rows.read(source).values  # holding a unit for a year costs less than the unit
        may_be_total = (costs > prices).sum() > (costs <= prices).sum()
    else:
        name = words_besides_unit(source.header, p.unit)
        may_be_total = bool(source.scale.time) or (len(name) == 1 and name[0] in _VAGUE_COST_WORDS)
    return "it may be the total for the item's whole stock" if may_be_total else ""


def _prices(rows: Rows, p: Parameter) -> Array | None:
    """Return the prices that the cost `p` is usually a share of, if the table has their column."""
    if not p.share_of:
        return None
    name = rows.model.by_alias[p.share_of].name
    positions = rows.matching.candidates.get(name, [])
    if name in rows.sources:
        positions = [rows.sources[name].position]
    return rows.read_for_comparison(positions[0], units.PER_UNIT).values if positions else None


def _warn_of_price_units(rows: Rows) -> None:
    """Warn of the rows in which a column such as `Price unit` says that the price is for 100."""
    in_formulas = [operand.source for group in rows.operands.values() for operand in group.values()]
    used = {source.position for source in in_formulas}
    prices = [source for source in rows.sources.values() if source.unit == units.PER_UNIT]
    prices += [source for source in in_formulas if is_price(source.header)]
    for position, header in rows.matching.headers.items():
        price = next((source.header for source in prices if source.position != position), "")
        name = as_identifier(header)
        if not price or position in used or not _PRICE_UNIT_NAME.fullmatch(name):
            continue
        cells = as_text_array(rows.frame.iloc[:, position])
        is_count = pc.match_substring_regex(cells, f"{_SEVERAL_UNITS}|{_ONE_UNIT}")
        if 2 * np.count_nonzero(is_count) > len(cells):  # or else the column holds prices itself
            rows.warn(
                f"Column {shorten(header)} says that the price is for more than one unit, but "
                f"{shorten(price)} is read as the price of one. Divide it, as in "
                f"--set 'purchase_price={as_identifier(price)} / {name}'.",
                np.array(pc.match_substring_regex(cells, _SEVERAL_UNITS)),
            )


def _warn_of_unit_columns(rows: Rows, unused: Mapping[int, str]) -> None:
    """Warn if an `unused` column such as `MOQ UOM` says that a column in use is in packs.

    The two belong together if their headers share a word. The columns of a formula that has a pack
    size are taken to be converted already.
    """
    used = []
    for operands in rows.operands.values():
        if not any(is_pack_size(operand.source.header) for operand in operands.values()):
            used += [operand.source for operand in operands.values()]
    used += [given for given in rows.today_sources.values() if isinstance(given, Source)]
    for position, header in unused.items():
        words = set(words_of(header))
        related = (s for s in used if not s.has_user_unit and words & set(words_of(s.header)))
        if "uom" in words and (source := next(related, None)):
            cells = _texts(rows.frame, position)
            for warning, mask in rows.stated_units.unit_column_warnings(header, cells, source):
                rows.warn(warning, mask)


def _texts(frame: pd.DataFrame, position: int) -> pd.Series:
    """Return a column of any type as text, with its empty cells as missing values."""
    return as_text_series(frame.iloc[:, position]).replace("", None)


def _warn_of_history(rows: Rows, unused: Mapping[int, str]) -> None:
    """Warn if an item's code repeats with different dates, as it does in a sales history."""
    frame = rows.frame
    periods = [at for at, header in unused.items() if _is_period(header, frame.iloc[0, at])]
    other_headers = {at: header for at, header in unused.items() if at not in periods}
    code_columns = _possible_code_columns(frame, other_headers)
    if not (periods and code_columns):
        return
    texts = {at: _texts(frame, at) for at in code_columns}
    code_column = max(texts, key=lambda at: texts[at].nunique())
    codes = texts[code_column]
    if not codes.dropna().duplicated().any():
        return
    for period in periods:
        counts = _texts(frame, period).groupby(codes, sort=False).nunique()
        if counts.max() > 1:
            rows.table_warnings.append(
                f"{shorten(counts.idxmax())} in column {shorten(unused[code_column])} repeats for "
                f"{counts.max():,} values of {shorten(unused[period])}, so the rows look like a "
                "history. Each row is solved as a separate item. Add them up to one row for each "
                "item first: the manual's page on spreadsheets shows how."
            )
            return


def _possible_code_columns(frame: pd.DataFrame, headers: Mapping[int, str]) -> list[int]:
    """Return the columns that may identify the item: those like `SKU`, or the first two of text.

    `ID` counts only if there is no other such header, since it may be a row number.
    """
    by_header = [at for at, header in headers.items() if names_an_item(header)]
    return (
        [at for at in by_header if words_of(headers[at]) != ["id"]]
        or by_header
        or [at for at in headers if isinstance(frame.iloc[0, at], str)][:2]
    )


def _is_period(header: str, first_cell: object) -> bool:
    """Tell whether a column says which period a row is for, as `Month` or `2025-01` does."""
    words = set(words_of(header))
    if words & _EVENT_WORDS or not pd.api.types.is_scalar(first_cell):
        return False
    if words & _PERIOD_WORDS and not words & _RATE_OR_DURATION_WORDS:
        return True
    return isinstance(first_cell, date) or bool(_PERIOD_CELL.fullmatch(str(first_cell).strip()))


def warn_of_unlikely_cycles(rows: Rows, results: Mapping[str, object]) -> None:
    """Warn of cycles under a day or over ten years, which more often come from a misread unit.

    `results` has the columns of the results, by name.
    """
    figure = rows.model.figure_with_role(Role.CYCLE_TIME)
    if figure is None or figure.unit != units.YEARS:
        return
    cycles = np.asarray(results[figure.name], float)
    unlikely = np.flatnonzero((cycles < _SHORTEST_LIKELY_CYCLE) | (cycles > _LONGEST_LIKELY_CYCLE))
    if not len(unlikely):
        return
    years = cycles[unlikely[0]]
    hours = years * units.DAYS_PER_YEAR * 24
    interval = (
        f"{format_number(years, 3)} years" if years > 1 else f"{format_number(hours, 3)} hours"
    )
    headers = [rows.sources[name].header for name in rows.matching.needed if name in rows.sources]
    columns = shorten(headers, 120).strip("[]") if headers else "the values"
    rows.table_warnings.append(
        f"Row {rows.frame.index[unlikely[0]]} gets a delivery every {interval}, so a unit may have "
        f"been misread (rows with a cycle under a day or over ten years: {len(unlikely):,} of "
        f"{len(cycles):,}). Check the units of {columns} and of any constraints, and correct them "
        "with --unit."
    )
