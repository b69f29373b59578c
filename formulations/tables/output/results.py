"""A solved table: the user's columns with the results beside them, and the way back."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from formulations.inputs.features import case_without_credit
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Role
from formulations.modeling.types import Array
from formulations.solvers.status import Status, Stop
from formulations.tables.checks.sanity_checks import check_policies
from formulations.tables.columns.matching import SHARES
from formulations.tables.formats.arrow_text import STRING
from formulations.tables.rows import Rows

# Goes before the name of a result when the user has a column of that name.
PREFIX = "result_"
DAYS = "_days"  # ends the name of a time that a workbook shows a second time
TODAY = ("today_objective", "saving", "today_feasible")
TO_ORDER = "Quantity to order"  # a workbook shows the shipment size beside the item too
_SHOWN = 5


@dataclass(frozen=True)
class SolvedTable:
    frame: pd.DataFrame  # the user's columns, then the results
    headers: Mapping[str, str]  # in `frame`, of each column that is added
    rows: Rows  # how the input was read
    statuses: dict[str, int]
    errors: list[str]  # the first few
    warnings: list[str]  # each with its count of rows
    notes: list[str]  # about the table as a whole
    stop: Stop | None = None  # why the search under shared limits ended early
    omissions: Sequence[str] = ()  # of the paper's objective, where they matter for these rows

    def total(self, name: str) -> tuple[float, int]:
        """The sum of a result, and how many rows have it."""
        column = self.frame[self.headers[name]]
        return float(column.sum()), int(column.count())

    def has_policies(self) -> bool:
        """Whether any item that orders something has a policy."""
        objectives = self.frame[self.headers["objective"]].to_numpy()[self.rows.is_item]
        return bool(pd.notna(objectives[self.rows.valid]).any())


def with_results(
    rows: Rows, results: Mapping[str, object], statuses: dict[str, int]
) -> SolvedTable:
    """`results` are the new columns by name, with one entry for each of `rows`."""
    check_policies(rows, results)
    given: dict[str, float | Array] = {**rows.supplied, **rows.computed}
    added = {
        n: _written(rows, value) for n, value in given.items() if n not in {*rows.sources, *results}
    }
    new = pd.DataFrame({**added, **results}, index=pd.RangeIndex(len(rows.frame)), copy=False)
    new[rows.removed.figures] *= 0
    if any(feature.name == "credit" for feature in rows.removed.features.values()):
        codes, cases = pd.factorize(new["case"])
        new["case"] = pd.array([case_without_credit(case) for case in cases], STRING).take(codes)
    if rows.others:
        new = _with_other_rows(rows, new)
    headers = {name: free_header(name, rows.table.columns) for name in new.columns}
    rows.notes += [
        f"The table has its own column {name!r}, so the result is in {header!r}."
        for name, header in headers.items()
        if header != name
    ]
    new = new.rename(columns=headers).set_axis(rows.table.index)
    errors = [rows.error_text(row) for row in sorted(rows.errors)[:_SHOWN]]
    frame = pd.concat([rows.table, new], axis=1)
    return SolvedTable(frame, headers, rows, statuses, errors, _count_warnings(rows), rows.notes)


def without_results(frame: pd.DataFrame, model: Formulation) -> tuple[pd.DataFrame, list[int]]:
    """The table without an earlier run's results, and the positions that may be read as input.

    What else stood among the results is the user's own insertion, or another model's policy.
    """
    names = [re.sub(f"^(?:{PREFIX})+", "", str(header)) for header in frame.columns]
    ours = {"status", "objective", "case", *SHARES.values(), "proof", "bound", "message", *TODAY}
    ours |= {figure.name for figure in model.policy}
    ours |= {figure.name + DAYS for figure in model.policy if figure.unit == units.YEARS}
    for start in reversed(range(len(names))):
        if names[start] == "status" and "objective" in names[start:]:
            statuses = {str(cell) for cell in frame.iloc[:, start].dropna().unique()} - {""}
            if statuses and statuses <= set(Status):
                end = names.index("message", start) if "message" in names[start:] else len(names)
                kept = [i for i, n in enumerate(names) if n not in ours or not start <= i <= end]
                kept = [i for i in kept if not _is_to_order(frame, names, i, model)]
                return frame.iloc[:, kept], [
                    at for at, i in enumerate(kept) if not start <= i <= end
                ]
    return frame, list(range(len(names)))


def _is_to_order(frame: pd.DataFrame, names: list[str], position: int, model: Formulation) -> bool:
    """Tell whether a column is a workbook's copy of the shipment size, as it was written."""
    size = model.playing(Role.SHIPMENT_SIZE)
    if names[position] != TO_ORDER or size is None:
        return False
    sizes = (frame.iloc[:, i] for i, name in enumerate(names) if name == size.name)
    return any(frame.iloc[:, position].equals(column) for column in sizes)


def free_header(name: str, taken: pd.Index) -> str:
    while name in set(taken):
        name = PREFIX + name
    return name


def _written(rows: Rows, value: float | Array) -> object:
    """A value or formula's new column, with the table's own decimal mark."""
    if "," not in rows.decimals.values():
        return value
    texts = pd.Series(np.full(len(rows.frame), value)).astype(STRING)
    return texts.str.replace(".", ",").fillna("").array


def _with_other_rows(rows: Rows, new: pd.DataFrame) -> pd.DataFrame:
    """Totals and notes keep their place, with no status and a message."""
    new = new.set_axis(np.flatnonzero(rows.is_item)).reindex(range(len(rows.table)))
    texts = [name for name, dtype in new.dtypes.items() if pd.api.types.is_string_dtype(dtype)]
    new[texts] = new[texts].fillna("")
    new.loc[list(rows.others), "message"] = [f"Not solved: {w}." for w in rows.others.values()]
    first = list(rows.others.items())[:_SHOWN]
    listed = ", ".join(f"row {rows.table.index[row]} ({what})" for row, what in first)
    more = f" and {len(rows.others) - _SHOWN:,} more" * (len(rows.others) > _SHOWN)
    rows.matching.readings.append(f"Kept in place, and not solved: {listed}{more}.")
    return new


def _count_warnings(rows: Rows) -> list[str]:
    """One line for each kind: warnings that differ only in their numbers count as one."""
    counts: Counter[str] = Counter()
    first: dict[str, tuple[object, str]] = {}
    for text, positions in rows.warnings.items():
        kind = re.sub(r"(?<!\w)-?\d[\d.,e+-]*", "", text)
        counts[kind] += len(positions)
        first.setdefault(kind, (rows.frame.index[positions.min()], text))
    return [
        f"{counts[kind]:,} rows, from row {label}: {text}"
        if counts[kind] > 1
        else f"Row {label}: {text}"
        for kind, (label, text) in first.items()
    ]
