"""Groups of rows, and the decisions that they share, against scans that use no solver."""

import runpy
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from purchasing_judge import catalogue, credit_cost, whole_cost

import formulations as fm
from formulations.cli import main
from formulations.shared_limits import common_search
from formulations.solvers.clock import OutOfTime

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EXAMPLES = Path(__file__).parents[2] / "examples"
EOQ = {"model": "two_level_credit", "without": ["defects", "credit"]}
JOINT = {
    "common": {"base": ("3 days", "2 years")},
    "common_cost": "major_cost / base",
    "constraints": ["multiple(cycle_time, base)"],
}
SIZES = (2, 3, 10, 30, 100)


def joint_orders():
    return pd.read_csv(EXAMPLES / "joint_orders.csv")


def retailers(seed, sizes=SIZES):
    """Groups of `two_level_credit` items, with their rows shuffled."""
    names = list(fm.example("two_level_credit"))
    frame = catalogue(sum(sizes), seed)[names].assign(supplier=np.repeat(sizes, sizes))
    frame["buyer_holding_cost"] += 0.1 * frame["purchase_price"]
    frame["major_cost"] = 40.0 * frame["supplier"] ** (seed % 3 / 2)
    return frame.sample(frac=1, random_state=seed)


def cost_of(row, cycle, due=None):
    due = row["credit_period"] if due is None else due
    return credit_cost(row, cycle, row["purchase_price"], due, row["buyer_holding_cost"])


def assert_no_scan_is_better(results, name, grid, row_cost, common_cost):
    """`row_cost` gives a row's least cost at each of an array of the common decision."""
    for group in results.attrs["groups"]:
        own, value = results[results["supplier"] == group["group"]], group["common"][name]
        rows, points = own.to_dict("records"), np.append(grid, value)
        totals = common_cost(rows[0], points) + sum(row_cost(row, points) for row in rows)
        assert group["status"] == "optimal" and (own["proof"] == "global").all()
        assert group["objective"] == pytest.approx(totals[-1], rel=1e-8)
        assert group["bound"] <= totals.min() + 1e-12 * abs(totals.min())
        assert group["objective"] - group["bound"] <= 1e-6 * abs(group["objective"])
        assert group["objective"] == pytest.approx(own["objective"].sum() + group["common_cost"])
        assert (own[name] == value).all()


def test_the_known_answers_of_joint_replenishment():
    results = fm.solve_table(joint_orders(), group="Supplier", **EOQ, **JOINT)
    costs = {group["group"]: round(group["objective"], 4) for group in results.attrs["groups"]}
    assert costs == {"Acme": 2067.6508, "Bolt & Co": 218.2516}
    multiples = (results["cycle_time"] / results["base"]).round(9)
    assert multiples.tolist() == [1, 1, 4, 3, 1, 1, 2, 3, 3]
    # With those multiples, the best cycle is a square root.
    assert results["base"][0] == pytest.approx((78.75 / (0.12 * 113_100)) ** 0.5, rel=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_joint_orders_with_credit(seed):
    results = fm.solve_table(retailers(seed), "two_level_credit", group="supplier", **JOINT)
    counts = np.arange(1, 700)[:, None]
    assert_no_scan_is_better(
        results,
        "base",
        np.geomspace(3 / 365, 2, 600),
        lambda row, base: cost_of(row, counts * base).min(axis=0),
        lambda row, base: row["major_cost"] / base,
    )


def test_joint_orders_with_price_breaks_and_discounts():
    frame = catalogue(12, 1).assign(supplier=[1, 2, 2] * 4, major_cost=150)
    results = fm.solve_table(frame, "purchasing", group="supplier", **JOINT)
    counts = np.arange(1, 200)[:, None] * (1 + 1e-12)  # so that rounding misses no break
    assert_no_scan_is_better(
        results,
        "base",
        np.geomspace(3 / 365, 2, 1500),
        lambda r, z: whole_cost(r, counts * z * r["demand"] / (1 - r["defect_rate"])).min(axis=0),
        lambda row, base: row["major_cost"] / base,
    )


@pytest.mark.parametrize("seed", range(2))
def test_many_buyers(seed):
    model = runpy.run_path(str(EXAMPLES / "many_buyers.py"))["MODEL"]
    frame = retailers(seed).assign(production_rate=4e6, vendor_holding_cost=0.4)
    common = {"common": {"run_time": "1 week:2 years"}, "common_cost": "20 * major_cost / run_time"}
    results = fm.solve_table(frame, model, group="supplier", **common)
    n = np.arange(1, 300)[:, None]

    def row_cost(row, run):
        made = row["demand"] / (1 - row["defect_rate"])
        stock = made * run / n / 2 * (n - 1 - (n - 2) * made / 4e6)
        return (cost_of(row, run / n) + 0.4 * stock).min(axis=0)

    grid = np.geomspace(7 / 365, 2, 400)
    assert_no_scan_is_better(
        results, "run_time", grid, row_cost, lambda r, z: 20 * r["major_cost"] / z
    )


@pytest.mark.parametrize("solver", [None, "ipopt"])
def test_a_parameter_as_the_common_decision(solver):
    frame = retailers(4, (2,) if solver else (2, 8)).drop(columns="credit_period")
    frame["customer_credit_period"] *= not solver
    common = {"common": {"credit_period": "0:120 days"}, "common_cost": "4e5 * credit_period ** 2"}
    results = fm.solve_table(frame, "two_level_credit", group="supplier", solver=solver, **common)
    cycles = np.geomspace(1e-3, 5, 40_000)
    assert_no_scan_is_better(
        results,
        "credit_period",
        np.linspace(0, 120 / 365, 25),
        lambda row, dues: np.array([cost_of(row, cycles, due).min() for due in dues]),
        lambda row, due: 4e5 * due**2,
    )


def test_a_profit_and_a_figure_as_the_common_decision():
    name = "advance_cash_credit"
    frame = pd.DataFrame([fm.example(name)] * 3).assign(setup_cost=[50, 200, 900])
    keywords = {"common": {"shipments": (1, 9)}, "common_cost": "30 * shipments"}
    [group] = fm.solve_table(frame, name, **keywords).attrs["groups"]
    totals = {
        n: fm.solve_table(frame, name, fix={"n": n}, certify=False)["objective"].sum() - 30 * n
        for n in range(1, 10)
    }
    assert group["common"] == {"shipments": max(totals, key=totals.get)} and group["group"] is None
    assert group["bound"] >= group["objective"] == pytest.approx(max(totals.values()))


def test_a_cycle_of_whole_weeks_and_the_end_of_a_range():
    frame, weekly = joint_orders()[:4], [*JOINT["constraints"], "multiple(base, 7 days)"]
    [group] = fm.solve_table(frame, **EOQ, **JOINT | {"constraints": weekly}).attrs["groups"]
    assert (group["status"], group["common"]["base"] * 365) == ("optimal", pytest.approx(28))
    results = fm.solve_table(frame, **EOQ, **JOINT | {"common": {"base": "40:60 days"}})
    assert results["message"].str.contains("base is at the lower end of its range").all()


def test_packs_that_fit_a_common_cycle_and_packs_that_cannot():
    frame = joint_orders().assign(pack=[1000, 250, None, None, 48, 50, 12, 7, 24])
    frame.loc[:1, "Annual usage"] = 84_000, 12_600
    rules = [*JOINT["constraints"], "multiple(shipment_size, pack)"]
    results = fm.solve_table(frame, group="Supplier", **EOQ, **JOINT | {"constraints": rules})
    fitting, other = results.attrs["groups"]
    assert other["status"] == "limit" and results["objective"][4:].isna().all()
    assert results["message"][4:].str.startswith("Packs cannot fit a common cycle").all()

    k, demands, packs = np.arange(1, 61)[:, None], frame["Annual usage"][:4], frame["pack"][:4]
    bases = np.unique(k / 84 / k.T)
    totals = 40 / bases
    for demand, pack in zip(demands, packs, strict=True):
        counts = k * bases * demand / pack
        costs = 15 / (k * bases) + 0.12 * demand * k * bases
        totals += np.where(np.abs(counts - counts.round()) > 1e-9, np.inf, costs).min(axis=0)
    assert fitting["status"] == "optimal"
    assert fitting["objective"] == pytest.approx(totals[bases >= 3 / 365].min())


def test_no_common_value_suits_every_row():
    frame = joint_orders()[:2].assign(least=[0.3, 0.1], most=[0.4, 0.2])
    keywords = {"constraints": ["least <= cycle_time <= most"], "units": {"least, most": "years"}}
    results = fm.solve_table(frame, common={"cycle_time": (0.01, 2)}, **EOQ, **keywords)
    assert results["status"].tolist() == ["infeasible"] * 2


def test_a_group_that_fails_leaves_the_others():
    frame = pd.concat([joint_orders()] * 3, ignore_index=True).drop(columns="SKU")[:22]
    frame["Supplier"] = [*"aaaa", *"bbbbb", "c", "C ", "c", "c", *"ddddd", *"eee", None]
    frame.loc[5, "Cost per order"] = -1
    frame.loc[10, "Major cost"] = None  # it is given once for the group
    frame.loc[14, "Major cost"] = 11
    frame.loc[19, "Annual usage"] = 0
    results = fm.solve_table(frame, group="Supplier", **EOQ, **JOINT)
    groups = {group["group"]: group for group in results.attrs["groups"]}
    assert [g["status"] for g in groups.values()] == ["optimal", "error"] * 2 + ["optimal"]
    assert groups["c"]["objective"] == groups["a"]["objective"]
    assert "row 5 has no policy" in results["message"][4]
    assert "major_cost needs one value for all rows of group 'd'" in results["message"][13]
    assert "Fill in the row's group" in results["message"][21]
    assert results["shipment_size"][19] == 0


def test_a_shared_limit_holds_for_each_group():
    frame = joint_orders().assign(room=[6000] * 4 + [500] * 5, today_qty=1000)
    keywords = EOQ | {"today": {"shipment_size": "today_qty"}}
    limit = "sum(shipment_size) <= room - sum(10)"
    results = fm.solve_table(frame, group="Supplier", constraints=[limit], **keywords)
    for group, room in zip(results.attrs["groups"], (5960, 450), strict=True):
        own = frame[frame["Supplier"] == group["group"]]
        alone = fm.solve_table(own, constraints=[f"sum(shipment_size) <= {room}"], **keywords)
        assert group["objective"] == pytest.approx(alone.attrs["shared"]["objective"], rel=1e-6)
        assert group["saving"] == pytest.approx(alone["saving"].sum(), abs=0.01)
        assert group["constraints"][0]["limit"] == room
    assert results["today_feasible"].tolist() == [True] * 4 + [False] * 5

    frame.loc[4:, "room"] = 10
    results = fm.solve_table(frame, group="Supplier", constraints=[limit], **EOQ)
    assert [group["status"] for group in results.attrs["groups"]] == ["optimal", "infeasible"]


def test_groups_alone_only_add_totals():
    results = fm.solve_table(joint_orders(), group="Supplier", **EOQ)
    pd.testing.assert_frame_equal(results, fm.solve_table(joint_orders(), **EOQ))
    totals = {group["group"]: group["objective"] for group in results.attrs["groups"]}
    assert totals == pytest.approx(results.groupby("Supplier")["objective"].sum().to_dict())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"common": {"base": (0.1, 1), "ordering_cost": (1, 2)}}, "only one decision"),
        ({"constraints": ["multiple(T, base)", "sum(q) <= 9"]}, "still tie them together"),
        ({"common": None}, "needs the decision that it pays for"),
        ({"constraints": []}, "is in no constraint"),
        ({"common": {"base": (3, 60)}}, "Write '3 days'"),
        ({"common": {"base": (1, 0.5)}}, "Put the lower end first"),
        ({"common": {"base": (0, 1)}}, "Start it above 0"),
        ({"common_cost": "5 / cycle_time"}, "neither base nor a parameter"),
        ({"common_cost": "majr_cost / base"}, "majr_cost"),
        ({"today": {"shipment_size": 100}}, "Add --today base=VALUE"),
        ({"group": "Suplier"}, "Did you mean 'Supplier'"),
    ],
)
def test_what_is_refused(changes, words):
    with pytest.raises(fm.InputError, match=words):
        fm.solve_table(joint_orders(), **EOQ, **{"group": "Supplier"} | JOINT | changes)


@pytest.mark.parametrize("stop", [OutOfTime, KeyboardInterrupt])
def test_a_stopped_search_keeps_its_best_policies(monkeypatch, stop):
    rounds, original = iter(range(9)), common_search.CommonSearch._split_and_bound

    def stopping(*arguments):
        if next(rounds):
            raise stop
        return original(*arguments)

    monkeypatch.setattr(common_search.CommonSearch, "_split_and_bound", stopping)
    results = fm.solve_table(joint_orders()[:4], **EOQ, **JOINT)
    [group] = results.attrs["groups"]
    assert group["bound"] < 2067.6508 < group["objective"] and (results["status"] == "limit").all()


def test_the_command_its_workbook_and_its_settings(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    today = ["--today", "base=30 days", "--today", "cycle_time=30 days"]
    settings = ["--settings", str(EXAMPLES / "joint_orders.toml"), *today]
    assert main([str(EXAMPLES / "joint_orders.csv"), *settings, "-o", "first.xlsx"]) == 0
    printed = capsys.readouterr().err
    assert "Total cost: 2,285.90 a year, with 565.84 of common costs." in printed
    groups = pd.read_excel("first.xlsx", "Groups", index_col="group")
    assert groups["today_objective"]["Acme"] == pytest.approx(100 * 365 / 30 + 12_348 * 30 / 365)
    assert f"Total saving against today: {groups['saving'].sum():,.2f} a year" in printed

    lines = [row[0] or "" for row in openpyxl.load_workbook("first.xlsx")["Summary"].values]
    Path("again.toml").write_text(
        "\n".join(lines[lines.index("Settings that repeat the run") + 1 :])
    )
    assert main(["first.xlsx", "--settings", "again.toml", "-o", "second.xlsx"]) == 0
    pd.testing.assert_frame_equal(pd.read_excel("second.xlsx", "Groups", index_col="group"), groups)


def test_costs_are_added_only_in_one_currency(tmp_path, capsys):
    frame = joint_orders().assign(Currency="USD")
    frame.loc[0, "Currency"] = "JPY"
    statuses = fm.solve_table(frame, **EOQ, group="Supplier", **JOINT)["status"]
    assert (statuses == np.where(frame["Supplier"] == "Acme", "error", "optimal")).all()
    shared = fm.solve_table(frame, **EOQ, constraints=["sum(shipment_size) <= 900"])
    assert "amounts in" in shared["message"][1] and shared["objective"].isna().all()

    frame["Currency"] = np.where(frame["Supplier"] == "Acme", "JPY", "USD")
    frame.to_csv(path := tmp_path / "items.csv", index=False)
    assert main([str(path), "--settings", str(EXAMPLES / "joint_orders.toml")]) == 0
    assert "Total cost" not in (printed := capsys.readouterr().err) and "no totals" in printed


def test_labels_that_look_like_numbers_stay_apart_in_a_workbook(tmp_path):
    frame = joint_orders().replace({"Acme": "1.1", "Bolt & Co": "1.10"})
    frame.to_csv(path := tmp_path / "items.csv", index=False)
    flags = ["--settings", str(EXAMPLES / "joint_orders.toml"), "-o", str(tmp_path / "out.xlsx")]
    assert main([str(path), *flags]) == 0
    again = fm.solve_table(tmp_path / "out.xlsx", **EOQ, group="Supplier", **JOINT)
    assert [group["group"] for group in again.attrs["groups"]] == ["1.1", "1.10"]


def test_an_unreadable_cell_does_not_take_todays_value_of_its_group():
    frame = joint_orders().assign(today=["30 days", "soon", *["30 days"] * 7])
    results = fm.solve_table(frame, **EOQ, group="Supplier", **JOINT, today={"base": "today"})
    assert results["saving"].isna().tolist() == [False, True, *[False] * 7]
    assert [group["saving"] is None for group in results.attrs["groups"]] == [True, False]


def test_todays_common_value_need_only_be_filled_in_once():
    everywhere = joint_orders().assign(today="30 days")
    once = everywhere.assign(today=everywhere["today"].mask(everywhere["Supplier"].duplicated()))
    savings = [
        [group["saving"] for group in results.attrs["groups"]]
        for frame in (everywhere, once)
        for results in [
            fm.solve_table(frame, **EOQ, group="Supplier", **JOINT, today={"base": "today"})
        ]
    ]
    assert savings[0] == savings[1] and min(savings[0]) > 0


def test_a_second_group_is_refused(capsys):
    assert main([str(EXAMPLES / "joint_orders.csv"), "--group", "Supplier", "--group", "SKU"]) == 2
    assert "--group is given twice" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("signs", "status"),
    [(("$", "R$"), "error"), (("US$", "C$"), "error"), (("US$", "USD "), "optimal")],
)
def test_dollars_are_told_apart(signs, status):
    frame = pd.DataFrame({"demand": 900, "A": [f"{sign}15" for sign in signs], "h": 2, "By": "X"})
    assert set(fm.solve_table(frame, **EOQ, group="By")["status"]) == {status}


def test_packs_that_fit_many_cycles_are_proven():
    columns = ["demand", "ordering_cost", "buyer_holding_cost", "pack"]
    frame = pd.DataFrame(
        [[12000, 100, 5, 1], [1200, 20, 1, 12], [1000, 100, 1, 50]], columns=columns
    )
    rules = ["multiple(cycle_time, base)", "multiple(shipment_size, pack)"]
    common = {"common": {"base": "7 days:1 year"}, "common_cost": "5 / base"}
    [group] = fm.solve_table(frame, **EOQ, **common, constraints=rules).attrs["groups"]
    assert (group["status"], group["objective"]) == ("optimal", pytest.approx(4235))
