"""The error for a table that lacks columns, with advice on the flags that would mend it."""

import calendar
from collections.abc import Collection, Sequence
from difflib import SequenceMatcher

from formulations.errors import InputError, shorten
from formulations.modeling.declaration import Feature, Parameter, Role
from formulations.tables.columns.headers import as_identifier, split_header, words_of
from formulations.tables.columns.matching import Matching
from formulations.tables.questions import Question

_TYPO_SIMILARITY = 0.82  # `demnad` is this similar to `demand`, and `shortage` to `storage` is not


class UnusableTableError(InputError):
    """The table's columns do not give every parameter, or leave the meaning of a number open.

    Attributes:
        matching: The columns that were found.
        missing: The parameters that have no column at all.
        questions: What the user must settle.
    """

    matching: Matching
    missing: Sequence[Parameter]
    questions: Sequence[Question]


def absent_features(matching: Matching, missing: Collection[Parameter]) -> list[Feature]:
    """Return the features, such as credit, whose key parameters are all `missing` from the table.

    The key parameters are those that `--without` would set to a constant. A feature is left out
    if one that comes before it in the result covers it, as credit covers customer credit.
    """
    absent: list[Feature] = []
    missing_symbols = {p.symbol for p in missing}
    for feature in matching.model.features:
        keys = {symbol for symbol, value in feature.values.items() if not callable(value)}
        if keys <= missing_symbols and not any(keys <= set(other.values) for other in absent):
            absent.append(feature)
    return absent


def monthly_sum(matching: Matching, p: Parameter) -> str:
    """Return `jan + feb + ...` if `p` is the demand and each month has one column, or else ""."""
    names = [as_identifier(header) for header in matching.headers.values()]
    terms = []
    for month in map(str.lower, calendar.month_name[1:]):
        found = [n for n in names if n.isidentifier() and {month, month[:3]} & set(n.split("_"))]
        if len(found) != 1:
            return ""
        terms += found
    return " + ".join(terms) if p.role is Role.DEMAND else ""


def missing_column_messages(matching: Matching, missing: Sequence[Parameter]) -> list[str]:
    """Return a message for each missing parameter, or one for all those of an absent feature."""
    model = matching.model
    if len(missing) == len(model.parameters) and not any(matching.candidates.values()):
        return [
            f"No column names a parameter of {model.name}. The headers are "
            f"{shorten(list(matching.headers.values()), 200)}. Check the model and the header "
            "row, and name columns with --column NAME=HEADER."
        ]
    about_features = []
    for feature in absent_features(matching, missing):
        names = ", ".join(p.name for p in missing if p.symbol in feature.values)
        missing = [p for p in missing if p.symbol not in feature.values]
        about_features.append(
            f"No column gives {names}. Pass --without {feature.name} if this holds: "
            f"{feature.meaning[0].lower()}{feature.meaning[1:]}. Otherwise give each a column, or "
            "a value with --set."
        )
    about_parameters = [
        f"{p.label} has no column.{_hint(matching, p)} Add one (unit: {p.unit}), name one with "
        f"--column {p.name}=HEADER, or give a value or formula with --set {p.name}=VALUE."
        for p in missing
    ]
    return about_parameters + about_features


def _hint(matching: Matching, p: Parameter) -> str:
    """Return a sentence about the columns that may be meant for a missing parameter, or ""."""
    taken = {source.position for source in matching.sources.values()}
    free = [header for at, header in matching.headers.items() if at not in taken]
    if other_case := [header for header in free if header.strip().lower() == p.symbol.lower()]:
        return f" Symbols are case-sensitive, so column {other_case[0]!r} is not {p.symbol}."
    if formula := monthly_sum(matching, p):
        return f" To add up the twelve months, pass --set '{p.name}={formula}'."
    near = [matching.headers[at] for at in matching.candidates.get(p.name, []) if at not in taken]
    near = near or [h for h in free if any(is_typo(h, name) for name in (p.name, *p.known_as))]
    return f" Did you mean {' or '.join(map(shorten, near))}?" if near else ""


def is_typo(header: str, name: str) -> bool:
    """Tell whether a header is a name with at most a slip in each word, as `Demnad` is.

    Words are compared one by one, since `Product_Name` shares most of its letters with
    `production_rate`.
    """
    name_words = words_of(name)
    header_words = words_of(split_header(header).name)
    return len(name_words) == len(header_words) and all(
        abs(len(a) - len(b)) < 2 and SequenceMatcher(None, a, b).ratio() >= _TYPO_SIMILARITY
        for a, b in zip(name_words, header_words, strict=True)
    )
