"""Users' own constraints, variables, costs and objectives."""

import random

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from support import ADVANCE, HOLDING, PARTIAL, REWORK, TWO_LEVEL, build, jels, jels_json, solve

import formulations as fm
from formulations.models import get_model

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def best_over(name, fixes):
    """The best of the closed form's answers, with each set of decisions fixed in turn."""
    solutions = [solve(name, fix=fix, solver="closed-form") for fix in fixes]
    pick = max if get_model(name).sense == "maximize" else min
    return pick(solutions, key=lambda solution: solution.objective)


def test_three_ways_in_give_one_answer(tmp_path):
    model = build(ADVANCE)
    model.truck = pyo.Constraint(expr=model.q <= 150)
    (extension := tmp_path / "truck.py").write_text(
        "import pyomo.environ as pyo\n"
        "def extend(m):\n    m.truck = pyo.Constraint(expr=m.q <= 150)\n    print('noise')\n"
    )
    template = jels("template", ADVANCE).out
    (item := tmp_path / "item.toml").write_text(template.replace("= []", '= ["q <= 150"]'))
    for answer in (
        solve(ADVANCE, constraints=["shipment_size <= 150"]).to_dict(),
        fm.solve(model).to_dict(),
        jels_json(ADVANCE, "--extend", extension),
        jels_json(item),
    ):
        assert (answer["policy"]["shipments"], answer["policy"]["shipment_size"]) == (5, 150)
        assert round(answer["objective"], 3) == 28398.375
        [constraint] = answer["constraints"]
        assert (constraint["binding"], round(constraint["shadow_price"], 2)) == (True, 1.27)


@pytest.mark.parametrize(
    "text",
    [
        "150 >= q",
        "100 <= q <= 150",
        "T <= 54.75 days",
        "cycle_time*D <= 150",
        "sqrt(q) <= sqrt(150)",
        "log(q) <= log(150)",
        "exp(q/150) <= exp(1)",
        "-q >= -3*A",
        "q <= 150 and lambda <= 0.5%",
        "q <= 150 or q >= 1e4",
        "ordering >= 1000/3",
        "q**2 ≤ 22500",
    ],
)
def test_ways_to_write_one_limit(text):
    assert solve(ADVANCE, constraints=[text]).objective == pytest.approx(28398.37512986, rel=1e-11)


@pytest.mark.parametrize(
    ("text", "position", "words"),
    [
        ("q <= shipmnts", 6, "'shipments'"),
        ("lambda <= lamda_L", 11, "'lambda_L'"),
        ("q = 150", 3, "=="),
        ("q^2 <= 4", 1, "**"),
        ("q + 1", 1, "compares nothing"),
        ("n != 3", 1, "n <= 2 or n >= 4"),
        ("q <= 1,200", 1, "comma"),
        ("1 <= 2", 1, "two numbers"),
        ("q <= 1/0", 6, "no finite value"),
        ("q <= 9**9**9**9", 9, "no finite value"),
        ("q <= (-8)**0.5", 6, "no finite value"),
        ("q <= True", 6, "not allowed"),
        ("q.value <= 1", 1, "not allowed"),
        ("print(1) <= 1", 1, "not allowed"),
        ("q <= __import__('os')", 17, "not allowed"),
        ("q <= [n for n in D]", 6, "not allowed"),
        pytest.param("q <= " + "1+" * 2000 + "1", 2001, "longer than", id="long"),
        pytest.param("q <= " + "-" * 500 + "1", 105, "nested", id="deep"),
        pytest.param("q <= " + "(" * 500 + "1" + ")" * 500, 206, "nested", id="brackets"),
    ],
)
def test_bad_text_is_pointed_at(text, position, words):
    with pytest.raises(fm.InputError) as caught:
        solve(ADVANCE, constraints=[text])
    assert f"at character {position}:" in str(caught.value)
    assert words in str(caught.value)


def test_random_text_is_solved_or_refused():
    generator, solved = random.Random(5), 0
    words = ["T", "Q", "A", "0", "0.1", "300", "buyer", "ordering", "Y", "log(T)", "sqrt(Y-1)"]
    for _ in range(60):
        sides = [generator.choice("+-*/").join(generator.sample(words, 2)) for _ in range(2)]
        try:
            solution = solve(TWO_LEVEL, constraints=[generator.choice(["<=", ">"]).join(sides)])
        except fm.InputError:
            continue
        solved += solution.status == "optimal"
        assert solution.objective is None or solution.objective >= 4658.8287
    assert solved > 10


def test_a_limit_without_a_value_is_bad_input():
    with pytest.raises(fm.InputError, match="division by zero"):
        solve(HOLDING, constraints=["Q <= 300 / Y_min"])


@pytest.mark.parametrize(
    ("name", "text", "allowed"),
    [
        (ADVANCE, "n >= 40", range(40, 43)),
        (ADVANCE, "n >= 20000", [20000]),
        (ADVANCE, "n < 3", [1, 2]),
        (ADVANCE, "n <= 1 or n >= 7", [1, 7, 8]),
        (ADVANCE, "(n - 2) * (n - 6) >= 1", [1, 7, 8]),
        (ADVANCE, "(n - 1) * (n - 5) * (n - 9) == 0", [1, 5, 9]),
        (HOLDING, "(n - 5)**2 >= 1", [3, 4, 6, 7]),
        (PARTIAL, "n == 1 or 5 <= n <= 6 or n == 40", [1, 5, 6, 40]),
        (REWORK, "(n - 10.2)**2 >= 9", [7, 14]),
    ],
)
def test_gaps_in_the_feasible_n(name, text, allowed):
    solution, expected = (
        solve(name, constraints=[text]),
        best_over(name, [{"n": n} for n in allowed]),
    )
    assert solution.policy["shipments"] == expected.policy["shipments"]
    assert solution.objective == pytest.approx(expected.objective, rel=1e-11)


@pytest.mark.parametrize("centre", [220, 228, 229, 236])
def test_a_narrow_gap_in_a_continuous_decision(centre):
    solution = solve(ADVANCE, constraints=[f"(q - {centre})**2 >= 100"], fix={"n": 3})
    expected = best_over(ADVANCE, [{"n": 3, "q": centre + side} for side in (-10, 10)])
    assert solution.objective == pytest.approx(expected.objective, rel=1e-11)


def test_a_constraint_can_change_the_case_or_bound_the_unbounded():
    assert solve(PARTIAL, constraints=["Q >= Q_d"]).case_number == "2.2/2.3"
    assert solve(ADVANCE, constraints=["investment <= 5000"]).case_number == "11"
    assert solve(REWORK, {"beta": 0.9}, constraints=["p <= 20"]).policy["selling_price"] == 20
    assert solve(HOLDING, {"h_v": 0}, constraints=["n <= 50000"]).policy["shipments"] == 50000


@pytest.mark.parametrize(
    ("name", "form", "limit"),
    [
        (ADVANCE, "q <= {}", 150),
        (ADVANCE, "q >= {}", 300),
        (ADVANCE, "buyer >= {}", 19460),
        (ADVANCE, "q == {}", 170),
        (ADVANCE, "{} >= investment", 8500),
        (HOLDING, "Q <= {}", 400),
        (HOLDING, "K >= {}", 900),
        (HOLDING, "Q >= K + {}", 100),
        (HOLDING, "n * Q <= {}", 2200),
        (TWO_LEVEL, "0.1 <= T <= {}", 2),
        (REWORK, "p <= {}", 7),
        (PARTIAL, "shipment_size <= {}", 1000),
    ],
)
def test_shadow_price_against_finite_differences(name, form, limit):
    solution = solve(name, constraints=[form.format(limit)])
    fix = {key: n for key, n in solution.policy.items() if key == "shipments"}
    if form.startswith("0.1"):  # there it is the lower limit that binds
        form, limit = "{} <= T <= 2", 0.1
    step = 1e-7 * limit
    up, down = (solve(name, constraints=[form.format(limit + s)], fix=fix) for s in (step, -step))
    [constraint] = solution.constraints
    assert constraint["binding"]
    slope = (up.objective - down.objective) / (2 * step)
    assert constraint["shadow_price"] == pytest.approx(slope, rel=1e-4)


def test_a_slack_constraint_has_no_price():
    entries = solve(ADVANCE, constraints=["q <= 900", "n <= 2"]).constraints
    assert [(c["expression"], c["binding"], c["shadow_price"]) for c in entries] == [
        ("q <= 900", False, 0),
        ("n <= 2", True, 0),
    ]


@pytest.mark.parametrize(
    ("constraints", "fix", "conflict"),
    [
        (["n >= 2", "q <= 100", "lambda <= 1%", "T >= 0.2"], {}, ["q <= 100", "T >= 0.2"]),
        (["n <= 2", "q <= 100", "Q >= 500", "buyer >= 1e6"], {}, ["buyer >= 1e6"]),
        (["lambda >= 0.06", "n <= 2", "q <= 100", "Q >= 500"], {}, ["lambda >= 0.06"]),
        (["2.2 <= n <= 2.8"], {}, ["2.2 <= n <= 2.8"]),
        (["q < 100", "q >= 100"], {}, ["q < 100", "q >= 100"]),
        (["q <= 0"], {}, ["q <= 0"]),
        (["D <= 10"], {}, ["D <= 10"]),
        (["n <= 2 or n >= 9"], {"n": 4}, ["n <= 2 or n >= 9", "shipments fixed at 4"]),
    ],
)
def test_infeasible_with_a_smallest_conflict(constraints, fix, conflict):
    solution = solve(ADVANCE, constraints=constraints, fix=fix)
    assert (solution.status, solution.conflict, solution.objective) == (
        "infeasible",
        conflict,
        None,
    )


def test_model_holds_the_optimum_and_stays_reusable():
    model = build(ADVANCE)
    before = [component.name for component in model.component_objects()]
    fm.solve(model, constraints=["q <= 150 or n <= 1"], fix={"lambda": 0.004})
    assert (model.n.value, model.q.value, model.lambda_.value) == (5, 150, 0.004)
    assert model.no_inspection.indicator_var.value is True
    assert [component.name for component in model.component_objects()] == before

    model.D, model.P = 1e9, 2e9
    assert fm.solve(model).to_dict() == solve(ADVANCE, {"D": 1e9, "P": 2e9}).to_dict()
    model.impossible = pyo.Constraint(expr=model.n <= 0.5)
    assert fm.solve(model).conflict == ["impossible: n <= 0.5"]
    assert model.q.value is None
    model.impossible.deactivate()
    model.P = 1
    with pytest.raises(fm.InputError, match="cannot cover"):
        fm.solve(model)


def test_bounds_fixed_variables_and_fixed_cases_are_honoured():
    model = build(ADVANCE)
    model.q.setub(150)
    assert round(fm.solve(model).objective, 3) == 28398.375
    model.n.fix(2)
    model.inspection.indicator_var.fix(True)
    solution = fm.solve(model)
    assert (solution.policy["shipments"], solution.case_number) == (2, "11")
    assert model.n.fixed


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
@pytest.mark.parametrize("pallet", [17, 48, 130, 900])
def test_an_added_integer_is_never_relaxed(solver, pallet):
    model = build(ADVANCE)
    model.pallets = pyo.Var(within=pyo.PositiveIntegers)
    model.full = pyo.Constraint(expr=model.q == pallet * model.pallets)
    solution = fm.solve(model, solver=solver)
    expected = best_over(ADVANCE, [{"q": pallet * count} for count in range(1, 20)])
    assert solution.objective == pytest.approx(expected.objective, rel=1e-11)
    assert solution.variables == {"pallets": expected.policy["shipment_size"] / pallet}


def test_an_added_continuous_variable_and_cost_term():
    model = build(HOLDING)
    model.rented = pyo.Var(within=pyo.NonNegativeReals)
    model.room = pyo.Constraint(expr=model.Q <= 400 + model.rented)
    model.rent = pyo.Expression(expr=3 * model.rented)
    model.buyer.expr = model.buyer.expr + model.rent
    solution = fm.solve(model)
    assert solution.terms["rent"] == pytest.approx(3 * (solution.policy["shipment_size"] - 400))
    assert solution.constraints[0]["shadow_price"] == pytest.approx(-3)
    assert solution.objective == pytest.approx(fm.solve(model, solver="scip").objective, 1e-11)


def test_another_objective():
    model = build(HOLDING)
    model.own = pyo.Objective(expr=model.buyer)
    with pytest.raises(fm.InputError, match="several active objectives"):
        fm.solve(model)
    model.objective.deactivate()
    assert round(fm.solve(model).policy["shipment_size"], 2) == 617.96


def test_an_unbounded_variable_of_the_users():
    model = build(TWO_LEVEL)
    model.gift = pyo.Var()
    model.objective.expr = model.total - model.gift
    solution = fm.solve(model)
    assert (solution.status, "gift grows" in solution.message) == ("unbounded", True)


def test_nested_disjunctions():
    model = build(ADVANCE)
    model.small, model.large = Disjunct(), Disjunct()
    model.small.size = pyo.Constraint(expr=model.q <= 50)
    model.large.choice = Disjunction(expr=[[model.q == 300], [model.q == 400]])
    model.size = Disjunction(expr=[model.small, model.large])
    expected = best_over(ADVANCE, [{"q": q} for q in (50, 300, 400)]).objective
    for solver in ("ipopt", "scip"):
        assert fm.solve(model, solver=solver).objective == pytest.approx(expected, rel=1e-11)


def logic(model):
    model.rule = pyo.LogicalConstraint(expr=~model.no_inspection.indicator_var)


def kink(model):
    model.rule = pyo.Constraint(expr=abs(model.q - 100) <= 50)


@pytest.mark.parametrize(("extend", "text"), [(logic, "lambda > lambda_L"), (kink, "q <= 150")])
def test_what_the_enumeration_refuses_scip_solves(extend, text):
    with pytest.raises(fm.InputError, match="'scip'"):
        solve(ADVANCE, extend=extend)
    expected = solve(ADVANCE, constraints=[text]).objective
    assert solve(ADVANCE, extend=extend, solver="scip").objective == pytest.approx(expected, 1e-6)


@pytest.mark.parametrize("solver", ["closed-form", "paper"])
def test_formulas_refuse_any_change_to_the_model(solver):
    for edit in (lambda m: m.q.setub(150), lambda m: m.setup.set_value(0), logic, kink):
        with pytest.raises(fm.InputError, match="Use 'ipopt'"):
            solve(ADVANCE, extend=edit, solver=solver)
    with pytest.raises(fm.InputError, match="cannot honour"):
        solve(ADVANCE, constraints=["exp(n * q / 99) <= 150"], solver=solver)
    assert fm.solve(build(ADVANCE), solver=solver).status == "optimal"


def test_a_mistake_in_an_extension_names_its_line(tmp_path):
    (path := tmp_path / "bad.py").write_text("def extend(model):\n    model.nothing.fix(1)\n")
    result = jels(ADVANCE, "--extend", path)
    assert (result.code, "line 2: AttributeError" in result.err) == (2, True)


def two_items(name, symbol, limit):
    model = pyo.ConcreteModel()
    model.item = pyo.Block(["a", "b"])
    for key, factor in (("a", 1), ("b", 0.6)):
        parameters = fm.example(name)
        fm.build(
            name, parameters | {"demand": parameters["demand"] * factor}, block=model.item[key]
        )
    model.shared = pyo.Constraint(
        expr=sum(b.component(symbol) for b in model.item.values()) <= limit
    )
    return model


@pytest.mark.parametrize(("name", "symbol", "limit"), [(ADVANCE, "q", 300), (HOLDING, "Q", 700)])
def test_items_under_a_shared_limit(name, symbol, limit):
    local, proven = (fm.solve(two_items(name, symbol, limit), solver=s) for s in ("ipopt", "scip"))
    assert (proven.proof, proven.objective) == ("global", pytest.approx(local.objective, 1e-9))
    assert sum(i["policy"]["shipment_size"] for i in proven.items.values()) == pytest.approx(limit)
    alone = [
        fm.solve(name, i["parameters"], fix={symbol: i["policy"]["shipment_size"]}).objective
        for i in proven.items.values()
    ]
    assert sum(alone) == pytest.approx(proven.objective, 1e-11)


def test_items_that_do_not_separate():
    model = two_items(TWO_LEVEL, "Q", 1e4)
    model.product = pyo.Constraint(expr=model.item["a"].T * model.item["b"].T <= 0.003)
    assert fm.solve(model, solver="scip").objective == pytest.approx(
        fm.solve(model).objective, 1e-9
    )


def test_assigning_to_the_alias_of_lambda():
    model = build(REWORK)
    model.lambda_ = 1.0001
    assert fm.solve(model).policy["shipments"] == 609
    assert model.lambda_ is model.component("lambda")


def two_suppliers(m):
    m.first, m.second = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.split = pyo.Constraint(expr=m.first + m.second == m.D)
    m.buyer.expr = m.buyer.expr - 30 * pyo.sqrt(m.first + 1) - 0.8 * m.second
    return -830


def advertising(m, size=1e3):
    m.z = pyo.Var(bounds=(0, None))
    m.buyer.expr = m.buyer.expr - m.z / size + 5 * m.z**2 / (size**2 + m.z**2)
    return max(-z + 5 * z**2 / (1 + z**2) for z in (step / 1e4 for step in range(30000)))


def either_sign(m):
    m.z = pyo.Var()
    m.apart = pyo.Constraint(expr=m.z**2 >= 4)
    m.buyer.expr = m.buyer.expr - (m.z + 1) ** 2
    return -1


def idle(m):
    m.z = pyo.Var(within=pyo.NonNegativeReals)
    m.above = pyo.Constraint(expr=m.z >= 1e4 * m.q)
    return 0


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
@pytest.mark.parametrize(
    "extend", [two_suppliers, advertising, lambda m: advertising(m, 1e7), either_sign, idle]
)
def test_users_variables_with_a_second_optimum_or_none(extend, solver):
    model = build(ADVANCE)
    expected = solve(ADVANCE).objective + extend(model)
    solution = fm.solve(model, solver=solver)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(expected, rel=1e-9))


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
def test_unbounded_only_far_beyond_the_box(solver):
    model = build(TWO_LEVEL)
    model.z = pyo.Var(bounds=(0, None))
    model.buyer.expr = model.buyer.expr + model.z - model.z**2 / 1e7
    assert fm.solve(model, solver=solver).status == "unbounded"


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
@pytest.mark.parametrize(
    ("text", "same_as"),
    [
        ("1/(q - 200) <= -0.1 or n == 1", "190 <= q <= 200"),
        ("log(q - 300) <= 3 and q >= 301", "301 <= q <= 320"),
        ("sqrt(q - 100) <= 7", "q <= 149"),
        ("sqrt(n - 6) <= 10", "n >= 6"),
        ("exp(q) <= exp(20)", "q <= 20"),
        ("q / (n - 3) >= 0", "n >= 4"),
    ],
)
def test_functions_with_a_limited_domain(text, same_as, solver):
    solution = solve(ADVANCE, constraints=[text], solver=solver)
    expected = solve(ADVANCE, constraints=[same_as]).objective
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(expected, rel=1e-9))


@pytest.mark.parametrize("cap", [100000, 132000])
def test_a_cap_on_the_objective_is_reached(cap):
    solution = solve(PARTIAL, constraints=[f"total <= {cap}"])
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(cap, rel=1e-10))


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
def test_a_limit_far_from_the_typical_size(solver):
    solution = solve(ADVANCE, constraints=["q >= 1e12"], solver=solver)
    assert solution.policy["shipment_size"] == pytest.approx(1e12)


def test_pyomo_constraints_are_reported_in_their_own_words():
    model = build(ADVANCE)
    model.floor = pyo.Constraint(expr=model.buyer >= 30000)
    assert fm.solve(model).conflict == ["floor: 30000 <= buyer"]


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
def test_a_deactivated_disjunction_no_longer_applies(solver):
    model = build(TWO_LEVEL)
    model.either = Disjunction(expr=[[model.T <= 0.01], [model.T >= 1]])
    model.either.deactivate()
    assert round(fm.solve(model, solver=solver).objective, 2) == 4658.83


def test_a_transformed_model_solves_with_a_warning():
    model = build(HOLDING)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    solution = fm.solve(model)
    assert (round(solution.objective, 2), "transformed" in solution.warnings[0]) == (15358.98, True)


def test_solving_leaves_nothing_behind_in_a_model():
    """What a solve adds to a model would make each later row of a table slower than the last."""
    model = build(ADVANCE)
    model.trucks = pyo.Var(within=pyo.PositiveIntegers)
    model.haul = pyo.Constraint(expr=model.q <= 100 * model.trucks)
    model.buyer.expr = model.buyer.expr - 4 * model.trucks / model.T
    sizes = []
    for _ in range(3):
        solution = fm.solve(model, constraints=["q**2 <= 40000"], fix={"Q": 700})
        assert solution.status == "optimal"
        variables = model.component_data_objects(pyo.Var)
        bounds = [
            str(bound) for variable in variables for bound in (variable.lower, variable.upper)
        ]
        sizes.append((bounds, len(model.component_map())))
    assert sizes[0] == sizes[-1]
    model.trucks.domain = pyo.Reals
    assert model.trucks.bounds == (None, None)


def replacing(name, make):
    return lambda m: setattr(m, name, make(m))


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (replacing("c", lambda m: pyo.Constraint(expr=m.q <= 150)), "'c' is a part"),
        (replacing("investment", lambda m: pyo.Constraint(expr=m.investment <= 9)), "another name"),
        (replacing("transport", lambda m: pyo.Expression(expr=m.q)), "transport.set_value"),
        (replacing("lambda_", lambda m: pyo.Var()), "'lambda' is a part"),
        (lambda m: m.del_component(m.n), "replaced or deleted"),
        (replacing("buyer", lambda m: m.buyer - m.q), "buyer is defined by itself"),
        (replacing("objective", lambda m: m.objective - m.q), "objective is defined by itself"),
        (lambda m: m.transport.set_value(None), "transport is empty"),
        (replacing("cap", lambda m: pyo.Constraint(expr=build(ADVANCE).q <= 9)), "to another"),
    ],
)
def test_an_edit_that_breaks_the_model_is_refused(edit, words):
    with pytest.raises(fm.InputError, match=words):
        solve(ADVANCE, extend=edit)
    edit(model := build(ADVANCE))
    with pytest.raises(fm.InputError, match=words):
        fm.solve(model)
