"""The default route: a continuous solver inside an enumeration over the integers and the cases."""

import time
from contextlib import suppress

from formulations.solvers.enumeration.branch_and_bound import BranchAndBound
from formulations.solvers.enumeration.kkt_polish import finished
from formulations.solvers.enumeration.relaxation import OutOfTime, Relaxer
from formulations.solvers.enumeration.subproblem import ContinuousSolver
from formulations.solvers.enumeration.unboundedness import (
    Escape,
    escape,
    moves,
    turning_point,
    unbounded,
)
from formulations.solvers.finding import FIRST_FEASIBLE, Finding
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import MAX_CASES, Choice
from formulations.solvers.problem.structure import Problem
from formulations.solvers.status import Status
from formulations.solvers.tolerances import FAR_TIE, FIRST_SPAN, NEAR_SPAN, TIE, WIDEST_SPAN


def obstacles(problem: Problem) -> list[str]:
    """What in the model keeps the enumeration from solving it."""
    found = [*problem.unsmooth, *["a logical constraint"] * problem.has_logic]
    if len(problem.choices()) > MAX_CASES:
        found.append(f"more than {MAX_CASES} combinations of cases")
    return found


def enumerate_policies(problem: Problem, solver: ContinuousSolver, deadline: float) -> Finding:
    choices, relaxer = problem.choices(), Relaxer(solver, deadline)
    searches: list[BranchAndBound] = []

    def search_in(box: Box) -> BranchAndBound:
        searches.append(search := BranchAndBound(problem, relaxer, box))
        # A wider box is harder to survey, so what the first one held must not get lost.
        search.best = searches[0].best
        return search

    first = search_in(problem.box(FIRST_SPAN))
    try:
        for node in first.nodes(choices):
            if node.region.pressing(node.box, node.point).any():
                break  # the best bound is the box's own, so only a wider box can tell more
        if first.touched_box or (first.best is None and not first.failures):
            wide = search_in(problem.box(WIDEST_SPAN))
            way_out = _search_wider(wide, first.box, choices)
            # The typical size may have been a poor guess, and the optimum further out still.
            edge = wide.best if way_out and (way_out.direction * problem.guessed).any() else None
            if edge and (far := turning_point(edge.region, edge.point, wide.box)) is not None:
                wide = search_in(wide.box.around(far, FIRST_SPAN))
                way_out = _search_wider(wide, first.box, choices)
            finding = _conclude_far(wide, way_out, choices) if way_out else _conclude(wide)
        else:
            finding = _conclude(first)
    except OutOfTime:
        finding = Finding(Status.LIMIT, "The time limit passed before the search was complete.")
        if found := [search.best for search in searches if search.best]:
            finding = finished(min(found, key=lambda node: node.point.cost), finding)
    finding.subproblems = relaxer.solves
    return finding


def first_policy(problem: Problem, solver: ContinuousSolver, seconds: float) -> Finding | None:
    """Some feasible policy, as quickly as it can be had."""
    if problem.unsmooth or problem.has_logic:
        return None
    relaxer = Relaxer(solver, time.monotonic() + seconds, hurried=True)
    search = BranchAndBound(problem, relaxer, problem.box(FIRST_SPAN))
    with suppress(OutOfTime):
        search.find_any(problem.cases.each_choice())
    return finished(search.best, Finding(Status.LIMIT, FIRST_FEASIBLE)) if search.best else None


def _search_wider(search: BranchAndBound, inner: Box, choices: list[Choice]) -> Escape | None:
    def way_out_of_best() -> Escape | None:
        best = search.best
        return escape(best.region, best.point, search.relaxer, inner, search.box) if best else None

    for node in search.nodes(choices):
        if node.region.pressing(inner, node.point).any():
            # Out here neighbouring integers tie, and branching on them would never end.
            search.try_rounding(node)
            typical = node.region.cost_scale(node.region.at(inner.typical), node.box.free)
            tie = FAR_TIE * (abs(node.point.cost) + typical)
            if not search.could_improve(node.point.cost + tie) and (found := way_out_of_best()):
                return found
    return way_out_of_best()


def _conclude_far(search: BranchAndBound, way_out: Escape, choices: list[Choice]) -> Finding:
    problem, best = search.problem, search.best
    assert best is not None
    if not best.region.case.own.all():
        # A constraint can cap the objective, and then a far policy is only as good as a near one.
        near = BranchAndBound(problem, search.relaxer, problem.box(NEAR_SPAN))
        scale = best.region.cost_scale(best.point, search.box.free)
        as_good = best.point.cost + TIE * (abs(best.point.cost) + scale)
        for node in near.nodes(choices):
            if node.point.cost > as_good:
                break
        if near.best and near.best.point.cost <= as_good:
            return _conclude(near)
    if way_out.failure:
        message = (
            f"The best policy found lies far out, where {moves(problem, way_out.direction)}, and a "
            f"probe beyond it failed: {way_out.failure}. Limit it with a constraint."
        )
        return finished(best, Finding(Status.LIMIT, message))
    verdict = unbounded(problem, way_out.direction)
    verdict.objective = problem.sign * best.point.cost
    return verdict


def _conclude(search: BranchAndBound) -> Finding:
    if failures := search.failures:
        failure = failures[0]
        finding = Finding(
            Status.LIMIT if search.best or failure.result.status == Status.LIMIT else Status.ERROR,
            f"{len(failures)} subproblem(s) stayed unsolved after retries, so a better policy may "
            f"exist. The first is {failure.where}: {failure.result.detail}. "
            "The solver 'scip' does not depend on them.",
        )
    elif search.best is None:
        return Finding(Status.INFEASIBLE, "No policy satisfies the constraints.")
    else:
        finding = Finding(Status.OPTIMAL, "Local solves find no better case or integer value.")
    return finished(search.best, finding) if search.best else finding
