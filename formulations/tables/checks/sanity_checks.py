"""Questions about a table whose numbers can be read, but perhaps not as its author meant.

The clues are in the columns that the model does not use: a second column that fits a parameter, a
fourth tier for a model with three, or a date beside repeated item codes.
"""

import re
from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from formulations.errors import shorten
from formulations.inputs.bare_numbers import COUNTED_TWICE, HOLDING_RATE, counts_rate_twice
from formulations.inputs.parameters import defaults
from formulations.inputs.written_units import read_unit
from formulations.modeling import units
from formulations.modeling.declaration import Parameter, Role
from formulations.modeling.types import Array
from formulations.modeling.units import format_number
from formulations.tables.columns.advice import is_typo
from formulations.tables.columns.headers import (
    as_identifier,
    is_price,
    may_be_revenue,
    names_an_item,
    unit_in_header,
    words_besides_unit,
    words_of,
)
from formulations.tables.columns.matching import Source
from formulations.tables.columns.parameter_names import everyday_matches
from formulations.tables.formats.cells import as_text_series
from formulations.tables.questions import Answer, Question, Setting, answer, unused
from formulations.tables.rows import Rows

# In years. The shortest is a little under a day, so that a cycle of just one day passes.
_SHORTEST_LIKELY_CYCLE = 1 / units.DAYS_PER_YEAR * 0.999
_LONGEST_LIKELY_CYCLE = 10

_MAY_BE_TOTAL = "it may be the total for the item's whole stock"
_VAGUE_COST_WORDS = {"cost", "holding", "carrying"}
_QUANTITY_WORDS = {"qty", "quantity", "units", "pcs", "pieces", "items"}
_PER_UNIT_WORDS = {"unit", "each", "ea", "item", "pc", "piece"}

# Words that too many headers have for one of them to show a likeness to a parameter.
_COMMON_WORDS = {"rate", "cost", "price", "period", "time", "level", "unit", "units", "of", "/"}
_COMMON_WORDS |= {"demand", "buyer", "vendor", "order", "qty", "quantity", "per"}
_COMMON_WORDS |= {
    "%",
    "day",
    "inventory",
    "stock",
    "supplier",
    "delivery",
    "payment",
    "term",
    "standard",
}

_TIER_WORDS = {"min", "minimum", "moq", "break", "tier", "from", "qty", "quantity", "scale"}
_A_TIER = re.compile(
    r"(?i)bulk|break|tier|discount|staffel|volume (?:price|qty|quantity)|price\W*\d"
    r"|^\W*\d[\d,.]* ?\+|^[>≥]=? ?\d|\b(?:qty|quantity|from)\W*(?!(?:19|20)\d\d)\d{2,}\W*$"
    r"|^(?!(?:19|20)\d\d\W*(?:20)?\d\d$)\d[\d,.]* ?(?:[-–] ?\d[\d,.]*|pcs|units)$"  # but not years
)
_AREA_OR_VOLUME = re.compile(r"(?i)(?<![a-z])(?:[cd]?m|ft|in)[23]\b")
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
    """Add the questions that need the whole table, once all its columns have been read."""
    spare = {
        position: header
        for position, header in rows.unused_headers().items()
        if unused(header) not in rows.accepted
    }
    for name, source in rows.sources.items():
        if name in rows.matching.needed and not (source.is_user_choice or source.has_exact_name):
            _ask_if_match_is_loose(rows, rows.model.by_alias[name], source, spare)
            _ask_if_counted_twice(rows, rows.model.by_alias[name], source)
    _ask_about_rates_in_formulas(rows)
    _ask_about_series(rows, spare)
    for name, value in defaults(rows.model).items():
        if name in rows.matching.needed and name not in {*rows.sources, *rows.matching.problems}:
            _ask_before_default(rows, rows.model.by_alias[name], value, spare)
    _ask_about_repeated_items(rows)


def _has_digits(frame: pd.DataFrame, position: int) -> bool:
    """Tell whether some of a column's cells start with a number, perhaps after a currency."""
    return bool(as_text_series(frame.iloc[:, position]).str.match(r"\W{0,2}\d").any())


def _ask_if_match_is_loose(
    rows: Rows, p: Parameter, source: Source, spare: Mapping[int, str]
) -> None:
    """Ask if a parameter's header fits it only loosely, or a `spare` header fits as well."""
    loose_fit = _why_not_a_unit_cost(rows, p, source)
    others = [
        position
        for position, header in spare.items()
        if p in (fits := everyday_matches(header, rows.model))
        and (loose_fit or len(fits) == 1)
        and not may_be_revenue(header)
        and read_unit(unit_in_header(header, p.unit), p.unit)
    ]
    if not (loose_fit or others):
        return
    reasons = [loose_fit] if loose_fit else []
    answers = [rows.matching.column_answer(p.name, at) for at in (*others, source.position)]
    if others:
        reasons.append(f"column {' or '.join(shorten(spare[at]) for at in others)} fits as well")
    demand = next((q.name for q in rows.model.parameters if q.role is Role.DEMAND), None)
    if loose_fit == _MAY_BE_TOTAL and demand and p.unit == units.PER_UNIT:
        formula = f"{as_identifier(source.header)} / {demand}"
        answers.insert(0, answer("a year's spending", "values", p.name, formula))
    rows.matching.uncertain.add(p.name)
    text = f"Column {shorten(source.header)} would be {p.name}, in {p.unit}, but "
    rows.ask(Question(f"{text}{', and '.join(reasons)}.", answers))


def _ask_if_counted_twice(rows: Rows, p: Parameter, source: Source) -> None:
    """Ask if a formula uses the column that an optional parameter has found by an everyday name."""
    words = {word for word, at in rows.formula_columns.items() if at == source.position}
    users = [
        name for name, text in rows.formulas.items() if words & text.names() and name != p.name
    ]
    if users and p.default is not None:
        text = (
            f"Column {shorten(source.header)} is in the formula of {users[0]}, and would be "
            f"{p.name} as well."
        )
        once = answer("only in the formula", "values", p.name, str(p.default))
        rows.ask(Question(text, [once, rows.matching.column_answer(p.name, source.position)]))


def _ask_about_rates_in_formulas(rows: Rows) -> None:
    """Ask if a holding cost is computed from the rate that the model adds to it."""
    statement = f"{HOLDING_RATE} counts twice"
    if statement in rows.accepted:
        return
    for name, formula in rows.formulas.items():
        if counts_rate_twice(rows.model, rows.model.by_alias[name], formula):
            rows.ask(Question(COUNTED_TWICE, [answer("add both", "accept", statement)]))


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
    return _MAY_BE_TOTAL if may_be_total else ""


def _prices(rows: Rows, p: Parameter) -> Array | None:
    """Return the prices that the cost `p` is usually a share of, if the table has their column."""
    if not p.share_of:
        return None
    name = rows.model.by_alias[p.share_of].name
    positions = rows.matching.candidates.get(name, [])
    if name in rows.sources:
        positions = [rows.sources[name].position]
    return rows.read_for_comparison(positions[0], units.PER_UNIT).values if positions else None


def _ask_before_default(rows: Rows, p: Parameter, default: float, spare: Mapping[int, str]) -> None:
    """Ask before a parameter takes its default, if a `spare` column of numbers looks like it.

    That is so if the header shares a telling word with one of its names, and its number if any.
    """
    names = (p.name, *p.known_as)
    telling = {word.removesuffix("s") for name in names for word in words_of(name)} - _COMMON_WORDS
    numbers = set(filter(str.isdigit, telling))

    def is_alike(header: str) -> bool:
        if "pack" in {*words_of(header)} - telling or _AREA_OR_VOLUME.search(header):
            return False
        spaced = re.sub(r"\d+", r" \g<0> ", re.sub(r"\b(\w)/(\w)\b", r"\1\2", header))  # `L/T`
        words = {word.removesuffix("s") for word in words_of(spaced)}
        shares_word = numbers <= words if numbers else telling & words
        if numbers == {"1"} and _A_TIER.search(header):  # a single tier needs no number
            return True
        return bool(shares_word) or (not numbers and any(is_typo(header, name) for name in names))

    if alike := [at for at, h in spare.items() if is_alike(h) and _has_digits(rows.frame, at)]:
        answers = [rows.matching.column_answer(p.name, position) for position in alike]
        answers.append(answer("take the default", "values", p.name, str(p.default or default)))
        columns = " or ".join(shorten(spare[position]) for position in alike)
        text = f"{p.label} has no column, but {columns} looks like it."
        if numbers and _A_TIER.search(p.name):
            text += " Each tier needs its own columns, such as 'Break 1' and 'Price 1'."
        rows.ask(Question(text, answers))


def _ask_about_series(rows: Rows, spare: Mapping[int, str]) -> None:
    """Ask if numbered parameters, such as `break_1` to `break_3`, leave out a `Break 4`."""

    def stem(header: str) -> str:
        return re.sub(r"\d+", "#", as_identifier(header))

    numbered = [name for name in rows.sources if re.search(r"_\d+$", name)]
    first_of = {stem(rows.sources[name].header): name for name in reversed(numbered)}
    extra = {
        at: h for at, h in spare.items() if stem(h) in first_of and _has_digits(rows.frame, at)
    }
    if not extra:
        return
    answers = [Answer("leave them out", [Setting("accept", unused(h)) for h in extra.values()])]
    if len({stem(header) for header in extra.values()}) == len(extra):
        replaced = {first_of[stem(header)]: header.strip() for header in extra.values()}
        settings = [Setting("columns", name, header) for name, header in replaced.items()]
        settings += [Setting("accept", unused(rows.sources[name].header)) for name in replaced]
        answers.insert(0, Answer("leave out the first of the series instead", settings))
    columns = " and ".join(map(shorten, extra.values()))
    text = f"{rows.model.name} has no parameters for {columns}. Add them to the model, or choose."
    rows.ask(Question(text, answers))


def _texts(frame: pd.DataFrame, position: int) -> pd.Series:
    """Return a column of any type as text, with its empty cells as missing values."""
    return as_text_series(frame.iloc[:, position]).replace("", None)


def _ask_about_repeated_items(rows: Rows) -> None:
    """Ask if an item has several rows: one for each date, or one for each tier of its price.

    Prices that another column of text tells apart, such as a supplier, are for different items.
    """
    frame, spare = rows.frame, rows.unused_headers()
    periods = [at for at, header in spare.items() if _is_period(header, frame.iloc[0, at])]
    all_headers = rows.matching.headers
    tiers = [at for at, h in all_headers.items() if _TIER_WORDS.intersection(words_of(h))]
    if not (periods or tiers):
        return
    others = {at: header for at, header in spare.items() if at not in periods}
    texts = {at: _texts(frame, at) for at in _possible_code_columns(frame, others)}
    if not texts:
        return
    code_column = max(texts, key=lambda at: texts[at].nunique())
    codes, header = texts[code_column], spare[code_column]
    statement = f"{header.strip()} may repeat"
    if statement in rows.accepted or not codes.dropna().duplicated().any():
        return
    labels = [_texts(frame, at).fillna("") for at in others if not _has_digits(frame, at)]
    items = codes.str.cat(labels) if labels else codes

    def count_values(position: int, groups: pd.Series) -> pd.Series:
        return _texts(frame, position).groupby(groups, sort=False).transform("nunique")

    prices = (at for at, h in all_headers.items() if is_price(h) and "order" not in words_of(h))
    has_prices = tiers and any(count_values(at, items).max() > 1 for at in prices)
    for position in [*periods, *(tiers if has_prices else ())]:
        counts = count_values(position, codes if position in periods else items)
        if counts.max() > 1:
            row = int(counts.argmax())
            text = (
                f"{shorten(codes.iloc[row])} in column {shorten(header)} has rows for "
                f"{counts.max():,.0f} values of {shorten(all_headers[position])}, as in a history "
                "or a list of tiers. Combine them into one row for each item: the manual's page "
                "on spreadsheets shows how."
            )
            rows.ask(Question(text, [answer("each row is an item", "accept", statement)], row))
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
