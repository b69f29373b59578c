"""What a local solver can say about another solver's point."""

import numpy as np

from formulations.modeling.types import Array
from formulations.solvers.enumeration.branch_and_bound import Node
from formulations.solvers.enumeration.kkt_polish import finished
from formulations.solvers.enumeration.multistart import Survey, better_beyond
from formulations.solvers.enumeration.relaxation import Relaxer, repair
from formulations.solvers.enumeration.route import obstacles
from formulations.solvers.enumeration.subproblem import ContinuousSolver
from formulations.solvers.finding import Finding
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import Choice
from formulations.solvers.problem.region import Region
from formulations.solvers.problem.structure import Problem
from formulations.solvers.status import Status
from formulations.solvers.tolerances import BETTER, FIRST_SPAN, NO_LOSS, WIDEST_SPAN


def polish(problem: Problem, solver: ContinuousSolver, choice: Choice, x: Array) -> Finding | None:
    """Another solver's loose point, made exact with its case and integers kept.

    None if they admit no feasible point, as happens on the wrong side of an open border.
    """
    found = _polish_once(problem, solver, choice, x)
    # Tolerances are relative to the start. If a variable has shrunk much, they were too loose.
    if found and found.x is not None and (np.abs(found.x) < np.abs(x) / 5).any():
        return _polish_once(problem, solver, choice, found.x)
    return found


def _polish_once(
    problem: Problem, solver: ContinuousSolver, choice: Choice, x: Array
) -> Finding | None:
    wide = problem.box(WIDEST_SPAN).around(x, FIRST_SPAN)
    region = Region(problem, choice, problem.parameter_values(), wide)
    box = region.tighten(wide.pinned(problem.integer, np.round(x)))
    if box is None:
        return None
    point = repair(region, box, region.at(np.clip(x, box.lower, box.upper)))
    if box.free.any() and not problem.unsmooth:
        relaxer = Relaxer(solver, np.inf)
        found = relaxer.descend(region, box, point.x).point
        found = found or relaxer.descend(region, box, point.x, careful=True).point
        leapt = found and found.cost > point.cost + BETTER * abs(point.cost)
        point = point if found is None or (leapt and region.accepts(point, box)) else found
    if not region.accepts(point, box):
        return None
    return finished(Node(region, box, point), Finding(Status.OPTIMAL, ""))


def way_out(problem: Problem, solver: ContinuousSolver, found: Finding, box: Box) -> Array:
    """Where a descent from a policy, integers relaxed, leaves the box; zeros if it does not."""
    assert found.choice is not None and found.x is not None
    wide = problem.box(WIDEST_SPAN)
    region = Region(problem, found.choice, problem.parameter_values(), wide)
    start, tight = region.at(found.x), region.tighten(wide)
    direction = region.pressing(box, region.at(np.clip(found.x, box.lower, box.upper)))
    if direction.any() or problem.unsmooth or tight is None or not tight.free.any():
        return direction
    end = Relaxer(solver, np.inf).descend(region, tight, found.x).point
    if end is not None and end.cost < start.cost - NO_LOSS * abs(start.cost):
        direction = region.pressing(box, end)
    return direction if direction.any() else better_beyond(region, box, start)


def looks_open_ended(problem: Problem) -> bool:
    """Whether the best point of a coarse grid lies at the edge of the box. It solves nothing."""
    if obstacles(problem):
        return False
    wide, parameters = problem.box(FIRST_SPAN), problem.parameter_values()
    best, at_edge = np.inf, False
    for choice in problem.choices():
        region = Region(problem, choice, parameters, wide)
        if (box := region.tighten(wide)) and box.free.any():
            point = region.at(Survey(region, box).best)
            if point.cost < best and region.accepts(point, box):
                best, at_edge = point.cost, bool(region.near_edge(box, point.x).any())
    return at_edge
