"""Keep a model's step within the bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats, Mask
from psbench.solver.models.geometry.basis import Basis
from psbench.solver.sampling import parameters as p


class Step(NamedTuple):
    u: Floats
    decrease: float  # predicted
    length: float  # in the norm of the trust region


Minimize = Callable[[Floats, Mask], Floats]  # the best step from this one, in the free places


def within_bounds(
    basis: Basis, x: Floats, gradient: Floats, minimize: Minimize, decrease: Callable[..., float]
) -> Step:
    """An active-set method: a variable that reaches a bound stays there, and the others go on."""
    forwards, backwards = basis.room(x)
    is_free = ~basis.is_axis | (np.where(gradient < 0, forwards, backwards) > 0)
    best, most = np.zeros(len(x)), 0.0
    for _ in range(p.ROUNDS):
        target = minimize(best, is_free)
        is_blocked = np.zeros(len(x), bool)
        for share in 0.5 ** np.arange(p.ROUNDS**2 // 2):  # a projected search
            u = basis.projected(x, wanted := target + (1 - share) * (best - target))
            is_blocked = u != wanted if np.any(u != wanted) else is_blocked
            if (found := decrease(u)) > most or np.all(u == wanted):
                break
        best, most = (u, found) if found > most else (best, most)
        is_free = is_free & ~is_blocked
        if not (is_blocked.any() and is_free.any()):
            break
    return Step(best, most, float(np.linalg.norm(best)))
