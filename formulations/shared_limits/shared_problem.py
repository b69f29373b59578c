"""Solving a group of rows under the limits that they share, and reporting the result."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from formulations.errors import shorten
from formulations.modeling.types import Index
from formulations.modeling.units import format_number
from formulations.shared_limits.branch_and_price import Allocation, allocate
from formulations.shared_limits.pricing import UsageBounds
from formulations.shared_limits.sums import SharedLimit
from formulations.shared_limits.table_pricing import RowPolicies, TablePricing
from formulations.solvers.clock import showing_progress
from formulations.solvers.status import Status, Stop
from formulations.solvers.tolerances import ACTIVE
from formulations.tables.output.reports import GroupReport, LimitReport, group_report
from formulations.tables.solving.result_columns import ResultColumns


class SharedProblem:
    """The rows at `item_rows` under their limits. `label` is their group's, or None."""

    def __init__(
        self, pricing: TablePricing, item_rows: Index, limits: list[SharedLimit], label: object
    ) -> None:
        self._pricing = replace(pricing, item_rows=item_rows, open_proofs={})
        self._rows, self._item_rows, self._label = pricing.rows, item_rows, label
        self.limits, self.is_fast = limits, pricing.is_fast
        self.stop: Stop | None = None  # what cut the last search short, if anything did
        self.usage_today: list[float] = []  # of each limit. NaN if some row's is unknown

    def allocate(
        self, limits: Sequence[SharedLimit], deadline: float, prove: bool
    ) -> Allocation[RowPolicies]:
        """Run the search, and update `stop`. `limits` may differ from the table's in value only."""
        # Rows that are solved one at a time have a progress bar of their own.
        with showing_progress([self._pricing.progress], deadline, is_quiet=not self.is_fast):
            allocation = allocate(
                self._pricing,
                len(self._item_rows),
                UsageBounds(*np.array([limit.usage_range for limit in limits]).T),
                deadline,
                prove=prove,
                kinds=self._pricing.kinds,
                is_fast=self.is_fast,
            )
        timed_out = allocation.stop is Stop.TIME and allocation.status == Status.LIMIT
        self.stop = allocation.stop if timed_out or allocation.stop is Stop.INTERRUPT else None
        return allocation

    def find_policies(
        self, results: ResultColumns, deadline: float, stop: Stop | None
    ) -> GroupReport:
        """Store each row's policy in `results`, and report on them all. After a `stop`, find none.

        The limits need every row, so nothing is solved if any row is refused or has no optimum.
        """
        rows, item_rows = self._rows, self._item_rows
        allocation = Allocation[RowPolicies](Status.ERROR)
        failed = item_rows[~rows.valid[item_rows]]
        if stop:
            allocation = Allocation(stop=stop)
        elif not failed.size:
            prove = self._pricing.settings.certify is not False
            allocation = self.allocate(self.limits, deadline, prove)
            failed = item_rows[allocation.failed_items]
        if failed.size:
            message = self._pricing.failure_message(failed, "the shared limits")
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

    def _report(self, allocation: Allocation[RowPolicies], message: str) -> GroupReport:
        """Return the allocation as plain data, with its costs turned back into the objective."""
        sign = self._pricing.sign
        report = group_report(allocation.status, message)
        report["objective"] = sign * allocation.cost if math.isfinite(allocation.cost) else None
        report["bound"] = None if allocation.bound is None else sign * allocation.bound
        report["gap"] = allocation.gap
        report["proof"] = str(allocation.proof) if allocation.status == Status.OPTIMAL else None
        report["constraints"] = [self._limit_report(allocation, k) for k in range(len(self.limits))]
        return report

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

    def check_today(self, results: ResultColumns) -> None:
        """Test today's policies, evaluated one row at a time, against the shared limits.

        If they break a limit, or some row has none, the table gets a warning and none of these rows
        counts as feasible today.
        """
        totals = results.today_usage[self._item_rows].sum(axis=0).tolist()
        self.usage_today = [x + limit.offset for x, limit in zip(totals, self.limits, strict=True)]
        for limit, used in zip(self.limits, self.usage_today, strict=True):
            nearest_allowed = np.clip(used, *np.add(limit.usage_range, limit.offset))
            text = limit.text + ("" if self._label is None else f" in {shorten(self._label)}")
            if math.isnan(used):
                results.today_limits_unknown[self._item_rows] = True
                self._rows.table_warnings.append(
                    f"Today's policies cannot be checked against {text}, since some row has "
                    "none. They may break it, so the saving can be negative."
                )
            elif not np.isclose(used, nearest_allowed, rtol=ACTIVE, atol=0):
                results.today_feasible[self._item_rows] = False
                self._rows.table_warnings.append(
                    f"Today's policies break {text}, with {format_number(used)} used, so the "
                    "saving can be negative."
                )
