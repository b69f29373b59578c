"""Record Pyomo expressions on a tape: a list of steps, each an operation on earlier steps.

Interval arithmetic takes every occurrence of a variable for an independent one, which is known as
the dependency problem. It is only as sharp as the expression is free of repeats: q**2 / q should be
q, and 5 * x - 4 * x should be x. So the expressions are simplified as they are recorded, by the
`Expander`. The tape adds the rewritings that only interval arithmetic needs.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

from formulations.modeling.types import Expression
from formulations.solvers.problem.expansion import (
    Expander,
    Product,
    Step,
    Sum,
    constant_sum,
    merged,
    value_if_constant,
)
from formulations.solvers.proof.interval_arithmetic import INTERVAL_RULES, LOG_OF_BASE

_MAX_PAIRS = 50


class UnsupportedByIntervals(Exception):
    """The model has something that interval arithmetic cannot bound."""


class Tape(Expander):
    """The steps of any number of expressions, in operations that have interval rules.

    The first two arguments are by the id of a Pyomo variable. `free` numbers the variables of the
    tape, and `fixed` gives the values of the others. `open_ended` has the numbers of those whose
    ranges span many orders of magnitude.
    """

    def __init__(
        self, free: Mapping[int, int], fixed: Mapping[int, float], open_ended: Sequence[int] = ()
    ) -> None:
        super().__init__(free, fixed)
        self._open_ended = open_ended
        self._terms: dict[int, Product] = {}  # of every sum in `record_terms`, by position
        self._logarithms: dict[Product, Sum] = {}  # x, for each product that is known to be exp(x)

    def record(self, expression: Expression) -> int:
        """Record an expression, and return the position of the step that is its value."""
        return self._sum_step(self._simplify(expression))

    def record_terms(self, expression: Expression) -> dict[int, float]:
        """Record an expression as a sum, and return each term's coefficient by its position."""
        terms = self._simplify(expression)
        terms = min(self._multiplied_out(terms, lambda _, power: power == 1), terms, key=len)
        self._terms |= {self._product_step(product): product for product in terms}
        return {self._product_step(product): factor for product, factor in terms.items()}

    def record_cancelling_pairs(self) -> list[tuple[int, int, int]]:
        """Record the product of each two terms in which a bracket or a function cancels.

        Such as `a / lot` and `b * lot`, where the lot has a long formula. Returns the positions of
        the two terms and of their product.
        """
        variables = {at for step, at in self._positions.items() if step.operation == "variable"}
        pairs = [
            (one, other)
            for (one, first), (other, second) in combinations(self._terms.items(), 2)
            if any((at, -power) in second for at, power in first if at not in variables)
        ]
        return [
            (one, other, self._product_step(merged(self._terms[one], self._terms[other])))
            for one, other in pairs[:_MAX_PAIRS]
        ]

    def _apply(self, name: str, arguments: list[Sum]) -> Sum:
        first, last = arguments[0], arguments[-1]
        match name:
            case "sum":
                return self._with_conjugate(self._with_exprel(super()._apply(name, arguments)))
            case "pow" if value_if_constant(last) is None:
                return self._variable_power(first, last)
            case "exp":
                return self._exp(first)
            case "log10":
                return self._times(constant_sum(1 / math.log(10)), self._call("log", first))
            case "tan":
                secant = self._power(self._call("cos", first), -1)
                return self._times(self._call("sin", first), secant)
        return super()._apply(name, arguments)

    def _sum_step(self, terms: Sum) -> int:
        if len(terms) > 1:
            for index in self._open_ended:
                terms = self._collected_in(terms, (self._add(Step("variable", number=index)), 1))
        return super()._sum_step(terms)

    def _collected_in(self, terms: Sum, factor: tuple[int, float]) -> Sum:
        """Take a variable out of the terms that pull against each other, as in Horner's rule.

        Over a wide range of n, `n / 2 - n * r` has no useful bound, but `n * (1/2 - r)` has one.
        """

        def holds_factor(bracket: Sum, power: float) -> bool:
            return power == 1 and any(factor in product for product in bracket)

        opened = self._multiplied_out(terms, holds_factor)
        cofactor = {
            tuple(other for other in product if other != factor): c
            for product, c in opened.items()
            if factor in product
        }
        if not min(cofactor.values(), default=0) < 0 < max(cofactor.values()):
            return terms
        collected = merged((factor,), ((self._sum_step(cofactor), 1),))
        return {product: c for product, c in opened.items() if factor not in product} | {
            collected: 1
        }

    def _call(self, name: str, *arguments: Sum) -> Sum:
        if name not in INTERVAL_RULES:
            raise UnsupportedByIntervals(name)
        return super()._call(name, *arguments)

    def _variable_power(self, base: Sum, exponent: Sum) -> Sum:
        """Return base**exponent as exp(exponent * log(base))."""
        if (value := value_if_constant(base)) is not None:
            logarithm = constant_sum(math.log(value))
        else:
            logarithm = self._call(LOG_OF_BASE, base)
            if list(base.values()) == [1]:
                self._logarithms[next(iter(base))] = logarithm
        return self._exp(self._times(logarithm, exponent))

    def _exp(self, exponent: Sum) -> Sum:
        [product] = result = self._call("exp", exponent)
        self._logarithms[product] = exponent
        return result

    def _with_conjugate(self, terms: Sum) -> Sum:
        """Give a root less what it nears, such as sqrt(1 + k**2) - k, a second formula.

        That is a constant over the conjugate, sqrt(1 + k**2) + k, which does not cancel for a large
        k. The step "either" has the range that both formulas allow.
        """
        roots = [product for product in terms if [power for _, power in product] == [0.5]]
        if len(roots) != 1 or len(terms) < 2:
            return terms
        root = {roots[0]: terms[roots[0]]}
        rest = {product: -c for product, c in terms.items() if product not in root}
        squares = [self._power(root, 2), self._apply("neg", [self._power(rest, 2)])]
        difference = self._multiplied_out(super()._apply("sum", squares), lambda _, p: p in (1, 2))
        if not value_if_constant(difference):
            return terms
        quotient = self._apply("div", [difference, root | rest])
        return super()._call("either", terms, quotient)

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
        x = self._times(constant_sum(power), logarithm)
        return self._times(constant_sum(terms[product]), self._times(x, self._call("exprel", x)))
