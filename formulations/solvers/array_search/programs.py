"""The signomial programs of many items in numbers: one program for each item and possible case.

All programs share one `Form`, which lists every term and limit that any case has. They differ in
their coefficients, which are 0 for the terms of other cases. So one array holds them all.

With `v` for the logarithms of the factors, a program is

    minimise     sum over k of  c_k exp(E_k . v)  +  l . v
    subject to   bounds on the coordinates,   row_lower <= R v <= row_upper,
                 and further sums like the cost, each at most 0

The first term is the constant. The last axis of every array is the program.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations_with_replacement

import numpy as np

from formulations.closed_form.batches import Batch
from formulations.closed_form.interface import OPEN_MARGIN
from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.array_search.cases import ExpandedCase, Expansion
from formulations.solvers.array_search.factors import LINE, Factors
from formulations.solvers.array_search.signomials import CONSTANT, Coefficients, Factor, Shape

SLACK = 1e-12  # by which a coordinate or a row may pass its limit, to allow for rounding


class Form:
    """What all programs of an expansion have in common.

    Attributes:
        variables: The index of each coordinate's variable in the problem.
        is_logarithmic, is_integer, may_be_zero: What kind each coordinate is, as a column.
        ends_at_zero: Which coordinates have a case for their 0, so that the cost is known there.
        exponents: The matrix E, of the shape (terms, factors).
        rows: The matrix R, of the shape (rows, factors).
        owners: A matrix of the shape (coordinates, factors), with 1 for each factor's coordinate.
    """

    def __init__(self, expansion: Expansion, is_integer: Mask) -> None:
        self.cases = cases = expansion.cases
        sums = [s for case in cases for s in (case.cost, *(each.terms for each in case.sums))]
        shapes = [shape for terms in sums for shape in terms]
        limited = [limit.shape for case in cases for limit in case.limits]
        values = [shape for case in cases for value in case.values for shape in value]
        used = dict.fromkeys(f for shape in (*shapes, *limited, *values) for f, _ in shape.powers)
        self.variables = sorted({factor.variable for factor in used}) or [0]
        self._factors = list(dict.fromkeys([*(Factor(LINE, i) for i in self.variables), *used]))
        coordinates = [self.variables.index(factor.variable) for factor in self._factors]
        self.factors = Factors([factor.kind for factor in self._factors], coordinates)
        self.is_curved = np.array(self.factors.kinds) != LINE
        self.owners = np.equal.outer(range(len(self.variables)), coordinates) * 1.0
        self._lines = [lines for lines in (self.owners > 0) & ~self.is_curved if lines.sum() > 1]
        self._mates: dict[int, Index] = {}
        self.is_logarithmic = np.isin(self.variables, [*expansion.logarithmic])[:, None]
        self.may_be_zero = np.isin(self.variables, [*expansion.may_be_zero])[:, None]
        self.ends_at_zero = (
            self.may_be_zero & ~np.isin(self.variables, [*expansion.undefined_at_zero])[:, None]
        )
        self.is_integer = is_integer[self.variables, None]
        self.integers = np.flatnonzero(self.is_integer).tolist()

        products = list(dict.fromkeys([CONSTANT, *(s for s in shapes if not s.is_logarithm)]))
        logarithms = [Shape(((factor, 1),), True) for factor in self._factors]
        self._terms = {shape: k for k, shape in enumerate(products + logarithms)}
        self.exponents = self._matrix(products)
        self._rows = list(dict.fromkeys(Shape(s.powers) for s in limited if not _is_bound(s)))
        self.rows = self._matrix(self._rows)
        self.sum_count = max((len(case.sums) for case in cases), default=0)

        # The Hessian is put together from the pairs of factors that share a term.
        pairs = combinations_with_replacement(range(len(coordinates)), 2)
        shared = [(a, b) for a, b in pairs if a == b or self.exponents[:, [a, b]].all(1).any()]
        self._first, self._second = np.array(shared).T
        self._pair_exponents = (self.exponents[:, self._first] * self.exponents[:, self._second]).T
        places = self.owners[:, None, self._first] * self.owners[:, self._second]
        places += places.transpose(1, 0, 2) * (self._first != self._second)
        self._places = places.reshape(-1, len(shared))
        self._own_pairs = np.flatnonzero(self._first == self._second)

    def _matrix(self, shapes: Iterable[Shape]) -> Array:
        """Return the power of each factor in each shape."""
        powers = [[dict(shape.powers).get(f, 0.0) for f in self._factors] for shape in shapes]
        return np.array(powers).reshape(-1, len(self._factors))

    def hessian(self, weights: Array, slopes: Array, curvatures: Array) -> Array:
        """Return the sum of `weights * e e'` over the terms, plus `curvatures` on the diagonal.

        `e` is the gradient of a term's logarithm. `slopes` and `curvatures` are by factor.
        """
        pairs = (self._pair_exponents @ weights) * slopes[self._first] * slopes[self._second]
        pairs[self._own_pairs] += curvatures
        return (self._places @ pairs).reshape(len(self.owners), len(self.owners), -1)

    def span(self, powers: Array, ranges: Array, tangent: Array) -> Array:
        """Return the range of `powers @ v`, given each factor's, with the least values first.

        The lines of one coordinate move together, as `p` and `p**-beta` do, so they are added up
        first. `tangent` is that of `Ranges`.
        """
        together = [lines for lines in self._lines if ((powers[:, lines] != 0).sum(1) > 1).any()]
        apart = powers * ~np.any(together, axis=0)
        total = interval_product(apart, ranges)
        for lines in together:
            one, other = (powers * lines) @ tangent
            total[0] += np.minimum(one, other)
            total[1] += np.maximum(one, other)
        return total

    def mates(self, term: int) -> Index:
        """Return the pairs of terms, of the shape (2, mates), that may absorb a negative term.

        The constant pairs with itself, and so does each term that differs in two coordinates at
        most. Two terms pair if their mean differs in one at most, and in fewer than either does.
        """
        if term not in self._mates:
            first, second = np.triu_indices(len(self.exponents))
            means = (self.exponents[first] + self.exponents[second]) / 2
            distances = ((self.exponents[term] != means) @ self.owners.T > 0).sum(axis=1)
            own = distances[first == second]
            is_nearer = (distances <= 1) & (distances < np.minimum(own[first], own[second]))
            kept = (
                (first == second) & (first != term) & ((distances <= 2) | (first == 0))
            ) | is_nearer
            self._mates[term] = np.array([first[kept], second[kept]])
        return self._mates[term]

    def normals(self, slopes: Array) -> Array:
        """Return the gradients of the rows, in the shape (rows, coordinates, programs)."""
        return (self.rows[:, None] * self.owners) @ slopes

    def to_coordinates(self, x: Array) -> Array:
        """Return the coordinates of points that are given by the problem's variables."""
        return np.where(self.is_logarithmic, np.log(x[self.variables]), x[self.variables])

    def round_inward(self, ends: Array) -> Mask:
        """Round the integers' ends of some boxes inward. Return which boxes are not empty."""
        lower, upper = ends
        for i in self.integers:
            if self.is_logarithmic[i]:
                lower[i] = np.log(np.maximum(np.ceil(np.exp(lower[i] - SLACK)), 1))
                upper[i] = np.log(np.floor(np.exp(upper[i] + SLACK)))
            else:
                lower[i], upper[i] = (
                    np.ceil(lower[i] - 1e3 * SLACK),
                    np.floor(upper[i] + 1e3 * SLACK),
                )
        slack = SLACK * np.where(self.is_logarithmic, 1, np.abs(lower))
        is_empty = (lower - slack > upper).any(axis=0)
        np.minimum(lower, upper, out=lower)
        return ~is_empty

    def programs(self, coefficients: Coefficients) -> tuple["Programs", Mask]:
        """Return the programs of some items, and the items for which a number has no value."""
        is_undefined = np.zeros(coefficients.columns.count, dtype=bool)
        numbers = np.empty((len(self._factors), 4, coefficients.columns.count))
        for j, factor in enumerate(self._factors):
            for k, position in enumerate(factor[2:]):
                numbers[j, k] = coefficients[position]
        each_case: list[tuple[Index, Index, Array, Array]] = []
        solved = cache(partial(_solved_for_shape, coefficients))  # the cases share most limits
        for position, case in enumerate(self.cases):
            ends, is_possible = self._limits(case, coefficients, solved)
            if each_case and not is_possible.any():
                continue
            is_undefined |= is_possible & np.isnan(ends).any(axis=(0, 1))
            is_possible &= self.round_inward(ends[:, : len(self.variables)])
            items = np.flatnonzero(is_possible)
            ends, sums = ends.take(items, -1), self._sums(case, coefficients, items)
            each_case.append((items, np.full(items.size, position), sums, ends))
        item, cases, sums, ends = (
            np.concatenate(each, -1) for each in zip(*each_case, strict=True)
        )
        bounds, row_limits = np.split(ends, [len(self.variables)], axis=1)

        in_rows = np.isfinite(row_limits).any(axis=0)
        uses = np.abs(np.vstack([self.exponents, np.eye(len(numbers)), self.rows])).T
        is_used = uses @ np.vstack([sums.any(axis=0), in_rows]) > 0
        numbers = numbers[len(self.variables) :].take(item, -1)
        numbers = np.where(is_used[len(self.variables) :, None], numbers, 0)  # which keeps v at 0
        is_finite = np.isfinite(sums.sum(axis=(0, 1)) + numbers.sum(axis=(0, 1)))
        is_undefined[item[~is_finite]] = True
        matters = self.owners @ is_used > 0
        return Programs(self, item, cases, numbers, sums, row_limits, bounds, matters), is_undefined

    def _limits(
        self,
        case: ExpandedCase,
        coefficients: Coefficients,
        solved: Callable[..., tuple[Array, Array, Mask]],
    ) -> tuple[Array, Mask]:
        """Return a case's limits on the coordinates and the rows, and the items that allow it."""
        count = coefficients.columns.count
        ends = np.empty((2, len(self.variables) + len(self._rows), count))
        ends[0], ends[1] = -np.inf, np.inf
        is_possible = np.ones(count, dtype=bool)
        for limit in (*case.limits, *case.sums):
            if not is_possible.any():
                break
            state = 1 if limit.source is None else coefficients.columns(limit.source)
            is_possible &= state >= 0
            if limit.terms:
                continue
            lower, upper, can_hold = solved(
                limit.shape, limit.slope, limit.constant, limit.is_strict
            )
            is_possible &= can_hold | (state == 0)
            if not limit.shape.powers:
                np.copyto(ends[0, 0], np.nan, where=np.isnan(lower) & (state > 0))
                continue
            if _is_bound(limit.shape):
                [(factor, power)] = limit.shape.powers
                at, lower, upper = self._factors.index(factor), lower / power, upper / power
            else:
                at = len(self.variables) + self._rows.index(Shape(limit.shape.powers))
            np.maximum(ends[0, at], lower, out=ends[0, at], where=state > 0)
            np.minimum(ends[1, at], upper, out=ends[1, at], where=state > 0)
        rows = ends[:, len(self.variables) :]
        is_possible &= ~(rows[0] - SLACK > rows[1]).any(axis=0)
        rows[0] = np.minimum(rows[0], rows[1])
        return ends, is_possible

    def _sums(self, case: ExpandedCase, coefficients: Coefficients, items: Index) -> Array:
        """Return the coefficients of a case's cost and further sums, for some of the items."""
        sums = np.zeros((1 + self.sum_count, len(self._terms), items.size))
        for own, terms in zip(sums, (case.cost, *(s.terms for s in case.sums)), strict=False):
            for shape, position in terms.items():
                value = coefficients[position]
                own[self._terms[shape]] = value[items] if value.ndim else value
        for own, inequality in zip(sums[1:], case.sums, strict=False):
            if inequality.is_strict:
                own[0] += OPEN_MARGIN * np.where(own[0], np.abs(own[0]), 1)
            own[:, coefficients.columns.full(inequality.source or 1)[items] == 0] = 0
        return sums

    def variable_values(self, coefficients: Coefficients, case: Index, logs: Array) -> Array:
        """Return each item's variables, given its case and the logarithms of its factors."""
        x = np.zeros((len(self.cases[0].values), len(case)))
        for position in np.unique(case[case >= 0]).tolist():
            for own, terms in zip(x, self.cases[position].values, strict=True):
                for shape, at in terms.items():
                    total = sum(p * logs[self._factors.index(f)] for f, p in shape.powers)
                    value = coefficients[at] * (total if shape.is_logarithm else np.exp(total))
                    np.copyto(own, value, where=case == position)
        return x


@dataclass
class Programs(Batch):
    """Some programs of one form.

    Attributes:
        item, case: The positions of each program's item, and of its case in `form.cases`.
        numbers: Those of the factors, but for the coordinates.
        sums: For the cost and for each further sum, the coefficients `c` and then `l`.
        row_limits, bounds: The lower and the upper limits of the rows, and of the coordinates.
        matters: Whether the cost or a constraint depends on each coordinate.
    """

    form: Form
    item: Index
    case: Index
    numbers: Array
    sums: Array
    row_limits: Array
    bounds: Array
    matters: Mask


def interval_product(matrix: Array, ranges: Array) -> Array:
    """Return the range of `matrix @ v`, given that of `v`, each with the least values first."""
    rising, falling = np.maximum(matrix, 0), np.minimum(matrix, 0)
    both = np.concatenate([np.hstack([rising, falling]), np.hstack([falling, rising])])
    product = both @ ranges.reshape(both.shape[1], ranges.shape[-1])
    return product.reshape(2, len(matrix), ranges.shape[-1])


def _is_bound(shape: Shape) -> bool:
    """Return whether a limit on this shape needs no row, as it has one coordinate at most."""
    return len(shape.powers) <= 1 and all(factor.is_coordinate for factor, _ in shape.powers)


def _solved_for_shape(
    coefficients: Coefficients, shape: Shape, at_slope: int, at_constant: int, is_strict: bool
) -> tuple[Array, Array, Mask]:
    """Return the range that such an `Inequality` leaves to `E . v`, and where it can hold."""
    constant = coefficients[at_constant]
    constant = constant + 0 * constant + 0 * coefficients[at_slope]  # NaN unless both are finite
    holds_at_zero = ~(constant >= 0 if is_strict else constant > 0)
    if not shape.powers:
        return constant, constant, holds_at_zero
    slope = coefficients[at_slope]
    end = -constant / slope
    margin = np.array(OPEN_MARGIN * is_strict)
    if shape.is_logarithm:
        margin = margin * np.where(end == 0, 1, np.abs(end))
    else:
        end = np.log(np.maximum(end, 0))
    lower = np.where((slope >= 0) & ~np.isnan(constant), -np.inf, end + margin)
    upper = np.where(slope <= 0, np.inf, end - margin)
    return lower, upper, np.where(slope == 0, holds_at_zero, upper != -np.inf)
