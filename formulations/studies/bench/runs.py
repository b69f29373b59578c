"""Running solvers side by side on the same items, and judging their answers."""

import hashlib
import platform
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from itertools import groupby, product
from pathlib import Path

import numpy as np
import pandas as pd

from formulations import __version__
from formulations.errors import InputError
from formulations.modeling.building import build_block
from formulations.modeling.declaration import cost_sign
from formulations.modeling.digest import digest_of
from formulations.modeling.types import Record
from formulations.runtime.parallel import run_tasks
from formulations.solvers.catalog import find_route
from formulations.solvers.request import Settings
from formulations.solvers.solve import solve_item
from formulations.solvers.status import Status
from formulations.studies.bench.baseline import solve_baseline
from formulations.studies.bench.instances import Instance

BASELINE = "baseline"
WRONG_BEYOND = 1e-6  # relative distance from the best known objective
SHIFT_SECONDS = 0.01  # keeps the fastest runs from dominating a geometric mean
_COLUMNS = (
    "model item constraint solver status objective best_known distance wrong violation "
    "build_seconds solve_seconds seconds subproblems shipments case solver_version versions message"
)


@dataclass(frozen=True)
class _BenchRun:
    """One solver on one instance."""

    instance: Instance
    settings: Settings

    @property
    def key(self) -> str:
        """The run's key in the journal: a hash of all that its result depends on."""
        item = self.instance.item
        built = item.runs_user_code and digest_of(build_block(item.model, item.parameters))
        problem = item.parameters, item.constraints, item.constants, built
        content = (item.model.name, self.instance.label, *problem, self.settings, _versions())
        return hashlib.sha256(repr(content).encode()).hexdigest()


def run_bench(
    instances: Sequence[Instance],
    solvers: Sequence[str],
    settings: Settings,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    journal: Path | None = None,
) -> pd.DataFrame:
    """Run each solver on each instance, and return a row for each run.

    Each solver gets all of a model's items one after another, as it would from a user. A closed
    form or a paper's procedure gets no constrained items. The keywords are those of `run_tasks`.
    """
    formula_solvers = {s for s in solvers if s != BASELINE and find_route(s).kind == "formula"}
    runs = [
        _BenchRun(instance, replace(settings, solver=solver))
        for _, of_one_model in groupby(instances, key=lambda instance: instance.item.model)
        for solver, instance in product(solvers, of_one_model)
        if solver not in formula_solvers or not instance.item.constraints
    ]
    tasks = {run.key: run for run in runs}
    results = run_tasks(
        _timed_run, tasks, jobs=jobs, scheduler=scheduler, journal=journal, progress="Benchmarking"
    )
    rows = pd.DataFrame([results[run.key] for run in runs], columns=_COLUMNS.split())
    _mark_wrong_answers(rows, [run.instance for run in runs])
    return rows.astype({"shipments": "Int64", "subproblems": "Int64"})


def summarise(rows: pd.DataFrame, time_limit: float) -> pd.DataFrame:
    """Return the counts and the times of the runs, by model and solver.

    The shifted geometric mean is `exp(mean(log(seconds + shift))) - shift`, in which a failure
    takes at least the whole `time_limit`. `median_ratio` is relative to the model's first solver.
    """
    charged = rows.seconds.where(is_solved(rows), np.maximum(rows.seconds, time_limit))
    statuses = rows.status.astype(str)
    endings = statuses.mask(rows.wrong, "a wrong " + statuses) + ": " + rows.message.fillna("")
    groups = rows.assign(
        solved=is_solved(rows), log=np.log(charged + SHIFT_SECONDS), ending=endings
    ).groupby(["model", "solver"], sort=False)
    summary = groups.agg(
        runs=("solved", "size"),
        solved=("solved", "sum"),
        wrong=("wrong", "sum"),
        median_seconds=("seconds", "median"),
        shifted_mean_seconds=("log", "mean"),
    ).reset_index()
    summary["shifted_mean_seconds"] = np.exp(summary.shifted_mean_seconds) - SHIFT_SECONDS
    first_solvers_median = summary.groupby("model").median_seconds.transform("first")
    commonest = groups.ending.agg(lambda each: f"The commonest ending was {each.mode()[0]}")
    return summary.assign(
        median_ratio=summary.median_seconds / first_solvers_median,
        why_none_solved=np.where(summary.solved == 0, commonest, ""),
    )


def performance_ratios(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the ratios of Dolan and Moré's performance profile, by item and solver.

    Each is the solver's time over the best time on that item, or infinity for a failure.
    """
    times = rows.assign(seconds=rows.seconds.where(is_solved(rows), np.inf)).pivot(
        index=["model", "item"], columns="solver", values="seconds"
    )
    times = times[rows.solver.unique()].dropna()  # only the items that every solver was given
    return times.div(times.min(axis=1), axis=0).fillna(np.inf)


def is_solved(rows: pd.DataFrame) -> pd.Series:
    """Return which runs reported an optimum, and the right one."""
    return (rows.status == Status.OPTIMAL) & ~rows.wrong


def _timed_run(run: _BenchRun) -> Record:
    """Do one run, and return its row of results. A refusal by the solver counts as an error."""
    item, settings = run.instance.item, run.settings
    constants = "".join(f", {name} = {value:.10g}" for name, value in item.constants.items())
    row: Record = {
        "model": item.model.name,
        "item": run.instance.label,
        "constraint": "; ".join(item.constraints) + constants,
        "solver": settings.solver,
        "solver_version": _solver_version(settings.solver),
        "versions": _versions(),
    }
    integer = next((d.name for d in item.model.decisions if d.integer), "")
    started = time.perf_counter()
    try:
        if settings.solver == BASELINE:
            optimal_n = run.instance.reference.policy.get(integer, 1)
            row |= solve_baseline(item, round(optimal_n), settings.time_limit or np.inf)
        else:
            solution = solve_item(item, settings)
            row |= solution._statistics | {
                "status": solution.status,
                "objective": solution.objective,
                "shipments": solution.policy.get(integer),
                "case": solution.case_number,
                "message": solution.message,
            }
    except InputError as error:
        row |= {"status": Status.ERROR, "message": str(error)}
    return row | {"seconds": time.perf_counter() - started}


def _mark_wrong_answers(rows: pd.DataFrame, instances: list[Instance]) -> None:
    """Add the columns `best_known`, `distance` and `wrong`. `instances` has one for each row.

    A run is wrong if its optimum is not the best known, or if it calls an item infeasible or
    unbounded for which a policy is known.
    """
    sign = np.array([cost_sign(i.item.model.sense) for i in instances])
    cost = sign * rows.objective.astype(float)
    reference = sign * np.array([i.reference.objective for i in instances], dtype=float)
    # The baseline's points are the only ones not checked against the model.
    checked = cost.where(rows.solver != BASELINE).groupby([rows.model, rows["item"]])
    best = np.fmin(checked.transform("min"), reference)
    rows["best_known"] = sign * best
    rows["distance"] = (cost - best).abs() / np.abs(best)
    denies_optimum = rows.status.isin([Status.INFEASIBLE, Status.UNBOUNDED]) & best.notna()
    misses_optimum = (rows.status == Status.OPTIMAL) & (rows.distance > WRONG_BEYOND)
    rows["wrong"] = misses_optimum | denies_optimum


@cache
def _solver_version(solver: str) -> str | None:
    return find_route("ipopt" if solver == BASELINE else solver).version()


@cache
def _versions() -> str:
    """Return the versions of Python and of the packages that affect the results."""
    found = [f"python {platform.python_version()}", f"jels {__version__}"]
    found += [f"{name} {version(name)}" for name in ("pyomo", "casadi", "pyscipopt", "numpy")]
    return ", ".join(found)
