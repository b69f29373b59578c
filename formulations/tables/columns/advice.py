"""What to tell a user whose table lacks columns: the flags to try, and settings to start from."""

import calendar
from collections.abc import Collection, Sequence
from difflib import SequenceMatcher

from formulations.errors import InputError, shorten
from formulations.modeling.declaration import Feature, Parameter, Role
from formulations.tables.columns.headers import as_identifier, split_header, words_of
from formulations.tables.columns.matching import Matching

_LIKE_A_SLIP = 0.82  # `demnad` is as near to `demand`; `shortage` is not to `storage`


class UnusableTableError(InputError):
    """The columns do not give every parameter. `matching` says how far they do."""

    matching: Matching
    missing: Sequence[Parameter]


def unusable(matching: Matching, missing: Sequence[Parameter]) -> UnusableTableError:
    error = UnusableTableError(
        *(problem.text for problem in matching.problems.values()), *_missing(matching, missing)
    )
    error.matching, error.missing = matching, missing
    return error


def absent_features(matching: Matching, missing: Collection[Parameter]) -> list[Feature]:
    """Those for which the table has none of the values that would switch them on."""
    absent: list[Feature] = []
    symbols = {p.symbol for p in missing}
    for feature in matching.model.features:
        switches = {symbol for symbol, value in feature.values.items() if not callable(value)}
        if switches <= symbols and not any(switches <= set(f.values) for f in absent):
            absent.append(feature)
    return absent


def monthly_sum(matching: Matching, p: Parameter) -> str:
    """`jan + feb + ...`, if this is demand and the table has one column for each month."""
    names = [as_identifier(header) for header in matching.headers.values()]
    months = [
        [n for n in names if n.isidentifier() and {m.lower(), m[:3].lower()} & set(n.split("_"))]
        for m in calendar.month_name[1:]
    ]
    complete = p.role is Role.DEMAND and all(len(found) == 1 for found in months)
    return " + ".join(name for (name,) in months) if complete else ""


def _missing(matching: Matching, missing: Sequence[Parameter]) -> list[str]:
    model = matching.model
    if len(missing) == len(model.parameters) and not any(matching.candidates.values()):
        return [
            f"No column names a parameter of {model.name}. The headers are "
            f"{shorten(list(matching.headers.values()), 200)}. Check the model and the header "
            "row, and name columns with --column NAME=HEADER."
        ]
    problems, left = [], list(missing)
    for feature in absent_features(matching, missing):
        names = ", ".join(p.name for p in left if p.symbol in feature.values)
        left = [p for p in left if p.symbol not in feature.values]
        problems.append(
            f"No column gives {names}. Pass --without {feature.name} if this holds: "
            f"{feature.meaning[0].lower()}{feature.meaning[1:]}. Otherwise --set each."
        )
    return [
        f"{p.label} has no column.{_hint(matching, p)} Add one ({p.unit}), name one with "
        f"--column {p.name}=HEADER, or give a value or formula with --set {p.name}=VALUE."
        for p in left
    ] + problems


def _hint(matching: Matching, p: Parameter) -> str:
    taken = {source.position for source in matching.sources.values()}
    free = [header for i, header in matching.headers.items() if i not in taken]
    if other_case := [header for header in free if header.strip().lower() == p.symbol.lower()]:
        return f" Symbols are case-sensitive, so {other_case[0]!r} is not it."
    if formula := monthly_sum(matching, p):
        return f" For the months' sum, pass --set '{p.name}={formula}'."
    near = [matching.headers[i] for i in matching.candidates.get(p.name, []) if i not in taken]
    near = near or [h for h in free if any(_misspells(h, name) for name in (p.name, *p.known_as))]
    return f" Did you mean {' or '.join(map(shorten, near))}?" if near else ""


def _misspells(header: str, name: str) -> bool:
    """Word by word, as `Product_Name` shares most of its letters with `production_rate`."""
    ours, theirs = words_of(name), words_of(split_header(header)[0])
    return len(ours) == len(theirs) and all(
        a == b or (abs(len(a) - len(b)) < 2 and SequenceMatcher(None, a, b).ratio() >= _LIKE_A_SLIP)
        for a, b in zip(ours, theirs, strict=True)
    )
