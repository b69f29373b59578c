"""Solve and prove many items of one problem, and check each policy against the Pyomo model.

The check evaluates the model's own expressions, and so shares no algebra with the search. An item
that fails it, or that the search cannot settle, stays undecided.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations.closed_form.batches import Batch
from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.array_search.cases import Expansion
from formulations.solvers.array_search.checking import Checked, in_decimals
from formulations.solvers.array_search.columns import Columns, OutsideClass
from formulations.solvers.array_search.programs import Form
from formulations.solvers.array_search.search import search
from formulations.solvers.array_search.signomials import Coefficients
from formulations.solvers.array_search.state import SearchState
from formulations.solvers.problem.cases import CaseKey
from formulations.solvers.problem.structure import Problem
from formulations.solvers.tolerances import ARRAY_GAP, NEARLY_ZERO, PROOF_GAP

_MAX_EXPANSIONS = 64  # of one problem. Only items that differ in a guard need another
_MAX_PROGRAMS = 100_000  # in one search, which bounds its memory
NOT_SETTLED = "The array search could not finish the proof"


@dataclass
class Policies(Batch):
    """What the search has found for each item. One that is in none of the three masks is undecided.

    Attributes:
        x: The value of each of the problem's variables. An unbounded item has a point far out.
        case: The position of each policy's case in `ArraySearch.cases`, or -1 without a policy.
        bound: For an optimal item, the proven bound on its objective.
        reason: For an undecided item, the position of the cause in `ArraySearch.reasons`.
    """

    is_optimal: Mask
    is_infeasible: Mask
    is_unbounded: Mask
    x: Array
    case: Index
    objective: Array
    bound: Array
    reason: Index


class ArraySearch:
    """The search for one problem. It keeps its expansions for later items.

    The variables that are fixed when it is made must stay so, though their values may change.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.cases: list[CaseKey] = []
        self.reasons = [NOT_SETTLED]
        self._expansions: list[tuple[Expansion, Form | None]] = []

    @np.errstate(all="ignore")
    def solve(
        self,
        columns: Columns,
        typical: Array,
        start: Array | None = None,
        is_near: Mask | None = None,
        deadline: float = math.inf,
        box: Array | None = None,
    ) -> tuple[Policies, Checked]:
        """Return each item's result. Raises OutOfTime at the deadline.

        `typical` and `start` have a row for each variable, and NaN where no start is known.
        `is_near` marks the items whose start is likely to be their optimum. `box` has the lower
        and the upper end of a range for each variable, which every item's proof must cover too.
        """
        count = columns.count
        found = Policies(
            is_optimal=np.zeros(count, dtype=bool),
            is_infeasible=np.zeros(count, dtype=bool),
            is_unbounded=np.zeros(count, dtype=bool),
            x=np.full(typical.shape, np.nan),
            case=np.full(count, -1),
            objective=np.full(count, np.nan),
            bound=np.full(count, np.nan),
            reason=np.zeros(count, dtype=np.intp),
        )
        start = typical if start is None else np.where(np.isnan(start), typical, start)
        is_near = np.zeros(count, dtype=bool) if is_near is None else is_near
        box = np.full((2, len(typical), 1), np.nan) if box is None else box
        for expansion, form, items in self.groups(columns):
            if form is None:
                found.reason[items] = _position(self.reasons, expansion.refusal)
                continue
            for part in np.array_split(items, 1 + len(items) * len(form.cases) // _MAX_PROGRAMS):
                coefficients = Coefficients(expansion.expander, columns.take(part))
                own = typical[:, part], start[:, part], is_near[part]
                found.put(part, self._search(form, coefficients, *own, deadline, box))
        return found, self._check(columns, found)

    def groups(self, columns: Columns) -> Iterator[tuple[Expansion, Form | None, Index]]:
        """Yield the items that share each expansion, and make those that are still missing."""
        left = np.arange(columns.count)
        for position in range(_MAX_EXPANSIONS):
            if not left.size:
                return
            if position == len(self._expansions):
                made = Expansion(self.problem, columns.take(left[:1]))
                form = None if made.refusal else Form(made, self.problem.is_integer)
                self._expansions.append((made, form))
            expansion, form = self._expansions[position]
            try:
                coefficients = Coefficients(expansion.expander, columns.take(left))
                passes = expansion.expander.passes_guards(coefficients)
            except OutsideClass:
                return
            if passes.any():
                yield expansion, form, left[passes]
            left = left[~passes]

    def _search(
        self,
        form: Form,
        coefficients: Coefficients,
        typical: Array,
        start: Array,
        is_near: Mask,
        deadline: float,
        box: Array,
    ) -> Policies:
        """Search items that share a form. Their policies are not checked yet."""
        programs, is_undefined = form.programs(coefficients)
        covered = np.array([form.to_coordinates(corner) for corner in box])
        best = SearchState(programs, typical[form.variables], covered, is_undefined)
        search(best, form.to_coordinates(start), is_near, self.problem.is_edited, deadline)
        has_policy = ~best.is_given_up & (best.program >= 0)
        case, logs = np.full(len(has_policy), -1), np.zeros((form.exponents.shape[1], len(is_near)))
        chosen = best.program[has_policy]
        case[has_policy] = programs.case[chosen]
        numbers = programs.numbers.take(chosen, -1)
        logs[:, has_policy] = form.factors.at(numbers, best.y[:, has_policy]).value
        x = in_decimals(form.variable_values(coefficients, case, logs))
        x[self.problem.is_integer] = x[self.problem.is_integer].round()
        keys = np.array([*(_position(self.cases, each.key) for each in form.cases), -1])
        return Policies(
            is_optimal=has_policy & ~best.runs_away,
            is_infeasible=~best.is_given_up & ~has_policy,
            is_unbounded=has_policy & best.runs_away,
            x=np.where(has_policy, x, np.nan),
            case=keys[case],
            objective=self.problem.sign * best.cost,
            bound=self.problem.sign * best.cutoff,
            reason=np.zeros(len(case), dtype=np.intp),
        )

    def _check(self, columns: Columns, found: Policies) -> Checked:
        """Take the model's own figures. A policy must meet it, and be near its cost and bound."""
        problem, sign = self.problem, self.problem.sign
        is_active = np.zeros((len(problem.disjuncts), len(self.cases) + 1), dtype=bool)
        for position, key in enumerate(self.cases):
            is_active[key, position] = True
        checked = Checked(problem, columns, found.x, is_active[:, found.case])
        found.is_optimal &= checked.holds
        if (found.case >= 0).any():
            found.x = np.array([checked.values.full(variable) for variable in problem.variables])
            objective = checked.values.full(problem.objective)
            allowed = np.abs(found.objective - found.bound) + ARRAY_GAP * np.abs(objective)
            found.is_optimal &= np.abs(objective - found.objective) <= allowed
            gap = np.abs(objective - found.bound)
            found.is_optimal &= gap <= np.maximum(PROOF_GAP * np.abs(objective), NEARLY_ZERO)
            found.objective = objective
            found.bound = sign * np.minimum(sign * found.bound, sign * objective)
        return checked


def _position(entries: list[Any], entry: object) -> int:
    """Return an entry's position in a list, to which it is added if it is new."""
    if entry not in entries:
        entries.append(entry)
    return entries.index(entry)
