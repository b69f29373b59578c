"""A policy for every row of a table: on arrays where they can give it, and else row by row."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from formulations.closed_form.recognition import CLOSED_FORM, not_an_order_rule
from formulations.closed_form.relaxation import INVESTMENTS
from formulations.errors import InputError
from formulations.inputs.fixing import read_fix
from formulations.modeling.declaration import Role
from formulations.modeling.omissions import defect_rate_notes, omissions_to_report
from formulations.modeling.types import Mask
from formulations.runtime.parallel import check_jobs
from formulations.solvers.status import Status
from formulations.tables.checks.row_checks import check_fix
from formulations.tables.columns.matching import SHARES
from formulations.tables.output.results import SolvedTable, with_results
from formulations.tables.request import TableRequest, check_rows
from formulations.tables.rows import Rows, fails
from formulations.tables.shared_limits.sums import has_sum, refuse_grouped_sums
from formulations.tables.solving.answers import Answers
from formulations.tables.solving.on_arrays import ArraySolver

if TYPE_CHECKING:
    from formulations.tables.shared_limits.portfolio import Portfolio

_NO_DEMAND = "The item has no demand, so it orders nothing and uses nothing."
_TODAY_BREAKS = "Today's policy breaks a rule, so the saving can be negative."
_TODAY_UNPRICED = (
    "Today's policy has no price: the model has no best policy with those figures. "
    "Check that each is within its limits."
)


def solve_rows(frame: pd.DataFrame, request: TableRequest) -> SolvedTable:
    return solve_prepared(*prepare(frame, request))


def solve_prepared(
    rows: Rows, request: TableRequest, fix: Mapping[str, float], portfolio: "Portfolio | None"
) -> SolvedTable:
    uses = [limit.use for limit in portfolio.limits] if portfolio else []
    answers = Answers(request.model, len(rows.frame), uses)
    shared = portfolio.solve(answers) if portfolio else None

    wanted = rows.valid & (not portfolio)
    unsolved, unpriced = _solve_on_arrays(rows, request, fix, answers, wanted)
    if unsolved.any() or unpriced.any():
        from formulations.tables.solving.row_by_row import solve_each

        solve_each(rows, request, fix, answers, unsolved, unpriced)
    elif request.scheduler is not None and not (portfolio and not portfolio.oracle.arrays):
        rows.notes.append("The closed form solves all rows at once, without the scheduler.")

    if rows.today:
        _flag_today(rows, fix, answers)
        if portfolio:
            portfolio.judge_today(answers)
    _check_results(rows, answers)
    omissions = omissions_to_report(rows.model, rows.values())
    _order_nothing(rows, answers)
    if not portfolio:  # which may be solved again
        rows.parameters.clear()  # makes room for the messages
    answers.explain(rows)
    results = answers.columns(bool(request.settings.certify), bool(rows.today))
    solved = with_results(rows, results, answers.count_statuses())
    if shared:
        solved.frame.attrs["shared"] = shared
    return replace(solved, stop=portfolio.stop if portfolio else None, omissions=omissions)


def prepare(
    frame: pd.DataFrame, request: TableRequest
) -> tuple[Rows, TableRequest, Mapping[str, float], "Portfolio | None"]:
    """The checked rows, the request for each, the fixed figures, and any limits that they share."""
    check_jobs(request.jobs)
    fix = read_fix(request.model, request.fix, decimal=request.decimal)
    refuse_grouped_sums(request.constraints)
    rows = check_rows(frame, request)
    check_fix(rows, fix)
    sums = list(filter(has_sum, request.constraints))
    request = replace(request, constraints=tuple(t for t in request.constraints if t not in sums))
    if not sums:
        return rows, request, fix, None
    from formulations.tables.shared_limits.portfolio import Portfolio

    return rows, request, fix, Portfolio(rows, request, fix, sums, _has_no_demand(rows))


def _has_no_demand(rows: Rows) -> Mask:
    """The rows that the model has refused, and whose demand is 0."""
    names = [p.name for p in rows.model.parameters if p.role is Role.DEMAND]
    return ~rows.valid & (rows.parameters[names[0]] == 0 if names else False)


def _check_results(rows: Rows, answers: Answers) -> None:
    """Warn of policies that break an assumption, and of defect rates that the results misrank."""
    model, solved = rows.model, ~np.isnan(answers.numbers["objective"])
    values = model.values_at(rows.parameters, answers.numbers)
    for rule in model.policy_assumptions:
        rows.warn(model.say(rule), solved & fails(rule, values))
    rates = {s for point in model.omissions for s in point.distorts if s in model.by_alias}
    differing = [symbol for symbol in rates if solved.any() and np.ptp(values[symbol][solved]) > 0]
    rows.notes += defect_rate_notes(model, differing)


def _order_nothing(rows: Rows, answers: Answers) -> None:
    """Give the policy of ordering nothing to each row whose only fault is a demand of 0."""
    refused = np.flatnonzero(_has_no_demand(rows)).tolist()
    idle = [row for row in refused if len(rows.errors[row]) == 1]
    for row in idle:
        del rows.errors[row]
    amounts = Role.SHIPMENT_SIZE, Role.ORDER, Role.PRODUCTION_LOT, *INVESTMENTS
    policy = {f.name: 0 if f.role in amounts else np.nan for f in rows.model.policy}
    owners = {"buyer", *(decision.owner for decision in rows.model.decisions)}
    answers.set_figures(idle, 0, policy, dict.fromkeys(owners & SHARES.keys(), 0))
    answers.set_status(idle, Status.OPTIMAL)
    rows.warn(_NO_DEMAND, np.array(idle, dtype=int))


def _solve_on_arrays(
    rows: Rows, request: TableRequest, fix: Mapping[str, float], answers: Answers, wanted: Mask
) -> tuple[Mask, Mask]:
    """Returns the rows that still need their optimum, and those that need today's price."""
    if not (request.model.package and rows.valid.any()) or request.extensions:
        return wanted, _has_today(rows)
    solver, settings = ArraySolver(rows, request.constraints, fix), request.settings
    if request.solver == CLOSED_FORM and solver.others:
        raise InputError(*map(not_an_order_rule, solver.others))
    if (
        request.solver in (None, CLOSED_FORM)
        and wanted.any()
        and not (settings.certify or settings.options)
    ):
        has_fallback = request.solver is None and bool(solver.rules or solver.others)
        unsolved = solver.solve(answers, has_fallback)
    else:
        unsolved = wanted & rows.valid
    return unsolved, solver.price_today(_has_today(rows), answers)


def _has_today(rows: Rows) -> Mask:
    given = [~np.isnan(column) for column in rows.today.values()]
    return rows.valid & np.logical_and.reduce(given) & bool(given)


def _flag_today(rows: Rows, fix: Mapping[str, float], answers: Answers) -> None:
    given = _has_today(rows)
    answers.today_objective[~given] = np.nan
    for name in fix.keys() & rows.today.keys():
        answers.today_feasible &= rows.today[name] == fix[name]
    priced = ~np.isnan(answers.today_objective)
    rows.warn(_TODAY_BREAKS, priced & ~answers.today_feasible)
    rows.warn(_TODAY_UNPRICED, given & ~priced)
    if count := int((rows.valid & ~given).sum()):
        rows.notes.append(
            f"Today's policy is not given in {count:,} row{'s' * (count > 1)}, "
            "so no saving is shown there."
        )
