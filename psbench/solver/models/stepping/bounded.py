"""Keep a model's step within the bounds."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models.sampling.frames import Frames
from psbench.solver.models.sampling.walker import Mask

_MAX_FACES = 8
_MAX_HALVINGS = 30


class Step(NamedTuple):
    u: Floats
    gain: float  # the fall in f that the model predicts
    in_box: float | None = None  # its length, if the radius is that of a ball around a box

    @property
    def length(self) -> float:
        return math.sqrt(self.u @ self.u) if self.in_box is None else self.in_box


# The model's best step from a given one, changing the free places alone.
Minimizer = Callable[[Floats, Mask], Step]


def within_bounds(frames: Frames, gradient: Floats, minimize: Minimizer) -> Step:
    """Variables that reach a bound stay there while the search goes on in the others."""
    forwards, backwards = frames.room()
    is_free = ~frames.is_axis | (np.where(gradient < 0, forwards, backwards) > 0)
    best, none = Step(np.zeros(frames.size), 0.0), np.zeros(frames.size, bool)
    for _ in range(_MAX_FACES):
        target = minimize(best.u, is_free)
        u, is_cut = frames.project(target.u)
        if not is_cut.any():
            return target if target.gain > best.gain else best
        for halvings in range(1, _MAX_HALVINGS):
            if (projected := minimize(u, none)).gain > best.gain:
                break
            u, _ = frames.project(best.u + (target.u - best.u) / 2**halvings)
        else:  # even a short step runs into these bounds, so hold them where they are
            projected = best
        best, is_free = projected, is_free & ~is_cut
    return best
