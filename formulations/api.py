"""The functions that scripts call."""

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from formulations.errors import InputError, shorten
from formulations.inputs.features import Without, names_needed
from formulations.inputs.parameters import as_pairs, assumed_in, read_parameters, refuse_removed
from formulations.inputs.ranges import with_decisions
from formulations.modeling.building import build_block
from formulations.modeling.building import extend as apply_extension
from formulations.modeling.declaration import Formulation
from formulations.modeling.types import Block, Extension
from formulations.models import get_model
from formulations.solvers.problem.posing import BuiltModel
from formulations.solvers.request import Item, Settings, as_extensions, as_texts
from formulations.solvers.solution import Solution
from formulations.solvers.solve import solve_item
from formulations.studies.compare import Comparison, compare_item

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Ranges = Mapping[str, tuple[object, object] | str] | None
Extend = Extension | Iterable[Extension] | None


def build(
    model: str | Formulation,
    parameters: Mapping[str, object],
    *,
    block: Block | None = None,
    without: Without = None,
    decide: Ranges = None,
) -> Any:
    """An ordinary, unsolved Pyomo model, with components named by the paper's symbols.

    With `block`, the item is built on that empty block of a larger model, and the block returned.

    >>> import pyomo.environ as pyo
    >>> model = fm.build("holding_investment", fm.example("holding_investment"))
    >>> model.truck = pyo.Constraint(expr=model.Q <= 500)
    >>> fm.solve(model).policy["shipments"], model.Q.value
    (6, 500.0)
    """
    item = _item(model, parameters, (), None, None, without, decide)
    return build_block(item.model, item.parameters, block)


def solve(
    model: str | Formulation | Block,
    parameters: Mapping[str, object] | None = None,
    *,
    solver: str = "ipopt",
    constraints: Iterable[str] = (),
    fix: Mapping[str, object] | None = None,
    extend: Extend = None,
    without: Without = None,
    decide: Ranges = None,
    today: Mapping[str, object] | None = None,
    certify: bool | None = None,
    by_n: bool = False,
    time_limit: float | None = None,
    solver_options: Mapping[str, object] | None = None,
    verbose: bool = False,
) -> Solution:
    """The best policy of a model, given by name with its parameters, or as built by `build`.

    `without` switches features off, `decide` makes parameters decisions within their ranges, and
    `today` gives the decisions in use, which adds the `saving`.

    The answer is proven optimal by a global search of up to 5 seconds. If that is too short,
    `proof` is "local" and a warning says why. `certify=True` searches for longer, and
    `certify=False` not at all. A local solver other than IPOPT gets no proof on a paper's unchanged
    model, unless you ask.

    A built model holds the optimum afterwards. Bad input raises InputError; every other way of
    ending is a `status` of the Solution.

    >>> item = fm.example("advance_cash_credit") | {"credit_period": "60 days"}
    >>> solution = fm.solve("advance_cash_credit", item, constraints=["multiple(q, 48)"])
    >>> solution.status, solution.policy["shipment_size"]
    ('optimal', 240.0)
    """
    settings = Settings(solver, certify, by_n, time_limit, solver_options or {}, verbose)
    if isinstance(model, str | Formulation):
        item = _item(model, parameters, constraints, fix, extend, without, decide, today)
        return solve_item(item, settings)
    if not hasattr(model, "component_data_objects"):
        raise InputError(f"The model is {shorten(model)}. Give a model's name, or a built model.")
    if without or decide:
        raise InputError("The model is built already. Pass `without` and `decide` to build.")
    if parameters is not None:
        raise InputError("A built model has its parameters. Change them on it: `model.D = 1200`.")
    for extension in as_extensions(extend):
        apply_extension(model, extension)
    return solve_item(BuiltModel(model, as_texts(constraints), fix, today), settings)


def compare(
    model: str | Formulation,
    parameters: Mapping[str, object],
    *,
    solver: str = "ipopt",
    constraints: Iterable[str] = (),
    fix: Mapping[str, object] | None = None,
    extend: Extend = None,
    without: Without = None,
    decide: Ranges = None,
    today: Mapping[str, object] | None = None,
    certify: bool | None = None,
    time_limit: float | None = None,
) -> Comparison:
    """The joint optimum, beside the best policy without investment and without cooperation.

    The result has `joint`, `no_investment`, `independent`, `gain`, `investment_gain`,
    `side_payment`, `settled`, `rounds` and `notes`, as attributes or from `to_dict()`.

    >>> round(fm.compare("holding_investment", fm.example("holding_investment")).investment_gain)
    2325
    """
    item = _item(model, parameters, constraints, fix, extend, without, decide, today)
    return compare_item(item, Settings(solver, certify, time_limit=time_limit))


def sweep(
    model: str | Formulation,
    parameters: Mapping[str, object],
    vary: Mapping[str, object] | str,
    *,
    change: float | str | None = None,
    solver: str = "ipopt",
    constraints: Iterable[str] = (),
    fix: Mapping[str, object] | None = None,
    extend: Extend = None,
    without: Without = None,
    decide: Ranges = None,
    certify: bool | None = None,
    time_limit: float | None = None,
    solver_options: Mapping[str, object] | None = None,
    jobs: int = 1,
) -> "pd.DataFrame":
    """The best policy over one or two parameters, one point a row.

    `vary` maps each name to its values: a list, or a text such as "0 days:90 days:10" or
    "-20%,+20%". With `vary="all"`, every parameter moves down and up by `change` (default 10%),
    and the rows rank them by their effect. The table's `attrs["notes"]` holds the warnings.

    >>> item = fm.example("holding_investment")
    >>> fm.sweep("holding_investment", item, {"setup_cost": [100, 500]})["shipments"].tolist()
    [2, 5]
    """
    from formulations.studies.sweep.points import rank_parameters, sweep_item

    item = _item(model, parameters, constraints, fix, extend, without, decide)
    settings = Settings(solver, certify, False, time_limit, solver_options or {})
    if isinstance(vary, str) and vary == "all":
        return rank_parameters(item, settings, "10%" if change is None else change, jobs=jobs)
    if not isinstance(vary, Mapping):
        raise InputError(f"vary is {shorten(vary)}. Give 'all', or {{'demand': [800, 1200]}}.")
    if change is not None:
        raise InputError("change is for vary='all'. For one parameter, give '-10%,+10%'.")
    refuse_removed(item.model, without, vary, "vary", item.parameters)
    return sweep_item(item, settings, vary.items(), jobs=jobs)


def plot(
    model: "str | Formulation | pd.DataFrame",
    parameters: "Mapping[str, object] | pd.DataFrame | None" = None,
    *,
    kind: str | None = None,
    solver: str = "ipopt",
    constraints: Iterable[str] = (),
    fix: Mapping[str, object] | None = None,
    extend: Extend = None,
    without: Without = None,
    decide: Ranges = None,
) -> "Figure":
    """A matplotlib figure of an item, or of a table that `sweep` returned.

    An item's `kind` is "objective" (the default), "stock" or "terms"; one without a policy raises
    InputError. A table gives the plot that fits it: a sweep, a map or a tornado chart.
    With a DataFrame of items as `parameters`, the `kind` is "limit": the best total against each
    `sum(...)` in `constraints`.

    >>> figure = fm.plot("two_level_credit", fm.example("two_level_credit"), kind="stock")
    >>> figure.savefig("stock.png")
    """
    from formulations.plots import kinds

    if hasattr(model, "attrs"):
        others = (kind, constraints, fix, extend, without, decide)
        if parameters is not None or any(others) or solver != "ipopt":
            raise InputError("A sweep's table is plotted as it is. Pass nothing else with it.")
        return kinds.table_figure(model)
    if kind == "limit" or hasattr(parameters, "columns"):
        from formulations.tables.request import TableRequest

        if kind not in (None, "limit") or not hasattr(parameters, "columns"):
            raise InputError("The kind 'limit' and a DataFrame of items go together. Give both.")
        request = TableRequest(
            with_decisions(get_model(model), decide),
            solver=None if solver == "ipopt" else solver,
            constraints=as_texts(constraints),
            fix=fix or (),
            extensions=as_extensions(extend),
            without=without,
        )
        figure, solved = kinds.shared_figure(parameters, request)
        for note in (*solved.notes, *solved.warnings):
            warnings.warn(note, stacklevel=2)
        return figure
    item = _item(model, parameters, constraints, fix, extend, without, decide)
    settings = Settings(solver)
    if obstacle := kinds.obstacle(item, kind := kind or "objective"):
        raise InputError(obstacle)
    solution = solve_item(item, settings)
    if solution.objective is None:
        raise InputError(f"The item has no policy to plot ({solution.status}). {solution.message}")
    return kinds.drawing(item, settings, solution, kind)(False)


def _item(
    model: str | Formulation,
    parameters: Mapping[str, object] | None,
    constraints: Iterable[str],
    fix: Mapping[str, object] | None,
    extend: Extend,
    without: Without,
    decide: Ranges,
    today: Mapping[str, object] | None = None,
) -> Item:
    formulation, texts = with_decisions(get_model(model), decide), as_texts(constraints)
    if parameters is None:
        raise InputError(
            f"No parameters are given. For the paper's, pass example({formulation.name!r})."
        )
    pairs = as_pairs(parameters, "parameter")
    extensions = as_extensions(extend)
    needed = names_needed(texts, formulation, without, extensions)
    checked = read_parameters(formulation, pairs, without=without, needed=needed)
    for assumption in assumed_in(formulation, pairs):
        warnings.warn(assumption, stacklevel=3)
    return Item(formulation, checked, texts, fix or {}, extensions, today=today or {})
