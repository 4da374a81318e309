"""Measure the units: check the guessed ones against f.

The first differences are taken again, with other lengths, for as long as they are ill chosen. Their
effects are measured in the *sizes* of the outputs: for each, a change that would be a large one.
A size is only a guess too, as an output may be mostly a constant, or be zero by chance. So the
lengths are checked against the outputs' shape as well, and against each other.
"""

from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats, Mask, sums
from psbench.solver.variant_m.sampling.functions import Sample
from psbench.solver.variant_m.search.geometry.basis import typical
from psbench.solver.variant_m.search.geometry.differences import Differences

_MAX_ROUNDS = 20
_MAX_FACTOR = 1000.0  # by which a length changes in one round
_AFTER_A_FAILURE = 0.1
_LEAST_LOG_FACTOR = 1  # a smaller change is not worth a round
_LEAST_ULPS = 1e5  # of x, in a unit. A jump at x0 looks too long at every length, down to those.
_UNIT_OF_ZERO = 1.0

# Effects of a difference, in the sizes of the outputs.
_ROUNDING = 1e-14
_UNSEEN = 1e-12  # a smaller one may be a model's own rounding
_WEAK = 1e-3  # a smaller one, if straight, comes from too short a difference
_STRONG = 0.1
_STRAIGHT = 1e-3  # of the linear part: a smaller quadratic part is none
_DEAD_STRAIGHT = 1e-5  # likewise, where a longer difference was bent
_SIZE_OVER_BEND = 0.1  # a whole unit that would bend the outputs by ten sizes is too long
_OVERWHELMING = 1e4  # and one that would change them by so many may be, though it looks straight

# The sizes.
_ZERO_RESIDUALS = 1e-12  # of a typical effect
_SIZE_OF_ZERO_RESIDUALS = 1e-3  # likewise
_OUTGROWN_SIZE = 10.0  # sizes: an output that a difference changes by more was nearly zero

# How far a plane through the differences may miss one more point. A strong effect is doubted
# sooner: its step may have crossed a whole peak.
_MAX_NONLINEARITY = 1 / 2
_MAX_NONLINEARITY_IF_STRONG = 1 / 3
_EVEN = 0.3  # of the strongest effect
_LEAST_TESTED = 0.01  # likewise

# The search for the outputs' features.
_MAX_SHORTENINGS = 12
_SHORTENING = 8.0
_FALL_OF_A_SMOOTH_BEND = _SHORTENING**1.5  # a parabola's falls with the square, a kink's in step
_LEAST_FEATURE = 1e-11  # of the sizes


class _Effects(NamedTuple):
    """The parts of each direction's difference. They are infinite if a call has failed."""

    linear: Floats
    quadratic: Floats

    @property
    def has_failed(self) -> Mask:
        return ~np.isfinite(self.linear + self.quadratic)

    @property
    def is_seen(self) -> Mask:
        return self.linear + self.quadratic > _UNSEEN

    @property
    def is_bent(self) -> Mask:
        return self.quadratic > self.linear / 2

    @property
    def is_dead_straight(self) -> Mask:
        """A bend that vanishes so when its difference is shortened was a kink's."""
        return self.quadratic <= _DEAD_STRAIGHT * self.linear + _ROUNDING


class Taken(NamedTuple):
    """The differences along each direction."""

    factors: Floats  # on the first lengths, and so on the units
    sides: Floats
    changes: Floats


class Calibration:
    def __init__(
        self,
        differences: Differences,
        centre: Sample,
        units: Floats,
        lengths: Floats,
        first_f: float,
    ) -> None:
        """`lengths` are in `units`. `first_f` is that of a journal's start, if the run has one."""
        self._functions = differences.functions
        self._differences = differences
        self._directions = differences.directions
        self._centre = centre
        self._guessed_units = units
        self._lengths = lengths
        self._entry_counts = np.bincount(self._directions.direction, minlength=len(lengths))
        one_side = differences.around(centre, lengths, is_central=False)
        self.taken = Taken(np.ones(len(lengths)), *one_side)
        self._output_sizes = self._sizes_of_outputs(first_f)

    @property
    def units(self) -> Floats:
        return self._guessed_units * self.taken.factors

    # Which directions to check.

    def doubtful_directions(self, random: np.random.Generator) -> Mask:
        """Those with an odd effect, or all if one more point shows the outputs to be nonlinear."""
        effects = self._root_mean_square(self.taken.changes[0])
        most = np.where(effects > _STRONG, _MAX_NONLINEARITY_IF_STRONG, _MAX_NONLINEARITY)
        is_linear = self._nonlinearity(random.uniform(1 / 2, 1, len(effects)) / 2) <= most
        over_a_unit = effects / self._lengths
        is_fair = (over_a_unit > _WEAK) & (over_a_unit < _OVERWHELMING)
        return ~(is_linear & is_fair & (effects > _LEAST_TESTED * effects.max()))

    def hides_a_bend(self, is_trusted: Mask) -> bool:
        """Strong directions hide a weak one's error at that point, so try a more even one."""
        effects = self._root_mean_square(self.taken.changes[0])
        evenness = np.fmin(effects.min(where=is_trusted, initial=np.inf) / effects, 1)
        if evenness.min() >= _EVEN:
            return False
        return not self._nonlinearity(evenness / 2) <= _MAX_NONLINEARITY

    def _nonlinearity(self, shares: Floats) -> float:
        """The relative error of the differences' plane, at these shares of the differences."""
        directions = self._directions
        offset = self._differences.basis.offset(shares * self.taken.sides[0])
        trial = self._functions.sample(self._centre.x + offset)
        measured = slice(self._functions.measured_count)
        actual = (trial.outputs - self._centre.outputs)[measured] / self._output_sizes
        slopes = self.taken.changes[0] / self._output_sizes[directions.output]
        error = np.linalg.norm(actual - directions.matrix(slopes) @ shares)
        return float(error / np.linalg.norm(slopes * shares[directions.direction]))

    def take_second_sides(self, is_wanted: Mask) -> None:
        """That of any other direction is NaN."""
        found = self._differences.changes(self._centre, self.taken.sides[1] * is_wanted)
        second = np.where(is_wanted[self._directions.direction], found, np.nan)
        self.taken = self.taken._replace(changes=np.vstack([self.taken.changes, second]))

    # Against the sizes of the outputs.

    def adjust(self, is_open: Mask, longest_unit: float = np.inf) -> None:
        """Bisect the logarithm of each of these lengths, between too short and too long."""
        first = self.taken
        is_open = is_open & (self._entry_counts > 0)
        is_adjusted = is_open.copy()
        log_steps = np.zeros(len(is_open))
        for _ in range(_MAX_ROUNDS):
            wanted = np.log(np.minimum(self._wanted_factors(), longest_unit / self.units))
            is_cramped = np.abs(self.taken.sides[0]) < self._lengths * self.taken.factors / 2
            log_steps = _bisected(wanted, log_steps)
            is_open &= (np.abs(log_steps) > _LEAST_LOG_FACTOR) & ~(is_cramped & (wanted > 0))
            if not is_open.any():
                break
            self._take_again(is_open, np.exp(log_steps))

        # Where no length has suited, the guess stays.
        is_lost = is_open | self._is_down_to_last_digits() | ~self._effects().is_seen
        self._go_back(is_adjusted & is_lost, first)

    def _wanted_factors(self) -> Floats:
        """The factor by which each length should change."""
        effects = self._effects()
        linear, quadratic = effects
        too_bent = self._too_much_bend(effects)
        if self._functions.has_constraints:  # an active one has no size, and would hide f
            too_bent = np.maximum(too_bent, self._too_much_bend(self._effects(of_f_alone=True)))
        is_too_short = (quadratic < _STRAIGHT * linear + _ROUNDING) & (linear < _WEAK)

        # A whole unit should bend the outputs by about a quarter of their size.
        less_bent = self._lengths / 2 / np.sqrt(too_bent)
        longer = np.sqrt(_WEAK) / np.fmax(quadratic / linear, linear)
        factors = np.select(
            [effects.has_failed, too_bent > 0, is_too_short],
            [_AFTER_A_FAILURE, less_bent, longer],
            default=1,
        )
        # A small start without effect may be zero but for its last bits, and is taken as zero.
        until_seen = np.maximum(_MAX_FACTOR, _UNIT_OF_ZERO / self.units)
        return np.where(effects.is_seen, factors.clip(1 / _MAX_FACTOR, _MAX_FACTOR), until_seen)

    def _too_much_bend(self, effects: _Effects) -> Floats:
        """The quadratic part of each difference that is too long, and 0 for the others."""
        is_too_long = effects.is_bent & (_SIZE_OVER_BEND * effects.quadratic > self._lengths**2)
        return np.where(is_too_long, effects.quadratic, 0)

    # Against their shape.

    def shorten_to_features(self, is_open: Mask) -> None:
        """Shorten each difference that has stepped over all the shape of the outputs.

        From far off, a well or a peak looks like a step, and a bowl with straight sides like a
        kink. The bend of either falls more slowly with the length than that of a parabola does.
        """
        first = self.taken
        outer = self._effects()
        is_open = is_open & (outer.is_bent | outer.has_failed)
        is_found = np.zeros(len(is_open), bool)
        for count in range(_MAX_SHORTENINGS):
            is_open &= (outer.quadratic > _LEAST_FEATURE) & ~self._is_down_to_last_digits()
            if not is_open.any() or (count == 1 and self._is_random()):
                break
            longer = self.taken
            self._take_again(is_open, 1 / _SHORTENING)
            inner = self._effects()
            is_smooth = is_open & _is_smooth(outer, inner)
            self._go_back(is_smooth, longer)
            is_found |= is_smooth & ~inner.is_dead_straight
            is_open &= ~is_smooth
            outer = inner
        self._go_back(~is_found, first)  # as at a kink, which has no length

    def _is_random(self) -> bool:
        """Noise does not fall with the length either."""
        again = self._functions.sample(self._centre.x)
        return not np.allclose(again.outputs, self._centre.outputs, rtol=_LEAST_FEATURE, atol=0)

    # Against each other.

    def lengthen_beside_others(self, is_open: Mask) -> None:
        """If an output is nearly zero, a start that is nearly zero seems to have an effect on it.

        What the other variables do to that output shows that it has next to none.
        """
        largest = np.zeros(len(self._output_sizes))
        np.fmax.at(largest, self._directions.output, np.fmax.reduce(np.abs(self.taken.changes)))
        if not np.any(largest > _OUTGROWN_SIZE * self._output_sizes):
            return
        self._output_sizes = np.maximum(self._output_sizes, largest)
        is_short = (self._wanted_factors() > 1) & (self.units < _UNIT_OF_ZERO)
        self.adjust(is_open & is_short, _UNIT_OF_ZERO)

    # The differences and their effects.

    def _take_again(self, is_wanted: Mask, change: Floats | float) -> None:
        """On both sides, with their lengths changed by these factors."""
        factors = self.taken.factors * np.where(is_wanted, change, 1)
        lengths = self._lengths * factors * is_wanted
        both_sides = self._differences.around(self._centre, lengths, is_central=True)
        earlier = self.taken
        self.taken = Taken(factors, *both_sides)
        self._go_back(~is_wanted, earlier)

    def _go_back(self, is_wanted: Mask, earlier: Taken) -> None:
        self.taken = Taken(
            np.where(is_wanted, earlier.factors, self.taken.factors),
            np.where(is_wanted, earlier.sides, self.taken.sides),
            np.where(is_wanted[self._directions.direction], earlier.changes, self.taken.changes),
        )

    def _is_down_to_last_digits(self) -> Mask:
        return self.units < _LEAST_ULPS * np.spacing(np.abs(self._centre.x))

    def _effects(self, of_f_alone: bool = False) -> _Effects:
        _, sides, changes = self.taken
        has_failed = ~np.isfinite(self._directions.sums(changes.sum(axis=0)))
        if of_f_alone:
            changes = changes * (self._directions.output < self._functions.objective_count)
        slopes, curvatures = self._differences.parabolas(sides, changes)
        lengths = np.abs(sides[0])
        linear = self._root_mean_square(slopes) * lengths
        quadratic = self._root_mean_square(curvatures) * lengths**2 / 2
        return _Effects(*np.where(has_failed, np.inf, [linear, quadratic]))

    def _root_mean_square(self, entries: Floats) -> Floats:
        """The root mean square of each direction's entries, in the sizes of the outputs."""
        sizes = self._output_sizes[self._directions.output]
        return np.sqrt(self._directions.sums((entries / sizes) ** 2) / self._entry_counts)

    def _sizes_of_outputs(self, first_f: float) -> Floats:
        """For a constraint, the distance to its limit. The outputs of f share their magnitudes."""
        functions = self._functions
        count = functions.measured_count
        objective = functions.objective
        outputs = self._centre.outputs[:count]
        to_limit = np.abs(functions.limits[:, :count] - outputs).min(axis=0)
        sizes = np.where(to_limit < np.inf, to_limit, np.abs(outputs))

        changes = np.fmax(abs(self.taken.changes[0]), 0)
        effects = sums(self._directions.output, changes, count)[objective]
        moving = sizes[objective][effects > 0] if effects.any() else sizes[objective]
        least = moving.mean()
        if not functions.is_least_squares:  # f may be zero, if the run goes on from a journal
            least = np.fmax(least, abs(first_f) / functions.objective_count)
        elif least < _ZERO_RESIDUALS * typical(effects):
            least = _SIZE_OF_ZERO_RESIDUALS * typical(effects)
        sizes[objective] = np.maximum(sizes[objective], least)
        return np.where((sizes > 0) & (sizes < np.inf), sizes, 1)


def _is_smooth(outer: _Effects, inner: _Effects) -> Mask:
    """Whether the shorter difference bears the longer one out. A rounded output may just stop."""
    has_straightened = inner.quadratic < outer.quadratic / _FALL_OF_A_SMOOTH_BEND
    has_fallen = inner.linear < outer.linear + outer.quadratic
    return has_straightened & has_fallen & inner.is_seen & ~outer.has_failed


def _bisected(wanted: Floats, last: Floats) -> Floats:
    """The step that is wanted, but at most half of the last one if it turns back."""
    limit = np.abs(last) / 2
    return np.where(wanted * last < 0, np.clip(wanted, -limit, limit), wanted)


def units_of_features(
    differences: Differences, here: Sample, guess: Floats, share: float
) -> Floats:
    """The guessed units, shortened where this share of one steps over the outputs' shape."""
    lengths = np.full(len(guess), share)
    calibration = Calibration(differences, differences.centre(here, lengths), guess, lengths, 0)
    everywhere = np.ones(len(guess), bool)
    calibration.take_second_sides(everywhere)
    calibration.shorten_to_features(everywhere)
    return calibration.units
