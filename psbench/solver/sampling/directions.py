"""Finite differences along the columns of a basis, which use the sparsity of the problem.

Directions that share no element get the same *colour*, and are taken in the same call (Curtis,
Powell and Reid, 1974). An *entry* is an output together with a direction that can change it.
"""

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers, Lists, Mask
from psbench.solver.compiling.tiers import HotLoop
from psbench.solver.matrices import MAX_DENSE, compact, is_small, stacked
from psbench.solver.sampling.functions import Functions, Sample

_CHUNK = 2**16  # numbers in the points that are evaluated together


class Directions:
    """The structure of a basis. Any basis with the same zeros can be used with it."""

    def __init__(self, functions: Functions, basis: Any) -> None:
        self.functions, self.size = functions, basis.shape[1]
        uses = scipy.sparse.csr_array(functions.pattern @ (basis != 0).astype(float))
        self.of_element = arrays.pack(np.diff(uses.indptr), uses.sorted_indices().indices)
        self.width = int(arrays.lengths(self.of_element).max(initial=0))  # of the widest element
        self.colour = np.arange(self.size) if self.width == self.size else self._colours()
        self.entries = arrays.take(self.of_element, functions.element_of)  # sorted by output
        self.output = arrays.owners(self.entries).astype(np.int64)
        self.direction = self.entries.items.astype(np.int64)
        self._is_full = len(self.output) == len(functions.element_of) * self.size

    def _colours(self) -> Integers:
        """For each direction. No two of one element get the same."""
        colour, users = np.full(self.size, -1, np.int32), arrays.invert(self.of_element, self.size)
        _colour_greedily(self.of_element, users, colour, np.full(self.size + 1, -1))
        return np.maximum(colour, 0).astype(np.int64)  # for one that only linear constraints have

    @cached_property
    def cost(self) -> float:
        """Of one difference along every direction, in evaluations."""
        if self.functions.is_joint:
            return float(self.colour.max(initial=0) + 1)
        return len(self.of_element.items) / self.functions.pattern.shape[0]

    def matrix(self, entries: Floats) -> Any:
        """With a row for each output that is measured, and a column for each direction."""
        shape = len(self.functions.element_of), self.size
        if self._is_full:
            return entries.reshape(shape)
        if not is_small(shape):
            return scipy.sparse.csr_array((entries, self.direction, self.entries.start), shape)
        dense = np.zeros(shape)
        dense[self.output, self.direction] = entries
        return dense

    def jacobian(self, slopes: Floats, basis: Any) -> Any:
        """Of all the outputs: these entries, and the known ones of the linear constraints."""
        if not self.functions.linear.shape[0]:
            return self.matrix(slopes)
        return stacked(self.matrix(slopes), compact(self.functions.linear @ basis))

    def sums(self, entries: Any) -> Floats:
        """For each direction."""
        if self._is_full:
            return np.ones(len(entries) // self.size) @ entries.reshape(-1, self.size)
        return arrays.sums(self.direction, entries, self.size)

    def differences(self, centre: Sample, basis: Any, lengths: Floats) -> Floats:
        """The change in each entry when its direction is taken by its length; 0 where that is."""
        if self._is_full and self.size <= MAX_DENSE and lengths.all():  # the usual case is quick
            wanted = np.ones((self.size, self.functions.pattern.shape[0]), bool)
            values = self.functions.at(centre.x + (basis * lengths).T, wanted)
            changes = np.subtract(values.T, centre.outputs[:, None], order="C")
            return changes[: len(self.functions.element_of)].ravel()
        changes, moved = np.zeros(len(self.output)), np.flatnonzero(lengths[self.direction])
        own = self.colour[self.direction[moved]]
        changes[moved] = self._changes(centre, basis * lengths, own, own, self.output[moved])
        return changes

    def pairs(self, is_wanted: Mask) -> tuple[Integers, Integers]:
        """Each two entries of each of these outputs."""
        widths = arrays.lengths(self.entries) * is_wanted[: len(self.functions.element_of)]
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
        """In each of these outputs, at the point that takes all the steps of its two colours."""
        functions, changes = self.functions, np.empty(len(outputs))
        keys = low * self.size + high
        order = np.argsort(keys, kind="stable")
        distinct, starts = np.unique(keys[order], return_index=True)
        starts = np.r_[starts, len(keys)]
        chunk = 1 + _CHUNK // max(functions.n, len(centre.outputs))
        for first in range(0, len(distinct), chunk):
            part = distinct[first : first + chunk]
            is_taken = np.any([self.colour[:, None] == each for each in divmod(part, self.size)], 0)
            items = order[starts[first] : starts[first + len(part)]]
            rows, wanted = np.searchsorted(part, keys[items]), outputs[items]
            elements = np.zeros((len(part), functions.pattern.shape[0]), bool)
            elements[rows, functions.element_of[wanted]] = True
            values = functions.at(centre.x + (steps @ (is_taken * 1.0)).T, elements)
            changes[items] = values[rows, wanted] - centre.outputs[wanted]
        return changes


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
