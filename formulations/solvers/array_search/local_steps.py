"""The steps of the search that find and improve policies. None of them proves anything."""

import math

import numpy as np

from formulations.closed_form.batches import blocks_of
from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.array_search.bounds import propagate
from formulations.solvers.array_search.newton import (
    Boxes,
    Points,
    evaluate,
    linearized,
    newton_step,
)
from formulations.solvers.array_search.programs import SLACK, Programs
from formulations.solvers.array_search.quadratic import diagonal
from formulations.solvers.array_search.state import CHUNK, SearchState
from formulations.solvers.tolerances import ARRAY_GAP, FARTHEST, NEAR_SPAN, OVERFLOWING, WIDEST_SPAN

FOLLOWED_SPAN = 1e50  # a falling cost is followed to so many times the typical values
_DESCENT_STEPS = 6
_NEAR_ENOUGH = 0.03  # after so short a step, the descent leaves the rest to the branch and bound
_POLISH_STEPS = 20
_OUTWARD_STEPS = 200
_LONGEST_MOVE = 40
_CORRECTIONS = 5  # Newton steps, at most, after each move outward
_CONVERGED = 1e-6  # after so short a Newton step, the next would be lost in rounding
_LARGEST_LOGARITHM = 690


def descend(state: SearchState, roots: Boxes, positions: Index, is_near: Mask) -> None:
    """Take Newton steps in the root boxes at these positions, but for the items that are near."""
    boxes = roots.take(positions)
    programs = state.programs.take(boxes.program)
    if not is_near[programs.item].all():
        left = np.flatnonzero(propagate(programs, boxes))
        positions, programs, boxes = positions[left], programs.take(left), boxes.take(left)
    points = state.visit(programs, boxes)
    going = np.flatnonzero(~is_near[programs.item])
    for _ in range(_DESCENT_STEPS):
        if not going.size:
            break
        positions, programs, boxes = positions[going], programs.take(going), boxes.take(going)
        newton_step(programs, boxes, points.take(going), state.cost[programs.item])
        points = state.visit(programs, boxes)
        roots.take_points_from(positions, boxes)
        going = np.flatnonzero(boxes.moved > _NEAR_ENOUGH)


def probe(state: SearchState, boxes: Boxes, span: float) -> None:
    """Move each coordinate of the boxes' points, in turn, far out on each side that is open.

    That finds a cost which falls without end, even if it starts to do so beyond the box.
    """
    form, programs, y = state.form, state.programs.take(boxes.program), boxes.y
    is_open = np.isinf(programs.bounds) & programs.matters
    is_open[0] &= ~form.ends_at_zero
    for side, i in np.argwhere(is_open.any(axis=-1)):
        far = (2 * side - 1) * span
        if form.is_logarithmic[i]:
            far = state.typical[i, programs.item] + math.copysign(math.log(span), far)
            far = far.clip(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM)
        boxes.y = y.copy()
        boxes.y[i] = np.where(is_open[side, i], far, y[i])
        state.visit(programs, boxes)


def polish(state: SearchState, wanted: Index) -> Index:
    """Give incumbents their last digits, with the integers held. Return the items that fail."""
    failed = [wanted[:0]]
    for items in blocks_of(state.with_ordinary_incumbent(wanted), CHUNK):
        programs, boxes = state.incumbent_boxes(items, WIDEST_SPAN)
        boxes.ends = np.where(state.form.is_integer, boxes.y, boxes.ends)
        for _ in range(_POLISH_STEPS):
            newton_step(programs, boxes, state.visit(programs, boxes), np.inf)
            is_done = boxes.moved < _CONVERGED
            state.y[:, items[is_done]] = boxes.y[:, is_done]
            going = np.flatnonzero(~is_done)
            items, programs, boxes = items[going], programs.take(going), boxes.take(going)
            if not items.size:
                break
        failed.append(items)
    return np.concatenate(failed)


def follow_outward(state: SearchState, wanted: Index) -> Index:
    """Follow the cost from those incumbents that are far from typical, and return their items.

    Each round doubles the last move, and corrects it by Newton's method. So the moves grow for as
    long as the cost does not rise. An item that gets to the end of the range runs away.
    """
    followed = items = state.far_incumbents(wanted, state.typical, NEAR_SPAN)
    programs, boxes = state.incumbent_boxes(items, FARTHEST)
    move = (boxes.y - state.typical[:, items]) * boxes.free
    move /= np.abs(move / boxes.sizes).max(axis=0)
    points, has_turned = evaluate(programs, boxes.y), np.zeros_like(state.is_given_up)
    for _ in range(_OUTWARD_STEPS):
        if not items.size:
            break
        trial, is_no_worse = _corrected_move(programs, boxes, move, points)
        had_move, move = move.any(axis=0), np.where(is_no_worse, 2 * (trial.y - boxes.y), 0)
        boxes.take_points_from(np.flatnonzero(is_no_worse), trial.take(np.flatnonzero(is_no_worse)))
        points = state.visit(programs, boxes)

        # Far out, only a move that goes on outward shows that the cost is still falling.
        is_far = state.lies_beyond(items, boxes.y, state.typical, FOLLOWED_SPAN)
        is_far |= points.cost < -OVERFLOWING
        length = np.abs(move / boxes.sizes).max(axis=0)
        is_outward = (move / boxes.sizes * (boxes.y - state.typical[:, items])).sum(axis=0) > 0
        has_turned[items] |= is_far & ~is_outward & (length > _CONVERGED)
        is_out = is_far & ~has_turned[items] & (length > 0.5)
        # A cost that is flat all the way has an optimum after all.
        has_changed = (np.abs(_growths(state, programs, points)) > math.log(WIDEST_SPAN)).any(
            axis=0
        )
        away = np.flatnonzero(is_out & has_changed)
        state.keep(away, boxes, points)
        state.runs_away[items[away]] = True
        move /= np.maximum(length / _LONGEST_MOVE, 1)
        going = np.flatnonzero(~is_out & np.where(is_no_worse, length > _CONVERGED, had_move))
        items, move = items[going], move[:, going]
        programs, boxes, points = programs.take(going), boxes.take(going), points.take(going)
    state.is_given_up[items] = True
    return followed


def _corrected_move(
    programs: Programs, boxes: Boxes, move: Array, points: Points
) -> tuple[Boxes, Mask]:
    """Return the boxes after a move and Newton steps from there, and where it is no worse."""
    going = np.arange(len(boxes.program))
    trial, is_no_worse = boxes.take(going), np.zeros(going.size, dtype=bool)
    trial.y += move
    trial.clip()
    allowed = points.cost + SLACK * points.size
    reached = evaluate(programs, trial.y)
    for _ in range(_CORRECTIONS):
        own = trial.take(going)
        newton_step(programs, own, reached, np.inf)
        trial.take_points_from(going, own)
        reached = evaluate(programs, own.y)
        is_no_worse[going] = reached.is_feasible & (reached.cost <= allowed[going])
        again = np.flatnonzero(~is_no_worse[going])
        if not again.size:
            break
        going, programs, reached = going[again], programs.take(again), reached.take(again)
    return trial, is_no_worse


def levelled_off(state: SearchState, wanted: Index) -> Index:
    """Return the items whose incumbent lies far out in a direction in which the cost is flat.

    The cost may still be falling there, by less than the gap, and then it has no optimum.
    """
    items = state.far_incumbents(wanted, state.typical, NEAR_SPAN)
    programs, boxes = state.incumbent_boxes(items, WIDEST_SPAN)
    points = evaluate(programs, boxes.y)
    inverse, *_ = linearized(programs, boxes, points)
    # Where the curvature is so small, a coordinate can move by its size at a cost of ten gaps.
    is_flat = diagonal(inverse) * 10 * ARRAY_GAP * points.sizes[0] > boxes.sizes**2
    only_flat = np.where(is_flat, boxes.y, state.typical[:, items])
    return items[state.lies_beyond(items, only_flat, state.typical, NEAR_SPAN)]


def _growths(state: SearchState, programs: Programs, points: Points) -> Array:
    """Return how much the logarithm of each term of the cost has grown from the typical policy."""
    typical = state.form.factors.at(programs.numbers, state.typical[:, programs.item])
    moves = points.logs.value - typical.value
    return np.vstack([state.form.exponents @ moves, moves]) * (programs.sums[0] != 0)
