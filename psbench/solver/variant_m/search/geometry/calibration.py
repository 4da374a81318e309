"""Check the guessed units against f.

The first differences are taken again, with other lengths, for as long as they are ill chosen. Their
effects are measured in the *sizes* of the outputs: for each, a change that would be a large one.
"""

from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats, Mask, sums
from psbench.solver.variant_m.sampling.functions import Sample
from psbench.solver.variant_m.search.geometry.basis import typical
from psbench.solver.variant_m.search.geometry.differences import Differences

_MAX_ROUNDS = 14
_MAX_FACTOR = 1000.0  # by which a length changes in one round
_AFTER_A_FAILURE = 0.1
_LEAST_LOG_FACTOR = 1  # a smaller change is not worth a round
_LEAST_ULPS = 1e5  # of x, in a unit. A jump at x0 looks too long at every length, down to those.

# Effects of a difference, in the sizes of the outputs.
_UNSEEN = 3e-9  # a smaller one may be a model's own rounding
_WEAK = 1e-3  # a smaller one, if straight, comes from too short a difference
_STRONG = 0.1
_STRAIGHT = 1e-3  # of the linear part: a smaller quadratic part is none
_SIZE_OVER_BEND = 0.1  # a whole unit that would bend the outputs by ten sizes is too long
_LEAST_SIZE_OF_RESIDUALS = 1e-3  # of a typical effect

# How far a plane through the differences may miss one more point. A strong effect is doubted
# sooner: its step may have crossed a whole peak.
_MAX_NONLINEARITY = 1 / 2
_MAX_NONLINEARITY_IF_STRONG = 1 / 3


class _Effects(NamedTuple):
    """The parts of each direction's difference."""

    linear: Floats
    quadratic: Floats

    @property
    def is_seen(self) -> Mask:
        return self.linear + self.quadratic > _UNSEEN


class Calibration:
    def __init__(
        self, differences: Differences, centre: Sample, lengths: Floats, first_f: float
    ) -> None:
        """`first_f` is the value at the first start, if the run goes on from a journal."""
        self._functions = differences.functions
        self._differences = differences
        self._directions = differences.directions
        self._centre = centre
        self._lengths = lengths
        self._entry_counts = np.bincount(self._directions.direction, minlength=len(lengths))
        self.factors = np.ones(len(lengths))  # by which the units are to change
        self.sides, self.changes = differences.around(centre, lengths, is_central=False)
        self._output_sizes = self._sizes_of_outputs(first_f)
        self._entry_sizes = self._output_sizes[self._directions.output]

    def doubtful_directions(self, random: np.random.Generator) -> Mask:
        """Those with little effect, or all if one more point shows the outputs to be nonlinear."""
        effects = self._root_mean_square(self.changes[0])
        most = np.where(effects > _STRONG, _MAX_NONLINEARITY_IF_STRONG, _MAX_NONLINEARITY)
        is_linear = self._nonlinearity(random) <= most
        return ~(is_linear & (effects > _WEAK * self._lengths))

    def _nonlinearity(self, random: np.random.Generator) -> float:
        """The relative error of the differences' plane, at a random point between them."""
        directions = self._directions
        shares = random.uniform(1 / 2, 1, directions.size) / 2
        offset = self._differences.basis.offset(shares * self.sides[0])
        trial = self._functions.sample(self._centre.x + offset)
        measured = slice(self._functions.measured_count)
        actual = (trial.outputs - self._centre.outputs)[measured] / self._output_sizes
        slopes = self.changes[0] / self._entry_sizes
        error = np.linalg.norm(actual - directions.matrix(slopes) @ shares)
        return float(error / np.linalg.norm(slopes * shares[directions.direction]))

    def take_second_sides(self, is_wanted: Mask) -> None:
        """That of any other direction is NaN."""
        found = self._differences.changes(self._centre, self.sides[1] * is_wanted)
        second = np.where(is_wanted[self._directions.direction], found, np.nan)
        self.changes = np.vstack([self.changes, second])

    def adjust(self, is_open: Mask, units: Floats) -> None:
        """Bisect the logarithm of each of these lengths, between too short and too long."""
        first_sides = self.sides
        first_changes = self.changes
        is_open = is_open & (self._entry_counts > 0)
        log_steps = np.zeros(len(is_open))
        for _ in range(_MAX_ROUNDS):
            wanted = np.log(self._wanted_factors())
            is_cramped = np.abs(self.sides[0]) < self._lengths * self.factors / 2
            log_steps = _bisected(wanted, log_steps)
            is_open &= (np.abs(log_steps) > _LEAST_LOG_FACTOR) & ~(is_cramped & (wanted > 0))
            if not is_open.any():
                break
            self.factors = np.where(is_open, self.factors * np.exp(log_steps), self.factors)
            lengths = self._lengths * self.factors * is_open
            sides, changes = self._differences.around(self._centre, lengths, is_central=True)
            self._replace(is_open, sides, changes)

        # Where no length has suited, the guess stays.
        is_at_a_jump = units * self.factors < _LEAST_ULPS * np.spacing(np.abs(self._centre.x))
        is_lost = is_open | is_at_a_jump | ~self._effects().is_seen
        self.factors[is_lost] = 1
        self._replace(is_lost, first_sides, first_changes)

    def _replace(self, is_replaced: Mask, sides: Floats, changes: Floats) -> None:
        self.sides = np.where(is_replaced, sides, self.sides)
        self.changes = np.where(is_replaced[self._directions.direction], changes, self.changes)

    def _effects(self) -> _Effects:
        slopes, curvatures = self._differences.parabolas(self.sides, self.changes)
        lengths = np.abs(self.sides[0])
        return _Effects(
            linear=self._root_mean_square(slopes) * lengths,
            quadratic=self._root_mean_square(curvatures) * lengths**2 / 2,
        )

    def _wanted_factors(self) -> Floats:
        """The factor by which each length should change."""
        effects = self._effects()
        linear, quadratic = effects
        has_failed = ~np.isfinite(linear + quadratic)
        is_too_long = (quadratic > linear / 2) & (_SIZE_OVER_BEND * quadratic > self._lengths**2)
        is_too_short = (quadratic < _STRAIGHT * linear) & (linear < _WEAK)
        # A whole unit should bend the outputs by about a quarter of their size.
        shorter = self._lengths / 2 / np.sqrt(quadratic)
        longer = np.sqrt(_WEAK) / np.fmax(quadratic / linear, linear)
        factors = np.select(
            [has_failed, ~effects.is_seen, is_too_long, is_too_short],
            [_AFTER_A_FAILURE, _MAX_FACTOR, shorter, longer],
            default=1,
        )
        return np.clip(factors, 1 / _MAX_FACTOR, _MAX_FACTOR)

    def _root_mean_square(self, entries: Floats) -> Floats:
        """The root mean square of each direction's entries, in the sizes of the outputs."""
        squares = self._directions.sums((entries / self._entry_sizes) ** 2)
        return np.sqrt(squares / self._entry_counts)

    def _sizes_of_outputs(self, first_f: float) -> Floats:
        """For a constraint, the distance to its limit. The outputs of f share their magnitudes."""
        functions = self._functions
        count = functions.measured_count
        objective = functions.objective
        outputs = self._centre.outputs[:count]
        to_limit = np.abs(functions.limits[:, :count] - outputs).min(axis=0)
        sizes = np.where(to_limit < np.inf, to_limit, np.abs(outputs))

        effects = sums(self._directions.output, np.fmax(abs(self.changes[0]), 0), count)[objective]
        moving = sizes[objective][effects > 0] if effects.any() else sizes[objective]
        if functions.is_least_squares:  # they may all be zero at the start, but for rounding
            least = _LEAST_SIZE_OF_RESIDUALS * typical(effects)
        else:  # and so may f, if the run goes on from a journal
            least = abs(first_f) / functions.objective_count
        sizes[objective] = np.maximum(sizes[objective], np.fmax(moving.mean(), least))
        return np.where((sizes > 0) & (sizes < np.inf), sizes, 1)


def _bisected(wanted: Floats, last: Floats) -> Floats:
    """The step that is wanted, but at most half of the last one if it turns back."""
    limit = np.abs(last) / 2
    return np.where(wanted * last < 0, np.clip(wanted, -limit, limit), wanted)
