"""Pyomo expressions as a list of steps, with constants worked out and like terms merged.

Interval arithmetic takes every occurrence of a variable for a new one, so it is only as sharp as
the expression is free of repeats: q**2 / q should be q, and 5 * x - 4 * x should be x.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import is_potentially_variable

from formulations.modeling.trees import fold, is_named, operation
from formulations.modeling.types import Expression
from formulations.solvers.proof.interval_arithmetic import FUNCTIONS
from formulations.solvers.tolerances import LAST_PLACES

Product = tuple[tuple[int, float], ...]  # steps, each to a power
_MOST_DECADES, _MOST_TERMS = 50, 200
Sum = dict[Product, float]  # products, each with its factor


class Unsupported(Exception):
    """The expression has an operation without an interval rule."""


class Step(NamedTuple):
    operation: str
    inputs: tuple[int, ...] = ()  # earlier steps
    number: float = 0  # a variable's column, or an exponent
    factors: tuple[float, ...] = ()  # of a sum


class Tape:
    """The steps of any number of expressions. A step that two of them share is there once."""

    def __init__(self, columns: Mapping[int, int], given: Mapping[int, float]) -> None:
        """`columns` has the position of each free variable by its id, and `given` the others."""
        self._columns, self._given = columns, given
        self._positions: dict[Step, int] = {Step("one"): 0}
        self._known: dict[int, Sum] = {}
        self._exponents: dict[Product, Sum] = {}  # of what is known as an exponential
        self._sums: dict[int, Sum] = {}  # what each step that is a sum was made from
        self._roots: list[Expression] = []  # kept, so that no id comes round again
        self._by_case: set[int] = set()  # the nodes that depend on a case's indicator

    def select_case(self, indicators: Mapping[int, float]) -> None:
        """Give the cases' indicators new values. Only what depends on them is read again."""
        for node in self._by_case:
            self._known.pop(node, None)
        self._by_case = set(indicators)
        self._known |= {node: _number(value) for node, value in indicators.items()}

    def step(self, expression: Expression) -> int:
        return self._whole(self._read(expression))

    def terms(self, expression: Expression) -> dict[int, float]:
        """The steps that the expression is the sum of, each with its factor."""
        terms = self._multiplied_out(self._read(expression))
        return {self._product(product): factor for product, factor in terms.items()}

    def _multiplied_out(self, terms: Sum) -> Sum:
        """The same sum with its brackets multiplied out, unless that makes it longer."""
        done: list[tuple[Product, float]] = []
        pending = list(terms.items())
        while pending and len(pending) + len(done) <= _MOST_TERMS:
            product, factor = pending.pop()
            bracket = next((at for at, power in product if power == 1 and at in self._sums), None)
            if bracket is None:
                done.append((product, factor))
            else:
                rest = tuple(part for part in product if part[0] != bracket)
                pending += [(_merged(rest, p), factor * f) for p, f in self._sums[bracket].items()]
        return terms if pending else min(_added(done), terms, key=len)

    def needed_for(self, outputs: Iterable[int]) -> dict[int, Step]:
        needed = {0, *outputs}
        for step, position in reversed(self._positions.items()):
            needed |= set(step.inputs) if position in needed else set()
        return {position: step for step, position in self._positions.items() if position in needed}

    def _read(self, expression: Expression) -> Sum:
        self._roots.append(expression)
        return fold(expression, self._visit, self._known, lambda n: not is_potentially_variable(n))

    def _visit(self, node: Expression, parts: list[Sum]) -> Sum:
        if not parts:
            if id(node) in self._columns:
                return self._single(Step("variable", number=self._columns[id(node)]))
            return _number(self._given[id(node)] if id(node) in self._given else pyo.value(node))
        if not self._by_case.isdisjoint(map(id, node.args)):
            self._by_case.add(id(node))
        if is_named(node):
            return parts[0]
        name, values = operation(node), [_constant(part) for part in parts]
        if name == "Expr_if":
            return parts[1] if values[0] else parts[2]
        if None not in values and name not in ("sum", "neg", "prod", "mon"):
            return _number(pyo.value(node.create_node_with_local_data(tuple(values))))
        first, second = parts[0], parts[-1]
        match name:
            case "sum":
                return self._less_one(_added(term for part in parts for term in part.items()))
            case "neg":
                return self._times(_number(-1), first)
            case "prod" | "mon":
                return self._times(first, second)
            case "div":
                return self._times(first, self._power(second, -1))
            case "sqrt":
                return self._power(first, 0.5)
            case "pow" if values[1] is not None:
                return self._power(first, values[1])
            case "pow":
                base = values[0]
                growth = self._call("base", first) if base is None else _number(math.log(base))
                if base is None and len(first) == 1 and 1 in first.values():
                    self._exponents[next(iter(first))] = growth
                return self._exp(self._times(growth, second))
            case "exp":
                return self._exp(first)
            case "log10":
                return self._times(_number(1 / math.log(10)), self._call("log", first))
            case "tan":
                secant = self._power(self._call("cos", first), -1)
                return self._times(self._call("sin", first), secant)
        if name not in FUNCTIONS:
            raise Unsupported(name)
        return self._call(name, first)

    def _exp(self, exponent: Sum) -> Sum:
        [product] = result = self._call("exp", exponent)
        self._exponents[product] = exponent
        return result

    def _less_one(self, terms: Sum) -> Sum:
        """exp(x) - 1 as x * exprel(x), so that the x in (r**n - 1) / (r - 1) cancels."""
        product = max(terms, default=())
        if len(terms) != 2 or terms.get(()) != -terms[product]:
            return terms
        (position, power), *others = product
        exponent = self._exponents.get(((position, 1),))
        if others or exponent is None:
            return terms
        x = self._times(_number(power), exponent)
        return self._times(_number(terms[product]), self._times(x, self._call("exprel", x)))

    def _times(self, left: Sum, right: Sum) -> Sum:
        for one, other in ((left, right), (right, left)):
            if (value := _constant(one)) is not None:
                if all(_is_moderate(factor) for factor in other.values()) or not any(other):
                    return {product: value * f for product, f in other.items() if value * f}
                return {((self._whole(other), 1),): value} if value else {}
        (first, a), (second, b) = self._one_term(left), self._one_term(right)
        return {_merged(first, second): a * b}

    def _power(self, base: Sum, exponent: float) -> Sum:
        if (value := _constant(base)) is not None:
            return _number(value**exponent)
        if exponent != round(exponent):
            return {((self._whole(base), exponent),): 1.0}
        product, factor = self._one_term(base, exponent)
        powers = tuple((position, power * round(exponent)) for position, power in product)
        return {powers if exponent else (): factor**exponent}

    def _one_term(self, terms: Sum, exponent: float = 1) -> tuple[Product, float]:
        if len(terms) == 1 and _is_moderate(max(terms.values()), exponent):
            return next(iter(terms.items()))
        return ((self._whole(terms), 1),), 1.0

    def _call(self, name: str, argument: Sum) -> Sum:
        return self._single(Step(name, (self._whole(argument),)))

    def _single(self, step: Step) -> Sum:
        return {((self._add(step), 1),): 1.0}

    def _whole(self, terms: Sum) -> int:
        parts = sorted((self._product(product), factor) for product, factor in terms.items())
        if len(parts) == 1 and parts[0][1] == 1:
            return parts[0][0]
        inputs, factors = zip(*parts or [(0, 0.0)], strict=True)
        self._sums[position := self._add(Step("sum", inputs, factors=factors))] = terms
        return position

    def _product(self, product: Product) -> int:
        steps = [
            at if power == 1 else self._add(Step("power", (at,), power)) for at, power in product
        ]
        while len(steps) > 1:
            steps[:2] = [self._add(Step("product", (steps[0], steps[1])))]
        return steps[0] if steps else 0

    def _add(self, step: Step) -> int:
        return self._positions.setdefault(step, len(self._positions))


def _added(terms: Iterable[tuple[Product, float]]) -> Sum:
    """Merge like terms. Those that cancel but for rounding, as in 0.1 + 0.2 - 0.3, are left out."""
    alike: dict[Product, list[float]] = defaultdict(list)
    for product, factor in terms:
        alike[product].append(factor)
    return {
        p: sum(f) for p, f in alike.items() if not abs(sum(f)) <= LAST_PLACES * max(map(abs, f))
    }


def _merged(first: Product, second: Product) -> Product:
    powers: dict[int, float] = defaultdict(float)
    for position, power in (*first, *second):
        powers[position] += power
    return tuple(sorted(pair for pair in powers.items() if pair[1]))


def _is_moderate(factor: float, exponent: float = 1) -> bool:
    """Whether a factor can be pulled out: that of (q / 30000)**80 would round to 0."""
    return abs(exponent * math.log10(abs(factor))) < _MOST_DECADES


def _number(value: float) -> Sum:
    return {(): float(value)} if value else {}


def _constant(terms: Sum) -> float | None:
    return None if any(terms) else terms.get((), 0.0)
