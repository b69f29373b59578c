import pytest
from support import ADVANCE, HOLDING, PARTIAL, REWORK, TWO_LEVEL, changed, jels, jels_json, solve

import formulations as fm
from formulations.models import get_model
from formulations.studies import compare


@pytest.mark.parametrize("solver", ["ipopt", "closed-form"])
def test_table_2_of_hsieh_et_al(solver):
    result = jels_json("compare", HOLDING, "--example", 2, "--solver", solver)
    alone = result["independent"]
    assert (alone["policy"]["shipments"], round(alone["policy"]["shipment_size"], 2)) == (4, 337.50)
    assert alone["parties"] == pytest.approx({"buyer": 4242.93, "vendor": 2506.94}, abs=0.005)
    assert round(result["no_investment"]["objective"], 2) == 7823.94
    assert result["gain"] == pytest.approx(alone["objective"] - result["joint"]["objective"])


def test_null_where_a_comparison_does_not_apply():
    assert jels_json("compare", REWORK)["no_investment"] is None
    result = jels_json("compare", TWO_LEVEL)
    assert (result["no_investment"], result["independent"], result["gain"]) == (None, None, None)
    assert jels("compare", TWO_LEVEL).code == 0


@pytest.mark.parametrize("name", [PARTIAL, REWORK, ADVANCE, HOLDING])
def test_neither_party_gains_by_deviating_and_both_by_a_side_payment(name):
    model, result = get_model(name), fm.compare(name, fm.example(name))
    sign, alone = (1 if model.sense == "maximize" else -1), result.independent
    policy = {decision.name: alone.policy[decision.name] for decision in model.decisions}
    assert result.settled
    for decision in model.decisions:
        value = policy[decision.name]
        for other in (
            (max(value - 1, 1), value + 1) if decision.integer else (value * 0.99, value * 1.01)
        ):
            share = solve(name, fix=policy | {decision.name: other}).parties[decision.owner]
            assert sign * share <= sign * alone.parties[decision.owner] + 1e-9
    payment = result.side_payment
    gains = {party: sign * (result.joint.parties[party] - s) for party, s in alone.parties.items()}
    assert gains[payment["payee"]] + payment["min"] == pytest.approx(0, abs=1e-9)
    assert gains[payment["payer"]] - payment["max"] == pytest.approx(0, abs=1e-9)
    assert payment["max"] - payment["min"] == pytest.approx(result.gain)


def test_responses_that_do_not_settle_say_so(monkeypatch):
    monkeypatch.setattr(compare, "_MAX_ROUNDS", 1)
    result = jels("compare", ADVANCE)
    assert "did not settle" in result.out


def test_a_party_without_a_best_policy():
    result = fm.compare(ADVANCE, changed(ADVANCE, {"A": 0}))
    assert (result.joint.status, result.independent.status) == ("optimal", "unbounded")
    assert result.gain is None


def test_constraints_apply_to_every_column():
    result = fm.compare(ADVANCE, fm.example(ADVANCE), constraints=["q <= 150", "n >= 6"])
    for solution in (result.joint, result.no_investment, result.independent):
        assert solution.policy["shipment_size"] <= 150
        assert solution.policy["shipments"] >= 6


def test_a_term_of_neither_party_gives_no_side_payment():
    def toll(model):
        model.objective.expr = model.total + 50 / model.T

    result = fm.compare(HOLDING, fm.example(HOLDING), extend=toll)
    assert (result.side_payment, "neither party" in result.notes[0]) == (None, True)
