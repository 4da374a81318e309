"""Elements of one shape, with their recent samples. Their models are updated together."""

from typing import Any

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers
from psbench.solver.models.geometry.basis import Basis
from psbench.solver.models.learning.interpolation import Quadratics, Samples
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.directions import Directions
from psbench.solver.sampling.functions import Sample

_CHUNK = 2**15  # numbers in the kernels that are solved together: they should fit the cache


class Block:
    """q elements, each with m outputs and w directions.

    A *wide* element has too many directions or outputs to interpolate, and relies on differences.
    If it is *tall*, with very many residuals, it keeps no samples at all.
    The residuals of a fit to more data than variables begin with linear models, which are cheaper.
    """

    def __init__(self, rows: Integers, is_residual: bool, directions: Directions) -> None:
        self.rows, self.is_residual = rows, is_residual
        (q, m), w = rows.shape, len(arrays.row(directions.entries, rows[0, 0]))
        starts = directions.entries.start[rows].astype(np.int64)[..., None]
        self.places = directions.direction[starts[:, 0] + np.arange(w)]
        self.is_alone = q == 1 and m * w == len(directions.output)  # a slice then saves copying
        self.entries: Any = slice(None) if self.is_alone else (starts + np.arange(w)).ravel()
        most = p.VERY_WIDE if is_residual else p.MAX_WIDTH
        self.is_tall = m > p.MANY_DATA + w**2
        self.is_wide = self.is_tall or w > most
        self.models = Quadratics(np.zeros((q, m, w)), None)
        self.count, self.is_new = np.zeros(q, int), np.zeros(q, bool)
        self.keeps_samples = not self.is_wide or (is_residual and not self.is_tall)
        room = p.PAIRS * self.keeps_samples if self.is_wide else 2 * (w + 1)
        self._points, self._values = np.zeros((q, room, w)), np.zeros((q, room, m))
        if m <= w:
            self.add_curvature()
        self.reach = np.full(q, p.VALUES.first_radius)  # over which each model should be accurate
        self._slopes, self._curvatures = np.zeros((2, q))  # the largest of each
        self._sizes = np.full(q, np.abs(directions.functions.start.outputs).max() or np.inf)

    def add_curvature(self) -> None:
        """Make linear models quadratic, if that is affordable. They then keep more samples."""
        q, m, w = self.models.gradients.shape
        # A fit to many data gains from them only if the samples can determine a quadratic.
        is_useful = m <= w <= p.MAX_WIDTH or w <= p.SMALL_FIT
        if self.models.hessians is None and not self.is_wide and is_useful:
            self.models.hessians = np.zeros((q, m, w, w))
            self.count = np.minimum(self.count, self._points.shape[1])
            more = (0, 0), (0, (p.SAMPLES - 2) * (w + 1)), (0, 0)
            self._points, self._values = np.pad(self._points, more), np.pad(self._values, more)

    def observe(self, x: Floats, outputs: Floats, centre: Floats, basis: Basis) -> None:
        """The newest sample replaces the oldest. A wild one would only spoil the model."""
        x, y = x[self.places], outputs[self.rows]
        lengths = np.abs(basis.coordinates(x - centre[self.places], self.places)).sum(axis=1)
        changes = lengths * (self._slopes + self._curvatures * lengths)
        sizes = np.abs(y).max(axis=1)
        # Until there is a model, only a value is wild beside which the others would be rounding.
        is_wild = sizes * np.where(changes > 0, p.SMALL, p.JITTER) > self._sizes + changes
        chosen = np.flatnonzero((sizes < np.inf) & (lengths > 0) & ~is_wild)
        slots = chosen, self.count[chosen] % self._points.shape[1]
        self._points[slots], self._values[slots] = x[chosen], y[chosen]
        self.count[chosen] += 1
        self.is_new[chosen] = True

    def update(self, here: Sample, basis: Basis, noise: Floats) -> None:
        new, outputs = np.flatnonzero(self.is_new), here.outputs[self.rows]
        room = min(self._points.shape[1], self.count.max())
        chunk = 1 + _CHUNK // (room**2 + 1)
        for first in range(0, len(new), chunk):
            is_all = len(outputs) == len(new) <= chunk  # a slice is then quicker, as it is no copy
            chosen: Any = slice(None) if is_all else new[first : first + chunk]
            places = self.places[chosen, None]
            offsets = basis.coordinates(self._points[chosen, :room] - here.x[places], places)
            offsets[np.arange(room) >= self.count[chosen, None]] = 0
            values, own_noise = self._values[chosen, :room], noise[self.rows[chosen]]
            samples = Samples(offsets, values, outputs[chosen], own_noise)
            self.models.learn(chosen, samples, self.reach[chosen, None, None])
        self.is_new[:] = False
        self._slopes, self._curvatures = self.models.largest()
        self._sizes = np.where(self._slopes > 0, np.abs(outputs).max(axis=1), self._sizes)
