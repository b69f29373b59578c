"""A policy in plain sentences, for a reader who has never seen the model."""

import math

from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Quantity, Role
from formulations.modeling.units import DIGITS, format_dollars, format_number
from formulations.solvers.solution import Solution, on_open_boundary, solution_measure
from formulations.solvers.status import Status

_WITHOUT_POLICY = {
    Status.INFEASIBLE: "No policy meets all the conditions, so there is nothing to recommend.",
    Status.UNBOUNDED: "Every policy can be improved on, so there is nothing to recommend.",
    Status.LIMIT: "The search stopped before it found a policy, so there is nothing to recommend.",
    Status.ERROR: "The search failed, so there is nothing to recommend.",
}
_HALF_A_CENT = 0.005
_EVERY_DIGIT = 15


class _RemainingFigures:
    """The figures of a policy that no sentence has stated yet, so that each is stated once."""

    def __init__(self, solution: Solution, model: Formulation) -> None:
        self._solution = solution
        self._model = model
        self.names = set(solution.policy)

    def has(self, role: Role) -> bool:
        figure = self._model.figure_with_role(role)
        return figure is not None and figure.name in self.names

    def take(self, role: Role) -> str | None:
        """Return the figure with this role in words, and strike it off. None if it is not left."""
        figure = self._model.figure_with_role(role)
        if figure is None or figure.name not in self.names:
            return None
        self.names.remove(figure.name)
        is_investment = role in (Role.QUALITY_INVESTMENT, Role.HOLDING_INVESTMENT)
        if is_investment and self._solution.policy[figure.name] < _HALF_A_CENT:
            return "nothing"
        return _amount(self._solution, figure)


def recommendation(solution: Solution, model: Formulation) -> list[str]:
    """Return the sentences that say what to do and what it costs or earns, or why there are none.

    Figures that have a role get a sentence made for it. Any other decision gets "Set X to Y."
    """
    if solution.objective is None:
        return [*filter(None, [_WITHOUT_POLICY[solution.status], solution.message])]
    remaining = _RemainingFigures(solution, model)
    sentences = _ordering_sentences(remaining, "vendor" in solution.parties)
    sentences += _investment_sentences(remaining)
    if price := remaining.take(Role.PRICE):
        demand = remaining.take(Role.DEMAND)
        sentences.append(
            f"Sell at {price}" + (f", at which demand is {demand}." if demand else ".")
        )
    sentences += [
        f"Set the {d.name.replace('_', ' ')} to {_amount(solution, d)}."
        for d in model.decisions
        if d.name in remaining.names
    ]
    sentences += [
        f"Set {name} to {figure_text(value)}." for name, value in solution.variables.items()
    ]
    sentences += [
        f"{figure.name.replace('_', ' ').capitalize()}: {_amount(solution, figure)}."
        for figure in model.added_figures
        if figure.name in remaining.names
    ]
    sentences += _money_sentences(solution) + against_today(solution)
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
    """Return the sentences that compare the policy with today's, if that was evaluated."""
    if solution.saving is None or solution.today_objective is None:
        return []
    amount = format_dollars(solution.today_objective)
    today = f"Today's policy has a {solution_measure(solution)} of {amount}"
    if abs(solution.saving) < _HALF_A_CENT:
        sentences = [f"{today} a year, the same as this one."]
    else:
        side = "better" if solution.saving > 0 else "worse"
        sentences = [
            f"{today} a year. This one is {format_dollars(abs(solution.saving))} a year {side}."
        ]
    if solution.today_feasible is False:
        sentences.append("Today's policy breaks the rules.")
    return sentences


def figure_text(value: float | None, digits: int = DIGITS) -> str:
    """Write a figure to `digits` digits, but a whole number in full: a rule may have set it."""
    whole = value is not None and float(value).is_integer()
    return format_number(value, _EVERY_DIGIT if whole else digits)


def figure_off_boundary(solution: Solution, value: float, digits: int = 6) -> str:
    """Write a figure, but as "just under 500" where rounding would put it on an open boundary."""
    nearest = float(f"{value:.6g}")
    is_just_off = 1e-13 * abs(value) < abs(value - nearest) < 1e-8 * abs(value)
    if on_open_boundary(solution) and is_just_off:
        return f"just {'under' if value < nearest else 'over'} {format_number(nearest)}"
    return figure_text(value, digits)


def _ordering_sentences(remaining: _RemainingFigures, has_vendor: bool) -> list[str]:
    """Say how much to ship and how often, and how many shipments a production run covers."""
    size = remaining.take(Role.SHIPMENT_SIZE)
    time = remaining.take(Role.CYCLE_TIME)
    when = f"every {time}".replace("every just", "at intervals of just") if time else "at a time"
    words = ["Ship" if has_vendor else "Order", size, when]
    sentences = [" ".join(filter(None, words)) + "."] if size or time else []
    if count := remaining.take(Role.SHIPMENTS):
        run = f"Each production run covers {count} {'shipment' if count == '1' else 'shipments'}"
        if order := remaining.take(Role.ORDER):
            run += f", an order of {order} for sale"
        elif lot := remaining.take(Role.PRODUCTION_LOT):
            run += f", {lot} in all"
        sentences.append(run + ".")
    return sentences


def _investment_sentences(remaining: _RemainingFigures) -> list[str]:
    """Say what to spend on quality and on lowering the holding cost."""
    sentences = []
    if remaining.has(Role.QUALITY_INVESTMENT) and remaining.has(Role.DEFECT_RATE):
        amount = remaining.take(Role.QUALITY_INVESTMENT)
        rate = remaining.take(Role.DEFECT_RATE)
        if amount == "nothing":
            sentences.append(f"Invest nothing in quality: the defect rate stays at {rate}.")
        else:
            sentences.append(
                f"Invest {amount} in quality, to bring the defect rate down to {rate}."
            )
    if spending := remaining.take(Role.HOLDING_INVESTMENT):
        sentences.append(f"Spend {spending} on lowering the buyer's holding cost.")
    return sentences


def _money_sentences(solution: Solution) -> list[str]:
    """Say what each party pays or earns a year, and what that comes to in all."""
    if not solution.parties or solution.objective is None:
        return []
    measure = solution_measure(solution)
    total = format_dollars(solution.objective)
    shares = [
        f"the {p}'s {measure} is {format_dollars(share)}" for p, share in solution.parties.items()
    ]
    sentence = "Each year, " + " and ".join(shares)
    if not math.isclose(sum(solution.parties.values()), solution.objective, abs_tol=_HALF_A_CENT):
        return [f"{sentence}. With the added terms, the total is {total}."]
    return [sentence + (f": {total} together." if len(shares) > 1 else ".")]


def _amount(solution: Solution, figure: Quantity) -> str:
    """Write a figure with its unit as a buyer would: "27.19 days", "1.5%" or "$669.31 a year"."""
    value, unit = solution.policy[figure.name], figure.unit
    if unit.startswith("$"):
        per = {units.PER_YEAR: " a year", units.PER_UNIT: " a unit"}.get(unit, unit[1:])
        return format_dollars(value) + per
    factor, suffix, digits = {
        units.YEARS: (units.DAYS_PER_YEAR, " days", 4),
        units.FRACTION: (100, "%", 3),
        units.RATE: (100, "% a year", 3),
        units.NUMBER: (1, "", 6),
        units.UNITS_PER_YEAR: (1, " units a year", 5),
    }.get(unit, (1, f" {unit}", 5))
    return figure_off_boundary(solution, factor * value, digits) + suffix
