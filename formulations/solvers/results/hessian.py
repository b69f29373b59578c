"""The Hessian of the objective at a policy, which papers print as evidence of an optimum."""

import numpy as np

from formulations.modeling.types import Record
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.compiled import Point
from formulations.solvers.tolerances import ACTIVE, DIFFERENCE_STEP


def hessian_report(nlp: CaseNlp, box: Box, point: Point) -> Record:
    """Return `Solution.hessian`: central differences of the exact gradient, in the policy's case.

    It leaves out each variable that is whole, fixed, on a bound or in a binding constraint.
    """
    problem, x, sizes = nlp.problem, point.x, nlp.natural_steps(point.x)
    is_held = nlp.compiled.incidence[nlp.is_binding(point)].any(axis=0) | problem.is_integer
    is_held |= np.minimum(x - box.lower, box.upper - x) <= ACTIVE * sizes
    free = np.flatnonzero(~is_held)
    matrix = np.zeros((free.size, free.size))
    for row, step in zip(matrix, np.diag(DIFFERENCE_STEP * sizes)[free], strict=True):
        change = nlp.evaluate(x + step).gradient - nlp.evaluate(x - step).gradient
        row[:] = problem.sign * change[free] / (2 * step.sum())
    matrix = (matrix + matrix.T) / 2
    return {
        "decisions": [problem.label(index) for index in free.tolist()],
        "matrix": matrix.tolist(),
        "eigenvalues": np.linalg.eigvalsh(matrix).tolist(),
    }
