"""The stopping test of variant M: it claims convergence only on evidence."""

import math
from collections import deque
from enum import Enum, auto

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models import shaping
from psbench.solver.models.kinks import Kinks
from psbench.solver.models.model import Model
from psbench.solver.models.noise import Noise
from psbench.solver.models.plateaus import look_further
from psbench.solver.models.scale import Scale
from psbench.solver.models.survey import Descent, Survey
from psbench.solver.models.tolerance import Tolerance
from psbench.solver.models.walker import Mask, Walker
from psbench.solver.status import Halt, Status

_SMOOTH_MINIMUM = (
    "No direction lowers f, on either side, and its measured slopes and curvatures promise no "
    "further decrease."
)
_ZERO = "f has fallen to zero, but for rounding, and no direction lowers it."
SHARP_MINIMUM = "f has a kink here, and its slopes all around leave no direction of descent."

_MAX_REFINEMENTS, _REFINEMENT = 8, 30.0
_MAX_WIDENINGS = 12
_LEAST_SHARE = 1e-4  # of its block's largest curvature, for a curvature to count as measured
_FAR = 2.0**20  # units from x0
_MEMORY, _LEAST_PROGRESS = 30, 1e-7  # examinations, and the share of f that they must gain


class _Found(Enum):
    LOWER_POINT = auto()
    SMOOTH = auto()  # but for noise
    KINK = auto()
    NOTHING = auto()


class Evidence:
    def __init__(
        self,
        walker: Walker,
        model: Model,
        scale: Scale,
        noise: Noise,
        tolerance: Tolerance,
        kinks: Kinks,
    ) -> None:
        self._walker, self._model, self._scale, self._noise = walker, model, scale, noise
        self._frames, self._tolerance, self._kinks = model.frames, tolerance, kinks
        self._survey = Survey(walker, model, scale, noise, tolerance)
        self._last_step = math.inf
        self._examined: deque[float] = deque(maxlen=_MEMORY)

    @property
    def size(self) -> float:
        """In u: of the last survey, or of the step that it led to."""
        return self._survey.size

    def examine(self, last_step: float) -> Halt | None:
        """None if a lower point turns up, to which the iterate has then moved."""
        self._last_step = last_step
        if self._is_crawling():
            return Halt(Status.STALLED)
        if self._goes_on_outwards() or (found := self._survey_closely()) is _Found.LOWER_POINT:
            return None
        # At a zero that is not isolated, rounding may spoil the model, but has nothing to hide.
        is_in_doubt = found is not _Found.SMOOTH or self._walker.evaluator.residuals
        if is_in_doubt and self._tolerance.has_vanished:
            return Halt(Status.CONVERGED, _ZERO)
        if found is _Found.KINK:
            return self._examine_kink()
        return self._examine_widely() if found is _Found.SMOOTH else Halt(Status.STALLED)

    def _examine_widely(self) -> Halt | None:
        """Widen the survey along each axis whose curvature it has not yet measured."""
        for _ in range(_MAX_WIDENINGS):
            axes = self._axes()
            factors, is_flat = self._widening(axes)
            if not shaping.stretch(self._frames, axes, factors, 2 * self._survey.size):
                break
            self._survey.measure()
            if self._survey.descend() is Descent.FOUND:
                return None
        else:
            return self._unconfirmed()
        if self._leaves_saddle():
            return None
        blocks = self._frames.block_of
        suspects = self._frames.variable[np.isin(blocks, blocks[is_flat])]
        flat = look_further(self._walker, self._scale, self._noise, suspects, self._frames.size)
        if flat is None:
            self._survey.size = 0.1 * self._survey.span()
            return None
        if flat:
            return Halt(Status.FLAT, flat)
        # Without noise, a closer survey has passed, and this one is only too wide for the model.
        if self._survey.is_refuted and self._noise.level:
            return self._unconfirmed()
        spread = self._survey.size * self._frames.reach(self._scale.spans).max()
        if self._tolerance.is_noisy and spread > 10 * self._tolerance.tol:
            return Halt(Status.NOISE_LIMITED)
        self._survey.take_last_step()
        return Halt(Status.CONVERGED, _SMOOTH_MINIMUM)

    def _unconfirmed(self) -> Halt:
        if self._tolerance.has_vanished:
            return Halt(Status.CONVERGED, _ZERO)
        return Halt(Status.NOISE_LIMITED if self._tolerance.is_noisy else Status.STALLED)

    def _is_crawling(self) -> bool:
        self._examined.append(f := self._walker.point.f)
        return len(self._examined) == _MEMORY and self._examined[0] - f <= _LEAST_PROGRESS * abs(f)

    def _goes_on_outwards(self) -> bool:
        """Far down an endless slope, rounding hides it from a survey. So try twice as far."""
        travel = self._walker.x - self._walker.problem.x0
        offset = np.where(np.abs(travel) > _FAR * self._scale.units, travel, 0)
        if not (offset.any() and self._walker.attempt(offset).change < 0):
            return False
        self._survey.size = float(np.linalg.norm(self._frames.coordinates(offset)))
        return True

    def _survey_closely(self) -> _Found:
        """Find a size at which the model explains f. Where it does not, suspect noise first."""
        self._survey.begin(self._last_step)
        curvatures, rises = np.full(self._frames.size, np.inf), 0
        if self._noise.is_outdated:
            self._survey.measure_noise()
        for refinements in range(_MAX_REFINEMENTS):
            is_whole = self._survey.measure()
            # Before any step, or lucky values would pass for progress.
            if (misfit := self._survey.misfit()) is not None and self._survey.finds_noise(*misfit):
                return self._survey_through_noise()
            if (descent := self._survey.descend()) is Descent.FOUND:
                return _Found.LOWER_POINT
            is_puzzling = misfit is None and descent is Descent.PROMISED and not refinements
            if is_puzzling and self._survey.finds_faint_noise():
                return self._survey_through_noise()
            descent = descent if is_whole else Descent.PROMISED
            if misfit is None and descent is not Descent.PROMISED:
                is_odd = descent is Descent.REFUSED and (
                    refinements or self._survey.slopes_dominate()
                )
                return _Found.KINK if is_odd and not self._noise.level else _Found.SMOOTH
            # At a kink, second differences rise as the size falls.
            curvatures, before = np.abs(self._survey.diagonal()), curvatures
            rises = rises + 1 if np.any(curvatures > 5 * before) else 0
            if rises == 2:
                return _Found.KINK
            if refinements and not rises and descent is Descent.NONE:
                return _Found.SMOOTH  # if flatter than a quadratic
            self._survey.size /= _REFINEMENT
        return _Found.NOTHING

    def _survey_through_noise(self) -> _Found:
        self._survey.measure()
        return _Found.LOWER_POINT if self._survey.descend() is Descent.FOUND else _Found.SMOOTH

    def _axes(self) -> shaping.Axes:
        curvature = self._model.curvature()
        return shaping.principal_axes(
            self._frames, curvature, self._scale.spans, 2 * self._survey.size
        )

    def _widening(self, axes: shaping.Axes) -> tuple[Floats, Mask]:
        """The stretch that each axis needs for its curvature to be measured, and the flat ones."""
        frames, size, is_noisy = self._frames, self._survey.size, self._tolerance.is_noisy

        def in_block(values: Floats) -> Floats:
            return np.maximum.reduceat(values, frames.blocks.start[:-1])[frames.block_of]

        def along_axes(vector: Floats) -> Floats:
            return np.abs(np.bincount(frames.column, axes.vectors * vector[frames.row]))

        responses = np.abs(axes.curvatures) * size**2
        needed, share = in_block(self._model.needed_response()), _LEAST_SHARE * in_block(responses)
        # A slope that presses a variable against its bound is evidence enough.
        is_near = along_axes(np.where(frames.is_axis, frames.near_bounds(2 * size), 0.0)) > 0.5
        is_held = is_near & (along_axes(self._model.gradient()) * size > needed)
        is_faint = (responses <= np.maximum(needed, share)) & ~is_held
        room = (10 if is_noisy else 0.1) / (size * axes.reaches)
        factors = np.sqrt(np.maximum(2.5 * needed, 100 * share) / responses)
        factors = np.fmin(np.fmin(factors, 10 if is_noisy else 100), room)
        return np.where(is_faint & (factors > 1.5), factors, 1.0), is_faint & (responses <= needed)

    def _leaves_saddle(self) -> bool:
        for u in self._model.hidden_directions():
            offset = self._frames.offset(u)
            offset /= np.abs(offset / self._scale.spans).max()
            for length in (0.1, -0.1, 0.003, -0.003):
                trial = self._walker.trial(length * offset, is_observed=False)
                if self._tolerance.is_worthwhile(-trial.change / 100, 0 * offset):
                    self._walker.point = trial.point
                    self._survey.size = abs(length) * self._survey.span()
                    return True
        return False

    def _examine_kink(self) -> Halt | None:
        before = self._walker.point
        self._survey.begin(self._last_step)
        self._kinks.search_grid(self._tolerance.tol)
        is_on_grid = self._walker.point.f == before.f
        if (is_on_grid or self._kinks.can_sample) and self._kinks.is_minimizer(self._survey.size):
            return Halt(Status.CONVERGED, SHARP_MINIMUM)
        offset = self._walker.x - before.x[: len(self._walker.x)]
        gain = before.f - self._walker.point.f
        return None if self._tolerance.is_worthwhile(gain, offset) else Halt(Status.STALLED)
