"""Checks for a column whose cells can all be read, but probably in the wrong unit.

`find_unit_problem` judges a parameter's column by the size of its numbers: 30 under `Terms` is
hardly years. `check_terms` judges the columns of formulas and constraints by how they are used.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from formulations.errors import shorten
from formulations.inputs.parameters import LONGEST_LIKELY_YEARS
from formulations.modeling import units
from formulations.modeling.declaration import Quantity
from formulations.modeling.parsing import SUM
from formulations.modeling.units import format_number
from formulations.tables.columns.dimensional_analysis import Balance, Monomial, NameUnit, NameUnits
from formulations.tables.columns.headers import is_moving_average, is_pack_size, words_of
from formulations.tables.columns.matching import ColumnProblem, Source, wrong_unit_problem
from formulations.tables.formats.arrow_text import text_cells
from formulations.tables.formats.cells import FormattedNumber, Numbers
from formulations.tables.rows import Operand, Rows

_ONE_PERCENT = 0.01
_MONEY_WORDS = {"value", "spend", "revenue", "turnover", "budget"}


def find_unit_problem(
    rows: Rows, quantity: Quantity, source: Source, numbers: Numbers
) -> ColumnProblem | None:
    """Return why a column cannot be used until the user states its unit, or None if it can.

    The whole column is refused, and not only the odd cells. If one cell of a defect rate is 4.85,
    the 0.23 in another is likely a percentage too, and would be misread without any error.
    """
    if quantity.unit.startswith("$") and _holds_only_percentages(rows, source, numbers):
        return wrong_unit_problem(rows.model, quantity, source.header, "%")
    if source.has_user_unit:
        return None
    if quantity.unit == units.FRACTION:
        return _percentages_as_fractions(quantity, source, numbers)
    if source.has_exact_name:  # whoever uses the parameter's own name is trusted to know its unit
        return None
    if quantity.unit == units.YEARS:
        return _days_as_years(quantity, source, numbers)
    if quantity.unit != units.RATE:
        return None
    if looks_like_fractions(source, numbers):
        message = (
            f"Column {shorten(source.header)} says percent, but none of its numbers is above 1. If "
            f"0.2 means 20%, pass --unit {quantity.name}=fraction. If it means 0.2%, pass --unit "
            f"{quantity.name}=%."
        )
        return ColumnProblem(message, "units", "fraction")
    return _percentages_as_fractions(quantity, source, numbers)


def _holds_only_percentages(rows: Rows, source: Source, numbers: Numbers) -> bool:
    """Tell whether every filled cell of a column is a percentage that could not be read."""
    filled = ~numbers.blank
    return len(numbers.errors) == filled.sum() > 0 and all(
        cell.unit == "%" if isinstance(cell, FormattedNumber) else "%" in str(cell)
        for cell in rows.frame.iloc[:, source.position][filled]
    )


def _percentages_as_fractions(
    quantity: Quantity, source: Source, numbers: Numbers
) -> ColumnProblem | None:
    """Return a problem if a column of fractions states no unit, and has a number such as 4.85."""
    values = numbers.bare_values()
    above_one = values[(values > 1) & (values <= 100)]
    if not len(above_one) or source.scale.converts or "fraction" in source.written_unit.lower():
        return None
    message = (
        f"Column {shorten(source.header)} holds {above_one[0]:.10g}, which looks like a "
        f"percentage, so its other numbers may be percentages too. If so, pass --unit "
        f"{quantity.name}=%. If 0.2 means 20%, pass --unit {quantity.name}=fraction."
    )
    return ColumnProblem(message, "units", "%")


def _days_as_years(quantity: Quantity, source: Source, numbers: Numbers) -> ColumnProblem | None:
    """Return a problem if a column of times states no unit, and holds too many years."""
    longest = numbers.bare_values().max(initial=0)
    if any(scale.converts for scale in numbers.cell_units):
        too_long = longest >= 1  # beside `Net 30`, a bare 1 is hardly a year
    else:
        too_long = longest > LONGEST_LIKELY_YEARS
    if source.scale.time or not too_long:
        return None
    message = (
        f"Column {shorten(source.header)} states no unit, and {longest:.10g} is unlikely to be "
        f"years. Pass --unit {quantity.name}=days, or weeks, months or years."
    )
    return ColumnProblem(message, "units", "days")


def looks_like_fractions(source: Source, numbers: Numbers) -> bool:
    """Tell whether a column such as `Holding %` has only numbers like 0.2, where 20 is expected."""
    is_yearly_percent = source.scale.percent and source.scale.time in (None, 1)
    if not is_yearly_percent or source.has_user_unit:
        return False
    return 0 < numbers.bare_values().max(initial=0) < _ONE_PERCENT


def check_terms(
    rows: Rows,
    balances: Sequence[Balance],
    known: NameUnits,
    operands: Mapping[str, Operand],
    result: Quantity | None,
) -> None:
    """Warn of columns that a formula or the constraints seem to use in the wrong unit.

    That covers times without a unit, money in place of goods, and packs in place of single units.
    The columns are also recorded in `rows.stated_units`. `result` is the quantity that the formula
    gives, or None for constraints.
    """
    in_formula = result is not None
    goods_columns: set[str] = set()
    time_warnings: list[str] = []
    for balance in balances:
        if not in_formula:
            for term in (balance.reference, *balance.terms):
                _check_pack_coefficient(rows, term, known, operands)
        for term in balance.terms:
            ratio = term * balance.reference**-1
            time_warnings += _unitless_time_warnings(ratio, known, operands)
            if term.powers:
                goods_columns |= _check_goods(rows, ratio, known, operands, in_formula)
    if time_warnings:
        rows.table_warnings.append(" ".join(dict.fromkeys(time_warnings)))
    is_demand = result is not None and result.unit == units.UNITS_PER_YEAR
    for name, (source, numbers, _) in operands.items():
        rows.stated_units.add(source, numbers, name, name in goods_columns, is_demand)
        if (name in goods_columns and not in_formula) or is_pack_size(source.header):
            _refuse_slashed_packs(rows, source)
        warn_of_moving_average(rows, name, source)


def _unitless_time_warnings(
    ratio: Monomial, known: NameUnits, operands: Mapping[str, Operand]
) -> Iterator[str]:
    """Yield a warning if a time without a unit is too long for years, as in `cycle_time <= 30`.

    A number, or a single column without a unit, stands for a time if the ratio lacks exactly that.
    """
    name_units = ratio.units(known)
    exponents = sum(
        ratio.powers[name] * np.array([unit.time, unit.money, unit.goods])
        for name, unit in name_units.items()
    )
    if SUM in ratio.powers or not np.array_equal(exponents, [-1, 0, 0]):
        return
    if any(u.model_factor != 1 or (u.is_column and u.is_stated) for u in name_units.values()):
        return  # the time need not be in years
    years = math.prod(ratio.numbers)
    match [name for name, unit in name_units.items() if not unit.is_stated]:
        case []:
            subject = f"The number {format_number(years)}"
            remedy = f"write '{format_number(years)} days'"
        case [name] if name in operands and ratio.powers[name] == 1:
            longest = known[name].greatest
            years *= longest
            subject = (
                f"The {format_number(longest)} in column {shorten(operands[name].source.header)}"
            )
            remedy = f"pass --unit {name}=days"
        case _:
            return
    if years > LONGEST_LIKELY_YEARS:
        yield (
            f"{subject} has no unit, so it is read as {format_number(years)} years, which is "
            f"unusually long. If you mean days, {remedy}."
        )


def _check_goods(
    rows: Rows,
    ratio: Monomial,
    known: NameUnits,
    operands: Mapping[str, Operand],
    in_formula: bool,
) -> set[str]:
    """Return the column of a term, if there is one, that must count goods as the demand does.

    `moq` is such a column in `shipment_size >= moq`. It is not in `12 * moq` or `moq * case_pack`,
    where a number or a second column may convert it. If the column holds money, and nothing in the
    term turns that into goods, it gets a warning.
    """
    name_units = ratio.units(known)
    amounts = [n for n, u in name_units.items() if n in operands and _is_amount(u, in_formula)]
    has_pack_column = any(is_pack_size(operands[name].source.header) for name in amounts)
    has_factor = _has_pack_factor(ratio, name_units) if in_formula else bool(ratio.numbers)
    if in_formula and (has_pack_column or has_factor):  # as in `0.25 * purchase_price / 12`
        aliases = rows.model.by_alias
        parameters = (name_units.keys() - operands.keys()) & aliases.keys()
        rows.stated_units.converted_parameters |= {aliases[word].name for word in parameters}
    lacks_goods = sum(unit.goods * ratio.powers[name] for name, unit in name_units.items()) != 0
    if len(amounts) != 1 or not lacks_goods:
        return set()
    (column,) = amounts
    if has_factor and name_units[column].factor == 1:  # beside a rate, a number counts periods
        return set()
    if not any(unit.money for name, unit in name_units.items() if name != column):
        warn_of_money_as_goods(rows, column, operands[column])
    return set() if has_pack_column and in_formula else {column}


def _is_amount(unit: NameUnit, in_formula: bool) -> bool:
    """Tell whether a column may be an amount of goods or money, and not a duration or a share.

    In a formula, a column that states no unit and has no number above 1 is taken for a share.
    """
    if unit.time > 0 or unit.percent or unit.factor < 1:
        return False
    return unit.is_stated or unit.greatest > 1 or not in_formula


def _has_pack_factor(ratio: Monomial, name_units: NameUnits) -> bool:
    """Tell whether a formula's term has a whole number that may be a pack size, as 12 may.

    Beside a column of percentages, a 100 is ignored. Without such a column, `25 / 100` is itself
    a percentage, so neither of its numbers is a pack size.
    """
    others = [integer for integer in ratio.integers if integer != 100]
    if 100 in ratio.integers and not any(unit.percent for unit in name_units.values()):
        return len(others) != 1
    return bool(others)


def _check_pack_coefficient(
    rows: Rows, term: Monomial, known: NameUnits, operands: Mapping[str, Operand]
) -> None:
    """Warn of a term such as `case_cost * shipment_size`, where nothing converts the cases."""
    columns = [name for name in term.powers if name in operands]
    goods = sum(unit.goods * term.powers[name] for name, unit in term.units(known).items())
    if len(columns) == 1 and term.powers[columns[0]] == goods == 1 and not term.numbers:
        source = operands[columns[0]].source
        rows.table_warnings += rows.stated_units.pack_coefficient_warnings(source, columns[0])


def warn_of_money_as_goods(rows: Rows, name: str, operand: Operand) -> None:
    """Warn of the rows in which a column that is used as a quantity of goods holds money."""
    source, numbers, _ = operand
    says_money = bool(source.scale.currency or _MONEY_WORDS.intersection(words_of(source.header)))
    is_money = ~numbers.blank & (says_money and not source.has_user_unit)
    for scale, positions in numbers.cell_units.items():
        is_money[positions] |= bool(scale.currency)
    rows.warn(
        f"Column {shorten(source.header)} holds money, but is used as a quantity of goods. Give it "
        f"in units, or divide it by the price: {name} / purchase_price.",
        is_money,
    )


def warn_of_moving_average(rows: Rows, name: str, source: Source) -> None:
    """Warn of a header such as `12 month avg usage`, which may be per month, week or day."""
    if source.scale.time and not source.has_user_unit and is_moving_average(source.header):
        unit = " ".join(source.written_unit.replace("/", " per ").split())
        rows.table_warnings.append(
            f"Column {shorten(source.header)} is read as an amount {unit}, but its header does not "
            f"say which period the average is for. State it, as in --unit {name}=units/month."
        )


def _refuse_slashed_packs(rows: Rows, source: Source) -> None:
    """Give an error to each row with a quantity such as `4/6`, which is seldom two thirds."""
    column = rows.frame.iloc[:, source.position]
    if text_cells(column) is None:
        return
    for cell in column.dropna().unique():
        if isinstance(cell, str) and (pack := re.fullmatch(r" *(\d+) */ *(\d+) *", cell)):
            error = (
                f"{shorten(cell)} may be {pack[1]} packs of {pack[2]}, or a fraction. Write one "
                f"number, such as {int(pack[1]) * int(pack[2])}."
            )
            rows.refuse(column.isin([cell]).to_numpy(), [source.header], error)
