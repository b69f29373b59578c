"""Item lists as buyers keep them: their own words, units, totals and layouts."""

import io
import math
import random
import re
import zipfile

import pandas as pd
import pytest
import xlsxwriter
from table_samples import solved

from formulations.errors import InputError
from formulations.inputs.examples import example
from formulations.models import MODEL_NAMES, get_model
from formulations.tables.columns.parameter_names import everyday_matches
from formulations.tables.formats.files import read_table

MODEL = "two_level_credit"
ITEM = {
    "SKU": "A1",
    "demand": "12000",
    "ordering_cost": "100",
    "buyer_holding_cost": "4",
    "purchase_price": "20",
    "credit_period": "30 days",
}
REST = {
    "parameters": {"I_e": "4%", "I_c": "10%", "selling_price": 40},
    "without": ["defects", "customer_credit"],
}
# Within the credit period, the EOQ with the interest on revenue added to the holding cost.
SIZE = math.sqrt(2 * 12000 * 100 / (4 + 40 * 0.04))
HEADER, ROW = ",".join(ITEM), ",".join(ITEM.values())
MONTHLY = "A1,1000,100,4,20,30"


def table(name=None, header=None, *cells, **more):
    frame = pd.DataFrame([ITEM] * max(len(cells), 1)).assign(**more)
    return frame.assign(**{name: cells}).rename(columns={name: header}) if name else frame


def run(frame, parameters=(), **keywords):
    return solved(
        frame, MODEL, **REST | {"parameters": REST["parameters"] | dict(parameters)} | keywords
    )


def from_text(tmp_path, *lines, **keywords):
    (path := tmp_path / "items.csv").write_text("\n".join(lines), encoding="utf-8")
    return run(path, **keywords)


def assert_right(results):
    assert results["shipment_size"].tolist() == pytest.approx([SIZE] * len(results), rel=1e-12)


@pytest.mark.parametrize("chosen", [False, True])
@pytest.mark.parametrize(
    ("name", "header", "cell"),
    [
        *[
            ("demand", h, "1000")
            for h in (
                "Monthly Demand",
                "AvgMonthlyUsage",
                "Demand (cases/month)",
                "usage_per_month",
                "Units sold / mo",
                "Demand_Month",
                "Consumption [reams per month]",
                "Monthly usage (kg)",
                "Mthly demand",
                "Demand p.m.",
                "Demand (monthly avg)",
                "Demand pm",
                "MONTHLYDEMAND",
            )
        ],
        *[
            ("demand", h, "12000")
            for h in (
                "Annual usage",
                "Demand (kg/year)",
                "Usage last 12 months",
                "2025 Forecast",
                "EAU",
            )
        ],
        ("demand", "Usage per week", str(12000 * 7 / 365)),
        ("demand", "Usage_90d", str(12000 * 90 / 365)),
        *[("demand", h, "3000") for h in ("Usage L3M", "Usage_3mo", "usage3months")],
        ("demand", "Usage/2wk", str(12000 * 14 / 365)),
        ("credit_period", "Terms (days)", "30/365"),
        ("demand", "Quarterly requirement", "3000"),
        *[("credit_period", h, "30") for h in ("Terms_Days", "Pay Terms (days)", "Days to pay")],
        ("credit_period", "Payment terms", "Net 30"),
        ("ordering_cost", "Cost per order", "100"),
        ("ordering_cost", "PO Cost ($)", "100"),
        ("purchase_price", "Cost per unit", "20"),
        ("purchase_price", "Unit Price EUR", "20"),
        ("buyer_holding_cost", "Holding Cost ($/unit/yr)", "4"),
        ("buyer_holding_cost", "Quarterly storage cost per unit", "1"),
    ],
)
def test_a_header_in_everyday_words_with_its_unit_anywhere(name, header, cell, chosen):
    assert_right(run(table(name, header, cell), columns={name: header} if chosen else {}))


@pytest.mark.parametrize(
    "header",
    [
        "Usage per hour",
        "Usage (%)",
        "Annual usage $",
        "Usage_thousands",
        "Biweekly usage",
        "Usage days",
        "Usage x1000",
        "Usage in millions",
    ],
)
def test_a_unit_that_does_not_convert_is_never_passed_over(header):
    with pytest.raises(InputError, match=re.escape(f"Did you mean {header!r}")):
        run(table("demand", header, "12000"))
    with pytest.raises(InputError, match="cannot be converted"):
        run(table("demand", header, "12000"), columns={"demand": header})
    stated = {"columns": {"demand": header}, "units": {"D": "units/year"}}
    assert_right(run(table("demand", header, "12000"), **stated))


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Holding_Cost_Percent", "20"),
        ("Holding %", "20"),
        ("Carrying rate", "0.2"),
        ("Holding cost", "20%"),
        ("buyer_holding_cost (%)", "20"),
        ("Holding % per quarter", "5"),
        ("Holding cost (% of unit cost)", "20"),
    ],
)
def test_a_percentage_for_a_cost_is_refused_with_a_formula_that_works(header, cell):
    frame = table("buyer_holding_cost", header, cell)
    for columns in ({}, {"h": header}):
        with pytest.raises(InputError) as caught:
            run(frame, columns=columns)
        formula = re.search(r"--set 'buyer_holding_cost=(.*?)'", str(caught.value))[1]
        assert_right(run(frame, {"h": formula}))


def test_a_rate_above_one_in_a_formula_needs_its_unit():
    frame, formula = table("buyer_holding_cost", "Holding rate", "20"), {"h": "holding_rate * c"}
    with pytest.raises(InputError, match="--unit holding_rate=%"):
        run(frame, formula)
    assert_right(run(frame, formula, units={"holding_rate": "%"}))
    assert_right(run(frame, {"h": "holding_rate / 100 * c"}))


def test_one_months_column_is_not_taken_for_a_year():
    with pytest.raises(InputError, match="cannot be converted"):
        run(table("demand", "Usage Jan", "1000"), columns={"demand": "Usage Jan"})


def test_a_product_with_a_size_is_an_item_even_if_its_demand_is_a_sum(tmp_path):
    half = ROW.replace("12000", "6000")
    assert_right(from_text(tmp_path, HEADER, half, half, ROW.replace("A1", "Total Care 500ml"))[2:])


def test_a_sum_without_a_label_and_an_average_are_no_items(tmp_path):
    for last in (",24000,200,8,40,", ROW.replace("A1", "Average")):
        assert from_text(tmp_path, HEADER, ROW, ROW, last)["status"].tolist()[1:] == ["optimal", ""]
    assert_right(from_text(tmp_path, HEADER, ROW, ROW, ROW.removeprefix("A1")))


def test_a_column_is_judged_as_a_whole():
    frame = table("SKU", "SKU", "A1", "A2", **{"Defect rates": ["0.23", "4.85"]})
    given = {"parameters": {"x": 1e9, "d": 0, "v": 0}, "without": "customer_credit"}
    with pytest.raises(InputError, match=r"(?s)4.85.*--unit defect_rate=%"):
        run(frame, **given)
    results = run(frame, units={"defect_rate": "%"}, **given)
    defects = 1 - results["order_quantity"] / results["shipment_size"]
    assert defects.tolist() == pytest.approx([0.0023, 0.0485])
    assert run(frame, units={"Y": "fraction"}, **given)["status"].tolist() == ["optimal", "error"]
    with pytest.raises(InputError, match="--unit credit_period=days"):
        run(table("credit_period", "Terms", "30", "1"))
    assert_right(run(table("credit_period", "Terms", "30"), units={"credit_period": "days"}))
    with pytest.raises(InputError, match="names no column that is read"):
        run(table(), units={"demnad": "per month"})


def test_own_names_and_flags_come_before_everyday_names():
    decoys = {"Annual usage": "5", "Unit cost": "1", "demand_cases": "7"}
    assert_right(run(table(**decoys)))
    assert_right(run(table("demand", "Mine p.a.", "12000", **decoys), columns={"D": "Mine p.a."}))
    assert_right(run(table("demand", "Usage", "lots"), {"demand": 12000}))
    with pytest.raises(InputError, match="more than one column"):
        run(table("demand", "Usage", "12000", Forecast="9000"))


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_no_nonsense_is_matched_or_suggested(name):
    headers = [
        "Product_Name",
        "Production date",
        "Demand Std",
        "Total cost",
        "Shortage cost",
        "Lead time (days)",
        "Order quantity",
        "Stock value",
        "Sales",
    ]
    assert not any(everyday_matches(header, get_model(name)) for header in headers)
    with pytest.raises(InputError) as caught:
        solved(pd.DataFrame([dict.fromkeys([*headers, "ordering_cost"], 1)]), name)
    assert "Did you mean" not in str(caught.value)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("monthly_sales", {"Monthly Sales": "1000"}),
        ("12 * monthly_sales", {"Monthly Sales": "1000"}),
        ("sold * 12", {"Sold (per month)": "1000"}),
        ("6 * (month_1 + month_2)", {"Month 1": "900", "Month 2": "1100"}),
        ("sales_3m", {"Sales 3M": "3000"}),
        ("sales_73d / 73 * 365", {"Sales 73d": "2400"}),
        ("1000 * demand", {"Demand (thousands)": "12"}),
        ("12 * demand", {"Usage": "1000"}),
        ("annual_spend / purchase_price", {"Annual spend": "$240,000.00"}),
        ("annual * (1 + growth_pct / 100)", {"Annual": "10000", "Growth_Pct": "20"}),
        ("100 * 600 * share", {"Share": "20%"}),
        ("annual * (1 + growth_percent)", {"Annual": "10000", "Growth %": "20"}),
    ],
)
def test_a_formula_converts_each_unit_once(formula, columns):
    results = run(table(**columns).drop(columns="demand"), {"demand": formula})
    assert_right(results)
    assert_right(run(results, {"demand": formula}))


@pytest.mark.parametrize(
    ("formula", "columns", "unit"),
    [
        ("200 * daily_sales", {"Daily sales": "60"}, {"daily_sales": "number"}),
        ("10 * monthly_sales", {"Monthly sales": "100"}, {"monthly_sales": "/month"}),
    ],
)
def test_a_factor_that_may_convert_a_unit_again_is_refused(formula, columns, unit):
    frame = table(**columns).drop(columns="demand")
    with pytest.raises(InputError, match="--unit '?{}={}".format(*next(iter(unit.items())))):
        run(frame, {"demand": formula})
    assert_right(run(frame, {"demand": formula}, units=unit))


def test_terms_that_are_no_years_are_not_read_as_years():
    assert "two due dates" in run(table("credit_period", "Terms", "30/60"))["message"][0]
    with pytest.raises(InputError, match="--unit credit_period=days"):
        run(table("credit_period", "Terms", "Net 30", "1"))
    assert run(table("credit_period", "Terms", "Net 30", "0", "45/365"))["objective"].count() == 3


@pytest.mark.parametrize(
    ("lines", "solved_rows"),
    [
        ("P1,Crest,1,9,5 / P2,Aim,2,9,5 / P3,Colgate Total,3,18,10", "123"),
        (",Crest,1,9,5 / ,Aim,2,9,5 / ,Colgate Total,4,9,5", "123"),
        (",Crest,1,9,5 / ,Colgate Total,1,9,5 / ,Aim,5,9,5 / ,Total,7,,", "123"),
        ("P1,Crest,1,9,5 / P2,Aim,2,9,5 / ,Total,3,, / P4,Total,7,9,5", "124"),
        ("1,Crest,1,9,5 / 2,Aim,2,9,5 / 3,Total,3,9,5", "12"),
        (",a,1,9,5 / ,b,2,9,5 / ,Valves Total,3,,5 / ,c,4,9,5 / ,Total,7,,", "124"),
        (",a,1,9,5 / ,Valves Total,1,9,5 / ,b,2,9,5 / ,Pumps Total,2,9,5", "13"),
        ("G1,a,1,9,5 / G1,b,2,9,5 / G1,Total,3,, / Printed 2025-01-31,,,,", "12"),
        (",Small,35,9,5 / ,Average,10,9,5 / ,Large,2,3,1", "123"),
        ("1,a,1,9,5 / 2,b,2,9,5 / G7,Valves Total,3,,", "12"),
    ],
)
def test_a_total_is_told_from_an_item_by_its_code_and_its_numbers(tmp_path, lines, solved_rows):
    (path := tmp_path / "items.csv").write_text("Nr,Name,D,A,h\n" + lines.replace(" / ", "\n"))
    statuses = solved(path, MODEL, without=["defects", "credit"])["status"].tolist()
    assert statuses == ["optimal" * (str(i + 1) in solved_rows) for i in range(len(statuses))]


def test_a_formula_fails_row_by_row_or_as_a_whole():
    frame = table(
        "demand", "Spend (per year)", "240000", "", "lots", "1", Each=["20", "20", "20", "0"]
    )
    results = run(frame, {"demand": "spend / each"})
    assert_right(results[:1])
    for message, said in zip(
        results["message"][1:], ("No value", "not a number", "no finite"), strict=True
    ):
        assert said in message
    with pytest.raises(InputError, match=r"'spent', which is no column.*'spend'"):
        run(frame, {"demand": "spent / each"})
    with pytest.raises(InputError, match="use each other"):
        run(table(), {"D": "2 * A", "A": "D / 2"})


@pytest.mark.parametrize(
    ("rule", "size"),
    [
        ("cycle_time <= shelf_life_days", 12000 * 10 / 365),
        ("cycle_time <= shelf_life_days / 365", 12000 * 10 / 365),
        ("365 * cycle_time <= shelf_life_days", 12000 * 10 / 365),
        ("shipment_size <= 10 * daily_sales", 300),
        ("shipment_size <= shelf_life_days * daily_sales", 300),
    ],
)
def test_a_unit_within_a_name_in_a_constraint(rule, size):
    results = run(table(shelf_life_days="10", daily_sales="30"), constraints=[rule])
    assert results["shipment_size"][0] == pytest.approx(size)


def test_three_columns_give_the_plain_eoq_and_a_named_price_is_the_real_one():
    plain = {"without": ["defects", "credit"]}
    results = solved(table().iloc[:, :4], MODEL, **plain)
    assert results["shipment_size"][0] == pytest.approx(math.sqrt(2 * 12000 * 100 / 4), rel=1e-14)
    assert results["objective"][0] == pytest.approx(math.sqrt(2 * 12000 * 100 * 4), rel=1e-14)
    assert results["message"][0] == ""
    capped = solved(table(), MODEL, constraints=["purchase_price * shipment_size <= 5000"], **plain)
    assert capped["shipment_size"][0] == pytest.approx(250)
    with pytest.raises(InputError, match="removed by --without credit"):
        solved(table(), MODEL, parameters={"M": "30 days"}, **plain)


def test_totals_and_notes_keep_their_place_and_are_not_solved(tmp_path):
    lines = [
        HEADER,
        "Valves,,,,,",
        ROW,
        ROW,
        "Valves Total,24000,200,8,40,60 days",
        ROW,
        "Pumps total,12000,100,4,20,30 days",
        HEADER,
        "Colgate Total,500,100,4,20,30 days",
        ROW.replace("A1", "Total Care 500ml"),
        "Grand Total,48500,,,,",
        "Source: ERP,,,,,",
        "Prices exclude tax",
        "-----,--,--,,,",
    ]
    results = from_text(tmp_path, *lines)
    assert results["SKU"].tolist() == [line.split(",")[0] for line in lines[1:]]
    assert results.index[results["status"] != ""].tolist() == [3, 4, 6, 9, 10]
    assert results["objective"].count() == 5
    assert results["message"][5] == "Not solved: a total."
    pd.testing.assert_frame_equal(run(results).iloc[:, -8:], results.iloc[:, -8:])


@pytest.mark.parametrize("label", ["Total Care 500ml", "Colgate Total", "Sum insured form"])
def test_an_item_named_like_a_total_is_an_item(tmp_path, label):
    results = from_text(
        tmp_path, HEADER, ROW.replace("A1", "Aim"), ROW.replace("A1", label), "B7,,,,,"
    )
    assert results["status"].tolist() == ["optimal", "optimal", "error"]


@pytest.mark.parametrize(
    "lines",
    [
        [
            "SKU,Usage,Order cost,Holding,Unit cost,Terms",
            ",per month,$,$/unit/year,$,days",
            MONTHLY,
        ],
        ["SKU,Demand,Costs,,,Terms", ",,Ordering cost,Buyer holding cost,Purchase price,M", ROW],
        [",Monthly,Order,Holding,Unit,Days", "SKU,Usage,Cost,Cost,Cost,Terms", MONTHLY],
        [",Monthly,,,,days", HEADER, MONTHLY],
        ["SKU,Usage,Cost,,,Terms", ",per month,Order,Holding,Unit,days", MONTHLY],
        ["Currency,EUR", HEADER, ROW],
        ["Review,Plant 1,Draft", "", "SKU,EAU,PO Cost,Holding,Unit cost,Terms,2025", f"{ROW},1"],
    ],
    ids=lambda lines: lines[0][:24],
)
def test_headers_of_two_rows_and_with_years(tmp_path, lines):
    results = from_text(tmp_path, *lines)
    assert results["SKU"].tolist() == ["A1"]
    assert_right(results)


def test_a_row_of_units_counts_under_any_header(tmp_path):
    lines = ["Nr,Bedarf,K1,K2,K3,Ziel", ",per month,$,$/unit/year,$,days", "A1,1000,100,4,20,30"]
    columns = dict(zip(["D", "A", "h", "c", "M"], lines[0].split(",")[1:], strict=True))
    assert_right(from_text(tmp_path, *lines, columns=columns))


def test_no_item_is_taken_for_the_header(tmp_path):
    rng, path = random.Random(4), tmp_path / "items.csv"
    for _ in range(30):
        rows = [
            [f"P{i}", *rng.choices("ABXYMND", k=3), rng.choice(["5", "2024", "n/a"]), "7"]
            for i in range(4)
        ]
        path.write_text(
            "\n".join(map(",".join, [["Nr", "ABC", "XYZ", "Art", "Menge", "Preis"], *rows]))
        )
        assert read_table(path, get_model(MODEL)).frame.to_numpy().tolist() == rows


@pytest.mark.parametrize("strict", [False, True])
def test_merged_cells_also_in_the_strict_format(tmp_path, strict):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        book.add_worksheet("Cover").merge_range("B4:B6", "Draft")
        sheet = book.add_worksheet("Items")
        for cells, text in {
            "A1:F1": "Spring review",
            "A2:A3": "SKU",
            "B2:B3": "Annual usage",
            "C2:E2": "Cost",
            "F2:F3": "Terms",
            "F4:F5": "Net 30",
        }.items():
            sheet.merge_range(cells, text)
        sheet.write_row("C3", ["Ordering", "Holding", "Unit"])
        for row in (3, 4):
            sheet.write_row(row, 0, [f"A{row}", 12000, 100, 4, 20])
    usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/"
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(path := tmp_path / "a.xlsx", "w") as new:
        for name in old.namelist():
            part = old.read(name)
            new.writestr(
                name, re.sub(usual, rb"http://purl.oclc.org/ooxml/\1/", part) if strict else part
            )
    results = run(path)
    assert results["SKU"].tolist() == ["A3", "A4"]
    assert_right(results)


def test_a_rate_under_a_percent_sign_needs_its_unit():
    item = example("rework_pricing")
    frame = pd.DataFrame([item]).rename(columns={"buyer_carrying_rate": "Holding %"})
    with pytest.raises(InputError, match="--unit buyer_carrying_rate=fraction"):
        solved(frame, "rework_pricing")
    expected = solved(pd.DataFrame([item]), "rework_pricing")["objective"][0]
    assert solved(frame, "rework_pricing", units={"h_B": "fraction"})["objective"][0] == expected
