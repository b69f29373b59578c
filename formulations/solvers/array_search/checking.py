"""Check many policies against the Pyomo model's own expressions, which the search does not use."""

import numpy as np

from formulations.modeling.record import multiple_of
from formulations.modeling.trees import is_named, nodes_in, operation
from formulations.modeling.types import Array, Constraint, Expression, Mask, Term
from formulations.solvers.array_search.columns import Columns, apply
from formulations.solvers.problem.structure import Problem
from formulations.solvers.tolerances import (
    ACTIVE,
    FEASIBILITY,
    LAST_PLACES,
    VIOLATION,
    VISIBLE_MARGIN,
)


class Checked:
    """The policies `x` as the model sees them. `is_active` has each disjunct's items.

    A figure that is on a limit but for rounding is put exactly on it.

    Attributes:
        values: Gives any expression's values at the policies.
        holds: Whether each policy meets its bounds and its case's constraints.
        binding: By the id of each constraint, where it binds.
        on_open_boundary: The same for each strict inequality that has a variable.
    """

    def __init__(self, problem: Problem, columns: Columns, x: Array, is_active: Mask) -> None:
        indicators = [disjunct.binary_indicator_var for disjunct in problem.disjuncts]
        self._variables = dict(zip(map(id, problem.variables), x, strict=True))
        self._variables |= dict(zip(map(id, indicators), is_active * 1.0, strict=True))
        self._exact: dict[int, Array] = {}
        self.values = columns.given_also(self._variables)
        self.holds = ~np.isnan(x).any(axis=0)
        self.binding: dict[int, Mask] = {}
        self.on_open_boundary: dict[int, Mask] = {}
        if not self.holds.any():  # so there is no policy to check
            return
        everywhere = np.ones(columns.count, dtype=bool)
        for variable, (lower, upper) in zip(problem.variables, problem.limits(), strict=True):
            self.holds &= self._slack(lower, variable, upper, everywhere) >= -VIOLATION
        for constraint in problem.tree.constraints_in(()):
            self._check(constraint.component, constraint.is_strict, everywhere)
        for position, constraint in problem.tree.conditions():
            self._check(constraint.component, constraint.is_strict, is_active[position])
        self.values = self.values.given_also(self._exact)

    def _check(self, constraint: Constraint, is_strict: bool, in_case: Mask) -> None:
        applies = in_case & (self.values(constraint) > 0)
        if not applies.any():
            self.binding[id(constraint)] = applies
            return
        lower, body, upper = constraint.to_bounded_expression()
        slack = self._slack(lower, body, upper, applies, may_touch=not is_strict)
        self.holds &= slack > 0 if is_strict else slack >= -VIOLATION
        # The margin inside an open boundary is relative to a variable, and may be wider here.
        binds = self.binding[id(constraint)] = slack <= (
            VISIBLE_MARGIN if is_strict else ACTIVE / 2
        )
        if is_strict and not nodes_in([body]).keys().isdisjoint(self._variables):
            self.on_open_boundary[id(constraint)] = binds
        if rule := multiple_of(constraint):
            count = 1 if rule.count is None else self.values(rule.count)
            self._make_exact(rule.figure, in_decimals(self.values(rule.step) * count), applies)

    def _slack(
        self,
        lower: Term | None,
        body: Expression,
        upper: Term | None,
        applies: Mask,
        may_touch: bool = True,
    ) -> Array:
        """Return a body's relative distance from its nearer limit, which is below 0 beyond it.

        If `may_touch`, a figure within the tolerance of its limit is recorded as exactly that.
        """
        least = np.full(len(applies), np.inf)
        for side, limit in ((-1, lower), (1, upper)):
            if limit is not None:
                end = self.values(limit)
                size = _size(body, self.values) + np.abs(end) + np.finfo(float).tiny
                slack = side * (end - self.values(body)) / size
                slack = np.where(applies & ~np.isinf(end), slack, np.inf)
                self._make_exact(body, end, may_touch & (slack <= FEASIBILITY))
                least = np.minimum(least, slack)
        return least

    def _make_exact(self, figure: Expression, value: Array, is_on_it: Mask) -> None:
        if (is_named(figure) or id(figure) in self._variables) and is_on_it.any():
            so_far = self._exact.get(id(figure), self.values(figure))
            self._exact[id(figure)] = np.where(is_on_it, value, so_far)


def _size(expression: Expression, values: Columns) -> Array:
    """Return the total size of the terms of a sum, which is what its rounding is relative to."""
    while is_named(expression):
        expression = expression.expr
    is_sum = hasattr(expression, "args") and operation(expression) == "sum"
    terms = expression.args if is_sum else [expression]
    return apply("sum", [np.abs(values(term)) for term in terms])


def in_decimals(x: Array) -> Array:
    """Round off what is only the error of rounding, so that three steps of 0.1 give 0.3."""
    decimal, size = np.round(x, 9), np.abs(x)
    # Above a million, a float has too few digits for nine decimals.
    return np.where((np.abs(decimal - x) <= 2 * LAST_PLACES * size) & (size < 1e6), decimal, x)
