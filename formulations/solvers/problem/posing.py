"""From an item, or a user's Pyomo model, to a Problem that is ready to solve."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from formulations.errors import InputError
from formulations.inputs.examples import example
from formulations.inputs.fixing import read_fix
from formulations.inputs.parameters import read_parameters
from formulations.modeling.audit import require_own_parts
from formulations.modeling.bounds import real_bounds, refresh_box, stays_positive
from formulations.modeling.building import build_block, current_parameters, extend, sync_aliases
from formulations.modeling.constraints import add_constraints, add_holder, vocabulary
from formulations.modeling.parsing import parse_formula
from formulations.modeling.record import item_blocks, mark, marks, model_of
from formulations.modeling.types import Block
from formulations.solvers.problem.cache import CACHE
from formulations.solvers.problem.structure import Problem
from formulations.solvers.request import PRICE, USE, Item


@dataclass(frozen=True)
class BuiltModel:
    """A user's Pyomo model, with texts and fixed values that hold for one solve."""

    model: Block
    constraints: Sequence[str] = ()
    fix: Mapping[str, object] | None = None
    today: Mapping[str, object] | None = None


@contextmanager
def pose(request: Item | BuiltModel) -> Iterator[tuple[Problem, dict[str, float]]]:
    """The problem and its fixed figures. Items share a model, so they hold only in the block."""
    with CACHE.lock, ExitStack() as restore:
        if isinstance(request, Item):
            fix = read_fix(request.model, request.fix, request.parameters)
            problem = _item_problem(request, fix)
            restore.enter_context(fixed(problem.model, fix))
        else:
            fix = _add_for_now(request, restore)
            problem = Problem(request.model)
        yield problem, fix


def _add_for_now(request: BuiltModel, restore: ExitStack) -> dict[str, float]:
    if not request.model.is_constructed():
        raise InputError("The model is abstract. Pass what its create_instance() returns.")
    blocks = item_blocks(request.model)
    for block in blocks:
        _recheck(block)
    if request.constraints and len(blocks) > 1:
        raise InputError("A text cannot say which item it means. Add a pyo.Constraint instead.")
    if request.fix and len(blocks) != 1:
        raise InputError("fix needs a model of one item. Call .fix(value) on the variable instead.")
    home = blocks[0] if len(blocks) == 1 else request.model
    fix = read_fix(model_of(home), request.fix, current_parameters(home)) if request.fix else {}
    for holder in add_constraints(home, request.constraints, {}) + _pin_derived(home, fix):
        restore.callback(home.del_component, holder)
    restore.enter_context(fixed(home, fix))
    return fix


def _item_problem(item: Item, fix: Mapping[str, float]) -> Problem:
    """The item's model, with everything but its fixed decisions."""
    derived = {q.name: fix[q.name] for q in item.model.derived if q.name in fix}
    # A user's code may read the parameters while it builds, so its model serves one item only.
    if item.extensions or not item.model.package:
        return _build(item, derived)
    texts = item.constraints, item.uses
    key = (item.model, texts, tuple(item.constants), *derived.items(), item.party)
    problem = CACHE.problem(
        key, lambda: _build(replace(item, parameters=example(item.model)), derived)
    )
    record = marks(problem.model)
    for name, parameter in record.parameters.items():
        parameter.set_value(item.parameters[name])
    for name, constant in record.constants.items():
        constant.set_value(item.constants[name])
    return problem


def _build(item: Item, derived: Mapping[str, float]) -> Problem:
    block = build_block(item.model, item.parameters)
    for extension in item.extensions:
        extend(block, extension)
        _recheck(block)
    for name in item.model.decided:
        if (chosen := block.component(item.model.by_alias[name].symbol)).value and not chosen.fixed:
            raise InputError(
                f"{name} is decided, so a value for it has no effect. Call .fix(value)."
            )
    if item.party:
        for objective in block.component_data_objects(pyo.Objective, active=True):
            objective.deactivate()
        block.objective.expr = block.component(item.party)
        block.objective.activate()
    if item.constants:
        columns = pyo.Param(list(item.constants), initialize=item.constants, mutable=True,
                            within=pyo.Reals)  # fmt: skip
        block.add_component(unique_component_name(block, "column"), columns)
        mark(block).constants = dict(columns.items())
    for k, formula in enumerate(map(parse_formula, item.uses)):
        names = {**marks(block).constants, **vocabulary(block)}
        block.add_component(f"{USE}{k}", use := pyo.Expression())
        use.expr = formula.value(formula.tree, names, pyo)
        objective = next(block.component_data_objects(pyo.Objective, active=True))
        objective.expr = objective.expr + int(objective.sense) * names[f"{PRICE}{k}"] * use
    if item.constraints:
        add_constraints(block, item.constraints, marks(block).constants)
    _pin_derived(block, derived)
    return Problem(block, is_priced=bool(item.uses))


def _recheck(block: Block) -> None:
    """The user may have changed parameters since the block was built."""
    require_own_parts(block)
    sync_aliases(block)
    model = model_of(block)
    parameters = read_parameters(model, current_parameters(block))
    refresh_box(block, model.values(parameters))
    for decision in model.decisions:
        variable = block.component(decision.symbol)
        is_open = real_bounds(block, decision)[0] is None and stays_positive(block, decision)
        if variable.fixed and variable.value == 0 and is_open:
            read_fix(model, {decision.name: 0}, parameters)


def _pin_derived(block: Block, fix: Mapping[str, float]) -> list[Block]:
    holders = []
    for figure in model_of(block).derived if fix else ():
        if figure.name in fix:
            holders.append(holder := add_holder(block, f"{figure.name} == {fix[figure.name]:.15g}"))
            holder.pin = pyo.Constraint(expr=block.component(figure.symbol) == fix[figure.name])
    return holders


@contextmanager
def fixed(block: Block, fix: Mapping[str, float]) -> Iterator[None]:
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
