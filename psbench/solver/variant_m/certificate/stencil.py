"""The points around x at which the certificate evaluates, and the model that it fits to them.

The stencil is the points centre ± b for each column b of a basis B, and u are the coordinates in
which x = centre + B u. Slopes and curvatures are all in u, so they are in the units of f.
"""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.random import Generator

from psbench.objective import arrays
from psbench.objective.arrays import EPSILON, Floats, Mask
from psbench.solver.algebra.matrices import compact, diagonal, norms, stacked
from psbench.solver.algebra.programs import shortest_step
from psbench.solver.variant_m.sampling.directions import Directions
from psbench.solver.variant_m.sampling.functions import Functions, Sample
from psbench.solver.variant_m.sampling.noise import scatter

# Every u is a multiple of 1 / _GRID, and B is rounded to suit, so that no point is itself rounded.
_GRID = 512
_TEST_GRID = 16.0  # the same, for a test point
_NARROWING = 16.0  # of a test, to see how its second difference falls
_LEAST_QUANTA = 16.0  # in a column of a full B, so that rounding hardly turns it
_LEAST_THICKNESS = 4.0  # quanta

_TEST_DISTANCES = (0.3, 0.7)  # in u, along each direction
_MAX_HALVINGS = 8  # of a stencil that does not fit between the bounds
_CLEARANCE = 1.01  # times the room that it needs, as the program is solved only to a tolerance
_LARGEST_VALUE = np.finfo(float).max * EPSILON  # a larger one counts as a failed call


class FreshPair(NamedTuple):
    """The outputs at two opposite points, u and -u, which test the model."""

    u: Floats
    ahead: Floats
    behind: Floats


def widths(basis: Any, scale: Floats) -> Floats:
    """The length of each column, in the scale of x."""
    return norms(basis * (1 / scale[:, None]), 0)


def is_diagonal(basis: Any) -> bool:
    return bool((basis != 0).sum() == np.count_nonzero(basis.diagonal()) == basis.shape[0])


def _representable(basis: Any, x: Floats) -> Any:
    """B, rounded so that x + B u is exact. Otherwise a date's last digits would pass for noise."""
    quanta = _GRID * np.spacing(np.abs(x) + abs(basis).sum(axis=1))
    if is_diagonal(basis):
        lengths = basis.diagonal()
        rounded = np.maximum(np.round(lengths / quanta), 1) * quanta
        return compact(basis * (rounded / lengths))
    long_enough = basis * np.maximum(1, _LEAST_QUANTA / widths(basis, quanta))
    in_quanta = long_enough / quanta[:, None]
    if np.isfinite(in_quanta).all():
        # Rounding would flatten a stencil that is thinner than a few quanta in any direction.
        left, thicknesses, right = np.linalg.svd(in_quanta)
        in_quanta += left * np.maximum(_LEAST_THICKNESS - thicknesses, 0) @ right
    return np.round(in_quanta) * quanta[:, None]


def _inverse(basis: Any) -> Any:
    if is_diagonal(basis):
        return diagonal(1 / basis.diagonal())
    row_sizes = np.abs(basis).max(axis=1)
    return np.linalg.pinv(np.nan_to_num(basis / row_sizes[:, None])) / row_sizes


class Stencil:
    """Making one evaluates along each direction, on both sides."""

    def __init__(self, functions: Functions, here: Sample, basis: Any, random: Generator) -> None:
        self.functions = functions
        self.here = here  # the point that is being tested
        self.centre = here
        self._set_basis(basis)
        self.directions = Directions(functions, self.basis)
        self._random = random
        # The change in each entry, on each side of the centre.
        self.ahead = np.zeros(len(self.directions.output))
        self.behind = np.zeros(len(self.directions.output))
        # The *couplings* are the mixed second differences, of pairs of entries.
        self.is_coupled = np.zeros(len(here.outputs), bool)
        self._pairs = self.directions.pairs(self.is_coupled)
        self._couplings = np.zeros(0)
        self.tests: list[FreshPair] = []
        self._misfits: list[tuple[Floats, Floats]] = []  # of each test: the odd and the even part
        self._make_room()
        self._measure(np.ones(functions.n, bool))

    # Its place.

    def _set_basis(self, basis: Any) -> None:
        self.basis = _representable(basis, self.here.x)
        self.inverse = _inverse(self.basis)

    @property
    def offset(self) -> Floats:
        """The u of the point that is being tested."""
        if self.here is self.centre:
            return np.zeros(self.functions.n)
        return self.inverse @ (self.here.x - self.centre.x)

    def distance_to(self, sample: Sample) -> float:
        """The distance from the centre, which is 1 at the edge."""
        return float(np.abs(self.inverse @ (sample.x - self.centre.x)).max())

    def fits_around(self, sample: Sample) -> bool:
        shift = self._shift_from(sample)
        return shift is not None and not shift.any()

    def _make_room(self) -> None:
        """Near a bound or an unrelaxable constraint, the centre moves inwards."""
        for _ in range(_MAX_HALVINGS):
            shift = self._shift_from(self.here)
            if shift is None:
                self._set_basis(self.basis / 2)
                continue
            x = self.here.x + self.basis @ shift
            self.centre = self.functions.sample(x) if shift.any() else self.here
            return

    def _shift_from(self, sample: Sample) -> Floats | None:
        """The shortest u to a centre around which the stencil fits, or None if there is none."""
        functions = self.functions
        is_wall = functions.is_unrelaxable
        rows = self.basis
        if is_wall.any():
            normals = functions.linear[np.flatnonzero(is_wall[functions.measured_count :])]
            rows = stacked(rows, compact(normals @ self.basis))
        limits = np.hstack([[functions.lower, functions.upper], functions.limits[:, is_wall]])
        lower, upper = limits - np.r_[sample.x, sample.outputs[is_wall]]
        needed = abs(rows).sum(axis=1)
        if np.all((lower <= -needed) & (needed <= upper)):
            return np.zeros(functions.n)
        needed *= _CLEARANCE
        return shortest_step(rows, lower + needed, upper - needed, np.ones(len(needed), bool))

    # Its calls.

    def _measure(self, is_new: Mask) -> None:
        is_new_entry = is_new.all() or is_new[self.directions.direction]
        for side, sign in (self.ahead, 1.0), (self.behind, -1.0):
            found = self.directions.differences(self.centre, self.basis, np.where(is_new, sign, 0))
            np.copyto(side, found, where=is_new_entry)

    def stretch(self, factors: Floats) -> None:
        """Change the lengths of some directions, and evaluate along those again."""
        self._set_basis(compact(self.basis * factors))
        is_cramped = not self.fits_around(self.centre)
        if is_cramped:
            self._make_room()
        self._measure((factors != 1) | is_cramped)

    def recentre(self, sample: Sample) -> None:
        """Measure the slopes at a point nearby. One side is enough, as the curvatures are known."""
        second_differences = self.ahead + self.behind
        signs = self.functions.inwards(sample.x)
        changes = self.directions.differences(sample, self.basis, signs)
        slopes = (changes - second_differences / 2) * signs[self.directions.direction]
        self.ahead = second_differences / 2 + slopes
        self.behind = second_differences / 2 - slopes
        self.here = self.centre = sample

    def couple(self, is_wanted: Mask) -> None:
        """Measure the mixed second differences of these outputs."""
        self._pairs = self.directions.pairs(is_wanted)
        one, other = self._pairs
        both = self.directions.pair_differences(self.centre, self.basis, one, other)
        self._couplings = both - self.ahead[one] - self.ahead[other]
        self.is_coupled = is_wanted
        self._misfits = [self._misfit(test) for test in self.tests]

    def test(self) -> None:
        """Evaluate at two opposite points, which the model has not seen."""
        self.tests.append(self._pair_at(self.random_point()))
        self._misfits.append(self._misfit(self.tests[-1]))

    def at(self, u: Floats) -> Sample:
        return self.functions.sample(self.centre.x + self.basis @ u)

    def _pair_at(self, u: Floats) -> FreshPair:
        return FreshPair(u, self.at(u).outputs, self.at(-u).outputs)

    def random_point(self) -> Floats:
        """A u that lies about half way out along every direction at once."""
        size = self.directions.size
        distances = self._random.uniform(*_TEST_DISTANCES, size)
        signs = self._random.choice([-1, 1], size)
        return np.round(distances * signs * _TEST_GRID) / _TEST_GRID

    def scatter(self) -> Floats:
        """The scatter of each output, on a ray from the point that is being tested."""
        start = self.here.x
        ray = self.basis @ (self.random_point() - self.offset)
        return scatter(self.functions, lambda time: start + time * ray, self._random)

    def order_of_second_difference(self, weights: Floats) -> float:
        """The power of its width by which a second difference falls: 2 if smooth, and 1 at a kink.

        Among jumps it is 0, or else very large, as the narrow difference may cross none.
        """

        def size(pair: FreshPair) -> float:
            return np.abs(weights * (pair.ahead + pair.behind - 2 * self.centre.outputs)).max()

        wide = self.tests[0]
        narrow = self._pair_at(wide.u / _NARROWING)
        return float(np.log(size(wide) / size(narrow)) / np.log(_NARROWING))

    # Its model.

    @property
    def has_failed(self) -> bool:
        seen = [self.ahead, self.behind, self._couplings, *chain(*self.tests)]
        return not all(np.abs(each).max(initial=0) < _LARGEST_VALUE for each in seen)

    @property
    def is_dense(self) -> bool:
        """Whether sparsity saves less than half of its calls."""
        return self.directions.cost > self.functions.n / 2

    @property
    def is_level(self) -> bool:
        """Whether no direction changes any output of f."""
        of_f = slice(self.directions.entries.start[self.functions.objective_count])
        return not (self.ahead[of_f].any() or self.behind[of_f].any())

    def changes_in_f(self) -> Floats:
        """The change in f along each direction, with a row for each side."""
        rows = self.directions.output
        at_centre = self.centre.outputs.take(rows)
        before = self.functions.terms(at_centre, rows)

        def changes(side: Floats) -> Floats:
            return self.directions.sums(self.functions.terms(at_centre + side, rows) - before)

        return np.array([changes(self.ahead), changes(self.behind)])

    def slopes(self, u: Floats) -> Any:
        """The Jacobian of all the outputs at u, by central differences."""
        slopes = (self.ahead - self.behind) / 2
        if u.any():
            slopes = slopes + self._hessians_times(u)
        return self.directions.jacobian(slopes, self.basis)

    def hessian(self, weights: Floats) -> Any:
        """The sum of the outputs' measured Hessians, times their weights."""
        directions = self.directions
        second_differences = weights[directions.output] * (self.ahead + self.behind)
        on_the_diagonal = diagonal(directions.sums(second_differences))
        one, other = self._pairs
        if not len(one):
            return on_the_diagonal
        mixed = weights[directions.output[one]] * self._couplings
        places = directions.direction[one], directions.direction[other]
        above = scipy.sparse.coo_array((mixed, places), (directions.size, directions.size))
        return on_the_diagonal + compact(above + above.T)

    def _hessians_times(self, u: Floats) -> Floats:
        """The change in each entry's slope over the step u."""
        parts = u.take(self.directions.direction)
        product = (self.ahead + self.behind) * parts
        one, other = self._pairs
        if len(one):
            product += arrays.sums(one, self._couplings * parts[other], len(product))
            product += arrays.sums(other, self._couplings * parts[one], len(product))
        return product

    def misfits(self) -> tuple[Floats, Floats]:
        """The odd and the even part of what the model misses: a row of outputs for each test.

        The odd part is the error of the slopes. The even part is that of the curvatures, and
        holds any couplings that have not been measured.
        """
        odd, even = np.swapaxes(self._misfits, 0, 1)
        u = self.offset
        if not u.any():
            return odd, even
        # Away from the centre, the point itself is a test.
        mean_slopes = (self.ahead - self.behind + self._hessians_times(u)) / 2
        predicted = self.directions.matrix(mean_slopes) @ u
        actual = (self.here.outputs - self.centre.outputs)[: len(predicted)]
        # The slopes are carried to it by the Hessians, whose errors then spoil them. But Gauss and
        # Newton's model holds the slopes of residuals as they are.
        is_carried = np.ones(len(actual), bool)
        is_carried[self.functions.objective] = not self.functions.is_least_squares
        return np.vstack([odd, actual - predicted, is_carried * even]), even

    def _misfit(self, test: FreshPair) -> tuple[Floats, Floats]:
        matrix = self.directions.matrix
        measured = slice(self.functions.measured_count)
        first_difference = (test.ahead - test.behind)[measured]
        second_difference = (test.ahead + test.behind - 2 * self.centre.outputs)[measured]
        odd = first_difference - matrix(self.ahead - self.behind) @ test.u
        even = second_difference - matrix(self._hessians_times(test.u)) @ test.u
        return odd / 2, even / 2
