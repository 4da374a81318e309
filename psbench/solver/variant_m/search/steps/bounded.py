"""Keep a model's step within the bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats, Mask
from psbench.solver.variant_m.search.geometry.basis import Basis

_MAX_FACES = 8
_SHARES = 0.5 ** np.arange(32)  # of a step, in the projected search


class Step(NamedTuple):
    u: Floats
    decrease: float  # predicted
    length: float  # in the norm of the trust region


Minimize = Callable[[Floats, Mask], Floats]  # the best step from this one, in the free places
Decrease = Callable[[Floats], float]


def within_bounds(
    basis: Basis, x: Floats, gradient: Floats, minimize: Minimize, decrease: Decrease
) -> Step:
    """An active-set method: a variable that reaches a bound stays there, and the others go on."""
    forwards, backwards = basis.room(x)
    room_downhill = np.where(gradient < 0, forwards, backwards)
    is_free = ~basis.is_axis | (room_downhill > 0)
    best = Step(np.zeros(len(x)), 0.0, 0.0)
    for _ in range(_MAX_FACES):
        best, is_blocked = _projected_search(basis, x, best, minimize(best.u, is_free), decrease)
        is_free = is_free & ~is_blocked
        if not (is_blocked.any() and is_free.any()):
            break
    return best


def _projected_search(
    basis: Basis, x: Floats, best: Step, target: Floats, decrease: Decrease
) -> tuple[Step, Mask]:
    """Back off from the target until its projection beats the best step, or needs no projection.

    Also returns the directions that the bounds have blocked last.
    """
    is_blocked = np.zeros(len(x), bool)
    for share in _SHARES:
        wanted = target + (1 - share) * (best.u - target)
        u = basis.projected(x, wanted)
        is_inside = np.all(u == wanted)
        if not is_inside:
            is_blocked = u != wanted
        gain = decrease(u)
        if gain > best.decrease:
            return Step(u, gain, float(np.linalg.norm(u))), is_blocked
        if is_inside:
            break
    return best, is_blocked
