"""Problems with a kink, each started very near to it but far from the minimizer.

A run that has stalled leaves such a start. Its distance from the kink must not pass for a scale.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from benchmarks.scoreboard.rewritings import Base, Family, Function, frame
from psbench.objective.arrays import Floats


def _valley(y: Floats) -> float:
    return abs(y[0]) + y @ y / 4


def _pyramid(y: Floats) -> float:
    return np.abs(y).sum()


def _pit(y: Floats) -> float:
    return np.arctan(_valley(y) / 4)


def _beside_the_kink(shape: Function, random: Generator) -> Base:
    """Each shape has a kink where y[0] is zero."""
    best, matrix = frame(random)
    y = random.normal(size=len(best))
    y[0] *= 10 ** random.uniform(-11, -3)
    return Base(lambda z: shape(matrix @ (z - best)), best + np.linalg.solve(matrix, y), best)


def _epigraph(shape: Function, random: Generator) -> Base:
    """Minimize a last variable, which may not lie below the shape."""
    base = _beside_the_kink(shape, random)

    def excess(z: Floats) -> Floats:
        return np.array([1 + base.function(z[:-1]) - z[-1]])

    height = 1 + base.function(base.start) + random.integers(2)
    return Base(lambda z: z[-1], np.r_[base.start, height], np.r_[base.best, 1], excess)


_BASES: dict[str, Callable[[Generator], Base]] = {
    "valley": partial(_beside_the_kink, _valley),
    "pyramid": partial(_beside_the_kink, _pyramid),
    "pit": partial(_beside_the_kink, _pit),
    "above a valley": partial(_epigraph, _valley),
    "above a pyramid": partial(_epigraph, _pyramid),
}
KINKS = Family(_BASES, ("as it is", "constant", "origin", "constant and origin"), repeats=6)
