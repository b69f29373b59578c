"""Evaluate Pyomo expressions for many items at once, with an array in place of each number."""

from collections.abc import Callable, Mapping
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from formulations.modeling.functions import SPECIAL_FUNCTIONS, quantile_of_array
from formulations.modeling.trees import fold, is_named
from formulations.modeling.types import Array, Component, Expression, Index, Term

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda *parts: reduce(np.add, parts),
    "max": lambda *parts: reduce(np.maximum, parts),
    "min": lambda *parts: reduce(np.minimum, parts),
    "prod": np.multiply,
    "mon": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "Expr_if": np.where,
    "normal_quantile": quantile_of_array,
    **{name: getattr(np, name) for name in ("log", "log10", "exp", "sqrt", "abs", "ceil", "floor")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: special.value[0] for name, special in SPECIAL_FUNCTIONS.items()},
}


class OutsideClass(Exception):
    """The array search cannot take the model. The message, if there is one, says why."""


def apply(name: str, arguments: list[Array]) -> Array:
    """Apply one of Pyomo's operations, by its name, to arrays."""
    if name not in _OPERATIONS:
        raise OutsideClass
    return _OPERATIONS[name](*arguments)


class Columns:
    """The numbers of `count` items. Called with an expression, it returns the items' values.

    `given` holds an array for some parameters and variables, by id. Any other has its current value
    in all items, and an expression of those alone gives one number.

    A constraint may be given too. It then has 1 where it applies, 0 where it is left out, and -1
    where it rules its disjunct out. Any other constraint has 1.
    """

    def __init__(self, given: Mapping[int, Array], count: int) -> None:
        self.given = given
        self.count = count
        self._known = dict(given)
        self._roots: list[object] = []  # kept alive, so that Python reuses no node's id

    def __call__(self, expression: Term | Component) -> Array:
        self._roots.append(expression)
        return fold(expression, _value_of_node, self._known)

    def full(self, expression: Term | Component) -> Array:
        """Return a new array of the expression's values, even if all items have the same."""
        return self(expression) + np.zeros(self.count)

    def take(self, items: Index) -> "Columns":
        """Return the numbers of the items at these positions."""
        return Columns({key: column[items] for key, column in self.given.items()}, len(items))

    def given_also(self, more: Mapping[int, Array]) -> "Columns":
        """Return the same items, with further or other arrays."""
        return Columns({**self.given, **more}, self.count)


def _value_of_node(node: Expression, arguments: list[Any]) -> Any:
    if not arguments:
        is_constraint = getattr(node, "ctype", None) is pyo.Constraint
        if not isinstance(value := is_constraint or pyo.value(node), Real):
            raise OutsideClass
        return np.float64(value)
    if is_named(node):
        return arguments[0]
    if isinstance(node, InequalityExpression):
        return (np.less if node.strict else np.less_equal)(*arguments)
    if isinstance(node, RangedExpression):
        raise OutsideClass
    if isinstance(node, EqualityExpression):
        return np.equal(*arguments)
    return apply(node.getname(), arguments)
