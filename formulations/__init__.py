"""Five published vendor-buyer inventory models with trade credit and imperfect quality."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from formulations.api import build, compare, plot, solve, sweep
    from formulations.errors import InputError
    from formulations.inputs.examples import example
    from formulations.inputs.variants import variant
    from formulations.modeling.declaration import (
        Case,
        Decision,
        Formulation,
        Parameter,
        Quantity,
        Rule,
    )
    from formulations.modeling.functions import (
        exprel,
        exprel2,
        geometric_sum,
        normal_cdf,
        normal_loss,
    )
    from formulations.modeling.vocabulary import add_cost, by_case, region, term
    from formulations.solvers.solution import Solution
    from formulations.tables.job import solve_table

__version__ = "0.1.0"

# Each name is imported on first use, so that no command waits for libraries it does not need.
_HOMES = {
    "build": "api",
    "compare": "api",
    "plot": "api",
    "solve": "api",
    "sweep": "api",
    "InputError": "errors",
    "solve_table": "tables.job",
    "example": "inputs.examples",
    "variant": "inputs.variants",
    "Decision": "modeling.declaration",
    "Formulation": "modeling.declaration",
    "Parameter": "modeling.declaration",
    "Quantity": "modeling.declaration",
    "Rule": "modeling.declaration",
    "Case": "modeling.declaration",
    **dict.fromkeys(("term", "add_cost", "region", "by_case"), "modeling.vocabulary"),
    **dict.fromkeys(("normal_cdf", "normal_loss"), "modeling.functions"),
    **dict.fromkeys(("exprel", "exprel2", "geometric_sum"), "modeling.functions"),
    "Solution": "solvers.solution",
}
__all__ = [
    "Case",
    "Decision",
    "Formulation",
    "InputError",
    "Parameter",
    "Quantity",
    "Rule",
    "Solution",
    "add_cost",
    "build",
    "by_case",
    "compare",
    "example",
    "exprel",
    "exprel2",
    "geometric_sum",
    "normal_cdf",
    "normal_loss",
    "plot",
    "region",
    "solve",
    "solve_table",
    "sweep",
    "term",
    "variant",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
