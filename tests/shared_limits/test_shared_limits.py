"""Limits that a table's rows share, against brute force, IPOPT and a changed limit."""

import itertools
import json
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest
from support import ADVANCE, HOLDING, PARTIAL, REWORK, TWO_LEVEL, jels
from table_samples import solved

import formulations as fm
from formulations.models import MODEL_NAMES, get_model
from formulations.shared_limits import table_pricing
from formulations.shared_limits.table_pricing import TablePricing
from formulations.studies.sampling import random_items

EOQ = {"model": TWO_LEVEL, "without": ["defects", "credit"]}
PACKS = "multiple(shipment_size, pack)"


def slow(*cases):
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]


def varied(name, count, seed=0):
    """Items that have an optimum alone, with their free shipment."""
    frame = pd.DataFrame(random_items(get_model(name), 4 * count + 8, seed))
    frame["free"] = solved(frame, name)["shipment_size"]
    frame = frame.dropna()[:count].reset_index(drop=True)
    volume, weight = np.random.default_rng(seed).uniform(0.2, 3, (2, count))
    return frame.assign(volume=volume, weight=weight, pack=np.ceil(frame["free"] / 9))


def eoq(**columns):
    """Free, they ship 100, 200 and 300, for a cost of 2,400."""
    base = {"demand": [400, 1600, 3600], "ordering_cost": 50, "buyer_holding_cost": 4}
    return pd.DataFrame(base | columns)


def under(frame, *constraints, **keywords):
    results = solved(frame, constraints=constraints, **keywords)
    return results, results.attrs["shared"]


def space(frame, share=0.6, column="volume"):
    return float(share * frame[column] @ frame["free"])


def merits(name, frame, row, sizes, figure="shipment_size"):
    """One item's best profit, or minus its cost, at each of these values of a figure."""
    pinned = frame.loc[[row] * len(sizes)].assign(size=sizes)
    objective = solved(pinned, name, constraints=[f"{figure} == size"], units={"size": "number"})[
        "objective"
    ]
    return np.nan_to_num(sign(name) * objective.to_numpy(), nan=-np.inf)


def sign(name):
    return 1 if get_model(name).sense == "maximize" else -1


@pytest.mark.parametrize(
    ("text", "used", "limit", "price"),
    [
        ("sum(shipment_size) <= 300", 300, 300, -6),
        ("300 >= sum(q)", 300, 300, -6),
        ("sum(q) < 300", 300, 300, -6),
        ("sum(q) == 300", 300, 300, -6),
        ("sum(q) / 2 + 50 <= 200", 200, 200, -12),
        ("sum(q + 10) + sum(2 * q) <= 930", 930, 930, -2),
        ("sum(q) <= 50% * sum(sqrt(25 * demand))", 300, 300, -6),
        ("-sum(q) >= -300", -300, -300, 6),
        ("sum(1 / cycle_time) >= 48", 48, 48, 37.5),
        ("sum(demand / q) == 48", 48, 48, 37.5),
        ("sum(q) >= 1200", 1200, 1200, 1.5),
        ("sum(1 / cycle_time) <= 12", 12, 12, -150),
        ("sum(buyer_holding) <= 600", 600, 600, -3),
    ],
)
def test_halving_or_doubling_every_eoq_costs_a_quarter_more(text, used, limit, price):
    results, shared = under(eoq(), text, **EOQ)
    assert (shared["status"], set(results["status"])) == ("optimal", {"optimal"})
    assert shared["objective"] == pytest.approx(results["objective"].sum(), 1e-14)
    assert shared["bound"] <= 3000 * (1 + 1e-8) and shared["objective"] == pytest.approx(3000, 1e-6)
    assert shared["constraints"] == [
        {
            "expression": text,
            "used": pytest.approx(used, 1e-8),
            "limit": pytest.approx(limit),
            "binding": True,
            "shadow_price": pytest.approx(price, 1e-3),
            "shadow_price_is_average": False,
        }
    ]
    assert json.loads(json.dumps(shared)) == shared


def test_a_limit_that_does_not_bind_changes_nothing():
    frame = varied(ADVANCE, 20)
    results, shared = under(frame, "1 <= sum(shipment_size) <= 1e9")
    pd.testing.assert_frame_equal(results, solved(frame).assign(bound=np.nan))
    assert [(c["binding"], c["shadow_price"]) for c in shared["constraints"]] == [(False, 0)] * 2
    assert shared["gap"] < 2e-9


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", MODEL_NAMES)
def test_two_items_against_a_grid(name, seed):
    frame = varied(name, 2, seed)
    available = space(frame, (0.6, 0.3)[seed])
    results, shared = under(frame, f"sum(volume * shipment_size) <= {available}", model=name)
    parts = np.linspace(0, available, 3001)[1:-1]
    first, second = (merits(name, frame, i, parts / frame["volume"][i]) for i in range(2))
    best = (first + np.maximum.accumulate(second)[::-1]).max()
    assert shared["status"] == "optimal"
    assert frame["volume"] @ results["shipment_size"] <= available
    assert sign(name) * shared["bound"] >= best - 1e-12 * abs(best)
    assert sign(name) * shared["objective"] == pytest.approx(best, 2e-6)


@pytest.mark.parametrize(
    ("name", "figure", "power", "change"),
    [
        (ADVANCE, "order_quantity", 1, 0.6),
        (ADVANCE, "cycle_time", -1, 1.4),
        (PARTIAL, "investment", 1, 1.3),
        (PARTIAL, "cycle_time", 1, 1.2),
        (HOLDING, "shipment_size", -1, 1.3),
        (HOLDING, "production_lot", 1, 1.2),
    ],
)
def test_other_figures_and_negative_prices_against_a_grid(name, figure, power, change):
    frame = pd.DataFrame(random_items(get_model(name), 2, seed=3, spread=1.2))
    limit = change * (solved(frame, name)[figure] ** power).sum()
    text = f"sum(1 {'*' if power > 0 else '/'} {figure}) == {limit}"
    shared = under(frame, text, model=name, solver="closed-form")[1]
    parts = np.linspace(0, limit, 1001)[1:-1] ** power
    first, second = (merits(name, frame, i, parts, figure) for i in range(2))
    best = (first + second[::-1]).max()
    assert shared["status"] == "optimal"
    assert sign(name) * shared["bound"] >= best - 1e-12 * abs(best)
    assert sign(name) * shared["objective"] == pytest.approx(best, 2e-6)


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_packs_under_two_limits_against_every_combination(name):
    frame, counts = varied(name, 4, seed=2), np.arange(1, 16)
    amounts = space(frame), space(frame, 0.62, "weight")
    texts = [
        f"sum({c} * shipment_size) <= {r}"
        for c, r in zip(("volume", "weight"), amounts, strict=True)
    ]
    results, shared = under(frame, PACKS, *texts, model=name)
    picks = np.array(list(itertools.product(counts, repeat=4)))
    totals = sum(
        merits(name, frame, i, counts * frame["pack"][i])[picks[:, i] - 1] for i in range(4)
    )
    used = (picks * frame["pack"].to_numpy()) @ frame[["volume", "weight"]].to_numpy()
    best = totals[(used <= amounts).all(axis=1)].max()
    assert shared["status"] == "optimal"
    assert sign(name) * shared["objective"] == pytest.approx(best, 1e-6)
    assert sign(name) * shared["bound"] >= best - 1e-12 * abs(best)
    assert (results["shipment_size"] % frame["pack"] == 0).all()


def test_packs_fill_a_limit_exactly_or_cannot():
    frame = eoq(pack=[10, 20, 40])
    results, shared = under(frame, PACKS, "sum(q) == 310", **EOQ)
    assert (shared["status"], results["shipment_size"].tolist()) == ("optimal", [50, 100, 160])
    assert under(frame, PACKS, "sum(q) == 105", **EOQ)[1]["status"] == "infeasible"


@pytest.mark.parametrize(
    ("name", "use", "change"),
    [
        pytest.param(ADVANCE, "investment", 0.5, marks=pytest.mark.slow),
        (REWORK, "production_lot", 0.7),
    ],
)
def test_arrays_agree_with_ipopt(name, use, change):
    frame = pd.DataFrame(random_items(get_model(name), 2, seed=3, spread=1.2))
    limit = change * solved(frame, name).eval(use).sum()
    text = f"sum({use}) {'<=' if change < 1 else '>='} {limit}"
    ours = under(frame, text, model=name, solver="closed-form")[1]
    theirs = under(frame, text, model=name, solver="ipopt", certify=False)[1]
    assert (ours["status"], theirs["status"]) == ("optimal", "optimal")
    assert ours["objective"] == pytest.approx(theirs["objective"], 1e-6)
    assert ours["constraints"][0]["binding"]


@pytest.mark.parametrize("name", [HOLDING, TWO_LEVEL, *slow(ADVANCE, PARTIAL, REWORK)])
def test_the_shadow_price_against_a_changed_limit(name):
    frame = varied(name, 150)
    less, same, more = (
        under(frame, f"sum(volume * shipment_size) <= {space(frame, share)}", model=name)[1]
        for share in (0.59, 0.6, 0.61)
    )
    slope = (more["objective"] - less["objective"]) / space(frame, 0.02)
    assert same["constraints"][0]["shadow_price"] == pytest.approx(slope, 0.02)


@pytest.mark.parametrize(
    ("name", "room", "budget", "profit"),
    [(ADVANCE, 215, 2180, 222_602.59), (PARTIAL, 2080, 398, 1_053_849.34)],
)
def test_an_item_that_a_budget_keeps_from_investing_stays_within_it(name, room, budget, profit):
    frame = pd.DataFrame([fm.example(name)] * 8).assign(volume=[0.1, 0.2, 0.3, 0.4] * 2)
    frame["demand"] *= np.linspace(0.5, 1.5, 8)
    limits = f"sum(volume * shipment_size) <= {room}", f"sum(investment) <= {budget}"
    results, shared = under(frame, *limits, model=name)
    assert (shared["status"], shared["objective"]) == ("optimal", pytest.approx(profit, 1e-6))
    assert frame["volume"] @ results["shipment_size"] <= room
    assert results["investment"].sum() <= budget and results["investment"].min() < 1e-6


@pytest.mark.parametrize("fewer", [1, *slow(0, 2, 3)])
def test_a_limit_on_whole_shipments_has_an_average_price_beside_a_smooth_limit(fewer):
    frame = varied(HOLDING, 3)
    most = int(solved(frame, HOLDING)["shipments"].sum()) - fewer
    limits = f"sum(volume * shipment_size) <= {space(frame)}", f"sum(shipments) <= {most}"
    on_space, on_shipments = under(frame, *limits, model=HOLDING)[1]["constraints"]
    assert on_space["shadow_price"] < 0 and not on_space["shadow_price_is_average"]
    assert on_shipments["shadow_price"] < 0 and on_shipments["shadow_price_is_average"]


@pytest.mark.slow
def test_ten_limits_on_groups_are_ten_problems():
    frame = varied(HOLDING, 60)
    frame = frame.assign(**{f"zone{k}": 1 * (frame.index % 10 == k) for k in range(10)})
    texts = [f"sum(zone{k} * Q) <= {space(frame, 0.6, f'zone{k}')}" for k in range(10)]
    shared = under(frame, *texts, model=HOLDING)[1]
    apart = [under(frame[k::10], text, model=HOLDING)[1] for k, text in enumerate(texts)]
    assert shared["objective"] == pytest.approx(sum(s["objective"] for s in apart), 1e-5)
    assert shared["bound"] <= sum(s["objective"] for s in apart)


def test_an_eleventh_limit_is_refused():
    with pytest.raises(fm.InputError, match="the most is 10"):
        under(eoq(), *(f"sum(q) <= {300 + k}" for k in range(11)), **EOQ)


def test_many_equal_items_with_packs():
    frame = eoq(pack=25).loc[[0] * 1000].reset_index(drop=True)
    results, shared = under(frame, PACKS, "sum(q) <= 60000", **EOQ)
    assert shared["status"] == "optimal"
    assert results["shipment_size"].value_counts().to_dict() == {50: 600, 75: 400}


def test_a_limit_that_cannot_be_met_names_the_least():
    frame = eoq(moq=[50, 60, 70])
    results, shared = under(frame, "q >= moq", "sum(2 * q) + 5 <= 300", "sum(T) <= 9", **EOQ)
    assert (shared["status"], set(results["status"])) == ("infeasible", {"infeasible"})
    assert shared["message"].endswith(
        "sum(2 * q) + 5 <= 300. The closest total that the search reached is 365. "
        "Relax a shared limit or an order rule."
    )
    assert results["objective"].isna().all() and shared["objective"] is None
    least = under(frame, "q >= moq", "sum(2 * q) + 5 <= 365", **EOQ)[1]
    slope = (2 - 3600 * 50 / 70**2) / 2  # of the item that gains most from a higher limit
    assert least["status"] == "optimal"
    assert least["constraints"][0]["shadow_price"] == pytest.approx(slope, 0.01)
    assert under(frame, "q >= moq", "sum(q) <= 179.9999", **EOQ)[1]["status"] == "infeasible"
    clash = under(frame, "sum(q) <= 300", "sum(1 / T) <= 20", **EOQ)[1]
    assert clash["status"] == "infeasible" and "300; sum(1 / T)" in clash["message"]


def test_a_very_tight_limit_is_not_infeasible():
    shared = under(eoq(), "sum(q) <= 0.006", **EOQ)[1]
    assert (shared["status"], shared["objective"]) == ("optimal", pytest.approx(1.2e8, 1e-6))


@pytest.mark.parametrize(
    ("columns", "status", "cause"),
    [
        ({"demand": [400, -1, 3600]}, "error", "demand"),
        ({"volume": [1, None, 1]}, "error", "blank"),
        ({"volume": [1, "much", 1]}, "error", "much"),
        ({"moq": [1, 2000, 1]}, "infeasible", "cannot hold"),
        ({"ordering_cost": [50, 0, 50], "moq": None}, "unbounded", "No finite"),
    ],
)
def test_a_bad_row_stops_all_and_is_named(columns, status, cause):
    frame = eoq(**{"volume": 1, "moq": 1} | columns)
    results, shared = under(frame, "moq <= q <= 1000", "sum(volume * q) <= 300", **EOQ)
    assert (shared["status"], results["status"][1]) == (status, status)
    assert results["objective"].isna().all() and cause in results["message"][1]
    assert "row 1 has" in shared["message"] and "row 1 has" in results["message"][0]


@pytest.mark.parametrize("solver", [None, "ipopt"])
def test_a_price_gives_an_unbounded_item_an_optimum(solver):
    frame = eoq(buyer_holding_cost=[0, 0, 0], volume=[1, 1, 0])
    shared = under(frame, "sum(q) <= 300", solver=solver, **EOQ)[1]
    assert (shared["status"], shared["objective"]) == ("optimal", pytest.approx(2400, 1e-6))
    results, shared = under(frame, "sum(volume * q) <= 300", solver=solver, **EOQ)
    assert (shared["status"], results["status"][2]) == ("unbounded", "unbounded")


def test_a_budget_gives_free_capital_an_optimum():
    frame = pd.DataFrame([fm.example(ADVANCE)] * 2).assign(capital_cost_rate=[0, 0.1])
    budget = "sum(investment) <= 30000"
    free, cheap = (
        under(f, budget)[1] for f in (frame, frame.assign(capital_cost_rate=[1e-12, 0.1]))
    )
    assert (free["status"], free["objective"]) == ("optimal", pytest.approx(cheap["objective"]))


def test_an_objective_of_the_other_sense_and_an_empty_table_are_refused():
    def flip(m):
        m.objective.deactivate()
        m.gain = pyo.Objective(expr=-m.total, sense=pyo.maximize)

    with pytest.raises(fm.InputError, match="must minimize"):
        under(eoq(), "sum(q) <= 300", extend=flip, **EOQ)
    with pytest.raises(fm.InputError, match="no rows"):
        under(eoq()[:0], "sum(q) <= 300", **EOQ)


def test_an_item_that_is_priced_out_says_so():
    frame = varied(REWORK, 60)
    results, shared = under(frame, f"sum(volume * Q) <= {space(frame, 0.05)}", model=REWORK)
    dropped = results["message"].str.contains("best not sold")
    assert shared["status"] == "optimal" and dropped.any()
    assert dropped.equals(results["shipment_size"] < 1e-6)


@pytest.mark.parametrize("solver", [None, "ipopt"])
@pytest.mark.parametrize("call", [2, 3, 6])
def test_after_ctrl_c_the_policies_meet_the_limit(monkeypatch, solver, call):
    answer, calls = TablePricing.__call__, itertools.count(1)

    def interrupted(pricing, problem):
        if next(calls) == call:
            raise KeyboardInterrupt
        return answer(pricing, problem)

    monkeypatch.setattr(TablePricing, "__call__", interrupted)
    results, shared = under(eoq(volume=[1, 2, 3]), "sum(volume * q) <= 700", solver=solver, **EOQ)
    assert shared["status"] == "limit" and "interrupted" in shared["message"]
    assert results["volume"] @ results["shipment_size"] <= 700
    assert shared["objective"] == pytest.approx(results["objective"].sum())
    if solver:  # no global search has run yet
        assert shared["bound"] is shared["gap"] is None and "gap" not in shared["message"]
    else:
        assert shared["bound"] < shared["objective"]


def test_at_the_time_limit_the_policies_meet_the_limits():
    frame = varied(ADVANCE, 100)
    texts = [f"sum(volume * q) <= {space(frame, 0.4)}", "sum(investment) <= 1000"]
    results, shared = under(frame, PACKS, *texts, time_limit=1e-6)
    assert (shared["status"], set(results["status"])) == ("limit", {"limit"})
    assert frame["volume"] @ results["shipment_size"] <= space(frame, 0.4)
    assert results["investment"].sum() <= 1000 and "time limit" in shared["message"]


@pytest.mark.parametrize("option", [{"certify": True}, {"solver": "scip"}])
def test_certify_proves_the_bound(option):
    shared = under(eoq(), "sum(q) <= 300", **option, **EOQ)[1]
    assert (shared["status"], shared["proof"]) == ("optimal", "global")
    assert "proven by a global search" in shared["message"]
    assert shared["bound"] <= 3000 <= shared["objective"]


@pytest.mark.parametrize(
    ("frame", "limit", "keywords"),
    [
        (eoq(), 3, EOQ),  # so tight that the prices double each item's cost, and with it its gap
        pytest.param(
            pd.DataFrame([fm.example(PARTIAL)] * 2),
            903.243032,
            {"model": PARTIAL},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_certify_closes_the_gap(frame, limit, keywords):
    local = under(frame, f"sum(shipment_size) <= {limit}", **keywords)[1]
    proven = under(frame, f"sum(shipment_size) <= {limit}", certify=True, **keywords)[1]
    assert (proven["status"], proven["proof"]) == ("optimal", "global")
    assert proven["objective"] == pytest.approx(local["objective"], 1e-6)


def test_floors_that_make_one_round_of_prices_astronomical():
    frame = pd.DataFrame([fm.example(HOLDING)] * 2).assign(demand=[8000, 5000])
    floors = "sum(shipment_size) >= 3000", "sum(capital_expenditure) >= 3000"
    results, shared = under(frame, *floors, model=HOLDING)
    assert shared["status"] == "optimal"
    assert results[["shipment_size", "capital_expenditure"]].sum().tolist() == pytest.approx(
        [3000, 3000]
    )


def test_an_equation_with_packs_beside_a_cap():
    frame = eoq(demand=4600, weight=[1, 2, 0.5])
    texts = "multiple(q, 142)", "sum(q) == 1420", "sum(weight * q) <= 1280"
    sizes = 142 * np.array(list(itertools.product(range(1, 9), repeat=3)))
    sizes = sizes[(sizes.sum(axis=1) == 1420) & (sizes @ frame["weight"].to_numpy() <= 1280)]
    shared = under(frame, *texts, **EOQ)[1]
    assert shared["status"] == "optimal"
    assert shared["objective"] == pytest.approx((50 * 4600 / sizes + 2 * sizes).sum(axis=1).min())


@pytest.mark.parametrize("total", [125, 305])  # below and above what the item orders when free
def test_an_equation_that_no_packs_meet_is_infeasible(total):
    shared = under(eoq()[1:2], "multiple(q, 12)", f"sum(q) == {total}", **EOQ)[1]
    assert shared["status"] == "infeasible"


@pytest.mark.parametrize("rules", [[], ["multiple(q, 50)"]])  # packs leave a duality gap
def test_a_changed_model_is_proven_unless_the_user_declines(rules):
    def extend(m):
        m.buyer.expr = m.buyer.expr + 0.1 * m.q

    options = {"constraints": [*rules, "sum(q) <= 320"], "extend": extend, **EOQ}
    with warnings.catch_warnings(action="error"):
        proven = fm.solve_table(eoq(), **options).attrs["shared"]
    assert (proven["status"], proven["proof"]) == ("optimal", "global") and proven["gap"] <= 1e-6
    local = solved(eoq(), solver="ipopt", certify=False, **options).attrs["shared"]
    assert (local["status"], local["proof"]) == ("optimal", "local")
    assert local["bound"] is local["gap"] is None and "gap" not in local["message"]
    assert local["objective"] == pytest.approx(proven["objective"], 1e-6)


@pytest.mark.parametrize(
    ("rule", "options", "proof", "has_bound"),
    [
        (PACKS, {}, "global", True),
        (PACKS, {"certify": False}, "global", True),
        (PACKS, {"solver": "ipopt"}, "global", True),
        ("q * T <= 99", {"solver": "closed-form"}, "global", True),
        ("log(q + 1 / T + 1) <= 9", {}, "global", True),
        ("q * T <= 99", {"solver": "ipopt", "certify": False}, "local", False),
    ],
)
def test_only_ipopt_can_do_without_a_proof(rule, options, proof, has_bound):
    shared = under(eoq(pack=50), rule, "sum(q) <= 300", **options, **EOQ)[1]
    assert (shared["status"], shared["proof"]) == ("optimal", proof)
    assert (shared["bound"] is not None) == has_bound


@pytest.mark.parametrize("certify", [None, False])
@pytest.mark.parametrize(
    "texts",
    [
        ["q >= 60", "sum(q) <= 179.9999"],
        ["sum(q) <= -1"],
        ["sum(q) <= 300", "sum(1 / T) <= 20"],
        ["multiple(q, 50)", "sum(q) == 175"],
    ],
)
def test_a_solver_proves_that_limits_cannot_be_met(texts, certify):
    shared = under(eoq(), *texts, solver="ipopt", certify=certify, **EOQ)[1]
    assert (shared["status"], shared["bound"]) == ("infeasible", None)


@pytest.mark.slow
def test_an_item_that_no_price_holds_back_is_not_called_unbounded():
    def gain(m):
        m.buyer.expr = m.buyer.expr - m.q**2

    shared = under(eoq()[:2], "sum(q) <= 300", extend=gain, **EOQ)[1]
    q = np.linspace(1, 299, 100_000)
    best = (20_000 / q + 80_000 / (300 - q) + 600 - q**2 - (300 - q) ** 2).min()
    assert shared["bound"] <= best and shared["objective"] == pytest.approx(best, 1e-6)
    assert under(eoq()[:2], "sum(q) >= 300", extend=gain, **EOQ)[1]["status"] == "unbounded"


def test_a_proof_that_stays_open_is_a_limit_that_names_its_row(monkeypatch):
    solve = table_pricing.solve_row_until

    def second_row_stays_open(item, settings, until, task):
        result = solve(item, settings, until, task)
        if settings.certify and task.parameters["demand"] == 1600 and result["bound"]:
            result |= {"status": "limit", "bound": result["bound"] - 30, "message": "Bound q."}
        return result

    monkeypatch.setattr(table_pricing, "solve_row_until", second_row_stays_open)
    results, shared = under(eoq(), "sum(q) <= 300", solver="ipopt", **EOQ)
    assert (shared["status"], set(results["status"]), shared["proof"]) == ("limit", {"limit"}, None)
    assert (shared["objective"], shared["bound"]) == pytest.approx((3000, 2970), 1e-6)
    assert shared["message"].endswith("The proof of row 1 stayed open. Bound q.")


def cost_with_dip(demand, truck, q, exp=np.exp):
    """An EOQ cost with a rebate so close to a full truck that local solves miss it."""
    return 50 * demand / q + q + demand * (1 - 0.3 * exp(-(((q - truck) / (0.004 * truck)) ** 2)))


def under_dips(frame, *constraints):
    def equations(b):
        b.buyer = pyo.Expression(expr=cost_with_dip(b.D, b.B, b.q, pyo.exp))

    model = fm.Formulation(
        name="dip",
        title="A rebate for a full truck",
        sense="minimize",
        equations=equations,
        parameters=[
            fm.Parameter("demand", "D", "units/year", "The demand."),
            fm.Parameter("truck", "B", "units", "A full truck."),
        ],
        decisions=[fm.Decision("shipment_size", "q", "units", "The shipment.", typical=300)],
    )
    return under(frame, *constraints, model=model)[1]


def cheapest_with_dips(frame, available, pack):
    """The least cost in whole packs, by dynamic programming over the packs that fit."""
    sizes = np.arange(pack, available + 1, pack)
    best = np.zeros(sizes.size + 1)
    for demand, truck in frame.to_numpy():
        costs = cost_with_dip(demand, truck, sizes)
        totals = (costs[:k] + best[:k][::-1] for k in range(best.size))
        best = np.array([total.min(initial=np.inf) for total in totals])
    return best[-1]


FOUR_DIPS = pd.DataFrame({"demand": [4220, 4232, 3061, 2143], "truck": [238, 468, 486, 232]})


@pytest.mark.slow
def test_dips_that_local_solves_miss_end_at_the_optimum():
    best = cheapest_with_dips(FOUR_DIPS, 807, pack=1)
    shared = under_dips(FOUR_DIPS, "whole(q)", "sum(q) <= 807")
    assert (shared["status"], shared["proof"], round(best)) == ("optimal", "global", 16_053)
    assert shared["bound"] <= best * (1 + 1e-12) and shared["objective"] == pytest.approx(
        best, 1e-6
    )


def test_a_stopped_run_does_not_report_the_bound_of_local_solves(monkeypatch):
    answer, proofs = TablePricing.__call__, itertools.count(1)

    def interrupted(pricing, problem):
        if problem.prove and next(proofs) == 2:
            raise KeyboardInterrupt
        return answer(pricing, problem)

    monkeypatch.setattr(TablePricing, "__call__", interrupted)
    shared = under_dips(FOUR_DIPS, "whole(q)", "sum(q) <= 807")
    assert shared["status"] == "limit"
    best = cheapest_with_dips(FOUR_DIPS, 807, pack=1)
    assert shared["bound"] <= best <= shared["objective"] and round(best) == 16_053


@pytest.mark.parametrize("seed", [0, 1, *slow(*range(2, 12))])
def test_random_dips_against_dynamic_programming(seed):
    generator, pack = np.random.default_rng(seed), 40
    demands, trucks = generator.integers(1000, 5000, 3), pack * generator.integers(4, 20, 3)
    frame = pd.DataFrame({"demand": demands, "truck": trucks})
    available = int(trucks.sum() * generator.uniform(0.55, 0.9))
    best = cheapest_with_dips(frame, available, pack)
    shared = under_dips(frame, f"multiple(q, {pack})", f"sum(q) <= {available}")
    assert (shared["status"], shared["objective"]) == ("optimal", pytest.approx(best, 1e-6))
    assert shared["bound"] <= best * (1 + 1e-12)


def test_a_decided_parameter_can_be_summed():
    frame = eoq().drop(columns="ordering_cost")
    decide = {"ordering_cost": (10, 50)}
    results, shared = under(frame, "sum(ordering_cost) >= 60", decide=decide, certify=False, **EOQ)
    assert shared["status"] == "optimal"
    assert results["ordering_cost"].tolist() == pytest.approx([40, 10, 10], 1e-6)


def test_a_local_optimum_is_found_out_or_said():
    def dip(m):
        m.buyer.expr = m.buyer.expr - 300 / (1 + ((m.q - 37) / 0.5) ** 2)

    options = {"extend": dip, **EOQ}
    results = under(eoq()[:2], "sum(q) <= 200", certify=False, **options)[0]
    assert results["message"].str.contains("may be only local").all()
    results = under(eoq()[:2], "sum(q) <= 200", **options)[0]
    assert results["shipment_size"][0] == pytest.approx(37, 1e-2)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("sum(q) <= 5 or sum(T) <= 1", "without `or`"),
        ("whole(sum(q))", "Compare a sum"),
        ("sum(q) <= 5 and q <= 2", "outside every sum"),
        ("sum(q) <= cycle_time", "outside every sum"),
        ("sum(q) / sum(T) <= 5", "multiply out"),
        ("sum(sum(q)) <= 5", "only be added"),
        ("sum(demand) <= 5", "names a figure"),
        ("sum(volme * q) <= 5", "Unknown name 'volme'.*volume"),
        ("sum(q) <= 1e999", "finite"),
    ],
)
def test_what_cannot_be_shared_is_refused(text, problem):
    with pytest.raises(fm.InputError, match=problem):
        under(eoq(volume=1), text, **EOQ)


def test_a_papers_procedure_cannot_price():
    with pytest.raises(fm.InputError, match="use 'ipopt'"):
        under(eoq(), "sum(q) <= 500", solver="paper", **EOQ)


@pytest.fixture
def command(tmp_path):
    frame = eoq(now=[100, 200, 300])
    frame.insert(0, "item", ["a", "b", "c"])
    frame.loc[3] = ["Total", 5600, None, None, 600]
    frame.to_csv(tmp_path / "items.csv", index=False)
    words = ["--model", TWO_LEVEL, "--without", "defects", "--without", "credit"]
    return lambda *more: jels(tmp_path / "items.csv", *words, *more)


def test_the_command_reports_on_standard_error_and_in_the_workbook(command, tmp_path):
    path = tmp_path / "out.xlsx"
    result = command("--constraint", "sum(q) <= 300", "--today", "q=now", "-o", path)
    assert result.code == 0
    for part in (
        "Total cost: 3,000.00",
        "300 used of 300. One more unit of this limit lowers the cost by about 6 a year",
        "break sum(q) <= 300, with 600",
    ):
        assert part in result.err
    results = pd.read_excel(path)
    assert results["saving"].sum() == pytest.approx(-600, 1e-5)
    assert not results["today_feasible"].any()
    lines = {line[0]: line[1:4] for line in openpyxl.load_workbook(path)["Summary"].values}
    assert lines["sum(q) <= 300"] == pytest.approx((300, 300, -6), 0.01)
    assert command("--constraint", "sum(q) <= -1", "-o", path).code == 3


def test_other_processes_give_the_same(command, tmp_path):
    words = ["--constraint", "sum(q**2) <= 1e9", "--no-certify", "-o"]
    paths = [tmp_path / "one.csv", tmp_path / "two.csv"]
    assert command(*words, paths[0]).code == command(*words, paths[1], "--jobs", 2).code == 0
    assert paths[0].read_text() == paths[1].read_text()


def test_the_plot_of_the_total_against_the_limit(command, tmp_path):
    figure = fm.plot(TWO_LEVEL, eoq(), constraints=["sum(q) <= 300"], without=EOQ["without"])
    limits, totals = figure.axes[0].lines[0].get_data()
    ratios = np.array(limits) / 600
    assert len(limits) == 10 and totals == pytest.approx(1200 * (ratios + 1 / ratios), 1e-6)
    words = ["--constraint", "sum(q) <= 300", "--today", "q=now", "-o", tmp_path / "limit.svg"]
    assert command(*words).code == 0
    assert "<!-- today -->" in (tmp_path / "limit.svg").read_text()
    assert "Add a constraint" in command("-o", tmp_path / "none.png").err


@pytest.mark.parametrize("solver", [None, "ipopt"])
@pytest.mark.parametrize(
    ("use", "today"), [("1 / cycle_time", 24), ("objective", 2400), ("buyer_holding", 1200)]
)
def test_today_is_held_to_limits_on_derived_figures(use, today, solver):
    options = {"today": {"q": "now"}, "solver": solver, "certify": False, **EOQ}
    for limit, feasible in ((0.99 * today, True), (1.01 * today, False)):
        results = under(eoq(now=[100, 200, 300]), f"sum({use}) >= {limit}", **options)[0]
        assert results["today_feasible"].tolist() == [feasible] * 3


def test_today_is_not_called_feasible_where_a_row_lacks_it():
    results = under(eoq(now=[100, None, 300]), "sum(q) <= 500", today={"q": "now"}, **EOQ)[0]
    assert results["today_feasible"].isna().all()


@pytest.mark.parametrize("solver", [None, "ipopt"])
def test_an_item_without_demand_orders_nothing_and_stops_no_other(solver):
    frame = eoq(demand=[400, 0, 3600], volume=[1, None, 1], moq=20)
    results, shared = under(frame, "q >= moq", "sum(volume * q) <= 200", solver=solver, **EOQ)
    assert (shared["status"], set(results["status"])) == ("optimal", {"optimal"})
    assert results["shipment_size"].tolist() == pytest.approx([50, 0, 150], 1e-3)
    assert results["objective"][1] == 0 and "no demand" in results["message"][1]
    assert solved(frame, **EOQ)["shipment_size"].tolist() == pytest.approx([100, 0, 300])


@pytest.mark.parametrize("solver", [None, "ipopt"])
@pytest.mark.parametrize("use", ["cold * volume * q", "q * volume * cold", "cold * (q / volume)"])
def test_a_blank_cell_times_zero_is_no_use(use, solver):
    frame = eoq(cold=[1, 0, 1], volume=[1, None, 1])
    rule = "q <= 170 / volume"  # which still does not apply to the blank row
    results = under(
        frame, rule, f"sum({use}) <= 50% * sum(200 * cold * volume)", solver=solver, **EOQ
    )[0]
    assert results["shipment_size"].tolist() == pytest.approx([50, 200, 150], 1e-3)
    assert under(frame, f"sum({use} + volume) <= 200", **EOQ)[1]["status"] == "error"


@pytest.mark.parametrize(
    "text",
    [
        "sum(q) <= 500 and zone == 1",
        "zone == 2 or sum(q) <= 500",
        "sum((zone == 1) * q) <= 500",
        "sum(q if zone == 1 else 0) <= 500",
        "sum(q for supplier in suppliers) <= 500",
        "sum(q, zone) <= 500",
        "sum(q) <= 500 per zone",
        "sum(q[supplier == 'Acme']) <= 500",
        "SUMIF(zone, 1, q) <= 500",
        "sum(supplier * q) <= 500",
    ],
)
def test_a_limit_for_each_group_shows_the_way_that_works(text):
    frame = eoq(zone=[1, 2, 1], capacity=500, supplier=["Acme", "Bolt", "Acme"])
    with pytest.raises(fm.InputError, match=r"1 in its rows and 0 in the others.*sum\(in_north"):
        under(frame, text, **EOQ)


def cheapest_packs(frame, available):
    """The least cost of EOQ items in packs, by dynamic programming over units of the limit."""
    best = np.zeros(available + 1)
    for demand, pack, volume in frame[["demand", "pack", "volume"]].to_numpy():
        with_item = np.full(available + 1, np.inf)
        for size in range(pack, min(available // volume, 700) + 1, pack):
            cost, use = 50 * demand / size + 2 * size, size * volume
            with_item[use:] = np.minimum(with_item[use:], best[: available + 1 - use] + cost)
        best = with_item
    return best[available]


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, *slow(3, 6, 7)])
def test_catalogues_with_packs_against_dynamic_programming(seed):
    generator = np.random.default_rng(seed)
    count = (5, 20, 45, 90)[seed % 4]
    frame = eoq(
        demand=generator.integers(100, 9000, count),
        pack=generator.choice([1, 6, 12, 24, 48], count),
        volume=generator.integers(1, 9, count),
    )
    frame = frame.iloc[generator.integers(0, 3, count)] if seed >= 4 else frame
    available = int(0.6 * frame["volume"] @ np.sqrt(25 * frame["demand"]))
    results, shared = under(frame, PACKS, f"sum(volume * q) <= {available}", **EOQ)
    best = cheapest_packs(frame, available)
    assert (shared["status"], shared["objective"]) == ("optimal", pytest.approx(best, 1e-6))
    assert shared["bound"] <= best * (1 + 1e-12)
    assert frame["volume"].to_numpy() @ results["shipment_size"] <= available
    assert results["objective"].sum() == pytest.approx(shared["objective"], 1e-12)
    assert under(frame, PACKS, f"sum(volume * q) <= {available}", **EOQ)[1] == shared


@pytest.mark.parametrize("options", [{}, {"solver": "ipopt"}])
def test_twenty_equal_items_in_packs(options):
    frame = eoq(demand=[1000] * 20, buyer_holding_cost=2, pack=48)
    results, shared = under(frame, PACKS, "sum(q) <= 2607", **options, **EOQ)
    assert (shared["status"], round(shared["objective"], 2)) == ("optimal", 10578.11)
    assert results["shipment_size"].round().value_counts().to_dict() == {144: 14, 96: 6}
    assert shared["constraints"][0]["shadow_price_is_average"]
    assert shared["proof"] == "global"


def test_packs_beside_a_loose_item_and_under_a_strict_limit():
    frame = eoq(pack=[None, 70, 90])
    results, shared = under(frame, PACKS, "sum(q) <= 400", **EOQ)
    assert results["shipment_size"].tolist() == pytest.approx([80, 140, 180], 1e-6)
    (limit,) = shared["constraints"]
    assert limit["shadow_price"] == pytest.approx(2 - 50 * 400 / 80**2, 0.01)
    assert not limit["shadow_price_is_average"]
    results, shared = under(eoq(pack=50), PACKS, "sum(q) < 300", **EOQ)
    assert (shared["status"], results["shipment_size"].sum()) == ("optimal", 250)


@pytest.mark.parametrize(
    ("name", "text", "total"),
    [
        (HOLDING, "sum(capital_expenditure) >= 2000", 31009.95),
        (REWORK, "sum(cycle_time) >= 0.5", 44461.04),
    ],
)
def test_a_floor_whose_price_makes_the_items_unbounded(name, text, total):
    results, shared = under(pd.DataFrame([fm.example(name)] * 2), text, model=name)
    assert (shared["status"], round(shared["objective"], 2)) == ("optimal", total)
    assert results["cycle_time"].max() < 1


def test_a_floor_that_takes_an_investment_far_beyond_any_gain():
    frame = pd.DataFrame([fm.example(ADVANCE)] * 2).assign(capital_cost_rate=[0.1, 0.2])
    shared = under(frame, "sum(investment) >= 420000")[1]
    assert shared["status"] == "optimal"
    assert shared["constraints"][0]["shadow_price"] == pytest.approx(-0.1, 1e-3)
    further = under(frame, "sum(investment) >= 1000000")[1]
    assert further["objective"] == pytest.approx(shared["objective"] - 58_000, abs=0.1)


def test_a_commitment_that_one_item_fills():
    frame = pd.DataFrame(
        {
            "D": [1611.65, 1414.26, 12154.5],
            "h": [1.08119, 13.4037, 12.8067],
            "A": [56.5466, 147.503, 193.707],
            "x": [80560.2, 39376.1, 393716.0],
            "d": [1.04459, 1.02321, 0.129161],
            "I_e": [0.199131, 0.043819, 0.0854977],
            "N": [0.0473983, 0.103132, 0.158905],
            "M": [0.393034, 0.378724, 0.0888257],
            "I_c": [0.0502942, 0.0311648, 0.188989],
            "Y": [0.014721, 0.00517071, 0.0386969],
            "c": [58.0163, 8.84756, 40.0991],
            "p": [126.047, 12.3359, 73.2048],
            "v": [40.0574, 6.74617, 26.9931],
        }
    )
    shared = under(frame, "sum(order_quantity) >= 1964.9", model=TWO_LEVEL)[1]
    assert (shared["status"], round(shared["objective"], 2)) == ("optimal", 17855.58)


@pytest.mark.parametrize(("sign", "limit"), [("<=", 6e-7), ("<=", 6e-13), (">=", 6e11)])
def test_a_limit_far_from_the_free_use_is_met(sign, limit):
    shared = under(eoq(), f"sum(q) {sign} {limit}", **EOQ)[1]
    total = 1200 * (limit / 600 + 600 / limit)
    assert (shared["status"], shared["objective"]) == ("optimal", pytest.approx(total, 1e-6))


def test_room_that_no_policy_can_use_is_worth_nothing():
    shared = under(eoq()[:1], "q <= 50 or q >= 90", "sum(q) <= 70", **EOQ)[1]
    assert shared["constraints"][0]["used"] == pytest.approx(50)
    assert shared["constraints"][0]["shadow_price"] == 0
