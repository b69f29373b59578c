"""The pricing solver for a table: on arrays, and row by row for what those leave undecided."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from formulations.errors import InputError
from formulations.modeling.declaration import cost_sign
from formulations.modeling.parsing import ParsedText
from formulations.modeling.types import Index, Mask, Record
from formulations.runtime.parallel import run_tasks
from formulations.shared_limits.array_pricing import ArrayPricing
from formulations.shared_limits.pricing import PricingProblem, PricingResult
from formulations.solvers.array_search.item_results import Ending, ItemResults
from formulations.solvers.catalog import find_route
from formulations.solvers.clock import Progress
from formulations.solvers.problem.lagrangian_subproblem import PricesAndBounds
from formulations.solvers.rejected_options import refuse_rejected_options
from formulations.solvers.request import Item, Settings
from formulations.solvers.status import Status
from formulations.tables.request import TableRequest, row_template
from formulations.tables.rows import Rows
from formulations.tables.solving.all_rows import PreparedTable
from formulations.tables.solving.on_arrays import RowSearch
from formulations.tables.solving.result_columns import ResultColumns
from formulations.tables.solving.route import TableRoute
from formulations.tables.solving.row_by_row import (
    fingerprint,
    record_optimum,
    task_for_row,
    task_key,
)
from formulations.tables.solving.row_task import RowTask, is_built_as_before, solve_row_until

_MAX_NAMED_ROWS = 3  # in one message
_FEWEST_PARALLEL_ROWS = 12  # fewer are solved before other processes have started


@dataclass
class RowPolicies:
    """The policies of one pricing result, by their position in the pricing problem."""

    # Each block of positions that the array search has taken, with its results.
    on_arrays: list[tuple[Index, ItemResults]] = field(default_factory=list)
    by_row: dict[int, Record] = field(default_factory=dict)  # the results of `solve_row`


@dataclass
class TablePricing:
    """The `PricingSolver` for a table's rows."""

    rows: Rows
    item_rows: Index  # for each item of the search, the position of its row
    request: TableRequest  # without the shared limits
    template: Item  # what all rows have in common, as `solve_row` takes it
    settings: Settings  # for the rows that are solved one by one
    arrays: ArrayPricing | None  # None if the user has named another solver
    is_fast: bool  # whether the array search takes nearly all rows
    falls_back: bool = True  # whether the solver takes the rows that the array search leaves
    _finished: dict[str, Record] = field(default_factory=dict)  # every row task's result, by key
    _has_run_tasks: bool = False
    # By row, the warnings of all its global searches. A warning that only its local solves gave,
    # such as that they are only local, does not hold for the table.
    _proof_warnings: dict[int, set[str]] = field(default_factory=dict)
    progress: Progress = field(default_factory=Progress)
    open_proofs: dict[int, str] = field(default_factory=dict)  # by row, why one stayed open

    @property
    def sign(self) -> int:
        """The factor that turns an objective into a cost, and back."""
        return cost_sign(self.rows.model.sense)

    def kinds(self) -> Index:
        """Return a label for each item, from 0 up, which rows with identical numbers share."""
        columns = [*self.rows.parameters.values(), *self.rows.constants.values()]
        numbers = np.ascontiguousarray(np.column_stack(columns)[self.item_rows])
        as_bytes = numbers.view(f"V{numbers[0].nbytes}").ravel()  # so that NaN equals NaN
        return np.unique(as_bytes, return_inverse=True)[1]

    def __call__(self, problem: PricingProblem) -> PricingResult[RowPolicies]:
        """Solve a pricing problem. From here on, its `items` are the positions of their rows."""
        problem = replace(problem, items=self.item_rows[problem.items])
        self.progress.objective = self.sign * problem.incumbent_cost
        self.progress.bound = self.sign * problem.proven_bound
        result = PricingResult.empty(problem, RowPolicies())
        undecided = np.ones(len(problem.items), dtype=bool)
        if self.arrays:
            undecided = self._solve_on_arrays(self.arrays, problem, result)
        if undecided.any() and self.falls_back:
            self._solve_row_by_row(problem, np.flatnonzero(undecided).tolist(), result)
        return result

    def failure_message(self, failed: Index, shared: str) -> str:
        """Say that rows which share something are not solved, and name those that are the cause."""
        refuse_rejected_options(find_route(self.settings.solver), self.settings)
        labels = ", ".join(map(str, self.rows.frame.index[failed[:_MAX_NAMED_ROWS]]))
        if failed.size > _MAX_NAMED_ROWS:
            labels += f" and {failed.size - _MAX_NAMED_ROWS:,} more"
        subject = f"rows {labels} have" if failed.size > 1 else f"row {labels} has"
        where = "" if self.request.group is None else " in this group"
        return (
            f"Nothing is solved{where}: {subject} no policy, and every row counts for {shared}. "
            f"Correct or remove {'those rows' if failed.size > 1 else 'that row'}."
        )

    def _solve_on_arrays(
        self, arrays: ArrayPricing, problem: PricingProblem, result: PricingResult[RowPolicies]
    ) -> Mask:
        """Fill in `result` by the array search. Return the positions that it leaves undecided."""
        undecided = np.ones(len(problem.items), dtype=bool)
        for positions, found in arrays.solve(problem):
            is_optimal, is_infeasible = (
                found.ending == Ending.OPTIMAL,
                found.ending == Ending.INFEASIBLE,
            )
            solved = positions[is_optimal]
            result.cost[solved] = self.sign * found.objective[is_optimal]
            result.lower_bound[solved] = self.sign * found.bound[is_optimal]
            for limit, usage in found.usages.items():
                result.usage[solved, limit] = usage[is_optimal]
            result.lower_bound[positions[is_infeasible]] = np.inf
            result.proven[positions] = is_optimal | is_infeasible
            result.unbounded[positions] = found.ending == Ending.UNBOUNDED
            result.policies.on_arrays.append((positions, found))
            undecided[positions] = found.ending == Ending.UNDECIDED
        return undecided

    def _solve_row_by_row(
        self, problem: PricingProblem, positions: list[int], result: PricingResult[RowPolicies]
    ) -> None:
        """Fill in these positions of `result` by the numerical solver."""
        settings = self._row_settings(problem)
        bounds = problem.bounds
        sense = self.rows.model.sense
        common = fingerprint(self.template, settings, [])
        keys, new_tasks = [], {}
        for position in positions:
            lower, upper = bounds.lower[position].tolist(), bounds.upper[position].tolist()
            task = task_for_row(self.rows, problem.items[position])
            task = task._replace(
                pricing=PricesAndBounds(problem.item_prices[position].tolist(), lower, upper)
            )
            keys.append(key := task_key(common + repr(task).encode()))
            if key not in self._finished:
                new_tasks[key] = task
        self._finished |= self._run_tasks(new_tasks, settings, problem)

        for position, key in zip(positions, keys, strict=True):
            solved = result.policies.by_row[position] = self._finished[key]
            if solved.get("sense", sense) != sense:
                raise InputError(
                    f"An extension has changed the objective to {solved['sense']}. Under a shared "
                    f"limit it must {sense}, as the model does. Change its sign."
                )
            status, objective = solved.get("status", Status.ERROR), solved.get("objective")
            result.record_bound(position, self.sign, status, objective, solved.get("bound"))
            if problem.prove:
                row = int(problem.items[position])
                self._proof_warnings.setdefault(row, set()).update(solved.get("warnings", []))
                if result.unfinished[position]:
                    self.open_proofs.setdefault(row, solved.get("message", ""))
            if "usage" in solved:
                result.usage[position] = solved["usage"]
                payment = result.usage[position] @ problem.item_prices[position]
                result.cost[position] = self.sign * solved["objective"] - payment

    def _row_settings(self, problem: PricingProblem) -> Settings:
        """Return the settings for the rows of a pricing problem. Trial prices get no proof."""
        settings = replace(self.settings, certify=problem.prove)
        is_global = find_route(settings.solver).scope == "global"
        proof_follows = not problem.prove and self.settings.certify is not False
        if is_global and proof_follows and not self.request.extensions:
            settings = Settings(certify=False)  # the global solver comes in at the last prices
        # A conflict is named only among the user's own rules, and not with the search's bounds.
        has_no_bounds = bool(np.isinf([problem.bounds.lower, problem.bounds.upper]).all())
        # The deadline is passed separately, so that a run with another one reuses the journal.
        return replace(settings, name_conflict=has_no_bounds, time_limit=None, in_bulk=True)

    def _run_tasks(
        self, tasks: dict[str, RowTask], settings: Settings, problem: PricingProblem
    ) -> dict[str, Record]:
        """Solve the tasks by the problem's deadline, in parallel if there are enough of them."""
        request = self.request
        until = time.time() + problem.deadline - time.monotonic()
        is_first, self._has_run_tasks = not self._has_run_tasks, True
        solve = partial(solve_row_until, self.template, settings, until)
        still_holds = partial(is_built_as_before, self.template)
        if len(tasks) < min(_FEWEST_PARALLEL_ROWS, len(self.rows.frame)):
            return run_tasks(solve, tasks, journal=request.journal, still_holds=still_holds)
        return run_tasks(
            solve,
            tasks,
            jobs=request.jobs,
            scheduler=request.scheduler,
            journal=request.journal,
            progress="Checking" if problem.prove else "Pricing",
            announce_resume=is_first,
            still_holds=still_holds,
        )

    def record(
        self,
        items: Index,
        result: PricingResult[RowPolicies],
        positions: Index,
        results: ResultColumns,
    ) -> None:
        """Store in `results`, for each of these items, the policy at its position in `result`.

        Each row also gets the warnings of its solve.
        """
        rows = self.item_rows[items]
        for block, found in result.policies.on_arrays:
            assert self.arrays
            in_block = np.isin(positions, block[found.ending != Ending.UNDECIDED])
            taken = found.take(positions[in_block] - block[0])
            self.arrays.record(rows[in_block], taken, results)
        for row, position in zip(rows.tolist(), positions.tolist(), strict=True):
            if solved := result.policies.by_row.get(position):
                # The row's bound, proof and objective are those of its pricing problem.
                unpriced = solved | {"bound": None, "proof": None}
                if "usage" in solved:
                    unpriced["objective"] = self.sign * float(result.cost[position])
                record_optimum(unpriced, [row], self.rows, results)
                for warning in solved.get("warnings", []):
                    if row not in self._proof_warnings or warning in self._proof_warnings[row]:
                        self.rows.warn(warning, row)


def pricing_of(table: PreparedTable, usages: Sequence[ParsedText]) -> TablePricing:
    """Return the pricing solver whose items are all rows of a table, with these usages."""
    rows, request, on_arrays = table.rows, table.request, table.route is TableRoute.ARRAY_SEARCH
    solver = Settings.solver if on_arrays else request.solver or Settings.solver
    if find_route(solver).kind == "formula":
        shared = "with its common decision" if request.common else "under its shared limits"
        raise InputError(
            f"The solver {request.solver!r} cannot solve this table {shared}. "
            "Leave the solver out, or use 'ipopt'."
        )
    template, arrays = row_template(request, rows.removed, table.fix, usages), None
    if on_arrays:
        search = RowSearch(rows, request, template)
        arrays = ArrayPricing(search, len(usages), 1 if request.common else len(usages))
    valid, settings = np.flatnonzero(rows.valid), replace(request.settings, solver=solver)
    is_fast = bool(arrays and valid.size and arrays.takes_nearly_all(valid))
    every_row = np.arange(len(rows.valid))
    return TablePricing(rows, every_row, request, template, settings, arrays, is_fast)
