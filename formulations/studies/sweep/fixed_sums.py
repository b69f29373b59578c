"""Groups of parameters whose sum is fixed, such as the parts of a bill, which add up to 1.

No such parameter can change alone. When a sweep varies one, the others in its group must follow.
"""

from collections.abc import Collection, Mapping
from fractions import Fraction

from formulations.modeling.declaration import Formulation, Rule
from formulations.studies.sweep.values import as_fraction

_TEST_STEP = 1e-6  # as a fraction of a group's sum


class FixedSums:
    """The fixed sums of one item, found by testing the model's requirements on its parameters."""

    def __init__(self, model: Formulation, parameters: Mapping[str, float]) -> None:
        self._model = model
        self._parameters = parameters
        self._groups: list[list[str]] = []
        for rule in model.requirements:
            names = list(dict.fromkeys(model.by_alias[symbol].name for symbol in rule.symbols))
            if len(names) > 1 and self._fixes_sum(rule, names):
                self._groups.append(names)

    def _fixes_sum(self, rule: Rule, names: list[str]) -> bool:
        """Return whether a rule breaks when one parameter moves, but not if another offsets it."""

        def holds_after(moves: Mapping[str, float]) -> bool:
            moved = {name: value + moves.get(name, 0) for name, value in self._parameters.items()}
            return bool(rule.test(self._model.values(moved)))

        step = _TEST_STEP * sum(self._parameters[name] for name in names)
        single_moves = [{name: sign * step} for name in names for sign in (1, -1)]
        offset_moves = [{names[0]: step, name: -step} for name in names[1:]]
        return not any(map(holds_after, single_moves)) and all(map(holds_after, offset_moves))

    def followers(self, varied: Collection[str]) -> list[str]:
        """Return the other parameters that must change when these are varied."""
        return [name for group in self._groups for name in _followers(group, varied)]

    def with_followers(self, changes: Mapping[str, float]) -> dict[str, float]:
        """Return `changes`, which are new values by name, with new values for their followers.

        The followers keep each sum. They move in proportion, or by equal amounts if all are 0.
        """
        result = dict(changes)
        for group in self._groups:
            old = {name: as_fraction(self._parameters[name]) for name in group}
            followers = _followers(group, changes)
            remainder = sum(old.values(), Fraction())
            remainder -= sum(as_fraction(changes[name]) for name in group if name in changes)
            old_total = sum(old[name] for name in followers)
            for name in followers:
                share = old[name] / old_total if old_total else Fraction(1, len(followers))
                # None goes below 0, so that the error which the user sees is about the sum.
                result[name] = max(float(remainder * share), 0.0)
        return result

    def note(self, varied: Collection[str]) -> str:
        """Return a sentence on which parameters must change with these to keep a sum, or ""."""
        names = self.followers(varied)
        if not names:
            return ""
        if len(names) == 1:
            return f"{names[0]} moves too, since the model fixes the sum of these parameters."
        how = "in proportion" if any(self._parameters[n] for n in names) else "by equal amounts"
        return f"{' and '.join(names)} move too, {how}, since the model fixes their sum."


def _followers(group: list[str], varied: Collection[str]) -> list[str]:
    """Return the parameters of a group that are not varied, provided that some other one is."""
    if set(group).isdisjoint(varied):
        return []
    return [name for name in group if name not in varied]
