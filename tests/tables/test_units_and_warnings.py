"""The rule for units in formulas and constraints, the working, and the warnings about a sheet."""

import io
import math
import re
import shlex
import warnings
from collections import Counter
from decimal import Decimal

import dressed_sheets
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
        ("each * hours_per_day * working_days", "Each=1, Hours per day=8, Working days=150"),
        (
            "first_quarter + second_quarter + third_quarter + fourth_quarter",
            "First quarter=100, Second quarter=200, Third quarter=400, Fourth quarter=500",
        ),
        ("(sales_this_month + sales_last_month) * 6", "Sales this month=90, Sales last month=110"),
        ("(sales_this_month + sales_last_month) / 2", "Sales this month=90, Sales last month=110"),
        ("(sold_last_month - back_last_month) * 12", "Sold last month=110, Back last month=10"),
        ("sales_last_month", "Sales last month=100"),
        ("first_6_months + last_6_months", "First 6 months=500, Last 6 months=700"),
        ("last_3_months + prior_9_months", "Last 3 months=200, Prior 9 months=1000"),
        ("0.75 * last_3m + 0.25 * prior_3m", "Last 3M=200, Prior 3M=600"),
        ("north_3m + south_3m", "North 3M=100, South 3M=200"),
        ("months_1_6 + months_7_12", "Months 1-6=500, Months 7-12=700"),
        ("monthly_sales / 12", "Monthly sales=1200"),
        ("4 * monthly_sales", "Monthly sales=25"),
        ("12 * monthly_a + weekly_b * 52", "Monthly A=48, Weekly B=12"),
        ("daily_sales * (365 - 125)", "Daily sales=5"),
        ("monthly_sales * (1 + annual_growth_pct)", "Monthly sales=80, Annual growth pct=25"),
        ("monthly_sales * (1 + growth_pct) ** 2", "Monthly sales=64, Growth pct=25"),
        ("sales_90_days / days_in_stock * 365", "Sales 90 days=240, Days in stock=73"),
        ("sales_90_days / days_in_stock", "Sales 90 days=240, Days in stock=73"),
        ("sales * 12", "Sales=100/month"),
        ("12 * demand", "Monthly usage=100"),
        ("2 * demand", "Monthly usage=50"),
        ("monthly * (1 + growth_pct) * (1 + uplift / 100)", "Monthly=64, Growth pct=25, Uplift=25"),
        ("base * (1 + growth_pct / 100) * share_pct", "Base=2000, Growth pct=20, Share pct=50"),
        ("base * share_pct / 100 * (1 + growth_pct)", "Base=2000, Growth pct=20, Share pct=50"),
        ("base * (a_pct + b_pct) / 100", "Base=2400, A pct=20, B pct=30"),
        ("base * (1 + a_pct / 100) / (1 - b_pct / 100)", "Base=800, A pct=20, B pct=20"),
        ("share_pct * (base + 0.01)", "Base=2399.99, Share pct=50"),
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
        ("q <= monthly_sales * life_days / 30", "Monthly sales=75, Life days=60"),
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


@pytest.mark.parametrize(
    ("formula", "columns", "demands"),
    [
        ("200 * daily_sales", "Daily sales=6", [1200, 438_000]),
        ("daily_sales * open", "Daily sales=5, Open=240", [1200, 438_000]),
        ("sales_90_days / 90", "Sales 90 days=8100", [90, 365]),
        ("this_month + last_month", "This month=90, Last month=110", [200, 2400]),
        ("3 * peak_month + 9 * off_month", "Peak month=250, Off month=50", [1200, 14_400]),
        ("10 * demand", "Monthly usage=100", [1000, 12_000]),
        ("10 * sales", "Sales=100/month", [1000, 12_000]),
    ],
)
def test_two_readings_are_shown_with_flags_that_give_them(solve, formula, columns, demands):
    lines, given = one_row(f"{columns}, h=2.5"), {"parameters": {"D": formula}}
    with pytest.raises(fm.InputError, match=r"two ways\. For row 2") as caught:
        solve(lines, **given)
    choices = re.findall(r"= ([\d,]+) units/year, with (.*)", str(caught.value))
    assert [int(shown.replace(",", "")) for shown, _ in choices] == demands
    for (_, flags), demand in zip(choices, demands, strict=True):
        units = dict(flag.split("=") for flag in shlex.split(flags)[1::2])
        results, said = solve(lines, **given, units=units)
        assert results["shipment_size"].item() == pytest.approx(math.sqrt(40 * demand))
        assert "--unit says" not in said


def test_a_constraint_with_two_readings_stops_unless_they_agree(solve):
    with pytest.raises(fm.InputError, match=r"(?s)q <= 25 \* 4 = 100 units.*= 1\.91781 units"):
        solve(one_row("D=1200, h=2.5, Sales=25, Cover weeks=4"), "q <= sales * cover_weeks")
    results, _ = solve(
        one_row("D=1200, h=2.5, Sales=25, Cover weeks=0"), "q >= sales * cover_weeks"
    )
    assert results["shipment_size"].item() == pytest.approx(EOQ)


def test_a_number_that_is_added_to_a_price_converts_nothing(solve):
    lines = one_row("D=1200, Unit cost=8, Monthly holding pct=1")
    results, said = solve(lines, parameters={"h": "monthly_holding_pct * (unit_cost + 12)"})
    assert (results["shipment_size"].item(), said) == (pytest.approx(math.sqrt(120_000 / 2.4)), "")


def test_a_hundred_that_may_belong_to_a_percentage_or_not_is_asked_about(solve):
    lines, in_cents = one_row("D=1200, Cents=1000, Rate=25%"), {"h": "rate * cents / 100"}
    with pytest.raises(fm.InputError, match=r"has % in its cells.*--unit rate=%"):
        solve(lines, parameters=in_cents)
    results, _ = solve(lines, parameters=in_cents, units={"rate": "%"})
    assert results["shipment_size"].item() == pytest.approx(EOQ)
    with pytest.raises(fm.InputError, match="in one place and not in another"):
        solve(one_row("D=1200, h=2.5, Pct=25"), "q <= pct / 100 * D", "q >= pct * 10")


@pytest.mark.parametrize(
    ("lines", "rule", "warning"),
    [
        (one_row("D=1200, h=2.5, Case cost=120"), "sum(case_cost * q) <= 9e4", "is for a case"),
        (one_row("D=1200, h=2.5, Kg per box=9"), "kg_per_box * q <= 5000", "is for a box"),
        (one_row("D=1200, h=2.5, MOQ=50, MOQ UOM=CS"), "q >= moq", "'MOQ UOM' says 'CS'"),
        (one_row("D=1200, h=2.5, MOQ=50, MOQ UOM=EA"), "q >= moq", "^$"),
        (one_row("D=100 cases, h=2.5, Case cost=9"), "case_cost * q <= 9e4", "^$"),
        (
            "SKU,D,h,Unit cost,Price unit | A,900,2,250,100 EA | B,800,2,3,1 | C,700,2,5,0",
            "q * unit_cost <= 9e9",
            "Row 2: Column 'Price unit' says",
        ),
        (
            "No,D,h,Now | V1,3700,5.5,30 | A1,1200,2.5,10 | A2,2500,3,20 | A3,900,1,7",
            "q >= now",
            r"\('V1'\) equals the sum",
        ),
        ("SKU,D,h | A1,100.3,2 | A2,250.4,3 | A3,70.4,1 | Totaal,421.2,2", "q >= 1", "the sum"),
        ("ID,Product,Month,D,h | 1,Bolt,Jan,90,2 | 2,Bolt,Feb,80,2", "q >= 1", "a history"),
        ("SKU,Last receipt,D,h | A,2025-01-03,90,2 | A,2025-02-07,80,2", "q >= 1", "^$"),
    ],
)
def test_what_looks_wrong_is_named_and_what_does_not_is_not(solve, lines, rule, warning):
    assert re.search(warning, solve(lines, rule)[1])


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
    with pytest.raises(fm.InputError, match="cells in different units"):
        solve(lines, "T <= life / 365")


def test_the_working_shows_each_source_its_arithmetic_and_each_rule(solve):
    lines = one_row("Daily usage=5, Working days=250, Lager=2.5, Life (weeks)=4, Now=20, Pack=12")
    results, _ = solve(
        lines,
        "T <= life",
        "multiple(q, pack)",
        columns={"h": "Lager"},
        parameters={"D": "daily_usage * working_days"},
        today={"q": "now * pack"},
    )
    assert results.attrs["working"].splitlines() == [
        "Row 2 ('A') is read as:",
        "  demand = daily_usage * working_days = 5 * 250 = 1,250 units/year",
        "  buyer_holding_cost = column 'Lager' = 2.5 $/unit/year "
        "(not understood in the header: 'lager')",
        "  ordering_cost = 50 $/order, set for all rows",
        "  T <= life, that is T <= (4 * 7 / 365) = 0.0767123 years",
        "  multiple(q, pack), that is multiple(q, 12 units)",
        "  today's shipment_size = now * pack = 20 * 12 = 240 units",
    ]
    working = solve(one_row("Monthly usage=100, h=2.5"))[0].attrs["working"]
    assert "demand = column 'Monthly usage' = 100 per month = 1,200 units/year" in working


ITEM = "Annual usage=1200, Holding cost=2.5"


@pytest.mark.parametrize(
    ("columns", "given", "warning", "mended", "size"),
    [
        (
            "Annual usage (each)=1200, Case cost=120, Case pack=12",
            {"parameters": SHARE},
            "'Case cost' is per case.*purchase_price / case_pack",
            {"parameters": {"h": "0.25 * purchase_price / case_pack"}},
            EOQ,
        ),
        (
            "Annual demand (cases)=100, Unit cost (each)=10, Case pack=12",
            {"parameters": SHARE},
            r"is in cases.*purchase_price \* case_pack",
            {"parameters": {"h": "0.25 * purchase_price * case_pack"}},
            EOQ / 12,
        ),
        (
            "Annual usage=1200, Standard cost=1000, Price unit=100",
            {"parameters": SHARE},
            "'Price unit' says.*standard_cost / price_unit",
            {"parameters": SHARE | {"c": "standard_cost / price_unit"}},
            EOQ,
        ),
        (
            f"{ITEM}, MOQ (cases)=30, Case pack=12",
            {"rule": "q >= moq"},
            r"'MOQ \(cases\)' is in cases.*moq \* case_pack",
            {"rule": "q >= moq * case_pack"},
            360,
        ),
        (
            f"{ITEM}, Unit cost=10, MOQ=$5000",
            {"rule": "q >= moq"},
            "'MOQ' holds money",
            {"rule": "q >= moq / purchase_price"},
            500,
        ),
        (
            f"{ITEM}, Order qty (cases)=20, Case pack=12",
            {"today": {"q": "Order qty (cases)"}},
            r"order_qty \* case_pack",
            {"today": {"q": "order_qty * case_pack"}},
            EOQ,
        ),
        (
            "Annual usage=1200, Unit price=10, Cost=3000",
            {"parameters": SHARE},
            "'Cost' is read as purchase_price.*'Unit price' fits as well",
            {"parameters": SHARE, "columns": {"c": "Unit price"}},
            EOQ,
        ),
        (
            "Annual usage=1200, Holding qty=2.5",
            {},
            "'Holding qty'.*count of goods",
            {"columns": {"h": "Holding qty"}},
            EOQ,
        ),
        (
            "Annual usage=1200, Unit cost=10, Annual holding cost=273.75",
            {},
            "may be the total",
            {"parameters": {"h": "annual_holding_cost / 109.5"}},
            EOQ,
        ),
        (
            "12 month avg usage=100, h=2.5",
            {},
            "which period the average is for",
            {"units": {"D": "units/month"}},
            EOQ,
        ),
        (
            "demand=1200, Forecast=900, h=2.5",
            {},
            "'Forecast' fits as well",
            {"columns": {"D": "demand"}},
            EOQ,
        ),
        (ITEM, {"rule": "q <= 30 * demand"}, "read as 30 years", {"rule": "q <= 73 days * D"}, EOQ),
        (
            "D=1200, Cost per 100=1000",
            {"parameters": {"h": "25 / 100 * cost_per_100"}},
            "is per 100",
            {"parameters": {"h": "0.25 * cost_per_100 / 100"}},
            EOQ,
        ),
        (
            "D=1200, Case cost=240",
            {"parameters": {"h": "0.125 * purchase_price"}},
            "is per case",
            {"parameters": {"h": "0.125 * purchase_price / 12"}},
            EOQ,
        ),
        (
            f"{ITEM}, MOQ (CS)=30",
            {"rule": "q >= moq"},
            "is in cases",
            {"rule": "q >= 12 * moq"},
            360,
        ),
        (ITEM, {"rule": "T <= 30"}, "read as 30 years.*'30 days'", {"rule": "T <= 73 days"}, EOQ),
        (
            f"{ITEM}, Life=36.5",
            {"rule": "T <= life"},
            "36.5 in column 'Life'.*--unit life=days",
            {"rule": "T <= life", "units": {"life": "days"}},
            120,
        ),
        (
            f"{ITEM}, Daily sales=5, Cover=30",
            {"rule": "q <= daily_sales * cover"},
            "'Cover' states no unit",
            {"rule": "q <= daily_sales * cover", "units": {"cover": "days"}},
            150,
        ),
        (
            "Jan=90, Feb=110, h=2.5",
            {"parameters": {"D": "jan + feb"}},
            "part of the year",
            {"parameters": {"D": "6 * (jan + feb)"}},
            EOQ,
        ),
        (
            "Sales=100, h=2.5",
            {"parameters": {"D": "12 * sales"}, "units": {"sales": "/month"}},
            "as --unit says",
            {"parameters": {"D": "sales"}, "units": {"sales": "/month"}},
            EOQ,
        ),
        (
            "Daily usage=120000, h=2.5",
            {},
            "a delivery every 8.37 hours.*'Daily usage'",
            {"units": {"D": "units/year"}},
            10 * EOQ,
        ),
        (
            f"{ITEM}, Cost per order=200",
            {},
            "in place of the value in column 'Cost per order'",
            {"parameters": {"A": 200}},
            2 * EOQ,
        ),
    ],
)
def test_one_warning_names_the_cause_and_its_remedy_ends_it(
    solve, columns, given, warning, mended, size
):
    def run(rule=None, **keywords):
        return solve(one_row(columns), *filter(None, [rule]), **keywords)

    said = run(**given)[1]
    assert re.search(warning, said) and "\n" not in said
    results, said = run(**mended)
    assert (results["shipment_size"].item(), said) == (pytest.approx(size), "")


def test_a_history_is_told_from_items_with_a_date(solve):
    history = "SKU,Week,Units sold,h | A,1,5,2 | A,2,7,2 | B,1,3,2 | B,2,4,2"
    assert "'A' in column 'SKU' repeats for 2 values of 'Week'" in solve(history)[1]
    assert solve("SKU,Site,Date,D,h | A,N,2025-01-31,50,2 | A,S,2025-01-31,70,2")[1] == ""
    assert solve("Supplier,Name,Date,D,h | X,Nut,2025-01-31,50,2 | X,Pin,2025-02-01,70,2")[1] == ""


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        (
            "Fasteners (2),1800,18 | Bolt,1200,10 | Nut,600,8 | Valves (2),500,70 | Gate,200,30 | "
            "Ball,300,40 | Overall Result,2300,88",
            r"Row 2 \('Fasteners.* 3 to 4.*like it: 5, 8\.",
        ),
        ("Bolt,120,1 | Nut,60,3 | Pin,35,2 | Итого,215,2", r"Row 5 \('Итого'\) equals the sum"),
        ("a,12,1 | b,6,3 | Somme,18,2 | c,5,2 | d,9,2 | Somme,14,2", r"Row 4 .*like it: 7\."),
        ("A1,10,2 | A2,20,2 | Toplam,30,2 | A3,4,2", r"Row 4 \('Toplam'\)"),
        ("Bolt,100,1 | Nut,200,3 | Pin,300,2 | Cap,50,2", "^$"),
        ("P1,100,1 | P2,200,3 | P3,300,4", "^$"),
    ],
)
def test_a_row_that_sums_others_is_warned_of_in_any_language(solve, rows, warning):
    results, said = solve(f"Product,D,h | {rows}")
    assert re.search(warning, said) and set(results["status"]) == {"optimal"}


def test_a_row_with_its_own_article_number_is_never_dropped(solve):
    header = "Supplier,Part no,D,h | Acme,1001,1200,2.5"
    results, said = solve(f"{header} | Total,1002,900,1 | Birch,1003,600,2")
    assert (results["shipment_size"][3], said) == (pytest.approx(300), "")
    results, said = solve(f"{header} | Birch,1002,600,2 | Total,1003,1800,4.5 | Note pad,1004,,")
    assert results["status"].tolist() == ["optimal"] * 3 + ["error"]
    assert "Row 4 is labelled 'Total', but is read as an item" in said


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


@pytest.mark.parametrize("sheets", [40, pytest.param(100, marks=pytest.mark.slow)])
def test_dressed_sheets_are_right_or_name_their_cause(tmp_path, sheets):
    counts = Counter(dressed_sheets.outcome(seed, tmp_path / "a.csv")[0] for seed in range(sheets))
    assert counts.keys() == {
        "clean: right",
        "trap: cause named",
        "trap: asked, and right with one flag",
    }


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
