"""Write Pyomo expressions as sums of products of powers, in which like terms merge.

A factor of a product is a step: a variable, a bracket, or a function of an earlier step. Constants
are worked out, and brackets stay as they are until they are multiplied out. Where every factor is a
positive variable, the result is a signomial.

`array_search/signomials.py` builds on this for the array search, `proof/tape.py` for interval
arithmetic, and `minlp/rewriting.py` for MINLP solvers.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import is_potentially_variable

from formulations.modeling.trees import fold, is_named, operation
from formulations.modeling.types import Expression
from formulations.solvers.tolerances import LAST_PLACES

Product = tuple[tuple[int, float], ...]  # steps, by position, with their exponents; () is 1
Sum = dict[Product, float]  # products with their coefficients; {} is 0
ONE = 0  # the position of the step that is the constant 1
_MAX_DECADES = 50  # a coefficient beyond 10**50, or below 10**-50, could overflow when multiplied
_MAX_TERMS = 200  # of a sum that is multiplied out


class Step(NamedTuple):
    """One operation on earlier steps.

    The operation is "one", "variable", "sum", "product", "power", or the name of a function.
    A "power" has a constant exponent. The function "pow" has its exponent as a second input.
    """

    operation: str
    inputs: tuple[int, ...] = ()  # the positions of earlier steps
    number: float = 0  # the index of a variable, or the exponent of a power
    coefficients: tuple[float, ...] = ()  # of a sum, one for each input


class Expander:
    """Expands any number of expressions. A step that two of them share is recorded once.

    Args:
        free: The index of each variable, by its id.
        fixed: The values of the other variables, by id.
        positive: The indices of the variables that are above 0. A root or a logarithm of a product
            of those and of exponentials is taken factor by factor.
    """

    def __init__(
        self, free: Mapping[int, int], fixed: Mapping[int, float], positive: Collection[int] = ()
    ) -> None:
        self._free = free
        self._fixed = fixed
        self._positions: dict[Step, int] = {Step("one"): ONE}
        self._positive = {self._add(Step("variable", number=index)) for index in positive}
        self._simplified: dict[int, Sum] = {}  # of each Pyomo node, by its id
        self._sums: dict[int, Sum] = {}  # what each step that is a sum was made from
        # By its terms, each sum that is known to be a multiple of another: that one and the factor.
        self._multiples: dict[tuple[tuple[Product, float], ...], tuple[Sum, float]] = {}
        self._roots: list[Expression] = []  # kept alive, so that Python reuses no node's id
        self._case_dependent: set[int] = set()  # the ids of the nodes that depend on an indicator

    def select_case(self, indicators: Mapping[int, float]) -> None:
        """Give the disjuncts' indicators these values, by id, in the expressions recorded next."""
        for node in self._case_dependent:
            self._simplified.pop(node, None)
        self._case_dependent = set(indicators)
        self._simplified |= {node: constant_sum(value) for node, value in indicators.items()}

    def expand(self, expression: Expression) -> Sum:
        """Return an expression with its brackets and their squares multiplied out.

        A term that would become too many keeps its brackets.
        """
        terms = self._simplify(expression).items()
        parts = [
            self._multiplied_out({product: c}, lambda _, power: power in (1, 2))
            for product, c in terms
        ]
        return added(term for part in parts for term in part.items())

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
        return fold(expression, self._simplify_node, self._simplified, self._is_leaf)

    def _is_leaf(self, node: Expression) -> bool:
        return not is_potentially_variable(node)

    def _simplify_node(self, node: Expression, arguments: list[Sum]) -> Sum:
        """Return one Pyomo node as a sum of products, given its arguments in that form."""
        if not arguments:
            if id(node) in self._free:
                return self._step_as_sum(Step("variable", number=self._free[id(node)]))
            value = self._fixed[id(node)] if id(node) in self._fixed else pyo.value(node)
            return constant_sum(value)
        if not self._case_dependent.isdisjoint(map(id, node.args)):
            self._case_dependent.add(id(node))
        if is_named(node):
            return arguments[0]
        name = operation(node)
        constants = [value_if_constant(argument) for argument in arguments]
        if name == "Expr_if":  # whose condition never has a variable
            return arguments[1] if constants[0] else arguments[2]
        if None not in constants and name not in ("sum", "neg", "prod", "mon"):
            return constant_sum(pyo.value(node.create_node_with_local_data(tuple(constants))))
        return self._apply(name, arguments)

    def _apply(self, name: str, arguments: list[Sum]) -> Sum:
        """Return the result of one of Pyomo's operations."""
        first, last = arguments[0], arguments[-1]
        match name:
            case "sum":
                return added(term for argument in arguments for term in argument.items())
            case "neg":
                return self._times(constant_sum(-1), first)
            case "prod" | "mon":
                return self._times(first, last)
            case "div":
                return self._times(first, self._power(last, -1))
            case "sqrt":
                return self._power(first, 0.5)
            case "pow" if (exponent := value_if_constant(last)) is not None:
                return self._power(first, exponent)
            case "exp":
                self._positive.add(self._add(Step("exp", (self._sum_step(first),))))
            case "log" if self._is_positive_term(first):
                return self._log_of_term(first)
        return self._call(name, *arguments)

    def _times(self, left: Sum, right: Sum) -> Sum:
        """Multiply two sums. A constant is multiplied in, and other brackets stay as they are."""
        for one, other in ((left, right), (right, left)):
            if (value := value_if_constant(one)) is not None:
                if all(map(_is_moderate, other.values())) or value_if_constant(other) is not None:
                    return self._scaled(other, value)
                return {((self._sum_step(other), 1),): value} if value else {}
        left_product, left_coefficient = self._as_one_term(left)
        right_product, right_coefficient = self._as_one_term(right)
        return {merged(left_product, right_product): left_coefficient * right_coefficient}

    def _scaled(self, terms: Sum, value: float) -> Sum:
        """Multiply a constant into a sum, and note which sum the result is a multiple of."""
        result = {product: value * c for product, c in terms.items() if value * c}
        if len(result) > 1:
            original, factor = self._multiples.get(tuple(terms.items()), (terms, 1.0))
            self._multiples.setdefault(tuple(result.items()), (original, factor * value))
        return result

    def _power(self, base: Sum, exponent: float) -> Sum:
        """Raise a sum to a constant power. A root is distributed only over positive factors."""
        if (value := value_if_constant(base)) is not None:
            return constant_sum(value**exponent)
        if exponent != round(exponent) and not self._is_positive_term(base):
            return {((self._sum_step(base), exponent),): 1.0}
        product, coefficient = self._as_one_term(base, exponent)
        powers = tuple((position, power * exponent) for position, power in product)
        return {powers if exponent else (): coefficient**exponent}

    def _log_of_term(self, term: Sum) -> Sum:
        """Return log(c * x**p * y**q) as log(c) + p * log(x) + q * log(y)."""
        [(product, coefficient)] = term.items()
        logarithms: Sum = {((self._add(Step("log", (at,))), 1),): power for at, power in product}
        return constant_sum(math.log(coefficient)) | logarithms

    def _is_positive_term(self, terms: Sum) -> bool:
        """Return whether a sum is one positive number times powers of positive steps."""
        factors = {position for product in terms for position, _ in product}
        return len(terms) == 1 and max(terms.values()) > 0 and factors <= self._positive

    def _as_one_term(self, terms: Sum, exponent: float = 1) -> tuple[Product, float]:
        """Return a sum as one product and its coefficient, which can be raised to `exponent`."""
        if len(terms) == 1 and _is_moderate(max(terms.values()), exponent):
            return next(iter(terms.items()))
        # A constant that was multiplied in comes out again, so that 3 * (1 - x) merges with 1 - x.
        original, factor = self._multiples.get(tuple(terms.items()), (terms, 1.0))
        if _is_moderate(factor, exponent):
            return ((self._sum_step(original), 1),), factor
        return ((self._sum_step(terms), 1),), 1.0

    def _call(self, name: str, *arguments: Sum) -> Sum:
        return self._step_as_sum(Step(name, tuple(map(self._sum_step, arguments))))

    def _multiplied_out(self, terms: Sum, opens: Callable[[Sum, float], bool]) -> Sum:
        """Multiply out each bracket that `opens`, given its terms and its whole, positive power.

        If too many terms would result, the sum stays as it is.
        """
        done: list[tuple[Product, float]] = []
        pending = list(terms.items())
        while pending and len(pending) + len(done) <= _MAX_TERMS:
            product, factor = pending.pop()
            brackets = (
                at for at, power in product if at in self._sums and opens(self._sums[at], power)
            )
            if (bracket := next(brackets, None)) is None:
                done.append((product, factor))
            else:
                rest = merged(product, ((bracket, -1),))
                pending += [(merged(rest, p), factor * c) for p, c in self._sums[bracket].items()]
        return terms if pending else added(done)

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


def added(terms: Iterable[tuple[Product, float]]) -> Sum:
    """Merge like terms. Those that cancel but for rounding, as in 0.1 + 0.2 - 0.3, are left out."""
    alike: dict[Product, list[float]] = defaultdict(list)
    for product, coefficient in terms:
        alike[product].append(coefficient)
    return {
        product: sum(coefficients)
        for product, coefficients in alike.items()
        if not abs(sum(coefficients)) <= LAST_PLACES * max(map(abs, coefficients))
    }


def merged(first: Product, second: Product) -> Product:
    """Multiply two products, by adding the exponents of equal steps."""
    powers: dict[int, float] = defaultdict(float)
    for position, power in (*first, *second):
        powers[position] += power
    return tuple(sorted((position, power) for position, power in powers.items() if power))


def _is_moderate(coefficient: float, exponent: float = 1) -> bool:
    """Return whether a coefficient can be factored out. That of (q / 30000)**80 would become 0."""
    return abs(exponent * math.log10(abs(coefficient))) < _MAX_DECADES


def constant_sum(value: float) -> Sum:
    """Return a number as a sum."""
    return {(): float(value)} if value else {}


def value_if_constant(terms: Sum) -> float | None:
    """Return the value of a sum that has no variable, and else None."""
    return None if any(terms) else terms.get((), 0.0)
