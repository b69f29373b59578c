"""Lower bounds on the cost within boxes of policies, and the parts of the boxes that matter.

A function f is bounded over a box X in two ways, and the better bound is kept.

- The natural interval extension evaluates f in interval arithmetic. It is good in a large box.
  Where two terms pull against each other, as `a / lot` and `b * lot` do, the inequality of the
  arithmetic and the geometric mean sharpens it.
- The mean value form is f(c) + f'(X) (X - c), for a centre c in X. Its error falls with the square
  of the width, which closes the gap around an optimum. The centre is Baumann's, which gives the
  highest bound.

Where a constraint g(x) <= b binds, the same is done for the Lagrangian f + y (g - b), with the
incumbent's multipliers y. For any y >= 0, that is at most f at every feasible point.

The mean value form is linear in X, so it also cuts off the ends of a box at which a constraint
fails or the cost is too high. That is the contraction step of the interval Newton method.

The last axis of every array here is the box.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.case_nlp import CaseNlp
from formulations.solvers.problem.expansion import ONE, Step
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof import interval_arithmetic as ia
from formulations.solvers.proof.enclosure import TapeEvaluator, slopes_of, values_of
from formulations.solvers.proof.interval_arithmetic import LARGEST, LOG_OF_BASE, Interval
from formulations.solvers.proof.tape import Tape, UnsupportedByIntervals
from formulations.solvers.tolerances import FEASIBILITY, ROUNDING

# A term is too steep for the mean value form if that form is so many times wider than its range.
_STEEP = 16
_STRICT_AT_ZERO = 1e-299  # moves a strict limit of 0 inward, which no relative margin would


class _Limit(NamedTuple):
    """The right side of an inequality `sign * step <= limit`."""

    limit: float
    constraint: int  # the position, in its case, of the constraint that it comes from


_Inequalities = dict[tuple[int, int], _Limit]  # those of one case, by (step, sign)


class BoxBounds(NamedTuple):
    """What bounding has shown about some boxes."""

    lower_bounds: Array  # on the cost; inf if a box holds no feasible policy below the cutoff
    contracted: Interval  # the boxes, without the parts that cannot hold such a policy
    centres: Array  # a point in each box, with shape (variables, boxes)
    centre_costs: Array  # inf where a centre is not feasible
    smear: Array  # how much each variable's width weakens the bounds: (variables, boxes)


class _Enclosures(NamedTuple):
    """What some functions can be within some boxes."""

    low: Array  # the least value of each function: (functions, boxes)
    high: Array  # the greatest
    slopes: Interval  # the range of each derivative: (2, functions, variables, boxes)

    @classmethod
    def of(cls, enclosures: Interval) -> Self:
        """Unpack the array that a `TapeEvaluator` returns."""
        low, high = values_of(enclosures)
        return cls(low, high, slopes_of(enclosures))

    @property
    def spread(self) -> Array:
        return self.high - self.low

    def largest_changes(self, boxes: Interval) -> Array:
        """Return the most that each variable can change each function by, across its range."""
        lowest, highest = self.slopes
        return np.fmax(np.maximum(-lowest, highest) * _widths(boxes), 0)


class CostBounder:
    """Bounds the cost in boxes of any case. All cases share one tape, and are evaluated together.

    The cost is a sum of terms, and each finite limit of a constraint gives an inequality. Each term
    and each inequality is a step of the tape times a factor, which is 0 in a case that lacks it.
    Raises UnsupportedByIntervals if an expression cannot be bounded.

    Attributes:
        cases: The problem's cases. Elsewhere a case is given by its position in this list.
        floors: For each case, the least cost that a constraint on the objective itself allows.
        free: The indexes of the box's free variables, which are the only ones that boxes here have.
        typical: The typical point within the box, which holds the values of the other variables.
        is_integer: Which free variables are integer, with shape (variables, 1).
        numbers_per_box: How many intervals it takes to evaluate one box.
    """

    def __init__(self, problem: Problem, box: Box) -> None:
        self._problem = problem
        self._box = box
        self.cases = problem.possible_cases()
        self.free = np.flatnonzero(box.free)
        self.typical = box.clip(box.typical)
        self.is_integer = problem.is_integer[self.free, None]
        self._nlps = [CaseNlp(problem, case, box) for case in self.cases]
        tape = Tape(
            free={id(problem.variables[index]): k for k, index in enumerate(self.free.tolist())},
            fixed=dict(zip(map(id, problem.variables), self.typical.tolist(), strict=True)),
            open_ended=np.flatnonzero(box.artificial_upper[self.free]).tolist(),
        )
        indicators = [id(disjunct.binary_indicator_var) for disjunct in problem.disjuncts]
        costs = []
        self._inequalities_by_case = []
        self.floors = np.full(len(self.cases), -np.inf)
        for case, nlp in enumerate(self._nlps):
            tape.select_case({key: i in nlp.case for i, key in enumerate(indicators)})
            costs.append(tape.record_terms(problem.objective))
            self._inequalities_by_case.append(own := self._record_inequalities(tape, nlp))
            if cap := own.get((tape.record(problem.objective), -problem.sign)):
                self.floors[case] = -cap.limit

        self._terms = sorted({ONE}.union(*costs))
        self._inequalities = sorted(set().union(*self._inequalities_by_case))
        pairs = np.array(tape.record_cancelling_pairs(), dtype=int).reshape(-1, 3)
        *paired_terms, products = pairs.T
        self._pairs = np.searchsorted(self._terms, paired_terms)  # (2, pairs), among the terms
        bodies = [step for step, _ in self._inequalities]
        self._outputs = [*self._terms, *bodies, *products.tolist()]
        steps = tape.steps_needed_for(self._outputs)
        self._evaluator = TapeEvaluator(steps)
        self._tabulate_cases(tape, costs)
        self._has_repeated_variable = self._find_repeated_variables(steps)
        self.numbers_per_box = len(steps) * (1 + self.free.size)
        self._refuse_negative_bases(steps)

    def ranges_in_each_case(self, box: Box) -> Interval:
        """Return a box once for each case. A variable that a case does not use is fixed there."""
        is_used = np.array([nlp.compiled.is_used for nlp in self._nlps]).T[self.free]
        lower, upper = self._rounded_inward(np.array([box.lower, box.upper])[:, self.free, None])
        nearest = np.minimum(np.maximum(np.round(self.typical[self.free, None]), lower), upper)
        return np.where(is_used | (lower > upper), [lower, upper], nearest)

    def use_multipliers_of(self, incumbent: SearchResult) -> None:
        """Build the Lagrangian of the incumbent's case from the multipliers at the incumbent.

        Any multipliers of the right sign give a valid bound, and an optimum's give a tight one.
        """
        if incumbent.x is None or incumbent.case not in self.cases:
            return
        case = self.cases.index(incumbent.case)
        self._multipliers[:, case] = self._multipliers_at(case, incumbent.x)

    def costs_at(self, points: Array, cases: Index) -> Array:
        """Return the most that each point costs in its case, whether it is feasible or not."""
        terms, *_ = self._enclose(np.array([points, points]), cases, gradients=False)
        return terms.high.sum(axis=0)

    def highest_cost_of(self, policy: SearchResult) -> float:
        """Return what a policy may really cost, given rounding and the constraints' tolerances.

        Far from the typical sizes, terms can cancel and leave a gain that is nothing but noise. A
        violated constraint is charged at its multiplier. Returns -inf if this cannot be judged.
        """
        if policy.x is None or policy.case not in self.cases:
            return -np.inf
        case = self.cases.index(policy.case)
        point = policy.x[self.free, None]
        terms, bodies, *_ = self._enclose(np.array([point, point]), np.array([case]), False)
        violations = np.fmax(bodies.high.ravel() - self._limits[:, case], 0)
        return float(
            terms.high.sum() + np.nansum(self._multipliers_at(case, policy.x) * violations)
        )

    def _multipliers_at(self, case: int, x: Array) -> Array:
        """Return the multiplier of each inequality at a policy. None is negative."""
        nlp = self._nlps[case]
        of_constraints = nlp.multipliers(
            self._box.with_fixed(self._problem.is_integer, x), nlp.evaluate(x)
        )
        multipliers = np.zeros(len(self._inequalities))
        for (step, sign), (_, k) in self._inequalities_by_case[case].items():
            multipliers[self._inequalities.index((step, sign))] = max(-sign * of_constraints[k], 0)
        return multipliers

    def bound(self, boxes: Interval, cases: Index, middles: Array, cutoff: float) -> BoxBounds:
        """Bound the cost in boxes, and contract them to where it may be below `cutoff`.

        `boxes` has the shape (2, variables, boxes), and `cases` gives the case of each. `middles`
        serve as centres where the gradient suggests none.
        """
        limits = self._limits[:, cases]
        multipliers = self._multipliers[:, cases]
        terms, bodies, products, has_no_value = self._enclose(boxes, cases, gradients=True)

        # A steep term, such as a step, is bounded by its range, and only the rest by gradients.
        changes = terms.largest_changes(boxes)
        is_smooth = (changes.sum(axis=1) <= _STEEP * terms.spread) & (terms.spread < np.inf)
        is_smooth &= self._has_repeated_variable
        cost_slopes = np.where(is_smooth[:, None], terms.slopes, 0).sum(axis=1)
        lagrangian_slopes = cost_slopes + _scaled(bodies.slopes, multipliers).sum(axis=1)
        centres = self._baumann_centres(boxes, lagrangian_slopes, middles)
        centre_terms, centre_bodies, _, is_undefined = self._enclose(
            np.array([centres, centres]), cases, gradients=False
        )

        # The cost, the Lagrangian and the bodies are all functions that must stay below a ceiling.
        cost = np.where(is_smooth, centre_terms.low, terms.low).sum(axis=0)
        penalty = np.where(multipliers > 0, multipliers * (centre_bodies.low - limits), 0)
        values = np.vstack([cost, cost + penalty.sum(axis=0), centre_bodies.low])
        slopes = [cost_slopes[:, None], lagrangian_slopes[:, None], bodies.slopes]
        lows, contracted = _mean_value_form(
            boxes,
            centres,
            values=np.where(is_undefined, -np.inf, values),
            slopes=np.concatenate(slopes, axis=1),
            ceilings=np.vstack([np.full((2, cases.size), cutoff), limits]),
        )
        cost_lows, body_lows = np.split(lows, [2])
        lower, upper = contracted = self._rounded_inward(contracted)
        is_violated = (np.fmax(body_lows, bodies.low) > limits).any(axis=0)
        is_empty = has_no_value | is_violated | (lower > upper).any(axis=0)
        lower_bounds = np.fmax(np.fmax(*cost_lows), self._natural_bound(terms, products))

        range_losses = np.where(is_smooth, 0, np.fmin(centre_terms.low - terms.low, terms.spread))
        is_feasible = ~is_undefined & (centre_bodies.low <= limits).all(axis=0)
        return BoxBounds(
            lower_bounds=np.where(is_empty, np.inf, lower_bounds),
            contracted=contracted,
            centres=centres,
            centre_costs=np.where(is_feasible, centre_terms.high.sum(axis=0), np.inf),
            smear=_smear_of_cost(boxes, changes, range_losses, lagrangian_slopes)
            + _smear_of_constraints(boxes, bodies, limits),
        )

    def _natural_bound(self, terms: _Enclosures, products: _Enclosures) -> Array:
        """Return the sum of the terms' least values, raised by the best of the cancelling pairs.

        Two terms that are not negative add up to at least twice the root of their product.
        """
        first, second = terms.low[self._pairs]
        gains = 2 * np.sqrt(products.low) * (1 - ROUNDING) - first - second
        gains = np.where((first >= 0) & (second >= 0) & (gains < np.inf), gains, 0)
        return terms.low.sum(axis=0) + gains.max(axis=0, initial=0)

    def _record_inequalities(self, tape: Tape, nlp: CaseNlp) -> _Inequalities:
        """Record the constraints of a case on the tape, and return them as inequalities.

        Each limit moves by the tolerance with which a policy is accepted: outward or, if it is
        strict, inward. Of two inequalities on the same step, the tighter is kept.
        """
        inequalities: _Inequalities = {}
        has_free_variable = nlp.has_free_variable(self._box)
        for k, constraint in enumerate(nlp.constraints):
            outward = FEASIBILITY if has_free_variable[k] else ROUNDING
            inward = 2 * FEASIBILITY if has_free_variable[k] else ROUNDING
            for sign, limit in ((1, nlp.upper[k]), (-1, -nlp.lower[k])):
                if limit < np.inf:
                    if constraint.is_strict:
                        shift = -inward * abs(limit) - _STRICT_AT_ZERO
                    else:
                        shift = outward * abs(limit)
                    key = (tape.record(constraint.component.body), sign)
                    entry = _Limit(limit + shift, k)
                    inequalities[key] = min(entry, inequalities.get(key, entry))
        return inequalities

    def _tabulate_cases(self, tape: Tape, costs: list[dict[int, float]]) -> None:
        """Make the tables whose last axis is the case. `costs` has each case's objective terms."""
        self._factors = np.zeros((len(self._outputs), len(costs)))
        self._limits = np.full((len(self._inequalities), len(costs)), np.inf)
        self._multipliers = np.zeros_like(self._limits)
        self._uses_step = np.zeros((self._evaluator.length, len(costs)), dtype=bool)
        for case, (cost, own) in enumerate(zip(costs, self._inequalities_by_case, strict=True)):
            coefficients = [self._problem.sign * cost.get(term, 0) for term in self._terms]
            signs = [sign if (step, sign) in own else 0 for step, sign in self._inequalities]
            of_pairs = np.take(coefficients, self._pairs).prod(axis=0)
            self._factors[:, case] = [*coefficients, *signs, *of_pairs]
            self._limits[:, case] = [
                own[k].limit if k in own else np.inf for k in self._inequalities
            ]
            used = tape.steps_needed_for([*cost, *(step for step, _ in own)])
            self._uses_step[list(used), case] = True

    def _find_repeated_variables(self, steps: Mapping[int, Step]) -> Mask:
        """Return which terms have a variable that occurs more than once in the whole model.

        For any other term the natural extension is exact, and the mean value form could only lose.
        """
        counts: dict[int, Array] = {}  # how often each variable occurs in each step
        for position, step in steps.items():
            counts[position] = sum((counts[i] for i in step.inputs), np.zeros(self.free.size))
            if step.operation == "variable":
                counts[position][int(step.number)] = 1
        is_repeated = sum(counts[position] for position in self._outputs) > 1
        return np.array([[counts[position][is_repeated].any()] for position in self._terms])

    def _refuse_negative_bases(self, steps: Mapping[int, Step]) -> None:
        """Refuse x**y if x may be negative, where exp(y log x) misses its values at whole y."""
        bases = [step.inputs[0] for step in steps.values() if step.operation == LOG_OF_BASE]
        if bases:
            ranges, _ = self._evaluator.enclose(
                self.ranges_in_each_case(self._box), gradients=False
            )
            if (ranges[0, bases] < 0).any():
                raise UnsupportedByIntervals("a number that may be negative, to a variable power")

    def _enclose(
        self, boxes: Interval, cases: Index, gradients: bool
    ) -> tuple[_Enclosures, _Enclosures, _Enclosures, Mask]:
        """Enclose the terms, the inequalities' bodies, and the products of the cancelling pairs.

        The last result marks the boxes in which something of their case has no value anywhere.
        """
        steps, is_undefined = self._evaluator.enclose(boxes, gradients)
        outputs = _scaled(steps[:, self._outputs], self._factors[:, cases])
        has_no_value: Mask = np.logical_or.reduce(is_undefined & self._uses_step[:, cases])
        sections = np.cumsum([len(self._terms), len(self._inequalities)])
        terms, bodies, products = map(_Enclosures.of, np.split(outputs, sections, axis=1))
        return terms, bodies, products, has_no_value

    def _baumann_centres(self, boxes: Interval, slopes: Interval, middles: Array) -> Array:
        """Return the points from which the mean value form falls equally far to either side."""
        falling, rising = np.maximum(-slopes[0], 0), np.maximum(slopes[1], 0)
        centres = (rising * boxes[0] + falling * boxes[1]) / (rising + falling)
        centres = np.where(np.isfinite(centres), centres, middles)
        return np.clip(np.where(self.is_integer, np.round(centres), centres), *boxes)

    def _rounded_inward(self, boxes: Interval) -> Interval:
        """Return the boxes with the range of each integer cut down to whole numbers."""
        lower, upper = boxes
        return np.where(self.is_integer, np.array([np.ceil(lower), np.floor(upper)]), boxes)


def _scaled(x: Interval, factors: Array) -> Interval:
    """Multiply enclosures by factors of shape (steps, boxes). A factor of 0 always gives 0."""
    factors = factors[:, None]
    return ia.widened(np.where(factors > 0, x, np.where(factors < 0, x[::-1], 0)) * factors)


def _widths(x: Interval) -> Array:
    low, high = x
    return high - low


def _smear_of_cost(boxes: Interval, changes: Array, range_losses: Array, slopes: Interval) -> Array:
    """Return each variable's share in what the bound on the cost loses, as a part of the largest.

    A term that is bounded by its range loses `range_losses`, which its variables share by their
    `changes`. The mean value form loses by the uncertainty of its `slopes`.
    """
    by_range = relative_to_largest(changes) * np.minimum(range_losses, LARGEST)[:, None]
    return relative_to_largest(by_range.sum(axis=0) + _widths(slopes) * _widths(boxes))


def _smear_of_constraints(boxes: Interval, bodies: _Enclosures, limits: Array) -> Array | float:
    """Return each variable's effect on the constraints that may fail within a box, up to a half."""
    if not (may_fail := bodies.high > limits).any():
        return 0.0
    return (relative_to_largest(bodies.largest_changes(boxes)) * may_fail[:, None]).max(axis=0) / 2


def _mean_value_form(
    boxes: Interval, centres: Array, values: Array, slopes: Interval, ceilings: Array
) -> tuple[Array, Interval]:
    """Return a lower bound on each function, and the boxes cut to where none exceeds its ceiling.

    `values` holds lower bounds on the functions at the centres. It has the shape (functions,
    boxes), as `ceilings` has. `slopes` encloses their gradients: (2, functions, variables, boxes).
    """
    below, above = centres - boxes[0], boxes[1] - centres
    falls = np.fmax(np.fmax(slopes[1] * below, -slopes[0] * above), 0)  # by function and variable
    lows = values - falls.sum(axis=1) * (1 + ROUNDING)
    # With every other variable at its best, each variable may still add so much to the function.
    allowed = (ceilings - lows + ROUNDING * (np.abs(values) + np.abs(ceilings)))[:, None] - falls
    # That limits its move from the centre, wherever the sign of the slope is certain.
    reach = allowed / slopes
    most = np.where(slopes[0] > 0, np.maximum(*reach), np.inf)
    least = np.where(slopes[1] < 0, np.minimum(*reach), -np.inf)
    moves = ia.widened(np.array([np.fmax.reduce(least), np.fmin.reduce(most)]))
    ends = ia.widened(centres + moves)
    return lows, np.array([np.fmax(boxes[0], ends[0]), np.fmin(boxes[1], ends[1])])


def relative_to_largest(amounts: Array) -> Array:
    """Divide amounts of shape (..., variables, boxes) by the largest among the variables."""
    amounts = np.fmin(np.fmax(amounts, 0), LARGEST)
    return amounts / (amounts.max(axis=-2, keepdims=True, initial=0) + 1e-300)
