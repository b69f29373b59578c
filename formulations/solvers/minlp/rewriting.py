"""Rewrite a Pyomo expression for MINLP solvers, without changing its value.

`in_elementary_functions` removes the operations that not every solver reads.

`as_exponentials` writes a sum of terms `c * exp(...)`, as in geometric programming. Lot-size costs
are sums of products of powers. Multiplied out, with like terms merged, each product of positive
factors is the exponential of one sum. That is convex, and a global solver bounds it tightly. The
original has a weak relaxation for every multiplication in it.
"""

import math
from collections import defaultdict
from typing import Any, cast

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import UnaryFunctionExpression, is_potentially_variable

from formulations.modeling.functions import SPECIAL_FUNCTIONS
from formulations.modeling.trees import fold, operation
from formulations.modeling.types import Expression, Term
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.translation import NONSMOOTH

Monomial = tuple[tuple[int, float], ...]  # factors, by position in _Expansion, with their exponents
Polynomial = dict[Monomial, float]  # monomials with their coefficients; () is the constant
_MAX_TERMS = 400  # of a product that is multiplied out


def minlp_refusal(problem: Problem, solver_name: str, with_remedy: bool = True) -> str:
    """Return the message that says why no MINLP solver can read the model, or "" if they can."""
    functions = [
        f"{name}()"
        for name, special in SPECIAL_FUNCTIONS.items()
        if special.for_minlp is None and name in problem.operations_on_variables
    ]
    if not functions:
        return ""
    refusal = f"The model has {' and '.join(functions)}, which {solver_name} cannot read."
    remedy = "Use the solver 'ipopt', whose answer interval arithmetic can prove."
    return f"{refusal} {remedy}" if with_remedy else refusal


def in_elementary_functions(problem: Problem, expression: Expression) -> Expression:
    """Return the expression with its special functions rewritten in elementary ones.

    Each `Expr_if` is replaced by the branch that applies, and each part without variables by its
    value. The expression must hold numbers in place of parameters, and its variables must have
    their bounds.
    """
    if not problem.operations & {*NONSMOOTH, *SPECIAL_FUNCTIONS}:
        return expression
    return cast(Expression, fold(expression, _elementary_node, {}))


def _elementary_node(node: Expression, arguments: list[Term]) -> Term:
    """Rebuild one node in elementary functions, given its rebuilt arguments."""
    if not arguments:
        return node
    name = operation(node)
    rebuilt = node.create_node_with_local_data(tuple(arguments))
    if name == "Expr_if":
        return arguments[1] if arguments[0] else arguments[2]
    if not any(map(is_potentially_variable, arguments)):
        return pyo.value(rebuilt)
    if name == "abs":  # some of Pyomo's writers know the function, but not its own class
        return UnaryFunctionExpression(tuple(arguments), "abs", abs)
    if name in SPECIAL_FUNCTIONS and (rewrite := SPECIAL_FUNCTIONS[name].for_minlp):
        low, high = compute_bounds_on_expr(arguments[0])
        low = -math.inf if low is None else low
        high = math.inf if high is None else high
        return rewrite(arguments[0], low, high)
    return rebuilt


def as_exponentials(expression: Expression) -> Expression:
    """Return the expression multiplied out, with each product of positive factors as one `exp`.

    It must hold plain numbers, and no named Expressions.
    """
    expansion = _Expansion()
    return expansion.to_expression(expansion.expand(expression))


class _Expansion:
    """Multiplies expressions out into polynomials, whose exponents may be any real numbers.

    A factor of a polynomial is a variable, or a subexpression that cannot be multiplied out.
    """

    def __init__(self) -> None:
        self._factors: list[Expression] = []
        self._logarithms: list[Any] = []  # of each factor; None unless it is known to be positive
        self._positions: dict[str | int, int] = {}  # of each factor, by its text or its id

    def expand(self, node: Expression) -> Polynomial:
        """Return an expression multiplied out, as far as that can be done."""
        if not is_potentially_variable(node):
            return {(): pyo.value(node)}
        name = _operation_name(node)
        if name == "sum":
            total: Polynomial = defaultdict(float)
            for part in map(self.expand, node.args):
                for monomial, coefficient in part.items():
                    total[monomial] += coefficient
            return total
        if name == "neg":
            return {monomial: -c for monomial, c in self.expand(node.arg(0)).items()}
        if name in ("prod", "mon"):
            return self._product(node, *map(self.expand, node.args))
        if name == "div":
            return self._product(node, self.expand(node.arg(0)), self._power(node.arg(1), -1))
        if name == "pow" and not is_potentially_variable(node.arg(1)):
            return self._power(node.arg(0), pyo.value(node.arg(1)))
        if name == "log":
            (monomial, coefficient), *others = self.expand(node.arg(0)).items()
            if not others and coefficient > 0 and self._is_positive(monomial):
                return self._logarithm_of_term(monomial, coefficient)
        return self._as_factor(node)

    def to_expression(self, polynomial: Polynomial) -> Expression:
        """Write a polynomial in Pyomo. Terms with the same positive factors share one `exp`."""
        multipliers: dict[Monomial, list[Expression]] = defaultdict(list)
        for monomial, coefficient in polynomial.items():
            positive = tuple((i, p) for i, p in monomial if self._logarithms[i] is not None)
            others = (self._factors[i] ** p for i, p in monomial if self._logarithms[i] is None)
            multipliers[positive].append(coefficient * pyo.prod(others))
        return pyo.quicksum(
            sum(terms) * self._exponential(positive) for positive, terms in multipliers.items()
        )

    def _exponential(self, monomial: Monomial) -> Expression:
        if len(monomial) == 1 and monomial[0][1] == 1:
            return self._factors[monomial[0][0]]
        return pyo.exp(sum(power * self._logarithms[position] for position, power in monomial))

    def _logarithm_of_term(self, monomial: Monomial, coefficient: float) -> Polynomial:
        """Expand log(c * x**p * y**q) into log(c) + p * log(x) + q * log(y)."""
        total: Polynomial = defaultdict(float, {(): pyo.log(coefficient)})
        for position, power in monomial:
            for part, factor in self._as_factor(self._logarithms[position]).items():
                total[part] += power * factor
        return total

    def _as_factor(self, node: Expression, power: float = 1) -> Polynomial:
        """Return the polynomial `node**power`, in which the node is one factor, left as it is."""
        key = str(node) if node.is_expression_type() else id(node)
        if key not in self._positions:
            self._positions[key] = len(self._factors)
            self._factors.append(node)
            self._logarithms.append(_logarithm_if_positive(node))
        return {((self._positions[key], power),): 1.0}

    def _power(self, base: Expression, exponent: float) -> Polynomial:
        """Expand a constant power of a positive term, a square, or a reciprocal of a product."""
        if not is_potentially_variable(base):
            return {(): pyo.value(base) ** exponent}
        expanded = {monomial: c for monomial, c in self.expand(base).items() if c}
        if len(expanded) == 1:
            [(monomial, coefficient)] = expanded.items()
            if coefficient > 0 and self._is_positive(monomial):
                return {tuple((i, p * exponent) for i, p in monomial): coefficient**exponent}
        if exponent == 2:
            return self._product(base**2, expanded, expanded)
        if exponent == -1 and _operation_name(base) in ("prod", "mon"):
            return self._product(1 / base, *(self._power(part, -1) for part in base.args))
        if exponent == -1 and _operation_name(base) == "pow":
            return self.expand(base.arg(0) ** -base.arg(1))
        return self._as_factor(base, exponent)

    def _product(self, node: Expression, left: Polynomial, right: Polynomial) -> Polynomial:
        """Multiply two polynomials. If that gives too many terms, `node` stays one factor."""
        if len(left) * len(right) > _MAX_TERMS:
            return self._as_factor(node)
        product: Polynomial = defaultdict(float)
        for left_monomial, left_coefficient in left.items():
            for right_monomial, right_coefficient in right.items():
                monomial = self._merged(left_monomial + right_monomial)
                product[monomial] += left_coefficient * right_coefficient
        return product

    def _merged(self, factors: Monomial) -> Monomial:
        """Add up the exponents of equal factors. A binary to a positive power is the binary."""
        powers: dict[int, float] = defaultdict(float)
        for position, power in factors:
            powers[position] += power
        merged = [(i, 1 if self._is_binary(i) and p > 0 else p) for i, p in powers.items() if p]
        return tuple(sorted(merged))

    def _is_positive(self, monomial: Monomial) -> bool:
        return all(self._logarithms[position] is not None for position, _ in monomial)

    def _is_binary(self, position: int) -> bool:
        return self._factors[position].is_variable_type() and self._factors[position].is_binary()


def _operation_name(node: Expression) -> str | None:
    return node.getname() if node.is_expression_type() else None


def _logarithm_if_positive(factor: Expression) -> Expression | None:
    """Return the logarithm of an exponential or of a positive integer variable, and else None."""
    if _operation_name(factor) == "exp":
        return factor.arg(0)
    is_count = factor.is_variable_type() and factor.is_integer() and (factor.lb or 0) > 0
    return pyo.log(factor) if is_count else None
