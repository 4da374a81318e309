"""The survey of a sum of quadratics: how wide it is, and which of its axes stand out."""

from collections.abc import Iterator

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats
from psbench.solver.models.learning.model import Faint, Survey
from psbench.solver.models.learning.quadratic import QuadraticModel
from psbench.solver.models.sampling import shaping
from psbench.solver.models.sampling.probes import Sizing
from psbench.solver.models.sampling.roughness import Plan
from psbench.solver.models.sampling.scale import ROUNDING
from psbench.solver.models.sampling.walker import Mask, Trial

_LINE_RISE = 0.01  # of f: over a line for the roughness
_STANDS_OUT = 40.0  # times the roughness: the rise that a probe should make; more in a wide element
_ABOVE_ROUNDING = 1e3  # and times the rounding
_LEEWAY = 5.0  # the factor by which it may miss that
_WIDEST, _WIDEST_IF_ROUGH = 0.1, 1.0  # in spans
_COARSEST_TOL = 1e-3  # a survey of a smooth f begins no wider
_NEAR_ZERO = 1e6  # times f: a probe that rises more would blur what is left to gain
_CLOSEST = 1e-9  # of a variable: a probe is not narrowed beyond this
_CHECKS = 2  # on a rough f, as one may fit by luck
_MISFIT, _MISFIT_IF_ROUGH = 0.02, 0.15  # of the terms of second order
_LEAST_SHARE = 1e-4  # of its block's largest curvature, for a curvature to count as measured
_INVOLVED = 0.3  # of the largest move along a faint axis, for a variable to be named


class ValueModel(QuadraticModel):
    _surveyed_size, _boost = 0.0, 1.0

    def plan_line(self, tol: float, size: float | None = None) -> Plan:
        frames, values = self.frames, self._walker.point.values
        ones, rounding = np.ones(len(values)), ROUNDING * np.abs(values)
        if size is not None:
            return Plan(
                np.full(frames.size, size),
                _WIDEST * frames.span(self._scale.spans) / size,
                0.0,
                3,
                ones,
                ones,
                rounding,
            )
        rises = _LINE_RISE * arrays.sums(self.probes.direction, np.abs(values)[self.probes.output])
        widest = _WIDEST / frames.reach(self._scale.spans)
        widths = np.fmin(np.sqrt(2 * rises / np.abs(self._diagonal())), widest)
        widths, least = widths / np.sqrt(self.probes.cost), self._closest(tol)
        rise = _LINE_RISE * self._walker.point.magnitude * (shaping.typical(widths) > least)
        widths = np.maximum(widths, least)
        longest = float(np.min(widest / widths))
        return Plan(widths, longest, rise, 3, ones, ones, rounding)

    def recentre(self, is_close: bool) -> None:
        if self._gauge.is_smooth and not is_close:
            self._measure_slopes(self.probes.sides(self._surveyed_size))

    def first_width(self, tol: float) -> float:
        self._boost = 1.0
        visible = shaping.typical(np.sqrt(2 * self._needed() / np.abs(self._diagonal())))
        widest = self._widest / self.frames.reach(self._scale.spans).max()
        return float(min(max(self._closest(tol), visible), widest))

    def survey(self, size: float, boost: float, slack: float) -> Survey:
        frames, probes, is_rough = self.frames, self.probes, self._gauge.roughness.is_found
        frames.align(2 * size)
        self._boost = boost
        needed = self._needed()
        most = needed * (2 * _LEEWAY if is_rough else np.inf)
        widest, stated = self._widest / frames.reach(self._scale.spans), super()._least_probes()
        narrowest = np.maximum(stated, _CLOSEST / frames.reach(self._scale.precisions))
        sizing = Sizing(needed / _LEEWAY, needed, most, narrowest, widest, 2)
        widths, lengths, rises = probes.sized(
            np.maximum(np.full(frames.size, size), stated),
            sizing,
            lambda rises: np.abs([probes.totals(row) for row in rises]).max(axis=0),
        )
        if np.any(widths != size):
            frames.transform(frames.diagonal(widths / size))
        is_whole = self._measure(lengths * (size / widths), rises)
        self._surveyed_size = size
        misfit, allowed = 0.0, _MISFIT_IF_ROUGH if is_rough else _MISFIT
        for _ in range(_CHECKS if is_rough else 1):
            miss, curved = self._check(size)
            misfit = max(misfit, miss / curved if curved else 0.0)
            is_whole &= miss <= allowed * curved + slack
        return Survey(size, size * frames.size**0.5, is_whole, boost, misfit)

    def _check(self, size: float) -> tuple[float, float]:
        """By how much the model misses a trial, and the size of its terms of second order."""
        for _ in range(2 * _CHECKS):
            u = self.frames.random_step(np.full(self.frames.size, 0.7 * size))
            trial = self._walker.trial(self.frames.offset(u), is_observed=False)
            if not np.isnan(trial.change):
                break
        u = self.frames.coordinates(trial.point.x[: len(self._walker.x)] - self._walker.x)
        predicted, curved = self._prediction(u)
        miss = abs(trial.change - predicted)
        if self._wide:  # only along an axis is its curvature measured
            miss = max(0.0, miss - float(np.abs(self._wide.curvatures).sum() * (u @ u)))
        return miss if miss < np.inf else np.inf, curved

    def widen(self, survey: Survey) -> bool:
        axes, is_faint, factors = self._axes(survey)
        factors = np.fmin(factors, self._widest / (survey.size * axes.reaches))
        factors = np.where(is_faint & (factors > 1.5), factors, 1.0)
        return shaping.stretch(self.frames, axes, factors, 2 * survey.size)

    def is_unbounded_below(self, survey: Survey, gain: float) -> bool:
        is_one_block = self.frames.block_of[-1] == 0
        return not is_one_block and self.propose(self.frames.span(self._scale.spans)).gain > gain

    def try_faint_axes(self, survey: Survey) -> Iterator[Trial]:
        return iter(())

    def faint_axes(self, survey: Survey) -> Faint:
        frames, (axes, is_faint, _) = self.frames, self._axes(survey._replace(misfit=0), share=0)
        is_involved = np.zeros(frames.size, bool)
        relative = frames.basis / self._scale.spans[frames.variable[frames.row]]
        for places, entries in frames.groups if is_faint.any() else ():
            moves = np.abs(relative[entries] @ axes.vectors[entries]) * survey.size
            # A variable also takes part if its own move would raise f, but for the others'.
            rises = self.rises_over(self._scale.spans)[places][:, :, None] * moves**2
            is_large = moves > _INVOLVED * moves.max(axis=1, keepdims=True)
            is_large |= rises > np.maximum(
                _INVOLVED * rises.max(axis=1, keepdims=True), self._needed().max()
            )
            is_involved[places] = np.any(is_large & is_faint[places][:, None], axis=2)
        return Faint(frames.variable[is_involved], frames.variable[is_involved], not is_faint.all())

    def rises_over(self, lengths: Floats) -> Floats:
        frames, curvature = self.frames, self.curvature()
        moves, rises = (
            frames.inverse * lengths[frames.variable[frames.column]],
            np.empty(frames.size),
        )
        for places, entries in frames.groups:
            rises[places] = (
                np.sum(moves[entries] * (curvature[entries] @ moves[entries]), axis=1) / 2
            )
        return rises

    def reach_of(self, rise: float) -> Floats:
        frames, reach = self.frames, np.zeros(self._walker.problem.n)
        axes = shaping.principal_axes(frames, self.curvature(), self._scale.spans, 0)
        lengths = np.sqrt(2 * rise / np.maximum(np.abs(axes.curvatures), np.finfo(float).tiny))
        for places, entries in frames.groups:
            moves = frames.basis[entries] @ axes.vectors[entries] * lengths[places][:, None]
            reach[frames.variable[places]] = np.hypot.reduce(np.abs(moves), axis=2)
        return reach

    def _axes(
        self, survey: Survey, share: float = _LEAST_SHARE
    ) -> tuple[shaping.Axes, Mask, Floats]:
        """The principal axes, those that do not stand out, and the stretch that each needs."""
        frames, size = self.frames, survey.size
        axes = shaping.principal_axes(frames, self.curvature(), self._scale.spans, 2 * size)

        def in_block(values: Floats) -> Floats:
            return np.maximum.reduceat(values, frames.blocks.start[:-1])[frames.block_of]

        def along_axes(vector: Floats) -> Floats:
            return np.abs(np.bincount(frames.column, axes.vectors * vector[frames.row]))

        rises, needed = np.abs(axes.curvatures) * size**2 / 2, in_block(self._needed())
        error = max(share, min(survey.misfit, _MISFIT)) * in_block(rises)
        # A slope that presses a variable against its bound is evidence enough.
        is_near = along_axes(np.where(frames.is_axis, frames.near_bounds(2 * size), 0.0)) > 0.5
        is_held = is_near & (along_axes(self.gradient()) * size > needed / _LEEWAY)
        is_faint = (rises <= np.maximum(needed / _LEEWAY, error)) & ~is_held
        most = _LEEWAY if self._gauge.roughness.is_found else 100
        return axes, is_faint, np.fmin(np.sqrt(np.maximum(needed, 30 * error) / rises), most)

    @property
    def _widest(self) -> float:
        return _WIDEST_IF_ROUGH if self._gauge.roughness.is_found else _WIDEST

    def _closest(self, tol: float) -> float:
        """The width of `tol`, if the rounding in x allows."""
        frames, sizes = self.frames, np.abs(self._walker.x)
        unrounded = 1e6 * ROUNDING / shaping.typical(frames.reach(sizes), 1e300)
        rise = _NEAR_ZERO * self._walker.point.magnitude
        size = min(tol, _COARSEST_TOL) * frames.span(self._scale.precisions)
        return max(
            min(size, shaping.typical(np.sqrt(rise / np.abs(self._diagonal())), size)), unrounded
        )

    def _diagonal(self) -> Floats:
        return self.curvature()[self.frames.row == self.frames.column]

    def _needed(self) -> Floats:
        """For each direction, the rise that stands out."""
        rounding = ROUNDING * np.abs(self._walker.point.values)
        levels = (
            self._boost * _STANDS_OUT * max(1, self.probes.cost**0.5 / 2) * self._gauge.found_levels
            + _ABOVE_ROUNDING * rounding
        )
        return self.probes.norms(levels[self.probes.output])

    def _least_probes(self) -> Floats | float:
        if not self._gauge.roughness.is_found:
            return super()._least_probes()
        visible = np.sqrt(2 * self._needed() / np.abs(self._diagonal())) / 3
        visible = np.fmin(visible, _WIDEST / self.frames.reach(self._scale.spans))
        return np.maximum(visible, super()._least_probes())
