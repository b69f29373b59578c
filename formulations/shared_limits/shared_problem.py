"""Solving a table's rows together, under the limits that they share, and reporting the result."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypedDict

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.modeling.types import Index
from formulations.modeling.units import format_number
from formulations.shared_limits.array_pricing import ArrayPricing
from formulations.shared_limits.branch_and_price import Allocation, allocate
from formulations.shared_limits.pricing import UsageBounds
from formulations.shared_limits.sums import SharedLimit, read_limits, texts_with_sums
from formulations.shared_limits.table_pricing import RowPolicies, TablePricing
from formulations.solvers.catalog import find_route
from formulations.solvers.clock import showing_progress
from formulations.solvers.rejected_options import refuse_rejected_options
from formulations.solvers.request import Settings
from formulations.solvers.status import Status, Stop
from formulations.solvers.tolerances import ACTIVE
from formulations.tables.output.results import SolvedTable
from formulations.tables.request import TableRequest, row_template
from formulations.tables.solving import all_rows
from formulations.tables.solving.on_arrays import RowSearch
from formulations.tables.solving.result_columns import ResultColumns
from formulations.tables.solving.route import TableRoute, choose_route

_MAX_NAMED_ROWS = 3  # in one message


class LimitReport(TypedDict):
    """The outcome for one shared limit."""

    expression: str
    used: float | None
    limit: float
    binding: bool
    shadow_price: float | None  # the change in the total for one more unit. None unless optimal
    shadow_price_is_average: bool  # the total moves in steps, and the price is their mean slope


class SharedReport(TypedDict):
    """The outcome for the whole table, which users find in `attrs["shared"]`."""

    status: str
    message: str
    objective: float | None
    bound: float | None
    gap: float | None
    proof: str | None
    constraints: list[LimitReport]


class SharedProblem:
    """A table's rows under their shared limits.

    Rows without a demand take no part. Raises InputError for a limit that cannot be read.
    """

    def __init__(self, frame: pd.DataFrame, request: TableRequest) -> None:
        rows, fix = all_rows.check_table(frame, request)
        texts = texts_with_sums(request.constraints)
        row_rules = tuple(text for text in request.constraints if text not in texts)
        request = replace(request, constraints=row_rules)
        self._rows = rows
        self._item_rows = np.flatnonzero(~all_rows.has_no_demand(rows))
        self.stop: Stop | None = None  # what cut the last search short, if anything did
        self.usage_today: list[float] = []  # of each limit. NaN if some row's is unknown
        if not self._item_rows.size:
            raise InputError("The table has no rows to share a limit. Add items with a demand.")
        self.limits = read_limits(texts, rows, request)
        route = choose_route(request, is_free=False)
        self._table = all_rows.PreparedTable(rows, request, fix, route)
        on_arrays = route is TableRoute.ARRAY_SEARCH
        solver = Settings.solver if on_arrays else request.solver or Settings.solver
        if find_route(solver).kind == "formula":
            raise InputError(
                f"The solver {request.solver!r} cannot solve this table under its shared limits. "
                "Leave the solver out, or use 'ipopt'."
            )
        template = row_template(request, fix, [limit.usage for limit in self.limits])
        arrays = (
            ArrayPricing(RowSearch(rows, request, template), len(self.limits))
            if on_arrays
            else None
        )
        settings = replace(request.settings, solver=solver)
        self._pricing = TablePricing(rows, self._item_rows, request, template, settings, arrays)

    @cached_property
    def is_fast(self) -> bool:
        """Whether the array search takes nearly all rows."""
        arrays = self._pricing.arrays
        return arrays is not None and arrays.takes_nearly_all(self._item_rows)

    def allocate(
        self, limits: Sequence[SharedLimit], settings: Settings
    ) -> Allocation[RowPolicies]:
        """Run the search, and update `stop`. `limits` may differ from the table's in value only."""
        deadline = time.monotonic() + (settings.time_limit or math.inf)
        # Rows that are solved one at a time have a progress bar of their own.
        with showing_progress([self._pricing.progress], deadline, is_quiet=not self.is_fast):
            allocation = allocate(
                self._pricing,
                len(self._item_rows),
                UsageBounds(*np.array([limit.usage_range for limit in limits]).T),
                deadline,
                prove=settings.certify is not False,
                kinds=self._pricing.kinds,
                is_fast=self.is_fast,
            )
        timed_out = allocation.stop is Stop.TIME and allocation.status == Status.LIMIT
        self.stop = allocation.stop if timed_out or allocation.stop is Stop.INTERRUPT else None
        return allocation

    def solve(self) -> SolvedTable:
        """Return the table with its columns of results, and the report in `attrs["shared"]`."""
        rows, settings = self._rows, self._table.request.settings
        results = ResultColumns(rows.model, len(rows.frame), [limit.usage for limit in self.limits])
        report = self._find_policies(results)
        all_rows.solve_each_row(self._table, results, today_only=True)
        if rows.today:
            self._check_today(results)
        # A plot solves the problem again, and needs the parameters.
        solved = all_rows.finish_table(rows, results, settings, keep_parameters=True)
        solved.frame.attrs["shared"] = report
        return replace(solved, stop=self.stop)

    def _find_policies(self, results: ResultColumns) -> SharedReport:
        """Store each row's policy in `results`, and return the report on the whole table.

        The limits need every row, so nothing is solved if any row is refused or has no optimum.
        """
        rows, item_rows = self._rows, self._item_rows
        allocation = Allocation[RowPolicies](Status.ERROR)
        failed = item_rows[~rows.valid[item_rows]]
        if not failed.size:
            allocation = self.allocate(self.limits, self._table.request.settings)
            failed = item_rows[allocation.failed_items]
        if failed.size:
            message = self._failure_message(failed)
        else:
            texts = [limit.text for limit in self.limits]
            message = allocation.message(texts, [limit.offset for limit in self.limits])
            if allocation.status == Status.LIMIT and self._pricing.open_proofs:
                row, reason = min(self._pricing.open_proofs.items())
                message += f" The proof of row {rows.frame.index[row]} stayed open. {reason}"

        if math.isinf(allocation.cost):
            results.message.set(item_rows, message)
        for items, result, positions in allocation.policies:
            self._pricing.record(items, result, positions, results)
        if not failed.size:
            results.set_status(item_rows, allocation.status)
        if allocation.status == Status.OPTIMAL:
            results.proof.set(item_rows, str(allocation.proof))
        return self._report(allocation, message)

    def _failure_message(self, failed: Index) -> str:
        """Say that nothing is solved, and name the first of the rows that are the cause."""
        refuse_rejected_options(find_route(self._pricing.settings.solver), self._pricing.settings)
        labels = ", ".join(map(str, self._rows.frame.index[failed[:_MAX_NAMED_ROWS]]))
        if failed.size > _MAX_NAMED_ROWS:
            labels += f" and {failed.size - _MAX_NAMED_ROWS:,} more"
        subject = f"rows {labels} have" if failed.size > 1 else f"row {labels} has"
        return (
            f"Nothing is solved: {subject} no policy, and the shared limits need every row. "
            f"Correct or remove {'those rows' if failed.size > 1 else 'that row'}."
        )

    def _report(self, allocation: Allocation[RowPolicies], message: str) -> SharedReport:
        """Return the allocation as plain data, with its costs turned back into the objective."""
        sign = self._pricing.sign
        return SharedReport(
            status=str(allocation.status),
            message=message,
            objective=sign * allocation.cost if math.isfinite(allocation.cost) else None,
            bound=None if allocation.bound is None else sign * allocation.bound,
            gap=allocation.gap,
            proof=str(allocation.proof) if allocation.status == Status.OPTIMAL else None,
            constraints=[self._limit_report(allocation, k) for k in range(len(self.limits))],
        )

    def _limit_report(self, allocation: Allocation[RowPolicies], k: int) -> LimitReport:
        """Report on limit `k`. It binds if it is used up, or if its dual price is not 0."""
        limit = self.limits[k]
        used = float(allocation.usage[k] + limit.offset) if math.isfinite(allocation.cost) else None
        report = LimitReport(
            expression=limit.text,
            used=used,
            limit=limit.value,
            binding=used is not None and abs(used - limit.value) <= ACTIVE * abs(limit.value),
            shadow_price=None,
            shadow_price_is_average=False,
        )
        if allocation.status == Status.OPTIMAL and allocation.prices.size:
            cost_change = -allocation.prices[k]
            report["binding"] |= bool(allocation.binding[k])
            report["shadow_price"] = float(self._pricing.sign * cost_change + 0.0)  # never -0.0
            report["shadow_price_is_average"] = bool(allocation.is_average[k])
        return report

    def _check_today(self, results: ResultColumns) -> None:
        """Test today's policies, evaluated one row at a time, against the shared limits.

        If they break a limit, or some row has none, the table gets a warning and no row counts as
        feasible today.
        """
        totals = results.today_usage[self._item_rows].sum(axis=0).tolist()
        self.usage_today = [x + limit.offset for x, limit in zip(totals, self.limits, strict=True)]
        for limit, used in zip(self.limits, self.usage_today, strict=True):
            nearest_allowed = np.clip(used, *np.add(limit.usage_range, limit.offset))
            if math.isnan(used):
                results.today_limits_unknown = True
                self._rows.table_warnings.append(
                    f"Today's policies cannot be checked against {limit.text}, since some row has "
                    "none. They may break it, so the saving can be negative."
                )
            elif not np.isclose(used, nearest_allowed, rtol=ACTIVE, atol=0):
                results.today_feasible[:] = False
                self._rows.table_warnings.append(
                    f"Today's policies break {limit.text}, with {format_number(used)} used, so the "
                    "saving can be negative."
                )
