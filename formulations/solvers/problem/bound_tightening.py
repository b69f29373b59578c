"""Feasibility-based bound tightening (FBBT), by Pyomo's implementation.

FBBT propagates the variables' ranges up through a constraint's expression, and the constraint's
limits back down. It never cuts off a feasible point. It also keeps the arguments of roots and
logarithms within their domains, so that a solver starts where the model has a value.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import StringIO

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr, fbbt

from formulations.modeling.record import is_strict
from formulations.modeling.types import Array, Constraint, Term, Variable
from formulations.solvers.tolerances import VIOLATION


def tighten_bounds(
    constraints: list[Constraint],
    variables: list[Variable],
    lower: Array,
    upper: Array,
    indicators: list[Variable],
) -> tuple[Array, Array]:
    """Return the bounds `lower` and `upper` of the variables, tightened by the constraints.

    `indicators` are the disjuncts' binary variables, which the constraints may also hold.
    """
    with _bounded(variables, lower, upper, indicators):
        for constraint in constraints:
            with _ignoring_failure():
                fbbt(constraint)
        low, high = np.array([variable.bounds for variable in variables], dtype=float).T
    return np.fmax(low, lower), np.fmin(high, upper)


def cannot_hold(
    constraints: list[Constraint], variables: list[Variable], lower: Array, upper: Array
) -> list[bool]:
    """Return, for each constraint, whether it fails at every point between `lower` and `upper`."""
    with _bounded(variables, lower, upper, []):
        return [_cannot_hold(constraint) for constraint in constraints]


def _cannot_hold(constraint: Constraint) -> bool:
    lowest = highest = None
    with _ignoring_failure():
        lowest, highest = compute_bounds_on_expr(constraint.body, ignore_fixed=True)
    for larger, smaller in ((lowest, constraint.ub), (constraint.lb, highest)):
        if larger is not None and smaller is not None:
            is_beyond = larger - smaller > VIOLATION * max(abs(larger), abs(smaller))
            if is_beyond or (is_strict(constraint) and larger == smaller):
                return True
    return False


@contextmanager
def _bounded(
    variables: list[Variable], lower: Array, upper: Array, others: list[Variable]
) -> Iterator[None]:
    """Put bounds on the model's variables, where Pyomo reads them, until the `with` block ends.

    The bounds of `others` are restored too, since Pyomo may have tightened them.
    """
    saved = [(variable, _declared_bounds(variable)) for variable in (*variables, *others)]
    try:
        for variable, low, high in zip(variables, lower.tolist(), upper.tolist(), strict=True):
            variable.bounds = (low, high)
        yield
    finally:
        for variable, bounds in saved:
            variable.bounds = bounds


@contextmanager
def _ignoring_failure() -> Iterator[None]:
    """Leave an empty range, or a function that FBBT does not know, to the solver."""
    with (
        suppress(InfeasibleConstraintException, ArithmeticError, ValueError, KeyError),
        suppress(AttributeError),  # at the condition of an Expr_if
        LoggingIntercept(StringIO(), "pyomo.contrib.fbbt.fbbt"),
    ):
        yield


def _declared_bounds(variable: Variable) -> tuple[Term | None, Term | None]:
    """Return a variable's bounds as they were declared, without those of its domain.

    Pyomo reports max(declared bound, domain's bound). To restore that would nest the expression
    one level deeper at every solve.
    """
    domain = variable.domain
    variable.domain = pyo.Reals
    bounds = variable.lower, variable.upper
    variable.domain = domain
    return bounds
