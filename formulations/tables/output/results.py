"""Adding the results to the user's table, and removing them when a results file is read again."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from formulations.inputs.features import case_without_credit
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Role
from formulations.modeling.types import Array
from formulations.solvers.status import Status, Stop
from formulations.tables.checks.sanity_checks import warn_of_unlikely_cycles
from formulations.tables.columns.matching import SHARES
from formulations.tables.formats.arrow_text import STRING
from formulations.tables.output.reports import GroupReport
from formulations.tables.rows import Rows

DAYS_SUFFIX = "_days"  # of the column in which a workbook repeats a time in days
QUANTITY_TO_ORDER = "Quantity to order"  # the column in which a workbook repeats the shipment size
# The further results that it repeats there, if the model has them.
_ORDER_HEADERS = {
    "price_paid": "Price to pay",
    "order_value": "Value of the order",
    "payment_time" + DAYS_SUFFIX: "Pay after",
    "reorder_point": "Reorder at",
}
NO_TOTALS = "The rows are in several currencies, so there are no totals. --convert gives a rate."
_CLASH_PREFIX = "result_"  # goes before a result's name if the user has a column of that name
# The results that a table of any model may have, besides the figures of its policy.
_COMMON_RESULTS = {
    *("status", "objective", "case", *SHARES.values(), "proof", "bound"),
    *("today_objective", "saving", "today_feasible", "message"),
}
_MAX_LISTED = 5
_NUMBER = re.compile(r"(?<!\w)-?\d[\d.,e+-]*")  # in a message, and not within a name


@dataclass(frozen=True)
class SolvedTable:
    """A table with its results, and all that the user is to be told about it.

    Attributes:
        frame: The user's columns, followed by the results.
        headers: The header in `frame` of each added column, by its usual name.
        rows: The table as it was read.
        statuses: How many items have each status.
        errors: The messages of the first few rows with an error.
        row_warnings: One line for each kind of warning about rows, with the count of those rows.
        stop: Why the search over rows that share something ended early, if it did.
        omissions: What the paper's objective leaves out, as far as it matters for these rows.
        groups: A report on each group, if there are groups or a common decision.
        worth: What each valued feature that some row has is worth a year, or None if unknown.
    """

    frame: pd.DataFrame
    headers: Mapping[str, str]
    rows: Rows
    statuses: dict[str, int]
    errors: list[str]
    row_warnings: list[str]
    stop: Stop | None = None
    omissions: Sequence[str] = ()
    groups: Sequence[GroupReport] = ()
    worth: Mapping[str, float | None] = field(default_factory=dict)

    @property
    def all_warnings(self) -> list[str]:
        """All warnings: those about the table as a whole, and then those about its rows."""
        return [*self.rows.table_warnings, *self.row_warnings]

    def result(self, name: str) -> pd.Series:
        """Return a column of the results, by its usual name."""
        return self.frame[self.headers[name]]

    def total(self, name: str) -> tuple[float, int]:
        """Return the sum of a result, with any common costs, and the number of rows that it has."""
        groups: list[Mapping[str, Any]] = [group for group in self.groups if group["common"]]
        if groups and name in ("objective", "today_objective", "saving"):
            known = [group for group in groups if group[name] is not None]
            return sum(group[name] for group in known), sum(group["items"] for group in known)
        return float(self.result(name).sum()), int(self.result(name).count())

    def has_policies(self) -> bool:
        """Tell whether any item has a policy, apart from those without demand."""
        objectives = self.result("objective").to_numpy()[self.rows.is_item]
        return bool(pd.notna(objectives[self.rows.valid]).any())


def with_results(
    rows: Rows, results: Mapping[str, object], statuses: dict[str, int]
) -> SolvedTable:
    """Put the results beside the user's columns.

    `results` has the new columns by name, each with one entry for each item. Before them comes a
    column for each parameter that `--set` gives and that the table has no column for.

    This also warns of implausible cycles, and of results whose names the table already uses.
    """
    warn_of_unlikely_cycles(rows, results)
    given: dict[str, float | Array] = {**rows.set_values, **rows.computed}
    parameters = {
        name: _in_table_notation(rows, value)
        for name, value in given.items()
        if name not in rows.sources and name not in results
    }
    added = pd.DataFrame({**parameters, **results}, pd.RangeIndex(len(rows.frame)), copy=False)
    added[rows.removed.zeroed_figures] *= 0  # these rest on a parameter that is switched off
    if any(feature.name == "credit" for feature in rows.removed.features.values()):
        codes, cases = pd.factorize(added["case"])
        added["case"] = pd.array([case_without_credit(case) for case in cases], STRING).take(codes)
    if rows.non_items:
        added = _with_non_items(rows, added)
    headers = {name: unused_header(name, rows.table.columns) for name in added.columns}
    rows.table_warnings += [
        f"The table has its own column {name!r}, so the result is in {header!r}."
        for name, header in headers.items()
        if header != name
    ]
    added = added.rename(columns=headers).set_axis(rows.table.index)
    frame = pd.concat([rows.table, added], axis=1)
    errors = [rows.error_text(row) for row in sorted(rows.errors)[:_MAX_LISTED]]
    return SolvedTable(frame, headers, rows, statuses, errors, _summarise_row_warnings(rows))


def unused_header(name: str, taken: pd.Index) -> str:
    """Return the name, with `result_` before it as often as it takes to differ from all `taken`."""
    while name in set(taken):
        name = _CLASH_PREFIX + name
    return name


def _in_table_notation(rows: Rows, value: float | Array) -> object:
    """Return a parameter's values as they are, or as text if the table has decimal commas.

    Otherwise the results file would have both marks, and could not be read back in the same way.
    """
    if "," not in rows.decimal_marks.values():
        return value
    texts = pd.Series(np.full(len(rows.frame), value)).astype(STRING)
    return texts.str.replace(".", ",").fillna("").array


def _with_non_items(rows: Rows, added: pd.DataFrame) -> pd.DataFrame:
    """Give the results a row for each total and note, with a message and no status.

    Those rows are also listed in the working.
    """
    added = added.set_axis(np.flatnonzero(rows.is_item)).reindex(range(len(rows.table)))
    texts = [name for name, dtype in added.dtypes.items() if pd.api.types.is_string_dtype(dtype)]
    added[texts] = added[texts].fillna("")
    messages = [f"Not solved: {kind}." for kind in rows.non_items.values()]
    added.loc[list(rows.non_items), "message"] = messages
    first = list(rows.non_items.items())[:_MAX_LISTED]
    listed = ", ".join(f"row {rows.table.index[row]} ({kind})" for row, kind in first)
    if more := len(rows.non_items) - len(first):
        listed += f" and {more:,} more"
    rows.matching.working.append(f"Kept in place, and not solved: {listed}.")
    return added


def _summarise_row_warnings(rows: Rows) -> list[str]:
    """Return a line for each kind of warning. Those that differ only in numbers are one kind."""
    counts: Counter[str] = Counter()
    examples: dict[str, tuple[object, str]] = {}  # a row's number, and its warning
    for warning, positions in rows.row_warnings.items():
        kind = _NUMBER.sub("", warning)
        counts[kind] += len(positions)
        examples.setdefault(kind, (rows.frame.index[positions.min()], warning))
    return [
        f"{counts[kind]:,} rows, from row {row}: {warning}"
        if counts[kind] > 1
        else f"Row {row}: {warning}"
        for kind, (row, warning) in examples.items()
    ]


def without_results(frame: pd.DataFrame, model: Formulation) -> tuple[pd.DataFrame, list[int]]:
    """Drop the results of an earlier run, and return the table and its input columns.

    Any other column among those results is kept, but is not input. It is either the user's own
    insertion or another model's policy, whose `selling_price` must not be read as a parameter.
    """
    names = [re.sub(f"^(?:{_CLASH_PREFIX})+", "", str(header)) for header in frame.columns]
    span = _span_of_results(frame, names)
    if not span:
        return frame, list(range(len(names)))
    results = _COMMON_RESULTS | {figure.name for figure in model.policy}
    results |= {figure.name + DAYS_SUFFIX for figure in model.policy if figure.unit == units.YEARS}
    kept = [
        position
        for position, name in enumerate(names)
        if not (position in span and name in results)
        and not _is_repeated_result(frame, names, position, model)
    ]
    return frame.iloc[:, kept], [new for new, old in enumerate(kept) if old not in span]


def _span_of_results(frame: pd.DataFrame, names: list[str]) -> range:
    """Return the columns of an earlier run, from `status` to `message`, or an empty range.

    A column of the user's own that is called `status` is told apart by its values.
    """
    for start in reversed(range(len(names))):
        if names[start] == "status" and "objective" in names[start:]:
            statuses = {str(cell) for cell in frame.iloc[:, start].dropna().unique()} - {""}
            if statuses and statuses <= set(Status):
                last = names.index("message", start) if "message" in names[start:] else len(names)
                return range(start, last + 1)
    return range(0)


def order_headers(model: Formulation) -> dict[str, str]:
    """Return the header under which a workbook repeats a result beside the item, by its name."""
    size = model.figure_with_role(Role.SHIPMENT_SIZE)
    return {size.name: QUANTITY_TO_ORDER, **_ORDER_HEADERS} if size else {}


def _is_repeated_result(
    frame: pd.DataFrame, names: list[str], position: int, model: Formulation
) -> bool:
    """Tell whether a column is one of the `order_headers`, and the user has not edited it."""
    headers = order_headers(model)
    originals = (at for at, name in enumerate(names) if headers.get(name) == names[position])
    return any(frame.iloc[:, position].equals(frame.iloc[:, at]) for at in originals)
