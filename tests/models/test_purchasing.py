"""The model `purchasing`: against a brute force, and on sheets as suppliers write them."""

import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from purchasing_judge import catalogue, invoiced_price, least_cost, whole_cost

import formulations as fm
from formulations.cli import main
from formulations.inputs.quantities import split_quantity

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PLAIN = {"without": ["defects", "credit"], "parameters": {"holding_rate": "20%"}}
CREDIT = {
    "without": ["defects", "customer_credit"],
    "parameters": {"interest_earned": "8%", "interest_charged": "12%"},
}
TERMS_HEADER = "SKU,Annual usage,Cost per order,Holding cost,Unit cost,Selling price,Payment terms"
HALF_A_MONTH = 365 / 24


def sheet(*lines):
    return pd.read_csv(io.StringIO("\n".join(lines)), dtype=str)


def solve(frame, **keywords):
    return fm.solve_table(frame, "purchasing", **keywords)


def rows_of(frame):
    return frame.to_dict("records")


@pytest.mark.parametrize("seed", range(2))
def test_every_row_is_the_proven_optimum_of_the_brute_force(seed, caplog):
    frame = catalogue(150, seed)
    with caplog.at_level("INFO", "formulations"):
        results = solve(frame)
    assert not caplog.messages and (results["proof"] == "global").all()
    assert results["case"].str.contains("early").mean() == pytest.approx(0.4, abs=0.2)
    for row in rows_of(results):
        least = least_cost(row)
        assert row["bound"] <= least and row["objective"] == pytest.approx(least, rel=1e-7)
        assert whole_cost(row, row["shipment_size"]) == pytest.approx(row["objective"], rel=1e-12)
        is_early = row["payment_time"] != row["credit_period"] or "early" in row["case"]
        price = invoiced_price(row, row["shipment_size"]) * (1 - is_early * row["cash_discount"])
        assert row["price_paid"] == pytest.approx(price)
        assert row["order_value"] == pytest.approx(price * row["shipment_size"])
        assert row["reorder_point"] - row["safety_stock"] == pytest.approx(
            row["demand"] * row["lead_time"]
        )
    for name, zeros in (("cash discounts", "cash_discount"), ("price breaks", "_\\d")):
        without = frame.assign(**dict.fromkeys(frame.filter(regex=zeros), 0))
        loss = sum(map(least_cost, rows_of(without))) - results["objective"].sum()
        assert results.attrs["worth"][name] == pytest.approx(loss, rel=1e-5)


def test_packs_minimums_and_today():
    frame = catalogue(60, 2).assign(pack=np.resize([1, 12, 50], 60), moq=np.resize([0, 400], 60))
    rules = ["shipment_size >= moq", "multiple(shipment_size, pack)"]
    results = solve(frame, constraints=rules, today={"shipment_size": 600})
    for row in rows_of(results):
        sizes = np.arange(row["pack"], 60_000, row["pack"])
        least = whole_cost(row, sizes[sizes >= row["moq"]]).min()
        assert row["objective"] == pytest.approx(least, rel=2e-9)
        assert row["today_objective"] == pytest.approx(whole_cost(row, 600.0), rel=2e-9)


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
def test_a_solver_agrees(solver):
    frame = catalogue(4, 3).assign(**{f"{n}_{i}": 0 for n in ("break", "price") for i in "345678"})
    # Where the customers pay just as the bill is due, the refund still earns interest.
    frame.loc[
        0, ["credit_period", "customer_credit_period", "cash_discount", "discount_period"]
    ] = 0
    frame.loc[0, "defect_rate"] = 0.1
    for row in rows_of(frame):
        solution = fm.solve("purchasing", row, solver=solver, certify=False)
        assert solution.objective == pytest.approx(least_cost(row), rel=1e-7)


def test_a_rule_on_the_value_cannot_buy_at_a_dearer_tier():
    frame = sheet("Annual usage,Cost per order,Unit cost,Break 1,Price 1", "100,1,10,100,9")
    [row] = rows_of(solve(frame, constraints=["order_value >= 1050"], **PLAIN))
    assert (row["price_paid"], row["shipment_size"]) == pytest.approx((9, 1050 / 9))


def test_a_shared_limit_and_what_the_offers_are_worth_under_it():
    frame = catalogue(3, 5).assign(pack=100)
    sizes = np.arange(100.0, 3001, 100)

    def best(frame):
        a, b, c = np.ix_(*(whole_cost(row, sizes) for row in rows_of(frame)))
        return (a + b + c)[sum(np.ix_(sizes, sizes, sizes)) <= 900].min()

    rules = ["multiple(shipment_size, pack)", "sum(shipment_size) <= 900"]
    results = solve(frame, constraints=rules)
    assert results.attrs["shared"]["objective"] == pytest.approx(best(frame), rel=1e-6)
    loss = best(frame.assign(**dict.fromkeys(frame.filter(regex="_\\d"), 0))) - best(frame)
    assert loss > 0 and results.attrs["worth"]["price breaks"] == pytest.approx(loss, rel=1e-3)


def test_two_ten_net_thirty_is_worth_taking():
    frame = sheet(TERMS_HEADER, "A1,12000,50,1,10,15,2/10 net 30", "A2,12000,50,1,10,15,Net 45")
    results = solve(frame, **CREDIT)
    assert results["objective"].round(2).tolist() == [118_827.54, 119_849.47]
    assert (results["payment_time"] * 365).round(9).tolist() == [10, 45]
    assert "cash_discount = 0.02, from the terms" in results.attrs["working"]
    for keywords in ({"accept": ["net terms"]}, {"without": [*CREDIT["without"], "cash_discount"]}):
        assert solve(frame, **CREDIT | keywords)["price_paid"].tolist() == [10, 10]

    given = CREDIT["parameters"] | {"credit_period": "2/10 net 30"}
    for_all = solve(frame.drop(columns="Payment terms"), **CREDIT | {"parameters": given})
    item = {"D": 12000, "A": 50, "h": 1, "c": 10, "p": 15} | given
    alone = fm.solve("purchasing", item, without=CREDIT["without"])
    assert [*for_all["objective"], alone.objective] == pytest.approx([118_827.54] * 3, abs=0.005)


@pytest.mark.parametrize(
    ("text", "days", "discount"),
    [
        ("2% 10 Net 30", 30, (2, 10)),
        ("1/15, n/45", 45, (1, 15)),
        ("1,5/10 N30", 30, (1.5, 10)),
        ("2% discount within 10 days, net 30 days", 30, (2, 10)),
        ("14 Tage 2% Skonto, 30 Tage netto", 30, (2, 14)),
        ("2/10 net 30 EOM", 30 + HALF_A_MONTH, (2, 10 + HALF_A_MONTH)),
        ("2% 10 days, net 60 days from end of month", 60 + HALF_A_MONTH, (2, 10)),
        ("2/10 EOM, net 30", 30 + HALF_A_MONTH, (2, 10 + HALF_A_MONTH)),
        ("1M(8D)", 2 * HALF_A_MONTH, (0, 8)),
        ("30 Tage netto", 30, None),
        ("End of next month", 3 * HALF_A_MONTH, None),
        ("30 jours fin de mois", 30 + HALF_A_MONTH, None),
        ("End of month 45 days", 45 + HALF_A_MONTH, None),
        ("Net 10th prox", 10 + HALF_A_MONTH, None),
        ("LC 90 days", 90, None),
    ],
)
def test_wordings_of_terms(text, days, discount):
    number, scale = split_quantity(text, "years", None)
    assert number * scale.time * 365 == pytest.approx(days)
    found = scale.discount and (100 * scale.discount.part, 365 * scale.discount.period)
    assert found == pytest.approx(discount)


def test_rows_whose_terms_are_not_settled():
    cells = {
        "30/60/90,,": "looks like instalments",
        '"50% deposit, 50% net 30",,': "'42 days'",
        "1M(8D),,": "how large their discount is",
        "2/10 net 30,3%,": "but it is also 0.03",
        "Net 30,2%,": "needs a period",
        "Net 30,2%,40": "is longer than",
        "1M(8D),2%,": "",
        "2/10 net 30,2%,10": "",
        "Net 30,2%,10": "",
    }
    lines = (f"A{k},12000,50,1,10,15,{text}" for k, text in enumerate(cells))
    results = solve(sheet(f"{TERMS_HEADER},Cash discount,Discount days", *lines), **CREDIT)
    for row, words in zip(rows_of(results), cells.values(), strict=True):
        assert words in row["message"] and (row["price_paid"] == 9.8) != bool(words)


def test_a_discount_is_never_lost_without_a_word():
    item = fm.example("purchasing")
    with pytest.raises(fm.InputError, match="would be lost"):
        fm.sweep("purchasing", item, {"credit_period": ["Net 30", "2/10 net 30"]})
    with pytest.raises(fm.InputError, match="cannot weigh"):
        fm.solve("purchasing", item | {"customer_credit_period": "2/10 net 30"})
    with pytest.raises(fm.InputError, match="but it is also"):
        fm.solve("purchasing", item | {"credit_period": "2/10 net 30", "cash_discount": "1%"})


@pytest.mark.parametrize(
    "headers", ["Break 1,Price 1", "Tier 1 qty,Tier 1 price", "Qty break 7,Unit price 7"]
)
def test_the_usual_headers_of_a_tier(headers):
    frame = sheet(f"Annual usage,Cost per order,Unit cost,{headers}", "1200,50,10,1000,9")
    assert solve(frame, **PLAIN)["objective"].tolist() == pytest.approx([11_760])


@pytest.mark.parametrize("header", ["Holding %", "Carrying rate", "Holding cost (%)"])
def test_a_holding_rate_follows_the_price_and_a_holding_cost_does_not(header):
    columns = "Annual usage,Cost per order,Unit cost,Break 1,Price 1,Stock on hand"
    for last, cell, cost in ((header, "80%", 5241.33), ("Holding cost", "4", 5400)):
        frame = sheet(f"{columns},{last}", f"1000,20,5,600,4.2,7,{cell}")
        results = solve(frame, without=PLAIN["without"])
        assert results["objective"].tolist() == pytest.approx([cost], abs=0.005)


def test_what_stops_the_run():
    columns = "Annual usage,Cost per order,Unit cost,Tier 1 qty,Tier 1 price"
    with pytest.raises(fm.InputError, match="no parameters for 'Tier 9 qty' and 'Tier 9 price'"):
        solve(sheet(f"{columns},Tier 9 qty,Tier 9 price", "1200,50,10,100,9,900,8"), **PLAIN)
    with pytest.raises(fm.InputError, match="Holding has no cost"):
        solve(sheet(columns, "1200,50,10,100,9"), without=PLAIN["without"])


def test_bad_tiers_and_spreads_are_errors_in_their_rows():
    cells = {
        "100,,,,": "Give both or neither",
        "100,11,,,": "do not fall",
        ",,14,3,": "needs a service level",
        ",,,3,95%": "needs a lead time",
    }
    header = "Annual usage,Cost per order,Unit cost,Break 1,Price 1,Lead time (days),Demand spread"
    lines = (f"1200,50,10,{text}" for text in cells)
    results = solve(sheet(f"{header},Service level", *lines), **PLAIN)
    assert (results["status"] == "error").all()
    assert all(words in m for words, m in zip(cells.values(), results["message"], strict=True))


def test_the_order_sheet_and_its_summary(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    header = f"{TERMS_HEADER},Break 1,Price 1,Lead time (days)"
    sheet(header, "A1,12000,50,1,10,15,2/10 net 30,1000,9.5,73").to_csv("in.csv", index=False)
    flags = "--model purchasing --without defects,customer_credit --set I_e=8% --set I_c=12%"
    for source, output in (("in.csv", "first.xlsx"), ("first.xlsx", "second.xlsx")):
        assert main([source, *flags.split(), "-o", output]) == 0
    assert "The price breaks are worth 5," in capsys.readouterr().err
    first, second = (openpyxl.load_workbook(f"{name}.xlsx") for name in ("first", "second"))
    headers, cells = first["Results"].values
    assert dict(zip(headers[1:6], cells[1:6], strict=True)) == pytest.approx(
        {
            "Quantity to order": 1000,
            "Price to pay": 9.31,
            "Value of the order": 9310,
            "Pay after": 10,
            "Reorder at": 2400,
        }
    )
    assert next(second["Results"].values) == headers
    assert "What the cash discounts are worth" in [row[0] for row in first["Summary"].values]


def test_the_other_commands_take_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for command in (
        "describe purchasing",
        "describe purchasing --latex",
        "report purchasing -o page.html",
        "models",
    ):
        assert main(command.split()) == 0
    assert "no paper validates it" in capsys.readouterr().out
    item = fm.example("purchasing") | {"discount_period": "10 days", "credit_period": "90 days"}
    with warnings.catch_warnings(action="ignore"):
        table = fm.sweep("purchasing", item, {"cash_discount": [0.001, 0.05]})
    assert (table["payment_time"] * 365).round().tolist() == [90, 10]


ITEM = "A1,12000,50,1,10,15"


@pytest.mark.parametrize(
    ("header", "cells", "words"),
    [
        ("Cash discount,Discount days", "Net 30,2/10,10", "may be payment terms"),
        ("Cash discount,Discount days", "2/10 net 30,0%,", "but it is also 0"),
        ("Cash discount,Discount days", "2/10 net 30,,0", "but it is also 0"),
        ("Lead time", "Net 30,4/6 weeks", "may be a range"),
        ("Lead time (days)", "Net 30,2/3", "may be a range"),
    ],
)
def test_a_cell_with_two_meanings_is_an_error(header, cells, words):
    row = solve(sheet(f"{TERMS_HEADER},{header}", f"{ITEM},{cells}"), **CREDIT).iloc[0]
    assert row["status"] == "error" and words in row["message"]


@pytest.mark.parametrize(
    "header",
    [
        "Cash discount",
        "100+",
        "100-499",
        "100 pcs",
        ">=500",
        "Qty 3000",
        "Volume price",
        "L/T (days)",
        "Stdev",
    ],
)
def test_a_column_that_may_hold_an_optional_parameter_stops_the_run(header):
    with pytest.raises(fm.InputError, match=r"looks like it|states no unit"):
        solve(sheet(f"{TERMS_HEADER},{header}", f"{ITEM},Net 30,0.5"), **CREDIT)


def test_flags_neither_lose_nor_double_what_the_sheet_says():
    frame = sheet(TERMS_HEADER, f"{ITEM},2/10 net 30")
    without_discount = CREDIT["parameters"] | {"cash_discount": 0}
    assert "Keep one" in solve(frame, **CREDIT | {"parameters": without_discount})["message"][0]
    decided = solve(frame, **CREDIT, decide={"credit_period": "20 days:30 days"})
    assert decided["objective"].tolist() == pytest.approx([118_827.54], abs=0.005)

    frame = sheet("Annual usage,Cost per order,Unit cost,Holding %", "1200,50,10,20%")
    formula = {"buyer_holding_cost": "holding_percent * purchase_price"}
    with pytest.raises(fm.InputError, match="would be holding_rate as well"):
        solve(frame, **PLAIN | {"parameters": formula})
    formula = {"buyer_holding_cost": "holding_rate * purchase_price"}
    with pytest.raises(fm.InputError, match="holding_rate would count twice"):
        solve(frame, **PLAIN | {"parameters": formula})


@pytest.mark.parametrize("header", ["Volume (m3)", "Cube ft3", "Std pack", "2024-2025"])
def test_a_warehouse_column_is_left_alone(header):
    frame = sheet(f"{TERMS_HEADER},{header}", f"{ITEM},Net 45,6")
    assert solve(frame, **CREDIT)["objective"].round(2).tolist() == [119_849.47]


def test_a_sweep_shows_the_quantity(capsys):
    assert main(["sweep", "purchasing", "--vary", "demand=4200,40000"]) == 0
    header, *_, first, second = map(str.split, capsys.readouterr().out.splitlines())
    assert (header[2], first[2], second[2]) == ("shipment_size", "500", "2,000")


def test_a_template_takes_terms_with_a_discount(tmp_path):
    path = tmp_path / "items.csv"
    assert main(["template", "purchasing", "-o", str(path)]) == 0
    frame = pd.read_csv(path).assign(**{"credit_period (years)": "2/10 net 30"})
    assert solve(frame)["payment_time"].tolist() == pytest.approx([10 / 365])
