"""The second sheet of a results workbook: totals, statuses, the largest savings, the settings."""

import re
import textwrap

import pandas as pd
import xlsxwriter

from formulations.modeling import units
from formulations.modeling.declaration import Role
from formulations.solvers.status import Status
from formulations.tables.columns.matching import SHARES
from formulations.tables.formats.workbook_writing import HEADER, Look, SheetWriter
from formulations.tables.output.results import SolvedTable

FAILED: Look = (("bg_color", "#F8D7DA"),)
CHECK: Look = (("bg_color", "#FFF3CD"),)
NO_ITEM: Look = (("italic", True), ("font_color", "#6B6B6B"))
_TITLE: Look = (("bold", True), ("font_size", 14))
_RIGHT: Look = (*HEADER, ("align", "right"))
_NAME = "Summary"
_WIDTHS = (44, 22, 22, 22)
_LINE = 115  # characters across those columns
_LARGEST = 10
_CHART_ROWS = 15


def number_format(solved: SolvedTable, unit: str, column: pd.Series) -> str:
    """With the table's own currency and noun where it has one, as `$` stands for any."""
    if unit in (units.FRACTION, units.RATE):
        return "0.00%" if unit == units.FRACTION else '0.00% "a year"'
    values = column.dropna().astype(float)
    whole = bool((values == values.round()).all()) and not unit.startswith("$")
    digits = "0.0000" if unit == units.YEARS else "#,##0" if whole else "#,##0.00"
    marks = solved.rows.marks
    words = re.sub(r"\bunits\b", marks.goods, unit)
    words = words.replace("$", marks.only("currency").upper()).replace('"', "")
    return digits if unit == units.NUMBER or not words else f'{digits} "{words}"'


def add_summary(book: xlsxwriter.Workbook, solved: SolvedTable, marked: int, settings: str) -> None:
    """Each block starts below the one before it."""
    writer = SheetWriter(book, _NAME)
    writer.sheet.hide_gridlines(2)
    writer.sheet.fit_to_pages(1, 0)
    for column, width in enumerate(_WIDTHS):
        writer.sheet.set_column(column, column, width)
    writer.add_row([f"Policies by {solved.rows.model.name}"], look=_TITLE)
    _add_text(writer, _about_objective(solved))
    if solved.omissions:
        _add_heading(writer, "What the paper's objective leaves out")
        _add_text(writer, list(solved.omissions))
    if warnings := [*solved.notes, *solved.warnings]:
        _add_heading(writer, "Warnings")
        _add_text(writer, warnings)
    _add_heading(writer, "How the table was read")
    _add_text(writer, solved.rows.matching.readings)
    _add_totals(writer, solved)
    if "shared" in solved.frame.attrs:
        _add_shared(writer, solved)
    _add_statuses(writer, solved, marked)
    if "saving" in solved.headers:
        _add_savings(book, writer, solved)
    _add_heading(writer, "Settings that repeat the run")
    for line in [
        "# Save these lines as review.toml, and pass --settings review.toml.",
        *settings.split("\n"),
    ]:
        writer.add_row([line], look=(("font_name", "Courier New"), ("font_size", 10)))


def _add_heading(writer: SheetWriter, title: str, *columns: str) -> None:
    writer.row += 1
    writer.sheet.write_string(writer.row, 0, title, writer.format("General", HEADER))
    for column in range(1, len(_WIDTHS)):
        text = columns[column - 1] if column <= len(columns) else ""
        writer.sheet.write_string(writer.row, column, text, writer.format("General", _RIGHT))
    writer.row += 1


def _add_text(writer: SheetWriter, paragraphs: list[str]) -> None:
    for paragraph in paragraphs:
        for line in textwrap.wrap(paragraph, _LINE, subsequent_indent="    "):
            writer.add_row([line])


def _about_objective(solved: SolvedTable) -> list[str]:
    model = solved.rows.model
    whose = (
        "the buyer and the vendor together" if SHARES["vendor"] in solved.headers else "the buyer"
    )
    better = "higher" if model.sense == "maximize" else "lower"
    lines = [f"The objective is the yearly {model.measure} of {whose}, so {better} is better."]
    if model.package:
        goods = "the purchase price of the goods, sales revenue, " * (model.sense == "minimize")
        lines.append(f"It leaves out {goods}safety stock, shortages, overheads and tax.")
    else:
        lines.append("It leaves out whatever is no term of the model; `jels describe` lists them.")
    features = {feature.name: feature for feature in solved.rows.removed.features.values()}
    return lines + [f"Without {name}: {feature.meaning}." for name, feature in features.items()]


def _add_totals(writer: SheetWriter, solved: SolvedTable) -> None:
    measure = solved.rows.model.measure
    labels = {"objective": f"Total {measure} of these policies"}
    if SHARES["vendor"] in solved.headers:
        labels |= {name: f"The {party}'s share" for party, name in SHARES.items()}
    labels |= {"today_objective": f"Total {measure} of today's policies", "saving": "Total saving"}
    _add_heading(writer, "Totals", "amount", "rows")
    if len(solved.rows.marks.rows["currency"]) > 1:
        writer.add_row(
            ["The table has several currencies, which are added unconverted."], look=CHECK
        )
    for name, label in labels.items():
        if name in solved.headers:
            writer.add_row([label, *solved.total(name)], ["", _money(solved), "#,##0"])


def _add_shared(writer: SheetWriter, solved: SolvedTable) -> None:
    shared = solved.frame.attrs["shared"]
    _add_heading(writer, f"Shared limits: {shared['status']}", "used", "limit", "shadow price")
    for limit in shared["constraints"]:
        first, *rest = textwrap.wrap(limit["expression"], _WIDTHS[0])
        cells = [first, limit["used"], limit["limit"], limit["shadow_price"]]
        if limit["shadow_price_is_average"]:
            rest.append("This shadow price is an average, as the total moves in steps.")
        elif limit["shadow_price"] is None and limit["used"] is not None:
            rest.append("There is no shadow price, since the search stopped early.")
        is_tiny = 0 < abs(limit["shadow_price"] or 0) < 0.01
        writer.add_row(cells, ["", "#,##0.00", "#,##0.00", "0.00E+00" if is_tiny else "#,##0.000"])
        _add_text(writer, rest)
    if shared["bound"] is not None:
        writer.add_row(["Bound on the total", shared["bound"]], ["", _money(solved)])
        writer.add_row(["Gap", shared["gap"]], ["", "0.0E+00"])
    meaning = "A shadow price is the change in the yearly total for one more unit of its limit."
    _add_text(writer, [shared["message"], meaning * (shared["objective"] is not None)])


def _add_statuses(writer: SheetWriter, solved: SolvedTable, marked: int) -> None:
    _add_heading(writer, "Status, with its colour in Results", "rows")
    counts = [(s, n, () if s == Status.OPTIMAL else FAILED) for s, n in solved.statuses.items()]
    counts.insert(1, ("of the optimal ones, with a warning", marked, CHECK))
    counts.append(("totals and notes, not solved", len(solved.rows.others), NO_ITEM))
    for label, count, look in counts:
        if count:
            writer.add_row([str(label), count], ["", "#,##0"], look)


def _add_savings(book: xlsxwriter.Workbook, writer: SheetWriter, solved: SolvedTable) -> None:
    frame, model = solved.frame.reset_index(drop=True), solved.rows.model
    savings = frame[solved.headers["saving"]]
    largest = savings[savings > 0].nlargest(_LARGEST)
    if largest.empty:
        return
    name = next(iter(solved.rows.today))
    size = model.playing(Role.SHIPMENT_SIZE)
    figure = (
        size
        if size and size.name in solved.rows.today
        else next(f for f in model.policy if f.name == name)
    )
    best = frame[solved.headers[figure.name]]
    today = pd.Series(solved.rows.today[figure.name], frame.index[solved.rows.is_item])
    _add_heading(writer, "Largest savings", "saving", f"{figure.name} today", f"best {figure.name}")
    first = writer.row
    codes = ["", _money(solved), *(number_format(solved, figure.unit, c) for c in (today, best))]
    for row, saving in largest.items():
        label = (solved.rows.label(row) or f"row {row + 2}")[: _WIDTHS[0]]
        writer.add_row([label, saving, today[row], best[row]], codes)
    chart = book.add_chart({"type": "bar"})
    labels, amounts = ([_NAME, first, column, writer.row - 1, column] for column in (0, 1))
    chart.add_series(
        {"categories": labels, "values": amounts, "fill": {"color": "#3B6EA5"}, "gap": 50}
    )
    chart.set_title({"name": "Largest savings", "name_font": {"size": 12}})
    chart.set_legend({"none": True})
    chart.set_y_axis({"reverse": True, "crossing": "max"})
    chart.set_x_axis(
        {
            "name": "saving a year",
            "num_format": "#,##0",
            "min": 0,
            "major_gridlines": {"visible": True, "line": {"color": "#E0E0E0"}},
        }
    )
    chart.set_size({"width": 780, "height": 20 * _CHART_ROWS - 10})
    writer.sheet.insert_chart(writer.row, 0, chart, {"y_offset": 8})
    writer.row += _CHART_ROWS


def _money(solved: SolvedTable) -> str:
    return number_format(solved, units.PER_YEAR, pd.Series([], dtype=float))
