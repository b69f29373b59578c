"""Solving a table's rows together, under the limits that they share."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np

from formulations.closed_form.conditions import aliases, names_of
from formulations.closed_form.recognition import CLOSED_FORM, not_an_order_rule
from formulations.errors import InputError
from formulations.modeling.formatting import number
from formulations.modeling.parsing import parse
from formulations.modeling.types import Mask
from formulations.solvers.catalog import find_route
from formulations.solvers.decomposition.branch_and_price import allocate
from formulations.solvers.decomposition.column_pool import Allocation, Limits
from formulations.solvers.request import Settings
from formulations.solvers.solution import ONLY_LOCAL
from formulations.solvers.status import Proof, Status, Stop
from formulations.solvers.tolerances import ACTIVE
from formulations.tables.columns.headers import as_identifier
from formulations.tables.columns.model_names import model_names
from formulations.tables.request import TableRequest
from formulations.tables.rows import Rows
from formulations.tables.shared_limits.oracle import Policies, TableOracle
from formulations.tables.shared_limits.priced_arrays import PricedArrays, as_line
from formulations.tables.shared_limits.sums import (
    MOST_LIMITS,
    SharedLimit,
    read_limits,
    refuse_text_columns,
    require_names,
    without_blank_cells,
)
from formulations.tables.solving.answers import Answers, warn_more
from formulations.tables.solving.on_arrays import ArraySolver

_NAMED = 3  # rows
_GAP_AT_LAST_PRICES = (
    f"{ONLY_LOCAL} Each row is proven at the last prices of the shared limits, but those prices "
    "leave a gap that only local solves have closed. --certify proves that part too."
)


class LimitReport(TypedDict):
    expression: str
    used: float | None
    limit: float
    binding: bool
    shadow_price: float | None  # the change in the total for one more unit. None unless optimal
    shadow_price_is_average: bool  # the total moves in steps, and the price is their mean slope


class SharedReport(TypedDict):
    """`attrs["shared"]`, as plain data."""

    status: str
    message: str
    objective: float | None
    bound: float | None
    gap: float | None
    proof: str | None
    constraints: list[LimitReport]


class Portfolio:
    """A table's rows under their shared limits.

    `request` has the rows' own constraints, and `texts` are those with sums. The rows in `idle`
    have no demand, so they take no part.
    """

    stop: Stop | None = None  # what cut the last search short

    def __init__(
        self,
        rows: Rows,
        request: TableRequest,
        fix: Mapping[str, float],
        texts: list[str],
        idle: Mask,
    ) -> None:
        self.rows, self.request, self.fix, model = rows, request, fix, rows.model
        self.members, self.used_today = np.flatnonzero(~idle), list[float]()
        if not self.members.size:
            raise InputError("The table has no rows to share a limit. Add items with a demand.")
        refuse_text_columns(texts, rows)
        given = names_of(model, rows.values(), rows.constants)
        decided = {alias for name in model.decided for alias in aliases(model.by_alias[name])}
        self.given = {name: column for name, column in given.items() if name not in decided}
        figures = {alias for figure in model.policy for alias in aliases(figure)}
        for parsed in map(parse, [*texts, *request.constraints]):
            if not parsed.names() <= {*given, *figures} and rows.valid.any():
                headers = map(as_identifier, rows.matching.headers.values())
                require_names(parsed, {*given, *model_names(rows, request.extensions)}, headers)
        self.limits = read_limits(texts, rows, self.given) if rows.valid.any() else []
        if len(self.limits) > MOST_LIMITS:
            raise InputError(
                f"There are {len(self.limits)} shared limits, and the most is {MOST_LIMITS}. "
                "Split the table into parts that share none."
            )
        self.oracle = TableOracle(rows, request, fix, self.limits, self._arrays(), self.members)

    def _arrays(self) -> PricedArrays | None:
        rows, request = self.rows, self.request
        given = without_blank_cells(self.given)
        lines = [as_line(rows.model, limit, given) for limit in self.limits]
        for limit, line in zip(self.limits, lines, strict=True):
            lacking = ~np.isfinite(line.slope) & rows.valid if line else np.zeros(0)
            for row in np.flatnonzero(lacking).tolist():
                rows.refuse(row, [], f"Its part of {limit.text!r} has no finite value.")
        is_plain = rows.model.package and not (request.extensions or request.settings.options)
        if is_plain and all(lines) and request.solver in (None, CLOSED_FORM):
            solver = ArraySolver(rows, request.constraints, self.fix)
            if request.solver and solver.others:
                raise InputError(*map(not_an_order_rule, solver.others))
            return PricedArrays(solver, list(filter(None, lines)))
        if request.solver and find_route(request.solver).kind == "formula":
            raise InputError(
                f"The solver {request.solver!r} cannot solve this table under its shared limits. "
                "Leave the solver out, or use 'ipopt'."
            )
        return None

    def allocate(self, limits: Sequence[SharedLimit], settings: Settings) -> Allocation[Policies]:
        deadline = time.monotonic() + (settings.time_limit or math.inf)
        certify = self.oracle.is_global or settings.certify
        if self.oracle.arrays and not self.oracle.arrays.solver.others:
            certify = bool(certify)  # the closed form answers every row, so it needs no check
        ranges = Limits(*np.array([limit.sides for limit in limits]).T)
        oracle, count = self.oracle, len(self.members)
        found = allocate(
            oracle, count, ranges, deadline, certify, oracle.kinds, bool(oracle.arrays)
        )
        is_cut_short = found.stop is Stop.TIME and found.status == Status.LIMIT
        self.stop = found.stop if is_cut_short or found.stop is Stop.INTERRUPT else None
        return found

    def solve(self, answers: Answers) -> SharedReport:
        rows, settings, members = self.rows, self.request.settings, self.members
        refused = members[~rows.valid[members]]
        found = Allocation(Status.ERROR) if refused.size else self.allocate(self.limits, settings)
        culprits = refused if refused.size else members[found.culprits]
        message = found.explain([s.text for s in self.limits], [s.offset for s in self.limits])
        if culprits.size:
            labels = ", ".join(str(label) for label in rows.frame.index[culprits[:_NAMED]])
            more = f" and {culprits.size - _NAMED:,} more" * (culprits.size > _NAMED)
            which = f"rows {labels}{more} have" if culprits.size > 1 else f"row {labels} has"
            message = f"Nothing is solved: {which} no policy, and the shared limits need every row."
        if math.isinf(found.cost):
            answers.message.put(members, message)
        for items, offers, positions in found.answers:
            self.oracle.record(items, offers, positions, answers)
        if not culprits.size:
            answers.set_status(members, found.status)
        report = self._report(found, message)
        if report["proof"]:
            answers.proof.put(members, report["proof"])
        if settings.certify and report["objective"] is not None and not found.proven:
            rows.notes.append("Not certified. The global search did not bound every row.")
        elif report["proof"] == Proof.LOCAL and found.items_proven:
            warn_more(rows, _GAP_AT_LAST_PRICES, members)
        return report

    def _report(self, found: Allocation[Policies], message: str) -> SharedReport:
        sign, solved = self.oracle.sign, math.isfinite(found.cost)
        bounded, constraints = math.isfinite(found.gap), []
        for k, limit in enumerate(self.limits):
            used = float(found.used[k] + limit.offset) if solved else None
            is_full = used is not None and abs(used - limit.limit) <= ACTIVE * abs(limit.limit)
            entry = LimitReport(expression=limit.text, used=used, limit=limit.limit,
                                binding=is_full, shadow_price=None,
                                shadow_price_is_average=False)  # fmt: skip
            if found.status == Status.OPTIMAL and found.prices.size:
                entry["binding"] |= bool(found.binding[k])
                entry["shadow_price"] = float(-sign * found.prices[k] + 0.0)
                entry["shadow_price_is_average"] = bool(found.is_average[k])
            constraints.append(entry)
        proof = Proof.GLOBAL if found.proven else Proof.LOCAL
        return SharedReport(
            status=str(found.status),
            message=message,
            objective=sign * found.cost if solved else None,
            bound=sign * found.bound if bounded else None,
            gap=found.gap if bounded else None,
            proof=str(proof) if found.status == Status.OPTIMAL else None,
            constraints=constraints,
        )

    def judge_today(self, answers: Answers) -> None:
        """Hold today's policies, which are priced row by row, to the shared limits."""
        totals = answers.today_use[self.members].sum(axis=0).tolist()
        self.used_today = [x + limit.offset for x, limit in zip(totals, self.limits, strict=True)]
        for limit, used in zip(self.limits, self.used_today, strict=True):
            if math.isnan(used):
                fact = f"Today's policies are not held to {limit.text}, since some row has none"
                answers.today_limits_unknown = True
            elif not np.isclose(used, np.clip(used, *np.add(limit.sides, limit.offset)), ACTIVE, 0):
                fact = f"Today's policies break {limit.text}, with {number(used)}"
                answers.today_feasible[:] = False
            else:
                continue
            self.rows.notes.append(f"{fact}, so the saving can be negative.")
