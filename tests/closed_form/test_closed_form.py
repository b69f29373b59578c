"""The closed forms against the papers, a brute-force search, and IPOPT."""

import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from brute_force import arrays, item, random_fixed, random_table, rows, search
from support import ADVANCE, HOLDING, PARTIAL, REWORK, TWO_LEVEL

import formulations as fm
from formulations.closed_form.interface import OPEN_MARGIN
from formulations.modeling.declaration import Values, cost_sign
from formulations.models import MODEL_NAMES, get_model

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SECOND_PEAK = {"Q_d": 10000, "I_vp": 0.01, "f_vc": 0.005, "beta": 0}


def solved(name, p, fixed=None):
    closed_form = get_model(name).module("closed_form")
    optimum = closed_form.solve(p, fixed or {})
    return optimum, closed_form.evaluate(p, optimum.decisions)


def gain(name, objective, figures):
    """How much better `objective` is than the figures', as a fraction of the money involved."""
    sign = cost_sign(get_model(name).sense)
    return sign * (figures.objective - objective) / sum(map(np.abs, figures.parties.values()))


def assert_beats_brute_force(name, p, fixed=None):
    optimum, figures = solved(name, p, fixed)
    assert not optimum.unbounded
    n = optimum.decisions.get("n", np.ones(1)).item()
    found = search(name, p, fixed, also_n=[n - 1, n, n + 1])
    assert -1e-6 < gain(name, found, figures) < 1e-12


# fmt: off
OPTIMA = [
    (PARTIAL, 1, {}, {}, "1.3", "n=2 T=0.150000 theta=0.0035904 objective=132372.18"),
    (PARTIAL, 2, {}, {}, "1.3", "n=2 T=0.246600 theta=0.0013167 objective=28939.93"),
    (PARTIAL, 1, {}, {"n": 3, "T": 0.0822, "theta": 0.00359756}, "1.1/1.2", "objective=132011.84"),
    (PARTIAL, 1, SECOND_PEAK, {}, "2.2/2.3", "n=6 objective=132402.99"),
    (PARTIAL, 1, SECOND_PEAK, {"n": 3}, "1.3", "objective=132354.40"),
    (REWORK, 1, {}, {}, "2", "n=10 p=8.5683 L=0.177915 objective=22267.2031"),
    (REWORK, 1, {"m": 70 / 365}, {}, "1", "n=11 p=8.5309 objective=22418.2281"),
    (REWORK, 1, {"lambda": 1.01}, {}, "2", "n=61 p=8.4577 objective=22557.6932"),
    (REWORK, 1, {"lambda": 1.0001}, {}, "2", "n=609"),
    (REWORK, 1, {"beta": 3}, {}, "2", "p=4.50000000000000"),
    (ADVANCE, 1, {}, {}, "12", "n=3 q=228.608 lambda=0.0031814 objective=28433.008"),
    (ADVANCE, 1, {}, {"lambda": 0.05}, "11", "n=4 q=205.886 objective=27867.647"),
    (ADVANCE, 1, {"S": 160}, {}, "12", "objective=28492.95"),
    (ADVANCE, 1, {"delta": 0.00036}, {}, "12", "q=228.611"),
    (ADVANCE, 1, {"theta": 0.011}, {}, "12", "objective=28423.99"),
    (TWO_LEVEL, 1, {}, {}, "1-2", "T=0.07068 objective=4658.83"),
    (TWO_LEVEL, 2, {}, {}, "1-2", "T=0.06214 objective=4375.53"),
    (TWO_LEVEL, 3, {}, {}, "1-2", "T=0.07068 objective=4238.24"),
    (TWO_LEVEL, 4, {}, {}, "1-2", "T=0.06325 objective=5145.74"),
    (HOLDING, 1, {}, {}, "1", "n=5 Q=608.19 K=669.31 objective=15358.98 vendor=3235.92"),
    (HOLDING, 2, {}, {}, "2", "n=4 Q=348.86 K=527.78 objective=6745.73 buyer=4245.98"),
    (HOLDING, 1, {}, {"K": 0}, "2", "n=6 Q=478.37 objective=17683.71"),
    (HOLDING, 2, {}, {"K": 0}, "3", "n=5 Q=278.40 objective=7823.94"),
    (HOLDING, 1, {"I_Be": 0.05}, {}, "1", "Q=628.4"),
    (HOLDING, 1, {"I_Be": 0.12}, {}, "2", "Q=600.000000000"),
    (HOLDING, 1, {"c": 160, "M": 0.027}, {}, "2", "vendor=3544.22"),
]
# fmt: on


def test_a_second_optimum_where_many_defects_make_one_shipment_best():
    changes = {"A": 12.57, "P": 55320, "D": 53.83, "S": 4471, "v": 1.203, "c": 37.12, "p": 216.4}
    changes |= {"h_b1": 25.55, "h_b2": 0.063, "h_v1": 22.82, "h_v2": 0, "x": 432.3, "C_s": 0.005}
    changes |= {"C_T": 1.514, "C_t": 0.133, "C_p": 34, "theta": 0.0285, "delta": 0.0002214}
    changes |= {"lambda_U": 0.4273, "M": 0.03748, "N": 0.02221, "I_c": 0.0162, "I_e": 0.1198}
    assert_beats_brute_force(ADVANCE, item(ADVANCE, **changes))
    assert solved(ADVANCE, item(ADVANCE, **changes))[0].decisions["n"] == 5


@pytest.mark.parametrize(("name", "number", "changes", "fixed", "case", "expected"), OPTIMA)
def test_known_optimum_to_its_last_digit(name, number, changes, fixed, case, expected):
    model = get_model(name)
    optimum, figures = solved(name, item(name, number, **changes), arrays(**fixed))
    found = optimum.decisions | figures.parties | {"objective": figures.objective}
    for symbol, printed in (pair.split("=") for pair in expected.split()):
        assert f"{found[symbol].item():.{len(printed.partition('.')[2])}f}" == printed
    assert model.cases[figures.case.item()].number == case
    assert list(figures.policy) == [quantity.name for quantity in model.policy]


def test_an_order_stays_just_below_the_threshold():
    optimum, figures = solved(PARTIAL, item(PARTIAL))
    assert optimum.on_open_boundary
    assert figures.policy["order_quantity"] == pytest.approx(3000 * (1 - OPEN_MARGIN), rel=1e-14)


def test_inspection_stays_just_above_its_threshold():
    optimum, figures = solved(ADVANCE, item(ADVANCE, C_s=0, C_p=1000, delta=0.0003, theta=0.01))
    assert optimum.on_open_boundary
    assert optimum.decisions["lambda"] == 0.005 * (1 + OPEN_MARGIN)
    assert figures.case == 0


def test_an_order_at_the_threshold_gets_full_credit_despite_rounding():
    p = Values(
        {symbol: np.repeat(x, 500) for symbol, x in vars(item(PARTIAL, **SECOND_PEAK)).items()}
    )
    p.Q_d = np.linspace(7000, 10000, 500)
    optimum, figures = solved(PARTIAL, p)
    assert (figures.case == 3).all()
    assert figures.policy["order_quantity"] == pytest.approx(p.Q_d, rel=1e-14)
    assert not optimum.on_open_boundary.any()


@pytest.mark.parametrize(("T", "n"), [(0.1, 2), (np.nextafter(0.1, 0) * (1 - 1e-15), 3)])
def test_a_fixed_cycle_is_compared_exactly_with_the_threshold(T, n):
    optimum, _ = solved(PARTIAL, item(PARTIAL), arrays(T=T))
    assert optimum.decisions["n"] == n
    assert not optimum.on_open_boundary


def test_equal_credit_periods_belong_to_the_first_case():
    assert solved(ADVANCE, item(ADVANCE, M=0.1, N=0.1))[1].case == 1
    assert solved(TWO_LEVEL, item(TWO_LEVEL, M=0.1, N=0.1))[1].case == 0


def test_sixty_thousand_shipments():
    p = item(REWORK, lambda_=1 + 1e-8)
    optimum, figures = solved(REWORK, p)
    growth = figures.policy["demand"] * p.c_V * (p.h_V + p.I_Vp) * (1 - 1 / p.lambda_) / 2
    balanced = np.sqrt(p.S_V / growth) / optimum.decisions["L"]  # the root of (4.1)
    assert balanced > 60_000
    assert abs(optimum.decisions["n"] - balanced) < 1


def test_an_exact_tie_takes_the_smaller_n():
    # The cost is 2 sqrt((1 + 6 / n) (1 + n)) times a constant: the same at n = 2 and n = 3.
    nothing = dict.fromkeys(["F", "M", "I_Bk", "Y_max", "a"], 0)
    p = item(HOLDING, A=100, S_v=600, h_v=2, c=8, i_U=0.125, **nothing)
    costs = [solved(HOLDING, p, arrays(n=n))[1].objective for n in (2, 3)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-15)
    assert solved(HOLDING, p)[0].decisions["n"] == 2


# fmt: off
AWKWARD = [
    (PARTIAL, {"theta_0": 0, "alpha": 0}),
    (PARTIAL, {"Q_d": 0}),
    (PARTIAL, {"M": 0, "I_Be": 0, "I_Bp": 0}),
    (PARTIAL, {"A": 0, "K": 0}),
    (PARTIAL, {"F": 0, "zeta": 0}),  # the upkeep t still limits n
    (PARTIAL, {"h_v": 0, "C_p": 0, "A": 0, "K": 0, "t": 0}),
    (PARTIAL, {"M": 0.5, "I_Be": 0.2, "t": 300, "K": 20000, "Q_d": 20000}),
    # More defects leave the vendor less idle stock: a second peak, without any investment.
    (PARTIAL, {"theta_0": 0.3, "P": 14286, "K": 20000, "h_v": 20, "s": 0, "w": 5, "t": 0}),
    (PARTIAL, {"theta_0": 0.3, "P": 14286, "K": 20000, "h_v": 20, "s": 0, "w": 10, "t": 0}),
    (REWORK, {"m": 0}),
    (REWORK, {"S_V": 0, "c_V": 0}),
    (REWORK, {"S_B": 0, "F": 0, "h_B": 0, "I_Be": 0, "I_Bp": 0, "lambda": 5}),
    (REWORK, {"beta": 2}),
    # The price peaks on both sides of p_0.
    (REWORK, {"beta": 1.75, "gamma": 100, "c_B": 0.01, "c_V": 0.001, "c_R": 0, "I_Be": 2, "m": 2,
              "F": 500}),
    (ADVANCE, {"lambda_U": 0, "theta": 0}),
    (ADVANCE, {"lambda_L": 0}),
    (ADVANCE, {"lambda_L": 0.2}),
    (ADVANCE, {"S": 0, "h_v1": 0}),
    (ADVANCE, {"A": 0, "C_T": 0, "P": 100000, "h_v1": 20}),
    (ADVANCE, {"M": 0, "N": 0, "l": 0, "I_c": 0, "I_e": 0}),
    (ADVANCE, {"h_b2": 20, "x": 500}),
    (TWO_LEVEL, {"M": 0, "N": 0}),
    (TWO_LEVEL, {"h": 0, "I_c": 0, "M": 1}),  # the interest earned still limits T
    (HOLDING, {"a": 0}),
    (HOLDING, {"i_L": 0.2}),
    (HOLDING, {"i_L": 0.5}),
    (HOLDING, {"M": 0}),
    (HOLDING, {"x": 3000, "A": 0, "M": 0.2}),
    (HOLDING, {"A": 0, "F": 0, "P": 800000, "h_v": 200}),
    (HOLDING, {"h_v": 0, "S_v": 0}),
    (HOLDING, {"i_L": 0, "I_Bk": 0, "h_v": 0, "S_v": 0}),  # only the spending limits Q
]
# fmt: on


@pytest.mark.parametrize(("name", "changes"), AWKWARD)
def test_zeros_and_broken_assumptions(name, changes):
    assert_beats_brute_force(name, item(name, **changes))


@pytest.mark.parametrize(
    ("name", "changes", "fixed"),
    [
        (PARTIAL, {"alpha": 0}, {}),
        (PARTIAL, {"F": 0, "zeta": 0, "t": 0}, {}),
        (PARTIAL, {"h_v": 0, "C_p": 0, "t": 0, "Q_d": 0}, {}),
        (PARTIAL, {"h_b2": 50, "x": 100}, {}),  # the holding cost is negative
        (REWORK, {"beta": 5}, {}),
        (REWORK, {"beta": 1}, {}),
        (REWORK, {"beta": 0.5}, {"n": 3, "L": 0.1}),
        (REWORK, {"S_B": 0, "F": 0}, {}),
        (REWORK, {"c_V": 0}, {}),
        (ADVANCE, {"theta": 0}, {}),
        (ADVANCE, {"theta": 0, "lambda_L": 0}, {}),
        (ADVANCE, {"h_v1": 0}, {"q": 100}),
        (ADVANCE, {"A": 0, "C_T": 0, "S": 0}, {"n": 2}),
        (TWO_LEVEL, {"A": 0}, {}),
        (TWO_LEVEL, {"h": 0, "I_c": 0, "Y": 0, "I_e": 0}, {}),
        (HOLDING, {"h_v": 0}, {}),
        (HOLDING, {"A": 0, "F": 0}, {}),
    ],
)
def test_no_best_policy(name, changes, fixed):
    p = item(name, **changes)
    optimum, _ = solved(name, p, arrays(**fixed))
    assert optimum.unbounded
    assert np.isnan(list(optimum.decisions.values())).all()
    near, far = (search(name, p, arrays(**fixed), reach=reach) for reach in (1e2, 1e4))
    assert far > near if get_model(name).sense == "maximize" else far < near


@pytest.mark.parametrize(
    ("name", "changes", "fixed"),
    [
        (PARTIAL, {"alpha": 0}, {"theta": 0.01}),
        (REWORK, {"beta": 0.5}, {"p": 9}),
        (REWORK, {"beta": 5}, {"L": 0.2, "n": 3}),  # orders are placed even if nothing sells
        (HOLDING, {"h_v": 0}, {"n": 7}),
    ],
)
def test_fixing_the_decision_that_runs_away(name, changes, fixed):
    assert_beats_brute_force(name, item(name, **changes), arrays(**fixed))


@pytest.mark.parametrize("name", MODEL_NAMES)
@pytest.mark.parametrize(("spread", "zeros"), [(4, 0), (30, 0.1)])
def test_random_items_against_brute_force(name, spread, zeros):
    p = random_table(name, 25, seed=1, spread=spread, zeros=zeros)
    optimum, figures = solved(name, p)
    bounded = np.flatnonzero(~optimum.unbounded)
    assert bounded.size > 10
    found = np.full(25, np.nan)
    for row in bounded:
        n = optimum.decisions["n"][row] if "n" in optimum.decisions else 1
        found[row] = search(name, rows(p, [row]), also_n=[n - 1, n, n + 1])
    assert gain(name, found, figures)[bounded].max() < 1e-12
    assert np.median(gain(name, found, figures)[bounded]) > -1e-9


@pytest.mark.parametrize("name", MODEL_NAMES)
@pytest.mark.parametrize("per_case", [2, pytest.param(8, marks=pytest.mark.slow)])
def test_ipopt_agrees_in_every_case(name, per_case):
    model, p = get_model(name), random_table(name, 2000, seed=5)
    optimum, figures = solved(name, p)
    for index, case in enumerate(model.cases):
        in_case = np.flatnonzero((figures.case == index) & ~optimum.unbounded)[:per_case]
        assert in_case.size == per_case
        for row in in_case:
            solution = fm.solve(name, {q.name: p[q.symbol][row] for q in model.parameters})
            policy = {figure: values[row] for figure, values in figures.policy.items()}
            parties = {party: shares[row] for party, shares in figures.parties.items()}
            assert solution.status == "optimal"
            assert solution.objective == pytest.approx(figures.objective[row], rel=1e-8)
            assert solution.policy == pytest.approx(policy, rel=1e-6)
            assert solution.parties == pytest.approx(parties, rel=1e-6)
            assert solution.case_number == case.number


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_every_subset_of_fixed_decisions(name):
    symbols = [decision.symbol for decision in get_model(name).decisions]
    subsets = [subset for size in (1, 2, 3) for subset in combinations(symbols, size)]
    for seed, subset in enumerate(subsets):
        p = random_table(name, 5, seed)
        fixed = random_fixed(name, p, subset, seed)
        optimum, _ = solved(name, p, fixed)
        assert all((optimum.decisions[symbol] == fixed[symbol]).all() for symbol in subset)
        for row in range(5):
            assert_beats_brute_force(name, rows(p, [row]), {s: x[[row]] for s, x in fixed.items()})


@pytest.mark.parametrize("name", [PARTIAL, REWORK, ADVANCE, HOLDING])
def test_no_other_n_is_better(name):
    p = random_table(name, 1500, seed=2, spread=30, zeros=0.05)
    optimum, figures = solved(name, p)
    best = np.nan_to_num(optimum.decisions["n"], nan=1)
    for n in [*range(1, 12), 20, 50, 200, 1000, np.maximum(best - 1, 1), best + 1]:
        other = solved(name, p, {"n": n + 0 * best})[1].objective
        assert np.nanmax(gain(name, other, figures)) < 1e-13


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_a_row_does_not_depend_on_its_neighbours(name):
    p = random_table(name, 60, seed=3, spread=30, zeros=0.1)
    together = solved(name, p)[0].decisions
    alone = [solved(name, rows(p, [row]))[0].decisions for row in range(60)]
    for symbol, values in together.items():
        np.testing.assert_allclose(values, [one[symbol].item() for one in alone], rtol=1e-12)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
@pytest.mark.parametrize(
    ("name", "grow", "shrink"),
    [
        (PARTIAL, "D P x Q_d A K F t zeta", "delta"),
        (REWORK, "gamma S_B F S_V", ""),
        (ADVANCE, "D P x A S C_T", "delta"),
        (TWO_LEVEL, "D x A", ""),
        (HOLDING, "D P x A F S_v", "a"),
    ],
)
def test_the_size_of_the_business_changes_nothing(name, grow, shrink, factor):
    p = item(name)
    changes = {s: p[s].item() * factor for s in grow.split()}
    changes |= {s: p[s].item() / factor for s in shrink.split()}
    usual, scaled = solved(name, p)[1], solved(name, item(name, **changes))[1]
    assert scaled.objective / factor == pytest.approx(usual.objective, rel=1e-13)
    assert scaled.policy["cycle_time"] == pytest.approx(usual.policy["cycle_time"], rel=1e-11)


def test_numpy_is_the_only_library_loaded():
    code = (
        "import sys; from formulations.models import *\n"
        "for name in MODEL_NAMES: get_model(name).module('procedure')\n"
        "sys.exit(bool({'pyomo', 'scipy', 'casadi'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
