"""The results workbook: `Results` to order from, any `Groups`, and a `Summary` of the run."""

import re
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import xlsxwriter

from formulations.modeling import units
from formulations.modeling.declaration import Role
from formulations.runtime.files import atomic_write
from formulations.solvers.status import Status
from formulations.tables.columns.matching import SHARES
from formulations.tables.formats.workbook_writing import (
    HEADER_STYLE,
    SheetWriter,
    Style,
    new_workbook,
)
from formulations.tables.output.numbers import with_numbers
from formulations.tables.output.results import (
    DAYS_SUFFIX,
    NO_TOTALS,
    SolvedTable,
    order_headers,
    unused_header,
)

_FAILED: Style = (("bg_color", "#F8D7DA"),)  # red
_WARNED: Style = (("bg_color", "#FFF3CD"),)  # yellow
_NON_ITEM: Style = (("italic", True), ("font_color", "#6B6B6B"))
_INDENTED: Style = (("indent", 1),)  # sets text apart from the number to its left
_TITLE: Style = (("bold", True), ("font_size", 14))
_RIGHT_HEADER: Style = (*HEADER_STYLE, ("align", "right"))
_CODE: Style = (("font_name", "Courier New"), ("font_size", 10))

_SAMPLE_ROWS = 200  # from which the width of a column of text is judged
# Widths, in characters.
_FILTER_BUTTON_WIDTH = 3
_MAX_HEADER_WIDTH = 24  # a longer header wraps
_MAX_COLUMN_WIDTH = 60
_SUMMARY_WIDTHS = (44, 22, 22, 22)
_SUMMARY_LINE_WIDTH = 115  # of text that runs across those columns

_NAMING_COLUMNS = 2  # an item's code and its name
_FEATURE_ROLES = (Role.DEFECT_RATE, Role.QUALITY_INVESTMENT, Role.HOLDING_INVESTMENT)
_SAVINGS_LISTED = 10
_CHART_ROWS = 15
_ROW_PIXELS = 20


def write_results(solved: SolvedTable, settings: str, path: Path) -> None:
    """Write the workbook. `settings` is the text of a settings file that repeats the run."""
    row_styles = _row_styles(solved)
    with atomic_write(path) as temporary, new_workbook(temporary) as book:
        _add_results(book, solved, row_styles)
        if solved.groups:
            _add_groups(book, solved)
        _add_summary(book, solved, list(row_styles.values()).count(_WARNED), settings)


def _add_results(
    book: xlsxwriter.Workbook, solved: SolvedTable, row_styles: dict[int, Style]
) -> None:
    """Add the table with a filter, and keep each item's name and order quantity in view."""
    frame = with_numbers(solved)
    number_formats = _format_results(solved, frame)
    hidden = _uninformative_columns(solved)
    frozen_columns = _insert_order(solved, frame, number_formats, hidden)
    widths = [
        _column_width(header, column, number_format)
        for (header, column), number_format in zip(frame.items(), number_formats, strict=True)
    ]
    writer = SheetWriter(book, "Results", text_style=_INDENTED)
    writer.add_header(list(frame.columns), widths)
    sheet = writer.sheet
    for position, header in enumerate(frame.columns):
        if header in hidden:
            sheet.set_column(position, position, widths[position], None, {"hidden": 1})
    sheet.freeze_panes(1, frozen_columns)
    sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)
    sheet.set_landscape()
    sheet.repeat_columns(0, frozen_columns - 1)
    sheet.repeat_rows(0)
    writer.add_frame(frame, number_formats, row_styles)


def _format_results(solved: SolvedTable, frame: pd.DataFrame) -> list[str]:
    """Insert a column in days after each time in `frame`, and return every column's number format.

    A result that is no figure of the policy is money a year. The user's columns get "".
    """
    figure_units = {figure.name: figure.unit for figure in solved.rows.model.policy}
    number_formats = [""] * frame.shape[1]
    first_result = list(frame.columns).index(solved.headers["status"])
    added = list(enumerate(solved.headers, frame.shape[1] - len(solved.headers)))
    for position, name in reversed(added):  # so that an insertion moves no column still to come
        column = frame.iloc[:, position]
        if position >= first_result and column.dtype.kind == "b":
            number_formats[position] = '"TRUE";"TRUE";"FALSE"'  # or LibreOffice shows 1 and 0
        elif position >= first_result and column.dtype.kind in "fi":
            unit = figure_units.get(name, units.PER_YEAR)
            number_formats[position] = _number_format(solved, unit, column)
            if unit == units.YEARS:
                header = unused_header(name + DAYS_SUFFIX, frame.columns)
                frame.insert(position + 1, header, column * units.DAYS_PER_YEAR)
                number_formats.insert(position + 1, '#,##0.0 "days"')
    return number_formats


def _number_format(solved: SolvedTable, unit: str, column: pd.Series) -> str:
    """Return Excel's format for a column in a unit, such as `#,##0.00 "€/year"`.

    The table's own currency and word for its goods replace `$` and `units`. If the table states no
    currency, none is shown, since the model's `$` stands for any.
    """
    if unit in (units.FRACTION, units.RATE):
        return "0.00%" if unit == units.FRACTION else '0.00% "a year"'
    values = column.dropna().astype(float)
    if unit == units.YEARS:
        digits = "0.0000"
    elif (values == values.round()).all() and not unit.startswith("$"):
        digits = "#,##0"
    else:
        digits = "#,##0.00"
    signs = solved.rows.currency_signs
    label = re.sub(r"\bunits\b", solved.rows.goods, unit)
    label = label.replace("$", min(signs).upper() if len(signs) == 1 else "").replace('"', "")
    return digits if unit == units.NUMBER or not label else f'{digits} "{label}"'


def _money_format(solved: SolvedTable) -> str:
    """Return Excel's format for an amount of money a year."""
    return _number_format(solved, units.PER_YEAR, pd.Series([], dtype=float))


def _insert_order(
    solved: SolvedTable, frame: pd.DataFrame, number_formats: list[str], hidden: set[str]
) -> int:
    """Repeat what to order after the item's code and name, in `frame` and `number_formats`.

    Returns the number of columns up to and including the quantity.
    """
    if not (headers := order_headers(solved.rows.model)):
        return 1
    text_columns = solved.rows.text_columns()  # the item's code comes first among them
    code = text_columns[0] if text_columns else 0
    if not set(range(code)) <= set(text_columns):  # numbers come before it, so start at the left
        code = 0
    position = code
    while position < code + _NAMING_COLUMNS and position in text_columns:
        position += 1
    for name, title in reversed(headers.items()):
        header = solved.headers.get(name, unused_header(name, solved.frame.columns))
        if header in frame and header not in hidden:
            original = list(frame.columns).index(header)
            frame.insert(position, unused_header(title, frame.columns), frame.iloc[:, original])
            number_formats.insert(position, number_formats[original])
    return position + 1


def _uninformative_columns(solved: SolvedTable) -> set[str]:
    """Return the headers of the results that say nothing, because a feature is switched off.

    Without defects, for example, the defect rate is 0, and the order quantity of a model without
    several shipments is just the shipment size. A variant's figure that is always 0 says nothing.
    """
    model = solved.rows.model
    unused = {
        solved.headers[f.name] for f in model.added_figures if _is_zero(solved.result(f.name))
    }
    unused |= {unused_header(name + DAYS_SUFFIX, solved.frame.columns) for name in unused}
    if not solved.rows.removed.features:
        return unused
    names = set(solved.rows.removed.zeroed_figures)
    if not solved.result("case").str.contains(" [A-Za-z]").any():  # only a number, as in `case 1`
        names.add("case")
    size = model.figure_with_role(Role.SHIPMENT_SIZE)
    for figure in model.policy:
        column = solved.result(figure.name)
        is_only_shipment = figure.role is Role.ORDER and not model.figure_with_role(Role.SHIPMENTS)
        repeats_size = is_only_shipment and size and column.equals(solved.result(size.name))
        if (figure.role in _FEATURE_ROLES and _is_zero(column)) or repeats_size:
            names.add(figure.name)
    in_days = {unused_header(name + DAYS_SUFFIX, solved.frame.columns) for name in names}
    return {solved.headers[name] for name in names} | in_days | unused


def _is_zero(column: pd.Series) -> bool:
    return bool(column.count()) and not column.dropna().astype(float).any()


def _row_styles(solved: SolvedTable) -> dict[int, Style]:
    """Return the style of each row that has a warning, has no optimum, or is no item."""
    items = np.flatnonzero(solved.rows.is_item)
    styles: dict[int, Style] = {}
    for positions in solved.rows.row_warnings.values():
        styles |= dict.fromkeys(items[positions].tolist(), _WARNED)
    failed = (solved.result("status") != Status.OPTIMAL).to_numpy(bool)
    styles |= dict.fromkeys(np.flatnonzero(failed).tolist(), _FAILED)
    return styles | dict.fromkeys(solved.rows.non_items, _NON_ITEM)


def _column_width(header: object, column: pd.Series, number_format: str) -> float:
    """Return a width that fits the header and the cells. Too narrow a number shows as ####."""
    if number_format:
        largest = np.nan_to_num(column.astype(float).abs().max())
        decimals_and_unit = number_format.replace("#,##0", "").replace('"', "")
        cell_width = len(f"{largest:,.0f}") + len(decimals_and_unit) + 1
    else:
        sample = column[:_SAMPLE_ROWS].dropna()  # a number here may have a format of its own
        texts = (f"{cell:,.2f} days" if isinstance(cell, float) else str(cell) for cell in sample)
        cell_width = max(map(len, texts), default=0)
    header_width = min(len(str(header)), _MAX_HEADER_WIDTH) + _FILTER_BUTTON_WIDTH
    return min(max(cell_width + 2, header_width), _MAX_COLUMN_WIDTH)


def _add_groups(book: xlsxwriter.Workbook, solved: SolvedTable) -> None:
    """Add the sheet `Groups`, with a row for each group's totals, common decision and limits."""
    groups, model = solved.groups, solved.rows.model
    unit_of, lines = {figure.name: figure.unit for figure in model.policy}, []
    for group in groups:
        line = {"group": "all rows" if group["group"] is None else group["group"]}
        line |= {key: group[key] for key in ("items", "status", "objective", "bound")}
        for name, value in group["common"].items():
            is_time = unit_of[name] == units.YEARS
            line |= {name + DAYS_SUFFIX: value * units.DAYS_PER_YEAR} if is_time else {name: value}
        line |= {key: group[key] for key in ("common_cost", "today_objective", "saving")}
        for limit in group["constraints"]:
            line |= {
                f"{limit['expression']}: {k}": limit[k] for k in ("used", "limit", "shadow_price")
            }
        lines.append(line)
    frame = pd.DataFrame(lines).dropna(axis=1, how="all")
    frame["message"] = [group["message"] for group in groups]
    in_money = ("objective", "bound", "common_cost", "today_objective", "saving")
    formats = [
        _money_format(solved)
        if name in in_money
        else ("#,##0.00" if x.dtype.kind == "f" and name != "group" else "")
        for name, x in frame.items()
    ]
    widths = [_column_width(n, frame[n], code) for n, code in zip(frame, formats, strict=True)]
    writer = SheetWriter(book, "Groups", text_style=_INDENTED)
    writer.add_header(list(frame.columns), widths)
    writer.sheet.set_landscape()
    failed = np.flatnonzero(frame["status"] != Status.OPTIMAL).tolist()
    writer.add_frame(frame, formats, dict.fromkeys(failed, _FAILED))


def _add_summary(
    book: xlsxwriter.Workbook, solved: SolvedTable, warned_count: int, settings: str
) -> None:
    """Add the sheet `Summary`. `warned_count` is the number of optimal rows with a warning."""
    writer = SheetWriter(book, "Summary")
    writer.sheet.hide_gridlines(2)  # on screen as well as in print
    writer.sheet.fit_to_pages(1, 0)
    for column, width in enumerate(_SUMMARY_WIDTHS):
        writer.sheet.set_column(column, column, width)
    writer.add_row([f"Policies by {solved.rows.model.name}"], style=_TITLE)
    _add_text(writer, _describe_objective(solved))
    for title, paragraphs in (
        ("What the paper's objective leaves out", list(solved.omissions)),
        ("Warnings", solved.all_warnings),
        ("How the table was read", solved.rows.matching.working),
    ):
        if paragraphs:
            _add_heading(writer, title)
            _add_text(writer, paragraphs)
    _add_totals(writer, solved)
    if "shared" in solved.frame.attrs:
        _add_shared_limits(writer, solved)
    _add_statuses(writer, solved, warned_count)
    if "saving" in solved.headers:
        _add_largest_savings(book, writer, solved)
    _add_heading(writer, "Settings that repeat the run")
    instruction = "# Save these lines as review.toml, and pass --settings review.toml."
    for line in [instruction, *settings.split("\n")]:
        writer.add_row([line], style=_CODE)


def _add_heading(writer: SheetWriter, title: str, *column_titles: str) -> None:
    """Leave a row empty, and write a shaded row with a title and the titles of its columns."""
    row = writer.next_row + 1
    texts = [title, *column_titles]
    texts += [""] * (len(_SUMMARY_WIDTHS) - len(texts))
    for column, text in enumerate(texts):
        style = _RIGHT_HEADER if column else HEADER_STYLE
        writer.sheet.write_string(row, column, text, writer.cell_format("General", style))
    writer.next_row = row + 1


def _add_text(writer: SheetWriter, paragraphs: list[str]) -> None:
    """Write paragraphs in the first column, wrapped to one line in each row."""
    for paragraph in paragraphs:
        for line in textwrap.wrap(paragraph, _SUMMARY_LINE_WIDTH, subsequent_indent="    "):
            writer.add_row([line])


def _describe_objective(solved: SolvedTable) -> list[str]:
    """Say whose cost or profit the objective is, what it omits, and which features are off."""
    model = solved.rows.model
    has_vendor = SHARES["vendor"] in solved.headers
    whose = "the buyer and the vendor together" if has_vendor else "the buyer"
    is_profit = model.sense == "maximize"
    better = "higher" if is_profit else "lower"
    lines = [f"The objective is the yearly {model.measure} of {whose}, so {better} is better."]
    if model.is_built_in:
        trade = "" if is_profit else "the purchase price of the goods, sales revenue, "
        lines.append(f"It leaves out {trade}safety stock, shortages, overheads and tax.")
    else:
        lines.append("It includes only the model's own terms, which `jels describe` lists.")
    features = {feature.name: feature for feature in solved.rows.removed.features.values()}
    return lines + [f"Without {name}: {feature.meaning}." for name, feature in features.items()]


def _add_totals(writer: SheetWriter, solved: SolvedTable) -> None:
    """Add the sums of the objective, the parties' shares and the saving over all rows."""
    measure = solved.rows.model.measure
    labels = {"objective": f"Total {measure} of these policies"}
    if SHARES["vendor"] in solved.headers:
        labels |= {name: f"The {party}'s share" for party, name in SHARES.items()}
    labels |= {"today_objective": f"Total {measure} of today's policies", "saving": "Total saving"}
    _add_heading(writer, "Totals", "amount", "rows")
    if not solved.rows.has_one_currency:
        writer.add_row([NO_TOTALS], style=_WARNED)
        return
    for name, label in labels.items():
        if name in solved.headers:
            writer.add_row([label, *solved.total(name)], ["", _money_format(solved), "#,##0"])
    amounts = {f"What the {n} are worth": x for n, x in solved.worth.items()}
    if paid := sum(group["common_cost"] or 0 for group in solved.groups):
        amounts = {"Common costs, which the total includes": paid} | amounts
    for label, amount in amounts.items():
        writer.add_row(
            [label, "unknown" if amount is None else amount], ["", _money_format(solved)]
        )


def _add_shared_limits(writer: SheetWriter, solved: SolvedTable) -> None:
    """Add each shared limit's usage and shadow price, and the bound on the total."""
    shared = solved.frame.attrs["shared"]
    _add_heading(writer, f"Shared limits: {shared['status']}", "used", "limit", "shadow price")
    for limit in shared["constraints"]:
        price = limit["shadow_price"]
        first_line, *lines_below = textwrap.wrap(limit["expression"], _SUMMARY_WIDTHS[0])
        if limit["shadow_price_is_average"]:
            lines_below.append(
                "This shadow price is an average. Orders move in steps, so one more unit may "
                "change the total by more or by less."
            )
        elif price is None and limit["used"] is not None:
            lines_below.append("There is no shadow price, since the search stopped early.")
        price_format = "0.00E+00" if price and abs(price) < 0.01 else "#,##0.000"
        cells = [first_line, limit["used"], limit["limit"], price]
        writer.add_row(cells, ["", "#,##0.00", "#,##0.00", price_format])
        _add_text(writer, lines_below)
    if shared["bound"] is not None:
        writer.add_row(["Bound on the total", shared["bound"]], ["", _money_format(solved)])
        writer.add_row(["Gap", shared["gap"]], ["", "0.0E+00"])
    _add_text(writer, [shared["message"]])
    if shared["objective"] is not None:
        meaning = "A shadow price is the change in the yearly total for one more unit of its limit."
        _add_text(writer, [meaning])


def _add_statuses(writer: SheetWriter, solved: SolvedTable, warned_count: int) -> None:
    """Add the count of rows with each status, in the colours that they have in `Results`."""
    _add_heading(writer, "Status, with its colour in Results", "rows")
    lines = [
        (str(status), count, () if status == Status.OPTIMAL else _FAILED)
        for status, count in solved.statuses.items()
    ]
    lines.insert(1, ("of the optimal ones, with a warning", warned_count, _WARNED))
    lines.append(("totals and notes, not solved", len(solved.rows.non_items), _NON_ITEM))
    for label, count, style in lines:
        if count:
            writer.add_row([label, count], ["", "#,##0"], style)


def _add_largest_savings(
    book: xlsxwriter.Workbook, writer: SheetWriter, solved: SolvedTable
) -> None:
    """List and chart the items that save most, with one figure of their old and new policy."""
    rows = solved.rows
    savings = solved.result("saving").reset_index(drop=True)
    largest = savings[savings > 0].nlargest(_SAVINGS_LISTED)
    if largest.empty:
        return
    given = [figure for figure in rows.model.policy if figure.name in rows.today]
    size = rows.model.figure_with_role(Role.SHIPMENT_SIZE)
    figure = size if size and size in given else given[0]
    best = solved.result(figure.name).reset_index(drop=True)
    today = pd.Series(rows.today[figure.name], np.flatnonzero(rows.is_item))
    _add_heading(writer, "Largest savings", "saving", f"{figure.name} today", f"best {figure.name}")
    first_row = writer.next_row
    formats = ["", _money_format(solved)]
    formats += [_number_format(solved, figure.unit, column) for column in (today, best)]
    for row, saving in largest.items():
        label = rows.label(row) or f"row {row + 2}"  # its number in `Results`, below the header
        writer.add_row([label[: _SUMMARY_WIDTHS[0]], saving, today[row], best[row]], formats)
    _add_savings_chart(book, writer, first_row)


def _add_savings_chart(book: xlsxwriter.Workbook, writer: SheetWriter, first_row: int) -> None:
    """Draw the rows from `first_row` on as bars, with labels from column A and sizes from B."""
    labels, amounts = (
        [writer.sheet.name, first_row, column, writer.next_row - 1, column] for column in (0, 1)
    )
    chart = book.add_chart({"type": "bar"})
    chart.add_series(
        {"categories": labels, "values": amounts, "fill": {"color": "#3B6EA5"}, "gap": 50}
    )
    chart.set_title({"name": "Largest savings", "name_font": {"size": 12}})
    chart.set_legend({"none": True})
    chart.set_y_axis({"reverse": True, "crossing": "max"})
    gridlines = {"visible": True, "line": {"color": "#E0E0E0"}}
    chart.set_x_axis(
        {"name": "saving a year", "num_format": "#,##0", "min": 0, "major_gridlines": gridlines}
    )
    chart.set_size({"width": 780, "height": _ROW_PIXELS * _CHART_ROWS - 10})
    writer.sheet.insert_chart(writer.next_row, 0, chart, {"y_offset": 8})
    writer.next_row += _CHART_ROWS
