"""Read a Pyomo model once into the `Problem` that every route works from."""

from collections.abc import Callable
from functools import cached_property
from itertools import islice
from typing import NamedTuple, cast

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import is_constant, is_fixed

from formulations.errors import InputError
from formulations.modeling.audit import active_components, audit_model
from formulations.modeling.bounds import (
    box_sides,
    stays_positive,
    true_bounds,
    true_limits,
    typical_value,
)
from formulations.modeling.building import current_parameters
from formulations.modeling.declaration import cost_sign
from formulations.modeling.record import (
    is_as_built,
    item_blocks,
    model_of,
    multiple_of,
    party_totals,
    record_of,
    text_block_of,
)
from formulations.modeling.types import (
    Array,
    Block,
    Component,
    Expression,
    Term,
    Variable,
)
from formulations.runtime.interrupts import deferred_interrupt
from formulations.solvers.clock import Progress
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.bound_tightening import cannot_hold, tighten_bounds
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cases import (
    MAX_CASES,
    CaseKey,
    DisjunctTree,
    SymbolicConstraint,
    rules_in,
)
from formulations.solvers.problem.compiled import CASE_CACHE, CompiledCase, compile_case
from formulations.solvers.problem.translation import Translator
from formulations.solvers.problem.undefined import check_limits, explain_undefined
from formulations.solvers.tolerances import (
    FARTHEST,
    FIRST_SPAN,
    IMPROVEMENT,
    NEARLY_ZERO,
    PROOF_GAP,
    WIDEST_SPAN,
)

_MAX_NODES_TO_TIGHTEN = 40  # bound tightening gains nothing from a larger constraint, as on a total
_FEW_CASES = 16  # so many cost less to solve than to rule out by the variables' bounds
ADDED_VARIABLE_SPAN = 1e3  # how much further a box reaches for a variable of unknown size


class _VariableRange(NamedTuple):
    """A variable's own bounds, each None where the model leaves it open, and a typical value."""

    lower: float | None
    upper: float | None
    typical: float


class Selection(NamedTuple):
    """Some terms of a model's objective and some of its rules, with all their variables."""

    terms: list[Term]
    rules: list[Component]  # constraints and disjunctions
    variables: list[Variable]


class Problem:
    """The variables, objective, constraints and cases of a Pyomo model, or of a selection of it.

    A point x has one value for each of `variables`, and so has each mask below. Variables may be
    fixed and unfixed at any time. After a parameter or a bound has changed, call `refresh`.

    Attributes:
        model: The Pyomo model.
        items: Its blocks that hold an item. The model itself may be the only one.
        deciding_items: Those of them whose decisions are among `variables`.
        is_priced: Whether it is one item that pays for its usage of shared limits.
        objective: The Pyomo expression to optimise.
        sense: "minimize" or "maximize".
        sign: The factor, 1 or -1, between the objective and the cost that searches minimise.
        rules: The constraints and the disjunctions that lie outside every disjunct.
        tree: The constraints by disjunct, and the cases.
        decisions: The declared decisions, each with the block of its item.
        variables: The variables of those decisions, and then all others but the indicators.
        parameters: The mutable parameters that the objective and the constraints use.
        is_integer: Which variables are integer.
        in_logic_or_sos: Which may be in a logical or an SOS constraint. No compiled case has those.
        is_decision: Which are declared decisions.
        is_pack_count: Which count the packs of an order rule.
        is_positive: Which stay above 0 for any parameters. These are searched in logarithms.
        nonsmooth_features: What no local solver can handle even with the integers fixed, in words.
        warnings: What the audit of the model has found.
        progress: How far the searches have come.
        array_searches: What the array search has prepared, by the fixed variables and the bounds.
        scale_in_whole: For one part of a larger problem, what stands in for `gap_scale`.

    `operations`, `operations_on_variables` and `depth` are those of `Translator`.
    """

    def __init__(self, model: Block, is_priced: bool = False) -> None:
        self.model = model
        self.is_priced = is_priced
        self.items = item_blocks(model)
        objective, self.sense = _read_objective(model, self.items)
        self.sign = cost_sign(self.sense)
        self.logical_constraints = list(active_components(model, pyo.LogicalConstraint))
        self.sos_constraints = list(active_components(model, pyo.SOSConstraint))
        self._declared = {
            id(block.component(decision.symbol)): (block, decision)
            for block in self.items
            for decision in model_of(block).decisions
        }
        self._selection: Selection | None = None
        declared = [block.component(decision.symbol) for block, decision in self._declared.values()]
        self._read(Selection([objective], rules_in(model), declared))
        self.warnings = audit_model(model, self._translate.translated)
        self.tree.refuse_stray_disjuncts(model, set(map(id, self.variables)))

    def select(self, selection: Selection) -> "Problem":
        """Return the problem that holds only some of the model, ready to be solved."""
        part = object.__new__(Problem)
        vars(part).update(vars(self), _selection=selection, is_edited=True)
        part._read(selection)
        part.refresh()
        return part

    def without_objective(self) -> "Problem":
        """Return the problem of finding any feasible policy, with the same variables and cases."""
        return self.select(Selection([], self.rules, self.variables))

    @deferred_interrupt()
    def _read(self, selection: Selection) -> None:
        """Translate the constraints and the objective to CasADi, and note what they hold."""
        self.objective = pyo.quicksum(selection.terms)
        self.rules = selection.rules
        self.progress = Progress()
        self.scale_in_whole: Callable[[float], float] | None = None
        self.array_searches: dict[tuple[object, ...], object] = {}
        self._compiled: dict[CaseKey, CompiledCase] = {}
        self._implied_bounds: dict[tuple[object, ...], tuple[Array, Array]] = {}
        translate = self._translate = Translator()
        self.tree = DisjunctTree(self.rules, translate)
        self.disjuncts = self.tree.disjuncts
        self.constraints = self.tree.constraints
        self._cost = self.sign * translate(self.objective)
        translate.vector([v for sos in self.sos_constraints for v in sos.get_variables()])
        self.parameters = translate.parameters
        self.operations = translate.operations
        self.operations_on_variables = translate.operations_on_variables
        self.depth = translate.depth
        self.nonsmooth_features = ["abs()"] if "abs" in self.operations_on_variables else []
        if self.sos_constraints:
            self.nonsmooth_features.append("an SOS constraint")
        self._classify_variables([*selection.variables, *cast(list[Variable], translate.variables)])
        # CasADi's vectors of the variables, the parameters and the disjuncts' indicators.
        vector = translate.vector
        self._symbols = vector(self.variables), vector(self.parameters), vector(self._indicators)

    def _classify_variables(self, met: list[Variable]) -> None:
        """List the variables, with the declared decisions first, and make the masks over them."""
        self._indicators = [disjunct.binary_indicator_var for disjunct in self.disjuncts]
        by_id = {id(variable): variable for variable in met}
        for indicator in self._indicators:
            by_id.pop(id(indicator), None)
        declared = [variable for key, variable in by_id.items() if key in self._declared]
        added = [variable for key, variable in by_id.items() if key not in self._declared]
        self.variables: list[Variable] = declared + added
        self.decisions = [self._declared[id(variable)] for variable in declared]
        self.deciding_items = list({id(block): block for block, _ in self.decisions}.values())
        for variable in self.variables:
            _check_variable(variable, self.model)
        rules = filter(None, (multiple_of(c.component) for c in self.constraints))
        self._pack_rules = {id(rule.count): rule for rule in rules if rule.count is not None}

        self.is_integer = np.array([not v.is_continuous() for v in self.variables], dtype=bool)
        in_sos = {id(v) for sos in self.sos_constraints for v in sos.get_variables()}
        listed = [id(v) in in_sos or (self.has_logic and v.is_binary()) for v in self.variables]
        self.in_logic_or_sos = np.array(listed, dtype=bool)
        self.is_decision = np.arange(len(self.variables)) < len(declared)
        is_count = np.array([id(v) in self._pack_rules for v in self.variables], dtype=bool)
        self.is_pack_count = is_count & ~self.is_decision
        positive = [stays_positive(block, decision) for block, decision in self.decisions]
        positive += [id(v) in self._pack_rules and v.lb is not None for v in added]
        self.is_positive = np.array(positive, dtype=bool)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the model alone, since CasADi's symbols cannot be sent to another process."""
        return read_problem, (self.model, self._selection)

    @property
    def has_logic(self) -> bool:
        return bool(self.logical_constraints)

    @cached_property
    def is_edited(self) -> bool:
        """False only for one item of a built-in model with, at most, constraints given as text."""
        if len(self.items) != 1 or self.has_logic or self.sos_constraints:
            return True
        block = self.items[0]
        model = model_of(block)
        return not (
            model.is_built_in
            and (self.is_decision | self.is_pack_count).all()
            and not model.decided
            and self.sense == model.sense
            and any(
                self.objective is total for total in (block.total, *party_totals(block).values())
            )
            and all(is_as_built(part) and part.active for part in record_of(block).built_formulas)
            and all(c.is_own or text_block_of(c.component) is not None for c in self.constraints)
        )

    @property
    def is_as_printed(self) -> bool:
        """Whether this is one item of a built-in model, without any further constraint."""
        return not self.is_edited and all(constraint.is_own for constraint in self.constraints)

    # Cases.

    def possible_cases(self) -> list[CaseKey]:
        """Return the cases that are not ruled out. The list stops at one more than MAX_CASES."""
        return list(islice(self.tree.cases(), MAX_CASES + 1))

    def compile(self, case: CaseKey) -> CompiledCase:
        """Return the functions of a case, which are compiled when they are first needed."""
        if case not in self._compiled:
            indicator_values = [float(i in case) for i in range(len(self.disjuncts))]
            constraints = self.tree.constraints_in(case)
            self._compiled[case] = compile_case(
                *self._symbols, indicator_values, self._cost, constraints, self.is_positive
            )
        # Each use goes through the cache, which bounds the memory of the prepared solvers.
        compiled = self._compiled[case]
        return CASE_CACHE.get(compiled.key, lambda: compiled)

    # Comparing objectives.

    def gap(self, objective: float, bound: float) -> float:
        """Return the relative gap: how much better `bound` is than `objective`, as a fraction."""
        return self.sign * (objective - bound) / self.gap_scale(objective)

    def gap_scale(self, objective: float) -> float:
        """Return what a gap is relative to, which is the size of the objective.

        No relative gap closes at 0. So for an objective that is as good as 0, the scale is a tenth
        of the cost at the typical policy, and at most 0.1.
        """
        if self.scale_in_whole:
            return self.scale_in_whole(objective)
        if abs(objective) > NEARLY_ZERO or abs(objective) > NEARLY_ZERO * self._usual_cost:
            return abs(objective)
        return max(self._usual_cost / 10, 1e-300)

    def clip_bound(self, bound: float, objective: float) -> float:
        """Return the bound, or a policy's objective if rounding has put that beyond the bound."""
        return self.sign * min(self.sign * bound, self.sign * objective)

    def is_proven(self, result: SearchResult) -> bool:
        """Return whether a result has a policy, and a bound that is near enough to prove it."""
        if result.x is None or result.objective is None or result.bound is None:
            return False
        return self.gap(result.objective, result.bound) <= PROOF_GAP

    def is_better(self, one: SearchResult, other: SearchResult) -> bool:
        """Return whether both have an objective, and `one` is better by more than solver error."""
        if one.objective is None or other.objective is None:
            return False
        return self.gap(other.objective, one.objective) > IMPROVEMENT

    @cached_property
    def _usual_cost(self) -> float:
        """The larger size of the cost at the typical policy and at one beside it, but at most 1."""
        compiled = self.compile(next(self.tree.cases()))
        box = self.box(FIRST_SPAN)
        points = box.clip(np.array([box.typical, box.typical * 1.5 + 0.5 * ~self.is_positive]))
        coefficients = compiled.constants(self.parameter_values())[0]
        costs = compiled.evaluate_many(points, coefficients)[0]
        return float(np.fmin(np.fmax(*np.abs(costs)), 1))

    # Names and values.

    def label(self, index: int) -> str:
        """Return the name by which results and messages call a variable."""
        if self.is_pack_count[index]:
            return f"packs in {self._pack_rules[id(self.variables[index])].figure}"
        if not self.is_decision[index]:
            return self.variables[index].name
        block, decision = self.decisions[index]
        return decision.name if len(self.items) == 1 else f"{block.name}.{decision.name}"

    def labelled_ranges(self, box: Box) -> dict[str, list[float]]:
        """Return a box as results state it: [lower, upper] by the label of each variable."""
        return {
            self.label(i): [float(box.lower[i]), float(box.upper[i])]
            for i in range(len(self.variables))
        }

    def parameter_values(self) -> Array:
        """Return the current value of each of `parameters`. Raises InputError if one has none."""
        try:
            return np.array([parameter.value for parameter in self.parameters], dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"A parameter of the model has no numeric value: {error}") from None

    def load(self, case: CaseKey | None, x: Array | None) -> None:
        """Put a policy into the Pyomo model's unfixed variables. With None, clear their values."""
        for index, variable in enumerate(self.variables):
            if not variable.fixed:
                variable.set_value(None if x is None else float(x[index]), skip_validation=True)
        for position, disjunct in enumerate(self.disjuncts):
            if not disjunct.indicator_var.fixed:
                disjunct.indicator_var.set_value(None if case is None else position in case)

    # Bounds and typical values.

    def box(self, span: float) -> Box:
        """Return the variables' bounds, with each open side closed by an artificial bound.

        That bound is `span` times the typical value or, below a positive variable, the typical
        value divided by `span`.
        """
        entries = []
        for index, (lower, upper, typical) in enumerate(self._ranges):
            variable = self.variables[index]
            is_positive = self.is_positive[index]
            is_declared = self.is_decision[index] or self.is_pack_count[index]
            size = typical if is_declared else max(abs(typical), 1) * ADDED_VARIABLE_SPAN
            far_lower, far_upper = box_sides(size, span, is_positive)
            if variable.fixed:
                lower = upper = typical = _fixed_value(variable, lower, upper)
            elif upper == 0 and is_positive and lower is None:
                lower = 0.0
            low = far_lower if lower is None else lower
            high = far_upper if upper is None else upper
            entries.append((low, high, typical, lower is None, upper is None))
        lows, highs, typicals, open_below, open_above = np.array(entries, float).reshape(-1, 5).T
        return Box(lows, highs, typicals, open_below > 0, open_above > 0)

    def limits(self) -> list[tuple[Term | None, Term | None]]:
        """Return the formulas of each variable's true bounds, with None for an open side."""
        pairs = [true_limits(block, decision) for block, decision in self.decisions]
        pairs += [(variable.lower, variable.upper) for variable in self.variables[len(pairs) :]]
        return [(_unless_infinite(lower), _unless_infinite(upper)) for lower, upper in pairs]

    def proof_box(self, x: Array | None = None) -> Box:
        """Return the box that a proof must cover, around the best known policy x if there is one.

        It reaches a billion times beyond the typical values, beyond x, and beyond 1. So a poor
        typical value can only make it wider than it would be without any.
        """
        box = self.box(1)
        box = box.widened(1.0, WIDEST_SPAN).widened(box.typical, WIDEST_SPAN)
        return box if x is None else box.widened_around(x, WIDEST_SPAN)

    @deferred_interrupt()
    def implied_bounds(
        self, constraints: list[SymbolicConstraint], box: Box
    ) -> tuple[Array, Array]:
        """Return the variables' bounds that follow from constraints and the box's true bounds."""
        open_lower = np.where(self.is_positive, 0, -np.inf)
        lower = np.where(box.artificial_lower, open_lower, box.lower)
        upper = np.where(box.artificial_upper, np.inf, box.upper)
        small = [
            c.component for c in constraints if casadi.n_nodes(c.body) <= _MAX_NODES_TO_TIGHTEN
        ]
        if not small:
            return lower, upper
        key = (*map(id, small), lower.tobytes(), upper.tobytes())  # most cases share these
        if key not in self._implied_bounds:
            self._implied_bounds[key] = tighten_bounds(
                small, self.variables, lower, upper, self._indicators
            )
        return self._implied_bounds[key]

    def refresh(self) -> None:
        """Read the bounds and the typical values at the current parameters. Call it before a solve.

        Raises InputError if a parameter, or a limit of an added constraint, has no value.
        """
        for cached in ("_ranges", "_usual_cost"):
            vars(self).pop(cached, None)
        self._implied_bounds.clear()
        self.parameter_values()
        for constraint in self.constraints:
            if not constraint.is_own:
                check_limits(constraint.component)
        self.progress = Progress()
        self._rule_out_disjuncts()
        self._fit_typical_values_to_constraints()
        self._fit_typical_pack_counts()
        self._avoid_undefined_start()

    @cached_property
    def _ranges(self) -> list[_VariableRange]:
        """Return each variable's bounds, and the typical value that scales it and starts a search.

        The decisions come first. A variable that a user has added declares no typical value, so its
        current value serves.
        """
        values = {id(b): model_of(b).values(current_parameters(b)) for b in self.deciding_items}
        ranges = [
            _VariableRange(*true_bounds(b, d), typical_value(b, d, values[id(b)]))
            for b, d in self.decisions
        ]
        for variable in self.variables[len(ranges) :]:
            lower, upper = variable.bounds
            typical = np.clip(variable.value or 0.0, lower, np.inf if upper is None else upper)
            ranges.append(_VariableRange(lower, upper, float(typical)))
        return ranges

    def _rule_out_disjuncts(self) -> None:
        """Note the disjuncts that cannot hold at these parameters, such as `T <= 0` for a cycle."""
        self.tree.ruled_out = set()
        conditions = self.tree.conditions()
        if len(list(islice(self.tree.cases(), _FEW_CASES + 1))) <= _FEW_CASES:
            conditions = [(i, c) for i, c in conditions if is_fixed(c.component.body)]
        lower, upper, _ = np.array(self._ranges, dtype=float).reshape(-1, 3).T
        lower = np.where(np.isnan(lower), np.where(self.is_positive, 1 / FARTHEST, -np.inf), lower)
        constraints = [c.component for _, c in conditions]
        fails = cannot_hold(constraints, self.variables, lower, np.fmin(upper, np.inf))
        self.tree.ruled_out = {
            i for (i, _), failed in zip(conditions, fails, strict=True) if failed
        }

    def _set_typical(self, index: int, typical: float) -> None:
        self._ranges[index] = self._ranges[index]._replace(typical=typical)

    def _fit_typical_values_to_constraints(self) -> None:
        """Move each typical value into the range that the constraints outside disjuncts imply."""
        if common := self.tree.constraints_in(()):
            lower, upper = self.implied_bounds(common, self.box(1))
            for index, (low, high) in enumerate(zip(lower, upper, strict=True)):
                if low <= high and (high > 0 or not self.is_positive[index]):
                    self._set_typical(index, float(np.clip(self._ranges[index].typical, low, high)))

    def _fit_typical_pack_counts(self) -> None:
        """Set each typical count of packs to the number of packs in the typical policy."""
        if self._pack_rules:
            self.load((), self.box(1).typical)
        for index in np.flatnonzero(self.is_pack_count).tolist():
            rule = self._pack_rules[id(self.variables[index])]
            count = pyo.value(rule.figure / rule.step, exception=False) or 0
            lower = self._ranges[index].lower
            self._set_typical(index, max(np.round(count), lower or -np.inf) or 1.0)

    def _avoid_undefined_start(self) -> None:
        """Replace each typical value of 0 by 1, if the objective has no value there."""
        at_zero = [i for i, each in enumerate(self._ranges) if not each.typical]
        if not at_zero:
            return
        self.load((), self.box(1).typical)
        if explain_undefined([(None, self.objective)]):
            for index in at_zero:
                upper = self._ranges[index].upper
                self._set_typical(index, 1 if upper is None else min(1, upper))


def read_problem(model: Block, selection: Selection | None = None) -> Problem:
    """Return the problem of a Pyomo model, ready to be solved at its current parameters."""
    problem = Problem(model)
    problem.refresh()
    return problem.select(selection) if selection else problem


def _read_objective(model: Block, items: list[Block]) -> tuple[Expression, str]:
    """Return the active objective and its sense. If none is active, add up those of the items."""
    active = list(model.component_data_objects(pyo.Objective, active=True))
    if len(active) > 1:
        names = ", ".join(objective.name for objective in active)
        raise InputError(
            f"The model has several active objectives: {names}. Call .deactivate() on all but one."
        )
    chosen = active or [item.objective for item in items if item is not model]
    senses = {"minimize" if objective.is_minimizing() else "maximize" for objective in chosen}
    if len(senses) != 1:
        reason = "its items mix profits and costs" if senses else "none is active"
        raise InputError(f"The model needs an objective: {reason}. Add a pyo.Objective.")
    return pyo.quicksum(objective.expr for objective in chosen), senses.pop()


def _unless_infinite(limit: Term | None) -> Term | None:
    return None if limit is None or (is_constant(limit) and np.isinf(pyo.value(limit))) else limit


def _check_variable(variable: Variable, model: Block) -> None:
    """Raise InputError unless the variable belongs to the model, and is real or integer."""
    if variable.model() is not model.model():
        raise InputError(
            f"The variable {variable.name} is used in this model, but belongs to another "
            "or to none. Use this model's own, or build both items on blocks of one model."
        )
    if not hasattr(variable, "is_continuous") or not (
        variable.is_continuous() or variable.is_integer()
    ):
        raise InputError(
            f"The variable {variable.name} has the domain {variable.domain}, which no "
            "solver reads. Use an integer variable, or a disjunction of its values."
        )


def _fixed_value(variable: Variable, lower: float | None, upper: float | None) -> float:
    """Return a fixed variable's value. Raises InputError if its bounds or domain exclude that."""
    value = variable.value
    if (
        value is None
        or (lower is not None and value < lower)
        or (upper is not None and value > upper)
        or value not in variable.domain
    ):
        raise InputError(
            f"{variable.name} is fixed at {value}, outside its domain {variable.domain} or its "
            f"bounds ({lower}, {upper}). Fix it at an allowed value, or unfix it."
        )
    return float(value)
