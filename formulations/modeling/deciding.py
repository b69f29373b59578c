"""Turning parameters into decisions, for `--decide`. The result is a declaration like any other.

A decided parameter stays in `parameters`, and is listed in `decisions` too, under the same name and
symbol. The equations then find a variable under that symbol. A requirement that involves it cannot
be tested before solving, so it becomes a constraint.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.expr import AndExpression, OrExpression
from pyomo.gdp import Disjunction

from formulations.errors import InputError, in_one_line
from formulations.modeling.building import parameter_components
from formulations.modeling.declaration import Decision, Formulation, Rule, middle_of
from formulations.modeling.dependence import decisions_in_totals
from formulations.modeling.parsing import parse_formula
from formulations.modeling.record import model_of, writable_record
from formulations.modeling.types import Block, Expression
from formulations.modeling.vocabulary import add_condition, region

# A rule on floats says x == 0 as abs(x) <= tolerance. Up to this tolerance, it is read as x == 0.
_EQUALITY_TOLERANCE = 1e-6


def decide_parameters(
    model: Formulation, ranges: Mapping[str, tuple[float, float]], trial: Mapping[str, float]
) -> Formulation:
    """Return a copy of the model in which some parameters are decisions.

    Args:
        model: The declaration to start from.
        ranges: The lowest and highest value of each parameter to decide, by name.
        trial: Any value for each parameter. The model is built once with these, to see whose total
            each new decision is in.
    """
    symbols = {model.by_alias[name].symbol for name in ranges}

    def is_affected(rule: Rule) -> bool:
        return bool(symbols & rule.symbols_used())

    middles = {name: middle_of(low, high) for name, (low, high) in ranges.items()}
    existing = [_drop_stale_baseline(decision, symbols) for decision in model.decisions]
    added = [
        Decision(p.name, p.symbol, p.unit, p.meaning, middles[p.name], *ranges[p.name])
        for p in model.parameters
        if p.name in ranges
    ]
    as_constraints = list(filter(is_affected, model.requirements))
    changed = replace(
        model,
        parameters=[replace(p, default=middles.get(p.name, p.default)) for p in model.parameters],
        decisions=[*existing, *added],
        equations=partial(_equations_with_requirements, model.equations, as_constraints),
        requirements=[rule for rule in model.requirements if not is_affected(rule)],
        causes=[rule for rule in model.causes if not is_affected(rule)],
        features=[feature for feature in model.features if not symbols & set(feature.values)],
    )
    # The vendor owns whatever its own total depends on, such as the credit that it gives.
    vendors = decisions_in_totals(changed, {**trial, **middles}).get("vendor", ())
    owned = [replace(d, owner="vendor" if d.name in vendors else "buyer") for d in added]
    return replace(changed, decisions=[*existing, *owned])


def _drop_stale_baseline(decision: Decision, decided: set[str]) -> Decision:
    """Drop `without_investment` if it names a decided symbol, as it then has no fixed value."""
    baseline = decision.without_investment
    if isinstance(baseline, str) and parse_formula(baseline).names() & decided:
        return replace(decision, without_investment=None)
    return decision


def _equations_with_requirements(
    equations: Callable[[Block], None], requirements: Sequence[Rule], block: Block
) -> None:
    """Run a model's equations, and then add each requirement as a constraint."""
    model = model_of(block)
    try:
        equations(block)
    except (TypeError, ValueError, PyomoException) as error:
        raise InputError(
            f"The equations need the value of {' or '.join(model.decided)} while they "
            f"are built ({in_one_line(error)}). Write them with Pyomo's functions and `region`."
        ) from None
    components = parameter_components(block)
    for position, rule in enumerate(requirements, start=1):
        text_block = pyo.Block(concrete=True)
        block.add_component(f"requirement_{position}", text_block)
        named = ", ".join(model.by_alias[symbol].name for symbol in rule.symbols)
        writable_record(text_block).text = f"the model's requirement on {named or 'its parameters'}"
        try:
            # Given Pyomo components in place of numbers, the test returns a Pyomo expression.
            _add_logical_expression(text_block, rule.test(components))
        except (TypeError, ValueError, AttributeError, NotImplementedError, PyomoException):
            raise InputError(
                f"{' and '.join(model.decided)} cannot be decided, since the model's rule "
                f"{model.rule_message(rule)!r} cannot become a constraint. Sweep it instead. In a "
                "model of your own, write the test with arithmetic, comparisons, & and |."
            ) from None


def _add_logical_expression(block: Block, condition: Expression) -> None:
    """Add comparisons joined by `&` and `|` as constraints and disjunctions.

    `abs(x) <= limit` is added as `-limit <= x <= limit`, which is smooth.
    """
    name = f"part_{len(block.component_map()) + 1}"
    if isinstance(condition, AndExpression):
        for part in condition.args:
            _add_logical_expression(block, part)
    elif isinstance(condition, OrExpression):
        alternatives = [region() for _ in condition.args]
        for position, part in enumerate(condition.args):
            block.add_component(f"{name}_{position}", alternatives[position])
            _add_logical_expression(alternatives[position], part)
        block.add_component(name, Disjunction(expr=alternatives))
    elif getattr(left := condition.arg(0), "args", None) and left.getname() == "abs":
        x, limit = left.arg(0), condition.arg(1)
        is_equality = isinstance(limit, float) and limit <= _EQUALITY_TOLERANCE
        add_condition(block, name, x == 0 if is_equality else pyo.inequality(-limit, x, limit))
    else:
        add_condition(block, name, condition)
