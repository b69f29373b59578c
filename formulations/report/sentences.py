"""A policy in plain sentences, for a reader who has never seen the model."""

import math

from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Quantity, Role
from formulations.modeling.formatting import DIGITS, dollars, number
from formulations.solvers.solution import Solution, on_open_boundary, solution_measure
from formulations.solvers.status import Status

_VERDICTS = {
    Status.INFEASIBLE: "No policy meets all the conditions, so there is nothing to recommend.",
    Status.UNBOUNDED: "Every policy can be improved on, so there is nothing to recommend.",
    Status.LIMIT: "The search stopped before it found a policy, so there is nothing to recommend.",
    Status.ERROR: "The search failed, so there is nothing to recommend.",
}
_HALF_A_CENT = 0.005
_EVERY_DIGIT = 15


class _Unsaid:
    """The figures of a policy that no sentence has given yet."""

    def __init__(self, solution: Solution, model: Formulation) -> None:
        self._solution, self._model = solution, model
        self.names = set(solution.policy)

    def has(self, role: Role) -> bool:
        figure = self._model.playing(role)
        return figure is not None and figure.name in self.names

    def take(self, role: Role) -> str | None:
        figure = self._model.playing(role)
        if figure is None or figure.name not in self.names:
            return None
        self.names.remove(figure.name)
        spent = role in (Role.QUALITY_INVESTMENT, Role.HOLDING_INVESTMENT)
        if spent and self._solution.policy[figure.name] < _HALF_A_CENT:
            return "nothing"
        return _amount(self._solution, figure)


def recommendation(solution: Solution, model: Formulation) -> list[str]:
    if solution.objective is None:
        return [*filter(None, [_VERDICTS[solution.status], solution.message])]
    unsaid = _Unsaid(solution, model)
    sentences = _ordering(unsaid, "vendor" in solution.parties) + _investing(unsaid)
    if price := unsaid.take(Role.PRICE):
        demand = unsaid.take(Role.DEMAND)
        sentences.append(
            f"Sell at {price}" + (f", at which demand is {demand}." if demand else ".")
        )
    sentences += [
        f"Set the {d.name.replace('_', ' ')} to {_amount(solution, d)}."
        for d in model.decisions
        if d.name in unsaid.names
    ]
    sentences += [f"Set {name} to {exact(value)}." for name, value in solution.variables.items()]
    sentences += [
        f"{figure.name.replace('_', ' ').capitalize()}: {_amount(solution, figure)}."
        for figure in model.added_figures
        if figure.name in unsaid.names
    ]
    sentences += _money(solution) + against_today(solution)
    if on_open_boundary(solution):
        sentences.append(
            "The policy lies just inside a limit that it must not reach, so read the warnings "
            "before you round it."
        )
    if solution.status != Status.OPTIMAL:
        sentences.append(
            f"This is the best policy found, and may not be the best. {solution.message}".strip()
        )
    return sentences


def against_today(solution: Solution) -> list[str]:
    if solution.saving is None or solution.today_objective is None:
        return []
    today = (
        f"Today's policy has a {solution_measure(solution)} of {dollars(solution.today_objective)}"
    )
    if abs(solution.saving) < _HALF_A_CENT:
        sentences = [f"{today} a year, the same as this one."]
    else:
        side = "better" if solution.saving > 0 else "worse"
        sentences = [f"{today} a year. This one is {dollars(abs(solution.saving))} a year {side}."]
    return sentences + ["Today's policy breaks the rules."] * (solution.today_feasible is False)


def exact(value: float | None, digits: int = DIGITS) -> str:
    """A whole number keeps every digit, since a rule may have made it whole."""
    whole = value is not None and float(value).is_integer()
    return number(value, _EVERY_DIGIT if whole else digits)


def rounded(solution: Solution, value: float, digits: int = 6) -> str:
    """A policy figure, never rounded onto a border that the policy has to stay off."""
    near = float(f"{value:.6g}")
    if on_open_boundary(solution) and 1e-13 * abs(value) < abs(value - near) < 1e-8 * abs(value):
        return f"just {'under' if value < near else 'over'} {number(near)}"
    return exact(value, digits)


def _ordering(unsaid: _Unsaid, has_vendor: bool) -> list[str]:
    size, time = unsaid.take(Role.SHIPMENT_SIZE), unsaid.take(Role.CYCLE_TIME)
    when = f"every {time}".replace("every just", "at intervals of just") if time else "at a time"
    words = ["Ship" if has_vendor else "Order", size, when]
    sentences = [" ".join(filter(None, words)) + "."] if size or time else []
    if count := unsaid.take(Role.SHIPMENTS):
        run = f"Each production run covers {count} shipment{'s' * (count != '1')}"
        if order := unsaid.take(Role.ORDER):
            run += f", an order of {order} for sale"
        elif lot := unsaid.take(Role.PRODUCTION_LOT):
            run += f", {lot} in all"
        sentences.append(run + ".")
    return sentences


def _investing(unsaid: _Unsaid) -> list[str]:
    sentences = []
    if unsaid.has(Role.QUALITY_INVESTMENT) and unsaid.has(Role.DEFECT_RATE):
        amount, rate = unsaid.take(Role.QUALITY_INVESTMENT), unsaid.take(Role.DEFECT_RATE)
        effect = (
            ": the defect rate stays at"
            if amount == "nothing"
            else (", to bring the defect rate down to")
        )
        sentences.append(f"Invest {amount} in quality{effect} {rate}.")
    if spending := unsaid.take(Role.HOLDING_INVESTMENT):
        sentences.append(f"Spend {spending} on lowering the buyer's holding cost.")
    return sentences


def _money(solution: Solution) -> list[str]:
    if not solution.parties or solution.objective is None:
        return []
    measure, total = solution_measure(solution), dollars(solution.objective)
    shares = [f"the {p}'s {measure} is {dollars(share)}" for p, share in solution.parties.items()]
    sentence = "Each year, " + " and ".join(shares)
    if not math.isclose(sum(solution.parties.values()), solution.objective, abs_tol=_HALF_A_CENT):
        return [f"{sentence}. With the added terms, the total is {total}."]
    return [sentence + (f": {total} together." if len(shares) > 1 else ".")]


def _amount(solution: Solution, figure: Quantity) -> str:
    value, unit = solution.policy[figure.name], figure.unit
    if unit.startswith("$"):
        per = {units.PER_YEAR: " a year", units.PER_UNIT: " a unit"}.get(unit, unit[1:])
        return dollars(value) + per
    factor, suffix, digits = {
        units.YEARS: (units.DAYS_PER_YEAR, " days", 4),
        units.FRACTION: (100, "%", 3),
        units.RATE: (100, "% a year", 3),
        units.NUMBER: (1, "", 6),
        units.UNITS_PER_YEAR: (1, " units a year", 5),
    }.get(unit, (1, f" {unit}", 5))
    value *= factor
    return rounded(solution, value, digits) + suffix
