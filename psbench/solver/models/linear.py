"""The model of f as the sum of the squares of linear models of the residuals."""

from typing import Any

import numpy as np

from psbench.objective.arrays import Floats
from psbench.objective.structure import Structure
from psbench.solver.evaluation.evaluator import Point
from psbench.solver.evaluation.journal import Call
from psbench.solver.models import levenberg, shaping
from psbench.solver.models.bounded import within_bounds
from psbench.solver.models.frames import Frames
from psbench.solver.models.jacobian import Jacobian
from psbench.solver.models.model import Step, blocks_and_directions
from psbench.solver.models.noise import Noise
from psbench.solver.models.probes import Probes
from psbench.solver.models.scale import Scale
from psbench.solver.models.second_order import SecondOrder
from psbench.solver.models.walker import Mask, Trial, Walker

_DIFFERENCE, _FIRST_NOISY_DIFFERENCE = 1e-7, 0.03  # in units
_SIGNAL = 100.0  # times the noise
# The effect of moving one unit, in multiples of the residuals.
_SUSPICIOUS = 100  # above this, it may be only noise
_PLAUSIBLE = 1e3  # beyond this factor either way, the unit is in doubt
_MAX_SECOND_ORDER = 200  # variables
_GOOD_ENOUGH = 0.4  # of the predicted gain, for the secant Jacobian to go on
_MAX_BEND = 0.5  # of the step
_SHARES = np.linspace(0.1, 1, 10)  # of a step that overshot
_MISFIT = 1e-3


def _gain(residuals: Floats, change: Floats) -> float:
    return -float(change @ (2 * residuals + change))


class ResidualModel:
    first_radius = 1.0
    patience = 2

    def __init__(self, walker: Walker, structure: Structure, scale: Scale, noise: Noise) -> None:
        self._walker, self._scale, self._noise = walker, scale, noise
        blocks, directions = blocks_and_directions(walker.problem, structure, may_shear=False)
        self.frames = frames = Frames(blocks, walker, scale.units)
        self.probes = Probes(walker, frames, directions)
        self._jacobian = Jacobian(walker, frames, self.probes)
        is_small = self._jacobian.is_dense and frames.size <= _MAX_SECOND_ORDER
        self._second_order = SecondOrder(frames.size) if is_small else None
        self._all = np.ones(frames.size, bool)
        self._least_probes = np.zeros(frames.size)  # in x, against noise
        self._before = walker.point  # the last step
        self._measured_at: Point | None = None
        self._measured = np.zeros((0, 0))  # the Jacobian there, in x, for the second order
        self._overshoot: tuple[Floats, Floats] | None = None  # a step, and what the model missed
        self._is_bent = False  # the last step
        frames.on_change = self._follow_frames

    @property
    def jacobian(self) -> Any:
        return None if self._measured_at is None else self._jacobian.in_x()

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
        self._before, overshoot, self._overshoot = self._walker.point, self._overshoot, None
        bent = overshoot and self._bent_step(*overshoot)
        self._is_bent = bent is not None
        if bent is not None:
            return bent
        jacobian, residuals = levenberg.reduced(*self._weighted())
        if self._second_order and self._second_order.is_useful:
            rows = self._second_order.rows
            jacobian, residuals = np.vstack([jacobian, rows]), np.r_[residuals, np.zeros(len(rows))]

        def minimize(start: Floats, is_free: Mask) -> Step:
            u = np.where(is_free, 0.0, start)
            if is_free.any():
                free = jacobian if is_free.all() else jacobian[:, np.flatnonzero(is_free)]
                left = np.sqrt(max(np.float64(radius) ** 2 - u @ u, 0.0))
                u[is_free] = levenberg.step_in_ball(free, residuals + jacobian @ u, left)
            return Step(u, _gain(residuals, jacobian @ u))

        if self._walker.is_bounded:
            return within_bounds(self.frames, jacobian.T @ residuals, minimize)
        return minimize(np.zeros(self.frames.size), self._all)

    def _bent_step(self, u: Floats, curve: Floats) -> Step | None:
        """A step that overshot shows how the residuals curve along it. Follow that curve."""
        (jacobian, residuals), curve = self._weighted(), curve * self._roots(self._before)
        most = _MAX_BEND * float(np.linalg.norm(u))
        bend = levenberg.step_in_ball(*levenberg.reduced(jacobian, curve), most)
        straight, rest = jacobian @ u, curve + jacobian @ bend
        gain, t = max((_gain(residuals, t * straight + t * t * rest), t) for t in _SHARES)
        bent = t * u + t * t * bend
        is_cut = self._walker.is_bounded and self.frames.project(bent)[1].any()
        return Step(bent, gain) if gain > 0 and not is_cut else None

    def is_fresh(self, steps: int) -> bool:
        return self._measured_at is self._before

    def learn(self, step: Step, trial: Trial, ratio: float) -> bool:
        before, u = self._before, self._step_between(self._before, trial.point)
        predicted = self._jacobian.matrix() @ u
        misses = trial.point.outputs - before.outputs - predicted
        is_telling = np.isfinite(ratio) and not self._is_bent
        if self._second_order and is_telling:
            roots = self._roots(before)
            gain = _gain(before.outputs * roots, predicted * roots)
            self._second_order.judge(u, gain, -trial.change, before.f)
        if not ratio > 0:
            is_fresh = self._measured_at is before
            self._overshoot = (u, misses) if is_fresh and is_telling else None
            return is_fresh
        self._jacobian.correct(u, misses * (np.abs(misses) > 3 * self._noise.levels))
        self._follow_scale()
        return ratio > _GOOD_ENOUGH

    def probe(self, size: float) -> None:
        self._overshoot = None
        then, old, now = self._measured_at, self._measured, self._walker.point
        if then is now and not self._noise.level:
            return
        self._measure(self._all)
        if self._second_order and then is not None and then is not now:
            pull, old_pull = (each.outputs * self._roots(each) ** 2 for each in (now, then))
            gradient, lengths = pull @ self._jacobian.matrix(), self.frames.basis
            changes = gradient - pull @ old * lengths, gradient - old_pull @ old * lengths
            self._second_order.learn(self._step_between(then, now), *changes)

    def survey(self, size: float, slopes_only: bool = False) -> bool:
        is_whole = self._jacobian.measure_centrally(size)
        self._note_measurement()
        return is_whole

    def explains(self, u: Floats, trial: Trial, margin: float = 10) -> bool:
        jacobian = self._jacobian
        misses = np.abs(trial.point.outputs - self._walker.point.outputs - jacobian.matrix() @ u)
        sizes = jacobian.matrix(np.abs(jacobian.entries)) @ np.abs(u)
        noise = self._noise.levels + jacobian.rounding()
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
        levels = _SIGNAL * self._noise.levels + 1e7 * self._jacobian.rounding()
        return 2 * self._jacobian.column_norms(levels[self.probes.output]) ** 2

    def _step_between(self, start: Point, end: Point) -> Floats:
        return self.frames.coordinates((end.x - start.x)[: self._walker.problem.n])

    def _roots(self, point: Point) -> Any:
        """Under a robust loss, each residual counts by the root of the slope of its term."""
        kind = self._walker.evaluator.residuals
        weights = None if kind is None else kind._weights(point.outputs)
        return 1.0 if weights is None else np.sqrt(weights)

    def _weighted(self) -> tuple[Any, Floats]:
        roots, residuals = self._roots(self._walker.point), self._walker.point.outputs
        if np.ndim(roots) == 0:
            return self._jacobian.matrix(), residuals
        entries = self._jacobian.entries * roots[self.probes.output]
        return self._jacobian.matrix(entries), residuals * roots

    def _measure(self, chosen: Mask) -> None:
        lengths = _DIFFERENCE * self._scale.precisions[self.frames.variable]
        self._jacobian.measure(np.maximum(lengths, self._least_probes), chosen)
        self._note_measurement()

    def _note_measurement(self) -> None:
        self._measured_at, self._overshoot = self._walker.point, None
        if self._second_order:
            self._measured = self._jacobian.matrix() / self.frames.basis
        if self._noise.level:
            visible = np.sqrt(self.needed_response() / self.curvature()) * self.frames.basis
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
        if self._second_order:
            self._second_order.rescale(change)
