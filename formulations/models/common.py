"""What the built-in models' `parameters`, `typical` and `published` modules share.

A model's `published` module knows how its paper got from an optimum to the figures that it prints.
`jels validate` reads two tables from it:

    FIGURES: dict[str, PrintedFigure]     printed figures that a solution does not hold
    POLICIES: dict[str, PrintedPolicy]    policies near the optimum at which it prints figures
"""

import math
from collections.abc import Callable, Mapping
from typing import Protocol

from formulations.modeling.declaration import Omission, Values

EITHER = " or "  # joins labels that are all correct, such as those of two cases on their border

INTEREST_ON_STOCK = Omission(
    "Once payment is due, interest is charged on the unsold goods at cost, as is usual in this "
    "field, and not on the buyer's cash balance. This matters where customers are still paying "
    "after the due date. No input makes up for it."
)


def square_root_rule(falling: float, rising: float) -> float:
    """Return the x that minimises `falling / x + rising * x`, or 1 if there is none.

    This is the economic order quantity's formula, which gives the decisions their typical sizes.
    """
    ratio = falling / rising if falling > 0 and rising > 0 else 1.0
    return math.sqrt(ratio) if 0 < ratio < math.inf else 1.0


class PrintedSetting(Protocol):
    """One setting of the parameters in a paper's table, together with its optimum."""

    @property
    def parameters(self) -> Values: ...

    @property
    def printed(self) -> Mapping[str, str]:
        """The table's row as it is printed, by column."""

    @property
    def case(self) -> str:
        """The number of the case that the optimum lies in."""

    def __getitem__(self, name: str) -> float:
        """Return a figure of the policy by its name, or `objective`, `vendor` or `buyer`."""

    def fixing(self, **decisions: float) -> "PrintedSetting":
        """Return the same setting, solved again with these decisions fixed."""


PrintedFigure = Callable[[PrintedSetting], float | str]
PrintedPolicy = Callable[[PrintedSetting], PrintedSetting]
