"""The storage of the elements' quadratics, and the evaluations that they learn from."""

from typing import NamedTuple

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers, Lists
from psbench.solver.compiling.native import pointers
from psbench.solver.compiling.tiers import HotLoop, signed
from psbench.solver.models.sampling.walker import Mask
from psbench.solver.models.storage import Quadratics

_SAMPLES_PER_VARIABLE = 5
_EXTRA_SAMPLES = 4


class Samples(NamedTuple):
    """For each element, a ring of its latest (variables, value)."""

    variables: Lists
    start: Integers
    rings: Floats
    room: Integers
    taken: Integers
    is_new: Mask


def new_storage(places: Lists, variable: Integers, x: Floats) -> tuple[Quadratics, Samples]:
    widths = arrays.lengths(places)
    variables = arrays.pack(widths, variable[places.items])
    room = np.where(widths > 0, _SAMPLES_PER_VARIABLE * widths + _EXTRA_SAMPLES, 0)
    start = np.cumsum(np.r_[0, room * (widths + 1)])
    quadratics = Quadratics(
        places=places,
        centre=x[variables.items],
        gradient=np.zeros(len(places.items)),
        hessian_start=np.cumsum(np.r_[0, widths**2]),
        hessian=np.zeros(np.sum(widths**2)),
    )
    count = np.zeros(len(widths), np.int64)
    return quadratics, Samples(variables, start, np.zeros(start[-1]), room, count, count > 0)


@HotLoop
def remember(storage: Samples, points: Floats, wanted: Mask, values: Floats) -> None:
    """Add each finite value that was wanted to its element's ring."""
    samples = pointers(storage)
    for row in range(len(points)):
        for element in range(wanted.shape[1]):
            value = values[row, element]
            if not (wanted[row, element] and samples.room[element] and value - value == 0):
                continue
            first = signed(samples.variables.start[element])
            width = signed(samples.variables.start[element + 1]) - first
            at = samples.start[element] + samples.taken[element] % samples.room[element] * (
                width + 1
            )
            for a in range(width):
                samples.rings[at + a] = points[row, samples.variables.items[first + a]]
            samples.rings[at + width] = value
            samples.taken[element] += 1
            samples.is_new[element] = 1
