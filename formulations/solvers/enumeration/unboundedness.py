"""Telling an optimum from a policy that is only as far as the search went."""

from dataclasses import dataclass

import numpy as np

from formulations.modeling.building import current_parameters
from formulations.modeling.record import model_of
from formulations.modeling.types import Array
from formulations.solvers.enumeration.relaxation import Relaxer
from formulations.solvers.finding import Finding
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.region import Region
from formulations.solvers.problem.structure import Problem
from formulations.solvers.status import Status
from formulations.solvers.tolerances import FAR_TIE, TIE

_FURTHER = 10
_DECADES = 10.0 ** np.arange(1, 31)


@dataclass(frozen=True)
class Escape:
    direction: Array  # in which the cost does not turn worse, by variable
    failure: str = ""  # of the probe that should have shown it


def escape(region: Region, point: Point, relaxer: Relaxer, inner: Box, outer: Box) -> Escape | None:
    """None if the optimum is real."""
    direction = region.pressing(inner, point)
    box = region.tighten(outer) if direction.any() else None
    if box is None:
        return None
    if region.pressing(box, point).any():
        return Escape(direction)
    # Far out, a solver stops where the gain falls below its tolerance. Try further still.
    tolerance = TIE * (abs(point.cost) + region.cost_scale(point, box.free))
    unsure = None
    for column in np.flatnonzero(direction).tolist():
        rising = direction[column] > 0
        if not (box.artificial_upper if rising else box.artificial_lower)[column]:
            continue  # a user's limit holds it
        outward = rising or not region.case.logarithmic[column]
        further = point.x[column] * (_FURTHER if outward else 1 / _FURTHER)
        low, high = box.lower[column], box.upper[column]
        beyond = (min(further, high), high) if rising else (low, max(further, low))
        if probe := region.tighten(box.restricted(column, *beyond)):
            moved = region.at(np.clip(point.x, probe.lower, probe.upper))
            if moved.cost <= point.cost + tolerance and region.accepts(moved, probe):
                return Escape(direction)
            found = relaxer.solve(region, probe, point.x)
            if found.point is not None and found.point.cost <= point.cost + tolerance:
                return Escape(direction)
            if found.point is None and found.status != Status.INFEASIBLE:
                unsure = Escape(direction, found.detail or "the solver failed")
    return unsure


def turning_point(region: Region, point: Point, box: Box) -> Array | None:
    """Where a cost that still falls at the edge of the box rises again, if it does."""
    direction = region.pressing(box, point)
    shrinking = (direction < 0) & region.case.logarithmic
    powers = np.where(shrinking, -1, np.abs(direction))
    ray = [point, *(region.at(point.x * factor**powers) for factor in _DECADES)]
    lowest = point
    for further in ray[1:]:
        if not region.accepts(further, box):
            return None
        if further.cost > lowest.cost + FAR_TIE * abs(lowest.cost):
            gains = lowest.cost < point.cost - FAR_TIE * abs(point.cost)
            return lowest.x if gains or direction.nonzero()[0].size == 1 else None
        lowest = further if further.cost < lowest.cost else lowest
    return None


def moves(problem: Problem, direction: Array) -> str:
    words = []
    for column in np.flatnonzero(direction * ~problem.is_count).tolist():
        downward = "shrinks toward 0" if problem.logarithmic[column] else "falls"
        words.append(f"{problem.label(column)} {'grows' if direction[column] > 0 else downward}")
    return " and ".join(words)


def unbounded(problem: Problem, direction: Array) -> Finding:
    """The verdict for an objective that keeps improving in `direction`, with its likely causes."""
    message, how = "No finite best policy exists", moves(problem, direction)
    message += f": the objective keeps improving as {how}." if how else "."
    for block in problem.items:
        model = model_of(block)
        values = model.values(current_parameters(block))
        message += "".join(f" {model.say(r, values)}" for r in model.causes if r.test(values))
    return Finding(Status.UNBOUNDED, message + " Change the data, or limit it with a constraint.")
