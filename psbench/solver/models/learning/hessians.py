"""How each residual curves: a small Hessian in u for each, learned at no cost in calls."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers
from psbench.solver.models.sampling.probes import Probes
from psbench.solver.models.sampling.walker import Mask

_MAX_ENTRIES = 2_000_000  # beyond this they would take far more time and memory than the Jacobian
_SAFEGUARD = 1e-3  # the step's share in an update, which keeps its denominator from zero
_HUGE = 1e150


class _Group(NamedTuple):
    """The residuals that have w variables."""

    rows: Integers
    entries: Integers  # rows × w
    places: Integers  # rows × w, in u
    measured: Floats  # rows × w × w, from the Jacobians alone
    current: Floats  # the same, adjusted to the trials since the last Jacobian


def are_affordable(probes: Probes) -> bool:
    return bool(np.sum(arrays.lengths(probes.entries).astype(float) ** 2) <= _MAX_ENTRIES)


class Hessians:
    """A *turn* is a change in the Jacobian, laid out like its entries.

    Only the outputs whose own variables have `moved` far enough learn from a step.
    """

    def __init__(self, probes: Probes, size: int) -> None:
        self._output, self._direction = probes.output, probes.direction
        widths = arrays.lengths(probes.entries)
        self._count, self._groups = len(widths), []
        self._is_full = len(self._output) == len(widths) * size
        # The Hessians stay in the first frames, as rescaling them would be most of the work.
        self._stretch = np.ones(size)
        for width in np.unique(widths[widths > 0]):
            rows = np.flatnonzero(widths == width)
            entries = probes.entries.start[rows].astype(np.int64)[:, None] + np.arange(width)
            places = probes.direction[entries].astype(np.int64)
            self._groups.append(
                _Group(rows, entries, places, *np.zeros((2, len(rows), width, width)))
            )

    def turn(self, u: Floats) -> Floats:
        u = u * self._stretch
        if self._is_full:
            rows = self._groups[0].current.reshape(-1, len(u)) @ u
            return (rows.reshape(-1, len(u)) * self._stretch).ravel()
        turn = np.empty(len(self._output))
        for group in self._groups:
            turn[group.entries] = np.einsum("rab,rb->ra", group.current, u[group.places])
        return turn * self._stretch[self._direction]

    def put(self, one: Integers, other: Integers, bends: Floats, errors: Floats) -> None:
        """Second derivatives that were measured, each for two entries of one output."""
        bends = np.where(np.abs(bends) > errors, bends, 0) / (
            self._stretch[self._direction[one]] * self._stretch[self._direction[other]]
        )
        for group in self._groups:
            is_own = np.isin(self._output[one], group.rows) & np.isfinite(bends)
            rows = np.searchsorted(group.rows, self._output[one[is_own]])
            a, b = (each[is_own] - group.entries[rows, 0] for each in (one, other))
            group.current[rows, a, b] = group.current[rows, b, a] = bends[is_own]
            group.measured[:] = group.current

    def weighted_sum(self, weights: Floats) -> Any:
        """Of the Hessians, as a sparse matrix, or a dense one if the Jacobian is full."""
        size, stretch = len(self._stretch), self._stretch
        if self._is_full:
            return np.tensordot(weights, self._groups[0].current, 1) * np.outer(stretch, stretch)
        total = scipy.sparse.csr_array((size, size))
        for group in self._groups:
            rows, columns = np.broadcast_arrays(group.places[:, :, None], group.places[:, None])
            entries = (
                group.current * weights[group.rows, None, None] * stretch[rows] * stretch[columns]
            )
            total += scipy.sparse.csr_array(
                (entries.ravel(), (rows.ravel(), columns.ravel())), total.shape
            )
        return total

    def along(self, slopes: Floats, u: Floats) -> Floats:
        """The change in each residual over a step, at these slopes."""
        if self._is_full:
            return slopes.reshape(-1, len(u)) @ u
        return self._sums(slopes * u[self._direction])

    def learn_curve(self, u: Floats, curve: Floats, margin: Floats, moved: Mask) -> None:
        """A trial has left the tangent by `curve`. Match that, unless it is within the margin."""
        expected, parts = self.along(self.turn(u), u) / 2, u[self._direction]
        misses = curve - expected * self._shrink(np.abs(curve / expected), moved)
        weights = np.where(np.abs(misses) > margin, misses, 0) / self._sums(parts * parts) ** 2
        self._add(weights[self._output] * parts, parts, moved)

    def learn_turn(self, u: Floats, turn: Floats, moved: Mask) -> None:
        """Match the change between two Jacobians, by an update that is nearly of rank one.

        Such an update keeps what earlier turns have shown, and learns a residual like exp(a·x) at
        once. The trials in between showed less and would spoil that, so they are forgotten.
        """
        for group in self._groups:
            group.current[:] = group.measured
        expected, parts, each = self.turn(u), u[self._direction], self._output
        factors = self._shrink(np.sqrt(self._sums(turn**2) / self._sums(expected**2)), moved)
        misses = turn - factors[each] * expected
        overlaps = self._sums(misses * parts)
        guide = misses * (overlaps / self._sums(misses**2))[each] + _SAFEGUARD * parts
        guide /= self._sums(guide * parts)[each]
        self._add(misses - overlaps[each] * guide / 2, guide, moved)
        for group in self._groups:
            group.measured[:] = group.current

    def rescale(self, factors: Floats) -> None:
        self._stretch *= factors

    def _shrink(self, factors: Floats, moved: Mask) -> Floats:
        """A Hessian that predicts too much in one direction is probably outdated in all."""
        factors = np.where(moved, np.fmin(1, factors), 1)
        for group in self._groups:
            group.current[:] *= factors[group.rows, None, None]
        return factors

    def _add(self, one: Floats, other: Floats, moved: Mask) -> None:
        """Add one·otherᵀ and its transpose, for each residual where they are of a sane size."""
        one, other = np.array([one, other]) / self._stretch[self._direction]
        is_sane = (moved & (self._sums(np.abs(one)) * self._sums(np.abs(other)) < _HUGE))[
            self._output
        ]
        one, other = np.where(is_sane, one, 0), np.where(is_sane, other, 0)
        for group in self._groups:
            pair = np.stack([one[group.entries], other[group.entries]], axis=1)
            group.current[:] += pair.transpose(0, 2, 1) @ pair[:, ::-1].copy()

    def _sums(self, entries: Floats) -> Floats:
        if self._is_full:
            return entries.reshape(self._count, -1) @ np.ones(len(self._stretch))
        return arrays.sums(self._output, entries, self._count)
