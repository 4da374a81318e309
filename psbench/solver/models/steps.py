"""The search steps of variant M: follow the model, within a trust region, while that pays."""

import math
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models.model import Model
from psbench.solver.models.tolerance import Tolerance
from psbench.solver.models.walker import Walker

# Bounds on the ratio of a step's actual gain to its predicted one.
_SUCCESSFUL, _VERY_SUCCESSFUL, _ACCURATE_WITHIN = 0.05, 0.7, 0.5
_SHRINKING = 0.3
_MAX_FAILURES = 3


class Ending(Enum):
    """Why a series of steps ended."""

    PROGRESS = auto()  # some lowered f
    SETBACK = auto()  # none did
    SETTLED = auto()  # a good model has nothing left to offer


class SearchSteps:
    def __init__(
        self, walker: Walker, model: Model, tolerance: Tolerance, report: Callable[[Floats], None]
    ) -> None:
        self._walker, self._model, self._tolerance, self._report = walker, model, tolerance, report
        self._radius = model.first_radius * math.sqrt(model.frames.size)
        self.length = model.first_radius  # of the last step: its largest part, in u
        self._accurate = 0  # steps in a row

    @property
    def _is_trusted(self) -> bool:
        return self._accurate >= 2

    def resume(self, length: float) -> None:
        self._radius, self.length = 2 * length, length

    def take(self) -> Ending:
        model, frames = self._model, self._model.frames
        ending, steps, failures, failures_in_a_row = Ending.SETBACK, 0, 0, 0
        while failures < _MAX_FAILURES and failures_in_a_row < model.patience:
            frames.align(self.length)
            step = model.propose(self._radius, is_wary=not self._is_trusted)
            offset, length = frames.offset(step.u), float(np.abs(step.u).max())
            if not self._tolerance.is_worthwhile(step.gain, offset):
                self.length = max(self.length / 100, min(self.length, length))
                return Ending.SETTLED if steps == 0 or self._is_trusted else ending
            trial = self._walker.attempt(offset)
            ratio, self.length = -trial.change / step.gain, length
            # Long after a probe, a failure is more likely the slopes' fault than the radius's.
            is_fresh, steps = model.is_fresh(steps), steps + 1
            self._adjust_radius(ratio, math.sqrt(step.u @ step.u), is_fresh)
            may_go_on = model.learn(step, trial, ratio)
            self._report(offset)
            if ratio > 0:
                self._tolerance.note_gain(offset, -trial.change)
            if ratio > _SUCCESSFUL:
                ending, failures_in_a_row = Ending.PROGRESS, 0
            elif is_fresh and self._tolerance.size(offset) <= self._tolerance.tol:
                return Ending.SETTLED
            else:
                failures, failures_in_a_row = failures + 1, failures_in_a_row + 1
            if not may_go_on:
                break
        return ending

    def _adjust_radius(self, ratio: float, norm: float, is_fresh: bool) -> None:
        self._accurate = self._accurate + 1 if abs(ratio - 1) < _ACCURATE_WITHIN else 0
        if ratio > _VERY_SUCCESSFUL:
            self._radius = max(_SHRINKING * self._radius, 2 * norm)
        elif ratio > _SUCCESSFUL:
            self._radius = max(self._radius / 2, norm)
        else:
            self._radius = _SHRINKING * norm if is_fresh else norm
