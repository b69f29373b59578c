"""Seeded random items near a model's first example, for tests and benchmarks."""

import numpy as np

from formulations.errors import InputError
from formulations.inputs.examples import example
from formulations.inputs.items import read_parameters
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Role

_MAX_DRAWS = 1000


def random_items(
    model: Formulation, count: int, seed: int, spread: float = 4
) -> list[dict[str, float]]:
    """Return the parameters of `count` valid items. The same `seed` gives the same items.

    Each parameter is the first example's value times a log-uniform factor from 1/spread to spread.
    A draw that the model refuses is repeated.
    """
    generator = np.random.default_rng(seed)
    base = example(model)
    # Fractions that split a whole, such as the parts of a bill, must go on doing so.
    bill_parts = [p.name for p in model.parameters if p.role is Role.PART_OF_BILL]
    fractions = [p.name for p in model.parameters if p.unit == units.FRACTION]

    def draw() -> dict[str, float]:
        for _ in range(_MAX_DRAWS):
            factors = spread ** generator.uniform(-1, 1, len(base))
            item = dict(zip(base, (factors * list(base.values())).tolist(), strict=True))
            total = sum(item[name] for name in bill_parts)
            item |= {name: item[name] / total for name in bill_parts}
            item |= {name: min(item[name], 1.0) for name in fractions}
            try:
                return read_parameters(model, item)
            except InputError:
                continue
        raise InputError(f"No valid random item of {model.name} lies near its example.")

    return [draw() for _ in range(count)]
