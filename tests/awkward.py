"""Seeded non-convex additions that mislead a local search, and a brute-force check of the answer.

The brute force evaluates the model's closed-form objective on a grid, so it uses no solver.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo

import formulations as fm
from formulations.modeling.declaration import cost_sign
from formulations.models import MODEL_NAMES, get_model
from formulations.studies.sampling import random_items

KINDS = (
    "step",
    "bump",
    "roots",
    "concave",
    "integer",
    "wave",
    "band",
    "corner",
    "bilinear",
    "complementarity",
    "tanh",
)
WRONG_BEYOND = 2e-6  # twice the gap of a proof


@dataclass
class Awkward:
    """An item with one addition, which is written both for Pyomo and for the brute force.

    Attributes:
        name: The model's name.
        parameters: The item's parameters.
        kind: One of KINDS.
        cost: The added cost, as a function of the module `f` (NumPy or Pyomo), the number of
            shipments, the shipment size and the cycle time.
        edit: If the added cost needs new variables in Pyomo, a function that adds them to the
            model and returns that cost.
        allowed: A function that is at least 0 at the shipment sizes that are allowed.
        only: The only shipment sizes that are allowed, if there is such a list.
        exact_sizes: Sizes that the grid must hold, since the optimum may lie exactly there.
    """

    name: str
    parameters: dict
    kind: str
    cost: Callable = lambda f, n, q, T: 0
    edit: Callable | None = None
    allowed: Callable | None = None
    only: list = field(default_factory=list)
    exact_sizes: list = field(default_factory=list)

    def extend(self, m):
        """Put the addition into a built model."""
        model = get_model(self.name)
        named = {figure.name: m.component(figure.symbol) for figure in model.policy}
        n, q, T = named.get("shipments", 1), named["shipment_size"], named["cycle_time"]
        cost = self.edit(m, q, T) if self.edit else self.cost(pyo, n, q, T)
        m.buyer.expr = m.buyer.expr + cost_sign(model.sense) * cost
        if self.allowed:
            m.band = pyo.Constraint(expr=self.allowed(q) >= 0)
        if self.only:
            m.sizes = pyo.Constraint(expr=pyo.prod(q / size - 1 for size in self.only) == 0)


def awkward(seed):
    """Return the item of a seed, with its addition, and its optimal policy without that."""
    random = np.random.default_rng(seed)
    name, kind = MODEL_NAMES[seed % len(MODEL_NAMES)], KINDS[seed % len(KINDS)]
    candidates = random_items(get_model(name), 30, seed, spread=2)
    solved = ((p, fm.solve(name, p, solver="closed-form")) for p in candidates)
    parameters, free = next(pair for pair in solved if pair[1].status == "optimal")
    q0, T0 = free.policy["shipment_size"], free.policy["cycle_time"]
    # Money in proportion to what the lot size can change.
    money = free.terms["ordering"] * 10 ** random.uniform(-0.5, 0.8)
    at, width = q0 * 5 ** random.uniform(-1, 1), 10 ** random.uniform(-2.3, -0.7)
    item = Awkward(name, parameters, kind, exact_sizes=[at])
    sign = random.choice([-1, -1, 1])
    if kind == "step":
        item.cost = lambda f, n, q, T: sign * money / 2 * f.tanh((q / at - 1) / width)
        if random.random() < 0.5:
            width = max(width, 0.05)
            item.cost = lambda f, n, q, T: sign * money / (1 + f.exp((1 - q / at) / width))
    elif kind == "bump":
        item.cost = lambda f, n, q, T: sign * money * f.exp(-(((q / at - 1) / width) ** 2))
        if random.random() < 0.5:
            item.cost = lambda f, n, q, T: -money / (1 + ((q / at - 1) / width) ** 2 + (n - 2) ** 2)
    elif kind == "roots":
        item.only = sorted((q0 * 4 ** random.uniform(-1, 1, random.integers(2, 5))).tolist())
    elif kind == "concave":
        power = random.uniform(0.2, 0.9)
        item.cost = lambda f, n, q, T: (
            3 * money * ((n * q / at) ** power - f.log(1 + (q / at) ** 2))
        )
    elif kind == "integer":
        item.exact_sizes = (at / 2 * np.arange(1, 60)).tolist()
        item.cost = lambda f, n, q, T: money * T0 / T * np.sqrt(np.ceil(2 * q / at - 1e-9))

        def trucks(m, q, T):
            m.trucks = pyo.Var(within=pyo.PositiveIntegers)
            m.load_limit = pyo.Constraint(expr=q <= at / 2 * m.trucks)
            return money * T0 / T * pyo.sqrt(m.trucks)

        item.edit = trucks
    elif kind == "wave":
        period = q0 * random.uniform(0.03, 0.3)
        item.cost = lambda f, n, q, T: money / 5 * f.sin(q / period)
    elif kind == "band":
        low, high = q0 / random.uniform(1.02, 3), q0 * random.uniform(1.02, 3)
        item.allowed = lambda q: (q / low - 1) * (q / high - 1)
        item.exact_sizes = [low, high]
    elif kind == "tanh":  # a broad step, and a window that is far narrower than the local search
        size, depth, narrow = q0 * 3 ** random.uniform(-1, 1), random.uniform(1, 4), width / 5

        def step(f, q, where, scale):
            return (1 + f.tanh((q / where - 1) / scale)) / 2

        item.exact_sizes = (at * np.linspace(1, 1 + 6 * narrow, 25)).tolist()
        item.cost = lambda f, n, q, T: (
            money
            * (
                step(f, q, size, 0.02)
                - depth * step(f, q, at, narrow) * step(f, q, at * (1 + 6 * narrow), -narrow)
            )
        )
    elif kind == "bilinear":  # two shares, each of which pays only with or without the other
        a, b, c = random.uniform(0.3, 1.5, 3).tolist()

        def saddle(q, z, w):
            return money * ((a * z + b * w) * q / at - (a + b + c) * z * w + c * (z + w) / 4)

        def shares(m, q, T):
            m.first, m.second = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
            return saddle(q, m.first, m.second)

        item.edit = shares
        item.cost = lambda f, n, q, T: np.min([saddle(q, z, w) for z in (0, 1) for w in (0, 1)], 0)
    elif kind == "complementarity":  # a rebate for the distance from one size, to either side
        rates = random.uniform(0.3, 2, 2).tolist()

        def rebate(over, under):
            return -money * (rates[0] * over / (1 + over) + rates[1] * under)

        def distances(m, q, T):
            m.over, m.under = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 1))
            m.distance = pyo.Constraint(expr=m.over - m.under == q / at - 1)
            m.one_side = pyo.Constraint(expr=m.over * m.under == 0)
            return rebate(m.over, m.under)

        item.edit = distances
        item.cost = lambda f, n, q, T: rebate(np.maximum(q / at - 1, 0), np.maximum(1 - q / at, 0))
    else:  # "corner": a concave cost of two efforts, whose optimum is at a corner
        gains = random.uniform(0.3, 1.2, 2).tolist()

        def effort(f, q, z, w):
            return money * (f.sqrt(z + w + 0.01) - gains[0] * z * f.sqrt(q / q0) - gains[1] * w)

        def both(m, q, T):
            m.first, m.second = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
            return effort(pyo, q, m.first, m.second)

        item.edit = both
        item.cost = lambda f, n, q, T: np.min(
            [effort(np, q, z, w) for z in (0, 1) for w in (0, 1)], axis=0
        )
    return item, free.policy


@np.errstate(all="ignore")
def costs(item, n, size, third):
    """Return the cost with the addition at many policies, or inf where one is not allowed.

    `third` is the value of the model's third decision, if it has one. The arguments broadcast.
    """
    model = get_model(item.name)
    n, size, third = (a.ravel() for a in np.broadcast_arrays(n, size, third))
    values = model.values({k: np.full(n.size, v) for k, v in item.parameters.items()})
    lot, *others = (d.symbol for d in model.decisions if not d.integer)
    decisions = {"n": n, lot: np.ones(n.size)} | dict.fromkeys(others, third)
    evaluate = model.module("closed_form").evaluate
    decisions[lot] = size / evaluate(values, decisions).policy["shipment_size"]
    figures = evaluate(values, decisions)
    cost = cost_sign(model.sense) * figures.objective
    cost = cost + item.cost(np, n, size, figures.policy["cycle_time"])
    allowed = np.isfinite(cost) & (item.allowed(size) >= -1e-9 if item.allowed else True)
    return np.where(allowed, cost, np.inf)


def brute_force(item, free):
    """Return the lowest cost on a grid, which is refined around its best point for each n.

    The grid is centred on `free`, the optimal policy without the addition.
    """
    model, q0 = get_model(item.name), free["shipment_size"]
    third = model.decisions[2] if len(model.decisions) == 3 else None
    thirds = np.ones(1)
    if third:
        low = (
            item.parameters[model.by_alias[third.lower].name] if isinstance(third.lower, str) else 0
        )
        high = item.parameters[model.by_alias[third.upper].name] if third.upper else np.inf
        thirds = np.append(free[third.name] * np.geomspace(0.2, 5, 11), min(high, 1))
        thirds = np.unique(np.clip(thirds, low, high))
    sizes = item.only or np.unique([*(q0 * np.geomspace(0.03, 30, 2500)), *item.exact_sizes])
    most = min(4 * free["shipments"] + 6, 40) if "shipments" in free else 1
    best = np.inf
    for n in np.arange(1.0, most + 1):
        grid = (np.array(sizes), thirds)
        for zoom in range(7):
            cost = costs(item, n, grid[0][:, None], grid[1][None, :])
            i, j = np.unravel_index(np.argmin(cost), (grid[0].size, grid[1].size))
            best, around = min(best, cost.min()), np.linspace(-1, 1, 11) / 4**zoom
            size = grid[0][i] * (1 + 0.003 * around * (not item.only))
            grid = (size, np.clip(grid[1][j] * 1.5**around, low, high) if third else thirds)
    return best


def judge(seed, **options):
    """Solve the item of a seed, and return the outcome, the item and the solution.

    The outcome is "right" if the brute force finds nothing better. Otherwise it is "wrong" if the
    solution claims a proof, and else "only local". Any status but `optimal` is returned as it is.
    """
    item, free = awkward(seed)
    solution = fm.solve(item.name, item.parameters, extend=item.extend, **options)
    if solution.status != "optimal":
        return str(solution.status), item, solution
    model, policy = get_model(item.name), solution.policy
    cost = cost_sign(model.sense) * solution.objective
    third = policy[model.decisions[-1].name]
    recomputed = costs(item, float(policy.get("shipments", 1)), policy["shipment_size"], third)[0]
    on_a_root = not item.only or np.isclose(item.only, policy["shipment_size"], 1e-7).any()
    tolerance = WRONG_BEYOND * abs(cost)
    if on_a_root and recomputed <= cost + tolerance and cost <= brute_force(item, free) + tolerance:
        return "right", item, solution
    return "wrong" if solution.proof == "global" else "only local", item, solution
