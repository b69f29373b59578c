"""Warnings for a table that can be read, but probably not as its author meant."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from formulations.errors import shorten
from formulations.inputs.parameters import LONGEST_LIKELY_YEARS
from formulations.inputs.written_units import read_unit
from formulations.modeling import units
from formulations.modeling.declaration import Parameter, Quantity, Role
from formulations.modeling.formatting import number
from formulations.modeling.parsing import SUM
from formulations.modeling.types import Array
from formulations.tables.columns.dimensional_analysis import Balance, Term, Unit, unit_of
from formulations.tables.columns.headers import (
    as_identifier,
    counted_in,
    everyday_matches,
    is_moving_average,
    is_pack_size,
    names_an_item,
    pack_measured,
    stated_unit,
    words_of,
)
from formulations.tables.columns.matching import Source
from formulations.tables.formats.arrow_text import STRING, text_cells
from formulations.tables.formats.delimited_writing import text_column
from formulations.tables.rows import Operand, Rows

_LIKELY_CYCLE = (1 / units.DAYS_PER_YEAR, 10)  # years
_VAGUE = {"cost", "holding", "carrying"}
_COUNTS = {"qty", "quantity", "units", "pcs", "pieces", "items"}
_PER_UNIT = {"unit", "each", "ea", "item", "pc", "piece"}
_MONEY_WORDS = {"value", "spend", "revenue", "turnover", "budget"}
_PRICE_UNIT = re.compile(
    r"(?:pric(?:e|ing)|cost(?:ing)?)_(?:unit|per|qty|quantity|basis|base|uom|lot_size|factor)|"
    r"per(?:_qty|_quantity)?|(?:units|qty)_per_price|peinh|preiseinheit|pe"
)
_MANY = r"(?i)^(?:per |/)?(?:(?:[2-9]|[1-9]\d+|1[.,]000)(?:[.,]0+)? ?[a-z]{0,6}|c|m)$"
_LAST_EVENT = {"last", "next", "created", "updated", "modified", "expiry", "expires"}
_PERIOD_HEADER = re.compile(
    r"\b(?:date|period|day|week|wk|month|quarter|year|yr|fy|datum|woche|monat|jahr|mois|année|mes|"
    r"fecha|mese|maand|periode|période)\b"
)
_PERIOD_CELL = re.compile(
    r"(?i)(?:19|20)\d\d[-/. ]?[wqm]?\d\d?(?:[-/.]\d\d?.*)?|(?:\d\d?[-/.]){1,2}(?:19|20)\d\d|"
    r"(?:q[1-4]|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}[-' ]*\d{2,4}"
)


def check_terms(
    rows: Rows,
    found: Sequence[Balance],
    known: Mapping[str, Unit],
    operands: Mapping[str, Operand],
    wanted: Quantity | None,
) -> None:
    """Check the terms of a formula or of the constraints for goods, money and bare times."""
    counted, bare_times = set[str](), list[str]()
    for balance in found:
        if not wanted:
            for term in (balance.anchor, *balance.terms):
                _check_coefficient(rows, term, known, operands)
        for term in balance.terms:
            ratio = term * balance.anchor**-1
            bare_times += _bare_time(ratio, known, operands)
            if term.powers:
                counted |= _check_goods(rows, ratio, known, operands, wanted)
    rows.notes += [" ".join(dict.fromkeys(bare_times))] if bare_times else []
    is_demand = wanted is not None and wanted.unit == units.UNITS_PER_YEAR
    for name, (source, numbers, _) in operands.items():
        rows.marks.add(source, numbers, name, name in counted, is_demand)
        if (name in counted and not wanted) or is_pack_size(source.header):
            _refuse_fractions(rows, source)
        _warn_of_moving_average(rows, name, source)


def _bare_time(
    ratio: Term, known: Mapping[str, Unit], operands: Mapping[str, Operand]
) -> Iterator[str]:
    """Warn if a number or a column without a unit stands for a time, and is too long for years."""
    parts = [(unit_of(name, known), power) for name, power in ratio.powers.items()]
    left = sum(power * np.array([unit.time, unit.money, unit.goods]) for unit, power in parts)
    if SUM in ratio.powers or not np.array_equal(left, [-1, 0, 0]):
        return
    unknown = [name for name in ratio.powers if not unit_of(name, known).is_stated]
    if any(unit.own != 1 or (unit.is_column and unit.is_stated) for unit, _ in parts):
        return
    years = math.prod(ratio.numbers)
    what, remedy = number(years), f"write it like '{number(years)} days'"
    for name in unknown:
        if name not in operands or ratio.powers[name] != 1 or len(unknown) > 1:
            return
        years *= (longest := known[name].extent[1])
        what = f"{number(longest)} in column {shorten(operands[name].source.header)}"
        remedy = f"pass --unit {name}=days"
    if years > LONGEST_LIKELY_YEARS:
        yield (
            f"{what} has no unit, so it is read as {number(years)} years, which is unusually long. "
            f"For days, {remedy}."
        )


def _check_goods(
    rows: Rows,
    ratio: Term,
    known: Mapping[str, Unit],
    operands: Mapping[str, Operand],
    wanted: Quantity | None,
) -> set[str]:
    """Return the columns of a term that must count goods as the demand does.

    They need not if the term has something that may convert them: a pack size, another column of
    amounts, or a plain number. A column of money that nothing turns into goods gets a warning.
    """
    parts = {name: unit_of(name, known) for name in ratio.powers}
    amounts = [
        name
        for name, unit in parts.items()
        if name in operands and unit.time <= 0 and not unit.percent and unit.factor >= 1
        if unit.is_stated or unit.extent[1] > 1 or not wanted
    ]
    packs = [name for name in amounts if is_pack_size(operands[name].source.header)]
    prices = [n for n in parts if wanted and n not in operands and n in rows.model.by_alias]
    sizes = [n for n in ratio.whole if n != 100] if wanted else list(ratio.numbers)
    if wanted and 100 in ratio.whole and not any(unit.percent for unit in parts.values()):
        sizes = sizes[1:] if sizes else [100]  # 25 / 100 is a share, and no pack size
    is_rate = any(parts[name].factor != 1 for name in amounts)  # its number is then a time
    if packs or sizes:
        rows.marks.converted |= {rows.model.by_alias[name].name for name in prices}
    goods = sum(unit.goods * ratio.powers[name] for name, unit in parts.items())
    if len(amounts) != 1 or not goods or (sizes and not is_rate):
        return set()
    (name,) = amounts
    if not any(unit.money * ratio.powers[n] for n, unit in parts.items() if n != name):
        warn_of_money(rows, name, operands[name])
    return set() if packs and wanted else {name}


def _check_coefficient(
    rows: Rows, term: Term, known: Mapping[str, Unit], operands: Mapping[str, Operand]
) -> None:
    """Warn of a figure for a whole pack that multiplies a quantity, with nothing to convert it."""
    columns = [name for name in term.powers if name in operands]
    goods = sum(unit_of(name, known).goods * power for name, power in term.powers.items())
    if len(columns) == 1 and term.powers[columns[0]] == goods == 1 and not term.numbers:
        source = operands[columns[0]].source
        pack = pack_measured(source.header)
        if pack and not source.settled and not rows.marks.goods.startswith(pack):
            rows.notes.append(
                f"The rule counts its goods in more than one unit: {shorten(source.header)} is for "
                f"a {pack}, and it multiplies a quantity in {rows.marks.goods}. Nothing is "
                f"converted. Write {columns[0]} / {_pack_column(rows) or 'PACK_SIZE'} or, to "
                f"confirm it, pass --unit {columns[0]}=number."
            )


def _pack_column(rows: Rows) -> str:
    """Return the name of the first column of pack sizes, if the table has one."""
    return next((as_identifier(h) for h in rows.matching.headers.values() if is_pack_size(h)), "")


def warn_of_money(rows: Rows, name: str, operand: Operand) -> None:
    """Warn of the rows in which a column that stands for a quantity holds money."""
    source, numbers, _ = operand
    in_money = bool(source.scale.currency or _MONEY_WORDS.intersection(words_of(source.header)))
    mask = np.full(len(numbers.values), in_money and not source.settled) & ~numbers.blank
    for scale, positions in numbers.scales.items():
        mask[positions] |= bool(scale.currency)
    rows.warn(
        f"Column {shorten(source.header)} holds money, and is used as a quantity of goods. Give it "
        f"in units, or divide it by the price: {name} / purchase_price.",
        mask,
    )


def _refuse_fractions(rows: Rows, source: Source) -> None:
    """Refuse a pack such as `4/6`, which is four packs of six more often than two thirds."""
    column = rows.frame.iloc[:, source.position]
    if text_cells(column) is None:
        return
    for cell in column.dropna().unique():
        if isinstance(cell, str) and (pack := re.fullmatch(r" *(\d+) */ *(\d+) *", cell)):
            problem = (
                f"{shorten(cell)} may be {pack[1]} packs of {pack[2]}, or a fraction. Write one "
                f"number, such as {int(pack[1]) * int(pack[2])}."
            )
            rows.refuse(np.flatnonzero(column.isin([cell])), [source.header], problem)


def check_table(rows: Rows) -> None:
    """Add the warnings that look at the table as a whole."""
    unread = {at: h for at, h in rows.matching.headers.items() if at not in rows.decimals}
    for name, source in rows.sources.items():
        if name in rows.matching.wanted:
            _check_match(rows, rows.model.by_alias[name], source, unread)
    rows.notes += _histories(rows, unread)
    _check_price_units(rows)
    _check_unit_columns(rows, unread)
    for text, mask in rows.marks.warnings(_pack_column(rows)).items():
        rows.warn(text, mask)


def _check_match(rows: Rows, p: Parameter, source: Source, unread: Mapping[int, str]) -> None:
    """Warn if a header fits its parameter only loosely, or another header fits as well."""
    _warn_of_moving_average(rows, p.name, source)
    if source.chosen:
        return
    doubt = "" if source.exact else _loose_fit(rows, p, source)
    rivals = [
        shorten(header)
        for at, header in unread.items()
        if p in (claims := everyday_matches(header, rows.model)) and (doubt or len(claims) == 1)
        if read_unit(stated_unit(header, p.unit)[0], p.unit)
    ]
    doubts = [doubt] * bool(doubt) + [f"{' or '.join(rivals)} fits as well"] * bool(rivals)
    if doubts:
        rows.matching.doubtful.add(p.name)
        rows.notes.append(
            f"Column {shorten(source.header)} is read as {p.name}, in {p.unit}, but "
            f"{', and '.join(doubts)}. Confirm it with --column '{p.name}={source.header}', name "
            f"another column, or give a formula with --set."
        )


def _loose_fit(rows: Rows, p: Parameter, source: Source) -> str:
    """Say why a header in everyday words may not hold this amount for one unit."""
    words = words_of(source.header)
    if not p.unit.startswith("$/unit") or source.settled:
        return ""
    if _COUNTS.intersection(words) and "/" not in words:
        return "its header speaks of a count of goods"
    if _PER_UNIT.intersection(words) or source.scale.noun:
        return ""
    price, is_total = _price_column(rows, p), "it may be the total for the item's whole stock"
    if price is not None:  # holding a unit for a year costs less than the unit
        values = rows.read(source).values
        return is_total if (values > price).sum() > (values <= price).sum() else ""
    others = stated_unit(source.header, p.unit)[1]
    return is_total if source.scale.time or (len(others) == 1 and others[0] in _VAGUE) else ""


def _price_column(rows: Rows, p: Parameter) -> Array | None:
    """Return the price that a cost is usually a share of, if the table has it."""
    if not p.share_of:
        return None
    name = rows.model.by_alias[p.share_of].name
    positions = rows.matching.candidates.get(name, [])
    if name in rows.sources:
        positions = [rows.sources[name].position]
    return rows.peek(positions[0], units.PER_UNIT).values if positions else None


def _warn_of_moving_average(rows: Rows, name: str, source: Source) -> None:
    if source.scale.time and not source.settled and is_moving_average(source.header):
        rows.notes.append(
            f"Column {shorten(source.header)} is read as an amount "
            f"{' '.join(source.written.replace('/', ' per ').split())}, but its header does not "
            f"say which period the average is for. State it, as in --unit {name}=units/month."
        )


def _check_price_units(rows: Rows) -> None:
    """Warn of an unused column that says for how many units a price is, such as 100."""
    used = [operand.source for own in rows.operands_of.values() for operand in own.values()]
    prices = [source for source in rows.sources.values() if source.unit == units.PER_UNIT]
    prices += [s for s in used if {"cost", "price"}.intersection(words_of(s.header))]
    for at, header in rows.matching.headers.items():
        price = next((source.header for source in prices if source.position != at), "")
        name = as_identifier(header)
        if price and _PRICE_UNIT.fullmatch(name) and all(s.position != at for s in used):
            cells = text_column(rows.frame.iloc[:, at])
            fitting = pc.match_substring_regex(cells, rf"{_MANY}|^(?:[01](?:[.,]0+)?\b|\D*$)")
            if 2 * np.count_nonzero(fitting) > len(cells):
                rows.warn(
                    f"Column {shorten(header)} says that the price is for more than one unit. "
                    f"Divide {shorten(price)} by it, as in "
                    f"--set 'purchase_price={as_identifier(price)} / {name}'.",
                    np.array(pc.match_substring_regex(cells, _MANY)),
                )


def _check_unit_columns(rows: Rows, unread: Mapping[int, str]) -> None:
    """Warn if a column such as `MOQ UOM` gives packs as the unit of a column that is used."""
    groups = [[operand.source for operand in own.values()] for own in rows.operands_of.values()]
    used = [s for group in groups if not any(is_pack_size(s.header) for s in group) for s in group]
    used += [source for source in rows.todays.values() if isinstance(source, Source)]
    for at, header in unread.items():
        words = set(words_of(header))
        fitting = (s for s in used if not s.settled and words.intersection(words_of(s.header)))
        if "uom" in words and (source := next(fitting, None)):
            cells = _texts(rows.frame, at)
            nouns = {cell: counted_in(cell) for cell in cells.dropna().unique()}
            for cell, noun in nouns.items():
                if noun not in ("", "each", "unit") and not rows.marks.goods.startswith(noun):
                    rows.warn(
                        f"The row counts its goods in more than one unit: {shorten(header)} says "
                        f"{shorten(cell)}, and {shorten(source.header)} is read in "
                        f"{rows.marks.goods}. Nothing is converted. Give it in {rows.marks.goods}.",
                        (cells == cell).fillna(False).to_numpy(bool),
                    )


def _texts(frame: pd.DataFrame, position: int) -> pd.Series:
    """Return a column of any type as text, with its blank cells missing."""
    return pd.Series(pd.array(text_column(frame.iloc[:, position]), STRING)).replace("", None)


def _histories(rows: Rows, unread: Mapping[int, str]) -> Iterator[str]:
    """Warn if an item's code repeats with different dates or periods."""
    frame = rows.frame
    periods = [at for at, header in unread.items() if _is_period(header, frame.iloc[0, at])]
    others = [at for at in unread if at not in periods]
    codes = [at for at in others if names_an_item(unread[at])]
    codes = [
        at for at in codes if words_of(unread[at]) != ["id"]
    ] or codes  # `ID` may be a row number
    codes = codes or [at for at in others if isinstance(frame.iloc[0, at], str)][:2]
    if not (periods and codes):
        return
    texts = {at: _texts(frame, at) for at in codes}
    code = max(codes, key=lambda at: texts[at].nunique())
    for period in periods if texts[code].dropna().duplicated().any() else ():
        counts = _texts(frame, period).groupby(texts[code], sort=False).nunique()
        if counts.max() > 1:
            yield (
                f"{shorten(counts.idxmax())} in column {shorten(unread[code])} repeats for "
                f"{counts.max():,} values of {shorten(unread[period])}, so the rows look like a "
                "history. Each is solved as an item of its own. Sum them to one row for each item "
                "first: the manual's page on spreadsheets shows how."
            )
            return


def _is_period(header: str, cell: object) -> bool:
    words = words_of(header)
    if _LAST_EVENT.intersection(words) or not pd.api.types.is_scalar(cell):
        return False  # it has one date for each item, as `Last receipt` has, or holds lists
    by_header = not {"/", "time", "lead", "life"}.intersection(words) and _PERIOD_HEADER.search(
        " ".join(words)
    )
    return bool(by_header or isinstance(cell, date) or _PERIOD_CELL.fullmatch(str(cell).strip()))


def check_policies(rows: Rows, results: Mapping[str, object]) -> None:
    """Warn of cycles so short or so long that a unit is more likely wrong than the policy right."""
    if (figure := rows.model.playing(Role.CYCLE_TIME)) is None or figure.unit != units.YEARS:
        return
    cycles = np.asarray(results[figure.name], float)
    odd = np.flatnonzero((cycles < _LIKELY_CYCLE[0] * 0.999) | (cycles > _LIKELY_CYCLE[1]))
    if len(odd):
        years = cycles[odd[0]]
        hours = years * units.DAYS_PER_YEAR * 24
        every = f"{number(years, 3)} years" if years > 1 else f"{number(hours, 3)} hours"
        headers = [rows.sources[n].header for n in rows.matching.wanted if n in rows.sources]
        columns = f" of {shorten(headers, 120).strip('[]')}" * bool(headers)
        rows.notes.append(
            f"Row {rows.frame.index[odd[0]]} gets a delivery every {every} ({len(odd):,} of "
            f"{len(cycles):,} cycles are under a day or over ten years). Check the units{columns} "
            "and of the rules, and state any that is misread with --unit."
        )
