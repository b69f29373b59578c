"""The MINLP route: choose a box, and give a solver the whole model within it.

Such a solver cannot look beyond its box. So where the model leaves a variable unbounded, a short
enumeration goes first. It says whether the box must be wider, or that the problem is unbounded.
"""

import time
from dataclasses import replace

from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.backends.minlp_solvers import MinlpSolver
from formulations.solvers.clock import share_of_time
from formulations.solvers.enumeration.branch_and_bound import unsupported_features
from formulations.solvers.enumeration.route import continue_outward, enumerate_policies
from formulations.solvers.enumeration.unboundedness import describe_direction
from formulations.solvers.minlp.one_box import solve_in_box
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.structure import Problem
from formulations.solvers.status import Status

_SCOUTING_SECONDS = 1
_MAX_WIDENINGS = 4


def solve_minlp(problem: Problem, solver: MinlpSolver, deadline: float) -> SearchResult:
    """Solve the problem in the solver's usual box, and in wider ones while that is too small.

    The result has the solver's bound only if the model itself bounds every variable. Otherwise that
    bound covers too little to be a proof.
    """
    box = problem.box(solver.span)
    if not box.has_artificial_bound.any():
        return solve_in_box(problem, solver, box, deadline)
    if not unsupported_features(problem):
        until = min(time.monotonic() + _SCOUTING_SECONDS, share_of_time(deadline, 1 / 2))
        scout = enumerate_policies(problem, Ipopt({}), until)
        if scout.status == Status.UNBOUNDED:
            reason = f"This result is IPOPT's, since {solver.name} searches only finite ranges."
            return replace(scout, message=f"{scout.message} {reason}")
        if scout.x is not None and not box.has_room_around(scout.x, 3):
            box = box.widened_around(scout.x, solver.span)

    result = solve_in_box(problem, solver, box, deadline)
    for _ in range(_MAX_WIDENINGS):
        if result.x is None or result.case is None:
            return result
        further = continue_outward(problem, result, Ipopt({}), deadline)
        if further and further.status == Status.UNBOUNDED:
            return further
        nlp = CaseNlp(problem, result.case, box)
        if not (direction := nlp.outward_direction(box, nlp.evaluate(result.x))).any():
            if result.status == Status.OPTIMAL and result.bound is not None:
                result.message = (
                    f"{solver.name} found nothing better in the ranges that it searched."
                )
            return replace(result, bound=None, box={})
        box = box.widened_around(result.x, solver.span)
        if (wider := solve_in_box(problem, solver, box, deadline)).x is None:
            break
        result = wider
    message = (
        f"The policy that {solver.name} found lies at the edge of the ranges searched, where "
        f"{describe_direction(problem, direction)}. Limit that with a constraint."
    )
    return replace(result, status=Status.LIMIT, message=message, bound=None, box={})
