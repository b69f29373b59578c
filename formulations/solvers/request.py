"""What to solve, which is an `Item` or a `BuiltModel`, and the `Settings` that say how."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from formulations.errors import InputError, shorten
from formulations.inputs.parameters import RemovedParameters
from formulations.modeling.declaration import Formulation
from formulations.modeling.types import Block, Extension

DEFAULT_SOLVER = "ipopt"
DEFAULT_SECONDS = 50  # for one item. Ending a solver that overruns it can take a few more


@dataclass(frozen=True)
class Item:
    """One model with its parameter values, and whatever the user has added to it.

    Attributes:
        model: The model's declaration.
        parameters: The values by descriptive name, already checked by `read_parameters`.
        constraints: Added constraints as text, such as "q <= 150".
        fix: Figures of the policy that are held at a value, by name or symbol.
        extensions: Functions that edit the built Pyomo model, in order.
        constants: Further numbers that the constraints may name, such as a row's other columns.
        party: "vendor" or "buyer", to optimise that party's total instead of the joint one.
        today: The figures of today's policy, written as in `fix`, to compare the optimum with.
        usages: For each shared limit, the formula of the item's usage. The item pays the limit's
            price for each unit of it.
        removed: What `--without` has removed from a table, whose rows' parameters do not say so.
    """

    model: Formulation
    parameters: Mapping[str, float]
    constraints: tuple[str, ...] = ()
    fix: Mapping[str, object] = field(default_factory=dict)
    extensions: tuple[Extension, ...] = ()
    constants: Mapping[str, float] = field(default_factory=dict)
    party: str | None = None
    today: Mapping[str, object] = field(default_factory=dict)
    usages: tuple[str, ...] = ()
    removed: RemovedParameters | None = None

    @property
    def runs_user_code(self) -> bool:
        """Whether a user's own equations or extensions take part in building the model."""
        return bool(self.extensions) or not self.model.is_built_in


@dataclass(frozen=True)
class BuiltModel:
    """A user's own Pyomo model. The other fields are those of `Item`, and hold for one solve."""

    model: Block
    constraints: Sequence[str] = ()
    fix: Mapping[str, object] | None = None
    today: Mapping[str, object] | None = None


@dataclass(frozen=True)
class Settings:
    """How to solve.

    Attributes:
        solver: A name that `catalog.find_route` knows.
        certify: Whether to prove the answer. None leaves that to the rule in `solve.py`.
        by_n: Whether to find the best policy for each number of shipments as well.
        time_limit: The most seconds for one item, its proof included. None for DEFAULT_SECONDS.
        options: The solver's own options.
        verbose: Whether to show the solver's log.
        name_conflict: Whether to find the constraints that conflict, if nothing is feasible. That
            takes further solves.
        in_bulk: Whether this is one of many solves, and so shows no progress of its own.
        hessian: Whether to give the objective's Hessian at the policy.
    """

    solver: str = DEFAULT_SOLVER
    certify: bool | None = None
    by_n: bool = False
    time_limit: float | None = None
    options: Mapping[str, object] = field(default_factory=dict)
    verbose: bool = False
    name_conflict: bool = True
    in_bulk: bool = False
    hessian: bool = False

    def __post_init__(self) -> None:
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, int | float) and 0 < limit < math.inf):
            raise InputError(f"The time limit is {shorten(limit)}. Give seconds, more than 0.")
        if self.certify not in (True, False, None):
            raise InputError(f"certify is {shorten(self.certify)}. Give True, False or None.")
        if not isinstance(self.options, Mapping):
            raise InputError(f"The solver options are {shorten(self.options)}. Give a mapping.")

    @property
    def seconds(self) -> float:
        """The time that one item may take."""
        return self.time_limit or DEFAULT_SECONDS


def as_texts(constraints: object) -> tuple[str, ...]:
    """Check a user's `constraints`, which is None, one text or several, and return a tuple."""
    texts = _as_tuple(constraints)
    for text in texts:
        if not isinstance(text, str):
            raise InputError(f"A constraint is {shorten(text)}. Give text, such as 'q <= 150'.")
    return texts


def as_extensions(extend: object) -> tuple[Extension, ...]:
    """Check a user's `extend`, which is None, one function or several, and return a tuple."""
    functions = _as_tuple(extend)
    for function in functions:
        if not callable(function):
            raise InputError(f"extend is {shorten(function)}. Give a function of the built model.")
    return functions


def _as_tuple(given: object) -> tuple[Any, ...]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(given)
    return () if given is None else (given,)
