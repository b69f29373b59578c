"""A copy of the model for solvers that take the whole MINLP: plain numbers, well scaled."""

import math
from typing import Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import (
    identify_variables,
    is_potentially_variable,
    replace_expressions,
)
from pyomo.gdp import Disjunct, Disjunction, GDP_Error

from formulations.errors import InputError
from formulations.modeling.audit import EVERYWHERE, active_components
from formulations.modeling.record import is_open
from formulations.modeling.types import Array, Block, Component, Constraint, Expression, Term
from formulations.solvers.minlp.monomials import as_exponentials
from formulations.solvers.minlp.plain import in_plain_operations, unwritable
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import Choice
from formulations.solvers.problem.structure import Problem
from formulations.solvers.tolerances import ROUNDING, SCIP_ZERO

Form = Literal["plain", "scaled", "exponential"]
_OBJECTIVE_SIZE = 1e3


class NoBigM(InputError):
    """A disjunction cannot be written with big-M."""


class FlatModel:
    """The model in one of three forms.

    `plain` has the user's own units. `scaled` measures each decision and row in its typical size:
    global solvers have absolute tolerances, and without this their gap stalls. `exponential` also
    takes the logarithm of each positive decision without a ceiling, and multiplies products out.
    An open border becomes its closure, or lies `margin` (relative) inside it.
    """

    def __init__(self, problem: Problem, box: Box, form: Form, margin: float = 0) -> None:
        if refusal := unwritable(problem, "a solver of the whole model"):
            raise InputError(refusal)
        self.problem, self.box = problem, box
        self.model = problem.model.clone()
        for suffix in list(self.model.component_objects(pyo.Suffix, descend_into=EVERYWHERE)):
            suffix.parent_block().del_component(suffix)  # its values are not in these units
        self._booleans = (
            list(self.model.component_data_objects(pyo.BooleanVar, descend_into=EVERYWHERE))
            if problem.has_logic
            else []
        )
        self.empty = False  # a constraint without a free variable fails
        self._scaled, self._exponential = form != "plain", form == "exponential"
        self._variables = [self.model.find_component(v) for v in problem.variables]
        self._disjuncts = [self.model.find_component(d) for d in problem.disjuncts]
        measured = self._scaled & problem.is_decision & ~problem.integer & (box.typical > 0)
        measured &= not problem.special_sets  # which name the variables themselves
        self.units = np.where(measured, box.typical, 1.0)
        self._logarithmic = (
            measured & problem.logarithmic & box.artificial_upper & self._exponential
        )
        self._substitutes = {
            id(p): pyo.value(p)
            for p in self.model.component_data_objects(pyo.Param, descend_into=EVERYWHERE)
            if hasattr(p, "is_constant") and p(exception=False) is not None
        }
        for disjunct in problem.released:
            self.model.find_component(disjunct).deactivate()
        self._place_variables()
        for constraint in list(active_components(self.model, pyo.Constraint)):
            self._rewrite(constraint, margin)
        self._ruled_out = {i for i, disjunct in enumerate(self._disjuncts) if not disjunct.active}
        self._replace_objective()

    def big_m(self, by_case: bool = False) -> Block:
        """The model with big-M constraints. If `fix_choice` is to follow, any M will do."""
        if not by_case:
            self._refuse_roots_of_negatives()
        try:
            pyo.TransformationFactory("gdp.bigm").apply_to(self.model, bigM=1 if by_case else None)
        except GDP_Error as error:
            raise NoBigM(
                "Big-M needs finite bounds on every term of a disjunction, and a division, a "
                f"logarithm or a variable without bounds has none. Pyomo says: {error}"
            ) from None
        return self.model

    def _refuse_roots_of_negatives(self) -> None:
        for disjunct in filter(lambda d: d.active, self._disjuncts):
            for constraint in active_components(disjunct, pyo.Constraint):
                if _has_root_of_negative(constraint.body):
                    raise NoBigM(
                        f"Big-M cannot switch off {constraint.name}: it takes a root of a term "
                        "that can be negative, which would rule that out in the other cases too. "
                        "Give the term a variable of its own, with a lower bound of 0."
                    )

    def with_disjunctions(self) -> Block:
        """The model as it is, less the ruled-out disjuncts, which GDPopt would try regardless."""
        for disjunction in active_components(self.model, Disjunction):
            possible = [d for d in disjunction.disjuncts if not _is_fixed_at(d, False)]
            forced = [d for d in possible if disjunction.xor and _is_fixed_at(d, True)]
            kept = forced or possible
            self.empty |= not kept
            for disjunct in disjunction.disjuncts:
                if not any(disjunct is other for other in kept):
                    disjunct.deactivate()
            disjunction.disjuncts[:] = kept
        if not self._disjuncts:  # GDPopt reports no status for a model without a disjunction
            self._add("only_case", Disjunction(expr=[[]]))
        return self.model

    def fix_choice(self, choice: Choice) -> bool:
        """After `big_m`, pin the cases, so that nothing leaks through M. False if ruled out."""
        if any(position in self._ruled_out for position in choice):
            return False
        for position, disjunct in enumerate(self._disjuncts):
            disjunct.binary_indicator_var.fix(int(position in choice))
            if (relaxed := disjunct.transformation_block) is not None:
                relaxed.activate() if position in choice else relaxed.deactivate()
        return True

    def require_at_least(self, objective: float) -> None:
        """Cut off every policy that is worse than `objective`."""
        sign = self.problem.sign
        cost, most = sign * self.objective.expr, sign * objective / self.money
        if is_potentially_variable(cost):
            self._add("cutoff", pyo.Constraint(expr=cost <= most))
        else:
            self.empty |= pyo.value(cost) > most

    def start_at(self, x: Array) -> None:
        values = x / self.units
        values[self._logarithmic] = np.log(values[self._logarithmic])
        for variable, value in zip(self._variables, values.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def truths(self) -> dict[str, bool | None]:
        """The values that a solver has given the Boolean variables, by name."""
        binaries = [(b, b.get_associated_binary()) for b in self._booleans]
        return {
            b.getname(True, relative_to=self.model): binary.value > 0.5
            for b, binary in binaries
            if binary is not None and binary.value is not None
        }

    def point(self) -> tuple[Choice, Array]:
        """The values that a solver has loaded, in the original's terms."""
        values = np.array([np.nan if v.value is None else v.value for v in self._variables])
        values[self._logarithmic] = np.exp(values[self._logarithmic])
        x = np.where(np.isnan(values), self.box.typical, values * self.units)
        x = np.where(self.box.free, x, self.box.lower)
        active = [(d.binary_indicator_var.value or 0) > 0.5 for d in self._disjuncts]
        return tuple(np.flatnonzero(active).tolist()), x

    def _place_variables(self) -> None:
        box = self.box
        for position, variable in enumerate(self._variables):
            unit = float(self.units[position])
            lower, upper, start = (
                float(side[position]) / unit for side in (box.lower, box.upper, box.typical)
            )
            if self._logarithmic[position]:
                lower, upper, start = map(math.log, (lower, upper, start))
                variable.domain = pyo.Reals
            variable.bounds = (lower, upper)
            variable.set_value(start, skip_validation=True)
            if lower == upper:
                variable.fix()
                self._substitutes[id(variable)] = float(box.lower[position])
            elif self._logarithmic[position]:
                self._substitutes[id(variable)] = unit * pyo.exp(variable)
            elif unit != 1:
                self._substitutes[id(variable)] = unit * variable
        for disjunct in self._disjuncts:
            if not disjunct.indicator_var.fixed:
                disjunct.indicator_var.set_value(None)

    def _numeric(self, expression: Term) -> Expression:
        plain = replace_expressions(expression, self._substitutes, remove_named_expressions=True)
        plain = in_plain_operations(self.problem, plain)
        return as_exponentials(plain) if self._exponential else plain

    def _rewrite(self, constraint: Constraint, margin: float) -> None:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        body = self._numeric(body)
        size = max(abs(lower or 0), abs(upper or 0))
        if not is_potentially_variable(body):
            value = pyo.value(body)
            room = ROUNDING * size if is_open(constraint) else -(ROUNDING * size or SCIP_ZERO)
            slack = min(np.inf if lower is None else value - lower,
                        np.inf if upper is None else upper - value)  # fmt: skip
            constraint.deactivate()
            if slack < room or (slack == room and is_open(constraint)):
                self._rule_out(constraint)
            return
        size = (size or _typical_size(body)) if self._scaled else 1.0
        inside = margin * is_open(constraint)
        lower = None if lower is None else lower / size + inside
        upper = None if upper is None else upper / size - inside
        body = body / size
        constraint.set_value(body == upper if constraint.equality else (lower, body, upper))

    def _rule_out(self, constraint: Constraint) -> None:
        block = constraint.parent_block()
        while block is not None and block.ctype is not Disjunct:
            block = block.parent_block()
        if block is None or _is_fixed_at(block, True):
            self.empty = True
        else:
            block.deactivate()

    def _replace_objective(self) -> None:
        originals = list(self.model.component_data_objects(pyo.Objective, active=True))
        chosen = originals or [self.model.find_component(b).objective for b in self.problem.items]
        expression = self._numeric(sum(objective.expr for objective in chosen))
        for objective in originals:
            objective.deactivate()
        # What one unit of the solver's objective is worth.
        self.money = _typical_size(expression) / _OBJECTIVE_SIZE if self._scaled else 1.0
        sense = getattr(pyo, self.problem.sense)
        self.objective = pyo.Objective(expr=expression / self.money, sense=sense)
        self._add("flat_objective", self.objective)

    def _add(self, name: str, component: Component) -> None:
        self.model.add_component(unique_component_name(self.model, name), component)


def _has_root_of_negative(node: Expression) -> bool:
    """Whether a root or a logarithm within an expression has no value at some point of the box."""
    if not (is_potentially_variable(node) and node.is_expression_type()):
        return False
    name, exponent = node.getname(), node.args[-1]
    if name in ("sqrt", "log", "log10") or (
        name == "pow" and (is_potentially_variable(exponent) or pyo.value(exponent) % 1)
    ):
        lowest = compute_bounds_on_expr(node.args[0])[0]
        if lowest is None or lowest < 0:
            return True
    return any(map(_has_root_of_negative, node.args))


def _is_fixed_at(disjunct: Block, value: bool) -> bool:
    return disjunct.indicator_var.fixed and disjunct.indicator_var.value == value


def _typical_size(expression: Term) -> float:
    """The size of an expression, or of its change, around the variables' starting values."""
    variables = list(identify_variables(expression, include_fixed=False))
    starts = {id(v): v.value or 0 for v in variables}
    moved = {id(v): starts[id(v)] + v.is_continuous() / 2 for v in variables}
    try:
        here, there = (pyo.value(replace_expressions(expression, at)) for at in (starts, moved))
        size = max(abs(here), abs(there - here))
    except (ArithmeticError, ValueError, TypeError):
        return 1.0
    return size if 0 < size < np.inf else 1.0
