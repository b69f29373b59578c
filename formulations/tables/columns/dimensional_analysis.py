"""Dimensional analysis of formulas and constraints: which columns are converted, and which not.

A column such as `Monthly usage` has two readings: as it is written (100), or converted to years
(1,200). The expression is multiplied out, and each term is divided by what it must match: the
parameter that a formula gives, or the model's figure in a constraint. That ratio must be a pure
number, which settles the reading of its columns, or else leaves two readings for the user to
choose from.
"""

import ast
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise

from formulations.modeling import units
from formulations.modeling.parsing import SUM, Parsed, number_with_unit, order_rule

WANTED = "="  # stands among the names for the figure that a formula gives
_PERIODS_IN_A_YEAR = (units.DAYS_PER_YEAR, units.DAYS_PER_YEAR / 7, 12)
_FEWEST_WORKING_DAYS = 240
_MOST_TERMS = 4096
_MOST_FACTORS = 6  # of one term, whose subsets are tried

Reading = dict[str, bool]  # by a column's name: whether its time unit is converted


@dataclass(frozen=True)
class Unit:
    """What one name brings to the arithmetic."""

    time: float = 0  # the power of time: 1 for a duration, and -1 for a rate
    money: float = 0
    goods: float = 0
    factor: float = 1  # converts a column's time unit to years: 12 for `per month`
    own: float = 1  # the same factor for a quantity of the model, which is never converted
    percent: bool = False  # a column that is still to be divided by 100
    period: str = ""  # which period a column is for, such as `last` or `q1`
    is_column: bool = False
    is_stated: bool = True
    extent: tuple[float, float] = (1, 1)  # the least and greatest value, if no unit is stated


@dataclass(frozen=True)
class Term:
    """A product of plain numbers and of powers of names."""

    numbers: tuple[float, ...] = ()
    powers: Mapping[str, float] = field(default_factory=dict)
    sign: int = 1
    whole: tuple[float, ...] = ()  # those numbers, or their reciprocals, that are written whole

    def __mul__(self, other: "Term") -> "Term":
        powers = {n: self.powers.get(n, 0) + power for n, power in other.powers.items()}
        powers = {n: power for n, power in {**self.powers, **powers}.items() if power}
        numbers, whole = self.numbers + other.numbers, self.whole + other.whole
        return Term(numbers, powers, self.sign * other.sign, whole)

    def __pow__(self, exponent: float) -> "Term":
        numbers = tuple(number**exponent for number in self.numbers)
        powers = {name: power * exponent for name, power in self.powers.items()}
        return Term(numbers, powers, self.sign, self.whole)


@dataclass(frozen=True)
class Balance:
    """Terms that are added or compared, and so must all have the unit of the `anchor`."""

    anchor: Term
    terms: Sequence[Term]

    def ratios(self) -> list[Term]:
        """Return each term over the anchor. A bare number is a limit, and converts nothing."""
        return [(term if term.powers else Term()) * self.anchor**-1 for term in self.terms]


@dataclass
class Verdict:
    """How the columns of some expressions are read."""

    converted: Reading = field(default_factory=dict)
    other: Reading = field(default_factory=dict)  # a second reading that fits as well
    alike: set[str] = field(default_factory=set)  # columns whose units cancel
    percent_as_written: set[str] = field(default_factory=set)  # the text divides them by 100
    percent_converted: set[str] = field(default_factory=set)  # it does not, at least somewhere
    assumed: dict[str, str] = field(default_factory=dict)  # unitless columns, each with its rate


def balances(text: Parsed, known: Mapping[str, Unit]) -> list[Balance]:
    """Multiply out a formula, or each comparison and order rule of a constraint."""
    found: list[Balance] = []
    if text.kind == "Formula":
        own = known[WANTED].own
        wanted = Term((1 / own,) * (own != 1), {WANTED: 1})
        found.append(Balance(wanted, _expand(text, text.tree, found)))
    for sides in compared_sides(text):
        terms = [term for side in sides for term in _expand(text, side, found)]
        named = [term for term in terms if term.powers]
        columns = {SUM, *(name for name, unit in known.items() if unit.is_column)}
        with_figure = (t for t in named if any(_is_figure(n, columns) for n in t.powers))
        if anchor := next(with_figure, None) or next(iter(named), None):
            found.append(Balance(anchor, [term for term in terms if term is not anchor]))
    return found


def _is_figure(name: str, columns: set[str]) -> bool:
    return name not in columns and number_with_unit(name) is None


def compared_sides(text: Parsed) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Yield the pairs of expressions that a constraint compares."""
    for node in ast.walk(text.tree):
        if isinstance(node, ast.Compare | ast.Call) and (rule := order_rule(text, node)):
            yield from ((rule.figure, side) for side in (*rule.values, rule.step) if side)
        elif isinstance(node, ast.Compare):
            yield from pairwise([node.left, *node.comparators])


def unit_of(name: str, known: Mapping[str, Unit]) -> Unit:
    """Return a name's unit. Those of a model's terms and of added variables are not known."""
    if number_with_unit(name) is not None:
        return Unit(time=1)
    return known.get(name, Unit(is_stated=name == SUM))


def excess_time(ratio: Term, known: Mapping[str, Unit]) -> float:
    """Return the power of time that is left in a ratio, which is 0 if the units agree."""
    parts = [(unit_of(name, known), power) for name, power in ratio.powers.items()]
    excess = sum(unit.time * power for unit, power in parts)
    if WANTED in ratio.powers and known[WANTED].time == -1 and excess == 1:
        return 0  # an amount, where a rate is wanted, is that of one year
    if excess == 1 and any(unit.percent and not unit.time for unit, _ in parts):
        return 0  # a percentage that meets a duration is one per year
    is_open = any(not (unit.is_stated or unit.is_column) for unit, _ in parts)
    counts_goods = any(unit.factor != 1 and unit.time < 0 and not unit.money for unit, _ in parts)
    return 0 if is_open and not counts_goods else excess


def decide(found: Sequence[Balance], known: Mapping[str, Unit]) -> Verdict:
    """Choose one reading of each column that suits every term in which it stands."""
    verdict, alike = Verdict(), []
    for balance in found:
        ratios = balance.ratios()
        shares = sorted({n for ratio in ratios for n in ratio.powers if unit_of(n, known).percent})
        divided = _divided_by_100(shares, ratios)
        verdict.percent_as_written |= divided
        verdict.percent_converted |= set(shares) - divided
        for ratio in ratios:
            readings, cancelling = _readings(ratio, ratios, known, verdict)
            alike.append(cancelling)
            verdict.alike |= cancelling
            _adopt(verdict, readings[0])
            verdict.other |= readings[-1] if len(readings) > 1 else {}
    # Columns whose units cancel are read alike: as written, unless one is converted elsewhere.
    while spread := [
        names
        for names in alike
        if any(map(verdict.converted.get, names)) and not names <= verdict.converted.keys()
    ]:
        verdict.converted = dict.fromkeys(spread[0], True) | verdict.converted
    for names in alike:
        _adopt(verdict, dict.fromkeys(names, any(map(verdict.converted.get, names))))
    return verdict


def _divided_by_100(shares: Sequence[str], ratios: Sequence[Term]) -> set[str]:
    """Return those columns of percentages that the plain numbers turn into fractions.

    A column counts only if that happens in every term in which it stands. So in
    `rate * price * (1 + duty / 100)` the 100 belongs to `duty`. Where several sets of columns fit,
    the one whose columns occur most often in the terms is taken.
    """

    def explained(names: Sequence[str]) -> float:
        powers = [sum(ratio.powers.get(name, 0) for name in names) for ratio in ratios]
        fits = all(
            not power or any(math.isclose(n, 0.01**power) for n in _products(ratio))
            for power, ratio in zip(powers, ratios, strict=True)
        )
        return sum(name in ratio.powers for ratio in ratios for name in names) if fits else -1

    sizes = range(min(len(shares), _MOST_FACTORS) + 1)
    subsets = [names for size in sizes for names in combinations(shares[: 2 * _MOST_FACTORS], size)]
    return set(max([*subsets, shares], key=explained))


def _adopt(verdict: Verdict, reading: Reading) -> None:
    """Add a term's reading. One that contradicts an earlier term's is left for the user."""
    if any(verdict.converted.get(name, own) != own for name, own in reading.items()):
        verdict.other |= reading
    verdict.converted = reading | verdict.converted


def _readings(
    ratio: Term, siblings: Sequence[Term], known: Mapping[str, Unit], verdict: Verdict
) -> tuple[list[Reading], set[str]]:
    """Return the one or two readings that fit a ratio, and the columns whose units cancel."""
    parts = {name: unit_of(name, known) for name in ratio.powers}
    factors = {n: unit.factor ** ratio.powers[n] for n, unit in parts.items() if unit.factor != 1}
    if not factors:
        return [{}], set()
    written, converted = dict.fromkeys(factors, False), dict.fromkeys(factors, True)
    unitless = [name for name, unit in parts.items() if unit.is_column and not unit.is_stated]
    ratio = replace(ratio, numbers=tuple(n for n in ratio.numbers if n not in (100, 0.01)))
    whole = math.prod(factors.values())
    if len(ratio.numbers) == 1 and _lacks_money(ratio, parts):
        ratio = replace(ratio, numbers=())  # it is a price, as 50 in `weekly_percent * (cost + 50)`

    amounts: Reading = {}
    if excess := excess_time(ratio, known):
        if any(_converts(number, whole) for number in _products(ratio)):
            return [written], set()
        if math.isclose(whole, 1):
            return [{}], set(factors)
        # A rate that has no duration to meet is the amount of one period: `2 * monthly_usage`.
        rates = [name for name, unit in parts.items() if unit.is_column and unit.time < 0]
        rates = [name for name in rates if -ratio.powers[name] == excess]
        rates = [name for name in rates if parts[name].percent] or rates
        if len(rates) != 1 or (unitless and WANTED in parts and not parts[rates[0]].percent):
            return [written, converted], set()
        if (rate := rates[0]) in factors:
            counts = [n for n in unitless if ratio.powers[n] == ratio.powers[rate]]
            if counts and not ratio.numbers:
                verdict.assumed[counts[0]] = rate
            amounts, converted[rate] = {rate: False}, False
            whole /= factors.pop(rate)
    elif (periods := _added_periods(ratio, siblings, known)) is not None:
        return [converted if convert else written for convert in periods], set()
    elif _may_be_seasons(ratio, siblings, known):
        return [written, converted], set()

    # The plain numbers may convert all of the columns, or some.
    cancels = math.isclose(whole, 1)
    for size in range(min(len(factors), _MOST_FACTORS), 0, -1):
        for names in combinations(list(factors)[:_MOST_FACTORS], size):
            needed = math.prod(factors[name] for name in names)
            if any(_converts(number, needed) for number in _products(ratio)):
                reading = converted | dict.fromkeys(names, False)
                return [written, reading] if cancels else [reading], set()
    if cancels:
        return [amounts], set(factors)
    may_convert = any(_resembles(n, whole) for n in (*ratio.numbers, math.prod(ratio.numbers)))
    may_convert |= any(
        all(_converts(value ** ratio.powers[name], whole) for value in parts[name].extent)
        for name in unitless
    )
    return [written, converted] if may_convert else [converted], set()


def _lacks_money(ratio: Term, parts: Mapping[str, Unit]) -> bool:
    """Tell whether a term must hold money, and has no name that could."""
    money = sum(unit.money * ratio.powers[name] for name, unit in parts.items())
    return money < 0 and all(unit.percent for unit in parts.values() if unit.is_column)


def _may_be_seasons(ratio: Term, siblings: Sequence[Term], known: Mapping[str, Unit]) -> bool:
    """Tell whether the weights in a sum of rates add up to a year: `3 * peak + 9 * off_peak`."""

    def factor(term: Term) -> float:
        return math.prod(unit_of(name, known).factor ** p for name, p in term.powers.items())

    alike = [term for term in siblings if factor(term) == factor(ratio)]
    weights = [term.sign * math.prod(term.numbers) for term in alike]
    each_converts = all(any(_converts(n, factor(t)) for n in _products(t)) for t in alike)
    rates = {name for term in alike for name in term.powers if unit_of(name, known).factor != 1}
    is_weighted = len(rates) == len(alike) > 1 and min(weights) > 0 and max(weights) > 1
    return is_weighted and not each_converts and _converts(sum(weights), factor(ratio))


def _added_periods(
    ratio: Term, siblings: Sequence[Term], known: Mapping[str, Unit]
) -> list[bool] | None:
    """Judge a sum over different periods: it covers a year, or is an average, or is unclear.

    Returns whether to convert, with both answers if it is unclear, and None if it is no such sum.
    """

    def dated(term: Term) -> str:
        timed = (n for n, power in term.powers.items() if power == 1 and n in known)
        return next((n for n in timed if known[n].period and known[n].factor != 1), "")

    if not (own := dated(ratio)) or len({known[n].period for t in siblings if (n := dated(t))}) < 2:
        return None
    weights: dict[str, tuple[float, float]] = {}
    for term in siblings:
        if (name := dated(term)) and term.powers.keys() - {name} == ratio.powers.keys() - {own}:
            weight = term.sign * math.prod(term.numbers)
            weights.setdefault(known[name].period, (weight, weight / known[name].factor))
    if len(weights) > 1:
        total, years = (
            sum(column) / weights[known[own].period][0]
            for column in zip(*weights.values(), strict=True)
        )
        for number in (*_products(ratio), 1):
            if math.isclose(number * total, 1, rel_tol=0.02):
                return [True]
            if math.isclose(number * years, 1, rel_tol=0.02):
                return [False]
    return [False, True]


def _products(term: Term) -> list[float]:
    """Return the products of a term's plain numbers: that of all first, and each alone last."""
    numbers = term.numbers[:_MOST_FACTORS]
    sizes = range(len(numbers), 0, -1)
    return [math.prod(chosen) for size in sizes for chosen in combinations(numbers, size)]


def _converts(number: float, factor: float) -> bool:
    """Tell whether people use this number for this factor, as 52 for 52.14 or 250 for 365."""
    if factor < 1:
        number, factor = 1 / number, 1 / factor
    least = _FEWEST_WORKING_DAYS if math.isclose(factor, units.DAYS_PER_YEAR) else 0.9 * factor
    return not math.isclose(factor, 1) and least <= number <= 1.02 * factor


def _resembles(number: float, factor: float) -> bool:
    """Tell whether a number is near the factor, or converts to days, weeks or months instead."""
    if factor < 1:
        number, factor = 1 / number, 1 / factor
    is_near = max(factor / 2, math.sqrt(factor)) < number < 2 * factor
    others = (math.isclose(number * count, factor, rel_tol=0.02) for count in _PERIODS_IN_A_YEAR)
    return is_near or (number != 1 and any(others))


def _expand(text: Parsed, node: ast.expr, found: list[Balance]) -> list[Term]:
    """Multiply out as far as units go, so that `x / (a + b)` gives `x / a` and `x / b`.

    What must be a pure number, such as an exponent, is added to `found` as a balance of its own.
    """

    def expand(part: ast.expr) -> list[Term]:
        return _expand(text, part, found)

    is_product = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div)
    if not is_product and (number := _constant(text, node)) is not None:
        whole = (number,) * (number > 1 and number.is_integer())
        return [Term((abs(number),), {}, 1 if number > 0 else -1, whole)] if number else []
    pure: list[ast.expr] = []
    match node:
        case ast.Name():
            return [Term(powers={text.word(node): 1})]
        case ast.UnaryOp(op=op, operand=operand):
            return [Term(sign=-1 if isinstance(op, ast.USub) else 1) * t for t in expand(operand)]
        case ast.BinOp(op=ast.Add() | ast.Sub() as op):
            sign = Term(sign=-1 if isinstance(op, ast.Sub) else 1)
            return [*expand(node.left), *(sign * term for term in expand(node.right))]
        case ast.BinOp(op=ast.Mult() | ast.Div() as op):
            left, right = expand(node.left), expand(node.right)
            if len(left) * len(right) > _MOST_TERMS:
                raise text.error(node, "It has too many terms to follow its units. Simplify it.")
            return [a * b ** (-1 if isinstance(op, ast.Div) else 1) for a in left for b in right]
        case ast.BinOp():
            base, exponent = expand(node.left), _constant(text, node.right)
            if exponent is not None and abs(exponent) <= 4 and all(t.powers for t in base):
                return [term**exponent for term in base]
            found.append(Balance(Term(), [term for term in base if term.powers]))
            pure = [node.right]
        case ast.Call(func=ast.Name(id=function), args=[argument]):
            if function == SUM:
                return [term * Term(powers={SUM: 1}) for term in expand(argument)]
            if function == "sqrt":
                return [term**0.5 for term in expand(argument)]
            pure = [argument]
    found += [Balance(Term(), [term for term in expand(part) if term.powers]) for part in pure]
    return [Term()]


def _constant(text: Parsed, node: ast.expr) -> float | None:
    """Return the value of a part that has only plain numbers and percentages."""
    names = (text.word(n) for n in ast.walk(node) if isinstance(n, ast.Name))
    if not all(name.endswith("%") for name in names):
        return None
    value = float(text.value(node, {}, math))
    return value if 1e-9 < abs(value) < 1e9 or not value else math.copysign(1, value)
