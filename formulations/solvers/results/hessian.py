"""The Hessian of the objective at a policy, which papers print as evidence of an optimum."""

import numpy as np

from formulations.modeling.types import Array, Record
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.compiled import Point
from formulations.solvers.tolerances import ACTIVE, DIFFERENCE_STEP

_NOISE = 1e-8  # relative to the largest second derivative: the error of the differences


def hessian_report(nlp: CaseNlp, box: Box, point: Point) -> Record:
    """Return `Solution.hessian`: central differences of the exact gradient, in the policy's case.

    It leaves out each variable that is whole, fixed, on a bound, in a binding constraint or at a
    kink. An eigenvalue that is within the error of the differences is 0.
    """
    problem, x, sizes = nlp.problem, point.x, nlp.natural_steps(point.x)
    is_held = nlp.compiled.incidence[nlp.is_binding(point)].any(axis=0) | problem.is_integer
    is_held |= np.minimum(x - box.lower, box.upper - x) <= ACTIVE * sizes

    def differences(length: float) -> Array:
        matrix = np.zeros((len(x), len(x)))
        for i in np.flatnonzero(~is_held):
            step = length * sizes * (np.arange(len(x)) == i)
            change = nlp.evaluate(x + step).gradient - nlp.evaluate(x - step).gradient
            matrix[i] = problem.sign * change / (2 * step[i])
        return (matrix + matrix.T) / 2

    # Across a kink the gradient jumps, so the difference quotient grows as the step shrinks.
    matrix, coarse = differences(DIFFERENCE_STEP), differences(10 * DIFFERENCE_STEP)
    is_kink = np.abs(np.diag(matrix)) > 2 * np.abs(np.diag(coarse))
    free = np.flatnonzero(~is_held & ~is_kink)
    matrix = matrix[np.ix_(free, free)]
    eigenvalues = np.linalg.eigvalsh(matrix)
    # Scaling keeps the signs of the eigenvalues, and gives them all the same error.
    scaled = np.linalg.eigvalsh(matrix * np.outer(sizes[free], sizes[free]))
    eigenvalues[np.abs(scaled) <= _NOISE * np.abs(scaled).max(initial=0)] = 0
    return {
        "decisions": [problem.label(index) for index in free.tolist()],
        "matrix": matrix.tolist(),
        "eigenvalues": eigenvalues.tolist(),
    }
