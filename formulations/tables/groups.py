"""The groups into which `--group` divides a table's rows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError, shorten, suggest
from formulations.modeling.types import Array, Index
from formulations.tables.formats.cells import as_text_series
from formulations.tables.rows import Rows


class Group(NamedTuple):
    """Some rows that are one problem. A table without groups is one, with the label None."""

    label: object
    members: Index  # the positions of its rows

    def __str__(self) -> str:
        """Return what a message calls the group."""
        return "the table" if self.label is None else f"group {shorten(self.label)}"


def read_groups(rows: Rows, header: object) -> list[Group]:
    """Return a group for each value in a column, in the order in which they first appear.

    Values that differ only in capitals or spaces are one. A row with a blank cell is refused.
    """
    if header is None:
        return [Group(None, np.arange(len(rows.frame)))]
    matching = rows.matching
    found = matching.columns_with_header(header)
    if len(found) > 1:
        choices = " or ".join(f"--group '#{at + 1}'" for at in found)
        raise InputError(f"The table has more than one column {shorten(header)}. Give {choices}.")
    if (position := found[0] if found else matching.column_for_name(str(header))) is None:
        remedy = suggest(str(header), matching.headers.values()) or " Give one of its headers."
        raise InputError(f"--group: the table has no column {shorten(header)}.{remedy}")
    rows.group_column, cells = position, rows.frame.iloc[:, position]
    codes, texts = as_text_series(cells).factorize()
    keys = [" ".join(text.casefold().split()) or None for text in texts]
    codes = pd.factorize(np.array(keys, dtype=object))[0][codes]
    rows.refuse(codes < 0, [matching.headers[position]], "No value. Fill in the row's group.")
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    labels = cells.tolist()
    return [
        Group(label.strip() if isinstance(label := labels[part[0]], str) else label, part)
        for part in parts
        if part.size and codes[part[0]] >= 0
    ]


def spread_within_groups(rows: Rows, groups: Iterable[Group], name: str, column: Array) -> None:
    """Give all rows of each group the one value that they have in a column, filling in blanks.

    If a group has no value or several, its rows are refused.
    """
    position = rows.constraint_columns.get(name)
    headers = [] if position is None else [rows.matching.headers[position]]
    for group in groups:
        members = group.members
        values = np.unique(column[members][~np.isnan(column[members])])
        if values.size and np.ptp(values) <= 1e-12 * abs(values[0]):
            column[members] = values[0]
            continue
        found = " and ".join(f"{value:.10g}" for value in values[:2]) or "none"
        problem = f"{name} needs one value for all rows of {group}, and has {found}. Give it one"
        remedy = ", or divide the table with --group." if group.label is None else "."
        rows.refuse(members[rows.valid[members]], headers, problem + remedy)
