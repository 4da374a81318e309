"""The model of f as the sum of the squares of models of the residuals."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from psbench.objective.arrays import Floats
from psbench.objective.structure import Structure
from psbench.solver.evaluation.evaluator import Point
from psbench.solver.evaluation.journal import Call
from psbench.solver.models import levenberg, shaping
from psbench.solver.models.bounded import within_bounds
from psbench.solver.models.frames import Frames
from psbench.solver.models.hessians import Hessians, are_affordable
from psbench.solver.models.jacobian import Jacobian
from psbench.solver.models.model import Step, blocks_and_directions
from psbench.solver.models.noise import Noise
from psbench.solver.models.probes import Probes
from psbench.solver.models.residual_steps import Curved, straight_step
from psbench.solver.models.scale import Scale
from psbench.solver.models.walker import Mask, Trial, Walker

_DIFFERENCE, _FIRST_NOISY_DIFFERENCE = 1e-7, 0.03  # in units
_SIGNAL = 100.0  # times the noise
# The effect of moving one unit, in multiples of the residuals.
_SUSPICIOUS = 100  # above this, it may be only noise
_PLAUSIBLE = 1e3  # beyond this factor either way, the unit is in doubt
_GOOD_ENOUGH = 0.4  # of the predicted gain, for the secant Jacobian to go on
_LEAST_GAIN = 1e-6  # and of f
_SECANT_STEPS = 2  # in a row, for each call that a probe takes
_CAUTION = 0.3  # of the best difference, as residuals may bend well within a unit
_MISFIT = 1e-3


class _Surveyed(NamedTuple):
    x: Floats
    size: float
    slopes: Floats  # the Jacobian's entries, in x


class ResidualModel:
    first_radius = 1.0
    least_survey = 1e-6  # near the best length for central differences
    patience = 2

    def __init__(self, walker: Walker, structure: Structure, scale: Scale, noise: Noise) -> None:
        self._walker, self._scale, self._noise = walker, scale, noise
        blocks, directions = blocks_and_directions(walker.problem, structure, may_shear=False)
        self.frames = frames = Frames(blocks, walker, scale.units)
        self.probes = Probes(walker, frames, directions)
        self._jacobian = Jacobian(walker, frames, self.probes)
        self._hessians = Hessians(self.probes, frames.size) if are_affordable(self.probes) else None
        self._all = np.ones(frames.size, bool)
        self._least_probes = np.zeros(frames.size)  # in x, against noise
        self._before = walker.point  # the last step
        self._measured_at: Point | None = None
        self._measured = np.zeros(0)  # the Jacobian's entries there, in x
        self._surveyed: _Surveyed | None = None  # until the next search step
        self._secant_steps = 0  # since the last measurement
        frames.on_change = self._follow_frames

    @property
    def jacobian(self) -> Any:
        if self._measured_at is None:
            return None
        return self._jacobian.in_x(self._surveyed.slopes if self._surveyed else None)

    def begin(self, earlier: list[Call]) -> None:
        """Earlier calls are of no use here: one probe tells more than they would."""
        frames, residuals = self.frames, self._walker.point.outputs
        self._measure(self._all)
        sizes = self._jacobian.column_norms(residuals[self.probes.output])
        sizes = np.where(sizes > 0, sizes, np.abs(residuals).max())
        if (
            np.any(self._jacobian.column_norms() > _SUSPICIOUS * sizes)
            and not self._noise.repeats()
        ):
            self._noise.measure(frames.offset(np.full(frames.size, _DIFFERENCE)), self._scale.spans)
            self._least_probes = _FIRST_NOISY_DIFFERENCE * frames.basis
            self._measure(self._all)
        effects = self._jacobian.column_norms()
        doubted = ~((effects > sizes / _PLAUSIBLE) & (effects < sizes * _PLAUSIBLE)) & (sizes > 0)
        if doubted.any() and not self._walker.problem._has_initial_step:
            before = self._scale.units[frames.variable]
            self._scale.calibrate(frames, self.probes, doubted)
            self._measure(self._scale.units[frames.variable] != before)

    def propose(self, radius: float, is_wary: bool = False) -> Step:
        self._before = point = self._walker.point
        # The Hessians are guesses. They must not hide a gain from the stopping test.
        if self._hessians and not self._surveyed:
            curved = Curved(point.outputs, self._jacobian, self._hessians, self._roots())
            minimize = partial(curved.step, radius)
        else:
            minimize = partial(straight_step, *levenberg.reduced(*self._weighted()), radius)
        if self._walker.is_bounded:
            return within_bounds(self.frames, self.gradient(), minimize)
        return minimize(np.zeros(self.frames.size), self._all)

    def is_fresh(self, steps: int) -> bool:
        return self._measured_at is self._before

    def learn(self, step: Step, trial: Trial, ratio: float) -> bool:
        """What a trial misses is put down to curvature if the slopes are fresh, else to them."""
        before, jacobian, hessians = self._before, self._jacobian, self._hessians
        u, is_fresh = self._step_between(before, trial.point), self._measured_at is before
        misses = trial.point.outputs - before.outputs - jacobian.matrix() @ u
        margin, self._surveyed = 3 * self._noise.levels, None
        if hessians and is_fresh and np.isfinite(ratio):
            hessians.learn_curve(u, misses, margin)
        if not ratio > 0:
            return is_fresh
        if hessians:
            turn = hessians.turn(u)
            misses -= hessians.along(turn, u) / 2
            jacobian.entries += turn
        jacobian.correct(u, misses * (np.abs(misses) > margin))
        self._follow_scale()
        self._secant_steps += 1
        # Secant updates mend the slopes only along the steps, and can lead on and on to nothing.
        is_stale = self._secant_steps > _SECANT_STEPS * (self.probes.cost + 2)
        return ratio > _GOOD_ENOUGH and -trial.change > _LEAST_GAIN * before.f and not is_stale

    def probe(self, size: float) -> None:
        then, old, now = self._measured_at, self._measured, self._walker.point
        self._surveyed = None
        if then is now and not self._noise.level:
            return
        self._measure(self._all)
        if self._hessians and then is not None and then is not now:
            turn = self._jacobian.entries - old * self.frames.basis[self.probes.direction]
            self._hessians.learn_turn(self._step_between(then, now), turn)

    def survey(self, size: float, slopes_only: bool = False) -> bool:
        is_whole = self._jacobian.measure_centrally(size)
        x, last = self._walker.point.x, self._surveyed
        # A closer look at the same point serves the stopping test, but is spoiled by rounding.
        if last is None or last.x is not x or size >= last.size:
            self._surveyed = _Surveyed(x, size, self._jacobian.entries_in_x())
        self._note_measurement()
        return is_whole

    def explains(self, u: Floats, trial: Trial, margin: float = 10) -> bool:
        jacobian = self._jacobian
        misses = np.abs(trial.point.outputs - self._walker.point.outputs - jacobian.matrix() @ u)
        sizes = jacobian.matrix(np.abs(jacobian.entries)) @ np.abs(u)
        # A rounded residual that barely moves shows no scatter until its last digit flips.
        noise = np.maximum(self._noise.levels, np.mean(self._noise.levels)) + jacobian.rounding()
        excess = misses - _MISFIT * (sizes + np.median(sizes)) - margin * noise
        if np.all(excess <= 0):
            return True
        if self._walker.problem.layout.joint and not self._noise.level:
            jacobian.check_pattern(int(np.argmax(np.nan_to_num(excess))), u)
        return False

    def hidden_directions(self) -> list[Floats]:
        """Those in which the residuals do not change at first, so that f may be on a saddle."""
        if not self._jacobian.is_dense:
            return []
        jacobian, _ = levenberg.reduced(*self._weighted())
        norms = np.hypot.reduce(np.abs(jacobian), axis=0)
        norms[norms == 0] = 1
        _, values, right = np.linalg.svd(np.nan_to_num(jacobian / norms))
        return list(right[np.count_nonzero(values > 1e-6) :][:10] / norms)

    def gradient(self) -> Floats:
        jacobian, residuals = self._weighted()
        return 2 * (jacobian.T @ residuals)

    def curvature(self) -> Floats:
        return 2 * self._jacobian.column_norms() ** 2

    def needed_response(self) -> Floats:
        return 2 * self._needed_signal(1 / 3) ** 2

    def _needed_signal(self, power: float) -> Floats:
        """The change in the residuals that a difference needs, in each direction.

        Under faint noise, the best difference moves a variable by a power of the noise's share in
        its effect: 1/2 for a forward difference, and 1/3 for a central one.
        """
        norms, output, frames = self._jacobian.column_norms, self.probes.output, self.frames
        signal = norms((_SIGNAL * self._noise.levels + 1e7 * self._jacobian.rounding())[output])
        if not self._noise.level:
            return signal
        effects = norms() * self._scale.precisions[frames.variable] / frames.basis
        return np.fmax(
            signal, _CAUTION * effects * (norms(self._noise.levels[output]) / effects) ** power
        )

    def _step_between(self, start: Point, end: Point) -> Floats:
        return self.frames.coordinates((end.x - start.x)[: self._walker.problem.n])

    def _roots(self) -> Floats | None:
        """Under a robust loss, each residual counts by the root of the slope of its term."""
        kind = self._walker.evaluator.residuals
        weights = None if kind is None else kind._weights(self._walker.point.outputs)
        return None if weights is None else np.sqrt(weights)

    def _weighted(self) -> tuple[Any, Floats]:
        roots, residuals = self._roots(), self._walker.point.outputs
        return self._jacobian.matrix(factors=roots), residuals * (1.0 if roots is None else roots)

    def _cancellation(self) -> float:
        roots, residuals = self._roots(), self._walker.point.outputs
        errors = self._jacobian.rounding() * residuals * (1.0 if roots is None else roots**2)
        total = 2 * float(scipy.linalg.norm(errors, check_finite=False))
        return total if total < np.inf else 0.0

    def _measure(self, chosen: Mask) -> None:
        lengths = _DIFFERENCE * self._scale.precisions[self.frames.variable]
        self._jacobian.measure(np.maximum(lengths, self._least_probes), chosen)
        self._note_measurement()

    def _note_measurement(self) -> None:
        self._measured_at, self._secant_steps = self._walker.point, 0
        self._noise.cancellation = self._cancellation()
        if self._hessians:
            self._measured = self._jacobian.entries_in_x()
        if self._noise.level:
            visible = self._needed_signal(1 / 2) / self._jacobian.column_norms() * self.frames.basis
            self._least_probes = np.fmin(visible, 0.1 * self._scale.spans[self.frames.variable])

    def _follow_scale(self) -> None:
        """Let each direction follow its variable's size, unless it stands out in stiffness."""
        factors = self._scale.precisions[self.frames.variable] / self.frames.basis
        effects = self._jacobian.column_norms() * factors
        if middle := shaping.typical(effects):
            factors *= np.minimum(1, _PLAUSIBLE * middle / effects)
        self.frames.transform(factors)

    def _follow_frames(self, change: Floats) -> None:
        self._jacobian.rescale(change)
        if self._hessians:
            self._hessians.rescale(change)
