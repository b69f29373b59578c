"""A model's parameters, decisions, cases and equations, generated from its code."""

import re
from collections.abc import Sequence
from textwrap import TextWrapper

import pyomo.environ as pyo
from pyomo.gdp import Disjunct

from formulations.inputs.examples import examples, trial_values
from formulations.inputs.features import removed_by
from formulations.inputs.parameters import find_quantity
from formulations.modeling import units
from formulations.modeling.building import build_block
from formulations.modeling.declaration import Decision, Formulation, Parameter
from formulations.modeling.record import is_open, is_own
from formulations.modeling.trees import as_text
from formulations.modeling.types import Expression
from formulations.report import latex

Table = tuple[list[str], list[list[str]]]
_OMISSIONS_LEAD = "The model follows the paper's formulas. The costliest point comes first."
_WRAPPER = TextWrapper(100, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)


def model_tables(model: Formulation) -> dict[str, Table]:
    """Headers and rows, by title."""
    written = next((known.written for known in examples(model)), {})
    shown = {find_quantity(word, model.parameters): str(value) for word, value in written.items()}
    block = build_block(model, trial_values(model))
    disjuncts = list(block.component_data_objects(Disjunct))
    labels = {id(d.binary_indicator_var): f"[{d.local_name}]" for d in disjuncts}

    def show(expression: Expression) -> str:
        text = as_text(expression, labels)
        return re.sub(r"\d{7,}\.0\b", lambda number: f"{float(number[0]):g}", text)

    tables = {
        "Parameters": (
            ["name", "symbol", "unit", "range", "example", "meaning"],
            [
                [p.name, p.symbol, p.unit, _range(p), shown.get(p, ""), _meaning(p)]
                for p in model.parameters
            ],
        ),
        "Can do without": (
            ["--without", "meaning", "parameters not asked for"],
            [
                [f.name, f.meaning, ", ".join(removed_by(model, f.name).features)]
                for f in model.features
            ],
        ),
        "Decisions": (
            ["name", "symbol", "unit", "range", "chosen by", "meaning"],
            [[d.name, d.symbol, d.unit, _limits(d), d.owner, d.meaning] for d in model.decisions],
        ),
        "Derived figures": (
            ["name", "symbol", "unit", "meaning"],
            [[q.name, q.symbol, q.unit, q.meaning] for q in model.derived],
        ),
        "Cases": (
            ["case", "disjuncts", "meaning"],
            [[case.number, ", ".join(case.disjuncts), case.words] for case in model.cases],
        ),
        "Disjuncts": (
            ["name", "condition"],
            [
                [
                    disjunct.local_name,
                    " and ".join(
                        show(row.expr).replace("<=", "<" if is_open(row) else "<=")
                        for row in disjunct.component_data_objects(pyo.Constraint)
                        if is_own(row)
                    ),
                ]
                for disjunct in disjuncts
            ],
        ),
        "Equations": (
            ["name", "meaning", "formula"],
            [
                [term.local_name, term.parent_component().doc or "", show(term.expr)]
                for term in block.component_data_objects(pyo.Expression)
            ],
        ),
    }  # fmt: skip
    return {title: table for title, table in tables.items() if table[1]}


def latex_equations(model: Formulation) -> list[tuple[str, str]]:
    """Each case, term and constraint: its description, and its LaTeX."""
    block = build_block(model, trial_values(model))
    cases = [latex.case(disjunct) for disjunct in block.component_data_objects(Disjunct)]
    terms = block.component_data_objects(pyo.Expression)
    limits = block.component_data_objects(pyo.Constraint)
    return [
        *(("Where each case holds" * (position == 0), case) for position, case in enumerate(cases)),
        *((term.parent_component().doc or "", latex.equation(term)) for term in terms),
        *((f"The constraint {limit.name}", latex.condition(limit)) for limit in limits),
    ]


def omission_list(model: Formulation) -> str:
    """What the paper's objective leaves out, as a Markdown list with the costliest point first."""
    points = (f"{point.missing} {point.remedy} {point.size}".strip() for point in model.omissions)
    return "\n".join(_WRAPPER.fill(point) for point in points)


def markdown_reference(model: Formulation) -> str:
    """The generated part of the model's page in docs/models."""
    as_code = ("name", "symbol", "disjuncts", "--without")
    parts = ["## What the objective leaves out", _OMISSIONS_LEAD, omission_list(model)]
    for title, (headers, rows) in model_tables(model).items():
        if title in ("Disjuncts", "Equations"):
            continue
        lines: list[Sequence[str]] = [headers, ["---"] * len(headers)]
        lines += [
            [
                f"`{cell}`" if h in as_code else cell.replace("$", r"\$")
                for h, cell in zip(headers, row, strict=True)
            ]
            for row in rows
        ]
        parts.append(f"## {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines))
    parts.append(
        "## Equations\n\nA name in square brackets is 1 where that case holds, and 0 elsewhere. "
        "The numbers are the paper's.\nIn a constraint, write `_` for each space in a name."
    )
    for words, formula in latex_equations(model):
        parts += [f"{words}:"] * bool(words) + [f"```math\n{formula}\n```"]
    return "\n\n".join(parts) + "\n"


def _range(parameter: Parameter) -> str:
    lower = "> 0" if parameter.positive else f">= {parameter.lower:g}"
    if parameter.below_one:
        return f"{lower}, < 1"
    return f"{lower}, <= 1" if parameter.unit == units.FRACTION else lower


def _meaning(parameter: Parameter) -> str:
    default = parameter.default
    return parameter.meaning + ("" if default is None else f" (default: {default})")


def _limits(decision: Decision) -> str:
    limits = ["integer"] * decision.integer
    limits.append("> 0" if decision.lower is None else f">= {decision.lower}")
    return ", ".join(limits + [f"<= {decision.upper}"] * (decision.upper is not None))
