"""Branch and bound for all rows at once: from relaxed policies to the best that the rules allow.

A box whose cheapest policy has a figure between two allowed values is split there. A box that is
no cheaper than a policy in hand is dropped. A whole n is one more such rule.
"""

from collections.abc import Sequence

import numpy as np

from formulations.closed_form.lots import TINY, cheapest
from formulations.closed_form.order_rules import Multiple, OrderRule, Range, same
from formulations.closed_form.relaxation import SCALES, Boxes, Prices, Relaxed, relax
from formulations.closed_form.third_decision import Pieces
from formulations.modeling.declaration import Role
from formulations.modeling.types import Array, Index, Mask

_AT_A_TIME = 8192  # boxes: enough to outweigh NumPy's overhead, and few enough for the cache
_CAUTIOUS_ROUNDS = 3  # in these, a row without a policy splits only its cheapest box
_MOST_SPLITS = 2000  # of one row. Packs with no common multiple would go on for ever
_MOST_ROUNDS = 150
_TIE = 1e-13


def best_allowed(
    pieces: Pieces, roles: Sequence[Role], rules: Sequence[OrderRule], prices: Prices | None
) -> tuple[Relaxed, Mask, Mask]:
    """The best policy of each item that has one, where numbers overflow, and where it gave up."""
    count = int(pieces.item.max()) + 1
    if Role.SHIPMENTS in roles:
        rules = [Multiple("", Role.SHIPMENTS, np.ones(count)), *rules]
    gapped = [rule for rule in rules if not isinstance(rule, Range)]
    pending = _relaxed(pieces, _first_boxes(pieces.item, roles, rules), prices)
    allowed = pending.take(np.arange(0))
    ceiling, splits = np.full(count, np.inf), np.zeros(count)
    overflows, gave_up = np.zeros((2, count), dtype=bool)
    for round_ in range(_MOST_ROUNDS):
        item = pieces.item[pending.box.piece]
        overflows[item[~np.isfinite(pending.cost)]] = True
        broken, below, above = _first_broken(pending, [rule.take(item) for rule in gapped])
        done = np.flatnonzero(broken < 0)
        allowed = allowed.joined(pending.take(done))
        np.fmin.at(ceiling, item[done], pending.cost[done] - _TIE * np.abs(pending.cost[done]))

        live = (broken >= 0) & (pending.cost < ceiling[item]) & ~(overflows | gave_up)[item]
        chosen = live.copy()
        if round_ < _CAUTIOUS_ROUNDS:
            floor = np.full(count, np.inf)
            np.fmin.at(floor, item[live], pending.cost[live])
            chosen &= (pending.cost == floor[item]) | (ceiling[item] < np.inf)
        if not live.any():
            break
        rows = np.flatnonzero(chosen)
        splits += np.bincount(item[rows], minlength=count)
        gave_up |= splits > _MOST_SPLITS
        halves = _halves(pending.box.take(rows), gapped, broken[rows], below[rows], above[rows])
        waiting = pending.take(np.flatnonzero(live & ~chosen))
        pending = waiting.joined(_relaxed(pieces, halves, prices))
    else:
        gave_up[pieces.item[pending.box.piece]] = True

    solved, item = np.unique(pieces.item[allowed.box.piece], return_inverse=True)
    n = allowed.figures.get(Role.SHIPMENTS, np.ones(item.size))
    best = cheapest(item, allowed.cost, n, solved.size)
    return allowed.take(best[~(overflows | gave_up)[solved]]), overflows, gave_up


def _first_boxes(item: Index, roles: Sequence[Role], rules: Sequence[OrderRule]) -> Boxes:
    low = {role: np.full(item.size, TINY if role in SCALES else 0.0) for role in roles}
    high = {role: np.full(item.size, np.inf) for role in roles}
    # Ranges first, so that packs and lists move their ends on to allowed values.
    for rule in sorted(rules, key=lambda rule: not isinstance(rule, Range)):
        own = rule.take(item)
        low[rule.role] = own.around(low[rule.role])[1]
        high[rule.role] = own.around(high[rule.role])[0]
    return Boxes(np.arange(item.size), low, high)


def _relaxed(pieces: Pieces, boxes: Boxes, prices: Prices | None) -> Relaxed:
    count = boxes.piece.size
    first, *others = np.array_split(np.arange(count), 1 + count // _AT_A_TIME)
    found = relax(pieces, boxes.take(first), prices)
    for rows in others:
        found = found.joined(relax(pieces, boxes.take(rows), prices))
    return found


def _first_broken(found: Relaxed, rules: Sequence[OrderRule]) -> tuple[Index, Array, Array]:
    """The rule to split each box by (or -1), and the allowed values on either side.

    A figure that is allowed but for rounding is made exact.
    """
    broken = np.full(found.cost.size, -1)
    below, above = np.zeros((2, broken.size))
    for position, rule in enumerate(rules):
        figure = found.figures[rule.role]
        lower, upper = rule.around(figure)
        fits = same(figure, lower) & same(figure, upper)
        found.figures[rule.role] = np.where(fits, lower, figure)
        if rule.role not in SCALES:
            fits |= found.bottomless  # every split would only lead further out
        rows = np.flatnonzero(~fits & (broken < 0))
        broken[rows], below[rows], above[rows] = position, lower[rows], upper[rows]
    return broken, below, above


def _halves(
    boxes: Boxes, rules: Sequence[OrderRule], broken: Index, below: Array, above: Array
) -> Boxes:
    both = boxes.joined(boxes)
    for position, rule in enumerate(rules):
        rows = np.flatnonzero(broken == position)
        both.high[rule.role][rows] = below[rows]
        both.low[rule.role][rows + broken.size] = above[rows]
    return both
