"""A model of each output: slopes from differences as wide as the steps, and learned curvature.

Residuals and constraints share it. They differ in the step, and in what makes a gain.
"""

from collections.abc import Iterator

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats
from psbench.objective.structure import Structure
from psbench.solver.evaluation.evaluator import Point
from psbench.solver.evaluation.journal import Call
from psbench.solver.models.learning.hessians import Hessians, are_affordable
from psbench.solver.models.learning.jacobian import Jacobian
from psbench.solver.models.learning.model import Habits, Survey, blocks_and_directions
from psbench.solver.models.sampling import shaping
from psbench.solver.models.sampling.frames import Frames
from psbench.solver.models.sampling.probes import Probes, Sizing
from psbench.solver.models.sampling.roughness import Gauge, Plan
from psbench.solver.models.sampling.scale import Scale
from psbench.solver.models.sampling.walker import Mask, Trial, Walker
from psbench.solver.models.stepping.bounded import Step

# Widths of differences, in the scale of each variable.
_WIDE = 0.02  # the first, and the most unless roughness asks for more
_CLOSE = 5e-7  # once f is known to be smooth: between the best for one side and for two
_WIDEST = 0.3

STANDS_OUT = 100.0  # times the roughness: the change that a difference should make
_CLEAR_IF_SMOOTH = 3e3  # or times the most that a smooth f may have
_ABOVE_ROUNDING = 1e7  # and times the rounding
_LONG = 1.0  # times the width of a difference
_PLAUSIBLE = 1e3  # a unit whose effect is this much smaller than the outputs is in doubt
_CROOKED = 0.5  # of the predicted change: a trial that misses by more refutes the slopes
_GOOD_ENOUGH = 0.4  # of the predicted gain, for the secant slopes to go on
_POOR_STEPS = 0.3  # that may follow a probe, for each call that it takes
_SECANT_STEPS = 2  # in a row, for each call that a probe takes


class OutputModel:
    habits = Habits(
        first_radius=1.0,
        failures=6,
        failures_in_a_row=3,
        stale_shrinking=0.6,
        setbacks=2,
        small=1e-2,
        is_wide=True,
    )

    def __init__(self, walker: Walker, structure: Structure, scale: Scale, gauge: Gauge) -> None:
        self._walker, self._scale, self._gauge = walker, scale, gauge
        blocks, directions = blocks_and_directions(walker.problem, structure, may_shear=False)
        self.frames = frames = Frames(blocks, walker, scale.units)
        self.probes = Probes(walker, frames, directions)
        self._jacobian = Jacobian(walker, frames, self.probes)
        self._hessians = Hessians(self.probes, frames.size) if are_affordable(self.probes) else None
        self._all = np.ones(frames.size, bool)
        self._before = walker.point  # the last step
        self._measured_at: Point | None = None
        self._measured = np.zeros(0)  # the Jacobian's entries there, in x
        self._widths = np.zeros(frames.size)  # of the last differences, in u
        self._is_surveyed = False  # until the next step
        self._surveyed_slopes = np.zeros(0)
        self._secant_steps = self._poor = 0  # steps since the last measurement
        self.rounding_in_f = 0.0
        self._is_measured = np.ones(len(walker.point.outputs), bool)  # and not known beforehand
        frames.on_change = self._follow_frames

    def weights(self, levels: Floats) -> Floats:
        raise NotImplementedError

    def _wide_widths(self) -> Floats:
        raise NotImplementedError

    def _sizes(self) -> Floats:
        """For each direction, a change in its outputs that would be a large one."""
        raise NotImplementedError

    def _even_out(self) -> None:
        """Make the outputs comparable, if they are not."""

    def _name_of(self, output: int) -> str:
        return f"Residual {output}"

    def _line_widths(self) -> Floats:
        return np.maximum(self._usual_widths(), self._widths) / self.probes.cost**0.25

    def begin(self, earlier: list[Call]) -> None:
        """Earlier calls are of no use here: one probe tells more than they would."""
        frames, scale = self.frames, self._scale
        first = np.where(
            scale.least_widths[frames.variable] > 0, self._in_u(scale.least_widths), _WIDE
        )
        self._measure(first, self._all)
        self._even_out()
        if self._walker.problem._has_initial_step:
            return
        effects = self._jacobian.column_norms()
        sizes = np.maximum(self._sizes(), effects.max() / _PLAUSIBLE)
        doubted = ~(effects * _PLAUSIBLE > sizes) | self._is_crooked()
        doubted &= np.bincount(self.probes.direction, minlength=frames.size) > 0
        if doubted.any():
            before = scale.units[frames.variable]
            scale.calibrate_on_outputs(frames, self.probes, doubted, sizes)
            self._measure(first, scale.units[frames.variable] != before)

    def is_fresh(self, steps: int) -> bool:
        return self._measured_at is self._before

    def try_step(self, step: Step) -> Trial:
        return self._walker.trial(self.frames.offset(step.u))

    def learn(self, step: Step, trial: Trial, ratio: float) -> bool:
        """What a trial misses is put down to curvature if the slopes are fresh, else to them."""
        before, jacobian, hessians = self._before, self._jacobian, self._hessians
        u, is_fresh = self._step_between(before, trial.point), self._measured_at is before
        misses = trial.point.outputs - before.outputs - jacobian.matrix() @ u
        margin, self._is_surveyed = 3 * self._gauge.found_levels, False
        moved = self._moved(u)
        if hessians and is_fresh and moved.any() and np.isfinite(ratio):
            hessians.learn_curve(u, misses, margin, moved)
        if not ratio > 0:
            self._poor += 1
            return is_fresh or self._poor <= _POOR_STEPS * self.probes.cost
        if hessians:
            turn = hessians.turn(u)
            misses -= hessians.along(turn, u) / 2
            jacobian.entries += turn
        if moved.any():
            jacobian.correct(u, misses * (moved & (np.abs(misses) > margin)))
        self._follow_scale()
        self._secant_steps += 1
        # Secant updates mend the slopes only along the steps, and can lead on and on to nothing.
        self._poor += ratio <= _GOOD_ENOUGH
        return (
            ratio > _GOOD_ENOUGH or self._poor <= _POOR_STEPS * self.probes.cost
        ) and self._secant_steps <= _SECANT_STEPS * (self.probes.cost + 2)

    def probe(self, size: float) -> None:
        widths, self._is_surveyed = self._probe_widths(), False
        if self._measured_at is not self._walker.point or np.any(widths < self._widths / 10):
            self._measure(widths, self._all)

    def recentre(self, is_close: bool) -> None:
        if self._gauge.is_smooth:  # the slopes of a smooth f are wanted at x itself
            self._survey_slopes(self._widths)

    def plan_line(self, tol: float, size: float | None = None) -> Plan:
        widths = self._line_widths()
        if size is not None:
            widths = self._widths * (size / self._widths.min())
        longest = float(np.min(self._in_u(self._scale.spans) / widths))
        rounding = self._jacobian.rounding()
        return Plan(
            widths, longest, 0.0, 2, np.ones(len(rounding)), self.weights(rounding), rounding
        )

    def first_width(self, tol: float) -> float:
        self._widths = self._probe_widths()
        return float(self._widths.min())

    def survey(self, size: float, boost: float, slack: float) -> Survey:
        is_whole = self._survey_slopes(self._widths * (size / self._widths.min()))
        return Survey(
            float(self._widths.min()),
            float(np.linalg.norm(self._widths)),
            is_whole and self._explains_a_trial(),
            boost,
        )

    def _survey_slopes(self, widths: Floats) -> bool:
        needed, spans = self._needed_effects(), self._in_u(self._scale.spans)
        sizing = Sizing(needed / 10, needed, np.inf * self._all, widths, _WIDEST * spans, 1)
        self._widths, is_whole = self._jacobian.measure_centrally(widths, sizing)
        self._is_surveyed, self._surveyed_slopes = True, self._jacobian.entries_in_x()
        self._note_measurement()
        return is_whole

    def rises_over(self, lengths: Floats) -> Floats:
        return (self._jacobian.column_norms() * self._in_u(lengths)) ** 2

    def widen(self, survey: Survey) -> bool:
        return False

    def is_unbounded_below(self, survey: Survey, gain: float) -> bool:
        return False

    def try_faint_axes(self, survey: Survey) -> Iterator[Trial]:
        return iter(())

    def _is_crooked(self) -> bool:
        """A first difference may have stepped right over a narrow feature."""
        u, trial = self._random_trial(self._widths / 3)
        predicted = self._jacobian.matrix() @ u
        miss = (trial.point.outputs - self._walker.point.outputs - predicted) * self._is_measured
        if self._walker.problem.layout.joint:  # each variable may have outputs of its own
            sizes = self._jacobian.matrix(np.abs(self._jacobian.entries)) @ np.abs(u)
            return bool(np.linalg.norm(miss) > _CROOKED * np.linalg.norm(sizes))
        return not np.linalg.norm(miss) <= _CROOKED * np.linalg.norm(
            self._jacobian.column_norms() * u
        )

    def _explains_a_trial(self) -> bool:
        """Only a pattern that the user gave can be wrong in a way that the survey does not show."""
        walker, jacobian = self._walker, self._jacobian
        is_sparse = arrays.lengths(self.probes.entries)[self._is_measured].min(
            initial=walker.problem.n
        ) < np.sum(walker.problem.lower < walker.problem.upper)
        if walker.problem.layout.joint is None or not is_sparse:
            return True
        u, trial = self._random_trial(self._widths, moves_all=True)
        misses = np.abs(trial.point.outputs - walker.point.outputs - jacobian.matrix() @ u)
        sizes = jacobian.matrix(np.abs(jacobian.entries)) @ np.abs(u)
        excess = misses - 1e-3 * sizes - 10 * (self._gauge.found_levels + jacobian.rounding())
        excess *= self._is_measured
        if np.any(excess > 0) and not self._gauge.roughness.is_random:
            row = int(np.argmax(np.nan_to_num(excess / (sizes + np.median(sizes) + misses))))
            jacobian.check_pattern(row, self._name_of(row), trial.point)
        return True

    def _random_trial(self, widths: Floats, moves_all: bool = False) -> tuple[Floats, Trial]:
        """With `moves_all`, also in the variables that no output is said to have."""
        walker, problem = self._walker, self._walker.problem
        offset = self.frames.offset(self.frames.random_step(widths))
        if moves_all:
            is_idle = np.isin(np.arange(problem.n), self.frames.variable, invert=True)
            inwards = np.where(problem.upper - walker.x >= walker.x - problem.lower, 1, -1)
            offset += is_idle * inwards * _WIDE * self._scale.units
        trial = walker.trial(offset)
        return self._step_between(walker.point, trial.point), trial

    def _usual_widths(self) -> Floats:
        widest = _WIDE * self._in_u(self._scale.strides)
        return np.fmax(
            np.fmin(self._wide_widths(), widest), _CLOSE * self._in_u(self._scale.precisions)
        )

    def _probe_widths(self) -> Floats:
        scale = self._scale
        widths = (
            _CLOSE * self._in_u(scale.precisions) if self._gauge.is_smooth else self._usual_widths()
        )
        visible = self._needed_effects() / self._jacobian.column_norms()
        widths = np.maximum(widths, np.fmin(visible, 3 * _WIDE * self._in_u(scale.strides)))
        return np.maximum(widths, self._in_u(scale.least_widths))

    def _needed_effects(self) -> Floats:
        levels = (
            _CLEAR_IF_SMOOTH if self._gauge.is_smooth else STANDS_OUT
        ) * self._gauge.levels + _ABOVE_ROUNDING * self._jacobian.rounding()
        return self._jacobian.column_norms(levels[self.probes.output])

    def _moved(self, u: Floats) -> Mask:
        """For each output. A step within the last differences shows only their errors."""
        is_long, probes = np.abs(u) > _LONG * self._widths, self.probes
        if len(probes.output) == len(self._is_measured) * len(u):
            return np.full(len(self._is_measured), is_long.any())
        return np.bincount(probes.output, is_long[probes.direction], len(self._is_measured)) > 0

    def _in_u(self, lengths: Floats) -> Floats:
        return lengths[self.frames.variable] / self.frames.basis

    def _step_between(self, start: Point, end: Point) -> Floats:
        return self.frames.coordinates((end.x - start.x)[: self._walker.problem.n])

    def _measure(self, widths: Floats, chosen: Mask) -> None:
        then, old, now = self._measured_at, self._measured, self._walker.point
        hessians, jacobian = self._hessians, self._jacobian
        moved = self._moved(self._step_between(then or now, now))
        self._widths = np.where(chosen, widths, self._widths)
        jacobian.measure(widths, chosen)
        self._note_measurement()
        if hessians and then is not None and moved.any():
            turn = jacobian.entries - old * self.frames.basis[self.probes.direction]
            hessians.learn_turn(self._step_between(then, now), turn, moved)

    def _note_measurement(self) -> None:
        self._measured_at, self._secant_steps, self._poor = self._walker.point, 0, 0
        rounding = self._jacobian.rounding()
        total = float(np.linalg.norm(self.weights(rounding) * rounding))
        self.rounding_in_f = total if total < np.inf else 0.0
        if self._hessians:
            self._measured = self._jacobian.entries_in_x()

    def _follow_scale(self) -> None:
        """Let each direction follow its variable's size, unless it stands out in stiffness."""
        factors = self._in_u(self._scale.strides)
        effects = self._jacobian.column_norms() * factors
        if middle := shaping.typical(effects):
            factors *= np.minimum(1, _PLAUSIBLE * middle / effects)
        self.frames.transform(factors)

    def _follow_frames(self, change: Floats) -> None:
        self._jacobian.rescale(change)
        self._widths = self._widths / change
        if self._hessians:
            self._hessians.rescale(change)
