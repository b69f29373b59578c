"""A copy of the model for MINLP solvers and for export: plain numbers, finite bounds, well scaled.

The copy has one of two forms, which have the same optimum.

- "scaled" measures each continuous decision, each constraint and the objective in its typical size.
  Global solvers have absolute tolerances, and without this their gap stalls.
- "exponential" also substitutes x = unit * exp(u) for each positive decision without a true upper
  bound, and multiplies products out. A posynomial cost then becomes convex.

Pyomo has no strict inequality. So an open boundary is included, or is moved inward by a margin.
"""

import math
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import identify_variables, is_potentially_variable, replace_expressions
from pyomo.gdp import Disjunct, Disjunction, GDP_Error

from formulations.errors import InputError
from formulations.modeling.audit import BLOCKS_AND_DISJUNCTS, active_components
from formulations.modeling.record import is_strict
from formulations.modeling.types import Array, Block, Component, Constraint, Expression, Term
from formulations.solvers.minlp.rewriting import (
    as_exponentials,
    in_elementary_functions,
    minlp_refusal,
)
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import CaseKey
from formulations.solvers.problem.structure import Problem
from formulations.solvers.tolerances import ROUNDING, SCIP_ZERO

Form = Literal["scaled", "exponential"]
_OBJECTIVE_SIZE = 1e3  # what the objective is scaled to


class BigMError(InputError):
    """A disjunction cannot be written with big-M constraints."""


class Reformulation:
    """The copy of a problem's model within a box. `margin` is relative to each constraint's size.

    Call `with_big_m` or `with_disjunctions`, once, to get the model for a solver.

    Attributes:
        model: The Pyomo copy.
        objective: Its objective.
        objective_unit: What one unit of that objective is worth in the original's.
        units: What one unit of each variable is worth in the original's.
        is_infeasible: Whether it is known to be infeasible already, as when a constraint without a
            free variable fails.
    """

    def __init__(self, problem: Problem, box: Box, form: Form, margin: float = 0) -> None:
        if refusal := minlp_refusal(problem, "a solver of the whole model"):
            raise InputError(refusal)
        self._problem = problem
        self._box = box
        self._is_exponential = form == "exponential"
        self.is_infeasible = False
        self.model = problem.model.clone()
        for suffix in list(
            self.model.component_objects(pyo.Suffix, descend_into=BLOCKS_AND_DISJUNCTS)
        ):
            suffix.parent_block().del_component(suffix)  # its values are not in these units
        self._booleans = self._all_data(pyo.BooleanVar) if problem.has_logic else []
        self._variables = [self.model.find_component(v) for v in problem.variables]
        self._disjuncts = [self.model.find_component(d) for d in problem.disjuncts]
        is_scaled = problem.is_decision & ~problem.is_integer & (box.typical > 0)
        is_scaled &= not problem.sos_constraints  # which refer to the variables themselves
        self.units = np.where(is_scaled, box.typical, 1.0)
        self._is_logarithm = (
            is_scaled & problem.is_positive & box.artificial_upper & self._is_exponential
        )
        self._substitutes = {  # what replaces each parameter and scaled variable, by its id
            id(p): pyo.value(p)
            for p in self._all_data(pyo.Param)
            if hasattr(p, "is_constant") and p(exception=False) is not None
        }
        self._deactivate_all_else()
        self._rewrite_variables()
        for constraint in list(active_components(self.model, pyo.Constraint)):
            self._rewrite_constraint(constraint, margin)
        self._ruled_out = {i for i, disjunct in enumerate(self._disjuncts) if not disjunct.active}
        self._rewrite_objective()

    def with_big_m(self, for_one_case: bool = False) -> Block:
        """Return the model with big-M constraints for its disjunctions, or raise BigMError.

        Pass `for_one_case` if `fix_case` will follow. Any M will then do.
        """
        if not for_one_case:
            self._refuse_roots_of_negatives()
        try:
            big_m = 1 if for_one_case else None
            pyo.TransformationFactory("gdp.bigm").apply_to(self.model, bigM=big_m)
        except GDP_Error as error:
            raise BigMError(
                "Big-M needs finite bounds on every term of a disjunction, and a division, a "
                f"logarithm or a variable without bounds has none. Pyomo says: {error}"
            ) from None
        return self.model

    def with_disjunctions(self) -> Block:
        """Return the model for GDPopt, without the ruled-out disjuncts, which it would try too."""
        for disjunction in active_components(self.model, Disjunction):
            possible = [d for d in disjunction.disjuncts if not _is_fixed_at(d, False)]
            forced = [d for d in possible if disjunction.xor and _is_fixed_at(d, True)]
            kept = forced or possible
            self.is_infeasible |= not kept
            for disjunct in disjunction.disjuncts:
                if not any(disjunct is other for other in kept):
                    disjunct.deactivate()
            disjunction.disjuncts[:] = kept
        if not self._disjuncts:  # GDPopt reports no status for a model without a disjunction
            self._add("only_case", Disjunction(expr=[[]]))
        return self.model

    def fix_case(self, case: CaseKey) -> None:
        """After `with_big_m`, keep only one case's constraints, so that nothing leaks through M."""
        if any(position in self._ruled_out for position in case):
            self.is_infeasible = True
            return
        for position, disjunct in enumerate(self._disjuncts):
            disjunct.binary_indicator_var.fix(int(position in case))
            big_m_constraints = disjunct.transformation_block
            if big_m_constraints is not None and position in case:
                big_m_constraints.activate()
            elif big_m_constraints is not None:
                big_m_constraints.deactivate()

    def add_cutoff(self, objective: float) -> None:
        """Cut off every policy that is worse than `objective`, which is in the original's units."""
        sign = self._problem.sign
        cost = sign * self.objective.expr
        cutoff = sign * objective / self.objective_unit
        if is_potentially_variable(cost):
            self._add("cutoff", pyo.Constraint(expr=cost <= cutoff))
        else:
            self.is_infeasible |= pyo.value(cost) > cutoff

    def read_policy(self) -> tuple[CaseKey, Array]:
        """Return the case and the point that a solver has loaded, in the original's terms."""
        values = np.array([np.nan if v.value is None else v.value for v in self._variables])
        values[self._is_logarithm] = np.exp(values[self._is_logarithm])
        x = np.where(np.isnan(values), self._box.typical, values * self.units)
        x = np.where(self._box.free, x, self._box.lower)
        is_active = [(d.binary_indicator_var.value or 0) > 0.5 for d in self._disjuncts]
        return tuple(np.flatnonzero(is_active).tolist()), x

    def read_booleans(self) -> dict[str, bool | None]:
        """Return the values that a solver has given the Boolean variables, by name."""
        binaries = [(boolean, boolean.get_associated_binary()) for boolean in self._booleans]
        return {
            boolean.getname(True, relative_to=self.model): binary.value > 0.5
            for boolean, binary in binaries
            if binary is not None and binary.value is not None
        }

    def _deactivate_all_else(self) -> None:
        """Deactivate the copy's constraints and disjunctions that are not the problem's."""
        constraints = [self.model.find_component(c.component) for c in self._problem.constraints]
        kept = set(map(id, constraints + self._disjuncts))
        for disjunction in self._all_data(Disjunction):
            if not kept.issuperset(map(id, disjunction.disjuncts)):
                disjunction.deactivate()
        for component in self._all_data(pyo.Constraint) + self._all_data(Disjunct):
            if id(component) not in kept:
                component.deactivate()

    def _rewrite_variables(self) -> None:
        """Give each variable its scaled bounds and start, and note what must stand in for it."""
        box = self._box
        for index, variable in enumerate(self._variables):
            unit = float(self.units[index])
            lower, upper, start = (
                float(values[index]) / unit for values in (box.lower, box.upper, box.typical)
            )
            if self._is_logarithm[index]:
                lower, upper, start = map(math.log, (lower, upper, start))
                variable.domain = pyo.Reals
            variable.bounds = (lower, upper)
            variable.set_value(start, skip_validation=True)
            if lower == upper:
                variable.fix()
                self._substitutes[id(variable)] = float(box.lower[index])
            elif self._is_logarithm[index]:
                self._substitutes[id(variable)] = unit * pyo.exp(variable)
            elif unit != 1:
                self._substitutes[id(variable)] = unit * variable
        for disjunct in self._disjuncts:
            if not disjunct.indicator_var.fixed:
                disjunct.indicator_var.set_value(None)

    def _rewritten(self, expression: Term) -> Expression:
        """Return an expression in the copy's form, in its scaled variables and plain numbers."""
        plain = replace_expressions(expression, self._substitutes, remove_named_expressions=True)
        plain = in_elementary_functions(self._problem, plain)
        return as_exponentials(plain) if self._is_exponential else plain

    def _rewrite_constraint(self, constraint: Constraint, margin: float) -> None:
        """Scale a constraint. One without a free variable is checked here, and removed."""
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        body = self._rewritten(body)
        size = max(abs(lower or 0), abs(upper or 0))
        if next(identify_variables(body), None) is None:
            constraint.deactivate()
            if _is_violated(lower, pyo.value(body), upper, size, is_strict(constraint)):
                self._rule_out_owner(constraint)
            return
        size = size or _typical_size(body)
        inward = margin if is_strict(constraint) else 0
        lower = None if lower is None else lower / size + inward
        upper = None if upper is None else upper / size - inward
        body = body / size
        constraint.set_value(body == upper if constraint.equality else (lower, body, upper))

    def _rule_out_owner(self, constraint: Constraint) -> None:
        """Deactivate the disjunct of a violated constraint, or else mark the model infeasible."""
        block = constraint.parent_block()
        while block is not None and block.ctype is not Disjunct:
            block = block.parent_block()
        if block is None or _is_fixed_at(block, True):
            self.is_infeasible = True
        else:
            block.deactivate()

    def _rewrite_objective(self) -> None:
        """Replace any active objective by the problem's, in the copy's variables, and scaled."""
        problem = self._problem
        copies: dict[int, Term] = {
            id(parameter): parameter.value for parameter in problem.parameters
        }
        copies |= zip(map(id, problem.variables), self._variables, strict=True)
        for original, copy in zip(problem.disjuncts, self._disjuncts, strict=True):
            copies[id(original.binary_indicator_var)] = copy.binary_indicator_var
        expression = self._rewritten(replace_expressions(problem.objective, copies))
        for objective in self._all_data(pyo.Objective):
            objective.deactivate()
        self.objective_unit = _typical_size(expression) / _OBJECTIVE_SIZE
        sense = getattr(pyo, self._problem.sense)
        self.objective = pyo.Objective(expr=expression / self.objective_unit, sense=sense)
        self._add("flat_objective", self.objective)

    def _refuse_roots_of_negatives(self) -> None:
        """Raise BigMError if a disjunct takes a root or a logarithm of what may be negative."""
        for disjunct in filter(lambda d: d.active, self._disjuncts):
            for constraint in active_components(disjunct, pyo.Constraint):
                if _has_root_of_negative(constraint.body):
                    raise BigMError(
                        f"Big-M cannot switch off {constraint.name}: it takes a root of a term "
                        "that can be negative, which would rule that out in the other cases too. "
                        "Give the term a variable of its own, with a lower bound of 0."
                    )

    def _all_data(self, kind: type) -> list[Any]:
        return list(self.model.component_data_objects(kind, descend_into=BLOCKS_AND_DISJUNCTS))

    def _add(self, name: str, component: Component) -> None:
        self.model.add_component(unique_component_name(self.model, name), component)


def _is_violated(
    lower: float | None, value: float, upper: float | None, size: float, is_strict: bool
) -> bool:
    """Return whether a number is outside its limits, allowing for rounding relative to `size`."""
    above_lower = np.inf if lower is None else value - lower
    below_upper = np.inf if upper is None else upper - value
    slack = min(above_lower, below_upper)
    return slack <= ROUNDING * size if is_strict else slack < -(ROUNDING * size or SCIP_ZERO)


def _has_root_of_negative(node: Expression) -> bool:
    """Return whether the argument of a root or a logarithm may be negative within the bounds."""
    if not (is_potentially_variable(node) and node.is_expression_type()):
        return False
    name = node.getname()
    exponent = node.args[-1]
    is_root = name == "pow" and (is_potentially_variable(exponent) or pyo.value(exponent) % 1)
    if is_root or name in ("sqrt", "log", "log10"):
        lowest = compute_bounds_on_expr(node.args[0])[0]
        if lowest is None or lowest < 0:
            return True
    return any(map(_has_root_of_negative, node.args))


def _is_fixed_at(disjunct: Block, value: bool) -> bool:
    return disjunct.indicator_var.fixed and disjunct.indicator_var.value == value


def _typical_size(expression: Term) -> float:
    """Return an expression's size at the variables' starting values, or 1 if it has none.

    If it changes by more when each continuous variable rises by a half, that change is its size.
    """
    variables = list(identify_variables(expression, include_fixed=False))
    starts = {id(v): v.value or 0 for v in variables}
    moved = {id(v): starts[id(v)] + v.is_continuous() / 2 for v in variables}
    try:
        here, there = (pyo.value(replace_expressions(expression, at)) for at in (starts, moved))
        size = max(abs(here), abs(there - here))
    except (ArithmeticError, ValueError, TypeError):
        return 1.0
    return size if 0 < size < np.inf else 1.0
