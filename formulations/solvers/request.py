"""What to solve, and how."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from formulations.errors import InputError, shorten
from formulations.modeling.declaration import Formulation
from formulations.modeling.types import Extension

# With its number, each of an item's `uses` is a term named USE, whose price is the constant PRICE.
USE, PRICE = "shared_use_", "shared_price_"


@dataclass(frozen=True)
class Item:
    """One item, with its parameters already checked by `read_parameters`."""

    model: Formulation
    parameters: Mapping[str, float]  # by descriptive name
    constraints: tuple[str, ...] = ()
    fix: Mapping[str, object] = field(default_factory=dict)  # policy figures, by name or symbol
    extensions: tuple[Extension, ...] = ()  # each edits the built Pyomo model
    constants: Mapping[str, float] = field(default_factory=dict)  # more names for constraints
    party: str | None = None  # optimise this party's total instead of the joint one
    today: Mapping[str, object] = field(default_factory=dict)  # the figures in use, as in `fix`
    uses: tuple[str, ...] = ()  # formulas for what it takes of shared limits, and pays for


@dataclass(frozen=True)
class Settings:
    solver: str = "ipopt"
    certify: bool | None = None  # None: a short proof, where `confirming` finds one due
    by_n: bool = False
    time_limit: float | None = None  # seconds
    options: Mapping[str, object] = field(default_factory=dict)  # passed to the solver
    verbose: bool = False
    name_conflict: bool = True  # where nothing is feasible, which takes further solves
    in_bulk: bool = False  # it is one of many solves, as in a table or a sweep

    def __post_init__(self) -> None:
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, int | float) and 0 < limit < math.inf):
            raise InputError(f"The time limit is {shorten(limit)}. Give seconds, more than 0.")
        if self.certify not in (True, False, None):
            raise InputError(f"certify is {shorten(self.certify)}. Give True, False or None.")
        if not isinstance(self.options, Mapping):
            raise InputError(f"The solver options are {shorten(self.options)}. Give a mapping.")

    def for_side_solves(self, is_provable: bool = True) -> "Settings":
        """For the solves that go along with an answer, such as the price of today's policy.

        They get the short proof at most, and none where the answer itself could not be proven.
        """
        certify = None if is_provable and self.certify is not False else False
        return replace(self, certify=certify, by_n=False, in_bulk=True)


def as_texts(constraints: object) -> tuple[str, ...]:
    texts = _as_tuple(constraints)
    for text in texts:
        if not isinstance(text, str):
            raise InputError(f"A constraint is {shorten(text)}. Give text, such as 'q <= 150'.")
    return texts


def as_extensions(extend: object) -> tuple[Extension, ...]:
    functions = _as_tuple(extend)
    for function in functions:
        if not callable(function):
            raise InputError(f"extend is {shorten(function)}. Give a function of the built model.")
    return functions


def _as_tuple(given: object) -> tuple[Any, ...]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(given)
    return () if given is None else (given,)
