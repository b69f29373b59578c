"""The comparisons that the papers draw: with and without investment, and without cooperation."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from pyomo.core.expr import identify_variables

from formulations.inputs.fixing import read_fix
from formulations.modeling.deciding import decisions_in_totals
from formulations.modeling.declaration import Decision, cost_sign, limit_value
from formulations.modeling.omissions import defect_rate_notes
from formulations.modeling.record import marks
from formulations.modeling.types import Block, Record
from formulations.runtime.files import SCHEMA
from formulations.solvers.catalog import find_route
from formulations.solvers.request import Item, Settings
from formulations.solvers.solution import Solution, is_only_local
from formulations.solvers.solve import solve_item
from formulations.solvers.status import Status

_MOST_ROUNDS = 50
_SETTLED = 1e-8


@dataclass
class Comparison:
    joint: Solution
    no_investment: Solution | None = None
    independent: Solution | None = None
    settled: bool | None = None  # whether the alternating best responses came to rest
    rounds: int = 0
    investment_gain: float | None = None  # a year
    gain: float | None = None  # from cooperating, a year
    side_payment: Record | None = None  # payer, payee, min and max, a year
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> Record:
        fields = vars(self).items()
        return {"schema": SCHEMA} | {
            key: value.to_dict() if isinstance(value, Solution) else value for key, value in fields
        }


def compare_item(item: Item, settings: Settings) -> Comparison:
    item = replace(item, fix=read_fix(item.model, item.fix, item.parameters))
    result = Comparison(solve_item(item, settings))
    item, settings = replace(item, today={}), replace(settings, by_n=False)
    values = item.model.values(item.parameters)
    uninvested = {
        decision.name: limit_value(decision.without_investment, values)
        for decision in item.model.decisions
        if decision.without_investment is not None
    }
    if uninvested:
        result.no_investment = solve_item(replace(item, fix={**item.fix, **uninvested}), settings)
        result.investment_gain = _advantage(result.joint, result.no_investment)
    owners = {decision.owner for decision in item.model.decisions}
    if len(owners) > 1 and list(result.joint.parties) == ["buyer"]:
        result.settled = False
        result.notes.append(
            "The vendor owns a decision but has no total, so it has nothing to decide by. Give it "
            'a cost, with fm.add_cost(b, "vendor", ...).'
        )
    elif len(owners) > 1:
        responses = settings.for_side_solves(not is_only_local(result.joint))
        _decide_independently(item, responses, uninvested, result)
    if result.independent and (gain := _advantage(result.joint, result.independent)) is not None:
        result.gain = gain
        if all(_is_shared_out(solution) for solution in (result.joint, result.independent)):
            result.side_payment = _side_payment(result.joint, result.independent)
        else:
            result.notes.append(
                "A term of the objective belongs to neither party, so each ignores it when it "
                "decides alone, and no side payment is given. Add it to `buyer` or `vendor`."
            )
    if result.investment_gain:
        invested = [d.symbol for d in item.model.decisions if d.name in uninvested]
        result.notes += defect_rate_notes(item.model, invested)
    others = {"Without investment": result.no_investment, "Independently": result.independent}
    for title, other in others.items():
        new = [w for w in (other.warnings if other else ()) if w not in result.joint.warnings]
        result.notes += [f"{title}: {warning}" for warning in new]
    return result


def _indifferent_owners(item: Item, free: Sequence[Decision]) -> Iterator[str]:
    """A note for each decision that only the other party's total depends on."""
    in_total = decisions_in_totals(item.model, item.parameters)
    for decision in free:
        other = "vendor" if decision.owner == "buyer" else "buyer"
        if decision.name in in_total.get(other, set()) - in_total.get(decision.owner, set()):
            yield (
                f"The {decision.owner} decides {decision.name}, which stands only in the {other}'s "
                "total. So its choice may be arbitrary, and the gain from cooperating too. If the "
                f'{other} decides it, declare it with owner="{other}".'
            )


def _decide_independently(
    item: Item, settings: Settings, uninvested: Mapping[str, float], result: Comparison
) -> None:
    """The buyer decides for itself and the vendor responds, until neither wants to change."""
    if find_route(settings.solver).kind == "formula":
        settings = replace(settings, solver="ipopt", options={})
        result.notes.append("A party's own decisions have no closed form, so IPOPT finds them.")
    free = [decision for decision in item.model.decisions if decision.name not in item.fix]
    if not item.model.package and not item.extensions:
        result.notes += _indifferent_owners(item, free)
    if not item.model.package or item.extensions:
        started = partial(_start_added_variables, result.joint.variables)
        item = replace(item, extensions=(*item.extensions, started))
    owned = {p: [d for d in free if d.owner == p] for p in ("buyer", "vendor")}

    def respond(party: str, policy: Mapping[str, float]) -> Solution:
        others = {d.name: policy[d.name] for d in free if d.owner != party and d.name in policy}
        return solve_item(replace(item, fix={**item.fix, **others}, party=party), settings)

    # The buyer first expects a vendor that ships each lot whole and invests nothing. For the
    # vendor's other decisions, or if the constraints forbid that, it expects the joint policy.
    values = item.model.values(item.parameters)
    least = {
        d.name: 1 if d.lower is None else math.ceil(limit_value(d.lower, values))
        for d in owned["vendor"]
        if d.integer
    }
    response = respond("buyer", {**result.joint.policy, **least, **uninvested})
    if response.status == Status.INFEASIBLE and result.joint.policy:
        response = respond("buyer", result.joint.policy)
    party, history = "buyer", list[Mapping[str, float]]()
    while response.status == Status.OPTIMAL and result.settled is None:
        result.rounds += 1
        party, response = "vendor", respond("vendor", response.policy)
        if response.status != Status.OPTIMAL:
            break
        history.append(policy := response.policy)
        vendors_warnings = response.warnings
        party, response = "buyer", respond("buyer", policy)
        if response.status == Status.OPTIMAL and _same(response.policy, policy, owned["buyer"]):
            result.settled = True
        elif result.rounds == _MOST_ROUNDS or any(_same(p, policy, free) for p in history[:-1]):
            result.settled = False
            result.notes.append("The best responses did not settle. The last round is shown.")

    if response.status != Status.OPTIMAL:
        message = f"The {party}, deciding for itself, has no best policy. {response.message}"
        blank = Solution(response.model, response.parameters, response.solver, response.status,
                         message, response.sense)  # fmt: skip
        result.independent, result.settled = blank, False
        return
    pinned = {**item.fix, **{decision.name: history[-1][decision.name] for decision in free}}
    outcome = solve_item(item := replace(item, fix=pinned), settings)
    if outcome.variables and (disputed := _disputed_variables(item, settings, outcome)):
        result.settled = False
        result.notes.append(
            f"The parties would choose {' and '.join(disputed)} differently, and an added variable "
            "has no owner, so the gain from cooperating is not given. Declare it in fm.variant, "
            'as a Decision with owner="buyer" or owner="vendor".'
        )
        return
    result.independent = outcome
    if outcome.status == Status.OPTIMAL:
        outcome.message = "The vendor's best response to the buyer's own best policy."
        outcome.warnings = list(dict.fromkeys(response.warnings + vendors_warnings))


def _start_added_variables(values: Mapping[str, float], block: Block) -> None:
    """A variable that only one party's total holds needs a value while the other one decides."""
    for variable in identify_variables(block.total):
        is_added = variable.name not in marks(block).parts or variable.name in values
        if is_added and variable.value is None and variable.parent_block().ctype is block.ctype:
            variable.set_value(values.get(variable.name, 1), skip_validation=True)


def _disputed_variables(item: Item, settings: Settings, outcome: Solution) -> list[str]:
    """The undeclared variables that a party would change for its own gain, at a fixed policy.

    `outcome` has them at their best for the two together. That is an equilibrium only if neither
    party can do better by choosing them itself.
    """
    sign = -cost_sign(outcome.sense)
    disputed: dict[str, None] = {}
    for party, share in outcome.parties.items():
        own = solve_item(replace(item, party=party), settings)
        if own.objective is None or sign * (own.objective - share) > _SETTLED * abs(share):
            moved = [n for n, v in own.variables.items() if not _close(v, outcome.variables.get(n))]
            disputed |= dict.fromkeys(moved or outcome.variables)
    return list(disputed)


def _close(one: float, other: float | None) -> bool:
    return other is not None and math.isclose(one, other, rel_tol=_SETTLED)


def _same(one: Mapping[str, float], other: Mapping[str, float], decisions: list[Decision]) -> bool:
    return all(_close(one[d.name], other[d.name]) for d in decisions)


def _advantage(one: Solution, other: Solution) -> float | None:
    if one.objective is None or other.objective is None:
        return None
    return (one.objective - other.objective) * (-cost_sign(one.sense)) + 0.0


def _is_shared_out(solution: Solution) -> bool:
    shares = solution.parties.values()
    return abs(sum(shares) - (solution.objective or 0)) <= _SETTLED * sum(map(abs, shares))


def _side_payment(joint: Solution, independent: Solution) -> Record | None:
    """Any yearly payment strictly inside the range leaves both better off than on their own."""
    sign = -cost_sign(joint.sense)
    gains = {
        party: sign * (joint.parties[party] - independent.parties[party]) for party in joint.parties
    }
    if sum(gains.values()) <= _SETTLED * sum(map(abs, joint.parties.values())):
        return None
    payee, payer = sorted(gains, key=gains.__getitem__)
    # A negative minimum means that both gain as it is, and the payment could even go the other way.
    return {"payer": payer, "payee": payee, "min": -gains[payee], "max": gains[payer]}
