"""Finding out what a model's formulas depend on, by building the model and looking at it.

A user's equations are arbitrary Python, which may branch on a parameter's value or copy it into a
constant. So the dependence on a parameter cannot be read from one built model. It is found by
building the model with different values, and comparing the formulas at one point.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from io import StringIO

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct

from formulations.errors import InputError
from formulations.modeling.audit import BLOCKS_AND_DISJUNCTS
from formulations.modeling.bounds import true_bounds
from formulations.modeling.building import build_block
from formulations.modeling.declaration import Formulation
from formulations.modeling.record import model_of, party_totals
from formulations.modeling.trees import fold, is_named, operation
from formulations.modeling.types import Block, Expression, Extension, Term
from formulations.modeling.value_reads import ValueReads, noting_reads

# How far each variable is from its lower bound to its upper one at the point of comparison. This
# keeps clear of special values such as 0, 1/2 and 1.
_POSITION_IN_RANGE = 0.37
# The operations whose value may not show that an argument has changed.
_SWITCHES = ("Expr_if", "comparison", "and", "or", "not", "max", "min", "floor", "ceil")


def decisions_in_totals(model: Formulation, parameters: Mapping[str, float]) -> dict[str, set[str]]:
    """Return, for each party, the names of the decisions that its total depends on.

    Those occur in the total, or in the borders of cases between which the total differs.
    """
    block = build_block(model, parameters)
    names = {id(block.component(decision.symbol)): decision.name for decision in model.decisions}
    in_borders = {
        id(case.binary_indicator_var): [
            variable
            for border in case.component_data_objects(pyo.Constraint)
            for variable in identify_variables(border.expr)
        ]
        for case in block.component_data_objects(Disjunct)
    }
    return {
        party: {
            names[id(v)]
            for own in identify_variables(total)
            for v in in_borders.get(id(own), [own])
            if id(v) in names
        }
        for party, total in party_totals(block).items()
    }


def reads_of(
    model: Formulation, extensions: Sequence[Extension], parameters: Mapping[str, float]
) -> ValueReads:
    """Build an item, as far as it can be built, and return which parameters its code has read."""
    with noting_reads() as reads, suppress(InputError):  # the solve will report it
        build_block(model, parameters, extensions=extensions)
    return reads


def changed_formulas(
    model: Formulation,
    extensions: Sequence[Extension],
    parameters: Mapping[str, float],
    others: Iterable[Mapping[str, float]],
) -> set[str]:
    """Return labels for the bounds, terms and constraints that change with the parameters.

    The model with its extensions is built for `parameters`, and for each of the `others`.
    """
    point: dict[str, float] = {}

    def evaluate(values: Mapping[str, float]) -> dict[str, float]:
        try:
            with noting_reads():  # so that these do not count as a caller's own
                block = build_block(model, values, extensions=extensions)
            with LoggingIntercept(StringIO(), "pyomo"):
                return dict(_formula_values(block, point))
        except InputError:  # a change if only some values cause it; else the solve will report it
            return {"cannot be built": 1.0}

    before = evaluate(parameters)
    return {
        label
        for after in map(evaluate, others)
        for label in before.keys() | after.keys()
        if not math.isclose(before.get(label, math.nan), after.get(label, math.nan), rel_tol=1e-12)
    }


def _formula_values(block: Block, point: dict[str, float]) -> Iterator[tuple[str, float]]:
    """Yield a label and the value at `point` of each bound, variable, term and constraint's side.

    `point` has the variables' values by name. Any variable that it lacks is added to it.
    """
    declared = {d.symbol: true_bounds(block, d) for d in model_of(block).decisions}
    for variable in block.component_data_objects(pyo.Var, descend_into=BLOCKS_AND_DISJUNCTS):
        for side, bound in enumerate(declared.get(variable.name) or variable.bounds):
            yield f"{variable.name} {side}", _value_or_infinity(bound)
        if not variable.fixed:
            low = variable.lb or 0
            high = low + 1 if variable.ub is None else variable.ub
            value = point.setdefault(variable.name, low + _POSITION_IN_RANGE * (high - low))
            variable.set_value(value, skip_validation=True)
        yield variable.name, _value_or_infinity(variable)
    kinds = (pyo.Expression, pyo.Objective, pyo.Constraint)
    for component in block.component_data_objects(kinds, descend_into=BLOCKS_AND_DISJUNCTS):
        sides = component.expr.args if component.ctype is pyo.Constraint else [component.expr]
        for side, formula in enumerate(sides):
            yield f"{component.name} {side}", _value_or_infinity(formula)
            yield (
                f"{component.name} {side}, without switches",
                _value_or_infinity(_without_switches(formula)),
            )


def _without_switches(formula: Term) -> Term:
    """Return a formula in which each switch, such as `Expr_if`, is a sum of its arguments.

    Its value then depends on both branches and on the condition, whichever branch an item takes.
    """

    def visit(node: Expression, arguments: list[Term]) -> Term:
        if not arguments:
            return node
        if operation(node) in _SWITCHES:
            return 1 + sum((at + _POSITION_IN_RANGE) * each for at, each in enumerate(arguments))
        return (
            arguments[0] if is_named(node) else node.create_node_with_local_data(tuple(arguments))
        )

    return fold(formula, visit, {})


def _value_or_infinity(formula: Term | None) -> float:
    """Evaluate a formula. One without a value gives infinity, which, unlike NaN, equals itself."""
    try:
        value = float(pyo.value(formula))
    except (ArithmeticError, ValueError, TypeError):
        return math.inf
    return math.inf if math.isnan(value) else value
