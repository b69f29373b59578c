"""What SCIP is handed, and what is read back from it."""

import math
import time

import pyomo.environ as pyo
import pytest

import formulations as fm
from formulations.solvers.backends.minlp_solvers import Scip
from formulations.solvers.request import Settings


def scip(model, options=None):
    return Scip(Settings(options=options or {}))(model, time.monotonic() + 20)


def bumpy(sense=pyo.minimize):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=(0, 20))
    model.k = pyo.Var(bounds=(1, 9), domain=pyo.Integers)
    model.total = pyo.Constraint(expr=sum(model.x.values()) == 3 * model.k + 0.5)
    waves = sum(pyo.sin((i + 2) * x) * x for i, x in model.x.items())
    model.cost = pyo.Objective(expr=waves + model.k**2 / 3, sense=sense)
    return model


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_first_solution_is_loaded_with_its_objective(sense):
    model = bumpy(sense)
    run = scip(model, {"limits/solutions": 1})
    assert (run.status, run.detail, run.loaded) == ("limit", "solution limit", True)
    assert pyo.value(model.total.body) == pytest.approx(model.total.ub)
    incumbent = run.upper_bound if sense == pyo.minimize else run.lower_bound
    assert incumbent == pytest.approx(pyo.value(model.cost), abs=1e-5)


@pytest.mark.parametrize(
    ("option", "limit"),
    [
        ({"limits/totalnodes": 1}, "node limit"),
        ({"limits/time": 0}, "time limit"),
        ({"limits/memory": 0}, "memory limit"),
    ],
)
def test_a_limit_is_named_and_keeps_any_policy(option, limit):
    run = scip(bumpy(), option)
    assert (run.status, run.detail, run.loaded) == ("limit", limit, limit == "node limit")


@pytest.mark.parametrize(
    "name", ["sinh", "cosh", "tanh", "log10", "tan", "asinh", "acosh", "atanh", "sqrt"]
)
def test_functions_that_scip_lacks_are_rewritten(name):
    model, x = pyo.ConcreteModel(), 1.3 if name == "acosh" else 0.7
    model.x = pyo.Var(bounds=(x - 0.2, x + 0.2))
    model.rule = pyo.Constraint(expr=getattr(pyo, name)(model.x) == getattr(math, name)(x))
    assert scip(model).status == "optimal"
    assert model.x.value == pytest.approx(x, rel=1e-6)


def test_what_scip_cannot_read_is_refused_by_name():
    model = bumpy()
    model.rule = pyo.Constraint(expr=pyo.atan(model.k) <= 1)
    with pytest.raises(fm.InputError, match=r"cannot read atan\(\)"):
        scip(model)
    with pytest.raises(fm.InputError, match="limits/gap cannot be 'wide'"):
        scip(bumpy(), {"limits/gap": "wide"})
