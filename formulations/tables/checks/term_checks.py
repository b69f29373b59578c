"""Asking for the unit of a column that a formula or a constraint uses, and that states none.

How a term uses the column shows what kind of unit it lacks: in `cycle_time <= shelf_life`, a time.
"""

import re
from collections.abc import Mapping, Sequence

from formulations.errors import shorten
from formulations.inputs.monomials import RESULT, Balance, Monomial, NameUnit, NameUnits
from formulations.inputs.written_units import powers_of
from formulations.modeling import units
from formulations.modeling.declaration import Parameter, Quantity
from formulations.modeling.parsing import SUM
from formulations.tables.checks.money_columns import find_money
from formulations.tables.checks.unit_checks import average_question
from formulations.tables.columns import headers
from formulations.tables.columns.matching import Source, is_daily_spread
from formulations.tables.formats.arrow_text import text_cells
from formulations.tables.questions import Question, answer, unit_answers
from formulations.tables.rows import GoodsUse, Operand, Rows

_PERIODS_IN_A_YEAR = (4, 12, units.DAYS_PER_YEAR / 7, units.DAYS_PER_YEAR)
_LARGEST_BARE_SHARE = 0.5  # of a price, for a year's holding. Any more may be a percentage


def check_terms(
    rows: Rows,
    balances: Sequence[Balance],
    known: NameUnits,
    operands: Mapping[str, Operand],
    result: Quantity | None,
) -> None:
    """Ask about the columns whose unit is not settled, and record how each counts goods.

    `result` is the quantity that the formula gives, or None for constraints.
    """
    goods: dict[str, float] = {}  # the power of goods in each column that must count as the demand
    bare: dict[str, dict[str, None]] = {}  # by the unit that they lack, the columns without one
    money = find_money(rows, balances, known, operands)
    for balance in balances:
        for term in () if result else (balance.reference, *balance.terms):
            goods |= _coefficient_of_goods(term, known, operands)
        for term in balance.terms:
            ratio = term * balance.reference**-1
            if result and is_daily_spread(result) and len(term.powers) == 1 and not term.numbers:
                _ask_about_spread(rows, term, known, operands, result.name)
            if term.powers:
                goods = _amount_of_goods(rows, ratio, known, operands, bool(result)) | goods
            for name, unit in _lacking_units(rows, ratio, known, operands, result).items():
                if not operands[name].source.has_user_unit:
                    bare.setdefault(unit, {})[name] = None
    for unit, names in bare.items():
        # The terms of a demand have one period, which is asked for once.
        for group in [list(names)] if unit == units.UNITS_PER_YEAR else [[n] for n in names]:
            _ask_for_unit(rows, group, operands, unit)

    is_demand = result is not None and result.unit == units.UNITS_PER_YEAR
    for name, (source, numbers, _) in operands.items():
        use = GoodsUse(name, source, numbers, goods.get(name, 0), is_demand, money[name])
        rows.goods_uses.append(use)
        if (goods.get(name) == 1 and not result) or headers.is_pack_size(source.header):
            _refuse_slashed_packs(rows, source)
        if question := average_question(name, source):
            rows.ask(question)
        elif (factor := headers.scale_in(source.header)) and not source.has_user_unit:
            terms = (term for balance in balances for term in balance.terms if name in term.powers)
            if not all(term.numbers for term in terms):
                text = f"Column {shorten(source.header)} states a scale. Write {factor} * {name}."
                rows.ask(Question(text, [answer("as written", "units", name, units.NUMBER)]))


def _ask_about_spread(
    rows: Rows, term: Monomial, known: NameUnits, operands: Mapping[str, Operand], result: str
) -> None:
    """Ask if a formula gives a column for a week or a month as the spread of one day's demand."""
    for name in operands.keys() & term.powers.keys():
        days = units.DAYS_PER_YEAR / known[name].factor
        if known[name].time < 0 and days > 1 and not operands[name].source.has_user_unit:
            text = (
                f"{name} is for {days:.4g} days, and {result} for one. Divide by sqrt({days:.4g})."
            )
            rows.ask(Question(text, [answer("as written", "units", name, units.NUMBER)]))


def _lacking_units(
    rows: Rows,
    ratio: Monomial,
    known: NameUnits,
    operands: Mapping[str, Operand],
    result: Quantity | None,
) -> dict[str, str]:
    """Return the columns of a term that need a unit and state none, each with the unit needed.

    An exact factor in the term settles it, as in `12 * sales`, `life / 365` or `rate / 100`.
    """
    name_units = {name: unit for name, unit in ratio.units(known).items() if name != RESULT}
    columns = [name for name in name_units if name in operands]
    bare = [name for name in columns if not known[name].is_stated]
    time, money, _ = ratio.dimension(known)
    has_factor = any(
        ratio.has_conversion(count**power) for count in _PERIODS_IN_A_YEAR for power in (1, -1)
    )
    if result and RESULT in ratio.powers and powers_of(result.unit)[::2] == (-1, 1):  # a demand
        if has_factor or any(unit.time for unit in name_units.values()):
            return {}
        amounts = [
            n for n in columns if ratio.powers[n] > 0 and _may_be_demand(operands[n], known[n])
        ]
        if any(headers.names_a_year(operands[name].source.header) for name in amounts):
            return {}
        return dict.fromkeys(amounts[:1], units.UNITS_PER_YEAR)
    if len(bare) != 1 or SUM in ratio.powers:
        return {}
    (name,) = bare
    is_exact = all(unit.model_factor == 1 for unit in ratio.units(known).values())
    if time == -ratio.powers[name] and not money and is_exact and not has_factor:
        return {name: units.YEARS}
    if 0.01 in ratio.numbers or ratio.powers[name] != 1:
        return {}
    others = [rows.model.by_alias.get(word) for word in name_units if word != name]
    if result and result.unit in (units.RATE, units.FRACTION) and not others:
        return {name: units.FRACTION}
    is_of_price = (
        isinstance(result, Parameter)
        and result.share_of
        and any(
            headers.is_price(operands[word].source.header if word in operands else word)
            or word == rows.model.by_alias[result.share_of].symbol
            for word in name_units
        )
    )
    if is_of_price and known[name].greatest * ratio.coefficient >= _LARGEST_BARE_SHARE:
        return {name: units.FRACTION}
    shares = [f for f in rows.model.policy if f.unit == units.FRACTION]
    is_limit_on_share = any(name_units.keys() - {name} in ({f.name}, {f.symbol}) for f in shares)
    return {name: units.FRACTION} if is_limit_on_share else {}


def _may_be_demand(operand: Operand, unit: NameUnit) -> bool:
    """Tell whether a factor of a demand can be the amount itself, and not a pack or a share."""
    return not (unit.percent or headers.is_pack_size(operand.source.header)) and unit.greatest > 1


def _ask_for_unit(rows: Rows, names: list[str], operands: Mapping[str, Operand], unit: str) -> None:
    """Ask which unit some columns are in, given the one that they are needed in."""
    quoted = " and ".join(shorten(operands[name].source.header) for name in names)
    lacking = "period" if unit == units.UNITS_PER_YEAR else "unit"
    row = operands[names[0]].numbers.first_bare_row()
    if operands[names[0]].numbers.bare_values().any():
        answers = unit_answers(", ".join(names), unit)
        rows.ask(Question(f"Column {quoted} states no {lacking}.", answers, row))


def _amount_of_goods(
    rows: Rows,
    ratio: Monomial,
    known: NameUnits,
    operands: Mapping[str, Operand],
    in_formula: bool,
) -> dict[str, float]:
    """Return the column of a term, if any, that must count goods as the demand does.

    `moq` is such a column in `shipment_size >= moq`. It is not in `12 * moq` or `moq * case_pack`,
    where a number or a second column may convert it. It comes with its power of goods, which is 1
    for an amount and -1 for a price.
    """
    name_units = ratio.units(known)
    amounts = [n for n, u in name_units.items() if n in operands and _is_amount(u, in_formula)]
    has_pack_column = any(headers.is_conversion(operands[name].source.header) for name in amounts)
    has_factor = _has_pack_factor(ratio, name_units) if in_formula else bool(ratio.numbers)
    if in_formula and (has_pack_column or has_factor):  # as in `0.25 * purchase_price / 12`
        aliases = rows.model.by_alias
        parameters = (name_units.keys() - operands.keys()) & aliases.keys()
        rows.converted_parameters |= {aliases[word].name for word in parameters}
    goods = ratio.dimension(known).goods
    if len(amounts) != 1 or not goods or (has_pack_column and in_formula):
        return {}
    (column,) = amounts
    if has_factor and name_units[column].factor == 1:  # beside a rate, a number counts periods
        return {}
    if any(unit.money for name, unit in name_units.items() if name not in (column, RESULT)):
        return {}  # as in `min_value / purchase_price`
    return {column: -goods / ratio.powers[column]}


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


def _coefficient_of_goods(
    term: Monomial, known: NameUnits, operands: Mapping[str, Operand]
) -> dict[str, float]:
    """Return the column of a term such as `kg_per_case * shipment_size`, which is per unit."""
    columns = [name for name in term.powers if name in operands]
    is_plain = len(columns) == 1 and not term.numbers
    if is_plain and term.powers[columns[0]] == term.dimension(known).goods == 1:
        return {columns[0]: -1}
    return {}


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
