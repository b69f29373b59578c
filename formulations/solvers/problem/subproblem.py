"""The continuous subproblem that an NLP solver is given, and the result that it returns."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from formulations.modeling.types import Array
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.compiled import Point
from formulations.solvers.status import Status


@dataclass(frozen=True)
class NlpResult:
    """The result of a continuous subproblem."""

    status: Status
    detail: str = ""  # why it ended so, often in the solver's own words
    point: Point | None = None  # the local optimum, if the status is `optimal`


class ScaledNlp:
    """A case within a box, with the integers relaxed, scaled so that the user's units drop out.

    The solver's variables u start at 0. A positive variable is `x = origin * exp(step * u)`, which
    makes lot-size costs convex, or nearly so. Any other is `x = origin + step * u`. A fixed one has
    a step of 0.

    Attributes:
        nlp: The unscaled case.
        free: Which variables are not fixed.
        origin: The starting point, in x.
        step: The scale of each variable.
        lower: The lower bounds on u.
        upper: The upper bounds on u.
        cost_scale: What the cost is divided by.
        weights: The factor of the cost, and then those of the constraints.
        is_needed: Which constraints have not become bounds. The others have infinite limits here.
        constraint_lower: The scaled lower limits of the constraints.
        constraint_upper: Their scaled upper limits.
    """

    def __init__(self, nlp: CaseNlp, box: Box, start: Array) -> None:
        self.nlp = nlp
        self._box = box
        self._is_positive = nlp.problem.is_positive
        self.free = box.free
        self.origin = box.clip(start)
        self.step = np.where(self._is_positive, 1.0, nlp.natural_steps(self.origin)) * self.free
        self.lower = np.where(self.free, self._to_u(box.lower), -np.inf)
        self.upper = np.where(self.free, self._to_u(box.upper), np.inf)

        point = nlp.evaluate(self.origin)
        self.cost_scale = nlp.cost_scale(point, self.free)
        self.is_needed = nlp.remains_after_tightening(box)
        constraint_weights = 1 / nlp.constraint_sizes(point)
        self.weights = np.concatenate([[1 / self.cost_scale], constraint_weights])
        lower, upper = nlp.inner_limits(box)
        self.constraint_lower = np.where(self.is_needed, lower * constraint_weights, -np.inf)
        self.constraint_upper = np.where(self.is_needed, upper * constraint_weights, np.inf)

    def result(self, status: Status, detail: str, u: Array) -> NlpResult:
        """Return the result of a solve that ended at u. It has a point only if it is optimal."""
        if status != Status.OPTIMAL:
            return NlpResult(status, detail)
        move = self.step * u
        with np.errstate(all="ignore"):
            x = np.where(self._is_positive, self.origin * np.exp(move), self.origin + move)
        return NlpResult(status, detail, self.nlp.evaluate(self._box.clip(x)))

    def _to_u(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self._is_positive, np.log(x / self.origin), x - self.origin) / self.step


class NlpSolver(Protocol):
    """The interface of every local solver that the enumeration can use."""

    def __call__(self, subproblem: ScaledNlp, careful: bool) -> NlpResult:
        """Find a local optimum. `careful` asks for slower and sturdier settings, for a retry."""
        ...
