"""Reading the columns that a table's constraints name, in which a cell may be blank."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from formulations.errors import shorten
from formulations.modeling.parsing import Alternatives, Condition, DiscreteRule, ParsedText
from formulations.modeling.types import Extension
from formulations.modeling.units import format_count
from formulations.tables.checks.mixed_units import settle_units
from formulations.tables.columns.formula_columns import formula_source, read_operands
from formulations.tables.columns.headers import is_pack_size
from formulations.tables.questions import Question, answer, unused
from formulations.tables.rows import COMMON_COST, CONSTRAINTS, Operand, Rows


def read_constraint_columns(rows: Rows, extensions: Sequence[Extension]) -> None:
    """Read the columns that the constraints name into `rows.constants`.

    A blank limit sets no limit, and a pack of 0 is no pack.
    """
    positions = _without_names_of_the_model(rows, extensions)
    sources = {name: formula_source(rows, name, at) for name, at in positions.items()}
    in_rules = {n: s for n, s in sources.items() if any(n in t.names() for t in rows.constraints)}
    operands = rows.operands[CONSTRAINTS] = read_operands(rows, rows.constraints, in_rules, None)
    summed = {name for text in rows.constraints if text.has_sum() for name in text.names()}
    if cost := rows.common_cost:
        in_cost = {name: source for name, source in sources.items() if name in cost.names()}
        operands |= read_operands(rows, [cost], in_cost, COMMON_COST)
        summed |= cost.names()
    settle_units(rows)
    for text in rows.constraints:
        for condition in _simple_conditions(text.conditions):
            if not isinstance(condition, DiscreteRule):
                if not text.has_sum():
                    _refuse_blank_factors(rows, text, condition, operands)
            elif condition.step:
                for name in (text.names(condition.step) & operands.keys()) - summed:
                    numbers = operands[name].numbers
                    numbers.blank[numbers.values == 0] = True
                    numbers.values[numbers.blank] = np.nan
    places = []
    for name, (source, numbers, _) in operands.items():
        rows.constants[name] = numbers.values
        for row, error in numbers.errors.items():
            rows.refuse(row, [source.header], error)
        if name not in summed and (count := int((numbers.blank & rows.valid).sum())):
            places.append(f"{shorten(source.header)} in {format_count(count, 'row')}")
    if places:
        rows.matching.working.append(f"A blank sets no limit: {', '.join(places)}.")


def _simple_conditions(conditions: Iterable[Condition]) -> Iterator[Condition]:
    """Yield the comparisons and discrete rules, those within alternatives included."""
    for condition in conditions:
        if isinstance(condition, Alternatives):
            yield from (c for option in condition.options for c in _simple_conditions(option))
        else:
            yield condition


def _refuse_blank_factors(
    rows: Rows, text: ParsedText, relation: Condition, operands: Mapping[str, Operand]
) -> None:
    """Refuse each row that has a limit, but lacks a factor that the comparison needs.

    A factor stands on the side of the decision, as in `litres * shipment_size <= tank`, or is a
    pack size beside another column, as in `moq * case_pack`.
    """
    assert not isinstance(relation, Alternatives)
    factors: set[str] = set()
    for names in map(text.names, relation.operands):
        columns = names & operands.keys()
        has_figure = bool(names - columns - rows.model.by_alias.keys())
        packs = {name for name in columns if is_pack_size(operands[name].source.header)}
        factors |= columns if has_figure else packs if columns - packs else set()
    limits = (text.names(*relation.operands) & operands.keys()) - factors
    has_limit = np.logical_and.reduce([~operands[name].numbers.blank for name in limits])
    for name in sorted(factors):
        source, numbers, _ = operands[name]
        error = f"No value, and {shorten(text.text)} needs one. Fill it in."
        rows.refuse(numbers.blank & has_limit, [source.header], error)


def _without_names_of_the_model(rows: Rows, extensions: Sequence[Extension]) -> dict[str, int]:
    """Return the columns of the constraints, except those whose name the model itself defines.

    The user is asked which is meant, unless the column holds that parameter, or the constraint has
    no other figure. Pyomo is imported only if a constraint names a column, or there are extensions.
    """
    if not (rows.constraint_columns or extensions):
        return {}
    taken = {*rows.model.by_alias, *(w for f in rows.model.policy for w in (f.name, f.symbol))}
    if (
        rows.valid.any()
        and not rows.matching.problems
        and not np.isnan([*rows.item(int(rows.valid.argmax())).values()]).any()
    ):
        from formulations.tables.columns import model_names as names

        names.refuse_unknown_names(rows, extensions)
        if extensions:
            names.refuse_extension_columns(rows, extensions)
        taken = names.model_names(rows, extensions)
    parameter_columns = {source.position for source in rows.sources.values()}
    figures = taken - rows.model.by_alias.keys()
    for name, position in rows.constraint_columns.items():
        header = rows.matching.headers[position]
        others = (text.names() - {name} for text in rows.constraints if name in text.names())
        is_open = (
            name in taken and position not in parameter_columns and all(n & figures for n in others)
        )
        has_numbers = (
            is_open and np.isfinite(rows.read(formula_source(rows, name, position)).values).any()
        )
        if has_numbers and unused(header) not in rows.accepted:
            own = answer(f"it is the model's {name}", "accept", unused(header))
            text = f"In the constraints, {name} may be column {shorten(header)} or the model's own."
            rows.ask(Question(text, [rows.matching.column_answer(name, position), own]))
    return {name: at for name, at in rows.constraint_columns.items() if name not in taken}
