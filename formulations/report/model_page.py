"""A model's parameters, decisions, cases and equations, for `jels describe` and for the manual.

All of it is generated from the declaration and from a trial build, so it cannot drift from them.
"""

import re
from collections.abc import Sequence
from textwrap import TextWrapper

import pyomo.environ as pyo
from pyomo.gdp import Disjunct

from formulations.inputs.entries import find_quantity
from formulations.inputs.examples import examples, trial_values
from formulations.inputs.features import removed_parameters
from formulations.modeling import units
from formulations.modeling.building import build_block
from formulations.modeling.declaration import Decision, Formulation, Parameter
from formulations.modeling.record import is_as_built, is_strict
from formulations.modeling.trees import as_text
from formulations.modeling.types import Block, Expression
from formulations.report import latex
from formulations.report.terminal import table

_BULLETS = TextWrapper(100, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
_CODE_COLUMNS = ("name", "symbol", "disjuncts", "--without")


def terminal_reference(model: Formulation) -> str:
    """Return the text of `jels describe`."""
    source = f"{model.paper}. " if model.paper else ""
    objective = f"Objective: {model.sense} {model.measure} per year."
    parts = [f"{model.name}: {model.title}\n{source}{objective}"]
    for title, (headers, rows) in _declaration_tables(model).items():
        parts.append(f"{title}\n{table(rows, headers)}")
    block = build_block(model, trial_values(model))
    if disjuncts := _disjunct_rows(block):
        parts.append(f"Disjuncts\n{table(disjuncts, ['name', 'condition'])}")
    equations = ["Equations"]
    for term in block.component_data_objects(pyo.Expression):
        heading = f"  {term.local_name}: {term.parent_component().doc or ''}".rstrip(": ")
        equations += [heading, f"      {_formula_text(term.expr, block)}"]
    parts.append("\n".join(equations))
    if model.omissions:
        omissions = _omission_list(model).replace("`", "")
        parts.append(f"What the paper's objective leaves out\n{omissions}")
    if rows := [[printed.label, printed.title] for printed in examples(model)]:
        parts.append(f"Examples\n{table(rows, ['--example', 'item'])}")
    return "\n\n".join(parts)


def latex_reference(model: Formulation) -> str:
    """Return the text of `jels describe --latex`: displayed equations, each under a comment."""
    lines = []
    for description, formula in latex_equations(model):
        if description:
            lines.append(f"% {' '.join(description.split())}")
        lines += [r"\[", formula, r"\]"]
    return "\n".join(lines)


def markdown_reference(model: Formulation) -> str:
    """Return the generated part of the model's page in docs/models."""
    parts = [
        "## What the objective leaves out",
        "The model follows the paper's formulas. The costliest point comes first.",
        _omission_list(model),
    ]
    for title, (headers, rows) in _declaration_tables(model).items():
        lines: list[Sequence[str]] = [headers, ["---"] * len(headers)]
        lines += [list(map(_markdown_cell, headers, row)) for row in rows]
        parts.append(f"## {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines))
    parts.append(
        "## Equations\n\nA name in square brackets is 1 where that case holds, and 0 elsewhere. "
        "The numbers are the paper's.\nIn a constraint, write `_` for each space in a name."
    )
    for description, formula in latex_equations(model):
        if description:
            parts.append(f"{description}:")
        parts.append(f"```math\n{formula}\n```")
    return "\n\n".join(parts) + "\n"


def latex_equations(model: Formulation) -> list[tuple[str, str]]:
    """Return a description, which may be empty, and the LaTeX of each case, term and constraint."""
    block = build_block(model, trial_values(model))
    cases = [latex.case(disjunct) for disjunct in block.component_data_objects(Disjunct)]
    terms = block.component_data_objects(pyo.Expression)
    constraints = block.component_data_objects(pyo.Constraint)
    return [
        *(("" if position else "Where each case holds", c) for position, c in enumerate(cases)),
        *((term.parent_component().doc or "", latex.equation(term)) for term in terms),
        *((f"The constraint {c.name}", latex.condition(c)) for c in constraints),
    ]


def _declaration_tables(model: Formulation) -> dict[str, tuple[list[str], list[list[str]]]]:
    """Return the headers and rows of each table, by its title. Empty tables are left out."""
    written = next((printed.written for printed in examples(model)), {})
    example = {find_quantity(word, model.parameters): str(value) for word, value in written.items()}
    parameters = [
        [p.name, p.symbol, p.unit, _parameter_range(p), example.get(p, ""), _meaning(p)]
        for p in model.parameters
    ]
    features = [
        [f.name, f.meaning, ", ".join(removed_parameters(model, f.name).features)]
        for f in model.features
    ]
    decisions = [
        [d.name, d.symbol, d.unit, _decision_range(d), d.owner, d.meaning] for d in model.decisions
    ]
    derived = [[q.name, q.symbol, q.unit, q.meaning] for q in model.derived]
    cases = [[case.number, ", ".join(case.disjuncts), case.words] for case in model.cases]
    tables = {
        "Parameters": (["name", "symbol", "unit", "range", "example", "meaning"], parameters),
        "Can do without": (["--without", "meaning", "parameters not asked for"], features),
        "Decisions": (["name", "symbol", "unit", "range", "chosen by", "meaning"], decisions),
        "Derived figures": (["name", "symbol", "unit", "meaning"], derived),
        "Cases": (["case", "disjuncts", "meaning"], cases),
    }
    return {title: (headers, rows) for title, (headers, rows) in tables.items() if rows}


def _disjunct_rows(block: Block) -> list[list[str]]:
    """Return each disjunct's name, and the conditions that the model gives it as plain text."""
    rows = []
    for disjunct in block.component_data_objects(Disjunct):
        conditions = [
            _formula_text(c.expr, block).replace("<=", "<" if is_strict(c) else "<=")
            for c in disjunct.component_data_objects(pyo.Constraint)
            if is_as_built(c)
        ]
        rows.append([disjunct.local_name, " and ".join(conditions)])
    return rows


def _formula_text(expression: Expression, block: Block) -> str:
    """Write an expression with `[name]` for a disjunct's binary, and 1e+06 for 1000000.0."""
    disjuncts = block.component_data_objects(Disjunct)
    labels = {id(d.binary_indicator_var): f"[{d.local_name}]" for d in disjuncts}
    return re.sub(r"\d{7,}\.0\b", lambda big: f"{float(big[0]):g}", as_text(expression, labels))


def _omission_list(model: Formulation) -> str:
    """Return what the paper's objective leaves out, as a Markdown list with the costliest first."""
    points = (f"{point.missing} {point.remedy} {point.size}".strip() for point in model.omissions)
    return "\n".join(_BULLETS.fill(point) for point in points)


def _markdown_cell(header: str, cell: str) -> str:
    return f"`{cell}`" if header in _CODE_COLUMNS else cell.replace("$", r"\$")


def _parameter_range(parameter: Parameter) -> str:
    lower = "> 0" if parameter.positive else f">= {parameter.lower:g}"
    if parameter.below_one:
        return f"{lower}, < 1"
    return f"{lower}, <= 1" if parameter.unit == units.FRACTION else lower


def _meaning(parameter: Parameter) -> str:
    default = parameter.default
    return parameter.meaning + ("" if default is None else f" (default: {default})")


def _decision_range(decision: Decision) -> str:
    lower = "> 0" if decision.lower is None else f">= {decision.lower}"
    limits = lower if decision.upper is None else f"{lower}, <= {decision.upper}"
    return f"integer, {limits}" if decision.integer else limits
