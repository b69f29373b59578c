"""The unboundedness test: tell a true optimum from a policy that is only as far as a search went.

Every search covers a finite box. If the best policy lies toward an artificial bound, the cost may
turn upward further out. It may also fall for ever, or approach a limit that no policy reaches, and
then there is no finite optimum. The test follows the cost outward, as far as doubles reach, and
looks whether it rises again. This is numerical evidence, and no proof.

A direction has +1 for each variable that rises, -1 for each that falls, and 0 for the rest.
"""

from dataclasses import dataclass

import numpy as np

from formulations.modeling.building import current_parameters
from formulations.modeling.record import model_of
from formulations.modeling.types import Array, Mask
from formulations.solvers.enumeration.branch_and_bound import SolvedNode, unsupported_features
from formulations.solvers.enumeration.kkt_polish import polish_optimum
from formulations.solvers.enumeration.relaxation import RelaxationSolver
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.structure import Problem
from formulations.solvers.results.common_messages import unbounded_message
from formulations.solvers.status import Status
from formulations.solvers.tolerances import (
    FARTHEST,
    FIRST_SPAN,
    IMPROVEMENT,
    OVERFLOWING,
    PROOF_GAP,
    TIE,
    WIDEST_SPAN,
)

_PROBE_FACTOR = 10  # how many times further out than the last point a probe begins
_PROBE_SPANS = [WIDEST_SPAN**power for power in (1, 1, 2, 4, 8, 16)]  # and how far each reaches
_RAY_FACTORS = np.logspace(1, 300, 300, dtype=float)
_RAY_CHECKS = 8  # points of a ray at which the constraints are checked


@dataclass(frozen=True)
class OutwardPath:
    """Where the cost leads when it is followed outward from a policy.

    Attributes:
        end: The last point that was solved for, with the integers relaxed.
        lowest_cost: The lowest cost that was seen on the way.
        direction: The direction in which the cost was not seen to rise again. None if it has a
            minimum at `end`.
        failure: If not empty, a probe in that direction failed for this reason, and showed nothing.
    """

    end: SolvedNode
    lowest_cost: float
    direction: Array | None = None
    failure: str = ""


def follow_outward(policy: SolvedNode, relaxations: RelaxationSolver) -> OutwardPath | None:
    """Follow the cost outward from a local optimum. Returns None if it is a true one.

    A solver may have stopped at the edge of its box, or because the gain fell below its tolerance.
    So each variable that lies far from its typical size is moved at least ten times further out,
    and the case is solved again. That is repeated in ever wider boxes, until the cost rises.
    """
    nlp, node = policy.nlp, policy
    usual = nlp.problem.box(FIRST_SPAN)
    has_levelled_off = False
    for span in _PROBE_SPANS:
        direction = nlp.outward_direction(usual, node.point) * ~nlp.problem.in_logic_or_sos
        if path := endless_ray(node, direction):
            return path
        has_run_off = _is_at_end_of_doubles(node.point.x) | (node.point.cost < -OVERFLOWING)
        if (direction * has_run_off).any():
            break
        if unsupported_features(nlp.problem):  # no solver can be asked
            return None
        wider = usual.widened_around(node.point.x, span)
        further, failure = _probe(node, wider, direction, relaxations)
        if further:
            has_levelled_off = abs(further.point.cost - node.point.cost) < _solver_error(further)
            node = further
            continue
        if node is policy and not failure:
            return None
        # Far out, a solver runs out of digits. It then fails at an edge, or sees a rise in noise.
        is_on_edge = node is not policy and nlp.outward_direction(node.box, node.point).any()
        if (failure and is_on_edge) or has_levelled_off:
            break
        return OutwardPath(node, node.point.cost, direction if failure else None, failure)
    return OutwardPath(node, node.point.cost, direction)


def highest_equal_cost(cost: float, node: SolvedNode) -> float:
    """Return the highest cost that counts as equal to `cost`, for a solver that works at a node."""
    return cost + TIE * abs(cost) + _solver_error(node)


def _solver_error(node: SolvedNode) -> float:
    """Return the error to allow for in a local solver's cost at a node.

    The solver's tolerance grows with the curvature, and far out in a narrow valley it could hide a
    real rise. So the allowance is capped at an amount that is too small to matter to a proof.
    """
    negligible = IMPROVEMENT * abs(node.point.cost) + PROOF_GAP * node.nlp.problem.gap_scale(0)
    return min(node.tie, negligible)


def endless_ray(node: SolvedNode, direction: Array) -> OutwardPath | None:
    """Return a ray along which the cost never rises: in `direction`, or downhill along one axis.

    An axis counts only if the cost still falls at twice the distance. That leaves out the rounding
    noise in the gradient at a minimum, and a cost that has become exactly flat.
    """
    nlp, point = node.nlp, node.point
    box = nlp.problem.box(1)
    rays = [direction] if direction.any() else []
    downhill = -np.sign(point.gradient)
    is_open = np.where(downhill > 0, box.artificial_upper, box.artificial_lower & (downhill < 0))
    for axis in np.diag(downhill)[is_open & ~nlp.problem.in_logic_or_sos]:
        twice = nlp.evaluate(_moved_out(nlp, point.x, axis, 2.0))
        if np.nansum(twice.gradient * axis) < 0:
            rays.append(axis)
    for ray in rays:
        if (lowest := _end_of_falling_ray(node, ray)) is not None:
            return OutwardPath(node, lowest, np.where(ray, ray, direction))
    return None


def _moved_out(nlp: CaseNlp, x: Array, direction: Array, factor: Array | float) -> Array:
    """Return x with the variables of a direction `factor` times further out."""
    added = x + direction * nlp.natural_steps(x) * (factor - 1)
    return np.where(nlp.problem.is_positive, x * factor**direction, added)


def _end_of_falling_ray(node: SolvedNode, direction: Array) -> float | None:
    """Return the lowest cost along a ray, if it stays feasible and never rises, and else None."""
    nlp, start = node.nlp, node.point
    points = _moved_out(nlp, start.x, direction, _RAY_FACTORS[:, None])
    points = points[~_is_at_end_of_doubles(points[:, direction != 0]).any(axis=1)]
    costs = np.append(start.cost, nlp.evaluate_many(points)[0])
    costs = costs[np.minimum.accumulate(costs) > -FARTHEST]  # what follows has overflowed
    if len(costs) < 2 or np.isnan(costs).any():
        return None
    lowest = np.minimum.accumulate(costs)
    if (costs > lowest + TIE * np.abs(lowest)).any():
        return None
    checked = np.geomspace(1, len(costs) - 1, _RAY_CHECKS).astype(int) - 1
    is_feasible = all(nlp.is_feasible(nlp.evaluate(x), node.box) for x in points[checked])
    return float(lowest[-1]) if is_feasible else None


def _is_at_end_of_doubles(x: Array) -> Mask:
    """Return which values are too large or too small for a box to fit around them."""
    size = np.abs(np.where(x == 0, 1, x))
    return np.fmax(size, 1 / size) > FARTHEST / WIDEST_SPAN


def _probe(
    node: SolvedNode, box: Box, direction: Array, relaxations: RelaxationSolver
) -> tuple[SolvedNode | None, str]:
    """Look in a box for a point that is as good, with one variable ten times further out.

    Returns that point or None, and why a solve has failed, if one has.
    """
    nlp, as_good = node.nlp, highest_equal_cost(node.point.cost, node)
    start = _moved_out(nlp, node.point.x, direction, _PROBE_FACTOR)
    failure = ""
    for index in np.flatnonzero(direction).tolist():
        rises = direction[index] > 0
        ends = (start[index], box.upper[index]) if rises else (box.lower[index], start[index])
        if (probe := nlp.tighten(box.with_range(index, *ends))) is None:
            continue
        result = relaxations.solve(nlp, probe, start)
        unsolved = nlp.evaluate(probe.clip(start))
        # In a narrow valley a solver ends on the slope, and Newton's method must find the floor.
        for point in filter(None, (result.point, unsolved)):
            across = probe.with_range(index, point.x[index], point.x[index])
            point = polish_optimum(SolvedNode(nlp, across, point))
            if point.cost <= as_good and nlp.is_feasible(point, probe):
                return SolvedNode(nlp, box, point), ""
        if result.status not in (Status.OPTIMAL, Status.INFEASIBLE) and not np.isnan(unsolved.cost):
            failure = result.detail or "the solver failed"
    return None, failure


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
    for block in problem.deciding_items:
        model = model_of(block)
        values = model.values(current_parameters(block))
        causes += [model.rule_message(c, values) for c in model.causes if c.test(values)]
    moves = describe_direction(problem, direction)
    return SearchResult(Status.UNBOUNDED, unbounded_message(causes, moves))
