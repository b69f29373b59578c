"""The rule for units in formulas and constraints, and the working, where nothing is asked."""

import io
import math
import re
import warnings
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest

import formulations as fm
from formulations.cli import main
from formulations.models import MODEL_NAMES, get_model
from formulations.tables.formats.files import read_table, write_table

MODEL, PLAIN = "two_level_credit", ["defects", "credit"]
EOQ = math.sqrt(2 * 1200 * 50 / 2.5)
SHARE = {"h": "0.25 * purchase_price"}


@pytest.fixture
def solve(tmp_path):
    """Solve lines that are joined by ` | `, and return the results and the warnings as one text."""

    def run(lines, *constraints, parameters=(), **keywords):
        (path := tmp_path / "items.csv").write_text(lines.replace(" | ", "\n"), encoding="utf-8")
        keywords |= {"parameters": {"A": 50, **dict(parameters)}, "constraints": constraints}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results = fm.solve_table(path, MODEL, without=PLAIN, **keywords)
        return results, "\n".join(str(warning.message) for warning in caught)

    return run


def one_row(columns):
    headers, cells = zip(*(pair.split("=") for pair in columns.split(", ")), strict=True)
    return f"SKU,{','.join(headers)} | A,{','.join(cells)}"


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("daily_usage * working_days_per_year", "Daily usage=5, Working days per year=240"),
        ("weekly * working_days", "Weekly=35, Working days=240"),
        ("daily * days_per_week * weeks_per_year", "Daily=5, Days per week=5, Weeks per year=48"),
        (
            "first_quarter + second_quarter + third_quarter + fourth_quarter",
            "First quarter=100, Second quarter=200, Third quarter=400, Fourth quarter=500",
        ),
        ("(sales_this_month + sales_last_month) * 6", "Sales this month=90, Sales last month=110"),
        ("(sold_last_month - back_last_month) * 12", "Sold last month=110, Back last month=10"),
        ("sales_last_month", "Sales last month=100"),
        ("first_6_months + last_6_months", "First 6 months=500, Last 6 months=700"),
        ("last_3_months + prior_9_months", "Last 3 months=200, Prior 9 months=1000"),
        ("north_3m + south_3m", "North 3M=100, South 3M=200"),
        ("12 * monthly_a + weekly_b * 52", "Monthly A=48, Weekly B=12"),
        ("monthly_sales * (1 + annual_growth_pct)", "Monthly sales=80, Annual growth pct=25"),
        ("monthly_sales * (1 + growth_pct) ** 2", "Monthly sales=64, Growth pct=25"),
        ("sales_90_days / days_in_stock * 365", "Sales 90 days=240, Days in stock=73"),
        ("sales_90_days / days_in_stock", "Sales 90 days=240, Days in stock=73"),
        ("sales * 12", "Sales=100/month"),
        ("12 * demand", "Monthly usage=100"),
        ("annual * (1 + growth_pct / 100) * share_pct", "Annual=2000, Growth pct=20, Share pct=50"),
        ("annual * share_pct / 100 * (1 + growth_pct)", "Annual=2000, Growth pct=20, Share pct=50"),
        ("annual * (a_pct + b_pct) / 100", "Annual=2400, A pct=20, B pct=30"),
        ("annual * (1 + a_pct / 100) / (1 - b_pct / 100)", "Annual=800, A pct=20, B pct=20"),
        ("share_pct * (annual + 0.01)", "Annual=2399.99, Share pct=50"),
        ("sqrt(monthly_a * monthly_b)", "Monthly A=50, Monthly B=200"),
    ],
)
def test_a_formula_gives_the_yearly_demand_without_a_warning(solve, formula, columns):
    results, said = solve(one_row(f"{columns}, h=2.5"), parameters={"D": formula})
    assert (results["shipment_size"].item(), said) == (pytest.approx(EOQ, rel=1e-12), "")


@pytest.mark.parametrize(
    ("rule", "columns"),
    [
        ("q <= daily_sales * shelf_life", "Daily sales=5, Shelf life (days)=30"),
        ("q <= daily_sales * life and T <= life", "Daily sales=5, Life=30 days"),
        ("q <= daily_sales * (life_days - 10)", "Daily sales=5, Life days=40"),
        ("q <= daily_sales * 30 days", "Daily sales=5"),
        ("q <= day_sales * life_day", "Day sales=5, Life day=30"),
        ("q <= weekly_sales * life_days", "Weekly sales=35, Life days=30"),
        ("q <= 2 * sales", "Sales (per month)=75"),
        ("q / daily_sales <= 30", "Daily sales=5"),
        ("q in (monthly_sales, 2 * monthly_sales)", "Monthly sales=75"),
        ("q <= share_pct * monthly_sales", "Share pct=50, Monthly sales=300"),
        ("T <= life / 365", "Life (days)=30"),
        ("T + lead_days <= life_weeks", "Life weeks=5, Lead days=5"),
        ("T <= room / daily_sales", "Room=150, Daily sales=5"),
        ("buyer_holding <= monthly_budget", "Monthly budget ($)=15.625"),
        ("q * weight <= max_kg", "Weight (kg)=2, Max kg=300"),
        ("q <= max_pallets * units_per_pallet", "Max pallets=3, Units per pallet=50"),
        ("q * purchase_price <= budget", "Budget ($)=3000, Unit cost=20"),
        ("q * unit_cost <= monthly_budget", "Monthly budget=3000, Unit cost=20"),
        ("q * case_cost / case_pack <= 1500", "Case cost=120, Case pack=12"),
        ("sum(q) <= sum(30 * daily_sales)", "Daily sales=5"),
    ],
)
def test_a_constraint_allows_150_units_without_a_warning(solve, rule, columns):
    results, said = solve(one_row(f"{columns}, D=1825, h=2.5"), rule)
    assert (results["shipment_size"].item(), said) == (pytest.approx(150, rel=1e-7), "")


def test_a_column_of_lists_is_no_history():
    frame = pd.DataFrame({"SKU": "A", "D": [1200, 900], "h": 2.5, "A": 50, "By month": [[1], [2]]})
    with warnings.catch_warnings(action="error"):
        assert fm.solve_table(frame, MODEL, without=PLAIN)["shipment_size"][0] == pytest.approx(EOQ)


def test_the_quantity_to_order_stands_beside_the_item_and_not_the_plant(tmp_path, capsys):
    (source := tmp_path / "a.csv").write_text("Plant,Vendor,SKU,Name,D,h,A\nP,V,7,Nut,900,2,50\n")
    flags = ["--model", MODEL, "--without", "defects", "--without", "credit"]
    main([str(source), *flags, "-o", str(tmp_path / "b.xlsx")])
    headers = next(openpyxl.load_workbook(tmp_path / "b.xlsx").worksheets[0].values)
    assert headers[2:5] == ("SKU", "Name", "Quantity to order")
    assert "Row 2 ('7')" in capsys.readouterr().err


def test_cells_in_different_units_are_converted_or_refused(solve):
    lines = "SKU,D,h,Life | A,1825,2.5,14 days | B,1825,2.5,3 weeks"
    assert solve(lines, "T <= life")[0]["shipment_size"].tolist() == pytest.approx([70, 105])
    with pytest.raises(fm.InputError, match="may or may not convert 'Life'"):
        solve(lines, "T <= life / 365")


def test_the_working_shows_each_source_its_arithmetic_and_each_rule(solve):
    lines = one_row(
        "Daily usage=5, Working days=250, Lager p.a.=2.5, Life (weeks)=4, Now=20, Pack=12"
    )
    results, _ = solve(
        lines,
        "T <= life",
        "multiple(q, pack)",
        columns={"h": "Lager p.a."},
        parameters={"D": "daily_usage * working_days"},
        today={"q": "now * pack"},
    )
    assert results.attrs["working"].splitlines() == [
        "Row 2 ('A') is read as:",
        "  demand = daily_usage * working_days = 5 * 250 = 1,250 units/year",
        "  buyer_holding_cost = column 'Lager p.a.' = 2.5 $/unit/year "
        "(not understood in the header: 'lager')",
        "  ordering_cost = 50 $/order, set for all rows",
        "  T <= life, that is T <= (4 * 7 / 365) = 0.0767123 years",
        "  multiple(q, pack), that is multiple(q, 12 units)",
        "  today's shipment_size = now * pack = 20 * 12 = 240 units",
    ]
    working = solve(one_row("Monthly usage=100, h=2.5"))[0].attrs["working"]
    assert "demand = column 'Monthly usage' = 100 per month = 1,200 units/year" in working


ITEM = "Annual usage=1200, Holding cost=2.5"


def test_a_row_with_its_own_article_number_is_never_dropped(solve):
    header = "Supplier,Part no,D,h | Acme,1001,1200,2.5"
    results, said = solve(f"{header} | Total,1002,900,1 | Birch,1003,600,2")
    assert (results["shipment_size"][3], said) == (pytest.approx(300), "")
    results, _ = solve(f"{header} | Birch,1002,600,2 | Total,1003,1800,4.5 | Note pad,1004,,")
    assert results["status"].tolist() == ["optimal"] * 3 + ["error"]


@pytest.mark.parametrize("start", [" | Summary", " | Kennzahlen", "", "Total,1800,"])
def test_a_summary_block_is_notes(solve, start):
    results, said = solve(f"SKU,D,h | A,1200,2.5 | B,600,2 | {start} | Items counted,2, | Top,196,")
    assert set(results["status"][2:]) == {""} and said == ""


def test_a_last_group_of_items_with_one_number_each_is_no_summary(solve):
    lines = "Name,D | Bolt,1200 |  | Other items | Gate,200 | Ball,300 |  | Items counted,3"
    assert solve(lines, parameters={"h": 2})[0]["objective"].dropna().index.tolist() == [2, 5, 6]


def test_an_unfinished_item_after_an_empty_row_stays_an_error(solve):
    assert solve("SKU,D,h | Bolt,1200,2.5 |  | Nut,600,")[0]["status"].tolist()[-1] == "error"


def test_cells_that_may_mean_two_things_are_not_read(solve):
    results, _ = solve(one_row(f"{ITEM}, Pack size=4/6"), "multiple(q, pack_size)")
    assert "may be 4 packs of 6" in results["message"].item()
    results, _ = solve(one_row(f"{ITEM}, Litres=1/2"), "litres * q <= 50")
    assert results["shipment_size"].item() == pytest.approx(100)
    lines = "SKU;D;h;Litres;Now | A;12000;$4.50;{};2.016"
    assert "ambiguous" in solve(lines.format("0,8"), today={"q": "now"})[0]["message"].item()
    assert solve(lines.format("0.8"), today={"q": "now"})[0]["saving"].count() == 1


def test_a_header_may_split_its_unit_between_name_and_brackets():
    frame = pd.DataFrame({"D": [1200], "h": 2.5, "Ordering cost per order ($)": 50})
    assert fm.solve_table(frame, MODEL, without=PLAIN)["shipment_size"][0] == pytest.approx(EOQ)


def test_signed_text_stays_text_in_csv_and_long_decimals_in_a_workbook(tmp_path):
    texts = [
        "-A1",
        "+44 20 7946",
        "-5-3",
        "- spare",
        "'-x",
        "-5",
        "+1.5e3",
        "-$1,200.50",
        "-2%",
        "-",
    ]
    write_table(pd.DataFrame({"D": 1, "note": texts}), path := tmp_path / "out.csv")
    assert pd.read_csv(path)["note"].tolist() == [f"'{text}" for text in texts[:5]] + texts[5:]
    assert read_table(path, fm.models.get_model(MODEL)).frame["note"].tolist() == texts
    codes = [Decimal(10**17 + 1), Decimal(10**17 + 2), Decimal("2.50")]
    write_table(pd.DataFrame({"code": codes}), path := tmp_path / "out.xlsx")
    cells = [cell.value for cell in openpyxl.load_workbook(path).active["A"][1:]]
    assert cells == [str(10**17 + 1), str(10**17 + 2), 2.5]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", MODEL_NAMES)
def test_without_credit_the_case_keeps_its_number_and_does_not_speak_of_credit(name):
    case = fm.solve_table(pd.DataFrame([fm.example(name)]), name, without="credit")["case"].item()
    assert re.fullmatch(r"case [\d./-]+(: (no )?inspection)?", case)


def test_the_order_sheet_starts_with_the_quantity_and_hides_what_is_off(tmp_path, capsys):
    lines = ["SKU,Name,D,A,h,c", *(f"P{k},Bolt,1200,50,2.5,1" for k in range(2))]
    (source := tmp_path / "items.csv").write_text("\n".join(lines))
    flags = ["--model", MODEL, "--without", "defects,credit"]
    path = tmp_path / "a.xlsx"
    assert main([str(source), *flags, "-o", str(path)]) == 0
    assert capsys.readouterr().err.startswith("Row 2 ('P0') is read as:\n  demand = column 'D'")
    results, summary = openpyxl.load_workbook(path)
    assert [cell.value for cell in results[1][:3]] == ["SKU", "Name", "Quantity to order"]
    assert (results["C2"].value, results.freeze_panes) == (pytest.approx(EOQ), "D2")
    hidden = [
        results.cell(1, column).value
        for span in results.column_dimensions.values()
        for column in range(span.min, span.max + 1)
        if span.hidden
    ]
    assert hidden == ["order_quantity", "screening_time", "screening_time_days", "case"]
    assert "  demand = column 'D' = 1,200 units/year" in [row[0] for row in summary.values]
    assert main([str(path), *flags]) == 0
    assert "Quantity to order" not in pd.read_csv(io.StringIO(capsys.readouterr().out))


def test_a_formula_for_a_parameter_in_days_never_gives_years():
    def waiting(b):
        fm.add_cost(b, "buyer", fm.term("Waiting", b.L * b.q / 100))

    lead = fm.Parameter("lead_time", "L", "days", "Lead time")
    model = fm.variant(MODEL, name="waiting", equations=waiting, parameters=[lead])
    frame = pd.DataFrame({"D": [1200], "A": 50, "h": 2.5, "Sea weeks": 3, "Port days": 4})

    def lead_time(formula):
        return fm.solve_table(frame, model, without=PLAIN, parameters={"L": formula})["lead_time"][
            0
        ]

    assert lead_time("7 * sea_weeks + port_days") == 25
    with pytest.raises(fm.InputError, match="must give days"):
        lead_time("sea_weeks + port_days")


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_without_credit_the_case_of_one_item_does_not_speak_of_it(name):
    item = fm.example(name)
    [credit] = [feature for feature in get_model(name).features if feature.name == "credit"]
    left_out = {get_model(name).by_alias[word].name for word in credit.values}
    solution = fm.solve(
        name, {k: v for k, v in item.items() if k not in left_out}, without="credit"
    )
    assert solution.case_number in solution.case
    assert not re.search("credit|pay", solution.case)
