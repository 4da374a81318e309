"""Noise in the outputs, whether random or from rounding to a few digits."""

import math
from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models.scale import ROUNDING
from psbench.solver.models.walker import Walker

_POINTS = 9
_DEGREE = 4
_SHORTENING = 1e-3  # what kinks and higher derivatives add shrinks with the ray; noise does not
_MAX_WIDENINGS = 14
_LONGER, _MAX_LENGTHENINGS = 10.0, 4


class _Ray(NamedTuple):
    offset: Floats
    times: Floats  # the shares of it at which f is finite
    changes: Floats
    outputs: Floats

    @property
    def is_usable(self) -> bool:
        return len(self.times) > _DEGREE + 1

    @property
    def sticks(self) -> bool:
        """Whether most outputs that change do so in jumps."""
        jumps = np.count_nonzero(np.diff(self.outputs, axis=0), axis=0)
        return bool(np.mean(jumps[jumps > 0] < len(self.times) - 1) > 0.5) if jumps.any() else False

    @property
    def size(self) -> float:
        return float(np.hypot.reduce(self.scatter(_DEGREE)[1]))

    def scatter(self, degree: int) -> tuple[float, Floats]:
        """In f and in each output."""
        level = float(_scatter(self.times, self.changes[:, None], degree)[0])
        return level, _scatter(self.times, self.outputs - self.outputs[0], degree)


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
            ray = self._ray(times, offset)
            if len(set(ray.changes)) > _POINTS / 2 or np.any(np.abs(5 * offset) > limits):
                break
            offset = offset * 5
        if not ray.is_usable:
            return
        again = walker.trial(ray.times[0] * offset, is_observed=False).point.outputs
        self.is_random = walker.is_noisy = bool(
            np.any(np.isfinite(again) & (again != ray.outputs[0]))
        )
        if not self.is_random and (np.abs(offset).max() > 2 * first * _SHORTENING or ray.sticks):
            ray = self._saturated(ray, times, limits)
        # On so short a ray, random noise hides all but the slope.
        level, levels = ray.scatter(1 if self.is_random else _DEGREE)
        if self.is_outdated and level > math.sqrt(self.level) * math.sqrt(self._then[1]):
            self._may_be_relative = False
        self.level, self.levels[:], self._then = level, levels, (walker.point, level, levels)
        self.widening = float(np.abs(ray.offset).max() / first)

    def _ray(self, times: Floats, offset: Floats) -> _Ray:
        trials = [self._walker.trial(time * offset, is_observed=False) for time in times]
        changes = np.array([trial.change for trial in trials])
        outputs, is_usable = (
            np.array([trial.point.outputs for trial in trials]),
            np.isfinite(changes),
        )
        return _Ray(offset, times[is_usable], changes[is_usable], outputs[is_usable])

    def _saturated(self, ray: _Ray, times: Floats, limits: Floats) -> _Ray:
        """Where many numbers are rounded, a short ray flips the last digit of only a few.

        The scatter then grows as the root of the ray's length, until all of them flip.
        """
        for _ in range(_MAX_LENGTHENINGS):
            if np.any(np.abs(_LONGER * ray.offset) > limits / 10):
                break
            if not (longer := self._ray(times, _LONGER * ray.offset)).is_usable:
                break
            growth = np.float64(longer.size) / ray.size
            if growth > _LONGER**2:  # that is the shape of f
                break
            ray = longer
            if growth < 1.5:
                break
        return ray


def _scatter(times: Floats, values: Floats, degree: int) -> Floats:
    complement = np.linalg.qr(np.vander(times, degree + 1), mode="complete")[0][:, degree + 1 :]
    return np.hypot.reduce(complement.T @ values, axis=0) / math.sqrt(complement.shape[1])
