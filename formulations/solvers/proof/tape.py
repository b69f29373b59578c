"""Record Pyomo expressions on a tape: a list of steps, each an operation on earlier steps.

Interval arithmetic takes every occurrence of a variable for an independent one, which is known as
the dependency problem. It is only as sharp as the expression is free of repeats: q**2 / q should be
q, and 5 * x - 4 * x should be x. So the expressions are simplified as they are recorded. Each node
is held as a sum of products of powers, in which constants are worked out and like terms merge. It
becomes a step only when it must, as when it is the argument of a function.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import is_potentially_variable

from formulations.modeling.trees import fold, is_named, operation
from formulations.modeling.types import Expression
from formulations.solvers.proof.interval_arithmetic import INTERVAL_RULES, LOG_OF_BASE
from formulations.solvers.tolerances import LAST_PLACES

Product = tuple[tuple[int, float], ...]  # steps, by position, with their exponents; () is 1
Sum = dict[Product, float]  # products with their coefficients; {} is 0
ONE = 0  # the position of the step that is the constant 1
_MAX_DECADES = 50  # a coefficient beyond 10**50, or below 10**-50, could overflow when multiplied
_MAX_TERMS = 200  # of a sum that is multiplied out


class UnsupportedByIntervals(Exception):
    """The model has something that interval arithmetic cannot bound."""


class Step(NamedTuple):
    """One operation on a tape.

    The operation is "one", "variable", "sum", "product", "power", or a key of INTERVAL_RULES.
    """

    operation: str
    inputs: tuple[int, ...] = ()  # the positions of earlier steps
    number: float = 0  # the index of a variable, or the exponent of a power
    coefficients: tuple[float, ...] = ()  # of a sum, one for each input


class Tape:
    """The steps of any number of expressions. A step that two of them share is recorded once.

    Both arguments are by the id of a Pyomo variable. `free` numbers the variables of the tape, and
    `fixed` gives the values of the others.
    """

    def __init__(self, free: Mapping[int, int], fixed: Mapping[int, float]) -> None:
        self._free = free
        self._fixed = fixed
        self._positions: dict[Step, int] = {Step("one"): ONE}
        self._simplified: dict[int, Sum] = {}  # of each Pyomo node, by its id
        self._logarithms: dict[Product, Sum] = {}  # x, for each product that is known to be exp(x)
        self._sums: dict[int, Sum] = {}  # what each step that is a sum was made from
        self._roots: list[Expression] = []  # kept alive, so that Python reuses no node's id
        self._case_dependent: set[int] = set()  # the ids of the nodes that depend on an indicator

    def select_case(self, indicators: Mapping[int, float]) -> None:
        """Give the disjuncts' indicators these values, by id, in the expressions recorded next."""
        for node in self._case_dependent:
            self._simplified.pop(node, None)
        self._case_dependent = set(indicators)
        self._simplified |= {node: _number(value) for node, value in indicators.items()}

    def record(self, expression: Expression) -> int:
        """Record an expression, and return the position of the step that is its value."""
        return self._sum_step(self._simplify(expression))

    def record_terms(self, expression: Expression) -> dict[int, float]:
        """Record an expression as a sum, and return each term's coefficient by its position."""
        terms = self._multiplied_out(self._simplify(expression))
        return {self._product_step(product): factor for product, factor in terms.items()}

    def steps_needed_for(self, outputs: Iterable[int]) -> dict[int, Step]:
        """Return these steps and all that they depend on, by position, each after its inputs."""
        needed = {ONE, *outputs}
        for step, position in reversed(self._positions.items()):
            if position in needed:
                needed.update(step.inputs)
        return {position: step for step, position in self._positions.items() if position in needed}

    # From Pyomo's nodes to sums of products.

    def _simplify(self, expression: Expression) -> Sum:
        self._roots.append(expression)
        return fold(
            expression,
            self._simplify_node,
            self._simplified,
            lambda node: not is_potentially_variable(node),
        )

    def _simplify_node(self, node: Expression, arguments: list[Sum]) -> Sum:
        """Return one Pyomo node as a sum of products, given its arguments in that form."""
        if not arguments:
            if id(node) in self._free:
                return self._step_as_sum(Step("variable", number=self._free[id(node)]))
            return _number(self._fixed[id(node)] if id(node) in self._fixed else pyo.value(node))
        if not self._case_dependent.isdisjoint(map(id, node.args)):
            self._case_dependent.add(id(node))
        if is_named(node):
            return arguments[0]
        name = operation(node)
        constants = [_constant(argument) for argument in arguments]
        if name == "Expr_if":  # whose condition never has a variable
            return arguments[1] if constants[0] else arguments[2]
        if None not in constants and name not in ("sum", "neg", "prod", "mon"):
            return _number(pyo.value(node.create_node_with_local_data(tuple(constants))))
        return self._apply(name, arguments)

    def _apply(self, name: str, arguments: list[Sum]) -> Sum:
        """Return the result of one of Pyomo's operations."""
        first, last = arguments[0], arguments[-1]
        match name:
            case "sum":
                total = _added(term for argument in arguments for term in argument.items())
                return self._with_exprel(total)
            case "neg":
                return self._times(_number(-1), first)
            case "prod" | "mon":
                return self._times(first, last)
            case "div":
                return self._times(first, self._power(last, -1))
            case "sqrt":
                return self._power(first, 0.5)
            case "pow" if (exponent := _constant(last)) is not None:
                return self._power(first, exponent)
            case "pow":
                return self._variable_power(first, last)
            case "exp":
                return self._exp(first)
            case "log10":
                return self._times(_number(1 / math.log(10)), self._call("log", first))
            case "tan":
                secant = self._power(self._call("cos", first), -1)
                return self._times(self._call("sin", first), secant)
        if name not in INTERVAL_RULES:
            raise UnsupportedByIntervals(name)
        return self._call(name, first)

    def _variable_power(self, base: Sum, exponent: Sum) -> Sum:
        """Return base**exponent as exp(exponent * log(base))."""
        if (value := _constant(base)) is not None:
            logarithm = _number(math.log(value))
        else:
            logarithm = self._call(LOG_OF_BASE, base)
            if list(base.values()) == [1]:
                self._logarithms[next(iter(base))] = logarithm
        return self._exp(self._times(logarithm, exponent))

    def _exp(self, exponent: Sum) -> Sum:
        [product] = result = self._call("exp", exponent)
        self._logarithms[product] = exponent
        return result

    def _with_exprel(self, terms: Sum) -> Sum:
        """Rewrite c * (exp(x) - 1) as c * x * exprel(x), and leave any other sum as it is.

        In a geometric sum, (r**n - 1) / (r - 1), the factor log(r) then cancels.
        """
        product = max(terms, default=())
        if len(terms) != 2 or terms.get(()) != -terms[product]:
            return terms
        (position, power), *others = product
        logarithm = self._logarithms.get(((position, 1),))
        if others or logarithm is None:
            return terms
        x = self._times(_number(power), logarithm)
        return self._times(_number(terms[product]), self._times(x, self._call("exprel", x)))

    def _times(self, left: Sum, right: Sum) -> Sum:
        """Multiply two sums. A constant is multiplied in, and other brackets stay as they are."""
        for one, other in ((left, right), (right, left)):
            if (value := _constant(one)) is not None:
                if all(map(_is_moderate, other.values())) or _constant(other) is not None:
                    return {product: value * c for product, c in other.items() if value * c}
                return {((self._sum_step(other), 1),): value} if value else {}
        left_product, left_coefficient = self._as_one_term(left)
        right_product, right_coefficient = self._as_one_term(right)
        return {_merged(left_product, right_product): left_coefficient * right_coefficient}

    def _power(self, base: Sum, exponent: float) -> Sum:
        """Raise a sum to a constant power. Only a whole power is distributed over a product."""
        if (value := _constant(base)) is not None:
            return _number(value**exponent)
        if exponent != round(exponent):
            return {((self._sum_step(base), exponent),): 1.0}
        product, coefficient = self._as_one_term(base, exponent)
        powers = tuple((position, power * round(exponent)) for position, power in product)
        return {powers if exponent else (): coefficient**exponent}

    def _as_one_term(self, terms: Sum, exponent: float = 1) -> tuple[Product, float]:
        """Return a sum as one product and its coefficient, which can be raised to `exponent`."""
        if len(terms) == 1 and _is_moderate(max(terms.values()), exponent):
            return next(iter(terms.items()))
        return ((self._sum_step(terms), 1),), 1.0

    def _call(self, name: str, argument: Sum) -> Sum:
        return self._step_as_sum(Step(name, (self._sum_step(argument),)))

    def _multiplied_out(self, terms: Sum) -> Sum:
        """Return the same sum with its brackets multiplied out, unless that makes it longer."""
        done: list[tuple[Product, float]] = []
        pending = list(terms.items())
        while pending and len(pending) + len(done) <= _MAX_TERMS:
            product, factor = pending.pop()
            bracket = next((at for at, power in product if power == 1 and at in self._sums), None)
            if bracket is None:
                done.append((product, factor))
            else:
                rest = tuple(part for part in product if part[0] != bracket)
                pending += [(_merged(rest, p), factor * c) for p, c in self._sums[bracket].items()]
        return terms if pending else min(_added(done), terms, key=len)

    # From sums of products to steps.

    def _step_as_sum(self, step: Step) -> Sum:
        return {((self._add(step), 1),): 1.0}

    def _sum_step(self, terms: Sum) -> int:
        """Record a sum, and return the position of the step that is its value."""
        parts = sorted((self._product_step(product), c) for product, c in terms.items())
        if len(parts) == 1 and parts[0][1] == 1:
            return parts[0][0]
        inputs, coefficients = zip(*parts or [(ONE, 0.0)], strict=True)
        position = self._add(Step("sum", inputs, coefficients=coefficients))
        self._sums[position] = terms
        return position

    def _product_step(self, product: Product) -> int:
        """Record a product, and return the position of the step that is its value."""
        factors = [
            at if power == 1 else self._add(Step("power", (at,), power)) for at, power in product
        ]
        position = factors[0] if factors else ONE
        for factor in factors[1:]:
            position = self._add(Step("product", (position, factor)))
        return position

    def _add(self, step: Step) -> int:
        return self._positions.setdefault(step, len(self._positions))


def _added(terms: Iterable[tuple[Product, float]]) -> Sum:
    """Merge like terms. Those that cancel but for rounding, as in 0.1 + 0.2 - 0.3, are left out."""
    alike: dict[Product, list[float]] = defaultdict(list)
    for product, coefficient in terms:
        alike[product].append(coefficient)
    return {
        product: sum(coefficients)
        for product, coefficients in alike.items()
        if not abs(sum(coefficients)) <= LAST_PLACES * max(map(abs, coefficients))
    }


def _merged(first: Product, second: Product) -> Product:
    """Multiply two products, by adding the exponents of equal steps."""
    powers: dict[int, float] = defaultdict(float)
    for position, power in (*first, *second):
        powers[position] += power
    return tuple(sorted((position, power) for position, power in powers.items() if power))


def _is_moderate(coefficient: float, exponent: float = 1) -> bool:
    """Return whether a coefficient can be factored out. That of (q / 30000)**80 would become 0."""
    return abs(exponent * math.log10(abs(coefficient))) < _MAX_DECADES


def _number(value: float) -> Sum:
    return {(): float(value)} if value else {}


def _constant(terms: Sum) -> float | None:
    """Return the value of a sum that has no variable, and else None."""
    return None if any(terms) else terms.get((), 0.0)
