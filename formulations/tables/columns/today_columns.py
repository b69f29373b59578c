"""Reading today's policy, which `--today` gives as a value, a column or a formula for a figure."""

import re

import numpy as np
import pandas as pd

from formulations.errors import InputError, shorten, suggest
from formulations.inputs.entries import Entries, as_pairs, find_quantity
from formulations.inputs.quantities import read_quantity
from formulations.inputs.written_units import powers_of, read_unit
from formulations.modeling.declaration import Quantity
from formulations.modeling.parsing import ParsedText, parse_formula
from formulations.tables.checks.mixed_units import settle_units
from formulations.tables.checks.unit_checks import unit_question
from formulations.tables.columns.formula_columns import formula_source, read_operands
from formulations.tables.columns.headers import as_identifier, unit_in_header
from formulations.tables.columns.matching import Matching, Source
from formulations.tables.rows import GoodsUse, Operand, Rows, TodaySource, today_key

# An operator beside a name, as in `order_qty * 12` or `12 * order_qty`.
_FORMULA = re.compile(r"[A-Za-z].*[*/+]|[*/] ?[A-Za-z]")
_FLAG = "--today decision"


def words_in_today_formulas(today: Entries) -> list[str]:
    """Return every word in the values of `--today`, if any of them looks like a formula."""
    text = " ".join(str(value) for _, value in as_pairs(today, _FLAG))
    return re.findall(r"\w+", text) if _FORMULA.search(text) else []


def find_today_sources(
    matching: Matching, today: Entries, decimal: str | None
) -> dict[str, TodaySource]:
    """Return the number, column or formula that `--today` gives for each figure, by name."""
    policy = matching.model.policy
    sources: dict[str, TodaySource] = {}
    for word, value in as_pairs(today, _FLAG):
        figure = find_quantity(word, policy)
        if figure is None:
            names = [figure.name for figure in policy]
            remedy = suggest(str(word), names) or f" Choose from {', '.join(names)}."
            raise InputError(f"--today: unknown decision {shorten(word)}.{remedy}")
        if figure.name in sources:
            raise InputError(f"--today is given twice for {figure.label}. Keep one.")
        try:
            sources[figure.name] = read_quantity(value, figure.unit, decimal)
        except ValueError as error:
            sources[figure.name] = _column_or_formula(matching, figure, str(value), str(error))
    return sources


def _column_or_formula(
    matching: Matching, figure: Quantity, text: str, why_no_number: str
) -> Source | ParsedText:
    """Interpret a value of `--today` that is no number: as a header first, then as a formula."""
    positions = matching.columns_with_header(text)
    position = positions[0] if len(positions) == 1 else matching.column_for_name(text)
    if position is None and _FORMULA.search(text):
        return parse_formula(text)
    if position is None:
        hint = suggest(text, map(as_identifier, matching.headers.values()))
        raise InputError(f"--today {figure.name}: {why_no_number} Or name a column.{hint}")
    header = matching.headers[position]
    user_unit = matching.user_units.get(figure.name) or matching.user_unit(text, position)
    written = user_unit or unit_in_header(header, figure.unit)
    if (scale := read_unit(written, figure.unit)) is None:
        raise InputError(
            f"--today {figure.name}: column {shorten(header)} is in {shorten(written)}, which "
            f"cannot be converted to {figure.unit}. If the numbers are in {figure.unit} already, "
            f"pass --unit {figure.name}={figure.unit}."
        )
    return Source(position, header, figure.unit, scale, written, has_user_unit=bool(user_unit))


def columns_of(matching: Matching, given: TodaySource) -> dict[str, int]:
    """Return the positions of the columns that one figure of today's policy is read from."""
    if isinstance(given, Source):
        return {given.header: given.position}
    if not isinstance(given, ParsedText):
        return {}
    words = sorted(given.names() - matching.model.by_alias.keys())
    return {word: at for word in words if (at := matching.column_for_name(word)) is not None}


def read_today(rows: Rows, figure: Quantity) -> None:
    """Put today's value of a figure in `rows.today`, with NaN in the rows that have none.

    An unreadable cell gets a warning and not an error, as the row needs it only for its saving.
    """
    given = rows.today_sources[figure.name]
    operands = {}
    if isinstance(given, Source):
        numbers = rows.read(given)
        if question := unit_question(rows, figure, given, numbers):
            rows.ask(question)
        name = as_identifier(given.header)
        operands[name] = Operand(given, numbers, given.scale)
        rows.today[figure.name] = numbers.values
        rows.goods_uses.append(GoodsUse(figure.name, given, numbers, powers_of(figure.unit).goods))
        settle_units(rows)
    elif isinstance(given, ParsedText):
        columns = columns_of(rows.matching, given)
        sources = {name: formula_source(rows, name, at) for name, at in columns.items()}
        operands = read_operands(rows, [given], sources, figure)
        rows.operands[today_key(figure.name)] = operands
        settle_units(rows)
        rows.today[figure.name], _ = rows.evaluate(given, operands)
    else:
        rows.today[figure.name] = np.full(len(rows.frame), given)
    for source, numbers, _ in operands.values():
        rows.unreadable_today.update(numbers.errors)
        errors = pd.Series(numbers.errors, dtype=object)
        for error, positions in errors.groupby(errors, sort=False).groups.items():
            rows.warn(
                f"No saving is shown, since today's policy cannot be read from column "
                f"{shorten(source.header)}: {error}",
                positions.to_numpy(),
            )
