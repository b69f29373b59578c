"""Reading entries: the pairs of a name and a value that users give for a model's quantities.

The name is a descriptive name or a symbol. The value is anything that `read_quantity` takes, or,
for a parameter, a formula of other parameters such as `0.2 * purchase_price`.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

from formulations.errors import InputError, shorten, suggest
from formulations.inputs import payment_terms as terms
from formulations.inputs.quantities import read_quantity, split_quantity
from formulations.modeling.declaration import Formulation, Parameter, Quantity, identifier
from formulations.modeling.parsing import ParsedText, parse_formula

# Pairs, unlike a mapping, can hold the same name twice, which is an error to report.
Entries = Mapping[str, object] | Iterable[tuple[str, object]]
Q = TypeVar("Q", bound=Quantity)

_SURELY_ARITHMETIC = re.compile(r"[\w)%] *[*+^] *[\w(.]|\*\*|^\w+\(")
_OPERATOR_OR_ONE_WORD = re.compile(r"[-+*/(]|^\w+$")
_NUMBER_WITH_UNIT = re.compile(r"[\d.,]+ *[A-Za-z]")  # such as `5 d/week`, though d is a symbol
_MISSING_VALUE_MARK = re.compile(r"\D(?:[-/]\D)?")  # such as `x` or `N/A`, though these are symbols


def find_quantity(word: object, known: Sequence[Q]) -> Q | None:
    """Find a quantity by its exact symbol, or by its name in any case: `Credit period`."""
    text = str(word).strip()
    name = "_".join(text.lower().replace("-", " ").split())
    by_symbol = (q for q in known if text in (q.symbol, identifier(q.symbol)))
    return next(by_symbol, None) or next((q for q in known if q.name == name), None)


def as_pairs(entries: Entries, kind: str) -> list[tuple[str, object]]:
    """Return entries as a list of pairs. `kind`, such as "parameter", names them in an error."""
    try:
        pairs = entries.items() if hasattr(entries, "items") else entries
        return [(word, value) for word, value in pairs]
    except (TypeError, ValueError):
        raise InputError(
            f"The {kind}s are {shorten(entries)}. Give a mapping from names to values."
        ) from None


def read_entries(
    entries: Entries, known: Sequence[Quantity], kind: str, decimal: str | None = None
) -> tuple[dict[str, float | None], list[str]]:
    """Read entries into numbers, each in its quantity's unit.

    Args:
        entries: The names and values, without formulas.
        known: The quantities that the names may refer to.
        kind: What messages call these quantities, such as "parameter".
        decimal: The decimal mark, if it is known.

    Returns:
        The numbers by descriptive name, with None for a value that cannot be read, and a message
        for each problem. Payment terms with a cash discount also give its two parameters, if those
        are known.
    """
    numbers: dict[str, float | None] = {}
    first_seen: dict[str, str] = {}
    problems, discount = [], None
    by_alias = {alias: q for q in known for alias in (q.name, q.symbol)}
    for word, value in as_pairs(entries, kind):
        quantity = by_alias.get(word) or find_quantity(word, known)
        if quantity is None:
            remedy = suggest(str(word), by_alias) or " `jels describe MODEL` lists the names."
            problems.append(f"Unknown {kind} {shorten(word)} (= {shorten(value)}).{remedy}")
        elif quantity.name in numbers:
            problems.append(
                f"{quantity.label} is given twice, as {first_seen[quantity.name]} and as "
                f"{word} = {shorten(value)}. Keep one."
            )
        else:
            first_seen[quantity.name] = f"{word} = {shorten(value)}"
            try:
                if isinstance(quantity, Parameter):
                    terms.refuse_false_ratio(value, quantity.unit, quantity.name)
                numbers[quantity.name] = read_quantity(value, quantity.unit, decimal)
                if isinstance(value, str) and terms.weighs_discount(known, quantity.name):
                    discount = split_quantity(value, quantity.unit, decimal)[1].discount
            except ValueError as error:
                numbers[quantity.name] = None
                problems.append(f"{quantity.label}: {error}")
    if discount:
        given = (numbers.get(name) for name in (terms.CASH_DISCOUNT, terms.DISCOUNT_PERIOD))
        part, period = (math.nan if number is None else number for number in given)
        if conflict := terms.discount_conflict(discount, part, period):
            problems.append(f"{first_seen[terms.CREDIT_PERIOD]}: {conflict}")
        numbers[terms.CASH_DISCOUNT] = discount.part or numbers.get(terms.CASH_DISCOUNT)
        numbers[terms.DISCOUNT_PERIOD] = discount.period
    return numbers, problems


def update_entries(
    model: Formulation, entries: Mapping[str, object], changes: Mapping[str, object]
) -> dict[str, object]:
    """Return `entries | changes`, where one may use a parameter's name and the other its symbol."""
    changed = [find_quantity(word, model.parameters) for word in changes]
    kept = {w: v for w, v in entries.items() if find_quantity(w, model.parameters) not in changed}
    return kept | dict(changes)


def split_formulas(
    model: Formulation, entries: Entries, decimal: str | None, is_name: Callable[[str], bool]
) -> tuple[list[tuple[str, object]], dict[str, ParsedText]]:
    """Split entries into the plain values, as pairs, and the formulas, by the parameter's name.

    `is_name` tells whether a word is something that a formula may refer to.
    """
    pairs = as_pairs(entries, "parameter")
    parameters = [find_quantity(word, model.parameters) for word, _ in pairs]
    values, formulas = [], {}
    for (word, value), p in zip(pairs, parameters, strict=True):
        if p and isinstance(value, str) and _is_formula(value, p.unit, decimal, is_name):
            formulas[p.name] = parse_formula(value.strip())
            if parameters.count(p) > 1:
                raise InputError(f"{p.label} is given twice. Keep one.")
        else:
            values.append((word, value))
    return values, formulas


def _is_formula(text: str, unit: str, decimal: str | None, is_name: Callable[[str], bool]) -> bool:
    """Return whether a text is meant as a formula, and not as a number, even a mistyped one."""
    with suppress(ValueError):
        read_quantity(text, unit, decimal)
        return False
    text = text.strip()
    if _SURELY_ARITHMETIC.search(text):
        return True
    if _MISSING_VALUE_MARK.fullmatch(text) or _NUMBER_WITH_UNIT.match(text):
        return False
    words = re.findall(r"(?<![\w.])[A-Za-z_]\w*", text)
    return any(map(is_name, words)) and bool(_OPERATOR_OR_ONE_WORD.search(text))


def parameters_in(formula: ParsedText, model: Formulation) -> dict[str, str]:
    """Return the name of each parameter in a formula, by the word that stands for it there."""
    return {word: model.by_alias[word].name for word in formula.names() if word in model.by_alias}


def in_dependency_order(
    formulas: Mapping[str, ParsedText], model: Formulation
) -> Iterator[tuple[str, ParsedText]]:
    """Sort parameters' formulas topologically, so that each comes after those that it uses.

    A formula may use its own parameter, as in `demand = 1.1 * demand`. That is no cycle, but refers
    to the value that the parameter had before. A true cycle raises an InputError.
    """
    uses = {
        name: sorted(set(parameters_in(formula, model).values()) - {name})
        for name, formula in formulas.items()
    }
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = " and ".join(error.args[1][1:])
        raise InputError(f"The formulas of {cycle} use each other. Give one a value.") from None
    return ((name, formulas[name]) for name in order if name in formulas)
