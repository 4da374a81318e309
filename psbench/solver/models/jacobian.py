"""The derivatives of the residuals in u: by differences, and by Schubert's secant update."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse

from psbench.objective import arrays
from psbench.objective.arrays import Floats
from psbench.solver.models.frames import Frames
from psbench.solver.models.probes import Probes
from psbench.solver.models.scale import ROUNDING
from psbench.solver.models.walker import Mask, Walker
from psbench.solver.status import Halt, Status

_DENSE_ENTRIES = 20_000
_HUGE = 1e150  # a slope whose square could overflow counts as a failure


class Jacobian:
    def __init__(self, walker: Walker, frames: Frames, probes: Probes) -> None:
        self._walker, self._frames, self._probes = walker, frames, probes
        self.entries = np.zeros(len(probes.output))  # laid out like those of the probes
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
        """In each residual, which may be a small difference of large numbers."""
        terms = self.matrix(np.abs(self.entries)) @ np.abs(self._frames.coordinates(self._walker.x))
        return ROUNDING * (np.abs(self._walker.point.outputs) + terms)

    def measure(self, lengths: Floats, chosen: Mask) -> None:
        """By forward differences of these lengths in x, or backward ones where those fail."""
        frames, probes, x = self._frames, self._probes, self._walker.x[self._frames.variable]
        for side in probes.sides(np.maximum(lengths, 1e3 * ROUNDING * np.abs(x)) / frames.basis):
            if not chosen.any():
                break
            exact = chosen * ((x + side * frames.basis) - x) / frames.basis
            slopes = probes.rises(exact[None])[0] / exact[probes.direction]
            np.copyto(self.entries, slopes, where=(is_found := np.abs(slopes) < _HUGE))
            chosen = chosen & (np.bincount(probes.direction[~is_found], minlength=frames.size) > 0)

    def measure_centrally(self, size: float) -> bool:
        """False if some differences have failed."""
        lengths = self._probes.sides(size)
        slopes = self._probes.slopes(lengths, self._probes.rises(lengths)).first
        np.copyto(self.entries, slopes, where=(is_found := np.abs(slopes) < _HUGE))
        return bool(is_found.all())

    def correct(self, u: Floats, misses: Floats) -> None:
        """By the least change to each row that makes up for what it missed on the step u."""
        if self._is_full:
            self.matrix()[:] += np.outer(misses, u / (u @ u))
            return
        parts = u[self._probes.direction]
        lengths = arrays.sums(self._probes.output, parts * parts, len(misses))
        self.entries += np.where(lengths > 0, misses / lengths, 0)[self._probes.output] * parts

    def check_pattern(self, row: int, u: Floats) -> None:
        """A residual must stay as it is when only the variables that it lacks are moved."""
        walker, u = self._walker, u.copy()
        u[arrays.row(self._probes.entries, row)] = 0
        before, everything = walker.point.outputs[row], np.ones((1, walker.problem.q), bool)
        moved = walker.confine(walker.point.x + self._frames.offset(u))
        change = abs(walker.evaluate(moved[None], everything)[0, row] - before)
        if change > 10 * self.rounding()[row] and (
            walker.evaluate(walker.point.x[None], everything)[0, row] == before
        ):
            message = (
                f"Residual {row} depends on a variable that the sparsity pattern leaves out, so "
                "the result is not confirmed. Mend the pattern; find_variables can give it."
            )
            warnings.warn(message, stacklevel=1)
            raise Halt(Status.STALLED, message)
