"""Building an item's Pyomo model from a declaration and parameter values.

Parameters become mutable Params and decisions become Vars, each under its symbol. The model's
equations then add the terms and the parties' totals, whose sum is the objective. Code that a user
wrote runs through `apply_extension`, which turns its mistakes into messages.
"""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from io import StringIO

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import is_potentially_variable
from pyomo.gdp import Disjunct, Disjunction

from formulations.errors import InputError, user_code_error
from formulations.modeling import audit
from formulations.modeling.bounds import refresh_box
from formulations.modeling.declaration import (
    Decision,
    Formulation,
    Values,
    identifier,
    limit_value,
    source_file,
)
from formulations.modeling.record import model_of, party_totals, record_of, writable_record
from formulations.modeling.types import Block, Component, Extension
from formulations.modeling.value_reads import watching


def build_block(
    model: Formulation,
    parameters: Mapping[str, float],
    block: Block | None = None,
    extensions: Iterable[Extension] = (),
) -> Block:
    """Build one item, and return its block.

    Args:
        model: The declaration.
        parameters: A checked value for every parameter, by name.
        block: An empty block of a larger model to build on. The default is a new ConcreteModel.
        extensions: Functions that edit the finished block, in order.
    """
    stands_alone = block is None
    if block is None:
        block = pyo.ConcreteModel(name=model.name)
    elif not hasattr(block, "component_map") or block.is_indexed() or block.component_map():
        raise InputError(
            "block must be one empty Pyomo Block, such as `model.item[i]` after "
            "`model.item = pyo.Block(names)`."
        )
    writable_record(block).model = model
    _add_quantities(block, model, parameters)
    if model.is_built_in:
        model.equations(block)
    else:
        apply_extension(block, model.equations)
        audit.check_user_equations(block)

    joint = sum(party_totals(block).values())
    block.total = pyo.Expression(expr=joint, doc=f"Joint {model.measure}")
    block.objective = pyo.Objective(expr=block.total, sense=getattr(pyo, model.sense))
    if not stands_alone:
        block.objective.deactivate()  # the model that holds the block has the objective
    _record_components(block)
    _record_formulas(block)
    if not model.is_built_in:
        audit.check_totals_are_counted(block)
    for extension in extensions:
        apply_extension(block, extension)
    return block


def _add_quantities(block: Block, model: Formulation, parameters: Mapping[str, float]) -> None:
    """Add the parameters, and the decisions with their bounds and starting values."""
    for p in model.parameters:
        doc = f"{p.meaning} [{p.unit}]"
        param = pyo.Param(initialize=parameters[p.name], mutable=True, within=pyo.Reals, doc=doc)
        record_of(block).parameters[p.name] = param
        # The symbol of a decided parameter goes to its variable.
        _add_symbol(block, f"{p.symbol}_given" if p.name in model.decided else p.symbol, param)
    for decision in model.decisions:
        _add_symbol(block, decision.symbol, pyo.Var(doc=f"{decision.meaning} [{decision.unit}]"))
    for decision in model.decisions:  # only now, as a limit may name a decided parameter
        _set_domain_and_limits(block, decision)
    refresh_box(block, model.values(parameters), restart=True)


def _add_symbol(block: Block, symbol: str, component: Component) -> None:
    if hasattr(block, symbol):
        raise InputError(f"The symbol {symbol!r} is taken in {model_of(block).name}. Rename it.")
    block.add_component(symbol, component)
    vars(block)[identifier(symbol)] = component  # Python cannot say `model.lambda`, but `lambda_`


def _set_domain_and_limits(block: Block, decision: Decision) -> None:
    variable = block.component(decision.symbol)
    if model_of(block).may_be_negative(decision):
        variable.domain = pyo.Integers if decision.integer else pyo.Reals
    else:
        variable.domain = pyo.NonNegativeIntegers if decision.integer else pyo.NonNegativeReals
    components = parameter_components(block)
    for side, declared in (("lower", decision.lower), ("upper", decision.upper)):
        limit = None if declared is None else limit_value(declared, components, pyo)
        if is_potentially_variable(limit):  # it names a decided parameter, so it is a constraint
            within = variable >= limit if side == "lower" else variable <= limit
            _add_symbol(block, f"{decision.name}_{side}", pyo.Constraint(expr=within))
        else:
            setattr(variable, side, limit)


def _record_components(block: Block) -> None:
    """Record the components so far, so that it shows later if a user has replaced one."""
    kinds = (pyo.Param, pyo.Var, pyo.Expression, Disjunct)
    writable_record(block).built_components = dict(block.component_map(kinds))


def _record_formulas(block: Block) -> None:
    """Record the formulas so far, so that it shows later if a user has edited or added one."""
    formulas = writable_record(block).built_formulas
    kinds = (pyo.Expression, pyo.Constraint, Disjunct, Disjunction)
    for component in block.component_data_objects(kinds, descend_into=audit.BLOCKS_AND_DISJUNCTS):
        has_formula = component.ctype in (pyo.Expression, pyo.Constraint)
        formulas[component] = component.expr if has_formula else None


def variant_equations(base: Extension, added: Extension, block: Block) -> None:
    """Run a base model's equations and then a variant's, which may edit but not replace terms."""
    apply_extension(block, base)
    _record_components(block)
    apply_extension(block, added)
    audit.refuse_replaced_components(block)


def parameter_components(block: Block) -> Values:
    """Return each parameter's Pyomo component by symbol. That of a decided parameter is a Var."""
    return Values({p.symbol: block.component(p.symbol) for p in model_of(block).parameters})


def current_parameters(block: Block) -> dict[str, float]:
    """Return the values that the block's parameters have now, by name."""
    return {name: parameter.value for name, parameter in record_of(block).parameters.items()}


def sync_aliases(block: Block) -> None:
    """Pass on values that a user has assigned to an alias, as in `model.lambda_ = 1.1`.

    Such an assignment only overwrites the Python attribute. This sets the component `lambda` to the
    value, and points the alias at the component again.
    """
    for quantity in (*model_of(block).parameters, *model_of(block).decisions):
        alias = identifier(quantity.symbol)
        if alias != quantity.symbol and vars(block)[alias] is not block.component(quantity.symbol):
            block.component(quantity.symbol).set_value(vars(block)[alias])
            vars(block)[alias] = block.component(quantity.symbol)


def apply_extension(block: Block, extension: Extension) -> None:
    """Call a user's function on a block.

    Raises:
        InputError: If the function fails, with the file and line. Also if part of its work would be
            lost silently: it uses one name twice, or returns a constraint and does not add it.
    """
    try:
        with _watch_replaced_names() as replaced, watching(block):
            returned = extension(block)
    except InputError:
        raise
    except Exception as error:
        raise user_code_error(error, source_file(extension)) from error
    # The objective may be replaced, and `refuse_replaced_components` has advice for the others.
    exempt = {"objective", *record_of(block).built_components}
    problems = [
        f"Two components are named {name!r}, so the first would be lost. Rename one or, "
        f"to replace it, call model.del_component({name!r}) first."
        for name in dict.fromkeys(replaced)
        if name not in exempt
    ]
    if problems:
        raise InputError(*problems)
    if returned is not block and audit.is_unattached(returned):
        raise InputError(
            f"The function {getattr(extension, '__name__', '')} returns a constraint or a model, "
            "which would be ignored. Edit the model that it is given: "
            "`model.cap = pyo.Constraint(expr=...)`."
        )


@contextmanager
def _watch_replaced_names() -> Iterator[list[str]]:
    """Silence Pyomo's log, and collect from it the names of the components that get replaced.

    Pyomo lets a second component take the name of a first, and only logs a warning. That warning
    must get through here even if the user has switched logging off.
    """
    replaced: list[str] = []

    def collect(entry: logging.LogRecord) -> bool:
        if entry.funcName == "__setattr__" and entry.levelno == logging.WARNING:
            replaced.extend(re.findall(r"(\S+) \(type=", entry.getMessage())[:1])
        return False

    log = logging.getLogger("pyomo.core")
    old_level = log.level
    old_disabled = logging.root.manager.disable
    log.filters.insert(0, collect)  # ahead of the filter of any call that this one is inside
    log.setLevel(logging.WARNING)
    logging.disable(logging.NOTSET)
    try:
        with LoggingIntercept(StringIO(), "pyomo.common.numeric_types"):
            yield replaced
    finally:
        log.removeFilter(collect)
        log.setLevel(old_level)
        logging.disable(old_disabled)
