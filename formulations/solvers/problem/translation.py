"""Translate Pyomo expressions to CasADi, with variables and mutable parameters as symbols."""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce

import casadi
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes

from formulations.errors import InputError
from formulations.modeling.functions import SPECIAL_FUNCTIONS
from formulations.modeling.trees import fold
from formulations.modeling.types import Component, Expression, Symbolic, Term

Operation = Callable[..., Symbolic]
# A node in CasADi, whether it depends on a variable, and how deeply it is nested.
_Translated = tuple[Symbolic, bool, int]


def _variadic(binary: Operation) -> Operation:
    return lambda *parts: reduce(binary, parts)


_ELEMENTARY = (
    *("log", "log10", "exp", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
_SMOOTH: dict[str, Operation] = {
    "sum": _variadic(operator.add),
    "prod": operator.mul,
    "mon": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
    "normal_quantile": lambda chance: 2**0.5 * casadi.erfinv(2 * chance - 1),
    **{name: getattr(casadi, name) for name in _ELEMENTARY},
    **{name: partial(special.of_symbol, casadi) for name, special in SPECIAL_FUNCTIONS.items()},
}
NONSMOOTH: dict[str, Operation] = {
    "abs": casadi.fabs,
    "ceil": casadi.ceil,
    "floor": casadi.floor,
    "max": _variadic(casadi.fmax),
    "min": _variadic(casadi.fmin),
    "Expr_if": casadi.if_else,
}
_CONDITIONS: dict[type, Operation] = {
    nodes.EqualityExpression: operator.eq,
    nodes.NotEqualExpression: operator.ne,
    nodes.AndExpression: _variadic(casadi.logic_and),
    nodes.OrExpression: _variadic(casadi.logic_or),
    nodes.NotExpression: casadi.logic_not,
}


class Translator:
    """Translates expressions when it is called, and notes what it meets in them.

    A node that several expressions share is translated once. An operation that no solver can read
    raises InputError.

    Attributes:
        variables: The Pyomo variables met so far, in order.
        parameters: The mutable parameters met so far, in order.
        operations: Pyomo's names of the operations met so far, such as "sum" and "exp".
        operations_on_variables: Those of them that are applied to a variable.
        depth: How deeply the deepest expression is nested.
        translated: The translation of each node, by its id.
    """

    def __init__(self) -> None:
        self.variables: list[Expression] = []
        self.parameters: list[Expression] = []
        self.operations: set[str] = set()
        self.operations_on_variables: set[str] = set()
        self.depth = 0
        self.translated: dict[int, _Translated] = {}
        self._roots: list[Term | Component] = []  # kept alive, so that Python reuses no node's id

    def __call__(self, expression: Term | Component) -> Symbolic:
        self._roots.append(expression)
        result, _, depth = fold(expression, self._translate_node, self.translated)
        self.depth = max(self.depth, depth)
        return result

    def vector(self, expressions: Sequence[Component]) -> Symbolic:
        """Translate several expressions into one vector, which may be empty."""
        return casadi.vertcat(*map(self, expressions)) if expressions else casadi.SX(0, 1)

    def _translate_node(self, node: Expression, arguments: list[_Translated]) -> _Translated:
        """Translate one node, given the translations of its arguments."""
        if node.__class__ in native_types or not node.is_expression_type():
            return self._translate_leaf(node)
        if node.is_named_expression_type():
            if node.expr is None:
                raise InputError(f"The expression {node.name} is empty. Give it an `expr=`.")
            result, has_variable, depth = arguments[0]
            return result, has_variable, depth + 1
        parts, have_variables, depths = zip(*arguments or [self._translate_leaf(0)], strict=True)
        return self._operation(node, have_variables)(*parts), any(have_variables), max(depths) + 1

    def _translate_leaf(self, node: Term) -> _Translated:
        """Return a new symbol for a variable or a mutable parameter, and else a number."""
        if isinstance(node, int | float) or node.__class__ in native_types:
            return casadi.SX(float(node or 0)), False, 0
        if is_variable := node.is_variable_type():
            self.variables.append(node)
        elif node.is_parameter_type() and not node.is_constant():
            self.parameters.append(node)
        else:
            return casadi.SX(float(nodes.value(node))), False, 0
        return casadi.SX.sym("s"), is_variable, 0

    def _operation(self, node: Expression, have_variables: tuple[bool, ...]) -> Operation:
        """Return CasADi's operation for a node. `have_variables` has one flag for each argument."""
        if isinstance(node, nodes.InequalityExpression):
            return operator.lt if node.strict else operator.le
        if isinstance(node, nodes.RangedExpression):
            first, second = (operator.lt if strict else operator.le for strict in node.strict)
            return lambda low, x, high: casadi.logic_and(first(low, x), second(x, high))
        if type(node) in _CONDITIONS:
            return _CONDITIONS[type(node)]
        name = node.getname()
        self.operations.add(name)
        if any(have_variables):
            self.operations_on_variables.add(name)
        if name in _SMOOTH:
            return _SMOOTH[name]
        if name not in NONSMOOTH:
            raise InputError(
                f"The model uses {name}(), which cannot be differentiated here. "
                "Write it with arithmetic, log, exp and sqrt."
            )
        # An Expr_if is smooth if its condition, the first argument, has no variable.
        is_nonsmooth = have_variables[0] if name == "Expr_if" else any(have_variables)
        if is_nonsmooth and name != "abs":  # which the global solvers can take
            raise InputError(
                f"The model applies {name}() to a variable, which no solver here reads. Use "
                "an integer variable, such as trucks >= q / 50, or a disjunction."
            )
        return NONSMOOTH[name]
