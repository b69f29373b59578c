"""Files as people save them give the results of a clean file, or a message that names the cause."""

import codecs
import csv
import datetime
import json
import random
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from table_samples import MODEL, as_csv, assert_same_policies, cells, items, restyled, solved

from formulations.errors import InputError
from formulations.inputs.examples import example
from formulations.models import MODEL_NAMES, get_model
from formulations.tables.formats import layout as table_layout
from formulations.tables.formats import workbook_writing
from formulations.tables.formats.delimited_writing import json_blocks
from formulations.tables.formats.files import read_table, write_table
from formulations.tables.output.template import write_sheet_template

CLEAN = cells()
HEADER, *BODY = CLEAN
EUROPEAN = [[cell.replace(".", ",") for cell in row] for row in CLEAN]


def days(years):
    return str(round(years * 365))


def continental(number):
    return f"{number:,.2f}\u00a0€".translate({ord(","): ".", ord("."): ","})


def with_european(name, style):
    position = HEADER.index(name)
    styled = restyled(CLEAN, name, style)
    return [
        [*e[:position], s[position], *e[position + 1 :]]
        for e, s in zip(EUROPEAN, styled, strict=True)
    ]


def read(path, **options):
    return read_table(path, get_model(MODEL), **options)


def saved(tmp_path, content, name="items.csv"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


TEXTS = {
    "bom": codecs.BOM_UTF8 + as_csv(CLEAN).encode(),
    "utf-16 with tabs": as_csv(CLEAN, delimiter="\t").encode("utf-16"),
    "utf-16 without a mark": as_csv(CLEAN).encode("utf-16-be"),
    "crlf": as_csv(CLEAN, lineterminator="\r\n"),
    "cr": as_csv([["Title"], [], *CLEAN], lineterminator="\r"),
    "no last line end": as_csv(CLEAN).strip(),
    "quoted": as_csv(CLEAN, quoting=csv.QUOTE_ALL),
    "padded and quoted": as_csv(CLEAN, quoting=csv.QUOTE_ALL).replace(",", ", "),
    "bars": as_csv(CLEAN, delimiter="|"),
    "sep line": "sep=;\n" + as_csv(EUROPEAN, delimiter=";"),
    "decimal commas in quotes": as_csv(EUROPEAN),
    "euros in UTF-16": as_csv(with_european("setup_cost", continental), delimiter=";").encode(
        "utf-16"
    ),
    "thousands points": as_csv(
        with_european("demand", lambda d: f"{d:,.0f}".replace(",", ".")), delimiter=";"
    ),
    "thousands commas": as_csv(restyled(CLEAN, "demand", "{:,.0f}".format)),
    "dollars": as_csv(restyled(CLEAN, "setup_cost", "${:,.2f}".format)),
    "percent": as_csv(restyled(CLEAN, "interest_charged", "{:.0%}".format)),
    "days": as_csv(restyled(CLEAN, "credit_period", lambda m: f"{days(m)} days")),
    "title": as_csv([["Demand", "2024"], ["Plant 2; draft"], [], *CLEAN]),
    "title of two lines": as_csv([["Plant 2\ndraft"], *CLEAN]),
    "empty rows": as_csv([HEADER, [], BODY[0], [""] * len(HEADER), ["  "], *BODY[1:], []]),
    "trailing delimiter": as_csv([[*row, ""] for row in CLEAN]),
    "trailing delimiter in rows": as_csv([HEADER, *([*row, ""] for row in BODY)]),
    "words": as_csv([[name.replace("_", " ").title() + " " for name in HEADER], *BODY]),
    "camel case": as_csv([[name.title().replace("_", "") for name in HEADER], *BODY]),
    "symbols": as_csv([["item", *(p.symbol for p in get_model(MODEL).parameters)], *BODY]),
    **{
        header: as_csv(restyled(CLEAN, "credit_period", days, header))
        for header in (
            "Credit period (days)",
            "M [days]",
            "credit_period_days",
            "Credit period in days",
            "Credit period, M (days)",
            "Credit\nperiod (M) （days）",
        )
    },
    "percent header": as_csv(
        restyled(CLEAN, "interest_charged", lambda i: f"{100 * i:g}", "Interest charged (% p.a.)")
    ),
    "row of units": as_csv(
        [
            HEADER,
            [{"credit_period": "days", "demand": "pcs/year"}.get(name, "") for name in HEADER],
            *restyled(CLEAN, "credit_period", days)[1:],
        ]
    ),
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_text_file_as_it_comes_and_its_results_read_back(tmp_path, name):
    results = solved(saved(tmp_path, TEXTS[name]))
    assert_same_policies(results)
    assert results.iloc[:, 0].tolist() == ["00123", "00124", "00125"]
    for output in (tmp_path / "out.csv", tmp_path / "out.xlsx"):
        write_table(results, output)
        again = solved(output)
        assert_same_policies(again)
        assert list(again.columns) == list(results.columns)


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "Größe für Café"),
        ("cp1251", "Стальная труба для водопровода"),
        ("cp932", "ステンレスのボルトとナット"),
    ],
)
def test_a_code_page_is_named_and_never_guessed(tmp_path, encoding, text):
    path = saved(tmp_path, as_csv(CLEAN).replace("00124", text).encode(encoding))
    with pytest.raises(InputError, match=r"CSV UTF-8.*--encoding cp1252"):
        read(path)
    assert read(path, encoding=encoding).frame["item"].iloc[1] == text


@pytest.mark.parametrize("short_row", [[], [["short"]]])
def test_row_numbers_are_the_spreadsheets(tmp_path, short_row):
    bad = restyled(CLEAN, "demand", lambda d: "lots")[2]
    results = solved(saved(tmp_path, as_csv([["Title"], [], HEADER, BODY[0], [], bad, *short_row])))
    assert results.index[:2].tolist() == [4, 6]
    assert results.loc[6, "message"].startswith("Row 6, column 'demand': 'lots' is not a number.")


def test_a_row_with_too_many_cells_is_an_error_and_stays_one(tmp_path):
    text = as_csv(CLEAN).replace(BODY[1][3], "1,100", 1)
    results = solved(saved(tmp_path, text))
    write_table(results, tmp_path / "out.csv")
    for table in (results, solved(tmp_path / "out.csv")):
        assert table["status"].tolist() == ["optimal", "error", "optimal"]
        assert "more cells than the header" in table["message"].iloc[1]
        assert table["cells_beyond_header"].iloc[1] == BODY[1][-1]


def test_rows_shifted_over_an_optional_last_column_are_not_passed_in_silence(tmp_path):
    rows = [[*HEADER, "weight"], [*BODY[0], ""], ["A", "1", *BODY[1][1:], ""], BODY[2]]
    sheet = read(saved(tmp_path, as_csv(rows)))
    assert "more cells than the header" in solved(sheet.frame).loc[3, "message"]
    assert sheet.short_rows == [4]


NOTED = as_csv([[*row, f"note{i}"] for i, row in enumerate(CLEAN)])


@pytest.mark.parametrize(
    ("name", "content", "options", "cause"),
    [
        ("a.csv", "", {}, "is empty"),
        ("a.csv", as_csv([HEADER]), {}, "no rows"),
        ("a.csv", as_csv([HEADER]).strip(), {}, "no rows"),
        ("a.csv", NOTED.replace("note1", '"note1'), {}, "line 2.*quotation mark"),
        ("a.csv", NOTED.replace("00123", '"A').replace("00125", '"B'), {}, "line 2.*quotation"),
        ("a.csv", as_csv(CLEAN), {"encoding": "klingon"}, "Unknown encoding"),
        ("a.csv", b"caf\xe9", {"encoding": "utf-8"}, "not utf-8"),
        ("a.csv", as_csv(CLEAN), {"delimiter": ";;"}, "one character"),
        ("a.csv", as_csv(CLEAN), {"sheet": "Items"}, "no sheets"),
        ("a.csv", b"PK\x03\x04", {}, "is a workbook"),
        ("a.xlsx", as_csv(CLEAN), {}, "cannot be read as an XLSX"),
        ("a.xls", b"\xd0\xcf\x11\xe0", {}, "Save it as .xlsx"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_that_cannot_be_used(tmp_path, name, content, options, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(tmp_path, content, name), **options)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("limit", ["BYTES", "ROWS", "COLUMNS", "CELLS"])
def test_each_size_limit_refuses(tmp_path, monkeypatch, limit, suffix):
    write_table(items(), path := tmp_path / f"items{suffix}")
    monkeypatch.setattr(table_layout, f"MAX_{limit}", 2)
    with pytest.raises(InputError, match=f"limit of 2 {limit.lower()}"):
        read(path)


def test_a_zip_bomb_is_refused_before_it_is_unpacked(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 30_000_000)
    with pytest.raises(InputError, match="unpacks to 30,000,000 bytes"):
        read(path)


def workbook(path, change=lambda book, sheet, column: None, names=("Items",)):
    """`column(name)` is the position of a column, for `change` to write over."""
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Read me").write_column(0, 0, ["Plant 2", "demand", "setup_cost"])
        for name in names:
            sheet = book.add_worksheet(name)
            sheet.write(0, 1, "Title")
            sheet.write_row(2, 1, HEADER)
            for row, values in enumerate(items().to_numpy(), start=3):
                sheet.write_row(row, 1, values)
            for row in (3, 4, 5):  # XlsxWriter keeps 16 digits, and these need 17
                for time in ("credit_period", "customer_credit_period", "advance_period"):
                    sheet.write(row, HEADER.index(time) + 1, f"{days(items()[time][0])} days")
            change(book, sheet, lambda name: HEADER.index(name) + 1)
    return path


def test_formatted_cells_mean_what_they_show_in_every_output(tmp_path):
    def change(book, sheet, column):
        def write(row, name, value, code):
            sheet.write(row, column(name), value, book.add_format({"num_format": code}))

        rate = items()["interest_charged"][0]
        sheet.write(2, column("interest_charged"), "Interest charged (%)")
        write(3, "interest_charged", rate, "0.0%")
        write(4, "interest_charged", round(100 * rate), "General")
        write(5, "interest_charged", round(100 * rate), '0"%"')
        write(3, "credit_period", int(days(items()["credit_period"][0])), '0 "days"')
        write(4, "setup_cost", 1200.5, "[$€-407] #,##0.00")
        write(3, "item", 123, "00000")

    results = solved(workbook(tmp_path / "items.xlsx", change))
    assert_same_policies(results)
    for name in ("out.csv", "out.xlsx"):
        write_table(results, tmp_path / name)
        assert_same_policies(solved(tmp_path / name))
    assert (tmp_path / "out.csv").read_text().splitlines()[1].startswith("00123,")
    code = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A2"]
    assert (code.value, code.number_format) == (123, "00000")


def test_formulas_count_only_with_a_saved_result(tmp_path):
    def change(book, sheet, column):
        sheet.write_formula(3, column("demand"), "=2*500", None, items()["demand"][0])
        sheet.write_formula(4, column("setup_cost"), "=1200.5")  # saved as 0
        sheet.write_formula(5, column("demand"), "=1/0", None, "#DIV/0!")

    path = workbook(tmp_path / "items.xlsx", change)
    results = solved(path)
    assert results["status"].tolist() == ["optimal", "error", "error"]
    assert "'=1200.5' is a formula with no saved result" in results.loc[5, "message"]
    assert "'#DIV/0!' is not a number" in results.loc[6, "message"]
    openpyxl.load_workbook(path).save(path)  # drops every result
    assert solved(path)["message"].str.contains("no saved result").all()


def test_two_sheets_of_items_need_a_choice(tmp_path):
    path = workbook(tmp_path / "items.xlsx", names=("2024", "2025"))
    with pytest.raises(InputError, match=r"'2024', '2025'.*--sheet"):
        read(path)
    with pytest.raises(InputError, match="no sheet '2026'"):
        read(path, sheet="2026")
    assert_same_policies(solved(read(path, sheet="2025").frame))


AWKWARD = [
    *("00123", "=1+1", "'=1", "@SUM(A1)", "-5", "+49 30", "NA", "null", "1e5", "TRUE", " padded "),
    *(
        '12" pipe',
        "a,b;c\td",
        "two\nlines",
        "Größe 日本",
        "<r>x</r>",
        "https://example.org",
        "{=1}",
    ),
    *("nul\0", "cr\rlf", "#N/A", "'quoted'"),
]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_text_and_numbers_survive_writing(tmp_path, suffix):
    frame = pd.concat([items(1)] * len(AWKWARD), ignore_index=True).assign(**{"=note": AWKWARD})
    frame["setup_cost"] = [random.Random(i).uniform(1, 900) for i in range(len(frame))]
    write_table(frame, path := tmp_path / f"out{suffix}")
    back = read(path).frame
    assert back["=note"].tolist() == AWKWARD
    assert list(map(float, back["setup_cost"])) == frame["setup_cost"].tolist()


def test_no_written_cell_is_a_formula(tmp_path):
    frame = pd.DataFrame({"=a": ["=1+1", "@SUM(A1)", "-5", "{=1}"]})
    write_table(frame, tmp_path / "out.csv")
    write_table(frame, tmp_path / "out.xlsx")
    assert (tmp_path / "out.csv").read_text() == "'=a\n'=1+1\n'@SUM(A1)\n-5\n{=1}\n"
    column = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]
    assert [(c.value, c.data_type) for c in column] == [(t, "s") for t in ["=a", *frame["=a"]]]


def test_other_types_are_written_as_they_are(tmp_path):
    day = datetime.datetime(2024, 1, 31)
    frame = pd.DataFrame(
        {
            "day": [day, None],
            "ok": [True, False],
            "code": [10**17 + 1, 2],
            "x": [float("inf"), None],
        }
    )
    write_table(frame, tmp_path / "out.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)
    assert rows[1:] == [(day, True, "100000000000000001", "inf"), (None, False, 2, None)]
    assert json.loads(b"".join(json_blocks(frame.set_axis(["a", "a", "b", "c"], axis=1)))) == [
        {"a": "2024-01-31", "a#2": True, "b": 10**17 + 1, "c": "inf"},
        {"a": None, "a#2": False, "b": 2, "c": None},
    ]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = saved(tmp_path, "old", "out.xlsx")
    with pytest.raises(InputError, match="32,767 characters"):
        write_table(pd.DataFrame({"note": ["fine", "x" * 40_000]}), path)
    monkeypatch.setattr(workbook_writing, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="has 3 rows"):
        write_table(items(), path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
@pytest.mark.parametrize("name", MODEL_NAMES)
def test_a_template_has_units_and_solves_as_the_example(tmp_path, name, suffix):
    write_sheet_template(model := get_model(name), path := tmp_path / f"items{suffix}")
    results = solved(path, name)
    assert all(f"{p.name} ({p.unit})" in results for p in model.parameters)
    assert (
        results["objective"].item()
        == solved(pd.DataFrame([example(name)]), name)["objective"].item()
    )
