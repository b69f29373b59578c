"""Type checks for the fields of a declaration.

They run when the declaration is made, so a user sees a mistake at once, and not during a solve.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

from formulations.errors import InputError, shorten


class FieldCheck(NamedTuple):
    """A test of a field's value, and the advice to give if the test fails."""

    accepts: Callable[[object], bool]
    remedy: str


def is_number(value: object) -> bool:
    """Return whether a value is a real number. Infinity counts; NaN, True and False do not."""
    is_other = isinstance(value, bool) or type(value).__name__ == "timedelta64"  # both are Real
    return isinstance(value, Real) and not is_other and not math.isnan(value)


def one_of(*choices: str) -> FieldCheck:
    return FieldCheck(lambda v: v in choices, f"Give {' or '.join(map(repr, choices))}.")


def list_of(kind: type) -> FieldCheck:
    def accepts(value: object) -> bool:
        if not isinstance(value, Sequence) or isinstance(value, str):
            return False
        return all(isinstance(entry, kind) for entry in value)

    return FieldCheck(accepts, f"Give a list of {kind.__name__}.")


NAME = FieldCheck(lambda v: isinstance(v, str) and bool(v.strip()), "Give a name, as text.")
TEXT = FieldCheck(lambda v: isinstance(v, str), "Give text.")
FLAG = FieldCheck(lambda v: v in (True, False), "Give True or False.")
FUNCTION = FieldCheck(callable, "Give a function.")
MAPPING = FieldCheck(lambda v: isinstance(v, Mapping), "Give a mapping from names to values.")
LOWER = FieldCheck(is_number, "Give a number, or -math.inf.")
LIMIT = FieldCheck(
    lambda v: v is None or is_number(v) or isinstance(v, str),
    "Give a number, or a formula of the parameters' symbols, such as 'D / 20'.",
)
DEFAULT = FieldCheck(LIMIT.accepts, "Give a number, or text such as '30 days'.")
TYPICAL = FieldCheck(
    lambda v: callable(v) or is_number(v) or isinstance(v, str),
    "Give a number, a formula such as 'D / 10', or a function of the parameters.",
)


def check_fields(declared: object, **checks: FieldCheck) -> None:
    """Check the named attributes of an object, and raise an InputError that lists every failure."""
    kind = type(declared).__name__
    name = getattr(declared, "name", None)
    subject = f"{kind} {shorten(name)}" if isinstance(name, str) else f"A {kind}"
    check_values(subject, **{field: (getattr(declared, field), c) for field, c in checks.items()})


def check_values(subject: str, **fields: tuple[object, FieldCheck]) -> None:
    """Check pairs of a value and its check. `subject` opens each message of the InputError."""
    problems = [
        f"{subject}: {field} is {shorten(value)}. {check.remedy}"
        for field, (value, check) in fields.items()
        if not check.accepts(value)
    ]
    if problems:
        raise InputError(*problems)
