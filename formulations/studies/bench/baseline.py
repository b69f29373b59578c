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
from formulations.modeling.record import is_strict
from formulations.modeling.types import Block, Component, Record
from formulations.solvers.backends.in_process import EXACT_IPOPT
from formulations.solvers.request import Item
from formulations.solvers.status import Status

# The tight tolerance keeps a policy on the right side of an open boundary.
_IPOPT_OPTIONS = EXACT_IPOPT | {"constr_viol_tol": 1e-8, "max_iter": 3000}


def solve_baseline(item: Item, optimal_n: int, time_limit: float) -> Record:
    """Solve an item by brute force, and return its cells for a row of the benchmark.

    `optimal_n` is the best number of shipments, known in advance. `time_limit` is in seconds.
    """
    started = time.monotonic()
    sign = cost_sign(item.model.sense)
    integer = next((decision for decision in item.model.decisions if decision.integer), None)
    cases = list(product(*(range(len(d.disjuncts)) for d in _disjunctions(_build(item)))))
    result: Record = {"status": Status.INFEASIBLE, "objective": None, "subproblems": 0}
    build_seconds = time.monotonic() - started
    values_of_n = range(1, 2 * (optimal_n or 1) + 1) if integer else [None]
    for n, case in product(values_of_n, cases):
        if (before := time.monotonic()) - started > time_limit:
            result["status"] = Status.LIMIT
            break
        model = _build(item)
        if integer:
            model.component(integer.symbol).fix(n, skip_validation=True)
        is_possible = _fix_case(model, case)
        build_seconds += time.monotonic() - before
        if not is_possible:
            continue
        result["subproblems"] += 1
        outcome = pyo.SolverFactory("casadi_ipopt").solve(model, options=_IPOPT_OPTIONS)
        if pyo.check_optimal_termination(outcome):
            objective = pyo.value(model.objective)
            if result["objective"] is None or sign * objective < sign * result["objective"]:
                result |= {"status": Status.OPTIMAL, "objective": objective, "shipments": n}
    elapsed = time.monotonic() - started
    return result | {"build_seconds": build_seconds, "solve_seconds": elapsed - build_seconds}


def _build(item: Item) -> Block:
    model = build_block(item.model, item.parameters)
    add_constraints(model, item.constraints, item.constants)
    return model


def _disjunctions(model: Block) -> list[Component]:
    return list(model.component_data_objects(Disjunction))


def _fix_case(model: Block, case: tuple[int, ...]) -> bool:
    """Reduce the model to one case, given as the position of a disjunct in each disjunction.

    Returns False if the parameters and n alone rule the case out, which needs no solver to see.
    """
    for disjunction, chosen in zip(_disjunctions(model), case, strict=True):
        for position, disjunct in enumerate(disjunction.disjuncts):
            disjunct.indicator_var.fix(position == chosen)
    pyo.TransformationFactory("gdp.fix_disjuncts").apply_to(model)
    for constraint in list(model.component_data_objects(pyo.Constraint, active=True)):
        if is_fixed(constraint.body):
            if constraint.slack() < 0 or (constraint.slack() == 0 and is_strict(constraint)):
                return False
            constraint.deactivate()
    return True
