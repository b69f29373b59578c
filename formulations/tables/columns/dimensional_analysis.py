"""Dimensional analysis of formulas and constraints, to decide which columns to convert.

A column such as `Monthly usage` has two readings: as written (100), or converted to years (1,200).
Each term of an expression is divided by the reference that it must match, and that ratio decides:

    demand=monthly_usage                  converted
    demand=12 * monthly_usage             as written, since 12 is the exact factor
    shipment_size <= 2 * monthly_usage    as written, since a quantity is some months' usage
    demand=10 * monthly_usage             unclear, as is any other constant on a rate

The same goes for the 100 of a column of percentages, as in `holding_percent / 100`.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

from formulations.inputs.bare_numbers import LARGEST_BARE
from formulations.inputs.monomials import RESULT, Balance, Monomial, NameUnits, is_factor
from formulations.modeling import units

_MAX_COLUMNS = 6  # of a term, among which every subset is tried

Reading = dict[str, bool]  # for some columns, by name: whether the column is converted to years


@dataclass
class Interpretation:
    """How the columns of a formula, or of all constraints, are to be read.

    Attributes:
        converted: Whether each column is converted to years.
        unclear: The columns that could be read either way.
        parts_of_year: The columns of a sum of periods that do not make up one year.
        spans: The years that this sum may stand for.
        divided_by_100: The columns of percentages that the text itself turns into fractions.
        unclear_percentages: Those to which a 100 in the text may or may not belong.
    """

    converted: Reading = field(default_factory=dict)
    unclear: set[str] = field(default_factory=set)
    parts_of_year: set[str] = field(default_factory=set)
    spans: list[float] = field(default_factory=list)
    divided_by_100: set[str] = field(default_factory=set)
    unclear_percentages: set[str] = field(default_factory=set)

    def adopt(self, names: Iterable[str], convert: bool) -> None:
        """Add one term's reading of some columns. One that another term contradicts is unclear."""
        for name in names:
            if self.converted.setdefault(name, convert) != convert:
                self.unclear.add(name)
                self.converted[name] = True


def interpret(
    balances: Sequence[Balance], known: NameUnits, always_converted: Iterable[str] = ()
) -> Interpretation:
    """Choose one reading of each column that suits every term in which the column appears."""
    result = Interpretation(dict.fromkeys(always_converted, True))
    cancelling: list[set[str]] = []
    _read_percentages([ratio for balance in balances for ratio in balance.ratios()], known, result)
    for balance in balances:
        ratios = _read_sum_of_periods(balance.ratios(), known, result)
        cancelling += [_read_ratio(ratio, known, result) for ratio in ratios]
        if any(not term.powers for term in balance.terms):  # the 5 of `monthly + 5` has no unit
            added = {name for term in balance.terms for name in term.powers}
            result.unclear |= {name for name in added if result.converted.get(name)}
    # Columns whose units cancel are read alike: as written, unless one of them is converted.
    for _ in cancelling:
        for group in cancelling:
            if any(map(result.converted.get, group)):
                result.adopt(group, True)
    result.converted = {name: False for group in cancelling for name in group} | result.converted
    return result


def excess_time(ratio: Monomial, known: NameUnits) -> float:
    """Return the exponent of time that is left in a ratio, which is 0 if its units agree.

    For `shipment_size <= 2 * monthly_sales` it is -1, as a rate is compared with a quantity. It is
    0 too where a year, or a name of unknown unit, is taken to fill the gap.
    """
    name_units = ratio.units(known).values()
    excess = ratio.dimension(known).time
    if excess == 1 and RESULT in ratio.powers and known[RESULT].time == -1:
        return 0  # a formula that gives an amount for a rate gives the amount of one year
    if excess == 1 and any(unit.percent and not unit.time for unit in name_units):
        return 0  # a percentage that multiplies a duration is a percentage per year
    # A name of unknown unit, such as the cost term in `buyer_holding <= monthly_budget`, is taken
    # to make up the difference, unless the ratio has a rate of goods.
    has_unknown = any(not (unit.is_stated or unit.is_column) for unit in name_units)
    has_goods_rate = any(u.factor != 1 and u.time < 0 and not u.money for u in name_units)
    return 0 if has_unknown and not has_goods_rate else excess


def _read_ratio(ratio: Monomial, known: NameUnits, result: Interpretation) -> set[str]:
    """Add one term's reading to `result`, and return the columns whose units of time cancel."""
    name_units = ratio.units(known)
    factors = {n: u.factor ** ratio.powers[n] for n, u in name_units.items() if u.factor != 1}
    if any(unit.percent for unit in name_units.values()):
        ratio = replace(ratio, numbers=tuple(n for n in ratio.numbers if n not in (100, 0.01)))
    excess = excess_time(ratio, known) if factors else 0
    if excess and not (
        ratio.has_conversion(total := math.prod(factors.values())) or is_factor(total, 1)
    ):
        # A rate that no duration multiplies is the amount of one period: `2 * monthly_sales`.
        rates = [
            n
            for n, u in name_units.items()
            if u.is_column and u.time * ratio.powers[n] == excess and u.time < 0
        ]
        rates = [name for name in rates if known[name].percent] or rates
        if len(rates) != 1 or (RESULT in name_units and _unitless(ratio, known)):
            result.unclear |= factors.keys()
            return set()
        result.adopt(rates, False)
        factors.pop(rates[0], None)

    for size in range(min(len(factors), _MAX_COLUMNS), 0, -1):
        for names in combinations(list(factors)[:_MAX_COLUMNS], size):
            factor = math.prod(factors[name] for name in names)
            if not is_factor(factor, 1) and ratio.has_conversion(factor):
                result.adopt(names, False)
                result.adopt(factors.keys() - names, True)
                if is_factor(math.prod(factors.values()), 1):  # so it may be a mere coefficient
                    result.unclear |= factors.keys()
                return set()
    if is_factor(math.prod(factors.values()), 1):
        return set(factors)
    result.adopt(factors, True)
    if _may_be_converted_already(ratio, known, factors):
        result.unclear |= factors.keys()
    return set()


def _may_be_converted_already(ratio: Monomial, known: NameUnits, columns: Iterable[str]) -> bool:
    """Tell whether a term has a constant, or a column without a unit, that may be a conversion.

    On a duration, a constant is none if the time as written would be too long for years: half of
    a shelf life of 30 days is not 15 years.
    """
    constant = math.prod(ratio.numbers)
    powers = {ratio.powers[name] * -known[name].time for name in columns}  # of a count of periods
    if any(known[n].greatest > 1 and (ratio.powers[n] in powers) for n in _unitless(ratio, known)):
        return True
    return constant != 1 and any(
        known[name].time <= 0
        or known[name].greatest * constant ** (1 / ratio.powers[name]) <= LARGEST_BARE[units.YEARS]
        for name in columns
    )


def _unitless(ratio: Monomial, known: NameUnits) -> list[str]:
    """Return a term's columns whose header and cells state no unit."""
    return [n for n, unit in ratio.units(known).items() if unit.is_column and not unit.is_stated]


def _read_sum_of_periods(
    ratios: list[Monomial], known: NameUnits, result: Interpretation
) -> list[Monomial]:
    """Read the terms of a formula that are for different periods, and return the other terms.

    They stay as written if they make up one year, as in `first_half + second_half` or
    `6 * (jan + feb)`. Any other such sum is unclear.
    """
    dated = {
        position: name
        for position, ratio in enumerate(ratios)
        for name, unit in ratio.units(known).items()
        if unit.period and unit.time < 0 and ratio.powers[name] == 1 and RESULT in ratio.powers
    }
    one_of_each = {known[name].period: (ratios[at], known[name]) for at, name in dated.items()}
    if len(one_of_each) < 2:
        return ratios
    weighted = sum(ratio.coefficient / unit.factor for ratio, unit in one_of_each.values())
    first, _ = next(iter(one_of_each.values()))
    result.adopt(dated.values(), False)
    # Only some of the numbers need be weights. The rest may be growth: `1.1 * (h1 + h2)`.
    weights = (number / first.coefficient for number in (*first.partial_products(), 1))
    if not any(is_factor(weight * weighted, 1) for weight in weights):
        result.parts_of_year |= set(dated.values())
        result.spans += [weighted, weighted / first.coefficient]
    return [ratio for position, ratio in enumerate(ratios) if position not in dated]


def _read_percentages(ratios: Sequence[Monomial], known: NameUnits, result: Interpretation) -> None:
    """Find the columns of percentages that the text divides by 100, in every term that has them.

    So in `rate * price * (1 + duty / 100)` the 100 belongs to `duty`.
    """
    terms = []  # the percentages in each, and how often it divides them by 100
    for ratio in ratios:
        names = {name for name, unit in ratio.units(known).items() if unit.percent}
        hundreds = {0.01 if ratio.powers[name] > 0 else 100 for name in names}
        terms.append((names, sum(map(ratio.numbers.count, hundreds))))
    undivided = {name for names, count in terms if not count for name in names}
    for names, count in sorted(terms, key=lambda term: len(term[0])):
        left = count - len(names & result.divided_by_100)
        undecided = names - undivided - result.divided_by_100
        if left == len(undecided):
            result.divided_by_100 |= undecided
        elif left:
            result.unclear_percentages |= undecided
        else:
            undivided |= undecided
