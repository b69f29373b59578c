"""A sheet to fill in: one column for each of a model's parameters, with its unit."""

from pathlib import Path

import pandas as pd

from formulations.inputs.examples import examples
from formulations.inputs.features import Without
from formulations.inputs.item_files import template_values
from formulations.modeling.declaration import Formulation
from formulations.runtime.files import atomic_write
from formulations.tables.formats.files import check_output, write_table
from formulations.tables.formats.workbook_writing import SheetWriter, new_workbook


def write_sheet_template(model: Formulation, path: str | Path, without: Without = None) -> None:
    """Write a table's header and, if the model has an example, one row of its values.

    A workbook also gets a second sheet that explains each parameter.
    """
    path = Path(path)
    check_output(path)
    values = template_values(model, without)
    header = ["item", *(f"{p.name} ({p.unit})" for p in values)]
    rows = [["example", *values.values()]] if examples(model) else []
    if path.suffix.lower() != ".xlsx":
        write_table(pd.DataFrame(rows, columns=header, dtype=object), path)
        return
    with atomic_write(path) as temporary, new_workbook(temporary) as book:
        items = SheetWriter(book, "Items")
        items.add_header(header)
        items.sheet.set_column(0, 0, 16, items.cell_format("@"))  # a typed 00123 stays 00123
        for row in rows:
            items.add_row(row)
        guide = SheetWriter(book, "Guide")
        guide.add_header(["parameter", "symbol", "unit", "meaning"], (28, 10, 14, 70))
        for p in values:
            guide.add_row([p.name, p.symbol, p.unit, p.meaning])
