"""Each file in examples/, run and checked against a calculation of its own."""

import math
import runpy
from functools import partial
from itertools import pairwise, product
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from own_models import from_examples
from support import ADVANCE, REWORK, ROOT, changed, jels, jels_json, solve

import formulations as fm
from formulations.models import get_model

EXAMPLES = ROOT / "examples"


def run(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def closed_form(name, changes=None, **fix):
    return solve(name, changes, fix=fix, solver="closed-form").objective


@pytest.mark.parametrize(
    ("example", "expected"),
    [
        ("truck_capacity", lambda: closed_form(ADVANCE, q=150)),
        ("full_pallets", lambda: max(closed_form(ADVANCE, q=48 * k) for k in range(1, 12))),
        ("shelf_life", lambda: closed_form(REWORK, L="21 days")),
        ("investment_budget", lambda: closed_form(ADVANCE, defect_rate=0.05 * math.exp(-1.5))),
    ],
)
def test_example_reaches_the_optimum(example, expected):
    solution = run(example)["solution"]
    assert (solution.status, solution.objective) == (
        "optimal",
        pytest.approx(expected(), rel=1e-11),
    )


def test_buyer_profit_floor():
    names = run("buyer_profit_floor")
    assert names["solution"].parties["buyer"] == pytest.approx(19460, rel=1e-12)
    proven = fm.solve(names["model"], solver="scip")
    assert names["solution"].objective == pytest.approx(proven.objective, rel=1e-9)


def test_shared_warehouse():
    names = run("shared_warehouse")
    solution = names["solution"]
    sizes = [item["policy"]["shipment_size"] for item in solution.items.values()]
    assert (len(sizes), sum(sizes)) == (10, pytest.approx(1500))
    assert solution.gap < 1e-6
    assert solution.proof == "global"


@pytest.mark.parametrize("solver", ["ipopt", "fatrop", "scip", "gdpopt"])
def test_a_sixth_model_gets_every_solver(solver):
    holding = {n: 5 * 10 / 15 + 4 * ((n - 1) * (1 - 1 / 3.2) + 1 / 3.2) for n in range(1, 30)}
    cost = min(math.sqrt(2000 * (25 + 400 / n) * h) for n, h in holding.items())
    result = jels_json(EXAMPLES / "backorders.py", "--solver", solver)
    assert result["objective"] == pytest.approx(cost, rel=1e-12)
    assert result["policy"]["backordered"] == pytest.approx(1 / 3, rel=1e-9)


def test_a_sixth_model_gets_checks_and_the_command_line(tmp_path):
    path, item = EXAMPLES / "backorders.py", tmp_path / "item.toml"
    assert len(path.read_text().splitlines()) <= 60
    assert "cannot cover" in jels(path, "--set", "P=10").err
    assert "backorder_cost" in jels("describe", path).out
    jels("template", path, "-o", item)
    assert jels(item).code == 2
    assert jels_json(item, "--model", path, "--constraint", "q <= 90")["constraints"][0]["binding"]
    assert jels_json("compare", path)["gain"] > 0
    assert "built-in" in jels(path, "--solver", "closed-form").err


def test_every_example_is_run_here():
    source = (ROOT / "tests" / "test_examples.py").read_text()
    source += (ROOT / "tests" / "shared_limits" / "test_groups.py").read_text()
    assert [path.stem for path in EXAMPLES.glob("*.py") if path.stem not in source] == []


def zoomed(cost, *ranges):
    """The lowest cost on a grid that is refined around its best point."""
    for _ in range(12):
        axes = [np.linspace(low, high, 21) for low, high in ranges]
        values = cost(*np.meshgrid(*axes, indexing="ij"))
        at = np.unravel_index(np.argmin(values), values.shape)
        ranges = [(a[max(i - 2, 0)], a[min(i + 2, 20)]) for a, i in zip(axes, at, strict=True)]
    return values.min()


def test_safety_stock():
    normal = NormalDist()
    loss = np.vectorize(lambda k: normal.pdf(k) - k * normal.cdf(-k))

    def cost(n, q, k):
        spread = 60 * np.sqrt(7 / 365 + q / 3200)
        buyer = 1000 / q * (25 + 20 * spread * loss(k)) + 5 * (q / 2 + k * spread)
        return buyer + 400_000 / (n * q) + 2 * q * ((n - 1) * 2200 + 1000) / 3200

    best = min(zoomed(partial(cost, n), (10, 600), (0, 4)) for n in range(1, 12))
    result = jels_json(EXAMPLES / "safety_stock.py", "--certify")
    assert (result["objective"], result["proof"]) == (pytest.approx(best, rel=1e-11), "global")


@pytest.mark.parametrize(("rate", "credit"), [(0.3, 30 / 365), (0, 30 / 365), (0.8, 0.5)])
def test_decay(rate, credit):
    nodes, weights = np.polynomial.legendre.leggauss(20)

    def held(time):
        """The integral of the stock, which `time` before the cycle's end is itself an integral."""
        left = time[..., None] * (nodes + 1) / 2
        stock = 1000 * np.expm1(rate * left) / rate if rate else 1000 * left
        return stock @ weights * time / 2

    def cost(T):
        sold = np.minimum(T, credit)
        interest = 2.4 * held(T - sold) - 1800 * sold * (credit - sold / 2)
        return (200 + (4 + 20 * rate) * held(T) + interest) / T

    result = jels_json(
        EXAMPLES / "decay.py", f"--set=theta={rate}", f"--set=M={credit}", "--certify"
    )
    assert result["objective"] == pytest.approx(zoomed(cost, (0.01, 1)), rel=1e-11)
    assert (result["proof"], result["case_number"]) == ("global", "1" if credit > 0.4 else "2")


def test_setup_investment():
    def loss(setup):
        profit = solve(ADVANCE, {"S": setup}, solver="closed-form").objective
        return 60 * math.log2(200 / setup) - profit

    solution = runpy.run_path(str(EXAMPLES / "setup_investment.py"))["solution"]
    assert solution.objective == pytest.approx(-zoomed(np.vectorize(loss), (5, 200)), rel=1e-11)
    assert 5 < solution.policy["setup_cost"] < 200


def retailer_cost(p, q, price):
    """Kumar, Kaanodiya and Pachauri's cost of shipments of q, with stock valued at `price`."""
    D, Y, x, M, N = (p[name] for name in ("D", "Y", "x", "M", "N"))
    T, float_time = q * (1 - Y) / D, M - N
    stock = D * T / 2 + Y * q * D / (x * (1 - Y))
    cost = p["A"] / T + p["d"] * D / (1 - Y) + p["h"] * price / p["c"] * stock
    if float_time < 0:
        return cost + price * p["I_c"] * D * (T / 2 - float_time)
    sold = np.minimum(T, float_time)
    cost += price * p["I_c"] * D * (T - sold) ** 2 / (2 * T)
    cost -= p["p"] * p["I_e"] * D * sold * (float_time - sold / 2) / T
    return cost - p["v"] * p["I_e"] * Y * D * (M - q / x) / (1 - Y)


def retailers(count, seed):
    generator = np.random.default_rng(seed)
    usual = {"D": 4200, "h": 4, "A": 150, "x": 175200, "d": 0.4, "I_e": 0.09, "I_c": 0.12}
    usual |= {"N": 0.1, "M": 0.2, "Y": 0.02}
    for _ in range(count):
        varied = {name: value * 3 ** generator.uniform(-1, 1) for name, value in usual.items()}
        yield varied | {"c": 20, "p": 40, "v": 10}, generator


def test_reorder_point():
    items = [
        item | {"L": draw.uniform(0, 0.2), "sigma": draw.uniform(0, 9), "alpha": level}
        for (item, draw), level in zip(retailers(4, 1), (0.5, 0.9, 0.975, 0.999), strict=True)
    ]
    for p in items:
        found = fm.solve(from_examples("reorder_point"), p)
        lead_demand = NormalDist(p["D"] * p["L"], p["sigma"] * math.sqrt(365 * p["L"]))
        assert lead_demand.cdf(found.policy["reorder_point"]) == pytest.approx(p["alpha"])
        safety = found.policy["reorder_point"] - lead_demand.mean
        assert found.policy["safety_stock"] == pytest.approx(safety, abs=1e-9)
        best = zoomed(partial(retailer_cost, p, price=20), (10, 5000))
        assert found.objective == pytest.approx(best + (p["h"] + 20 * p["I_c"]) * safety, rel=1e-10)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_price_breaks():
    rows, expected = [], []
    for p, draw in retailers(12, 2):
        breaks = np.sort(draw.uniform(100, 2500, 3)).round()
        prices = 20 - np.cumsum(draw.uniform(0, 0.25, 3))
        offered = [(B, c) for B, c in zip(breaks, prices, strict=True) if draw.random() < 0.7]
        columns = draw.permutation(3)[: len(offered)] + 1  # any may be blank, in any order
        rows.append(p | {f"break_{i}": B for i, (B, _) in zip(columns, offered, strict=True)})
        rows[-1] |= {f"price_{i}": c for i, (_, c) in zip(columns, offered, strict=True)}
        tiers = [(1, 20), *offered, (20_000, None)]
        costs = {
            c: zoomed(partial(retailer_cost, p, price=c), (low, high)) + c * p["D"] / (1 - p["Y"])
            for (low, c), (high, _) in pairwise(tiers)
        }
        expected.append(min((cost, price) for price, cost in costs.items()))
    found = fm.solve_table(pd.DataFrame(rows), from_examples("price_breaks"))
    assert found[["objective", "price_paid"]].to_numpy() == pytest.approx(np.array(expected), 1e-10)
    assert found["price_paid"].nunique() > 5


def test_price_breaks_without_credit_still_pays_for_the_goods():
    item = {"D": 1200, "A": 50, "c": 10, "h": "0.25 * c", "break_2": 1000, "price_2": 9}
    solve_item = partial(fm.solve, from_examples("price_breaks"), without=["defects", "credit"])
    found = solve_item(item)
    assert (found.policy["shipment_size"], found.objective) == (1000, pytest.approx(11_985))
    for fault in ({"price_2": 0}, {"price_2": 11}, {"break_3": 2000, "price_3": 9.5}):
        with pytest.raises(fm.InputError, match="a break and a price, or neither"):
            solve_item(item | fault)


def test_an_order_cannot_choose_a_dearer_tier_to_reach_a_minimum_value():
    item = {"D": 100, "A": 50, "c": 10, "h": "0.25 * c", "break_1": 10, "price_1": 9.9}
    rules = ["price_paid * q >= 5000", "multiple(q, 500)"]
    model = from_examples("price_breaks")
    found = fm.solve(model, item, without=["defects", "credit"], constraints=rules)
    assert (found.policy["shipment_size"], found.objective) == (1000, pytest.approx(2232.5))


def paper_loss(n, q, demand=1000):
    """Minus the paper's profit at the best defect rate, for arrays of q. Nobody inspects there."""
    model, item = get_model(ADVANCE), changed(ADVANCE, {"D": demand})
    values = model.values({name: np.full(q.size, value) for name, value in item.items()})
    closed_form = model.module("closed_form")
    best = closed_form.solve(values, {"n": np.full(q.size, float(n)), "q": q})
    return -closed_form.objective(values, best.decisions)


def test_carbon_tax_is_swept():
    def loss(tax, n, q):
        return paper_loss(n, q) + tax * (200 * 1000 / q + 1.5 * q)

    model = from_examples("carbon_tax")
    table = fm.sweep(model, fm.example(model), {"carbon_tax": [0, 0.3, 2]})
    for tax, profit in zip(table["carbon_tax"], table["objective"], strict=True):
        least = min(zoomed(partial(loss, tax, n), (50, 900)) for n in range(1, 6))
        assert profit == pytest.approx(-least, rel=1e-10)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_carbon_cap_is_shared():
    model, cap = from_examples("carbon_tax"), 2350

    def loss(n_1, n_2, q_1):
        left = cap - 200 * 800 / q_1 - 1.5 * q_1
        q_2 = (left - np.sqrt(left**2 - 6 * 200 * 1200)) / 3  # the smaller lot that emits `left`
        return paper_loss(n_1, q_1, 800) + paper_loss(n_2, q_2, 1200)

    items = pd.DataFrame([fm.example(model) | {"demand": D, "carbon_tax": 0} for D in (800, 1200)])
    found = fm.solve_table(items, model, constraints=[f"sum(emissions) <= {cap}"])
    counts = product(range(1, 6), repeat=2)
    least = min(zoomed(partial(loss, *pair), (184, 400)) for pair in counts)
    assert found["emissions"].sum() == pytest.approx(cap)
    assert found["objective"].sum() == pytest.approx(-least, rel=1e-9)


@pytest.mark.parametrize("name", ["reorder_point", "price_breaks", "carbon_tax"])
def test_a_variant_is_short(name):
    assert len((EXAMPLES / f"{name}.py").read_text().splitlines()) < 50
