"""Verify a search's policy against the Pyomo model itself, and make the `Solution`.

This is the last check, and every route passes through it. The constraints and the objective are
evaluated by Pyomo, independently of the compiled functions and of any solver. A policy that fails
is never passed on: the status becomes `error`.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

from formulations.errors import InputError
from formulations.inputs.parameters import parameter_warnings
from formulations.modeling.building import current_parameters
from formulations.modeling.record import model_of, text_of
from formulations.modeling.types import Component, Constraint, Expression
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.undefined import explain_undefined
from formulations.solvers.request import Settings
from formulations.solvers.results.common_messages import open_boundary_warning
from formulations.solvers.results.cost_breakdown import TermValues, add_breakdown
from formulations.solvers.results.exact_figures import with_exact_multiples
from formulations.solvers.results.hessian import hessian_report
from formulations.solvers.results.shadow_prices import report_constraints, set_duals
from formulations.solvers.solution import Solution
from formulations.solvers.status import Proof, Status
from formulations.solvers.tolerances import AGREEMENT, FIRST_SPAN, VIOLATION, WIDEST_SPAN


def verified_solution(problem: Problem, result: SearchResult, settings: Settings) -> Solution:
    """Return a search's result as a checked solution, and leave its policy in the Pyomo model.

    Without a valid policy, the model's variables are left without values.
    """
    solution = _start_solution(problem, result, settings)
    if result.case is None or result.x is None:
        _explain_missing_policy(problem, solution)
        problem.load(None, None)
        set_duals(problem, {})
        return solution
    x = with_exact_multiples(problem, result.case, result.x)
    problem.load(result.case, x)
    for name, value in result.booleans.items():
        if not (boolean := problem.model.find_component(name)).fixed:
            boolean.set_value(value)
    box = problem.box(WIDEST_SPAN).widened_around(x, FIRST_SPAN)
    nlp = CaseNlp(problem, result.case, box)
    point = nlp.evaluate(x)
    value_of = TermValues(problem)
    objective = value_of(problem.objective)
    violation = solution._statistics["violation"] = _largest_violation(nlp, box, point)
    if fault := _why_invalid(nlp, point, violation, objective, result.objective):
        solution.status = Status.ERROR
        solution.message = f"The solver's policy is rejected: {fault}."
        problem.load(None, None)
        return solution

    solution.objective = objective
    solution._point = x
    _add_bound_and_proof(solution, problem, result, objective)
    solution.constraints = report_constraints(nlp, box.with_fixed(problem.is_integer, x), point)
    solution.hessian = hessian_report(nlp, box, point) if settings.hessian else None
    boundary_warnings = _open_boundary_warnings(nlp, box, point)
    solution.warnings += boundary_warnings
    solution._on_open_boundary = bool(boundary_warnings)
    add_breakdown(solution, problem, result.case, value_of)
    return solution


def find_undefined_term(problem: Problem, constant_only: bool = False) -> str:
    """Return a message about a term of the model that has no value, or "" if every term has one.

    The terms are evaluated at the point that the model holds, or else at the typical policy. With
    `constant_only`, only a term that has no value at any policy counts. The variables are left
    without values.
    """
    box = problem.box(FIRST_SPAN)
    if constant_only or any(variable.value is None for variable in problem.variables):
        problem.load(next(problem.tree.cases(), ()), box.clip(box.typical))
    expressions: list[tuple[Component | None, Expression]] = [(None, problem.objective)]
    expressions += [(c.component, c.component.body) for c in problem.constraints]
    expressions += [(b, b.component(q.symbol)) for b in problem.items for q in model_of(b).derived]
    message = explain_undefined(expressions, constant_only)
    problem.load(None, None)
    return message


def _explain_missing_policy(problem: Problem, solution: Solution) -> None:
    """Look for a term without a value as the reason why a search has found no policy.

    One that no policy can mend raises InputError. Any other is added to an error's message.
    """
    if solution.status == Status.UNBOUNDED:
        return
    if cause := find_undefined_term(problem, constant_only=True):
        raise InputError(cause)
    if solution.status == Status.ERROR and (cause := find_undefined_term(problem)):
        solution.message += f" {cause}"


def _start_solution(problem: Problem, result: SearchResult, settings: Settings) -> Solution:
    """Return the part of a solution that exists whether or not a policy passes the check.

    That is the request, the status, the message, and the warnings of the parameters and the search.
    """
    solution = Solution(
        model=problem.model.name,
        parameters={},
        solver=settings.solver,
        status=result.status,
        message=result.message,
        sense=problem.sense,
        conflict=result.conflict,
        options={
            "certify": bool(settings.certify),
            "time_limit": settings.time_limit,
            "solver_options": dict(settings.options),
        },
    )
    solution._statistics["subproblems"] = result.subproblems
    values = {}  # of the variables, by id
    if result.x is not None:
        values = dict(zip(map(id, problem.variables), result.x.tolist(), strict=True))
    for block in problem.items:
        model, parameters = model_of(block), current_parameters(block)
        for name in model.decided if values else ():
            parameters[name] = values[id(block.component(model.by_alias[name].symbol))]
        warnings = parameter_warnings(model, model.values(parameters))
        if len(problem.items) == 1:
            solution.model = model.name
            solution.parameters = parameters
            solution.warnings += warnings
        else:
            solution.warnings += [f"{block.name}: {warning}" for warning in warnings]
    disjunctions = (d for item in problem.items for d in item.component_data_objects(Disjunction))
    if any(disjunction.algebraic_constraint is not None for disjunction in disjunctions):
        solution.warnings.append(
            "The model's disjunctions were transformed, which holds only for the parameters and "
            "bounds of that moment. For a reliable answer, solve it untransformed."
        )
    solution.warnings += problem.warnings + result.warnings
    return solution


def _add_bound_and_proof(
    solution: Solution, problem: Problem, result: SearchResult, objective: float
) -> None:
    """Fill in the bound, the gap and the proof. Only a proven bound makes the proof `global`."""
    if result.bound is not None:
        solution.bound = problem.clip_bound(result.bound, objective)
        solution.gap = problem.gap(objective, solution.bound) + 0.0  # never -0.0
        solution.box = result.box
    if result.status == Status.OPTIMAL:
        solution.proof = Proof.GLOBAL if problem.is_proven(result) else Proof.LOCAL


def _largest_violation(nlp: CaseNlp, box: Box, point: Point) -> float:
    """Return the largest relative violation of a constraint, a true bound or integrality."""
    x = point.x
    bodies = np.array([pyo.value(c.component.body) for c in nlp.constraints], dtype=float)
    of_constraints = np.fmax(nlp.lower - bodies, bodies - nlp.upper) / nlp.constraint_sizes(point)
    below = np.where(box.artificial_lower, 0, box.lower - x)
    above = np.where(box.artificial_upper, 0, x - box.upper)
    of_bounds = np.maximum(below, above) / np.maximum(nlp.natural_steps(x), np.finfo(float).tiny)
    of_integers = np.abs(x - np.round(x))[nlp.problem.is_integer]
    return float(np.concatenate([[0], of_constraints, of_bounds, of_integers]).max())


def _why_invalid(
    nlp: CaseNlp, point: Point, violation: float, objective: float, reported: float | None
) -> str:
    """Return why a policy must be rejected, or "" if it is valid.

    `objective` is the model's value at the policy, and `reported` is the search's.
    """
    if not nlp.problem.tree.is_case(nlp.case):
        return "its cases do not fit the disjunctions"
    if not violation <= VIOLATION:  # which NaN fails too
        return f"it violates the model by {violation:.2g} (relative)"
    for rule in nlp.problem.logical_constraints:
        owner = rule.parent_block()
        applies = owner.ctype is not Disjunct or owner.indicator_var.value
        if applies and pyo.value(rule.expr, exception=False) is False:
            return f"it breaks {rule.name}"
    if (nlp.slack(point)[nlp.is_strict] <= 0).any():
        return "it lies on an open boundary"
    size = abs(objective) + nlp.cost_scale(point, np.ones(len(point.x), dtype=bool))
    if reported is None or not abs(objective - reported) <= AGREEMENT * size:
        return f"the model gives it {objective:.12g}, and the solver {reported:.12g}"
    return ""


def _open_boundary_warnings(nlp: CaseNlp, box: Box, point: Point) -> list[str]:
    """Return a warning for each strict inequality that holds the policy back."""
    warnings = []
    for k in np.flatnonzero(nlp.is_strict & nlp.is_binding(point) & nlp.has_free_variable(box)):
        constraint = nlp.constraints[k].component
        boundary = text_of(constraint) or _inequality_in_words(nlp.problem, constraint)
        warnings.append(open_boundary_warning(boundary))
    return warnings


def _inequality_in_words(problem: Problem, constraint: Constraint) -> str:
    """Return a strict inequality as "a = 1 must stay below b = 2", with descriptive names."""
    names = {
        id(block.component(quantity.symbol)): quantity.name
        for block in problem.items
        for quantity in (*model_of(block).parameters, *model_of(block).policy)
    }
    smaller, larger = (
        f"{names.get(id(side), side)} = {pyo.value(side):.12g}" for side in constraint.expr.args
    )
    return f"{smaller} must stay below {larger}"
