"""The comparisons that the papers draw: with and without investment, and without cooperation.

Without cooperation, each party optimises its own total over the decisions that it owns. The outcome
is found by alternating best responses: the buyer decides, the vendor responds, and so on. If the
buyer then has no reason to change, the policy is a Nash equilibrium. The responses may also cycle,
and the result says so. If one party leads, `stackelberg.py` finds its decisions.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from pyomo.core.expr import identify_variables

from formulations.errors import InputError, shorten
from formulations.inputs.items import read_fix
from formulations.modeling.declaration import Decision, cost_sign, defect_rate_notes, limit_value
from formulations.modeling.dependence import decisions_in_totals
from formulations.modeling.record import record_of
from formulations.modeling.types import Block, Record
from formulations.runtime.files import SCHEMA
from formulations.solvers.catalog import find_route
from formulations.solvers.clock import OutOfTime
from formulations.solvers.request import Item, Settings
from formulations.solvers.results.today import saving
from formulations.solvers.solution import Solution
from formulations.solvers.solve import solve_item
from formulations.solvers.status import Status
from formulations.studies.many_policies import declared_range
from formulations.studies.stackelberg import LeaderSearch

_MAX_ROUNDS = 50
_MOST_UNPROVEN = 0.01  # of a leader's samples. With more, a whole region may have been missed
_TOLERANCE = 1e-8  # relative. Decisions or totals that differ by less count as equal

_Policy = Mapping[str, float]


@dataclass
class Comparison:
    """An item's joint optimum, beside its optimum without investment and without cooperation.

    All amounts are money a year. The attributes are also the keys of `to_dict()` and of `--json`.
    Only `joint` is an optimum of the whole model, so only it has a `proof` and a `bound`.

    Attributes:
        joint: The policy that is best for the vendor and the buyer together.
        no_investment: The best joint policy when nothing is invested. None if the model has no
            investment decision.
        independent: The Nash equilibrium, in which each party decides for itself. If a party has no
            best policy, its status and message say so. None if one party owns all decisions, if
            the vendor has no total, or if the parties disagree on a variable that has no owner.
        stackelberg: If a `leader` was named, the policy when it decides first, knowing how the
            other will respond. The response is proven, and the leader's choice is not.
        leader: "vendor", "buyer" or None.
        settled: Whether the parties' alternating best responses reached an equilibrium. None if
            one party owns all decisions.
        rounds: How many times the vendor responded to the buyer.
        investment_gain: How much better `joint` is than `no_investment`. None unless both are
            optimal.
        gain: The gain from cooperating, which is how much better `joint` is than `stackelberg`,
            or without a leader than `independent`. None unless both are optimal.
        side_payment: The payments that leave both parties better off under `joint` than under that
            outcome: a dict with the `payer`, the `payee`, the range from `min` to `max`, and the
            `nash_bargaining` payment, which splits the gain equally. A negative `min` means that
            both gain without any payment. None if there is no gain, or if some term of the
            objective belongs to neither party.
        notes: Warnings about the comparison, and about the solutions other than `joint`.
    """

    joint: Solution
    no_investment: Solution | None = None
    independent: Solution | None = None
    settled: bool | None = None
    rounds: int = 0
    investment_gain: float | None = None
    gain: float | None = None
    side_payment: Record | None = None
    notes: list[str] = field(default_factory=list)
    stackelberg: Solution | None = None
    leader: str | None = None

    def outcomes(self) -> dict[str, Solution]:
        """Return the solutions that there are, under their titles."""
        titled = {
            "joint": self.joint,
            "no investment": self.no_investment,
            "independent": self.independent,
            f"{self.leader} leads": self.stackelberg,
        }
        return {title: solution for title, solution in titled.items() if solution}

    def to_dict(self) -> Record:
        """Return the comparison as plain data, ready for JSON."""
        fields = vars(self).items()
        return {"schema": SCHEMA} | {
            key: value.to_dict() if isinstance(value, Solution) else value for key, value in fields
        }


def compare_item(item: Item, settings: Settings, leader: str | None = None) -> Comparison:
    """Solve an item jointly, then without investment, and then with each party on its own."""
    model = item.model
    has_two_parties = len({decision.owner for decision in model.decisions}) > 1
    if leader not in (None, "vendor", "buyer"):
        raise InputError(f"The leader is {shorten(leader)}. Give 'vendor' or 'buyer'.")
    if leader and not has_two_parties:
        raise InputError(
            f"One party takes every decision of {model.name}, so none can lead. Name no leader."
        )
    item = replace(item, fix=read_fix(model, item.fix, item.parameters))
    result = Comparison(solve_item(item, settings), leader=leader)
    item = replace(item, today={})
    settings = replace(settings, by_n=False)
    values = model.values(item.parameters)
    uninvested = {
        decision.name: limit_value(decision.without_investment, values)
        for decision in model.decisions
        if decision.without_investment is not None
    }
    if uninvested:
        result.no_investment = solve_item(replace(item, fix={**item.fix, **uninvested}), settings)
        _claim_no_proof(result.no_investment, "The best joint policy that invests nothing.")
        result.investment_gain = _advantage(result.joint, result.no_investment)
    if has_two_parties:
        _add_independent_policy(result, item, settings, uninvested)
        _add_gain_from_cooperating(result)
    if result.investment_gain:
        invested = [decision.symbol for decision in model.decisions if decision.name in uninvested]
        result.notes += defect_rate_notes(model, invested)
    others = {"Without investment": result.no_investment, "Independently": result.independent}
    others[f"If the {leader} leads"] = result.stackelberg
    for title, solution in ({"Jointly": result.joint} | others).items():
        result.notes += _notes_on_ends(item, title, solution) if solution else []
    for title, other in others.items():
        if other:
            new = [warning for warning in other.warnings if warning not in result.joint.warnings]
            result.notes += [f"{title}: {warning}" for warning in new]
    return result


def _notes_on_ends(item: Item, title: str, solution: Solution) -> Iterator[str]:
    """Yield a note for each decided parameter that is at an end of its range."""
    free = (solution.policy.keys() & item.model.decided) - item.fix.keys()
    for decision in item.model.decisions:
        if decision.name not in free:
            continue
        low, high = declared_range(item, decision)
        value = solution.policy[decision.name]
        for side, end in (("lower", low), ("upper", high)):
            if low < high and abs(value - end) <= _TOLERANCE * (high - low):
                yield (
                    f"{title}, {decision.name} is at the {side} end of its range, {end:.6g}. "
                    "So the range decides it."
                )


def _claim_no_proof(outcome: Solution, message: str) -> None:
    """Remove the proof and the bound of an outcome, since better policies of the whole model exist.

    They held only with some decisions fixed. If the outcome is optimal, `message` says what it is.
    """
    outcome.proof = outcome.bound = outcome.gap = None
    outcome.box = {}
    if outcome.status == Status.OPTIMAL:
        outcome.message = message


def _advantage(solution: Solution, baseline: Solution) -> float | None:
    """Return how much better `solution` is than `baseline`, if both are `optimal`."""
    if solution.objective is None or baseline.objective is None:
        return None
    if {solution.status, baseline.status} != {Status.OPTIMAL}:
        return None
    return saving(solution.sense, solution.objective, baseline.objective)


def _add_independent_policy(
    result: Comparison, item: Item, settings: Settings, uninvested: _Policy
) -> None:
    """Fill in `independent`, `settled`, `rounds` and any `stackelberg`, with notes on them.

    `uninvested` holds the value that each investment decision has when nothing is invested.
    """
    if list(result.joint.parties) == ["buyer"]:
        result.settled = False
        result.notes.append(
            "The vendor owns a decision but has no total, so it has nothing to decide by. Give it "
            'a cost, with fm.add_cost(b, "vendor", ...).'
        )
        return
    game = _Game(item, settings, result)
    responses = game.alternate(game.buyers_first_move(uninvested))
    if failed := [pair for pair in responses.items() if pair[1].status != Status.OPTIMAL]:
        result.independent = _without_policy(*failed[0])
    else:
        message = "The vendor's best response to the buyer's own best policy."
        result.independent = game.outcome(responses["vendor"].policy, message)
    if not result.independent or failed:
        result.settled = False
    elif result.independent.status == Status.OPTIMAL:
        warnings = responses["buyer"].warnings + responses["vendor"].warnings
        result.independent.warnings = list(dict.fromkeys(warnings))
    if result.leader:
        result.stackelberg = game.led_by(result.leader)


def _without_policy(party: str, response: Solution) -> Solution:
    """Return a solution that only says why this party has no best response."""
    verdict = "has no best policy" if response.status != Status.LIMIT else "was not solved"
    message = f"The {party}, deciding for itself, {verdict}. {response.message}"
    return Solution(
        response.model,
        response.parameters,
        response.solver,
        response.status,
        message,
        response.sense,
    )


class _Game:
    """The buyer and the vendor of one item, each optimising its own total.

    It reads the joint solution from `result`, and writes its notes and its progress there.
    """

    def __init__(self, item: Item, settings: Settings, result: Comparison) -> None:
        if find_route(settings.solver).kind == "formula":
            settings = replace(settings, solver="ipopt", options={})
            result.notes.append("A party's own decisions have no closed form, so IPOPT finds them.")
        self._free = [d for d in item.model.decisions if d.name not in item.fix]
        if not item.model.is_built_in and not item.extensions:
            result.notes += _notes_on_indifferent_owners(item, self._free)
        if not item.model.is_built_in or item.extensions:
            initialise = partial(_initialise_added_variables, result.joint.variables)
            item = replace(item, extensions=(*item.extensions, initialise))
        self._item = item
        self._settings = settings
        self._result = result

    def best_response(self, party: str, policy: _Policy) -> Solution:
        """Optimise this party's total, with the other's decisions fixed as in `policy`."""
        names = [d.name for d in self._free if d.owner != party and d.name in policy]
        fix = {**self._item.fix, **{name: policy[name] for name in names}}
        return solve_item(replace(self._item, fix=fix, party=party), self._settings)

    def buyers_first_move(self, uninvested: _Policy) -> Solution:
        """Return the buyer's best response to a vendor that ships lots whole and invests nothing.

        For the vendor's other decisions, or if the constraints forbid such a vendor, the buyer
        expects the joint policy.
        """
        joint = self._result.joint.policy
        values = self._item.model.values(self._item.parameters)
        smallest_integers = {
            d.name: 1 if d.lower is None else math.ceil(limit_value(d.lower, values))
            for d in self._free
            if d.owner == "vendor" and d.integer
        }
        response = self.best_response("buyer", {**joint, **smallest_integers, **uninvested})
        if response.status == Status.INFEASIBLE and joint:
            return self.best_response("buyer", joint)
        return response

    def alternate(self, first_move: Solution) -> dict[str, Solution]:
        """Let the parties respond in turn, and return each one's last response.

        It ends at an equilibrium, in a cycle, after `_MAX_ROUNDS`, or when a solve has no optimum.
        """
        result = self._result
        buyers_decisions = [decision for decision in self._free if decision.owner == "buyer"]
        responses = {"buyer": first_move}
        earlier: list[_Policy] = []
        while responses["buyer"].status == Status.OPTIMAL and result.settled is None:
            result.rounds += 1
            vendor = responses["vendor"] = self.best_response("vendor", responses["buyer"].policy)
            if vendor.status != Status.OPTIMAL:
                break
            policy = vendor.policy
            buyer = responses["buyer"] = self.best_response("buyer", policy)
            is_cycle = any(_agree(old, policy, self._free) for old in earlier)
            earlier.append(policy)
            if buyer.status == Status.OPTIMAL and _agree(buyer.policy, policy, buyers_decisions):
                result.settled = True
            elif is_cycle or result.rounds == _MAX_ROUNDS:
                result.settled = False
                doubt = "" if result.leader else ", so the gain from cooperation is only a guide"
                result.notes.append(
                    "Deciding in turn, the buyer and the vendor did not settle on one policy. "
                    f"Their last decisions are shown{doubt}."
                )
        return responses

    def led_by(self, leader: str) -> Solution | None:
        """Return the Stackelberg outcome, or a solution that says why there is none."""
        result, follower = self._result, "buyer" if leader == "vendor" else "vendor"
        message = (
            f"When the {leader} leads, the {follower}'s response is proven, and breaks ties in "
            f"the {leader}'s favour. The {leader}'s range is searched, without a proof."
        )
        if not (own := [decision for decision in self._free if decision.owner == leader]):
            response = self.best_response(follower, {})
            is_solved = response.status == Status.OPTIMAL
            return (
                self.outcome(response.policy, message)
                if is_solved
                else _without_policy(follower, response)
            )
        if result.joint.status == Status.INFEASIBLE:
            return _without_policy(leader, result.joint)
        known = [s.policy for s in (result.independent, result.joint) if s and s.policy]
        known = known or [{d.name: float(np.clip(1, *declared_range(self._item, d))) for d in own}]
        search, trouble = LeaderSearch(self._item, leader, own, known), ""
        try:
            search.run(time.monotonic() + self._settings.seconds)
        except OutOfTime:
            trouble = f"The time limit passed in the search for the {leader}'s decisions."
        if not search.policy:
            reason = trouble or f"The {follower} has no best response to any that were tried."
            return _without_policy(
                leader, replace(result.joint, status=Status.LIMIT, message=reason)
            )
        if search.unproven > _MOST_UNPROVEN:
            trouble = (
                f"The {follower}'s response could not be proven at {search.unproven:.0%} of the "
                f"{leader}'s choices, and one of those may be better. Narrow the {leader}'s range."
            )
        if names := " and ".join(search.running_away()):
            trouble = f"The {leader} still gains where the search of {names} ends. Give it a limit."
        outcome = self.outcome(search.policy, message)
        if outcome and trouble:
            outcome.status, outcome.message = Status.LIMIT, trouble
        return outcome

    def outcome(self, policy: _Policy, message: str) -> Solution | None:
        """Return the solution at a policy. If a variable is disputed, add a note instead."""
        outcome, disputed = self._evaluate(policy)
        if not disputed:
            _claim_no_proof(outcome, message)
            return outcome
        note = (
            f"The parties would choose {' and '.join(disputed)} differently, and an added variable "
            "has no owner, so the gain from cooperating is not given. Declare it in fm.variant, "
            'as a Decision with owner="buyer" or owner="vendor".'
        )
        if note not in self._result.notes:
            self._result.notes.append(note)
        return None

    def _evaluate(self, policy: _Policy) -> tuple[Solution, list[str]]:
        """Return the solution with all decisions fixed at `policy`, and any disputed variables.

        A variable that the user added without declaring it has no owner. The solution has it at its
        best for both parties together. That is an equilibrium only if neither can do better by
        choosing it alone. Otherwise the variable is disputed.
        """
        fix = {**self._item.fix, **{d.name: policy[d.name] for d in self._free}}
        item = replace(self._item, fix=fix)
        outcome = solve_item(item, self._settings)
        if not outcome.variables:
            return outcome, []
        disputed: list[str] = []
        for party, share in outcome.parties.items():
            alone = solve_item(replace(item, party=party), self._settings)
            noise = _TOLERANCE * abs(share)
            if alone.objective is None or saving(outcome.sense, alone.objective, share) > noise:
                moved = [
                    name
                    for name, value in alone.variables.items()
                    if not _is_close(value, outcome.variables.get(name))
                ]
                disputed += moved or outcome.variables
        return outcome, list(dict.fromkeys(disputed))


def _notes_on_indifferent_owners(item: Item, decisions: Sequence[Decision]) -> Iterator[str]:
    """Yield a note for each decision that affects only the total of the party not owning it."""
    in_total = decisions_in_totals(item.model, item.parameters)
    for decision in decisions:
        other = "vendor" if decision.owner == "buyer" else "buyer"
        if decision.name in in_total.get(other, set()) - in_total.get(decision.owner, set()):
            yield (
                f"The {decision.owner} decides {decision.name}, which affects only the {other}'s "
                "total. So its choice may be arbitrary, and the gain from cooperating too. If the "
                f'{other} decides it, declare it with owner="{other}".'
            )


def _initialise_added_variables(values: Mapping[str, float], block: Block) -> None:
    """Give each variable that the user added its value in `values`, or else 1, if it has none.

    A variable that occurs in only one party's total needs a value while the other party decides.
    """
    for variable in identify_variables(block.total):
        is_added = variable.name not in record_of(block).built_components or variable.name in values
        is_in_disjunct = variable.parent_block().ctype is not block.ctype
        if is_added and variable.value is None and not is_in_disjunct:
            variable.set_value(values.get(variable.name, 1), skip_validation=True)


def _is_close(one: float, other: float | None) -> bool:
    return other is not None and math.isclose(one, other, rel_tol=_TOLERANCE)


def _agree(one: _Policy, other: _Policy, decisions: list[Decision]) -> bool:
    """Return whether two policies have the same value for each of these decisions."""
    return all(_is_close(one[decision.name], other[decision.name]) for decision in decisions)


def _add_gain_from_cooperating(result: Comparison) -> None:
    """Fill in `gain` and `side_payment`, if there is an outcome without cooperation."""
    joint, independent = result.joint, result.stackelberg if result.leader else result.independent
    if independent is None or (gain := _advantage(joint, independent)) is None:
        return
    result.gain = gain
    if _shares_add_up(joint) and _shares_add_up(independent):
        result.side_payment = _side_payment(joint, independent)
    else:
        result.notes.append(
            "A term of the objective belongs to neither party, so each ignores it when it "
            "decides alone, and no side payment is given. Add it to `buyer` or `vendor`."
        )


def _shares_add_up(solution: Solution) -> bool:
    """Return whether the parties' totals make up the whole objective."""
    shares = solution.parties.values()
    return abs(sum(shares) - (solution.objective or 0)) <= _TOLERANCE * sum(map(abs, shares))


def _side_payment(joint: Solution, independent: Solution) -> Record | None:
    """Return the range of yearly payments that leave both parties better off for cooperating.

    The party that gains more pays. It must make up the other's loss, and can pay at most its own
    gain. The result is None if cooperating gains nothing.
    """
    extra_cost = {
        party: cost_sign(joint.sense) * (share - independent.parties[party])
        for party, share in joint.parties.items()
    }
    if -sum(extra_cost.values()) <= _TOLERANCE * sum(map(abs, joint.parties.values())):
        return None
    payee, payer = sorted(extra_cost, key=lambda party: -extra_cost[party])
    least, most = extra_cost[payee], -extra_cost[payer]
    amounts = {"min": least, "max": most, "nash_bargaining": (least + most) / 2}
    return {"payer": payer, "payee": payee, **amounts}
