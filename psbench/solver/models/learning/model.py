"""The models of all the outputs, around the iterate."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers
from psbench.solver.matrices import MAX_DENSE
from psbench.solver.models.geometry.basis import Basis
from psbench.solver.models.learning.block import Block
from psbench.solver.models.learning.wide import LimitedMemory
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.directions import Directions
from psbench.solver.sampling.functions import Functions, Sample


class Model:
    def __init__(self, basis: Basis, directions: Directions, here: Sample) -> None:
        self.functions, self.basis, self._directions = directions.functions, basis, directions
        self._centre = self.measured_at = here.x  # the latter is where the last differences were
        self.blocks = [Block(*group, directions) for group in _grouped(self.functions, directions)]
        self._is_wide = np.zeros(len(directions.output), bool)  # each entry, unless a residual's
        for block in (each for each in self.blocks if each.is_wide and not each.is_residual):
            self._is_wide[block.entries] = True
        self.is_tall = any(block.is_tall for block in self.blocks)
        self._learners = [block for block in self.blocks if block.keeps_samples]
        self.wide = None
        if self._is_wide.any():
            self.wide = LimitedMemory(directions.sums(self._is_wide) > 0, bool(self._is_wide.all()))
        self._jacobian: Any = None  # at the iterate, once it has been put together

    def observe(self, points: Floats, outputs: Floats) -> None:
        """Several points at once are differences, which a wide block is given as derivatives."""
        for block in (each for each in self._learners if len(points) == 1 or not each.is_wide):
            for x, y in zip(points, outputs, strict=True):
                block.observe(x, y, self._centre, self.basis)

    def forget(self, reach: float) -> None:
        for block in self.blocks:
            block.count[:], block.reach[:] = 0, reach

    def set_derivatives(
        self, slopes: Floats, bends: Floats, weights: Floats, only_wide: bool = False
    ) -> None:
        """Of each entry, from differences at the iterate. `weights` are the Lagrangian's."""
        if self.wide is not None:
            sums, shares = self._directions.sums, weights[self._directions.output] * self._is_wide
            turn = sums(shares * np.nan_to_num(slopes - self.entries()))
            step = self.basis.coordinates(self._centre - self.measured_at)
            self.wide.learn(step, turn, sums(shares * bends))
        self.measured_at, self._jacobian = self._centre, None
        for block in self.blocks:
            if block.is_wide or not only_wide:
                models, shape = block.models, block.models.gradients.shape
                own = slopes[block.entries].reshape(shape)
                np.copyto(models.gradients, own, where=np.isfinite(own))
                if models.hessians is not None:
                    models.hessians[:] = bends[block.entries].reshape(*shape, 1) * np.eye(shape[2])
                block.is_new[:] = False
                block.count *= not block.is_wide

    def update(self, here: Sample, noise: Floats) -> None:
        """Move the models to this point, and let them learn from the new samples."""
        u = self.basis.coordinates(here.x - self._centre)
        self._centre, self._jacobian = here.x, None
        for block in self._learners:
            block.models.gradients = block.models.gradients_at(u[block.places])
            block.update(here, self.basis, noise)

    def follow(self, u: Floats) -> None:
        """Let the reach of each model follow the steps in its own directions."""
        for block in self.blocks:
            own = np.sqrt(np.mean(u[block.places] ** 2, axis=1))
            block.reach = np.maximum(np.maximum(own, block.reach / 2), p.TINY * np.abs(u).max())

    def transform(self, change: Floats | None) -> None:
        """The basis B has become B T. A diagonal T is given as a vector."""
        if change is None or np.all(change == 1):
            return
        self._jacobian = None
        if self.wide is not None:
            self.wide.transform(change)
        for block in self.blocks:
            models = block.models
            if change.ndim == 2:
                assert models.hessians is not None
                models.gradients = models.gradients @ change
                models.hessians = change.T @ models.hessians @ change
                continue
            factors = change[block.places][:, None]
            models.gradients = models.gradients * factors
            if models.hessians is not None:
                models.hessians *= factors[..., None] * factors[..., None, :]

    def entries(self, u: Floats | None = None) -> Floats:
        """The slope of each entry, after the step u."""
        entries = np.empty(len(self._is_wide))
        for block in self.blocks:
            models = block.models
            own = models.gradients if u is None else models.gradients_at(u[block.places])
            if block.is_alone:
                return own.ravel()
            entries[block.entries] = own.ravel()
        return entries

    def jacobian(self, u: Floats | None = None) -> Any:
        """Of all the outputs, after the step u."""
        if u is not None and u.any():
            return self._directions.jacobian(self.entries(u), self.basis.matrix)
        if self._jacobian is None:
            self._jacobian = self._directions.jacobian(self.entries(), self.basis.matrix)
        return self._jacobian

    def changes(self, u: Floats) -> Floats:
        """In all the outputs, over the step u."""
        return self.jacobian(u / 2) @ u

    def bends(self) -> Floats:
        """The second derivative of each entry along its own direction."""
        bends = np.zeros(len(self._is_wide))
        if self.wide is not None:
            bends += self._is_wide * self.wide.bends[self._directions.direction]
        for block in self.blocks:
            if block.models.hessians is not None:
                bends[block.entries] = block.models.hessians.diagonal(axis1=2, axis2=3).ravel()
        return bends

    def hessian(self, weights: Floats, is_convexified: bool = False) -> Any:
        """The weighted sum of those of the outputs, perhaps with each element's made convex."""
        n, parts = self.functions.n, [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for block in self.blocks:
            if block.models.hessians is None:
                continue
            own = np.einsum("qm,qmab->qab", weights[block.rows], block.models.hessians)
            if is_convexified:
                values, vectors = np.linalg.eigh(np.nan_to_num(own, posinf=0, neginf=0))
                own = (vectors * np.abs(values)[:, None]) @ vectors.swapaxes(1, 2)
            rows, columns = np.broadcast_arrays(block.places[..., None], block.places[:, None])
            parts.append((own.ravel(), rows.ravel(), columns.ravel()))
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        entries = np.nan_to_num(entries, posinf=0, neginf=0)
        if n <= MAX_DENSE:
            return arrays.sums(rows * n + columns, entries, n * n).reshape(n, n)
        return scipy.sparse.csr_array((entries, (rows, columns)), (n, n))


def _grouped(functions: Functions, directions: Directions) -> Iterator[tuple[Integers, bool]]:
    """The rows of each block, and whether they are residuals. Only those share a model's kernel."""
    lists, count = directions.of_element, len(functions.element_of)
    widths, heads = arrays.lengths(lists), np.arange(len(lists.start) - 1)
    for width in np.unique(widths[widths > 0]) if functions.kind is not None else ():
        members = np.flatnonzero(widths == width)
        table = arrays.take(lists, members).items.reshape(-1, width)
        _, first, inverse = np.unique(table, axis=0, return_index=True, return_inverse=True)
        heads[members] = members[first[inverse.ravel()]]
    is_residual = np.arange(count) < functions.count * (functions.kind is not None)
    labels = np.where(is_residual, heads[functions.element_of], len(heads) + np.arange(count))
    order = np.argsort(labels, kind="stable")
    _, starts, counts = np.unique(labels[order], return_index=True, return_counts=True)
    shapes = np.c_[counts, widths[functions.element_of[order[starts]]], is_residual[order[starts]]]
    for shape in np.unique(shapes[shapes[:, 1] > 0], axis=0):
        rows = order[starts[(shapes == shape).all(axis=1), None] + np.arange(shape[0])]
        yield rows, bool(shape[2])
