"""The best point of one region within one box, integers relaxed: retries and restarts included."""

import time
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from formulations.modeling.types import Array
from formulations.solvers.enumeration.multistart import Survey, better_beyond
from formulations.solvers.enumeration.subproblem import ContinuousSolver, Subproblem
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.region import Region
from formulations.solvers.status import Status
from formulations.solvers.tolerances import REPAIRABLE, RIDGE, SAME_POINT

_MOST_RESTARTS = 5
_FIRST_REACH = 0.4  # in natural steps; it doubles at each stage, until it spans the widest box
_MOST_STAGES = 8
_RESCALE_BEYOND = 30  # times too large a cost scale, which loosens the solver's tolerance as much


class OutOfTime(Exception):
    """The time limit has passed."""


@dataclass(frozen=True)
class Relaxed:
    status: Status
    detail: str = ""
    point: Point | None = None
    sole: bool = False  # no sign of another local optimum


class Relaxer:
    def __init__(self, solver: ContinuousSolver, deadline: float, hurried: bool = False) -> None:
        self._solver, self._hurried = solver, hurried  # in a hurry, any local optimum will do
        self._deadline = deadline
        self.solves = 0

    def check_clock(self) -> None:
        if time.monotonic() > self._deadline:
            raise OutOfTime

    def solve(self, region: Region, box: Box, hint: Array | None = None) -> Relaxed:
        """`box` comes from `region.tighten`. `hint` is a point likely to be near the optimum."""
        if not box.free.any():
            point = region.at(box.lower)
            if np.isfinite(point.cost):
                return Relaxed(Status.OPTIMAL, point=point)
            return Relaxed(Status.ERROR, "the objective has no finite value at the fixed policy")
        survey = Survey(region, box)
        if survey.proves_empty:
            region.left_box |= survey.empty_by_box
            return Relaxed(Status.INFEASIBLE)

        best = self.descend(region, box, survey.best if hint is None else hint)
        started_at_best = hint is None and best.point is not None
        for start in (survey.best, survey.centre):
            if best.point is None:
                verdict, best = best, self.descend(region, box, start, careful=True)
                if verdict.status == best.status == Status.INFEASIBLE and not survey.saw_feasible:
                    return best
        if best.point is None:
            if best.status == Status.INFEASIBLE and survey.saw_feasible:
                return Relaxed(Status.ERROR, f"{best.detail}, although a feasible point is known")
            return best

        if self._hurried:
            return best
        optima = [best.point.x]
        for start in islice(survey.rivals(optima, started_at_best), _MOST_RESTARTS):
            rival = self._creep(region, box, start).point
            if rival is not None:
                optima.append(rival.x)
                if best.point is not None and _is_preferred(region, box, rival, best.point):
                    best = Relaxed(Status.OPTIMAL, point=rival)
        assert best.point is not None
        region.left_box |= bool(better_beyond(region, box, best.point).any())
        return replace(best, sole=survey.one_basin and len(optima) == 1)

    def lowest(self, region: Region, box: Box, start: Array) -> Point | None:
        """One descent, or the box's only point."""
        return (
            self.descend(region, box, start) if box.free.any() else self.solve(region, box)
        ).point

    def descend(self, region: Region, box: Box, start: Array, careful: bool = False) -> Relaxed:
        """The local optimum that the solver reaches from `start`, checked against the rows."""
        result = self._run(region, box, start, careful)
        if result.point is not None and _ended_worse(region, box, start, result.point):
            return self._creep(region, box, start)
        return result

    def _creep(self, region: Region, box: Box, start: Array) -> Relaxed:
        """A descent in short stages. Left free, a solver can leap out of a narrow basin."""
        start = np.clip(start, box.lower, box.upper)
        result = Relaxed(Status.ERROR, "the descent never came to rest")
        for stage in range(_MOST_STAGES):
            reach = _FIRST_REACH * 2**stage
            lower, upper = (region.shifted(start, side * reach) for side in (-1, 1))
            near = replace(box, lower=np.fmax(box.lower, lower), upper=np.fmin(box.upper, upper))
            result = self._run(region, near, start, careful=False)
            if result.status not in (Status.OPTIMAL, Status.INFEASIBLE):
                result = self._run(region, near, start, careful=True)
            if result.point is not None:
                start, room = result.point.x, SAME_POINT * region.steps(result.point.x)
                fenced = ((start - room < lower) & (lower > box.lower)) | (
                    (start + room > upper) & (upper < box.upper)
                )
                if not fenced.any():
                    break
        return result

    def _run(self, region: Region, box: Box, start: Array, careful: bool) -> Relaxed:
        found = None
        for _ in range(3):
            self.check_clock()
            subproblem = Subproblem(region, box, start)
            self.solves += 1
            answer = self._solver(subproblem, careful)
            if answer.status != Status.OPTIMAL or answer.u is None:
                self.check_clock()
                return found or Relaxed(answer.status, answer.detail)
            point = repair(region, box, region.at(subproblem.to_x(answer.u)))
            if not region.accepts(point, box):
                near = (region.slack(point) > -REPAIRABLE).all() and np.isfinite(point.cost)
                detail = "the point it returned violates a constraint"
                return found or Relaxed(Status.INFEASIBLE if near else Status.ERROR, detail)
            found, start = Relaxed(Status.OPTIMAL, point=point), point.x
            if region.cost_scale(point, box.free) * _RESCALE_BEYOND > subproblem.cost_scale:
                break
        assert found is not None
        return found


def _is_preferred(region: Region, box: Box, rival: Point, best: Point) -> bool:
    """Cheaper, or as cheap and clear of the box's edge: a flat cost has an optimum everywhere."""
    comes_inside = region.near_edge(box, best.x).any() and not region.near_edge(box, rival.x).any()
    return bool(rival.cost < best.cost or (comes_inside and rival.cost == best.cost))


def _ended_worse(region: Region, box: Box, start: Array, end: Point) -> bool:
    first = region.at(np.clip(start, box.lower, box.upper))
    loss = end.cost - first.cost
    return (
        loss > 0
        and loss > RIDGE * region.cost_scale(first, box.free)
        and region.accepts(first, box)
    )


def repair(region: Region, box: Box, point: Point) -> Point:
    """Newton steps back onto the rows, for a point that a solver's tolerance left just outside."""
    lower, upper = region.limits(box)
    for _ in range(3):
        miss = np.clip(point.rows, lower, upper) - point.rows
        if not miss.any() or not np.isfinite(point.jacobian).all():
            break
        slack = region.slack(point)
        if not (slack > -REPAIRABLE).all():
            break
        tight = (slack < REPAIRABLE) & region.live_rows(box)
        steps = region.steps(point.x) * (box.lower < point.x) * (point.x < box.upper)
        size = region.size(point)[tight]
        slopes = point.jacobian[tight] * steps / size[:, None]
        move = np.linalg.lstsq(slopes, miss[tight] / size, rcond=None)[0] * steps
        point = region.at(np.clip(point.x + move, box.lower, box.upper))
    return point
