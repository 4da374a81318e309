"""Keep a model's step within the bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats, Mask
from psbench.solver.models import parameters as p
from psbench.solver.models.geometry.basis import Basis


class Step(NamedTuple):
    u: Floats
    decrease: float  # predicted
    length: float  # in the norm of the trust region


def within_bounds(
    basis: Basis,
    x: Floats,
    gradient: Floats,
    minimize: Callable[[Floats, Mask], Floats],
    decrease: Callable[[Floats], float],
) -> Step:
    """An active-set method: a variable that reaches a bound stays there, and the others go on.

    `minimize` gives the model's best step from a given one, changing the free places alone.
    """
    forwards, backwards = basis.room(x)
    is_free = ~basis.is_axis | (np.where(gradient < 0, forwards, backwards) > 0)
    best, most = np.zeros(len(x)), 0.0
    for _ in range(p.INNER_ROUNDS):
        target = minimize(best, is_free)
        for halvings in range(p.INNER_ROUNDS**2 // 2):
            wanted = target if halvings == 0 else best + (target - best) / 2**halvings
            u = basis.projected(x, wanted)
            is_cut = u != wanted
            if (found := decrease(u)) > most:
                best, most = u, found
                break
            if not is_cut.any():
                break
            is_blocked = is_cut
        if not (is_cut.any() or halvings):
            break
        is_free = is_free & ~(is_cut if is_cut.any() else is_blocked)
        if not is_free.any():
            break
    return Step(best, most, float(np.linalg.norm(best)))
