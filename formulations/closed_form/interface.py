"""What a built-in model's `closed_form` and `procedure` modules provide, and what they share.

`p` holds the parameters, and `fixed` and `decisions` hold decisions, all by symbol. Each value is
an array with one entry per item. A `closed_form` module has these functions:

    objective(p, decisions) -> Array       the joint profit or cost
    evaluate(p, decisions) -> Figures      that, with the parties' totals, the policy and its case
    solve(p, fixed) -> BestDecisions       the optimum over the decisions that are not fixed

A `procedure` module follows the paper's own algorithm, for one item:

    solve(p, fixed) -> Decisions | None    None if the algorithm ends without a policy
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from formulations.closed_form.batches import Batch
from formulations.errors import InputError
from formulations.modeling.declaration import Formulation
from formulations.modeling.types import Array, Index, Mask

Decisions = dict[str, Array]  # by symbol

# How far inside an open boundary a policy stays, as a fraction of the boundary's value.
OPEN_MARGIN = 1e-9
MAX_PROCEDURE_STEPS = 100_000  # a procedure that has not stopped by then ends without a policy
_FIRST_BLOCK, _LARGEST_BLOCK = 8, 2048  # values of n that a procedure tries at a time


@dataclass(frozen=True)
class BestDecisions:
    """Each item's optimal decisions, as a model's `closed_form.solve` returns them."""

    decisions: Decisions  # NaN where unbounded
    unbounded: Mask  # no finite best policy exists
    on_open_boundary: Mask  # the policy lies just inside a strict border of its case

    @classmethod
    def where_bounded(
        cls, decisions: Decisions, unbounded: Mask, on_open_boundary: Mask | None = None
    ) -> "BestDecisions":
        """Make the result of a search, and blank out what it found for the unbounded items."""
        blanked = {symbol: np.where(unbounded, np.nan, x) for symbol, x in decisions.items()}
        if on_open_boundary is None:
            return cls(blanked, unbounded, np.zeros_like(unbounded))
        return cls(blanked, unbounded, on_open_boundary & ~unbounded)


@dataclass
class Figures(Batch):
    """Each item's policy and its objective, as a model's `closed_form.evaluate` returns them."""

    objective: Array
    parties: dict[str, Array]  # the totals of "vendor" and "buyer"
    policy: dict[str, Array]  # by descriptive name, in the order of Formulation.policy
    case: Index  # the position in Formulation.cases


def refuse_other_fixed(model: Formulation, fixed: Mapping[str, Array], *allowed: str) -> None:
    """Raise an InputError for each fixed decision but those that the paper's procedure can fix."""
    problems = [
        f"The procedure of {model.paper} cannot hold {decision.label} at "
        f"{fixed[decision.symbol][0]:.10g}. Use --solver closed-form, which can."
        for decision in model.decisions
        if decision.symbol in fixed and decision.symbol not in allowed
    ]
    if problems:
        raise InputError(*problems)


def step_through_shipments(
    solve_for: Callable[[Array], tuple[Decisions, Array]],
    shipments: range,
    stops: Callable[[Array, Array], Mask],
) -> tuple[Decisions, float] | None:
    """Try one number of shipments after another, as the papers do, until the cost stops falling.

    The values are tried in growing blocks, which changes the speed and nothing else.

    Args:
        solve_for: Returns the paper's policy and its cost, or its loss, for each n in an array.
        shipments: The values of n, in the order in which to try them.
        stops: The paper's stopping test, of a cost and the one before it, such as `np.greater`.

    Returns:
        The policy and cost at the last n before the test is true, or None if it never is.
    """
    start, size = 0, _FIRST_BLOCK
    while start + 1 < len(shipments):
        decisions, cost = solve_for(np.array(shipments[start : start + size + 1], dtype=float))
        stopped = np.flatnonzero(stops(cost[1:], cost[:-1]))
        if stopped.size:
            last = stopped[:1]
            return {symbol: value[last] for symbol, value in decisions.items()}, cost[last].item()
        start += size
        size = min(2 * size, _LARGEST_BLOCK)
    return None
