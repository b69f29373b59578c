"""Branch and bound over order rules, for all items at once.

A node is a box of bounds on an item's figures, and the cheapest policy in it (`relaxation`) is its
lower bound. If that policy meets every pack and list, it is a candidate for the item's incumbent.
Otherwise the node is split at a figure that lies between two allowed values. A node whose lower
bound is no better than the incumbent is pruned. A whole n is treated as a pack of 1.

The search is breadth first: each round solves the open nodes of all items in one pass of NumPy.
"""

from collections.abc import Sequence

import numpy as np

from formulations.closed_form.batches import cheapest_per_group, nearly_equal
from formulations.closed_form.lots import TINY
from formulations.closed_form.order_rules import MultipleRule, OrderRule, RangeRule
from formulations.closed_form.relaxation import (
    BoxMinima,
    FigureBoxes,
    UsagePrices,
    solve_relaxation,
)
from formulations.closed_form.third_decision import LOT_ROLES, CostPieces
from formulations.modeling.declaration import Role
from formulations.modeling.types import Array, Index, Mask

_NODES_AT_A_TIME = 8192  # enough to outweigh NumPy's overhead, and few enough for the cache
_DIVING_ROUNDS = 3  # in these, an item without an incumbent branches only on its best node
_MAX_BRANCHINGS = 2000  # of one item. Packs with no common multiple would go on for ever
_MAX_ROUNDS = 150
_PRUNING_TOLERANCE = 1e-13  # a node must beat the incumbent by this fraction to be kept


def branch_and_bound(
    pieces: CostPieces,
    roles: Sequence[Role],
    rules: Sequence[OrderRule],
    prices: UsagePrices | None,
) -> tuple[BoxMinima, Mask, Mask]:
    """Find each item's cheapest policy that meets its rules.

    Args:
        pieces: The items' costs. Every item has at least one piece.
        roles: The roles of the model's figures.
        rules: The order rules, with one entry per item.
        prices: What each item pays on top of its cost, if anything.

    Returns:
        The best policies, in the order of the items that have one; the items whose numbers
        overflowed; and the items for which the search reached its limit. An item that is in none of
        the three is infeasible.
    """
    count = int(pieces.item.max()) + 1
    if Role.SHIPMENTS in roles:
        rules = [MultipleRule("", Role.SHIPMENTS, np.ones(count)), *rules]
    discrete = [rule for rule in rules if not isinstance(rule, RangeRule)]
    nodes = _solve_nodes(pieces, _root_boxes(pieces.item, roles, rules), prices)
    feasible = nodes.take(np.arange(0))
    cutoff = np.full(count, np.inf)
    branchings = np.zeros(count)
    overflowed, gave_up = np.zeros((2, count), dtype=bool)
    for round_number in range(_MAX_ROUNDS):
        item = pieces.item[nodes.box.piece]
        overflowed[item[~np.isfinite(nodes.cost)]] = True
        violated, below, above = _first_violation(nodes, [rule.take(item) for rule in discrete])
        leaves = np.flatnonzero(violated < 0)
        feasible = feasible.joined(nodes.take(leaves))
        cost = nodes.cost[leaves]
        np.fmin.at(cutoff, item[leaves], cost - _PRUNING_TOLERANCE * np.abs(cost))

        is_open = (violated >= 0) & (nodes.cost < cutoff[item]) & ~(overflowed | gave_up)[item]
        if not is_open.any():
            break
        is_chosen = is_open.copy()
        if round_number < _DIVING_ROUNDS:
            lower_bound = np.full(count, np.inf)
            np.fmin.at(lower_bound, item[is_open], nodes.cost[is_open])
            is_chosen &= (nodes.cost == lower_bound[item]) | (cutoff[item] < np.inf)
        chosen = np.flatnonzero(is_chosen)
        branchings += np.bincount(item[chosen], minlength=count)
        gave_up |= branchings > _MAX_BRANCHINGS
        parents = nodes.box.take(chosen)
        children = _branch(parents, discrete, violated[chosen], below[chosen], above[chosen])
        waiting = nodes.take(np.flatnonzero(is_open & ~is_chosen))
        nodes = waiting.joined(_solve_nodes(pieces, children, prices))
    else:
        gave_up[pieces.item[nodes.box.piece]] = True

    solved, group = np.unique(pieces.item[feasible.box.piece], return_inverse=True)
    n = feasible.figures.get(Role.SHIPMENTS, np.ones(group.size))
    best = cheapest_per_group(group, feasible.cost, n, solved.size)
    return feasible.take(best[~(overflowed | gave_up)[solved]]), overflowed, gave_up


def _root_boxes(item: Index, roles: Sequence[Role], rules: Sequence[OrderRule]) -> FigureBoxes:
    """Return one box per piece, from the lowest to the highest value that the rules allow."""
    low = {role: np.full(item.size, TINY if role in LOT_ROLES else 0.0) for role in roles}
    high = {role: np.full(item.size, np.inf) for role in roles}
    # Ranges come first, so that packs and lists then move their ends inwards to allowed values.
    for rule in sorted(rules, key=lambda rule: not isinstance(rule, RangeRule)):
        by_piece = rule.take(item)
        _, low[rule.role] = by_piece.nearest_allowed(low[rule.role])
        high[rule.role], _ = by_piece.nearest_allowed(high[rule.role])
    return FigureBoxes(np.arange(item.size), low, high)


def _solve_nodes(pieces: CostPieces, boxes: FigureBoxes, prices: UsagePrices | None) -> BoxMinima:
    """Solve the boxes' relaxations, in blocks that fit the processor's cache."""
    count = boxes.piece.size
    first, *others = np.array_split(np.arange(count), 1 + count // _NODES_AT_A_TIME)
    found = solve_relaxation(pieces, boxes.take(first), prices)
    for block in others:
        found = found.joined(solve_relaxation(pieces, boxes.take(block), prices))
    return found


def _first_violation(nodes: BoxMinima, rules: Sequence[OrderRule]) -> tuple[Index, Array, Array]:
    """Return the first rule that each node's policy violates, and the allowed values around it.

    The rule is given by its position, or as -1 if all are met. `rules` have one entry per node. A
    figure that is allowed but for rounding is made exact, in place.
    """
    violated = np.full(nodes.cost.size, -1)
    below, above = np.zeros((2, violated.size))
    for position, rule in enumerate(rules):
        figure = nodes.figures[rule.role]
        lower, upper = rule.nearest_allowed(figure)
        is_met = nearly_equal(figure, lower) & nearly_equal(figure, upper)
        nodes.figures[rule.role] = np.where(is_met, lower, figure)
        if rule.role not in LOT_ROLES:
            is_met |= nodes.z_diverges  # every branch would only lead further out
        new = np.flatnonzero(~is_met & (violated < 0))
        violated[new] = position
        below[new], above[new] = lower[new], upper[new]
    return violated, below, above


def _branch(
    boxes: FigureBoxes, rules: Sequence[OrderRule], violated: Index, below: Array, above: Array
) -> FigureBoxes:
    """Split each box in two: its violated rule's figure is at most `below`, or at least `above`."""
    children = boxes.joined(boxes)
    for position, rule in enumerate(rules):
        split = np.flatnonzero(violated == position)
        children.high[rule.role][split] = below[split]
        children.low[rule.role][split + violated.size] = above[split]
    return children
