"""Serve many requests with few joint calls.

A call is a point. It serves each request whose arguments it holds, so requests that agree on the
variables that they share can be served together.
"""

from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats, Integers, Lists
from psbench.solver.compiling.tiers import HotLoop
from psbench.solver.evaluation.batch import Batch


class Packing(NamedTuple):
    points: list[Floats]
    call_of: Integers  # each request


def pack(slots: Lists, batch: Batch, count: int, base: Floats) -> Packing:
    """The variables that no request of a call needs keep their values in `base`."""
    packing = Packing([], np.full(count, -1))
    waiting = np.arange(count)
    while len(waiting):
        point = np.full(len(base), np.nan)
        _fill(slots, batch, waiting, point, packing.call_of, len(packing.points))
        packing.points.append(np.where(np.isnan(point), base, point))
        waiting = waiting[packing.call_of[waiting] < 0]
    return packing


def pack_whole(slots: Lists, batch: Batch, count: int, base: Floats) -> Packing:
    """For a method that sees f alone: each trial asks for every element, and is one call."""
    q, width = len(slots.start) - 1, len(slots.items)
    trials = count // q
    points = np.tile(base, (trials, 1))
    points[:, slots.items] = batch.arguments[: trials * width].reshape(trials, width)
    return Packing(list(points), np.arange(count) // q)


@HotLoop
def _fill(
    slots: Lists, batch: Batch, waiting: Integers, point: Floats, call_of: Integers, call: int
) -> None:
    for request in waiting:
        element = batch.elements[request]
        variables = slots.items[slots.start[element] : slots.start[element + 1]]
        arguments = batch.arguments[batch.argument_start[request] :]
        fits = True
        for place in range(len(variables)):
            held = point[variables[place]]
            fits &= held == arguments[place] or held != held
        if fits:
            call_of[request] = call
            for place in range(len(variables)):
                point[variables[place]] = arguments[place]
