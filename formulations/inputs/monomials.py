"""Multiplying a formula or a constraint out into monomials, as far as their units go.

Terms that are added or compared must have the same unit. So each monomial, such as
`12 * monthly_usage`, is divided by a reference that it must match: the quantity that a formula
gives, or the model's figure in a constraint. That ratio must be a pure number.
"""

import ast
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

from formulations.inputs.written_units import Powers, powers_of, to_years
from formulations.modeling.declaration import Formulation, Quantity
from formulations.modeling.parsing import SUM, ParsedText, number_with_unit

RESULT = "="  # the name that stands for the quantity that a formula gives
_MAX_TERMS = 4096
_MAX_FACTORS = 6  # of a monomial, among which every subset is tried
_MAX_EXPONENT = 4  # of a power whose unit is followed
_WEEKS = 364 / 365  # 52 weeks stand for a year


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
    greatest: float = 1  # of the column's numbers, as they are written


NameUnits = Mapping[str, NameUnit]


@dataclass(frozen=True)
class Monomial:
    """A product of plain numbers and powers of names.

    `-52 * sales / 4` has the numbers (52, 0.25), the powers {"sales": 1}, the sign -1 and the
    integers (52, 4). The numbers are kept apart, since any one of them may be a conversion. A
    number with a unit, such as `30 days` or `20%`, counts as a name.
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
        return Monomial(numbers, powers, self.sign, () if exponent % 1 else self.integers)

    @property
    def coefficient(self) -> float:
        return self.sign * math.prod(self.numbers)

    def partial_products(self) -> list[float]:
        """Return the product of every subset of the plain numbers, from the largest subset down."""
        numbers = self.numbers[:_MAX_FACTORS]
        sizes = range(len(numbers), 0, -1)
        return [math.prod(subset) for size in sizes for subset in combinations(numbers, size)]

    def has_conversion(self, factor: float) -> bool:
        """Tell whether some plain numbers multiply to `factor`, as `/ 7 * 365` does for weeks."""
        return any(is_factor(product, factor) for product in self.partial_products())

    def dimension(self, known: NameUnits) -> Powers:
        """Return the powers of time, money and goods, as far as the names' units are known."""
        pairs = [(unit, self.powers[name]) for name, unit in self.units(known).items()]
        return Powers(*(sum(getattr(u, kind) * k for u, k in pairs) for kind in Powers._fields))

    def units(self, known: NameUnits) -> dict[str, NameUnit]:
        """Return the unit of each name in the monomial.

        A literal such as `30 days` is a duration. A name that is not `known`, such as a term of
        the model or a variable that an extension adds, has no stated unit.
        """
        return {
            name: known.get(name, NameUnit(is_stated=name == SUM))
            if number_with_unit(name) is None
            else NameUnit(time=not name.endswith("%"))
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


def is_factor(number: float, factor: float) -> bool:
    """Tell whether a number is a factor of conversion exactly, or with 52 for the weeks a year."""
    return any(math.isclose(number, factor * weeks) for weeks in (1, _WEEKS, 1 / _WEEKS))


def model_units(model: Formulation, result: Quantity | None) -> dict[str, NameUnit]:
    """Return the units of the parameters and figures, by name and by symbol, and of RESULT."""
    named = {word: q for q in (*model.parameters, *model.policy) for word in (q.name, q.symbol)}
    if result:
        named[RESULT] = result
    return {
        word: NameUnit(*powers_of(quantity.unit), model_factor=to_years(quantity.unit))
        for word, quantity in named.items()
    }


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
        """Return the value of a node such as `365 - 125`, or None if it has names.

        A tiny or huge value is no conversion. It gives 1 or -1, so that products cannot overflow.
        """
        if any(isinstance(part, ast.Name) for part in ast.walk(node)):
            return None
        value = float(self.expression.evaluate(node, {}, math))
        return value if 1e-9 < abs(value) < 1e9 or not value else math.copysign(1, value)
