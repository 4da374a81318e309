"""The search steps of variant M: follow the model, within a trust region, while that pays."""

import math
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models.judging.gains import Gains
from psbench.solver.models.learning.model import Model
from psbench.solver.models.sampling.roughness import Gauge
from psbench.solver.models.sampling.walker import Walker

# Bounds on the ratio of a step's actual gain to its predicted one.
_SUCCESSFUL, _VERY_SUCCESSFUL, _ACCURATE_WITHIN = 0.05, 0.7, 0.5
_SHRINKING = 0.3


class Ending(Enum):
    """Why a series of steps ended."""

    PROGRESS = auto()  # some lowered f
    SETBACK = auto()  # none did
    IN_DOUBT = auto()  # the gains have become so small that roughness may be in their way
    SETTLED = auto()  # a good model has nothing left to offer


class Descent:
    def __init__(
        self,
        walker: Walker,
        model: Model,
        gauge: Gauge,
        gains: Gains,
        report: Callable[[Floats], None],
    ) -> None:
        self._walker, self._model, self._gains, self._report = walker, model, gains, report
        self._gauge = gauge
        self._radius = model.habits.first_radius * math.sqrt(model.frames.size)
        self.length = model.habits.first_radius  # of the last step: its largest part, in u
        self._accurate = 0  # steps in a row

    @property
    def is_trusted(self) -> bool:
        return self._accurate >= 2

    def resume(self, length: float) -> None:
        self._radius, self.length = 2 * length, length

    def reopen(self) -> None:
        """Failures that wide samples have caused say nothing of the radius."""
        if self._model.habits.is_wide:
            self._radius = max(self._radius, self._model.habits.first_radius)

    def take(self) -> Ending:
        model, frames, gains = self._model, self._model.frames, self._gains
        ending, steps, failures, failures_in_a_row = Ending.SETBACK, 0, 0, 0
        while (
            failures < model.habits.failures and failures_in_a_row < model.habits.failures_in_a_row
        ):
            frames.align(self.length)
            step = model.propose(self._radius, is_wary=not self.is_trusted)
            offset, length = frames.offset(step.u), float(np.abs(step.u).max())
            if not gains.is_worthwhile(step.gain, offset):
                self.length = max(self.length / 100, min(self.length, length))
                return Ending.SETTLED if steps == 0 or self.is_trusted else ending
            trial, is_minor = model.try_step(step), step.gain < gains.matters
            ratio, self.length = -trial.change / step.gain, length
            if ratio > 0:
                self._walker.move_to(trial.point)
                gains.note_move(offset, -trial.change)
                self._gauge.follow()
            # Long after a probe, a failure is more likely the slopes' fault than the radius's.
            is_fresh, steps = model.is_fresh(steps), steps + 1
            self._adjust_radius(ratio, step.length, is_fresh)
            may_go_on = model.learn(step, trial, ratio)
            self._report(offset)
            if not self._gauge.is_measured and self._needs_closer_samples(step.gain, ratio):
                return Ending.IN_DOUBT
            if ratio > _SUCCESSFUL:
                ending, failures_in_a_row = Ending.PROGRESS, 0
            elif is_fresh and (gains.size(offset) <= gains.tol or step.gain < gains.slight):
                return Ending.SETTLED
            else:
                failures, failures_in_a_row = failures + 1, failures_in_a_row + 1
            if not may_go_on or (is_minor and model.habits.is_wide):
                break
        return ending

    def _needs_closer_samples(self, promise: float, ratio: float) -> bool:
        has_failed = not ratio > _SUCCESSFUL and promise < self._model.habits.small * abs(
            self._walker.point.f
        )
        return has_failed or (self._model.habits.is_wide and promise < self._gains.matters)

    def _adjust_radius(self, ratio: float, norm: float, is_fresh: bool) -> None:
        self._accurate = self._accurate + 1 if abs(ratio - 1) < _ACCURATE_WITHIN else 0
        if ratio > _VERY_SUCCESSFUL:
            self._radius = max(_SHRINKING * self._radius, 2 * norm)
        elif ratio > _SUCCESSFUL:
            self._radius = max(self._radius / 2, norm)
        else:
            self._radius = (
                _SHRINKING * norm if is_fresh else self._model.habits.stale_shrinking * norm
            )
