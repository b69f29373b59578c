"""Whatever a Pyomo model carries is honoured or refused."""

import logging
import pickle

import cloudpickle
import pyomo.environ as pyo
import pytest
from own_models import costing, decision, declare, solve_own
from pyomo.dae import ContinuousSet
from pyomo.mpec import Complementarity, complements
from support import ADVANCE, HOLDING, TWO_LEVEL, build, solve

import formulations as fm
from formulations.models import MODEL_NAMES, get_model

CAPPED = 28398.37512986  # of the example with q <= 150


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_a_users_bound_holds_where_it_equals_the_boxs(name):
    model = build(name)
    lot = next(d for d in get_model(name).decisions if not d.integer)
    variable = model.component(lot.symbol)
    most, unit = variable.ub, " years" * (lot.unit == "years")
    variable.setub(most)
    copy = pickle.loads(cloudpickle.dumps(model.clone()))
    for each in (model, copy):
        solution = fm.solve(each, constraints=[f"{lot.name} >= {1.5 * most}{unit}"])
        assert solution.status == "infeasible"
    assert (
        fm.solve(build(name), constraints=[f"{lot.name} >= {1.5 * most}{unit}"]).status
        != "infeasible"
    )


def test_the_most_shipments_that_the_box_also_has():
    model = build(HOLDING)
    model.n.setub(80)
    solution = fm.solve(model, constraints=["Q <= 10"])
    assert (solution.policy["shipments"], round(solution.objective, 3)) == (80, 340499.725)


def test_a_wider_domain_is_honoured():
    model = fm.build(costing(lambda b: (b.x + 2) ** 2 + 1, {"D": 1}, [decision("x")]), {"D": 1})
    model.x.domain = pyo.Reals
    model.x.setlb(None)
    assert fm.solve(model).policy["x"] == pytest.approx(-2)


def test_a_positive_decision_stays_positive_in_another_domain():
    model = build(ADVANCE)
    model.q.domain = pyo.Integers
    assert fm.solve(model).policy["shipment_size"] == 229


def limit(m):
    m.limit = pyo.Constraint(expr=m.q <= 150)


def in_a_loop(m):
    for most in (150, 300):
        m.limit = pyo.Constraint(expr=m.q <= most)


def on_a_sub_block(m):
    m.part = pyo.Block()
    for most in (150, 300):
        m.part.limit = pyo.Constraint(expr=m.q <= most)


@pytest.mark.parametrize("quiet", [False, True])
@pytest.mark.parametrize("extend", [[limit, limit], in_a_loop, on_a_sub_block])
def test_one_name_for_two_components_is_refused(extend, quiet):
    logging.disable(logging.CRITICAL * quiet)
    try:
        with pytest.raises(fm.InputError, match="named 'limit'"):
            solve(ADVANCE, extend=extend)
    finally:
        logging.disable(logging.NOTSET)


def test_a_component_may_be_replaced_on_purpose():
    again = [limit, lambda m: m.del_component("limit"), limit]
    assert solve(ADVANCE, extend=again).objective == pytest.approx(CAPPED)


def setting(name, make):
    return lambda m: setattr(m, name, make(m))


def objective_in_a_case(m):
    m.inspection.own = pyo.Objective(expr=m.q)


@pytest.mark.parametrize(
    ("extend", "words"),
    [
        (lambda m: m.q <= 150, "returns a constraint"),
        (lambda m: pyo.Constraint(expr=m.q <= 150), "returns a constraint"),
        (lambda m: m.clone(), "returns a constraint or a model"),
        (setting("cap", lambda m: m.q <= 150), "model.cap holds a condition"),
        (setting("caps", lambda m: [pyo.Constraint(expr=m.q <= 150)]), "model.caps holds"),
        (setting("time", lambda m: ContinuousSet(bounds=(0, 1))), "is a ContinuousSet"),
        (setting("cc", lambda m: Complementarity(expr=complements(m.q >= 1, m.n >= 1))), "cc is a"),
        (setting("supplier", lambda m: pyo.Expression(expr=m.q)), "a party's total"),
        (objective_in_a_case, "inside a disjunct"),
    ],
)
def test_what_would_be_passed_over_is_refused(extend, words):
    with pytest.raises(fm.InputError, match=words):
        solve(ADVANCE, extend=extend)


def test_an_abstract_model_is_refused():
    with pytest.raises(fm.InputError, match="create_instance"):
        fm.solve(pyo.AbstractModel())


def test_a_bound_on_a_cases_indicator_is_honoured():
    model = build(ADVANCE)
    model.no_inspection.binary_indicator_var.setub(0)
    assert fm.solve(model).case_number == "11"


@pytest.mark.parametrize("form", ["INC", "SOS2"])
def test_a_piecewise_cost(form):
    model = build(TWO_LEVEL)
    model.size, model.fee = pyo.Var(bounds=(100, 900)), pyo.Var()
    model.is_size = pyo.Constraint(expr=model.size == model.Q)
    model.tariff = pyo.Piecewise(
        model.fee,
        model.size,
        pw_pts=[100, 450, 500, 900],
        pw_repn=form,
        f_rule=[900, 900, 0, 0],
        pw_constr_type="EQ",
    )
    model.buyer.expr = model.buyer.expr + model.fee
    solution = fm.solve(model, solver="scip" if form == "SOS2" else "ipopt")
    assert solution.objective == pytest.approx(solve(TWO_LEVEL, fix={"Q": 500}).objective, 1e-7)


def test_boolean_variables_get_their_values():
    model = build(ADVANCE)
    model.careful = pyo.BooleanVar()
    model.tie = pyo.LogicalConstraint(
        expr=model.careful.equivalent_to(model.inspection.indicator_var)
    )
    model.wish = pyo.LogicalConstraint(expr=model.careful)
    assert fm.solve(model, solver="scip").case_number == "11"
    assert model.careful.value is True


@pytest.mark.parametrize("how", [{}, {"certify": True}, {"solver": "scip"}, {"by_n": True}])
@pytest.mark.parametrize(("name", "symbol"), [(ADVANCE, "q"), (HOLDING, "Q")])
def test_a_dual_suffix_is_filled_as_pyomos_solvers_fill_it(name, symbol, how):
    model = build(name)
    model.cap = pyo.Constraint(expr=model.component(symbol) <= 150)
    model.floor = pyo.Constraint(expr=model.component(symbol) >= 1)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solution = fm.solve(model, **how)
    ours = (model.dual[model.cap], model.dual[model.floor])
    assert solution.warnings == []
    assert solution.proof == "global"
    model.n.fix()
    model.n.setub(None)
    pyo.TransformationFactory("gdp.fix_disjuncts").apply_to(model)
    pyo.SolverFactory("casadi_ipopt").solve(model)
    assert ours == (pytest.approx(model.dual[model.cap], rel=1e-5), 0)


def test_another_suffix_is_pointed_out():
    model = build(TWO_LEVEL)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    assert "scaling_factor has no effect" in " ".join(fm.solve(model).warnings)


@pytest.mark.parametrize("solver", ["ipopt", "scip", "bonmin"])
@pytest.mark.parametrize(
    "most",
    [
        lambda m: pyo.Expr_if(m.D >= 500, 150, 400),
        lambda m: pyo.Expr_if(pyo.inequality(2000, m.D, 3000), 400, 150),
        lambda m: pyo.Expr_if(pyo.inequality(500, m.D, 3000), 300 - m.q, 900 * m.n),
        lambda m: pyo.ceil(m.D / 6.7) + abs(m.A) - m.A,
    ],
)
def test_a_choice_on_parameters_alone(most, solver, capfd):
    solution = solve(
        ADVANCE, extend=setting("cap", lambda m: pyo.Constraint(expr=m.q <= most(m))), solver=solver
    )
    assert solution.objective == pytest.approx(CAPPED, rel=1e-11)
    assert capfd.readouterr() == ("", "")


def nested(depth):
    def extend(m):
        size = m.T
        for _ in range(depth // 2):
            size = (size + 1e-3) / (1 + m.Y / 1e3)
        m.cap = pyo.Constraint(expr=size <= depth * 5e-4 + 0.04)

    return extend


def test_a_very_deep_expression():
    local, proven = (solve(TWO_LEVEL, extend=nested(800), solver=s) for s in ("ipopt", "scip"))
    assert local.constraints[0]["binding"]
    assert local.objective == pytest.approx(proven.objective, rel=1e-9)
    with pytest.raises(fm.InputError, match="the most is 2000"):
        solve(TWO_LEVEL, extend=nested(5000))


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
@pytest.mark.parametrize(
    ("term", "words"),
    [
        (lambda b: (pyo.exp(b.r * b.T) - 1) / b.r, "division by zero, where r = 0"),
        (lambda b: pyo.Expr_if(b.r == 0, b.T, b.T / b.r), "evaluates both branches"),
        (lambda b: b.r / b.r * b.T, "r/r is a division by zero, where r = 0"),
        (lambda b: b.T * pyo.log(b.r), "log(r) is the logarithm of a number that is not positive"),
        (lambda b: b.T * pyo.sqrt(b.r - 1), "root of a negative number, where r = 0"),
    ],
)
def test_a_term_without_a_value_is_named(term, words, solver, capfd):
    def equations(b):
        b.decay = pyo.Expression(expr=term(b))
        b.buyer = pyo.Expression(expr=1 / b.T + b.decay)

    with pytest.raises(fm.InputError, match="The term decay has no value") as caught:
        solve_own(declare(equations, {"r": 0}, [decision("T")]), solver=solver)
    assert words in str(caught.value)
    assert capfd.readouterr() == ("", "")


def test_a_decision_fixed_where_the_model_has_no_value():
    model = build(ADVANCE)
    model.lambda_.fix(0)
    with pytest.raises(fm.InputError, match="cannot be fixed at 0"):
        fm.solve(model)


def test_an_edited_border_counts_as_an_addition():
    model = build(TWO_LEVEL)
    model.within_credit.border_2.set_value(model.T <= 0.069)
    solution = fm.solve(model)
    assert solution.policy["cycle_time"] == 0.069
    assert solution.constraints[0]["name"] == "within_credit.border_2"
