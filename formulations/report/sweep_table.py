"""A table from `sweep` or `compare`, laid out for a terminal or as LaTeX for a paper."""

import re
import textwrap
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from tabulate import tabulate

from formulations.modeling import units
from formulations.modeling.units import format_count, format_money, format_number
from formulations.report.terminal import WIDTH, table, unit_label
from formulations.runtime.files import write_text
from formulations.solvers.status import Status


class _ShownColumn(NamedTuple):
    heading: str
    unit: str
    cells: list[str]
    is_numeric: bool = True  # and so aligned to the right


def as_text(frame: pd.DataFrame) -> str:
    """Return the table and then its messages. A number in brackets points from a row to one."""
    numbered = {text: i for i, text in enumerate(dict.fromkeys(filter(None, frame["message"])), 1)}
    columns = _columns(frame)
    if numbered:
        references = [f"[{numbered[text]}]" if text else "" for text in frame["message"]]
        columns.append(_ShownColumn("", "", references, is_numeric=False))
    rows = list(zip(*(column.cells for column in columns), strict=True))
    right = [position for position, column in enumerate(columns) if column.is_numeric]
    parts = [table(rows, [f"{column.heading}\n{column.unit}" for column in columns], right)]
    attrs = frame.attrs
    if attrs["kind"] == "tornado" and (objective := attrs["item"]["objective"]) is not None:
        base = f"The item's {attrs['measure']} is {format_money(objective)} $/year."
        parts.insert(0, f"{base} Each parameter moves on its own.")
    notes = [
        textwrap.fill(f"[{i}] {text}", WIDTH, subsequent_indent="    ")
        for text, i in numbered.items()
    ]
    return "\n\n".join(filter(None, [*parts, "\n".join(notes)]))


def as_latex(frame: pd.DataFrame) -> str:
    """Return a `tabular` for the booktabs package, with the units in a second line of headings."""
    if frame.attrs["kind"] == "each":
        return _each_as_latex(frame)
    columns = _columns(frame)
    headings = [column.heading.replace("_", " ") for column in columns]
    unit_row = [f"({column.unit})" if column.unit else "" for column in columns]
    rows = [unit_row, *zip(*(column.cells for column in columns), strict=True)]
    align = ["right" if column.is_numeric else "left" for column in columns]
    latex = tabulate(rows, headings, "latex_booktabs", disable_numparse=True, colalign=align)
    # tabulate writes one line of headings, so the rule below them is moved past the units.
    lines = latex.splitlines()
    rule = lines.index(r"\midrule")
    lines.insert(rule + 1, lines.pop(rule))
    return "\n".join([r"% Needs \usepackage{booktabs}.", *lines, ""])


def _each_as_latex(frame: pd.DataFrame) -> str:
    """Return a `tabular` with a column for each change, and a block of lines for each parameter.

    The lines are headed by the paper's symbols, with a star for a figure of the policy.
    """
    from formulations.report.latex import symbol, text  # it loads Pyomo

    symbols, count = frame.attrs["symbols"], frame["change"].nunique()
    headers = {w: symbols[name] for name in frame.attrs["policy"] for w in (name, symbols[name])}

    def line(*cells: str) -> str:
        return " & ".join(cells) + r" \\"

    def written(cell: str) -> str:
        number = cell.replace(",", "{,}").replace("%", r"\%")
        return f"${number}$" if re.fullmatch(r"[-+]?[\d,.]+%?", cell) else f"${text(cell)}$"

    changes = (written(_percent(change)) for change in frame["change"][:count])
    lines = [r"% Needs \usepackage{amsmath, booktabs}.", rf"\begin{{tabular}}{{ll{'r' * count}}}"]
    lines += [
        r"\toprule",
        line("", "", rf"\multicolumn{{{count}}}{{c}}{{change in the parameter}}"),
    ]
    lines += [rf"\cmidrule{{3-{count + 2}}}", line("", "", *changes)]
    for name, block in frame.groupby("parameter", sort=False):
        lines.append(r"\midrule")
        for position, column in enumerate(_point_columns(block)[2:]):
            if column.heading != "changes":
                own = headers.get(column.heading)
                header = f"{{{symbol(own)}}}^*" if own else text(column.heading.replace("_", " "))
                unit = r"\ " + text("(days)") if column.unit == "days" else ""
                first = "" if position else f"${symbol(symbols[name])}$"
                lines.append(line(first, f"${header}{unit}$", *map(written, column.cells)))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _columns(frame: pd.DataFrame) -> list[_ShownColumn]:
    return _ranking_columns(frame) if frame.attrs["kind"] == "tornado" else _point_columns(frame)


def _point_columns(frame: pd.DataFrame) -> list[_ShownColumn]:
    """Return the main columns of a sweep with `--vary`: parameters, policy, money and case."""
    attrs = frame.attrs
    parameters = frame.columns[: list(frame.columns).index("status")]
    columns = [_quantity_column(frame, name) for name in [*parameters, *attrs["policy"]]]
    columns += [
        _ShownColumn(name, "", _cells(frame[name], format_number)) for name in attrs["added"]
    ]
    shares = [name for name in frame.columns if name in ("vendor_share", "buyer_share")]
    for name in shares if len(shares) > 1 else ():
        party = name.removesuffix("_share")
        columns.append(_ShownColumn(party, units.PER_YEAR, _cells(frame[name], format_money)))
    columns.append(
        _ShownColumn(attrs["measure"], units.PER_YEAR, _cells(frame["objective"], format_money))
    )
    if frame["case_number"].notna().any():
        columns.append(
            _ShownColumn("case", "", _cells(frame["case_number"], str), is_numeric=False)
        )
    columns += [_text_column(frame, "changes")] if "changes" in frame else []
    if (frame["status"] != Status.OPTIMAL).any():
        columns.append(_text_column(frame, "status"))
    return columns


def _quantity_column(frame: pd.DataFrame, name: str) -> _ShownColumn:
    """Return the column of a parameter or figure, with times in days and n under its symbol."""
    unit = frame.attrs["units"].get(name)
    if frame.attrs["kind"] == "each" and name == "value":
        return _ShownColumn(name, "", _values(frame))
    if frame[name].dtype.kind not in "fi":
        return _text_column(frame, name)
    if unit is None:  # Only a column of changes has no declared unit.
        return _ShownColumn("change", "", _cells(frame[name], _percent))
    if unit == units.YEARS:
        return _ShownColumn(name, "days", _cells(frame[name] * units.DAYS_PER_YEAR, format_number))
    n_name, n_symbol = frame.attrs["count"] or ("", "")
    heading = n_symbol if name == n_name else name
    return _ShownColumn(heading, unit_label(unit), _cells(frame[name], format_number))


def _ranking_columns(frame: pd.DataFrame) -> list[_ShownColumn]:
    """Return the columns of a sweep with `--all`. A side without an optimum shows its status."""
    attrs = frame.attrs
    columns = [_text_column(frame, "parameter"), _ShownColumn("value", "", _values(frame))]
    for side, direction in (("low", -1), ("high", 1)):
        objectives = _cells(frame[f"{side}_objective"], format_money)
        statuses = _cells(frame[f"{side}_status"], str)
        cells = [o if s == Status.OPTIMAL else s for o, s in zip(objectives, statuses, strict=True)]
        heading = f"{attrs['measure']} at {_percent(direction * attrs['change'])}"
        columns.append(_ShownColumn(heading, units.PER_YEAR, cells))
    effects = _cells(
        frame["effect"].round(6), format_money
    )  # A smaller effect is the solver's rounding.
    return [
        *columns,
        _ShownColumn("effect", units.PER_YEAR, effects),
        _text_column(frame, "changes"),
    ]


def _values(frame: pd.DataFrame) -> list[str]:
    """Return the cells of the column `value`, each in the unit of its row's parameter."""
    return [
        f"{format_number(value * units.DAYS_PER_YEAR)} days"
        if frame.attrs["units"][name] == units.YEARS
        else format_number(value)
        for name, value in zip(frame["parameter"], frame["value"], strict=True)
    ]


def write_study(frame: pd.DataFrame, path: Path) -> list[str]:
    """Write the table in the format of the path's suffix. Return the messages that .tex omits."""
    from formulations.tables.formats.files import write_table

    if path.suffix.lower() != ".tex":
        write_table(frame, path)
        return []
    write_text(as_latex(frame), path)
    counts = Counter(filter(None, frame["message"]))
    return [f"In {format_count(count, 'row')}: {text}" for text, count in counts.items()]


def _text_column(frame: pd.DataFrame, name: str) -> _ShownColumn:
    return _ShownColumn(name, "", list(frame[name]), is_numeric=False)


def _cells(values: pd.Series, write: Callable[[float], str]) -> list[str]:
    return ["-" if pd.isna(value) else write(value) for value in values]


def _percent(change: float) -> str:
    return f"{100 * change:+.6g}%" if change else "0%"
