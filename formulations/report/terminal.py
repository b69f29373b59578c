"""Solutions and comparisons as text for a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from tabulate import tabulate

from formulations.modeling import units
from formulations.modeling.declaration import Decision, Formulation, Role
from formulations.modeling.types import Record
from formulations.modeling.units import (
    DIGITS,
    format_count,
    format_days,
    format_money,
    format_number,
)
from formulations.models import get_model
from formulations.report.sentences import against_today, figure_text
from formulations.solvers.solution import Solution, on_open_boundary, solution_measure
from formulations.solvers.status import Status

if TYPE_CHECKING:
    from formulations.studies.compare import Comparison

WIDTH = 100  # characters in a line
_DIGITS_AT_OPEN_BOUNDARY = 12  # Fewer would round the policy onto the boundary.


def table(
    rows: Sequence[Sequence[object]], headers: Sequence[str] = (), right: Sequence[int] = ()
) -> str:
    """Lay out cells exactly as they are written, with the columns in `right` aligned right."""
    align = ["right" if i in right else "left" for i in range(len(rows[0]))] if rows else None
    style = "simple" if headers else "plain"
    return tabulate(rows, headers, style, disable_numparse=True, colalign=align)


def summary(solution: Solution, model: Formulation) -> str:
    """Return what `jels ITEM` prints: the status, and a section for each part of the result."""
    sections = {}
    if solution.objective is not None:
        sections["Policy"] = _policy_table(solution, model) + f"\n{solution.case or ''}".rstrip()
        sections[f"{solution_measure(solution).capitalize()}, $/year"] = _share_table(solution)
        sections["Terms, $/year"] = _term_table(solution)
    if today := against_today(solution):
        sections["Against today"] = _wrap(" ".join(today))
    if solution.constraints and solution.objective is not None:
        title = "Added constraints" if model.is_built_in else "Constraints"
        sections[title] = _constraint_table(solution)
    if solution.bound is not None:
        sections["Certificate"] = _certificate(solution)
    if solution.hessian:
        sections["Hessian"] = _hessian_table(solution.hessian)
    if solution.by_n:
        name = next(iter(solution.by_n[0]))  # Each entry starts with the integer decision.
        integer = next(decision for decision in model.decisions if decision.name == name)
        sections[f"Best policy for each {integer.symbol}"] = _by_n_table(solution, model, integer)
    proof = f" ({solution.proof})" if solution.proof else ""
    status = _wrap(f"{solution.status}{proof}, by {solution.solver}. {solution.message}")
    parts = [f"{title}\n{textwrap.indent(body, '  ')}" for title, body in sections.items()]
    return "\n\n".join([f"{model.name}: {model.title}\n{status}", *parts])


def overview(solutions: Sequence[tuple[str, Solution]]) -> str:
    """Return a table with a line for each example's label and solution, of the built-in models."""
    rows = [
        [
            solution.model,
            label,
            solution.status,
            figure_text(_figure_in_role(solution, Role.SHIPMENTS)),
            figure_text(_figure_in_role(solution, Role.SHIPMENT_SIZE)),
            format_days(_figure_in_role(solution, Role.CYCLE_TIME)),
            _third_decision(solution),
            solution.case_number or "-",
            f"{solution_measure(solution)} {format_money(solution.objective):>10}",
        ]
        for label, solution in solutions
    ]
    headers = ["model", "ex.", "status", "n", "units", "days", "also", "case", "$/year"]
    return table(rows, headers, right=(3, 4, 5, 8))


def comparison_summary(comparison: Comparison, model: Formulation) -> str:
    """Return what `jels compare` prints: the policies side by side, and what they show."""
    solved = comparison.outcomes()
    rows = _comparison_rows(list(solved.values()), model)
    grid = table(rows, ["", "", *solved], right=range(2, 2 + len(solved)))
    findings = [f"{name}: {s.message}" for name, s in solved.items() if s.status != Status.OPTIMAL]
    findings += against_today(comparison.joint) + comparison_findings(comparison, model)
    return "\n\n".join([f"{model.name}: {model.title}", grid, "\n".join(map(_wrap, findings))])


def _comparison_rows(solutions: list[Solution], model: Formulation) -> list[list[str]]:
    """Return rows of a name, a unit and a cell for each solution. The joint one comes first."""
    rows = [["status", "", *(s.status for s in solutions)]]
    for figure in model.policy:
        values = [figure_text(s.policy.get(figure.name)) for s in solutions]
        rows.append([figure.name, unit_label(figure.unit), *values])
    for name in solutions[0].variables:
        rows.append([name, "", *(figure_text(s.variables.get(name)) for s in solutions)])
    rows.append(["case", "", *(s.case_number or s.case or "-" for s in solutions)])
    for party in solutions[0].parties:
        shares = [format_money(s.parties.get(party)) for s in solutions]
        rows.append([f"{party}'s {model.measure}", units.PER_YEAR, *shares])
    return [*rows, [model.measure, units.PER_YEAR, *(format_money(s.objective) for s in solutions)]]


def comparison_findings(comparison: Comparison, model: Formulation) -> list[str]:
    """Say in sentences what investing and cooperating gain, and which side payment would do."""
    findings = []
    if comparison.investment_gain is not None:
        findings.append(f"Investing gains ${format_money(comparison.investment_gain)} a year.")
    if comparison.independent is None and comparison.settled is None:
        findings.append("One party takes every decision, so there is no cooperation to compare.")
    elif comparison.settled:
        rounds = format_count(comparison.rounds, "round")
        settling = f"The independent decisions settle after {rounds} of best responses"
        findings.append(f"{settling}, in a Nash equilibrium.")
    if comparison.independent:
        levers = (decision for decision in model.decisions if decision.name in model.decided)
        findings += [f"On its own, the {lever.owner} decides {lever.name}." for lever in levers]
    if comparison.stackelberg and comparison.stackelberg.status == Status.OPTIMAL:
        findings.append(comparison.stackelberg.message)
    if comparison.gain is not None:
        against = f", against the {comparison.leader}'s lead" if comparison.leader else ""
        findings.append(f"Cooperating gains ${format_money(comparison.gain)} a year{against}.")
    if payment := comparison.side_payment:
        who = f"the {payment['payer']} pays the {payment['payee']}"
        if payment["min"] < 0:
            amount = f"nothing, or up to ${format_money(payment['max'])} a year"
        else:
            least, most = format_money(payment["min"]), format_money(payment["max"])
            amount = f"between ${least} and ${most} a year"
        findings.append(f"Both are better off if {who} {amount}.")
        bargained = format_money(payment["nash_bargaining"])
        findings.append(f"Nash bargaining splits the gain equally, with ${bargained} a year.")
    return findings + comparison.notes


def _policy_table(solution: Solution, model: Formulation) -> str:
    """List the decisions, the derived figures and any added variables, with their units."""
    digits = _DIGITS_AT_OPEN_BOUNDARY if on_open_boundary(solution) else DIGITS
    rows = []
    for figure in model.policy:
        value = solution.policy[figure.name]
        unit = unit_label(figure.unit)
        if figure.unit == units.YEARS:
            unit += f" ({format_days(value)} days)"
        if figure.name in solution.fix:
            unit += " fixed"
        rows.append([figure.label, figure_text(value, digits), unit])
    rows += [[name, figure_text(value), ""] for name, value in solution.variables.items()]
    return table(rows, right=[1])


def _share_table(solution: Solution) -> str:
    """List each party's share of the objective, and then the objective."""
    rows = [[party, format_money(share)] for party, share in solution.parties.items()]
    return table([*rows, ["objective", format_money(solution.objective)]], right=[1])


def _term_table(solution: Solution) -> str:
    """List each party's terms, and then as "joint" those that belong to neither."""
    rows = [
        [party if position == 0 else "", name, format_money(amount)]
        for party, account in solution.accounts.items()
        for position, (name, amount) in enumerate(account.items())
    ]
    owned = {name for account in solution.accounts.values() for name in account}
    rows += [
        ["joint", name, format_money(v)] for name, v in solution.terms.items() if name not in owned
    ]
    return table(rows, right=[2])


def _constraint_table(solution: Solution) -> str:
    """List the constraints, with whether each binds and its shadow price."""
    rows = [
        [
            textwrap.shorten(entry["name"] or entry["expression"], 60, placeholder=" ..."),
            "binds" if entry["binding"] else "slack",
            format_number(entry["shadow_price"]),
        ]
        for entry in solution.constraints
    ]
    return table(rows, ["constraint", "", "shadow price, $/year per unit"], right=[2])


def _certificate(solution: Solution) -> str:
    """State the proven bound on the objective, its gap, and the box in which it holds."""
    ranges = ", ".join(
        f"{name} {format_number(low, 3)} to {format_number(high, 3)}"
        for name, (low, high) in solution.box.items()
    )
    covered = f" The search covered {ranges}." if ranges else ""
    verdict = "proven optimal" if solution.proof == "global" else "not proven optimal"
    better = "earns more" if solution.sense == "maximize" else "costs less"
    return _wrap(
        f"This policy is {verdict}. No policy in the ranges searched {better} than "
        f"{format_number(solution.bound, 10)} $/year, a relative gap of {solution.gap:.1e}."
        f"{covered}"
    )


def _hessian_table(hessian: Record) -> str:
    """Show the matrix, and say what the signs of its eigenvalues mean."""
    names, eigenvalues = hessian["decisions"], hessian["eigenvalues"]
    if not names:
        return "Every continuous decision is held by a constraint or a kink, so there is none."
    rows = [
        [name, *map(format_number, row)] for name, row in zip(names, hessian["matrix"], strict=True)
    ]
    verdict = ""
    if eigenvalues[-1] < 0 or eigenvalues[0] > 0:
        shape = "concave" if eigenvalues[-1] < 0 else "convex"
        verdict = f" The objective is strictly {shape} in these decisions here."
    listed = " and ".join(map(format_number, eigenvalues))
    matrix = table(rows, ["", *names], range(1, len(names) + 1))
    return f"{matrix}\n" + _wrap(f"Eigenvalues: {listed}.{verdict}")


def _by_n_table(solution: Solution, model: Formulation, integer: Decision) -> str:
    """List the best policy for each value of the integer decision, and mark the best of all."""
    others = [decision.name for decision in model.decisions if decision is not integer]
    rows = []
    for entry in solution.by_n:
        n = entry[integer.name]
        remark = "" if entry["status"] == Status.OPTIMAL else entry["status"]
        if n == solution.policy.get(integer.name):
            remark = "best"
        values = [figure_text(entry["policy"].get(name)) for name in others]
        case = entry["case_number"] or entry["case"] or "-"
        rows.append([n, *values, case, format_money(entry["objective"]), remark])
    headers = [integer.symbol, *others, "case", solution_measure(solution), ""]
    return table(rows, headers, right=range(len(headers) - 1))


def _figure_in_role(solution: Solution, role: Role) -> float | None:
    """Return the value of the figure with this role, or None if the solution has no such figure."""
    figure = get_model(solution.model).figure_with_role(role)
    return solution.policy.get(figure.name) if figure else None


def _third_decision(solution: Solution) -> str:
    """Return the name and value of the decision besides n and the lot size, such as the price."""
    model = get_model(solution.model)
    for decision in model.decisions:
        if solution.policy and not decision.integer and decision not in model.lot_figures:
            return f"{decision.name} {format_number(solution.policy[decision.name], 5)}"
    return "-"


def unit_label(unit: str) -> str:
    """Return the unit to print after a value, which is nothing for a count or a fraction."""
    return "" if unit in (units.NUMBER, units.FRACTION) else unit


def _wrap(text: str) -> str:
    return textwrap.fill(text, WIDTH)
