"""Finding the parameters that a feature, when off, leaves idle in the paper but not in a variant.

Without credit, the purchase price has no effect on the paper's model, so it is not asked for and an
arbitrary stand-in takes its place. A variant or an extension that pays for the goods does depend on
it. To tell, the model is built with the stand-in and with other values, and its formulas are
compared at one generic point.
"""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from io import StringIO

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from formulations.errors import InputError
from formulations.inputs.examples import trial_values
from formulations.inputs.features import Removed, find_features, removable
from formulations.modeling.audit import EVERYWHERE
from formulations.modeling.bounds import real_bounds
from formulations.modeling.building import build_block
from formulations.modeling.declaration import Formulation
from formulations.modeling.declaration_checks import symbols_in
from formulations.modeling.types import Block, Expression, Extension

_WITHIN_BOUNDS = 0.37  # where the generic point lies, clear of values such as 0, 1/2 and 1
_FACTORS = (1, 1000)  # of the example's value, so that a threshold on the parameter shows too


@lru_cache(maxsize=32)
def still_in_use(
    model: Formulation, without: tuple[str, ...], extensions: tuple[Extension, ...]
) -> frozenset[str]:
    """The names of the parameters whose stand-in would change what a user has added."""
    removed = Removed(model, removable(model, find_features(model, without), ()))
    # A parameter that is 0 in the example, such as a tax, would hide whatever it multiplies.
    usual = {name: value or 0.01 for name, value in trial_values(model).items()}
    off = usual | removed.values({n: v for n, v in usual.items() if n not in removed})

    def matter(names: list[str]) -> bool:
        others = [off | {name: factor * usual[name] for name in names} for factor in _FACTORS]
        moved = _moved(model, extensions, off, others)
        return bool(moved and moved - _moved(model.original, (), off, others))

    original = model.original
    rules = {*model.requirements, *model.assumptions}
    rules -= {*original.requirements, *original.assumptions}
    checked = {symbol for rule in rules for symbol in symbols_in(rule)}
    used = [name for name in removed.stand_ins if model.by_alias[name].symbol in checked]
    if removed.stand_ins and matter(removed.stand_ins):
        used += [name for name in removed.stand_ins if matter([name])]
    return frozenset(used)


def _moved(
    model: Formulation,
    extensions: tuple[Extension, ...],
    first: Mapping[str, float],
    others: list[dict[str, float]],
) -> set[str]:
    """The formulas whose value is not the same with each set of parameters, by name."""
    point: dict[str, float] = {}

    def evaluate(parameters: Mapping[str, float]) -> dict[str, float]:
        try:
            block = build_block(model, parameters, extensions=extensions)
            with LoggingIntercept(StringIO(), "pyomo"):
                return dict(_values(block, model, point))
        except InputError:  # the solve reports it, unless the stand-in is its cause
            return {"cannot be built": 1.0}

    before = evaluate(first)
    return {
        name
        for after in map(evaluate, others)
        for name in before.keys() | after.keys()
        if not math.isclose(before.get(name, math.nan), after.get(name, math.nan), rel_tol=1e-12)
    }


def _values(
    block: Block, model: Formulation, point: dict[str, float]
) -> Iterator[tuple[str, float]]:
    """Every bound, term and constraint of the block at `point`, which gains any new variables."""
    declared = {d.symbol: real_bounds(block, d) for d in model.decisions}
    for variable in block.component_data_objects(pyo.Var, descend_into=EVERYWHERE):
        for side, bound in enumerate(declared.get(variable.name) or variable.bounds):
            yield f"{variable.name} {side}", _number(bound)
        if not variable.fixed:
            low = variable.lb or 0
            high = low + 1 if variable.ub is None else variable.ub
            value = point.setdefault(variable.name, low + _WITHIN_BOUNDS * (high - low))
            variable.set_value(value, skip_validation=True)
        yield variable.name, _number(variable)
    kinds = (pyo.Expression, pyo.Objective, pyo.Constraint)
    for part in block.component_data_objects(kinds, descend_into=EVERYWHERE):
        sides = part.expr.args if part.ctype is pyo.Constraint else [part.expr]
        for side, formula in enumerate(sides):
            yield f"{part.name} {side}", _number(formula)


def _number(formula: Expression | float | None) -> float:
    """The formula's value, or infinity if it has none."""
    try:
        value = float(pyo.value(formula))
    except (ArithmeticError, ValueError, TypeError):
        return math.inf
    return math.inf if math.isnan(value) else value
