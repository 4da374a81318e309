"""Noise in the outputs, whether random or from rounding to a few digits."""

import math

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models.scale import ROUNDING
from psbench.solver.models.walker import Walker

_POINTS = 9
_DEGREE = 4
_SHORTENING = 1e-3  # what kinks and higher derivatives add shrinks with the ray; noise does not
_MAX_WIDENINGS = 14


class Noise:
    def __init__(self, walker: Walker) -> None:
        self._walker = walker
        self.random = np.random.default_rng(0)
        self.levels = np.zeros(len(walker.point.outputs))  # the standard deviation of each output
        self.level = 0.0  # that of f
        self.least_probe = 0.0  # the size in u below which a probe would show only noise
        self.is_random = False  # a call that is repeated gives another value
        self.widening = 1.0  # how much the last ray had to grow
        self._then = walker.point, 0.0, self.levels.copy()  # the last measurement
        self._may_be_relative = True
        self.cancellation = 0.0  # in f, from residuals that are small differences of large numbers

    @property
    def rounding(self) -> float:
        return ROUNDING * self._walker.point.magnitude + self.cancellation

    @property
    def total(self) -> float:
        return self.level + self.rounding

    @property
    def is_outdated(self) -> bool:
        """Noise often falls with f."""
        return self.level > 0 and abs(self._walker.point.f) < abs(self._then[0].f) / 3

    def follow(self) -> None:
        """Let it fall with the outputs, unless a measurement has shown that it does not."""
        if self.level and self._may_be_relative:
            now, (then, level, levels) = self._walker.point, self._then
            self.level = level * float(np.fmin(1, abs(np.float64(now.f) / then.f)))
            self.levels[:] = levels * np.fmin(1, np.abs(now.outputs / then.outputs))

    def forget(self) -> None:
        self.level = self.least_probe = self.levels[:] = 0.0

    def repeats(self) -> bool:
        """Whether a second call at the iterate gives the same."""
        before = self._walker.point
        self._walker.evaluate_again()
        return np.array_equal(before.outputs, self._walker.point.outputs)

    def measure(self, offset: Floats, limits: Floats) -> None:
        """By the scatter about a quartic along a short ray from the iterate.

        If f does not change along it, as with coarse output, the ray grows, up to `limits`.
        """
        walker, self.widening, first = self._walker, 1.0, np.abs(offset).max()
        offset = offset * _SHORTENING
        # Uneven, so that the points do not fall in step with the output's digits.
        times = (np.arange(_POINTS) + 1 + self.random.random(_POINTS) / 2) / (_POINTS + 0.5)
        for _ in range(_MAX_WIDENINGS):
            if np.all(np.abs(offset) <= limits):
                last = walker.trial(offset, is_observed=False)
                if last.change != 0 or np.any(last.point.outputs != walker.point.outputs):
                    break
                offset = offset * 10
        else:
            return
        for _ in range(5):
            trials = [walker.trial(time * offset, is_observed=False) for time in times]
            changes = np.array([trial.change for trial in trials])
            if len(set(changes)) > _POINTS / 2 or np.any(np.abs(5 * offset) > limits):
                break
            offset = offset * 5
        is_usable = np.isfinite(changes)
        if is_usable.sum() <= _DEGREE + 1:
            return
        outputs = np.array([trial.point.outputs for trial in trials])[is_usable]
        again = walker.trial(times[is_usable][0] * offset, is_observed=False).point.outputs
        self.is_random = walker.is_noisy = bool(np.any(np.isfinite(again) & (again != outputs[0])))
        degree = 1 if self.is_random else _DEGREE  # on so short a ray, random noise hides the rest
        levels = _scatter(times[is_usable], outputs - outputs[0], degree)
        level = float(_scatter(times[is_usable], changes[is_usable, None], degree)[0])
        if self.is_outdated and level > math.sqrt(self.level) * math.sqrt(self._then[1]):
            self._may_be_relative = False
        self.level, self.levels[:], self._then = level, levels, (walker.point, level, levels)
        self.widening = float(np.abs(offset).max() / first)


def _scatter(times: Floats, values: Floats, degree: int) -> Floats:
    complement = np.linalg.qr(np.vander(times, degree + 1), mode="complete")[0][:, degree + 1 :]
    return np.hypot.reduce(complement.T @ values, axis=0) / math.sqrt(complement.shape[1])
