"""Evaluating today's policy, and the saving that the optimum brings against it.

The user gives some figures of the policy that is in use today. One rule evaluates it, for a
single item and for the rows of a table:

1. Fix those figures, in place of any other fixed value for them. Keep the constraints and the other
   fixed figures, and let the remaining decisions take their best values.
2. If that is infeasible, today's policy breaks a rule. Evaluate it with today's figures alone.

`solve_today` applies this rule with any solver, and `RowSearch.evaluate_today` on whole columns.
Tables that are solved on whole columns import this module, so it loads Pyomo only when needed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

from formulations.errors import InputError
from formulations.inputs.items import read_fix
from formulations.modeling.declaration import cost_sign
from formulations.modeling.types import Array
from formulations.solvers.request import Item, Settings
from formulations.solvers.solution import Solution
from formulations.solvers.status import Status

if TYPE_CHECKING:
    from formulations.solvers.problem.posing import BuiltModel

TODAY_BREAKS_A_RULE = (
    "Today's policy breaks a rule. It is priced all the same, so the saving can be negative."
)

_Request = TypeVar("_Request", bound="Item | BuiltModel")
_Money = TypeVar("_Money", float, Array)


def solve_today(
    request: _Request,
    today: Mapping[str, float],
    settings: Settings,
    solve: Callable[[_Request, Settings], Solution],
) -> tuple[Solution, bool]:
    """Return the solution at today's figures, and whether they meet the request's constraints.

    `today` and `request.fix` must both give figures by their names, as `read_fix` returns them.
    """
    settings = replace(settings, by_n=False, name_conflict=False)
    solution = solve(replace(request, fix={**(request.fix or {}), **today}, today={}), settings)
    if solution.status != Status.INFEASIBLE:
        return solution, True
    return solve(replace(request, constraints=(), fix=today, today={}), settings), False


@dataclass(frozen=True)
class EvaluatedToday:
    """Today's policy for one item, with its objective."""

    figures: dict[str, float]
    solution: Solution  # with those figures fixed
    is_feasible: bool  # the figures meet the constraints, and agree with any fixed figures

    def add_to(self, optimum: Solution) -> Solution:
        """Fill in the optimum's fields about today's policy, and return it.

        It gets a warning if today's policy breaks a rule, or could not be evaluated.
        """
        optimum.today = self.figures
        optimum.today_feasible = self.is_feasible
        if self.solution.status != Status.OPTIMAL or self.solution.objective is None:
            optimum.warnings.append(today_failed_warning(self.solution.message))
            return optimum
        optimum.today_objective = self.solution.objective
        if optimum.objective is not None:
            optimum.saving = saving(optimum.sense, optimum.objective, self.solution.objective)
        if not self.is_feasible:
            optimum.warnings.append(TODAY_BREAKS_A_RULE)
        return optimum


def evaluate_today(
    request: Item | BuiltModel,
    settings: Settings,
    solve: Callable[[Item | BuiltModel, Settings], Solution],
) -> EvaluatedToday:
    """Check the figures in `request.today`, and evaluate them with the function `solve`."""
    from formulations.modeling.building import current_parameters
    from formulations.modeling.record import item_blocks, model_of

    if isinstance(request, Item):
        model, parameters = request.model, request.parameters
    elif len(blocks := item_blocks(request.model)) == 1:
        model, parameters = model_of(blocks[0]), current_parameters(blocks[0])
    else:
        raise InputError(
            "today works only for a model of one item. To price today's policies of several, fix "
            "their variables and solve again."
        )
    today = read_fix(model, request.today or {}, parameters)
    fix = read_fix(model, request.fix or {}, parameters)
    solution, meets_constraints = solve_today(replace(request, fix=fix), today, settings, solve)
    agrees_with_fix = all(fix[name] == today[name] for name in fix.keys() & today.keys())
    return EvaluatedToday(today, solution, meets_constraints and agrees_with_fix)


def today_failed_warning(reason: str) -> str:
    return f"Today's policy cannot be priced. {reason}"


def saving(sense: str, objective: _Money, baseline: _Money) -> _Money:
    """Return how much better `objective` is than `baseline`: a cost saved, or a profit gained."""
    return cost_sign(sense) * (baseline - objective) + 0.0  # adding 0.0 turns -0.0 into 0.0
