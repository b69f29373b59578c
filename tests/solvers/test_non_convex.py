"""Additions that mislead a local search, and what is said about the answer."""

import math
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from awkward import judge
from own_models import costing, decision, declare, solve_own
from support import ADVANCE, HOLDING, TWO_LEVEL, build, jels, solve, warns_of_local

import formulations as fm
from formulations.solvers import routes
from formulations.solvers.enumeration import route, unboundedness
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.subproblem import NlpResult
from formulations.solvers.proof import global_search, verdict
from formulations.solvers.proof import interval_branch_and_bound as branch_and_bound
from formulations.solvers.proof.interval_branch_and_bound import IntervalBranchAndBound


@pytest.mark.parametrize("seed", range(55))
def test_awkward_additions_against_brute_force(seed):
    outcome, _, solution = judge(seed)
    assert (outcome, solution.proof) == ("right", "global")


def discount(m):
    m.buyer.expr = m.buyer.expr + 1.2 * m.shipped / (1 + pyo.exp(-(m.q - 1000) / 20))


@pytest.mark.parametrize(
    ("addition", "best"),
    [({"extend": discount}, 28671.505), ({"constraints": "(q-100)*(q-250) == 0"}, 28428.568)],
)
def test_an_addition_is_proven_or_warned_about(addition, best):
    checked, unchecked = (solve(ADVANCE, certify=c, **addition) for c in (None, False))
    assert (round(checked.objective, 3), checked.proof, checked.warnings) == (best, "global", [])
    assert (unchecked.proof, warns_of_local(unchecked)) == ("local", True)


def test_the_flag_switches_the_check_off():
    words = (ADVANCE, "--constraint", "(q-100)*(q-250) == 0")
    assert "may be only local" in jels(*words, "--no-certify").err
    assert "optimal (global)" in jels(*words).out


@pytest.mark.parametrize("extend", [discount, None])
def test_a_check_that_proves_nothing_ends_at_a_limit(monkeypatch, extend):
    monkeypatch.setattr(verdict, "global_search", lambda *_: SearchResult("limit", "No time."))
    solution = solve(ADVANCE, extend=extend)
    assert (solution.status, solution.proof, solution.bound) == ("limit", None, None)
    assert solution.objective > 28000 and "not proven optimal" in solution.message


@pytest.mark.parametrize("prover", ["Interval arithmetic proves", "with SCIP"])
def test_either_prover_finds_what_the_local_search_misses(monkeypatch, prover):
    monkeypatch.setattr(global_search, "search_one_item", lambda *_: SearchResult("limit", ""))
    if prover == "with SCIP":
        monkeypatch.setattr(IntervalBranchAndBound, "run", lambda *_: None)
        monkeypatch.setattr(Problem, "proof_box", lambda problem, x=None: problem.box(2e3))
        monkeypatch.setattr(Box, "has_room_around", lambda *_: True)
    rule = ["(q-100)*(q-250) == 0"]
    worse = solve(ADVANCE, constraints=rule, fix={"q": 100})
    found = SearchResult("optimal", "", (1, 2), worse._point, worse.objective)
    monkeypatch.setattr(routes, "enumerate_policies", lambda *_: found)
    solution = solve(ADVANCE, constraints=rule, solver="fatrop")
    assert (round(solution.objective, 3), solution.proof) == (28428.568, "global")
    assert "better policy" in solution.warnings[0] and prover in solution.message


def crashing(b):
    """Days can be taken off the lead time, and the safety stock is concave in them."""
    spread = 7.2 * pyo.sqrt((56 - b.x1 - b.x2 - b.x3) / 7)
    each_order = 200 + 50 * spread * fm.normal_loss(b.k) + b.c * b.x1 + 1.91 * b.x2 + 2.72 * b.x3
    b.buyer = pyo.Expression(expr=600 / b.Q * each_order + 20 * (b.Q / 2 + b.k * spread))
    b.vendor = pyo.Expression(expr=600 * 1500 / (b.m * b.Q) + 7 * b.Q * (0.7 * b.m - 0.4))


@pytest.mark.parametrize("cost", [0.5, 1.9, 2.18, 3])
def test_the_best_corner_is_found(cost):
    days = {"x1": 14, "x2": 14, "x3": 20}
    decisions = [
        decision("m", lower=1, integer=True),
        decision("Q", typical=120),
        decision("k", lower=0),
    ]
    decisions += [decision(x, lower=0, upper=most) for x, most in days.items()]
    model = declare(crashing, {"c": cost}, decisions)
    corners = [
        dict(zip(days, np.multiply(c, [14, 14, 20]), strict=True)) for c in np.ndindex(2, 2, 2)
    ]
    best = min(solve_own(model, fix=corner, certify=False).objective for corner in corners)
    solution = solve_own(model)
    assert (solution.objective, solution.proof) == (pytest.approx(best, rel=1e-11), "global")


def growing(b, by_name):
    def total(ratio):
        return fm.geometric_sum(ratio, b.n) if by_name else (ratio**b.n - 1) / (ratio - 1)

    lot, stock = b.q * total(b.r), b.q * total(b.r**2) / (2 * total(b.r))
    return (25 * b.n + 400) * b.D / lot + stock + 4 * (b.q / 3.2 + 0.34375 * lot)


def decaying(b):
    area = b.D * (pyo.exp(0.02 * b.t) - 1 - 0.02 * b.t) / 0.02**2
    return (50 + 4.4 * area + 6 * b.D * b.s**2 + 400 / b.n) / (b.t + b.s) + 600 * b.n * (b.t + b.s)


COUNT = decision("n", lower=1, integer=True)
GROWING = [COUNT, decision("q", typical=50), decision("r", lower=1.0001, upper=3.2)]


@pytest.mark.parametrize(
    ("cost", "decisions"),
    [
        (lambda b: growing(b, False), GROWING),
        (lambda b: growing(b, True), GROWING),
        (decaying, [COUNT, decision("t", typical=0.1), decision("s", lower=0, typical=0.03)]),
    ],
)
def test_other_models_are_proven(cost, decisions):
    solution = solve_own(costing(cost, {"D": 1000}, decisions), certify=True)
    assert (solution.proof, solution.warnings) == ("global", [])


def test_an_open_gap_names_the_decision_to_bound(monkeypatch, without_array_search):
    monkeypatch.setattr(IntervalBranchAndBound, "can_continue", False)
    monkeypatch.setattr(global_search, "solve_in_box", lambda *_: SearchResult("limit", "Stopped."))
    decisions = [decision("x", lower=1, upper=2), decision("q", typical=10)]
    solution = solve_own(
        costing(lambda b: b.D / b.q + b.q * b.x, {"D": 9}, decisions), certify=True
    )
    assert (solution.status, solution.objective) == ("limit", pytest.approx(6))
    assert "for q from" in solution.message


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
@pytest.mark.parametrize("demand", [1e10, 1e16])
def test_an_optimum_far_beyond_the_box_is_not_called_unbounded(solver, demand):
    def cost(b):
        kink = abs(b.q - 5) - b.q + 5 if solver == "scip" and demand < 1e12 else 0
        return 5e5 * b.D / b.q + b.q / 2 + kink

    solution = solve_own(costing(cost, {"D": demand}, [decision("q")]), solver=solver)
    assert (solution.proof, solution.objective) == (
        "global",
        pytest.approx(math.sqrt(1e6 * demand)),
    )


def test_a_failed_probe_is_no_evidence(monkeypatch):
    class Failing:
        def solve(self, *_):
            return NlpResult("error", "Restoration_Failed")

    def with_failing_probe(policy, _):
        return unboundedness.follow_outward(policy, Failing())

    monkeypatch.setattr(route, "follow_outward", with_failing_probe)
    solution = solve_own(
        costing(lambda b: b.D / b.q + b.q, {"D": 1e10}, [decision("q")]), certify=False
    )
    assert (solution.status, solution.objective) == ("limit", pytest.approx(2e5))
    assert "Restoration_Failed" in solution.message


def test_a_wrong_report_of_infeasibility_is_overturned(monkeypatch):
    monkeypatch.setattr(routes, "enumerate_policies", lambda *_: SearchResult("infeasible", ""))
    solution = solve(HOLDING)
    assert (round(solution.objective, 2), solution.proof) == (15358.98, "global")
    assert "found no feasible policy" in solution.warnings[0]


def knapsack(count):
    model = build(TWO_LEVEL)
    weights = np.random.default_rng(1).uniform(1, 9, (2, count)).tolist()
    model.take = pyo.Var(range(count), within=pyo.PositiveIntegers, bounds=(1, 50))
    takes = list(model.take.values())
    model.room = pyo.Constraint(expr=sum(np.multiply(weights[0], takes)) <= 37.3 * count)
    model.buyer.expr = model.buyer.expr + sum(
        900 * w / t for w, t in zip(weights[1], takes, strict=True)
    )
    return model


def entangled(count):
    model = pyo.ConcreteModel()
    model.item = pyo.Block(range(count))
    for block in model.item.values():
        fm.build(ADVANCE, fm.example(ADVANCE), block=block)
    model.room = pyo.Constraint(expr=pyo.prod(item.q for item in model.item.values()) <= 90**count)
    return model


@pytest.mark.parametrize("make", [lambda: knapsack(20), lambda: entangled(3)])
def test_a_time_limit_returns_a_policy(make):
    model = make()
    solution = fm.solve(model, time_limit=2)
    assert solution.status in ("limit", "optimal")
    assert pyo.value(model.room.body) <= model.room.ub * (1 + 1e-9)
    assert solution.objective is not None


def test_a_high_power_of_a_large_number_is_not_lost():
    def cost(b):
        window = 1 / (1 + (b.q / 13000) ** 80) - 1 / (1 + (b.q / 12000) ** 80)
        return b.D / b.q + b.q + 1e5 * (1 - window)

    solution = solve_own(costing(cost, {"D": 1e4}, [decision("q", typical=100)]))
    grid = np.linspace(11000, 14000, 30001)
    best = cost(SimpleNamespace(D=1e4, q=grid)).min()
    assert solution.objective == pytest.approx(best, rel=1e-7)


def test_a_pole_is_no_optimum():
    def congestion(m):
        m.buyer.expr = m.buyer.expr - 50 / (400 - m.q)

    searched, unchecked = (solve(ADVANCE, extend=congestion, certify=c) for c in (None, False))
    assert (searched.status, searched.policy["shipment_size"]) == ("limit", pytest.approx(400))
    assert searched.objective > 1e6 and "divi" in searched.message
    assert (unchecked.status, unchecked.proof) == ("optimal", "local")
    assert warns_of_local(unchecked)
    assert 28400 < unchecked.objective < 28434


@pytest.mark.parametrize("how", [{"solver": "scip"}, {"certify": True}])
def test_no_proof_rests_on_a_term_past_scips_infinity(monkeypatch, how):
    def rebate(m):
        m.buyer.expr = m.buyer.expr - 500 / (1 + pyo.exp((100 - m.q) / 2))
        m.buyer.expr = m.buyer.expr - 500 / (1 + pyo.exp((m.q - 100) / 2))

    monkeypatch.setattr(branch_and_bound, "_MAX_VARIABLES", 0)
    solution = solve(TWO_LEVEL, extend=rebate, **how)
    assert (solution.status, solution.proof, solution.bound) == ("limit", None, None)


@pytest.mark.parametrize(
    "cost",
    [
        lambda f, q: 25000 / q + 2.5 * q + 45 * f.exp(-((q / 135) ** 60)),
        lambda f, q: 2000 + 3e5 * f.log(q / 100) ** 2 * f.log(q / 130) ** 2 - 5 * f.log(q),
    ],
)
def test_a_narrow_feature_of_ones_own_model_is_checked(cost):
    sizes = [decision(symbol, typical=100) for symbol in "qr"]
    solution = solve_own(costing(lambda b: cost(pyo, b.q) + cost(pyo, b.r), {"D": 1}, sizes))
    best = 2 * cost(np, np.linspace(50, 200, 300_001)).min()
    assert (solution.objective, solution.proof) == (pytest.approx(best, rel=1e-8), "global")


def test_a_negative_number_to_a_variable_power_is_not_proven():
    decisions = [decision("x", lower=-2, upper=2), decision("n", lower=1, upper=6, integer=True)]
    solution = solve_own(costing(lambda b: 50 + b.x**b.n + b.n, {"D": 1}, decisions))
    x, n = solution.policy["x"], solution.policy["n"]
    assert (solution.status, solution.proof, solution.bound) == ("limit", None, None)
    assert solution.objective == pytest.approx(50 + x**n + n)


def test_a_policy_at_the_limit_where_only_scip_finds_one():
    rules = ["multiple(q, 48)", "multiple(q, 49)"]
    solution = solve(TWO_LEVEL, constraints=rules, time_limit=1e-6)
    assert (solution.status, solution.policy["shipment_size"] % 2352) == ("limit", 0)


def test_a_variable_without_a_start_that_the_cost_divides_by():
    def equations(b):
        b.T = pyo.Var()
        b.cycle = pyo.Constraint(expr=b.T * b.D == b.q)
        b.buyer = pyo.Expression(expr=25 / b.T + 2.5 * b.q)

    model = declare(equations, {"D": 1000}, [decision("q", typical=50)])
    assert solve_own(model).objective == pytest.approx(500)


def test_a_convex_term_can_pass_scips_infinity_too():
    def overtime(m):
        m.buyer.expr = m.buyer.expr + 0.05 * pyo.log(1 + pyo.exp((m.q - 100) / 2))

    local, proven = (
        solve(TWO_LEVEL, {"x": 175_000}, extend=overtime, solver=s) for s in ("ipopt", "scip")
    )
    assert (proven.objective, proven.proof) == (pytest.approx(local.objective, rel=1e-9), "global")


def test_a_better_policy_on_the_edge_of_the_box_widens_it():
    def cost(b):
        return 100 + 25 / b.n + b.n - 3200 * pyo.exp(-(((b.n - 3100) / 600) ** 2))

    solution = solve_own(costing(cost, {"D": 1}, [COUNT]), certify=True)
    n = np.arange(1, 20_000)
    best = (100 + 25 / n + n - 3200 * np.exp(-(((n - 3100) / 600) ** 2))).min()
    assert (solution.objective, solution.proof) == (pytest.approx(best), "global")


def test_a_constraint_of_ones_own_model_far_from_the_typical_size():
    def equations(b):
        b.floor = pyo.Constraint(expr=b.x >= 1e8)
        b.buyer = pyo.Expression(expr=b.x + b.D)

    solution = solve_own(declare(equations, {"D": 1}, [decision("x")]), solver="scip")
    assert solution.objective == pytest.approx(1e8 + 1, rel=1e-12)
