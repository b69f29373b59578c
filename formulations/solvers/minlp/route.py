"""The MINLP route: give a solver the whole model within a box, and widen the box if need be.

Such a solver cannot look beyond its box. Where the optimum may lie outside it, the enumeration says
where to widen the box, or that the problem is unbounded.
"""

import time
from dataclasses import replace

import numpy as np

from formulations.modeling.types import Array
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.backends.minlp_solvers import MinlpSolver
from formulations.solvers.enumeration.branch_and_bound import unsupported_features
from formulations.solvers.enumeration.kkt_polish import descend_with_integers_relaxed
from formulations.solvers.enumeration.route import enumerate_policies
from formulations.solvers.enumeration.starting_point import StartGrid
from formulations.solvers.enumeration.unboundedness import describe_direction
from formulations.solvers.minlp.one_box import solve_in_box
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.structure import Problem
from formulations.solvers.status import Status
from formulations.solvers.tolerances import FIRST_SPAN, POLISH_LOSS, WIDE_SPAN

_SECONDS_IF_UNBOUNDED = 3  # for a box whose optimum looks to lie outside it
_MAX_WIDENINGS = 4


def solve_minlp(problem: Problem, solver: MinlpSolver, deadline: float) -> SearchResult:
    """Solve the problem in the solver's usual box, and in wider ones if that is too small.

    The result has the solver's bound only if the model itself bounds every variable. Otherwise that
    bound covers too little to be a proof.
    """
    may_be_unbounded = _looks_unbounded(problem)
    first_deadline = deadline
    if may_be_unbounded:
        first_deadline = min(deadline, time.monotonic() + _SECONDS_IF_UNBOUNDED)
    box = problem.box(solver.span)
    result = solve_in_box(problem, solver, box, first_deadline)
    if not box.has_artificial_bound.any():
        return result
    if result.status == Status.INFEASIBLE:
        box = problem.box(WIDE_SPAN)
        result = solve_in_box(problem, solver, box, first_deadline)
    if may_be_unbounded or (result.x is not None and _way_out(problem, result, box).any()):
        result = _solve_beyond_box(problem, solver, result, box, deadline)
    return replace(result, bound=None, box={})


def _solve_beyond_box(
    problem: Problem, solver: MinlpSolver, result: SearchResult, box: Box, deadline: float
) -> SearchResult:
    """Go on from a result whose box may have cut off the optimum.

    The box is widened around the enumeration's policy, and then around each new one, until a policy
    is clear of its edge.
    """
    guide = result
    if not unsupported_features(problem):
        guide = enumerate_policies(problem, Ipopt({}), deadline)
    if guide.status == Status.UNBOUNDED and not problem.is_better(result, guide):
        outcome = "found nothing as good" if result.x is not None else "found no policy"
        message = (
            f"{guide.message} This result is IPOPT's, because {solver.name} searches only within "
            f"finite ranges, and {outcome} there."
        )
        return replace(guide, message=message, subproblems=result.subproblems + guide.subproblems)
    for _ in range(_MAX_WIDENINGS):
        if guide.x is not None:
            box = box.widened_around(guide.x, solver.span)
        wider = solve_in_box(problem, solver, box, deadline)
        if wider.x is None:
            break
        guide = result = wider
        if not _way_out(problem, result, box).any():
            return result
    if result.x is None:
        return wider
    moves = describe_direction(problem, _way_out(problem, result, box))
    message = f"The policy that {solver.name} found lies at the edge of the ranges searched"
    message += f", and improves as {moves}. Limit that with a constraint." if moves else "."
    return replace(result, status=Status.LIMIT, message=message)


def _way_out(problem: Problem, policy: SearchResult, box: Box) -> Array:
    """Return the direction in which a policy may improve outside its box, or zeros.

    It may if it is at the edge already, or if a descent with the integers relaxed gets there.
    """
    assert policy.case is not None and policy.x is not None
    nlp = CaseNlp(problem, policy.case, box)
    start = nlp.evaluate(policy.x)
    direction = nlp.outward_direction(box, nlp.evaluate(box.clip(policy.x)))
    if direction.any():
        return direction
    end = descend_with_integers_relaxed(problem, Ipopt({}), policy.case, policy.x)
    if end is not None and end.cost < start.cost - POLISH_LOSS * abs(start.cost):
        return nlp.outward_direction(box, end)
    return direction


def _looks_unbounded(problem: Problem) -> bool:
    """Return whether the best point of a coarse grid is at the edge of the box. This is a hint."""
    if unsupported_features(problem):
        return False
    wide = problem.box(FIRST_SPAN)
    lowest_cost = np.inf
    is_at_edge = False
    for case in problem.possible_cases():
        nlp = CaseNlp(problem, case, wide)
        if (box := nlp.tighten(wide)) and box.free.any():
            point = nlp.evaluate(StartGrid(nlp, box).best)
            if point.cost < lowest_cost and nlp.is_feasible(point, box):
                lowest_cost = point.cost
                is_at_edge = bool(nlp.edge_direction(box, point.x).any())
    return is_at_edge
