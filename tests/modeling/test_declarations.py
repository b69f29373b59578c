"""Each field of a declaration is honoured or refused."""

import math

import pyomo.environ as pyo
import pytest
from own_models import costing, decision, declare, solve_own
from pyomo.gdp import Disjunction

import formulations as fm
from formulations.solvers.problem.structure import read_problem

D = {"D": 100}
LOT = decision("q")


def eoq(b):
    return b.D / b.q + b.q


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
@pytest.mark.parametrize(
    ("fields", "best"),
    [
        ({"lower": -3, "upper": 3}, -0.5),
        ({"lower": -9, "upper": -2}, -2),
        ({"lower": -math.inf}, -0.5),
        ({"lower": -math.inf, "upper": -700}, -700),
        ({"lower": -3, "upper": math.inf, "typical": -1}, -0.5),
        ({"lower": -9, "upper": -1.5, "integer": True}, -2),
        ({"lower": "-D / 400"}, -0.25),
        ({"lower": "sqrt(D)", "upper": "2 * D"}, 10),
        ({"lower": "-D", "upper": "-D / 20", "typical": "-D / 2"}, -5),
    ],
)
def test_limits_may_be_negative_or_formulas(fields, best, solver):
    model = costing(lambda b: eoq(b) + (b.x + 0.5) ** 2, D, [LOT, decision("x", **fields)])
    solution = solve_own(model, solver=solver)
    assert solution.policy == pytest.approx({"q": 10, "x": best}, rel=1e-9)
    assert solution.objective == pytest.approx(20 + (best + 0.5) ** 2, rel=1e-12)


def test_a_formula_as_limit_follows_the_parameters():
    model = costing(eoq, D, [decision("q", upper="D / 20", typical=10)])
    built = fm.build(model, D)
    assert fm.solve(built).policy["q"] == 5
    built.D = 40
    assert fm.solve(built).policy["q"] == 2
    with pytest.raises(fm.InputError, match="at most D / 20 = 5"):
        solve_own(model, fix={"q": 6})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: decision("q", typical=[1]), "typical is [1]"),
        (lambda: decision("q", lower=math.nan), "lower is nan"),
        (lambda: decision("q", upper=lambda p: 1), "Give a number, or a formula"),
        (lambda: decision("q", upper="D /"), "upper: Formula"),
        (lambda: decision("q", upper=-1), "lower=-math.inf"),
        (lambda: decision("q", lower=3, upper=2), "no value lies"),
        (lambda: decision("q", lower=0.2, upper=0.8, integer=True), "no value lies"),
        (lambda: decision("q", integer="yes"), "True or False"),
        (lambda: decision("q", owner="supplier"), "'vendor' or 'buyer'"),
        (lambda: fm.Parameter("demand", None, "units", ""), "symbol is None"),
        (lambda: fm.Parameter("a", "a", "", "", positive=True, lower=-1), "Drop one"),
        (lambda: fm.Rule("P > D", "m"), "Give a function"),
        (lambda: fm.Rule(bool, "{D"), "only a symbol in braces"),
        (lambda: fm.Case("1", "within", "words"), "list of str"),
        (lambda: costing(eoq, D, [LOT], sense="min"), "'maximize' or 'minimize'"),
        (lambda: costing(eoq, D, LOT), "list of Decision"),
        (lambda: costing(eoq, D, []), "decisions is empty"),
        (lambda: costing(eoq, D, [LOT, LOT]), "declared twice"),
        (lambda: costing(eoq, D, [decision("q", upper="d")]), "Did you mean 'D'"),
        (lambda: costing(eoq, D, [decision("q", typical=lambda p: p.E)]), "names 'E'"),
        (lambda: costing(eoq, D, [LOT], assumptions=[fm.Rule(bool, "{E}")]), "names 'E'"),
        (lambda: costing(eoq, D, [LOT], package="mine"), "Leave it out"),
    ],
)
def test_a_bad_field_is_refused_when_it_is_made(make, words):
    with pytest.raises(fm.InputError) as caught:
        make()
    assert words in str(caught.value)


def having(name, make):
    def equations(b):
        b.buyer = pyo.Expression(expr=eoq(b))
        setattr(b, name, make(b))

    return declare(equations, D, [LOT])


@pytest.mark.parametrize(
    ("name", "make", "words"),
    [
        ("supplier", lambda b: pyo.Expression(expr=b.q), "looks like a party's total"),
        ("Vendor", lambda b: pyo.Expression(expr=b.q), "looks like a party's total"),
        ("retailer_cost", lambda b: pyo.Expression(expr=b.q), "looks like a party's total"),
        ("vendor", lambda b: 3 * b.q, "define no 'vendor'"),
        ("total", lambda b: pyo.Expression(expr=b.buyer + b.q), "define 'total'"),
        ("objective", lambda b: pyo.Objective(expr=b.buyer, sense=-1), "define 'objective'"),
        ("buyer", lambda b: pyo.Expression(expr=b.q), "Two components are named 'buyer'"),
    ],
)
def test_a_total_that_would_be_ignored_is_refused(name, make, words):
    with pytest.raises(fm.InputError, match=words):
        fm.build(having(name, make), D)


@pytest.mark.parametrize("name", ["total", "retailer"])
def test_a_total_that_only_repeats_the_parties_is_harmless(name):
    solution = solve_own(having(name, lambda b: pyo.Expression(expr=b.buyer)))
    assert (solution.objective, solution.warnings) == (pytest.approx(20), [])


def test_an_expression_without_effect_is_pointed_out():
    model = having("emissions", lambda b: pyo.Expression(expr=2 * b.q))
    assert ["emissions is in no total" in w for w in solve_own(model).warnings] == [True]
    assert solve_own(model, constraints=["emissions <= 10"]).warnings == []


def credit(b):
    b.short, b.long = fm.region(b.q < b.D / 20), fm.region(b.q >= b.D / 20)
    b.never = fm.region(b.D <= 1)
    b.which = Disjunction(expr=[b.short, b.long, b.never])
    b.room = pyo.Constraint(expr=b.q <= 8)
    b.fee = fm.term("A fee on short runs", fm.by_case((b.short, 1), (b.never, 1 / b.q)))
    b.buyer = fm.term("Cost", eoq(b) + b.fee)


def test_cases_and_own_constraints_are_reported():
    cases = [fm.Case("A", ["short"], "short"), fm.Case("B", ["long"], "long")]
    solution = solve_own(declare(credit, D, [LOT], cases=cases))
    assert (solution.case_number, solution.case, solution.policy) == ("B", "case B: long", {"q": 8})
    [room] = solution.constraints
    assert (room["name"], room["shadow_price"]) == ("room", pytest.approx(1 - 100 / 64))
    with pytest.raises(fm.InputError, match="Did you mean 'short'"):
        fm.build(declare(credit, D, [LOT], cases=[fm.Case("A", ["shrt"], "")]), D)


def test_a_case_that_the_parameters_rule_out_is_never_compiled():
    problem = read_problem(fm.build(declare(credit, D, [LOT]), D))
    assert problem.possible_cases() == [(0,), (1,)]


def test_by_n_with_several_integers():
    whole = {"lower": 1, "integer": True}
    model = costing(
        lambda b: eoq(b) + (b.k - b.n - 2) ** 2 + 18 / b.n + 2 * b.n,
        D, [decision("k", **whole), decision("n", **whole), LOT],
    )  # fmt: skip
    rows = solve_own(model, by_n=True).by_n
    assert [(row["n"], row["policy"]["k"]) for row in rows] == [(n, n + 2) for n in range(1, 8)]
    assert "no integer" in solve_own(costing(eoq, D, [LOT]), by_n=True).warnings[0]
