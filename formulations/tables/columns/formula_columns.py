"""The columns that formulas and constraints name: the unit of each, and the numbers that it gives.

`dimensions.py` has the rule that says which of them are converted.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from formulations.errors import InputError, shorten
from formulations.inputs.written_units import Scale, powers_of, read_unit, to_years
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Quantity
from formulations.modeling.parsing import Parsed
from formulations.tables.checks.sanity_checks import check_terms
from formulations.tables.checks.unit_checks import looks_like_fractions
from formulations.tables.columns.dimensional_analysis import (
    WANTED,
    Balance,
    Unit,
    Verdict,
    balances,
    decide,
    excess_time,
)
from formulations.tables.columns.headers import (
    everyday_matches,
    is_pack_size,
    named_period,
    period_words,
    split_header,
    stated_unit,
    words_of,
)
from formulations.tables.columns.matching import ANY_UNIT, Source
from formulations.tables.columns.working import filled_in
from formulations.tables.formats.cells import Numbers
from formulations.tables.rows import Operand, Rows

_OVER_A_SPAN = re.compile(r"\d (?:days|weeks|months|years)\b")  # Sales 30 days
_PER_PERIOD = re.compile(r"/ (?:day|week|month|quarter|year)\b")
_DAYS_A_YEAR = "years/year"  # the kind of `Working days per year`


@dataclass(frozen=True)
class _Column:
    """A column before it is settled whether its unit is converted."""

    source: Source
    numbers: Numbers  # with every unit converted
    scale: Scale  # the conversion of its header, or else of its cells
    unit: Unit
    fixed: bool | None = None  # True if it is always converted, and False if it never is


def other_source(rows: Rows, name: str, position: int) -> Source:
    """Return the column in the unit that its header allows and that reads most of its cells."""
    header, stated = rows.matching.headers[position], rows.matching.unit_of(name, position)
    spelled = re.sub(r"(?i)(?<=work)(?=days)", "ing ", header)
    bare = split_header(spelled)[0]
    kinds: tuple[str, ...] = (*ANY_UNIT, _DAYS_A_YEAR)
    if stated == units.NUMBER or (stated is None and named_period(bare) is not None):
        kinds = ()
    elif stated is None and _OVER_A_SPAN.search(" ".join(words_of(bare))):
        kinds = (units.NUMBER, units.UNITS_PER_YEAR, units.PER_UNIT_YEAR)
    # A remark in brackets may be no unit, and of `Shifts per week` only the period is one.
    for text in (spelled, bare, *_PER_PERIOD.findall(" ".join(words_of(header)))):
        fitting = [
            Source(position, header, unit, scale, written, stated is not None)
            for unit in kinds
            if (written := stated or stated_unit(text, unit)[0])
            and (scale := read_unit(written, unit))
        ]
        if fitting:
            return _best(rows, fitting)
    if stated not in (None, units.NUMBER):
        raise InputError(
            f"--unit for column {shorten(header)}: {shorten(stated)} is no unit that can be "
            "converted. Give one such as days, %, or units/month."
        )
    plain = Source(position, header, "", Scale(), stated or "", stated is not None)
    return _best(rows, [replace(plain, unit=unit) for unit in ANY_UNIT])


def _best(rows: Rows, sources: list[Source]) -> Source:
    clean = (source for source in sources if not rows.read(source).problems)
    return next(clean, None) or min(sources, key=lambda source: len(rows.read(source).problems))


def read_operands(
    rows: Rows, texts: Sequence[Parsed], sources: Mapping[str, Source], wanted: Quantity | None
) -> dict[str, Operand]:
    """Read the columns of one formula, which gives `wanted`, or those of all constraints.

    Raises InputError if the table leaves two readings open, and they give different numbers.
    """
    columns = {name: _column(rows, name, source) for name, source in sources.items()}
    known = _model_units(rows.model, wanted) | {name: c.unit for name, c in columns.items()}
    found = [balance for text in texts for balance in balances(text, known)]
    for name, column in columns.items():
        columns[name] = _rate_or_duration(rows, name, column, found, known)
        known[name] = columns[name].unit
    fixed = {name: column for name, column in columns.items() if column.fixed is not None}
    for name, column in fixed.items():
        for factor in {
            column.unit.factor,
            *(float(s.time) for s in column.numbers.scales if s.time),
        }:
            free = decide(found, known | {name: replace(column.unit, factor=factor)})
            _warn_if_overruled(rows, name, column, free)
    for name, column in fixed.items():
        known[name] = replace(column.unit, factor=1, time=column.unit.time if column.fixed else 0)
    verdict = decide(found, known)

    def read(converted: Mapping[str, bool]) -> dict[str, Operand]:
        return {
            name: _operand(
                rows,
                column,
                converted.get(name, True) if column.fixed is None else column.fixed,
                percent[name],
            )
            for name, column in columns.items()
        }

    _refuse_doubtful_hundreds(texts, columns, verdict)
    percent = {n: _is_percent(rows, n, c, verdict, bool(wanted)) for n, c in columns.items()}
    operands = read(verdict.converted)
    if verdict.other:
        readings = [verdict.converted, verdict.converted | verdict.other]
        _refuse_two_readings(rows, texts, wanted, columns, verdict.other, map(read, readings))
    for name, operand in operands.items() if wanted and known[WANTED].own != 1 else ():
        if operand.scale.time:
            raise InputError(
                f"Column {shorten(operand.source.header)} would be converted to years, and its "
                f"formula must give {wanted and wanted.unit}. Convert it in the formula, and pass "
                f"--unit {name}=number."
            )
    rows.notes += [
        f"Column {shorten(sources[name].header)} states no unit, so it is taken to count the "
        f"periods of {shorten(sources[rate].header)}. If it is another time, pass --unit "
        f"{name}=days, or weeks, months or years. To confirm, pass --unit {name}=number."
        for name, rate in verdict.assumed.items()
    ]
    check_terms(rows, found, known, operands, wanted)
    return operands


def _model_units(model: Formulation, wanted: Quantity | None) -> dict[str, Unit]:
    names = {word: q for q in (*model.parameters, *model.policy) for word in (q.name, q.symbol)}
    names |= {WANTED: wanted} if wanted else {}
    return {word: Unit(*powers_of(q.unit), own=to_years(q.unit)) for word, q in names.items()}


def _column(rows: Rows, name: str, source: Source) -> _Column:
    """Find what a column's header and cells say of its unit."""
    header, numbers = source.header, rows.read(source)
    own = next((s for s in rows.sources.values() if s.position == source.position), None)
    if own and not (source.written or source.settled or any(numbers.scales)):
        source = replace(own, settled=False)  # a parameter's column has the parameter's unit
        numbers = rows.read(source)
    scales = [scale.under(source.scale) for scale in numbers.scales]
    scales += [source.scale.under(Scale())] * bool(len(numbers.bare()) or not scales)
    scale = min(scales, key=lambda scale: (not scale.converts, scale.time or 1))
    has_time = bool(scale.time) or (own is not None and own.unit == source.unit)
    values = numbers.values[numbers.values > 0]
    in_money = any(s.currency for s in (source.scale, *numbers.scales))
    unit = Unit(
        time=powers_of(source.unit)[0] if has_time else 0,
        money=in_money,
        factor=float(scale.time or 1),
        percent=scale.percent or _may_be_percent(rows, source, numbers),
        period=period_words(header),
        is_column=True,
        is_stated=bool(source.written or has_time or scale.percent or is_pack_size(header)),
        extent=(values.min(), values.max()) if len(values) else (1, 1),
    )
    if source.settled:
        return _Column(source, numbers, scale, unit, source.written != units.NUMBER)
    if not scale.time and (years := named_period(split_header(header)[0])):
        dated = replace(unit, time=-1, factor=float(1 / years), is_stated=True)
        return _Column(source, numbers, scale, dated, fixed=False)
    return _Column(source, numbers, scale, unit, True if len(set(scales)) > 1 else None)


def _may_be_percent(rows: Rows, source: Source, numbers: Numbers) -> bool:
    """Tell whether a column such as `Holding rate` has numbers that are too large for fractions."""
    is_rate = "rate" in words_of(source.header) and not source.settled
    is_share = is_rate and any(p.share_of for p in everyday_matches(source.header, rows.model))
    return is_share and numbers.bare().max(initial=0) > 1


def _rate_or_duration(
    rows: Rows, name: str, column: _Column, found: Sequence[Balance], known: Mapping[str, Unit]
) -> _Column:
    """Read `month` as `per month`, as in `Sales last month`, unless a duration fits better."""
    source, time = column.source, column.source.scale.time
    is_singular = source.unit == units.YEARS and not source.written.lower().endswith("s")
    if not (time and is_singular) or source.settled or column.fixed is not None:
        return column
    rate = replace(column.unit, time=-1, factor=1 / column.unit.factor)
    as_rate, as_duration = (
        sum(abs(excess_time(r, {**known, name: unit})) for b in found for r in b.ratios())
        for unit in (rate, column.unit)
    )
    if as_duration < as_rate or column.numbers.scales.keys() - {Scale()}:
        return column
    scale = Scale(1 / time)
    source = replace(source, unit=units.RATE, scale=scale, written=f"/{source.written}")
    return _Column(source, rows.read(source), scale, rate)


def _warn_if_overruled(rows: Rows, name: str, column: _Column, free: Verdict) -> None:
    """Speak up if the arithmetic calls for another reading than the one a column always has."""
    start, converted = f"Column {shorten(column.source.header)}", free.converted.get(name)
    if column.fixed and converted is False and name not in free.other and name not in free.alike:
        if not column.source.settled:
            raise InputError(
                f"{start} has cells in different units, and is used as if it had one. Drop the "
                f"factor that converts it or, if that is meant, pass --unit "
                f"'{name}={column.source.unit}'."
            )
        rows.notes.append(
            f"{start} is converted to years, as --unit says, but seems to be used as it is "
            f"written. If so, pass --unit {name}=number."
        )
    elif not (column.fixed or column.source.settled) and (converted or name in free.other):
        advice = "and the formula does not scale its periods to a year. Multiply it, as in"
        if not any(advice in note for note in rows.notes):
            rows.notes.append(f"{start} is for a part of the year, {advice} 4 * (jan + feb + mar).")


def _refuse_doubtful_hundreds(
    texts: Sequence[Parsed], columns: Mapping[str, _Column], verdict: Verdict
) -> None:
    """Stop where a division by 100 may be for a percentage, or for something else such as cents."""
    for name in sorted(verdict.percent_as_written | verdict.percent_converted):
        is_direct = any(re.search(rf"\b{name} */ *100\b", text.text) for text in texts)
        if name not in columns or not (is_direct or name in verdict.percent_as_written):
            continue
        source, numbers = columns[name].source, columns[name].numbers
        if name in verdict.percent_converted:
            doubt = "is divided by 100 in one place and not in another"
        elif any(scale.percent for scale in numbers.scales) and not is_direct:
            doubt = "has % in its cells, so 20% is 0.2 already, and yet its term is divided by 100"
        else:
            continue
        if not source.settled:
            raise InputError(
                f"Column {shorten(source.header)} {doubt}. Drop that 100 or, if it is there for "
                f"another reason, pass --unit {name}=%."
            )


def _is_percent(rows: Rows, name: str, column: _Column, verdict: Verdict, in_formula: bool) -> bool:
    """Tell whether to divide a column by 100."""
    source, start = column.source, f"Column {shorten(column.source.header)}"
    if source.settled or not column.unit.percent:
        return column.scale.percent
    if name in verdict.percent_as_written:
        return False
    if not column.scale.percent:
        raise InputError(
            f"{start} holds {column.unit.extent[1]:.10g}, which is above 1. For percentages, pass "
            f"--unit {name}=%. Otherwise pass --unit {name}=number."
        )
    if looks_like_fractions(source, column.numbers):
        taken, other = ("20%", "%") if in_formula else ("0.2%", "number")
        rows.notes.append(
            f"{start} says percent, but none of its numbers is above 1, and 0.2 is read as "
            f"{taken}. If that is wrong, pass --unit {name}={other}."
        )
        return not in_formula
    return True


def _operand(rows: Rows, column: _Column, time: bool, percent: bool) -> Operand:
    """Read a column with or without converting its time unit and its percentages."""
    source, scale = column.source, column.scale
    applied = Scale(scale.time if time else None, percent)
    if time and percent == scale.percent:
        return Operand(source, column.numbers, applied)
    header = replace(source.scale, time=source.scale.time if time else None)
    numbers = rows.read(replace(source, scale=replace(header, percent=header.percent and percent)))
    for own, positions in numbers.scales.items():  # reading has converted the cells' own units
        undo = (1 / own.time if own.time and not time else Fraction(1)) * (
            100 if own.percent and not percent else 1
        )
        numbers.values[positions] = numbers.values[positions] * undo.numerator / undo.denominator
    return Operand(source, numbers, applied)


def _refuse_two_readings(
    rows: Rows,
    texts: Sequence[Parsed],
    wanted: Quantity | None,
    columns: Mapping[str, _Column],
    names: Iterable[str],
    readings: Iterable[Mapping[str, Operand]],
) -> None:
    """Show the first row under both readings, each with the flags that choose it."""
    first, second = readings
    names = sorted(names)
    differs = np.logical_or.reduce(
        [np.abs(first[n].numbers.values - second[n].numbers.values) > 0 for n in names]
    )
    if not differs.any():
        return
    row = int((differs & rows.valid).argmax() if (differs & rows.valid).any() else differs.argmax())
    texts = [text for text in texts if text.names().intersection(names)]
    what = " and ".join(shorten(text.text, 200) for text in texts)
    lines = [f"The units in {what} can be read in two ways. For row {rows.frame.index[row]}:"]
    for operands in (first, second):
        shown = " and ".join(filled_in(rows, text, operands, row, wanted) for text in texts)
        flags = " ".join(_flag(rows, name, columns[name], operands[name]) for name in names)
        lines.append(f"  {shown}, with {flags}")
    goal = f"convert it to {wanted.unit}" if wanted else "write each time with its unit: `2 months`"
    raise InputError("\n".join([*lines, f"Pass the flags of one. If neither is meant, {goal}."]))


def _flag(rows: Rows, name: str, column: _Column, operand: Operand) -> str:
    """Return the `--unit` that gives a column this reading."""
    source = column.source
    if operand.scale.time:
        return f"--unit '{name}={source.written if source.scale.time else source.unit}'"
    is_parameter = name in rows.model.by_alias and name not in rows.operands
    plain = source.unit if is_parameter else units.NUMBER
    return f"--unit {name}={'%' if operand.scale.percent and source.scale.percent else plain}"
