"""What happened in each iteration, for a caller that asks to see it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats, Integers


class Iteration(NamedTuple):
    nit: int  # as the paper counts, so that the first iteration has 2
    step: float  # the largest in its poll, in initial steps
    polled: Integers  # subspaces
    candidates: Integers  # those that can lower f
    increments: Floats  # of the candidates
    chosen: Integers  # in the order of their selection
    doubled: Integers  # variables
    halved: Integers
    grid_minimizer: bool
    nfev: float
    fun: float


Observer = Callable[[Iteration], None]


class Poll(NamedTuple):
    """The first half of an `Iteration`, whose lists the selection overwrites."""

    step: float
    polled: Integers
    candidates: Integers
    increments: Floats


def poll_of(step: float, polled: Integers, increments: Floats) -> Poll:
    """`increments` has an entry for every subspace."""
    polled = np.sort(polled).astype(np.int64)
    candidates = polled[increments[polled] < 0]
    return Poll(step, polled, candidates, increments[candidates])
