"""A Pyomo model in SCIP.

Pyomo's own interface takes no continuous starting values, does not say which limit ended a run,
and holds the interpreter's lock while SCIP writes to a pipe that only Python can empty.
"""

import math
import operator
from collections.abc import Callable, Mapping

import pyomo.environ as pyo
import pyscipopt
from pyomo.common.collections import ComponentMap
from pyomo.common.numeric_types import native_types
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import StreamBasedExpressionVisitor
from pyscipopt import Expr, cos, exp, log, sin, sqrt

from formulations.errors import InputError, shorten
from formulations.modeling.types import Block, Expression, Foreign, Term
from formulations.solvers.backends.run import Limit, Run
from formulations.solvers.backends.scip_range import OutOfRange, value_range
from formulations.solvers.status import Status

_VERDICTS = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
}
_LIMITS = {
    "timelimit": Limit.TIME,
    "memlimit": Limit.MEMORY,
    **dict.fromkeys(("nodelimit", "totalnodelimit", "stallnodelimit"), Limit.NODES),
    **dict.fromkeys(("sollimit", "bestsollimit"), Limit.SOLUTIONS),
    **dict.fromkeys(("restartlimit", "primallimit", "duallimit", "userinterrupt"), Limit.OTHER),
}
_OPERATIONS: dict[str, Callable[..., Expr]] = {
    "sum": lambda *terms: sum(terms),
    "prod": operator.mul,
    "mon": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "exp": exp,
    "log": log,
    "sqrt": sqrt,
    "sin": sin,
    "cos": cos,
    "log10": lambda x: log(x) / math.log(10),
    "tan": lambda x: sin(x) / cos(x),
    "sinh": lambda x: (exp(x) - exp(-x)) / 2,
    "cosh": lambda x: (exp(x) + exp(-x)) / 2,
    "tanh": lambda x: 1 - 2 / (exp(2 * x) + 1),
    "asinh": lambda x: log(x + sqrt(x**2 + 1)),
    "acosh": lambda x: log(x + sqrt(x**2 - 1)),
    "atanh": lambda x: (log(1 + x) - log(1 - x)) / 2,
}


class Unreadable(InputError):
    """The model holds an expression that SCIP has no form for."""


def run_scip(model: Block, options: Mapping[str, object], verbose: bool, start: bool) -> Run:
    """Solve, and load the best point. With `start`, SCIP begins from the variables' values."""
    copy = _Copy(model)
    scip = copy.scip
    scip.hideOutput(not verbose)
    set_options(scip, options)
    if start:
        copy.offer_start()
    scip.optimizeNogil()

    word = scip.getStatus()
    limit = _LIMITS.get(word)
    status = Status.LIMIT if limit else _VERDICTS.get(word, Status.ERROR)
    loaded = status in (Status.OPTIMAL, Status.LIMIT) and scip.getNSols() > 0
    if loaded:
        best = scip.getBestSol()
        for variable, column in copy.columns.items():
            variable.set_value(best[column], skip_validation=True)
    bounds = [scip.getDualbound(), scip.getPrimalbound()]
    lower, upper = (None if scip.isInfinity(abs(b)) else b for b in bounds[:: copy.sign])
    detail = limit if limit and limit != Limit.OTHER else word
    return Run(status, str(detail), loaded, lower, upper, limit, copy.out_of_range)


def out_of_range(model: Block) -> str:
    """What a node of the model can do that SCIP cannot compute with; nothing if none can."""
    try:
        return _Copy(model).out_of_range
    except Unreadable:
        return "a term has no known range"


def set_options(scip: Foreign, options: Mapping[str, object]) -> None:
    for name, value in options.items():
        try:
            scip.setParam(name, value)
        except LookupError:
            raise InputError(
                f"SCIP has no option {name!r}. Its names look like limits/gap."
            ) from None
        except (ValueError, TypeError, OverflowError):
            raise InputError(
                f"SCIP's option {name} cannot be {shorten(value)}. "
                f"Give a value like its default, {scip.getParam(name)!r}."
            ) from None


class _Copy:
    def __init__(self, model: Block) -> None:
        self.scip = pyscipopt.Model()
        self.columns = ComponentMap()  # SCIP's variable for each free one of Pyomo's
        self.out_of_range = ""
        self._walker = StreamBasedExpressionVisitor(
            initializeWalker=self._enter,
            beforeChild=lambda _, child, __: self._enter(child),
            exitNode=_operate,
        )
        for row in model.component_data_objects(pyo.Constraint, active=True):
            lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
            if lower is not None or upper is not None:
                self._require(lower, self._translated(body), upper)
        for group in model.component_data_objects(pyo.SOSConstraint, active=True):
            add = {1: self.scip.addConsSOS1, 2: self.scip.addConsSOS2}[group.level]
            members = list(group.get_items())
            add([self._column(v) for v, _ in members], [weight for _, weight in members])

        # SCIP's objective is linear, so one more variable bounds the model's.
        goal = next(model.component_data_objects(pyo.Objective, active=True), None)
        self.sign = 1 if goal is None or goal.is_minimizing() else -1
        self._objective = 0.0 if goal is None else goal.expr
        self._level = self.scip.addVar(lb=None)
        excess = self._level - self._translated(self._objective)
        self._require(0, excess, None) if self.sign > 0 else self._require(None, excess, 0)
        self.scip.setObjective(self._level, "minimize" if self.sign > 0 else "maximize")

    def offer_start(self) -> None:
        """A feasible point is SCIP's first incumbent. Any other, it tries to complete."""
        known = [(column, v.value) for v, column in self.columns.items() if v.value is not None]
        try:
            level = float(pyo.value(self._objective, exception=False))
        except (TypeError, ValueError, ArithmeticError):
            level = math.nan
        if len(known) == len(self.columns) and math.isfinite(level):
            whole = self.scip.createSol()
            for column, value in [*known, (self._level, level)]:
                whole[column] = value
            if self.scip.checkSol(whole, printreason=False, original=True):
                self.scip.addSol(whole)
                return
        partial = self.scip.createPartialSol()
        for column, value in known:
            partial[column] = value
        self.scip.addSol(partial)
        self.scip.setParam("heuristics/completesol/maxunknownrate", 1.0)

    def _translated(self, expression: Term) -> Expr:
        translated = self._walker.walk_expression(expression)
        if not (self.out_of_range or isinstance(translated, float)):
            try:
                value_range(translated)
            except OutOfRange as reason:
                self.out_of_range = str(reason)
        return translated

    def _require(self, lower: float | None, body: Expr, upper: float | None) -> None:
        if isinstance(body, float):
            body = Expr() + body
        if lower is None or upper is None:
            self.scip.addCons(body <= upper if lower is None else body >= lower)
        else:
            self.scip.addCons(body == upper if lower == upper else (body <= upper) >= lower)

    def _enter(self, node: Expression) -> tuple[bool, Expr | None]:
        if type(node) not in native_types:
            if node.is_expression_type():
                return True, None
            if not node.is_fixed():
                return False, self._column(node)
        return False, float(pyo.value(node))

    def _column(self, variable: Expression) -> Expr:
        if variable not in self.columns:
            lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
            kind = "B" if variable.is_binary() else "I" if variable.is_integer() else "C"
            if kind == "C" and not variable.is_continuous():
                raise Unreadable(
                    f"SCIP cannot read the domain of {variable.name}. Use reals or integers."
                )
            self.columns[variable] = self.scip.addVar(lb=lower, ub=upper, vtype=kind)
        return self.columns[variable]


def _operate(node: Expression, arguments: list[Expr]) -> Expr:
    if node.is_named_expression_type():
        return arguments[0]
    if all(isinstance(argument, float) for argument in arguments):
        return float(pyo.value(node))
    name = node.getname()
    if name == "pow":
        base, exponent = arguments
        if isinstance(exponent, float):
            return base**exponent
        if (compute_bounds_on_expr(node.args[0])[0] or 0) > 0:
            return exp(exponent * (math.log(base) if isinstance(base, float) else log(base)))
        raise Unreadable(
            "SCIP cannot read a power with a variable exponent whose base may be 0 or less. "
            "Give the base a positive lower bound."
        )
    if name == "Expr_if" and isinstance(arguments[0], float):
        return arguments[1] if arguments[0] else arguments[2]
    if name not in _OPERATIONS:
        raise Unreadable(
            f"SCIP cannot read {name}() of a variable. Write it with arithmetic, exp, log, sqrt, "
            "sin and cos, or use the solver ipopt."
        )
    return _OPERATIONS[name](*arguments)
