"""Sensitivity tables: an item solved over one or two parameters, or with each one moved in turn.

A table's `attrs` hold its `notes`, and what is needed to print and plot it, as plain data.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import pandas as pd

from formulations.errors import InputError, shorten
from formulations.inputs.parameters import read_parameters
from formulations.modeling.omissions import defect_rate_notes
from formulations.modeling.types import Record
from formulations.runtime.parallel import check_jobs, run_tasks
from formulations.solvers.proof.confirmation import skip_proofs_if_first_fail
from formulations.solvers.request import Item, Settings
from formulations.solvers.solution import Solution, is_only_local
from formulations.solvers.solve import solve_item
from formulations.solvers.status import Status
from formulations.studies.remarks import item_warnings, policy_warnings
from formulations.studies.sweep.ties import balanced, find_ties, followers, tie_note
from formulations.studies.sweep.values import changed, read_axes, read_change

Row = Record
SIDES = {"low": -1, "high": 1}
SHARES = ("vendor_share", "buyer_share")


def sweep_item(
    item: Item,
    settings: Settings,
    vary: Iterable[tuple[str, object]],
    decimal: str | None = None,
    jobs: int = 1,
) -> pd.DataFrame:
    """One row for each point. In a grid, the second parameter changes fastest."""
    axes = read_axes(item.model, item.parameters, vary, decimal)
    varied = [axis.parameter.name for axis in axes]
    ties = find_ties(item.model, item.parameters)
    places = list(product(*(range(len(axis.values)) for axis in axes)))
    points = [
        balanced(ties, item.parameters, dict(zip(varied, values, strict=True)))
        for values in product(*(axis.values for axis in axes))
    ]
    own, results, gave_up = _solve_points(item, settings, points, jobs)
    solved = dict(zip(places, results, strict=True))

    rows = []
    for place, point in zip(places, points, strict=True):
        inputs: Row = {}
        for axis, position in zip(axes, place, strict=True):
            if axis.changes:
                inputs[f"{axis.parameter.name}_change"] = axis.changes[position]
            inputs[axis.parameter.name] = axis.values[position]
        inputs |= {name: point[name] for name in followers(ties, varied)}
        before = [(*place[:i], place[i] - 1, *place[i + 1 :]) for i in range(len(axes))]
        marks = _differences(item, solved[place], [solved[p] for p in before if p in solved])
        rows.append(inputs | solved[place] | {"changes": marks})

    figures = [figure.name for figure in item.model.policy]
    parties = [share for share in SHARES if any(share in row for row in rows)]
    added = dict.fromkeys(name for row in rows for name in row.get("variables", ()))
    columns = [*inputs, "status", "objective", *figures, *added, "case_number", "case", *parties]
    columns += ["proof", "bound"] * any(row.get("bound") is not None for row in rows)
    frame = pd.DataFrame(rows, columns=list(dict.fromkeys([*columns, "changes", "message"])))
    frame = frame.astype(dict.fromkeys(["objective", *figures], float))
    frame = frame.astype({d.name: "Int64" for d in item.model.decisions if d.integer})
    notes = [*(axis.note for axis in axes), tie_note(ties, item.parameters, varied), *gave_up]
    notes += defect_rate_notes(item.model, [axis.parameter.symbol for axis in axes])
    frame = _labelled(frame, "sweep" if len(axes) == 1 else "map", item, own, varied, notes)
    frame.attrs["added"] = list(added)
    return frame


def rank_parameters(
    item: Item, settings: Settings, change: object = 0.1, decimal: str | None = None, jobs: int = 1
) -> pd.DataFrame:
    """One row for each parameter, moved down and up by `change`, the largest effect first."""
    step = read_change(change, decimal)
    ties = find_ties(item.model, item.parameters)
    points, refused = {}, {}
    idle = {*item.model.decided, *getattr(item.parameters, "removed", ())}
    given = {name: v for name, v in item.parameters.items() if name not in idle}
    for (name, value), (side, sign) in product(given.items(), SIDES.items()):
        if value:
            point = balanced(ties, item.parameters, {name: changed(value, sign * step)})
            try:
                read_parameters(item.model, item.parameters, point)
                points[name, side] = point
            except InputError as error:
                refused[name, side] = error.problems[0]
    own, results, gave_up = _solve_points(item, settings, list(points.values()), jobs)
    solved, unchanged = dict(zip(points, results, strict=True)), _row(own, ())
    said = policy_warnings(item, own)  # once, under the table

    rows = []
    for name, value in given.items():
        row: Row = {"parameter": name, "value": value}
        tied = tie_note(ties, item.parameters, [name])
        remarks = [tied if value else "Not ranked: any percentage of 0 is 0."]
        sides = [solved[name, side] for side in SIDES if (name, side) in solved]
        for side, sign in SIDES.items():
            at, result = f"{100 * sign * step:+.6g}%", solved.get((name, side), {})
            row[side] = changed(value, sign * step)
            row[f"{side}_status"] = result.get("status")
            row[f"{side}_objective"] = result.get("objective")
            if (name, side) in refused:
                remarks.append(f"{at} is not tried: {refused[name, side]}")
            elif result and result["status"] != Status.OPTIMAL:
                remarks.append(f"At {at}: {result['message']}")
            else:
                remarks += [f"At {at}: {w}" for w in result.get("warnings", ()) if w not in said]
        optima = [side["objective"] for side in sides if side["status"] == Status.OPTIMAL]
        if own.status == Status.OPTIMAL and optima:
            row["effect"] = max(abs(objective - own.objective) for objective in optima)
        row["changes"] = _differences(item, unchanged, sides)
        rows.append(row | {"message": " ".join(filter(None, remarks))})

    objectives = [f"{side}_objective" for side in SIDES]
    columns = ["parameter", "value", *SIDES, *objectives, "effect", "changes"]
    frame = pd.DataFrame(rows, columns=[*columns, *(f"{s}_status" for s in SIDES), "message"])
    frame = frame.astype(dict.fromkeys([*objectives, "effect"], float))
    frame = frame.sort_values("effect", ascending=False, kind="stable", ignore_index=True)
    failed = f"The item itself has no optimum, so nothing is ranked. {own.message}"
    frame = _labelled(frame, "tornado", item, own, [], [failed] * (own.status != Status.OPTIMAL))
    frame.attrs["change"] = step
    moved = [item.model.by_alias[name].symbol for name, _ in points]
    frame.attrs["notes"] += said + gave_up + defect_rate_notes(item.model, moved)
    return frame


def all_optimal(frame: pd.DataFrame) -> bool:
    """Whether every point that was solved has an optimum."""
    if frame.attrs["kind"] != "tornado":
        return bool((frame["status"] == Status.OPTIMAL).all())
    statuses = {status for side in SIDES for status in frame[f"{side}_status"].dropna()}
    return statuses | {frame.attrs["item"]["status"]} == {Status.OPTIMAL}


def _solve_points(
    item: Item, settings: Settings, points: Sequence[Mapping[str, float]], jobs: int
) -> tuple[Solution, list[Row], list[str]]:
    """The unchanged item's solution, a row for each point, and a note if proofs were given up."""
    check_jobs(jobs)
    settings = replace(settings, in_bulk=True)
    own = solve_item(item, settings)  # refuses, once, a request that every point would refuse
    known = item_warnings(item)
    first = (_solve_point(item, settings, known, point) for point in points if is_only_local(own))
    settings, notes = skip_proofs_if_first_fail(settings, first, len(points))
    solve = partial(_solve_point, item, settings, known)
    tasks = {str(position): point for position, point in enumerate(points)}
    return own, list(run_tasks(solve, tasks, jobs=jobs, progress="Solving").values()), notes


def _solve_point(
    item: Item, settings: Settings, known: Sequence[str], changes: Mapping[str, float]
) -> Row:
    try:
        parameters = read_parameters(item.model, item.parameters, changes)
        moved = replace(item, parameters=parameters)
        solution = solve_item(moved, settings)
        return _row(solution, known) | {"warnings": policy_warnings(moved, solution)}
    except InputError as error:
        return {"status": Status.ERROR, "message": " ".join(error.problems)}
    except Exception as error:  # one point's crash must not cost the others their results
        return {"status": Status.ERROR, "message": f"Solving failed: {shorten(error, 200)}."}


def _row(solution: Solution, known: Sequence[str]) -> Row:
    """`known` are the unchanged item's warnings, which are given once and not in every row."""
    remarks = [solution.message] * (solution.status != Status.OPTIMAL)
    remarks += [f"Binding: {c['expression']}." for c in solution.constraints if c["binding"]]
    remarks += [w for w in solution.warnings if w not in known]
    kept = ("status", "objective", "case_number", "case", "proof", "bound")
    row: Row = {**solution.variables, **solution.policy}
    row |= {f"{party}_share": share for party, share in solution.parties.items()}
    row |= {key: getattr(solution, key) for key in kept}
    return row | {"variables": list(solution.variables), "message": " ".join(remarks)}


def _differences(item: Item, row: Row, others: Sequence[Row]) -> str:
    """Which of n and the case differ between a row and any of the others."""
    watched = {d.symbol: d.name for d in item.model.decisions if d.integer} | {"case": "case"}
    solved = [other for other in others if other["status"] == row["status"] == Status.OPTIMAL]
    return ", ".join(
        mark for mark, key in watched.items() if any(other[key] != row[key] for other in solved)
    )


def _labelled(
    frame: pd.DataFrame, kind: str, item: Item, own: Solution, varied: list[str], notes: list[str]
) -> pd.DataFrame:
    model = item.model
    counted = next((d for d in model.decisions if d.integer), None)
    frame.attrs = {
        "kind": kind,
        "measure": model.measure,
        "varied": varied,
        "policy": [figure.name for figure in (*model.decisions, *model.added_figures)],
        "count": counted and [counted.name, counted.symbol],
        "units": {q.name: q.unit for q in (*model.parameters, *model.policy)},
        "item": {**own.parameters, **own.policy, "status": own.status, "objective": own.objective},
        "notes": [*filter(None, notes), *item_warnings(item)],
    }
    return frame
