"""Solving a built-in model's items on arrays, under order rules and at shared limits' prices.

The model's own `closed_form.solve` is tried first. An item whose optimum already meets its rules is
done. The others, and all items if there are prices, go through the slower `branch_and_bound`.
Either way the model's own `evaluate` computes the reported figures, and they are checked against
the decisions' declared limits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from formulations.closed_form.batches import Batch, nearly_equal, take_items
from formulations.closed_form.branch_and_bound import branch_and_bound
from formulations.closed_form.interface import Figures
from formulations.closed_form.order_rules import OrderRule, RangeRule
from formulations.closed_form.relaxation import UsagePrices
from formulations.modeling.declaration import Formulation, Role, Values, limit_value
from formulations.modeling.types import Array, Index, Mask

# How closely a figure of the search must match the model's own figure for the same decisions.
_AGREEMENT = 1e-9

UNDECIDED_MESSAGE = (
    "The closed form gave no finite policy within the model's limits. Check for values "
    "that are extremely large or small, or try --solver ipopt."
)
GAVE_UP_MESSAGE = (
    "The search ended without a best policy. The packs may have no value in common: "
    "remove one, or add an upper limit."
)


@dataclass
class ClosedFormResults(Batch):
    """How the solve ended for each item, and the policies that it found.

    Attributes:
        figures: The policies and their objectives, without any prices. They are valid only where
            `solved` is true.
        solved: Where the best policy was found.
        unbounded: Where no finite best policy exists.
        infeasible: Where no policy meets the rules.
        gave_up: Where the branch and bound reached its limit, as for packs with no common multiple.
        on_open_boundary: Where the policy lies just inside a strict border of the model's cases.
    """

    figures: Figures
    solved: Mask
    unbounded: Mask
    infeasible: Mask
    gave_up: Mask
    on_open_boundary: Mask

    @property
    def undecided(self) -> Mask:
        """Where none of the four endings applies, as after an overflow."""
        return ~(self.solved | self.unbounded | self.infeasible | self.gave_up)

    def put(self, items: Index, results: "ClosedFormResults") -> None:
        """Overwrite the results of the items at these positions, in place."""
        for own, new in zip(self._arrays(), results._arrays(), strict=True):
            own[items] = new

    def _arrays(self) -> list[np.ndarray]:
        figures = self.figures
        masks = [self.solved, self.unbounded, self.infeasible, self.gave_up, self.on_open_boundary]
        numbers = [figures.objective, *figures.parties.values(), *figures.policy.values()]
        return [*masks, figures.case, *numbers]


@np.errstate(all="ignore")
def solve_with_rules(
    model: Formulation,
    p: Values,
    rules: Sequence[OrderRule] = (),
    prices: UsagePrices | None = None,
) -> ClosedFormResults:
    """Find each item's best policy under its order rules, and after paying any `prices`.

    `p`, `rules` and `prices` have one array entry per item.
    """
    if prices is not None:
        found = _solve_by_branch_and_bound(model, p, rules, prices)
    else:
        found = _solve_directly(model, p, rules)
        if rules and (unsolved := np.flatnonzero(~found.solved)).size:
            their_rules = [rule.take(unsolved) for rule in rules]
            searched = _solve_by_branch_and_bound(model, take_items(p, unsolved), their_rules, None)
            found.put(unsolved, searched)
    if any(rule.role is Role.SHIPMENT_SIZE for rule in rules):
        _make_orders_exact(model, found.figures.policy)
    return found


def find_iis(model: Formulation, p: Values, rules: Sequence[OrderRule]) -> dict[str, Mask]:
    """Find an irreducible infeasible set of constraints for each item, by the deletion filter.

    All items must be infeasible. Each constraint is dropped in turn, and is put back only for the
    items that are no longer infeasible without it. So what is left cannot hold together, but can
    without any one of them. The result has, for each constraint's text, the items whose set it is
    in.
    """
    count = len(p[model.parameters[0].symbol])
    in_set = {rule.text: np.ones(count, dtype=bool) for rule in rules}
    if len(in_set) > 1:
        for text in reversed(in_set):
            in_set[text][:] = False
            remaining = [rule.only_for(in_set[rule.text]) for rule in rules]
            in_set[text] = ~solve_with_rules(model, p, remaining).infeasible
    return in_set


def infeasible_message(texts: Sequence[str]) -> str:
    """Return the message for an item whose irreducible infeasible set is these constraints."""
    subject = "This cannot hold" if len(texts) == 1 else "These cannot hold together"
    return f"No policy is feasible. {subject}: {'; '.join(texts)}. Relax or remove one."


def _solve_directly(model: Formulation, p: Values, rules: Sequence[OrderRule]) -> ClosedFormResults:
    """Call the model's own `solve`, which knows only those rules that fix a decision.

    An item counts as solved if the result happens to meet its other rules too.
    """
    closed_form = model.module("closed_form")
    fixed = {
        decision.symbol: np.array(rule.low)
        for rule in rules
        for decision in model.decisions
        if isinstance(rule, RangeRule) and rule.role is decision.role and rule.fixes_figure()
    }
    best = closed_form.solve(p, fixed)
    figures = closed_form.evaluate(p, best.decisions)
    solved = _is_valid(model, p, figures) & ~best.unbounded
    names = _names_by_role(model)
    for rule in rules:
        value = figures.policy[names[rule.role]]
        solved &= rule.allows(value)
        figures.policy[names[rule.role]], _ = rule.nearest_allowed(value)  # free of rounding
    infeasible, gave_up = np.zeros((2, solved.size), dtype=bool)
    return ClosedFormResults(
        figures, solved, best.unbounded, infeasible, gave_up, best.on_open_boundary
    )


def _solve_by_branch_and_bound(
    model: Formulation, p: Values, rules: Sequence[OrderRule], prices: UsagePrices | None
) -> ClosedFormResults:
    """Search the model's cost pieces, and evaluate the policies found with the model's formulas."""
    closed_form = model.module("closed_form")
    names = _names_by_role(model)
    pieces = closed_form.pieces(p, {})
    best, overflowed, gave_up = branch_and_bound(pieces, list(names), rules, prices)
    items = pieces.item[best.box.piece]  # those that have a policy

    def for_all_items(values: np.ndarray, otherwise: float) -> np.ndarray:
        filled = np.full(gave_up.size, otherwise, dtype=values.dtype)
        filled[items] = values
        return filled

    decisions, on_open_boundary = closed_form.decisions_from(
        take_items(p, items), pieces.take(best.box.piece), best.figures
    )
    figures = closed_form.evaluate(p, {s: for_all_items(x, np.nan) for s, x in decisions.items()})
    unbounded = for_all_items(best.is_unbounded(), False)
    solved = _is_valid(model, p, figures) & ~unbounded
    # A figure under a rule is reported as the search has it, which is exactly an allowed value.
    for role in names.keys() & {rule.role for rule in rules}:
        exact = for_all_items(best.figures[role], np.nan)
        solved &= np.isclose(figures.policy[names[role]], exact, _AGREEMENT, _AGREEMENT)
        figures.policy[names[role]] = exact
    infeasible = ~(overflowed | gave_up)
    infeasible[items] = False
    return ClosedFormResults(
        figures, solved, unbounded, infeasible, gave_up, for_all_items(on_open_boundary, False)
    )


def _names_by_role(model: Formulation) -> dict[Role, str]:
    return {figure.role: figure.name for figure in model.policy if figure.role}


def _make_orders_exact(model: Formulation, policy: dict[str, Array]) -> None:
    """Set an order or production lot to n times the shipment size, if it is so but for rounding.

    Without defects, an order of one shipment of 1008 is then 1008, and not 1008.0000000000001.
    """
    names = _names_by_role(model)
    n = policy[names[Role.SHIPMENTS]] if Role.SHIPMENTS in names else 1
    exact = policy[names[Role.SHIPMENT_SIZE]] * n
    for name in filter(None, map(names.get, (Role.ORDER, Role.PRODUCTION_LOT))):
        policy[name] = np.where(nearly_equal(policy[name], exact), exact, policy[name])


def _is_valid(model: Formulation, p: Values, figures: Figures) -> Mask:
    """Return where all figures are finite, and each decision meets its declaration."""
    valid = np.isfinite(figures.objective)
    for numbers in (*figures.policy.values(), *figures.parties.values()):
        valid &= np.isfinite(numbers)
    for decision in model.decisions:
        chosen = figures.policy[decision.name]
        upper = np.inf if decision.upper is None else limit_value(decision.upper, p)
        valid &= chosen <= upper
        if decision.lower is None:
            valid &= (chosen > 0) | (chosen == upper)  # a defect rate may be 0 if it starts at 0
        else:
            valid &= chosen >= limit_value(decision.lower, p)
        if decision.integer:  # above 2**53, floats skip whole numbers
            valid &= (chosen == np.rint(chosen)) & (chosen <= 2**53)
    return valid
