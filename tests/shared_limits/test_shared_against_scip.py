"""Caps, floors and equations on every figure that can be shared, against SCIP on the whole model.

Together they take minutes, so all but a sample are in the slow tier.
"""

import operator

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from support import ADVANCE, HOLDING, PARTIAL, REWORK, TWO_LEVEL
from table_samples import solved

import formulations as fm
from formulations.models import MODEL_NAMES, get_model
from formulations.shared_limits.pyomo_blocks import shared_limits_of, split_at
from formulations.solvers.problem.structure import read_problem
from formulations.studies.sampling import random_items

SIGNS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}
# Each figure, in the model that SCIP solves fastest among those that have it.
FIGURES = {
    figure.name: name
    for name in (PARTIAL, ADVANCE, REWORK, HOLDING, TWO_LEVEL)
    for figure in get_model(name).policy
}
USES = [*((figure, 1) for figure in FIGURES), ("cycle_time", -1), ("shipment_size", -1)]
QUICK = {("shipment_size", 1, "<="), ("cycle_time", -1, ">="), ("order_quantity", 1, "==")}
CASES = [
    pytest.param(*use, sign, marks=() if (*use, sign) in QUICK else pytest.mark.slow)
    for use in USES
    for sign in SIGNS
]


def whole_model(name, items, figure, power, sign, limit):
    model = pyo.ConcreteModel()
    model.item = pyo.Block(range(len(items)))
    for block, parameters in zip(model.item.values(), items, strict=True):
        fm.build(name, parameters, block=block)
    symbol = next(f.symbol for f in get_model(name).policy if f.name == figure)
    first, second = (block.component(symbol) for block in model.item.values())
    model.limit = pyo.Constraint(expr=SIGNS[sign]((first**power + second**power) / limit, 1))
    model.entangled = pyo.Constraint(expr=first * second >= -1)
    problem = read_problem(model)
    assert not split_at(problem, shared_limits_of(problem))
    return model


def test_no_figure_is_left_out():
    assert set(FIGURES) == {f.name for name in MODEL_NAMES for f in get_model(name).policy}


@pytest.mark.parametrize(("figure", "power", "sign"), CASES)
def test_two_items_agree_with_scip(figure, power, sign):
    name, seed = FIGURES[figure], 3 * USES.index((figure, power)) + list(SIGNS).index(sign)
    items = random_items(get_model(name), 2, seed, spread=1.3)
    frame = pd.DataFrame(items)
    free = (solved(frame, name)[figure].astype(float) ** power).sum()
    generator = np.random.default_rng(seed)
    direction = {"<=": -1, ">=": 1, "==": generator.choice([-1, 1])}[sign]
    least = frame["min_carrying_rate"].sum() if figure == "carrying_rate" else 0
    limit = float(least + (free - least) * generator.uniform(1.1, 1.5) ** direction)
    limit = round(limit) if figure == "shipments" else limit
    text = f"sum(1 {'*' if power > 0 else '/'} {figure}) {sign} {limit}"

    results = solved(frame, name, constraints=[text], certify=False)
    ours, used = results.attrs["shared"], (results[figure].astype(float) ** power).sum()
    assert ours["status"] == "optimal"
    assert SIGNS[sign](used, limit) or used == pytest.approx(limit, 1e-9)

    # SCIP's incumbent and bound enclose the optimum, also where it runs out of time.
    model = whole_model(name, items, figure, power, sign, limit)
    theirs = fm.solve(model, solver="scip", time_limit=15)
    low, high = sorted([theirs.objective, theirs.bound])
    assert low - 1e-6 * abs(low) <= ours["objective"] <= high + 1e-6 * abs(high)
