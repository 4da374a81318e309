"""A survey measures the model afresh, by differences on both sides in every direction."""

import math
from enum import Enum, auto

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models import shaping
from psbench.solver.models.model import Model
from psbench.solver.models.noise import Noise
from psbench.solver.models.scale import ROUNDING, Scale
from psbench.solver.models.tolerance import RELATIVE_GAIN, Tolerance
from psbench.solver.models.walker import Trial, Walker

_NOISE_MARGIN = 30  # a misfit within this many times the noise is put down to it
_BACKTRACKING, _MAX_BACKTRACKS = 5.0, 60
_FINER = 1e5  # a survey is at most this much wider than the last step


class Descent(Enum):
    FOUND = auto()
    NONE = auto()  # the model promises none
    REFUSED = auto()  # it promises some beyond the survey, where f does not bear it out
    PROMISED = auto()  # f refuses even within the survey, or cannot be evaluated


class Survey:
    def __init__(
        self, walker: Walker, model: Model, scale: Scale, noise: Noise, tolerance: Tolerance
    ) -> None:
        self._walker, self._model, self._scale, self._noise = walker, model, scale, noise
        self._frames, self._tolerance = model.frames, tolerance
        self.size = 0.0  # in u: of the differences, or of the step that they led to
        self.is_refuted = False  # f refused the last descent, whose promise was a sizeable one

    def measure(self) -> bool:
        """False if some probes have failed."""
        if self._noise.level:
            self._walker.evaluate_again()
        self._frames.align(2 * self.size)
        is_whole = self._model.survey(self.size)
        self._tolerance.note_curvature()
        if self._noise.level:
            self._noise.least_probe = min(self.size, self._visible_size()) / 3
        return is_whole

    def descend(self) -> Descent:
        """Try the model's best step, and shorter ones, for as long as they promise enough."""
        walker, frames, is_worthwhile = self._walker, self._frames, self._tolerance.is_worthwhile
        radius, descent = math.sqrt(frames.size) * self.span(), Descent.NONE
        is_blocked, last_rise = False, math.inf  # by failures or a jump, however short the step
        most = 0.0  # that a refused step has promised
        for _ in range(_MAX_BACKTRACKS):
            step = self._model.propose(radius)
            offset, norm = frames.offset(step.u), float(np.linalg.norm(step.u))
            is_blocked |= not math.isfinite(step.gain)
            if not is_worthwhile(step.gain, offset):
                break
            radius = min(radius, norm) / _BACKTRACKING
            if np.abs(offset / self._scale.spans).max() > 2 and norm > self.size:
                continue
            trial = walker.trial(offset, is_observed=False)
            gain = -trial.change - 2 * self._noise.level  # of several trials, one may be lucky
            if is_worthwhile(gain, offset) and gain > 1e-3 * step.gain:
                walker.point, self.size = trial.point, norm
                self._model.learn(step, trial, -trial.change / step.gain)
                return Descent.FOUND
            most = max(most, step.gain)
            is_blocked = not trial.change < max(last_rise / 2, 10 * self._noise.total)
            last_rise = trial.change if trial.change < math.inf else math.inf
            if norm <= self.size and is_worthwhile(step.gain / 10, offset / 10):
                descent = Descent.PROMISED
                if norm < self.size / 100:
                    break
            elif descent is Descent.NONE:
                descent = Descent.REFUSED
        descent = Descent.PROMISED if is_blocked else descent
        self.is_refuted = descent is Descent.PROMISED and most > RELATIVE_GAIN * abs(walker.point.f)
        return descent

    def take_last_step(self) -> None:
        """One that is too short to go on for still brings x closer."""
        step = self._model.propose(self.size * math.sqrt(self._frames.size))
        if step.gain > 2 * self._noise.total and not self._tolerance.has_vanished:
            self._walker.attempt(self._frames.offset(step.u))

    def misfit(self) -> tuple[Floats, Trial] | None:
        """A trial that the model does not explain. Two are made, as noise may fit one by luck."""
        for _ in range(2):
            u = self._random_step(0.7 * self.size)
            trial = self._walker.trial(self._frames.offset(u), is_observed=False)
            if trial.change == 0 or not self._model.explains(u, trial):
                return u, trial
        return None

    def finds_noise(self, u: Floats, trial: Trial) -> bool:
        """Scatter that is neither random nor enough to explain the trial is part of a smooth f."""
        size, margin = self.size, _NOISE_MARGIN * max(1, self._model.probes.cost / 4)
        self._walker.evaluate_again()  # its value may have been a lucky one
        self.measure_noise()
        if self._noise.is_random or trial.change == 0 or self._model.explains(u, trial, margin):
            return True
        self._noise.forget()
        self.size = size
        return False

    def finds_faint_noise(self) -> bool:
        """Noise that hardly shows in the residuals can still make f refuse a tiny gain."""
        if self._noise.level or not self._walker.evaluator.residuals:
            return False
        size = self.size
        self.measure_noise()
        if self._tolerance.noise and (self._noise.is_random or not self._tolerance.is_noisy):
            return True
        self._noise.forget()
        self.size = size
        return False

    def slopes_dominate(self) -> bool:
        slopes, frames = np.abs(self._model.gradient()) * self.size, self._frames
        rest = np.maximum(
            10 * np.abs(self.diagonal()) * self.size**2, self._model.needed_response()
        )
        return bool(np.any((slopes > rest) & ~frames.near_bounds(2 * self.size)))

    def _random_step(self, size: float) -> Floats:
        """In every direction at once, and away from the bounds nearby."""
        frames, random = self._frames, self._noise.random
        forwards, backwards = frames.room()
        is_near = np.minimum(forwards, backwards) < 1e3 * size
        is_forwards = np.where(is_near, forwards > backwards, random.random(frames.size) < 0.5)
        lengths = size * random.uniform(0.5, 1, frames.size)
        return frames.project(np.where(is_forwards, lengths, -lengths))[0]

    def measure_noise(self) -> None:
        offset = self._frames.offset(self._random_step(self.size))
        self._noise.measure(offset, self._scale.spans)
        # The last survey may have taken noise for curvature, so this is only a first widening.
        self.size = max(self.size, self._visible_size(), self._noise.widening * self.size)

    def diagonal(self) -> Floats:
        return self._model.curvature()[self._frames.row == self._frames.column]

    def span(self) -> float:
        """The size in u at which a typical direction moves a variable by its span."""
        return 1 / shaping.typical(self._frames.reach(self._scale.spans))

    def begin(self, last_step: float) -> None:
        """Choose the first size: that of the tolerance, if rounding and noise allow."""
        frames = self._frames
        reach = shaping.typical(frames.reach(self._scale.precisions))
        size = min(min(self._tolerance.tol, 1e-3) / reach, _FINER * last_step)
        size = max(size, self._model.least_survey / reach)
        unrounded = 1e6 * ROUNDING / shaping.typical(frames.reach(np.abs(self._walker.x)), 1e300)
        widest = (1 if self._noise.level else 0.1) / frames.reach(self._scale.spans).max()
        self.size = float(min(max(size, unrounded, self._visible_size()), widest))

    def _visible_size(self) -> float:
        """At which a typical direction stands out from the noise, by the present model."""
        ratios = self._model.needed_response() / np.abs(self.diagonal())
        return min(math.sqrt(shaping.typical(ratios)), self.span())
