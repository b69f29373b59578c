"""Bounds that a user's constraints imply, by Pyomo's interval arithmetic."""

from contextlib import suppress
from io import StringIO

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.fbbt.fbbt import fbbt

from formulations.modeling.types import Array, Constraint, Term, Variable


def implied_bounds(
    constraints: list[Constraint],
    variables: list[Variable],
    lower: Array,
    upper: Array,
    others: list[Variable],
) -> tuple[Array, Array]:
    """Tighter bounds for `variables`, which also keep roots and logarithms within their domains.

    Pyomo works on the variables themselves, so their bounds, and those of `others`, are put back.
    """
    saved = [(variable, _declared_bounds(variable)) for variable in (*variables, *others)]
    try:
        for variable, low, high in zip(variables, lower.tolist(), upper.tolist(), strict=True):
            variable.bounds = (low, high)
        for constraint in constraints:
            # An empty range, or a function that it does not know, is left to the solver.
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
    """Without the domain's. Pyomo would wrap those around them anew at every solve."""
    domain, variable.domain = variable.domain, pyo.Reals
    bounds = variable.lower, variable.upper
    variable.domain = domain
    return bounds
