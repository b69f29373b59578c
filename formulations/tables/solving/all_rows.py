"""The steps that every table takes: checking it, solving each row alone, and finishing it.

The module that solves row by row loads the numerical solvers. It is imported only when needed, so
that a table on the closed form starts quickly.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from formulations.closed_form.optima import UNDECIDED_MESSAGE
from formulations.inputs.items import read_fix
from formulations.inputs.parameters import warning_rules
from formulations.modeling.declaration import Role, defect_rate_notes, omissions_to_report
from formulations.modeling.parsing import parse_constraint
from formulations.modeling.types import Mask
from formulations.modeling.units import format_count
from formulations.runtime.parallel import check_jobs
from formulations.solvers.request import Settings
from formulations.solvers.results.today import TODAY_BREAKS_A_RULE, today_failed_warning
from formulations.solvers.status import Status
from formulations.tables.checks.row_checks import check_fix
from formulations.tables.columns.matching import SHARES
from formulations.tables.output.results import SolvedTable, with_results
from formulations.tables.reading import check_rows
from formulations.tables.request import TableRequest, row_template
from formulations.tables.rows import Rows, fails
from formulations.tables.solving.conditions import data_names, faults_in
from formulations.tables.solving.on_arrays import RowSearch, solve_by_closed_form
from formulations.tables.solving.result_columns import ResultColumns
from formulations.tables.solving.route import TableRoute


@dataclass(frozen=True)
class PreparedTable:
    """A table that has been checked, and is ready to solve."""

    rows: Rows
    request: TableRequest  # without the shared limits, so its constraints apply to each row
    fix: Mapping[str, float]  # the fixed figures, by name
    route: TableRoute


def check_table(frame: pd.DataFrame, request: TableRequest) -> tuple[Rows, Mapping[str, float]]:
    """Check the request and the cells. Return the rows, and the fixed figures by name."""
    check_jobs(request.jobs)
    fix = read_fix(request.model, request.fix, decimal=request.decimal)
    rows = check_rows(frame, request)
    check_fix(rows, fix)
    data = data_names(rows.model, rows.values(), rows.constants)
    if data and rows.valid.any():
        for text in request.constraints:
            if parse_constraint(text).has_sum():  # a shared limit has its own checks
                continue
            for problem, affected in faults_in(text, data):
                rows.refuse(affected & rows.valid, [], problem)
    return rows, fix


def solve_each_row(table: PreparedTable, results: ResultColumns, today_only: bool = False) -> None:
    """Do the work in which no row depends on another: first on arrays, and the rest row by row.

    That is each row's optimum, unless `today_only`, and the objective of today's policy.
    """
    rows, request, route = table.rows, table.request, table.route
    template = row_template(request, rows.removed, table.fix, results.usages)
    search = RowSearch(rows, request, template)
    unsolved = rows.valid & (not today_only)
    if unsolved.any() and route is TableRoute.CLOSED_FORM:
        solve_by_closed_form(rows, table.fix, results)
        unsolved[:] = False
        if request.scheduler is not None:
            rows.table_warnings.append(
                "The closed form solves all rows at once, without the scheduler."
            )
    elif unsolved.any() and route is TableRoute.ARRAY_SEARCH:
        unsolved = search.solve(results)
        # A solver that is named on this route is the closed form, so IPOPT may not step in.
        if request.solver is not None and not results.has_status(Status.ERROR).all():
            rows.refuse(unsolved, [], UNDECIDED_MESSAGE)
            unsolved[:] = False
    unevaluated = _has_today(rows)
    if unevaluated.any():
        unevaluated = search.evaluate_today(unevaluated, results)

    if unsolved.any() or unevaluated.any():
        from formulations.tables.solving.row_by_row import solve_row_by_row

        solve_row_by_row(rows, request, template, results, unsolved, unevaluated)
    if rows.today:
        _check_today(rows, table.fix, results)


def finish_table(
    rows: Rows, results: ResultColumns, settings: Settings, keep_parameters: bool = False
) -> SolvedTable:
    """Add the warnings about the policies, and return the table with its columns of results."""
    _check_policies(rows, results)
    omissions = omissions_to_report(rows.model, rows.values())
    _fill_rows_without_demand(rows, results)
    if not keep_parameters:
        rows.parameters.clear()  # frees memory for the messages
    results.add_warnings_and_errors(rows)
    columns = results.columns(settings.certify is not False, bool(rows.today))
    return replace(with_results(rows, columns, results.count_statuses()), omissions=omissions)


def _has_today(rows: Rows) -> Mask:
    """Return which valid rows give every figure of today's policy."""
    if not rows.today:
        return np.zeros_like(rows.valid)
    return rows.valid & np.logical_and.reduce([~np.isnan(x) for x in rows.today.values()])


def _check_today(rows: Rows, fix: Mapping[str, float], results: ResultColumns) -> None:
    """Warn where today's policy is missing, has no objective, or breaks a rule or `fix`."""
    given = _has_today(rows)
    results.today_objective[~given] = np.nan
    for name in fix.keys() & rows.today.keys():
        results.today_feasible &= rows.today[name] == fix[name]
    evaluated = ~np.isnan(results.today_objective)
    rows.warn(TODAY_BREAKS_A_RULE, evaluated & ~results.today_feasible)
    reason = "The model has no best policy with its figures. Check that each is within its limits."
    rows.warn(today_failed_warning(reason), given & ~evaluated)
    if count := int((rows.valid & ~given).sum()):
        rows.table_warnings.append(
            f"Today's policy is not given in {format_count(count, 'row')}, "
            "so no saving is shown there."
        )


def _check_policies(rows: Rows, results: ResultColumns) -> None:
    """Warn of each policy that breaks an assumption of the model.

    Also add a note if the rows differ in a defect rate whose effect the model's objective distorts,
    since their objectives then cannot be compared.
    """
    model, solved = rows.model, ~np.isnan(results.numbers["objective"])
    values = model.values_at(rows.parameters, results.numbers)
    on_decided = [
        rule for rule in warning_rules(model) if rule.symbols_used() & model.decided_symbols
    ]
    for rule in (*model.policy_assumptions, *on_decided):
        rows.warn(model.rule_message(rule), solved & fails(rule, values))
    rates = {s for omission in model.omissions for s in omission.distorts if s in model.by_alias}
    differing = [symbol for symbol in rates if solved.any() and np.ptp(values[symbol][solved]) > 0]
    rows.table_warnings += defect_rate_notes(model, differing)


def has_no_demand(rows: Rows) -> Mask:
    """Return which rows have been refused, and have a demand of 0."""
    demand = next((p.name for p in rows.model.parameters if p.role is Role.DEMAND), None)
    if demand is None:
        return np.zeros_like(rows.valid)
    return ~rows.valid & (rows.parameters[demand] == 0)


def _fill_rows_without_demand(rows: Rows, results: ResultColumns) -> None:
    """Give the policy of ordering nothing to each row whose only fault is a demand of 0."""
    refused = np.flatnonzero(has_no_demand(rows)).tolist()
    idle = [row for row in refused if len(rows.errors[row]) == 1]
    for row in idle:
        del rows.errors[row]
    amounts = (
        Role.SHIPMENT_SIZE,
        Role.ORDER,
        Role.PRODUCTION_LOT,
        Role.QUALITY_INVESTMENT,
        Role.HOLDING_INVESTMENT,
    )
    policy = {f.name: 0 if f.role in amounts else np.nan for f in rows.model.policy}
    owners = {"buyer", *(decision.owner for decision in rows.model.decisions)}
    results.set_figures(idle, 0, policy, dict.fromkeys(owners & SHARES.keys(), 0))
    results.set_status(idle, Status.OPTIMAL)
    warning = "The item has no demand, so it orders nothing and uses nothing."
    rows.warn(warning, idle)
