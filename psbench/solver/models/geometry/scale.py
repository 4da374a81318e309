"""The scale of each variable: guessed from x0 and the bounds, and then checked against f.

A variable's *unit* is a change in it that changes the outputs appreciably, but not out of shape.
"""

import numpy as np

from psbench.objective.arrays import Floats, Mask, sums
from psbench.solver.models.geometry.basis import typical
from psbench.solver.models.geometry.differences import Differences
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Functions, Sample


class Scale:
    """The units, as they grow and shrink with the variables. Those of the user stay as given."""

    def __init__(self, functions: Functions, x: Floats, units: Floats, is_given: bool) -> None:
        self._functions, self._first, self.is_given = functions, x, is_given
        # In a box around zero, as for logarithms, the box gives the scale and the start does not.
        # A start of zero keeps its guess if that is larger, as it may have the whole box to cross.
        widths = functions.upper - functions.lower
        is_boxed = (functions.lower < 0) & (functions.upper > 0) & (widths < np.inf)
        self._is_boxed = is_boxed & (typical(is_boxed * units / widths) > p.TINY and not is_given)
        self.units = np.where(self._is_boxed, np.maximum(p.SMALL * widths, units * (x == 0)), units)

    def at(self, x: Floats) -> Floats:
        """A variable that may pass through zero, or come back from it, keeps its unit there."""
        functions, (lower, upper) = self._functions, (self._functions.lower, self._functions.upper)
        if self.is_given:
            return np.minimum(self.units, upper - lower)
        is_signed = self._is_boxed | (x * self._first <= 0) & (lower < 0)
        is_signed |= functions.has_constraints & (lower <= 0) & (upper >= 0)
        # In such a box the origin is arbitrary, so |x| says nothing of the scale.
        growth = ~self._is_boxed * np.abs(x) / np.maximum(np.abs(self._first), self.units)
        least = np.where(is_signed, 1, p.TINY)
        return np.minimum(self.units * np.maximum(growth, least), upper - lower)

    def spans(self, x: Floats) -> Floats:
        """How far each variable may sensibly move at once."""
        return np.maximum(self.units, np.abs(x))

    def is_outgrown(self, here: Sample) -> bool:
        """From a start that is wrong by many orders, a variable can end far below its unit.

        It then looks like zero. Setting it to zero tells whether it matters.
        """
        functions, is_tiny = self._functions, (np.abs(here.x) < p.WEAK * self.units) & (here.x != 0)
        is_tiny &= ~self._is_boxed
        if self.is_given or not is_tiny.any():
            return False
        change = functions.change(here.outputs, functions.moved(here, -here.x * is_tiny).outputs)
        return not abs(change) <= p.SMALL * abs(functions.f(here.outputs))


class Calibration:
    """The first differences, taken again with other lengths for as long as they are ill chosen."""

    def __init__(self, differences: Differences, centre: Sample, lengths: Floats, f: float) -> None:
        """`f` is the value at the first start, if the run goes on from a journal."""
        self._functions = functions = differences.functions
        self._differences, self._centre = differences, centre
        self._lengths, self._directions = lengths, differences.directions
        self._counts = np.bincount(self._directions.direction, minlength=functions.n)
        self.factors = np.ones(functions.n)  # by which the units are to change
        self.sides, self.changes = differences.around(centre, lengths, is_central=False)
        self._output_sizes = self._large_changes(f)
        self._sizes = self._output_sizes[self._directions.output]

    def doubted(self, random: np.random.Generator) -> Mask:
        """The directions with little effect, or all if one more point shows the outputs crooked."""
        directions, centre = self._directions, self._centre
        shares, basis = random.uniform(1 / 2, 1, directions.size) / 2, self._differences.basis
        trial = self._functions.sample(centre.x + basis.offset(shares * self.sides[0]))
        slopes, count = self.changes[0] / self._sizes, len(self._functions.element_of)
        actual = (trial.outputs - centre.outputs)[:count] / self._output_sizes
        miss = np.linalg.norm(actual - directions.matrix(slopes) @ shares)
        miss /= np.linalg.norm(slopes * shares[directions.direction])
        # A strong effect is doubted sooner: its step may have crossed a whole peak.
        effects = self._mean(self.changes[0])
        is_straight = miss <= np.where(effects > p.SMALL, p.CROOKED, 1 / 2)
        return ~(is_straight & (effects > p.WEAK * self._lengths))

    def complete(self, chosen: Mask) -> None:
        """Take the second side of these directions. That of the others is NaN."""
        found = self._differences.changes(self._centre, self.sides[1] * chosen)
        second = np.where(chosen[self._directions.direction], found, np.nan)
        self.changes = np.vstack([self.changes, second])

    def adjust(self, is_open: Mask, units: Floats) -> None:
        """Bisect the logarithm of each length, between too short and too long."""
        directions, differences = self._directions, self._differences
        first, trend = (self.sides, self.changes), np.zeros(directions.size)
        is_open = is_open & (self._counts > 0)
        for _ in range(p.SCALING_ROUNDS):
            wish = self._wishes()[0]
            is_cramped = np.abs(self.sides[0]) < self._lengths * self.factors / 2
            is_open &= (wish != 0) & ~(is_cramped & (wish > 0))
            turns = wish * trend < 0
            limit = np.where(trend == 0, np.inf, np.abs(trend) / (1 + turns))
            trend = np.where(turns, np.clip(wish, -limit, limit), wish)
            is_open &= np.abs(trend) > 1
            if not is_open.any():
                break
            self.factors = np.where(is_open, self.factors * np.exp(trend), self.factors)
            lengths = self._lengths * self.factors * is_open
            again, found = differences.around(self._centre, lengths, is_central=True)
            self.sides = np.where(is_open, again, self.sides)
            self.changes = np.where(is_open[directions.direction], found, self.changes)
        # A jump at x0 looks too long at every length, down to the last digits of x.
        is_jump = units * self.factors < p.LEAP / p.TINY * np.spacing(np.abs(self._centre.x))
        is_lost = is_open | is_jump | ~self._wishes()[1]
        self.factors[is_lost] = 1
        self.sides = np.where(is_lost, first[0], self.sides)
        self.changes = np.where(is_lost[directions.direction], first[1], self.changes)

    def _wishes(self) -> tuple[Floats, Mask]:
        """The logarithm of the factor that each length wants, and whether it has any effect."""
        first, second = self._differences.parabolas(self.sides, self.changes)
        length = np.abs(self.sides[0])
        tilt, bend = self._mean(first) * length, self._mean(second) * length**2 / 2
        is_seen = tilt + bend > p.UNSEEN
        has_failed = ~np.isfinite(tilt + bend)
        # A whole unit should bend the outputs by about a quarter of their size.
        is_long = (bend > tilt / 2) & (p.SMALL * bend > self._lengths**2)
        is_short = (bend < p.WEAK * tilt) & (tilt < p.WEAK)
        shorter = self._lengths / 2 / np.sqrt(bend)
        longer = np.sqrt(p.WEAK) / np.fmax(bend / tilt, tilt)
        cases = [has_failed, ~is_seen, is_long, is_short]
        factors = np.select(cases, [p.SMALL, p.LEAP, shorter, longer], 1)
        return np.log(np.clip(factors, 1 / p.LEAP, p.LEAP)), is_seen

    def _mean(self, entries: Floats) -> Floats:
        """For each direction, the root mean square of its entries, in the sizes of the outputs."""
        return np.sqrt(self._directions.sums((entries / self._sizes) ** 2) / self._counts)

    def _large_changes(self, first_f: float) -> Floats:
        """A change in each output that would be a large one. Those of f share theirs."""
        functions, count = self._functions, len(self._functions.element_of)
        outputs = self._centre.outputs[:count]
        distances = np.abs(functions.limits[:, :count] - outputs).min(axis=0)
        sizes = np.where(distances < np.inf, distances, np.abs(outputs))
        own = slice(functions.count)
        effects = sums(self._directions.output, np.fmax(abs(self.changes[0]), 0), count)[own]
        moving = sizes[own][effects > 0] if effects.any() else sizes[own]
        # Residuals may all be zero at the start, but for rounding. So may f, if the run goes on
        # from a journal.
        least = p.WEAK * typical(effects) if functions.kind else abs(first_f) / functions.count
        sizes[own] = np.maximum(sizes[own], np.fmax(moving.mean(), least))
        return np.where((sizes > 0) & (sizes < np.inf), sizes, 1)
