"""What to solve, and how."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from formulations.models.spec import Formulation


@dataclass(frozen=True)
class Item:
    """One item, with its parameters already checked by `read_parameters`."""

    model: Formulation
    parameters: Mapping[str, float]  # by descriptive name
    constraints: tuple[str, ...] = ()
    fix: Mapping[str, Any] = field(default_factory=dict)  # policy figures, by name or symbol
    extensions: tuple[Callable[[Any], Any], ...] = ()  # each edits the built Pyomo model
    constants: Mapping[str, float] = field(default_factory=dict)  # more names for constraints
    party: str | None = None  # optimise this party's total instead of the joint one


@dataclass(frozen=True)
class Settings:
    solver: str = "ipopt"
    certify: bool = False
    by_n: bool = False
    time_limit: float | None = None  # seconds
    options: Mapping[str, Any] = field(default_factory=dict)  # passed to the solver
    verbose: bool = False
