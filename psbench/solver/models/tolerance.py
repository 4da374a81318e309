"""What counts as a gain, given `tol`, the scale of the variables and the noise."""

import math

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models.model import Model
from psbench.solver.models.noise import Noise
from psbench.solver.models.scale import Scale
from psbench.solver.models.walker import Walker

RELATIVE_GAIN = 1e-6  # a gain of this share of f is worth a step that is shorter than tol
_HARMLESS_NOISE = 1e-6  # as a share of f
# Where f tends to zero, every gain is a large share of it. So f counts as zero once it is this
# share of what it was when the steps were last long.
_VANISHED, _LONG_STEP = 1e-22, 0.01
# Along a valley of zeros even long steps gain nothing: this share of both the first f and its rise.
_NOTHING = 1e-26


class Tolerance:
    def __init__(
        self, walker: Walker, model: Model, scale: Scale, noise: Noise, tol: float
    ) -> None:
        self._walker, self._scale, self._noise, self.tol = walker, scale, noise, tol
        self._model = model
        self._is_squares = walker.evaluator.residuals is not None
        self._zero = self._nothing = 0.0

    def begin(self) -> None:
        self._zero = _VANISHED * abs(self._walker.first_f)

    def size(self, offset: Floats) -> float:
        """The largest move of a variable, in the units of `tol`."""
        return float(np.abs(offset / self._scale.precisions).max())

    def note_gain(self, offset: Floats, gain: float) -> None:
        self._noise.follow()
        zero = _VANISHED * (abs(self._walker.point.f) + gain)
        if not self._zero / 2 < zero <= self._zero and self.size(offset) > _LONG_STEP:
            self._zero = zero

    def note_curvature(self) -> None:
        frames, curvature = self._model.frames, self._model.curvature()
        spans = frames.inverse * self._scale.spans[frames.variable[frames.column]]
        rises = np.empty(frames.size)  # in f, when each variable moves by its span
        for places, entries in frames.groups:
            rises[places] = np.sum(spans[entries] * (curvature[entries] @ spans[entries]), axis=1)
        rises = np.abs(rises)
        least = float(np.min(rises, where=rises != 0, initial=np.inf))
        first = abs(self._walker.first_f)
        self._nothing = _NOTHING * max(min(first, 100 * least), 1e-6 * min(first, rises.max()))

    def is_worthwhile(self, gain: float, offset: Floats) -> bool:
        if not 2 * self._noise.total + self._nothing < gain < math.inf:
            return False
        share = RELATIVE_GAIN * max(1, self.tol / 1e-5)
        is_large = gain > max(share * abs(self._walker.point.f), self._zero)
        return self.size(offset) > (1e-3 * self.tol**2 if is_large else self.tol)

    @property
    def has_vanished(self) -> bool:
        floor = max(self._zero, 1e4 * self._nothing)
        return abs(self._walker.point.f) <= floor and (floor > 0 or self._is_squares)

    @property
    def may_hide_gains(self) -> bool:
        """Whether f is so small that what counts as zero is no longer a negligible share of it."""
        floor = max(self._zero, self._nothing)
        return self.has_vanished or floor > 100 * RELATIVE_GAIN * abs(self._walker.point.f)

    @property
    def is_noisy(self) -> bool:
        """Whether noise could hide a gain that matters."""
        return (self.noise or 0) > _HARMLESS_NOISE * abs(self._walker.point.f)

    @property
    def noise(self) -> float | None:
        """The level measured in f, if that is more than rounding."""
        level = self._noise.level
        return level if level > max(self._zero, self._nothing, 100 * self._noise.rounding) else None
