"""The range of every step of a tape, and of its gradient, over many boxes at once.

This is forward-mode automatic differentiation in interval arithmetic. NumPy's time goes to calls
and not to numbers, so all steps that have the same operation and the same depth are done in one.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from formulations.modeling.types import Array, Mask
from formulations.solvers.proof import interval_arithmetic as ia
from formulations.solvers.proof.interval_arithmetic import Interval
from formulations.solvers.proof.tape import Step


class Enclosure:
    def __init__(self, steps: Mapping[int, Step]) -> None:
        """`steps` are by their position on the tape, each after its inputs."""
        self.size = max(steps) + 1
        depths: dict[int, int] = {}
        alike: dict[tuple[int, str, float], list[int]] = defaultdict(list)
        for position, step in steps.items():
            depths[position] = max((depths[earlier] + 1 for earlier in step.inputs), default=0)
            alike[depths[position], step.operation, step.number].append(position)
        self._layers = [
            _Layer(positions, [steps[position] for position in positions])
            for _, positions in sorted(alike.items())
        ]

    def __call__(self, boxes: Interval, gradients: bool) -> tuple[Interval, Mask]:
        """Enclose the steps over `boxes`, whose axes are the end, the variable and the box.

        The result's axes are the end, the step, the part and the box. Part 0 is the value, and part
        1 + k the derivative by variable k. The mask says, by step and box, where a step has no
        value anywhere in the box, such as the logarithm of a range below 0.
        """
        _, variables, count = boxes.shape
        found = np.empty((2, self.size, 1 + variables * gradients, count))
        undefined = np.zeros((self.size, count), dtype=bool)
        for layer in self._layers:
            at = layer.positions
            match layer.operation:
                case "one":
                    found[:, at] = 0
                    found[:, at, 0] = 1
                case "variable":
                    found[:, at] = (np.arange(found.shape[2]) == 1 + layer.number)[:, None]
                    found[:, at, 0] = boxes[:, int(layer.number), None]
                case "sum":
                    terms = ia.widened(found[layer.ends, layer.inputs] * layer.factors)
                    found[:, at] = np.add.reduceat(terms, layer.starts, axis=1)
                case "product":
                    x, y = found[:, layer.inputs[::2]], found[:, layer.inputs[1::2]]
                    found[:, at] = _product(x, y)
                case _:
                    found[:, at], undefined[at] = layer.apply(found[:, layer.inputs])
        return found, undefined


class _Layer:
    """Steps with one operation, none of which needs another's result."""

    def __init__(self, positions: list[int], steps: Sequence[Step]) -> None:
        self.positions = np.array(positions)
        self.operation, self.number = steps[0].operation, steps[0].number
        self.inputs = np.array([earlier for step in steps for earlier in step.inputs])
        if self.operation == "sum":
            factors = np.array([factor for step in steps for factor in step.factors])
            self.factors = factors[:, None, None]
            self.ends = np.array([factors < 0, factors >= 0], dtype=int)  # a minus swaps the ends
            self.starts = np.cumsum([0, *(len(step.inputs) for step in steps[:-1])])

    def apply(self, inner: Interval) -> tuple[Interval, Array | bool]:
        """A function of one argument, by the chain rule, and where it has no value."""
        is_power = self.operation == "power"
        function = ia.power_function(self.number) if is_power else ia.FUNCTIONS[self.operation]
        x, (first, last) = inner[:, :, :1], function.domain
        singular, outside = None, False
        if first > -np.inf:
            singular = (x[0] <= first) | (x[1] >= last) & (last < np.inf)
            outside = ((x[1] < first) | (x[0] > last))[:, 0]
            x = np.clip(x, first, last)
        elif is_power and self.number < 0:
            singular = (x[0] <= 0) & (x[1] >= 0)
        if inner.shape[2] > 1:
            slope = ia.outward(function.slope(x))
            if singular is not None:  # the mean value theorem does not hold across such a point
                ia.unknown(slope, singular)
            inner[:, :, 1:] = ia.times(inner[:, :, 1:], slope)
        inner[:, :, :1] = ia.outward(function.value(x))
        return inner, outside


def _product(x: Interval, y: Interval) -> Interval:
    result = ia.times(x, y[:, :, :1])
    ia.outward(result[:, :, 0])
    if x.shape[2] > 1:
        result[:, :, 1:] = ia.widened(result[:, :, 1:]) + ia.widened(
            ia.times(y[:, :, 1:], x[:, :, :1])
        )
    return result
