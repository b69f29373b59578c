"""The enumeration route: branch and bound in a box, and in a wider box if that one is too small.

The first box reaches 1,000 times each variable's typical value. If the search meets its edge, or
finds nothing feasible, it is repeated in a box that reaches a billion times. A best policy that
then lies far out is put to the test of `unboundedness.py`.
"""

import time
from contextlib import suppress

from formulations.modeling.units import format_count
from formulations.solvers.enumeration.branch_and_bound import IntegerBranchAndBound, SolvedNode
from formulations.solvers.enumeration.kkt_polish import polished_result
from formulations.solvers.enumeration.relaxation import OutOfTime, RelaxationSolver
from formulations.solvers.enumeration.unboundedness import (
    UnboundedDirection,
    describe_direction,
    find_turning_point,
    find_unbounded_direction,
    unbounded_result,
)
from formulations.solvers.outcomes import FIRST_FEASIBLE, NO_FEASIBLE_POLICY, SearchResult
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.subproblem import NlpSolver
from formulations.solvers.status import Status
from formulations.solvers.tolerances import FAR_TIE, FIRST_SPAN, NEAR_SPAN, TIE, WIDEST_SPAN


def enumerate_policies(problem: Problem, solver: NlpSolver, deadline: float) -> SearchResult:
    """Find the best policy over all cases and integers. At the deadline, return the best so far."""
    enumeration = _Enumeration(problem, RelaxationSolver(solver, deadline))
    try:
        result = enumeration.run()
    except OutOfTime:
        message = "The time limit passed before the search was complete."
        incumbents = [search.incumbent for search in enumeration.searches if search.incumbent]
        best = min(incumbents, key=lambda policy: policy.point.cost, default=None)
        result = _result(best, Status.LIMIT, message)
    result.subproblems = enumeration.relaxations.solves
    return result


def find_first_policy(problem: Problem, solver: NlpSolver, seconds: float) -> SearchResult | None:
    """Return some feasible policy as quickly as possible, or None if none is found in time."""
    if problem.nonsmooth_features or problem.has_logic:
        return None
    relaxations = RelaxationSolver(solver, time.monotonic() + seconds, multistart=False)
    search = IntegerBranchAndBound(problem, relaxations, problem.box(FIRST_SPAN))
    with suppress(OutOfTime):
        search.find_first_policy(problem.tree.cases())
    if search.incumbent is None:
        return None
    return polished_result(search.incumbent, Status.LIMIT, FIRST_FEASIBLE)


class _Enumeration:
    """The searches of one problem, in boxes of growing size."""

    def __init__(self, problem: Problem, relaxations: RelaxationSolver) -> None:
        self.problem = problem
        self.relaxations = relaxations
        self._cases = problem.possible_cases()
        self._first = IntegerBranchAndBound(problem, relaxations, problem.box(FIRST_SPAN))
        self.searches = [self._first]

    def run(self) -> SearchResult:
        """Search the first box, and wider ones as needed. Raises OutOfTime at the deadline."""
        first = self._first
        for node in first.search(self._cases):
            if node.nlp.outward_direction(node.box, node.point).any():
                break  # the lowest bound rests on the box, so only a wider box can tell more
        found_nothing = first.incumbent is None and not first.failures
        if not (first.touched_box or found_nothing):
            return _conclusion(first)

        search, unbounded = self._search_wider(self.problem.box(WIDEST_SPAN))
        best = search.incumbent
        # The typical size may have been a poor guess, and the optimum further out still.
        if best and unbounded and (unbounded.direction * self.problem.has_guessed_size).any():
            far = find_turning_point(best.nlp, best.point, search.box)
            if far is not None:
                search, unbounded = self._search_wider(search.box.widened_around(far, FIRST_SPAN))
        return self._unbounded_conclusion(search, unbounded) if unbounded else _conclusion(search)

    def _search_wider(self, box: Box) -> tuple[IntegerBranchAndBound, UnboundedDirection | None]:
        """Search a box that is wider than the first, and stop once the cost appears unbounded."""
        inner = self._first.box
        search = IntegerBranchAndBound(self.problem, self.relaxations, box)
        # The grid over a wider box is coarser, and might miss what the first box held.
        search.incumbent = self._first.incumbent
        self.searches.append(search)

        def test_incumbent() -> UnboundedDirection | None:
            if (best := search.incumbent) is None:
                return None
            return find_unbounded_direction(best.nlp, best.point, self.relaxations, inner, box)

        for node in search.search(self._cases):
            nlp, cost = node.nlp, node.point.cost
            if nlp.outward_direction(inner, node.point).any():
                # So far out, neighbouring integers tie, and branching on them would never end.
                search.try_rounding(node)
                typical_scale = nlp.cost_scale(nlp.evaluate(inner.typical), node.box.free)
                is_tied = not search.beats_incumbent(cost + FAR_TIE * (abs(cost) + typical_scale))
                if is_tied and (unbounded := test_incumbent()):
                    return search, unbounded
        return search, test_incumbent()

    def _unbounded_conclusion(
        self, search: IntegerBranchAndBound, unbounded: UnboundedDirection
    ) -> SearchResult:
        """Return the result of a search whose cost does not rise beyond its incumbent."""
        problem, best = self.problem, search.incumbent
        assert best is not None
        if not best.nlp.is_own.all():
            # An added constraint can cap the objective. A near policy is then as good as a far one.
            near = IntegerBranchAndBound(problem, self.relaxations, problem.box(NEAR_SPAN))
            scale = best.nlp.cost_scale(best.point, search.box.free)
            as_good = best.point.cost + TIE * (abs(best.point.cost) + scale)
            for node in near.search(self._cases):
                if node.point.cost > as_good:
                    break
            if near.incumbent and near.incumbent.point.cost <= as_good:
                return _conclusion(near)
        if unbounded.probe_failure:
            message = (
                "The best policy found is far from the typical values, where "
                f"{describe_direction(problem, unbounded.direction)}. The solver could not check "
                f"whether it improves further out: {unbounded.probe_failure}. "
                "Limit it with a constraint."
            )
            return polished_result(best, Status.LIMIT, message)
        result = unbounded_result(problem, unbounded.direction)
        result.objective = problem.sign * best.point.cost
        return result


def _conclusion(search: IntegerBranchAndBound) -> SearchResult:
    """Return the result of a finished search, which is optimal only if no failed node matters."""
    if failures := search.failures:
        first = failures[0]
        status = (
            Status.LIMIT
            if search.incumbent or first.result.status == Status.LIMIT
            else Status.ERROR
        )
        message = (
            f"The solver failed on {format_count(len(failures), 'part')} of the search, even after "
            f"retries, so a better policy may exist. The first is {first.description}: "
            f"{first.result.detail}. Try the solver 'scip'."
        )
        return _result(search.incumbent, status, message)
    if search.incumbent is None:
        return SearchResult(Status.INFEASIBLE, NO_FEASIBLE_POLICY)
    message = "A local search found no better case or integer value."
    return polished_result(search.incumbent, Status.OPTIMAL, message)


def _result(policy: SolvedNode | None, status: Status, message: str) -> SearchResult:
    return polished_result(policy, status, message) if policy else SearchResult(status, message)
