"""The best total at other values of each shared limit."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.solvers.status import Stop
from formulations.tables.output.results import SolvedTable
from formulations.tables.request import TableRequest
from formulations.tables.shared_limits.sums import has_sum
from formulations.tables.solving.all_rows import prepare, solve_prepared

_CHANGES = (-0.5, -0.375, -0.25, -0.125, 0.125, 0.25, 0.5, 0.75, 1)  # as shares of the limit
_SECONDS = 2  # for each of those, on arrays. No picture shows the gap that is left by then


@dataclass
class Curve:
    text: str
    limit: float
    shadow_price: float | None  # None if the search stopped early
    is_average: bool  # the shadow price is the mean slope of steps
    totals: dict[float, float]  # by the value of the limit
    widest_gap: float
    today: tuple[float, float] | None = None  # its use and total
    missing: bool = False  # some values have no policies


def limit_curves(frame: pd.DataFrame, request: TableRequest) -> tuple[list[Curve], SolvedTable]:
    """A curve for each limit with the others held, and the table as solved under the limits."""
    if not any(map(has_sum, request.constraints)):
        raise InputError(
            "A table is plotted against a limit that its rows share. Add a constraint "
            "such as 'sum(volume * shipment_size) <= 5000'."
        )
    rows, request, fix, portfolio = prepare(frame, request)
    assert portfolio
    solved = solve_prepared(rows, request, fix, portfolio)
    report = solved.frame.attrs["shared"]
    if portfolio.stop is Stop.INTERRUPT:
        raise KeyboardInterrupt
    if (total := report["objective"]) is None:
        raise InputError(f"There is no total to plot. {report['message']}", *solved.errors)
    today = solved.total("today_objective")[0] if rows.today else 0
    seconds = request.settings.time_limit or (_SECONDS if portfolio.oracle.arrays else None)
    settings = replace(request.settings, time_limit=seconds, certify=False)
    curves = []
    for k, limit in enumerate(portfolio.limits):
        entry = report["constraints"][k]
        price = entry["shadow_price"], entry["shadow_price_is_average"]
        curve = Curve(limit.text, limit.limit, *price, {limit.limit: total}, report["gap"] or 0)
        curves.append(curve)
        if rows.today and math.isfinite(used := portfolio.used_today[k]):
            curve.today = used, today
        elif rows.today:
            rows.notes.append(f"Today is not marked for {limit.text}: not every row gives its use.")
        for value in limit.limit + np.multiply(_CHANGES, abs(limit.limit or entry["used"] or 1)):
            limits = [replace(s, limit=value) if s is limit else s for s in portfolio.limits]
            found = portfolio.allocate(limits, settings)
            if portfolio.stop is Stop.INTERRUPT:
                raise KeyboardInterrupt
            if math.isfinite(found.gap):
                curve.totals[float(value)] = portfolio.oracle.sign * found.cost
                curve.widest_gap = max(curve.widest_gap, found.gap)
            curve.missing |= math.isinf(found.gap)
    return curves, solved
