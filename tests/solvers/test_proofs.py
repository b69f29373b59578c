"""Which answers are proven, when SCIP is believed, and what is said where nothing is proven."""

import json
import math
from statistics import NormalDist

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pyscipopt
import pytest
from own_models import decision, declare, solve_own
from pyomo.gdp import Disjunction
from support import ADVANCE, HOLDING, PARTIAL, TWO_LEVEL, build, jels, solve, warns_of_local

import formulations as fm
from formulations.models import MODEL_NAMES, get_model
from formulations.solvers.backends.scip_range import OutOfRange, value_range
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.proof import interval_branch_and_bound as branch_and_bound
from formulations.solvers.proof import verdict
from formulations.studies.sampling import random_items

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # random rows break assumptions


def own(bounds, cost, constraints=lambda b: (), **options):
    def equations(b):
        b.buyer = pyo.Expression(expr=cost(b))
        for i, constraint in enumerate(constraints(b)):
            b.add_component(f"rule{i}", pyo.Constraint(expr=constraint))

    decisions = [decision(s, lower=low, upper=high) for s, (low, high) in bounds.items()]
    return solve_own(declare(equations, {"k": 2000}, decisions), **options)


def step(z):
    return (1 + pyo.tanh(z)) / 2


def rent(m):
    m.buyer.expr = m.buyer.expr + 0.5 * m.q


@pytest.fixture
def searches(monkeypatch):
    """Counts the global searches, none of which proves anything."""
    calls = []

    def fruitless(*arguments):
        calls.append(arguments)
        return SearchResult("limit", "No time.")

    monkeypatch.setattr(verdict, "global_search", fruitless)
    return calls


@pytest.mark.parametrize("name", MODEL_NAMES)
@pytest.mark.parametrize("prover", ["The array search", "Interval arithmetic"])
def test_either_search_alone_proves_the_papers_models(name, prover, request):
    if prover == "Interval arithmetic":
        request.getfixturevalue("without_array_search")
    for parameters in random_items(get_model(name), 8, seed=19):
        solution, exact = (fm.solve(name, parameters, solver=s) for s in ("ipopt", "closed-form"))
        assert solution.status == exact.status
        if exact.status == "optimal":
            assert solution.message.startswith(f"{prover} proves")
            assert solution.objective == pytest.approx(exact.objective, rel=1e-9)
            assert (solution.proof, exact.proof) == ("global", "local")


def test_the_terminal_says_so():
    assert "This policy is proven optimal" in jels(PARTIAL).out
    assert "proven" not in jels(PARTIAL, "--no-certify").out


@pytest.mark.parametrize(
    ("options", "proof", "warned"),
    [
        ({}, "global", False),
        ({"certify": False}, "local", False),
        ({"solver": "fatrop"}, "global", False),
        ({"solver": "fatrop", "certify": False}, "local", False),
        ({"solver": "fatrop", "extend": rent}, "global", False),
        ({"solver": "paper"}, "local", False),
        ({"solver": "closed-form", "constraints": "q <= 50"}, "global", False),
        ({"solver": "closed-form", "certify": True}, "global", False),
        ({"extend": rent}, "global", False),
        ({"extend": rent, "certify": False}, "local", True),
        ({"constraints": "q * T <= 3", "certify": False}, "local", True),
    ],
)
def test_who_gets_a_proof_and_who_a_warning(options, proof, warned):
    solution = solve(HOLDING if "paper" in options.values() else TWO_LEVEL, **options)
    assert (solution.proof, warns_of_local(solution)) == (proof, warned)


@pytest.mark.parametrize(
    ("edit", "warned"),
    [
        (lambda m: None, False),
        (lambda m: m.n.fix(2), False),
        (rent, True),
        (lambda m: m.setup.set_value(2 * m.setup.expr), True),
        (lambda m: m.objective.set_value(m.total - m.q), True),
        (lambda m: m.add_component("cap", pyo.Constraint(expr=m.q * m.n <= 400)), True),
        (lambda m: next(m.late_customers.component_objects(pyo.Constraint)).deactivate(), True),
    ],
)
def test_every_edit_of_a_built_model_counts_as_a_change(edit, warned):
    edit(model := build(ADVANCE))
    assert warns_of_local(fm.solve(model, certify=False)) == warned


@pytest.mark.parametrize("certify", [None, False])
def test_rows_and_points_of_a_papers_model_are_proven_unless_declined(certify):
    items = pd.DataFrame(random_items(get_model(TWO_LEVEL), 3, seed=1))
    for frame in (
        fm.solve_table(items, TWO_LEVEL, certify=certify),
        fm.solve_table(items, TWO_LEVEL, solver="ipopt", certify=certify),
        fm.sweep(TWO_LEVEL, fm.example(TWO_LEVEL), {"D": [900, 1000]}, certify=certify),
    ):
        assert set(frame.get("proof", [])) == ({"global"} if certify is None else set())
        assert "local" not in "".join(frame.message)


def test_validate_proves_unless_declined():
    assert "come from a proven optimum" in jels("validate", TWO_LEVEL).out
    assert "proven" not in jels("validate", TWO_LEVEL, "--no-certify").out


@pytest.mark.parametrize("change", [{"extend": rent}, {"constraints": "q * T <= 3"}])
def test_other_rows_are_proven_like_an_item(change):
    items = pd.DataFrame(random_items(get_model(TWO_LEVEL), 3, seed=1))
    table = fm.solve_table(items, TWO_LEVEL, **change)
    sweep = fm.sweep(TWO_LEVEL, fm.example(TWO_LEVEL), {"D": [900, 1000]}, **change)
    assert {*table.proof, *sweep.proof} == {"global"}


def test_no_row_or_point_is_optimal_without_its_proof(searches, without_array_search):
    items = pd.DataFrame(random_items(get_model(TWO_LEVEL), 8, seed=1, spread=1.2))
    table = fm.solve_table(items, TWO_LEVEL, extend=rent)
    sweep = fm.sweep(TWO_LEVEL, fm.example(TWO_LEVEL), {"D": range(900, 908)}, extend=rent)
    for frame in (table, sweep):
        assert set(frame.status) == {"limit"} and frame.objective.notna().all()
        assert frame.message.str.contains("not proven optimal").all()


def test_the_solves_beside_an_answer_are_proven_too(searches):
    solution = solve(HOLDING, by_n=True, today={"Q": 500})
    assert {entry["status"] for entry in solution.by_n} == {"limit"}
    assert solution.saving is None and "Today's policy cannot be priced" in solution.warnings[-1]


def test_only_the_joint_outcome_of_a_comparison_claims_a_proof():
    comparison = fm.compare(HOLDING, fm.example(HOLDING))
    assert comparison.joint.proof == "global"
    for outcome in (comparison.no_investment, comparison.independent):
        assert outcome.objective > comparison.joint.objective and "prove" not in outcome.message
        assert (outcome.proof, outcome.bound, outcome.gap, outcome.box) == (None, None, None, {})


def notch(x):
    loss = fm.normal_loss
    return loss(5 * (53 - x)) - 2 * loss(5 * (54 - x)) + loss(5 * (55 - x))


@pytest.mark.parametrize(
    ("rebate", "best"),
    [
        (lambda b: 60 * notch(b.x), -186.275),
        (lambda b: 50 * (b.x / 54 * pyo.exp(1 - b.x / 54)) ** b.k, 15.838),
    ],
)
def test_a_narrow_feature_is_found_whatever_its_shape(rebate, best):
    solution = own({"x": (1, 1000)}, lambda b: 100 / b.x + b.x + 10 - rebate(b))
    assert (round(solution.objective, 3), solution.proof) == (best, "global")


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
@pytest.mark.parametrize(
    "term", [lambda x: 1 / (x - 7.3), lambda x: 0.4 * pyo.log(x), lambda x: 0.05 * pyo.log(x)]
)
def test_a_cost_that_falls_without_end_at_a_pole_is_not_optimal(term, solver):
    solution = own({"x": (0, 10)}, lambda b: (b.x - 3) ** 2 + 10 + term(b.x), solver=solver)
    assert (solution.status, solution.proof) == ("limit", None) and solution.objective < 9


def test_rounding_in_a_constraint_on_fixed_decisions_hides_no_policy():
    def cost(b):
        return 100 / b.x + b.x + 10 - 60 * notch(b.x)

    def balance(b):
        return [0.1 * b.u + 0.2 * b.v - 0.3 * b.w == 0]

    solution = own({"x": (1, 1000)} | dict.fromkeys("uvw", (1, 1)), cost, balance)
    assert (round(solution.objective, 3), solution.proof) == (-186.275, "global")


def test_an_optimum_of_zero_is_proven():
    solution = own({"x": (-5, 5), "y": (-5, 5)}, lambda b: (b.x - 1) ** 2 + (b.y - b.x**2) ** 2)
    assert (solution.proof, solution.objective) == ("global", pytest.approx(0, abs=1e-15))
    assert solution.gap <= 1e-6


def test_a_tiny_cost_is_not_taken_for_zero():
    def cost(b):
        return 1e-12 * (100 / b.x + b.x - 15 * pyo.exp(-(((b.x - 17) / 0.01) ** 2)))

    solution = own({"x": (1, 1000)}, cost)
    assert (solution.proof, round(solution.policy["x"], 2)) == ("global", 17)


def window(m):
    sizes = step((m.q - 600) / 2) * step((630 - m.q) / 2)
    return sizes * step((m.n - 6.5) * 10) * step((7.5 - m.n) * 10)


def test_scip_is_not_believed_on_tanh():
    m = build(ADVANCE)
    m.buyer.expr = m.buyer.expr + 100 * step((m.q - 200) / 5) + 800 * step((m.q - 600) / 5)
    solution, alone = (fm.solve(m, solver="scip", certify=c) for c in (None, False))
    assert (round(solution.objective, 2), solution.proof) == (28986.76, "global")
    assert (alone.proof, warns_of_local(alone)) == ("local", True)


def test_scip_is_not_believed_on_many_variables():
    m = build(ADVANCE)
    m.w = pyo.Var(range(8), bounds=(0, 1))
    spread = sum((w - 0.5) ** 2 for w in m.w.values())
    m.buyer.expr = m.buyer.expr + 100 * step((m.q - 200) / 5) + 3000 * window(m) - spread
    solution = fm.solve(m)
    assert (round(solution.objective, 2), solution.proof) == (30110.32, "global")


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
def test_scip_is_not_believed_that_nothing_is_feasible(monkeypatch, solver):
    m = build(ADVANCE)
    m.rule = pyo.Constraint(expr=step((m.q - 200) / 5) + window(m) >= 1.5)
    solution = fm.solve(m, solver=solver)
    assert (solution.proof, solution.policy["shipments"]) == ("global", 7)
    assert solution.objective >= 26983.68
    monkeypatch.setattr(branch_and_bound, "_MAX_VARIABLES", 0)
    assert fm.solve(m, solver=solver, time_limit=6).status == "limit"


def test_scip_is_not_believed_on_nested_powers():
    def cost(b):
        bump = 60 / (1 + ((b.x - 5000) / 50) ** 2)
        return 100 / (1 + ((b.x / 10) ** 3) ** 3) + (pyo.log(b.x) - 1) ** 2 + 1 - bump

    solution = own({"x": (1, 1e4)}, cost, solver="scip")
    assert (round(solution.objective, 4), solution.proof) == (-2.4919, "global")


@pytest.mark.parametrize(
    ("expression", "reason"),
    [
        (lambda x, y: x * x * x * x * y, "can pass"),
        (lambda x, y: 1 / (1 + pyscipopt.exp(x)), "can pass"),
        (lambda x, y: 1 / (x - 7), "can reach 0"),
        (lambda x, y: pyscipopt.log(y + 1), "can reach 0"),
        (lambda x, y: 1e-12 * x * x * x, "coefficient"),
    ],
)
def test_each_way_in_which_a_node_leaves_scips_range(expression, reason):
    scip = pyscipopt.Model()
    with pytest.raises(OutOfRange, match=reason):
        value_range(expression(scip.addVar(lb=1, ub=1e4), scip.addVar(lb=-1, ub=1)))


def test_the_range_of_an_expression_of_scips_holds_its_values():
    def formula(f, x, y):
        first = f.exp(x * y) / (2 + y**2) - f.sqrt(x) * abs(y - 1) ** 3
        return first + f.log(x) * f.sin(y) + x**-1.5

    random = np.random.default_rng(3)
    for _ in range(50):
        scip, low = pyscipopt.Model(), random.uniform([0.1, -3], [2, 1])
        high = low + 10 ** random.uniform(-3, 0.4, 2)
        least, most = value_range(formula(pyscipopt, *map(scip.addVar, "xy", "CC", low, high)))
        values = formula(np, *random.uniform(low, high, (100, 2)).T)
        assert least <= values.min() and values.max() <= most


def test_a_concave_cost_at_a_bound_of_zero():
    bounds = {"x": (0, 10), "y": (0, 10)}
    solution = own(bounds, lambda b: 5 * b.x**0.6 + 6 * b.y**0.6, lambda b: [b.x + b.y == 5])
    assert (solution.proof, solution.objective) == ("global", pytest.approx(5 * 5**0.6, rel=1e-9))


def test_a_concave_cost_is_moved_onto_its_bound_beside_an_equation():
    solution = own(
        {"x": (0, 30), "y": (0, 20), "z": (0, 300)},
        lambda b: 35 * b.x**0.6 + 35 * b.y**0.6,
        lambda b: [600 * b.x - b.x * b.z - 50 * b.z == -5000, 12 * b.y + b.z == 300],
    )
    assert (solution.proof, solution.policy["x"]) == ("global", 0)


@pytest.mark.parametrize("chance", [1e-3, 1e-20, 1e-100])
def test_the_far_tail_of_the_normal_distribution(chance):
    solution = own({"z": (-30, 5)}, lambda b: -b.z, lambda b: [fm.normal_cdf(b.z) <= chance])
    assert solution.policy["z"] == pytest.approx(NormalDist().inv_cdf(chance), rel=1e-9)


def test_a_constraint_whose_scale_collapses_at_the_optimum():
    solution = own(
        {"x": (-math.inf, None), "y": (-math.inf, None)},
        lambda b: 1 + (2 * b.x**2 - b.y**3) ** 2 + (b.y - b.x) ** 2,
        lambda b: [b.x - 10 * b.y * b.x - 100 * pyo.sin(2 * b.x + 3 * b.y) == 0, b.x * b.y == 0],
    )
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(1))


def test_a_point_whose_flows_shrink_in_the_polish_is_not_rejected():
    """Haverly's pooling problem. The global search starts its polish far from the optimum."""
    most = {"a": 300, "b": 300, "u": 100, "v": 200, "x": 100, "c": 300, "d": 100, "y": 200}
    solution = own(
        {name: (0, upper) for name, upper in most.items()} | {"s": (0.01, 0.03)},
        lambda m: 6 * m.a + 16 * m.b - 9 * m.x + 10 * m.c + 10 * m.d - 15 * m.y,
        lambda m: [
            m.a + m.b - m.u - m.v == 0,
            -m.s * (m.u + m.v) + 0.03 * m.a + 0.01 * m.b == 0,
            m.u - m.x + m.c == 0,
            m.v + m.d - m.y == 0,
            m.s * m.u - 0.025 * m.x + 0.02 * m.c <= 0,
            m.s * m.v + 0.02 * m.d - 0.015 * m.y <= 0,
        ],
    )
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(-400))


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
@pytest.mark.parametrize(("big", "least"), [(1e6, 1e-4), (1e12, 1e-3), (1e12, 100)])
def test_a_big_m_gives_a_constraint_no_tolerance(big, least, solver):
    def equations(b):
        b.buyer = pyo.Expression(expr=10 * b.z)
        b.switch = pyo.Constraint(expr=b.x <= big * b.z)
        b.least = pyo.Constraint(expr=b.x >= least)

    decisions = [decision("x", lower=0, upper=big), decision("z", lower=0, upper=1, integer=True)]
    solution = solve_own(declare(equations, {"k": 1}, decisions), solver=solver)
    assert (solution.status, solution.objective) == ("optimal", 10)


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
@pytest.mark.parametrize("root", [pyo.sqrt, lambda x: x**1.5])
def test_a_root_in_one_case_does_not_cut_off_the_other(root, solver):
    def equations(b):
        b.buyer = pyo.Expression(expr=b.x)
        b.either = Disjunction(expr=[[root(b.x) >= 1], [b.x <= -1]])

    model = declare(equations, {"k": 1}, [decision("x", lower=-5, upper=10)])
    solution = solve_own(model, solver=solver)
    assert (solution.proof, solution.objective) == ("global", -5)


def test_scip_is_not_believed_on_a_far_angle():
    solution = own({"x": (1e10, 1e10 + 7)}, lambda b: pyo.cos(b.x), solver="scip")
    assert solution.objective == pytest.approx(-1)


def test_bench_shows_a_solvers_own_answer_and_says_why_it_has_none(tmp_path, searches):
    words = ["bench", "--solvers", "ipopt", "--models", TWO_LEVEL, "--count", "0"]
    words += ["-o", str(tmp_path / "runs.csv")]
    [line] = json.loads(jels(*words, "--json").out)
    assert line["solved"] and not line["why_none_solved"] and not searches
    failed = jels(*words, "--solver-option", "max_iter=0").out
    assert "solved no item" in failed and "Maximum_Iterations_Exceeded" in failed
    jels(*words, "--certify")
    assert searches


def test_a_descent_that_runs_away_from_a_finite_optimum_is_not_believed():
    """IPOPT raises the price without end, toward a profit of 0. A lower price earns more."""
    numbers = [139000, 4.58, 1.26, 7.46, 15.1, 0.0355, 0.0253, 0.026, 51.2, 1.89, 455, 0.108]
    numbers += [0.103, 0.319, 2.06, 0.0593, 0.0449]
    item = dict(zip((p.name for p in get_model("rework_pricing").parameters), numbers, strict=True))
    rules = ["cycle_time >= 4.19 years", "production_lot <= 345"]
    proven, local = (
        fm.solve("rework_pricing", item, constraints=rules, certify=asked)
        for asked in (True, False)
    )
    assert proven.objective > 2 and local.objective == pytest.approx(proven.objective)
