"""The result that every solver returns."""

from dataclasses import asdict, dataclass, field
from html import escape

from formulations.modeling.types import Array, Record
from formulations.runtime.files import SCHEMA
from formulations.solvers.status import Proof, Status


@dataclass
class Solution:
    """The best policy with its cost or profit a year, or the reason why there is none.

    The attributes are also the keys of `to_dict()` and of `--json`. In a notebook, a solution shows
    as a table.

    Attributes:
        model: The model's name.
        parameters: The parameter values by name. A decided parameter has its best value.
        solver: The name of the solver that was asked for.
        status: "optimal", "infeasible", "unbounded" (no finite policy is the best), "limit" (the
            search or its proof did not finish, and any policy is the best so far) or "error" (the
            solver failed, or its answer failed the checks).
        message: Why the solve ended with that status.
        sense: "maximize" if the objective is a profit, and "minimize" if it is a cost.
        objective: The policy's profit or cost, in money a year. None without a policy.
        proof: "global" if no policy in `box` is better by more than 1e-6 of the objective. "local"
            if no proof was asked for, and a local search found nothing better. None unless the
            status is "optimal".
        bound: An objective that no policy in `box` can beat, if one has been proven.
        gap: The distance between `objective` and `bound`, as a fraction of the objective.
        box: The lowest and the highest value of each variable that `bound` covers, by name.
        policy: The decisions and the derived figures by name. Times are in years.
        case: The policy's case, which is its active disjuncts, in words.
        case_number: The paper's number for that case.
        parties: The share of the objective of "vendor" and of "buyer". A model without a vendor
            has only the second.
        terms: The value of each named term, with the sign that the paper prints.
        accounts: For each party, its terms with the signs that add up to its share.
        constraints: One entry for each added constraint, and for each of your own model's. Its keys
            are "expression", "name" (Pyomo's, or None for a text), "binding" and "shadow_price",
            the change in the objective when the constraint's limit rises by one unit.
        conflict: For the status "infeasible", constraints that cannot hold together.
        fix: The figures that were held fixed, with their values.
        variables: The values of the variables that you added, by name.
        items: For a model of several items, each one's model, parameters, policy, case, shares and
            terms, by the name of its block.
        by_n: If `by_n` was asked for, one entry for each number of shipments, with its status,
            objective, policy, case and parties.
        warnings: Broken assumptions, likely slips of units, open boundaries, and an optimum that
            may be only local.
        options: The values of "certify", "time_limit" and "solver_options" that were asked for.
        today: The figures of today's policy, if they were given.
        today_objective: The cost or profit a year of today's policy.
        today_feasible: Whether today's policy satisfies the constraints and the fixed figures.
        saving: How much better the optimum is than today's policy, in money a year.
        without: The features that were switched off.
        hessian: If it was asked for, the objective's second derivatives in the policy's case, as a
            "matrix" with its "eigenvalues". Its "decisions" are the continuous ones that are not
            fixed, on a bound, in a binding constraint or at a kink.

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
    gap: float | None = None
    box: dict[str, list[float]] = field(default_factory=dict)
    policy: dict[str, float] = field(default_factory=dict)
    case: str | None = None
    case_number: str | None = None
    parties: dict[str, float] = field(default_factory=dict)
    terms: dict[str, float] = field(default_factory=dict)
    accounts: dict[str, dict[str, float]] = field(default_factory=dict)
    constraints: list[Record] = field(default_factory=list)
    conflict: list[str] = field(default_factory=list)
    fix: dict[str, float] = field(default_factory=dict)
    variables: dict[str, float] = field(default_factory=dict)
    items: dict[str, Record] = field(default_factory=dict)
    by_n: list[Record] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    options: Record = field(default_factory=dict)
    today: dict[str, float] = field(default_factory=dict)
    today_objective: float | None = None
    today_feasible: bool | None = None
    saving: float | None = None
    without: list[str] = field(default_factory=list)
    hessian: Record | None = None
    _on_open_boundary: bool = field(default=False, repr=False, compare=False)
    _point: Array | None = field(default=None, repr=False, compare=False)  # every variable's value
    # build_seconds, solve_seconds, subproblems and violation. They differ from run to run, so
    # they are no part of the result.
    _statistics: dict[str, float] = field(default_factory=dict, repr=False, compare=False)

    def to_dict(self) -> Record:
        """Return the attributes as plain data, with the format's version under "schema"."""
        public = {key: value for key, value in asdict(self).items() if not key.startswith("_")}
        public |= {"status": str(self.status), "proof": self.proof and str(self.proof)}
        return {"schema": SCHEMA, **public}

    def _repr_html_(self) -> str:
        """Return the table that a notebook shows."""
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
    """Return whether the policy lies just inside the limit of a strict inequality."""
    return solution._on_open_boundary


def solution_measure(solution: Solution) -> str:
    """Return the word for the solution's objective: "profit" or "cost"."""
    return "profit" if solution.sense == "maximize" else "cost"
