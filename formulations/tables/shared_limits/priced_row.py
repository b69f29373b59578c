"""One row's best policy at given prices. Worker processes import this, so it needs no pandas."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

from formulations.modeling.types import Record
from formulations.solvers.enumeration.relaxation import OutOfTime
from formulations.solvers.request import PRICE, USE, Item, Settings
from formulations.solvers.status import Status
from formulations.tables.solving.row_task import Task, solve_row


class PricedTask(NamedTuple):
    row: Task
    prices: list[float]  # of each use
    lower: list[float]
    upper: list[float]


def solve_priced(request: Item, settings: Settings, until: float, task: PricedTask) -> Record:
    """The row's result. Its `objective` includes the prices. `until` is by time.time()."""
    if (left := until - time.time()) <= 0:
        raise OutOfTime
    constants, room = dict(task.row.constants), []
    for k, (price, low, high) in enumerate(zip(*task[1:], strict=True)):
        constants[f"{PRICE}{k}"] = price
        sides = {"at": ("==", low)} if low == high else {"low": (">=", low), "high": ("<=", high)}
        for side, (sign, amount) in sides.items():
            if math.isfinite(amount):
                constants[f"{USE}{k}_{side}"] = amount
                room.append(f"{USE}{k} {sign} {USE}{k}_{side}")
    result = solve_row(
        replace(request, constraints=(*request.constraints, *room)),
        replace(settings, time_limit=left if math.isfinite(left) else None),
        task.row._replace(constants=constants),
    )
    if time.time() > until and result.get("status") != Status.OPTIMAL:
        raise OutOfTime  # a result that was cut short must not reach the journal
    return result
