"""A proof covers a billion times each size, a falling cost is followed, and no hint matters."""

import math
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from own_models import costing, decision, declare, solve_own
from support import ADVANCE, solve

import formulations as fm
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.proof import verdict

POOR_SIZES = [1e-15, 1e-6, 1e7, 1e15]


def minimum(cost, *decisions, **options):
    return solve_own(costing(cost, {"D": 1}, decisions), **options)


def volume_discount(b):
    return 500 / b.x + b.x / 2 + 100 * (5000 - 2000 * b.x**6 / (b.x**6 + 1e5**6))


def two_lots(b):
    return 100 / b.x + b.x + 100 / b.y + b.y


@pytest.mark.parametrize(
    ("size", "rules"),
    [
        (decision("x", lower=1, integer=True), []),
        (decision("x"), ["whole(x)"]),
        *((decision("x", lower=1, integer=True, typical=poor), []) for poor in POOR_SIZES),
    ],
)
def test_a_far_volume_discount_on_whole_units(size, rules):
    solution = minimum(volume_discount, size, constraints=rules)
    assert (solution.proof, solution.policy["x"]) == ("global", 154275)
    assert solution.objective == pytest.approx(390947.18776)


def test_a_discount_that_needs_two_far_decisions_at_once():
    def cost(b):
        return two_lots(b) + 1e6 * (1 - (b.x * b.y) ** 3 / ((b.x * b.y) ** 3 + 1e27))

    diagonal = np.geomspace(1e4, 1e6, 200_001)
    best = cost(SimpleNamespace(x=diagonal, y=diagonal)).min()
    solution = minimum(cost, decision("x"), decision("y"))
    assert (solution.proof, solution.objective) == ("global", pytest.approx(best, rel=1e-8))


def test_the_box_reaches_a_billion_times_each_size():
    solution = solve(ADVANCE)
    for name in ("shipments", "shipment_size"):
        assert solution.box[name][1] >= 1e9 * solution.policy[name]
    for name in ("shipment_size", "defect_rate"):
        assert solution.box[name][0] <= solution.policy[name] / 1e9


@pytest.mark.parametrize("typical", [1, *POOR_SIZES])
@pytest.mark.parametrize(
    ("cost", "fields", "moves"),
    [
        (lambda b: 100 / b.x + b.x - 1e-5 * b.x**2, {"lower": 1, "integer": True}, "x grows"),
        (lambda b: two_lots(b) - 1e-5 * b.x * b.y, {}, "grows"),
        (lambda b: (b.x - 5) ** 2 + 2 + pyo.log(b.x), {}, "x shrinks toward 0"),
        (lambda b: 100 / b.x + b.x - 1e-25 * b.x**2, {}, "x grows"),
        (lambda b: 100 / b.x + b.y + 100 / b.y + b.y / b.x, {}, "x grows"),
        (lambda b: b.x**2 - 1e-6 * b.x**3, {"lower": -math.inf}, "x grows"),
    ],
)
def test_a_cost_that_runs_off_is_unbounded(cost, fields, moves, typical):
    solution = minimum(cost, decision("x", typical=typical, **fields), decision("y"))
    assert (solution.status, solution.objective, solution.bound) == ("unbounded", None, None)
    assert moves in solution.message


@pytest.mark.parametrize("rule", ["z == 2 * y", "y <= 3 * z", "whole(z)"])
@pytest.mark.parametrize("weight", [0.5, 1.2])
def test_a_logarithm_is_followed_beside_a_constraint(rule, weight):
    def cost(b):
        return 30 / b.y + 40 / b.z + b.z * b.y + (b.x - b.y - 5) ** 2 + weight * pyo.log(b.x)

    assert minimum(cost, *map(decision, "xyz"), constraints=[rule]).status == "unbounded"


def test_a_variant_that_runs_off_in_n():
    def rebate(b):
        fm.add_cost(b, "vendor", fm.term("Rebate", -1e-3 * b.n**2))

    variant = fm.variant(ADVANCE, name="rebate", equations=rebate)
    solution = fm.solve(variant, fm.example(variant))
    assert solution.status == "unbounded" and "shipments grows" in solution.message


@pytest.mark.parametrize("far", [1e-40, 1e12, 1e60])
def test_a_cost_that_turns_far_beyond_the_box_has_its_optimum_there(far):
    def cost(b):
        return 1 + pyo.log(b.x / far) ** 2 + pyo.log(b.y / b.x**2) ** 2

    solution = minimum(cost, decision("x"), decision("y"))
    assert (solution.proof, solution.objective) == ("global", pytest.approx(1))
    assert solution.policy["x"] == pytest.approx(far, rel=1e-6, abs=0)


def test_a_narrow_dip_below_an_asymptote_is_the_optimum():
    def cost(b):
        return 5 + 1 / b.x - 3 * pyo.exp(-(((b.x - 3) / 0.001) ** 2))

    solution = minimum(cost, decision("x"))
    assert (solution.proof, solution.objective) == ("global", pytest.approx(2 + 1 / 3))


@pytest.mark.parametrize("seed", range(12))
def test_a_poor_typical_size_changes_no_answer(seed):
    random = np.random.default_rng(seed)
    ordering, holding, dip, least = 10 ** random.uniform([1, -1, 1, 0], [4, 1, 4, 2])
    lowest = {"lower": 0} if seed % 2 else {}

    def equations(b):
        rebate = 0.5 * (ordering / dip + holding * dip) / (1 + ((b.x / dip - 1) * 50) ** 2)
        lot_costs = ordering / (b.x + 1) + holding * b.x + b.y + b.x / (b.y + 1)
        b.buyer = pyo.Expression(expr=lot_costs - seed % 3 * rebate)
        b.floor = pyo.Constraint(expr=b.x * b.y**2 >= least)

    def solved(first, second):
        sizes = [decision("x", typical=first, **lowest), decision("y", typical=second, **lowest)]
        return solve_own(declare(equations, {"D": 1}, sizes))

    plain, hinted = solved(1, 1), solved(*10 ** random.uniform(-15, 15, 2))
    assert (plain.proof, hinted.proof) == ("global", "global")
    assert hinted.objective == pytest.approx(plain.objective, rel=1e-6)


def test_rounding_far_out_is_no_gain():
    def cost(b):
        return 100 / b.x + b.x / (1 + b.x / 1e3) + 1e3 * (pyo.sqrt(b.x**2 + 1) - b.x)

    solution = minimum(cost, decision("x"), time_limit=1)
    x = np.geomspace(1, 1e3, 100_001)
    best = (100 / x + x / (1 + x / 1e3) + 1e3 / (np.sqrt(x**2 + 1) + x)).min()
    assert solution.objective == pytest.approx(best, rel=1e-8)


def test_a_product_of_a_tiny_and_a_huge_decision_keeps_its_value():
    def equations(b):
        b.buyer = pyo.Expression(expr=b.x + 1e-30 * b.y)
        b.product = pyo.Constraint(expr=b.x * b.y >= 1)

    sizes = [decision("x", lower=0), decision("y", lower=0, upper=1e12)]
    policy = solve_own(declare(equations, {"D": 1}, sizes)).policy
    assert policy["x"] * policy["y"] >= 1 - 1e-7


def test_a_divisor_that_is_zero_at_one_whole_number():
    count = decision("n", lower=1, integer=True)
    solution = minimum(lambda b: 90 / (b.n - 1) + b.n * b.x + 4 / b.x, count, decision("x"))
    n = np.arange(2, 100)
    best = (90 / (n - 1) + 4 * np.sqrt(n)).min()
    assert (solution.proof, solution.objective) == ("global", pytest.approx(best))


@pytest.mark.parametrize(
    ("cost", "fields"),
    [
        (lambda b: 5e4 / b.x + 2 * b.x * (1 - b.y) ** 2 + 300 * b.y, {"lower": 0, "upper": 1}),
        (lambda b: 1e4 + 5e4 / b.x + 2 * (b.x - b.y) ** 2 / b.x, {"lower": 0, "typical": 30}),
        (lambda b: (b.x - 2 * b.y) ** 2 + 3 + 1 / b.x, {}),
        (lambda b: b.x + b.y**2 / b.x, {"lower": 0}),
    ],
)
def test_a_narrow_valley_toward_an_asymptote_is_unbounded(cost, fields):
    assert minimum(cost, decision("x"), decision("y", **fields)).status == "unbounded"


@pytest.mark.parametrize(
    ("cost", "typical", "best"),
    [
        (lambda b: (5 - b.x) * 1e4 / b.x**2, 1e-15, -500),
        (lambda b: 1e15 * b.x**2 - b.x, 1, -2.5e-16),
        (lambda b: 1e18 + 1e14 / b.x + 0.01 * b.x, 1, 1e18 + 2e6),
    ],
)
def test_a_turn_far_from_the_typical_size_is_an_optimum(cost, typical, best):
    solution = minimum(cost, decision("x", typical=typical))
    assert (solution.proof, solution.objective) == ("global", pytest.approx(best, abs=0))


def lot_cost(x, price):
    return 50 * 3200 / x + x + 3200 * price


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
@pytest.mark.parametrize("pack", [1, 48])
def test_a_narrow_rebate_is_found_in_packs(pack, solver):
    def cost(x, exp):
        return lot_cost(x, 1 - 0.3 * exp(-(((x - 669) / 33.45) ** 2)))

    rule, lot = f"multiple(x, {pack})", decision("x", typical=300)
    solution = minimum(lambda b: cost(b.x, pyo.exp), lot, constraints=[rule], solver=solver)
    best = cost(pack * np.arange(1, 5000), np.exp).min()
    assert (solution.proof, solution.objective) == ("global", pytest.approx(best))


def test_a_smooth_price_break_is_found_in_packs():
    def cost(x):
        return lot_cost(x, 1 - 0.3 * x**8 / (x**8 + 1011.0**8))

    lot = decision("x", typical=300)
    solution = minimum(lambda b: cost(b.x), lot, constraints=["multiple(x, 48)"])
    best = cost(48.0 * np.arange(1, 5000)).min()
    assert (solution.proof, solution.objective) == ("global", pytest.approx(best))


def test_scip_follows_a_falling_cost_beside_an_sos_constraint():
    def equations(b):
        b.w = pyo.Var(range(2), bounds=(0, 1))
        b.one = pyo.SOSConstraint(var=b.w, sos=1)
        b.buyer = pyo.Expression(expr=(b.x - 5) ** 2 + pyo.log(b.x) - b.w[0] - b.w[1])

    model = declare(equations, {"D": 1}, [decision("x")])
    assert solve_own(model, solver="scip").status == "unbounded"


def test_the_distribution_free_bound_on_shortages_is_proven():
    def cost(q, k, sqrt):
        return 600 / q * (200 + 350 * (sqrt(1 + k**2) - k)) + 20 * (q / 2 + 14 * k)

    sizes = decision("q", typical=100), decision("k", lower=0)
    solution = minimum(lambda b: cost(b.q, b.k, pyo.sqrt), *sizes)
    best = cost(np.linspace(100, 200, 1001)[:, None], np.linspace(0, 3, 1001), np.sqrt).min()
    assert (solution.proof, solution.objective) == ("global", pytest.approx(best))


def test_a_range_may_begin_at_a_pole():
    solution = minimum(lambda b: b.x + 1 / (b.x - 3), decision("x", lower=3))
    assert (solution.proof, solution.objective) == ("global", pytest.approx(5))


def test_a_cap_on_backorder_costs_that_no_policy_meets():
    sizes = decision("q", typical=100), decision("s", typical=30, lower=0)
    rules = ["s >= 0.5 * q", "5 * s**2 / q + 5e4 / q <= 400"]
    solution = minimum(lambda b: 5e4 / b.q + 2 * (b.q - b.s) ** 2 / b.q, *sizes, constraints=rules)
    assert solution.status == "infeasible"


@pytest.mark.parametrize(
    ("cost", "status"), [(lambda b: 5 + 1 / b.x, "limit"), (lambda b: 5 - b.x, "unbounded")]
)
def test_an_asymptote_is_unbounded_only_if_no_dip_is_left_open(monkeypatch, cost, status):
    monkeypatch.setattr(verdict, "global_search", lambda *_: SearchResult("limit", ""))
    solution = minimum(cost, decision("x"))
    assert (solution.status, solution.bound) == (status, None)
    assert ("not ruled out" in solution.message) == (status == "limit")
