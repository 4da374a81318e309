"""How rough f is: the scatter that no smooth curve explains, on a line through the iterate.

Ripple, jumps, few digits and random noise are all one thing here. A smooth f leaves scatter too,
but that falls by a known power when the line is shortened.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models.sampling.frames import Frames
from psbench.solver.models.sampling.walker import Trial, Walker

_SHORTER = 5.0  # the second line, against the first
_SLACK = 20.0  # by which a smooth f may miss its power of that
_NEGLIGIBLE = 1e-5  # of the change along a line: less scatter needs no second line
_HARMLESS = 1e-3  # of that change: such ripple is too low to have trapped steps that went well
_WILD = 0.1  # of that change: more scatter, where a shorter line has none, is f's own shape
_ASTRAY = 30.0  # a line whose change misses the wanted one by this factor is drawn again
_MAX_LINES = 6
_KINKED = 0.05  # of the scatter: if one corner in each output leaves less, that is no roughness
_OUTDATED = 3.0  # the factor by which f may change before its roughness is measured again


@dataclass(frozen=True)
class Roughness:
    levels: Floats  # the scatter in each output; only a bound on it, unless `is_found`
    is_found: bool = False
    is_random: bool = False  # a call that is repeated gives another value
    is_kink: bool = False
    is_slight: bool = False  # some was found, but far too little to hide a gain that matters


class Line(NamedTuple):
    """A row for each time from -1 to 1. The middle one is the iterate."""

    times: Floats
    outputs: Floats

    @property
    def changes(self) -> Floats:
        return self.outputs - self.outputs[len(self.times) // 2]

    @property
    def scatter(self) -> Floats:
        """For each output: about a cubic through 5 points, or a quartic through 7."""
        return _unexplained(np.vander(self.times, len(self.times) // 2 + 2), self.changes)


def _unexplained(basis: Floats, changes: Floats) -> Floats:
    rest = np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]
    return np.hypot.reduce(np.abs(rest.T @ changes), axis=0) / math.sqrt(rest.shape[1])


def _scatter_about_a_kink(wide: Line, short: Line) -> Floats:
    """For each output: about a cubic with one corner, wherever that fits best."""
    times, places = np.unique(np.r_[wide.times, short.times / _SHORTER], return_index=True)
    changes, best = np.vstack([wide.changes, short.changes])[places], wide.scatter
    for left, right in pairwise(times[1:-1]):
        basis = np.column_stack([np.vander(times, 4), times > left, times * (times > left)])
        step, bend = (np.linalg.pinv(basis) @ changes)[-2:]
        is_joined = np.abs(-step / bend - (left + right) / 2) < 0.6 * (right - left)
        best = np.where(is_joined, np.minimum(best, _unexplained(basis, changes)), best)
    return best


def roughness_of(wide: Line, short: Line, weights: Floats, rounding: Floats) -> Roughness | None:
    """None if the wide line is too long to tell. `weights` say what each output means to f."""
    outer, inner, change, floor = (
        _norm(weights * each) for each in (wide.scatter, short.scatter, _span(wide), rounding)
    )
    if outer <= _NEGLIGIBLE * change + floor:
        return Roughness(wide.scatter)
    expected = outer / _SHORTER ** (len(wide.times) // 2 + 2)
    if outer > _WILD * change and inner < outer / _SLACK and _span(short).any():
        return None
    if expected / _SLACK - floor <= inner <= expected * _SLACK and _span(short).any():
        return Roughness(np.minimum(short.scatter, _NEGLIGIBLE * _span(short)))
    if _norm(weights * _scatter_about_a_kink(wide, short)) < _KINKED * outer:
        return Roughness(np.zeros_like(weights), is_kink=True)
    return Roughness(np.maximum(wide.scatter, short.scatter), is_found=True)


def _norm(vector: Floats) -> float:
    return float(np.hypot.reduce(np.abs(vector)))


def _span(line: Line) -> Floats:
    return np.abs(line.changes).max(axis=0)


class Gauge:
    """Measures the roughness, and holds the latest measurement."""

    def __init__(self, walker: Walker) -> None:
        self._walker, self._then = walker, walker.point
        self.roughness = Roughness(np.zeros(len(walker.point.outputs)))
        self.levels, self.is_measured = self.roughness.levels, False

    @property
    def is_smooth(self) -> bool:
        return self.is_measured and not self.roughness.is_found

    def follow(self) -> None:
        """Roughness often falls with the outputs. If it has not, steps fail, and it is measured."""
        if self.is_measured:
            fall = _norm(self._walker.point.outputs) / (_norm(self._then.outputs) or 1)
            self.levels = self.roughness.levels * min(1.0, fall)

    @property
    def found_levels(self) -> Floats:
        return (
            self.levels
            if self.roughness.is_found or self.roughness.is_slight
            else np.zeros(len(self.roughness.levels))
        )

    @property
    def is_outdated(self) -> bool:
        """f has fallen, or an element that counts has grown, and its roughness with it."""
        now, then = self._walker.point, self._then
        if not self.is_measured or abs(now.f) * _OUTDATED < abs(then.f):
            return True
        if not self.roughness.is_found or self._walker.evaluator.residuals is not None:
            return False
        sizes = np.abs(now.values)
        return bool(np.any(sizes > _OUTDATED * np.abs(then.values) + sizes.mean() / _OUTDATED))

    def forget(self) -> None:
        self.is_measured = False

    def measure(
        self, frames: Frames, plan: "Plan", slight: float, has_settled: bool = False
    ) -> None:
        """Less than `slight` is as good as none. `has_settled`: steps went well, down to `tol`."""
        walker = self._walker
        path = _Path(walker, frames, plan)
        found = None
        wide = path.first_line()
        for _ in range(_MAX_LINES):
            if wide is not None:
                scatter, change = (
                    _norm(plan.weights * each) for each in (wide.scatter, _span(wide))
                )
                if scatter <= _NEGLIGIBLE * change + _norm(plan.weights * plan.rounding):
                    found = Roughness(wide.scatter)
                    break
                if has_settled and scatter <= _HARMLESS * change:
                    break
            path.share /= _SHORTER
            short = path.line()
            if wide is not None and short is not None:
                found = self._settled(wide, short, plan)
            if found is not None:
                break
            wide = short
        found = found or Roughness(np.zeros_like(plan.weights))
        if (
            self.roughness.is_found and not self.is_outdated and not found.is_kink
        ):  # jumps are easy to miss
            found = replace(self.roughness, levels=np.maximum(found.levels, self.levels))
        if found.is_found and _norm(plan.in_f * found.levels) < slight:
            found = replace(found, is_found=False, is_slight=True)
        self.roughness, self.levels = found, found.levels
        self._then, self.is_measured = walker.point, True

    def _settled(self, wide: Line, short: Line, plan: "Plan") -> Roughness | None:
        """The iterate was chosen for its low value, so a random f is asked there again."""
        walker, middle = self._walker, len(wide.times) // 2
        found = roughness_of(wide, short, plan.weights, plan.rounding)
        if found is None or not found.is_found:
            return found
        if (self.roughness.is_found and not self.roughness.is_random) or walker.repeats():
            return found
        wide.outputs[middle] = short.outputs[middle] = walker.point.outputs
        found = roughness_of(wide, short, plan.weights, plan.rounding)
        return found and Roughness(found.levels, found.is_found, is_random=found.is_found)


class Plan(NamedTuple):
    """What a model knows of the line to draw."""

    widths: Floats  # of each direction, in u
    longest: float  # the most that they may be multiplied by
    rise: float  # wanted in f at the ends; 0 if any change will do
    points: int  # of points on each side
    weights: Floats  # that make the outputs comparable
    in_f: Floats  # the slope of f against each output
    rounding: Floats  # in each output


class _Path:
    """Straight through the iterate, but a variable near a bound moves inwards on both sides."""

    def __init__(self, walker: Walker, frames: Frames, plan: Plan) -> None:
        self._walker, self._frames, self._plan, self.length = walker, frames, plan, 1.0
        self.share = 1.0  # a shorter line must be a piece of the same curve, or no law holds
        signs = walker.random.choice([-1, 1], frames.size)
        self._offset = frames.offset(
            signs * plan.widths * walker.random.uniform(0.5, 1, frames.size)
        )

    def first_line(self) -> Line | None:
        """The model's curvature may be far off, so the ends set the length."""
        plan, trend = self._plan, 0.0
        for _ in range(_MAX_LINES):
            ends = [self._trial(time) for time in (-1, 1)]
            rise = max(abs(end.change) for end in ends)
            is_stuck = any(np.all(end.point.outputs == self._walker.point.outputs) for end in ends)
            factor = math.sqrt(np.float64(plan.rise) / rise) if plan.rise else 1.0
            factor = _ASTRAY if is_stuck else float(np.clip(factor, 1 / _ASTRAY, _ASTRAY))
            factor = min(factor, max(plan.longest / self.length, 1))
            if not abs(math.log(factor)) > math.log(_ASTRAY) / 2 or trend * (factor - 1) < 0:
                return self.line(ends)
            self.length, trend = self.length * factor, factor - 1
        return self.line()

    def line(self, ends: list[Trial] | None = None) -> Line | None:
        """None if f fails on it, again and again."""
        count, random = self._plan.points, self._walker.random
        # Uneven, so that the points do not fall in step with a ripple or with printed digits.
        times = (np.arange(-count, count + 1) + random.uniform(-0.2, 0.2, 2 * count + 1)) / count
        times[[0, count, -1]] = -1, 0, 1
        known = dict(zip((0, 2 * count), ends or (), strict=False))
        outputs, tries = np.tile(self._walker.point.outputs, (len(times), 1)), len(times)
        for place in np.flatnonzero(times).tolist():
            trial = known.get(place) or self._trial(times[place])
            while math.isnan(trial.change):
                if (tries := tries - 1) < 0:
                    return None
                times[place] *= 0.95
                trial = self._trial(times[place])
            outputs[place] = trial.point.outputs
        return Line(times, outputs)

    def _trial(self, time: float) -> Trial:
        walker, problem = self._walker, self._walker.problem
        offset, time = self._offset * self.length, time * self.share
        above, below = problem.upper - walker.x, walker.x - problem.lower
        is_near = np.abs(offset) > np.minimum(above, below)
        inwards = np.minimum(np.abs(offset), np.maximum(above, below)) * np.where(
            above > below, 1, -1
        )
        move = np.where(is_near, time * time * inwards, time * offset)
        # A repaired trial would leave the line, and that would look like roughness.
        return walker.trial(move, is_observed=False, may_repair=False)
