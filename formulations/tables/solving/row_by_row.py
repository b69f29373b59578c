"""Solving a table's rows one by one, each as a Pyomo model.

Each task has a key, a hash of all that its result depends on. Identical rows therefore share one
task, and a journal of results by key lets an interrupted run resume.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.errors import InputError
from formulations.modeling.types import Array, Mask, Record
from formulations.runtime.parallel import run_tasks
from formulations.solvers.request import Item, Settings
from formulations.solvers.status import Status
from formulations.tables.columns.headers import as_identifier
from formulations.tables.request import TableRequest
from formulations.tables.rows import Rows
from formulations.tables.solving.result_columns import ResultColumns
from formulations.tables.solving.row_task import RowTask, is_built_as_before, solve_row

_TRIAL_ROWS = 5  # if so many, spread over the table, are all refused, the request is at fault


def solve_row_by_row(
    rows: Rows,
    request: TableRequest,
    template: Item,
    results: ResultColumns,
    unsolved: Mask,
    unevaluated: Mask,
) -> None:
    """Store the optimum of the `unsolved` rows, and today's objective of the `unevaluated` ones.

    The rows get the warnings and errors of their solves. If the request itself is at fault, as with
    an unknown name in a constraint, this raises InputError.
    """
    settings = replace(request.settings, solver=request.solver or Settings.solver, in_bulk=True)
    tasks = _Tasks(
        rows, fingerprint(template, settings, list(rows.constants)), unsolved, unevaluated
    )
    if tasks.optimum_keys and results.has_status(Status.ERROR).all():
        trial = partial(solve_row, template, replace(settings, certify=False))
        _refuse_bad_request(trial, tasks, list(map(str, rows.frame.columns)))
    finished = run_tasks(
        partial(solve_row, template, settings),
        tasks,
        jobs=request.jobs,
        scheduler=request.scheduler,
        journal=request.journal,
        progress="Solving",
        still_holds=partial(is_built_as_before, template),
    )
    warned: dict[str, list[int]] = defaultdict(list)
    for key, result in finished.items():
        positions = tasks.positions[key]
        if key not in tasks.today_keys:
            record_optimum(result, positions, rows, results)
        elif result.get("objective") is not None:
            results.today_objective[positions] = result["objective"]
            results.today_feasible[positions] = result["feasible"]
            results.today_usage[positions] = result["usage"]
        for warning in result.get("warnings", ()):
            warned[warning] += positions
    for warning, positions in warned.items():
        rows.warn(warning, np.unique(positions))


class _Tasks(Mapping[str, RowTask]):
    """The tasks by key. Each is made only when it is needed, since a table can be large."""

    def __init__(self, rows: Rows, common: bytes, unsolved: Mask, unevaluated: Mask) -> None:
        self._rows = rows
        self.positions: dict[str, list[int]] = {}  # of the identical rows that share each key
        inputs = [*rows.parameters.values(), *rows.constants.values()]
        self.optimum_keys = self._add(unsolved, common, inputs)
        figures = repr(list(rows.today)).encode()
        today_keys = self._add(unevaluated, common + figures, [*inputs, *rows.today.values()])
        self.today_keys = set(today_keys)

    def _add(self, wanted: Mask, common: bytes, columns: list[Array]) -> list[str]:
        """Key each wanted row by `common` and its numbers in `columns`. Return the new keys."""
        count_before = len(self.positions)
        table = np.column_stack([column[wanted] for column in columns])
        for row, numbers in zip(np.flatnonzero(wanted).tolist(), table, strict=True):
            self.positions.setdefault(task_key(common + numbers.tobytes()), []).append(row)
        return list(self.positions)[count_before:]

    def __getitem__(self, key: str) -> RowTask:
        return task_for_row(self._rows, self.positions[key][0], key in self.today_keys)

    def __iter__(self) -> Iterator[str]:
        return iter(self.positions)

    def __len__(self) -> int:
        return len(self.positions)


def task_for_row(rows: Rows, row: int, for_today: bool = False) -> RowTask:
    """Return the task of finding a row's optimum, or of evaluating its policy of today."""
    constants = {name: float(column[row]) for name, column in rows.constants.items()}
    today = {name: float(column[row]) for name, column in rows.today.items()} if for_today else {}
    return RowTask(rows.item(row), constants, today)


def record_optimum(
    result: Record, positions: list[int], rows: Rows, results: ResultColumns
) -> None:
    """Store a result of `solve_row` for the rows at `positions`. An error refuses those rows."""
    if "refused" in result or result["status"] == Status.ERROR:
        rows.refuse(positions, [], " ".join(result.get("refused") or [result["message"]]))
        return
    results.set_status(positions, result["status"])
    if result["objective"] is not None:
        results.set_figures(positions, result["objective"], result["policy"], result["parties"])
        results.numbers["bound"][positions] = np.nan if result["bound"] is None else result["bound"]
        results.case.set(positions, result["case"] or "")
        results.proof.set(positions, result["proof"] or "")
    results.message.set(positions, result["message"])


def _refuse_bad_request(
    solve: Callable[[RowTask], Record], tasks: _Tasks, headers: list[str]
) -> None:
    """Try a few rows, and raise InputError if all are refused.

    The cause is then an unknown name, solver or option, which every row would report.
    """
    keys = tasks.optimum_keys
    for key in keys[:: math.ceil(len(keys) / _TRIAL_ROWS)]:
        if not (problems := solve(tasks[key]).get("refused", [])):
            return
    # Once more with every column's name, so that one can be suggested for a misspelt name.
    task = tasks[key]
    names = dict.fromkeys(filter(str.isidentifier, map(as_identifier, headers)), 1.0)
    problems = solve(task._replace(constants=names | task.constants)).get("refused") or problems
    raise InputError(*problems)


def task_key(content: bytes) -> str:
    """Return the key of a task, given the run's `fingerprint` and then the task's own numbers."""
    return hashlib.blake2b(content, digest_size=16).hexdigest()


def fingerprint(template: Item, settings: Settings, constants: list[str]) -> bytes:
    """Return a hash of what a row's result depends on, but for its numbers and any user's code.

    `constants` names the columns that the constraints read.
    """
    model = template.model
    declared = model.name, model.sense, model.cases, [(q.name, q.symbol) for q in model.policy]
    asked = template.constraints, template.usages, template.fix, settings, constants
    return hashlib.blake2b(repr((declared, asked, len(template.extensions))).encode()).digest()
