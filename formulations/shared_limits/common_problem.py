"""Solving the groups of a table that each share a decision, and reporting on each."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from formulations.modeling.parsing import ParsedText, parse_formula
from formulations.modeling.types import Index
from formulations.shared_limits.common_search import CommonSearch, Fits
from formulations.shared_limits.pack_fits import LONGEST, fitting_cycles, lot_rules, pack_durations
from formulations.shared_limits.pricing import relative_gap
from formulations.shared_limits.table_pricing import pricing_of
from formulations.solvers.clock import OutOfTime, Progress, share_of_time, showing_progress
from formulations.solvers.status import Proof, Status, Stop
from formulations.solvers.tolerances import PROOF_GAP
from formulations.tables.output.reports import GroupReport, group_report
from formulations.tables.solving.all_rows import PreparedTable
from formulations.tables.solving.result_columns import ResultColumns

_NO_FIT = "Packs cannot fit a common cycle"
_DROP_PACKS = "Leave out the rule on packs, and round the quantities."


class CommonProblem:
    """The rows of some groups, each of which takes one value of a common decision.

    `usages` are that decision and any common cost, and `groups` has the rows of each group.
    """

    def __init__(
        self, table: PreparedTable, usages: Sequence[ParsedText], groups: Sequence[Index]
    ) -> None:
        assert table.request.common
        self._table, self._rows, self._common = table, table.rows, table.request.common
        self._usages, self._groups, self._pricing = usages, groups, pricing_of(table, usages)
        self._reports = [group_report(Status.LIMIT) for _ in groups]
        self._packed: set[int] = set()  # the groups in which only some cycles fit the packs
        self.stop: Stop | None = None  # what cut the search short, if anything did

    def find_policies(self, results: ResultColumns, deadline: float) -> list[GroupReport]:
        """Store each row's policy in `results`, and return a report on each group."""
        common, pricing = self._common, self._pricing
        # The rest of the time is for solving the rows once more, at the best values.
        search_ends = share_of_time(deadline, 0.9)
        search = CommonSearch(pricing, self._groups, common.cost is not None, search_ends)
        try:
            with np.errstate(all="ignore"):
                self._search(search, results, deadline)
        except (OutOfTime, KeyboardInterrupt) as stop:
            self.stop = Stop.TIME if isinstance(stop, OutOfTime) else Stop.INTERRUPT
        pricing.falls_back = True
        self._record_policies(search, results)
        for group, (members, report) in enumerate(zip(self._groups, self._reports, strict=True)):
            if report["objective"] is None and not report["message"]:
                self._explain_lack_of_policies(report, search.bound[group] == math.inf)
                results.set_status(members, report["status"])
                results.message.set(members, report["message"])
        return self._reports

    def _search(self, search: CommonSearch, results: ResultColumns, deadline: float) -> None:
        """Solve each row with a value of its own, and search the groups in which all have one."""
        common, pricing, rows = self._common, self._pricing, self._rows
        is_sound = [rows.valid[members].all() for members in self._groups]
        groups = np.flatnonzero(is_sound)
        problem = search.problem(
            groups, np.full(groups.size, -np.inf), np.full(groups.size, np.inf)
        )
        found, alone = pricing(problem), ResultColumns(rows.model, len(rows.frame))
        warnings = dict(rows.row_warnings)
        pricing.record(problem.items, found, np.arange(len(problem.items)), alone)
        rows.row_warnings = warnings  # these policies are not the final ones
        has_failed = ~rows.valid
        has_failed[problem.items] = np.isinf(found.cost)
        failed = np.flatnonzero(np.isinf(found.cost))
        for members, report in zip(self._groups, self._reports, strict=True):
            if has_failed[members].any():
                message = pricing.failure_message(members[has_failed[members]], common.name)
                results.message.set(members, message)
                report["status"], report["message"] = Status.ERROR, message
        pricing.record(problem.items[failed], found, failed, results)

        fits = self._fits(search, alone, results) if np.isfinite(found.cost).any() else {}
        self._packed = set(fits)
        groups = np.flatnonzero([not report["message"] for report in self._reports])
        # An interval on which the array search leaves a row open is just split again.
        pricing.falls_back = not pricing.is_fast
        progress = Progress(sign=pricing.sign)
        with showing_progress([progress], deadline, is_quiet=not pricing.is_fast):
            if groups.size:
                search.run(groups, common.low, common.high, fits, progress)

    def _fits(
        self, search: CommonSearch, alone: ResultColumns, results: ResultColumns
    ) -> dict[int, Fits]:
        """Return the common cycles that fit each group with packs, and stop any that has none."""
        common, fitting, longest = self._common, {}, np.full(len(self._rows.frame), -np.inf)
        durations, cycle = pack_durations(self._rows, common.name, alone)
        for group, (members, report) in enumerate(zip(self._groups, self._reports, strict=True)):
            packed = members[np.isfinite(durations[members])]
            if report["message"] or not packed.size:
                continue
            own = durations[packed], alone.numbers[cycle][packed]
            values, longest[packed] = fitting_cycles(*own, common.low, common.high)
            if values.size:
                fitting[group] = values
                continue
            report["message"] = (
                f"{_NO_FIT}, unless an item orders over {LONGEST} times as much as it would alone. "
                f"{_DROP_PACKS}"
            )
            results.set_status(members, Status.LIMIT)
            results.message.set(members, report["message"])
        if not fitting:
            return {}
        # At any other value, some row with a pack has a longer cycle than the list allows for.
        pricing, fits = pricing_of(self._table, [parse_formula(cycle), *self._usages[1:]]), {}
        for group, values in fitting.items():
            problem = search.problem(np.array([group]), np.array([-np.inf]), np.array([np.inf]))
            free = pricing(problem).lower_bound
            problem.bounds.lower[:, 0] = longest[problem.items]
            excess = (pricing(problem).lower_bound - free)[longest[problem.items] > 0]
            fits[group] = Fits(values, float(np.nan_to_num(free.sum() + excess.min(), nan=-np.inf)))
        return fits

    def _record_policies(self, search: CommonSearch, results: ResultColumns) -> None:
        """Solve the rows at their groups' incumbents, store their policies, and report on those."""
        common, pricing, groups = self._common, self._pricing, np.flatnonzero(search.cost < np.inf)
        problem = search.problem(groups, search.z[groups], search.z[groups])
        found = pricing(replace(problem, deadline=math.inf))
        start = 0
        for group in groups.tolist():
            members, report, z = self._groups[group], self._reports[group], float(search.z[group])
            own, start = np.arange(start, start + len(members)), start + len(members)
            common_cost = float(found.usage[own[0], 1]) if common.cost else 0.0
            if (cost := float(found.cost[own].sum()) + common_cost) == math.inf:
                continue
            pricing.record(members, found, own, results)
            results.numbers[common.name][members] = z
            bound = min(float(search.bound[group]), cost)
            report["objective"] = pricing.sign * cost
            report["bound"] = pricing.sign * bound if bound > -math.inf else None
            report["common"], report["common_cost"] = {common.name: z}, common_cost
            if (gap := relative_gap(cost, bound)) <= PROOF_GAP:
                report["status"] = Status.OPTIMAL
                results.proof.set(members, Proof.GLOBAL)
            else:
                within = f", by a relative gap of up to {gap:.2g}" if gap < math.inf else ""
                remedy = f" {_DROP_PACKS}" if group in self._packed else ""
                report["message"] = (
                    f"{self.stop or Stop.END} before the best {common.name} was confirmed. "
                    f"Another may be better{within}.{remedy}"
                )
            if z in (common.low, common.high) and common.low < common.high:
                end = "lower" if z == common.low else "upper"
                edge = f"{common.name} is at the {end} end of its range."
                report["message"] = f"{report['message']} {edge}".strip()
            results.set_status(members, report["status"])
            results.message.append(members, report["message"])

    def _explain_lack_of_policies(self, report: GroupReport, is_infeasible: bool) -> None:
        name = self._common.name
        if not is_infeasible:
            report["message"] = (
                f"{self.stop or Stop.END} before it found a {name} that suits every row."
            )
            return
        report["status"] = Status.INFEASIBLE
        report["message"] = f"No {name} in its range suits every row. Widen it, or relax a rule."
        if any(name not in text.names(rule.node) for text, rule, _ in lot_rules(self._rows)):
            report["message"] += f" {_NO_FIT} here, or other rules clash. {_DROP_PACKS}"
