"""Reading the columns that formulas and constraints name.

Such a column has no declared unit. This module finds the unit that its header and cells state,
lets `dimensional_analysis.py` decide whether to convert it, and reads it accordingly. Where that
is unclear, the user is asked.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from formulations.errors import InputError, shorten
from formulations.inputs.monomials import Balance, NameUnit, NameUnits, find_balances, model_units
from formulations.inputs.written_units import UnitScale, powers_of, read_unit, to_years
from formulations.modeling import units
from formulations.modeling.declaration import Quantity
from formulations.modeling.parsing import ParsedText
from formulations.tables.checks.term_checks import check_terms
from formulations.tables.checks.unit_checks import percent_question, unit_question
from formulations.tables.columns import headers
from formulations.tables.columns.dimensional_analysis import Interpretation, excess_time, interpret
from formulations.tables.columns.matching import COMMON_UNITS, Source
from formulations.tables.formats.cells import Numbers
from formulations.tables.questions import Answer, Question, Setting, answer, unit_answers
from formulations.tables.rows import Operand, Rows

_OVER_A_SPAN = re.compile(r"\d (?:days|weeks|months|years)\b")  # Sales 30 days
_PER_PERIOD = re.compile(r"/ (?:day|week|month|quarter|year)\b")  # Shifts per week
_TIME_PER_TIME = "years/year"  # the unit that `Working days per year` converts to


@dataclass(frozen=True)
class _Column:
    """A column, before it is decided whether its unit of time is converted to years."""

    source: Source
    numbers: Numbers  # with every unit converted
    scale: UnitScale  # the conversion that its header, or else its cells, call for
    unit: NameUnit
    has_mixed_units: bool = False  # in its cells, so that it must be converted


def formula_source(rows: Rows, name: str, position: int) -> Source:
    """Return the source for a column that a formula or a constraint calls `name`.

    Its unit is one that `--unit` or the header allows: years for `Shelf life (days)`, and per year
    for `Monthly sales`. If several are allowed, it is the one in which most cells can be read.
    """
    header = rows.matching.headers[position]
    user_unit = rows.matching.user_unit(name, position)
    has_user_unit = user_unit is not None
    spelled_out = re.sub(r"(?i)(?<=work)(?=days)", "ing ", header)  # Workdays: Working days
    bare = headers.split_header(spelled_out).name
    # The whole header is tried first. But its brackets may hold something that is no unit, and of
    # `Shifts per week` only the period is a unit.
    for text in (spelled_out, bare, *_PER_PERIOD.findall(headers.normalized(header))):
        sources = [
            Source(position, header, unit, scale, written, has_user_unit)
            for unit in _possible_units(bare, user_unit)
            if (written := user_unit or headers.unit_in_header(text, unit))
            and (scale := read_unit(written, unit))
        ]
        if sources:
            return _most_readable(rows, sources)
    if user_unit not in (None, units.NUMBER):
        raise InputError(
            f"--unit for column {shorten(header)}: {shorten(user_unit)} is not a unit that can be "
            "converted. Give one such as days, %, or units/month."
        )
    plain = Source(position, header, "", UnitScale(), user_unit or "", has_user_unit)
    if position in rows.periods:
        is_rate = rows.periods[position].is_of_demand
        return replace(plain, unit=units.UNITS_PER_YEAR if is_rate else units.YEARS)
    return _most_readable(rows, [replace(plain, unit=unit) for unit in COMMON_UNITS])


def _possible_units(header_name: str, user_unit: str | None) -> tuple[str, ...]:
    """Return the units that a column may be converted to.

    There are none if the header names a particular period, as `Month 1` does. `Sales 30 days` is
    never a duration.
    """
    if user_unit == units.NUMBER:
        return ()
    if user_unit is None and headers.length_of_named_period(header_name) is not None:
        return ()
    if user_unit is None and _OVER_A_SPAN.search(headers.normalized(header_name)):
        return units.NUMBER, units.UNITS_PER_YEAR, units.PER_UNIT_YEAR
    return *COMMON_UNITS, _TIME_PER_TIME


def _most_readable(rows: Rows, sources: list[Source]) -> Source:
    """Return the first of the sources that leave the fewest cells unread."""
    flawless = (source for source in sources if not rows.read(source).errors)
    return next(flawless, None) or min(sources, key=lambda source: len(rows.read(source).errors))


def read_operands(
    rows: Rows,
    expressions: Sequence[ParsedText],
    sources: Mapping[str, Source],
    result: Quantity | None,
) -> dict[str, Operand]:
    """Read the columns of one formula, or of all constraints, each in the unit that fits.

    `sources` has the columns by the names that the expressions use. `result` is the quantity that
    the formula gives, or None for constraints. What is unclear is added to `rows.questions`.
    """
    columns = {name: _describe_column(rows, source) for name, source in sources.items()}
    known = model_units(rows.model, result) | {name: c.unit for name, c in columns.items()}
    balances = [balance for text in expressions for balance in find_balances(text, known)]
    for name, column in columns.items():
        columns[name] = _as_rate_if_better(rows, name, column, balances, known)
        known[name] = columns[name].unit
    reading = interpret(balances, known, [n for n, c in columns.items() if c.has_mixed_units])
    _ask_about_time(rows, expressions, columns, reading)

    operands = {}
    for name, column in columns.items():
        is_divided = _is_divided_by_100(rows, name, column, expressions, reading)
        convert = reading.converted.get(name, True)
        operands[name] = _read_column(
            rows, column, convert, column.scale.percent and not is_divided
        )
    if result:
        _refuse_years_for_other_unit(result, operands)
    check_terms(rows, balances, known, operands, result)
    return operands


def _describe_column(rows: Rows, source: Source) -> _Column:
    """Find what a column's header and cells say of its unit."""
    numbers = rows.read(source)
    has_time = False
    for name, own in rows.sources.items():
        if own.position == source.position and not (source.written_unit and source is not own):
            # It has the unit of the parameter that it holds, as far as that is settled.
            parameter, own_numbers = rows.model.by_alias[name], rows.read(own)
            if source is own or not (source.has_user_unit or numbers.cell_units):
                source, numbers = own, own_numbers
                has_time = unit_question(rows, parameter, own, numbers) is None
    scales = [scale.with_header(source.scale) for scale in numbers.cell_units]
    if len(numbers.bare_values()) or not scales:
        scales.append(source.scale.with_header(UnitScale()))
    scale = min(scales, key=lambda scale: (not scale.converts, scale.time or 1))
    header = source.header
    is_money = any(own.currency for own in (source.scale, *numbers.cell_units))
    is_stated = bool(has_time or scale.time or source.written_unit or scale.percent or is_money)
    unit = NameUnit(
        time=powers_of(source.unit).time if has_time or scale.time else 0,
        money=is_money,
        factor=float(scale.time or 1),
        percent=scale.percent,
        period="" if source.has_user_unit else headers.period_label(header),
        is_column=True,
        is_stated=is_stated or headers.is_pack_size(header) or headers.is_price(header),
        greatest=np.nanmax(numbers.values, initial=0) / float(scale.time or 1),
    )
    years = headers.length_of_named_period(headers.split_header(header).name)
    if years and not (scale.time or source.has_user_unit):  # such as `Jan`
        unit = replace(unit, time=-1, factor=float(1 / years), is_stated=True)
    return _Column(source, numbers, scale, unit, has_mixed_units=len(set(scales)) > 1)


def _as_rate_if_better(
    rows: Rows, name: str, column: _Column, balances: Sequence[Balance], known: NameUnits
) -> _Column:
    """Return a column whose header has a period in the singular as a rate or as a duration.

    The `month` of `Sales last month` means `per month`, but the `day` of `Life day` is a duration.
    The column becomes a rate, unless a duration makes the expression's units of time agree better.
    """
    source = column.source
    years = source.scale.time
    is_singular = source.unit == units.YEARS and not source.written_unit.lower().endswith("s")
    if not (years and is_singular) or source.has_user_unit:
        return column

    def time_left_over(unit: NameUnit) -> float:
        ratios = (ratio for balance in balances for ratio in balance.ratios())
        return sum(abs(excess_time(ratio, {**known, name: unit})) for ratio in ratios)

    rate = replace(column.unit, time=-1, factor=1 / column.unit.factor)
    cells_have_units = column.numbers.cell_units.keys() - {UnitScale()}
    if cells_have_units or time_left_over(column.unit) < time_left_over(rate):
        return column
    scale = UnitScale(1 / years)
    source = replace(source, unit=units.RATE, scale=scale, written_unit=f"/{source.written_unit}")
    return _Column(source, rows.read(source), scale, rate)


def _ask_about_time(
    rows: Rows,
    expressions: Sequence[ParsedText],
    columns: Mapping[str, _Column],
    reading: Interpretation,
) -> None:
    """Ask about the columns that the expressions may or may not have converted to years."""

    def quoted(names: Collection[str]) -> str:
        return " and ".join(shorten(e.text, 200) for e in expressions if e.names() & set(names))

    def as_written(names: Collection[str]) -> Answer:
        settings = _unit_settings({name: rows.unit_as_written(name) for name in sorted(names)})
        return Answer("as written", settings)

    # A column such as `Jan` is for one period, and is never converted without a word.
    parts = {n for n, c in columns.items() if c.unit.factor != 1 and not c.scale.time}
    if needed := reading.parts_of_year | set(filter(reading.converted.get, parts)):
        spans = reading.spans or [1 / columns[min(needed)].unit.factor]
        answers = [
            answer(f"it is for {span}", "units", ", ".join(sorted(needed)), f"units/{span}")
            for span in dict.fromkeys(filter(None, map(_in_words, spans)))
        ]
        text = f"{quoted(needed)} does not cover one whole year."
        rows.ask(Question(text, [*answers, as_written(needed)]))
    elif unclear := {
        n for n in reading.unclear & columns.keys() if not columns[n].source.has_user_unit
    }:
        sources = {name: columns[name].source for name in sorted(unclear)}
        own_units = {n: s.written_unit if s.scale.time else s.unit for n, s in sources.items()}
        answers = [Answer("converted to years first", _unit_settings(own_units))]
        if not any(columns[name].has_mixed_units for name in unclear):
            answers.append(as_written(unclear))
        named = " and ".join(shorten(source.header) for source in sources.values())
        text = f"{quoted(unclear)} may or may not convert {named} to years already."
        rows.ask(Question(text, answers))


def _unit_settings(unit_of: Mapping[str, str]) -> list[Setting]:
    """Return the settings that give columns these units, with one for all that share a unit."""
    return [
        Setting("units", ", ".join(name for name in unit_of if unit_of[name] == unit), unit)
        for unit in dict.fromkeys(unit_of.values())
    ]


def _in_words(years: float) -> str:
    """Return a time as `2 months` or `90 days`, or "" if it is no whole number of either."""
    for period, count in (("months", 12 * years), ("days", units.DAYS_PER_YEAR * years)):
        if count > 0.5 and np.isclose(count, round(count)):
            return f"{round(count)} {period}"
    return ""


def _is_divided_by_100(
    rows: Rows,
    name: str,
    column: _Column,
    expressions: Sequence[ParsedText],
    reading: Interpretation,
) -> bool:
    """Tell whether the text itself divides a column of percentages by 100. Ask if that is unclear.

    In `rate * cents / 100`, with `25%` in the cells of `rate`, the 100 may belong to either name.
    """
    if not column.scale.percent:
        return False
    is_divided = name in reading.divided_by_100
    follows_name = any(re.search(rf"\b{name} */ *100\b", text.text) for text in expressions)
    if column.source.has_user_unit:
        return is_divided and follows_name
    has_sign = any(scale.percent for scale in column.numbers.cell_units)
    if name in reading.unclear_percentages or (
        is_divided != follows_name and (has_sign or follows_name)
    ):
        text = (
            f"Column {shorten(column.source.header)} holds percentages, and a 100 beside it may "
            "or may not be meant for it. If it is, leave the 100 out."
        )
        rows.ask(Question(text, unit_answers(name, units.RATE)[:1]))
    elif not is_divided and (question := percent_question(name, column.source, column.numbers)):
        rows.ask(question)
    return is_divided


def _read_column(rows: Rows, column: _Column, convert_time: bool, divide_by_100: bool) -> Operand:
    """Read a column with or without converting its unit of time and its percentages."""
    source = column.source
    applied = UnitScale(column.scale.time if convert_time else None, divide_by_100)
    if convert_time and divide_by_100 == column.scale.percent:
        return Operand(source, column.numbers, applied)
    header_scale = replace(
        source.scale,
        time=source.scale.time if convert_time else None,
        percent=source.scale.percent and divide_by_100,
    )
    numbers = rows.read(replace(source, scale=header_scale))
    # Reading always converts a unit that is written in the cell, so that is undone here.
    for scale, positions in numbers.cell_units.items():
        undo = 1 / scale.time if scale.time and not convert_time else Fraction(1)
        if scale.percent and not divide_by_100:
            undo *= 100
        numbers.values[positions] = numbers.values[positions] * undo.numerator / undo.denominator
    return Operand(source, numbers, applied)


def _refuse_years_for_other_unit(result: Quantity, operands: Mapping[str, Operand]) -> None:
    """Raise InputError if a formula for a quantity in days, say, would get a column in years."""
    if to_years(result.unit) == 1:
        return
    for name, operand in operands.items():
        if operand.scale.time:
            raise InputError(
                f"Column {shorten(operand.source.header)} would be converted to years, but its "
                f"formula must give {result.unit}. Convert it in the formula, and pass "
                f"--unit {name}=number."
            )
