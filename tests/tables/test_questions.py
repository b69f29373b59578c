"""A sheet is read rightly or stops, and after a stop, one of its answers gives the right figure."""

import datetime
import math
import re
import shlex
import zipfile
from collections import Counter
from pathlib import Path

import dressed_sheets
import pandas as pd
import pytest
import xlsxwriter
from support import ADVANCE, ROOT, TWO_LEVEL, jels

import formulations as fm

PLAIN = f"--model {TWO_LEVEL} --without defects --without credit --set ordering_cost=50"
CREDIT = (
    f"--model {TWO_LEVEL} --without defects --without customer_credit --set A=50 --set h=1 "
    "--set c=10 --set p=15 --set I_e=8% --set I_c=12%"
)
SHARE = "--set 'h=20% * purchase_price'"
ITEM = "Annual usage=1200, Holding cost=2"
EOQ = math.sqrt(2 * 1200 * 50 / 2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(sheet):
    """Write lines that are joined by ` | `, or one row that is given as `header=cell, ...`."""
    if " | " not in sheet:
        headers, cells = zip(*(pair.split("=") for pair in sheet.split(", ")), strict=True)
        sheet = f"SKU,{','.join(headers)} | A1,{','.join(cells)}"
    Path("in.csv").write_text(sheet.replace(" | ", "\n"), encoding="utf-8")


def run(flags, source="in.csv"):
    """Run the command. `@rule` is short for a constraint."""
    words = [f"--constraint={w[1:]}" if w[0] == "@" else w for w in shlex.split(flags)]
    result = jels(source, *words, "-o", "out.csv")
    result.table = pd.read_csv("out.csv") if result.code != 2 else None
    return result


def answered(stop, meaning):
    """Take the # off the lines of one answer in the printed settings, and run with that file."""
    settings = stop.err[stop.err.index("# Settings") :]
    edited, count = re.subn(rf"(?m)^# (?=.*  # {re.escape(meaning)})", "", settings)
    assert count
    Path("review.toml").write_text(edited, encoding="utf-8")
    code = re.search(r"# Pass with it: '(.*)'", settings)
    return run(f"--settings review.toml {code[1] if code else ''}")


def meanings(stop):
    return re.findall(r"(?m)^  ([^:\n]*): --", stop.err)


@pytest.mark.parametrize(
    ("sheet", "flags", "meaning", "size"),
    [
        ("Daily usage=10, h=2", "--set 'D=180 * daily_usage'", "as written", 300),
        ("Monthly usage=50, h=2", "--set 'demand=2 * demand'", "converted", EOQ),
        ("Daily sales=5, Open=240, h=2", "--set 'D=daily_sales * open'", "as written", EOQ),
        ("Monthly usage report | SKU,Demand,h | A1,100,2", "", "per month", EOQ),
        ("Bedarf (mtl.)=100, h=2", "--column 'D=Bedarf (mtl.)'", "per month", EOQ),
        ("avg_demand=40, h=2", "", "per day", 854.4004),
        ("Demand=100, Month=2025-01, h=2", "", "per month", EOQ),
        ("North=40, South=60, h=2", "--set 'D=north + south'", "per month", EOQ),
        ("Avg usage last 90 days=10, h=2", "", "per day", 427.2002),
        ("Jan=90, Feb=110, h=2", "--set 'D=jan + feb'", "it is for 2 months", EOQ),
        (
            "This month=90, Last month=110, h=2",
            "--set 'D=(this_month + last_month) / 2'",
            "it is for 1 months",
            EOQ,
        ),
        ("In thousands | SKU,Annual usage,h | A1,1.2,2", "", "demand times", EOQ),
        (
            "Prices per 100 pieces | SKU,D,Unit cost | A1,1200,1000",
            SHARE,
            "purchase_price times",
            EOQ,
        ),
        ("Sales 1 Jan - 31 Jan | SKU,D,h | A1,100,2", "", "per month", EOQ),
        ("SKU,D,h | A1,100,2 | * demand shown per month", "", "per month", EOQ),
        ("D=100, h=2, Comment=demand is per month", "", "per month", EOQ),
        ("SKU,D,h,Zeitraum | A1,100,2,M | A2,1200,2,Y", "", "as 'Zeitraum' says", EOQ),
        ("Annual usage TStk=1.2, h=2", "--column D=#2", "times 1,000, per year", EOQ),
        ("D=1200, Koszt miesięczny=0.1666666667", "--column h=#3", "per month", EOQ),
        ("D=1200, Unit cost=1000, Price UOM=C", SHARE, "converted", EOQ),
        ("D=1200, h=2, MOQ=30, MOQ in=cases of 12, Case pack=12", "'@q >= moq'", "converted", 360),
        ("Annual usage=1200, Case cost=120, Case pack=12", SHARE, "converted", EOQ),
        ("Annual usage=1200, Cost per 100=1000", "--set 'h=0.2 * cost_per_100'", "converted", EOQ),
        ("Annual usage=1200, Standard cost=1000, Price unit=100", SHARE, "converted", EOQ),
        (
            "Demand (tonnes/year)=12, Unit price ($/kg)=10",
            f"{SHARE} --column c=#3",
            "conv",
            0.7745967,
        ),
        ("Annual usage (cases)=100, Cost each=10, Case pack=12", SHARE, "converted", EOQ / 12),
        ("Annual usage=1200, Cost=12000", SHARE, "a year's spending", EOQ),
        ("Annual usage=1200, Unit price=10, Cost=9", SHARE, "purchase_price is column 'Unit", EOQ),
        ("Annual usage=1200, Unit cost=10, Carry=20", "--set 'h=carry * c'", "2 means 2%", EOQ),
        (
            "Annual usage=1200, Unit cost=10, Carry %=0.2",
            "--set 'h=carry_percent * c'",
            "0.02",
            EOQ,
        ),
        (f"{ITEM}, MOQ (cases)=50, Case pack=12", "'@q >= moq'", "converted", 600),
        (f"{ITEM}, MOQ=50, MOQ UOM=CS, Case pack=12", "'@q >= moq'", "converted", 600),
        (
            f"{ITEM}, MOQ=50, Purchase UOM=CS, Case pack=12",
            "'@q >= moq'",
            "moq is by the case",
            600,
        ),
        (f"{ITEM}, Unit cost=10, MOQ=$5000", "'@q >= moq'", "converted", 500),
        (f"{ITEM}, Kg per box=24, Units per box=12", "'@kg_per_box * q <= 300'", "converted", 150),
        (f"{ITEM}, Life=36.5", "'@T <= life'", "in days", 120),
        (f"{ITEM}, Picks per day=5, Cover=30", "'@q <= picks_per_day * cover'", "in days", 150),
        (f"{ITEM}, Order quantity=100", "'@q <= 2 * order_quantity'", "order_quantity is col", 200),
        ("SKU,D,h | A1,1200,2 | A2,600,2 | Kopā,1800,2", "'@sum(q) <= 420'", "it is a total", EOQ),
    ],
)
def test_a_stop_has_the_right_answer_in_its_settings(sheet, flags, meaning, size):
    write(sheet)
    stop = run(f"{PLAIN} {flags}")
    assert stop.code == 2 and not Path("out.csv").exists()
    mended = answered(stop, meaning)
    assert (mended.code, mended.table["shipment_size"][0]) == (0, pytest.approx(size))
    assert answered(stop, meanings(stop)[-1]).code == 0  # it is right as it stands


@pytest.mark.parametrize(
    ("sheet", "flags", "words"),
    [
        ("A0,900,2 | SKU,Annual usage,Holding cost | A1,1200,2", "", "Row 1 looks like an item"),
        ("SKU,Month,D,h | A1,2025-01,90,2 | A1,2025-02,80,2", "--unit D=/year", "a history"),
        ("SKU,D,Min Qty,Unit cost | A1,1200,1,10 | A1,1200,500,9", SHARE, "a list of tiers"),
        ("SKU,D,h,Weight | A1,1200,2,7 | A2,1200,7", "", "Row 3 has fewer cells"),
        ("SKU,D,h,Weight, | A1,1200,2,7, | A2,1200,7,", "", "Row 3 has fewer cells"),
        ("Annual usage=1200, Holding qty=2", "", "a count of goods"),
        ("Annual usage=1200, Unit cost=10, Annual holding cost=270", "", "may be the total"),
        ("D=1200, Preis je 100=1000", f"{SHARE} --column c=#3", "several units"),
        ("D=1200, Unit cost=$120/dz", SHARE, "is per dz"),
        (f"{ITEM}, MOQ (000s)=2", "'@q >= moq'", "states a scale"),
        ("Name,D,h | Bolt,120,1 | Nut,60,3 | Pin,35,2 | Kopā,215,6", "", "a total or an item"),
        ("D=1200, Cents=1000, Rate=25%", "--set 'h=rate * cents / 100'", "a 100 beside it"),
    ],
)
def test_a_sheet_that_needs_mending_stops_and_can_be_accepted(sheet, flags, words):
    write(sheet)
    stop = run(f"{PLAIN} {flags}")
    assert stop.code == 2 and words in stop.err
    assert answered(stop, meanings(stop)[-1]).code == 0


@pytest.mark.parametrize(
    ("sheet", "flags", "sizes"),
    [
        ("Daily sales=10, h=2", "", [427.2002]),
        (f"{ITEM}, Monthly sales=9", "", [EOQ]),
        ("2025 usage=1200, h=2", "", [EOQ]),
        ("SKU,Demand,Period,h | A1,100,month,2 | A2,1200,Annual,2", "", [EOQ, EOQ]),
        ("SKU,Sold,Per,h | A1,100,month,2 | A2,1200,year,2", "--set D=sold", [EOQ, EOQ]),
        ("Monthly usage=80, h=2", "--set 'demand=125% * demand'", [EOQ]),
        ("Sales=100, h=2", "--set 'D=12 * sales' --unit sales=/month", [EOQ]),
        (f"{ITEM}, Shelf life (hours)=876", "'@T <= shelf_life'", [120]),
        (f"{ITEM}, Shelf life=2, Shelf life unit=months", "'@T <= shelf_life'", [200]),
        (f"{ITEM}, Shelf life (days)=73", "'@T <= shelf_life / 2'", [120]),
        (f"{ITEM}, MOQ=300, MOQ UOM=EA", "'@q >= moq'", [300]),
        (f"{ITEM}, Shipment size=9", "'@shipment_size <= 100'", [100]),
        (
            "SKU,D,h,Pack | A1,1200,2,0 | A2,1200,2, | A3,1200,2,50",
            "'@multiple(q, pack)'",
            [EOQ, EOQ, 250],
        ),
        ("SKU,D,h,MOQ | A1,1200,2, | A2,1200,2,0 | A3,1200,2,300", "'@q >= moq'", [EOQ, EOQ, 300]),
        ("Report date,2025-03-01,Plant,1000 | SKU,D,A,h | A1,1200,50,2", "", [EOQ]),
        ("SKU,Site,Date,D,h | A,N,2025-01-31,1200,2 | A,S,2025-01-31,1200,2", "", [EOQ, EOQ]),
        ("Name,D,h | Bolt,300,2 | Pin,900,2 | Nut,1200,2", "", [EOQ / 2, 212.132034, EOQ]),
        *(
            (f"SKU,D,h | A1,1200,2 | A2,300,2 | {label},1500,", "", [EOQ, EOQ / 2])
            for label in (
                "Gesamtergebnis",
                "Totaal",
                "Total général",
                "Итого",
                "合計",
                "Toplam",
                "",
            )
        ),
    ],
)
def test_what_the_sheet_settles_is_right_without_a_word(sheet, flags, sizes):
    write(sheet)
    result = run(f"{PLAIN} {flags}")
    assert result.code == 0 and "warning" not in result.err
    assert result.table["shipment_size"].dropna().tolist() == pytest.approx(sizes)


@pytest.mark.parametrize(
    ("sheet", "flags", "words"),
    [
        (
            "SKU,D,Order fee (USD),c,Currency | A1,9,5,150,JPY | A2,9,5,1,USD",
            SHARE,
            "JPY",
        ),
        ("SKU,D,Order fee (USD),c | A1,9,5,1 CAD | A2,9,5,$1", SHARE, "CAD"),
        ("SKU,Usage,Period,h | A1,9,,2 | A2,9,month,2", "", "'Period' has no period"),
        ("SKU,D,h,MOQ,Case pack | A1,9,2,5, | A2,9,2,,", "'@q >= moq * case_pack'", "needs one"),
        ("SKU,D,h,Litres,Tank | A1,9,2,,50 | A2,9,2,,", "'@litres * q <= tank'", "needs one"),
    ],
)
def test_one_unsettled_cell_is_an_error_in_its_row(sheet, flags, words):
    write(sheet)
    plain = PLAIN.removesuffix(" --set ordering_cost=50") if "fee" in sheet else PLAIN
    table = run(f"{plain} {flags}").table
    assert table["status"].tolist() == ["error", "optimal"] and words in table["message"][0]


def test_a_short_row_that_is_not_solved_raises_no_question():
    write("SKU,D,h,Weight | A1,1200,2,7 | A2,600 | Total,1800")
    assert run(PLAIN).table["status"].fillna("").tolist() == ["optimal", "error", ""]


def test_a_holding_rate_is_not_counted_twice_for_an_item_or_a_table():
    formula = "holding_rate * purchase_price"
    item = fm.example("purchasing") | {"holding_rate": 0.2, "buyer_holding_cost": formula}
    with pytest.raises(fm.InputError, match="holding_rate would count twice"):
        fm.solve("purchasing", item)
    table = pd.DataFrame([item]).drop(columns="buyer_holding_cost")
    with pytest.raises(fm.InputError, match="holding_rate would count twice"):
        fm.solve_table(table, "purchasing", parameters={"buyer_holding_cost": formula})


def test_a_currency_is_converted_at_the_rate_that_is_given():
    frame = pd.DataFrame({"D": [1200], "Order fee (USD)": 50, "h": 300, "Currency": "JPY"})
    results = fm.solve_table(frame, TWO_LEVEL, without="defects,credit", convert={"JPY": "1 / 150"})
    assert results["shipment_size"][0] == pytest.approx(EOQ)
    write("D=1200, h=2 USD")
    assert "USD" in run(f"{PLAIN}JPY").table["message"][0]
    assert run(f"{PLAIN}JPY --convert jpy=4").table["shipment_size"][0] == pytest.approx(2 * EOQ)


PURCHASING = "--model purchasing --without defects --without credit"
# The second row is the first in pounds, at 1.25 dollars each.
TWO_CURRENCIES = (
    "SKU,D,A,Holding %,Unit cost,Currency,Freight,Budget,Litres,Price break 1,Price 1,Size,"
    "Cost index | A,12000,50,20%,10,USD,50,6000,2,500,9.5,2,110"
    " | B,12000,40,20%,8,GBP,40,4800,2,500,7.6,2,110"
)


@pytest.mark.parametrize(
    ("flags", "meaning"),
    [
        ("", None),
        ("--set 'A=A + freight'", None),
        ("--set 'h=freight / 100'", "in the row's currency"),
        ("--set 'h=0.5 * litres'", None),
        ("--set 'h=0.5 * size'", "as written"),
        ("'@q >= 3.1 * price_break_1'", None),
        ("--set 'A=A * cost_index / 100'", None),
        ("'@order_value <= budget'", None),
        ("'@q <= budget / unit_cost'", None),
        ("'@q <= price_break_1' '@litres * q <= 1800'", None),
        ("'@freight * q <= 20000'", "in the row's currency"),
        ("'@2 * order_value <= budget'", "in the row's currency"),
        ("'@ordering <= budget' --set A=2000", "in the row's currency"),
        ("--group SKU --common 'T=1 day:1 year' --common-cost 'freight / cycle_time'", None),
    ],
)
def test_a_row_in_pounds_is_solved_as_its_twin_in_dollars(flags, meaning):
    write(TWO_CURRENCIES)
    result = run(f"{PURCHASING} --convert GBP=1.25 --column B_1=#10 {flags}")
    if meaning:
        result = answered(result, meaning)
    assert result.code == 0, result.err
    for column in ("shipment_size", "objective"):
        assert result.table[column][1] == pytest.approx(result.table[column][0], rel=1e-6)


@pytest.mark.parametrize(("meaning", "price"), [("in EUR", 10.45), ("as written", 9.5)])
def test_money_without_a_currency_is_asked_about_once_another_is_converted(meaning, price):
    write("D=12000, Order fee (USD)=50, Holding %=20%, Unit cost (EUR)=10, Break 1=9, Price 1=9.5")
    stop = run(f"{PURCHASING} --convert EUR=1.1")
    assert answered(stop, meaning).table["price_paid"][0] == pytest.approx(price)


def test_a_shared_limit_does_not_add_pounds_to_dollars():
    write(TWO_CURRENCIES)
    stop = run(f"{PURCHASING} --convert GBP=1.25 --column B_1=#10 '@sum(freight * q) <= budget'")
    sizes = answered(stop, "in the row's currency").table["shipment_size"]
    assert 50 * sizes.sum() == pytest.approx(6000)


@pytest.mark.parametrize("flag", ["--today", "--fix"])
def test_the_currency_of_a_typed_figure_is_not_dropped(flag):
    write("D=12000, Order fee (USD)=50, Holding %=20%, Unit cost (USD)=10")
    typed = f"{PURCHASING} {flag} 'order_value=4000 GBP'"
    assert "amounts in USD and in GBP" in run(typed).table["message"][0]
    assert "order_value is in GBP" in run(f"{typed} --convert GBP=1.25").err


def test_a_spread_of_demand_is_for_a_day():
    item = f"{ITEM}, Order fee=50, Unit cost=10, Lead time (days)=14, Service level=95%"
    write(f"{item}, Daily demand std dev=50")
    assert run(PURCHASING).table["safety_stock"][0] == pytest.approx(1.644854 * 50 * 14**0.5)
    assert run(f"{PURCHASING} --unit sigma=units/day").code == 0
    write(f"{item}, Weekly std (cases)=50")
    stop = run(f"{PURCHASING} --column 'sigma=Weekly std (cases)' --convert case=12")
    assert answered(stop, "over 7").table["safety_stock"][0] == pytest.approx(1395.705)
    write(f"{item}, Weekly std=50")
    assert "Divide by sqrt(7)" in run(f"{PURCHASING} --set sigma=weekly_std").err
    weekly = answered(run(f"{PURCHASING} --column 'sigma=Weekly std'"), "over 7")
    assert weekly.table["safety_stock"][0] == pytest.approx(1.644854 * 50 * 2**0.5)


def test_all_questions_are_asked_at_once_with_a_row_under_each_answer():
    write("Usage=100, Life=30, MOQ (cases)=2, Case pack=12")
    stop = run(f"{PLAIN} '@moq <= q' '@T <= life' '@T >= 7'")
    assert stop.err.count("error:") == 5 and "buyer_holding_cost (h) has no column" in stop.err
    assert "--unit demand=units/month\n    demand = column 'Usage' = 100 " in stop.err
    assert "moq <= q, that is 24 units <= q" in stop.err


@pytest.mark.parametrize(
    ("column", "meaning", "cost"),
    [
        ("Credit period=30", "in days", 441.25),
        ("credit_period=30", "in days", 441.25),
        ("Terms=2/10 net 30", "pay the full price", 441.25),
        ("Terms=30 days EOM", "", -158.75),
    ],
)
def test_terms_of_payment(column, meaning, cost):
    write(f"Annual usage=12000, {column}")
    result = run(CREDIT)
    result = answered(result, meaning) if meaning else result
    assert round(result.table["objective"][0], 2) == cost


def test_the_working_shows_the_numbers_that_were_used():
    write("Annual usage=12000, Payment terms=Net 30")
    result = run(f"{CREDIT} --set 'credit_period=credit_period + 30 days'")
    assert "(30 / 365) + 30 days = 0.164384 years" in result.err


def test_a_bare_defect_rate_stops():
    write("SKU,demand,A,h,Defect rate | A1,1200,50,2,0.5 | A2,1200,50,2,0.8")
    stop = run(f"--model {TWO_LEVEL} --without credit --set x=100000 --set d=0.1")
    assert round(answered(stop, "2 means 2%").table["shipment_size"][0], 1) == 246.2


def test_a_default_and_a_series_are_not_cut_short():
    write(f"{ITEM}, Lead time=2, Demand spread=3, Target service %=99")
    stop = run(f"{PLAIN} --model {ROOT}/examples/reorder_point.py --unit lead_time=days")
    stock = answered(stop, "service_level is column").table["safety_stock"][0]
    assert stock == pytest.approx(2.326348 * 3 * math.sqrt(2))
    tiers = [f"Break {k}={10**k}, Price {k}={1 - k / 10}" for k in range(1, 5)]
    write(", ".join([ITEM, "Unit cost=1", *tiers]))
    stop = run(f"{PLAIN} --model {ROOT}/examples/price_breaks.py")
    assert stop.code == 2 and "no parameters for 'Break 4' and 'Price 4'" in stop.err
    write(f"{ITEM}, Unit cost=1, Bulk qty=600, Bulk price=0.9")
    assert "looks like it" in run(f"{PLAIN} --model {ROOT}/examples/price_breaks.py").err


@pytest.mark.parametrize(
    ("bare", "settled"),
    [
        ("--set credit_period=30", "--set 'credit_period=30 years'"),
        ("--set interest_earned=2", "--set interest_earned=200%"),
        ("--set 'credit_period=credit_period + 30'", "--set 'M=credit_period + 30 days'"),
        ("--constraint 'cycle_time <= 30'", "--constraint 'cycle_time <= 720 hours'"),
        ("--constraint 'q <= 30 * demand'", "--constraint '365 * cycle_time <= 30'"),
        ("--constraint 'defect_rate <= 2'", "--constraint 'defect_rate <= 2%'"),
        ("--fix cycle_time=30", "--fix 'cycle_time=30 days'"),
        ("--decide credit_period=0:90", "--decide 'credit_period=0:90 days'"),
    ],
)
def test_a_bare_time_or_rate_stops_for_an_item_and_a_table(bare, settled):
    pd.DataFrame([fm.example(ADVANCE)]).to_csv("in.csv", index=False)
    for target in ([ADVANCE], ["in.csv", "--model", ADVANCE, "-o", "out.csv"]):
        stop = jels(*target, *shlex.split(bare))
        assert stop.code == 2 and "has no unit. Write '" in stop.err
        assert jels(*target, *shlex.split(settled), "--no-certify").code != 2


def test_bare_numbers_stop_in_python_and_in_a_sweep_but_results_open_again():
    item = fm.example(ADVANCE)
    with pytest.raises(fm.InputError, match="'30 days'"):
        fm.solve(ADVANCE, item | {"credit_period": 30})
    with pytest.raises(fm.InputError, match="'90 days'"):
        fm.sweep(ADVANCE, item, {"credit_period": "0:90:4"})
    Path("a.json").write_text(jels(ADVANCE, "--set", "M=3 years", "--json").out)
    assert jels("a.json").code == 0
    frame = pd.DataFrame([item]).drop(columns="credit_period")
    with pytest.warns(UserWarning, match="unusually long"):
        results = fm.solve_table(frame, ADVANCE, parameters={"M": "3 years"})
        assert fm.solve_table(results, ADVANCE)["objective"].equals(results["objective"])


def workbook(changes, rows=1, hidden=()):
    """Write the example, with some cells as a pair of a value and its number format."""
    item = fm.example(TWO_LEVEL) | changes
    with xlsxwriter.Workbook("in.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, item)
        for row in range(1, rows + 1):
            sheet.set_row(row, options={"hidden": row in hidden})
            for column, cell in enumerate(item.values()):
                value, code = cell if isinstance(cell, tuple) else (cell, "General")
                sheet.write(row, column, value, book.add_format({"num_format": code}))
    return run(f"--model {TWO_LEVEL}", "in.xlsx")


@pytest.mark.parametrize(
    ("name", "value", "code", "text"),
    [
        ("interest_earned", 0.0075, '0.00% "per month"', "0.75% per month"),
        ("interest_earned", 0.0075, '0.00%"/month"', "0.75%/month"),
        ("interest_earned", 9, '0"%"', "9%"),
        ("interest_earned", 900, '0 "bp"', "900 bp"),
        ("demand", 350, '0/"month"', "350/month"),
        ("demand", 350, '#,##0 "pcs/month";[Red]-0', "350 pcs/month"),
        ("demand", 4.2, '0.0"k"', "4.2k"),
        ("demand", 4200, '0.0,"k"', "4200"),
        ("credit_period", 30, '"Net "0', "Net 30"),
        ("credit_period", 30, r"0\ \d\a\y\s", "30 days"),
        ("credit_period", 30, '0 "Tage"', "30 Tage"),
        ("credit_period", datetime.timedelta(30), "[h]:mm", "30 days"),
        ("screening_rate", 20000, '0 "per hour"', "20000 per hour"),
        ("ordering_cost", 150, '_($* #,##0.00_);_($* (#,##0.00);_($* "-"??_)', "$150"),
        ("ordering_cost", 150, "#,##0.00 [$€-407]", "150 €"),
    ],
)
def test_a_workbooks_cell_means_what_it_shows(name, value, code, text):
    shown = workbook({name: (value, code)}).table[["status", "objective"]]
    again = run(f"--model {TWO_LEVEL}", Path("out.csv").rename("again.csv")).table
    pd.DataFrame([fm.example(TWO_LEVEL) | {name: text}]).to_csv("in.csv", index=False)
    typed = run(f"--model {TWO_LEVEL}").table[["status", "objective"]]
    assert shown.equals(typed) and again[["status", "objective"]].equals(typed)


def test_hidden_rows_count_and_an_uncalculated_formula_is_no_zero():
    result = workbook({}, rows=3, hidden=(2, 3))
    assert len(result.table) == 3 and "Hidden rows count like any other: 2" in result.err
    workbook({"defect_rate": "=1/50"})
    with zipfile.ZipFile("in.xlsx") as old, zipfile.ZipFile("true.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'OnLoad="1"', b'OnLoad="true"'))
    assert "no saved result" in run(f"--model {TWO_LEVEL}", "true.xlsx").table["message"][0]


@pytest.mark.parametrize("sheets", [60, pytest.param(1000, marks=pytest.mark.slow)])
def test_dressed_sheets_are_right_or_stop(sheets):
    counts = Counter(dressed_sheets.outcome(seed, Path("a.csv"))[0] for seed in range(sheets))
    assert not [kind for kind in counts if re.search("WRONG|NO ANSWER", kind)]
    assert (
        counts["clean: asks, and is right after one edit"] <= 0.15 / 0.85 * counts["clean: right"]
    )
