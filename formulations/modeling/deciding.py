"""Turning parameters into decisions. The result is a declaration like any other."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.expr import AndExpression, OrExpression, identify_variables
from pyomo.gdp import Disjunction

from formulations.errors import InputError, in_one_line
from formulations.modeling.building import build_block
from formulations.modeling.declaration import Decision, Formulation, Rule, Values
from formulations.modeling.declaration_checks import symbols_in
from formulations.modeling.parsing import parse_formula
from formulations.modeling.record import mark, model_of, parties
from formulations.modeling.types import Block, Expression
from formulations.modeling.vocabulary import add_condition, region

_EQUALITY_WITHIN = 1e-6  # abs(x) <= so little is how a rule on floats says x == 0


def deciding(
    model: Formulation, ranges: Mapping[str, tuple[float, float]], trial: Mapping[str, float]
) -> Formulation:
    """The model with these parameters, by name, chosen within their ranges.

    `trial` has a value for each parameter, with which the model is built once to read its totals.
    """
    chosen = {model.by_alias[name].symbol for name in ranges}

    def involved(rule: Rule) -> bool:
        return bool(chosen & symbols_in(rule))

    middle = {n: math.sqrt(a * b) if a > 0 else (a + b) / 2 for n, (a, b) in ranges.items()}
    added = [
        Decision(p.name, p.symbol, p.unit, p.meaning, middle[p.name], *ranges[p.name])
        for p in model.parameters
        if p.name in ranges
    ]
    # The number that such a limit stood for is gone, so `compare` has no value to hold it at.
    kept = [
        replace(d, without_investment=None)
        if isinstance(text := d.without_investment, str) and parse_formula(text).names() & chosen
        else d
        for d in model.decisions
    ]
    freed = replace(
        model,
        parameters=[replace(p, default=middle.get(p.name, p.default)) for p in model.parameters],
        decisions=[*kept, *added],
        equations=partial(_with_rules, model.equations, list(filter(involved, model.requirements))),
        requirements=[rule for rule in model.requirements if not involved(rule)],
        causes=[rule for rule in model.causes if not involved(rule)],
        features=[feature for feature in model.features if not chosen & set(feature.values)],
    )
    return replace(freed, decisions=[*kept, *_with_owners(freed, added, {**trial, **middle})])


def _with_owners(
    model: Formulation, added: list[Decision], trial: Mapping[str, float]
) -> Iterator[Decision]:
    """The vendor sets whatever its own total depends on, such as the credit that it gives."""
    vendors = decisions_in_totals(model, trial).get("vendor", ())
    for decision in added:
        yield replace(decision, owner="vendor" if decision.name in vendors else "buyer")


def decisions_in_totals(model: Formulation, parameters: Mapping[str, float]) -> dict[str, set[str]]:
    """For each party, the names of the decisions that stand in its total."""
    block = build_block(model, parameters)
    names = {id(block.component(decision.symbol)): decision.name for decision in model.decisions}
    return {
        party: {names[id(v)] for v in identify_variables(total) if id(v) in names}
        for party, total in parties(block).items()
    }


def _with_rules(equations: Callable[[Block], None], rules: Sequence[Rule], block: Block) -> None:
    try:
        equations(block)
    except (TypeError, ValueError, PyomoException) as error:
        raise InputError(
            f"The equations need the value of {' or '.join(model_of(block).decided)} while they "
            f"are built ({in_one_line(error)}). Write them with Pyomo's functions and `region`."
        ) from None
    model = model_of(block)
    values = Values({p.symbol: block.component(p.symbol) for p in model.parameters})
    for position, rule in enumerate(rules, start=1):
        holder = pyo.Block(concrete=True)
        block.add_component(f"requirement_{position}", holder)
        named = ", ".join(model.by_alias[symbol].name for symbol in rule.symbols)
        mark(holder).text = f"the model's requirement on {named or 'its parameters'}"
        try:
            _require(holder, rule.test(values))
        except (TypeError, ValueError, AttributeError, NotImplementedError, PyomoException):
            raise InputError(
                f"The rule {model.say(rule)!r} cannot become a constraint. Write its test with "
                "arithmetic, comparisons, & and |."
            ) from None


def _require(block: Block, condition: Expression) -> None:
    name = f"part_{len(block.component_map()) + 1}"
    if isinstance(condition, AndExpression):
        for part in condition.args:
            _require(block, part)
    elif isinstance(condition, OrExpression):
        alternatives = [region() for _ in condition.args]
        for position, part in enumerate(condition.args):
            block.add_component(f"{name}_{position}", alternatives[position])
            _require(alternatives[position], part)
        block.add_component(name, Disjunction(expr=alternatives))
    elif getattr(size := condition.arg(0), "args", None) and size.getname() == "abs":
        inner, limit = size.arg(0), condition.arg(1)
        exact = isinstance(limit, float) and limit <= _EQUALITY_WITHIN
        add_condition(block, name, inner == 0 if exact else pyo.inequality(-limit, inner, limit))
    else:
        add_condition(block, name, condition)
