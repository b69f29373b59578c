"""Solutions and comparisons as text for a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from tabulate import tabulate

from formulations.modeling import units
from formulations.modeling.declaration import Decision, Formulation, Role
from formulations.modeling.formatting import DIGITS, days, money, number
from formulations.models import get_model
from formulations.report.sentences import against_today, exact
from formulations.solvers.solution import Solution, on_open_boundary, solution_measure
from formulations.solvers.status import Status

if TYPE_CHECKING:
    from formulations.studies.compare import Comparison

_DIGITS_AT_OPEN_BORDER = 12  # fewer would round the policy onto the border
_WIDTH = 100


def table(
    rows: Sequence[Sequence[object]], headers: Sequence[str] = (), right: Sequence[int] = ()
) -> str:
    """Cells stay as they are written. The columns in `right` are aligned to the right."""
    align = ["right" if i in right else "left" for i in range(len(rows[0]))] if rows else None
    style = "simple" if headers else "plain"
    return tabulate(rows, headers, style, disable_numparse=True, colalign=align)


def summary(solution: Solution, model: Formulation) -> str:
    proof = f" ({solution.proof})" if solution.proof else ""
    parts = [
        f"{model.name}: {model.title}\n"
        + _wrap(f"{solution.status}{proof}, by {solution.solver}. {solution.message}")
    ]
    if solution.objective is not None:
        parts += [
            _section("Policy", _policy(solution, model) + f"\n{solution.case or ''}".rstrip()),
            _section(f"{solution_measure(solution).capitalize()}, $/year", _shares(solution)),
            _section("Terms, $/year", _terms(solution)),
        ]
    if today := against_today(solution):
        parts.append(_section("Against today", _wrap(" ".join(today))))
    if solution.constraints and solution.objective is not None:
        parts.append(
            _section(
                "Added constraints" if model.package else "Constraints", _constraints(solution)
            )
        )
    if solution.bound is not None:
        parts.append(_section("Certificate", _certificate(solution)))
    if solution.by_n:
        listed = next(iter(solution.by_n[0]))
        counted = next(decision for decision in model.decisions if decision.name == listed)
        parts.append(
            _section(f"Best policy for each {counted.symbol}", _by_n(solution, model, counted))
        )
    return "\n\n".join(parts)


def overview(solutions: Sequence[tuple[str, Solution]]) -> str:
    """One line for each labelled solution, of any of the built-in models."""
    rows = [
        [
            solution.model,
            label,
            solution.status,
            exact(_figure(solution, Role.SHIPMENTS)),
            exact(_figure(solution, Role.SHIPMENT_SIZE)),
            days(_figure(solution, Role.CYCLE_TIME)),
            _further_decision(solution),
            solution.case_number or "-",
            f"{solution_measure(solution)} {money(solution.objective):>10}",
        ]
        for label, solution in solutions
    ]
    headers = ["model", "ex.", "status", "n", "units", "days", "also", "case", "$/year"]
    return table(rows, headers, right=(3, 4, 5, 8))


def comparison_summary(comparison: Comparison, model: Formulation) -> str:
    columns = {
        "joint": comparison.joint,
        "no investment": comparison.no_investment,
        "independent": comparison.independent,
    }
    shown = {title: solution for title, solution in columns.items() if solution is not None}
    solutions = list(shown.values())
    rows = [["status", "", *(s.status for s in solutions)]]
    rows += [
        [figure.name, _unit(figure.unit), *(exact(s.policy.get(figure.name)) for s in solutions)]
        for figure in model.policy
    ]
    rows += [
        [name, "", *(exact(s.variables.get(name)) for s in solutions)]
        for name in comparison.joint.variables
    ]
    rows.append(["case", "", *(s.case_number or s.case or "-" for s in solutions)])
    rows += [
        [
            f"{party}'s {model.measure}",
            units.PER_YEAR,
            *(money(s.parties.get(party)) for s in solutions),
        ]
        for party in comparison.joint.parties
    ]
    rows.append([model.measure, units.PER_YEAR, *(money(s.objective) for s in solutions)])
    findings = [f"{title}: {s.message}" for title, s in shown.items() if s.status != Status.OPTIMAL]
    findings += against_today(comparison.joint) + comparison_findings(comparison)
    grid = table(rows, ["", "", *shown], right=range(2, 2 + len(shown)))
    return "\n\n".join([f"{model.name}: {model.title}", grid, "\n".join(map(_wrap, findings))])


def comparison_findings(comparison: Comparison) -> list[str]:
    """What the comparison shows, in sentences."""
    findings = []
    if comparison.investment_gain is not None:
        findings.append(f"Investing gains ${money(comparison.investment_gain)} a year.")
    if comparison.independent is None and comparison.settled is None:
        findings.append("One party takes every decision, so there is no cooperation to compare.")
    elif comparison.settled:
        rounds = f"{comparison.rounds} round{'s' * (comparison.rounds != 1)}"
        findings.append(f"The independent decisions settle after {rounds} of best responses.")
    if comparison.gain is not None:
        findings.append(f"Cooperating gains ${money(comparison.gain)} a year.")
    if payment := comparison.side_payment:
        who = f"the {payment['payer']} pays the {payment['payee']}"
        if payment["min"] < 0:
            amount = f"nothing, or up to ${money(payment['max'])} a year"
        else:
            amount = f"between ${money(payment['min'])} and ${money(payment['max'])} a year"
        findings.append(f"Both are better off if {who} {amount}.")
    return findings + comparison.notes


def _policy(solution: Solution, model: Formulation) -> str:
    digits = _DIGITS_AT_OPEN_BORDER if on_open_boundary(solution) else DIGITS
    rows = []
    for figure in model.policy:
        value, unit = solution.policy[figure.name], _unit(figure.unit)
        unit += f" ({days(value)} days)" * (figure.unit == units.YEARS)
        rows.append(
            [figure.label, exact(value, digits), unit + " fixed" * (figure.name in solution.fix)]
        )
    rows += [[name, exact(value), ""] for name, value in solution.variables.items()]
    return table(rows, right=[1])


def _shares(solution: Solution) -> str:
    rows = [[party, money(share)] for party, share in solution.parties.items()]
    return table([*rows, ["objective", money(solution.objective)]], right=[1])


def _terms(solution: Solution) -> str:
    rows = [
        [party if position == 0 else "", name, money(amount)]
        for party, account in solution.accounts.items()
        for position, (name, amount) in enumerate(account.items())
    ]
    owned = {name for account in solution.accounts.values() for name in account}
    rows += [["joint", name, money(v)] for name, v in solution.terms.items() if name not in owned]
    return table(rows, right=[2])


def _constraints(solution: Solution) -> str:
    rows = [
        [
            textwrap.shorten(entry["name"] or entry["expression"], 60, placeholder=" ..."),
            "binds" if entry["binding"] else "slack",
            number(entry["shadow_price"]),
        ]
        for entry in solution.constraints
    ]
    return table(rows, ["constraint", "", "shadow price, $/year per unit"], right=[2])


def _certificate(solution: Solution) -> str:
    ranges = ", ".join(
        f"{name} {number(low, 3)} to {number(high, 3)}"
        for name, (low, high) in solution.box.items()
    )
    verdict = "proven optimal" if solution.proof == "global" else "not proven optimal"
    better = "earns more" if solution.sense == "maximize" else "costs less"
    return _wrap(
        f"This policy is {verdict}. No policy {better} than {number(solution.bound, 10)} $/year, "
        f"a relative gap of {solution.gap:.1e}.{f' The search covered {ranges}.' * bool(ranges)}"
    )


def _by_n(solution: Solution, model: Formulation, counted: Decision) -> str:
    others = [decision.name for decision in model.decisions if decision is not counted]
    rows = [
        [
            row[counted.name],
            *(exact(row["policy"].get(name)) for name in others),
            row["case_number"] or row["case"] or "-",
            money(row["objective"]),
            "best" if row[counted.name] == solution.policy.get(counted.name)
            else "" if row["status"] == Status.OPTIMAL else row["status"],
        ]
        for row in solution.by_n
    ]  # fmt: skip
    headers = [counted.symbol, *others, "case", solution_measure(solution), ""]
    return table(rows, headers, right=range(len(headers) - 1))


def _figure(solution: Solution, role: Role) -> float | None:
    figure = get_model(solution.model).playing(role)
    return solution.policy.get(figure.name) if figure else None


def _further_decision(solution: Solution) -> str:
    model = get_model(solution.model)
    for decision in model.decisions:
        if solution.policy and not decision.integer and decision not in model.lot_figures:
            return f"{decision.name} {number(solution.policy[decision.name], 5)}"
    return "-"


def _unit(unit: str) -> str:
    return "" if unit in (units.NUMBER, units.FRACTION) else unit


def _section(title: str, body: str) -> str:
    return f"{title}\n{textwrap.indent(body, '  ')}"


def _wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH)
