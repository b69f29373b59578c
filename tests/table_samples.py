"""Small tables for the tests of tables."""

import csv
import io
import warnings
from functools import cache

import pandas as pd

from formulations.inputs.examples import example
from formulations.table_api import solve_table

MODEL = "advance_cash_credit"
FIGURES = ["objective", "shipments", "shipment_size", "defect_rate", "vendor_share", "buyer_share"]


def items(count=3):
    """Return the paper's example and some variations. Their times are whole numbers of days."""
    base = example(MODEL)
    rows = [
        base | {"demand": base["demand"] + 100 * i, "setup_cost": 200.0 + 1000.5 * i}
        for i in range(count)
    ]
    rows[0] = base
    frame = pd.DataFrame(rows)
    frame.insert(0, "item", [f"00{123 + i}" for i in range(count)])
    return frame


def cells(frame=None):
    """Return a table as rows of text, with the header first."""
    frame = items() if frame is None else frame
    return [list(frame.columns), *([str(cell) for cell in row] for row in frame.to_numpy())]


def restyled(rows, name, style, header=None):
    """Return the rows with `style(number)` in the column `name`, and perhaps a new header."""
    position = rows[0].index(name)
    rows = [list(row) for row in rows]
    rows[0][position] = header or name
    for row in rows[1:]:
        row[position] = style(float(row[position]))
    return rows


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def solved(table, model=MODEL, **keywords):
    """Solve a table, and ignore its warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return solve_table(table, model, **keywords)


@cache
def _solved_items():
    return solved(items())


def assert_same_policies(results, expected=None):
    """Assert that every row is optimal, with exactly the figures of `expected` or of `items`."""
    expected = _solved_items() if expected is None else expected
    assert results["status"].tolist() == ["optimal"] * len(expected), results["message"].tolist()
    assert results[FIGURES].to_numpy().tolist() == expected[FIGURES].to_numpy().tolist()
