"""Solving one row of a table. Worker processes import this module, so it must not import pandas.

A row's result is plain data, which can be sent between processes and kept in a journal. It has one
of these forms:

- An optimum has the keys in `_SOLUTION_FIELDS`, a `message` and `warnings`. Under shared limits, a
  policy also has its `usage` of each, and the `sense` of its objective.
- Today's policy has its `objective`. Unless that is None, it also has `feasible` and `usage`.
- Bad input has `refused`, a list of problems. A crash has a `status` and a `message`.
"""

import math
import time
from dataclasses import replace
from typing import NamedTuple

from formulations.errors import InputError
from formulations.inputs.features import refuse_stand_ins_in_use
from formulations.modeling.building import build_block
from formulations.modeling.digest import digest_of
from formulations.modeling.types import Extension, Record
from formulations.solvers.catalog import find_route
from formulations.solvers.clock import OutOfTime
from formulations.solvers.problem.lagrangian_subproblem import (
    PricesAndBounds,
    is_usage_bound,
    priced_item,
    usages_in,
)
from formulations.solvers.request import Item, Settings
from formulations.solvers.results.common_messages import (
    binding_note,
    crash_message,
    policy_warnings,
)
from formulations.solvers.results.today import solve_today
from formulations.solvers.solve import solve_item
from formulations.solvers.status import Status
from formulations.tables.solving.conditions import without_blanks

_SOLUTION_FIELDS = ("status", "objective", "policy", "case", "parties", "proof", "bound")


class RowTask(NamedTuple):
    """The numbers of one row, and what is asked of it."""

    parameters: dict[str, float]
    constants: dict[str, float]  # the cells that constraints name. NaN where blank
    today: dict[str, float]  # the figures to evaluate. With none, the optimum is asked for
    pricing: PricesAndBounds | None = None  # of shared limits. The objective then includes them


def solve_row(template: Item, settings: Settings, task: RowTask) -> Record:
    """Return the result of one row. `template` is an item with all but the row's own numbers.

    If a user's code builds the model, the result has that model's digest under `built`.
    """
    digests: list[str] = []
    noting = (lambda block: digests.append(digest_of(block)),) if template.runs_user_code else ()
    result = _solve_row(template, settings, task, noting)
    return result | {"built": digests[-1]} if digests else result


def is_built_as_before(template: Item, task: RowTask, result: Record) -> bool:
    """Return whether a row's model is still built as it was for this result of `solve_row`.

    A user's code may read anything as it builds, such as a file that has changed since.
    """
    if not template.runs_user_code:
        return True
    try:
        block = build_block(template.model, task.parameters, extensions=template.extensions)
    except InputError:
        return False
    return digest_of(block) == result.get("built")


def _solve_row(
    template: Item, settings: Settings, task: RowTask, noting: tuple[Extension, ...]
) -> Record:
    """Solve a row. A constraint, or a part of one, does not apply where it names a blank cell."""
    blank = {name for name, value in task.constants.items() if math.isnan(value)}
    constants = {name: value for name, value in task.constants.items() if name not in blank}
    if template.usages:
        # Rows with a blank that a sum needs have been refused, so any other is multiplied by 0.
        constants |= dict.fromkeys(sorted(blank), 1.0)
    try:
        if template.removed:  # before the digest is added, since that reads every parameter
            refuse_stand_ins_in_use(template.removed, template.extensions, task.parameters)
        template = replace(template, extensions=template.extensions + noting, removed=None)
        as_written = {
            applying: text
            for text in template.constraints
            if (applying := without_blanks(text, blank))
        }
        item = replace(
            template, parameters=task.parameters, constraints=tuple(as_written), constants=constants
        )
        item = priced_item(item, task.pricing)
        if task.today:
            return _todays_result(item, settings, task.today)
        return _find_optimum(item, settings, as_written)
    except InputError as error:
        return {"refused": error.problems}
    except Exception as error:  # one row's crash must not cost the others their results
        return {"status": Status.ERROR, "message": crash_message(error)}


def solve_row_until(template: Item, settings: Settings, until: float, task: RowTask) -> Record:
    """Solve a row by the time `until`, or raise OutOfTime.

    The time is by time.time(), which unlike a monotonic clock means the same on another machine.
    """
    if (seconds := until - time.time()) <= 0:
        raise OutOfTime
    settings = replace(settings, time_limit=seconds if math.isfinite(seconds) else None)
    result = solve_row(template, settings, task)
    if time.time() > until and result.get("status") != Status.OPTIMAL:
        raise OutOfTime  # a result that was cut short must not reach the journal
    return result


def _find_optimum(item: Item, settings: Settings, as_written: dict[str, str]) -> Record:
    """Solve the item. `as_written` maps each of its constraints to the text that the user gave."""
    solution = solve_item(item, settings)
    result = {name: getattr(solution, name) for name in _SOLUTION_FIELDS}
    binding = [c["expression"] for c in solution.constraints if c["binding"]]
    if item.usages and solution.objective is not None:
        result["sense"] = solution.sense
        result["usage"] = usages_in(solution, item)
        binding = [text for text in binding if not is_usage_bound(text)]
    sentences = [] if solution.status == Status.OPTIMAL else [solution.message]
    sentences += [binding_note(as_written.get(text, text)) for text in binding]
    sentences += [f"{name} = {value:.10g}." for name, value in solution.variables.items()]
    # The table's checks have already warned about the parameters.
    return result | {"message": " ".join(sentences), "warnings": policy_warnings(item, solution)}


def _todays_result(item: Item, settings: Settings, today: dict[str, float]) -> Record:
    """Return the objective and the usages of today's policy, and whether it meets the rules."""
    if find_route(settings.solver).kind == "formula":  # the arrays have done all that these can
        settings = Settings(time_limit=settings.time_limit)
    solution, is_feasible = solve_today(item, today, settings, solve_item)
    if solution.status != Status.OPTIMAL:
        return {"objective": None}
    usage = usages_in(solution, item)
    return {"objective": solution.objective, "feasible": is_feasible, "usage": usage}
