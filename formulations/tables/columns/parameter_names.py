"""Which of a model's parameters one header names.

A header may have a parameter's exact name or symbol (`ordering_cost`, `Ordering Cost`, `A`), or
one of the everyday names in the parameter's `known_as` (`Cost per order`). Either may come with a
unit. `matching.py` applies this to all the headers of a table.
"""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from formulations.inputs.entries import find_quantity
from formulations.inputs.written_units import UnitKind, kind_of, read_unit
from formulations.modeling.declaration import Formulation, Parameter, Quantity
from formulations.tables.columns.headers import (
    FILLER_WORD,
    is_price_unit,
    join_units,
    split_header,
    without_filler,
    words_besides_unit,
    words_of,
)

_LONGEST_HEADER = 120  # characters; anything longer is a sentence


class ExactMatch(NamedTuple):
    """The parameter whose own name or symbol a header has."""

    parameter: Parameter
    unit: str  # as the header writes it, or ""


def exact_match(header: object, model: Formulation) -> ExactMatch | None:
    """Return the parameter that a header calls by its own name or symbol, or None.

    `credit_period_days`, `M [days]` and `Credit period, M (days)` all give `credit_period` and the
    unit `days`.
    """
    if not isinstance(header, str) or len(header) > _LONGEST_HEADER:
        return None
    if header in model.by_alias:
        return ExactMatch(model.by_alias[header], "")
    name, extras = split_header(header)
    parameter = _find_parameter(name, model)
    words = re.split(r"[\s_,]+|(?=[%/])", name)
    for cut in range(len(words) - 1, 0, -1):  # try the longest name, followed by a unit or symbol
        if parameter is None and (found := _find_parameter(" ".join(words[:cut]), model)):
            rest = " ".join(words[cut:]).strip()
            if rest == found.symbol or _is_surely_unit(rest, found):
                parameter = found
                extras = [rest, *extras]
    if parameter is None:
        return None
    unit_parts = [text for text in extras if _find_parameter(text, model) is not parameter]
    if len(unit_parts) > 1:  # Ordering cost per order ($)
        unit_parts = [join_units(list(map(without_filler, unit_parts)), parameter.unit)]
    return ExactMatch(parameter, "".join(unit_parts))


def _find_parameter(name: str, model: Formulation) -> Parameter | None:
    """Find a parameter by its name or symbol, which may be in CamelCase."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return find_quantity(name, model.parameters) or find_quantity(spaced, model.parameters)


def _is_surely_unit(text: str, parameter: Parameter) -> bool:
    """Tell whether the text after a parameter's name is its unit, as in `credit_period_days`.

    The ends of `demand_1` and `demand_cases` are not, since those may be further columns.
    """
    scale = read_unit(text, parameter.unit)
    return text not in ("", "1") and scale is not None and not scale.noun


@lru_cache(maxsize=4096)
def everyday_matches(header: str, model: Formulation) -> list[Parameter]:
    """Return the parameters that a header names in everyday words.

    The header must have all the words of a name, in any order, and nothing else but a unit and
    filler: `Avg monthly usage` is the demand, and `Demand std` is not. The name with the most
    words wins. `Unit price` gives two parameters, the purchase price and the selling price.
    """
    # A name has three letters in a row before any $ or /, which rules out a unit such as `$/unit`.
    if len(header) > _LONGEST_HEADER or not re.match(r"[^$/]*[A-Za-z]{3}", header):
        return []
    if is_price_unit(header):  # `Price unit` is not `Unit price`
        return []
    name, bracketed = split_header(header)
    header_words = Counter(_singulars(words_of(name)))
    if any("%" in words_of(text) for text in bracketed):  # `Holding (%)` is `Holding %`
        header_words["%"] += 1
    lengths: dict[str, int] = {}  # of each parameter's longest name that fits
    for parameter, name_words in _everyday_names(model):
        if name_words <= header_words:
            extra = Counter(_singulars(words_besides_unit(name, parameter.unit))) - name_words
            if all(map(_is_harmless, extra)):
                lengths[parameter.name] = max(name_words.total(), lengths.get(parameter.name, 0))
    longest = max(lengths.values(), default=0)
    return [model.by_alias[found] for found, length in lengths.items() if length == longest]


def unknown_words(header: str, quantity: Quantity) -> list[str]:
    """Return the words of a header that are no unit, no filler, and in no name of the quantity.

    For the demand, `Monthly usage Hamburg` gives `hamburg`.
    """
    names = " ".join([quantity.name, quantity.symbol, *getattr(quantity, "known_as", ())])
    known = set(_singulars(words_of(names)))
    words = words_besides_unit(split_header(header).name, quantity.unit)
    return [
        word
        for word, singular in zip(words, _singulars(words), strict=True)
        if singular not in known and not _is_harmless(word)
    ]


def _is_harmless(word: str) -> bool:
    """Tell whether a word leaves a name's meaning as it is, as `average` and `units` do."""
    return bool(FILLER_WORD.fullmatch(word)) or kind_of(word) is UnitKind.GOODS


@lru_cache(maxsize=16)
def _everyday_names(model: Formulation) -> list[tuple[Parameter, Counter[str]]]:
    """Return every name of every parameter, as the parameter and the words of the name."""
    names = ((p, name) for p in model.parameters for name in (p.name, *p.known_as))
    return [(p, Counter(_singulars(words_of(name)))) for p, name in names]


def _singulars(words: list[str]) -> list[str]:
    """Drop the plural s of each word.

    `Costs` on its own keeps it, since that is a total more often than the cost of one unit.
    """
    if words == ["costs"]:
        return words
    return [word.removesuffix("s") if len(word) > 3 else word for word in words]
