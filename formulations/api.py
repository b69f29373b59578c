"""The functions that scripts call."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from formulations.errors import InputError, shorten
from formulations.models import get_model
from formulations.models.building import build_block
from formulations.models.building import extend as apply_extension
from formulations.models.checks import read_parameters
from formulations.models.spec import Formulation
from formulations.solvers.request import Settings, as_extensions, as_texts, make_item
from formulations.solvers.solution import Solution
from formulations.solvers.solve import solve_item, solve_model
from formulations.studies.compare import Comparison, compare_item

Extend = Callable[[Any], Any] | Iterable[Callable[[Any], Any]] | None


def build(model: str | Formulation, parameters: Mapping[str, Any], *, block: Any = None) -> Any:
    """An ordinary, unsolved Pyomo model, with components named by the paper's symbols.

    With `block`, the item is built on that empty block of a larger model, and the block returned.
    """
    formulation = get_model(model)
    return build_block(formulation, read_parameters(formulation, parameters), block)


def solve(
    model: str | Formulation | Any,
    parameters: Mapping[str, Any] | None = None,
    *,
    solver: str = "ipopt",
    constraints: Iterable[str] = (),
    fix: Mapping[str, Any] | None = None,
    extend: Extend = None,
    certify: bool = False,
    by_n: bool = False,
    time_limit: float | None = None,
    solver_options: Mapping[str, Any] | None = None,
    verbose: bool = False,
) -> Solution:
    """The best policy of a model, given by name with its parameters, or as built by `build`.

    A built model holds the optimum afterwards. Bad input raises InputError; every other way of
    ending is a `status` of the Solution.
    """
    settings = Settings(solver, certify, by_n, time_limit, solver_options or {}, verbose)
    if isinstance(model, str | Formulation):
        return solve_item(make_item(model, parameters, constraints, fix, extend), settings)
    if not hasattr(model, "component_data_objects"):
        raise InputError(f"The model is {shorten(model)}. Give a model's name, or a built model.")
    if parameters is not None:
        raise InputError("A built model has its parameters. Change them on it: `model.D = 1200`.")
    for extension in as_extensions(extend):
        apply_extension(model, extension)
    return solve_model(model, as_texts(constraints), fix, settings)


def compare(
    model: str | Formulation,
    parameters: Mapping[str, Any],
    *,
    solver: str = "ipopt",
    constraints: Iterable[str] = (),
    fix: Mapping[str, Any] | None = None,
    extend: Extend = None,
) -> Comparison:
    """The joint optimum, beside the best policy without investment and without cooperation."""
    return compare_item(make_item(model, parameters, constraints, fix, extend), Settings(solver))
