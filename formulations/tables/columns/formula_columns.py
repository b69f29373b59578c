"""Reading the columns that formulas and constraints name.

Such a column has no declared unit. This module finds the unit that its header and cells state,
lets `dimensional_analysis.py` decide whether to convert it, and reads it accordingly. Where that
is unclear, the error or warning says which `--unit` settles it.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from formulations.errors import InputError, shorten
from formulations.inputs.written_units import UnitScale, powers_of, read_unit, to_years
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Quantity
from formulations.modeling.parsing import ParsedText
from formulations.tables.checks.unit_checks import check_terms, looks_like_fractions
from formulations.tables.columns.dimensional_analysis import (
    RESULT,
    Balance,
    Interpretation,
    NameUnit,
    NameUnits,
    Reading,
    excess_time,
    find_balances,
    interpret,
)
from formulations.tables.columns.headers import (
    is_pack_size,
    length_of_named_period,
    normalized,
    period_label,
    split_header,
    unit_in_header,
    words_of,
)
from formulations.tables.columns.matching import COMMON_UNITS, Source
from formulations.tables.columns.parameter_names import everyday_matches
from formulations.tables.columns.working import with_row_values
from formulations.tables.formats.cells import Numbers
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
    forced: bool | None = None  # True if it is always converted, False if never, None if open


def formula_source(rows: Rows, name: str, position: int) -> Source:
    """Return the source for a column that a formula or a constraint calls `name`.

    Its unit is one that `--unit` or the header allows: years for `Shelf life (days)`, and per year
    for `Monthly sales`. If several are allowed, it is the one in which most cells can be read.
    """
    header = rows.matching.headers[position]
    user_unit = rows.matching.user_unit(name, position)
    has_user_unit = user_unit is not None
    spelled_out = re.sub(r"(?i)(?<=work)(?=days)", "ing ", header)  # Workdays: Working days
    bare = split_header(spelled_out).name
    # The whole header is tried first. But its brackets may hold something that is no unit, and of
    # `Shifts per week` only the period is a unit.
    for text in (spelled_out, bare, *_PER_PERIOD.findall(normalized(header))):
        sources = [
            Source(position, header, unit, scale, written, has_user_unit)
            for unit in _possible_units(bare, user_unit)
            if (written := user_unit or unit_in_header(text, unit))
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
    return _most_readable(rows, [replace(plain, unit=unit) for unit in COMMON_UNITS])


def _possible_units(header_name: str, user_unit: str | None) -> tuple[str, ...]:
    """Return the units that a column may be converted to.

    There are none if the header names a particular period, as `Month 1` does. `Sales 30 days` is
    never a duration.
    """
    if user_unit == units.NUMBER:
        return ()
    if user_unit is None and length_of_named_period(header_name) is not None:
        return ()
    if user_unit is None and _OVER_A_SPAN.search(normalized(header_name)):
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
    the formula gives, or None for constraints. Warnings are added to `rows`. Raises InputError if
    the user must say what a column's unit is.
    """
    columns = {name: _describe_column(rows, source) for name, source in sources.items()}
    known = _model_units(rows.model, result) | {name: c.unit for name, c in columns.items()}
    balances = [balance for text in expressions for balance in find_balances(text, known)]
    for name, column in columns.items():
        columns[name] = _as_rate_if_better(rows, name, column, balances, known)
        known[name] = columns[name].unit
    forced = {name: column for name, column in columns.items() if column.forced is not None}
    for name, column in forced.items():
        _check_forced_reading(rows, name, column, balances, known)
    for name, column in forced.items():  # these leave the analysis nothing to decide
        known[name] = replace(column.unit, factor=1, time=column.unit.time if column.forced else 0)
    interpretation = interpret(balances, known)

    _refuse_unclear_hundreds(expressions, columns, interpretation)
    percentages = {
        name
        for name, column in columns.items()
        if _needs_dividing_by_100(rows, name, column, interpretation, in_formula=bool(result))
    }
    operands = _read_columns(rows, columns, interpretation.converted, percentages)
    if unclear := interpretation.alternative:
        other = _read_columns(rows, columns, interpretation.converted | unclear, percentages)
        _refuse_two_readings(rows, expressions, result, unclear, operands, other)
    if result:
        _refuse_years_for_other_unit(result, operands)
    rows.table_warnings += [
        f"Column {shorten(sources[name].header)} states no unit, so it is read in the same period "
        f"as {shorten(sources[rate].header)}: in days if that is per day, in weeks if it is per "
        f"week, and so on. If that is right, pass --unit {name}=number. If not, pass --unit "
        f"{name}=days, or weeks, months or years."
        for name, rate in interpretation.period_counts.items()
    ]
    check_terms(rows, balances, known, operands, result)
    return operands


def _model_units(model: Formulation, result: Quantity | None) -> dict[str, NameUnit]:
    """Return the units of the parameters and figures, by name and by symbol, and of RESULT."""
    named = {word: q for q in (*model.parameters, *model.policy) for word in (q.name, q.symbol)}
    if result:
        named[RESULT] = result
    return {
        word: NameUnit(*powers_of(quantity.unit), model_factor=to_years(quantity.unit))
        for word, quantity in named.items()
    }


def _describe_column(rows: Rows, source: Source) -> _Column:
    """Find what a column's header and cells say of its unit.

    The reading is forced if `--unit` gives the unit, if the header names one period such as `Jan`
    (never converted), or if the cells are in different units (always converted).
    """
    numbers = rows.read(source)
    as_parameter = next((s for s in rows.sources.values() if s.position == source.position), None)
    if as_parameter and not (source.written_unit or source.has_user_unit or numbers.cell_units):
        source = replace(as_parameter, has_user_unit=False)  # it has the parameter's unit
        numbers = rows.read(source)
    scales = [scale.with_header(source.scale) for scale in numbers.cell_units]
    if len(numbers.bare_values()) or not scales:
        scales.append(source.scale.with_header(UnitScale()))
    scale = min(scales, key=lambda scale: (not scale.converts, scale.time or 1))
    has_time = bool(scale.time) or (as_parameter is not None and as_parameter.unit == source.unit)
    unit = _unit_of_column(rows, source, numbers, scale, has_time)
    if source.has_user_unit:
        return _Column(source, numbers, scale, unit, forced=source.written_unit != units.NUMBER)
    if not scale.time and (years := length_of_named_period(split_header(source.header).name)):
        as_rate = replace(unit, time=-1, factor=float(1 / years), is_stated=True)
        return _Column(source, numbers, scale, as_rate, forced=False)
    return _Column(source, numbers, scale, unit, forced=True if len(set(scales)) > 1 else None)


def _unit_of_column(
    rows: Rows, source: Source, numbers: Numbers, scale: UnitScale, has_time: bool
) -> NameUnit:
    """Describe a column for the dimensional analysis. `has_time` says that its unit has a time."""
    header = source.header
    positive = numbers.values[numbers.values > 0]
    return NameUnit(
        time=powers_of(source.unit).time if has_time else 0,
        money=any(own.currency for own in (source.scale, *numbers.cell_units)),
        factor=float(scale.time or 1),
        percent=scale.percent or _may_be_percentages(rows, source, numbers),
        period=period_label(header),
        is_column=True,
        is_stated=bool(source.written_unit or has_time or scale.percent or is_pack_size(header)),
        least=positive.min() if len(positive) else 1,
        greatest=positive.max() if len(positive) else 1,
    )


def _may_be_percentages(rows: Rows, source: Source, numbers: Numbers) -> bool:
    """Tell whether a column such as `Holding rate` has numbers that are too large for fractions."""
    is_rate = "rate" in words_of(source.header) and not source.has_user_unit
    is_share = is_rate and any(p.share_of for p in everyday_matches(source.header, rows.model))
    return is_share and numbers.bare_values().max(initial=0) > 1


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
    if not (years and is_singular) or column.forced is not None:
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


def _check_forced_reading(
    rows: Rows, name: str, column: _Column, balances: Sequence[Balance], known: NameUnits
) -> None:
    """Warn, or raise InputError, if the arithmetic calls for another reading than the forced one.

    For example, `12 * sales` converts a second time if `--unit sales=units/month` is given. The
    analysis is run as if the column were free, once for each unit of time that it has.
    """
    source = column.source
    header = shorten(source.header)
    in_cells = (float(scale.time) for scale in column.numbers.cell_units if scale.time)
    for factor in {column.unit.factor, *in_cells}:
        free = interpret(balances, {**known, name: replace(column.unit, factor=factor)})
        convert = free.converted.get(name)
        if column.forced and convert is False and name not in {*free.alternative, *free.cancelling}:
            if not source.has_user_unit:
                raise InputError(
                    f"Column {header} has cells in different units, so each is converted to "
                    f"{source.unit}, but the arithmetic treats them as if they had one unit. Drop "
                    "any factor that converts the column or, if the arithmetic is right, pass "
                    f"--unit '{name}={source.unit}'."
                )
            rows.table_warnings.append(
                f"Column {header} is converted to years, as --unit says, but the arithmetic seems "
                f"to expect its numbers as they are written. If so, pass --unit {name}=number."
            )
        is_one_period = not (column.forced or source.has_user_unit)
        if is_one_period and (convert or name in free.alternative) and not rows.warned_of_part_year:
            rows.warned_of_part_year = True
            rows.table_warnings.append(
                f"Column {header} is for a part of the year, and the formula does not scale it up "
                "to a whole year. Multiply it, as in 4 * (jan + feb + mar)."
            )


def _refuse_unclear_hundreds(
    expressions: Sequence[ParsedText],
    columns: Mapping[str, _Column],
    interpretation: Interpretation,
) -> None:
    """Raise InputError where a `/ 100` may be for a percentage or for something else.

    In `rate * cents / 100`, with `25%` in the cells of `rate`, the 100 may belong to either name.
    """
    for name in sorted(interpretation.divided_by_100 | interpretation.not_divided_by_100):
        if name not in columns or columns[name].source.has_user_unit:
            continue
        follows_name = any(re.search(rf"\b{name} */ *100\b", text.text) for text in expressions)
        if not (follows_name or name in interpretation.divided_by_100):
            continue
        if name in interpretation.not_divided_by_100:
            conflict = "is divided by 100 in one place and not in another"
            remedy = "Divide it by 100 everywhere or nowhere"
        elif not follows_name and any(scale.percent for scale in columns[name].numbers.cell_units):
            conflict = "has % in its cells, so 20% is 0.2 already, yet its term is divided by 100"
            remedy = "Drop that 100"
        else:
            continue
        raise InputError(
            f"Column {shorten(columns[name].source.header)} {conflict}. {remedy}. If the 100 is "
            f"there for another reason, pass --unit {name}=%, and 20 or 20% is then read as 0.2."
        )


def _needs_dividing_by_100(
    rows: Rows, name: str, column: _Column, interpretation: Interpretation, in_formula: bool
) -> bool:
    """Tell whether a column holds percentages that the text does not divide by 100 itself.

    Raises InputError for a column such as `Holding rate` that has 20 and no percent sign. Warns of
    one such as `Holding %` that has 0.2, which is 20% in a formula and 0.2% in a constraint.
    """
    header = shorten(column.source.header)
    if column.source.has_user_unit or not column.unit.percent:
        return column.scale.percent
    if name in interpretation.divided_by_100:
        return False
    if not column.scale.percent:
        raise InputError(
            f"Column {header} holds {column.unit.greatest:.10g}, which is too large for a "
            f"fraction. If its numbers are percentages, pass --unit {name}=%. To use them as they "
            f"are, pass --unit {name}=number."
        )
    if looks_like_fractions(column.source, column.numbers):
        meaning, other_unit = ("20%", "%") if in_formula else ("0.2%", "number")
        rows.table_warnings.append(
            f"Column {header} says percent, but none of its numbers is above 1. A cell of 0.2 is "
            f"read as {meaning}. If that is wrong, pass --unit {name}={other_unit}."
        )
        return not in_formula
    return True


def _read_columns(
    rows: Rows, columns: Mapping[str, _Column], reading: Reading, percentages: set[str]
) -> dict[str, Operand]:
    """Read each column as `reading` says, and divide those in `percentages` by 100."""
    operands = {}
    for name, column in columns.items():
        convert = reading.get(name, True) if column.forced is None else column.forced
        operands[name] = _read_column(rows, column, convert, name in percentages)
    return operands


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


def _refuse_two_readings(
    rows: Rows,
    expressions: Sequence[ParsedText],
    result: Quantity | None,
    unclear: Iterable[str],
    first: Mapping[str, Operand],
    second: Mapping[str, Operand],
) -> None:
    """Raise InputError if two readings of the `unclear` columns give different numbers.

    The message shows one row under both readings, each with the flags that choose it.
    """
    names = sorted(unclear)
    differs = np.logical_or.reduce(
        [np.abs(first[name].numbers.values - second[name].numbers.values) > 0 for name in names]
    )
    if not differs.any():
        return
    row = int((differs & rows.valid).argmax() if (differs & rows.valid).any() else differs.argmax())
    affected = [text for text in expressions if text.names().intersection(names)]
    quoted = " and ".join(shorten(text.text, 200) for text in affected)
    lines = [f"The units in {quoted} can be read in two ways. For row {rows.frame.index[row]}:"]
    for operands in (first, second):
        shown = " and ".join(with_row_values(rows, e, operands, row, result) for e in affected)
        flags = " ".join(_unit_flag(rows, name, operands[name]) for name in names)
        lines.append(f"  {shown}, with {flags}")
    if result:
        otherwise = f"rewrite the formula so that it gives {result.unit}"
    else:
        otherwise = "write each time with its unit, as in `2 months`"
    lines.append(f"Pass the flags of the line that you mean. If neither is right, {otherwise}.")
    raise InputError("\n".join(lines))


def _unit_flag(rows: Rows, name: str, operand: Operand) -> str:
    """Return the `--unit` flag under which a column is read as `operand` was."""
    source = operand.source
    if operand.scale.time:
        return f"--unit '{name}={source.written_unit if source.scale.time else source.unit}'"
    if operand.scale.percent and source.scale.percent:
        return f"--unit {name}=%"
    is_parameter = name in rows.model.by_alias and name not in rows.formula_columns
    return f"--unit {name}={source.unit if is_parameter else units.NUMBER}"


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
