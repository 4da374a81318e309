"""The coordinates in which variant M works: x moves by B u, for a block-diagonal matrix B.

A block is a subspace, whose variables occur in the same elements, so it can be sheared at will
without harm to the structure. A column of B is a *direction*, and u has a place for each.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers, Lists
from psbench.solver.models.sampling.walker import Mask, Walker


class Group(NamedTuple):
    """All the blocks of one dimension d."""

    places: Integers  # blocks × d, in u
    entries: Integers  # blocks × d × d, in B


class Layout(NamedTuple):
    """For each place in u. The variables are listed in the same order."""

    variable: Integers
    first: Integers  # place of its block
    dimension: Integers  # of its block
    row_start: Integers  # of its row, among the entries of B


class Frames:
    def __init__(self, blocks: Lists, walker: Walker, lengths: Floats) -> None:
        self.blocks, self._walker = blocks, walker
        self.block_of = arrays.owners(blocks)
        self.variable = blocks.items.astype(np.int64)
        self.size = len(self.variable)
        sizes = arrays.lengths(blocks)
        first, dimension = blocks.start[self.block_of].astype(np.int64), sizes[self.block_of]
        row_start = np.cumsum(dimension) - dimension
        self.layout = Layout(self.variable, first, dimension, row_start)
        # The row and the column of each entry of B.
        self.row = np.repeat(np.arange(self.size), dimension)
        self.column = np.arange(len(self.row)) + (first - row_start)[self.row]
        self.groups = []
        for d in np.unique(sizes):
            places = blocks.start[:-1][sizes == d, None].astype(np.int64) + np.arange(d)
            self.groups.append(Group(places, row_start[places][:, :, None] + np.arange(d)))
        self.basis = self.diagonal(lengths[self.variable])
        self.inverse = self.diagonal(1 / lengths[self.variable])
        self.is_axis = np.ones(self.size, bool)  # the variable has a direction to itself
        self.on_change: Callable[[Floats], None] = lambda change: None
        self._alone = row_start[dimension == 1]  # the entries that are blocks by themselves
        self._entry_variable = self.variable[self.row]
        self._lower = walker.problem.lower[self.variable]
        self._upper = walker.problem.upper[self.variable]

    def diagonal(self, factors: Floats) -> Floats:
        return np.where(self.row == self.column, factors[self.row], 0.0)

    def offset(self, u: Floats) -> Floats:
        """B u, for all n variables."""
        terms = self.basis * u[self.column]
        return arrays.sums(self._entry_variable, terms, self._walker.problem.n)

    def coordinates(self, offset: Floats) -> Floats:
        """The u for an offset in all n variables."""
        return arrays.sums(self.row, self.inverse * offset[self.variable[self.column]], self.size)

    def reach(self, units: Floats) -> Floats:
        """For each direction, the most units by which it moves a variable."""
        reach = np.zeros(self.size)
        np.maximum.at(reach, self.column, np.abs(self.basis) / units[self._entry_variable])
        return reach

    def span(self, lengths: Floats) -> float:
        """The size in u at which a typical direction moves a variable by its length."""
        return float(1 / np.exp(np.median(np.log(self.reach(lengths)))))

    def random_step(self, widths: Floats) -> Floats:
        """In every direction at once, and away from the bounds nearby."""
        (forwards, backwards), random = self.room(), self._walker.random
        is_near = np.minimum(forwards, backwards) < 2 * widths
        is_forwards = np.where(is_near, forwards > backwards, random.random(self.size) < 0.5)
        lengths = widths * random.uniform(0.5, 1, self.size)
        return self.project(np.where(is_forwards, lengths, -lengths))[0]

    def transform(self, change: Floats) -> None:
        """Replace B by B T, where T is laid out like B."""
        if not (np.isfinite(change).all() and change[self._alone].all()):
            return  # a model that has overflowed is no guide
        for _, entries in self.groups:
            factor = change[entries]
            self.basis[entries] = self.basis[entries] @ factor
            if entries.shape[1] == 1:
                self.inverse[entries] /= factor
            else:
                self.inverse[entries] = np.linalg.solve(factor, self.inverse[entries])
        is_coupling = (self.basis != 0) & (self.row != self.column)
        self.is_axis[:] = True
        self.is_axis[self.row[is_coupling]] = self.is_axis[self.column[is_coupling]] = False
        self.on_change(change)

    def room(self) -> tuple[Floats, Floats]:
        """How far each direction can be followed within the bounds: forwards, and backwards."""
        room = np.full((2, self.size), np.inf)
        if self._walker.is_bounded:
            x = self._walker.x[self.variable]
            above, below = (self._upper - x)[self.row], (x - self._lower)[self.row]
            for side, is_rising in zip(room, (self.basis > 0, self.basis < 0), strict=True):
                np.fmin.at(
                    side,
                    self.column,
                    np.where(self.basis == 0, np.inf, np.where(is_rising, above, below))
                    / np.abs(self.basis),
                )
        return room[0], room[1]

    def near_bounds(self, size: float) -> Mask:
        """The variables that a step of this size in u can carry past a bound."""
        if not self._walker.is_bounded:
            return np.zeros(self.size, bool)
        x, extent = self._walker.x[self.variable], np.bincount(self.row, np.abs(self.basis))
        return np.minimum(self._upper - x, x - self._lower) <= size * extent

    def align(self, size: float) -> None:
        """Give each variable near a bound its own direction, so that the bound is a face in u."""
        if not (wanted := self.near_bounds(size) & ~self.is_axis).any():
            return
        change, aligned = self.diagonal(np.ones(self.size)), self.basis.copy()
        for places, entries in self.groups:
            for block in np.flatnonzero(wanted[places].any(axis=1)):
                at, inverse = entries[block], self.inverse[entries[block]]
                aligned[at] = _aligned(inverse, wanted[places[block]] | self.is_axis[places[block]])
                change[at] = inverse @ aligned[at]
        self.transform(change)
        self.basis[:] = aligned  # with its exact zeros
        self.is_axis |= wanted
        self.inverse[(self.is_axis[self.row] | self.is_axis[self.column]) & (aligned == 0)] = 0

    def project(self, u: Floats) -> tuple[Floats, Mask]:
        """A step within the bounds, and the places that the bounds have cut short."""
        x, offset = self._walker.x[self.variable], self.offset(u)[self.variable]
        share = np.where(offset == 0, 1, np.clip(offset, self._lower - x, self._upper - x) / offset)
        if not self.is_axis.all():  # sheared directions stop together
            least = np.minimum.reduceat(np.where(self.is_axis, 1, share), self.blocks.start[:-1])
            share = np.where(self.is_axis, share, least[self.block_of])
        return u * share, share < 1


def _aligned(inverse: Floats, is_alone: Mask) -> Floats:
    """A basis with the same lengths, along the chosen axes and within the space of the others."""
    lengths = 1 / np.linalg.norm(inverse, axis=0)
    basis, rest = np.diag(lengths), np.flatnonzero(~is_alone)
    if len(rest):
        triangle = np.linalg.qr(inverse[:, rest] * lengths[rest], mode="r")
        basis[np.ix_(rest, rest)] = lengths[rest, None] * np.linalg.inv(triangle)
    return basis
