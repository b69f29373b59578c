"""The benchmark's baseline: the plain script that one would write without the enumeration.

It builds the Pyomo model anew for each case and each n up to twice the optimal n, and solves each
with the same IPOPT.
"""

import time
from itertools import product

import pyomo.environ as pyo
from pyomo.core.expr import is_fixed
from pyomo.gdp import Disjunction

import formulations.solvers.backends.plugin  # noqa: F401  (registers casadi_ipopt)
from formulations.modeling.building import build_block
from formulations.modeling.constraints import add_constraints
from formulations.modeling.declaration import cost_sign
from formulations.modeling.record import is_open
from formulations.modeling.types import Block, Component, Record
from formulations.solvers.backends.in_process import EXACT_IPOPT
from formulations.solvers.request import Item
from formulations.solvers.status import Status

_EXACT = EXACT_IPOPT | {"constr_viol_tol": 1e-8, "max_iter": 3000}  # to stay inside open borders


def solve_plainly(item: Item, optimal_n: int | None, time_limit: float) -> Record:
    started = time.monotonic()
    sign = cost_sign(item.model.sense)
    counted = next((decision for decision in item.model.decisions if decision.integer), None)
    cases = list(product(*(range(len(d.disjuncts)) for d in _disjunctions(_build(item)))))
    result: Record = {"status": Status.INFEASIBLE, "objective": None, "subproblems": 0}
    building = time.monotonic() - started
    for n, case in product(range(1, 2 * (optimal_n or 1) + 1) if counted else [None], cases):
        if (before := time.monotonic()) - started > time_limit:
            result["status"] = Status.LIMIT
            break
        model = _build(item)
        if counted:
            model.component(counted.symbol).fix(n, skip_validation=True)
        possible = _fix_case(model, case)
        building += time.monotonic() - before
        if not possible:
            continue
        result["subproblems"] += 1
        if pyo.check_optimal_termination(
            pyo.SolverFactory("casadi_ipopt").solve(model, options=_EXACT)
        ):
            objective = pyo.value(model.objective)
            if result["objective"] is None or sign * objective < sign * result["objective"]:
                result |= {"status": Status.OPTIMAL, "objective": objective, "shipments": n}
    elapsed = time.monotonic() - started
    return result | {"build_seconds": building, "solve_seconds": elapsed - building}


def _build(item: Item) -> Block:
    model = build_block(item.model, item.parameters)
    add_constraints(model, item.constraints, item.constants)
    return model


def _disjunctions(model: Block) -> list[Component]:
    return list(model.component_data_objects(Disjunction))


def _fix_case(model: Block, case: tuple[int, ...]) -> bool:
    """False if the parameters and n alone rule the case out, which needs no solver to see."""
    for disjunction, chosen in zip(_disjunctions(model), case, strict=True):
        for position, disjunct in enumerate(disjunction.disjuncts):
            disjunct.indicator_var.fix(position == chosen)
    pyo.TransformationFactory("gdp.fix_disjuncts").apply_to(model)
    for constraint in list(model.component_data_objects(pyo.Constraint, active=True)):
        if is_fixed(constraint.body):
            if constraint.slack() < 0 or (constraint.slack() == 0 and is_open(constraint)):
                return False
            constraint.deactivate()
    return True
