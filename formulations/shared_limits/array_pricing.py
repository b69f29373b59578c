"""The pricing problem of a table's rows, solved on whole columns by the closed form.

The closed form can add a price on some figures, such as the shipment size, or on their inverses.
So it can handle a shared limit whose usage is linear in one of those. Bounds on such a usage are
bounds on the figure, which is an order rule.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from formulations.closed_form.conditions import Names, evaluate_on_arrays
from formulations.closed_form.constrained import ClosedFormResults
from formulations.closed_form.order_rules import OrderRule, RangeRule
from formulations.closed_form.relaxation import PRICE_FIELDS, UsagePrices
from formulations.modeling.declaration import Formulation, Quantity, Role
from formulations.modeling.parsing import ParsedText
from formulations.modeling.types import Array, Index, Mask
from formulations.shared_limits.pricing import PricingProblem, UsageBounds
from formulations.shared_limits.sums import power_of
from formulations.solvers.tolerances import HUGE
from formulations.tables.solving.on_arrays import BLOCK, ArraySolver
from formulations.tables.solving.result_columns import ResultColumns

_NO_SALES = 1e-20  # a demand below this stands for 0, which the closed form can only approach
_PRICED_OUT = (
    "Under the shared limits this item is best not sold, so it orders nothing. "
    "Figures that then have no finite value are blank."
)


@dataclass(frozen=True)
class LinearUsage:
    """A usage of the form `constant + slope * figure ** power`, where the power is 1 or -1."""

    figure: Quantity
    role: Role  # of the figure
    power: int
    constant: Array  # for each row of the table
    slope: Array

    def powered_figure(self, optima: ClosedFormResults) -> Array:
        """Return `figure ** power` for each of the policies."""
        return optima.figures.policy[self.figure.name] ** self.power

    def as_order_rule(self, rows: Index, lower: Array, upper: Array) -> RangeRule:
        """Return the range of the figure that keeps these rows' usage from `lower` to `upper`.

        Where the slope is 0, the range is NaN, which like a blank cell means no rule.
        """
        slope = np.where(self.slope[rows] == 0, np.nan, self.slope[rows])
        ends = [(side - self.constant[rows]) / slope for side in (lower, upper)]
        low, high = np.sort(ends, axis=0)
        if self.power < 0:  # the figure is positive, so nothing meets 1 / figure <= 0
            low, high = 1 / high, np.where(high <= 0, -np.inf, 1 / np.maximum(low, 0))
        return RangeRule("", self.role, low, high)


def as_linear_usage(model: Formulation, usage: ParsedText, data: Names) -> LinearUsage | None:
    """Return a usage formula in the form that the closed form can price, or None if it has none.

    `data` has the values of the names that no policy changes. For example, `volume * shipment_size`
    and `1 / cycle_time` have that form, and `shipment_size ** 2` does not.
    """
    name, *other_unknowns = usage.names() - data.keys()
    figure = next((figure for figure in model.policy if name in figure.aliases), None)
    if other_unknowns or figure is None or figure.role is None:
        return None
    power = power_of(usage, name)
    if power is None or (figure.role, power) not in PRICE_FIELDS:
        return None

    def usage_at(x: float) -> Array:
        return evaluate_on_arrays(usage, usage.tree, {**data, name: np.array([x])})

    constant = usage_at(0.0 if power > 0 else np.inf)
    return LinearUsage(figure, figure.role, power, constant, usage_at(1.0) - constant)


class ArrayPricing:
    """Solves pricing problems with the table's `solver`. `usages` has one for each shared limit.

    The prices can make an item unprofitable. Such an item is priced out: it has no optimum, but its
    objective has a limit as its sales tend to 0. A policy very near that limit counts as solved.
    """

    def __init__(self, solver: ArraySolver, usages: Sequence[LinearUsage]) -> None:
        self.solver = solver
        self._usages = usages
        self._has_optimum = np.zeros_like(solver.rows.valid)  # by row, at any of the prices so far

    def solve(self, problem: PricingProblem) -> Iterator[tuple[Index, ClosedFormResults, Array]]:
        """Solve a problem whose `items` are positions of rows, one block at a time.

        Yields the block's positions in the problem, its optima, and their usage (rows, limits).
        """
        count = len(problem.items)
        for positions in np.split(np.arange(count), range(BLOCK, count, BLOCK)):
            rows = problem.items[positions]
            with np.errstate(all="ignore"):
                optima = self._solve_block(rows, problem.prices, problem.bounds.take(positions))
                amounts = [
                    usage.constant[rows] + usage.slope[rows] * usage.powered_figure(optima)
                    for usage in self._usages
                ]
            yield positions, optima, np.column_stack(amounts)

    def _solve_block(self, rows: Index, prices: Array, bounds: UsageBounds) -> ClosedFormResults:
        """Return the best policies of these rows at the limits' prices, within the usage bounds."""
        figure_prices = UsagePrices()
        rules: list[OrderRule] = []
        infeasible = np.zeros(rows.size, dtype=bool)  # a constant usage lies outside its bounds
        each_limit = zip(self._usages, prices, bounds.lower.T, bounds.upper.T, strict=True)
        for usage, price, lower, upper in each_limit:
            vars(figure_prices)[PRICE_FIELDS[usage.role, usage.power]] += price * usage.slope[rows]
            if np.isfinite([lower, upper]).any():
                rules.append(usage.as_order_rule(rows, lower, upper))
                constant = usage.constant[rows]
                infeasible |= (usage.slope[rows] == 0) & ((constant < lower) | (constant > upper))
        optima, _ = self.solver.solve_block(rows, rules, figure_prices if prices.any() else None)

        self._has_optimum[rows] |= optima.solved
        priced_out = self._sells_nothing(optima) & optima.unbounded & self._has_optimum[rows]
        for usage, price in zip(self._usages, prices, strict=True):
            # An item that is paid for an endless usage really is unbounded.
            is_endless = usage.powered_figure(optima) > 1 / _NO_SALES
            priced_out &= ~(is_endless & (price * usage.slope[rows] < 0))
        optima.solved = (optima.solved | priced_out) & ~infeasible
        optima.unbounded &= ~(priced_out | infeasible)
        optima.infeasible |= infeasible
        return optima

    def _sells_nothing(self, optima: ClosedFormResults) -> Mask:
        """Return which policies have a finite objective, and have chosen a demand of next to 0."""
        demand = self.solver.model.figure_with_role(Role.DEMAND)
        sales = optima.figures.policy.get(demand.name if demand else "", np.inf)
        return (sales < _NO_SALES) & np.isfinite(optima.figures.objective)

    def record(self, rows: Index, optima: ClosedFormResults, results: ResultColumns) -> None:
        """Store the final policies of these rows in `results`.

        An item that is best not sold gets a warning. Its tiny figures become 0, and its huge ones
        blank.
        """
        self.solver.record(rows, optima, self.solver.check_constraints(rows, optima), results)
        priced_out = rows[self._sells_nothing(optima) & optima.solved]
        self.solver.rows.warn(_PRICED_OUT, priced_out)
        for numbers in results.numbers.values():  # a tiny number stands for 0, a huge one for none
            size = np.abs(numbers[priced_out])
            numbers[priced_out] *= np.where(size > HUGE, np.nan, size > 1 / HUGE)
