"""Elements of one shape, with their recent samples. Their models are updated together."""

from typing import Any

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers, Mask
from psbench.solver.variant_m.sampling.directions import Directions
from psbench.solver.variant_m.sampling.functions import Sample
from psbench.solver.variant_m.search.geometry.basis import MAX_FULL, Basis
from psbench.solver.variant_m.search.models.interpolation import Quadratics, Samples

# The shapes that can be interpolated.
_MAX_WIDTH_OF_HESSIAN = MAX_FULL
_MAX_WIDTH_OF_LINEAR_RESIDUALS = 100
_MAX_WIDTH_OF_CURVED_FIT = 8  # only then can the samples determine a quadratic
_MANY_DATA = 1000

# Samples that are kept, for each direction and one more.
_SAMPLES_OF_LINEAR = 2
_SAMPLES_OF_QUADRATIC = 5
_SAMPLES_OF_WIDE = 12  # in all

_FIRST_REACH = 0.3
_EXPECTED_OVER_WILD = 0.1  # of a value
_EXPECTED_OVER_WILD_WITHOUT_MODEL = 1e-12  # beside such a value, the others would be rounding
_CHUNK = 2**15  # numbers in the kernels that are solved together: they should fit the cache


class Block:
    """q elements, each with m outputs and w directions.

    A *wide* element has too many directions or outputs to interpolate, and relies on differences.
    If it is *tall*, with very many residuals, it keeps no samples at all.
    The residuals of a fit to more data than variables begin with linear models, which are cheaper.
    """

    def __init__(self, rows: Integers, is_residual: bool, directions: Directions) -> None:
        q, m = rows.shape
        w = len(arrays.row(directions.entries, rows[0, 0]))
        self.rows = rows  # the outputs of each element
        self.is_residual = is_residual
        entries = directions.entries.start[rows].astype(np.int64)[..., None] + np.arange(w)
        self.places = directions.direction[entries[:, 0]]  # the directions of each element
        self.is_alone = q == 1 and m * w == len(directions.output)  # a slice then saves copying
        self.entries: Any = slice(None) if self.is_alone else entries.ravel()

        max_width = _MAX_WIDTH_OF_LINEAR_RESIDUALS if is_residual else _MAX_WIDTH_OF_HESSIAN
        self.is_tall = m > _MANY_DATA + w**2
        self.is_wide = self.is_tall or w > max_width
        self.keeps_samples = not self.is_wide or (is_residual and not self.is_tall)
        self.models = Quadratics(np.zeros((q, m, w)), None)
        self.reach = np.full(q, _FIRST_REACH)  # over which each model should be accurate

        room = _SAMPLES_OF_LINEAR * (w + 1)
        if self.is_wide:
            room = _SAMPLES_OF_WIDE if self.keeps_samples else 0
        self._points = np.zeros((q, room, w))
        self._values = np.zeros((q, room, m))
        self._sample_counts = np.zeros(q, int)
        self._has_new_samples = np.zeros(q, bool)
        # The largest of each element, by which a wild sample is known.
        self._slopes = np.zeros(q)
        self._curvatures = np.zeros(q)
        self._sizes = np.full(q, np.abs(directions.functions.start.outputs).max() or np.inf)
        if m <= w:
            self.add_curvature()

    def add_curvature(self) -> None:
        """Make linear models quadratic, if that is affordable. They then keep more samples."""
        q, m, w = self.models.gradients.shape
        is_affordable = m <= w <= _MAX_WIDTH_OF_HESSIAN or w <= _MAX_WIDTH_OF_CURVED_FIT
        if self.models.hessians is not None or self.is_wide or not is_affordable:
            return
        self.models.hessians = np.zeros((q, m, w, w))
        self._sample_counts = np.minimum(self._sample_counts, self._points.shape[1])
        more_samples = (_SAMPLES_OF_QUADRATIC - _SAMPLES_OF_LINEAR) * (w + 1)
        padding = (0, 0), (0, more_samples), (0, 0)
        self._points = np.pad(self._points, padding)
        self._values = np.pad(self._values, padding)

    def forget(self, reach: float) -> None:
        self._sample_counts[:] = 0
        self.reach[:] = reach

    def set_derivatives(self, slopes: Floats, curvatures: Floats) -> None:
        """Replace the models by these derivatives of all the entries, but where a call failed."""
        models = self.models
        q, m, w = models.gradients.shape
        gradients = slopes[self.entries].reshape(q, m, w)
        np.copyto(models.gradients, gradients, where=np.isfinite(gradients))
        if models.hessians is not None:
            models.hessians[:] = curvatures[self.entries].reshape(q, m, w, 1) * np.eye(w)
        self._has_new_samples[:] = False
        if self.is_wide:
            self._sample_counts[:] = 0

    def observe(self, x: Floats, outputs: Floats, centre: Floats, basis: Basis) -> None:
        """The newest sample replaces the oldest."""
        points = x[self.places]
        values = outputs[self.rows]
        distances = np.abs(basis.coordinates(points - centre[self.places], self.places)).sum(axis=1)
        chosen = np.flatnonzero((distances > 0) & self._is_plausible(values, distances))
        slots = self._sample_counts[chosen] % self._points.shape[1]
        self._points[chosen, slots] = points[chosen]
        self._values[chosen, slots] = values[chosen]
        self._sample_counts[chosen] += 1
        self._has_new_samples[chosen] = True

    def _is_plausible(self, values: Floats, distances: Floats) -> Mask:
        """A value far beyond what its model expects would only spoil that model."""
        expected_changes = distances * (self._slopes + self._curvatures * distances)
        has_model = expected_changes > 0
        shares = np.where(has_model, _EXPECTED_OVER_WILD, _EXPECTED_OVER_WILD_WITHOUT_MODEL)
        sizes = np.abs(values).max(axis=1)
        is_wild = sizes * shares > self._sizes + expected_changes
        return (sizes < np.inf) & ~is_wild

    def update(self, here: Sample, basis: Basis, noise: Floats) -> None:
        """Let the elements that have new samples learn from them."""
        learners = np.flatnonzero(self._has_new_samples)
        used = min(self._points.shape[1], self._sample_counts.max())
        chunk = 1 + _CHUNK // (used**2 + 1)
        is_all_at_once = len(self.rows) == len(learners) <= chunk
        for first in range(0, len(learners), chunk):
            # A slice is quicker, as it makes no copy.
            chosen: Any = slice(None) if is_all_at_once else learners[first : first + chunk]
            samples = self._samples(chosen, used, here, basis, noise)
            self.models.learn(chosen, samples, self.reach[chosen, None, None])
        self._has_new_samples[:] = False
        self._slopes, self._curvatures = self.models.largest_derivatives()
        sizes = np.abs(here.outputs[self.rows]).max(axis=1)
        self._sizes = np.where(self._slopes > 0, sizes, self._sizes)

    def _samples(
        self, chosen: Any, used: int, here: Sample, basis: Basis, noise: Floats
    ) -> Samples:
        places = self.places[chosen, None]
        rows = self.rows[chosen]
        offsets = basis.coordinates(self._points[chosen, :used] - here.x[places], places)
        offsets[np.arange(used) >= self._sample_counts[chosen, None]] = 0
        return Samples(offsets, self._values[chosen, :used], here.outputs[rows], noise[rows])
