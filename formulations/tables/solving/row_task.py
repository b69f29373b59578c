"""The work for one row. Worker processes import this module, so it stays clear of pandas."""

import math
from dataclasses import replace
from typing import NamedTuple

from formulations.closed_form.conditions import without_blanks
from formulations.errors import InputError, shorten
from formulations.inputs.parameters import parameter_warnings
from formulations.modeling.types import Record
from formulations.solvers.catalog import find_route
from formulations.solvers.request import PRICE, USE, Item, Settings
from formulations.solvers.solution import Solution
from formulations.solvers.solve import solve_item
from formulations.solvers.status import Status

_KEPT = ("status", "message", "objective", "policy", "case", "parties", "proof", "bound")


class Task(NamedTuple):
    parameters: dict[str, float]
    constants: dict[str, float]  # NaN where blank
    today: dict[str, float]  # figures to price. Without any, the task is the optimum


def solve_row(request: Item, settings: Settings, task: Task) -> Record:
    blank = {name for name, value in task.constants.items() if math.isnan(value)}
    try:
        texts = {own: text for text in request.constraints if (own := without_blanks(text, blank))}
        constants = {name: value for name, value in task.constants.items() if name not in blank}
        if request.uses:
            # Rows with a blank that a sum needs have been refused, so any other is multiplied by 0.
            constants |= dict.fromkeys(sorted(blank), 1.0)
            constants = {f"{PRICE}{k}": 0.0 for k in range(len(request.uses))} | constants
        item = replace(
            request, parameters=task.parameters, constraints=tuple(texts), constants=constants
        )
        return _today(item, settings, task.today) if task.today else _optimum(item, settings, texts)
    except InputError as error:
        return {"refused": error.problems}
    except Exception as error:  # one row's crash must not cost the others their results
        return {"status": Status.ERROR, "message": f"Solving failed: {shorten(error, 200)}."}


def _optimum(item: Item, settings: Settings, as_written: dict[str, str]) -> Record:
    solution = solve_item(item, settings)
    result = {name: getattr(solution, name) for name in _KEPT}
    binding = [c["expression"] for c in solution.constraints if c["binding"]]
    if item.uses and solution.objective is not None:
        result["sense"] = solution.sense
        result["use"] = _uses(item, solution)
        binding = [text for text in binding if USE not in text]
    remarks = [] if solution.status == Status.OPTIMAL else [solution.message]
    remarks += [f"Binding: {as_written.get(text, text)}." for text in binding]
    remarks += [f"{name} = {value:.10g}." for name, value in solution.variables.items()]
    counted = parameter_warnings(item.model, item.model.values(item.parameters))
    warnings = [warning for warning in solution.warnings if warning not in counted]
    return result | {"message": " ".join(remarks), "warnings": warnings}


def _today(item: Item, settings: Settings, today: dict[str, float]) -> Record:
    """Today's figures under the constraints, or without them if they cannot hold together."""
    if find_route(settings.solver).kind == "formula":  # arrays have priced all that these can
        settings = Settings(time_limit=settings.time_limit)
    settings = replace(settings.for_side_solves(), name_conflict=False)
    solution = solve_item(replace(item, fix={**item.fix, **today}), settings)
    if breaks := solution.status == Status.INFEASIBLE:
        solution = solve_item(replace(item, constraints=(), fix=today), settings)
    if solution.status != Status.OPTIMAL:
        return {"objective": None}
    return {"objective": solution.objective, "feasible": not breaks, "use": _uses(item, solution)}


def _uses(item: Item, solution: Solution) -> list[float]:
    return [solution.terms[f"{USE}{k}"] for k in range(len(item.uses))]
