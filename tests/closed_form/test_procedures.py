"""The papers' own procedures: what they reproduce, and what they miss."""

import numpy as np
import pytest
from brute_force import arrays, item, random_table, rows
from support import ADVANCE, HOLDING, PARTIAL, REWORK, TWO_LEVEL

from formulations.errors import InputError
from formulations.modeling.declaration import cost_sign
from formulations.models import MODEL_NAMES, get_model

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def follow(name, p, /, **fixed):
    return get_model(name).module("procedure").solve(p, arrays(**fixed))


def shortfall(name, p, decisions, **fixed):
    """How much money a year the policy loses against the optimum."""
    closed_form = get_model(name).module("closed_form")
    best = closed_form.solve(p, arrays(**fixed)).decisions
    difference = closed_form.objective(p, decisions) - closed_form.objective(p, best)
    return difference.item() * cost_sign(get_model(name).sense)


@pytest.mark.parametrize(
    ("name", "number", "changes", "fixed"),
    [
        (PARTIAL, 1, {"Q_d": 0}, {}),
        (PARTIAL, 1, {"Q_d": 0}, {"n": 5, "theta": 0.02}),
        (REWORK, 1, {}, {}),
        (REWORK, 1, {"m": 70 / 365}, {}),
        (REWORK, 1, {"lambda": 1.0001}, {}),
        (REWORK, 1, {}, {"n": 2}),
        (ADVANCE, 1, {}, {"lambda": 0.05}),
        (ADVANCE, 1, {"lambda_U": 0}, {}),
        *[(TWO_LEVEL, number, {}, {}) for number in (1, 2, 3, 4)],
        (TWO_LEVEL, 1, {"A": 1000}, {}),
        (TWO_LEVEL, 1, {"N": 0.5}, {}),
        (HOLDING, 1, {}, {}),
        (HOLDING, 2, {}, {}),
        (HOLDING, 1, {"a": 0}, {}),
        (HOLDING, 1, {"S_v": 0}, {}),
        (HOLDING, 2, {}, {"K": 0}),
        (HOLDING, 2, {}, {"n": 9}),
    ],
)
def test_reaches_the_optimum(name, number, changes, fixed):
    p = item(name, number, **changes)
    decisions = follow(name, p, **fixed)
    assert all(value.shape == (1,) for value in decisions.values())
    assert all(decisions[symbol] == value for symbol, value in fixed.items())
    assert abs(shortfall(name, p, decisions, **fixed)) < 1e-9


@pytest.mark.parametrize(
    ("n", "q", "profit"),
    [(1, 394.011, 28221.714), (2, 279.424, 28396.086), (3, 228.608, 28433.008)],
)
def test_yang_table_1(n, q, profit):
    p = item(ADVANCE)
    decisions = follow(ADVANCE, p, n=n)
    found = get_model(ADVANCE).module("closed_form").objective(p, decisions)
    assert decisions["lambda"] == pytest.approx(0.00318, rel=1e-12)
    assert (decisions["q"].round(3), found.round(3)) == (q, profit)


@pytest.mark.parametrize(
    ("name", "number", "changes", "n", "loss"),
    [
        (PARTIAL, 1, {}, 3, 346.58),
        (REWORK, 1, {"beta": 3}, 3, 93.17),
        (ADVANCE, 1, {"lambda_L": 0, "delta": 0.03}, 3, 0.39),
        (HOLDING, 2, {"A": 100, "S_v": 5000, "h_v": 20, "I_Bk": 0.05}, 5, 1737.93),
    ],
)
def test_documented_miss(name, number, changes, n, loss):
    p = item(name, number, **changes)
    decisions = follow(name, p)
    assert decisions["n"] == n
    assert round(shortfall(name, p, decisions), 2) == loss


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        (PARTIAL, {"alpha": 0}),
        (REWORK, {"beta": 5}),
        (REWORK, {"beta": 0.5}),
        (ADVANCE, {"h_v1": 0}),
        (ADVANCE, {"p": 5}),  # a loss, which the algorithm's profit of 0 at q = 0 beats
        (TWO_LEVEL, {"A": 0}),
        (HOLDING, {"h_v": 0}),
    ],
)
def test_ends_without_a_policy(name, changes):
    assert follow(name, item(name, **changes)) is None


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        (PARTIAL, "T"),
        (REWORK, "L"),
        (REWORK, "p"),
        (ADVANCE, "q"),
        (TWO_LEVEL, "T"),
        (HOLDING, "Q"),
    ],
)
def test_refuses_a_decision_that_it_cannot_hold(name, symbol):
    with pytest.raises(
        InputError, match=rf"cannot hold \w+ \({symbol}\) at 7.*--solver closed-form"
    ):
        follow(name, item(name), **{symbol: 7})


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_never_beats_the_closed_form(name):
    table = random_table(name, 30, seed=4)
    items = [rows(table, [row]) for row in range(30)]
    losses = [shortfall(name, p, found) for p in items if (found := follow(name, p))]
    assert len(losses) > 20
    assert np.min(losses) > -1e-8
