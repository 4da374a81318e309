"""One limited-memory BFGS model for the sum of the elements too wide for a model each."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from psbench.model.arrays import Floats, Lists
from psbench.solver.jit import entry_point, signed
from psbench.solver.state import Batch, Point, Search

_PAIRS = 12


class WideModel:
    """The gradient comes from central differences in the polls. Units are initial steps."""

    def __init__(self, search: Search, is_wide: NDArray[np.bool_], scale: Floats) -> None:
        self._search, self._is_wide, self._scale = search, is_wide, scale
        n = len(scale)
        # The change in the sum of the wide elements, and in the variable, below and above x.
        self._rises, self._shifts = np.zeros((2, n)), np.zeros((2, n))
        self._centre, self._gradient = self._position(), np.zeros(n)
        self._pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_PAIRS)
        self._is_measured = False
        # The Hessian is diagonal + Σ sign · u uᵀ.
        self._diagonal, self._vectors, self._signs = np.zeros(n), np.zeros((0, n)), np.zeros(0)

    def _position(self) -> Floats:
        return self._search.current.x[: len(self._scale)] / self._scale

    def begin_probe(self) -> Floats:
        self._rises[:], self._shifts[:] = 0, 0
        return self._position()

    def observe(self, count: int) -> None:
        search = self._search
        _add_differences(
            search.objective.slots,
            self._is_wide,
            search.current,
            search.batch,
            count,
            self._rises,
            self._shifts,
        )

    def end_probe(self, polled_at: Floats) -> None:
        expected = self._gradient + self.times(polled_at - self._centre)
        is_usable = np.isfinite(self._rises)
        rise = np.diff(np.where(is_usable, self._rises, 0), axis=0)[0]
        span = np.diff(np.where(is_usable, self._shifts, 0), axis=0)[0] / self._scale
        gradient = np.divide(rise, span, out=expected, where=span > 0)
        step, change = (polled_at - self._centre) * (span > 0), gradient - self._gradient
        if self._is_measured and step @ change > 1e-10 * math.sqrt(step @ step * (change @ change)):
            self._pairs.append((step, change))
            self._rebuild(span > 0)
        self._centre, self._gradient, self._is_measured = polled_at, gradient, True

    def _rebuild(self, is_involved: NDArray[np.bool_]) -> None:
        step, change = self._pairs[-1]
        if self._is_wide.all():
            shape = self._measured_diagonal()
            curvature = shape * (change @ (change / shape)) / (step @ change)
        else:  # beside other elements, a wide one is often a penalty, flat in most directions
            curvature = min(step @ change / (step @ step) for step, change in self._pairs)
        self._diagonal = curvature * is_involved
        self._vectors, self._signs = self._vectors[:0], self._signs[:0]
        for step, change in self._pairs:
            old = self.times(step)
            if step @ old > 0:
                added = [change / math.sqrt(step @ change), old / math.sqrt(step @ old)]
                self._vectors = np.vstack([self._vectors, *added])
                self._signs = np.r_[self._signs, 1, -1]

    def _measured_diagonal(self) -> Floats:
        """The sizes of the last probe's second differences, kept away from zero."""
        with np.errstate(all="ignore"):
            shifts = self._shifts / self._scale
            sizes = np.abs(np.diff(self._rises / shifts, axis=0) / np.diff(shifts, axis=0))[0]
        is_known = np.isfinite(sizes) & (sizes > 0)
        typical = np.median(sizes[is_known]) if is_known.any() else 1.0
        return np.where(is_known, np.maximum(sizes, 1e-4 * typical), typical)

    def gradient(self) -> Floats:
        return self._gradient + self.times(self._position() - self._centre)

    def times(self, vector: Floats) -> Floats:
        return self._diagonal * vector + (self._signs * (self._vectors @ vector)) @ self._vectors


@entry_point
def _add_differences(
    slots: Lists,
    is_wide: NDArray[np.bool_],
    current: Point,
    batch: Batch,
    count: int,
    rises: Floats,
    shifts: Floats,
) -> None:
    """Count each request of a wide element that moves just one variable."""
    for request in range(count):
        element = batch.elements[request]
        if not is_wide[element]:
            continue
        argument, moved, j, shift = signed(batch.argument_start[request]), 0, 0, 0.0
        for slot in range(slots.start[element], slots.start[element + 1]):
            difference = batch.arguments[argument] - current.x[slots.items[slot]]
            if difference != 0:
                moved, j, shift = moved + 1, signed(slots.items[slot]), difference
            argument += 1
        if moved == 1:
            rises[signed(shift > 0), j] += batch.values[request] - current.values[element]
            shifts[signed(shift > 0), j] = shift
