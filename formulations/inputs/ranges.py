"""Reading the ranges within which parameters are to be decided."""

from collections.abc import Sequence
from functools import lru_cache

from formulations.errors import InputError, shorten
from formulations.inputs.examples import trial_values
from formulations.inputs.parameters import Entries, range_rules, read_entries
from formulations.modeling.declaration import Formulation, Values

Range = tuple[float, float]


def with_decisions(
    model: Formulation, decide: Entries | None, decimal: str | None = None
) -> Formulation:
    """The model with each parameter in `decide` made a decision. A range is a pair or '20:200'."""
    if not decide:
        return model
    try:
        pairs = [(word, _ends(word, given)) for word, given in _pairs(decide)]
    except TypeError:
        raise InputError(
            f"decide is {shorten(decide)}. Give {{'setup_cost': (20, 200)}}."
        ) from None
    sides = [
        read_entries(
            [(word, ends[side]) for word, ends in pairs], model.parameters, "parameter", decimal
        )
        for side in (0, 1)
    ]
    problems = sides[0][1] or sides[1][1]
    ranges = {}
    for name, low in sides[0][0].items():
        if low is not None and (high := sides[1][0].get(name)) is not None:
            ranges[name] = (low, high)
            problems += _faults(model, name, low, high)
    if problems:
        raise InputError(*problems)
    return _deciding(model, tuple(ranges.items()))


@lru_cache(maxsize=32)
def _deciding(model: Formulation, ranges: tuple[tuple[str, Range], ...]) -> Formulation:
    from formulations.modeling.deciding import deciding

    return deciding(model, dict(ranges), trial_values(model))


def _pairs(decide: Entries) -> list[tuple[str, object]]:
    pairs = list(decide.items() if hasattr(decide, "items") else decide)
    if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
        raise TypeError
    return pairs


def _ends(word: str, given: object) -> Sequence[object]:
    ends = [end.strip() for end in given.split(":")] if isinstance(given, str) else given
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(
            f"The range of {word} is {shorten(given)}. Give its two ends, as 20:200 or (20, 200)."
        )
    if isinstance(given, str) and ends[0][-1:].isdigit() and not ends[1][-1:].isdigit():
        # In 30:90 days, the unit is meant for both.
        return ends[0] + " " + ends[1].lstrip("+-0123456789., "), ends[1]
    return ends


def _faults(model: Formulation, name: str, low: float, high: float) -> list[str]:
    parameter = model.by_alias[name]
    if any(figure.name == name for figure in model.policy):
        return [f"{parameter.label} is a figure of the policy already. Leave it out of decide."]
    if low > high:
        return [
            f"The range of {parameter.label} runs down, {low:.10g} to {high:.10g}. Swap the ends."
        ]
    for decision in model.decisions:
        if decision.lower is None and decision.upper == parameter.symbol and low == 0:
            remedy = f"{decision.label} lies above 0 and below it, so start the range above 0."
            return [f"The range of {parameter.label} starts at 0. {remedy}"]
    rules = [rule for rule in range_rules(model) if rule.symbols[0] == parameter.symbol]
    ends = [Values({parameter.symbol: end}) for end in (low, high)]
    return [
        f"In the range to decide, {model.say(r, end)}"
        for end in ends
        for r in rules
        if not r.test(end)
    ]
