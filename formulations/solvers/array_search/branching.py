"""Decide what becomes of the boxes that are not ruled out. No proof depends on the choice."""

import numpy as np

from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.array_search.bounds import Verdict
from formulations.solvers.array_search.newton import Boxes
from formulations.solvers.array_search.programs import SLACK, Form

_GOOD_SHRINK = 0.7  # a box in which a width that matters has shrunk to this part is not split
_NARROW = 0.5  # a narrower coordinate counts for less, so that the others get their turn
_WIDE = 5  # a wider one is split near the point, where the optimum probably is
_LARGEST_WHOLE = 0.01 / SLACK  # beyond, logarithms cannot tell whole numbers apart


def children(form: Form, boxes: Boxes, verdict: Verdict, is_feasible: Mask) -> tuple[Boxes, Index]:
    """Shrink the boxes as the verdict allows, and split each that this has not helped enough.

    Also returns the programs of the boxes that are too small for either.
    """
    before, after = _stretched(form, boxes, boxes.ends), _stretched(form, boxes, verdict.ends)
    widths, was_free = after[1] - after[0], boxes.free.any(axis=0)
    boxes.ends = verdict.ends
    boxes.clip()
    free = boxes.free
    matters = verdict.blame > -0.05 * verdict.bound
    has_shrunk = ((widths < _GOOD_SHRINK * (before[1] - before[0])) & matters).any(axis=0)
    has_shrunk |= was_free & ~free.any(axis=0)
    split = np.flatnonzero(~has_shrunk & was_free)

    shares = np.fmax(verdict.blame / verdict.blame.sum(axis=0), 0)
    scores = (shares + 0.03) * np.minimum(widths / _NARROW, 1) + 0.003 * np.minimum(widths, 20)
    scores += form.is_integer * np.where(is_feasible, 0.03, 0.1)
    at = ((1 + scores) * free)[:, split].argmax(axis=0)
    low, high = after[:, at, split]
    point, lowest = (_stretched(form, boxes, y)[at, split] for y in (boxes.y, verdict.lowest))
    middle = (low + high) / 2
    step = np.copysign(0.8 * np.sqrt(np.maximum(high - point, point - low)), middle - point)
    middle = np.where(high - low > _WIDE, point + step, middle)
    # Where the bound is weak only because an integer is relaxed, its fractional value is cut off.
    is_fractional = form.is_integer[at, 0] & (verdict.loss < -verdict.bound / 2)[split]
    lowest = lowest.clip(0.8 * low + 0.2 * high, 0.2 * low + 0.8 * high)
    middle = np.where(is_fractional & np.isfinite(lowest), lowest, middle)

    result = boxes.take(np.concatenate([split, split, np.flatnonzero(has_shrunk)]))
    each = np.arange(split.size)
    sides = _sides_of_cut(form, at, middle, boxes.unit[at, split], boxes.ends[1, at, split])
    result.ends[1, at, each], result.ends[0, at, each + split.size] = sides
    return result, boxes.program[~was_free]


def _stretched(form: Form, boxes: Boxes, y: Array) -> Array:
    """Return coordinates on a scale on which equal widths matter about equally."""
    if form.is_logarithmic.all():
        return y
    return np.where(form.is_logarithmic, y, np.arcsinh(y / boxes.unit))


def _sides_of_cut(form: Form, at: Index, stretched: Array, unit: Array, top: Array) -> Array:
    """Return where the lower half ends and the upper half starts, in the coordinates `at`."""
    is_logarithmic = form.is_logarithmic[at, 0]
    cut = np.where(is_logarithmic, stretched, np.sinh(stretched) * unit)
    value, most = np.where(is_logarithmic, np.exp([cut, top]), [cut, top])
    below = np.minimum(np.floor(value + SLACK * np.abs(value)), np.round(most) - 1)
    whole = np.where(is_logarithmic, np.log([below, below + 1]), [below, below + 1])
    return np.where(form.is_integer[at, 0] & (np.abs(value) < _LARGEST_WHOLE), whole, cut)
