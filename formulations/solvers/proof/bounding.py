"""Lower bounds on the cost within boxes of policies, and the parts of the boxes that matter.

A function f is bounded over a box X in two ways, and the better bound is kept.

- The natural interval extension evaluates f in interval arithmetic. It is good in a large box.
- The mean value form is f(c) + f'(X) (X - c), for a centre c in X. Its error falls with the square
  of the width, which is what closes the gap around an optimum. The centre is Baumann's, which gives
  the highest bound.

Where a constraint binds, the same is done for the Lagrangian, with the incumbent's multipliers.
The mean value form is linear in X, so it also cuts off the ends of a box at which a constraint
fails or the cost is too high. That is the contraction step of the interval Newton method.
"""

from typing import NamedTuple

import numpy as np

from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.finding import Finding
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.region import Region
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof import interval_arithmetic as ia
from formulations.solvers.proof.enclosure import Enclosure
from formulations.solvers.proof.interval_arithmetic import Interval
from formulations.solvers.proof.tape import Tape, Unsupported
from formulations.solvers.results.shadow_prices import multipliers
from formulations.solvers.tolerances import FEASIBILITY, ROUNDING

_STEEP = 16  # times a term's own range, from which its gradient says less than that range
_Rows = dict[tuple[int, int], tuple[float, int]]  # by step and sign, a limit and its constraint


class Bounds(NamedTuple):
    """What is known of some boxes. The last axis of each array is the box."""

    lowest: Array  # no policy in the box costs less; inf if it holds none that beats the cutoff
    boxes: Interval  # contracted
    centres: Array
    costs: Array  # at the centres; inf where one is not feasible
    smear: Array  # by variable, how much its width is to blame for a weak bound


class Bounder:
    """All cases of a problem on one tape, so that the boxes of all of them are bounded together.

    Its variables are the free ones of `box`. The cost is a sum of terms, and each side of a
    constraint is a row, g(x) <= limit. Terms and rows are steps of the tape times a factor, which
    is 0 in a case that does not have them.
    """

    def __init__(self, problem: Problem, box: Box) -> None:
        self._problem, self._box, self.choices = problem, box, problem.choices()
        self.start, self.columns = np.clip(box.typical, box.lower, box.upper), box.free.nonzero()[0]
        self.integer = problem.integer[self.columns, None]
        parameters = problem.parameter_values()
        self._regions = [Region(problem, choice, parameters, box) for choice in self.choices]
        tape = Tape(
            {id(problem.variables[column]): k for k, column in enumerate(self.columns.tolist())},
            dict(zip(map(id, problem.variables), self.start.tolist(), strict=True)),
        )
        indicators = [id(disjunct.binary_indicator_var) for disjunct in problem.disjuncts]
        costs, self._rows_by_case = [], []
        for region in self._regions:
            tape.select_case({key: i in region.choice for i, key in enumerate(indicators)})
            costs.append(tape.terms(problem.objective))
            self._rows_by_case.append(self._read_rows(tape, region))

        terms, self._rows = sorted({0}.union(*costs)), sorted(set().union(*self._rows_by_case))
        self._outputs, self._term_count = [*terms, *(step for step, _ in self._rows)], len(terms)
        self._factors = np.zeros((len(self._outputs), len(costs)))
        self._limits = np.full((len(self._rows), len(costs)), np.inf)
        self._prices = np.zeros_like(self._limits)
        self._evaluate = Enclosure(steps := tape.needed_for(self._outputs))
        self._needs = np.zeros((self._evaluate.size, len(costs)), dtype=bool)  # by step and case
        for case, (cost, rows) in enumerate(zip(costs, self._rows_by_case, strict=True)):
            signs = [row[1] * (row in rows) for row in self._rows]
            self._factors[:, case] = [*(problem.sign * cost.get(t, 0) for t in terms), *signs]
            self._limits[:, case] = [rows.get(row, [np.inf])[0] for row in self._rows]
            self._needs[list(tape.needed_for([*cost, *(step for step, _ in rows)])), case] = True
        # The natural extension is exact for a term whose variables occur once in the whole model.
        counts = {at: np.arange(self.columns.size) == s.number for at, s in steps.items()}
        for at, step in steps.items():
            if step.operation != "variable":
                counts[at] = sum((counts[i] for i in step.inputs), np.zeros(self.columns.size))
        is_repeated = sum(counts[at] for at in self._outputs) > 1
        self._has_repeats = np.array([[counts[at][is_repeated].any()] for at in terms])
        self.numbers_a_box = len(steps) * (1 + self.columns.size)

        bases = [step.inputs[0] for step in steps.values() if step.operation == "base"]
        if bases and (self._evaluate(self.roots(), False)[0][0, bases] < 0).any():
            raise Unsupported("a number that may be negative, to a variable power")

    def _read_rows(self, tape: Tape, region: Region) -> _Rows:
        """A limit moves by the tolerance that accepts a policy: outward, or inward if strict."""
        found: _Rows = {}
        movable = region.movable(self._box)
        for r, row in enumerate(region.case.rows):
            outward, inward = (FEASIBILITY, 2 * FEASIBILITY) if movable[r] else (ROUNDING, ROUNDING)
            for sign, limit in ((1, region.upper[r]), (-1, -region.lower[r])):
                if limit < np.inf:
                    room = -inward * abs(limit) - 1e-299 if row.open else outward * abs(limit)
                    key, entry = (tape.step(row.constraint.body), sign), (limit + room, r)
                    found[key] = min(entry, found.get(key, entry))
        return found

    def roots(self) -> Interval:
        """The whole box of each case. A variable that a case does not use is fixed there."""
        used = np.array([region.case.used for region in self._regions]).T
        whole = np.array([self._box.lower, self._box.upper])[..., None]
        whole = self._rounded_in(whole[:, self.columns])
        return np.where(used[self.columns], whole, [whole[0], np.minimum(*whole)])

    def use_multipliers_of(self, incumbent: Finding) -> None:
        """Any multipliers of the right sign give a valid bound, and an optimum's a tight one."""
        if incumbent.x is not None and incumbent.choice in self.choices:
            case = self.choices.index(incumbent.choice)
            region, box = self._regions[case], self._box.pinned(self._problem.integer, incumbent.x)
            prices = multipliers(region, box, region.at(incumbent.x))
            for row, (_, r) in self._rows_by_case[case].items():
                self._prices[self._rows.index(row), case] = max(-row[1] * prices[r], 0)

    def __call__(self, boxes: Interval, cases: Index, middles: Array, cutoff: float) -> Bounds:
        """Bound the cost in boxes, and contract them to where it may be below `cutoff`."""
        limits, prices, widths = self._limits[:, cases], self._prices[:, cases], boxes[1] - boxes[0]
        terms, rows, empty = self._enclose(boxes, cases, gradients=True)

        # A steep term, such as a step, is bounded by its range, and only the rest by gradients.
        ranges = terms[1, :, 0] - terms[0, :, 0]
        changes = np.fmax(np.maximum(-terms[0, :, 1:], terms[1, :, 1:]) * widths, 0)
        smooth = (changes.sum(axis=1) <= _STEEP * ranges) & (ranges < np.inf) & self._has_repeats
        gradient = np.where(smooth[:, None], terms[:, :, 1:], 0).sum(axis=1)
        lagrangian = gradient + _scaled(rows[:, :, 1:], prices).sum(axis=1)
        centres = self._baumann_centres(boxes, lagrangian, middles)
        terms_at, rows_at, undefined = self._enclose(np.array([centres, centres]), cases, False)
        terms_at, rows_at = terms_at[:, :, 0], rows_at[0, :, 0]
        slack = np.where(smooth, 0, np.fmin(terms_at[0] - terms[0, :, 0], ranges))
        blame = (shares(changes) * np.minimum(slack, 1e300)[:, None]).sum(axis=0)
        blame += (lagrangian[1] - lagrangian[0]) * widths

        # The cost, the Lagrangian and the rows are all functions that must stay below a ceiling.
        cost = np.where(smooth, terms_at[0], terms[0, :, 0]).sum(axis=0)
        penalty = np.where(prices > 0, prices * (rows_at - limits), 0).sum(axis=0)
        values = np.where(undefined, -np.inf, np.vstack([cost, cost + penalty, rows_at]))
        slopes = np.concatenate([gradient[:, None], lagrangian[:, None], rows[:, :, 1:]], axis=1)
        ceilings = np.vstack([np.full((2, cases.size), cutoff), limits])
        lows, contracted = _mean_value_form(boxes, centres, values, slopes, ceilings)
        contracted = self._rounded_in(contracted)
        empty |= (np.fmax(lows[2:], rows[0, :, 0]) > limits).any(axis=0)
        empty |= (contracted[0] > contracted[1]).any(axis=0)
        lowest = np.fmax(np.fmax(lows[0], lows[1]), terms[0, :, 0].sum(axis=0))

        smear = shares(blame)
        if (undecided := rows[1, :, 0] > limits).any():
            moves = np.maximum(-rows[0, :, 1:], rows[1, :, 1:]) * widths
            smear += (shares(moves) * undecided[:, None]).max(axis=0) / 2
        feasible = ~undefined & (rows_at <= limits).all(axis=0)
        costs = np.where(feasible, terms_at[1].sum(axis=0), np.inf)
        return Bounds(np.where(empty, np.inf, lowest), contracted, centres, costs, smear)

    def _enclose(
        self, boxes: Interval, cases: Index, gradients: bool
    ) -> tuple[Interval, Interval, Mask]:
        """The terms and the rows, and the boxes in which one of them has no value anywhere."""
        steps, undefined = self._evaluate(boxes, gradients)
        both = _scaled(steps[:, self._outputs], self._factors[:, cases])
        has_no_value: Mask = np.logical_or.reduce(undefined & self._needs[:, cases])
        return both[:, : self._term_count], both[:, self._term_count :], has_no_value

    def _baumann_centres(self, boxes: Interval, gradient: Interval, middles: Array) -> Array:
        """The points from which the mean value form falls equally far to either side."""
        falling, rising = np.maximum(-gradient[0], 0), np.maximum(gradient[1], 0)
        centres = (rising * boxes[0] + falling * boxes[1]) / (rising + falling)
        centres = np.where(np.isfinite(centres), centres, middles)
        return np.clip(np.where(self.integer, np.round(centres), centres), *boxes)

    def _rounded_in(self, boxes: Interval) -> Interval:
        return np.where(self.integer, np.array([np.ceil(boxes[0]), np.floor(boxes[1])]), boxes)


def _scaled(x: Interval, factors: Array) -> Interval:
    """Steps times their factors, which are by step and box. A factor of 0 leaves a step out."""
    factors = factors[:, None]
    return ia.widened(np.where(factors > 0, x, np.where(factors < 0, x[::-1], 0)) * factors)


def _mean_value_form(
    boxes: Interval, centres: Array, values: Array, slopes: Interval, ceilings: Array
) -> tuple[Array, Interval]:
    """The lowest value of each function, and the parts of the boxes where none is too high.

    `values` are the functions' lower bounds at the centres, and `slopes` enclose their gradients.
    """
    below, above = centres - boxes[0], boxes[1] - centres
    falls = np.fmax(np.fmax(slopes[1] * below, -slopes[0] * above), 0)  # by function and variable
    lows = values - falls.sum(axis=1) * (1 + ROUNDING)
    # With every other variable at its best, this one may still add so much to the function.
    room = (ceilings - lows + ROUNDING * (np.abs(values) + np.abs(ceilings)))[:, None] - falls
    reach = room / slopes
    most = np.where(slopes[0] > 0, np.maximum(*reach), np.inf)
    least = np.where(slopes[1] < 0, np.minimum(*reach), -np.inf)
    moves = ia.widened(np.array([np.fmax.reduce(least), np.fmin.reduce(most)]))
    ends = ia.widened(centres + moves)
    return lows, np.array([np.fmax(boxes[0], ends[0]), np.fmin(boxes[1], ends[1])])


def shares(amounts: Array) -> Array:
    """Each variable's amount as a part of the largest in its box."""
    amounts = np.fmin(np.fmax(amounts, 0), 1e300)
    return amounts / (amounts.max(axis=-2, keepdims=True, initial=0) + 1e-300)
