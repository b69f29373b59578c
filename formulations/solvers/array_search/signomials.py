"""Write Pyomo expressions as signomials, with coefficients that hold for any parameters.

The result is a sum of terms. Each is a coefficient times a product of powers of `factors`, or a
coefficient times the logarithm of one factor. A variable that stays above 0 is a factor. Any other
is the logarithm of one, and so may only enter linearly, or in an exponent.

The `Expander` multiplies out. Here every expression without a decision is a step of its own, so a
coefficient is a step too, and can be computed later for any items.

Some rewritings depend on a number: `log(x + a)` is linear in `log(x)` only if `a` is 0. Such a
choice is made for one sample item, and noted as a guard. The result holds for the items that pass
every guard.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from formulations.modeling.trees import fold, operation
from formulations.modeling.types import Array, Component, Expression, Mask, Term
from formulations.solvers.array_search.columns import Columns, OutsideClass, apply
from formulations.solvers.array_search.factors import BRACKET, CURVES, LINE
from formulations.solvers.problem.expansion import (
    ONE,
    Expander,
    Product,
    Step,
    Sum,
    added,
    merged,
    value_if_constant,
)
from formulations.solvers.tolerances import ROUNDING

_ARITHMETIC = ("sum", "neg", "prod", "mon", "div", "sqrt")
_TINY = 1e-250
_OPENED_POWERS = (1, 2, 3, 4)  # of a bracket that is multiplied out


class Factor(NamedTuple):
    """A positive function of one variable, in the form that `factors.py` gives.

    Its four numbers are the positions of their steps.
    """

    kind: str
    variable: int
    scale: int = ONE
    rate: int = ONE
    offset: int = ONE
    weight: int = ONE

    @property
    def is_coordinate(self) -> bool:
        """Whether the factor's logarithm is the variable's coordinate itself."""
        return self == Factor(LINE, self.variable)


class Shape(NamedTuple):
    """A term without its coefficient: a product of powers of factors, or a factor's logarithm."""

    powers: tuple[tuple[Factor, float], ...] = ()
    is_logarithm: bool = False


Signomial = dict[Shape, int]  # for each term, where `Coefficients` holds its coefficient
CONSTANT = Shape()


class NeedsLogarithm(OutsideClass):
    """A variable that was taken to be linear is in a product. The argument is its index."""


class SignomialExpander(Expander):
    """Expands expressions of these variables, given by id, for the items that are like `sample`.

    Before an expression is expanded, `assign` must give each of the variables its meaning.
    """

    def __init__(self, variables: Collection[int], sample: Columns) -> None:
        super().__init__({}, {})
        self._has_variable = dict.fromkeys(variables, True)  # of each Pyomo node, by its id
        self._steps = [Step("one")]
        self._varying: set[int] = set()  # the steps that depend on a variable
        self._leaves: dict[int, Any] = {}  # the Pyomo expression of each "leaf" step
        self._factors: list[Factor] = []
        self._multiplied: dict[tuple[Product, bool], list[tuple[Shape, Product, float]]] = {}
        self._assigned: dict[int, Sum] = {}
        self._guards: dict[int, float] = {}  # the sign that each of these steps must have
        self._sample = Coefficients(self, sample)

    # What the callers use.

    def assign(self, meanings: Mapping[int, Sum]) -> None:
        """Give the variables and the indicators, by id, these meanings from now on."""
        changed = {key for key, meaning in meanings.items() if self._assigned.get(key) != meaning}
        if not changed <= self._case_dependent:  # more has changed than was noted
            self._simplified.clear()
        noted = (self._case_dependent & meanings.keys()) | (changed & self._assigned.keys())
        self.select_case(dict.fromkeys(noted, 0))
        self._assigned = dict(meanings)
        self._simplified |= meanings

    def signomial(self, expression: Expression, opens_brackets: bool = True) -> Signomial:
        """Return an expression as a signomial. Raises OutsideClass if it is none.

        Unless it `opens_brackets`, each bracket that holds a variable becomes a factor.
        """
        return self._collected(self._simplify(expression), opens_brackets)

    def as_sum(self, shape: Shape, coefficient: int = ONE) -> Sum:
        """Return a term in the form of the `Expander`."""
        name = "logarithm" if shape.is_logarithm else "factor"
        self._factors += [factor for factor, _ in shape.powers if factor not in self._factors]
        steps = [(self._add(Step(name, number=self._factors.index(f))), p) for f, p in shape.powers]
        return {merged(tuple(steps), _powers({coefficient: 1})): 1.0}

    def leaf(self, expression: Term | Component) -> int:
        """Return the step of an expression without variables, or of whether a constraint holds."""
        position = self._add(Step("leaf", number=id(expression)))
        self._leaves[position] = expression
        return position

    def coefficient(self, powers: Mapping[int, float], number: float = 1) -> int:
        """Return the step that is a number times these powers of other coefficients."""
        return self._sum_step({_powers(powers): number} if number else {})

    def plus_one(self, coefficient: int) -> int:
        """Return the step that is 1 more than a coefficient."""
        return self._sum_step(added([((), 1), (_powers({coefficient: 1}), 1)]))

    def sign(self, coefficient: int) -> float:
        """Return a coefficient's sign for the sample, and make that a guard. NaN counts as 2."""
        self._guards[coefficient] = _sign(self._sample[coefficient]).item()
        return self._guards[coefficient]

    def passes_guards(self, coefficients: "Coefficients") -> Mask:
        """Return the items for which all that has been expanded holds."""
        tests = (_sign(coefficients[at]) == sign for at, sign in self._guards.items())
        return reduce(np.logical_and, tests, np.ones(coefficients.columns.count, dtype=bool))

    def scaled(self, factor: Factor, power: int) -> Factor:
        """Return a factor raised to the power of a coefficient."""
        return factor._replace(scale=self._sum_step({_times(factor.scale, power): 1}))

    # From Pyomo's nodes to sums of products.

    def _is_leaf(self, node: Expression) -> bool:
        return not fold(node, lambda _, arguments: any(arguments), self._has_variable)

    def _simplify_node(self, node: Expression, arguments: list[Sum]) -> Sum:
        if not arguments and not (isinstance(node, int | float) or node.is_constant()):
            return {((self.leaf(node), 1),): 1.0}
        if arguments and operation(node) == "Expr_if":  # whose condition never has a variable
            arguments = [{(): self.sign(self._sum_step(arguments[0]))}, *arguments[1:]]
        return super()._simplify_node(node, arguments)

    def _apply(self, name: str, arguments: list[Sum]) -> Sum:
        first, last = arguments[0], arguments[-1]
        is_plain_power = name == "pow" and value_if_constant(last) is not None
        if name in _ARITHMETIC or is_plain_power or not any(map(self._varies, arguments)):
            return super()._apply(name, arguments)
        if name == "pow":
            return self._exp(self._times(last, self._log(first)))
        if name in ("exp", "log"):
            return self._exp(first) if name == "exp" else self._log(first)
        terms = self._collected(first)
        offset = terms.pop(CONSTANT, self.coefficient({}, 0))
        if name not in CURVES or len(terms) != 1:
            raise OutsideClass
        return self.as_sum(Shape(((self._curve(name, *terms.popitem(), offset), 1),)))

    def _power(self, base: Sum, exponent: float) -> Sum:
        if exponent == round(exponent) or not self._varies(base):
            return super()._power(base, exponent)
        return {self._raised(base, exponent): 1.0}

    def _log(self, argument: Sum) -> Sum:
        """Return log(c * f**p * g**q) as log(c) + p * log(f) + q * log(g)."""
        shape, coefficient = self._as_monomial(argument)
        terms = self._step_as_sum(Step("log", (coefficient,))) if coefficient != ONE else {}
        for factor, power in shape.powers:
            terms |= self._scaled(self.as_sum(Shape(((factor, 1),), True)), power)
        return terms

    def _exp(self, argument: Sum) -> Sum:
        """Return the exponential of a sum as the product of those of its terms."""
        result: Sum = {(): 1.0}
        for shape, coefficient in self._collected(argument).items():
            if shape == CONSTANT:
                part = self._step_as_sum(Step("exp", (coefficient,)))
            elif shape.is_logarithm:
                part = self.as_sum(Shape(((self.scaled(shape.powers[0][0], coefficient), 1),)))
            else:
                curve = self._curve("exp", shape, coefficient, self.coefficient({}, 0))
                part = self.as_sum(Shape(((curve, 1),)))
            result = self._times(result, part)
        return result

    def _curve(self, kind: str, shape: Shape, weight: int, offset: int = ONE) -> Factor:
        """Return the factor kind(offset + weight * shape). The shape must be a variable's power."""
        _refuse_logarithm(shape)
        variables = {factor.variable for factor, _ in shape.powers}
        if len(variables) != 1 or any(factor.kind != LINE for factor, _ in shape.powers):
            raise OutsideClass
        rate = self._sum_step({_powers({f.scale: 1}): power for f, power in shape.powers})
        return Factor(kind, variables.pop(), ONE, rate, offset, weight)

    # From sums of products to signomials.

    def _collected(self, terms: Sum, opens_brackets: bool = True) -> Signomial:
        """Add up the terms that have the same shape."""
        alike = defaultdict(list)
        for product, number in terms.items():
            for shape, rest, part in self._terms_in(product, opens_brackets):
                alike[shape].append((rest, number * part))
        sums = {shape: added(parts) for shape, parts in alike.items()}
        return {shape: self._sum_step(each) for shape, each in sums.items() if each}

    def _terms_in(self, product: Product, opens: bool) -> list[tuple[Shape, Product, float]]:
        """Multiply a product out. Return each term's shape, its other steps, and its number."""
        if (product, opens) not in self._multiplied:
            terms = self._multiplied_out(
                {product: 1.0},
                lambda inner, power: opens and power in _OPENED_POWERS and self._varies(inner),
            )
            self._multiplied[product, opens] = [(*self._split(p), c) for p, c in terms.items()]
        return self._multiplied[product, opens]

    def _split(self, product: Product) -> tuple[Shape, Product]:
        """Turn a product's brackets into factors. Return its shape, and the other steps."""
        for at, power in product:
            if at in self._varying and at in self._sums:
                without = merged(product, ((at, -power),))
                product = merged(without, self._raised(self._sums[at], power))
        steps = [(self._steps[at], power) for at, power in product if at in self._varying]
        powers = tuple(sorted((self._factors[int(step.number)], power) for step, power in steps))
        logarithms = [self._factors[int(s.number)] for s, _ in steps if s.operation == "logarithm"]
        if logarithms and powers != ((logarithms[0], 1),):
            _refuse_logarithm(Shape(((logarithms[0], 1),), True))
        rest = tuple((at, power) for at, power in product if at not in self._varying)
        return Shape(powers, bool(logarithms)), rest

    def _raised(self, base: Sum, exponent: float) -> Product:
        """Raise a sum to any power, once it is written as one term."""
        [product] = self.as_sum(*self._as_monomial(base))
        return tuple((at, power * exponent) for at, power in product)

    def _as_monomial(self, terms: Sum) -> tuple[Shape, int]:
        """Write a sum as one term. Two terms `a + b` become `a` times the factor `1 + b / a`."""
        parts = list(self._collected(terms, opens_brackets=len(terms) > 1).items())
        if len(parts) > 1:
            parts = [part for part in sorted(parts) if self.sign(part[1])]
            parts.sort(key=lambda part: -self.sign(part[1]))  # so that the factor is positive
        for shape, _ in parts:
            _refuse_logarithm(shape)
        if len(parts) == 1:
            return parts[0]
        if len(parts) != 2:
            raise OutsideClass
        (shape, first), (other, second) = parts
        ratio = self.coefficient({second: 1, first: -1}) if first != second else ONE
        bracket = self._curve(BRACKET, quotient(other, shape), ratio)
        return quotient(shape, Shape(((bracket, -1),))), first

    def _varies(self, terms: Sum) -> bool:
        return any(at in self._varying for product in terms for at, _ in product)

    def _add(self, step: Step) -> int:
        position = super()._add(step)
        if position == len(self._steps):
            self._steps.append(step)
            if step.operation in ("factor", "logarithm") or self._varying & set(step.inputs):
                self._varying.add(position)
        return position


class Coefficients(dict[int, Array]):
    """The values of an expander's coefficients for some items, computed when they are looked up."""

    def __init__(self, expander: SignomialExpander, columns: Columns) -> None:
        self._expander = expander
        self.columns = columns
        self[ONE] = np.ones(())

    def __missing__(self, position: int) -> Array:
        step = self._expander._steps[position]
        inputs = [self[at] for at in step.inputs]
        match step.operation:
            case "leaf":
                value = self.columns(self._expander._leaves[position]) * 1.0
            case "sum":
                parts = [c * x for c, x in zip(step.coefficients, inputs, strict=True)]
                value = apply("sum", parts)
                if len(parts) > 1:  # as in `added`, what cancels but for rounding is 0
                    value = value * (abs(value) > ROUNDING * apply("max", [*map(abs, parts)]))
            case "product":
                value = inputs[0] * inputs[1]
            case "power":
                value = inputs[0] ** step.number
            case name:
                value = apply(name, inputs)
        if step.operation in ("product", "power", "exp"):
            # A factor may make up for any tiny number, so one that has underflowed is no 0.
            is_lost = np.abs(value) < _TINY
            if is_lost.any():
                is_zero = step.operation != "exp" and ((inputs[0] == 0) | (inputs[-1] == 0))
                value = np.where(is_lost & np.logical_not(is_zero), np.nan, value)
        self[position] = value
        return value


def quotient(shape: Shape, divisor: Shape) -> Shape:
    """Divide one product of powers by another."""
    powers = defaultdict(float, shape.powers)
    for factor, power in divisor.powers:
        powers[factor] -= power
    return Shape(tuple(sorted((factor, power) for factor, power in powers.items() if power)))


def _refuse_logarithm(shape: Shape) -> None:
    if shape.is_logarithm:
        raise NeedsLogarithm(shape.powers[0][0].variable)


def _powers(powers: Mapping[int, float]) -> Product:
    return tuple(sorted((at, power) for at, power in powers.items() if at != ONE))


def _times(first: int, second: int) -> Product:
    return merged(_powers({first: 1}), _powers({second: 1}))


def _sign(values: Array) -> Array:
    return np.where(np.isnan(values), 2, np.sign(values))
