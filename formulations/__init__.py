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
        Feature,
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
        normal_quantile,
    )
    from formulations.modeling.vocabulary import add_cost, by_case, region, term
    from formulations.solvers.solution import Solution
    from formulations.table_api import solve_table

__version__ = "0.3.0"

# Each name is imported on first use, so that no command waits for libraries it does not need.
_NAMES_BY_MODULE = {
    "api": "build compare plot solve sweep",
    "errors": "InputError",
    "inputs.examples": "example",
    "inputs.variants": "variant",
    "modeling.declaration": "Case Decision Feature Formulation Parameter Quantity Rule",
    "modeling.functions": "exprel exprel2 geometric_sum normal_cdf normal_loss normal_quantile",
    "modeling.vocabulary": "add_cost by_case region term",
    "solvers.solution": "Solution",
    "table_api": "solve_table",
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}
__all__ = [
    "Case",
    "Decision",
    "Feature",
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
    "normal_quantile",
    "plot",
    "region",
    "solve",
    "solve_table",
    "sweep",
    "term",
    "variant",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
