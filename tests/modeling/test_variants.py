"""fm.variant and fm.add_cost: a paper's model with additions is a model like any other."""

import copy
import sys
from dataclasses import fields, replace

import cloudpickle
import pandas as pd
import pyomo.environ as pyo
import pytest
from own_models import costing, decision, declare, from_examples, solve_own
from pyomo.gdp import Disjunction
from support import ADVANCE, HOLDING, ROOT, TWO_LEVEL, build, jels, jels_json, solve

import formulations as fm
from formulations.inputs.features import removed_parameters
from formulations.inputs.user_code import load_model
from formulations.models import MODEL_NAMES, get_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CARBON = ROOT / "examples" / "carbon_tax.py"
TAXED = from_examples("carbon_tax")
FEE = fm.Parameter("fee", "phi", "$/shipment", "Fee for a shipment", default=0)


def nothing(b):
    pass


def fee(b):
    cycle = b.component("T") if b.component("T") is not None else b.L
    fm.add_cost(b, "buyer", fm.term("Fee", b.phi / cycle))


def of(base, equations=nothing, **more):
    return fm.variant(base, **{"name": "mine", "equations": equations, **more})


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_a_fee_for_each_shipment_is_a_higher_cost_of_a_shipment(name):
    model = of(name, fee, parameters=[FEE], example={"fee": 30})
    same = "ordering_cost" if name == TWO_LEVEL else "transport_cost"
    expected = solve(name, {same: fm.example(name)[same] + 30}, solver="closed-form")
    found = solve_own(model)
    assert found.objective == pytest.approx(expected.objective, rel=1e-11)
    assert (found.model, found.case) == ("mine", expected.case)
    assert found.terms["fee_cost"] == pytest.approx(30 / found.policy["cycle_time"])


def dearer(b):
    get_model(TWO_LEVEL).equations(b)
    b.ordering.expr = 4 * b.ordering.expr


def by_fields(model, **changes):
    return fm.Formulation(**{f.name: getattr(model, f.name) for f in fields(model)} | changes)


@pytest.mark.parametrize(
    "make",
    [
        lambda base: replace(base, equations=dearer),
        lambda base: replace(copy.copy(base), equations=dearer, package=base.package),
        lambda base: by_fields(base, equations=dearer),
        lambda base: cloudpickle.loads(cloudpickle.dumps(replace(base, equations=dearer))),
        lambda base: of(base, lambda b: fm.add_cost(b, "buyer", 3 * b.ordering)),
    ],
)
def test_other_equations_never_get_the_papers_answer(make):
    model, item = make(get_model(TWO_LEVEL)), fm.example(TWO_LEVEL)
    assert (model.package, get_model(TWO_LEVEL).package != "") == ("", True)
    assert get_model(TWO_LEVEL).is_built_in and not model.is_built_in
    expected = solve(TWO_LEVEL, {"A": 600}).objective
    assert fm.solve_table(pd.DataFrame([item]), model)["objective"][0] == pytest.approx(expected)
    for solver in ("closed-form", "paper"):
        with pytest.raises(fm.InputError, match="built-in"):
            fm.solve(model, item, solver=solver)
    with pytest.raises(fm.InputError, match="does not describe its stock"):
        fm.plot(model, item, kind="stock")


def test_a_variant_keeps_what_its_base_declares():
    model = of(TWO_LEVEL, example={"ordering_cost": 99})
    assert fm.example(model, 3) == fm.example(TWO_LEVEL, 3) | {"ordering_cost": 99}
    again = of(model, name="again", parameters=[FEE], example={"A": 77, "fee": 1})
    assert fm.example(again, 4) == fm.example(TWO_LEVEL, 4) | {"ordering_cost": 77, "fee": 1}
    sheet = pd.DataFrame({"Annual usage": [1200], "Cost per order": [50], "Carrying cost": [3]})
    found = fm.solve_table(sheet, again, without=["defects", "credit"])
    assert found["shipment_size"][0] == pytest.approx(200)
    with pytest.raises(fm.InputError, match="cannot cover"):
        fm.solve(TAXED, fm.example(TAXED) | {"production_rate": 10})


def test_a_variant_of_a_model_of_ones_own():
    base = costing(lambda b: 50 * b.D / b.q + 2 * b.q, {"D": 400}, [decision("q", typical=50)])
    model = of(base, lambda b: fm.add_cost(b, "vendor", 150 * b.D / b.q), example={"D": 100})
    assert solve_own(model).parties == pytest.approx({"buyer": 250, "vendor": 150})


def test_a_parameter_without_a_value_is_asked_for_only_to_solve(tmp_path):
    path = tmp_path / "own.py"
    path.write_text(CARBON.read_text().replace('"trip_emissions": 200, ', ""))
    assert "trip_emissions (e_T) is missing" in jels(path).err
    assert [jels(command, path).code for command in ("describe", "template")] == [0, 0]
    assert jels(path, "--set", "e_T=200", "--decide", "setup_cost=100:200").code == 0


def test_the_cases_of_a_variant_join_those_of_its_base():
    def trucks(b):
        b.van, b.lorry = fm.region(b.q <= 200), fm.region(b.q >= 200)
        b.vehicle = Disjunction(expr=[b.van, b.lorry])
        fm.add_cost(b, "vendor", fm.term("Lorries", fm.by_case((b.lorry, 40 / b.T))))

    cases = [fm.Case("V", ["van"], "by van"), fm.Case("L", ["lorry"], "by lorry")]
    found = solve_own(of(ADVANCE, trucks, cases=cases))
    base = solve(ADVANCE, constraints=["q <= 200"])
    assert found.case == base.case.replace("12", "12+V") + "; by van"
    assert (found.case_number, found.objective) == ("12+V", pytest.approx(base.objective))


@pytest.mark.parametrize(
    ("equations", "more", "needed"),
    [
        (nothing, {}, set()),
        (lambda b: fm.add_cost(b, "buyer", b.c * b.I_c * b.q), {}, set()),
        (lambda b: fm.add_cost(b, "buyer", b.phi * b.c * b.q), {}, {"purchase_price"}),
        (lambda b: fm.add_cost(b, "buyer", pyo.value(b.p) * b.q), {}, {"selling_price"}),
        (lambda b: fm.add_cost(b, "buyer", b.q / pyo.value(b.c)), {}, {"purchase_price"}),
        (lambda b: fm.add_cost(b, "buyer", b.q * int(b.c.value > 500)), {}, {"purchase_price"}),
        (lambda b: fm.add_cost(b, "buyer", 900 * b.k), {}, {"screening_rate"}),
        (lambda b: b.add_component("cap", pyo.Constraint(expr=b.q <= b.x)), {}, {"screening_rate"}),
        (nothing, {"decisions": [decision("z", lower=0, upper="v")]}, {"salvage_price"}),
        (nothing, {"requirements": [fm.Rule(lambda p: p.v > 1, "{v}")]}, {"salvage_price"}),
    ],
)
def test_a_stand_in_is_used_only_where_it_has_no_effect(equations, more, needed):
    model, off = of(TWO_LEVEL, equations, parameters=[FEE], **more), ["defects", "credit"]
    usual = removed_parameters(get_model(TWO_LEVEL), off).features.keys()
    assert usual - removed_parameters(model, off).features.keys() == needed


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_an_unrelated_addition_keeps_every_feature(name):
    base, model = get_model(name), of(name, fee, parameters=[FEE])
    for feature in base.features:
        assert (
            removed_parameters(model, feature.name).features
            == removed_parameters(base, feature.name).features
        )


def test_an_extension_gets_no_stand_in_either():
    def insurance(b):
        fm.add_cost(b, "buyer", 0.1 * b.c * b.q / 2)

    item = {"demand": 1200, "ordering_cost": 50, "buyer_holding_cost": 2}
    options = {"without": ["defects", "credit"], "extend": insurance}
    with pytest.raises(fm.InputError, match=r"purchase_price \(c\) is missing"):
        fm.solve(TWO_LEVEL, item, **options)
    item |= {"purchase_price": 10}
    assert fm.solve(TWO_LEVEL, item, **options).policy["shipment_size"] == pytest.approx(200)
    table = fm.solve_table(pd.DataFrame([item]), TWO_LEVEL, **options)
    assert table["shipment_size"][0] == pytest.approx(200)


def replaces_a_term(b):
    b.ordering = fm.term("Orders", 2 * b.A / b.T)


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"name": ADVANCE}, "a built-in model has that name"),
        ({"parameters": FEE}, "Give a list of Parameter"),
        ({"equations": "tax"}, "Give a function"),
        ({"example": [1]}, "Give a mapping"),
        ({"example": {"fea": 1}, "parameters": [FEE]}, "Did you mean 'fee'"),
        ({"parameters": [replace(FEE, symbol="T")]}, r"'T' stands for cycle_time \(T\) already"),
        ({"parameters": [replace(FEE, symbol="good")]}, "Two components are named 'good'"),
        ({"decisions": [fm.Decision("setup_cost", "S", "$", "")]}, "with --decide"),
        ({"derived": [fm.Quantity("smoke", "smoke", "kg", "")]}, "define no 'smoke'"),
        ({"equations": replaces_a_term}, r"model.ordering.set_value"),
        ({"equations": lambda b: b.nothing}, r"test_variants.py, line \d+: AttributeError"),
    ],
)
def test_a_faulty_variant_is_refused(more, said):
    with pytest.raises(fm.InputError, match=said):
        solve_own(of(ADVANCE, **more))


@pytest.mark.parametrize(("name", "sign"), [(ADVANCE, -1), (HOLDING, 1)])
def test_a_cost_lowers_a_profit_and_raises_a_cost(name, sign):
    model, before = build(name), solve(name)
    model.rent = fm.term("Warehouse", 70)
    fm.add_cost(model, "vendor", model.rent)
    fm.add_cost(model, "buyer", fm.term("Ordering, by post", 5))
    fm.add_cost(model, "buyer", 2)
    found = fm.solve(model)
    rises = {party: found.parties[party] - share for party, share in before.parties.items()}
    assert rises == pytest.approx({"vendor": 70 * sign, "buyer": 7 * sign})
    assert found.terms.keys() - before.terms.keys() == {"rent", "ordering_2", "added_cost"}


def test_a_cost_gives_a_built_model_its_vendor():
    found = solve(TWO_LEVEL, extend=lambda b: fm.add_cost(b, "vendor", 450 / b.T))
    assert found.objective == pytest.approx(solve(TWO_LEVEL, {"A": 600}).objective)
    assert found.parties["vendor"] == pytest.approx(450 / found.policy["cycle_time"])


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (lambda b: (b, "carrier", b.q), "Give 'buyer' or 'vendor'"),
        (lambda b: (b, "buyer", "2 * q"), "Give one formula"),
        (lambda b: (b, "buyer", b.q <= 5), "Give one formula"),
        (lambda b: (b, "buyer", pyo.Expression([1, 2])), "Give one formula"),
        (lambda b: (b, "buyer", 0.2 * b.buyer), r"write b\.buyer\.expr"),
        (lambda b: (b, "buyer", 0.2 * b.total), "the total that it is added to"),
        (lambda b: ("buyer", b, b.q), "one item's model"),
    ],
)
def test_a_faulty_cost_is_refused_and_changes_nothing(arguments, said):
    model = build(ADVANCE)
    names = list(model.component_map())
    with pytest.raises(fm.InputError, match=said):
        fm.add_cost(*arguments(model))
    assert list(model.component_map()) == names


def test_a_third_partys_total_is_not_dropped_when_it_is_reported():
    def equations(b):
        b.buyer = fm.term("Buyer", 100 / b.q + b.q)
        b.raw = fm.term("Supplier's setups", 300 / b.q)
        b.supplier = pyo.Expression(expr=b.raw)

    def reporting(symbol):
        figure = fm.Quantity(symbol, symbol, "$/year", "")
        return declare(equations, {"D": 1}, [decision("q")], derived=[figure])

    with pytest.raises(fm.InputError, match="supplier looks like a party's total"):
        solve_own(reporting("raw"))
    assert "no part of the objective" in solve_own(reporting("supplier")).warnings[0]


def backorders(b):
    b.buyer_holding.expr = b.buyer_holding.expr - b.h_b1 * b.D * b.T / 2 * (1 - (1 - b.f) ** 2)
    fm.add_cost(b, "buyer", fm.term("Backorders", 5 * b.D * b.T * b.f**2 / 2))


def lost_goodwill(b):
    backorders(b)
    fm.add_cost(b, "vendor", fm.term("Goodwill", 300 * b.f))


def with_variable(equations):
    def extend(b):
        b.f = pyo.Var(bounds=(0, 1))
        equations(b)

    return extend


def test_compare_with_an_added_variable():
    item, owed = fm.example(ADVANCE), [decision("f", lower=0, upper=1)]
    declared = fm.compare(of(ADVANCE, backorders, decisions=owed), item)
    added = fm.compare(ADVANCE, item, extend=with_variable(backorders))
    assert added.gain == pytest.approx(declared.gain)
    assert added.independent.variables["f"] == pytest.approx(2 / 7)

    declared = fm.compare(of(ADVANCE, lost_goodwill, decisions=owed), item)
    assert declared.gain == pytest.approx(51.72, abs=0.005)
    added = fm.compare(ADVANCE, item, extend=with_variable(lost_goodwill))
    assert (added.gain, added.independent, added.side_payment) == (None, None, None)
    assert "choose f differently" in added.notes[0] and "fm.variant" in added.notes[0]


def test_compare_needs_a_total_for_a_vendor_that_decides():
    chosen = [decision("z", lower=1, upper=2, owner="vendor")]
    model = of(TWO_LEVEL, lambda b: fm.add_cost(b, "buyer", b.z), decisions=chosen)
    assert "has no total" in fm.compare(model, fm.example(model)).notes[0]


def test_the_stock_plot_is_refused_where_an_extension_edits_a_term():
    with pytest.raises(fm.InputError, match="changes its buyer_holding"):
        fm.plot(ADVANCE, fm.example(ADVANCE), kind="stock", extend=with_variable(backorders))


@pytest.mark.parametrize("flags", [("--set", "tax=1"), ("--fix", "pallets=4")])
def test_an_extensions_names_point_to_a_variant(flags):
    refusal = jels(ADVANCE, "--extend", ROOT / "examples" / "full_pallets.py", *flags)
    assert (refusal.code, "declare it in fm.variant" in refusal.err) == (2, True)


def test_a_bad_value_of_a_declared_name_points_to_no_variant():
    refusal = jels(ADVANCE, "--extend", ROOT / "examples" / "full_pallets.py", "--set", "D=-1")
    assert (refusal.code, "fm.variant" in refusal.err) == (2, False)


def test_every_command_knows_the_additions(tmp_path):
    assert jels_json(CARBON, "--set", "carbon_tax=0")["objective"] == pytest.approx(28433.008)
    assert jels_json(CARBON, "--fix", "emissions=1150")["policy"]["emissions"] == 1150
    assert jels_json(CARBON, "--decide", "tau=0.2:1")["policy"]["carbon_tax"] == pytest.approx(0.2)
    assert "kg/year" in jels("sweep", CARBON, "--vary", "carbon_tax=0,1").out
    assert "tax_on_emissions" in jels("describe", CARBON).out
    assert jels("export", CARBON, "-o", tmp_path / "taxed.nl").code == 0
    printed = tmp_path / "printed.csv"
    printed.write_text("row,emissions,objective\ntau=0,1217.77,28433.01\n")
    assert jels("validate", CARBON, "--published", printed).code == 0
    runs = tmp_path / "runs.csv"
    bench = jels("bench", "--models", CARBON, "--solvers", "ipopt", "--count", 0, "-o", runs)
    assert (bench.code, set(pd.read_csv(runs)["model"])) == (0, {"carbon_tax"})


def beside(folder, rate):
    folder.mkdir()
    (folder / "rates.py").write_text(f"def rate():\n    return {rate}\n")
    (folder / "taxed.py").write_text(CARBON.read_text())
    (folder / "own.py").write_text(
        "import rates\nfrom taxed import MODEL as BASE\nimport formulations as fm\n"
        "def rent(b):\n    fm.add_cost(b, 'buyer', fm.term('Rent', rates.rate()))\n"
        "RENTED = fm.variant(BASE, name='rented', equations=rent)\n"
    )
    return str(folder / "own.py")


def test_a_models_file_imports_the_files_beside_it(tmp_path):
    path_before = list(sys.path)
    paths = [beside(tmp_path / name, rate) for name, rate in (("one", 10), ("two", 20))]
    assert [solve_own(load_model(path)).terms["rent"] for path in paths] == [10, 20]
    assert sys.path == path_before
    sheet = tmp_path / "items.csv"
    pd.DataFrame([fm.example(TAXED) | {"carbon_tax": tax} for tax in (0, 1)]).to_csv(sheet)
    jels(sheet, "--model", paths[1], "--jobs", 2, "-o", tmp_path / "results.csv")
    profits = pd.read_csv(tmp_path / "results.csv")["objective"].tolist()
    assert profits == pytest.approx([28433.01 - 20, 27280.56 - 20], abs=0.005)


@pytest.mark.parametrize(("owner", "notes"), [("buyer", 1), ("vendor", 0)])
def test_compare_says_when_an_owner_has_no_stake_in_its_decision(owner, notes):
    def energy(b):
        fm.add_cost(b, "vendor", fm.term("Energy", 1000 * (1 - b.g) + 900 * b.g**2))

    saved = [decision("g", lower=0, upper=1, owner=owner)]
    model = fm.variant(ADVANCE, name="saving", equations=energy, decisions=saved)
    found = fm.compare(model, fm.example(model))
    assert sum("may be arbitrary" in note for note in found.notes) == notes
