"""From a declaration and its parameters to a Pyomo model."""

import logging
import re
from collections.abc import Iterable, Mapping
from io import StringIO

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import is_potentially_variable
from pyomo.gdp import Disjunct, Disjunction

from formulations.errors import InputError, user_code_error
from formulations.modeling.audit import (
    is_loose,
    require_declared_parts,
    require_own_parts,
    require_totals_counted,
)
from formulations.modeling.bounds import declared_limits, refresh_box
from formulations.modeling.declaration import Decision, Formulation, identifier
from formulations.modeling.record import mark, marks, model_of, parties
from formulations.modeling.types import Block, Component, Extension


def build_block(
    model: Formulation,
    parameters: Mapping[str, float],
    block: Block | None = None,
    extensions: Iterable[Extension] = (),
) -> Block:
    """The model, as a ConcreteModel or on `block`, for checked parameters."""
    on_own = block is None
    if block is None:
        block = pyo.ConcreteModel(name=model.name)
    elif not hasattr(block, "component_map") or block.is_indexed() or block.component_map():
        raise InputError(
            "block must be one empty Pyomo Block, such as `model.item[i]` after "
            "`model.item = pyo.Block(names)`."
        )
    record = mark(block)
    record.model = model
    for p in model.parameters:
        given = record.parameters[p.name] = pyo.Param(
            initialize=parameters[p.name], mutable=True, within=pyo.Reals,
            doc=f"{p.meaning} [{p.unit}]",
        )  # fmt: skip
        _add(block, f"{p.symbol}_given" if p.name in model.decided else p.symbol, given)
    for decision in model.decisions:
        _add(block, decision.symbol, pyo.Var(doc=f"{decision.meaning} [{decision.unit}]"))
    for decision in model.decisions:
        _limit(block, decision)
    refresh_box(block, model.values(parameters), restart=True)
    if model.package:
        model.equations(block)
    else:
        extend(block, model.equations)
        require_declared_parts(block)

    block.total = pyo.Expression(expr=sum(parties(block).values()), doc=f"Joint {model.measure}")
    block.objective = pyo.Objective(expr=block.total, sense=getattr(pyo, model.sense))
    if not on_own:
        block.objective.deactivate()  # the model that holds the block has the objective
    _note_parts(block)
    kinds = (pyo.Expression, pyo.Constraint, Disjunct, Disjunction)
    for component in block.component_data_objects(kinds, descend_into=(pyo.Block, Disjunct)):
        has_formula = component.ctype in (pyo.Expression, pyo.Constraint)
        record.own[component] = component.expr if has_formula else None
    if not model.package:
        require_totals_counted(block)
    for extension in extensions:
        extend(block, extension)
    return block


def in_turn(base: Extension, added: Extension, block: Block) -> None:
    """A variant's equations: its base's, and then its own, which may edit but not replace them."""
    extend(block, base)
    _note_parts(block)
    extend(block, added)
    require_own_parts(block)


def _note_parts(block: Block) -> None:
    mark(block).parts = dict(block.component_map((pyo.Param, pyo.Var, pyo.Expression, Disjunct)))


def sync_aliases(block: Block) -> None:
    """`model.lambda_ = 1.1` only replaces the alias, so pass the value on and restore the alias."""
    for quantity in (*model_of(block).parameters, *model_of(block).decisions):
        alias = identifier(quantity.symbol)
        if alias != quantity.symbol and vars(block)[alias] is not block.component(quantity.symbol):
            block.component(quantity.symbol).set_value(vars(block)[alias])
            vars(block)[alias] = block.component(quantity.symbol)


def current_parameters(block: Block) -> dict[str, float]:
    return {name: parameter.value for name, parameter in marks(block).parameters.items()}


def extend(block: Block, extension: Extension) -> None:
    """Apply a user's function to a built model. Its mistakes are reported with their place."""
    replaced: list[str] = []

    def note(entry: logging.LogRecord) -> bool:
        # Pyomo lets a second component take a name, and only logs that the first is gone.
        if entry.funcName == "__setattr__" and entry.levelno == logging.WARNING:
            replaced.extend(re.findall(r"(\S+) \(type=", entry.getMessage())[:1])
        return False

    log = logging.getLogger("pyomo.core")
    level, disabled = log.level, logging.root.manager.disable
    log.filters.insert(0, note)  # ahead of the filter of any call that this one is inside
    log.setLevel(logging.WARNING)
    logging.disable(logging.NOTSET)
    try:
        with LoggingIntercept(StringIO(), "pyomo.common.numeric_types"):
            returned = extension(block)
    except InputError:
        raise
    except Exception as error:
        file = getattr(getattr(extension, "__code__", None), "co_filename", "")
        raise user_code_error(error, file) from error
    finally:
        log.removeFilter(note)
        log.setLevel(level)
        logging.disable(disabled)
    own = {"objective", *marks(block).parts}  # `require_own_parts` has better advice for these
    if lost := [name for name in dict.fromkeys(replaced) if name not in own]:
        raise InputError(
            *(
                f"Two components are named {name!r}, so the first would be lost. Rename one or, "
                f"to replace it, call model.del_component({name!r}) first."
                for name in lost
            )
        )
    if returned is not block and is_loose(returned):
        raise InputError(
            f"The function {getattr(extension, '__name__', '')} returns a constraint or a model, "
            "which would be ignored. Edit the model that it is given: "
            "`model.cap = pyo.Constraint(expr=...)`."
        )


def _limit(block: Block, decision: Decision) -> None:
    variable = block.component(decision.symbol)
    if model_of(block).may_be_negative(decision):
        variable.domain = pyo.Integers if decision.integer else pyo.Reals
    else:
        variable.domain = pyo.NonNegativeIntegers if decision.integer else pyo.NonNegativeReals
    for side, limit in zip(("lower", "upper"), declared_limits(block, decision), strict=True):
        if is_potentially_variable(limit):  # it names a parameter that has become a decision
            within = variable >= limit if side == "lower" else variable <= limit
            _add(block, f"{decision.name}_{side}", pyo.Constraint(expr=within))
        else:
            setattr(variable, side, limit)


def _add(block: Block, symbol: str, component: Component) -> None:
    if hasattr(block, symbol):
        raise InputError(f"The symbol {symbol!r} is taken in {model_of(block).name}. Rename it.")
    block.add_component(symbol, component)
    vars(block)[identifier(symbol)] = component  # `model.lambda` is no Python; `model.lambda_` is
