"""Rewrite a Pyomo expression for MINLP solvers, without changing its value.

`in_elementary_functions` removes the operations that not every solver reads.

`as_exponentials` writes a sum of terms `c * exp(...)`, as in geometric programming. Lot-size costs
are sums of products of powers. Multiplied out, with like terms merged, each product of positive
factors is the exponential of one sum. That is convex, and a global solver bounds it tightly. The
original has a weak relaxation for every multiplication in it.
"""

import math
from collections import defaultdict
from operator import mul
from typing import Any, cast

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import UnaryFunctionExpression, identify_variables, is_potentially_variable

from formulations.modeling.functions import SPECIAL_FUNCTIONS
from formulations.modeling.trees import fold, operation
from formulations.modeling.types import Expression, Term
from formulations.solvers.problem.expansion import Expander, Product, Step
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.translation import NONSMOOTH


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
    if name == "abs":
        return _absolute(arguments[0])
    if name in SPECIAL_FUNCTIONS and (rewrite := SPECIAL_FUNCTIONS[name].for_minlp):
        low, high = compute_bounds_on_expr(arguments[0])
        low = -math.inf if low is None else low
        high = math.inf if high is None else high
        return rewrite(arguments[0], low, high)
    return rebuilt


def _absolute(argument: Term) -> Expression:
    """Return abs(argument). Some of Pyomo's writers know the function, but not its own class."""
    return UnaryFunctionExpression((argument,), "abs", abs)


def as_exponentials(expression: Expression) -> Expression:
    """Return the expression multiplied out, with each product of positive factors as one `exp`.

    It must hold plain numbers, and no named Expressions.
    """
    variables = list(identify_variables(expression))
    indices = {id(variable): index for index, variable in enumerate(variables)}
    counts = [indices[id(v)] for v in variables if _logarithm_if_positive(v) is not None]
    expander = Expander(indices, {}, positive=counts)
    terms = expander.expand(expression)

    factors: dict[int, Expression] = {}  # each step in Pyomo, by its position
    used = {position for product in terms for position, _ in product}
    for position, step in expander.steps_needed_for(used).items():
        factors[position] = _step_in_pyomo(step, [factors[at] for at in step.inputs], variables)
    logarithms = {position: _logarithm_if_positive(factors[position]) for position in used}

    def exponential(product: Product) -> Expression:
        if len(product) == 1 and product[0][1] == 1:
            return factors[product[0][0]]
        return pyo.exp(sum(power * logarithms[at] for at, power in product))

    # Terms with the same positive factors share one `exp`.
    multipliers: dict[Product, list[Expression]] = defaultdict(list)
    for product, coefficient in terms.items():
        positive = tuple((at, power) for at, power in product if logarithms[at] is not None)
        others = (_raised(factors[at], power) for at, power in product if logarithms[at] is None)
        multipliers[positive].append(coefficient * pyo.prod(others))
    return pyo.quicksum(sum(parts) * exponential(product) for product, parts in multipliers.items())


def _step_in_pyomo(step: Step, inputs: list[Expression], variables: list[Expression]) -> Any:
    """Return one step of an expansion as a Pyomo expression or a number, given its inputs."""
    match step.operation:
        case "variable":
            return variables[int(step.number)]
        case "sum":
            return sum(map(mul, step.coefficients, inputs))
        case "one" | "product":
            return pyo.prod(inputs)
        case "power":
            return inputs[0] ** step.number
        case "pow":
            return inputs[0] ** inputs[1]
        case "abs":
            return _absolute(inputs[0])
        case "log" if (logarithm := _logarithm_if_positive(inputs[0])) is not None:
            return logarithm
    return getattr(pyo, step.operation)(inputs[0])


def _logarithm_if_positive(factor: Expression) -> Any:
    """Return the logarithm of an exponential or of a positive integer variable, and else None."""
    if factor.is_variable_type():
        return pyo.log(factor) if factor.is_integer() and (factor.lb or 0) > 0 else None
    return factor.arg(0) if operation(factor) == "exp" else None


def _raised(factor: Expression, power: float) -> Expression:
    """Return factor**power. A binary to a positive power is the binary."""
    is_binary = factor.is_variable_type() and factor.is_binary()
    return factor if is_binary and power > 0 else factor**power
