"""Running a back end on a problem, then whatever must confirm or certify its verdict."""

import math
import time

from formulations.solvers.backends.isolation import guarded, isolated
from formulations.solvers.catalog import Backend
from formulations.solvers.enumeration.search import obstacles
from formulations.solvers.minlp.certificate import certified, search_for_better
from formulations.solvers.minlp.conflict import confirm_infeasible
from formulations.solvers.outcome import Outcome
from formulations.solvers.problem.structure import Problem
from formulations.solvers.request import Settings

# Closing a global gap can take for ever, so that work always has a limit.
DEFAULT_GLOBAL_SECONDS = 60


def find_outcome(
    problem: Problem,
    backend: Backend,
    settings: Settings,
    deadline: float,
    name_conflict: bool = True,
) -> Outcome:
    def capped() -> float:
        return deadline if math.isfinite(deadline) else time.monotonic() + DEFAULT_GLOBAL_SECONDS

    limit = capped() if backend.kind == "MINLP" else deadline
    if backend.can_hang and math.isfinite(limit):
        for choice in [] if obstacles(problem) else problem.choices():
            problem.case(choice)  # compiled here, it outlives the child process
        outcome = isolated(lambda: backend.route(problem, settings, limit), limit, settings.verbose)
    else:
        outcome = guarded(lambda: backend.route(problem, settings, limit))

    limit, verbose = capped(), settings.verbose
    if outcome.status == "infeasible":
        solved = outcome.subproblems
        outcome = isolated(
            lambda: confirm_infeasible(problem, limit, name_conflict), limit, verbose
        )
        outcome.subproblems += solved
    elif settings.certify and outcome.x is not None and outcome.bound is None:
        proof = isolated(
            lambda: search_for_better(problem, outcome, limit, verbose), limit, verbose
        )
        outcome = certified(problem, outcome, proof)
    return outcome
