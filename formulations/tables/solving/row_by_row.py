"""Solving a table's rows one by one: with extensions, a numerical solver, or other constraints."""

import hashlib
import inspect
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from formulations.errors import InputError
from formulations.modeling.types import Mask, Record
from formulations.runtime.parallel import run_tasks
from formulations.solvers.proof.confirmation import skip_proofs_if_first_fail
from formulations.solvers.request import Item, Settings
from formulations.solvers.status import Status
from formulations.tables.columns.headers import as_identifier
from formulations.tables.request import TableRequest
from formulations.tables.rows import Rows
from formulations.tables.solving.answers import Answers
from formulations.tables.solving.row_task import Task, solve_row

_TRIAL_ROWS = 5  # if so many, spread over the table, are all refused, the request is at fault


class _Tasks(Mapping[str, Task]):
    """Rows by key, made when they are needed. Equal rows share a key, and are solved once."""

    def __init__(self, rows: Rows, request: bytes, unsolved: Mask, unpriced: Mask) -> None:
        self._rows = rows
        self.positions: dict[str, list[int]] = {}
        own = [*rows.parameters.values(), *rows.constants.values()]
        self.optima = self._add(unsolved, request, own)
        names = repr(list(rows.today)).encode()
        self.todays = set(self._add(unpriced, request + names, [*own, *rows.today.values()]))

    def _add(self, wanted: Mask, request: bytes, columns: list[np.ndarray]) -> list[str]:
        known = len(self.positions)
        numbers = np.column_stack([column[wanted] for column in columns])
        for row, own in zip(np.flatnonzero(wanted).tolist(), numbers, strict=True):
            key = hashlib.blake2b(request + own.tobytes(), digest_size=16).hexdigest()
            self.positions.setdefault(key, []).append(row)
        return list(self.positions)[known:]

    def __getitem__(self, key: str) -> Task:
        return row_task(self._rows, self.positions[key][0], key in self.todays)

    def __iter__(self) -> Iterator[str]:
        return iter(self.positions)

    def __len__(self) -> int:
        return len(self.positions)


def row_task(rows: Rows, row: int, for_today: bool = False) -> Task:
    constants = {name: float(array[row]) for name, array in rows.constants.items()}
    today = {name: float(array[row]) for name, array in rows.today.items() if for_today}
    return Task(rows.item(row), constants, today)


def solve_each(
    rows: Rows,
    request: TableRequest,
    fix: Mapping[str, float],
    answers: Answers,
    unsolved: Mask,
    unpriced: Mask,
) -> None:
    """Find the optimum of the rows in `unsolved`, and today's objective of those in `unpriced`."""
    uses = tuple(use.text for use in answers.uses)
    shared = Item(request.model, {}, request.constraints, fix, request.extensions, uses=uses)
    settings = replace(request.settings, solver=request.solver or Settings.solver, in_bulk=True)
    tasks = _Tasks(rows, fingerprint(shared, settings, list(rows.constants)), unsolved, unpriced)
    if tasks.optima and not answers.any_solved():
        trial = partial(solve_row, shared, replace(settings, certify=False))
        _refuse_bad_request(trial, tasks, list(map(str, rows.frame.columns)))
    first = (solve_row(shared, settings, tasks[key]) for key in tasks.optima)
    settings, notes = skip_proofs_if_first_fail(settings, first, len(tasks.optima))
    rows.notes += notes
    results = run_tasks(
        partial(solve_row, shared, settings),
        tasks,
        jobs=request.jobs,
        scheduler=request.scheduler,
        journal=request.journal,
        progress="Solving",
    )
    warned: dict[str, list[int]] = defaultdict(list)
    for key, result in results.items():
        where = tasks.positions[key]
        if key not in tasks.todays:
            record(result, where, rows, answers)
        elif result.get("objective") is not None:
            answers.today_objective[where] = result["objective"]
            answers.today_feasible[where] = result["feasible"]
            answers.today_use[where] = result["use"]
        for warning in result.get("warnings", ()):
            warned[warning] += where
    for warning, where in warned.items():
        rows.warn(warning, np.union1d(rows.warnings.get(warning, where), where))


def record(result: Record, where: list[int], rows: Rows, answers: Answers) -> None:
    if "refused" in result or result["status"] == Status.ERROR:
        for row in where:
            rows.refuse(row, [], " ".join(result.get("refused") or [result["message"]]))
        return
    answers.set_status(where, result["status"])
    if result["objective"] is not None:
        answers.set_figures(where, result["objective"], result["policy"], result["parties"])
        answers.numbers["bound"][where] = np.nan if result["bound"] is None else result["bound"]
        answers.case.put(where, result["case"] or "")
        answers.proof.put(where, result["proof"] or "")
    answers.message.put(where, result["message"])


def _refuse_bad_request(solve: Callable[[Task], Record], tasks: _Tasks, headers: list[str]) -> None:
    """Raise once what every row would report: an unknown name, solver or option."""
    keys = tasks.optima
    for key in keys[:: math.ceil(len(keys) / _TRIAL_ROWS)]:
        if not (problems := solve(tasks[key]).get("refused", [])):
            return
    # Once more with every column's name, so that one can be suggested for a misspelt name.
    task = tasks[key]
    names = dict.fromkeys(filter(str.isidentifier, map(as_identifier, headers)), 1.0)
    problems = solve(task._replace(constants=names | task.constants)).get("refused") or problems
    raise InputError(*problems)


def fingerprint(request: Item, settings: Settings, constants: list[str]) -> bytes:
    """Stands for everything but a row's numbers, so that a changed run reuses no result."""
    import cloudpickle

    model = request.model
    described = model.name, request.constraints, request.uses, request.fix, settings, constants
    digest = hashlib.blake2b(repr(described).encode())
    own = [] if model.package else [model]
    for code in (*request.extensions, *(declared.equations for declared in own)):
        with suppress(TypeError, OSError):  # it may have no file
            digest.update(Path(inspect.getfile(code)).read_bytes())
    for part in (*request.extensions, *own):
        try:
            digest.update(cloudpickle.dumps(part))
        except Exception:  # then nothing vouches for an earlier run's results
            digest.update(os.urandom(16))
    return digest.digest()
