"""What a solver route finds, before it is checked and described."""

from dataclasses import dataclass, field

from formulations.modeling.types import Array
from formulations.solvers.status import Status

FIRST_FEASIBLE = "This is the first feasible policy that the search came to."


@dataclass
class Finding:
    status: Status
    message: str
    choice: tuple[int, ...] | None = None
    x: Array | None = None  # by position in Problem.variables
    objective: float | None = None  # as the route computed it; if unbounded, as far as it went
    bound: float | None = None  # proven, within `box`
    local_bound: float | None = None  # rests on local solves, so it proves nothing
    prices: Array | None = None  # of the limits that items share, at which that bound was found
    box: dict[str, list[float]] = field(default_factory=dict)
    conflict: list[str] = field(default_factory=list)
    subproblems: int = 0
    warnings: list[str] = field(default_factory=list)
    truths: dict[str, bool | None] = field(default_factory=dict)  # of BooleanVars, by name
