"""Small convex quadratic programs, solved many at a time. The last axis of an array is the program.

Each program is

    minimise  g.d + d.H.d / 2   subject to   lower <= (d, A d) <= upper

It is solved by principal pivoting on its KKT conditions, from the unconstrained minimum. Each pivot
holds the most violated limit, or releases one whose multiplier has the wrong sign. No proof rests
on the accuracy of the result.
"""

from dataclasses import dataclass

import numpy as np

from formulations.closed_form.batches import Batch
from formulations.modeling.types import Array, Mask

_LEAST_PIVOT = 1e-11  # relative; a smaller one is taken for 0
_NO_VIOLATION = 1e-13
_PIVOTS_PER_LIMIT = 2
_FEW = 200  # among so few programs, it does not pay to set the finished ones aside
_HUGE = 1e300


def diagonal(matrices: Array) -> Array:
    """Return the diagonals of square matrices, as a view that can be written to."""
    return np.einsum("iin->in", matrices)


def invert(hessian: Array, free: Mask) -> tuple[Array, Mask]:
    """Invert the part of each matrix that belongs to the `free` coordinates, by Gauss-Jordan.

    The inverse is 0 elsewhere. Also returns whether that part is positive definite.
    """
    is_free = free.astype(float)
    inverse = hessian * is_free * is_free[:, None]
    diagonal(inverse)[:] += 1 - is_free
    is_definite = np.ones(hessian.shape[-1], dtype=bool)
    for k, least in enumerate(_LEAST_PIVOT * np.abs(diagonal(inverse))):
        column = inverse[:, k].copy()
        is_definite &= column[k] > least
        inverse[:, k] = 0
        inverse[k, k] = 1
        row = inverse[k] / column[k]
        inverse -= column[:, None] * row
        inverse[k] = row
    diagonal(inverse)[:] *= is_free
    return inverse, is_definite


def minimize(inverse: Array, gradient: Array, normals: Array, limits: Array) -> tuple[Array, Array]:
    """Return each program's step `d`, and a multiplier for each limit, above 0 at an upper one.

    `inverse` is that of H, `normals` is A, and `limits` holds `lower` and `upper`. A limit that
    cannot be met gets a huge multiplier.
    """
    # The tableau says how each of (d, A d) responds to each multiplier.
    tableau, values = inverse.copy(), -np.einsum("ijn,jn->in", inverse, gradient)
    if len(normals):
        cross = np.einsum("min,ijn->mjn", normals, inverse)
        corner = np.einsum("min,kin->mkn", cross, normals)
        columns = np.vstack([inverse, cross]), np.vstack([cross.transpose(1, 0, 2), corner])
        tableau = np.hstack(columns)
        values = np.vstack([values, np.einsum("min,in->mn", normals, values)])
    sizes = diagonal(tableau).copy()
    lower, upper = limits.clip(-_HUGE, _HUGE)
    state = _Pivoting(tableau, values, np.zeros(values.shape), lower, upper, sizes)
    _pivot_until_done(state, _PIVOTS_PER_LIMIT * len(values))
    is_held = np.abs(state.sides)
    steps = (state.values * (1 - is_held) + _held_at(state))[: len(gradient)]
    lower, upper = limits[:, : len(gradient)]
    return np.minimum(np.maximum(steps, lower), upper), state.values * is_held


@dataclass
class _Pivoting(Batch):
    """Some programs on the way to their solution, with an entry for each of their limits.

    Masks are numbers here, since NumPy multiplies many times faster than it selects.
    """

    tableau: Array
    values: Array  # of (d, A d), or the multiplier for a limit that is held
    sides: Array  # 1 if held at the upper limit, -1 at the lower, and else 0
    lower: Array
    upper: Array
    sizes: Array  # the tableau's first diagonal


def _held_at(state: _Pivoting) -> Array:
    return state.upper * (state.sides > 0) + state.lower * (state.sides < 0)


def _pivot_until_done(state: _Pivoting, pivots: int) -> None:
    """Take up to so many pivots in each program."""
    weights = (state.sizes > 0) / (state.sizes + 1 / _HUGE)
    is_inequality = state.lower < state.upper
    tie_breaks = 1 + 1e-9 * np.arange(len(weights))[:, None]
    for done in range(pivots):
        values, is_held = state.values, np.abs(state.sides)
        excess = (values - np.minimum(np.maximum(values, state.lower), state.upper)) * (1 - is_held)
        scores = np.abs(excess) * np.sqrt(weights) * (np.abs(excess) > _NO_VIOLATION)
        scores = (scores + _HUGE * ((values * state.sides < 0) & is_inequality)) * tie_breaks
        top = scores.max(axis=0)
        going = np.flatnonzero(top > 0)
        if not going.size:
            return
        if going.size < len(top) / 2 > _FEW:
            rest = state.take(going)
            _pivot_until_done(rest, pivots - done)
            state.values[:, going], state.sides[:, going] = rest.values, rest.sides
            return
        chosen = ((scores == top) & (top > 0)).astype(float)
        others, leaves = 1 - chosen, chosen * is_held
        column = np.einsum("ijn,jn->in", state.tableau, chosen)
        pivot, sign = (column * chosen).sum(axis=0), 1 - 2 * leaves.sum(axis=0)
        least = _LEAST_PIVOT * (state.sizes * (chosen - leaves)).sum(axis=0)
        pivot = sign * np.maximum(sign * pivot, least) + (top <= 0)
        step = (excess * chosen + values * leaves).sum(axis=0) / pivot
        column *= others
        state.values = values * others + (sign * chosen - column) * step + _held_at(state) * leaves
        state.sides = state.sides * others + np.sign(excess) * chosen
        # The sweep operator, or its reverse for a limit that is released.
        column -= sign * chosen
        state.tableau *= others * others[:, None]
        state.tableau -= column[:, None] * (column / pivot)
