"""Reading what a user says about one item: its parameters, and what to fix or to decide."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache

from formulations.errors import InputError, shorten
from formulations.inputs.bare_numbers import refuse_unsettled
from formulations.inputs.entries import Entries, find_quantity, read_entries
from formulations.inputs.examples import trial_values
from formulations.inputs.features import Without, find_features, removed_parameters
from formulations.inputs.parameters import GivenParameters, ItemParameters, range_rules
from formulations.modeling.declaration import Decision, Formulation, Quantity, Values, limit_value
from formulations.modeling.parsing import parse_formula


def read_parameters(
    model: Formulation,
    entries: Entries,
    changes: Entries = (),
    decimal: str | None = None,
    without: Without = None,
    needed: Collection[str] = (),
) -> ItemParameters:
    """Return every parameter's checked value by name, or raise an InputError with all problems.

    Args:
        model: The declaration.
        entries: Values or formulas, by name or symbol. An earlier result of this function keeps its
            formulas, and its features stay off, unless `without` is given.
        changes: Further entries, which override those in `entries`.
        decimal: The decimal mark, if it is known.
        without: The features to switch off. Their values override those in `entries`.
        needed: The names or symbols that must get no stand-in, such as those in constraints.
    """
    if isinstance(entries, ItemParameters) and not without:
        without = entries.without
        needed = entries.keys() - entries.removed
        entries = {**entries, **entries.formulas}
    given = GivenParameters(model, entries, changes, decimal)
    removed = removed_parameters(model, without, {*needed, *given.used_in_formulas})
    parameters = given.resolve(removed)
    parameters.without = [feature.name for feature in find_features(model, without)]
    return parameters


def refuse_removed(
    model: Formulation,
    without: Without,
    words: Iterable[object],
    flag: str,
    parameters: Mapping[str, float] | None = None,
) -> None:
    """Raise an InputError if `flag` is to change a parameter that `without` removes.

    `words` name the parameters to change. `parameters` are the item's, if they have been read.
    """
    kept = parameters.keys() - parameters.removed if isinstance(parameters, ItemParameters) else ()
    removed = removed_parameters(model, without, kept)
    named = filter(None, (find_quantity(word, model.parameters) for word in words))
    if problems := [removed.conflict_message(p.name, flag) for p in named if p.name in removed]:
        raise InputError(*problems)


def read_fix(
    model: Formulation,
    entries: Entries,
    parameters: Mapping[str, float] | None = None,
    decimal: str | None = None,
) -> dict[str, float]:
    """Return the checked values at which figures of the policy are fixed, by name.

    A decision's limits that depend on parameters are checked only if `parameters` are given.
    """
    numbers, problems = read_entries(entries, model.policy, "decision", decimal)
    fixed = {name: number for name, number in numbers.items() if number is not None}
    values = model.values(parameters) if parameters else None
    for figure in model.policy:
        value = fixed.get(figure.name)
        if value is not None and (remedy := _fixing_remedy(model, figure, value, values)):
            problems.append(f"{figure.label} cannot be fixed at {value:.10g}. {remedy}")
    if problems:
        raise InputError(*problems)
    return fixed


def _fixing_remedy(
    model: Formulation, figure: Quantity, value: float, values: Values | None
) -> str:
    """Return what to give in place of a value that the figure cannot take, or "" if it can."""
    if not isinstance(figure, Decision):
        # A derived figure of a user's own may be negative, unless it has a known role.
        return "Give 0 or more." if value < 0 and (model.is_built_in or figure.role) else ""
    if figure.integer and value != round(value):
        return "Give a whole number."
    lower = known_limit(model, figure.lower, values)
    if lower is not None and value < lower:
        return f"Give at least {_describe_limit(model, figure.lower, lower)}."
    if value == lower:
        return ""
    upper = known_limit(model, figure.upper, values)
    if upper is not None and value > upper:
        return f"Give at most {_describe_limit(model, figure.upper, upper)}."
    # A positive decision may be 0 where its upper limit is, as the defect rate without defects.
    may_be_at_upper = value == upper or (
        value == 0 and not values and isinstance(figure.upper, str)
    )
    is_valid = figure.lower is not None or value > 0 or may_be_at_upper
    return "" if is_valid else "Give a value above 0."


def known_limit(
    model: Formulation, limit: float | str | None, values: Values | None
) -> float | None:
    """Return a decision's limit as a number, or None if there is none or it is not known yet.

    A formula is not known without the parameters' values, nor if it names a decided parameter.
    """
    if not isinstance(limit, str):
        return limit
    if values is None or model.decided_symbols & parse_formula(limit).names():
        return None
    return limit_value(limit, values)


def _describe_limit(model: Formulation, limit: float | str | None, number: float) -> str:
    """Return a limit as `5`, as `D / 2 = 500`, or for one parameter as `demand (D) = 1000`."""
    if not isinstance(limit, str):
        return f"{number:.10g}"
    return f"{model.by_alias[limit].label if limit in model.by_alias else limit} = {number:.10g}"


def with_decisions(
    model: Formulation, decide: Entries | None, decimal: str | None = None
) -> Formulation:
    """Return the model in which each parameter in `decide` is a decision within its range.

    A range is a pair, or a text such as "20:200" or "30:90 days". The same model and ranges give
    the same object, so that what has been compiled for it is reused.
    """
    if not decide:
        return model
    ends = [(word, range_ends(word, given)) for word, given in range_entries(decide, "decide")]
    (lows, low_problems), (highs, high_problems) = (
        read_entries([(w, pair[side]) for w, pair in ends], model.parameters, "parameter", decimal)
        for side in (0, 1)
    )
    problems = low_problems or high_problems  # a wrong name would be in both
    refuse_unsettled(model, [[(word, pair[1]) for word, pair in ends]], decimal=decimal)
    ranges = {}
    for name, low in lows.items():
        if low is not None and (high := highs.get(name)) is not None:
            ranges[name] = (low, high)
            problems += _range_problems(model, name, low, high)
    if problems:
        raise InputError(*problems)
    return _decide_cached(model, tuple(ranges.items()))


@lru_cache(maxsize=32)
def _decide_cached(
    model: Formulation, ranges: tuple[tuple[str, tuple[float, float]], ...]
) -> Formulation:
    from formulations.modeling.deciding import decide_parameters  # it needs Pyomo

    return decide_parameters(model, dict(ranges), trial_values(model))


def range_entries(given: Entries, keyword: str) -> list[tuple[str, object]]:
    """Return an argument as a list of names with their ranges, or raise an InputError."""
    with suppress(TypeError):
        pairs = list(given.items() if hasattr(given, "items") else given)
        if all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
            return pairs
    raise InputError(f"{keyword} is {shorten(given)}. Give {{'setup_cost': (20, 200)}}.")


def range_ends(word: str, given: object) -> Sequence[object]:
    """Split the range of the parameter `word` into its two ends, which are not read yet."""
    ends = [end.strip() for end in given.split(":")] if isinstance(given, str) else given
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(
            f"The range of {word} is {shorten(given)}. Give its two ends, as 20:200 or (20, 200)."
        )
    low, high = ends
    if isinstance(given, str) and low[-1:].isdigit() and not high[-1:].isdigit():
        low += " " + high.lstrip("+-0123456789., ")  # in `30:90 days`, the unit is meant for both
    return low, high


def _range_problems(model: Formulation, name: str, low: float, high: float) -> list[str]:
    """Return the reasons, if any, why a parameter cannot be decided within this range."""
    parameter = model.by_alias[name]
    if any(figure.name == name for figure in model.policy):
        return [f"{parameter.label} is a result of the model already. Leave it out of decide."]
    if low > high:
        ends = f"from {low:.10g} down to {high:.10g}"
        return [f"The range of {parameter.label} goes {ends}. Put the lower end first."]
    for decision in model.decisions:
        if decision.lower is None and decision.upper == parameter.symbol and low == 0:
            remedy = f"Start it above 0, since {decision.label} must lie between 0 and this value."
            return [f"The range of {parameter.label} starts at 0. {remedy}"]
    rules = [rule for rule in range_rules(model) if rule.symbols[0] == parameter.symbol]
    return [
        f"In the range to decide, {model.rule_message(rule, end)}"
        for end in (Values({parameter.symbol: low}), Values({parameter.symbol: high}))
        for rule in rules
        if not rule.test(end)
    ]
