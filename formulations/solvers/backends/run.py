"""How one call of a solver on a Pyomo model ended."""

import time
from dataclasses import dataclass
from enum import StrEnum

from formulations.solvers.status import Status


class Limit(StrEnum):
    TIME = "time limit"
    NODES = "node limit"
    ITERATIONS = "iteration limit"
    SOLUTIONS = "solution limit"
    MEMORY = "memory limit"
    OTHER = "limit"  # the solver does not say which, or it is none of these


@dataclass(frozen=True)
class Run:
    status: Status
    detail: str
    loaded: bool  # the model holds the solver's point
    lower_bound: float | None = None
    upper_bound: float | None = None
    limit: Limit | None = None  # what stopped it, if the status is `limit`
    out_of_range: str = ""  # why its bound, or its verdict of infeasibility, is not to be believed


def seconds_left(deadline: float) -> float:
    return max(deadline - time.monotonic(), 0.01)
