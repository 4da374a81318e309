"""Put what a survey promises to the test: f must bear it out, or the survey is refuted."""

import math

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models.judging.gains import Gains
from psbench.solver.models.learning.model import Model, Survey
from psbench.solver.models.sampling.scale import Scale
from psbench.solver.models.sampling.walker import Trial, Walker
from psbench.solver.models.stepping.bounded import Step

_BACKTRACKING, _MAX_BACKTRACKS = 4.0, 60
_LONGEST = 2.0  # in spans: a longer step is not tried
_TOKEN = 1e-3  # of a promise: a smaller gain owes nothing to the model
_NEAR = 100.0  # times the least gain: so near its minimizer, a survey's curvature still holds
_FORESEEN = 0.3  # of a step's promise: its gain may miss by so much
_LAST_GAIN = 1e-10  # of f: a step within the survey that promises less is the last
_TRUSTED = 2.0  # times the width of a survey: within that, its word counts for more than one value
_LUCK = 5.0  # times the roughness: by so much the iterate may be too low, having been chosen


class Moved(Exception):
    """The iterate has moved, by this length in u, to a point that is worth going on from."""

    def __init__(self, length: float) -> None:
        self.length = length


class Promises:
    def __init__(self, walker: Walker, model: Model, scale: Scale, gains: Gains) -> None:
        self._walker, self._model, self._scale, self._gains = walker, model, scale, gains
        self._frames = model.frames
        self._radius = 0.0  # within which the survey promises nothing worth going on for

    def are_refuted(self, survey: Survey) -> bool:
        """Try the model's best step, and shorter ones, for as long as they promise enough."""
        frames, gains, least = self._frames, self._gains, self._gains.least
        self._radius = math.sqrt(frames.size) * frames.span(self._scale.spans)
        refused: list[tuple[Step, float]] = []  # with the change in f
        for _ in range(_MAX_BACKTRACKS):
            step = self._model.propose(self._radius)
            offset, norm = frames.offset(step.u), step.length
            if self._is_last(step, survey) or not gains.is_worthwhile(step.gain, offset, True):
                return not math.isfinite(step.gain) or _refute(refused, survey, gains)
            is_newton = norm < 0.9 * self._radius and not refused and step.gain < _NEAR * least
            if np.abs(offset / self._scale.spans).max() <= _LONGEST or norm <= survey.size:
                trial = self._model.try_step(step)
                if is_newton and self._takes_as_foreseen(step, trial, offset):
                    continue
                if -trial.change > _TOKEN * step.gain:
                    self.take_if_worthwhile(trial, step)
                refused.append((step, trial.change))
            self._radius = min(self._radius, norm) / _BACKTRACKING
        return True

    def take_if_worthwhile(self, trial: Trial, step: Step | None = None) -> None:
        """Raises `Moved` if it does."""
        walker, gains = self._walker, self._gains
        offset = trial.point.x[: len(walker.x)] - walker.x
        # Far along a flat axis, a gain in the last digits is no reason to go on.
        is_large = step is not None or -trial.change > _NEAR * gains.slight
        if is_large and gains.is_worthwhile(-trial.change, offset, is_final=True):
            length = float(np.linalg.norm(self._frames.coordinates(offset)))
            walker.move_to(trial.point)
            if step is not None:
                self._model.learn(step, trial, -trial.change / step.gain)
            gains.note_move(offset, -trial.change)
            raise Moved(length)

    def take_last_step(self, survey: Survey) -> None:
        """The survey knows the minimizer better than a single value of a rough f can show."""
        gains, model, trusted = self._gains, self._model, _TRUSTED * survey.widest
        for radius in (self._radius, min(trusted, self._radius)):
            step = model.propose(radius)
            if not step.gain > max(2 * model.rounding_in_f, gains.roughness / _NEAR):
                return
            is_trusted = radius <= trusted or step.length <= trusted
            trial = model.try_step(step)
            if -trial.change > _NEAR * step.gain:  # the way off a plateau
                self.take_if_worthwhile(trial)
            if trial.change < _LUCK * gains.roughness * is_trusted:
                self._walker.move_to(trial.point)
            if is_trusted or trial.change < 0:
                return

    def _is_last(self, step: Step, survey: Survey) -> bool:
        is_tiny = self._gains.has_vanished or step.gain < _LAST_GAIN * abs(self._walker.point.f)
        return is_tiny and np.abs(step.u).max() <= survey.size

    def _takes_as_foreseen(self, step: Step, trial: Trial, offset: Floats) -> bool:
        """A small step that goes as predicted leaves the survey standing."""
        gains, error = self._gains, abs(trial.change + step.gain)
        if not (trial.change < 0 and error < _FORESEEN * step.gain + gains.resolution):
            return False
        self._walker.move_to(trial.point)
        gains.note_move(offset, -trial.change)
        self._model.recentre(is_close=gains.size(offset) * error <= gains.tol * step.gain)
        return True


def _refute(refused: list[tuple[Step, float]], survey: Survey, gains: Gains) -> bool:
    """f has refused a gain well within the survey, or has refused all steps alike, as at a wall."""
    for step, change in refused:
        is_within = np.abs(step.u).max() <= survey.size / _BACKTRACKING
        if is_within and step.gain > 2 * gains.least and not change < gains.resolution:
            return True
    if not any(step.gain > gains.least for step, _ in refused):
        return False
    rises = [change for _, change in refused[-3:]]
    return math.isnan(rises[-1]) or (len(rises) == 3 and rises[2] > max(rises[0] / 2, gains.least))
