"""An enclosure holds every value and slope, and no better policy is ever dropped."""

import math
import operator

import numpy as np
import pyomo.environ as pyo
import pytest
from own_models import costing, decision

import formulations as fm
from formulations.modeling.trees import nodes_in
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof.enclosure import TapeEvaluator
from formulations.solvers.proof.interval_branch_and_bound import IntervalBranchAndBound
from formulations.solvers.proof.tape import Tape

UNARY = [
    pyo.exp,
    pyo.log,
    pyo.log10,
    pyo.sqrt,
    pyo.sin,
    pyo.cos,
    pyo.atan,
    pyo.tanh,
    pyo.sinh,
    pyo.cosh,
    pyo.tan,
    pyo.asin,
    pyo.acos,
    pyo.asinh,
    pyo.acosh,
    pyo.atanh,
    abs,
    fm.normal_cdf,
    fm.normal_loss,
    fm.exprel,
    fm.exprel2,
    operator.neg,
    *(lambda x, p=p: x**p for p in (2, 3, -1, -2, 0.3, -1.5)),
    lambda x: 2**x,
    lambda x: pyo.exp(x) - 1,
    lambda x: pyo.sqrt(1 + x**2) - x,
    lambda x: 2 * x - 1 - pyo.sqrt((2 * x - 1) ** 2 + 3),
    lambda x: x - 1,
    lambda x: 3 * x,
]
BINARY = [operator.add, operator.sub, operator.mul, operator.truediv, lambda x, y: abs(x) ** y]


def expression(random, leaves, depth, unary=UNARY, binary=BINARY):
    if depth == 0:
        return leaves[random.integers(len(leaves))]
    parts = [expression(random, leaves, random.integers(depth), unary, binary) for _ in range(2)]
    if random.random() < 0.5:
        return unary[random.integers(len(unary))](parts[0])
    return binary[random.integers(len(binary))](*parts)


def value_at(formula, variables, point):
    for variable, x in zip(variables, point, strict=True):
        variable.value = float(x)
    try:
        value = formula()
        if any(
            isinstance(node(), complex) for node in nodes_in([formula]).values() if callable(node)
        ):
            return math.nan
    except (ArithmeticError, ValueError, TypeError):
        return math.nan
    return value if isinstance(value, float) and abs(value) < 1e100 else math.nan


@np.errstate(all="ignore")
def test_every_value_and_every_difference_is_enclosed():
    random, checked = np.random.default_rng(2), 0
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2))
    variables = list(model.x.values())
    for _ in range(600):
        formula = expression(random, variables, 5)
        tape = Tape({id(v): i for i, v in enumerate(variables)}, {})
        try:
            output, terms = tape.record(formula), tape.record_terms(formula)
        except (ArithmeticError, ValueError):  # such as 1 / (x - x)
            continue
        lower = np.round(random.uniform(-2, 4, (2, 8)), random.integers(3))
        upper = lower + 10 ** random.uniform(-3, 0.7, (2, 8))
        needed = tape.steps_needed_for([output, *terms])
        steps, undefined = TapeEvaluator(needed).enclose(np.array([lower, upper]), gradients=True)
        assert not np.isnan(steps[:, list(needed)]).any(), str(formula)
        parts = [np.sort(factor * steps[:, step, 0], axis=0) for step, factor in terms.items()]
        whole, by_terms = steps[:, output, 0], sum(parts, np.zeros((2, 8)))
        low, high = np.fmax(whole[0], by_terms[0]), np.fmin(whole[1], by_terms[1])
        for box in range(8):
            a, b = random.uniform(lower[:, box], upper[:, box], (2, 2))
            first, second = value_at(formula, variables, a), value_at(formula, variables, b)
            if math.isnan(first + second):
                continue
            tolerance = 1e-9 * (1 + abs(first) + abs(second))
            assert (
                not undefined[:, box].any()
                and low[box] - tolerance <= first <= high[box] + tolerance
            ), str(formula)
            least, most = np.sort(steps[:, output, 1:, box] * (b - a), axis=0).sum(axis=1)
            assert least - tolerance <= second - first <= most + tolerance, str(formula)
            checked += 1
    assert checked > 1500


@pytest.mark.parametrize("seed", range(25))
@np.errstate(all="ignore")
def test_the_lower_bound_is_never_above_a_feasible_point(seed):
    smooth = [pyo.sin, pyo.cos, pyo.tanh, fm.normal_loss, lambda x: x**2, lambda x: 3 * x]

    def formula(b, offset):
        random = np.random.default_rng([seed, offset])
        return sum(expression(random, [b.x, b.n], 4, smooth, BINARY[:3]) for _ in range(3))

    decisions = [decision("x", lower=-2, upper=3), decision("n", lower=-2, upper=3, integer=True)]
    model = fm.build(costing(lambda b: 20 + formula(b, 0), {"D": 1}, decisions), {"D": 1})
    grid = np.array([(x, n) for x in np.linspace(-2, 3, 150) for n in range(-2, 4)])
    costs, bodies = (
        np.array([value_at(f, [model.x, model.n], point) for point in grid])
        for f in (model.total, formula(model, 1) + 0.1 * model.x)
    )
    model.rule = pyo.Constraint(expr=formula(model, 1) + 0.1 * model.x <= np.median(bodies))
    costs[bodies > np.median(bodies)] = np.nan
    worst = SearchResult("optimal", "", (), grid[np.nanargmax(costs)], np.nanmax(costs))
    problem = Problem(model)
    search = IntervalBranchAndBound(problem, problem.box(1), worst)
    search.run(math.inf, rounds=200)
    assert search.is_closed and search.lower_bound <= np.nanmin(costs) + 1e-12
    assert search.incumbent.objective <= np.nanmin(costs) + 1e-6 * abs(np.nanmin(costs))
