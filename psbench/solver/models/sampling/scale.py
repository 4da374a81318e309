"""The scale of each variable: guessed from x0 and the bounds, then checked against f."""

from collections.abc import Callable

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats
from psbench.objective.problem import guess_scale
from psbench.solver.evaluation.evaluator import Point
from psbench.solver.models.sampling.frames import Frames
from psbench.solver.models.sampling.probes import Probes
from psbench.solver.models.sampling.walker import Mask, Walker

ROUNDING = float(np.finfo(float).eps)

_PROBE_SHARE = 0.1  # of a unit
_MAX_ROUNDS = 14
_RESOLUTION = 100 * ROUNDING
_STRAIGHT = 1e-3  # a probe is too short if f bends by less than this share of its change
_WILD = 0.1  # and too long if the bend outweighs the slope and exceeds this share of f
_LEAST_PRECISION = 0.01  # in units, for a variable that tends to zero
_AUDIBLE = 1e-8  # of the outputs: a smaller change in them may be only rounding
_STEEP = 0.01  # of the outputs: a smaller bend in them may be only roughness
_LEAP = 1000.0  # when a probe says nothing of how far off it is


class Scale:
    """A variable's *unit* is a change in it that changes f appreciably, but not out of shape."""

    keeps_units = False  # even for a variable that has become far smaller

    def __init__(self, walker: Walker, sizes: Floats | None, diff_step: Floats | None) -> None:
        self._diff_step = 0.0 if diff_step is None else diff_step
        self._walker, self._is_given = walker, walker.problem._has_initial_step
        self._set(guess_scale(walker.problem, sizes))

    def _set(self, units: Floats) -> None:
        self.units, self._sizes = units, np.maximum(np.abs(self._walker.x), units)
        self._known: tuple[Point | None, Floats] = None, units  # the precisions at a point

    @property
    def spans(self) -> Floats:
        """How far a variable may sensibly move at once."""
        return np.maximum(self.units, np.abs(self._walker.x))

    @property
    def precisions(self) -> Floats:
        """What `tol` is measured in: the units, as they grow and shrink with the variables."""
        if self._is_given:
            return self.units
        if self._known[0] is not self._walker.point:
            self._known = self._walker.point, self._precisions(np.abs(self._walker.x))
        return self._known[1]

    @property
    def strides(self) -> Floats:
        """As `precisions`, but a variable that passes through zero keeps its unit there."""
        walker, problem = self._walker, self._walker.problem
        is_around_zero = (
            (problem.lower < 0) & (problem.upper > 0) & np.isfinite(problem.upper - problem.lower)
        )
        is_signed = is_around_zero | (walker.x * problem.x0 <= 0) & (problem.lower < 0)
        return np.maximum(self.precisions, self.units * (is_signed | self.keeps_units))

    @property
    def least_widths(self) -> Floats:
        """Of a difference, as the user has stated them."""
        return self._diff_step * np.maximum(np.abs(self._walker.x), self.precisions)

    def _precisions(self, size: Floats) -> Floats:
        return np.maximum(
            self.units * np.maximum(size / self._sizes, _LEAST_PRECISION), 1e-9 * size
        )

    def calibrate(self, frames: Frames, probes: Probes) -> tuple[Floats, Floats]:
        """On f. Returns the last lengths and rises."""
        walker, values = self._walker, np.abs(self._walker.point.values)
        levels = np.maximum(values, max(values.mean(), abs(walker.first_f) / len(values)))
        level = arrays.sums(probes.direction, levels[probes.output], frames.size)

        def judge(lengths: Floats, rises: Floats) -> tuple[Floats, Mask]:
            totals = np.array([probes.totals(row) for row in rises])
            is_heard = np.any(np.abs(totals) > _RESOLUTION * level, axis=0)
            return _wish(lengths, totals, level), is_heard

        return self._calibrate(frames, probes, np.ones(frames.size, bool), judge)

    def calibrate_on_outputs(
        self, frames: Frames, probes: Probes, doubted: Mask, sizes: Floats
    ) -> None:
        """`sizes` are large changes in each direction's outputs."""

        def judge(lengths: Floats, rises: Floats) -> tuple[Floats, Mask]:
            first, second = probes.slopes(lengths, rises)
            slope, bend = (
                probes.norms(first) * abs(lengths[0]),
                probes.norms(second) * lengths[0] ** 2 / 2,
            )
            is_heard = slope + bend > _AUDIBLE * sizes
            is_weak = (bend < _STRAIGHT * slope) & (slope < _STRAIGHT * sizes)
            lengthening = np.clip(30 * _STRAIGHT * np.fmin(slope / bend, sizes / slope), 10, _LEAP)
            kinds = [
                ~np.isfinite(slope + bend),
                ~is_heard,
                (bend > slope / 2) & (bend > _STEEP * sizes),
                is_weak,
            ]
            return np.select(kinds, [0.03, _LEAP, 0.1, lengthening], 1.0), is_heard

        self._calibrate(frames, probes, doubted, judge)

    def _calibrate(
        self,
        frames: Frames,
        probes: Probes,
        doubted: Mask,
        judge: Callable[[Floats, Floats], tuple[Floats, Mask]],
    ) -> tuple[Floats, Floats]:
        """Probe on both sides, and again with other lengths for as long as they are ill chosen.

        `judge` gives the factor for each length, and whether it has any effect. The frames must
        still be the units' diagonal.
        """
        share = 1.0 if self._is_given else _PROBE_SHARE
        factors, trend = np.ones(frames.size), np.zeros(frames.size)
        lengths = probes.sides(np.where(doubted, share, 0.0))
        rises = probes.rises(lengths, is_observed=False)
        first = lengths.copy(), rises.copy()
        is_open, units = doubted & (not self._is_given), self.units[frames.variable]
        for _ in range(_MAX_ROUNDS):
            wish, is_heard = judge(lengths, rises)
            # A NaN on one side may be an overflow, or an edge that no shorter probe would avoid.
            wish[np.isnan(probes.norms(rises.sum(axis=0))) & (factors > 2 / _LEAP)] = 0.1
            # A start that three leaps leave unheard is as good as zero, whose unit is 1.
            is_zero = ~is_heard & (wish > 1) & (factors >= _LEAP**3) & (units * factors < 1 / _LEAP)
            is_cramped = np.abs(lengths[0]) < share * factors / 2
            is_open &= (wish != 1) & ~(is_cramped & (wish > 1))
            if not is_open.any():
                break
            # After an overshoot, go back half way, and less far each time.
            turns = np.log(wish) * trend < 0
            limit = np.where(np.abs(trend) > 0, np.abs(trend) / np.where(turns, 2, 1), np.inf)
            trend = np.where(turns, np.clip(np.log(wish), -limit, limit), np.log(wish))
            is_open &= ~turns | (np.abs(trend) > np.log(3))
            factors = np.where(
                is_open, np.where(is_zero, 1 / units, factors * np.exp(trend)), factors
            )
            again = probes.sides(share * factors * is_open)
            found = probes.rises(again, is_observed=False)
            lengths = np.where(is_open, again, lengths)
            rises = np.where(is_open[probes.direction], found, rises)
        is_unheard = is_open | ~judge(lengths, rises)[1]
        factors[is_unheard] = 1
        lengths = np.where(is_unheard, first[0], lengths)
        rises = np.where(is_unheard[probes.direction], first[1], rises)
        units = self.units.copy()
        units[frames.variable] *= factors
        self._set(units)
        frames.transform(frames.diagonal(factors))
        return lengths / factors, rises


def _wish(lengths: Floats, totals: Floats, level: Floats) -> Floats:
    """The factor by which each probe should change; 1 if it is well chosen."""
    quotients = totals / lengths
    half_curvature = (quotients[0] - quotients[1]) / (lengths[0] - lengths[1])
    slope = np.abs((quotients[0] - half_curvature * lengths[0]) * lengths[0])
    bend = np.abs(half_curvature) * lengths[0] ** 2
    resolution = _RESOLUTION * level
    is_wild = (bend > slope / 2) & (bend > _WILD * level) & (level > 0)
    return np.select(
        [
            np.isnan(totals).all(axis=0) | np.isinf(totals).any(axis=0),
            is_wild,
            slope + bend <= 100 * resolution,
            bend < _STRAIGHT * slope,
        ],
        [
            0.03,
            np.clip(np.sqrt(_WILD / 5 * level / bend), 1 / _LEAP, 0.2),
            _LEAP,
            np.clip(30 * _STRAIGHT * slope / np.maximum(bend, resolution), 10, _LEAP),
        ],
        1.0,
    )
