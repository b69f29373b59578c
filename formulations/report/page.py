"""The report: one HTML page that needs no other file and no network."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import jinja2

from formulations import __version__
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Quantity, omissions_to_report
from formulations.modeling.units import format_dollars, format_money, format_number
from formulations.plots import kinds
from formulations.plots.figures import render
from formulations.report.sentences import figure_off_boundary, figure_text, recommendation
from formulations.report.terminal import comparison_findings
from formulations.solvers.request import Item, Settings
from formulations.solvers.solution import Solution
from formulations.solvers.status import Status
from formulations.studies.compare import Comparison

_DESCRIPTIONS = {
    "objective": "How the result depends on the size of a shipment. The star is the policy.",
    "stock": "The stock in hand over time, with the payment dates.",
    "terms": "What each result is made of, largest term first.",
}


@dataclass(frozen=True)
class _Row:
    """A row of a table on the page. Its `detail`, such as a unit, is set in small type."""

    name: str
    detail: str
    cells: list[str]


def report_page(
    item: Item, settings: Settings, comparison: Comparison, title: str, reader: str | None = None
) -> str:
    """Return the HTML of the report, by filling in the template `page.html`.

    For a page that goes to one party, `reader` names that party, and `comparison.joint` must hold
    only what `one_side` lets it see.
    """
    model = item.model
    solution = comparison.joint
    columns = {
        "This policy": solution,
        "No investment": comparison.no_investment,
        "Each for itself": comparison.independent,
        f"The {comparison.leader} leads": comparison.stackelberg,
    }
    shown = {name: found for name, found in columns.items() if found is not None}
    failures = [f"{name}: {s.message}" for name, s in shown.items() if s.status != Status.OPTIMAL]
    visible = {model.by_alias[name].symbol for name in solution.parameters} if reader else None
    omissions = omissions_to_report(model, model.values(item.parameters), visible)
    # The omissions have a section of their own, so they are not repeated among the findings.
    findings = comparison_findings(comparison, model)
    findings = [finding for finding in findings if not finding.endswith(tuple(omissions))]
    plot_kinds = ["terms"] if reader else list(_DESCRIPTIONS)
    return _template().render(
        title=title,
        reader=reader,
        model=model,
        solution=solution,
        has_policy=solution.objective is not None,
        sentences=recommendation(solution, model),
        columns=list(shown),
        comparison=_comparison_rows(model, list(shown.values()), reader),
        findings=[] if reader else failures + findings,
        omissions=omissions,
        pictures=_pictures(item, settings, solution, plot_kinds) if solution.parties else [],
        constraints=item.constraints,
        extensions=len(item.extensions),
        unit_of={figure.name: figure.unit for figure in model.policy},
        inputs=_input_rows(model, solution),
        fixed=_fixed_figures(model, solution),
        program=f"jels {__version__}",
    )


def _template() -> jinja2.Template:
    """Load the page's template. It escapes every value, so a user's text stays text."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": format_number, "dollars": format_dollars, "words": _words}
    source = files("formulations.report").joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(source)


def _input_rows(model: Formulation, solution: Solution) -> list[_Row]:
    """Return a row for each parameter that the solution shows, but for those that were decided."""
    given = [p for p in model.parameters if p.name in solution.parameters.keys() - model.decided]
    return [_Row(p.meaning, p.label, [_with_unit(solution.parameters[p.name], p)]) for p in given]


def _fixed_figures(model: Formulation, solution: Solution) -> list[str]:
    """Return a phrase such as "cycle time at 30 days" for each figure that the user fixed."""
    fixed = [figure for figure in model.policy if figure.name in solution.fix]
    return [f"{_words(q.name)} at {_with_unit(solution.fix[q.name], q)}" for q in fixed]


def _comparison_rows(
    model: Formulation, solutions: list[Solution], reader: str | None
) -> list[_Row]:
    """Return the rows of the table of policies, with a cell for each solution.

    The page for one `reader` shows neither the case nor the joint total.
    """

    def cell(solution: Solution, figure: Quantity) -> str:
        if figure.name not in solution.policy:
            return "-"
        factor = units.DAYS_PER_YEAR if figure.unit == units.YEARS else 1
        return figure_off_boundary(solution, factor * solution.policy[figure.name])

    unit_labels = {units.YEARS: "days", units.NUMBER: ""}
    rows = [
        _Row(_words(q.name), unit_labels.get(q.unit, q.unit), [cell(s, q) for s in solutions])
        for q in model.policy
        if q.name in solutions[0].policy
    ]
    rows += [
        _Row(name, "", [figure_text(s.variables.get(name)) for s in solutions])
        for name in solutions[0].variables
    ]
    if model.cases and not reader:
        rows.append(_Row("case", "", [s.case_number or "-" for s in solutions]))
    parties = solutions[0].parties
    for party in parties if len(parties) > 1 or reader else ():
        cells = [format_money(s.parties.get(party)) for s in solutions]
        rows.append(_Row(f"{party}'s {model.measure}", units.PER_YEAR, cells))
    totals = [format_money(s.objective) for s in solutions]
    return rows if reader else [*rows, _Row(f"total {model.measure}", units.PER_YEAR, totals)]


def _pictures(
    item: Item, settings: Settings, solution: Solution, wanted: Sequence[str]
) -> list[dict[str, str]]:
    """Draw each wanted plot that the item has, once for a page and once for a phone."""
    pictures = []
    for kind in wanted:
        if not kinds.why_not_drawable(item, kind):
            draw = kinds.prepare_plot(item, settings, solution, kind)
            wide, narrow = (_data_url(render(draw(narrow), "svg")) for narrow in (False, True))
            pictures.append({"wide": wide, "narrow": narrow, "description": _DESCRIPTIONS[kind]})
    return pictures


def _data_url(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _with_unit(value: float, quantity: Quantity) -> str:
    """Write an input to ten digits, with a time in days and a rate or fraction in percent."""
    if quantity.unit == units.YEARS:
        return f"{format_number(value * units.DAYS_PER_YEAR, 10)} days"
    if quantity.unit == units.RATE:
        return f"{format_number(100 * value, 10)}% a year"
    if quantity.unit == units.FRACTION:
        return f"{format_number(100 * value, 10)}%"
    return f"{format_number(value, 10)} {quantity.unit}".removesuffix(f" {units.NUMBER}")


def _words(name: str) -> str:
    return name.replace("_", " ")
