"""Write a Pyomo model for SCIP, run it, and read the result back.

Pyomo's own interface does not say which limit ended a run, and holds the interpreter's lock while
SCIP writes to a pipe that only Python can empty.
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
from formulations.solvers.backends.scip_range import OutOfRange, value_range
from formulations.solvers.outcomes import SolverRun
from formulations.solvers.status import Status

# Both tables are by SCIP's status. Any other status is an error.
_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
}
_LIMITS = {  # each in words
    "timelimit": "time limit",
    "memlimit": "memory limit",
    **dict.fromkeys(("nodelimit", "totalnodelimit", "stallnodelimit"), "node limit"),
    **dict.fromkeys(("sollimit", "bestsollimit"), "solution limit"),
    **{word: word for word in ("restartlimit", "primallimit", "duallimit", "userinterrupt")},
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


class UnreadableByScip(InputError):
    """The model holds an expression or a domain that SCIP has no form for."""


def run_scip(model: Block, options: Mapping[str, object], verbose: bool) -> SolverRun:
    """Solve a model, and load the best point."""
    translation = _ScipModel(model)
    scip = translation.scip
    scip.hideOutput(not verbose)
    _set_options(scip, options)
    scip.optimizeNogil()

    word = scip.getStatus()
    status = Status.LIMIT if word in _LIMITS else _STATUSES.get(word, Status.ERROR)
    loaded = status in (Status.OPTIMAL, Status.LIMIT) and scip.getNSols() > 0
    if loaded:
        best = scip.getBestSol()
        for variable, scip_variable in translation.variables.items():
            variable.set_value(best[scip_variable], skip_validation=True)
    dual, primal = (
        None if scip.isInfinity(abs(bound)) else bound
        for bound in (scip.getDualbound(), scip.getPrimalbound())
    )
    lower, upper = (dual, primal) if translation.is_minimizing else (primal, dual)
    return SolverRun(
        status, _LIMITS.get(word, word), loaded, lower, upper, translation.out_of_range
    )


def why_out_of_range(model: Block) -> str:
    """Return how a term of the model can leave SCIP's range of numbers, or "" if none can."""
    try:
        return _ScipModel(model).out_of_range
    except UnreadableByScip:
        return "a term has no known range"


def check_options(options: Mapping[str, object]) -> None:
    """Raise InputError for an option that SCIP does not take."""
    _set_options(pyscipopt.Model(), options)


def _set_options(scip: Foreign, options: Mapping[str, object]) -> None:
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


class _ScipModel:
    """A Pyomo model, translated for SCIP.

    Attributes:
        scip: PySCIPOpt's model.
        variables: SCIP's variable for each of Pyomo's that it needs.
        is_minimizing: Whether the objective is minimised.
        out_of_range: How the first term that can leave SCIP's range does so, or "" if none can.
    """

    def __init__(self, model: Block) -> None:
        self.scip = pyscipopt.Model()
        self.variables = ComponentMap()
        self.out_of_range = ""
        self._walker = StreamBasedExpressionVisitor(
            initializeWalker=self._translate_leaf,
            beforeChild=lambda _, child, __: self._translate_leaf(child),
            exitNode=_translate_operation,
        )
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            if lower is not None or upper is not None:
                self._add_constraint(lower, self._translate(body), upper)
        for sos in model.component_data_objects(pyo.SOSConstraint, active=True):
            add = {1: self.scip.addConsSOS1, 2: self.scip.addConsSOS2}[sos.level]
            members = list(sos.get_items())
            add([self._variable(v) for v, _ in members], [weight for _, weight in members])

        # SCIP's objective must be linear. So it optimises a variable that bounds the model's.
        objective = next(model.component_data_objects(pyo.Objective, active=True), None)
        self.is_minimizing = objective is None or objective.is_minimizing()
        epigraph = self.scip.addVar(lb=None)
        excess = epigraph - self._translate(0.0 if objective is None else objective.expr)
        if self.is_minimizing:
            self._add_constraint(0, excess, None)
        else:
            self._add_constraint(None, excess, 0)
        self.scip.setObjective(epigraph, "minimize" if self.is_minimizing else "maximize")

    def _translate(self, expression: Term) -> Expr:
        """Return an expression in SCIP's terms, and note if it can leave SCIP's range."""
        translated = self._walker.walk_expression(expression)
        if not (self.out_of_range or isinstance(translated, float)):
            try:
                value_range(translated)
            except OutOfRange as reason:
                self.out_of_range = str(reason)
        return translated

    def _add_constraint(self, lower: float | None, body: Expr, upper: float | None) -> None:
        if isinstance(body, float):
            body = Expr() + body
        if lower is None:
            self.scip.addCons(body <= upper)
        elif upper is None:
            self.scip.addCons(body >= lower)
        else:
            self.scip.addCons(body == upper if lower == upper else (body <= upper) >= lower)

    def _translate_leaf(self, node: Expression) -> tuple[bool, Expr | None]:
        """Return, for Pyomo's walker, whether to descend into a node, and else its translation."""
        if type(node) not in native_types:
            if node.is_expression_type():
                return True, None
            if not node.is_fixed():
                return False, self._variable(node)
        return False, float(pyo.value(node))

    def _variable(self, variable: Expression) -> Expr:
        """Return SCIP's variable for one of Pyomo's, which is added when it is first met."""
        if variable not in self.variables:
            lower, upper = (variable.value, variable.value) if variable.fixed else variable.bounds
            self.variables[variable] = self.scip.addVar(lb=lower, ub=upper, vtype=_type(variable))
        return self.variables[variable]


def _type(variable: Expression) -> str:
    """Return SCIP's letter for a variable's domain."""
    if variable.is_binary():
        return "B"
    if variable.is_integer():
        return "I"
    if variable.is_continuous():
        return "C"
    raise UnreadableByScip(
        f"SCIP cannot read the domain of {variable.name}. Use reals or integers."
    )


def _translate_operation(node: Expression, arguments: list[Expr]) -> Expr:
    """Return a node in SCIP's terms, given its translated arguments. A constant is a float."""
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
        raise UnreadableByScip(
            "SCIP cannot read a power with a variable exponent whose base may be 0 or less. "
            "Give the base a positive lower bound."
        )
    if name == "Expr_if" and isinstance(arguments[0], float):
        return arguments[1] if arguments[0] else arguments[2]
    if name not in _OPERATIONS:
        raise UnreadableByScip(
            f"SCIP cannot read {name}() of a variable. Write it with arithmetic, exp, log, sqrt, "
            "sin and cos, or use the solver ipopt."
        )
    return _OPERATIONS[name](*arguments)
