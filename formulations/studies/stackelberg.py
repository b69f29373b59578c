"""The search for a Stackelberg leader's best decisions, given the follower's best responses.

Each response is a proven optimum of the follower's total. The leader's total jumps wherever the
response does, so it has no useful derivative or bound, and is searched by sampling:

1. Sample the leader's whole range, which is mapped onto a unit cube.
2. Keep the best points that lie apart, and sample around each in a ball that shrinks.
3. Repeat step 2 from the neighbours of the best point in each integer, while that gains.

A rule such as a pack size allows only isolated values, which no sample hits. So an infeasible
sample is repaired: it moves to the follower's best feasible point in a small box beside it.

Sampling is no proof. At a jump, the search closes in from the side that the leader prefers. So a
follower who is indifferent between two policies takes the one that is better for the leader.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from formulations.closed_form.interface import OPEN_MARGIN
from formulations.modeling.declaration import Decision, cost_sign
from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.array_search.item_results import Ending, ItemResults
from formulations.solvers.request import Item
from formulations.solvers.tolerances import FIRST_SPAN, IMPROVEMENT, PROOF_GAP, ROUNDING
from formulations.studies.many_policies import HeldDecisions, declared_range

# The points of step 1, the points kept, and the samples around each.
_ON_ARRAYS = 8192, 8, 48
_ONE_AT_A_TIME = 60, 1, 6
_FIRST_RADIUS, _LAST_RADIUS = 0.05, 1e-9
_MAX_PASSES = 6
_DECADES = 6  # a third of step 1's points are made up to so many powers of 10 smaller
_OVERLAP = 6  # how many times the repair boxes of one round cover the ball, on average
_BESIDE = 5 * OPEN_MARGIN  # a relative move that crosses the margin of an open boundary


class LeaderSearch:
    """The search over the leader's free `decisions`. `known` has policies to start from.

    A side that a decision's range leaves open reaches FIRST_SPAN times beyond all of those.

    Attributes:
        policy: The best policy so far, of both parties. It is empty while there is none.
        unproven: The share of step 1's points at which the response could not be proven.
    """

    def __init__(
        self,
        item: Item,
        leader: str,
        decisions: Sequence[Decision],
        known: Sequence[Mapping[str, float]],
    ) -> None:
        self._leader, self._sign = leader, cost_sign(item.model.sense)
        self._names = [decision.name for decision in decisions]
        follower = "buyer" if leader == "vendor" else "vendor"
        starts = np.array([[policy[name] for name in self._names] for policy in known], float)
        self._responses = HeldDecisions(
            replace(item, party=follower), dict(zip(self._names, starts[0], strict=True))
        )
        limits = np.array([declared_range(item, decision) for decision in decisions]).T
        self._is_integer = np.array([decision.integer for decision in decisions])
        excludes_zero = np.array([decision.lower is None for decision in decisions]) & (
            limits[0] == 0
        )
        self._is_open = np.array(
            [np.isinf(limits[0]) | excludes_zero & (limits[1] > 0), np.isinf(limits[1])]
        )
        sizes = np.where(starts == 0, 1, np.abs(starts))
        size, highest = sizes.min(axis=0), FIRST_SPAN * sizes.max(axis=0)
        far = np.where(excludes_zero, size / FIRST_SPAN, -highest), highest
        self._limits = np.where(self._is_open, far, limits)
        # The cube's scale is logarithmic for values above this, and linear below.
        self._knee = np.where(self._limits[0] > 0, self._limits[0], size / 10)
        self._ends = np.arcsinh(self._limits / self._knee)
        self._starts, self._random = starts, np.random.default_rng(0)
        self._best, self._best_cost = starts[0], np.inf
        self.policy: dict[str, float] = {}
        self.unproven = 0.0

    def run(self, deadline: float) -> None:
        """Search, or raise OutOfTime at the deadline."""
        self._deadline = deadline
        count, kept, samples = _ON_ARRAYS if self._responses.is_fast else _ONE_AT_A_TIME
        # Some samples are clipped, so that the cube's sides and corners are tried too.
        spread = self._random.uniform(-0.02, 1.02, (count, len(self._names)))
        # A range may be far wider than the part that matters, so a third lie much nearer to 0.
        points = self._from_cube(spread)
        points[::3] *= 10 ** self._random.uniform(-_DECADES, 0, points[::3].shape)
        points = self._from_cube(self._to_cube(points))  # which rounds and clips them again
        points = np.vstack([self._starts, points])
        points, costs, self.unproven = self._repair(points, 0.5, count)
        centres = self._apart(points, costs, kept)
        for _ in range(_MAX_PASSES):
            before = self._best_cost
            self._close_in(centres, samples)
            steps = np.eye(len(self._names))[self._is_integer]
            centres = (self._best + np.vstack([k * steps for k in (-2, -1, 1, 2)])).clip(
                *self._limits
            )
            has_gained = self._best_cost < before - IMPROVEMENT * abs(before)
            if not (len(centres) and has_gained):
                break
        # A sample at the foot of a jump may lie in an open boundary's margin, so it steps away.
        is_sampled = not (self._starts == self._best).all(axis=1).any()
        if is_sampled and (jumps := self._jumps(self._best, self._best_cost)).any():
            away = self._best * (1 + _BESIDE * (jumps[0] * 1 - jumps[1]))
            self._best_cost = np.inf
            self._costs(away.clip(*self._limits)[None])

    def running_away(self) -> list[str]:
        """Return the decisions whose best value is on an open side of the range searched."""
        at_ends = (np.abs(self._to_cube(self._best) - [[0], [1]]) < 1e-6) & self._is_open
        return [
            name
            for name, is_there in zip(self._names, at_ends.any(axis=0), strict=True)
            if is_there
        ]

    def _close_in(self, centres: Array, samples: int) -> None:
        """Move each centre to the best sample around it, and repeat in a ball that shrinks."""
        radius, each = _FIRST_RADIUS, np.arange(len(centres))
        while radius > _LAST_RADIUS and len(centres):
            moves = radius * self._random.uniform(-1, 1, (len(centres), samples, len(self._names)))
            moves *= self._random.random(moves.shape) < 0.75  # along the axes too
            around = self._from_cube(self._to_cube(centres)[:, None] + moves)
            points = np.concatenate(
                [centres[:, None], np.where(moves, around, centres[:, None])], 1
            )
            before = self._best_cost
            moved, costs, _ = self._repair(points.reshape(-1, len(self._names)), radius, samples)
            points, best = moved.reshape(points.shape), costs.reshape(len(centres), -1).argmin(1)
            centres = points[each, best]
            # As in a pattern search, the ball keeps its size while that gains.
            radius /= 1 if self._best_cost < before - PROOF_GAP * abs(before) else 2
            if self._is_integer.all() and (points == points[:, :1]).all():
                return

    def _repair(self, points: Array, radius: float, count: int) -> tuple[Array, Array, float]:
        """Move each infeasible point to the follower's best in a box beside it, if there is one.

        Returns all points, the leader's costs, and the share of points without a proven response.
        `count` such boxes cover a ball of this `radius` several times over.
        """
        costs, endings = self._costs(points)
        failed = np.flatnonzero(endings == Ending.INFEASIBLE)
        unproven = float(np.mean(endings == Ending.UNDECIDED))
        if not failed.size or self._is_integer.all():
            return points, costs, unproven
        reach = radius * (_OVERLAP / count) ** (1 / np.sum(~self._is_integer)) * ~self._is_integer
        # The follower usually picks the same end of every box, which would bias the search. So each
        # box starts at its sample, and extends up or down at random.
        cube = self._to_cube(points[failed])
        cube -= 2 * reach * self._random.integers(2, size=cube.shape)
        low, high = (
            dict(zip(self._names, self._from_cube(corner).T, strict=True))
            for corner in (cube, cube + 2 * reach)
        )
        found = self._responses.solve(low, self._deadline, high)
        if (is_found := found.ending == Ending.OPTIMAL).any():
            near = np.array([found.figures[name][is_found] for name in self._names]).T
            points[failed[is_found]] = near = near.clip(*self._limits)
            costs[failed[is_found]] = self._costs(near)[0]
        return points, costs, unproven

    def _apart(self, points: Array, costs: Array, count: int) -> Array:
        """Return up to `count` of the best points, no two of which are neighbours."""
        kept: list[int] = []
        cube = self._to_cube(points)
        while len(kept) < count and costs.min() < np.inf:
            kept.append(best := int(costs.argmin()))
            is_near = np.abs(cube - cube[best]) <= _FIRST_RADIUS * ~self._is_integer
            costs = np.where(is_near.all(axis=1), np.inf, costs)
        return points[kept]

    def _costs(self, points: Array) -> tuple[Array, Index]:
        """Return the leader's cost and the response's ending at each point. Keep the best."""
        distinct, which = np.unique(points, axis=0, return_inverse=True)
        costs, found = self._respond(distinct)
        costs, which = costs[which.ravel()], which.ravel()
        while (least := costs.min()) + 2 * ROUNDING * abs(least) < self._best_cost:
            first = int((costs <= least + ROUNDING * abs(least)).argmax())
            if self._jumps(points[first], least).all(axis=0).any():
                costs[costs <= least + PROOF_GAP * abs(least)] = np.inf
                continue
            self._best, self._best_cost = points[first], float(costs[first])
            self.policy = {name: float(x[which[first]]) for name, x in found.figures.items()}
            self.policy |= dict(zip(self._names, points[first].tolist(), strict=True))
        return costs, found.ending[which]

    def _respond(self, points: Array) -> tuple[Array, ItemResults]:
        """Return the leader's cost at each point, and the follower's best responses."""
        found = self._responses.solve(dict(zip(self._names, points.T, strict=True)), self._deadline)
        totals = found.parties.get(self._leader, np.nan)
        return np.where(found.ending == Ending.OPTIMAL, self._sign * totals, np.inf), found

    def _jumps(self, point: Array, cost: float) -> Mask:
        """Return whether the leader's cost jumps up just below each decision, and just above.

        Policies keep a margin from an open boundary. A leader could stand within that margin, and
        so deny the follower a response that the model allows. It then has a jump beside it.
        """
        steps = np.diag(_BESIDE * point * ~self._is_integer)
        around = np.vstack([point - steps, point + steps]).clip(*self._limits)
        beside = self._respond(around)[0].reshape(2, -1)
        return (beside > cost + PROOF_GAP * abs(cost)) & np.isfinite(beside)

    def _to_cube(self, points: Array) -> Array:
        width = self._ends[1] - self._ends[0]
        return (np.arcsinh(points / self._knee) - self._ends[0]) / np.where(width > 0, width, 1)

    def _from_cube(self, cube: Array) -> Array:
        points = self._knee * np.sinh(self._ends[0] + cube * (self._ends[1] - self._ends[0]))
        return np.where(self._is_integer, points.round(), points).clip(*self._limits)
