"""Replace a sum of terms by a convex one that lies below it on a box.

Take a step from the box's point, and let `x_k` be the change in the logarithm of term `k`. A term
with the value `t_k` at the point then has the value `t_k exp(x_k)`.

- **Absorption.** If `x_k - x_l` is at most `log(rho)` on the box, a negative term `k` is at least
  `t_k rho exp(x_l)`. That has the shape of term `l`, its mate, and is taken off it. A mate may also
  be two terms `l` and `m`, with `(x_l + x_m) / 2` in place of `x_l`: by the AM-GM inequality, its
  exponential is at most `(exp(x_l) + exp(x_m)) / 2`. That absorbs the middle term of a square.
- **The secant.** For what no mate can take, `exp(x_k)` lies below its chord over the range of
  `x_k`. The chord is linear in the factors' logarithms.
- **Remainders.** Where a factor's remainder lowers a term, its worst value is taken.

The result is not exact at the point, but every error shrinks with the box. Each error is blamed on
the coordinates that cause it, so that the box is split where that helps.
"""

import numpy as np

from formulations.modeling.types import Array, Index
from formulations.solvers.array_search.factors import Ranges
from formulations.solvers.array_search.programs import Form, interval_product

WIDENING = 1e-3  # of the interval of each exponent
TINY = 1e-300
_ABSORBED_SHARE = 0.999  # of a positive term, at most, so that rounding cannot turn its sign
_MATES_PER_TERM = 3
_LEAST_PART = 0.3  # of a negative term, that a mate must be able to absorb


def convex_terms(
    form: Form, terms: Array, linear: Array, ranges: Ranges
) -> tuple[Array, Array, Array]:
    """Return a convex sum that lies below the given one on each box.

    That is its terms, the coefficients of the factors' logarithms, and how much of the gap each
    coordinate causes. Only the first term, which is the constant, may be negative.
    """
    exponents, widths = form.exponents, ranges.change[1] - ranges.change[0]
    positive, linear, blame = np.maximum(terms, 0), linear.copy(), np.zeros(linear.shape)
    constant = terms[0] - positive[0]
    for k in (np.flatnonzero((terms[1:] < 0).any(axis=1)) + 1).tolist():
        at, mates = np.flatnonzero(terms[k] < 0), form.mates(k)
        # The exponents of the term's ratio to each mate, and last those of the term itself.
        ratios = exponents[k] - np.vstack([exponents[mates].mean(axis=0), exponents[0]])
        lows, highs = form.span(ratios, ranges.change.take(at, -1), ranges.tangent.take(at, -1))
        low, high = lows[-1], np.maximum(highs[-1], lows[-1] + WIDENING)
        slope = np.exp(high) * -np.expm1(low - high) / (high - low)
        secant = np.exp(low) - slope * low  # at the point
        worst = np.fmin(secant + slope * (np.log(slope) - 1), np.inf)  # the secant's largest error

        factors = np.where(highs[:-1] < np.log1p(worst), np.exp(highs[:-1]), np.inf)
        left, loss, mate = _absorb(positive, at, -terms[k, at], mates, factors)
        if (rest := np.flatnonzero(left > 0)).size:
            constant[at[rest]] -= (left * secant)[rest]
            linear[:, at[rest]] -= exponents[k, :, None] * (left * slope)[rest]
            loss[rest] += (left * worst)[rest]
            mate[rest] = _nearest_mate(terms.take(at[rest], -1), k, mates, highs[:, rest])
        blame[:, at] += _shared_out(loss, np.abs(ratios.T[:, mate]) * widths.take(at, -1))

    if form.is_curved.any():
        losses = -positive * np.expm1(interval_product(exponents, ranges.remainder)[0])
        positive -= losses
        own = -np.minimum(*linear * ranges.remainder)
        constant -= own.sum(axis=0)
        bends = (ranges.remainder[1] - ranges.remainder[0]) * (np.abs(exponents).T @ losses)
        blame += np.fmax(own, 0) + _shared_out(losses.sum(axis=0), bends)
    positive[0] += constant
    return positive, linear, form.owners @ np.fmax(blame, 0).clip(max=1 / TINY)


def _absorb(
    positive: Array, at: Index, size: Array, mates: Index, factors: Array
) -> tuple[Array, Array, Index]:
    """Take a negative term of this `size` off the `positive` ones, in the boxes `at`.

    `factors` has `rho` for each mate. The nearest mates that have room go first. Returns what is
    left of the term, the loss at the point, and the last mate used.
    """
    (first, second), going = mates, np.arange(at.size)
    left, loss, mate = size.copy(), np.zeros(at.size), np.full(at.size, -1)
    for _ in range(_MATES_PER_TERM):
        room = _ABSORBED_SHARE * positive.take(at[going], -1)
        parts = np.minimum(room[first], room[second]) * (1 + (first != second))[:, None] / factors
        usable = np.where(parts > _LEAST_PART * left[going], factors, np.inf)
        each = np.flatnonzero(usable.min(axis=0) < np.inf)
        going, chosen = going[each], usable.take(each, -1).argmin(axis=0)
        part, factor = np.minimum(left[going], parts[chosen, each]), factors[chosen, each]
        positive[first[chosen], at[going]] -= part * factor / 2
        positive[second[chosen], at[going]] -= part * factor / 2
        left[going] -= part
        loss[going] += part * (factor - 1)
        mate[going] = chosen
        goes_on = left[going] > 0
        going, factors = going[goes_on], factors.take(each[goes_on], -1)
        if not going.size:
            break
    return left, loss, mate


def _nearest_mate(terms: Array, k: int, mates: Index, highs: Array) -> Index:
    """Return the single mate that would take term `k` in a narrower box, or -1 if none would.

    `highs` has `log(rho)` for each mate, and last the greatest change in the term's own logarithm.
    """
    singles = np.flatnonzero(mates[0] == mates[1])
    is_possible = (terms[mates[0, singles]] > -terms[k]) & (highs[singles] > 0.01)
    hopes = np.where(is_possible, highs[singles], np.inf)
    return np.where(hopes.min(axis=0) < highs[-1], singles[hopes.argmin(axis=0)], -1)


def _shared_out(loss: Array, weights: Array) -> Array:
    """Divide a loss among the factors, in proportion to their weights."""
    return np.fmin(loss, 1 / TINY) * (weights / (weights.sum(axis=0) + TINY))
