"""The rows' best policies at given prices, by the closed form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from formulations.closed_form.conditions import Names, aliases, value
from formulations.closed_form.constrained import Outcomes
from formulations.closed_form.order_rules import OrderRule, Range
from formulations.closed_form.relaxation import PRICED, Prices
from formulations.modeling.declaration import Formulation, Quantity, Role
from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.decomposition.column_pool import Query
from formulations.tables.shared_limits.sums import SharedLimit, power_of
from formulations.tables.solving.on_arrays import BLOCK, ArraySolver

_NO_SALES = 1e-20  # a demand this small stands for its limit
DROPPED = (
    "At the shared limits' prices this item is best not sold, so it orders nothing. "
    "Figures that then have no finite value are blank."
)


@dataclass(frozen=True)
class Line:
    """A use that the closed form can price: constant + slope * figure ** power in each row."""

    figure: Quantity
    role: Role
    power: int
    constant: Array
    slope: Array

    def rule(self, rows: Index, lower: Array, upper: Array) -> Range:
        """What these ranges of use allow of the figure."""
        slope = np.where(self.slope[rows] == 0, np.nan, self.slope[rows])
        low, high = np.sort([(side - self.constant[rows]) / slope for side in (lower, upper)], 0)
        if self.power < 0:
            low, high = 1 / high, np.where(high <= 0, -np.inf, 1 / np.maximum(low, 0))
        return Range("", self.role, low, high)


def as_line(model: Formulation, limit: SharedLimit, given: Names) -> Line | None:
    use = limit.use
    name, *more = use.names() - given.keys()
    figure = next((figure for figure in model.policy if name in aliases(figure)), None)
    power = power_of(use, name)
    if more or not (figure and figure.role and power and (figure.role, power) in PRICED):
        return None
    ends = (np.float64(x) for x in (0 if power > 0 else np.inf, 1))
    constant, at_one = (value(use, use.tree, {**given, name: np.array([x])}) for x in ends)
    return Line(figure, figure.role, power, constant, at_one - constant)


class PricedArrays:
    def __init__(self, solver: ArraySolver, lines: Sequence[Line]) -> None:
        self.solver, self.lines = solver, lines
        self._sells = np.zeros_like(solver.rows.valid)  # at some price

    def answers(self, query: Query) -> Iterator[tuple[Index, Outcomes, Array]]:
        """Block by block: the positions in the query, their policies, and what those use."""
        count = len(query.items)
        for at in np.split(np.arange(count), range(BLOCK, count, BLOCK)):
            with np.errstate(all="ignore"):
                found = self._solve(query, at)
                policy, rows = found.figures.policy, query.items[at]
                uses = [
                    line.constant[rows] + line.slope[rows] * policy[line.figure.name] ** line.power
                    for line in self.lines
                ]
            yield at, found, np.column_stack(uses)

    def _solve(self, query: Query, at: Index) -> Outcomes:
        rows, prices = query.items[at], Prices()
        rules: list[OrderRule] = []
        misfits = np.zeros(rows.size, dtype=bool)  # a constant use lies outside its room
        sides = query.room.lower[at].T, query.room.upper[at].T
        for line, price, lower, upper in zip(self.lines, query.prices, *sides, strict=True):
            vars(prices)[PRICED[line.role, line.power]] += price * line.slope[rows]
            if np.isfinite([lower, upper]).any():
                rules.append(line.rule(rows, lower, upper))
                constant = line.constant[rows]
                misfits |= (line.slope[rows] == 0) & ((constant < lower) | (constant > upper))
        found = self.solver.outcomes(rows, rules, prices if query.prices.any() else None)[0]
        # An item that the prices make unprofitable has no optimum, but comes as near as one likes.
        self._sells[rows] |= found.solved
        dropped = self.dropped(found) & found.unbounded & self._sells[rows]
        for line, price in zip(self.lines, query.prices, strict=True):
            is_endless = found.figures.policy[line.figure.name] ** line.power > 1 / _NO_SALES
            dropped &= ~(is_endless & (price * line.slope[rows] < 0))  # it earns without limit
        found.solved = (found.solved | dropped) & ~misfits
        found.unbounded &= ~(dropped | misfits)
        found.infeasible |= misfits
        return found

    def dropped(self, found: Outcomes) -> Mask:
        demand = self.solver.model.playing(Role.DEMAND)
        sold = found.figures.policy.get(demand.name if demand else "", np.inf)
        return (sold < _NO_SALES) & np.isfinite(found.figures.objective)
