"""Where the certificate evaluates, and the model of each output that it fits there.

The stencil is the points centre ± b for each column b of a basis B, and u are the coordinates in
which x = centre + B u. Slopes and curvatures are all in u, so they are in the units of f.
"""

from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse
from numpy.random import Generator

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Mask
from psbench.solver.matrices import compact, diagonal, norms, stacked
from psbench.solver.programs import shortest_step
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.directions import Directions
from psbench.solver.sampling.functions import Functions, Sample
from psbench.solver.sampling.noise import scatter

# Every u is a multiple of 1 / _GRID, and B is rounded to suit, so that no point is itself rounded.
_GRID = 512


def widths(basis: Any, scale: Floats) -> Floats:
    """The length of each column, in the scale of x."""
    return norms(basis * (1 / scale[:, None]), 0)


def representable(basis: Any, x: Floats) -> Any:
    """Rounded so that x + B u is exact. Otherwise a date's last digits would pass for noise."""
    quanta = _GRID * np.spacing(np.abs(x) + abs(basis).sum(axis=1))
    if is_diagonal(basis):
        lengths = basis.diagonal()
        return compact(basis * (np.maximum(np.round(lengths / quanta), 1) * quanta / lengths))
    lifted = basis * np.maximum(1, p.MARGIN / widths(basis, quanta))
    return np.round(lifted / quanta[:, None]) * quanta[:, None]


def is_diagonal(basis: Any) -> bool:
    return bool((basis != 0).sum() == np.count_nonzero(basis.diagonal()) == basis.shape[0])


class Stencil:
    """Making one evaluates along each direction, on both sides."""

    def __init__(self, functions: Functions, here: Sample, basis: Any, random: Generator) -> None:
        self.functions, self.here, self._random = functions, here, random
        self.basis, self.centre = representable(basis, here.x), here
        self.directions = Directions(functions, self.basis)
        self.ahead, self.behind = np.zeros((2, len(self.directions.output)))  # of each entry
        self.is_coupled = np.zeros(len(here.outputs), bool)  # its mixed differences are measured
        self._pairs, self._couplings = self.directions.pairs(self.is_coupled), np.zeros(0)
        self.tests: list[tuple[Floats, Floats, Floats]] = []  # u, and the outputs at u and -u
        self._misfits: list[tuple[Floats, Floats]] = []  # of each test: the odd and the even part
        self._make_room()
        self._measure(np.ones(functions.n, bool))

    def stretch(self, factors: Floats) -> None:
        """Change the lengths of some directions, and evaluate along those again."""
        self.basis = representable(compact(self.basis * factors), self.here.x)
        if is_cramped := not self.fits_around(self.centre):
            self._make_room()
        self._measure((factors != 1) | is_cramped)

    def fits_around(self, sample: Sample) -> bool:
        return (shift := self._shift_from(sample)) is not None and not shift.any()

    def recentre(self, sample: Sample) -> None:
        """Measure the slopes at a point nearby. One side is enough, as the curvatures are known."""
        bends, signs = self.ahead + self.behind, self.functions.inwards(sample.x)
        changes = self.directions.differences(sample, self.basis, signs)
        slopes = (changes - bends / 2) * signs[self.directions.direction]
        self.ahead, self.behind = bends / 2 + slopes, bends / 2 - slopes
        self.here = self.centre = sample

    def _measure(self, is_new: Mask) -> None:
        for side, sign in (self.ahead, 1.0), (self.behind, -1.0):
            found = self.directions.differences(self.centre, self.basis, np.where(is_new, sign, 0))
            np.copyto(side, found, where=is_new.all() or is_new[self.directions.direction])

    def _make_room(self) -> None:
        """Near a bound or an unrelaxable constraint, the centre moves inwards."""
        for _ in range(p.ROUNDS):
            if (shift := self._shift_from(self.here)) is not None:
                x = self.here.x + self.basis @ shift
                self.centre = self.functions.sample(x) if shift.any() else self.here
                return
            self.basis = representable(self.basis / 2, self.here.x)

    def _shift_from(self, sample: Sample) -> Floats | None:
        """The shortest u to a centre around which the stencil fits."""
        functions, walls, rows = self.functions, self.functions.is_unrelaxable, self.basis
        limits = np.hstack([[functions.lower, functions.upper], functions.limits[:, walls]])
        if walls.any():
            normals = functions.linear[np.flatnonzero(walls[len(functions.element_of) :])]
            rows = stacked(rows, compact(normals @ self.basis))
        lower, upper = limits - np.r_[sample.x, sample.outputs[walls]]
        reach = abs(rows).sum(axis=1)
        if np.all((lower <= -reach) & (reach <= upper)):
            return np.zeros(functions.n)
        reach *= 1 + p.TINY  # as the program is solved only to a tolerance
        return shortest_step(rows, lower + reach, upper - reach, np.ones(len(reach), bool))

    @property
    def inverse(self) -> Any:
        if is_diagonal(self.basis):
            return diagonal(1 / self.basis.diagonal())
        sizes = np.abs(self.basis).max(axis=1)
        return np.linalg.pinv(np.nan_to_num(self.basis / sizes[:, None])) / sizes

    @property
    def offset(self) -> Floats:
        """The u of the point that is being tested."""
        if self.here is self.centre:
            return np.zeros(self.functions.n)
        return self.inverse @ (self.here.x - self.centre.x)

    def distance_to(self, sample: Sample) -> float:
        """From the centre: 1 at the edge."""
        return float(np.abs(self.inverse @ (sample.x - self.centre.x)).max())

    def at(self, u: Floats) -> Sample:
        return self.functions.sample(self.centre.x + self.basis @ u)

    def random_point(self) -> Floats:
        """About half way out along every direction at once."""
        size = self.directions.size
        parts = self._random.uniform(1 / 2 - p.SMALL * 2, 1 / 2 + p.SMALL * 2, size)
        return np.round(parts * self._random.choice([-1, 1], size) * p.MARGIN) / p.MARGIN

    def scatter(self) -> Floats:
        """Of each output, on a ray from the point that is being tested."""
        start, ray = self.here.x, self.basis @ (self.random_point() - self.offset)
        return scatter(self.functions, lambda time: start + time * ray, self._random)

    def test(self) -> None:
        """Evaluate at two opposite points, which the model has not seen."""
        u = self.random_point()
        self.tests.append((u, self.at(u).outputs, self.at(-u).outputs))
        self._misfits.append(self._misfit(*self.tests[-1]))

    def changes_in_f(self) -> Floats:
        """From the centre, on each side of each direction."""
        terms, rows = self.functions.terms, self.directions.output
        before = terms(middle := self.centre.outputs.take(rows), rows)
        changes = (terms(middle + side, rows) - before for side in (self.ahead, self.behind))
        return np.array([self.directions.sums(each) for each in changes])

    @property
    def is_dense(self) -> bool:
        return self.directions.cost > self.functions.n / 2

    @property
    def is_level(self) -> bool:
        """Whether no direction changes any output of f."""
        own = slice(self.directions.entries.start[self.functions.count])
        return not (self.ahead[own].any() or self.behind[own].any())

    def shrinkage(self, weights: Floats) -> float:
        """By what power of its width a second difference falls: 2 if smooth, and 1 at a kink.

        Among jumps it is 0, or else very large, as the narrow difference may cross none.
        """
        u, *wide = self.tests[0]
        narrow = self.at(u / p.MARGIN).outputs, self.at(-u / p.MARGIN).outputs
        middle = self.centre.outputs
        sizes = [np.abs(weights * (a + b - 2 * middle)).max() for a, b in (wide, narrow)]
        return float(np.log(sizes[0] / sizes[1]) / np.log(p.MARGIN))

    def couple(self, is_wanted: Mask) -> None:
        """Measure the mixed second differences of these outputs."""
        self._pairs = one, other = self.directions.pairs(is_wanted)
        both = self.directions.pair_differences(self.centre, self.basis, one, other)
        self._couplings, self.is_coupled = both - self.ahead[one] - self.ahead[other], is_wanted
        self._misfits = [self._misfit(*test) for test in self.tests]

    @property
    def has_failed(self) -> bool:
        seen = [self.ahead, self.behind, self._couplings, *chain(*self.tests)]
        largest = np.finfo(float).max * p.EPSILON
        return not all(np.abs(each).max(initial=0) < largest for each in seen)

    def _turn(self, u: Floats) -> Floats:
        """The change in each entry's slope over the step u: a Hessian-vector product."""
        (one, other), parts = self._pairs, u.take(self.directions.direction)
        turn = (self.ahead + self.behind) * parts
        for a, b in ((one, other), (other, one)) if len(one) else ():
            turn += arrays.sums(a, self._couplings * parts[b], len(turn))
        return turn

    def slopes(self, u: Floats) -> Any:
        """The Jacobian of all the outputs at u, by central differences."""
        central = (self.ahead - self.behind) / 2
        return self.directions.jacobian(central + self._turn(u) if u.any() else central, self.basis)

    def hessian(self, weights: Floats) -> Any:
        """The sum of the outputs' measured Hessians, times their weights."""
        directions, (one, other) = self.directions, self._pairs
        plain = diagonal(directions.sums(weights[directions.output] * (self.ahead + self.behind)))
        if not len(one):
            return plain
        mixed = weights[directions.output[one]] * self._couplings
        places = directions.direction[one], directions.direction[other]
        upper = scipy.sparse.coo_array((mixed, places), (directions.size,) * 2)
        return plain + compact(upper + upper.T)

    def misfits(self) -> tuple[Floats, Floats]:
        """The odd and the even part of what the model misses: a row of outputs for each test.

        The odd part is the error of the slopes. The even part is that of the curvatures, and
        holds any couplings that have not been measured.
        """
        odd, even = np.swapaxes(self._misfits, 0, 1)
        if (u := self.offset).any():  # the point itself is a test, and the slopes are carried to it
            predicted = self.directions.matrix((self.ahead - self.behind + self._turn(u)) / 2) @ u
            actual = (self.here.outputs - self.centre.outputs)[: len(predicted)]
            # Missing couplings spoil those slopes, but Gauss and Newton's model holds J as it is.
            is_carried = np.arange(len(actual)) >= self.functions.count * bool(self.functions.kind)
            odd = np.vstack([odd, actual - predicted, is_carried * even])
        return odd, even

    def _misfit(self, u: Floats, ahead: Floats, behind: Floats) -> tuple[Floats, Floats]:
        matrix, own = self.directions.matrix, slice(len(self.functions.element_of))
        odd = (ahead - behind)[own] - matrix(self.ahead - self.behind) @ u
        even = (ahead + behind - 2 * self.centre.outputs)[own] - matrix(self._turn(u)) @ u
        return odd / 2, even / 2
