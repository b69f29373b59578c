"""Enclose the value and the gradient of every step of a tape, over many boxes at once.

This is forward-mode automatic differentiation in interval arithmetic. NumPy's time goes to calls
and not to numbers, so all steps with the same operation and the same depth are done in one call.

Every array of enclosures has the shape (2, steps, parts, boxes). The first axis is the end of the
interval. Part 0 is the value, and part 1 + k is the derivative by variable k.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from formulations.modeling.types import Array, Mask
from formulations.solvers.problem.expansion import ONE, Step
from formulations.solvers.proof import interval_arithmetic as ia
from formulations.solvers.proof.interval_arithmetic import Interval
from formulations.solvers.tolerances import LAST_PLACES


def values_of(enclosures: Interval) -> Interval:
    """Return the ranges of the values, with shape (2, steps, boxes), as a view."""
    return enclosures[:, :, 0]


def slopes_of(enclosures: Interval) -> Interval:
    """Return the ranges of the derivatives, with shape (2, steps, variables, boxes), as a view."""
    return enclosures[:, :, 1:]


class TapeEvaluator:
    """Evaluates steps of a tape, which are given by position, each after its inputs."""

    def __init__(self, steps: Mapping[int, Step]) -> None:
        self.length = max(steps) + 1
        depths: dict[int, int] = {}
        alike: dict[tuple[int, str, float], list[int]] = defaultdict(list)
        for position, step in steps.items():
            depths[position] = max((depths[earlier] + 1 for earlier in step.inputs), default=0)
            alike[depths[position], step.operation, step.number].append(position)
        self._layers = [
            _Layer(positions, [steps[position] for position in positions])
            for _, positions in sorted(alike.items())
        ]

    def enclose(self, boxes: Interval, gradients: bool) -> tuple[Interval, Mask]:
        """Return the enclosures of the steps over `boxes`, whose shape is (2, variables, boxes).

        Without `gradients`, they have part 0 alone. The second result, of shape (steps, boxes), is
        True where a step has no value anywhere in a box, as the logarithm of a negative range.
        """
        _, variable_count, box_count = boxes.shape
        part_count = 1 + variable_count if gradients else 1
        ranges = np.empty((2, self.length, part_count, box_count))
        is_undefined = np.zeros((self.length, box_count), dtype=bool)
        for layer in self._layers:
            at = layer.positions
            match layer.operation:
                case "one":
                    ranges[:, at] = 0
                    ranges[:, at, 0] = 1
                case "variable":
                    ranges[:, at] = (np.arange(part_count) == 1 + layer.number)[:, None]
                    ranges[:, at, 0] = boxes[:, int(layer.number), None]
                case "sum":
                    terms = ranges[layer.ends, layer.inputs] * layer.coefficients
                    terms = ia.widened(terms, by=layer.rounding_of_terms)
                    ranges[:, at] = ia.widened(np.add.reduceat(terms, layer.first_terms, axis=1))
                case "either":
                    x, y = ranges[:, layer.inputs[::2]], ranges[:, layer.inputs[1::2]]
                    ranges[:, at] = np.fmax(x[0], y[0]), np.fmin(x[1], y[1])
                case "product":
                    x, y = ranges[:, layer.inputs[::2]], ranges[:, layer.inputs[1::2]]
                    ranges[:, at] = _product(x, y)
                case _:
                    ranges[:, at], is_undefined[at] = layer.apply_function(ranges[:, layer.inputs])
        return ranges, is_undefined


def _has_exact_terms(step: Step) -> bool:
    """Return whether a sum is one addition of exact numbers, as `1 - x` and `n - 3` are.

    Only its result is then rounded, so a range that ends at 0 does not cross it.
    """
    pairs = zip(step.inputs, step.coefficients, strict=True)
    return len(step.inputs) == 2 and all(at == ONE or abs(c) == 1 for at, c in pairs)


class _Layer:
    """Steps with the same operation, of which none needs the result of another.

    `inputs` holds the inputs of all the steps, one step's after another's. For sums, `first_terms`
    says where each step's begin, and `ends` which end of each input gives the lower and the upper
    end of its term.
    """

    def __init__(self, positions: list[int], steps: Sequence[Step]) -> None:
        self.positions = np.array(positions)
        self.operation = steps[0].operation
        self.number = steps[0].number
        self.inputs = np.array([earlier for step in steps for earlier in step.inputs])
        if self.operation == "sum":
            coefficients = np.array([c for step in steps for c in step.coefficients])
            self.coefficients = coefficients[:, None, None]
            self.ends = np.array([coefficients < 0, coefficients >= 0], dtype=int)
            errors = [0 if _has_exact_terms(s) else LAST_PLACES for s in steps for _ in s.inputs]
            self.rounding_of_terms = np.array(errors)[:, None, None]
            self.first_terms = np.cumsum([0, *(len(step.inputs) for step in steps[:-1])])

    def apply_function(self, arguments: Interval) -> tuple[Interval, Array | bool]:
        """Apply a function of one argument by the chain rule, overwriting `arguments`.

        Returns the enclosures, and where an argument lies wholly outside the function's domain.
        """
        is_power = self.operation == "power"
        rule = ia.power_rule(self.number) if is_power else ia.INTERVAL_RULES[self.operation]
        x = values_of(arguments)
        first, last = rule.domain
        has_singularity = None
        is_outside = False
        if first > -np.inf:
            has_singularity = (x[0] <= first) | ((x[1] >= last) & (last < np.inf))
            is_outside = (x[1] < first) | (x[0] > last)
            x = np.clip(x, first, last)
        elif is_power and self.number < 0:
            has_singularity = (x[0] <= 0) & (x[1] >= 0)
            is_outside = (x == 0).all(axis=0)
        if (inner_slopes := slopes_of(arguments)).size:
            slope = ia.rounded_outward(rule.slope(x))
            if has_singularity is not None:  # the mean value theorem does not hold across one
                ia.set_unbounded(slope, has_singularity)
            inner_slopes[:] = ia.times(inner_slopes, _for_each_part(slope))
        values_of(arguments)[:] = ia.rounded_outward(rule.value(x))
        return arguments, is_outside


def _product(x: Interval, y: Interval) -> Interval:
    """Return the enclosures of x * y, with the derivatives x' y + y' x."""
    result = ia.times(x, _for_each_part(values_of(y)))
    ia.rounded_outward(values_of(result))
    if (slopes := slopes_of(result)).size:
        second_term = ia.widened(ia.times(slopes_of(y), _for_each_part(values_of(x))))
        slopes[:] = ia.widened(slopes) + second_term
    return result


def _for_each_part(factors: Interval) -> Interval:
    """Return one interval for each step and box, so that it multiplies every part alike."""
    return np.expand_dims(factors, axis=2)
