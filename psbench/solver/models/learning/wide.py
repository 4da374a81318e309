"""One limited-memory BFGS model for the sum of the elements too wide for a quadratic each."""

import math
from collections import deque

import numpy as np
from scipy.linalg.blas import dnrm2 as norm  # safe from overflow

from psbench.objective.arrays import Floats
from psbench.solver.models.sampling.frames import Frames
from psbench.solver.models.sampling.walker import Mask
from psbench.solver.models.stepping.trust_region import LowRank

_PAIRS = 12


def no_curvature(size: int) -> LowRank:
    return LowRank(np.zeros(size), np.zeros(0), np.zeros(0), 0)


class WideModel:
    """In u. The gradient comes from central differences alone."""

    def __init__(self, frames: Frames, x: Floats, is_alone: bool) -> None:
        self._frames, self._is_alone = frames, is_alone
        self._centre, self._gradient = x, np.zeros(frames.size)
        self._pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_PAIRS)
        self._is_measured = False
        self._is_involved = np.zeros(frames.size, bool)
        self.curvatures = np.zeros(frames.size)  # the last probe's second differences
        self.hessian = no_curvature(frames.size)

    def gradient(self, x: Floats) -> Floats:
        return self._gradient + self._times(self._frames.coordinates(x - self._centre))

    def learn(self, x: Floats, slopes: Floats, curvatures: Floats, is_involved: Mask) -> None:
        gradient = np.where(np.isfinite(slopes), slopes, self.gradient(x))
        step = self._frames.coordinates(x - self._centre) * is_involved
        change = gradient - self._gradient
        if self._is_measured and step @ change > 1e-10 * norm(step) * norm(change):
            self._pairs.append((step, change))
        self._centre, self._gradient, self._is_measured = x, gradient, True
        self.curvatures, self._is_involved = curvatures, is_involved
        self._rebuild()

    def rescale(self, factors: Floats) -> None:
        self._gradient, self.curvatures = self._gradient * factors, self.curvatures * factors**2
        self._pairs = deque(((s / factors, y * factors) for s, y in self._pairs), _PAIRS)
        self._rebuild()

    def _times(self, vector: Floats) -> Floats:
        diagonal, vectors, signs, rank = self.hessian
        vectors = vectors.reshape(rank, len(vector))
        return diagonal * vector + (signs * (vectors @ vector)) @ vectors

    def _rebuild(self) -> None:
        diagonal = self._measured_diagonal() if self._is_alone else np.zeros(len(self._gradient))
        if self._pairs and self._is_alone:
            step, change = self._pairs[-1]
            diagonal *= (change @ (change / diagonal)) / (step @ change)
        elif self._pairs:  # beside other elements, a wide one is often a penalty, mostly flat
            diagonal += min(step @ change / (step @ step) for step, change in self._pairs)
        self.hessian = no_curvature(0)._replace(diagonal=diagonal * self._is_involved)
        for step, change in self._pairs:
            old = self._times(step)
            if step @ old > 0:
                diagonal, vectors, signs, rank = self.hessian
                added = change / math.sqrt(step @ change), old / math.sqrt(step @ old)
                self.hessian = LowRank(
                    diagonal, np.concatenate([vectors, *added]), np.r_[signs, 1, -1], rank + 2
                )

    def _measured_diagonal(self) -> Floats:
        """The sizes of the second differences, kept away from zero."""
        sizes = np.abs(self.curvatures)
        is_known = np.isfinite(sizes) & (sizes > 0)
        typical = np.median(sizes[is_known]) if is_known.any() else np.abs(self._gradient).max()
        return np.where(is_known, np.maximum(sizes, 1e-4 * typical), typical or 1.0)
