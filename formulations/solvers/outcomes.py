"""What a search and a single call of a solver return, before it is checked and described."""

from dataclasses import dataclass, field

from formulations.modeling.types import Array
from formulations.solvers.status import Status

NO_FEASIBLE_POLICY = "No policy satisfies the constraints."


@dataclass
class SearchResult:
    """What a route, or the global search, has found for a whole problem.

    Attributes:
        status: How the search ended.
        message: Why it ended so, in words for the user.
        case: The policy's case, as the positions of its active disjuncts. None without a policy.
        x: The policy, as a value for each of `Problem.variables`. None without a policy.
        objective: The policy's objective, as the search computed it. For the status `unbounded`,
            it is the best objective that the search reached.
        bound: A proven bound on the objective of every policy in `box`.
        box: The range of each variable, by its label, within which `bound` holds.
        conflict: For the status `infeasible`, constraints that cannot hold together.
        subproblems: How many subproblems were solved.
        warnings: What else the user should be told.
        booleans: The values of the model's Boolean variables, by name.
        has_pole: Whether the cost has no lower bound near some point, as where a divisor is 0.
    """

    status: Status
    message: str
    case: tuple[int, ...] | None = None
    x: Array | None = None
    objective: float | None = None
    bound: float | None = None
    box: dict[str, list[float]] = field(default_factory=dict)
    conflict: list[str] = field(default_factory=list)
    subproblems: int = 0
    warnings: list[str] = field(default_factory=list)
    booleans: dict[str, bool | None] = field(default_factory=dict)
    has_pole: bool = False


@dataclass(frozen=True)
class SolverRun:
    """How one call of a solver on a Pyomo model ended.

    Attributes:
        status: The solver's status, unchecked.
        detail: The solver's own words for it.
        loaded: Whether the model's variables hold the solver's point.
        lower_bound: The solver's lower bound on the model's optimal objective, if it is finite.
        upper_bound: Its upper bound, likewise.
        out_of_range: Why its bounds and a status of `infeasible` cannot be trusted, such as "a
            term can pass 1e15". Empty if they can.
    """

    status: Status
    detail: str
    loaded: bool
    lower_bound: float | None = None
    upper_bound: float | None = None
    out_of_range: str = ""
