"""Dimensional analysis of formulas and constraints, to decide which columns to convert to years.

A column such as `Monthly usage` has two readings: as written (100), or converted to years (1,200).
`demand=monthly_usage` needs the second. `demand=12 * monthly_usage` needs the first, since its
author has converted the column already, and converting it again would be 12 times too much.

The method rests on the rule that terms which are added or compared must have the same unit:

1. `find_balances` multiplies the expression out into monomials, such as `12 * monthly_usage`.
2. Each monomial is divided by a reference that it must match: the quantity that a formula gives,
   or the model's figure in a constraint. The ratio must be a pure number.
3. `_read_ratio` finds the readings of a ratio's columns that make it one. A plain number close to
   a column's conversion factor, as 12 is for months, is taken to be that conversion.
4. `interpret` combines the readings of all ratios, so that each column has one.

Where two readings fit, both are kept, and the caller asks the user. The same analysis tells
whether a column of percentages is divided by 100 in the text, as in `holding_percent / 100`.
"""

import ast
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

from formulations.modeling import units
from formulations.modeling.parsing import SUM, ParsedText, number_with_unit

RESULT = "="  # the name that stands for the quantity that a formula gives
_PERIODS_IN_A_YEAR = (units.DAYS_PER_YEAR, units.DAYS_PER_YEAR / 7, 12)
_FEWEST_WORKING_DAYS = 240
_MAX_TERMS = 4096
_MAX_FACTORS = 6  # of a monomial, among which every subset is tried
_MAX_EXPONENT = 4  # of a power whose unit is followed

Reading = dict[str, bool]  # for some columns, by name: whether the column is converted to years


@dataclass(frozen=True)
class NameUnit:
    """The unit of one name in an expression: a column, a parameter or a figure of the policy."""

    time: float = 0  # the exponent of time: 1 for a duration, and -1 for a rate
    money: float = 0  # the exponent of money
    goods: float = 0  # the exponent of the count of goods
    factor: float = 1  # converts a column's unit of time to years: 12 for `per month`
    model_factor: float = 1  # the same for a quantity of the model, which is never converted
    percent: bool = False  # the column holds percentages, such as 20 for 0.2
    period: str = ""  # which period the column is for, such as `last` or `q1`
    is_column: bool = False
    is_stated: bool = True  # False if nothing says what the unit is
    least: float = 1  # of the column's positive values
    greatest: float = 1


NameUnits = Mapping[str, NameUnit]


@dataclass(frozen=True)
class Monomial:
    """A product of plain numbers and powers of names.

    `-52 * sales / 4` has the numbers (52, 0.25), the powers {"sales": 1}, the sign -1 and the
    integers (52, 4). The numbers are kept apart, since any one of them may be a conversion.
    """

    numbers: tuple[float, ...] = ()
    powers: Mapping[str, float] = field(default_factory=dict)
    sign: int = 1
    integers: tuple[float, ...] = ()  # the whole numbers above 1 that it multiplies or divides by

    def __mul__(self, other: "Monomial") -> "Monomial":
        added = {name: self.powers.get(name, 0) + power for name, power in other.powers.items()}
        powers = {name: power for name, power in {**self.powers, **added}.items() if power}
        sign = self.sign * other.sign
        return Monomial(self.numbers + other.numbers, powers, sign, self.integers + other.integers)

    def __pow__(self, exponent: float) -> "Monomial":
        numbers = tuple(number**exponent for number in self.numbers)
        powers = {name: power * exponent for name, power in self.powers.items()}
        return Monomial(numbers, powers, self.sign, self.integers)

    @property
    def coefficient(self) -> float:
        return self.sign * math.prod(self.numbers)

    def partial_products(self) -> list[float]:
        """Return the product of every subset of the plain numbers, from the largest subset down."""
        numbers = self.numbers[:_MAX_FACTORS]
        sizes = range(len(numbers), 0, -1)
        return [math.prod(subset) for size in sizes for subset in combinations(numbers, size)]

    def has_conversion(self, factor: float) -> bool:
        """Tell whether some plain numbers multiply to `factor`, as `5 * 52` does for 365 days."""
        return any(_stands_for(product, factor) for product in self.partial_products())

    def units(self, known: NameUnits) -> dict[str, NameUnit]:
        """Return the unit of each name in the monomial.

        A literal such as `30 days` is a duration. A name that is not `known`, such as a term of
        the model or a variable that an extension adds, has no stated unit.
        """
        return {
            name: known.get(name, NameUnit(is_stated=name == SUM))
            if number_with_unit(name) is None
            else NameUnit(time=1)
            for name in self.powers
        }


@dataclass(frozen=True)
class Balance:
    """Monomials that are added or compared, and so must all have the unit of `reference`."""

    reference: Monomial
    terms: Sequence[Monomial]

    def ratios(self) -> list[Monomial]:
        """Return each term divided by the reference.

        A term that is only a number, as in `shipment_size / daily_sales <= 30`, counts as 1. It is
        a limit, and must not be taken for a conversion.
        """
        return [(term if term.powers else Monomial()) * self.reference**-1 for term in self.terms]


@dataclass
class Interpretation:
    """How the columns of a formula, or of all constraints, are to be read.

    Attributes:
        converted: Whether each column is converted to years.
        alternative: A second reading of some columns that fits as well. Empty if there is none.
        cancelling: The columns whose units of time cancel, as in `daily_sales * life_days`.
        divided_by_100: The columns of percentages that the text divides by 100 somewhere.
        not_divided_by_100: Those that it uses without dividing somewhere.
        period_counts: Columns without a unit that are taken to count the periods of a rate, each
            with that rate: `{"cover": "daily_sales"}` for `daily_sales * cover`.
    """

    converted: Reading = field(default_factory=dict)
    alternative: Reading = field(default_factory=dict)
    cancelling: set[str] = field(default_factory=set)
    divided_by_100: set[str] = field(default_factory=set)
    not_divided_by_100: set[str] = field(default_factory=set)
    period_counts: dict[str, str] = field(default_factory=dict)

    def adopt(self, reading: Reading) -> None:
        """Add one term's reading. If it contradicts an earlier one, it becomes the alternative."""
        if any(self.converted.get(name, convert) != convert for name, convert in reading.items()):
            self.alternative |= reading
        self.converted = reading | self.converted

    def converts_any(self, names: set[str]) -> bool:
        """Tell whether any of these columns is converted so far."""
        return any(self.converted.get(name) for name in names)


def find_balances(expression: ParsedText, known: NameUnits) -> list[Balance]:
    """Multiply out a formula, or each comparison and order rule of a constraint.

    A formula's reference is its RESULT. A comparison's reference is its first term with a quantity
    of the model, or else its first term with any name.
    """
    expander = _Expander(expression)
    if expression.kind == "Formula":
        factor = known[RESULT].model_factor
        result = Monomial(() if factor == 1 else (1 / factor,), {RESULT: 1})
        expander.balances.append(Balance(result, expander.expand(expression.tree)))
    columns = {SUM, *(name for name, unit in known.items() if unit.is_column)}

    def has_model_quantity(term: Monomial) -> bool:
        return any(name not in columns and number_with_unit(name) is None for name in term.powers)

    for left, right in expression.compared_pairs():
        terms = [*expander.expand(left), *expander.expand(right)]
        if named := [term for term in terms if term.powers]:
            reference = next(filter(has_model_quantity, named), named[0])
            others = [term for term in terms if term is not reference]
            expander.balances.append(Balance(reference, others))
    return expander.balances


@dataclass
class _Expander:
    """Multiplies out the parts of one expression, as far as their units go.

    The monomials have the right units, but need not add up to the value: `x / (a + b)` gives
    `x / a` and `x / b`. A part that must be a pure number, such as an exponent, is added to
    `balances` as a balance of its own.
    """

    expression: ParsedText
    balances: list[Balance] = field(default_factory=list)

    def expand(self, node: ast.expr) -> list[Monomial]:
        """Return the monomials of a node: `2 * a` and `2 * b` for `2 * (a + b)`."""
        is_product = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div)
        if not is_product and (number := self._constant(node)) is not None:
            integers = (number,) if number > 1 and number.is_integer() else ()
            return (
                [Monomial((abs(number),), {}, 1 if number > 0 else -1, integers)] if number else []
            )
        match node:
            case ast.Name():
                return [Monomial(powers={self.expression.source_of(node): 1})]
            case ast.UnaryOp():
                return self._signed(node.op, node.operand)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return [*self.expand(node.left), *self._signed(node.op, node.right)]
            case ast.BinOp():
                return self._product(node) if is_product else self._power(node)
            case ast.Call(func=ast.Name(id=function), args=[argument]):
                return self._call(function, argument)
        return [Monomial()]

    def _signed(self, operator: ast.AST, node: ast.expr) -> list[Monomial]:
        """Expand a node, and negate its monomials if the operator before it is a minus."""
        sign = Monomial(sign=-1 if isinstance(operator, ast.Sub | ast.USub) else 1)
        return [sign * term for term in self.expand(node)]

    def _product(self, node: ast.BinOp) -> list[Monomial]:
        """Multiply or divide each monomial of the left side by each of the right side."""
        left, right = self.expand(node.left), self.expand(node.right)
        if len(left) * len(right) > _MAX_TERMS:
            problem = "It has too many terms for its units to be checked. Simplify it."
            raise self.expression.error(node, problem)
        exponent = -1 if isinstance(node.op, ast.Div) else 1
        return [a * b**exponent for a in left for b in right]

    def _power(self, node: ast.BinOp) -> list[Monomial]:
        """Expand `sales ** 2` with its unit. In `(1 + growth) ** years`, both parts have none."""
        base = self.expand(node.left)
        exponent = self._constant(node.right)
        if exponent is not None and abs(exponent) <= _MAX_EXPONENT and all(t.powers for t in base):
            return [term**exponent for term in base]
        self._require_no_unit(base)
        self._require_no_unit(self.expand(node.right))
        return [Monomial()]

    def _call(self, function: str, argument: ast.expr) -> list[Monomial]:
        """Expand a call. `sum` keeps its argument's unit, and `sqrt` halves the exponents."""
        terms = self.expand(argument)
        if function == SUM:
            return [term * Monomial(powers={SUM: 1}) for term in terms]
        if function == "sqrt":
            return [term**0.5 for term in terms]
        self._require_no_unit(terms)  # as the argument of log or exp
        return [Monomial()]

    def _require_no_unit(self, terms: list[Monomial]) -> None:
        """Add a balance which says that these terms must be pure numbers."""
        self.balances.append(Balance(Monomial(), [term for term in terms if term.powers]))

    def _constant(self, node: ast.expr) -> float | None:
        """Return the value of a node such as `365 - 125` or `20%`, or None if it has names.

        A tiny or huge value is no conversion. It gives 1 or -1, so that products cannot overflow.
        """
        names = (self.expression.source_of(n) for n in ast.walk(node) if isinstance(n, ast.Name))
        if not all(name.endswith("%") for name in names):
            return None
        value = float(self.expression.evaluate(node, {}, math))
        return value if 1e-9 < abs(value) < 1e9 or not value else math.copysign(1, value)


def interpret(balances: Sequence[Balance], known: NameUnits) -> Interpretation:
    """Choose one reading of each column that suits every term in which the column appears."""
    result = Interpretation()
    cancelling_groups = []
    for balance in balances:
        ratios = balance.ratios()
        percentages = {n for ratio in ratios for n, u in ratio.units(known).items() if u.percent}
        divided = _divided_by_100(sorted(percentages), ratios)
        result.divided_by_100 |= divided
        result.not_divided_by_100 |= percentages - divided
        for ratio in ratios:
            readings, cancelling = _read_ratio(ratio, ratios, known, result.period_counts)
            cancelling_groups.append(cancelling)
            result.cancelling |= cancelling
            result.adopt(readings[0])
            if len(readings) > 1:
                result.alternative |= readings[1]
    # Columns whose units cancel must be read alike. They stay as written, unless another term has
    # one of them converted. That then spreads to the rest, and through them to further groups.
    while partly_converted := [
        group
        for group in cancelling_groups
        if result.converts_any(group) and not group <= result.converted.keys()
    ]:
        result.converted = dict.fromkeys(partly_converted[0], True) | result.converted
    for group in cancelling_groups:
        result.adopt(dict.fromkeys(group, result.converts_any(group)))
    return result


def excess_time(ratio: Monomial, known: NameUnits) -> float:
    """Return the exponent of time that is left in a ratio, which is 0 if its units agree.

    For `shipment_size <= 2 * monthly_sales` it is -1, as a rate is compared with a quantity.
    """
    name_units = ratio.units(known)
    excess = sum(unit.time * ratio.powers[name] for name, unit in name_units.items())
    if excess == 1 and RESULT in ratio.powers and known[RESULT].time == -1:
        return 0  # a formula that gives an amount for a rate gives the amount of one year
    if excess == 1 and any(unit.percent and not unit.time for unit in name_units.values()):
        return 0  # a percentage that multiplies a duration is a percentage per year
    # A name of unknown unit, such as the cost term in `buyer_holding <= monthly_budget`, is taken
    # to make up the difference, unless the ratio has a rate of goods.
    has_unknown = any(not (unit.is_stated or unit.is_column) for unit in name_units.values())
    has_goods_rate = any(u.factor != 1 and u.time < 0 and not u.money for u in name_units.values())
    return 0 if has_unknown and not has_goods_rate else excess


def _divided_by_100(percentages: Sequence[str], ratios: Sequence[Monomial]) -> set[str]:
    """Return those columns of percentages that the text itself turns into fractions.

    A column counts only if it is divided by 100 in every term in which it appears. So in
    `rate * price * (1 + duty / 100)` the 100 belongs to `duty`. Where several sets of columns fit,
    the set whose columns appear most often is taken.
    """

    def appearances_if_divided(names: Sequence[str]) -> int:
        for ratio in ratios:
            power = sum(ratio.powers.get(name, 0) for name in names)
            if power and not any(math.isclose(p, 0.01**power) for p in ratio.partial_products()):
                return -1
        return sum(name in ratio.powers for ratio in ratios for name in names)

    sizes = range(min(len(percentages), _MAX_FACTORS) + 1)
    subsets = [s for size in sizes for s in combinations(percentages[: 2 * _MAX_FACTORS], size)]
    return set(max([*subsets, percentages], key=appearances_if_divided))


def _read_ratio(
    ratio: Monomial, siblings: Sequence[Monomial], known: NameUnits, period_counts: dict[str, str]
) -> tuple[list[Reading], set[str]]:
    """Return the one or two readings that fit a ratio, and the columns whose units cancel.

    `siblings` are all the ratios of the same balance. A column that is taken to count the periods
    of a rate is added to `period_counts`.
    """
    name_units = ratio.units(known)
    factors = {n: u.factor ** ratio.powers[n] for n, u in name_units.items() if u.factor != 1}
    if not factors:
        return [{}], set()
    as_written = dict.fromkeys(factors, False)
    converted = dict.fromkeys(factors, True)
    total_factor = math.prod(factors.values())
    ratio = _without_percent_and_price(ratio, name_units)

    excess = excess_time(ratio, known)
    if not excess:
        if choices := _read_sum_of_periods(ratio, siblings, known):
            return [converted if convert else as_written for convert in choices], set()
        return _read_by_numbers(ratio, name_units, factors, total_factor, {})

    # Some time is left over, as in `shipment_size <= 2 * monthly_sales`.
    if ratio.has_conversion(total_factor):
        return [as_written], set()
    if math.isclose(total_factor, 1):
        return [{}], set(factors)
    rate = _rate_used_as_amount(ratio, name_units, excess)
    if rate is None:
        return [as_written, converted], set()
    if rate not in factors:  # it is per year, and has nothing to convert
        return _read_by_numbers(ratio, name_units, factors, total_factor, {})
    counts = [n for n in _unitless_columns(name_units) if ratio.powers[n] == ratio.powers[rate]]
    if counts and not ratio.numbers:
        period_counts[counts[0]] = rate
    total_factor /= factors.pop(rate)
    return _read_by_numbers(ratio, name_units, factors, total_factor, {rate: False})


def _without_percent_and_price(ratio: Monomial, name_units: NameUnits) -> Monomial:
    """Drop the plain numbers that cannot be conversions of time.

    One is the 100 of a percentage. The other is a lone number in a term that must hold money and
    has no name that could, as the 50 in `weekly_percent * (cost + 50)`: that is a price.
    """
    numbers = tuple(number for number in ratio.numbers if number not in (100, 0.01))
    money = sum(unit.money * ratio.powers[name] for name, unit in name_units.items())
    only_percentages = all(unit.percent for unit in name_units.values() if unit.is_column)
    is_price = len(numbers) == 1 and money < 0 and only_percentages
    return replace(ratio, numbers=() if is_price else numbers)


def _unitless_columns(name_units: NameUnits) -> list[str]:
    """Return the columns whose header and cells state no unit."""
    return [name for name, unit in name_units.items() if unit.is_column and not unit.is_stated]


def _rate_used_as_amount(ratio: Monomial, name_units: NameUnits, excess: float) -> str | None:
    """Return the rate that accounts for the `excess` time of a ratio, or None if that is unclear.

    A rate that no duration multiplies stands for the amount of one period: `2 * monthly_sales` is
    two months' sales. In a formula, a column without a unit may be that duration, so the rate is
    then unclear unless it is a percentage.
    """
    rates = [
        name
        for name, unit in name_units.items()
        if unit.is_column and unit.time < 0 and -ratio.powers[name] == excess
    ]
    if percentages := [name for name in rates if name_units[name].percent]:
        rates = percentages
    elif RESULT in name_units and _unitless_columns(name_units):
        return None
    return rates[0] if len(rates) == 1 else None


def _read_by_numbers(
    ratio: Monomial,
    name_units: NameUnits,
    factors: Mapping[str, float],
    total_factor: float,
    decided: Reading,
) -> tuple[list[Reading], set[str]]:
    """Convert each column, except those that the ratio's plain numbers convert already.

    `factors` has the conversion factor of each undecided column, and `total_factor` is their
    product. `decided` is the reading of the other columns. The result is as for `_read_ratio`.
    """
    as_written = dict.fromkeys(factors, False) | decided
    converted = dict.fromkeys(factors, True) | decided
    units_cancel = math.isclose(total_factor, 1)
    for size in range(min(len(factors), _MAX_FACTORS), 0, -1):
        for names in combinations(list(factors)[:_MAX_FACTORS], size):
            if ratio.has_conversion(math.prod(factors[name] for name in names)):
                reading = converted | dict.fromkeys(names, False)
                # If the units cancel without it, the number may also be a mere coefficient.
                return [as_written, reading] if units_cancel else [reading], set()
    if units_cancel:
        return [decided], set(factors)
    if _may_hide_conversion(ratio, name_units, total_factor):
        return [as_written, converted], set()
    return [converted], set()


def _may_hide_conversion(ratio: Monomial, name_units: NameUnits, factor: float) -> bool:
    """Tell whether something in a ratio may or may not be meant as the conversion by `factor`.

    That is a number such as the 200 in `200 * daily_sales`, or a column without a unit whose values
    could all be the factor, as in `daily_sales * open` where `open` holds 250.
    """
    numbers = (*ratio.numbers, math.prod(ratio.numbers))
    return any(_resembles(number, factor) for number in numbers) or any(
        _stands_for(name_units[name].least ** ratio.powers[name], factor)
        and _stands_for(name_units[name].greatest ** ratio.powers[name], factor)
        for name in _unitless_columns(name_units)
    )


def _read_sum_of_periods(
    ratio: Monomial, siblings: Sequence[Monomial], known: NameUnits
) -> list[bool]:
    """Decide whether to convert a term of a sum of rates that are for different periods.

    Such a sum is an average of the rates, which is converted, or the total of a year, which is not:

        (this_month + last_month) / 2     [True]          the weights add up to 1
        first_6_months + last_6_months    [False]         the periods add up to a year
        this_month + last_month           [False, True]   neither, so the user must choose
        3 * peak_month + 9 * off_month    [False, True]   these may be seasons
        north_3m + south_3m               []              not for different periods

    Only headers that name their periods can settle the matter. Without them, weights that add up
    to a year can be chance, and only lead to the question.
    """
    column = _dated_column(ratio, known)
    periods = {known[name].period for term in siblings if (name := _dated_column(term, known))}
    if not column or len(periods) < 2:
        return [False, True] if _weights_make_a_year(ratio, siblings, known) else []
    weights: dict[str, float] = {}  # by period, of the terms that differ only in their period
    years: dict[str, float] = {}  # the time that each of those terms covers
    for term in siblings:
        name = _dated_column(term, known)
        if name and term.powers.keys() - {name} == ratio.powers.keys() - {column}:
            weights.setdefault(known[name].period, term.coefficient)
            years.setdefault(known[name].period, term.coefficient / known[name].factor)
    if len(weights) > 1:
        own_weight = weights[known[column].period]
        for number in (*ratio.partial_products(), 1):
            for convert, parts in ((True, weights), (False, years)):
                if math.isclose(number * (sum(parts.values()) / own_weight), 1, rel_tol=0.02):
                    return [convert]
    return [False, True]


def _dated_column(term: Monomial, known: NameUnits) -> str:
    """Return the column in a term that is for a named period, such as `last_month`, or ""."""
    names = (name for name, power in term.powers.items() if power == 1 and name in known)
    return next((name for name in names if known[name].period and known[name].factor != 1), "")


def _weights_make_a_year(ratio: Monomial, siblings: Sequence[Monomial], known: NameUnits) -> bool:
    """Tell whether the weights of rates in one unit add up to a year: `3 * peak + 9 * off_peak`."""

    def factor_of(term: Monomial) -> float:
        return math.prod(u.factor ** term.powers[name] for name, u in term.units(known).items())

    factor = factor_of(ratio)
    terms = [term for term in siblings if factor_of(term) == factor]
    rates = {name for term in terms for name, u in term.units(known).items() if u.factor != 1}
    weights = [term.coefficient for term in terms]
    is_weighted = len(rates) == len(terms) > 1 and min(weights) > 0 and max(weights) > 1
    each_is_converted = all(term.has_conversion(factor) for term in terms)
    return is_weighted and not each_is_converted and _stands_for(sum(weights), factor)


def _stands_for(number: float, factor: float) -> bool:
    """Tell whether people write this number for this conversion factor.

    It may be 10% below the factor or 2% above, as 48 and 52 are for 52.14 weeks. For 365 days it
    may be any count of working days from 240.
    """
    if factor < 1:
        number, factor = 1 / number, 1 / factor
    least = _FEWEST_WORKING_DAYS if math.isclose(factor, units.DAYS_PER_YEAR) else 0.9 * factor
    return not math.isclose(factor, 1) and least <= number <= 1.02 * factor


def _resembles(number: float, factor: float) -> bool:
    """Tell whether a number may be an attempt at a conversion by `factor`.

    It may be if it is within half to twice the factor, as 200 is for 365, or if it converts to
    days, weeks or months in place of years, as 7 does for a daily rate.
    """
    if factor < 1:
        number, factor = 1 / number, 1 / factor
    is_near = max(factor / 2, math.sqrt(factor)) < number < 2 * factor
    to_other_period = any(
        math.isclose(number * count, factor, rel_tol=0.02) for count in _PERIODS_IN_A_YEAR
    )
    return is_near or (number != 1 and to_other_period)
