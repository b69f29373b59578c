"""The array search on one posed problem, at its current parameters."""

import math
from typing import cast

import numpy as np

from formulations.modeling.types import Array
from formulations.solvers.array_search.columns import Columns, OutsideClass
from formulations.solvers.array_search.policies import ArraySearch
from formulations.solvers.array_search.typical import runaway_directions
from formulations.solvers.clock import OutOfTime
from formulations.solvers.enumeration.unboundedness import unbounded_result
from formulations.solvers.outcomes import NO_FEASIBLE_POLICY, SearchResult
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.structure import Problem
from formulations.solvers.results.common_messages import proven_by
from formulations.solvers.status import Status


def search_one_item(
    problem: Problem, start: Array | None, box: Box, deadline: float = math.inf
) -> SearchResult:
    """Return a proven optimum, infeasibility or unboundedness, or else the status `limit`.

    The proof covers `box` at least. It starts from the policy `start`, which may hold NaN.
    """
    search = _search_of(problem)
    typical = np.where(box.typical == 0, 1, box.typical)[:, None]
    try:
        found, _ = search.solve(
            Columns({}, 1),
            typical,
            None if start is None else start[:, None],
            np.array([start is not None and problem.is_as_printed]),
            deadline,
            np.array([box.lower, box.upper])[:, :, None],
        )
    except (OutOfTime, OutsideClass, RecursionError):
        return SearchResult(Status.LIMIT, "")
    if found.is_infeasible[0]:
        return SearchResult(Status.INFEASIBLE, NO_FEASIBLE_POLICY)
    if found.is_unbounded[0]:
        result = unbounded_result(problem, runaway_directions(problem, found.x, typical)[:, 0])
        result.objective = float(found.objective[0])
        return result
    if not found.is_optimal[0]:
        return SearchResult(Status.LIMIT, f"{search.reasons[found.reason[0]]}.")
    return SearchResult(
        Status.OPTIMAL,
        proven_by("The array search"),
        search.cases[found.case[0]],
        found.x[:, 0],
        float(found.objective[0]),
        float(found.bound[0]),
        problem.labelled_ranges(box),
    )


def refusal_of_one_item(problem: Problem) -> str:
    """Return why the problem is outside the search's class, or "" if it is not."""
    with np.errstate(all="ignore"):
        return "".join(each.refusal for each, _, _ in _search_of(problem).groups(Columns({}, 1)))


def _search_of(problem: Problem) -> ArraySearch:
    """Return a problem's search. A cached problem serves many items, which share expansions."""
    indicators = [disjunct.binary_indicator_var for disjunct in problem.disjuncts]
    key = (*(v.fixed for v in problem.variables), *(v.fixed and (v.value,) for v in indicators))
    bounds = tuple(str(limit) for pair in problem.limits() for limit in pair)
    search = problem.array_searches.setdefault((key, bounds), ArraySearch(problem))
    return cast(ArraySearch, search)
