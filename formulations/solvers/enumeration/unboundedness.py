"""The unboundedness test: tell a true optimum from a policy that is only as far as a search went.

Every search covers a finite box. If the best policy lies toward an artificial bound, the cost may
fall for ever in that direction, or may approach a limit that no policy reaches. Either way there is
no finite optimum. The test probes further out, and looks whether the cost rises again. This is
numerical evidence, and no proof.

A direction has +1 for each variable that rises, -1 for each that falls, and 0 for the rest.
"""

from dataclasses import dataclass

import numpy as np

from formulations.modeling.building import current_parameters
from formulations.modeling.record import model_of
from formulations.modeling.types import Array
from formulations.solvers.enumeration.branch_and_bound import unsupported_features
from formulations.solvers.enumeration.multistart import StartGrid, scan_beyond_box
from formulations.solvers.enumeration.relaxation import RelaxationSolver
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.subproblem import NlpSolver
from formulations.solvers.results.common_messages import unbounded_message
from formulations.solvers.status import Status
from formulations.solvers.tolerances import FAR_TIE, FIRST_SPAN, POLISH_LOSS, TIE, WIDEST_SPAN

_PROBE_FACTOR = 10  # how many times further out than the optimum a probe begins
_RAY_FACTORS = 10.0 ** np.arange(1, 31)


@dataclass(frozen=True)
class UnboundedDirection:
    """A direction in which the cost was not seen to rise again."""

    direction: Array
    probe_failure: str = ""  # if not empty, the probe failed for this reason, and showed nothing


def find_unbounded_direction(
    nlp: CaseNlp, point: Point, relaxations: RelaxationSolver, inner: Box, outer: Box
) -> UnboundedDirection | None:
    """Test a local optimum of the box `outer`, and return None if it is a true one.

    A point that is clear of the edge of `inner` passes, and one that rests on `outer` fails. In
    between, the solver may have stopped only because the gain fell below its tolerance. So the
    case is solved again with each suspect variable at least ten times further out.
    """
    direction = nlp.outward_direction(inner, point)
    box = nlp.tighten(outer) if direction.any() else None
    if box is None:
        return None
    if nlp.outward_direction(box, point).any():
        return UnboundedDirection(direction)
    as_good = point.cost + TIE * (abs(point.cost) + nlp.cost_scale(point, box.free))
    inconclusive = None
    for index in np.flatnonzero(direction).tolist():
        probe = _box_further_out(nlp, box, index, point.x[index], is_rising=direction[index] > 0)
        if probe is None:
            continue
        moved = nlp.evaluate(probe.clip(point.x))
        if moved.cost <= as_good and nlp.is_feasible(moved, probe):
            return UnboundedDirection(direction)
        result = relaxations.solve(nlp, probe, point.x)
        if result.point is not None and result.point.cost <= as_good:
            return UnboundedDirection(direction)
        if result.point is None and result.status != Status.INFEASIBLE:
            inconclusive = UnboundedDirection(direction, result.detail or "the solver failed")
    return inconclusive


def _box_further_out(
    nlp: CaseNlp, box: Box, index: int, value: float, is_rising: bool
) -> Box | None:
    """Return the part of the box in which one variable is ten times further out than `value`.

    Returns None if that part is infeasible, or if a true bound holds the variable on that side.
    """
    low, high = box.lower[index], box.upper[index]
    if is_rising and box.artificial_upper[index]:
        return nlp.tighten(box.with_range(index, min(value * _PROBE_FACTOR, high), high))
    if not is_rising and box.artificial_lower[index]:
        factor = 1 / _PROBE_FACTOR if nlp.problem.is_positive[index] else _PROBE_FACTOR
        return nlp.tighten(box.with_range(index, low, max(value * factor, low)))
    return None


def find_turning_point(nlp: CaseNlp, point: Point, box: Box) -> Array | None:
    """Follow a cost that still falls at the edge of the box, and return where it turns upward.

    The variables at the edge move outward together, by a factor of ten at a time. Returns None if
    the cost never rises, or if the ray leaves the feasible set first.
    """
    direction = nlp.outward_direction(box, point)
    shrinks_to_zero = (direction < 0) & nlp.problem.is_positive
    powers = np.where(shrinks_to_zero, -1, np.abs(direction))
    lowest = point
    for factor in _RAY_FACTORS:
        further = nlp.evaluate(point.x * factor**powers)
        if not nlp.is_feasible(further, box):
            return None
        if further.cost > lowest.cost + FAR_TIE * abs(lowest.cost):
            # With several variables, a rise without any gain may only mean that the ray is askew.
            has_gained = lowest.cost < point.cost - FAR_TIE * abs(point.cost)
            return lowest.x if has_gained or np.count_nonzero(direction) == 1 else None
        if further.cost < lowest.cost:
            lowest = further
    return None


def improving_direction(
    problem: Problem, solver: NlpSolver, policy: SearchResult, box: Box
) -> Array:
    """Return the direction in which another search's policy may improve outside its box, or zeros.

    Three things are tried: whether the policy is at the edge already, whether a descent from it
    with the integers relaxed gets there, and a scan along the axes.
    """
    assert policy.case is not None and policy.x is not None
    wide = problem.box(WIDEST_SPAN)
    nlp = CaseNlp(problem, policy.case, wide)
    start = nlp.evaluate(policy.x)
    tight = nlp.tighten(wide)
    direction = nlp.outward_direction(box, nlp.evaluate(box.clip(policy.x)))
    if direction.any() or problem.nonsmooth_features or tight is None or not tight.free.any():
        return direction
    end = RelaxationSolver(solver, np.inf).descend(nlp, tight, policy.x).point
    if end is not None and end.cost < start.cost - POLISH_LOSS * abs(start.cost):
        direction = nlp.outward_direction(box, end)
    return direction if direction.any() else scan_beyond_box(nlp, box, start)


def looks_unbounded(problem: Problem) -> bool:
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


def describe_direction(problem: Problem, direction: Array) -> str:
    """Return a direction in words, such as "shipments grows and cycle_time shrinks toward 0"."""
    parts = []
    for index in np.flatnonzero(direction * ~problem.is_pack_count).tolist():
        downward = "shrinks toward 0" if problem.is_positive[index] else "falls"
        parts.append(f"{problem.label(index)} {'grows' if direction[index] > 0 else downward}")
    return " and ".join(parts)


def unbounded_result(problem: Problem, direction: Array) -> SearchResult:
    """Return the result for an objective that keeps improving, with the model's likely causes."""
    causes = []
    for block in problem.items:
        model = model_of(block)
        values = model.values(current_parameters(block))
        causes += [model.rule_message(c, values) for c in model.causes if c.test(values)]
    moves = describe_direction(problem, direction)
    return SearchResult(Status.UNBOUNDED, unbounded_message(causes, moves))
