"""The result that every solver returns."""

from dataclasses import asdict, dataclass, field
from html import escape

from formulations.modeling.types import Array, Record
from formulations.runtime.files import SCHEMA
from formulations.solvers.status import Proof, Status

OPEN_BOUNDARY = "The optimum lies on an open boundary"  # how that warning starts
ONLY_LOCAL = "This optimum may be only local."  # the warning, before its reason


@dataclass
class Solution:
    """A policy and its money per year, or the reason why there is none.

    The fields are the keys of `to_dict()` and of `--json`.

    >>> solution = fm.solve("holding_investment", fm.example("holding_investment"))
    >>> solution.status, solution.policy["shipments"], round(solution.objective, 2)
    ('optimal', 5, 15358.98)
    """

    model: str
    parameters: dict[str, float]
    solver: str
    status: Status
    message: str
    sense: str
    objective: float | None = None
    proof: Proof | None = None
    bound: float | None = None
    gap: float | None = None  # between objective and bound, relative
    box: dict[str, list[float]] = field(default_factory=dict)  # the ranges that `bound` covers
    policy: dict[str, float] = field(default_factory=dict)
    case: str | None = None
    case_number: str | None = None
    parties: dict[str, float] = field(default_factory=dict)
    terms: dict[str, float] = field(default_factory=dict)
    accounts: dict[str, dict[str, float]] = field(default_factory=dict)  # signed terms by party
    constraints: list[Record] = field(default_factory=list)
    conflict: list[str] = field(default_factory=list)
    fix: dict[str, float] = field(default_factory=dict)
    variables: dict[str, float] = field(default_factory=dict)  # those that the user added
    items: dict[str, Record] = field(default_factory=dict)  # of a model with several
    by_n: list[Record] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    options: Record = field(default_factory=dict)  # certify, time_limit, solver_options
    today: dict[str, float] = field(default_factory=dict)  # the figures in use
    today_objective: float | None = None
    today_feasible: bool | None = None  # whether they obey the rules
    saving: float | None = None  # a year; positive when this policy is the better one
    without: list[str] = field(default_factory=list)  # the features that are switched off
    _on_open_boundary: bool = field(default=False, repr=False, compare=False)
    _point: Array | None = field(default=None, repr=False, compare=False)  # of every variable
    # build_seconds, solve_seconds, subproblems and violation. They differ from run to run, so
    # they are no part of the result.
    _statistics: dict[str, float] = field(default_factory=dict, repr=False, compare=False)

    def to_dict(self) -> Record:
        public = {key: value for key, value in asdict(self).items() if not key.startswith("_")}
        public |= {"status": str(self.status), "proof": self.proof and str(self.proof)}
        return {"schema": SCHEMA, **public}

    def _repr_html_(self) -> str:
        """The table that a notebook shows."""
        measure = solution_measure(self)
        rows: list[tuple[str, str | float | None]] = [("status", f"{self.status}: {self.message}")]
        rows += [(f"{measure} per year", self.objective), ("case", self.case)]
        rows += [("saving per year", self.saving)]
        rows += [*self.policy.items(), *self.variables.items()]
        for name, item in self.items.items():
            rows += [(f"{name} {figure}", value) for figure, value in item["policy"].items()]
        rows += [(f"{party}'s {measure}", share) for party, share in self.parties.items()]
        rows += [("binding", c["expression"]) for c in self.constraints if c["binding"]]
        rows += [("warning", warning) for warning in self.warnings]
        cells = "".join(
            f'<tr><th style="text-align:left">{escape(label)}</th><td style="text-align:left">'
            f"{escape(value if isinstance(value, str) else f'{value:,.8g}')}</td></tr>"
            for label, value in rows
            if value is not None
        )
        return f"<table><caption>{escape(self.model)}</caption>{cells}</table>"


def on_open_boundary(solution: Solution) -> bool:
    return solution._on_open_boundary


def is_only_local(solution: Solution) -> bool:
    """Whether it has the warning that its optimum, which needs a proof, has none."""
    return any(ONLY_LOCAL in warning for warning in solution.warnings)


def solution_measure(solution: Solution) -> str:
    return "profit" if solution.sense == "maximize" else "cost"
