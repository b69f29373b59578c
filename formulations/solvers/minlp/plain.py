"""Writing an expression in the few operations that every solver reads."""

from typing import cast

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import UnaryFunctionExpression, is_potentially_variable

from formulations.errors import InputError
from formulations.modeling.functions import OF_NUMBERS
from formulations.modeling.trees import fold, operation
from formulations.modeling.types import Expression, Term
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.translation import KINKED

# Gauss's rule gives exprel(x) to 1e-14 with 8 + |x| / 2 nodes. Near 0, the quotient loses digits.
_QUOTIENT_FROM = 0.01
_MOST_NODES_AT = 60  # above this x, the value is past what a solver takes for infinity


def unwritable(problem: Problem, reader: str) -> str:
    """Why a solver or file format cannot be given the model, or nothing if it can."""
    if found := [f"{name}()" for name in ("normal_cdf", "normal_loss") if name in problem.varying]:
        return (
            f"The model has {' and '.join(found)}, which {reader} cannot read. "
            "Use the solver 'ipopt', whose answer interval arithmetic can prove."
        )
    return ""


def in_plain_operations(problem: Problem, expression: Expression) -> Expression:
    """`expression` holds numbers in place of parameters, and its variables have their bounds."""
    if not problem.functions & {*KINKED, *OF_NUMBERS}:
        return expression
    return cast(Expression, fold(expression, _rewrite, {}))


def _rewrite(node: Expression, arguments: list[Term]) -> Term:
    if not arguments:
        return node
    name, rebuilt = operation(node), node.create_node_with_local_data(tuple(arguments))
    if name == "Expr_if":
        return arguments[1] if arguments[0] else arguments[2]
    if not any(map(is_potentially_variable, arguments)):
        return pyo.value(rebuilt)
    if name == "abs":  # some of Pyomo's writers know the function, but not its own class
        return UnaryFunctionExpression(tuple(arguments), "abs", abs)
    if name in ("exprel", "exprel2"):
        return _exprel(arguments[0], second=name == "exprel2")
    return rebuilt


def _exprel(x: Term, second: bool) -> Term:
    """It is the integral of exp(xt), times 2(1 - t) for the second, over t from 0 to 1."""
    low, high = compute_bounds_on_expr(x)
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    if low >= _QUOTIENT_FROM or high <= -_QUOTIENT_FROM:
        return 2 * (pyo.exp(x) - 1 - x) / x**2 if second else (pyo.exp(x) - 1) / x
    if low < -_MOST_NODES_AT:
        raise InputError(
            f"The argument of exprel ranges from {low:.3g} to {high:.3g}, for which a MINLP "
            f"solver has no form. Bound the decisions in it, to keep it above -{_MOST_NODES_AT}."
        )
    count = 8 + round(min(max(-low, high), _MOST_NODES_AT) / 2)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    weights *= (1 - nodes) / 2 if second else 1 / 2
    pairs = zip(weights.tolist(), ((1 + nodes) / 2).tolist(), strict=True)
    return sum(weight * pyo.exp(t * x) for weight, t in pairs)
