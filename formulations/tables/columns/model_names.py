"""The names that a model and its extensions define, which a table's columns may clash with.

Finding them takes a Pyomo model, so this module is imported only for a table that needs it.
"""

import ast
import math
from collections.abc import Sequence
from contextlib import suppress

import pandas as pd
import pyomo.environ as pyo

from formulations.errors import InputError, shorten
from formulations.modeling.building import apply_extension, build_block
from formulations.modeling.constraints import component_names
from formulations.modeling.types import Block, Extension
from formulations.tables.columns.headers import as_identifier
from formulations.tables.rows import Rows


def model_names(rows: Rows, extensions: Sequence[Extension]) -> set[str]:
    """Return the names that a constraint can use without a column, such as `shipment_size`."""
    return set(component_names(_extended_block(rows, extensions)))


def refuse_unknown_names(rows: Rows, extensions: Sequence[Extension]) -> None:
    """Raise InputError if a constraint has a name that is no column, and not the model's either.

    Solving would miss it in each row where a blank cell switches the constraint off.
    """
    try:
        block = build_block(rows.model, rows.item(int(rows.valid.argmax())), extensions=extensions)
    except InputError:  # reported when the rows are solved
        return
    columns = [*rows.constraint_columns, *map(as_identifier, rows.matching.headers.values())]
    known = dict.fromkeys([*component_names(block), *columns], 1.0)
    for constraint in rows.constraints:
        for node in ast.walk(constraint.tree):
            if isinstance(node, ast.Name) and constraint.source_of(node) in constraint.names():
                constraint.evaluate(node, known, math)


def refuse_extension_columns(rows: Rows, extensions: Sequence[Extension]) -> None:
    """Raise InputError for a column that has an extension's parameter's name, but other values.

    An extension sets its parameters itself, so the column would be ignored without notice.
    """
    read = {*rows.formula_columns.values(), *(source.position for source in rows.sources.values())}
    for parameter in _extended_block(rows, extensions).component_objects(pyo.Param):
        name = parameter.local_name
        if parameter.is_indexed() or name in rows.model.by_alias:
            continue
        if (position := rows.matching.column_for_name(name)) is None or position in read:
            continue
        cells = pd.to_numeric(rows.frame.iloc[:, position], errors="coerce")
        if not (cells == pyo.value(parameter, exception=False)).all():
            raise InputError(
                f"Column {shorten(rows.matching.headers[position])} would be ignored: {name} is a "
                "parameter that --extend adds, with one value for all rows. To read it from the "
                "table, declare it in the `parameters` of fm.variant, and pass that file as "
                "--model. If the column is something else, rename it."
            )


def _extended_block(rows: Rows, extensions: Sequence[Extension]) -> Block:
    """Build the Pyomo model of the first valid row, with the extensions applied."""
    block = build_block(rows.model, rows.item(int(rows.valid.argmax())))
    for extension in extensions:
        with suppress(InputError):  # reported when the rows are solved
            apply_extension(block, extension)
    return block
