"""Pose an item, or a user's Pyomo model, as a `Problem`.

To build and translate a model takes longer than to solve it. So items of a built-in model that
differ only in their numbers share one cached problem, whose parameters are set anew for each.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from formulations.errors import InputError
from formulations.inputs.bare_numbers import refuse_unsettled
from formulations.inputs.examples import example
from formulations.inputs.features import refuse_stand_ins_in_use
from formulations.inputs.items import read_fix, read_parameters
from formulations.modeling.audit import refuse_replaced_components
from formulations.modeling.bounds import refresh_box, stays_positive, true_bounds
from formulations.modeling.building import (
    apply_extension,
    build_block,
    current_parameters,
    sync_aliases,
)
from formulations.modeling.constraints import add_constraints, add_text_block
from formulations.modeling.record import item_blocks, model_of, record_of, writable_record
from formulations.modeling.types import Block
from formulations.solvers.problem.cache import CACHED_PROBLEMS, SOLVE_LOCK, LruCache
from formulations.solvers.problem.lagrangian_subproblem import add_priced_usages
from formulations.solvers.problem.structure import Problem
from formulations.solvers.request import BuiltModel, Item

_PROBLEM_CACHE: LruCache[Problem] = LruCache(CACHED_PROBLEMS)


@contextmanager
def pose(request: Item | BuiltModel) -> Iterator[tuple[Problem, dict[str, float]]]:
    """Yield the problem of a request, and the checked values of its fixed figures.

    Use the problem only inside the `with` block. Afterwards the next item may reuse it, and a
    user's model is rid of the constraints and the fixed values that were added for this solve.
    """
    with SOLVE_LOCK, ExitStack() as restore:
        if isinstance(request, Item):
            fix = read_fix(request.model, request.fix, request.parameters)
            problem = _problem_of_item(request, fix)
            restore.enter_context(fixed_decisions(problem.model, fix))
        else:
            fix = _add_for_one_solve(request, restore)
            problem = Problem(request.model)
        yield problem, fix


@contextmanager
def fixed_decisions(block: Block, fix: Mapping[str, float]) -> Iterator[None]:
    """Fix those of an item's decisions that `fix` names, until the `with` block ends."""
    with ExitStack() as restore:
        for decision in model_of(block).decisions if fix else ():
            if decision.name in fix:
                variable = block.component(decision.symbol)
                if variable.fixed:
                    restore.callback(variable.fix, variable.value, skip_validation=True)
                else:
                    restore.callback(variable.unfix)
                variable.fix(fix[decision.name], skip_validation=True)
        yield


def _add_for_one_solve(request: BuiltModel, restore: ExitStack) -> dict[str, float]:
    """Add a request's constraints and fixed figures to the user's model, until `restore` closes.

    Returns the checked values of the fixed figures.
    """
    if not request.model.is_constructed():
        raise InputError("The model is abstract. Pass what its create_instance() returns.")
    items = item_blocks(request.model)
    for item in items:
        _recheck_after_edits(item)
    if request.constraints and len(items) > 1:
        raise InputError(
            "The model has several items, and a constraint given as text cannot say which item it "
            "means. Add a pyo.Constraint instead."
        )
    if request.fix and len(items) != 1:
        raise InputError("fix needs a model of one item. Call .fix(value) on the variable instead.")
    block = items[0] if len(items) == 1 else request.model
    if len(items) == 1:
        refuse_unsettled(model_of(block), [], request.constraints)
    fix = read_fix(model_of(block), request.fix, current_parameters(block)) if request.fix else {}
    for added in add_constraints(block, request.constraints, {}) + _fix_derived_figures(block, fix):
        restore.callback(block.del_component, added)
    restore.enter_context(fixed_decisions(block, fix))
    return fix


def _problem_of_item(item: Item, fix: Mapping[str, float]) -> Problem:
    """Return the item's problem, from the cache if possible. Its decisions are not fixed yet."""
    derived = {q.name: fix[q.name] for q in item.model.derived if q.name in fix}
    # A user's code may read the parameters while it builds, so its model serves one item only.
    if item.runs_user_code:
        return build_problem(item, derived)
    texts = item.constraints, item.usages
    key = (item.model, texts, tuple(item.constants), *derived.items(), item.party)
    problem = _PROBLEM_CACHE.get(
        key, lambda: build_problem(replace(item, parameters=example(item.model)), derived)
    )
    record = record_of(problem.model)
    for name, parameter in record.parameters.items():
        parameter.set_value(item.parameters[name])
    for name, constant in record.constants.items():
        constant.set_value(item.constants[name])
    return problem


def build_problem(item: Item, fixed_derived: Mapping[str, float]) -> Problem:
    """Build the item's Pyomo model with all that the request adds to it, and read it."""
    if removed := getattr(item.parameters, "removed", item.removed):
        refuse_stand_ins_in_use(removed, item.extensions, item.parameters)
    block = build_block(item.model, item.parameters)
    for extension in item.extensions:
        apply_extension(block, extension)
        _recheck_after_edits(block)
    for name in item.model.decided:
        variable = block.component(item.model.by_alias[name].symbol)
        if variable.value and not variable.fixed:
            raise InputError(
                f"{name} is decided, so a value for it has no effect. Call .fix(value)."
            )
    if item.party:
        for objective in block.component_data_objects(pyo.Objective, active=True):
            objective.deactivate()
        block.objective.expr = block.component(item.party)
        block.objective.activate()
    if item.constants:
        constants = pyo.Param(
            list(item.constants), initialize=item.constants, mutable=True, within=pyo.Reals
        )
        block.add_component(unique_component_name(block, "column"), constants)
        writable_record(block).constants = dict(constants.items())
    add_priced_usages(block, item.usages)
    if item.constraints:
        add_constraints(block, item.constraints, record_of(block).constants)
    _fix_derived_figures(block, fixed_derived)
    return Problem(block, is_priced=bool(item.usages))


def _recheck_after_edits(block: Block) -> None:
    """Check an item's parameters again and refit its bounds, since the user may have edited it."""
    refuse_replaced_components(block)
    sync_aliases(block)
    model = model_of(block)
    parameters = read_parameters(model, current_parameters(block))
    refresh_box(block, model.values(parameters))
    for decision in model.decisions:
        variable = block.component(decision.symbol)
        excludes_zero = true_bounds(block, decision)[0] is None and stays_positive(block, decision)
        if variable.fixed and variable.value == 0 and excludes_zero:
            read_fix(model, {decision.name: 0}, parameters)  # for its error message


def _fix_derived_figures(block: Block, fix: Mapping[str, float]) -> list[Block]:
    """Add an equation for each derived figure in `fix`, and return the blocks that hold them."""
    holders = []
    for figure in model_of(block).derived if fix else ():
        if figure.name in fix:
            holder = add_text_block(block, f"{figure.name} == {fix[figure.name]:.15g}")
            holder.pin = pyo.Constraint(expr=block.component(figure.symbol) == fix[figure.name])
            holders.append(holder)
    return holders
