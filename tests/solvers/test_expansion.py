"""The expander, and the sums of exponentials that MINLP solvers get from it."""

import math
import operator

import numpy as np
import pyomo.environ as pyo
import pytest
from test_intervals import BINARY, expression, value_at

from formulations.solvers.minlp.rewriting import as_exponentials
from formulations.solvers.problem.expansion import Expander

UNARY = [
    *(pyo.exp, pyo.log, pyo.log10, pyo.sqrt, pyo.tan, pyo.atan, abs, operator.neg),
    *(lambda x, p=p: x**p for p in (2, 2, 3, -1, -2, 0.3, -1.5)),
    lambda x: 2**x,
    lambda x: x - 1,
    lambda x: 3 * x,
]


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.u, model.x = pyo.Var(), pyo.Var()
    model.n = pyo.Var(within=pyo.Integers, bounds=(1, 9))
    model.y = pyo.Var(within=pyo.Binary)
    return model


def test_random_expressions_keep_their_values(m):
    random, checked = np.random.default_rng(5), 0
    variables = [m.u, m.x, m.n, m.y]
    for _ in range(1000):
        formula = expression(random, [*variables, 40 * pyo.exp(m.u)], 6, UNARY, BINARY)
        points = [
            [*random.uniform(-3, 3, 2), random.integers(1, 10), random.integers(2)]
            for _ in range(4)
        ]
        values = [value_at(formula, variables, point) for point in points]
        if np.isnan(values).all():  # such as 1 / (x - x)
            continue
        rewritten = as_exponentials(formula)
        for point, value in zip(points, values, strict=True):
            if not math.isnan(value):
                value_at(formula, variables, point)
                assert pyo.value(rewritten) == pytest.approx(value, 1e-9, 1e-9), str(formula)
                checked += 1
    assert checked > 2500


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        (lambda m, q: (q + 1) ** 2 / q - q, "0.25*exp(- u) + 2.0"),
        (lambda m, q: 8 / (m.n * q), "2.0*exp(- log(n) - u)"),
        (lambda m, q: q * q**-1.5, "0.5*exp(-0.5*u)"),
        (lambda m, q: pyo.log(q / 4), "u"),
        (lambda m, q: q / 4 - 1, "exp(u) - 1.0"),
        (lambda m, q: q * (1 - m.x) / (8 * (1 - m.x)), "0.5*exp(u)"),
        (lambda m, q: m.y * (m.y * q), "4.0*y*exp(u)"),
    ],
)
def test_positive_factors_become_one_exponential(m, formula, text):
    assert str(as_exponentials(formula(m, 4 * pyo.exp(m.u)))) == text


def test_only_a_term_that_would_become_too_many_keeps_its_brackets(m):
    m.z = pyo.Var(range(300))
    expander = Expander({id(z): i for i, z in m.z.items()}, {})
    assert len(expander.expand(sum((z + 1) ** 2 for z in m.z.values()))) == 601
    assert len(expander.expand(sum(m.z.values()) ** 2 + (m.z[0] + 1) ** 2)) == 4
