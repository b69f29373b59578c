"""What a paper prints beside its optimum: a leader's outcome, a table, a surface and a Hessian."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from own_models import decision, declare

import formulations as fm
from formulations.cli import main
from formulations.models import MODEL_NAMES, get_model
from formulations.plots.surface import surface
from formulations.solvers.array_search.item_results import Ending
from formulations.solvers.request import Item
from formulations.studies.many_policies import HeldDecisions

REWORK, HOLDING = "rework_pricing", "holding_investment"


def rework(**keywords):
    return fm.compare(REWORK, fm.example(REWORK), leader="vendor", **keywords)


def test_a_leading_vendor_gives_credit():
    result = rework(decide={"credit_period": (0, 1)})
    led = result.stackelberg
    assert (round(led.policy["credit_period"], 4), led.policy["shipments"]) == (0.9284, 12)
    assert led.parties == pytest.approx({"vendor": 3180.92, "buyer": 19_107.05}, abs=0.005)
    assert result.independent.parties["vendor"] == pytest.approx(3126.08, abs=0.005)
    assert (led.status, led.proof, round(result.gain, 2)) == ("optimal", None, 1353.51)
    paid = result.side_payment["nash_bargaining"]
    assert result.joint.parties["vendor"] - paid - led.parties["vendor"] == pytest.approx(
        result.gain / 2
    )
    assert result.to_dict()["stackelberg"]["policy"] == led.policy


def test_a_leading_vendor_sets_its_price_and_nash_runs_to_the_end():
    result = rework(decide={"purchase_price": (3, 20)})
    led = result.stackelberg
    assert [led.policy["purchase_price"], led.parties["vendor"]] == pytest.approx(
        [8.47, 4129.62], abs=0.005
    )
    assert "Independently, purchase_price is at the upper end of its range, 20" in str(result.notes)


@pytest.mark.parametrize("name", [name for name in MODEL_NAMES if name != "two_level_credit"])
@pytest.mark.parametrize("leader", ["vendor", "buyer"])
def test_the_follower_responds_best_and_the_leader_beats_nash(name, leader):
    model, item = get_model(name), fm.example(name)
    result = fm.compare(name, item, leader=leader)
    led, sign = result.stackelberg, 1 if model.sense == "maximize" else -1
    assert led.status == "optimal"
    assert sign * (led.parties[leader] - result.independent.parties[leader]) >= -1e-6

    follower, block = "buyer" if leader == "vendor" else "vendor", fm.build(name, item)
    block.objective.expr = block.component(follower)
    own = {d.name: led.policy[d.name] for d in model.decisions if d.owner == leader}
    assert fm.solve(block, fix=own).objective == pytest.approx(led.parties[follower], rel=1e-8)


def jumping_game(vendor):
    """The buyer takes two trucks, and not one, once the vendor's x is above 2."""

    def equations(b):
        b.buyer = pyo.Expression(expr=b.a * b.x / b.k + b.k)
        b.vendor = pyo.Expression(expr=vendor(b))

    levers = [
        decision("x", lower=0.5, upper=5, owner="vendor"),
        decision("k", lower=1, integer=True),
    ]
    return declare(equations, {"a": 1}, levers)


@pytest.mark.parametrize(
    ("vendor", "trucks", "cost"),
    [
        (lambda b: 10 * b.k - b.x, 1, 8),
        (lambda b: b.x - 10 * b.k, 2, -18),
        (lambda b: b.x - 10 * b.k + pyo.tanh(b.k) - np.tanh(2), 2, -18),
    ],
)
def test_at_a_jump_the_tie_goes_to_the_leader(vendor, trucks, cost):
    led = fm.compare(jumping_game(vendor), {"a": 1}, leader="vendor").stackelberg
    assert (led.policy["k"], led.parties["vendor"]) == (trucks, pytest.approx(cost, abs=1e-5))


def test_a_follower_outside_the_array_search_and_a_leader_without_an_optimum():
    def equations(b):
        b.buyer = pyo.Expression(expr=(pyo.tanh(b.y) - b.x / 4) ** 2 + b.a)
        b.vendor = pyo.Expression(expr=(b.x - 2) ** 2 + 8 * pyo.tanh(b.y))

    levers = [decision("x", lower=0.5, upper=3, owner="vendor"), decision("y", lower=0, upper=3)]
    led = fm.compare(declare(equations, {"a": 1}, levers), {"a": 1}, leader="vendor").stackelberg
    assert led.policy["x"] == pytest.approx(1, abs=1e-3)

    def endless(b):
        b.buyer = pyo.Expression(expr=b.x + b.y + b.a / b.y)
        b.vendor = pyo.Expression(expr=1 / b.x)

    model = declare(endless, {"a": 1}, [decision("x", owner="vendor"), decision("y")])
    led = fm.compare(model, {"a": 1}, leader="vendor").stackelberg
    assert led.status == "limit" and "still gains where the search of x ends" in led.message


def test_no_leader_without_two_parties():
    with pytest.raises(fm.InputError, match="none can lead"):
        fm.compare("two_level_credit", fm.example("two_level_credit"), leader="buyer")
    with pytest.raises(fm.InputError, match="'vendor' or 'buyer'"):
        fm.compare(REWORK, fm.example(REWORK), leader="seller")


def test_the_comparison_as_a_file_and_in_the_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command, name in (("compare", "c.csv"), ("compare", "c.tex"), ("report", "page.html")):
        assert main([command, HOLDING, "--leader", "vendor", "-o", name]) == 0
    table = pd.read_csv("c.csv", index_col="outcome")
    assert list(table.index) == ["joint", "no investment", "independent", "vendor leads"]
    share = f"{table['vendor_share']['vendor leads']:,.2f}"
    assert all(share in (tmp_path / name).read_text("utf-8") for name in ("c.tex", "page.html"))


def test_each_parameter_by_each_change_gives_table_3():
    table = fm.sweep(HOLDING, fm.example(HOLDING), ["D", "ordering_cost"], change="-20%,+10%")
    assert table[["parameter", "change"]].to_numpy().tolist() == [
        [name, change] for name in ("demand", "ordering_cost") for change in (-0.2, 0.1)
    ]
    assert table["objective"].round(2).tolist() == [13_837.17, 16_032.30, 14_353.60, 15_833.16]
    assert (table["shipments"].tolist(), table["value"][0]) == ([4, 5, 5, 4], 6400)


@pytest.mark.parametrize(
    ("change", "expected"),
    [(None, [-0.1, 0.1]), ("+5%", [0.05]), ([0.2], [0.2]), ("-20%:20%:3", [-0.2, 0, 0.2])],
)
def test_ways_to_write_the_changes(change, expected):
    table = fm.sweep(HOLDING, fm.example(HOLDING), ["demand"], change=change, solver="closed-form")
    assert table["change"].tolist() == expected


def test_a_bare_twenty_is_no_change():
    with pytest.raises(fm.InputError, match="write -20%"):
        fm.sweep(HOLDING, fm.example(HOLDING), ["demand"], change=[-20, 20])


def test_the_table_in_latex(tmp_path):
    path = tmp_path / "table.tex"
    assert main(["sweep", HOLDING, "--each", "D,I_Bk", "--change=-20%,+10%", "-o", str(path)]) == 0
    _, demand, interest = path.read_text().split("\\midrule\n")
    assert demand.startswith("$D$ &") and interest.startswith("$I_{\\mathrm{Bk}}$ &")
    assert " & ${n}^*$ & $4$ & $5$ \\\\" in demand and "$13{,}837.17$" in demand


def test_each_point_of_a_surface_is_priced_in_its_own_case():
    model, item = get_model(REWORK), fm.example(REWORK)
    rule = ("cycle_time <= 100 days",)
    best = fm.solve(REWORK, item, constraints=rule)
    data = surface(Item(model, item, rule), best, model.decisions[1:])
    values = model.values({name: np.full(data.x.size, x) for name, x in item.items()})
    decisions = {"n": np.full(data.x.size, 10), "L": data.x.ravel(), "p": data.y.ravel()}
    expected = model.module("closed_form").objective(values, decisions)
    np.testing.assert_allclose(data.objective.ravel(), expected, rtol=1e-10)
    is_within = np.array(["within" in words for words in data.cases])[data.case]
    assert is_within.any() and (is_within == (data.x < item["credit_period"])).all()
    assert (data.is_allowed == (data.x <= 100 / 365)).all()


def test_a_surface_needs_two_decisions():
    assert len(fm.plot(HOLDING, fm.example(HOLDING), kind="surface", over=["n", "Q"]).axes) == 2
    for name, over in (("two_level_credit", None), (REWORK, ["L", "demand"]), (REWORK, "L,L")):
        with pytest.raises(fm.InputError, match="needs two decisions"):
            fm.plot(name, fm.example(name), kind="surface", over=over)


def test_the_hessian_is_that_of_the_decisions_that_are_free():
    def equations(b):
        b.buyer = pyo.Expression(expr=b.a / (b.x * b.y) + b.x + b.y + b.z + b.n)

    own = [
        decision("x"),
        decision("y"),
        decision("z", lower=0),
        decision("n", lower=1, integer=True),
    ]
    model = declare(equations, {"a": 1}, own)
    hessian = fm.solve(model, {"a": 1}, hessian=True).hessian
    assert hessian["decisions"] == ["x", "y"]
    np.testing.assert_allclose(hessian["matrix"], [[2, 1], [1, 2]], rtol=1e-7)
    np.testing.assert_allclose(hessian["eigenvalues"], [1, 3], rtol=1e-7)
    for held in ({"constraints": ["y >= 4"]}, {"fix": {"y": 4}}):
        hessian = fm.solve(model, {"a": 1}, hessian=True, **held).hessian
        assert (hessian["decisions"], hessian["eigenvalues"]) == (["x"], pytest.approx([4]))
    assert fm.solve(model, {"a": 1}).hessian is None


def test_the_hessian_leaves_out_a_kink_and_claims_no_curvature_along_a_ridge():
    def kinked(b):
        b.buyer = pyo.Expression(expr=b.a / b.x + b.x + 10 * abs(b.x - 2) + b.y + 1 / b.y)

    def ridge(b):
        b.buyer = pyo.Expression(expr=7 * b.a / (b.x * b.y) + b.x * b.y)

    own = [decision("x", lower=0.1, upper=30), decision("y", lower=0.1, upper=30)]
    hessian = fm.solve(
        declare(kinked, {"a": 1}, own), {"a": 1}, solver="scip", hessian=True
    ).hessian
    assert (hessian["decisions"], hessian["eigenvalues"]) == (["y"], pytest.approx([2], rel=1e-4))
    least, most = fm.solve(declare(ridge, {"a": 1}, own), {"a": 1}, hessian=True).hessian[
        "eigenvalues"
    ]
    assert least == 0 < most


def test_a_leader_cannot_stand_in_the_margin_of_an_open_boundary():
    """The figures are from a grid over the cycle, with a grid over the responses at each."""
    result = fm.compare("partial_credit", fm.example("partial_credit"), leader="buyer")
    led = result.stackelberg
    assert (led.policy["shipments"], led.policy["cycle_time"]) == (1, pytest.approx(0.3))
    assert led.parties == pytest.approx({"vendor": 87_991.52, "buyer": 43_695.89}, abs=0.02)
    item = fm.example("partial_credit") | {"credit_threshold": 2000}
    led = fm.compare("partial_credit", item, leader="buyer").stackelberg
    assert 0.2 <= led.policy["cycle_time"] < 0.200001


def test_the_vendor_decides_what_moves_its_total_through_the_case(capsys):
    decide = ["--decide", "credit_threshold=1000:8000"]
    assert main(["compare", "partial_credit", "--leader", "vendor", *decide]) == 0
    printed = capsys.readouterr().out
    assert "the vendor decides credit_threshold" in printed and "88,762.06" in printed


def test_an_unfinished_lead_gives_no_gain(tmp_path, capsys):
    flags = [HOLDING, "--leader", "vendor", "--constraint", "production_lot <= 2000"]
    assert main(["report", *flags, "-o", str(tmp_path / "page.html")]) == 3
    page = (tmp_path / "page.html").read_text()
    assert "Give it a limit" in page and "Cooperating gains" not in page


def test_files_keep_today_and_warnings(tmp_path, capsys):
    assert main(["compare", HOLDING, "--today", "n=2", "-o", str(tmp_path / "all.csv")]) == 0
    today = pd.read_csv(tmp_path / "all.csv").set_index("outcome").loc["today"]
    priced = fm.solve(HOLDING, fm.example(HOLDING), fix={"n": 2})
    assert (today["shipments"], today["objective"]) == (2, pytest.approx(priced.objective))
    assert main(["sweep", "partial_credit", "--each", "Q_d", "-o", str(tmp_path / "t.tex")]) == 0
    assert "boundary" in capsys.readouterr().err


def test_a_surface_names_the_rules_that_leave_no_area():
    rules, item = ("multiple(Q, 48)", "Q <= 700"), fm.example(HOLDING)
    best, model = fm.solve(HOLDING, item, constraints=rules, fix={"n": 4}), get_model(HOLDING)
    data = surface(Item(model, item, rules, fix={"shipments": 4}), best, model.decisions[:2])
    assert (data.is_allowed == (data.y <= 700)).all()
    assert data.undrawn == ["multiple(Q, 48)", "a fixed shipments"]


def game(vendor, buyer, sense, **limits):
    """Return a model in which the vendor decides w and the buyer p, with these totals."""

    def equations(b):
        b.vendor, b.buyer = (pyo.Expression(expr=total(b.w, b.p)) for total in (vendor, buyer))

    decisions = [
        fm.Decision("wholesale", "w", "$", "Wholesale price", owner="vendor", **limits),
        fm.Decision("retail", "p", "$", "Retail price", **limits),
    ]
    return fm.Formulation(
        name="game",
        title="Game",
        sense=sense,
        equations=equations,
        parameters=[],
        decisions=decisions,
    )


@pytest.mark.parametrize(
    ("rule", "best"),
    [("whole(w)", 55), ("w in (20, 50, 70)", 50), ("multiple(w, 7)", 56), ("w * w == 900", 30)],
)
def test_a_leader_finds_the_best_of_isolated_values(rule, best):
    # The buyer answers with p = (100 + w) / 2, so the vendor earns (w - 10) (100 - w) / 2.
    totals = lambda w, p: (w - 10) * (100 - p), lambda w, p: (p - w) * (100 - p)
    model = game(*totals, "maximize", lower=0, upper=100)
    led = fm.compare(model, {}, leader="vendor", constraints=rule).stackelberg
    assert led.policy["wholesale"] == pytest.approx(best)
    assert led.parties["vendor"] == pytest.approx((best - 10) * (100 - best) / 2)


@pytest.mark.parametrize(
    ("wave", "top", "rule"), [(1e-9, 100, ["whole(w)"]), (0, 1e6, []), (0, 1e6, ["multiple(w, 5)"])]
)
def test_a_leader_in_a_wide_range_or_outside_the_array_search(wave, top, rule):
    totals = (
        lambda w, p: (w - 10) * (100 - p),
        lambda w, p: (p - w) * (100 - p) + (wave * pyo.sin(p) if wave else 0),
    )
    model = game(*totals, "maximize", lower=0, upper=top)
    rules = [*rule, "p <= 100"]
    led = fm.compare(model, {}, leader="vendor", constraints=rules, time_limit=600).stackelberg
    assert led.policy["wholesale"] == pytest.approx(55, rel=1e-5)


def test_a_lead_is_not_optimal_if_many_responses_are_unproven(monkeypatch):
    solve = HeldDecisions.solve

    def fail_above_half(self, values, *more):
        found = solve(self, values, *more)
        found.ending[values["credit_period"] > 0.5] = Ending.UNDECIDED
        return found

    monkeypatch.setattr(HeldDecisions, "solve", fail_above_half)
    result = rework(decide={"credit_period": (0, 1)})
    assert (result.stackelberg.status, result.gain) == ("limit", None)
    assert "response could not be proven" in result.stackelberg.message


def test_a_leading_buyer_finds_the_best_number_of_packs():
    def led(**keywords):
        item = fm.example("holding_investment")
        return fm.compare("holding_investment", item, leader="buyer", **keywords).stackelberg

    found = led(constraints="multiple(shipment_size, 150)")
    each = [led(fix={"shipment_size": size}).parties["buyer"] for size in range(150, 1300, 150)]
    assert found.parties["buyer"] == pytest.approx(min(each))


def test_a_leaders_range_reaches_beyond_the_joint_policy_too():
    totals = lambda w, p: (w - 1) ** 2 + (p + 1e5) ** 2, lambda w, p: (p - w) ** 2
    led = fm.compare(game(*totals, "minimize", lower=-np.inf), {}, leader="vendor").stackelberg
    assert (led.status, led.policy["wholesale"]) == ("optimal", pytest.approx(-49_999.5))
