"""The results of many items, in a form that can be sent between processes."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from formulations.closed_form.batches import Batch
from formulations.modeling.types import Array, Index, Mask


class Ending(IntEnum):
    """How the search has ended for an item."""

    UNDECIDED = 0
    OPTIMAL = 1
    UNBOUNDED = 2
    INFEASIBLE = 3


@dataclass
class ItemResults(Batch):
    """The results of some items. An unbounded item has the figures of a policy that is far out.

    The last six fields each hold texts, with the items that each one applies to.

    Attributes:
        figures, parties, variables: The policy, the parties' totals, and the variables that the
            user has added, by name. They are NaN without a policy, as are `objective` and `bound`.
        usages: Each shared limit's usage, by the limit's number.
        notes: The sentences on the constraints that bind.
        moves: For an unbounded item, which decisions run away.
        conflicts: For an infeasible item, the constraints that cannot hold together.
        reasons: For an undecided item, the cause.
    """

    ending: Index
    objective: Array
    bound: Array
    figures: dict[str, Array] = field(default_factory=dict)
    parties: dict[str, Array] = field(default_factory=dict)
    variables: dict[str, Array] = field(default_factory=dict)
    usages: dict[int, Array] = field(default_factory=dict)
    cases: dict[str, Mask] = field(default_factory=dict)
    notes: dict[str, Mask] = field(default_factory=dict)
    warnings: dict[str, Mask] = field(default_factory=dict)
    moves: dict[str, Mask] = field(default_factory=dict)
    conflicts: dict[str, Mask] = field(default_factory=dict)
    reasons: dict[str, Mask] = field(default_factory=dict)

    @classmethod
    def undecided(cls, count: int, reason: str = "") -> "ItemResults":
        reasons = {reason: np.ones(count, dtype=bool)} if reason else {}
        objective, bound = np.full((2, count), np.nan)
        return cls(np.zeros(count, dtype=np.intp), objective, bound, reasons=reasons)

    def count_reasons(self) -> dict[str, int]:
        """Return how many items are undecided for each cause."""
        return {reason: int(mask.sum()) for reason, mask in self.reasons.items()}

    def put(self, positions: Index, other: "ItemResults") -> None:
        """Fill in the results of the items at these positions."""
        for name, part in vars(other).items():
            if not isinstance(part, dict):
                vars(self)[name][positions] = part
                continue
            for key, values in part.items():
                blank = np.full(len(self.ending), False if values.dtype == bool else np.nan)
                vars(self)[name].setdefault(key, blank)[positions] = values
