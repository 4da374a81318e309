"""Models of the objective's outputs and of the constraints, and steps that respect them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np
import scipy.linalg
import scipy.sparse

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers
from psbench.objective.structure import Structure
from psbench.solver.constraints.merit import FEASIBLE, ConstrainedEvaluator
from psbench.solver.evaluation.evaluator import Point
from psbench.solver.findings import Findings
from psbench.solver.models.learning.model import MAX_WIDTH, Faint, Survey
from psbench.solver.models.learning.outputs import OutputModel
from psbench.solver.models.sampling.probes import entry_pairs
from psbench.solver.models.sampling.roughness import Gauge
from psbench.solver.models.sampling.scale import ROUNDING, Scale
from psbench.solver.models.sampling.walker import Trial, Walker
from psbench.solver.models.stepping.bounded import Step
from psbench.solver.models.stepping.constrained import MAX_DENSE, Tangents, convex
from psbench.solver.programs import Solution

_WIDTH = 0.03  # of the last step: that of a difference
_LINE = 0.01  # in units: that on which roughness is measured
_WIDTH_AT_WALLS = 1e-3  # in units: at most, as f beyond a wall is only continued from within
_SURVEY_WIDTH = 1e-4  # in units, on a smooth f: the best for second differences
_DAMPING = 0.3  # of the slope of the Lagrangian over the box: it rounds the box's corners
_MARGIN = 1.5  # of the penalty over the largest multiplier
_POOR = 0.5  # of its promise: a step that gains less is corrected
_LEAST_SCALE = 1e-3  # of a constraint's first, where its slopes vanish
_SADDLE = 0.1, 0.01  # in units: the steps along a curvature that is negative
_OF_A_VALUE = 0.3  # a change in an output that is a large one
_SETTLED = 0.2  # of the multipliers: a change that is not worth another program
_CLEAR = 5.0  # times the roughness
_MAX_RESTORATIONS = 6
_THOROUGH = 1e-3  # of the tolerance: restoring goes on to this, for as long as it gains


class ConstrainedModel(OutputModel):
    is_refined = False
    habits = OutputModel.habits._replace(first_radius=0.5, small=1e-3)

    def __init__(self, walker: Walker, structure: Structure, scale: Scale, gauge: Gauge) -> None:
        super().__init__(walker, structure, scale, gauge)
        scale.keeps_units = True  # what a constraint has pressed to 0 must be able to come back
        self._evaluator = evaluator = cast(ConstrainedEvaluator, walker.evaluator)
        self._merit, count = evaluator.residuals, len(evaluator.residuals.sizes)
        self._known = (evaluator.known @ evaluator.space.slopes)[:, self.frames.variable]
        self._is_hard = np.arange(count) >= count - evaluator.space.walls.shape[0]
        self._is_measured[count - self._known.shape[0] :] = False
        self.multipliers = np.zeros(count)  # for each output as M has it
        self._is_held = np.zeros(self.frames.size, bool)
        self._penalty, self._last_step = 0.0, np.inf
        self.last_gain = 0.0  # that a step promised; standing still gains 0, so less is a failure
        self._last: tuple[Tangents, Floats, Floats] | None = None  # with their scales and a step

    def squares(self) -> Floats | None:
        kind, count = self._merit.kind, self._merit.count
        return None if kind is None else self._walker.point.values[kind._kept(count)]

    def weights(self, levels: Floats) -> Floats:
        is_near = self._merit.violations(self._walker.point.outputs) > 0
        is_near |= self.multipliers != 0
        return np.abs(self._objective_slopes()) + is_near * self._merit.penalties

    @property
    def slope(self) -> float:
        """Of f, over one unit."""
        return float(np.linalg.norm(self._slopes().T @ self._objective_slopes()))

    def propose(self, radius: float, is_wary: bool = False) -> Step:
        has_moved = self._before is not self._walker.point
        self._before, merit, self.last_gain = self._walker.point, self._merit, -np.inf
        slopes, root = self._slopes(), np.sqrt(self.frames.size)
        tangents, scales = self._tangents(slopes, self._before.outputs)
        gradient, box = slopes.T @ self._objective_slopes(), radius / root
        found = None
        for _ in range(2):  # the multipliers weigh the curvatures, so they must be about right
            hessian = convex(self._lagrangian(slopes), self._normals(tangents))
            pulls = gradient + slopes.T @ self.multipliers
            room = np.where(pulls > 0, tangents.backwards, tangents.forwards)
            unbalanced = np.max(np.abs(pulls) * np.minimum(room / box, 1))
            damped = hessian + _DAMPING * unbalanced / box * scipy.sparse.eye_array(len(gradient))
            if (found := tangents.best_step(damped, gradient, box)) is None:
                return Step(np.zeros(len(gradient)), np.nan)
            if not found.is_met or self._take_multipliers(found, tangents, gradient, scales):
                break
        assert found is not None
        u = found.u
        fall = -float(gradient @ u + u @ (hessian @ u) / 2)
        relief = tangents.violation() - tangents.violation(u)
        needed = max(_MARGIN * np.abs(self.multipliers * scales).max(), np.linalg.norm(gradient))
        if relief > FEASIBLE * box:
            needed = max(needed, -2 * fall / relief)
        # Only after progress may it fall, or the steps could go round in circles.
        may_fall = found.is_met and has_moved
        self._penalty = float(
            max(needed, np.sqrt(self._penalty * needed) if may_fall else self._penalty) or 1.0
        )
        merit.penalties = self._penalty / scales
        self._last = tangents, scales, u
        if self._hessians:
            bends = self._hessians.along(self._hessians.turn(u), u) / 2
            u = self._corrected(u, slopes @ u + bends)
        self.last_gain = fall + self._penalty * relief
        return Step(u, self.last_gain, root * float(np.abs(found.u).max()))

    def try_step(self, step: Step) -> Trial:
        """A step that has left a curved constraint is corrected from where it has landed."""
        trial, here = super().try_step(step), self._walker.point
        self._last_step = float(np.abs(step.u).max())
        noise = np.linalg.norm(self.weights(levels := self._gauge.found_levels) * levels)
        if not _POOR * step.gain - 2 * noise > -trial.change > -np.inf:
            return trial
        u = self._corrected(step.u, trial.point.outputs - here.outputs)
        expected = trial.point.outputs + self._slopes() @ (u - step.u)
        change = float(np.sum(self._merit._terms(expected) - self._merit._terms(here.outputs)))
        if not change < min(0, trial.change) - 0.2 * step.gain:
            return trial
        second = super().try_step(Step(u, step.gain))
        return second if second.change < min(trial.change, 0) else trial

    def restore(self) -> None:
        """Remove what is left of the violations, by the shortest steps."""
        walker, slopes = self._walker, self._slopes()
        for _ in range(_MAX_RESTORATIONS):
            tangents, scales = self._tangents(slopes, walker.point.outputs)
            before = self._merit.violations(walker.point.outputs) / scales
            if (
                before.max() <= _THOROUGH * FEASIBLE
                or (found := tangents.shortest_step(_SADDLE[1])) is None
            ):
                return
            trial = walker.trial(self.frames.offset(found.u))
            if (
                not np.sum(self._merit.violations(trial.point.outputs) / scales)
                < 0.9 * before.sum()
            ):
                return
            walker.move_to(trial.point)

    def first_width(self, tol: float) -> float:
        least = _SURVEY_WIDTH * self._in_u(self._scale.strides)
        self._widths = np.maximum(self._probe_widths(), least)
        return float(self._widths.min())

    def survey(self, size: float, boost: float, slack: float) -> Survey:
        """Where as many constraints hold as there are variables, curvature decides nothing."""
        survey, probes = super().survey(size, boost, slack), self.probes
        if self._merit.is_feasible(self._walker.point.outputs):
            self._penalty = 0.0  # one that is left from the way here would magnify the roughness
        if self._hessians is None:
            return survey
        lengths, rises = self._jacobian.surveyed
        bends = probes.slopes(lengths, rises).second
        errors = (self._gauge.found_levels + self._jacobian.rounding())[probes.output]
        every = np.arange(len(bends))
        self._hessians.put(every, every, bends, 4 * errors / lengths[0][probes.direction] ** 2)
        if np.count_nonzero(self.multipliers) + self._is_held.sum() < self.frames.size:
            widths = arrays.lengths(probes.entries)
            one, other = entry_pairs(probes.entries, np.flatnonzero(widths <= MAX_WIDTH))
            is_free = ~self._is_held[probes.direction]
            one, other = (each[is_free[one] & is_free[other]] for each in (one, other))
            areas = np.abs(lengths[0][probes.direction[one]] * lengths[0][probes.direction[other]])
            self._hessians.put(
                one, other, probes.couplings(lengths, rises, one, other), 4 * errors[one] / areas
            )
        return survey

    def recentre(self, is_close: bool) -> None:
        """The curvatures just measured carry the slopes along."""
        u = self._step_between(self._before, self._walker.point)
        if self._hessians:
            self._jacobian.entries += self._hessians.turn(u)
        if not is_close and np.abs(u).max() > 10 * self._widths.min():
            super().recentre(is_close)

    def try_faint_axes(self, survey: Survey) -> Iterator[Trial]:
        """Along the constraints, f may be on a saddle."""
        if self.frames.size > MAX_DENSE or self._last is None:
            return
        slopes = self._slopes()
        axes = scipy.linalg.null_space(self._normals(self._last[0]).toarray(), 1e-8)
        values, vectors = np.linalg.eigh(axes.T @ (self._lagrangian(slopes) @ axes))
        if (
            not len(values)
            or not -values[0] * _SADDLE[0] ** 2 > 1e-6 * self.slope + self.rounding_in_f
        ):
            return
        way = axes @ vectors[:, 0]
        for length in (sign * each for each in _SADDLE for sign in (1, -1)):
            u = self.frames.project(length * way / np.abs(way).max())[0]
            self._last = *self._last[:2], u
            yield self.try_step(Step(u, -values[0] * (u @ u) / 2))

    def faint_axes(self, survey: Survey) -> Faint:
        """Those that move no output beyond its roughness. One that moves no f is a suspect."""
        probes, levels = self.probes, self._gauge.found_levels
        responds = np.abs(self._jacobian.surveyed[1]).max(axis=0) > _CLEAR * levels[probes.output]

        def unheard(is_wanted: Any) -> Integers:
            asked, heard = (
                np.bincount(probes.direction, each, self.frames.size) > 0
                for each in (is_wanted, is_wanted & responds)
            )
            return self.frames.variable[asked & ~heard & self._gauge.roughness.is_found]

        faint = unheard(np.ones(len(responds), bool))
        return Faint(
            faint, np.union1d(faint, unheard(probes.output < self._merit.count)), not len(faint)
        )

    def reach_of(self, rise: float) -> Floats:
        """For each variable by itself, by the curvature or else the slope of f."""
        slopes = self._slopes()
        bends, pulls = (
            np.abs(self._lagrangian(slopes).diagonal()),
            np.abs(slopes.T @ self._objective_slopes()),
        )
        reach = np.fmin(
            np.sqrt(2 * rise / bends),
            np.maximum(rise / pulls, np.sqrt(2 * rise / (self.slope or 1))),
        )
        return abs(self._evaluator.space.slopes) @ np.abs(self.frames.offset(reach))

    def findings(self) -> Findings:
        merit, frames = self._merit, self.frames
        if merit.kind is None or self._measured_at is None:
            return Findings()
        slopes = scipy.sparse.diags_array(merit.sizes) @ self._jacobian.in_x(None)
        found = Findings(jacobian=slopes[: merit.count])
        if not self._is_surveyed or self._last is None:
            return found
        own = np.where(
            self.probes.output < merit.count,
            (self._gauge.levels + 10 * self._jacobian.rounding())[self.probes.output],
            0,
        )
        errors = (
            self._jacobian.column_norms(own) + self._jacobian.errors + ROUNDING
        ) * merit.sizes[0]
        places = frames.variable, np.arange(frames.size)
        shape = self._walker.problem.n, frames.size
        reach = scipy.sparse.csr_array((frames.basis * self._widths / errors, places), shape)
        to_u = scipy.sparse.csr_array((1 / frames.basis, places), shape).T
        normals = self._last[0].rows[np.flatnonzero(self.multipliers)] @ to_u
        return found._replace(
            jacobian_reach=self._evaluator.space.slopes @ reach,
            normals=normals if normals.shape[0] else None,
        )

    def _even_out(self) -> None:
        """The objective's outputs share one size, and each constraint has its own."""
        merit, walker = self._merit, self._walker
        # At x0 a slope may vanish, or be mere noise, so the values count too.
        distances = np.abs(merit.limits - walker.point.outputs).min(axis=0)
        values = np.where(np.isfinite(distances), distances, np.abs(walker.point.outputs))
        sizes = np.maximum(_row_norms(self._slopes()), _OF_A_VALUE * values)
        sizes[: merit.count] = sizes[: merit.count].max()
        sizes = np.where((sizes > 0) & np.isfinite(sizes), sizes, 1)
        sizes = np.exp2(np.round(np.log2(sizes)))  # so that the user's values come back unchanged
        merit.sizes = merit.sizes * sizes
        self._jacobian.entries /= sizes[self.probes.output]
        walker.move_to(Point(walker.point.x, walker.point.values, walker.point.outputs / sizes))
        self._note_measurement()

    def _slopes(self) -> Any:
        """Of every output in u. Those of the linear constraints are known."""
        sizes, count = self._merit.sizes, self._known.shape[0]
        measured = self._jacobian.sparse()
        if not count:
            return measured
        known = self._known.multiply(self.frames.basis).multiply(1 / sizes[-count:, None])
        return scipy.sparse.vstack([measured[:-count], known], format="csr")

    def _objective_slopes(self) -> Floats:
        """Of f, against each output."""
        merit, outputs = self._merit, self._walker.point.outputs
        slopes = merit.sizes * (np.arange(len(outputs)) < merit.count)
        if merit.kind is not None:
            slopes[: merit.count] *= (
                2 * outputs[: merit.count] * merit.sizes[0] * self._loss_weights()
            )
        return slopes

    def _loss_weights(self) -> Floats:
        merit = self._merit
        assert merit.kind is not None
        weights = merit.kind._weights(self._walker.point.outputs[: merit.count] * merit.sizes[0])
        return np.ones(merit.count) if weights is None else weights

    def _lagrangian(self, slopes: Any) -> Any:
        merit, size = self._merit, self.frames.size
        hessian = scipy.sparse.csr_array((size, size))
        if self._hessians:
            hessian = scipy.sparse.csr_array(
                self._hessians.weighted_sum(self._objective_slopes() + self.multipliers)
            )
        if merit.kind is not None:
            rows = slopes[: merit.count].multiply(
                np.sqrt(2 * self._loss_weights())[:, None] * merit.sizes[0]
            )
            hessian = hessian + rows.T @ rows
        hessian.data = np.nan_to_num(hessian.data, posinf=0, neginf=0)
        return hessian

    def _tangents(self, slopes: Any, outputs: Floats) -> tuple[Tangents, Floats]:
        """With the scale of each constraint, in which it is judged."""
        merit = self._merit
        scales = np.maximum(_row_norms(slopes), _LEAST_SCALE)
        rounding = 10 * ROUNDING * (abs(slopes) @ np.abs(self.frames.coordinates(self._walker.x)))
        merit.tolerances = FEASIBLE * scales + 3 * self._gauge.found_levels + rounding
        lower, upper = (merit.limits - outputs) / scales
        lower[self._is_hard], upper[self._is_hard] = (
            np.minimum(lower, 0)[self._is_hard],
            np.maximum(upper, 0)[self._is_hard],
        )
        forwards, backwards = self.frames.room()
        rows = scipy.sparse.csr_array(slopes.multiply(1 / scales[:, None]))
        return Tangents(rows, lower, upper, self._is_hard, backwards, forwards), scales

    def _normals(self, tangents: Tangents) -> Any:
        """Of the constraints and the bounds that hold."""
        holding = np.flatnonzero((self.multipliers != 0) | (tangents.lower == tangents.upper))
        axes = scipy.sparse.eye_array(self.frames.size, format="csr")[np.flatnonzero(self._is_held)]
        return scipy.sparse.vstack([tangents.rows[holding], axes], format="csr")

    def _take_multipliers(
        self, found: Solution, tangents: Tangents, gradient: Floats, scales: Floats
    ) -> bool:
        """False if they differ much from the last."""
        multipliers = tangents.moderated(found, gradient)
        change = np.linalg.norm(multipliers - self.multipliers * scales)
        self.multipliers, self._is_held = multipliers / scales, found.is_held
        return bool(change <= _SETTLED * np.linalg.norm(multipliers))

    def _corrected(self, u: Floats, changes: Floats) -> Floats:
        """The nearest step that leaves each constraint where its tangent would."""
        assert self._last is not None
        tangents, scales, aim = self._last
        meant, moves = tangents.rows @ aim, changes / scales
        is_holding = (self.multipliers != 0) & ~self._is_hard
        lower = np.where(is_holding, meant, np.minimum(tangents.lower, meant)) - moves
        upper = np.where(is_holding, meant, np.maximum(tangents.upper, meant)) - moves
        room = {
            "backwards": np.maximum(tangents.backwards + u, 0),
            "forwards": np.maximum(tangents.forwards - u, 0),
        }
        found = replace(tangents, lower=lower, upper=upper, **room).shortest_step(
            np.abs(u).max() / 2
        )
        return u if found is None else u + found.u

    def _name_of(self, output: int) -> str:
        row = output - self._merit.count
        return f"Output {output} of f" if row < 0 else self._evaluator.rows.name(row).capitalize()

    def _wide_widths(self) -> Floats:
        most = _WIDTH_AT_WALLS if self._evaluator.space.has_walls else np.inf
        return np.full(self.frames.size, min(_WIDTH * self._last_step, most))

    def _line_widths(self) -> Floats:
        width = _WIDTH_AT_WALLS if self._evaluator.space.has_walls else _LINE
        return width * self._in_u(self._scale.strides)

    def _sizes(self) -> Floats:
        return np.where(np.bincount(self.probes.direction, minlength=self.frames.size), 1.0, 0.0)


def _row_norms(matrix: Any) -> Floats:
    return np.sqrt(matrix.multiply(matrix).sum(axis=1))
