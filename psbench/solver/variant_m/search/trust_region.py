"""The radius of the trust region, and the record of the steps that it follows."""

from dataclasses import dataclass

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.variant_m.sampling.functions import Sample
from psbench.solver.variant_m.search.steps.bounded import Step
from psbench.solver.variant_m.search.tuning import Tuning

# Ratios of the actual to the predicted decrease.
SUCCESSFUL = 0.05
_VERY_SUCCESSFUL = 0.7
_ACCURATE = 0.5  # the farthest from 1

_GROWTH = 2
_SHRINKING = 0.3  # of a step that has failed
_LEAST_AFTER_SUCCESS = 0.5  # of the radius
_LEAST_AFTER_GREAT_SUCCESS = 0.3
_RADIUS_OVER_WIDER = 0.3
_FRESH_STEPS = 2
_ACCURATE_FOR_TRUST = 2  # predictions in a row


@dataclass
class Series:
    """The steps since the gradients were last measured."""

    steps: int = 0
    failures: int = 0
    failures_in_a_row: int = 0
    was_trusted: bool = False
    error: float = 0.0  # of the last prediction
    rejected: Sample | None = None  # the end of the last failed step, if f is the only output

    @property
    def is_fresh(self) -> bool:
        return self.steps < _FRESH_STEPS


class TrustRegion:
    """The *size* of a step is its largest component in u."""

    def __init__(self, tuning: Tuning, n: int) -> None:
        self._tuning = tuning
        self.size = tuning.first_radius  # of the last step
        self.successful_size = tuning.first_radius  # of the last that succeeded
        self.radius = self.size * np.sqrt(n)
        self.series = Series(was_trusted=True)
        self.accurate_in_a_row = 0  # predictions

    @property
    def is_trusted(self) -> bool:
        return self.accurate_in_a_row >= _ACCURATE_FOR_TRUST

    def widen(self) -> None:
        self.radius /= _RADIUS_OVER_WIDER

    def begin_series(self) -> None:
        self.series = Series()

    def follow(self, u: Floats) -> None:
        """Take a move that was made elsewhere for a very successful step."""
        self.size = self.successful_size = float(np.abs(u).max())
        self.radius = _GROWTH * float(np.linalg.norm(u))

    def restart(self, size: float) -> None:
        """After the models have been made anew, from differences of this size."""
        self.size = size
        self.radius = _GROWTH * size
        self.begin_series()

    def record(self, step: Step, trial: Sample, actual: float, noise: float) -> None:
        """`actual` is the decrease at the trial point, and `noise` is what could feign one."""
        self.size = float(np.abs(step.u).max())
        # As in Sun and Nocedal (2023), an error that noise explains does not shrink the radius.
        self._adjust_radius(step, (actual + noise) / (step.decrease + noise))
        series = self.series
        series.steps += 1
        series.was_trusted |= self.is_trusted
        series.error = abs(actual - step.decrease) if np.isfinite(actual) else 0
        if actual / step.decrease > SUCCESSFUL:
            self.successful_size = self.size
            series.failures_in_a_row = 0
        else:
            series.failures += 1
            series.failures_in_a_row += 1
            series.rejected = trial if trial.outputs.size == 1 else None

    def _adjust_radius(self, step: Step, ratio: float) -> None:
        is_accurate = abs(ratio - 1) < _ACCURATE
        self.accurate_in_a_row = self.accurate_in_a_row + 1 if is_accurate else 0
        if ratio > _VERY_SUCCESSFUL:
            self.radius = max(_LEAST_AFTER_GREAT_SUCCESS * self.radius, _GROWTH * step.length)
        elif ratio > SUCCESSFUL:
            self.radius = max(_LEAST_AFTER_SUCCESS * self.radius, step.length)
        elif self.series.is_fresh:
            self.radius = _SHRINKING * step.length
        else:  # the gradients are now more likely at fault than the radius
            self.radius = self._tuning.stale_shrinking * step.length
