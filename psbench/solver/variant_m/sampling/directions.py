"""Finite differences along the columns of a basis, which use the sparsity of the problem.

Directions that share no element get the same *colour*, and are taken in the same call (Curtis,
Powell and Reid, 1974). An *entry* is an output together with a direction that can change it: a
nonzero of the Jacobian.
"""

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers, Lists, Mask
from psbench.solver.algebra.matrices import MAX_DENSE, compact, diagonal, is_small, stacked
from psbench.solver.compiling.tiers import HotLoop
from psbench.solver.variant_m.sampling.functions import Functions, Sample

_CHUNK = 2**16  # numbers in the points that are evaluated together


class Directions:
    """The structure of a basis. Any basis with the same zeros can be used with it."""

    def __init__(self, functions: Functions, basis: Any) -> None:
        self.functions = functions
        self.size = basis.shape[1]
        uses = scipy.sparse.csr_array(functions.pattern @ (basis != 0).astype(float))
        self.of_element = arrays.pack(np.diff(uses.indptr), uses.sorted_indices().indices)
        self.width = int(arrays.lengths(self.of_element).max(initial=0))  # of the widest element
        self.colour = self._colours()
        self.entries = arrays.take(self.of_element, functions.element_of)  # sorted by output
        self.output = arrays.owners(self.entries).astype(np.int64)  # of each entry
        self.direction = self.entries.items.astype(np.int64)  # of each entry
        self._is_full = len(self.output) == functions.measured_count * self.size

    def _colours(self) -> Integers:
        """A colour for each direction, such that no two of one element have the same."""
        if self.width == self.size:
            return np.arange(self.size)
        colour = np.full(self.size, -1, np.int32)
        users = arrays.invert(self.of_element, self.size)
        _colour_greedily(self.of_element, users, colour, np.full(self.size + 1, -1))
        return np.maximum(colour, 0).astype(np.int64)  # for one that only linear constraints have

    @cached_property
    def cost(self) -> float:
        """The evaluations that one difference along every direction takes."""
        if self.functions.is_joint:
            return float(self.colour.max(initial=0) + 1)
        return len(self.of_element.items) / self.functions.element_count

    def forward_jacobian(self, base: Sample, steps: Floats, scale: Floats) -> Any:
        """Of the outputs against x / scale, if each direction is one variable's."""
        changes = self.differences(base, diagonal(steps), np.ones(len(steps)))
        return self.matrix(changes * (scale / steps)[self.direction])

    def matrix(self, entries: Floats) -> Any:
        """The entries as a matrix: a row for each measured output, a column for each direction."""
        shape = self.functions.measured_count, self.size
        if self._is_full:
            return entries.reshape(shape)
        if not is_small(shape):
            return scipy.sparse.csr_array((entries, self.direction, self.entries.start), shape)
        dense = np.zeros(shape)
        dense[self.output, self.direction] = entries
        return dense

    def jacobian(self, slopes: Floats, basis: Any) -> Any:
        """The Jacobian of all the outputs: these entries, over the linear constraints' rows."""
        if not self.functions.linear.shape[0]:
            return self.matrix(slopes)
        return stacked(self.matrix(slopes), compact(self.functions.linear @ basis))

    def sums(self, entries: Any) -> Floats:
        """The sum of each direction's entries."""
        if self._is_full:
            return np.ones(len(entries) // self.size) @ entries.reshape(-1, self.size)
        return arrays.sums(self.direction, entries, self.size)

    def differences(self, centre: Sample, basis: Any, lengths: Floats) -> Floats:
        """The change in each entry when its direction is taken by its length, which may be 0."""
        if self._is_full and self.size <= MAX_DENSE and lengths.all():
            return self._dense_differences(centre, basis * lengths)
        moved = np.flatnonzero(lengths[self.direction])
        colours = self.colour[self.direction[moved]]
        changes = np.zeros(len(self.output))
        changes[moved] = self._changes(
            centre, basis * lengths, colours, colours, self.output[moved]
        )
        return changes

    def _dense_differences(self, centre: Sample, steps: Any) -> Floats:
        """The usual case, which needs no colours."""
        functions = self.functions
        wanted = np.ones((self.size, functions.element_count), bool)
        values = functions.evaluate(centre.x + steps.T, wanted)
        changes = np.subtract(values.T, centre.outputs[:, None], order="C")
        return changes[: functions.measured_count].ravel()

    def pairs(self, is_wanted: Mask) -> tuple[Integers, Integers]:
        """Every pair of entries of each of these outputs, as two lists."""
        widths = arrays.lengths(self.entries) * is_wanted[: self.functions.measured_count]
        parts = [np.zeros((0, 2), np.int64)]
        for width in np.unique(widths[widths > 1]):
            starts = self.entries.start[:-1][widths == width].astype(np.int64)
            places = list(combinations(range(width), 2))
            parts.append((starts[:, None, None] + places).reshape(-1, 2))
        return tuple(np.concatenate(parts).T)

    def pair_differences(
        self, centre: Sample, basis: Any, one: Integers, other: Integers
    ) -> Floats:
        """The change in an output when the directions of two of its entries are taken together."""
        low, high = np.sort(self.colour[self.direction[[one, other]]], axis=0)
        return self._changes(centre, basis, low, high, self.output[one])

    def _changes(
        self, centre: Sample, steps: Any, low: Integers, high: Integers, outputs: Integers
    ) -> Floats:
        """The change in each output at the point that takes all the steps of its two colours."""
        functions = self.functions
        keys = low * self.size + high  # one for each point
        order = np.argsort(keys, kind="stable")
        distinct, starts = np.unique(keys[order], return_index=True)
        starts = np.r_[starts, len(keys)]
        points_per_chunk = 1 + _CHUNK // max(functions.n, len(centre.outputs))
        changes = np.empty(len(outputs))
        for first in range(0, len(distinct), points_per_chunk):
            chunk = distinct[first : first + points_per_chunk]
            items = order[starts[first] : starts[first + len(chunk)]]
            rows = np.searchsorted(chunk, keys[items])
            columns = outputs[items]
            wanted = np.zeros((len(chunk), functions.element_count), bool)
            wanted[rows, functions.element_of[columns]] = True
            values = functions.evaluate(centre.x + self._offsets(steps, chunk), wanted)
            changes[items] = values[rows, columns] - centre.outputs[columns]
        return changes

    def _offsets(self, steps: Any, keys: Integers) -> Floats:
        """A row for each key: the sum of the steps that have one of its two colours."""
        low, high = divmod(keys, self.size)
        is_taken = (self.colour[:, None] == low) | (self.colour[:, None] == high)
        return (steps @ (is_taken * 1.0)).T


@HotLoop
def _colour_greedily(
    of_element: Lists, users: Lists, colour: Integers, barred_for: Integers
) -> None:
    """Give each direction, in the order of the elements, the first colour that is free for it."""
    for direction in of_element.items:
        if colour[direction] >= 0:
            continue
        for use in range(users.start[direction], users.start[direction + 1]):
            element = users.items[use]
            for place in range(of_element.start[element], of_element.start[element + 1]):
                barred_for[colour[of_element.items[place]]] = direction
        free = 0
        while barred_for[free] == direction:
            free += 1
        colour[direction] = free
