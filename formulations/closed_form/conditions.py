"""Constraint text on arrays: checking it at given policies, and recognising the order rules in it.

Throughout, `names` maps each word of a text to an array with one entry per item. NaN stands for a
blank cell, and a condition that names a blank cell does not apply to that item.
"""

import ast
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce

import numpy as np

from formulations.closed_form.batches import nearly_equal
from formulations.closed_form.interface import OPEN_MARGIN, Figures
from formulations.closed_form.order_rules import ListRule, MultipleRule, OrderRule, RangeRule
from formulations.closed_form.third_decision import LOT_ROLES
from formulations.modeling.declaration import Formulation, Role, Values
from formulations.modeling.parsing import (
    COMPARISONS,
    Alternatives,
    Condition,
    DiscreteRule,
    ParsedText,
    Relation,
    linear_form,
    parse_constraint,
)
from formulations.modeling.types import Array, Mask

Names = Mapping[str, Array]

CLOSED_FORM = "closed-form"  # the name of the solver that takes order rules

_BINDING_TOLERANCE = 1e-7  # a relation is binding if its sides differ by this fraction or less
_POSITIVE_ROLES = (*LOT_ROLES, Role.DEFECT_RATE, Role.DEMAND, Role.PRICE)
# What can be wrong with a number in a rule, each with its remedy.
_NO_VALUE = (
    "has no value",
    "Look for a division by zero, or the logarithm or root of a negative number.",
)
_BAD_STEP = ("must be above 0", "For a row without this rule, leave the cell blank.")


def array_names(
    model: Formulation, p: Values, columns: Names, figures: Figures | None = None
) -> dict[str, Array]:
    """Return the array behind each name that a text may use.

    Those are a table's further `columns`, the parameters `p`, and, if `figures` are given, the
    figures of the policy and the totals.
    """
    names = dict(columns)
    names |= {alias: p[q.symbol] for q in model.parameters for alias in q.aliases}
    if figures is not None:
        names |= {alias: figures.policy[q.name] for q in model.policy for alias in q.aliases}
        names |= model.name_totals(figures.parties, figures.objective)
        names |= {**figures.parties, "total": figures.objective}
    return names


def _item_count(names: Names) -> int:
    return len(next(iter(names.values())))


def evaluate_on_arrays(parsed: ParsedText, node: ast.expr, names: Names) -> Array:
    """Return a new array with an expression's value for each item, even if it is a constant."""
    with np.errstate(all="ignore"):
        return parsed.evaluate(node, names, np) + np.zeros(_item_count(names))


def names_a_blank(parsed: ParsedText, nodes: Sequence[ast.expr], names: Names) -> Mask:
    """Return the items for which any of these expressions names a blank cell."""
    blank = np.zeros(_item_count(names), dtype=bool)
    for name in parsed.names(*nodes) & names.keys():
        blank |= np.isnan(names[name])
    return blank


def without_blanks(text: str, blank: Collection[str]) -> str | None:
    """Rewrite a constraint for an item in which the names in `blank` have no value.

    With `a` blank, `a <= q <= b` becomes `q <= b`, and `q in (a, b)` becomes `q in (b)`. Returns
    None if nothing is left to require, as for `q >= a or q >= b`.
    """
    parsed = parse_constraint(text)

    def is_filled(*nodes: ast.expr) -> bool:
        return parsed.names(*nodes).isdisjoint(blank)

    def rewrite_all(conditions: Iterable[Condition]) -> str:
        return " and ".join(filter(None, map(rewrite, conditions)))

    def rewrite(condition: Condition) -> str:
        source = parsed.source_of
        match condition:
            case Alternatives():
                options = list(map(rewrite_all, condition.options))
                return f"({' or '.join(options)})" if all(options) else ""
            case DiscreteRule(figure=figure, values=values) if values and is_filled(figure):
                listed = ", ".join(map(source, filter(is_filled, values)))
                return f"{source(figure)} in ({listed})" if listed else ""
            case DiscreteRule() if is_filled(*condition.operands):
                return source(condition.node)
            case Relation() if is_filled(*condition.operands):
                return f"{source(condition.left)} {condition.sign} {source(condition.right)}"
        return ""

    return text if is_filled(parsed.tree) else rewrite_all(parsed.conditions) or None


@dataclass
class ConstraintCheck:
    """How each item's policy stands with respect to a constraint."""

    holds: Mask
    binding: Mask
    on_open_boundary: Mask  # it is binding, and written with < or >

    def __and__(self, other: "ConstraintCheck") -> "ConstraintCheck":
        boundary = self.on_open_boundary | other.on_open_boundary
        return ConstraintCheck(self.holds & other.holds, self.binding | other.binding, boundary)

    def __or__(self, other: "ConstraintCheck") -> "ConstraintCheck":
        has_slack = (self.holds & ~self.binding) | (other.holds & ~other.binding)
        holds = self.holds | other.holds
        boundary = self.on_open_boundary | other.on_open_boundary
        return ConstraintCheck(holds, holds & ~has_slack, boundary & ~has_slack)


def check_constraint(text: str, names: Names) -> ConstraintCheck:
    """Check a constraint at the policies in `names`.

    A condition with a name that `names` lacks, such as a term of the Pyomo model, holds for no
    item. Neither does one without any name. So such items are left to the Pyomo model.
    """
    parsed = parse_constraint(text)
    with np.errstate(all="ignore"):
        return _check_all(parsed, parsed.conditions, names)


def _check_all(
    parsed: ParsedText, conditions: Iterable[Condition], names: Names
) -> ConstraintCheck:
    return reduce(ConstraintCheck.__and__, (_check(parsed, c, names) for c in conditions))


def _check(parsed: ParsedText, condition: Condition, names: Names) -> ConstraintCheck:
    """Check one condition. A pack or a list counts as binding wherever it applies."""
    if isinstance(condition, Alternatives):
        options = (_check_all(parsed, option, names) for option in condition.options)
        return reduce(ConstraintCheck.__or__, options)
    never = np.zeros(_item_count(names), dtype=bool)
    used = parsed.names(*condition.operands)
    if not used or not used <= names.keys():
        return ConstraintCheck(never, never, never)
    blank = names_a_blank(parsed, condition.operands, names)
    if isinstance(condition, DiscreteRule):
        if condition.values:  # a list still applies while any of its entries is filled in
            entries = [names_a_blank(parsed, [entry], names) for entry in condition.values]
            blank = names_a_blank(parsed, [condition.figure], names) | np.all(entries, axis=0)
        rule = _pack_or_list(parsed, condition, Role.SHIPMENT_SIZE, names)  # any role would do
        figure = evaluate_on_arrays(parsed, condition.figure, names)
        return ConstraintCheck(blank | rule.allows(figure), ~blank, never)
    left, right = (evaluate_on_arrays(parsed, side, names) for side in condition.operands)
    holds = COMPARISONS[condition.sign](left, right)
    if not condition.is_strict:
        holds |= nearly_equal(left, right)
    holds &= np.isfinite(left - right)
    scale = np.where(left * right == 0, 1, np.abs(right))
    binding = np.abs(left - right) <= _BINDING_TOLERANCE * scale
    return ConstraintCheck(blank | holds, binding, binding & condition.is_strict)


def _pack_or_list(parsed: ParsedText, rule: DiscreteRule, role: Role, names: Names) -> OrderRule:
    """Evaluate the amounts of `whole`, `multiple` or `in` for each item."""
    amounts = [evaluate_on_arrays(parsed, node, names) for node in rule.amounts]
    if rule.values:
        return ListRule(parsed.text, role, np.column_stack(amounts))
    if rule.step:
        return MultipleRule(parsed.text, role, amounts[0])
    return MultipleRule(parsed.text, role, np.ones(_item_count(names)), min_steps=-(2**53))


@dataclass
class RecognizedRules:
    """The order rules in some constraints.

    Attributes:
        rules: One rule for each condition that is an order rule.
        others: The constraints that have any other condition.
        faults: For each error message about a rule's numbers, the items that it applies to.
    """

    rules: list[OrderRule] = field(default_factory=list)
    others: list[str] = field(default_factory=list)
    faults: dict[str, Mask] = field(default_factory=dict)


def recognize_rules(model: Formulation, texts: Iterable[str], names: Names) -> RecognizedRules:
    """Translate into order rules those conditions of some constraints that are such rules.

    A condition is one if it names just one figure of the policy, that figure has a `Role`, and the
    condition is linear in it, or is `whole`, `multiple` or `in` of the bare figure. `names` must
    hold only what does not depend on the policy: parameters and columns.
    """
    roles = {alias: q.role for q in model.policy if q.role for alias in q.aliases}
    found = RecognizedRules()
    for text in dict.fromkeys(texts):
        parsed = parse_constraint(text)
        for condition in parsed.conditions:
            rule = None
            if not isinstance(condition, Alternatives):
                unknown = parsed.names(*condition.operands) - names.keys()
                if len(unknown) == 1 and (figure := unknown.pop()) in roles:
                    reader = _RuleReader(parsed, figure, roles[figure], names, found.faults)
                    rule = reader.read(condition)
            if rule is not None:
                rule.text = text  # as the user wrote it, which `parsed.text` need not be
                found.rules.append(rule)
            elif text not in found.others:
                found.others.append(text)
    return found


def not_an_order_rule(text: str) -> str:
    """Return the message with which the closed form refuses a constraint."""
    return (
        f"The solver {CLOSED_FORM!r} cannot honour {text!r}. It takes only limits, packs and lists "
        "on a single quantity, such as shipment_size. Use 'ipopt', or remove the constraint."
    )


@dataclass
class _RuleReader:
    """Turns a condition on the one figure named `figure` into a rule, and adds to `faults`."""

    parsed: ParsedText
    figure: str
    role: Role
    names: Names
    faults: dict[str, Mask]

    @np.errstate(all="ignore")
    def read(self, condition: Relation | DiscreteRule) -> OrderRule | None:
        """Return the condition as an order rule, or None if it is not one."""
        if isinstance(condition, Relation):
            return self._read_relation(condition)
        if not self._is_figure(condition.figure):
            return None
        if any(self.figure in self.parsed.names(node) for node in condition.amounts):
            return None
        for node in condition.amounts:
            amount = evaluate_on_arrays(self.parsed, node, self.names)
            subject = repr(self.parsed.source_of(node))
            self._report(~np.isfinite(amount), [node], subject, *_NO_VALUE)
            if node is condition.step:
                self._report(amount <= 0, [node], subject, *_BAD_STEP)
        return _pack_or_list(self.parsed, condition, self.role, self.names)

    def _is_figure(self, node: ast.expr) -> bool:
        return self.parsed.source_of(node) == self.figure

    def _read_relation(self, relation: Relation) -> RangeRule | None:
        """Solve a relation that is linear in the figure for the figure."""
        constant_at = partial(evaluate_on_arrays, self.parsed, names=self.names)
        left, right = (
            linear_form(side, lambda n: self.figure if self._is_figure(n) else None, constant_at)
            for side in relation.operands
        )
        if left is None or right is None:
            return None
        # Bring it into the form `slope * figure <= rhs`, or the same with < or ==.
        zeros = np.zeros(_item_count(self.names))
        slope = left.get(self.figure, 0) - right.get(self.figure, 0) + zeros
        rhs = right.get(None, 0) - left.get(None, 0) + zeros
        if relation.sign in (">=", ">"):
            slope, rhs = -slope, -rhs
        self._report(~np.isfinite(slope + rhs), relation.operands, "one side", *_NO_VALUE)
        low, high = self._bounds(slope, relation.sign.replace(">", "<"), rhs)
        blank = names_a_blank(self.parsed, relation.operands, self.names)
        low[blank] = high[blank] = np.nan
        return RangeRule(self.parsed.text, self.role, low, high)

    def _bounds(self, slope: Array, sign: str, rhs: Array) -> tuple[Array, Array]:
        """Return the bounds, NaN for none, that `slope * figure (sign) rhs` puts on the figure."""
        limit = rhs / slope + 0.0
        if sign == "<":
            # Stay inside by a margin that is relative, or absolute at 0. `figure > 0` needs none if
            # the figure is positive anyway.
            margin_at_zero = np.where(slope < 0, self.role not in _POSITIVE_ROLES, True)
            size = np.where(limit == 0, margin_at_zero, np.abs(limit))
            limit -= np.sign(slope) * OPEN_MARGIN * size
        is_equality = (sign == "==") & (slope != 0)
        low = np.where((slope < 0) | is_equality, limit, np.nan)
        high = np.where((slope > 0) | is_equality, limit, np.nan)
        # At a slope of 0 the relation is simply true or false. If false, it allows no value.
        high[(slope == 0) & ~COMPARISONS[sign](0, rhs)] = -np.inf
        return low, high

    def _report(
        self, is_bad: Mask, nodes: Sequence[ast.expr], subject: str, problem: str, remedy: str
    ) -> None:
        """Record a fault of the items for which the expressions in `nodes` have a bad value.

        If they name no parameter or column, the text itself is at fault, and an error is raised.
        """
        is_bad = is_bad & ~names_a_blank(self.parsed, nodes, self.names)
        if not is_bad.any():
            return
        if self.parsed.names(*nodes) <= {self.figure}:
            raise self.parsed.error(nodes[0], f"Here {subject} {problem}.")
        message = f"In the constraint {self.parsed.text!r}, {subject} {problem}. {remedy}"
        self.faults[message] = is_bad | self.faults.get(message, False)
