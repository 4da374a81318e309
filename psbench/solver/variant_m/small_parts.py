"""The parts of a sum that are too small for the tolerance of the whole to say anything of them.

A *part* is a set of elements that shares no variable with the others. Its minimizer does not depend
on its size, so a small one is minimized again by itself, with a tolerance of its own.
"""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers, Mask
from psbench.solver.evaluation.evaluator import Point
from psbench.solver.variant_m.sampling.functions import Functions, Sample

_DISTANCE = 0.3  # of the scale, over which each part's change is measured
_ROUNDED_SHARE = 1e-5  # of a part's value: its rounding hides as much as such a change would
_SMALL = 0.01  # of the mean size of the parts


def elements_of_small_parts(functions: Functions, here: Sample, scale: Floats) -> Mask:
    """This takes one evaluation, if there are several parts."""
    part_of = _parts(functions.pattern)
    has_variables = np.diff(functions.pattern.indptr) > 0
    if functions.element_count == 1 or not has_variables.any() or np.ptp(part_of) == 0:
        return np.zeros(len(part_of), bool)
    shares = np.random.default_rng(0).uniform(1 / 2, 1, functions.n)
    moved = functions.sample(here.x + functions.inwards(here.x) * _DISTANCE * shares * scale)
    changes = arrays.sums(part_of, np.abs(moved.outputs - here.outputs))
    sizes = changes + _ROUNDED_SHARE * arrays.sums(part_of, np.abs(here.outputs))
    is_small = (changes > 0) & (sizes < _SMALL * np.nanmean(sizes))
    return is_small[part_of] & has_variables


def _parts(pattern: scipy.sparse.csr_array) -> Integers:
    """The number of each element's part."""
    graph = scipy.sparse.block_array([[None, pattern], [pattern.T, None]])
    return connected_components(graph, directed=False)[1][: pattern.shape[0]]


class Parts(Functions):
    """Some parts of a sum, with the other variables held and the other elements taken as zero."""

    def __init__(self, whole: Functions, here: Sample, is_included: Mask) -> None:
        vars(self).update(vars(whole))
        self._whole = whole
        self._held = here
        self._is_included = is_included
        self._is_moved = is_included @ whole.pattern > 0
        self._base = whole.full(here.x)
        self._is_varying = is_included | whole.is_joint
        self.observers = []
        self.free = whole.free[self._is_moved]
        self.unused = whole.unused[:0]
        self.n = len(self.free)
        self.lower = whole.lower[self._is_moved]
        self.upper = whole.upper[self._is_moved]
        self.pattern = whole.pattern[:, self._is_moved]
        self.linear = whole.linear[:, self._is_moved]
        self.start = Sample(here.x[self._is_moved], np.where(is_included, here.outputs, 0))

    def in_whole(self, sample: Sample) -> Sample:
        x = self._held.x.copy()
        x[self._is_moved] = sample.x
        return Sample(x, np.where(self._is_included, sample.outputs, self._held.outputs))

    def point(self, sample: Sample) -> Point:
        return self._whole.point(self.in_whole(sample))

    def _call(self, points: Floats, wanted: Mask) -> Floats:
        return np.where(self._is_included, super()._call(points, wanted), 0)
