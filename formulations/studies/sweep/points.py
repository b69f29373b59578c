"""Sensitivity tables: a sweep over one or two parameters, and a ranking of all parameters.

The ranking is a one-at-a-time analysis, as in a tornado chart. In both tables a point is a set of
changed parameters at which the item is solved. A table's `attrs` hold its `notes`, and all that is
needed to print and plot it, as plain data.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import pandas as pd

from formulations.errors import InputError
from formulations.inputs.items import read_parameters
from formulations.modeling.declaration import Formulation, Role, defect_rate_notes
from formulations.modeling.types import Record
from formulations.runtime.parallel import check_jobs, run_tasks
from formulations.solvers.request import Item, Settings
from formulations.solvers.results.common_messages import (
    binding_note,
    crash_message,
    item_warnings,
    policy_warnings,
)
from formulations.solvers.solution import Solution
from formulations.solvers.solve import solve_item
from formulations.solvers.status import Status
from formulations.studies.sweep.fixed_sums import FixedSums
from formulations.studies.sweep.values import (
    MAX_POINTS,
    Axis,
    changed_by,
    read_axes,
    read_change,
    read_changes,
)

_SIDES = {"low": -1, "high": 1}  # the directions in which a ranking moves a parameter


def sweep_item(
    item: Item,
    settings: Settings,
    vary: Iterable[tuple[str, object]],
    decimal: str | None = None,
    jobs: int = 1,
) -> pd.DataFrame:
    """Solve the item over a grid of one or two parameters, and return a row for each point.

    `vary` pairs each parameter's name with its values, in a form that `read_axes` takes. The second
    parameter changes fastest. The column `changes` marks each point at which an integer decision or
    the case differs from the point before, along either axis.
    """
    axes = read_axes(item.model, item.parameters, vary, decimal)
    varied = [axis.parameter.name for axis in axes]
    sums = FixedSums(item.model, item.parameters)
    indexes = list(product(*(range(len(axis.values)) for axis in axes)))
    points = [
        sums.with_followers(dict(zip(varied, values, strict=True)))
        for values in product(*(axis.values for axis in axes))
    ]
    base, results = _solve_points(item, settings, points, jobs)
    solved = dict(zip(indexes, results, strict=True))

    rows: list[Record] = []
    for index, point in zip(indexes, points, strict=True):
        inputs = _axis_cells(axes, index) | {name: point[name] for name in sums.followers(varied)}
        before = [(*index[:i], index[i] - 1, *index[i + 1 :]) for i in range(len(axes))]
        neighbours = [solved[other] for other in before if other in solved]
        changes = _discrete_changes(item.model, solved[index], neighbours)
        rows.append(inputs | solved[index] | {"changes": changes})

    added = list(dict.fromkeys(name for row in rows for name in row.get("variables", ())))
    frame = _sweep_frame(item.model, rows, list(inputs), added)
    notes = [*(axis.note for axis in axes), sums.note(varied)]
    notes += defect_rate_notes(item.model, [axis.parameter.symbol for axis in axes])
    frame.attrs = _attrs("sweep" if len(axes) == 1 else "map", item, base, varied, notes)
    frame.attrs["added"] = added
    return frame


def sweep_each(
    item: Item,
    settings: Settings,
    words: Sequence[object],
    change: object,
    decimal: str | None = None,
    jobs: int = 1,
) -> pd.DataFrame:
    """Move each named parameter on its own by each change, and return a row for each point."""
    changes = read_changes(change, decimal)
    if not 0 < len(words) * len(changes) <= MAX_POINTS:
        count = len(words) * len(changes)
        raise InputError(f"The sweep has {count:,} points. Give from 1 to {MAX_POINTS:,}.")
    axes = [read_axes(item.model, item.parameters, [(str(w), changes)])[0] for w in words]
    names = dict.fromkeys(axis.parameter.name for axis in axes)
    sweeps = {name: sweep_item(item, settings, [(name, changes)], jobs=jobs) for name in names}
    blocks = []
    for name, sweep in sweeps.items():
        inputs = {"parameter": name, "change": sweep[f"{name}_change"], "value": sweep[name]}
        blocks.append(pd.concat([pd.DataFrame(inputs), sweep.loc[:, "status":]], axis=1))
    frame = pd.concat(blocks, ignore_index=True)
    frame.attrs = sweep.attrs | {"kind": "each", "varied": []}
    for key in ("notes", "added"):
        frame.attrs[key] = list({x: 0 for each in sweeps.values() for x in each.attrs[key]})
    return frame


def outcomes_frame(item: Item, outcomes: Mapping[str, Solution]) -> pd.DataFrame:
    """Return the solutions of a comparison as a sweep's table, with a row for each title."""
    rows = [{"outcome": title} | _as_row(solution, ()) for title, solution in outcomes.items()]
    joint = next(iter(outcomes.values()))
    if joint.today_objective is not None:
        today = {"status": "given", "objective": joint.today_objective, "message": ""}
        rows.append({"outcome": "today"} | joint.today | today)
    frame = _sweep_frame(item.model, rows, ["outcome"], list(joint.variables)).drop(
        columns="changes"
    )
    frame.attrs = _attrs("comparison", item, joint, [], []) | {"added": list(joint.variables)}
    return frame


def _axis_cells(axes: list[Axis], index: tuple[int, ...]) -> Record:
    """Return each varied parameter's value at a point, after its relative change if it has one."""
    cells = {}
    for axis, position in zip(axes, index, strict=True):
        if axis.changes:
            cells[f"{axis.parameter.name}_change"] = axis.changes[position]
        cells[axis.parameter.name] = axis.values[position]
    return cells


def _sweep_frame(
    model: Formulation, rows: list[Record], inputs: list[str], added: list[str]
) -> pd.DataFrame:
    """Return a sweep's rows as a table. `added` names the variables that the user has added."""
    figures = [figure.name for figure in model.policy]
    columns = [*inputs, "status", "objective", *figures, *added, "case_number", "case"]
    columns += [name for name in ("vendor_share", "buyer_share") if any(name in r for r in rows)]
    if any(row.get("bound") is not None for row in rows):
        columns += ["proof", "bound"]
    frame = pd.DataFrame(rows, columns=list(dict.fromkeys([*columns, "changes", "message"])))
    frame = frame.astype(dict.fromkeys(["objective", *figures], float))
    return frame.astype({d.name: "Int64" for d in model.decisions if d.integer})


def rank_parameters(
    item: Item, settings: Settings, change: object = 0.1, decimal: str | None = None, jobs: int = 1
) -> pd.DataFrame:
    """Move each parameter down and up by the fraction `change`, and return a row for each.

    The rows are sorted by `effect`, which is the larger of the two changes in the objective.
    """
    step = read_change(change, decimal)
    sums = FixedSums(item.model, item.parameters)
    unused = {*item.model.decided, *getattr(item.parameters, "removed", ())}
    ranked = {name: value for name, value in item.parameters.items() if name not in unused}
    points = {}
    outcomes: dict[tuple[str, str], Record] = {}  # by parameter and side
    for (name, value), (side, sign) in product(ranked.items(), _SIDES.items()):
        if value:
            point = sums.with_followers({name: changed_by(value, sign * step)})
            try:
                read_parameters(item.model, item.parameters, point)
                points[name, side] = point
            except InputError as error:
                outcomes[name, side] = {"refused": error.problems[0]}
    base, results = _solve_points(item, settings, list(points.values()), jobs)
    outcomes |= zip(points, results, strict=True)

    rows = []
    base_warnings = policy_warnings(item, base)  # given once, under the table
    for name, value in ranked.items():
        sides = {side: outcomes.get((name, side), {}) for side in _SIDES}
        sentences = [sums.note([name]) if value else "Not ranked: any percentage of 0 is 0."]
        for side, sign in _SIDES.items():
            sentences += _side_messages(sides[side], sign * step, base_warnings)
        row = {"parameter": name, "value": value, "message": " ".join(filter(None, sentences))}
        rows.append(row | _ranking_cells(item.model, base, value, step, sides))

    frame = _ranking_frame(rows)
    notes = []
    if base.status != Status.OPTIMAL:
        notes.append(f"The item itself has no optimum, so nothing is ranked. {base.message}")
    frame.attrs = _attrs("tornado", item, base, [], notes) | {"change": step}
    moved = [item.model.by_alias[name].symbol for name, _ in points]
    frame.attrs["notes"] += base_warnings + defect_rate_notes(item.model, moved)
    return frame


def _side_messages(outcome: Record, change: float, base_warnings: list[str]) -> list[str]:
    """Return what the user should know about one point of a ranking, at this relative change."""
    percent = f"{100 * change:+.6g}%"
    if "refused" in outcome:
        return [f"{percent} is not tried: {outcome['refused']}"]
    if outcome and outcome["status"] != Status.OPTIMAL:
        return [f"At {percent}: {outcome['message']}"]
    return [f"At {percent}: {w}" for w in outcome.get("warnings", ()) if w not in base_warnings]


def _ranking_cells(
    model: Formulation, base: Solution, value: float, step: float, sides: dict[str, Record]
) -> Record:
    """Return the results in one parameter's row, from the outcome on each side of its `value`."""
    cells: Record = {}
    for side, sign in _SIDES.items():
        cells[side] = changed_by(value, sign * step)
        cells[f"{side}_status"] = sides[side].get("status")
        cells[f"{side}_objective"] = sides[side].get("objective")
    optima = [outcome for outcome in sides.values() if outcome.get("status") == Status.OPTIMAL]
    if base.status == Status.OPTIMAL and optima:
        cells["effect"] = max(abs(outcome["objective"] - base.objective) for outcome in optima)
    return cells | {"changes": _discrete_changes(model, _as_row(base, ()), optima)}


def _ranking_frame(rows: list[Record]) -> pd.DataFrame:
    """Return a ranking's rows as a table, with the largest effect first."""
    objectives = [f"{side}_objective" for side in _SIDES]
    statuses = [f"{side}_status" for side in _SIDES]
    columns = [
        "parameter",
        "value",
        *_SIDES,
        *objectives,
        "effect",
        "changes",
        *statuses,
        "message",
    ]
    frame = pd.DataFrame(rows, columns=columns)
    frame = frame.astype(dict.fromkeys([*objectives, "effect"], float))
    return frame.sort_values("effect", ascending=False, kind="stable", ignore_index=True)


def all_optimal(frame: pd.DataFrame) -> bool:
    """Return whether every point that was solved for a sweep or a ranking has an optimum."""
    if frame.attrs["kind"] != "tornado":
        return bool((frame["status"] == Status.OPTIMAL).all())
    statuses = {status for side in _SIDES for status in frame[f"{side}_status"].dropna()}
    return statuses | {frame.attrs["item"]["status"]} == {Status.OPTIMAL}


def _solve_points(
    item: Item, settings: Settings, points: Sequence[Mapping[str, float]], jobs: int
) -> tuple[Solution, list[Record]]:
    """Return the unchanged item's solution, and a row for each point."""
    check_jobs(jobs)
    settings = replace(settings, in_bulk=True)
    base = solve_item(item, settings)  # refuses, once, a request that every point would refuse
    base_warnings = item_warnings(item)
    solve = partial(_solve_point, item, settings, base_warnings)
    tasks = {str(position): point for position, point in enumerate(points)}
    return base, list(run_tasks(solve, tasks, jobs=jobs, progress="Solving").values())


def _solve_point(
    item: Item, settings: Settings, base_warnings: Sequence[str], point: Mapping[str, float]
) -> Record:
    """Solve the item with the parameters in `point` changed. A failure gives an error row."""
    try:
        changed = replace(item, parameters=read_parameters(item.model, item.parameters, point))
        solution = solve_item(changed, settings)
        return _as_row(solution, base_warnings) | {"warnings": policy_warnings(changed, solution)}
    except InputError as error:
        return {"status": Status.ERROR, "message": " ".join(error.problems)}
    except Exception as error:  # one point's crash must not cost the others their results
        return {"status": Status.ERROR, "message": crash_message(error)}


def _as_row(solution: Solution, base_warnings: Sequence[str]) -> Record:
    """Return a solution's cells. Its message omits `base_warnings`, which the table gives once."""
    sentences = [] if solution.status == Status.OPTIMAL else [solution.message]
    sentences += [binding_note(c["expression"]) for c in solution.constraints if c["binding"]]
    sentences += [warning for warning in solution.warnings if warning not in base_warnings]
    fields = ("status", "objective", "case_number", "case", "proof", "bound")
    row: Record = {**solution.variables, **solution.policy}
    row |= {f"{party}_share": share for party, share in solution.parties.items()}
    row |= {name: getattr(solution, name) for name in fields}
    return row | {"variables": list(solution.variables), "message": " ".join(sentences)}


def _discrete_changes(model: Formulation, row: Record, others: Sequence[Record]) -> str:
    """Name the integer decisions, and the case, that differ between `row` and any of `others`.

    The result is a text such as "n, case". Only optima are compared.
    """
    columns = {d.symbol: d.name for d in model.decisions if d.integer} | {"case": "case"}
    optima = [other for other in others if other["status"] == row["status"] == Status.OPTIMAL]
    return ", ".join(
        label
        for label, name in columns.items()
        if any(other[name] != row[name] for other in optima)
    )


def _attrs(kind: str, item: Item, base: Solution, varied: list[str], notes: list[str]) -> Record:
    """Return the `attrs` of a table. `base` is the solution of the unchanged item."""
    model = item.model
    integer = next((decision for decision in model.decisions if decision.integer), None)
    # A variant's own figures, such as the price paid, are read beside the quantity.
    size = model.figure_with_role(Role.SHIPMENT_SIZE) if model.added_figures else None
    shown = filter(None, (*model.decisions, size, *model.added_figures))
    outcome = {"status": base.status, "objective": base.objective}
    return {
        "kind": kind,
        "measure": model.measure,
        "varied": varied,
        "policy": list(dict.fromkeys(figure.name for figure in shown)),
        "count": integer and [integer.name, integer.symbol],
        "units": {q.name: q.unit for q in (*model.parameters, *model.policy)},
        "symbols": {q.name: q.symbol for q in (*model.parameters, *model.policy)},
        "item": {**base.parameters, **base.policy, **outcome},
        "notes": [*filter(None, notes), *item_warnings(item)],
    }
