"""Random tables of items, and a grid search that knows only the objective."""

from itertools import product

import numpy as np

from formulations.inputs.examples import example
from formulations.inputs.parameters import range_rules
from formulations.modeling.declaration import Values, cost_sign, limit_value
from formulations.models import get_model


def item(name, number=1, **changes):
    """An example with changes by symbol, as a table of one row."""
    model = get_model(name)
    given = example(model, number)
    values = {p.symbol: given[p.name] for p in model.parameters}
    values |= {symbol.removesuffix("_"): value for symbol, value in changes.items()}
    assert len(values) == len(given)
    return Values(arrays(**values))


def arrays(**numbers):
    return {symbol.removesuffix("_"): np.array([float(x)]) for symbol, x in numbers.items()}


def rows(p, which):
    return Values({symbol: value[which] for symbol, value in vars(p).items()})


def random_table(name, count, seed, spread=4, zeros=0.0):
    """Valid items within a factor `spread` of the example; a share `zeros` of the values is 0."""
    model, rng, base = get_model(name), np.random.default_rng(seed), item(name)
    tries = 60 * count
    table = {}
    for parameter in model.parameters:
        value = (base[parameter.symbol][0] or 0.01) * spread ** rng.uniform(-1, 1, tries)
        table[parameter.symbol] = value * (parameter.positive | (rng.random(tries) >= zeros))
    with np.errstate(all="ignore"):
        if name == "advance_cash_credit":
            bill = table["alpha"] + table["beta"] + table["gamma"]
            table |= {part: table[part] / bill for part in ("alpha", "beta", "gamma")}
        if name == "rework_pricing":  # otherwise most items have no best price
            table["beta"] = 1 + 0.5 * spread ** rng.uniform(-1, 1, tries)
            table["lambda"] = 1 + 0.5 * spread ** rng.uniform(-1, 1, tries)
        p = Values(table)
        valid = np.all([rule.test(p) for rule in (*range_rules(model), *model.requirements)], 0)
    assert valid.sum() >= count
    return rows(p, np.flatnonzero(valid)[:count])


def _ranges(name, p, n, reach):
    """For each continuous decision, the stretches between the places where the objective jumps."""
    short, long = 1 / reach, reach
    if name == "two_level_credit":
        return {"T": [(short, long)]}
    if name == "rework_pricing":
        return {"L": [(short, long)], "p": [(p.c_B, 30 * p.c_B), (30 * p.c_B, reach * p.c_B)]}
    if name == "partial_credit":
        border = np.clip(p.Q_d / (n * p.D), short, long)
        cycles = [(short, border * (1 - 1e-9)), (border * (1 + 1e-15), long)]
        return {"T": cycles, "theta": [(p.theta_0 * short**2, p.theta_0)]}
    if name == "advance_cash_credit":
        least = p.lambda_U * short**2
        below, above = (np.clip(p.lambda_L * f, least, p.lambda_U) for f in (1, 1 + 1e-9))
        return {"q": [(p.D * short, p.D * long)], "lambda": [(least, below), (above, p.lambda_U)]}
    border = np.clip(p.M * p.D / (1 - (p.Y_min + p.Y_max) / 2), p.D * short, p.D * long)
    return {"Q": [(p.D * short, border), (border, p.D * long)], "K": [(1e-12, 1e9)]}


def search(name, p, fixed=None, also_n=(), reach=1e5):
    """The best objective on ever finer grids, for one item and many n."""
    model, fixed = get_model(name), fixed or {}
    objective = model.module("closed_form").objective
    sign = -cost_sign(model.sense)
    n = np.unique(np.rint([*range(1, 13), *13 * 2 ** np.arange(np.log2(reach / 13)), *also_n]))
    n = fixed.get("n", n[n >= 1] if len(model.decisions) > 1 else n[:1])[:, None]
    ranges = _ranges(name, p, n, reach) | {s: [(x, x)] for s, x in fixed.items() if s != "n"}
    mesh = np.meshgrid(*[np.linspace(-1, 1, 11)] * len(ranges))
    best = -np.inf
    for box in product(*ranges.values()):
        ends = [np.log(np.maximum(stretch, 1e-300)) for stretch in map(_columns(n), box)]
        middles = [(low + high) / 2 for low, high in ends]
        for width in 0.6 ** np.arange(36):
            logs = [
                np.clip(middle + width * (high - low) / 2 * offsets.ravel(), low, high)
                for middle, (low, high), offsets in zip(middles, ends, mesh, strict=True)
            ]
            values = [np.clip(np.exp(x), *stretch) for x, stretch in zip(logs, box, strict=True)]
            merit = sign * objective(p, dict(zip(ranges, values, strict=True), n=n))
            middles = [np.take_along_axis(x, merit.argmax(1)[:, None], 1) for x in logs]
            best = max(best, merit.max())
    return sign * best


def _columns(n):
    return lambda stretch: [np.broadcast_to(end, n.shape) for end in stretch]


def random_fixed(name, p, symbols, seed):
    """Values within the decisions' limits, for every row."""
    rng, fixed = np.random.default_rng(seed), {}
    for decision in get_model(name).decisions:
        factor = 10 ** rng.uniform(-1, 1, len(next(iter(vars(p).values()))))
        if decision.integer:
            value = np.ceil(3 * factor)
        elif decision.upper:
            value = limit_value(decision.upper, p) * np.minimum(factor / 4, 1)
        elif decision.lower:
            value = limit_value(decision.lower, p) * np.maximum(2 * factor, 1)
        else:
            value = factor * (0.1 if decision.name == "cycle_time" else 300)
        if decision.symbol in symbols:
            fixed[decision.symbol] = value
    return fixed


def search_under(name, p, sizes, most_shipments, longest_cycle):
    """The best objective of one item over these shipments and every n, on ever finer grids."""
    model = get_model(name)
    evaluate, sign = model.module("closed_form").evaluate, -cost_sign(model.sense)
    n, q = (x.reshape(-1, 1) for x in np.meshgrid(np.arange(1.0, most_shipments + 1), sizes))

    def decisions(x):
        """For x from 0 to 1, which spans the third decision's range on a log scale."""
        if name == "two_level_credit":
            return {"T": q * (1 - p.Y) / p.D + 0 * x}
        if name == "holding_investment":
            return {"n": n, "Q": q + 0 * x, "K": 1e7**x - 1}
        if name == "advance_cash_credit":
            return {"n": n, "q": q, "lambda": p.lambda_U * 1e-8**x}
        if name == "partial_credit":
            theta = p.theta_0 * 1e-8**x
            return {"n": n, "T": q * (1 - theta) / p.D, "theta": theta}
        price = p.c_B * 1e5**x
        return {"n": n, "L": q * price**p.beta / p.gamma, "p": price}

    x, best = np.linspace(0, 1, 401) + 0 * n, -np.inf
    for width in 0.1 ** np.arange(11) / 400:
        figures = evaluate(p, decisions(x))
        allowed = figures.policy["cycle_time"] <= longest_cycle
        merit = np.where(allowed, sign * figures.objective, -np.inf)
        best = max(best, merit.max())
        middle = np.take_along_axis(x, merit.argmax(1)[:, None], 1)
        x = np.clip(middle + width * np.linspace(-1, 1, 21), 0, 1)
    return sign * best
