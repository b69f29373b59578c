"""Seeded random models in the array search's class, with a judge that only evaluates them."""

from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from own_models import decision, declare

import formulations as fm
from formulations.modeling.functions import SPECIAL_FUNCTIONS

IN_PYOMO = SimpleNamespace(
    exp=pyo.exp, log=pyo.log, exprel=fm.exprel, exprel2=fm.exprel2, normal_loss=fm.normal_loss
)
IN_NUMPY = SimpleNamespace(
    exp=np.exp, log=np.log, **{name: f.value[0] for name, f in SPECIAL_FUNCTIONS.items()}
)
# Each is a positive function of a positive x of at most 20, and of a parameter a from 0.3 to 2.
FACTORS = [
    lambda x, a, m: x**a,
    lambda x, a, m: x**-a,
    lambda x, a, m: 1 / (1 + a * x),
    lambda x, a, m: (1 + a * x**2) ** 0.5,
    lambda x, a, m: 1 / (1 - a * x / 41),
    lambda x, a, m: (1 - a * x / 41) ** 0.5,
    lambda x, a, m: (1 + x) ** -a,
    lambda x, a, m: m.exp(-a * x / 4),
    lambda x, a, m: m.exp(a / (10 * x) ** 0.5),
    lambda x, a, m: m.exprel(a * x / 5),
    lambda x, a, m: m.exprel(-a * x),
    lambda x, a, m: m.exprel2(a * (x - 9) / 2),
    lambda x, a, m: m.normal_loss(a * x / 3 - 1),
]
RANGES = {"x": (0.05, 20), "z": (0.1, 10), "n": (1, 6)}
COEFFICIENTS = 12


class RandomModel:
    """A cost of x, z and a whole n, with negative terms and curves, and with some constraints.

    Its parameters are `a` and the coefficients `c0`, `c1` and so on.
    """

    def __init__(self, seed):
        self._seed = seed
        self.model = declare(
            self._equations,
            dict.fromkeys(["a", *(f"c{k}" for k in range(COEFFICIENTS))], 1.0),
            [
                decision(name, lower=low, upper=high, integer=name == "n")
                for name, (low, high) in RANGES.items()
            ],
        )

    def items(self, count):
        rng = np.random.default_rng(self._seed)
        columns = {f"c{k}": 10 ** rng.uniform(-1, 1, count) for k in range(COEFFICIENTS)}
        return columns | {"a": rng.uniform(0.3, 2, count)}

    def formulas(self, b, m):
        """The cost, and for each constraint a body that must be at most 0."""
        rng, used = np.random.default_rng(self._seed), iter(range(COEFFICIENTS))

        def term():
            value = getattr(b, f"c{next(used)}")
            for name in RANGES:
                value = value * getattr(b, name) ** rng.choice([-1, -0.5, 0, 0, 1, 1, 2]).item()
            while rng.random() < 0.4:
                factor, name = FACTORS[rng.integers(len(FACTORS))], rng.choice(list("xz"))
                value = value * factor(getattr(b, name), b.a, m)
            return value

        cost = sum(term() * (-0.3 if rng.random() < 0.3 else 1) for _ in range(rng.integers(3, 8)))
        if rng.random() < 0.3:
            cost = cost + rng.normal() * m.log(b.x / (1 + b.z))
        bodies = []
        if rng.random() < 0.5:
            bodies.append(term() * b.x**0.3 - 2)
        if rng.random() < 0.4:
            bodies.append(term() + term() - term() - b.z**0.7)
        return cost, bodies

    def _equations(self, b):
        cost, bodies = self.formulas(b, IN_PYOMO)
        b.buyer = pyo.Expression(expr=cost)
        b.rules = pyo.Constraint(range(len(bodies)), rule=lambda _, k: bodies[k] <= 0)

    def cost_at(self, parameters, x, z, n):
        """The cost at arrays of points, and infinity where a constraint is broken."""
        cost, bodies = self.formulas(SimpleNamespace(**parameters, x=x, z=z, n=n), IN_NUMPY)
        return np.where(
            np.all([cost == cost, *(body <= 0 for body in bodies)], axis=0), cost, np.inf
        )

    def least_on_a_grid(self, parameters):
        x, z = (np.geomspace(*RANGES[name], 60) for name in "xz")
        return self.cost_at(parameters, *np.meshgrid(x, z, np.arange(1.0, 7))).min()
