"""Each bound of the array search, against samples on random boxes of random models."""

import numpy as np
import pytest
from signomial_models import IN_NUMPY, RandomModel

from formulations.modeling.record import record_of
from formulations.solvers.array_search import bounds, quadratic
from formulations.solvers.array_search.absorption import convex_terms
from formulations.solvers.array_search.cases import Expansion
from formulations.solvers.array_search.columns import Columns
from formulations.solvers.array_search.factors import BRACKET, CURVES, LINE, Factors
from formulations.solvers.array_search.item_results import Ending
from formulations.solvers.array_search.items import ItemSearch
from formulations.solvers.array_search.newton import Boxes, evaluate, weighted_terms
from formulations.solvers.array_search.programs import Form
from formulations.solvers.array_search.signomials import Coefficients
from formulations.solvers.problem.posing import build_problem
from formulations.solvers.request import Item

BOXES, SAMPLES = 300, 40


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def points_in(rng, ends):
    """Random points of the boxes, of which many lie on a side."""
    return (ends[0] + rng.uniform(-0.3, 1.3, ends[0].shape) * (ends[1] - ends[0])).clip(*ends)


def random_boxes(seed):
    """Programs of a random model, with boxes of all widths in them."""
    rng, random = np.random.default_rng(seed), RandomModel(seed)
    problem = build_problem(Item(random.model, random.model.example), {})
    parameters = record_of(problem.model).parameters
    columns = Columns({id(parameters[n]): x for n, x in random.items(BOXES).items()}, BOXES)
    expansion = Expansion(problem, columns.take(np.array([0])))
    form = Form(expansion, problem.is_integer)
    coefficients = Coefficients(expansion.expander, columns)
    programs, _ = form.programs(coefficients)
    programs = programs.take(
        np.flatnonzero(expansion.expander.passes_guards(coefficients)[programs.item])
    )
    centres = points_in(rng, programs.bounds)
    reaches = 10 ** rng.uniform(-2, 1, (2, *centres.shape)) * [[[-1]], [[1]]]
    ends = (centres + reaches).clip(*programs.bounds)
    count = len(programs.item)
    multipliers = np.zeros((3 + len(form.rows) + form.sum_count, count))
    multipliers[3 : 3 + len(form.rows)] = rng.normal(size=(len(form.rows), count))
    boxes = Boxes(
        np.arange(count), ends, points_in(rng, ends), multipliers, 0 * centres, 0 * centres[0]
    )
    return rng, programs, boxes


def ranges_of(programs, boxes, points):
    return programs.form.factors.over(programs.numbers, boxes.ends, boxes.y, points.logs)


def meets_rows(programs, points):
    return ((points.rows >= programs.row_limits[0]) & (points.rows <= programs.row_limits[1])).all(
        0
    )


@pytest.mark.parametrize("kind", [BRACKET, *CURVES])
def test_a_factor_stays_within_its_ranges(kind):
    rng, count = np.random.default_rng(0), 5000
    numbers = rng.normal(size=(4, count)) * [[2], [1], [4], [2]]
    ends = np.sort(rng.normal(size=(2, 1, count)) * 10 ** rng.uniform(-2, 0.4, count), axis=0)
    factors, y = Factors([LINE, kind], [0, 0]), points_in(rng, ends)
    at = factors.at(numbers[None], y)
    ranges = factors.over(numbers[None], ends, y, at)
    defined = np.isfinite(ranges.change[:, 1]).all(axis=0)
    assert defined.mean() > 0.5
    for _ in range(SAMPLES):
        step = points_in(rng, ends) - y
        change = factors.at(numbers[None], y + step).value[1] - at.value[1]
        tangent = at.slope[1] * step[0]
        noise = 1e-11 * (1 + np.abs(at.value[1]) + np.abs(ranges.reach[:, 1]).max(axis=0))
        for value, (low, high) in (
            (change, ranges.change[:, 1]),
            (change, ranges.reach[:, 1]),
            (tangent, ranges.reach[:, 1]),
            (change - tangent, ranges.remainder[:, 1]),
            (change - tangent, ranges.curvature[:, 1] * step**2 / 2),
        ):
            assert ((value >= low - noise) & (value <= high + noise))[defined].all()


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_has_the_stated_logarithm_and_derivatives(name):
    curve, x, h = CURVES[name], np.linspace(-30, 30, 2401), 1e-5
    (value, first, second), after, before = map(curve.log, (x, x + h, x - h))
    np.testing.assert_allclose(value, np.log(getattr(IN_NUMPY, name)(x)), rtol=1e-10, atol=1e-13)
    np.testing.assert_allclose(first, (after[0] - before[0]) / (2 * h), rtol=1e-6)
    np.testing.assert_allclose(second, (after[1] - before[1]) / (2 * h), atol=1e-6)
    assert curve.least - 1e-12 <= second.min() and second.max() <= curve.most + 1e-12
    assert np.isfinite(curve.log(np.array([-1e9, 1e9]))).all()


@pytest.mark.parametrize("seed", range(40))
def test_both_quadratics_lie_below_the_cost(seed):
    rng, programs, boxes = random_boxes(seed)
    form, points = programs.form, evaluate(programs, boxes.y)
    ranges, slopes = ranges_of(programs, boxes, points), points.logs.slope
    terms, linear = weighted_terms(form, points, programs.sums[0])
    terms[0] += (linear * points.logs.value).sum(axis=0)
    exact = bounds.underestimate(form, terms, linear, slopes, ranges)
    *convex, _ = convex_terms(form, terms, linear, ranges)
    relaxed = bounds.underestimate(form, *convex, slopes, ranges, only_convex=True)
    np.testing.assert_allclose(exact.value, points.cost, rtol=1e-9, atol=1e-9)
    eigenvalues = np.linalg.eigvalsh(np.nan_to_num(relaxed.hessian.transpose(2, 0, 1)))
    assert (eigenvalues[:, 0] >= -1e-9 * eigenvalues[:, -1]).all()
    for _ in range(SAMPLES):
        step = points_in(rng, boxes.ends) - boxes.y
        there = evaluate(programs, boxes.y + step)
        cost = there.cost + 1e-10 * there.sizes[0]
        assert not (exact.least > cost).any()
        for q in (exact, relaxed):
            bend = np.einsum("ijn,in,jn->n", q.hessian, step, step) / 2
            assert not (
                q.value + (q.gradient * step).sum(axis=0) + bend - 1e-10 * q.size > cost
            ).any()


@pytest.mark.parametrize("seed", range(40))
def test_no_point_that_beats_the_cutoff_is_lost(seed):
    rng, programs, boxes = random_boxes(seed)
    samples = [points_in(rng, boxes.ends) for _ in range(SAMPLES)]
    theirs = [evaluate(programs, y) for y in samples]
    costs = np.array([np.where(meets_rows(programs, p), p.cost, np.inf) for p in theirs])
    cutoff = np.nan_to_num(np.sort(costs, axis=0)[3], posinf=0)
    before = boxes.ends.copy()
    programs.form.integers = []  # the samples are not whole
    is_left = bounds.propagate(programs, boxes)
    points = evaluate(programs, boxes.y)
    coefficients = programs.sums[0].copy()
    coefficients[0] -= cutoff
    verdict = bounds.examine(
        programs, boxes, points, ranges_of(programs, boxes, points), coefficients
    )
    assert not (verdict.bound > costs.min(axis=0) - cutoff)[is_left].any()
    assert (verdict.ends != before).any()
    for y, cost in zip(samples, costs, strict=True):
        assert is_left[np.isfinite(cost)].all()
        assert ((boxes.ends[0] <= y) & (y <= boxes.ends[1]))[:, np.isfinite(cost)].all()
        assert ((verdict.ends[0] <= y) & (y <= verdict.ends[1]))[:, cost < cutoff].all()


def test_a_quadratic_that_is_not_convex_proves_nothing(monkeypatch):
    monkeypatch.setattr(bounds, "convex_terms", lambda form, terms, linear, _: (terms, linear, 0))
    underestimate = bounds.underestimate
    monkeypatch.setattr(bounds, "underestimate", lambda *given, **_: underestimate(*given))
    for seed in range(10):
        test_no_point_that_beats_the_cutoff_is_lost(seed)


def test_a_negative_term_that_has_underflowed_still_counts():
    _, programs, boxes = random_boxes(0)
    form = programs.form
    form.exponents[1] = 0
    form.exponents[1, 0] = 400  # from nothing at the point to 1e17 in the box
    boxes.ends[:, 0], boxes.y[0] = [[-2], [0.1]], -2
    coefficients = np.zeros(programs.sums[0].shape)
    coefficients[0], coefficients[1] = 1, -1
    programs.row_limits[:] = [[[-np.inf]], [[np.inf]]]
    points = evaluate(programs, boxes.y)
    verdict = bounds.examine(
        programs, boxes, points, ranges_of(programs, boxes, points), coefficients
    )
    assert (points.terms[1] == 0).all() and not (verdict.bound > 0).any()


def test_the_quadratic_programs_meet_their_optimality_conditions():
    rng, count = np.random.default_rng(1), 2000
    roots = rng.normal(size=(3, 5, count))
    hessian = np.einsum("ikn,jkn->ijn", roots, roots)
    gradient, normals = 3 * rng.normal(size=(3, count)), rng.normal(size=(2, 3, count))
    limits = rng.uniform(0.1, 1, (2, 5, count)) * [[[-1]], [[1]]]
    inverse, is_definite = quadratic.invert(hessian, np.ones((3, count), dtype=bool))
    step, multipliers = quadratic.minimize(inverse, gradient, normals, limits)
    values = np.vstack([step, np.einsum("min,in->mn", normals, step)])
    slope = gradient + np.einsum("ijn,jn->in", hessian, step) + multipliers[:3]
    slope += np.einsum("mn,min->in", multipliers[3:], normals)
    slack = np.where(multipliers > 0, limits[1] - values, values - limits[0])
    errors = np.vstack([slope, slack * multipliers, values - values.clip(*limits)])
    assert is_definite.all() and (np.abs(errors).max(axis=0) < 1e-3).mean() > 0.99
    assert not quadratic.invert(hessian - 99 * np.eye(3)[..., None], step == step)[1].any()


@pytest.mark.parametrize("seed", range(40))
def test_no_point_of_a_grid_beats_the_proof(seed):
    random, count = RandomModel(seed), 8
    items = random.items(count)
    found = ItemSearch(Item(random.model, {})).solve(items, {}, name_conflicts=False)
    assert (found.ending != Ending.UNDECIDED).sum() >= count - 2
    for k in np.flatnonzero(found.ending != Ending.UNDECIDED):
        parameters = {name: column[k] for name, column in items.items()}
        least = random.least_on_a_grid(parameters)
        if found.ending[k] == Ending.INFEASIBLE:
            assert least == np.inf
            continue
        assert found.ending[k] == Ending.OPTIMAL and found.bound[k] <= least + 1e-12 * abs(least)
        assert found.objective[k] - found.bound[k] <= 1e-6 * abs(found.objective[k])
