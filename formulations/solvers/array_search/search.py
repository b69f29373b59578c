"""The branch and bound over the boxes of many programs at once.

1. **Descend.** A few Newton steps in each case give every item an incumbent.
2. **Follow.** An incumbent far from the typical values is followed outward. If the cost never turns
   up again, the item is unbounded, provided that step 3 finds nothing better.
3. **Prove.** Each box gets a Newton step and a bound. It is dropped if it cannot beat the incumbent
   by the gap. Otherwise it is shrunk, and split unless that has gained enough.
4. **Polish.** Newton's method gives the last digits.

If an incumbent leaves too little room to its box's artificial sides, steps 2 to 4 are repeated
around it.
"""

import time
from itertools import product

import numpy as np

from formulations.closed_form.batches import blocks_of
from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.array_search import local_steps
from formulations.solvers.array_search.bounds import Verdict, examine, propagate
from formulations.solvers.array_search.branching import children
from formulations.solvers.array_search.newton import (
    Boxes,
    Points,
    evaluate,
    lagrangian,
    newton_step,
)
from formulations.solvers.array_search.programs import SLACK, Programs
from formulations.solvers.array_search.state import CHUNK, SearchState
from formulations.solvers.clock import OutOfTime
from formulations.solvers.tolerances import (
    FARTHEST,
    FIRST_SPAN,
    NEGLIGIBLE_MOVE,
    OVERFLOWING,
    WIDEST_SPAN,
)

_MAX_BOXES = 5000  # for one item in one pass
_MAX_PASSES = 4
_SPAN_WITH_ROOM = WIDEST_SPAN / FIRST_SPAN  # how far from its box's centre an optimum may lie


def search(
    state: SearchState, start: Array, is_near: Mask, looks_everywhere: bool, deadline: float
) -> None:
    """Search from these coordinates, or raise OutOfTime. An item that `is_near` skips step 1.

    Beyond the box, it looks in each item's best case. If it `looks_everywhere`, it does so in every
    case, and as far as doubles reach.
    """
    pending = np.flatnonzero(~state.is_given_up)
    roots = _roots(state, pending, np.where(np.isfinite(start), start, state.typical))
    for chunk in blocks_of(np.arange(len(roots.program)), CHUNK):
        local_steps.descend(state, roots, chunk, is_near)
    items = state.programs.item[roots.program]
    is_best = state.program[items] == roots.program
    roots.moved[is_near[items] & is_best] = 0
    probed = np.flatnonzero(~is_near[items] & (is_best | looks_everywhere))
    spans = (local_steps.FOLLOWED_SPAN, FARTHEST)[: 1 + looks_everywhere]
    for chunk, span in product(blocks_of(probed, CHUNK), spans):
        local_steps.probe(state, roots.take(chunk), span)

    centre = state.typical.copy()
    for attempt in range(_MAX_PASSES):
        followed = local_steps.follow_outward(state, pending)
        moved = pending if attempt else followed
        centre[:, moved] = np.where(state.runs_away, state.typical, state.y)[:, moved]
        has_floor = ~(state.runs_away & (state.cost < -OVERFLOWING))  # or nothing could beat it
        kept = np.flatnonzero(~np.isin(state.programs.item[roots.program], moved) & (not attempt))
        roots = roots.take(kept).joined(_roots(state, moved[has_floor[moved]], centre))
        stopped = _prove(state, roots, centre, deadline)
        _finish(state, pending[~stopped[pending]])
        stopped[state.far_incumbents(pending, centre, _SPAN_WITH_ROOM)] = True
        pending = np.flatnonzero(stopped & ~state.is_given_up)
        if not pending.size:
            return
    state.is_given_up[pending] = True


def _roots(state: SearchState, items: Index, around: Array) -> Boxes:
    """Return the boxes that the proofs of these items must cover."""
    programs, form = state.programs, state.form
    wanted = np.flatnonzero(np.isin(programs.item, items) & ~state.is_given_up[programs.item])
    roots = state.boxes(wanted, WIDEST_SPAN, around)
    if form.is_curved.any():  # a bracket that reaches 0 has no logarithm there
        values = [
            form.factors.at(programs.numbers.take(wanted, -1), end).value for end in roots.ends
        ]
        state.is_given_up[programs.item[wanted[~np.isfinite(values).all(axis=(0, 1))]]] = True
    return roots


def _finish(state: SearchState, items: Index) -> None:
    """Refine each best policy by Newton's method, and follow it outward if the cost still falls.

    An item is given up if the refining fails, or if its cost only levels off.
    """
    unpolished = local_steps.polish(state, items)
    followed = local_steps.follow_outward(state, items)
    state.is_given_up[np.setdiff1d(unpolished, followed)] = True
    state.is_given_up[local_steps.polish(state, followed)] = True
    state.is_given_up[local_steps.levelled_off(state, followed)] = True


def _prove(state: SearchState, roots: Boxes, centre: Array, deadline: float) -> Mask:
    """Search the boxes, the deepest first. Return the items that have stopped for lack of room."""
    stopped, box_counts = np.zeros_like(state.is_given_up), np.zeros(len(state.is_given_up))
    stack = [roots.take(chunk) for chunk in blocks_of(np.arange(len(roots.program)), CHUNK)]
    while stack:
        if time.monotonic() > deadline:
            raise OutOfTime
        boxes = stack.pop()
        while stack and len(boxes.program) + len(stack[-1].program) < 1.5 * CHUNK:
            boxes = stack.pop().joined(boxes)
        items = state.programs.item[boxes.program]
        box_counts += np.bincount(items, minlength=len(box_counts))
        state.is_given_up |= box_counts > _MAX_BOXES
        costs = state.cost[items]
        left = _explore(state, boxes.take(np.flatnonzero(~(state.is_given_up | stopped)[items])))
        stack += [left.take(chunk) for chunk in blocks_of(np.arange(len(left.program)), CHUNK)]
        if (improved := items[state.cost[items] < costs]).size:
            stopped[state.far_incumbents(improved, centre, _SPAN_WITH_ROOM)] = True
    return stopped


def _explore(state: SearchState, boxes: Boxes) -> Boxes:
    """Improve the incumbents from some boxes, bound them, and return what is left of them."""
    programs = state.programs.take(boxes.program)
    if not (is_left := propagate(programs, boxes)).all():
        programs, boxes = (
            programs.take(np.flatnonzero(is_left)),
            boxes.take(np.flatnonzero(is_left)),
        )
    if not boxes.program.size:
        return boxes
    if (at := np.flatnonzero(boxes.moved > NEGLIGIBLE_MOVE)).size:
        theirs, moving = programs.take(at), boxes.take(at)
        newton_step(theirs, moving, evaluate(theirs, moving.y), state.cost[theirs.item])
        boxes.take_points_from(at, moving)
    points = state.visit(programs, boxes)
    verdict = _verdict(programs, boxes, points, state.cutoff[programs.item])
    is_left = ~(verdict.bound > 0) & state.form.round_inward(verdict.ends)
    # Rounding may have left a single point that breaks a constraint. It cannot be split further.
    at = np.flatnonzero(is_left & ~points.is_feasible)
    if at.size and (at := at[~boxes.free[:, at].any(axis=0)]).size:
        is_left[at] = propagate(programs.take(at), boxes.take(at))
    if not (left := np.flatnonzero(is_left)).size:
        return boxes.take(left)
    boxes, stuck = children(
        state.form, boxes.take(left), verdict.take(left), points.is_feasible[left]
    )
    state.is_given_up[state.programs.item[stuck]] = True
    return boxes


def _verdict(programs: Programs, boxes: Boxes, points: Points, cutoff: Array) -> Verdict:
    """Bound the Lagrangian less the cutoff, and also the sums that the points break."""
    ranges = programs.form.factors.over(programs.numbers, boxes.ends, boxes.y, points.logs)
    has_cutoff = np.isfinite(cutoff)  # without one, only infeasibility can be shown
    coefficients = lagrangian(programs, has_cutoff * 1.0, boxes.multipliers)
    coefficients[0] -= np.where(has_cutoff, cutoff, 0)
    verdict = examine(programs, boxes, points, ranges, coefficients)
    is_broken = points.sums[1:] > SLACK * points.sizes[1:]
    if (at := np.flatnonzero(is_broken.any(axis=0) & ~(verdict.bound > 0))).size:
        broken = lagrangian(programs, 0, np.where(is_broken, 1 / points.sizes[1:], 0))[:, at]
        second = examine(
            programs.take(at), boxes.take(at), points.take(at), ranges.take(at), broken
        )
        verdict.bound[at[second.bound > 0]] = np.inf
        verdict.ends[0][:, at] = np.maximum(verdict.ends[0][:, at], second.ends[0])
        verdict.ends[1][:, at] = np.minimum(verdict.ends[1][:, at], second.ends[1])
    return verdict
