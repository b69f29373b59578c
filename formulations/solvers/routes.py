"""The three routes by which a solver is given a problem.

An NLP solver gets continuous subproblems from the enumeration of cases and integers. A MINLP solver
gets the whole model. A formula, which is a model's closed form or its paper's procedure, needs no
solver. `catalog.py` says which solver takes which route.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

from formulations.modeling.functions import SPECIAL_FUNCTIONS
from formulations.solvers.backends.analytic import formula_refusal
from formulations.solvers.backends.isolation import search_in_child
from formulations.solvers.backends.minlp_solvers import MinlpSolver
from formulations.solvers.enumeration.branch_and_bound import unsupported_features
from formulations.solvers.enumeration.route import enumerate_policies
from formulations.solvers.minlp.rewriting import minlp_refusal
from formulations.solvers.minlp.route import solve_minlp
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.structure import Problem
from formulations.solvers.problem.subproblem import NlpSolver
from formulations.solvers.request import BuiltModel, Item, Settings

INCLUDED = "comes with jels"
_MAX_PRECOMPILED_CASES = 12  # more would eat into a time limit


@dataclass(frozen=True, kw_only=True)
class Route:
    """A solver, with the way in which it is given a problem.

    Attributes:
        kind: Which of the three routes it is.
        name: The name by which the user asks for it.
        version: A function that returns its version, or None if it is not installed.
        scope: "global" if it bounds its own answer, and "baseline" for a paper's procedure.
        install: How to get it.
    """

    kind: ClassVar[Literal["NLP", "MINLP", "formula"]]
    name: str
    version: Callable[[], str | None]
    scope: Literal["local", "global", "baseline"] = "local"
    install: str = INCLUDED

    def refusal(self, problem: Problem, request: Item | BuiltModel) -> str:
        """Return the message that says why the solver cannot take the problem, or "" if it can."""
        raise NotImplementedError

    def search(self, problem: Problem, settings: Settings, deadline: float) -> SearchResult:
        """Return the best policy that the solver finds by the deadline."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class EnumerationRoute(Route):
    """An NLP solver inside the branch and bound over the cases and the integers.

    Attributes:
        make: A function that makes the solver, from the settings and a deadline.
        uses_casadi: Whether the solver works on the compiled cases, and not on Pyomo models. Only
            then can it read the special functions.
        can_hang: Whether it may overrun a time limit, and so must run in a child process.
    """

    kind = "NLP"
    make: Callable[[Settings, float], NlpSolver]
    uses_casadi: bool = False
    can_hang: bool = True

    def refusal(self, problem: Problem, request: Item | BuiltModel) -> str:
        if features := unsupported_features(problem):
            return self._cannot_handle(features, use="scip")
        functions = [f"{name}()" for name in SPECIAL_FUNCTIONS if name in problem.operations]
        if functions and not self.uses_casadi:
            return self._cannot_handle(functions, use="ipopt")
        return ""

    def _cannot_handle(self, features: list[str], use: str) -> str:
        return (
            f"The model has {' and '.join(features)}, which {self.name} cannot handle. "
            f"Use the solver {use!r}."
        )

    def search(self, problem: Problem, settings: Settings, deadline: float) -> SearchResult:
        if not self.can_hang:
            return enumerate_policies(problem, self.make(settings, deadline), deadline)
        _precompile_cases(problem)
        return search_in_child(
            lambda: enumerate_policies(problem, self.make(settings, deadline), deadline),
            deadline,
            settings.verbose,
        )


@dataclass(frozen=True, kw_only=True)
class MinlpRoute(Route):
    """A solver that handles the integers and the cases itself. `make` returns its adapter."""

    kind = "MINLP"
    make: Callable[[Settings], MinlpSolver]

    def refusal(self, problem: Problem, request: Item | BuiltModel) -> str:
        return minlp_refusal(problem, self.name)

    def search(self, problem: Problem, settings: Settings, deadline: float) -> SearchResult:
        _precompile_cases(problem)
        return search_in_child(
            lambda: solve_minlp(problem, self.make(settings), deadline), deadline, settings.verbose
        )


@dataclass(frozen=True, kw_only=True)
class FormulaRoute(Route):
    """A model's closed form, or its paper's own procedure."""

    kind = "formula"
    solve: Callable[[Problem], SearchResult]

    def refusal(self, problem: Problem, request: Item | BuiltModel) -> str:
        return formula_refusal(problem, request, self.name)

    def search(self, problem: Problem, settings: Settings, deadline: float) -> SearchResult:
        return self.solve(problem)


def _precompile_cases(problem: Problem) -> None:
    """Compile the first cases in this process, where they outlive a child that solves them."""
    if len(problem.deciding_items) == 1 and not unsupported_features(problem):
        for case in problem.possible_cases()[:_MAX_PRECOMPILED_CASES]:
            problem.compile(case)
