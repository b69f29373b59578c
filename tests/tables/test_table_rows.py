"""Checking and solving rows: the same answers, errors and warnings as single items."""

import random

import numpy as np
import pandas as pd
import pytest
from table_samples import MODEL, assert_same_policies, cells, items, restyled, solved

from formulations.errors import InputError
from formulations.inputs.examples import example
from formulations.inputs.items import read_parameters
from formulations.inputs.parameters import warning_rules
from formulations.inputs.payment_terms import refuse_false_ratio
from formulations.inputs.quantities import read_under_header
from formulations.inputs.written_units import read_unit
from formulations.modeling import units
from formulations.models import MODEL_NAMES, get_model
from formulations.studies.sampling import random_items
from formulations.table_api import solve_table
from formulations.tables.formats.cells import read_column
from formulations.tables.solving import on_arrays as table_arrays


def text_frame(rows):
    return pd.DataFrame(rows[1:], columns=rows[0])


def test_the_papers_example_with_the_users_index_and_columns_untouched():
    frame = items().set_axis(["b", "a", "b"]).assign(kind=pd.Categorical([1, 2, 1]))
    before = frame.copy()
    results = solved(frame)
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(results.iloc[:, : frame.shape[1]], before)
    assert list(results.columns[frame.shape[1] :]) == [
        *("status", "objective", "shipments", "shipment_size", "defect_rate", "cycle_time"),
        *("order_quantity", "investment", "case", "vendor_share", "buyer_share"),
        *("proof", "bound", "message"),
    ]
    first = results.iloc[0]
    assert (first["status"], first["shipments"], first["message"]) == ("optimal", 3, "")
    assert first["objective"] == pytest.approx(28433.008, abs=1e-3)
    assert first["shipment_size"] == pytest.approx(228.608, abs=1e-3)
    assert first["vendor_share"] + first["buyer_share"] == pytest.approx(first["objective"])


@pytest.mark.parametrize("dtype", ["category", "object", "string[python]", "string[pyarrow]"])
def test_any_column_type_gives_the_same_policies(dtype):
    assert_same_policies(solved(items().astype(dtype)))


def test_odd_cells_fail_alone():
    demand = pd.Series(["\udc80", [1], "1200"], dtype=object)
    assert solved(items().assign(demand=demand))["status"].tolist() == ["error", "error", "optimal"]


def test_an_empty_frame_gets_empty_results():
    results = solved(items().iloc[:0])
    assert results.empty and list(results.columns) == list(solved(items()).columns)


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_rows_get_the_errors_and_warnings_of_single_items(name, monkeypatch):
    monkeypatch.setattr(table_arrays, "BLOCK", 16)
    model, rng = get_model(name), random.Random(6)
    rows = random_items(model, 80, seed=6)
    for row in rows[::2]:
        for key in rng.sample(sorted(row), 2):
            row[key] = rng.choice([-1.0, 1.5, 1e6, np.inf, "much", True, "3 days"])
    stated = {p.name: p.unit for p in model.parameters if not p.unit.startswith("$")}
    results = solved(pd.DataFrame(rows), name, units=stated)
    assert 10 < (results["status"] == "error").sum() <= 40
    for (label, result), row in zip(results.iterrows(), rows, strict=True):
        try:
            parameters = read_parameters(model, row)
        except InputError as error:
            assert result["status"] == "error" and np.isnan(result["objective"])
            assert result["message"].count(f"Row {label}, column") == len(error.problems)
            assert all(p.split("): ")[-1] in result["message"] for p in error.problems)
            continue
        for rule in warning_rules(model):
            assert (model.rule_message(rule) in result["message"]) != rule.test(
                model.values(parameters)
            )
        if label % 10 == 1:
            alone = solved(pd.DataFrame([parameters]), name, units=stated).iloc[0]
            assert result["objective"] == pytest.approx(alone["objective"], rel=1e-12, nan_ok=True)


@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize(
    ("unit", "header"),
    [(units.MONEY, ""), (units.RATE, ""), (units.RATE, "% per month"), (units.YEARS, "days")],
)
def test_a_column_reads_as_its_cells_do_one_by_one(unit, header, decimal):
    rng, scale = random.Random(2), read_unit(header, unit)
    pieces = [*"0123456789" * 3, *".,.,' -+e%$€/\u00a0", "000", " days", "USD ", "inf", "２"]
    texts = ["".join(rng.choices(pieces, k=rng.randint(1, 6))) for _ in range(1500)]
    expected = []
    for text in texts:
        try:
            refuse_false_ratio(text, unit, in_years=header != "days")
            expected.append(read_under_header(text, unit, decimal, scale))
        except ValueError:
            expected.append(np.nan)
    together = read_column(pd.Series(texts), unit, decimal, scale).values
    np.testing.assert_array_equal(together, expected)
    for text, number in list(zip(texts, expected, strict=True))[:150]:  # Arrow's quickest route
        np.testing.assert_array_equal(
            read_column(pd.Series([text]), unit, decimal, scale).values, number
        )


@pytest.mark.parametrize(("text", "thousand", "one"), [("1,200", ".", ","), ("1.200", ",", ".")])
def test_an_ambiguous_number_is_refused_until_something_settles_it(text, thousand, one):
    frame = items(2).astype({"setup_cost": object})
    frame.loc[0, "setup_cost"] = text
    results = solved(frame)
    assert results["status"].tolist() == ["error", "optimal"]
    assert "ambiguous" in results["message"][0] and "--decimal" in results["message"][0]
    for decimal, number in ((thousand, 1200), (one, 1.2)):
        expected = solved(items(2).assign(setup_cost=[number, 1200.5]))
        assert_same_policies(solved(frame, decimal=decimal), expected)
        assert_same_policies(solved(frame.assign(setup_cost=[text, f"1200{decimal}5"])), expected)


def test_both_decimal_marks_in_one_table_settle_nothing():
    rows = restyled(cells(), "setup_cost", lambda s: str(s).replace(".", ","))
    with pytest.warns(UserWarning, match="decimal points.*and decimal commas"):
        assert_same_policies(solve_table(text_frame(rows), MODEL))
    results = solved(text_frame(restyled(rows, "demand", "{:,.0f}".format)))
    assert results["message"].str.contains("ambiguous").all()
    assert "decimal mark '.'" in solved(text_frame(rows), decimal=".")["message"][0]


def test_a_missing_value_is_never_borrowed():
    frame = items()
    frame.loc[1, ["demand", "setup_cost"]] = np.nan
    assert (
        solved(frame)["message"][1]
        == "Row 1, columns 'demand', 'setup_cost': No value. Fill it in."
    )
    with pytest.raises(InputError, match=r"demand \(D\) has no column. Did you mean 'demnad'"):
        solved(items().rename(columns={"demand": "demnad"}))
    with pytest.raises(InputError, match=r"demand \(D\) has no column.*case-sensitive"):
        solved(items().rename(columns={"demand": "d"}))
    with pytest.raises(InputError, match="No column names a parameter"):
        solved(items()[["item"]])


@pytest.mark.parametrize("header", ["D", "demand", "Demand (units/year)", "demand.1"])
def test_two_columns_for_one_parameter_need_a_choice(header):
    frame = items()
    frame.insert(0, header, 5.0, allow_duplicates=True)
    with pytest.raises(InputError, match=r"(?s)more than one column.*--column .?demand="):
        solved(frame)
    assert_same_policies(solved(frame, columns={"D": "#5"}))


def test_any_header_can_be_named_and_keeps_its_unit():
    rows = restyled(cells(), "credit_period", lambda m: f"{m * 365:.0f}", "Terms (days)")
    assert_same_policies(solved(text_frame(rows), columns={"credit_period": "Terms (days)"}))
    with pytest.raises(InputError, match="no column 'Term'"):
        solved(text_frame(rows), columns={"credit_period": "Term"})


def test_a_header_unit_that_does_not_convert_is_refused():
    frame = items().rename(columns={"demand": "Demand (thousands)"})
    with pytest.raises(InputError, match=r"(?s)cannot be converted.*--set 'demand=1000 \* demand"):
        solved(frame, columns={"demand": "#4"})
    assert_same_policies(solve_table(frame, MODEL, units={"demand": "units/year"}))


def test_a_value_for_all_rows_gets_a_column_or_overrides_one_aloud():
    expected = solved(items().assign(demand=1100.0))
    results = solved(items().drop(columns="demand"), parameters={"D": 1100})
    assert_same_policies(results, expected)
    assert_same_policies(solved(results), expected)
    with pytest.warns(UserWarning, match="2 rows, from row 0: demand .* in place of"):
        results = solve_table(items(), MODEL, parameters={"D": 1100})
    assert_same_policies(results, expected)
    assert results["demand"].tolist() == items()["demand"].tolist()
    with pytest.raises(InputError, match="zero or negative"):
        solved(items(), parameters={"D": -1})


def test_a_new_column_takes_the_tables_decimal_comma():
    frame = text_frame([[c.replace(".", ",") for c in row] for row in cells()])
    results = solved(frame.drop(columns="ordering_cost"), parameters={"A": 12.125})
    assert_same_policies(solved(results), solved(items().assign(ordering_cost=12.125)))


def test_columns_named_like_results_are_kept_however_often_it_is_solved():
    own = {"status": "active", "objective": "grow", "shipment_size": 250, "message": "hello"}
    once = solved(items().assign(**own))
    assert once[list(own)].iloc[0].tolist() == list(own.values())
    assert once["result_status"].eq("optimal").all()
    pd.testing.assert_frame_equal(solved(once), once)
    once.insert(once.columns.get_loc("case"), "checked", "yes")
    twice = solved(once.assign(later="too"))
    assert sorted(twice.columns) == sorted([*once.columns, "later"])


def test_another_models_results_are_not_read_as_parameters():
    priced = solved(pd.DataFrame([example("rework_pricing")]), "rework_pricing")
    with pytest.raises(InputError, match=r"selling_price \(p\) has no column"):
        solved(priced, "two_level_credit")


def test_an_unbounded_row_names_its_cause():
    frame = pd.DataFrame([example("rework_pricing")] * 3).assign(
        price_elasticity=[1.5, 0.9, 1.5], production_ratio=[1.5, 1.5, 1.0001]
    )
    results = solved(frame, "rework_pricing")
    assert results["status"].tolist() == ["optimal", "unbounded", "optimal"]
    assert "never lowers revenue: see price_elasticity (beta)." in results["message"][1]
    assert results.loc[1, "objective":"demand"].isna().all() and results["case"][1] == ""
    assert results["shipments"][2] == 609


def test_fix_applies_to_all_rows_within_each_rows_limits():
    frame = items(2).assign(initial_defect_rate=[0.05, 0.01])
    results = solved(frame, fix={"n": 5, "defect_rate": "2%"})
    assert results.loc[0, ["status", "shipments", "defect_rate"]].tolist() == ["optimal", 5, 0.02]
    assert results["message"][1].startswith("Row 1, column 'initial_defect_rate': defect_rate")
    with pytest.raises(InputError, match="whole number"):
        solved(frame, fix={"n": 1.5})


@pytest.mark.parametrize(
    ("symbol", "wrong"), [("n", 2.5), ("n", 0), ("q", np.nan), ("q", -1), ("lambda", 0.9)]
)
def test_a_faulty_closed_form_is_not_called_optimal(monkeypatch, symbol, wrong):
    closed_form = get_model(MODEL).module("closed_form")
    solve = closed_form.solve

    def faulty(values, fixed):
        optimum = solve(values, fixed)
        optimum.decisions[symbol][1] = wrong
        return optimum

    monkeypatch.setattr(closed_form, "solve", faulty)
    results, proven = solved(items(), certify=False), solved(items())
    assert results["status"].tolist() == ["optimal", "error", "optimal"]
    assert results.loc[1, "objective":"investment"].isna().all()
    monkeypatch.undo()
    np.testing.assert_allclose(proven["objective"], solved(items())["objective"], rtol=1e-12)
