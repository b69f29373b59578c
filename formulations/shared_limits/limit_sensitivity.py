"""Parametric analysis of the shared limits: the best total at other values of each limit."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.modeling.declaration import cost_sign
from formulations.shared_limits.shared_problem import SharedProblem
from formulations.shared_limits.sums import texts_with_sums
from formulations.shared_limits.whole_table import WholeTable
from formulations.solvers.status import Stop
from formulations.tables.output.results import SolvedTable
from formulations.tables.request import TableRequest

_CHANGES = (-0.5, -0.375, -0.25, -0.125, 0.125, 0.25, 0.5, 0.75, 1)  # as fractions of the limit
_SECONDS_A_POINT = 2  # on arrays. The gap that is left by then is too small to see in a plot


@dataclass
class LimitCurve:
    """The best total objective against the value of one shared limit."""

    text: str  # the constraint
    limit: float  # its value as the user gave it
    shadow_price: float | None  # at that value. None if the search stopped early
    is_average: bool  # the total moves in steps, and the shadow price is their mean slope
    totals: dict[float, float]  # by the value of the limit
    widest_gap: float  # the largest relative gap of those totals. Infinite if one has no bound
    today: tuple[float, float] | None = None  # the usage and the total of today's policies
    missing: bool = False  # some values were tried, but have no total


def limit_curves(
    frame: pd.DataFrame, request: TableRequest
) -> tuple[list[LimitCurve], SolvedTable]:
    """Return a curve for each shared limit, and the table as solved under the limits as given.

    Along one limit's curve, the others keep their values. Raises InputError if the request has no
    shared limit, or if no policies were found.
    """
    if not texts_with_sums(request.constraints):
        raise InputError(
            "A table is plotted against a limit that its rows share. Add a constraint "
            "such as 'sum(volume * shipment_size) <= 5000'."
        )
    if request.group is not None:
        raise InputError(
            "A plot shows the limits of a whole table. Drop --group, or write a table."
        )
    table = WholeTable(frame, request)
    solved, [shared] = table.solve(), table.shared
    if table.stop is Stop.INTERRUPT:
        raise KeyboardInterrupt
    report = solved.frame.attrs["shared"]
    if report["objective"] is None:
        raise InputError(f"There is no total to plot. {report['message']}", *solved.errors)

    curves = []
    for k, entry in enumerate(report["constraints"]):
        curve = LimitCurve(
            text=entry["expression"],
            limit=entry["limit"],
            shadow_price=entry["shadow_price"],
            is_average=entry["shadow_price_is_average"],
            totals={entry["limit"]: report["objective"]},
            widest_gap=math.inf if report["gap"] is None else report["gap"],
        )
        if solved.rows.today and math.isfinite(shared.usage_today[k]):
            curve.today = shared.usage_today[k], solved.total("today_objective")[0]
        elif solved.rows.today:
            solved.rows.table_warnings.append(
                f"The plot of {curve.text} does not mark today's policies, since some row has none."
            )
        _add_points(curve, shared, k, request, scale=abs(curve.limit or entry["used"] or 1))
        curves.append(curve)
    return curves, solved


def _add_points(
    curve: LimitCurve, shared: SharedProblem, k: int, request: TableRequest, scale: float
) -> None:
    """Solve the table with limit `k` moved by each of `_CHANGES` times `scale`, without proofs."""
    default_seconds = _SECONDS_A_POINT if shared.is_fast else math.inf
    seconds = request.settings.time_limit or default_seconds
    limits = list(shared.limits)
    for value in curve.limit + np.multiply(_CHANGES, scale):
        limits[k] = replace(limits[k], value=value)
        allocation = shared.allocate(limits, time.monotonic() + seconds, prove=False)
        if shared.stop is Stop.INTERRUPT:
            raise KeyboardInterrupt
        if math.isfinite(allocation.cost):
            curve.totals[float(value)] = cost_sign(request.model.sense) * allocation.cost
            gap = math.inf if allocation.gap is None else allocation.gap
            curve.widest_gap = max(curve.widest_gap, gap)
        else:
            curve.missing = True
