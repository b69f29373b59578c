"""Solving a table from start to end, whatever its rows share.

The rows are checked, and divided into groups. Their policies are then found row by row, under each
group's shared limits, or with each group's common decision. Today's policies are priced last.

The modules for the last two load Pyomo. They are imported only when needed, so that a table on the
closed form starts quickly.
"""

import math
import time
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.modeling.declaration import Feature, cost_sign
from formulations.modeling.parsing import ParsedText, parse_formula
from formulations.modeling.types import Index
from formulations.shared_limits.pricing import relative_gap
from formulations.shared_limits.sums import SharedLimit, read_limits, texts_with_sums
from formulations.solvers.clock import turn_of
from formulations.solvers.status import Proof, Status, Stop
from formulations.tables.checks.mixed_units import refuse_mixed_currencies
from formulations.tables.groups import read_groups, spread_within_groups
from formulations.tables.output.reports import SHARED_KEYS, GroupReport, group_report
from formulations.tables.output.results import SolvedTable
from formulations.tables.request import TableRequest
from formulations.tables.solving import all_rows
from formulations.tables.solving.conditions import data_names, lacks_value
from formulations.tables.solving.result_columns import ResultColumns
from formulations.tables.solving.route import choose_route

if TYPE_CHECKING:
    from formulations.shared_limits.shared_problem import SharedProblem


class WholeTable:
    """A table that is checked when this is made. A fault of the whole table raises InputError.

    Attributes:
        shared: After `solve`, the problem of each group that has shared limits.
        stop: What cut a search short, if anything did.
    """

    def __init__(self, frame: pd.DataFrame, request: TableRequest) -> None:
        texts = texts_with_sums(request.constraints)
        if texts and request.common:
            raise InputError(
                f"--common cannot go with the shared limit {texts[0]!r}. Its search needs the "
                "rows to be separate once the common decision is fixed, and the limit would still "
                "tie them together. Drop one of the two."
            )
        rows, fix = all_rows.check_table(frame, request)
        self._rows, self._groups = rows, read_groups(rows, request.group)
        self._is_coupled = bool(texts or request.common)
        # Rows without a demand order nothing, and take no part.
        has_demand = ~all_rows.has_no_demand(rows)
        self._members = [members[has_demand[members]] for _, members in self._groups]
        if self._is_coupled or request.group is not None:
            refuse_mixed_currencies(rows, self._members)
        if texts and not has_demand.any():
            raise InputError("The table has no rows to share a limit. Add items with a demand.")
        request = replace(
            request, constraints=tuple(t for t in request.constraints if t not in texts)
        )
        self._limits: list[list[SharedLimit]] = []
        self._usages: list[ParsedText] = []
        if texts:
            self._limits = read_limits(texts, rows, request, self._groups)
            self._usages = [limit.usage for limit in next(iter(self._limits), [])]
        elif request.common:
            self._usages = self._read_common(request)
        is_free = not (request.constraints or any(f.name in fix for f in rows.model.derived))
        route = choose_route(request, is_free and not self._is_coupled)
        self._table = all_rows.PreparedTable(rows, request, fix, route)
        self._deadline = math.inf
        self.shared: list[SharedProblem] = []
        self.stop: Stop | None = None

    def _read_common(self, request: TableRequest) -> list[ParsedText]:
        """Check the common cost's names. Return the decision and that cost as usages."""
        rows, common = self._rows, request.common
        assert common
        if rows.today and common.name not in rows.today:
            raise InputError(
                f"--today lacks {common.name}, which the rows of a group share. Add --today "
                f"{common.name}=VALUE."
            )
        for group in self._groups if rows.today else ():
            given = np.unique(rows.today[common.name][group.members])
            if (given := given[~np.isnan(given)]).size == 1:  # it is enough to fill it in once
                readable = list(set(group.members.tolist()) - rows.unreadable_today)
                rows.today[common.name][readable] = given[0]
            elif given.size and common.cost:
                rows.table_warnings.append(
                    f"Today's {common.name} differs within {group}, so its saving is unknown."
                )
        if not common.cost:
            return [parse_formula(common.name)]
        data = data_names(rows.model, rows.values(), rows.constants)
        own = next(figure.aliases for figure in rows.model.policy if figure.name == common.name)
        for name in sorted(common.cost.names() - own):
            if name not in data:
                raise InputError(
                    f"--common-cost names {name}, which is neither {common.name} nor a parameter "
                    "or a column. A group pays it once, so use only what its rows share."
                )
            spread_within_groups(rows, self._groups, name, data[name])
        names = " and ".join(sorted(common.cost.names() - own)) or "its formula"
        problem = f"The common cost has no finite value. Check {names}."
        rows.refuse(lacks_value(common.cost, common.cost.tree, data) & rows.valid, [], problem)
        return [parse_formula(common.name), common.cost]

    def solve(self) -> SolvedTable:
        """Return the table with its columns of results, and the reports on it."""
        rows, table, request = self._rows, self._table, self._table.request
        self._deadline = time.monotonic() + (request.settings.time_limit or math.inf)
        results = ResultColumns(rows.model, len(rows.frame), self._usages)
        reports, self.shared = self._find_policies(table, results)
        if self._is_coupled:
            all_rows.solve_each_row(table, results, today_only=True)
        for problem in self.shared if rows.today else ():
            problem.check_today(results)
        worth = {}
        for feature in rows.model.features:
            if feature.valued_as and rows.has_one_currency:
                changed = self._rows_with(feature, results)
                if changed.size:
                    worth[feature.valued_as] = self._worth(feature, changed, results, reports)
        # A plot of the shared limits solves the problem again, and needs the parameters.
        solved = all_rows.finish_table(rows, results, request.settings, bool(self.shared))
        groups = []
        if request.group is not None or request.common:
            groups = self._completed(reports, results)
        elif reports:
            solved.frame.attrs["shared"] = {k: v for k, v in reports[0].items() if k in SHARED_KEYS}
        return replace(solved, stop=self.stop, groups=groups, worth=worth)

    def _find_policies(
        self, table: all_rows.PreparedTable, results: ResultColumns
    ) -> tuple[dict[int, GroupReport], list["SharedProblem"]]:
        """Store the policies, and report on each group that is solved as a whole, by its position.

        Also returns the problems of the groups that have shared limits.
        """
        if not self._is_coupled:
            all_rows.solve_each_row(table, results)
            return {}, []
        from formulations.shared_limits.common_problem import CommonProblem
        from formulations.shared_limits.shared_problem import SharedProblem
        from formulations.shared_limits.table_pricing import pricing_of

        filled = {at: members for at, members in enumerate(self._members) if members.size}
        if table.request.common and filled:
            problem = CommonProblem(table, self._usages, list(filled.values()))
            found = problem.find_policies(results, self._deadline)
            self.stop = problem.stop or self.stop
            return dict(zip(filled, found, strict=True)), []
        reports, problems, pricing = {}, [], pricing_of(table, self._usages)
        for done, (at, members) in enumerate(filled.items()):
            shared = SharedProblem(pricing, members, self._limits[at], self._groups[at].label)
            deadline = turn_of(self._deadline, len(filled) - done)
            has_stopped = self.stop is Stop.INTERRUPT or (done and time.monotonic() > deadline)
            reports[at] = shared.find_policies(
                results, deadline, self.stop if has_stopped else None
            )
            self.stop = shared.stop or self.stop
            problems.append(shared)
        return reports, problems

    # What a feature is worth.

    def _rows_with(self, feature: Feature, results: ResultColumns) -> Index:
        """Return the optimal rows in which switching a feature off would change a parameter."""
        values = self._rows.values()
        differs = [values[symbol] != x for symbol, x in feature.values.items() if not callable(x)]
        return np.flatnonzero(np.any(differs, axis=0) & results.has_status(Status.OPTIMAL))

    def _worth(
        self,
        feature: Feature,
        changed: Index,
        results: ResultColumns,
        reports: dict[int, GroupReport],
    ) -> float | None:
        """Return how much worse the `changed` rows do without a feature, or None if some fail."""
        if self.stop:
            return None
        model, request = self._rows.model, self._table.request
        numbers = {model.by_alias[s].name: x for s, x in feature.values.items() if not callable(x)}
        rows = self._rows.with_values(numbers)
        if not self._is_coupled:
            rows.valid = np.isin(np.arange(len(rows.valid)), changed)
        request = replace(request, solver=None, settings=replace(request.settings, options={}))
        table = all_rows.PreparedTable(rows, request, self._table.fix, choose_route(request, False))
        without = ResultColumns(model, len(rows.frame), self._usages)
        others, _ = self._find_policies(table, without)
        if not without.has_status(Status.OPTIMAL)[changed].all():
            return None
        gains = (without.numbers["objective"] - results.numbers["objective"])[changed].tolist()
        if self._is_coupled:
            pairs = (
                (reports[at], others[at])
                for at in reports
                if np.isin(self._members[at], changed).any()
            )
            gains = [(other["objective"] or 0) - (own["objective"] or 0) for own, other in pairs]
        return cost_sign(model.sense) * math.fsum(gains)

    # The reports on the groups.

    def _completed(
        self, reports: dict[int, GroupReport], results: ResultColumns
    ) -> list[GroupReport]:
        """Return a report on every group, with its label and its saving."""
        sign, common = cost_sign(self._rows.model.sense), self._table.request.common
        completed = []
        for at, (label, members) in enumerate(self._groups):
            report = reports.get(at) or _totals(members, results)
            report["group"], report["items"] = label, len(members)
            report["status"] = str(report["status"])
            today = results.today_objective[self._members[at]].sum() if self._rows.today else np.nan
            if common and common.cost and self._members[at].size:
                paid = results.today_usage[self._members[at], 1]
                today += sign * paid[0] if np.allclose(paid, paid[0], atol=0) else np.nan
            if (objective := report["objective"]) is not None:
                if report["bound"] is not None:
                    report["gap"] = max(relative_gap(sign * objective, sign * report["bound"]), 0)
                if report["status"] == Status.OPTIMAL and not report["proof"]:
                    report["proof"] = str(Proof.LOCAL if report["bound"] is None else Proof.GLOBAL)
                if np.isfinite(today):
                    report["today_objective"] = float(today)
                    report["saving"] = sign * (float(today) - objective) + 0.0
            completed.append(report)
        return completed


def _totals(members: Index, results: ResultColumns) -> GroupReport:
    """Add up rows that share nothing. Their status is that of the first without an optimum."""
    failed = members[~results.has_status(Status.OPTIMAL, members)]
    report = group_report(Status.OPTIMAL)
    if failed.size:
        status = results.status.texts[results.status.codes[failed[0]]]
        report = group_report(
            status, f"{failed.size:,} of its rows lack an optimum. See their messages."
        )
    objectives = results.numbers["objective"][members]
    bounds = np.where(objectives == 0, 0, results.numbers["bound"][members])  # as without a demand
    report["objective"], report["bound"] = (
        float(each.sum()) if np.isfinite(each).all() else None for each in (objectives, bounds)
    )
    return report
