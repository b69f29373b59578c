"""Feasibility-based bound tightening (FBBT), by Pyomo's implementation.

FBBT propagates the variables' ranges up through a constraint's expression, and the constraint's
limits back down. It never cuts off a feasible point. It also keeps the arguments of roots and
logarithms within their domains, so that a solver starts where the model has a value.
"""

from contextlib import suppress
from io import StringIO

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.fbbt.fbbt import fbbt

from formulations.modeling.types import Array, Constraint, Term, Variable


def tighten_bounds(
    constraints: list[Constraint],
    variables: list[Variable],
    lower: Array,
    upper: Array,
    indicators: list[Variable],
) -> tuple[Array, Array]:
    """Return the bounds `lower` and `upper` of the variables, tightened by the constraints.

    Pyomo tightens the bounds on the model itself. They are restored afterwards, and so are those
    of `indicators`, the disjuncts' binary variables, which the constraints may also hold.
    """
    saved = [(variable, _declared_bounds(variable)) for variable in (*variables, *indicators)]
    try:
        for variable, low, high in zip(variables, lower.tolist(), upper.tolist(), strict=True):
            variable.bounds = (low, high)
        for constraint in constraints:
            # An empty range, or a function that FBBT does not know, is left to the solver.
            with (
                suppress(InfeasibleConstraintException, ArithmeticError, ValueError, KeyError),
                LoggingIntercept(StringIO(), "pyomo.contrib.fbbt.fbbt"),
            ):
                fbbt(constraint)
        low, high = np.array([variable.bounds for variable in variables], dtype=float).T
    finally:
        for variable, bounds in saved:
            variable.bounds = bounds
    return np.fmax(low, lower), np.fmin(high, upper)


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
