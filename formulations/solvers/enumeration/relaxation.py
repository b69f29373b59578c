"""Solve the continuous relaxation of one node by a local solver, with retries.

No solver's word is taken for granted: each point is checked against the constraints here, and a
status of `infeasible` needs a second solve that agrees.
"""

import time

import numpy as np

from formulations.modeling.types import Array
from formulations.solvers.clock import OutOfTime
from formulations.solvers.enumeration.starting_point import grid_start
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.compiled import Point
from formulations.solvers.problem.subproblem import NlpResult, NlpSolver, ScaledNlp
from formulations.solvers.status import Status
from formulations.solvers.tolerances import REPAIRABLE

_MAX_SCALINGS = 3  # how often one descent is scaled and solved
_RESCALE_BEYOND = 30  # a cost scale so many times too large loosens the solver's tolerance as much
_MAX_RESTORING_STEPS = 3


class RelaxationSolver:
    """Finds a local optimum of a case within a box that `CaseNlp.tighten` has returned.

    Each method raises OutOfTime after the deadline. `solves` counts the calls of the NLP solver.
    """

    def __init__(self, solver: NlpSolver, deadline: float) -> None:
        self._solver = solver
        self._deadline = deadline
        self.solves = 0

    def check_deadline(self) -> None:
        if time.monotonic() > self._deadline:
            raise OutOfTime

    def solve(self, nlp: CaseNlp, box: Box, hint: Array | None = None) -> NlpResult:
        """Descend from the best point of a grid, or from `hint` if that is better still.

        After a failure, the solver tries again with careful settings, and then from the centre. Two
        statuses of `infeasible` in a row are believed, unless a grid point is feasible.
        """
        best, saw_feasible = grid_start(nlp, box, hint)
        result = self.descend(nlp, box, best)
        for start in (best, box.clip(box.typical)):
            if result.point is not None:
                break
            failed, result = result, self.descend(nlp, box, start, careful=True)
            if failed.status == result.status == Status.INFEASIBLE and not saw_feasible:
                break
        if result.status == Status.INFEASIBLE and saw_feasible:
            return NlpResult(Status.ERROR, f"{result.detail}, although a feasible point is known")
        return result

    def descend(self, nlp: CaseNlp, box: Box, start: Array, careful: bool = False) -> NlpResult:
        """Return the local optimum that the solver reaches from `start`, checked to be feasible.

        The subproblem is scaled at its start. If the cost varies far less at the end, it is scaled
        there and solved again. Should that fail, the earlier point stands.
        """
        if not box.free.any():
            point = nlp.evaluate(box.lower)
            if np.isfinite(point.cost):
                return NlpResult(Status.OPTIMAL, point=point)
            return NlpResult(Status.ERROR, "the objective has no finite value at the fixed policy")
        solved = None
        for _ in range(_MAX_SCALINGS):
            self.check_deadline()
            subproblem = ScaledNlp(nlp, box, start)
            self.solves += 1
            result = self._solver(subproblem, careful)
            if result.point is None:
                self.check_deadline()
                return solved or result
            point = restore_feasibility(nlp, box, result.point)
            if not nlp.is_feasible(point, box):
                is_near = (nlp.slack(point) > -REPAIRABLE).all() and np.isfinite(point.cost)
                status = Status.INFEASIBLE if is_near else Status.ERROR
                return solved or NlpResult(status, "the point it returned violates a constraint")
            solved = NlpResult(Status.OPTIMAL, point=point)
            start = point.x
            if nlp.cost_scale(point, box.free) * _RESCALE_BEYOND > subproblem.cost_scale:
                break
        assert solved is not None
        return solved


def restore_feasibility(nlp: CaseNlp, box: Box, point: Point) -> Point:
    """Move a point that is slightly infeasible back onto the constraints, by Gauss-Newton steps.

    This removes what a solver's tolerance has left. A point that is further out is not moved, and
    neither is a variable on a bound.
    """
    lower, upper = nlp.inner_limits(box)
    for _ in range(_MAX_RESTORING_STEPS):
        residual = np.clip(point.bodies, lower, upper) - point.bodies
        if not residual.any() or not np.isfinite(point.jacobian).all():
            break
        slack = nlp.slack(point)
        if not (slack > -REPAIRABLE).all():
            break
        tight = (slack < REPAIRABLE) & nlp.remains_after_tightening(box)
        steps = nlp.natural_steps(point.x) * (box.lower < point.x) * (point.x < box.upper)
        sizes = nlp.constraint_sizes(point)[tight]
        jacobian = point.jacobian[tight] * steps / sizes[:, None]
        move = np.linalg.lstsq(jacobian, residual[tight] / sizes, rcond=None)[0] * steps
        point = nlp.evaluate(box.clip(point.x + move))
    return point
