"""The enumeration route: branch and bound in a box, and again further out if the cost leads there.

The box reaches a billion times each variable's typical value. The cost is then followed outward
from the best policy, by `unboundedness.py`. If it turns upward further out, the search is repeated
around that point. If it never does, the problem is unbounded.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from formulations.modeling.units import format_count
from formulations.solvers.clock import OutOfTime
from formulations.solvers.enumeration.branch_and_bound import (
    IntegerBranchAndBound,
    SolvedNode,
    unsupported_features,
)
from formulations.solvers.enumeration.kkt_polish import polished_result
from formulations.solvers.enumeration.relaxation import RelaxationSolver
from formulations.solvers.enumeration.unboundedness import (
    OutwardPath,
    describe_direction,
    endless_ray,
    follow_outward,
    highest_equal_cost,
    unbounded_result,
)
from formulations.solvers.outcomes import NO_FEASIBLE_POLICY, SearchResult
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.subproblem import NlpSolver
from formulations.solvers.status import Status
from formulations.solvers.tolerances import (
    FAR_TIE,
    FIRST_SPAN,
    NEAR_SPAN,
    WIDE_SPAN,
    WIDEST_SPAN,
)

_MAX_WIDENINGS = 3


def enumerate_policies(problem: Problem, solver: NlpSolver, deadline: float) -> SearchResult:
    """Find the best policy over all cases and integers. At the deadline, return the best so far."""
    enumeration = IntegerBranchAndBound(problem, RelaxationSolver(solver, deadline))
    try:
        path = _search_box(enumeration, problem.box(WIDEST_SPAN))
        result = _finish_search(enumeration, path)
    except OutOfTime:
        message = "The time limit passed before the search was complete."
        result = _result(enumeration.incumbent, Status.LIMIT, message)
    result.subproblems = enumeration.relaxations.solves
    return result


def continue_outward(
    problem: Problem, policy: SearchResult, solver: NlpSolver, deadline: float
) -> SearchResult | None:
    """Follow the cost outward from another search's policy, and return the result that it leads to.

    Returns None if the cost rises there, or if the time runs out.
    """
    assert policy.case is not None and policy.x is not None
    box = problem.box(WIDEST_SPAN).widened_around(policy.x, 1)
    nlp = CaseNlp(problem, policy.case, box)
    enumeration = IntegerBranchAndBound(problem, RelaxationSolver(solver, deadline))
    fixed = box.with_fixed(problem.is_integer, policy.x)
    enumeration.incumbent = SolvedNode(nlp, fixed, nlp.evaluate(policy.x))
    with suppress(OutOfTime):
        if path := _follow_incumbent(enumeration):
            return _finish_search(enumeration, path)
    return None


def _follow_incumbent(enumeration: IntegerBranchAndBound) -> OutwardPath | None:
    """Return where the cost leads from the incumbent, or None if it rises, or there is none."""
    best = enumeration.incumbent
    return follow_outward(best, enumeration.relaxations) if best else None


def _search_box(enumeration: IntegerBranchAndBound, box: Box) -> OutwardPath | None:
    """Search a box, and follow the cost outward from the best policy. Returns None if it rises.

    The search stops early if a far node ties with the incumbent, and the cost leads further out.
    """
    usual = enumeration.problem.box(FIRST_SPAN)
    for node in enumeration.search(box):
        nlp, cost = node.nlp, node.point.cost
        if nlp.outward_direction(usual, node.point).any():
            # So far out, neighbouring integers tie, and branching on them would never end.
            enumeration.try_rounding(node)
            typical_scale = nlp.cost_scale(nlp.evaluate(box.typical), node.box.free)
            is_tied = not enumeration.beats_incumbent(cost + FAR_TIE * (abs(cost) + typical_scale))
            if is_tied and (path := _follow_incumbent(enumeration)):
                return path
    return _follow_incumbent(enumeration)


def _finish_search(enumeration: IntegerBranchAndBound, path: OutwardPath | None) -> SearchResult:
    """Search again wherever `path` leads to a minimum further out, and return the result.

    The result is optimal only if no failed node matters.
    """
    for _ in range(_MAX_WIDENINGS):
        if path and path.direction is None:  # the cost has a minimum further out
            enumeration.try_rounding(path.end)
            box = enumeration.problem.box(FIRST_SPAN).widened_around(path.end.point.x, FIRST_SPAN)
            path = _search_box(enumeration, box)
    if path and path.direction is not None and not _take_nearer_policy(enumeration, path):
        return _result_of_endless_path(enumeration, path)
    if failures := enumeration.failures:
        first = failures[0]
        is_limit = enumeration.incumbent or first.result.status == Status.LIMIT
        message = (
            f"The search gave up on {format_count(len(failures), 'subproblem')}, so it may have "
            f"missed the best policy. The first is {first.description}: "
            f"{first.result.detail}. Try the solver 'scip'."
        )
        return _result(enumeration.incumbent, Status.LIMIT if is_limit else Status.ERROR, message)
    if enumeration.incumbent is None:
        return SearchResult(Status.INFEASIBLE, NO_FEASIBLE_POLICY)
    message = "A local search found no better case or integer value."
    return polished_result(enumeration.incumbent, Status.OPTIMAL, message)


def _take_nearer_policy(enumeration: IntegerBranchAndBound, path: OutwardPath) -> bool:
    """Replace a far incumbent by a modest policy that is as good, and return whether there is one.

    A constraint can cap the objective, or a cost be flat. It then has an optimum after all.
    """
    problem, far = enumeration.problem, enumeration.incumbent
    assert far is not None
    as_good = highest_equal_cost(path.lowest_cost, far)
    is_changed = problem.is_edited or not far.nlp.is_own.all()
    if path.failure or far.point.cost > as_good or not is_changed or unsupported_features(problem):
        return False
    for span in (NEAR_SPAN, WIDE_SPAN):
        nearer = IntegerBranchAndBound(problem, enumeration.relaxations)
        box = problem.box(span)
        for node in nearer.search(box):
            if node.point.cost > as_good:
                break
        near = nearer.incumbent
        if near and near.point.cost <= as_good and not endless_ray(near, np.zeros_like(box.lower)):
            enumeration.incumbent = near
            return True
    return False


def _result_of_endless_path(enumeration: IntegerBranchAndBound, path: OutwardPath) -> SearchResult:
    """Return the result of a search whose cost was not seen to rise beyond its incumbent."""
    problem, best = enumeration.problem, enumeration.incumbent
    assert best is not None and path.direction is not None
    if path.failure:
        message = (
            f"The objective may keep improving as {describe_direction(problem, path.direction)}. "
            f"The solver could not check that: {path.failure}. Limit the policy with a constraint."
        )
        return polished_result(best, Status.LIMIT, message)
    objective = problem.sign * path.lowest_cost
    return replace(unbounded_result(problem, path.direction), objective=objective)


def _result(policy: SolvedNode | None, status: Status, message: str) -> SearchResult:
    return polished_result(policy, status, message) if policy else SearchResult(status, message)
