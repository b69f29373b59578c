"""The best policies of a built-in model's items under order rules, and at given prices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from formulations.closed_form.branch_and_bound import best_allowed
from formulations.closed_form.interface import Figures
from formulations.closed_form.order_rules import OrderRule, Range, same
from formulations.closed_form.relaxation import Prices
from formulations.modeling.declaration import Formulation, Role, Values, limit_value
from formulations.modeling.types import Array, Index, Mask

_AGREEMENT = 1e-9  # between a figure of the search, and the model's own for the same decisions

UNSOUND = (
    "The closed form gave no finite policy within the model's limits. Check for values "
    "that are extremely large or small, or try --solver ipopt."
)
GAVE_UP = (
    "The search ended without a best policy. The packs may have no value in common: "
    "remove one, or add an upper limit."
)


@dataclass
class Outcomes:
    figures: Figures  # they leave prices out, and mean something only where `solved`
    solved: Mask
    unbounded: Mask
    infeasible: Mask
    gave_up: Mask  # no policy turned up that meets several packs at once
    on_open_border: Mask  # of one of the model's own cases

    @property
    def undecided(self) -> Mask:
        return ~(self.solved | self.unbounded | self.infeasible | self.gave_up)

    def put(self, rows: Index, part: "Outcomes") -> None:
        for whole, some in zip(self._arrays(), part._arrays(), strict=True):
            whole[rows] = some

    def take(self, rows: Index) -> "Outcomes":
        figures, *masks = vars(self).values()
        parties, policy = (
            {k: x[rows] for k, x in d.items()} for d in (figures.parties, figures.policy)
        )
        taken = Figures(figures.objective[rows], parties, policy, figures.case[rows])
        return Outcomes(taken, *(mask[rows] for mask in masks))

    def _arrays(self) -> list[np.ndarray]:
        figures = self.figures
        masks = [self.solved, self.unbounded, self.infeasible, self.gave_up, self.on_open_border]
        shares = [*figures.parties.values(), *figures.policy.values()]
        return [*masks, figures.objective, figures.case, *shares]


def take(p: Values, rows: Index) -> Values:
    return Values({symbol: array[rows] for symbol, array in vars(p).items()})


@np.errstate(all="ignore")
def solve_under(
    model: Formulation, p: Values, rules: Sequence[OrderRule] = (), prices: Prices | None = None
) -> Outcomes:
    """Each row's best policy under its rules. With prices, the best after paying those."""
    found = _free(model, p, rules) if prices is None else _searched(model, p, rules, prices)
    rest = np.flatnonzero(~found.solved)
    if rules and rest.size and prices is None:
        own = [rule.take(rest) for rule in rules]
        found.put(rest, _searched(model, take(p, rest), own, None))
    if any(rule.role is Role.SHIPMENT_SIZE for rule in rules):
        _make_orders_exact(model, found.figures.policy)
    return found


def _make_orders_exact(model: Formulation, policy: dict[str, Array]) -> None:
    """Without defects, an order of shipments of 1008 is no 1008.0000000000001."""
    roles = {figure.role: figure.name for figure in model.policy}
    exact = policy[roles[Role.SHIPMENT_SIZE]] * policy.get(roles.get(Role.SHIPMENTS, ""), 1)
    for name in filter(None, map(roles.get, (Role.ORDER, Role.PRODUCTION_LOT))):
        policy[name] = np.where(same(policy[name], exact), exact, policy[name])


def clashing(model: Formulation, p: Values, rules: Sequence[OrderRule]) -> dict[str, Mask]:
    """For infeasible rows, by text: where it is one of some that clash, none of them idly."""
    count = len(p[model.parameters[0].symbol])
    kept = {rule.text: np.ones(count, dtype=bool) for rule in rules}
    for text in reversed(kept if len(kept) > 1 else {}):
        kept[text][:] = False
        others = [rule.only(kept[rule.text]) for rule in rules]
        kept[text] = ~solve_under(model, p, others).infeasible
    return kept


def say_clash(texts: Sequence[str]) -> str:
    subject = "This cannot hold" if len(texts) == 1 else "These cannot hold together"
    return f"No policy is feasible. {subject}: {'; '.join(texts)}. Relax or remove one."


def _free(model: Formulation, p: Values, rules: Sequence[OrderRule]) -> Outcomes:
    """The closed form, with the decisions that rules pin. Solved where it meets the others."""
    closed_form = model.module("closed_form")
    assert closed_form is not None
    fixed = {
        decision.symbol: np.array(rule.low)
        for rule in rules
        for decision in model.decisions
        if isinstance(rule, Range) and rule.role is decision.role and rule.is_pin()
    }
    best = closed_form.solve(p, fixed)
    figures = closed_form.evaluate(p, best.decisions)
    solved = _is_sound(model, p, figures) & ~best.unbounded
    for rule in rules:
        figure = model.playing(rule.role)
        assert figure is not None
        value = figures.policy[figure.name]
        solved &= rule.allows(value)
        figures.policy[figure.name] = rule.around(value)[0]  # free of rounding
    infeasible, gave_up = np.zeros((2, solved.size), dtype=bool)
    return Outcomes(figures, solved, best.unbounded, infeasible, gave_up, best.on_open_border)


def _searched(
    model: Formulation, p: Values, rules: Sequence[OrderRule], prices: Prices | None
) -> Outcomes:
    closed_form = model.module("closed_form")
    assert closed_form is not None
    roles = {figure.role: figure.name for figure in model.policy if figure.role}
    pieces = closed_form.pieces(p, {})
    best, overflows, gave_up = best_allowed(pieces, list(roles), rules, prices)
    rows = pieces.item[best.box.piece]

    def spread(values: np.ndarray, blank: float) -> np.ndarray:
        column = np.full(gave_up.size, blank, dtype=values.dtype)
        column[rows] = values
        return column

    chosen, border = closed_form.decide(take(p, rows), pieces.take(best.box.piece), best.figures)
    figures = closed_form.evaluate(p, {s: spread(x, np.nan) for s, x in chosen.items()})
    unbounded = spread(best.is_unbounded(), False)
    solved = _is_sound(model, p, figures) & ~unbounded
    ruled = {rule.role for rule in rules}
    for role, name in roles.items():
        exact = spread(best.figures[role], np.nan)
        if role in ruled:
            solved &= np.isclose(figures.policy[name], exact, _AGREEMENT, _AGREEMENT)
            figures.policy[name] = exact
    infeasible = ~(overflows | gave_up | spread(np.ones(rows.size, dtype=bool), False))
    return Outcomes(figures, solved, unbounded, infeasible, gave_up, spread(border, False))


def _is_sound(model: Formulation, p: Values, figures: Figures) -> Mask:
    sound = np.isfinite(figures.objective)
    for numbers in (*figures.policy.values(), *figures.parties.values()):
        sound &= np.isfinite(numbers)
    for decision in model.decisions:
        chosen = figures.policy[decision.name]
        upper = np.inf if decision.upper is None else limit_value(decision.upper, p)
        sound &= chosen <= upper
        if decision.lower is None:
            sound &= (chosen > 0) | (chosen == upper)
        else:
            sound &= chosen >= limit_value(decision.lower, p)
        if decision.integer:
            sound &= (chosen == np.rint(chosen)) & (chosen <= 2**53)
    return sound
