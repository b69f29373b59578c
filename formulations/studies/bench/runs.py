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
from formulations.modeling.declaration import cost_sign
from formulations.modeling.types import Record
from formulations.runtime.parallel import run_tasks
from formulations.solvers.catalog import find_route
from formulations.solvers.request import Settings
from formulations.solvers.solve import solve_item
from formulations.solvers.status import Status
from formulations.studies.bench.baseline import solve_plainly
from formulations.studies.bench.instances import Instance

BASELINE = "baseline"
WRONG_BEYOND = 1e-6  # relative distance from the best known objective
SHIFT_SECONDS = 0.01
_COLUMNS = (
    "model item constraint solver status objective best_known distance wrong violation "
    "build_seconds solve_seconds seconds subproblems shipments case solver_version versions message"
)


@dataclass(frozen=True)
class _Run:
    instance: Instance
    settings: Settings

    @property
    def key(self) -> str:
        item = self.instance.item
        content = (item.model.name, self.instance.label, item.parameters, item.constraints,
                   item.constants, self.settings, _versions())  # fmt: skip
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
    """One row per run. Each solver gets a model's items in a row, as it would from a user."""
    formulas = {s for s in solvers if s != BASELINE and find_route(s).kind == "formula"}
    runs = [
        _Run(instance, replace(settings, solver=solver))
        for _, of_one_model in groupby(instances, key=lambda instance: instance.item.model)
        for solver, instance in product(solvers, of_one_model)
        if solver not in formulas or not instance.item.constraints
    ]
    results = run_tasks(_run, {run.key: run for run in runs}, jobs=jobs, scheduler=scheduler,
                        journal=journal, progress="Benchmarking")  # fmt: skip
    rows = pd.DataFrame([results[run.key] for run in runs], columns=_COLUMNS.split())
    _judge(rows, [run.instance for run in runs])
    return rows.astype({"shipments": "Int64", "subproblems": "Int64"})


def summarise(rows: pd.DataFrame, time_limit: float) -> pd.DataFrame:
    """By model and solver. In the shifted geometric mean, a failure costs the whole time limit."""
    charged = rows.seconds.where(is_solved(rows), np.maximum(rows.seconds, time_limit))
    endings = "a wrong " + rows.status.astype(str)
    endings = endings.where(rows.wrong, rows.status.astype(str)) + ": " + rows.message.fillna("")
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
    first = summary.groupby("model").median_seconds.transform("first")
    usual = groups.ending.agg(lambda each: f"The commonest ending was {each.mode()[0]}")
    why = np.where(summary.solved == 0, usual, "")
    return summary.assign(median_ratio=summary.median_seconds / first, why_none_solved=why)


def performance_ratios(rows: pd.DataFrame) -> pd.DataFrame:
    """Dolan and Moré's ratios: each solver's time over the best on that item, inf for a failure."""
    times = rows.assign(seconds=rows.seconds.where(is_solved(rows), np.inf)).pivot(
        index=["model", "item"], columns="solver", values="seconds"
    )
    times = times[rows.solver.unique()].dropna()  # only the items that every solver was given
    return times.div(times.min(axis=1), axis=0).fillna(np.inf)


def is_solved(rows: pd.DataFrame) -> pd.Series:
    return (rows.status == Status.OPTIMAL) & ~rows.wrong


def _run(run: _Run) -> Record:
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
    counted = next((d.name for d in item.model.decisions if d.integer), "")
    started = time.perf_counter()
    try:
        if settings.solver == BASELINE:
            optimal_n = run.instance.reference.policy.get(counted, 1)
            row |= solve_plainly(item, round(optimal_n), settings.time_limit or np.inf)
        else:
            solution = solve_item(item, settings)
            row |= solution._statistics | {
                "status": solution.status,
                "objective": solution.objective,
                "shipments": solution.policy.get(counted),
                "case": solution.case_number,
                "message": solution.message,
            }
    except InputError as error:
        row |= {"status": Status.ERROR, "message": str(error)}
    return row | {"seconds": time.perf_counter() - started}


def _judge(rows: pd.DataFrame, instances: list[Instance]) -> None:
    sign = np.array([cost_sign(i.item.model.sense) for i in instances])
    cost = sign * rows.objective.astype(float)
    reference = sign * np.array([i.reference.objective for i in instances], dtype=float)
    # The baseline's points are the only ones not checked against the model.
    checked = cost.where(rows.solver != BASELINE).groupby([rows.model, rows["item"]])
    best = np.fmin(checked.transform("min"), reference)
    rows["best_known"] = sign * best
    rows["distance"] = (cost - best).abs() / np.abs(best)
    denies_a_policy = rows.status.isin([Status.INFEASIBLE, Status.UNBOUNDED]) & best.notna()
    rows["wrong"] = (
        (rows.status == Status.OPTIMAL) & (rows.distance > WRONG_BEYOND)
    ) | denies_a_policy


@cache
def _solver_version(solver: str) -> str | None:
    return find_route("ipopt" if solver == BASELINE else solver).version()


@cache
def _versions() -> str:
    found = [f"python {platform.python_version()}", f"jels {__version__}"]
    found += [f"{name} {version(name)}" for name in ("pyomo", "casadi", "pyscipopt", "numpy")]
    return ", ".join(found)
