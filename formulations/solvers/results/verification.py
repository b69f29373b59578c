"""Checking a route's point against the Pyomo model itself, and describing it."""

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct

from formulations.errors import InputError
from formulations.inputs.parameters import parameter_warnings
from formulations.modeling.building import current_parameters
from formulations.modeling.record import model_of, text_of
from formulations.modeling.types import Component, Constraint, Expression
from formulations.solvers.finding import Finding
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.region import Region
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.undefined import undefined_term
from formulations.solvers.request import Settings
from formulations.solvers.results.cost_breakdown import Ledger, describe_items
from formulations.solvers.results.exact_figures import with_exact_multiples
from formulations.solvers.results.shadow_prices import fill_duals, priced_constraints
from formulations.solvers.solution import OPEN_BOUNDARY, Solution
from formulations.solvers.status import Proof, Status
from formulations.solvers.tolerances import (
    ACTIVE,
    AGREEMENT,
    FIRST_SPAN,
    PROOF_GAP,
    VIOLATION,
    WIDEST_SPAN,
)


def describe(problem: Problem, finding: Finding, settings: Settings) -> Solution:
    """The finding as a solution, whose policy the model holds afterwards."""
    solution = _blank_solution(problem, finding, settings)
    if finding.choice is None or finding.x is None:
        if finding.status != Status.UNBOUNDED:
            if cause := diagnosis(problem, moving=False):
                raise InputError(cause)
            if finding.status == Status.ERROR:
                solution.message += f" {diagnosis(problem)}".rstrip()
        problem.load(None, None)
        fill_duals(problem, {})
        return solution
    x = with_exact_multiples(problem, finding.choice, finding.x)
    problem.load(finding.choice, x)
    for name, truth in finding.truths.items():
        if not (boolean := problem.model.find_component(name)).fixed:
            boolean.set_value(truth)
    wide = problem.box(WIDEST_SPAN).around(x, FIRST_SPAN)
    region = Region(problem, finding.choice, problem.parameter_values(), wide)
    point = region.at(x)
    box = wide.pinned(problem.integer, x)
    money = Ledger(problem)
    objective = money(problem.objective)
    violation = solution._statistics["violation"] = _violation(region, wide, point)
    if fault := _fault(region, box, point, finding, objective, violation):
        solution.status = Status.ERROR
        solution.message = f"The solver's policy is rejected: {fault}."
        problem.load(None, None)
        return solution

    solution.objective, solution._point = objective, x
    if (bound := finding.local_bound if finding.bound is None else finding.bound) is not None:
        solution.bound = problem.sign * min(problem.sign * bound, problem.sign * objective)
        solution.gap = problem.gap(objective, solution.bound) + 0.0
        solution.box = finding.box
    if finding.status == Status.OPTIMAL:
        proven = finding.bound is not None and (solution.gap or 0) <= PROOF_GAP
        solution.proof = Proof.GLOBAL if proven else Proof.LOCAL
    solution.constraints = priced_constraints(region, box, point)
    solution.warnings += (borders := _open_border_warnings(region, wide, point))
    solution._on_open_boundary = bool(borders)
    describe_items(problem, finding.choice, money, solution)
    return solution


def diagnosis(problem: Problem, moving: bool = True) -> str:
    """The term without a value at the last or a typical policy or, without `moving`, at any."""
    box = problem.box(FIRST_SPAN)
    if any(variable.value is None for variable in problem.variables) or not moving:
        typical = np.clip(box.typical, box.lower, box.upper)
        problem.load(next(problem.cases.each_choice(), ()), typical)
    roots: list[tuple[Component, Expression]] = []
    roots += [(row.constraint, row.constraint.body) for row in problem.cases.all_rows]
    roots += [(b, b.component(q.symbol)) for b in problem.items for q in model_of(b).derived]
    cause = undefined_term([(None, problem.objective), *roots], moving)
    problem.load(None, None)
    return cause


def _blank_solution(problem: Problem, finding: Finding, settings: Settings) -> Solution:
    solution = Solution(problem.model.name, {}, settings.solver, finding.status, finding.message,
                        problem.sense, conflict=finding.conflict)  # fmt: skip
    solution._statistics["subproblems"] = finding.subproblems
    solution.options = {
        "certify": bool(settings.certify),
        "time_limit": settings.time_limit,
        "solver_options": dict(settings.options),
    }
    chosen = (
        {}
        if finding.x is None
        else dict(zip(map(id, problem.variables), finding.x.tolist(), strict=True))
    )
    for block in problem.items:
        model, parameters = model_of(block), current_parameters(block)
        for name in model.decided if chosen else ():
            parameters[name] = chosen[id(block.component(model.by_alias[name].symbol))]
        warnings = parameter_warnings(model, model.values(parameters))
        if len(problem.items) == 1:
            solution.model, solution.parameters = model.name, parameters
        solution.warnings += [f"{block.name}: " * (len(problem.items) > 1) + w for w in warnings]
    if problem.is_transformed:
        solution.warnings.append(
            "The model's disjunctions were transformed, which holds only for the parameters and "
            "bounds of that moment. For a reliable answer, solve it untransformed."
        )
    solution.warnings += problem.warnings + finding.warnings
    return solution


def _violation(region: Region, box: Box, point: Point) -> float:
    """The largest relative violation, by Pyomo's own evaluation and not the compiled one."""
    x, integer = point.x, region.problem.integer
    rows = np.array([pyo.value(row.constraint.body) for row in region.case.rows], dtype=float)
    by_row = np.fmax(region.lower - rows, rows - region.upper)
    by_row /= region.size(point)
    by_bound = np.maximum(
        np.where(box.artificial_lower, 0, box.lower - x),
        np.where(box.artificial_upper, 0, x - box.upper),
    ) / np.maximum(region.steps(x), np.finfo(float).tiny)
    return float(np.concatenate([[0], by_row, by_bound, np.abs(x - np.round(x))[integer]]).max())


def _fault(
    region: Region, box: Box, point: Point, finding: Finding, objective: float, violation: float
) -> str:
    if not region.problem.cases.allows(region.choice):
        return "its cases do not fit the disjunctions"
    if not violation <= VIOLATION:
        return f"it violates the model by {violation:.2g} (relative)"
    for rule in region.problem.logic:
        applies = (
            rule.parent_block().ctype is not Disjunct or rule.parent_block().indicator_var.value
        )
        if applies and pyo.value(rule.expr, exception=False) is False:
            return f"it breaks {rule.name}"
    if (region.slack(point)[region.case.open] <= 0).any():
        return "it lies on an open boundary"
    size = abs(objective) + region.cost_scale(point, np.ones(len(point.x), dtype=bool))
    if finding.objective is None or not abs(objective - finding.objective) <= AGREEMENT * size:
        return f"the model gives it {objective:.12g}, and the solver {finding.objective:.12g}"
    return ""


def _open_border_warnings(region: Region, box: Box, point: Point) -> list[str]:
    near = region.case.open & (region.slack(point) <= ACTIVE) & region.movable(box)
    warnings = []
    for position in np.flatnonzero(near):
        constraint = region.case.rows[position].constraint
        border = text_of(constraint) or _in_words(region.problem, constraint)
        warnings.append(
            f"{OPEN_BOUNDARY}: {border}. The policy stays just inside it. "
            "Do not round it onto the boundary, where the objective is worse or the policy "
            "not allowed."
        )
    return warnings


def _in_words(problem: Problem, constraint: Constraint) -> str:
    names = {
        id(block.component(quantity.symbol)): quantity.name
        for block in problem.items
        for quantity in (*model_of(block).parameters, *model_of(block).policy)
    }
    smaller, larger = (
        f"{names.get(id(side), side)} = {pyo.value(side):.12g}" for side in constraint.expr.args
    )
    return f"{smaller} must stay below {larger}"
