"""The default solver, on items without additions."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from brute_force import search
from pyomo.gdp import Disjunction
from support import ADVANCE, HOLDING, PARTIAL, REWORK, SECOND_PEAK, TWO_LEVEL, build, changed, solve

import formulations as fm
from formulations.models import MODEL_NAMES, get_model
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.problem.subproblem import NlpResult
from formulations.studies.sampling import random_items

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# fmt: off
OPTIMA = [
    (PARTIAL, 1, {}, {}, "n=2 T=0.150000 theta=0.0035904 objective=132372.18"),
    (PARTIAL, 2, {}, {}, "n=2 T=0.246600 theta=0.0013167 objective=28939.93"),
    (PARTIAL, 1, {}, {"n": 3, "T": 0.0822, "theta": 0.00359756}, "objective=132011.84"),
    (PARTIAL, 1, SECOND_PEAK, {}, "n=6 objective=132402.99"),
    (PARTIAL, 1, SECOND_PEAK, {"n": 3}, "objective=132354.40"),
    (REWORK, 1, {}, {}, "n=10 p=8.5683 L=0.177915 objective=22267.2031"),
    (REWORK, 1, {"lambda": 1.01}, {}, "n=61 objective=22557.6932"),
    (REWORK, 1, {"lambda": 1.0001}, {}, "n=609"),
    (REWORK, 1, {"beta": 3}, {}, "p=4.500000000000000"),
    (ADVANCE, 1, {}, {}, "n=3 q=228.608 lambda=0.0031814 objective=28433.008"),
    (ADVANCE, 1, {}, {"lambda": 0.05}, "n=4 q=205.886 objective=27867.647"),
    (TWO_LEVEL, 1, {}, {}, "T=0.07068 objective=4658.83"),
    (TWO_LEVEL, 2, {}, {}, "T=0.06214 objective=4375.53"),
    (TWO_LEVEL, 3, {}, {}, "T=0.07068 objective=4238.24"),
    (TWO_LEVEL, 4, {}, {}, "T=0.06325 objective=5145.74"),
    (HOLDING, 1, {}, {}, "n=5 Q=608.19 K=669.31 objective=15358.98"),
    (HOLDING, 2, {}, {}, "n=4 Q=348.86 K=527.78 objective=6745.73"),
    (HOLDING, 1, {}, {"K": 0}, "objective=17683.71"),
    (HOLDING, 2, {}, {"K": 0}, "objective=7823.94"),
    (HOLDING, 1, {"I_Be": 0.12}, {}, "Q=600.000000000"),
]
WINNERS = [
    (PARTIAL, {"M": 0.5}, "1.1/1.2"), (PARTIAL, {}, "1.3"),
    (PARTIAL, {"M": 0.5, "Q_d": 100}, "2.1"), (PARTIAL, {"Q_d": 100}, "2.2/2.3"),
    (REWORK, {"m": "70 days"}, "1"), (REWORK, {}, "2"),
    (ADVANCE, {"C_p": 500}, "11"), (ADVANCE, {}, "12"),
    (ADVANCE, {"M": 0.6, "theta": 0.5}, "21"), (ADVANCE, {"M": 0.6}, "22"),
    (ADVANCE, {"M": 0.01, "theta": 0.5}, "31"), (ADVANCE, {"M": 0.01}, "32"),
    (TWO_LEVEL, {"M": "61 days"}, "1-1"), (TWO_LEVEL, {}, "1-2"), (TWO_LEVEL, {"M": 0.1}, "2"),
    (HOLDING, {}, "1"), (HOLDING, {"M": 0.05}, "2"), (HOLDING, {"M": 0.2}, "3"),
]
ZEROS = [
    (PARTIAL, "M"), (PARTIAL, "theta_0"), (PARTIAL, "Q_d"), (PARTIAL, "K"), (PARTIAL, "F"),
    (PARTIAL, "f_vc I_vp I_Be I_Bp"), (PARTIAL, "A K h_v C_p t"),
    (REWORK, "m"), (REWORK, "mu"), (REWORK, "S_V"), (REWORK, "F"), (REWORK, "I_Bp I_Be I_Vp"),
    (ADVANCE, "M N l"), (ADVANCE, "lambda_U"), (ADVANCE, "lambda_L"), (ADVANCE, "S"),
    (ADVANCE, "lambda_U lambda_L"), (ADVANCE, "C_T C_t"), (ADVANCE, "I_c I_e"),
    (TWO_LEVEL, "M N"), (TWO_LEVEL, "Y"), (TWO_LEVEL, "I_c I_e"),
    (HOLDING, "M"), (HOLDING, "Y_max"), (HOLDING, "S_v"), (HOLDING, "F"), (HOLDING, "a"),
    (HOLDING, "I_Bk I_Be I_Vp"), (HOLDING, "S_v h_v"), (HOLDING, "i_L i_U"),
]
UNBOUNDED = [
    (REWORK, {"beta": 5}, "Every price loses money"), (REWORK, {"beta": 1}, "price_elasticity"),
    (REWORK, {"beta": 0.5}, "price_elasticity"), (REWORK, {"S_B": 0, "F": 0}, "ordering_cost"),
    (PARTIAL, {"alpha": 0}, "capital_cost_rate"), (ADVANCE, {"h_v1": 0}, "vendor_holding_cost"),
    (ADVANCE, {"theta": 0, "lambda_L": 0}, "capital_cost_rate"),
    (TWO_LEVEL, {"A": 0}, "ordering_cost"), (HOLDING, {"h_v": 0}, "vendor_holding_cost"),
    (TWO_LEVEL, {"h": 0, "I_c": 0, "I_e": 0}, "buyer_holding_cost"),
]
# fmt: on


def decisions(name, solution):
    return {d.symbol: solution.policy[d.name] for d in get_model(name).decisions}


def assert_same(solution, reference, name):
    assert solution.status == reference.status
    assert solution.objective == pytest.approx(reference.objective, rel=1e-11)
    if reference.policy:
        assert decisions(name, solution) == pytest.approx(decisions(name, reference), rel=1e-9)


@pytest.mark.parametrize(("name", "number", "changes", "fix", "expected"), OPTIMA)
def test_known_optimum_to_its_last_digit(name, number, changes, fix, expected):
    solution = fm.solve(name, changed(name, changes, number), fix=fix)
    found = decisions(name, solution) | {"objective": solution.objective}
    assert (solution.status, solution.proof) == ("optimal", "global")
    for symbol, printed in (pair.split("=") for pair in expected.split()):
        assert f"{found[symbol]:.{len(printed.partition('.')[2])}f}" == printed


@pytest.mark.parametrize(("name", "changes", "case"), WINNERS)
def test_case_wins(name, changes, case):
    solution = solve(name, changes)
    assert solution.case_number == case
    assert_same(solution, solve(name, changes, solver="closed-form"), name)


def test_every_case_has_a_winner():
    cases = {(name, case.number) for name in MODEL_NAMES for case in get_model(name).cases}
    assert cases == {(name, case) for name, _, case in WINNERS}


def test_textbook_economic_order_quantity():
    solution = solve(TWO_LEVEL, dict.fromkeys(["Y", "M", "N", "I_c", "I_e", "d"], 0))
    assert solution.policy["shipment_size"] == pytest.approx(math.sqrt(2 * 150 * 4200 / 4), 1e-12)
    assert solution.objective == pytest.approx(math.sqrt(2 * 150 * 4200 * 4), 1e-12)


def test_textbook_joint_economic_lot_size():
    off = dict.fromkeys(["Y_max", "M", "I_Bk", "I_Be", "I_Vp", "c_s"], 0)
    solution = solve(HOLDING, off | {"i_L": 0.2})
    fixed_cost = {n: 360 + 50 + 500 / n for n in range(1, 50)}
    holding = {n: 80 * 0.2 + 2 * (n * (1 - 0.5) - 1 + 2 * 0.5) for n in fixed_cost}
    cost, n = min((math.sqrt(2 * 8000 * fixed_cost[n] * holding[n]), n) for n in fixed_cost)
    size = math.sqrt(2 * 8000 * fixed_cost[n] / holding[n])
    assert decisions(HOLDING, solution) == pytest.approx({"n": n, "Q": size, "K": 0}, 1e-12)
    assert solution.objective == pytest.approx(cost, 1e-12)


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_random_items_against_brute_force(name):
    model, solved = get_model(name), 0
    for parameters in random_items(model, 30, seed=11):
        solution = fm.solve(name, parameters)
        if solution.status == "unbounded":
            assert fm.solve(name, parameters, solver="closed-form").status == "unbounded"
            continue
        n = solution.policy.get("shipments", 1)
        table = model.values({key: np.array([value]) for key, value in parameters.items()})
        best = search(name, table, also_n=[n - 1, n, n + 1])
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(best, rel=1e-7))
        assert sum(solution.parties.values()) == pytest.approx(solution.objective)
        solved += 1
    assert solved >= 10


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_random_optima_lie_within_the_built_models_bounds(name):
    for parameters in random_items(get_model(name), 30, seed=12):
        solution, model = fm.solve(name, parameters), fm.build(name, parameters)
        for symbol, value in decisions(name, solution).items() if solution.policy else ():
            assert model.component(symbol).lb <= value <= model.component(symbol).ub


@pytest.mark.parametrize("name", [PARTIAL, ADVANCE, TWO_LEVEL, HOLDING])
@pytest.mark.parametrize(("money", "count"), [(1e-6, 1), (1e7, 1), (1, 1e6), (1e4, 1e-5)])
def test_answer_does_not_depend_on_the_units(name, money, count):
    factors = {"$/unit": money / count, "$/unit/year": money / count, "1/$": 1 / money}
    factors |= {"units": count, "units/year": count, "year/$": 1 / money}
    factors |= dict.fromkeys(["$/order", "$/setup", "$/shipment"], money)
    base = fm.example(name)
    scaled = {p.name: base[p.name] * factors.get(p.unit, 1) for p in get_model(name).parameters}
    original, solution = fm.solve(name, base), fm.solve(name, scaled)
    assert solution.objective == pytest.approx(original.objective * money, rel=1e-11)
    assert solution.policy["cycle_time"] == pytest.approx(original.policy["cycle_time"], rel=1e-9)


@pytest.mark.parametrize(("name", "symbols"), ZEROS)
def test_zeros_are_ordinary_input(name, symbols):
    zeros = dict.fromkeys(symbols.split(), 0)
    solution = solve(name, zeros)
    assert solution.status == "optimal"
    assert_same(solution, solve(name, zeros, solver="closed-form"), name)


@pytest.mark.parametrize(("name", "changes", "cause"), UNBOUNDED)
def test_no_finite_best_policy(name, changes, cause):
    solution = solve(name, changes)
    assert (solution.status, solution.objective, solution.policy) == ("unbounded", None, {})
    assert cause in solution.message


@pytest.mark.parametrize(
    ("name", "changes", "fix"),
    [(HOLDING, {}, {"Q": 0.01}), (ADVANCE, {}, {"n": 10**6}), (REWORK, {"lambda": 1 + 1e-8}, {})],
)
def test_optimum_far_from_the_typical_values(name, changes, fix):
    solution, exact = (solve(name, changes, fix=fix, solver=s) for s in ("ipopt", "closed-form"))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(exact.objective, rel=1e-11)


@pytest.mark.parametrize("beta", [3.3, 3.5, 3.7, 3.8, 3.9, 4.0])
def test_thin_profit_is_told_from_the_plateau_of_selling_nothing(beta):
    changes = {"beta": beta, "c_B": 2.5, "gamma": 30000}
    assert_same(solve(REWORK, changes), solve(REWORK, changes, solver="closed-form"), REWORK)


@pytest.mark.parametrize(("name", "changes"), [(PARTIAL, {}), (ADVANCE, {"C_p": 5000})])
def test_policy_at_an_open_boundary_earns_what_is_reported(name, changes):
    solution = solve(name, changes)
    assert any("open boundary" in warning for warning in solution.warnings)
    priced = solve(name, changes, fix=decisions(name, solution))
    assert (priced.objective, priced.case) == (pytest.approx(solution.objective), solution.case)


def test_each_side_of_the_threshold_is_priced_as_the_paper_says():
    below = solve(PARTIAL, fix={"n": 2, "T": 0.15 * (1 - 1e-12), "theta": 0.0036})
    at = solve(PARTIAL, fix={"n": 2, "T": 0.15, "theta": 0.0036})
    assert (below.case_number, at.case_number) == ("1.3", "2.2/2.3")


def test_equal_credit_periods_belong_to_the_first_case():
    assert solve(TWO_LEVEL, {"M": "60 days"}).case_number == "1-1"
    assert solve(ADVANCE, {"M": "30 days"}).case_number == "12"


def test_a_decision_on_its_bound_is_exactly_there():
    assert solve(HOLDING, {"i_L": 0.2}).policy["capital_expenditure"] == 0
    assert solve(HOLDING, {"a": 1e-4}).policy["capital_expenditure"] == 0
    assert solve(PARTIAL, {"alpha": 5}).policy["investment"] == 0


def test_a_flat_cost_has_an_optimum():
    solution = solve(TWO_LEVEL, dict.fromkeys(["A", "h", "I_c", "I_e"], 0))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(0.4 * 4200 / 0.98))


def test_a_derived_figure_can_be_fixed():
    by_size = solve(TWO_LEVEL, fix={"order_quantity": 420})
    assert by_size.objective == pytest.approx(solve(TWO_LEVEL, fix={"T": 0.1}).objective, 1e-12)


def test_best_policy_for_each_n():
    rows = solve(PARTIAL, SECOND_PEAK, by_n=True).by_n
    profits = {row["shipments"]: round(row["objective"], 2) for row in rows}
    assert list(profits) == list(range(1, 11))
    assert (profits[3], profits[6]) == (132354.40, 132402.99)
    assert profits[4] < profits[3]


def test_a_failed_subproblem_is_retried(monkeypatch):
    real = Ipopt.__call__
    monkeypatch.setattr(
        Ipopt,
        "__call__",
        lambda s, p, careful: real(s, p, True) if careful else NlpResult("error", ""),
    )
    assert solve(ADVANCE).objective == pytest.approx(28433.00794)


def test_a_subproblem_that_keeps_failing_is_reported(monkeypatch):
    real = Ipopt.__call__

    def fails_in_one_case(solver, subproblem, careful):
        if subproblem.nlp.case == (0,):
            return NlpResult("error", "Restoration_Failed")
        return real(solver, subproblem, careful)

    monkeypatch.setattr(Ipopt, "__call__", fails_in_one_case)
    assert solve(HOLDING).proof == "global"
    solution = solve(HOLDING, certify=False)
    assert (solution.status, solution.proof) == ("limit", None)
    assert "due_in_screening" in solution.message
    assert "Restoration_Failed" in solution.message


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_built_model_is_an_ordinary_minlp(name):
    model, declared = build(name), get_model(name)
    assert all(model.component(p.symbol).mutable for p in declared.parameters)
    assert all(model.component(d.symbol).is_integer() == d.integer for d in declared.decisions)
    assert list(model.component_data_objects(Disjunction))
    for transformation in ("gdp.bigm", "gdp.hull"):
        pyo.TransformationFactory(transformation).create_using(model)
    solution = fm.solve(model)
    assert pyo.value(model.objective) == pytest.approx(solution.objective, 1e-13)
    assert {term: pyo.value(model.component(term)) for term in solution.terms} == solution.terms
    shares = {party: sum(account.values()) for party, account in solution.accounts.items()}
    assert shares == pytest.approx(solution.parties)


@pytest.mark.parametrize(
    ("name", "position", "floor"),
    [(PARTIAL, 35, 1122270.67), (PARTIAL, 89, -741659.9), (ADVANCE, 287, 39327.82)],
)
def test_a_floor_that_some_cases_only_just_miss(name, position, floor):
    item = random_items(get_model(name), 500, seed=11)[position]
    found, proven = (
        fm.solve(name, item, constraints=[f"buyer >= {floor}"], solver=solver)
        for solver in ("ipopt", "scip")
    )
    assert found.status == proven.status != "limit"
    assert found.policy == pytest.approx(proven.policy, rel=1e-6)
