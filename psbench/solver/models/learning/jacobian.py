"""The derivatives of the residuals in u: by differences, and by Schubert's secant update."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse

from psbench.objective import arrays
from psbench.objective.arrays import Floats
from psbench.solver.evaluation.evaluator import Point
from psbench.solver.models.sampling.frames import Frames
from psbench.solver.models.sampling.probes import Probes, Sizing
from psbench.solver.models.sampling.scale import ROUNDING
from psbench.solver.models.sampling.walker import Mask, Walker
from psbench.solver.status import Halt, Status

_DENSE_ENTRIES = 20_000
_HUGE = 1e150  # a slope whose square could overflow counts as a failure


class Jacobian:
    def __init__(self, walker: Walker, frames: Frames, probes: Probes) -> None:
        self._walker, self._frames, self._probes = walker, frames, probes
        self.entries = np.zeros(len(probes.output))  # laid out like those of the probes
        self._forward: tuple[Point, Floats, Floats] | None = (
            None  # a probe: its lengths in x, rises
        )
        self.largest_jump = 0.0  # in the last survey, where no output moved on both sides
        self.errors = np.zeros(frames.size)  # that its width has left in each change
        self._shape = len(walker.point.outputs), frames.size
        size = self._shape[0] * self._shape[1]
        self._is_full = len(self.entries) == size
        self.is_dense = size <= max(_DENSE_ENTRIES, 3 * len(self.entries))
        self._indices = probes.direction.view(np.int32), probes.entries.start.view(np.int32)

    def matrix(self, entries: Floats | None = None, factors: Floats | None = None) -> Any:
        """Dense or sparse, of these entries or its own, with each row times its factor."""
        entries = self.entries if entries is None else entries
        if factors is not None:
            entries = entries * factors[self._probes.output]
        if self._is_full:
            return entries.reshape(self._shape)
        matrix = scipy.sparse.csr_array((entries, *self._indices), shape=self._shape)
        return matrix.toarray() if self.is_dense else matrix

    def sparse(self) -> Any:
        return scipy.sparse.csr_array((self.entries, *self._indices), shape=self._shape, copy=True)

    def entries_in_x(self) -> Floats:
        return self.entries / self._frames.basis[self._probes.direction]

    def in_x(self, entries: Floats | None) -> Any:
        """These entries in x, or its own, as a sparse matrix with a column for every variable."""
        probes, frames = self._probes, self._frames
        data = (
            self.entries_in_x() if entries is None else entries,
            frames.variable[probes.direction],
        )
        shape = self._shape[0], self._walker.problem.n
        return scipy.sparse.csr_array((*data, probes.entries.start.astype(int)), shape)

    def column_norms(self, entries: Floats | None = None) -> Floats:
        entries = self.entries if entries is None else entries
        if self._is_full:
            return np.sqrt(np.einsum("ij,ij->j", *[self.matrix(entries)] * 2))
        return np.sqrt(arrays.sums(self._probes.direction, entries * entries, self._frames.size))

    def rescale(self, factors: Floats) -> None:
        if self._is_full:
            self.matrix()[:] *= factors
        else:
            self.entries *= factors[self._probes.direction]

    def rounding(self) -> Floats:
        """In each output that can change. It may be a small difference of large numbers."""
        terms = self.matrix(np.abs(self.entries)) @ np.abs(self._frames.coordinates(self._walker.x))
        return ROUNDING * (np.abs(self._walker.point.outputs) * (terms > 0) + terms)

    def measure(self, widths: Floats, chosen: Mask) -> None:
        """By forward differences, or backward ones where those fail."""
        probes = self._probes
        for turn, side in enumerate(probes.sides(self._representable(widths))):
            if not chosen.any():
                break
            exact = chosen * self._exact(side)
            rises = probes.rises(exact[None])[0]
            if turn == 0:
                self._forward = (
                    (self._walker.point, exact * self._frames.basis, rises)
                    if chosen.all()
                    else None
                )
            slopes = rises / exact[probes.direction]
            np.copyto(self.entries, slopes, where=(is_found := np.abs(slopes) < _HUGE))
            chosen = chosen & (np.bincount(probes.direction[~is_found], minlength=len(side)) > 0)

    def measure_centrally(self, widths: Floats, sizing: Sizing) -> tuple[Floats, bool]:
        """The widths that it took, and whether all succeeded. A probe made here is one side."""
        probes, widths, known = self._probes, self._representable(widths), None
        if self._forward is not None and self._forward[0] is self._walker.point:
            old = np.abs(self._forward[1] / self._frames.basis)
            is_alike = np.all(np.abs(np.log2(probes.sides(widths)[0] ** 2 / old**2)) < 2)
            if is_alike and np.allclose(
                probes.sides(old)[0] * self._frames.basis, self._forward[1], 1e-6, 0
            ):
                widths, known = old, self._forward[2]
        widths, lengths, rises = probes.sized(
            widths, sizing, lambda rises: probes.norms(np.abs(rises).max(axis=0)), known
        )
        self.surveyed = lengths, rises
        sizes = np.sort(np.abs(rises), axis=0)
        is_stepped = (probes.norms(sizes[0]) == 0)[probes.direction]
        self.largest_jump = float(np.max(sizes[1], where=is_stepped, initial=0))
        slopes, bends = probes.slopes(self._exact(lengths), rises)
        effects, evens = probes.norms(slopes) * widths, probes.norms(bends) * widths**2 / 2
        # Each derivative is taken to exceed the last as the second does the first.
        self.errors = np.nan_to_num(evens * np.fmin(evens / effects, 1))
        np.copyto(self.entries, slopes, where=np.abs(slopes) < _HUGE)
        return widths, bool(np.all(np.abs(rises) < _HUGE))

    def _representable(self, widths: Floats) -> Floats:
        x = self._walker.x[self._frames.variable]
        return np.maximum(widths, 1e3 * ROUNDING * np.abs(x) / self._frames.basis)

    def _exact(self, lengths: Floats) -> Floats:
        """As they are after x has been rounded."""
        x, basis = self._walker.x[self._frames.variable], self._frames.basis
        return ((x + lengths * basis) - x) / basis

    def correct(self, u: Floats, misses: Floats, metric: Floats | float = 1.0) -> None:
        """By the least change to each row that makes up for what it missed on the step u."""
        way = metric * u
        if self._is_full:
            self.matrix()[:] += np.outer(misses, way / (way @ u))
            return
        parts = way[self._probes.direction]
        lengths = arrays.sums(self._probes.output, parts * u[self._probes.direction], len(misses))
        self.entries += np.where(lengths > 0, misses / lengths, 0)[self._probes.output] * parts

    def check_pattern(self, row: int, name: str, trial: Point) -> None:
        """A residual must stay as it is when only the variables that it lacks are moved."""
        walker, moved = self._walker, trial.x.copy()
        own = self._frames.variable[arrays.row(self._probes.entries, row)]
        moved[own] = walker.x[own]
        before, everything = walker.point.outputs[row], np.ones((1, walker.problem.q), bool)
        change = abs(walker.evaluate(moved[None], everything)[0, row] - before)
        if change > 10 * self.rounding()[row] and (
            walker.evaluate(walker.point.x[None], everything)[0, row] == before
        ):
            message = (
                f"{name} depends on a variable that the sparsity pattern leaves out, so "
                "the result is not confirmed. Mend the pattern; find_variables can give it."
            )
            warnings.warn(message, stacklevel=1)
            raise Halt(Status.STALLED, message)
