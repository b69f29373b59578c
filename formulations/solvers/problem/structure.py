"""A Pyomo model, read once into the form that every solver route works from."""

from collections.abc import Callable
from functools import cached_property

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from formulations.errors import InputError
from formulations.modeling.audit import active_components, audit
from formulations.modeling.bounds import far_sides, real_bounds, stays_positive, typical_value
from formulations.modeling.building import current_parameters
from formulations.modeling.declaration import cost_sign
from formulations.modeling.record import (
    holder_of,
    is_own,
    item_blocks,
    marks,
    model_of,
    multiple_of,
    parties,
)
from formulations.modeling.types import (
    Array,
    Block,
    Expression,
    Mask,
    Symbolic,
    Variable,
)
from formulations.solvers.problem.bound_tightening import implied_bounds
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.cache import CACHE
from formulations.solvers.problem.cases import Cases, Choice
from formulations.solvers.problem.compiled import CompiledCase, Row, compile_case
from formulations.solvers.problem.translation import Translator
from formulations.solvers.problem.undefined import check_limits, undefined_term
from formulations.solvers.tolerances import FIRST_SPAN, NEARLY_ZERO

_SMALL_ROW = 40  # operations; intervals say nothing of a larger one, such as a total
_USERS_REACH = 1e3  # of a user's own variable, whose size is unknown, relative to a decision's

_Sides = tuple[float | None, float | None, float]  # the real bounds, and a typical value


class Problem:
    """The structure of a model. Fixed values may change freely; other values need a `refresh`."""

    def __init__(self, model: Block, is_priced: bool = False) -> None:
        self.model = model
        self.is_priced = is_priced  # it is one item, which pays for its use of shared limits
        self.items = item_blocks(model)
        self.objective, self.sense = _objective(model, self.items)
        self.sign = cost_sign(self.sense)  # solvers minimise sign * objective
        translate = self._translate = Translator()
        cases = self.cases = Cases(model, translate)
        self.disjuncts, self.choices, self.rows = cases.disjuncts, cases.choices, cases.rows
        self._cost = self.sign * translate(self.objective)
        self.logic = list(active_components(self.model, pyo.LogicalConstraint))
        self.special_sets = list(active_components(self.model, pyo.SOSConstraint))
        translate.vector([v for each in self.special_sets for v in each.get_variables()])
        self.warnings = audit(model, translate.known)
        self.functions, self.varying = translate.functions, translate.varying
        self.depth = translate.depth
        # No local solver can keep to these, even with the integers fixed.
        self.unsmooth = ["abs()"] * ("abs" in self.varying)
        self.unsmooth += ["an SOS constraint"] * bool(self.special_sets)

        self.decisions = [(b, d) for b in self.items for d in model_of(b).decisions]
        own = [block.component(decision.symbol) for block, decision in self.decisions]
        self._indicators = [disjunct.binary_indicator_var for disjunct in self.disjuncts]
        known = set(map(id, own + self._indicators))
        self.variables: list[Variable] = own + [
            v for v in translate.variables if id(v) not in known
        ]
        self.parameters = translate.parameters
        self.released = cases.released(model, set(map(id, self.variables)))
        for variable in self.variables:
            _require_readable(variable, model)
        rules = filter(None, (multiple_of(row.constraint) for row in cases.all_rows))
        self._counted = {id(rule.count): rule for rule in rules if rule.count is not None}

        def mask(of_own: list[bool], of_added: Callable[[Variable], bool]) -> Mask:
            return np.array([*of_own, *map(of_added, self.variables[len(own) :])], dtype=bool)

        self.integer = np.array([not v.is_continuous() for v in self.variables], dtype=bool)
        self.is_decision = np.arange(len(self.variables)) < len(own)
        self.is_count = mask([False] * len(own), lambda v: id(v) in self._counted)  # of packs
        self.logarithmic = mask(
            [stays_positive(*pair) for pair in self.decisions],
            lambda v: id(v) in self._counted and v.lb is not None,
        )
        # Only for a built-in model's own decisions is the typical size more than a guess.
        self.guessed = mask([not model_of(b).package for b, _ in self.decisions], lambda v: True)
        self.guessed &= ~self.is_count
        self._compiled: dict[Choice, CompiledCase] = {}
        self._implied: dict[tuple[object, ...], tuple[Array, Array]] = {}
        self.is_transformed = any(
            disjunction.algebraic_constraint is not None
            for item in self.items
            for disjunction in item.component_data_objects(Disjunction)
        )

    def __reduce__(self) -> tuple[object, ...]:
        """Another process reads the model again, since CasADi's symbols cannot be sent."""
        return _read_again, (self.model,)

    @property
    def has_logic(self) -> bool:
        return bool(self.logic)

    @cached_property
    def is_edited(self) -> bool:
        """False for one item of a built-in model with, at most, constraints given as text."""
        if len(self.items) != 1 or self.logic or self.special_sets:
            return True
        block, model = self.items[0], model_of(self.items[0])
        return not (
            model.package
            and not self.guessed.any()
            and not model.decided
            and self.sense == model.sense
            and any(self.objective is total for total in (block.total, *parties(block).values()))
            and all(is_own(part) and part.active for part in marks(block).own)
            and all(row.own or holder_of(row.constraint) is not None for row in self.cases.all_rows)
        )

    def size(self, objective: float) -> float:
        """What a gap is relative to: the objective's own size, unless that is as good as 0."""
        if abs(objective) > NEARLY_ZERO or abs(objective) > NEARLY_ZERO * self._usual_cost:
            return abs(objective)
        return max(self._usual_cost / 10, 1e-300)

    def gap(self, objective: float, bound: float) -> float:
        """By how much `bound` is better than `objective`, relative to the objective's size."""
        return self.sign * (objective - bound) / self.size(objective)

    @cached_property
    def _usual_cost(self) -> float:
        """The size of the cost at the typical policy and beside it, but at most 1."""
        case, box = self.case(next(self.cases.each_choice())), self.box(FIRST_SPAN)
        points = np.clip(
            [box.typical, box.typical * 1.5 + 0.5 * ~self.logarithmic], box.lower, box.upper
        )
        costs = case.values(points, case.constants(self.parameter_values())[0])[:, 0]
        return float(np.fmin(np.fmax(*np.abs(costs)), 1))

    def label(self, position: int) -> str:
        """A variable's name, as the output gives it."""
        if self.is_count[position]:
            return f"packs in {self._counted[id(self.variables[position])].figure}"
        if position >= len(self.decisions):
            return self.variables[position].name
        block, decision = self.decisions[position]
        return decision.name if len(self.items) == 1 else f"{block.name}.{decision.name}"

    def ranges(self, box: Box) -> dict[str, list[float]]:
        return {
            self.label(i): [float(box.lower[i]), float(box.upper[i])]
            for i in range(len(self.variables))
        }

    def parameter_values(self) -> Array:
        try:
            return np.array([parameter.value for parameter in self.parameters], dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"A parameter of the model has no numeric value: {error}") from None

    def refresh(self) -> None:
        """Read the bounds and the user's constraints at the current parameters, before a solve."""
        for cached in ("_sides", "_usual_cost"):
            vars(self).pop(cached, None)
        self._implied.clear()
        self.parameter_values()
        check_limits(self.cases.all_rows)
        self.cases.refresh()
        if rows := self.rows(()):
            sides = self._sides
            for position, (low, high) in enumerate(
                zip(*self.implied(rows, self.box(1)), strict=True)
            ):
                if low <= high and (high > 0 or not self.logarithmic[position]):
                    *bounds, typical = sides[position]
                    sides[position] = (bounds[0], bounds[1], float(np.clip(typical, low, high)))
        if self._counted:
            self._size_counts()
        if at_zero := [i for i, side in enumerate(self._sides) if not side[2] and self.guessed[i]]:
            self._start_elsewhere(at_zero)

    def implied(self, rows: list[Row], box: Box) -> tuple[Array, Array]:
        """The bounds that follow from these rows and from the box's real sides."""
        open_lower = np.where(self.logarithmic, 0, -np.inf)
        lower = np.where(box.artificial_lower, open_lower, box.lower)
        upper = np.where(box.artificial_upper, np.inf, box.upper)
        small = [row.constraint for row in rows if casadi.n_nodes(row.body) <= _SMALL_ROW]
        if not small:
            return lower, upper
        key = (*map(id, small), lower.tobytes(), upper.tobytes())  # most cases share their rows
        if key not in self._implied:
            self._implied[key] = implied_bounds(
                small, self.variables, lower, upper, self._indicators
            )
        return self._implied[key]

    def box(self, span: float) -> Box:
        """The variables' bounds, with each open side `span` times away from a typical value."""
        table = []
        for position, (lower, upper, typical) in enumerate(self._sides):
            variable, positive = self.variables[position], self.logarithmic[position]
            if self.is_decision[position] or self.is_count[position]:
                far = far_sides(typical, span, positive)
            else:
                far = far_sides(max(abs(typical), 1), span * _USERS_REACH, positive)
            if variable.fixed:
                lower = upper = typical = _fixed_value(variable, lower, upper)
            elif upper == 0 and positive and lower is None:
                lower = 0.0
            table.append((far[0] if lower is None else lower, far[1] if upper is None else upper,
                          typical, lower is None, upper is None))  # fmt: skip
        sides = np.array(table, dtype=float).reshape(-1, 5).T
        return Box(sides[0], sides[1], sides[2], sides[3] > 0, sides[4] > 0)

    def case(self, choice: Choice) -> CompiledCase:
        if choice not in self._compiled:
            active = [float(i in choice) for i in range(len(self.disjuncts))]
            x, parameters, indicators = self._symbols
            self._compiled[choice] = compile_case(
                x, parameters, (indicators, active), self._cost, self.rows(choice), self.logarithmic
            )
        case = self._compiled[choice]
        case.solvers = CACHE.case(case.key, lambda: case).solvers
        return case

    def load(self, choice: Choice | None, x: Array | None) -> None:
        """Put a point into the model. Without one, leave no stale values behind."""
        for position, variable in enumerate(self.variables):
            if not variable.fixed:
                value = None if x is None else float(x[position])
                variable.set_value(value, skip_validation=True)
        for position, disjunct in enumerate(self.disjuncts):
            if not disjunct.indicator_var.fixed:
                disjunct.indicator_var.set_value(None if choice is None else position in choice)

    @cached_property
    def _symbols(self) -> list[Symbolic]:
        groups = (self.variables, self.parameters, self._indicators)
        return [self._translate.vector(group) for group in groups]

    @cached_property
    def _sides(self) -> list[_Sides]:
        values = {id(b): model_of(b).values(current_parameters(b)) for b in self.items}
        sides = [
            (*real_bounds(b, d), typical_value(b, d, values[id(b)])) for b, d in self.decisions
        ]
        for variable in self.variables[len(sides) :]:
            lower, upper = variable.bounds
            typical = np.clip(variable.value or 0.0, lower, np.inf if upper is None else upper)
            sides.append((lower, upper, float(typical)))
        return sides

    def _start_elsewhere(self, positions: list[int]) -> None:
        """A variable without a value starts at 0, unless the objective divides by it."""
        self.load((), self.box(1).typical)
        if undefined_term([(None, self.objective)]):
            for position in positions:
                lower, upper, _ = self._sides[position]
                self._sides[position] = (lower, upper, 1 if upper is None else min(1, upper))

    def _size_counts(self) -> None:
        """A count of packs is as large as its figure is at the typical policy."""
        self.load((), self.box(1).typical)
        for position in np.flatnonzero(self.is_count).tolist():
            rule = self._counted[id(self.variables[position])]
            count = pyo.value(rule.figure / rule.step, exception=False) or 0
            lower, upper, _ = self._sides[position]
            self._sides[position] = (lower, upper, max(np.round(count), lower or -np.inf) or 1.0)


def _read_again(model: Block) -> Problem:
    (problem := Problem(model)).refresh()
    return problem


def _objective(model: Block, items: list[Block]) -> tuple[Expression, str]:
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


def _require_readable(variable: Variable, model: Block) -> None:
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
