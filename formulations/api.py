"""The functions that scripts call. Their docstrings are the source of docs/python.md."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from formulations.errors import InputError, shorten
from formulations.inputs.arguments import with_plain_arguments
from formulations.inputs.bare_numbers import refuse_unsettled
from formulations.inputs.entries import as_pairs
from formulations.inputs.features import Without, names_needed, refuse_stand_ins_in_use
from formulations.inputs.items import read_parameters, refuse_removed, with_decisions
from formulations.inputs.parameters import ItemParameters
from formulations.modeling.building import apply_extension as apply_extension
from formulations.modeling.building import build_block
from formulations.modeling.declaration import Formulation
from formulations.modeling.record import item_blocks
from formulations.modeling.types import Block, Extension
from formulations.models import get_model
from formulations.solvers.request import BuiltModel, Item, Settings, as_extensions, as_texts
from formulations.solvers.solution import Solution
from formulations.solvers.solve import solve_item
from formulations.studies.compare import Comparison, compare_item

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Ranges = Mapping[str, tuple[object, object] | str] | None
Extend = Extension | Iterable[Extension] | None


@with_plain_arguments
def build(
    model: str | Formulation,
    parameters: Mapping[str, object],
    *,
    block: Block | None = None,
    without: Without = None,
    decide: Ranges = None,
) -> Any:
    """Build an item as an ordinary Pyomo model, whose components carry the paper's symbols.

    Args:
        model: The name of a built-in model, or a `Formulation`.
        parameters: A value for each parameter, as in `solve`.
        block: An empty block of a larger Pyomo model, on which to build the item.
        without: Features to switch off, as in `solve`.
        decide: Parameters to turn into decisions, as in `solve`.

    Returns:
        A new, unsolved `ConcreteModel`, or `block` if one was given. Add to it, and pass it to
        `solve`.

    Raises:
        InputError: The model is unknown, or a parameter is missing, unknown or out of range.

    >>> import pyomo.environ as pyo
    >>> model = fm.build("holding_investment", fm.example("holding_investment"))
    >>> model.truck = pyo.Constraint(expr=model.Q <= 500)
    >>> fm.solve(model).policy["shipments"], model.Q.value
    (6, 500.0)
    """
    item = _checked_item(model, parameters, (), None, None, without, decide)
    assert isinstance(item.parameters, ItemParameters)
    refuse_stand_ins_in_use(item.parameters.removed, (), item.parameters)
    return build_block(item.model, item.parameters, block)


@with_plain_arguments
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
    hessian: bool = False,
    time_limit: float | None = None,
    solver_options: Mapping[str, object] | None = None,
    verbose: bool = False,
) -> Solution:
    """Find the best policy for one item, and prove that it is optimal.

    Args:
        model: The name of a built-in model, a `Formulation`, or a Pyomo model from `build`.
            A Pyomo model holds the optimum afterwards.
        parameters: A value for each parameter, by its name or symbol. A value is a number in the
            parameter's unit, a text such as `"30 days"` or `"12%"`, or a formula of the other
            parameters. Leave it out for a Pyomo model, which has its values already.
        solver: A name that `jels solvers` lists, or the name of any solver that Pyomo knows.
        constraints: Constraints to add, as texts such as `"shipment_size <= 150"`.
        fix: Values at which to hold decisions or derived figures, such as `{"shipments": 2}`.
        extend: A function, or a list of them, that edits the built Pyomo model before it is solved.
        without: Features to switch off, such as `"defects"` or `["defects", "credit"]`. Their
            parameters are then not needed. For a Pyomo model, pass this to `build`.
        decide: Parameters to optimise too, each with its range, such as
            `{"setup_cost": (20, 200)}`. For a Pyomo model, pass this to `build`.
        today: The figures of the policy in use, given as in `fix`. The result then has its
            objective and the `saving`.
        certify: Whether to prove the answer. With `None`, every answer is proven but those of
            `"closed-form"` and `"paper"`. If the proof stays open, the status is `"limit"`. With
            `False`, an optimum has the `proof` `"local"`.
        by_n: Whether to list the best policy for each number of shipments too, in `by_n`.
        hessian: Whether to give the objective's Hessian and its eigenvalues too, in `hessian`.
        time_limit: The most seconds to spend, the proof included. The default is 50. At the
            limit, the status is `"limit"`, with the best policy found so far.
        solver_options: Options to pass to the solver, under its own names for them.
        verbose: Whether to show the solver's log on standard error.

    Returns:
        A `Solution`. Check its `status`, since an infeasible or unbounded item, a time limit and a
        solver's failure are statuses and not exceptions.

    Raises:
        InputError: An argument cannot be used, the solver is not installed, or the solver does not
            accept this model.

    >>> item = fm.example("advance_cash_credit") | {"credit_period": "60 days"}
    >>> solution = fm.solve("advance_cash_credit", item, constraints=["multiple(q, 48)"])
    >>> solution.status, solution.policy["shipment_size"]
    ('optimal', 240.0)
    """
    settings = Settings(
        solver, certify, by_n, time_limit, solver_options or {}, verbose, hessian=hessian
    )
    if isinstance(model, str | Formulation):
        item = _checked_item(model, parameters, constraints, fix, extend, without, decide, today)
        return solve_item(item, settings)
    if not hasattr(model, "component_data_objects"):
        raise InputError(f"The model is {shorten(model)}. Give a model's name, or a built model.")
    if without or decide:
        raise InputError("The model is built already. Pass `without` and `decide` to build.")
    if parameters is not None:
        raise InputError("A built model has its parameters. Change them on it: `model.D = 1200`.")
    for extension in as_extensions(extend):
        apply_extension(model, extension)
    request = BuiltModel(model, as_texts(constraints), fix, today)
    if model.is_constructed() and len(item_blocks(model)) > 1:
        from formulations.shared_limits.pyomo_blocks import solve_blocks

        return solve_blocks(request, settings)
    return solve_item(request, settings)


@with_plain_arguments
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
    leader: str | None = None,
    certify: bool | None = None,
    time_limit: float | None = None,
) -> Comparison:
    """Compare the joint optimum with the best policies without investment and without cooperation.

    Args:
        model: The name of a built-in model, or a `Formulation`.
        parameters, solver, constraints, fix, extend, without, decide, certify: As in `solve`.
            Constraints and fixed values hold for all the policies.
        today: The figures of the policy in use, which is compared with the joint optimum.
        leader: `"vendor"` or `"buyer"`, to add the outcome in which that party decides first.
        time_limit: The most seconds for each of the solves, and for the leader's search.

    Returns:
        A comparison, with the attributes that are listed below. `to_dict()` gives them as plain
        data.

    Raises:
        InputError: As in `solve`.

    >>> round(fm.compare("holding_investment", fm.example("holding_investment")).investment_gain)
    2325
    """
    item = _checked_item(model, parameters, constraints, fix, extend, without, decide, today)
    return compare_item(item, Settings(solver, certify, time_limit=time_limit), leader)


@with_plain_arguments
def sweep(
    model: str | Formulation,
    parameters: Mapping[str, object],
    vary: Mapping[str, object] | Sequence[str] | str,
    *,
    change: float | str | Sequence[float | str] | None = None,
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
    """Solve an item over a range of one or two parameters, as in a paper's sensitivity table.

    Args:
        model: The name of a built-in model, or a `Formulation`.
        parameters: The item's own values, as in `solve`.
        vary: One or two parameters, each with its values. These are a list, a range such as
            `"0 days:90 days:10"` (ten points), or changes such as `"-20%,+20%"`. With `"all"`,
            every parameter is moved down and up in turn. With a list of names, each of those is
            moved on its own by each change.
        change: How far `vary="all"` moves each parameter, or for a list of names the changes, such
            as `"-20%,+20%"` or `[-0.2, 0.2]`. The default is 10% down and up.
        solver, constraints, fix, extend, without, decide, certify, solver_options: As in `solve`.
        time_limit: The most seconds for each point.
        jobs: The number of processes to solve the points in.

    Returns:
        A DataFrame with a row for each point. For a list of names, each row starts with its
        `parameter`, its `change` as a fraction and its `value`. With `vary="all"`, there is a row
        for each parameter, and the largest effect comes first. A point that is invalid or has no
        optimum has that as its `status`. The warnings are in `attrs["notes"]`.

    Raises:
        InputError: `vary` or `change` cannot be read, or `solve` would refuse the item itself.

    >>> item = fm.example("holding_investment")
    >>> fm.sweep("holding_investment", item, {"setup_cost": [100, 500]})["shipments"].tolist()
    [2, 5]
    """
    from formulations.studies.sweep.points import rank_parameters, sweep_each, sweep_item

    item = _checked_item(model, parameters, constraints, fix, extend, without, decide)
    settings = Settings(solver, certify, False, time_limit, solver_options or {})
    if isinstance(vary, str) and vary == "all":
        return rank_parameters(item, settings, "10%" if change is None else change, jobs=jobs)
    if isinstance(vary, list | tuple) and all(isinstance(word, str) for word in vary):
        refuse_removed(item.model, without, vary, "vary", item.parameters)
        return sweep_each(item, settings, vary, "10%" if change is None else change, jobs=jobs)
    if not isinstance(vary, Mapping):
        remedy = "Give 'all', a list of names, or {'demand': [800, 1200]}."
        raise InputError(f"vary is {shorten(vary)}. {remedy}")
    if change is not None:
        raise InputError(
            "change is for vary='all' or a list of names. For one parameter, give '-10%,+10%'."
        )
    refuse_removed(item.model, without, vary, "vary", item.parameters)
    return sweep_item(item, settings, vary.items(), jobs=jobs)


@with_plain_arguments
def plot(
    model: "str | Formulation | pd.DataFrame",
    parameters: "Mapping[str, object] | pd.DataFrame | None" = None,
    *,
    kind: str | None = None,
    over: Sequence[str] | str | None = None,
    solver: str = "ipopt",
    constraints: Iterable[str] = (),
    fix: Mapping[str, object] | None = None,
    extend: Extend = None,
    without: Without = None,
    decide: Ranges = None,
) -> "Figure":
    """Draw an item, a sweep, or a table's best total against its shared limits.

    Args:
        model: The name of a built-in model, or a `Formulation`. Or a table that `sweep`
            returned, with no other argument: it is drawn as a sweep, a map or a tornado chart.
        parameters: One item's values, as in `solve`, or a DataFrame with one item in each row.
        kind: For one item, `"objective"` (the default), `"surface"`, `"stock"` or `"terms"`. For a
            DataFrame, `"limit"`, which draws the best total against each `sum(...)` limit.
        over: The two decisions of a surface. The default is the first two, continuous ones first.
        solver: As in `solve`. For a DataFrame, the default solves all rows at once.
        constraints, fix, extend, without, decide: As in `solve`.

    Returns:
        A matplotlib `Figure`. It is not known to pyplot, so save it with `savefig`.

    Raises:
        InputError: An argument cannot be used, the item has no policy, or its model has no plot of
            this kind.

    >>> figure = fm.plot("two_level_credit", fm.example("two_level_credit"), kind="stock")
    >>> figure.savefig("stock.png")
    """
    from formulations.plots import kinds

    if hasattr(model, "attrs"):  # a DataFrame, recognised without importing pandas
        others = (kind, over, constraints, fix, extend, without, decide)
        if parameters is not None or any(others) or solver != "ipopt":
            raise InputError("A table from `sweep` takes no other argument. Call plot(table).")
        return kinds.sweep_table_figure(model)
    if kind == "limit" or hasattr(parameters, "columns"):
        from formulations.tables.request import TableRequest

        if kind not in (None, "limit") or over or not hasattr(parameters, "columns"):
            raise InputError("The kind 'limit' and a DataFrame of items go together. Give both.")
        request = TableRequest(
            with_decisions(get_model(model), decide),
            # The default leaves the choice to the table, which prefers the array search.
            solver=None if solver == "ipopt" else solver,
            constraints=as_texts(constraints),
            fix=fix or (),
            extensions=as_extensions(extend),
            without=without,
        )
        figure, solved = kinds.shared_limits_figure(parameters, request)
        for note in solved.all_warnings:
            warnings.warn(note, stacklevel=3)
        return figure
    item = _checked_item(model, parameters, constraints, fix, extend, without, decide)
    settings = Settings(solver)
    kind = kind or "objective"
    if reason := kinds.why_not_drawable(item, kind, over):
        raise InputError(reason)
    solution = solve_item(item, settings)
    if solution.objective is None:
        raise InputError(f"The item has no policy to plot ({solution.status}). {solution.message}")
    return kinds.prepare_plot(item, settings, solution, kind, over)(narrow=False)


def _checked_item(
    model: str | Formulation,
    parameters: Mapping[str, object] | None,
    constraints: Iterable[str],
    fix: Mapping[str, object] | None,
    extend: Extend,
    without: Without,
    decide: Ranges,
    today: Mapping[str, object] | None = None,
) -> Item:
    """Check the arguments that describe an item, and return it. Assumptions are warned of."""
    formulation = with_decisions(get_model(model), decide)
    texts = as_texts(constraints)
    if parameters is None:
        raise InputError(
            f"No parameters are given. For the paper's, pass example({formulation.name!r})."
        )
    pairs = as_pairs(parameters, "parameter")
    extensions = as_extensions(extend)
    needed = names_needed(texts, formulation, without, extensions)
    checked = read_parameters(formulation, pairs, without=without, needed=needed)
    typed = [() if isinstance(parameters, ItemParameters) else pairs, fix or (), today or ()]
    for assumption in refuse_unsettled(formulation, typed, texts):
        warnings.warn(assumption, stacklevel=4)
    return Item(formulation, checked, texts, fix or {}, extensions, today=today or {})
