"""The report: one HTML page that needs no other file and no network."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import jinja2

from formulations import __version__
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Quantity
from formulations.modeling.formatting import dollars, money, number
from formulations.modeling.omissions import omissions_to_report
from formulations.plots import kinds
from formulations.plots.figures import rendered
from formulations.report.sentences import exact, recommendation, rounded
from formulations.report.terminal import comparison_findings
from formulations.solvers.request import Item, Settings
from formulations.solvers.solution import Solution
from formulations.studies.compare import Comparison

_DESCRIPTIONS = {
    "objective": "How the result depends on the size of a shipment. The star is the policy.",
    "stock": "The stock in hand over time, with the payment dates.",
    "terms": "What each result is made of, largest term first.",
}


@dataclass(frozen=True)
class _Row:
    name: str
    detail: str
    cells: list[str]


def report_page(
    item: Item, settings: Settings, comparison: Comparison, title: str, reader: str | None = None
) -> str:
    """With a `reader`, the comparison holds only what `one_side` gives that party."""
    model, solution = item.model, comparison.joint
    has_policy = solution.objective is not None
    columns = {
        "This policy": solution,
        "No investment": comparison.no_investment,
        "Each for itself": comparison.independent,
    }
    shown = {name: found for name, found in columns.items() if found is not None}
    failures = [f"{name}: {s.message}" for name, s in shown.items() if s.objective is None]
    known = {model.by_alias[name].symbol for name in solution.parameters} if reader else None
    omissions = omissions_to_report(model, model.values(item.parameters), known)
    findings = [f for f in comparison_findings(comparison) if not f.endswith(tuple(omissions))]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": number, "dollars": dollars, "words": _words}
    template = files("formulations.report").joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        title=title,
        reader=reader,
        model=model,
        solution=solution,
        has_policy=has_policy,
        sentences=recommendation(solution, model),
        columns=list(shown),
        comparison=_comparison_rows(model, list(shown.values()), reader),
        findings=[] if reader else failures + findings,
        omissions=omissions,
        pictures=_pictures(item, settings, solution, ["terms"] if reader else kinds.KINDS)
        if solution.parties
        else [],
        constraints=item.constraints,
        extensions=len(item.extensions),
        unit_of={figure.name: figure.unit for figure in model.policy},
        inputs=[
            _Row(p.meaning, p.label, [_with_unit(solution.parameters[p.name], p)])
            for p in model.parameters
            if p.name in solution.parameters and p.name not in model.decided
        ],
        fixed=[
            f"{_words(figure.name)} at {_with_unit(solution.fix[figure.name], figure)}"
            for figure in model.policy
            if figure.name in solution.fix
        ],
        program=f"jels {__version__}",
    )


def _comparison_rows(
    model: Formulation, solutions: list[Solution], reader: str | None
) -> list[_Row]:
    def cell(solution: Solution, figure: Quantity) -> str:
        if figure.name not in solution.policy:
            return "-"
        factor = units.DAYS_PER_YEAR if figure.unit == units.YEARS else 1
        return rounded(solution, factor * solution.policy[figure.name])

    shown = {units.YEARS: "days", units.NUMBER: ""}
    rows = [
        _Row(_words(q.name), shown.get(q.unit, q.unit), [cell(s, q) for s in solutions])
        for q in model.policy
        if q.name in solutions[0].policy
    ]
    rows += [
        _Row(name, "", [exact(s.variables.get(name)) for s in solutions])
        for name in solutions[0].variables
    ]
    if model.cases and not reader:
        rows.append(_Row("case", "", [s.case_number or "-" for s in solutions]))
    parties = solutions[0].parties
    for party in parties if len(parties) > 1 or reader else ():
        cells = [money(s.parties.get(party)) for s in solutions]
        rows.append(_Row(f"{party}'s {model.measure}", units.PER_YEAR, cells))
    totals = [money(s.objective) for s in solutions]
    return rows if reader else [*rows, _Row(f"total {model.measure}", units.PER_YEAR, totals)]


def _pictures(
    item: Item, settings: Settings, solution: Solution, wanted: Sequence[str]
) -> list[dict[str, str]]:
    """Each plot twice, since one drawn for a page is too small to read on a phone."""
    pictures = []
    for kind in wanted:
        if not kinds.obstacle(item, kind):
            draw = kinds.drawing(item, settings, solution, kind)
            wide, narrow = (_embedded(rendered(draw(narrow), "svg")) for narrow in (False, True))
            pictures.append({"wide": wide, "narrow": narrow, "description": _DESCRIPTIONS[kind]})
    return pictures


def _embedded(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _with_unit(value: float, quantity: Quantity) -> str:
    if quantity.unit == units.YEARS:
        return f"{number(value * units.DAYS_PER_YEAR, 10)} days"
    if quantity.unit in (units.RATE, units.FRACTION):
        return f"{number(100 * value, 10)}%" + " a year" * (quantity.unit == units.RATE)
    return f"{number(value, 10)} {quantity.unit}".removesuffix(f" {units.NUMBER}")


def _words(name: str) -> str:
    return name.replace("_", " ")
