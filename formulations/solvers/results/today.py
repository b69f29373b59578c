"""What today's policy costs, with any other decisions at their best, and what the optimum saves."""

from collections.abc import Callable
from dataclasses import replace

from formulations.errors import InputError
from formulations.inputs.fixing import read_fix
from formulations.modeling.building import current_parameters
from formulations.modeling.declaration import cost_sign
from formulations.modeling.record import item_blocks, model_of
from formulations.solvers.problem.posing import BuiltModel
from formulations.solvers.request import Item, Settings
from formulations.solvers.solution import Solution
from formulations.solvers.status import Status

Request = Item | BuiltModel


def price_today(
    request: Request, settings: Settings, solve: Callable[[Request, Settings], Solution]
) -> Callable[[Solution], Solution]:
    """Prices today's policy. The function that it returns adds that to the optimum's solution."""
    if isinstance(request, Item):
        model, parameters = request.model, request.parameters
    elif len(blocks := item_blocks(request.model)) == 1:
        model, parameters = model_of(blocks[0]), current_parameters(blocks[0])
    else:
        raise InputError("today needs a model of one item. Fix the variables, and solve again.")
    today = read_fix(model, request.today or {}, parameters)
    fix = read_fix(model, request.fix or {}, parameters)
    plain = replace(settings.for_side_solves(), name_conflict=False)
    priced = solve(replace(request, fix=fix | today, today={}), plain)
    breaks = priced.status == Status.INFEASIBLE
    if breaks:
        priced = solve(replace(request, constraints=(), fix=today, today={}), plain)
    obeys = not breaks and all(fix.get(name, value) == value for name, value in today.items())

    def add_to(solution: Solution) -> Solution:
        solution.today, solution.today_feasible = today, obeys
        if priced.status != Status.OPTIMAL or priced.objective is None:
            solution.warnings.append(f"Today's policy cannot be priced. {priced.message}")
            return solution
        solution.today_objective = priced.objective
        if solution.objective is not None:
            sign = -cost_sign(solution.sense)
            solution.saving = sign * (solution.objective - priced.objective) + 0.0
        if not obeys:
            solution.warnings.append(
                "Today's policy breaks a rule. It is priced without the rules, so the saving can "
                "be negative."
            )
        return solution

    return add_to
