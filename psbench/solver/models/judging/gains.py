"""What gain matters, and what gain is still worth a step."""

import math

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.evaluation.evaluator import Point
from psbench.solver.models.learning.model import Model
from psbench.solver.models.sampling.roughness import Gauge
from psbench.solver.models.sampling.scale import Scale
from psbench.solver.models.sampling.walker import Walker
from psbench.solver.options import Limits

SHARE_OF_F = 1e-6  # matters, unless f is a fit's
_SHARE_OF_VARIANCE = 0.01  # matters in a fit: it moves x by a tenth of a standard error
_OUTLIERS = 100.0  # times the median square: a larger variance is that of a few wild residuals
_LEAST_SHARE = 1e-11  # of f: any less is too near its rounding to matter
_SLIGHT = 1e-4  # of what matters: less roughness, or misfit, can hide nothing
_CLEAR = 2.0  # times the roughness: a gain that is no accident
_SHORTEST = 1e-3  # times the square of tol: no shorter step is taken, whatever it promises
_ON_THE_WAY = 0.1  # of what matters: on a rough f, such steps can still add up
# Gains that do not matter are cheap while they cost less than either of these.
_CHEAP_SHARE, _CHEAP_PROBES = 0.5, 10
# Where f tends to zero, every gain is a large share of it. So f counts as zero once it is this
# share of what it was when the steps were last long.
_VANISHED, _LONG_STEP = 1e-22, 0.01
_NOTHING = 1e-22  # of the least rise over a span: along a valley of zeros even long steps gain less


class Gains:
    def __init__(
        self, walker: Walker, model: Model, scale: Scale, gauge: Gauge, limits: Limits
    ) -> None:
        self._walker, self._model, self._scale, self._gauge = walker, model, scale, gauge
        self._limits, self.tol = limits, limits.tol
        self._zero = _VANISHED * abs(walker.first_f)
        self._milestone = walker.point, walker.evaluator.evaluations  # the last gain that mattered
        self._known: tuple[Point | None, float] = None, 0.0

    @property
    def matters(self) -> float:
        if self._known[0] is not self._walker.point:
            self._known = self._walker.point, self._what_matters()
        return max(self._known[1], self._zero)

    def _what_matters(self) -> float:
        walker, limits, f = self._walker, self._limits, abs(self._walker.point.f)
        if limits.states_gain:
            return max((limits.ftol or 0) * f, limits.min_gain or 0, _LEAST_SHARE * f)
        if (terms := self._model.squares()) is not None and len(terms) > self._model.frames.size:
            variance = terms.sum() / (len(terms) - self._model.frames.size)
            return _SHARE_OF_VARIANCE * min(
                variance, _OUTLIERS * float(np.median(terms)) or variance
            )
        # A constant in f must not make its whole descent look small.
        return max(SHARE_OF_F * min(f, abs(walker.first_f - walker.point.f)), _LEAST_SHARE * f)

    @property
    def slight(self) -> float:
        return _SLIGHT * self.matters

    @property
    def roughness(self) -> float:
        """In f. It is 0 unless some was found."""
        return self._in_f(self._gauge.levels) if self._gauge.roughness.is_found else 0.0

    @property
    def resolution(self) -> float:
        """The least gain that f can be trusted to show."""
        found = self._in_f(self._gauge.found_levels) if self._gauge.is_measured else 0.0
        return _CLEAR * (found + self._model.rounding_in_f)

    @property
    def least(self) -> float:
        """A gain that matters, and that no roughness could feign."""
        return max(self.matters, 2 * self.resolution)

    @property
    def has_vanished(self) -> bool:
        is_squares = self._walker.evaluator.residuals is not None
        return abs(self._walker.point.f) <= self._zero and (self._zero > 0 or is_squares)

    @property
    def is_overdue(self) -> bool:
        """Whether it is long since a gain that mattered."""
        then = self._milestone[1]
        allowed = max(_CHEAP_SHARE * then, _CHEAP_PROBES * (self._model.probes.cost + 1))
        return self._walker.evaluator.evaluations - then > allowed

    @property
    def is_polishing(self) -> bool:
        """Whether x is to be refined to `tol`, beyond the gains that matter."""
        return not (self._gauge.roughness.is_found or self._limits.is_coarse or self.is_overdue)

    def size(self, offset: Floats) -> float:
        """The largest move of a variable, in the units of `tol`."""
        return float(np.abs(offset / self._scale.precisions).max())

    def is_worthwhile(self, gain: float, offset: Floats, is_final: bool = False) -> bool:
        """`is_final` asks whether the gain is worth a new examination."""
        if not (self.resolution < gain < math.inf and self.size(offset) > _SHORTEST * self.tol**2):
            return False
        if not self.is_polishing:
            return gain > self.matters * (1 if is_final or self.is_overdue else _ON_THE_WAY)
        least = SHARE_OF_F * abs(self._walker.point.f)
        return self.size(offset) > self.tol or gain > max(min(least, self.matters), self._zero)

    def note_move(self, offset: Floats, gain: float) -> None:
        walker = self._walker
        if self.size(offset) > _LONG_STEP:
            self._zero = _VANISHED * (abs(walker.point.f) + gain)
            if abs(walker.point.f) < SHARE_OF_F * abs(walker.first_f):
                rises = np.abs(self._model.rises_over(self._scale.spans))
                least = np.min(rises, where=rises > 0, initial=abs(walker.first_f))
                self._zero = max(self._zero, _NOTHING * float(least))
        if -walker.change(self._milestone[0], walker.point) > self.matters:
            self._milestone = walker.point, walker.evaluator.evaluations

    def _in_f(self, levels: Floats) -> float:
        return float(np.hypot.reduce(np.abs(self._model.weights(levels) * levels)))
