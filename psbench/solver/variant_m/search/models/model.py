"""The models of all the outputs, around the iterate."""

from typing import Any

import numpy as np
import scipy.sparse

from psbench.objective import arrays
from psbench.objective.arrays import Floats
from psbench.solver.algebra.matrices import MAX_DENSE
from psbench.solver.variant_m.sampling.directions import Directions
from psbench.solver.variant_m.sampling.functions import Sample
from psbench.solver.variant_m.search.geometry.basis import Basis
from psbench.solver.variant_m.search.models.grouping import blocks_of
from psbench.solver.variant_m.search.models.limited_memory import LimitedMemory

_REACH_DECAY = 0.5  # in one step, at most
_LEAST_REACH = 0.01  # of the step's size, for an element that the step has hardly moved


class Model:
    def __init__(self, basis: Basis, directions: Directions, here: Sample) -> None:
        self.functions = directions.functions
        self.basis = basis
        self._directions = directions
        self._centre = here.x
        self.measured_at = here.x  # where the last differences were taken
        self._blocks = list(blocks_of(directions))
        self._learners = [block for block in self._blocks if block.keeps_samples]
        self.is_tall = any(block.is_tall for block in self._blocks)
        self.has_wide_block = any(block.is_wide for block in self._blocks)
        self._jacobian: Any = None  # at the iterate, once it has been put together

        # The wide outputs, other than residuals, share one Hessian.
        self._is_wide = np.zeros(len(directions.output), bool)  # for each entry
        for block in self._blocks:
            if block.is_wide and not block.is_residual:
                self._is_wide[block.entries] = True
        self.limited_memory = None
        if self._is_wide.any():
            is_involved = directions.sums(self._is_wide) > 0
            self.limited_memory = LimitedMemory(is_involved, bool(self._is_wide.all()))

    @property
    def has_hessians(self) -> bool:
        return any(block.models.hessians is not None for block in self._blocks)

    # Learning.

    def observe(self, points: Floats, outputs: Floats) -> None:
        """Several points at once are differences, which a wide block is given as derivatives."""
        for block in self._learners:
            if len(points) == 1 or not block.is_wide:
                for x, values in zip(points, outputs, strict=True):
                    block.observe(x, values, self._centre, self.basis)

    def update(self, here: Sample, noise: Floats) -> None:
        """Move the models to this point, and let them learn from the new samples."""
        u = self.basis.coordinates(here.x - self._centre)
        self._centre = here.x
        self._jacobian = None
        for block in self._learners:
            block.models.gradients = block.models.gradients_at(u[block.places])
            block.update(here, self.basis, noise)

    def set_derivatives(
        self, slopes: Floats, curvatures: Floats, weights: Floats, only_wide: bool = False
    ) -> None:
        """Take each entry's from differences at the iterate. `weights` are the Lagrangian's."""
        if self.limited_memory is not None:
            sums = self._directions.sums
            shares = weights[self._directions.output] * self._is_wide
            self.limited_memory.learn(
                step=self.basis.coordinates(self._centre - self.measured_at),
                gradient_change=sums(shares * np.nan_to_num(slopes - self.slopes())),
                second_differences=sums(shares * curvatures),
            )
        self.measured_at = self._centre
        self._jacobian = None
        for block in self._blocks:
            if block.is_wide or not only_wide:
                block.set_derivatives(slopes, curvatures)

    def add_curvature(self) -> None:
        for block in self._blocks:
            block.add_curvature()

    def forget(self, reach: float) -> None:
        """Drop the samples."""
        for block in self._blocks:
            block.forget(reach)

    def follow(self, u: Floats) -> None:
        """Let the reach of each model follow the steps in its own directions."""
        least = _LEAST_REACH * np.abs(u).max()
        for block in self._blocks:
            moves = np.sqrt(np.mean(u[block.places] ** 2, axis=1))
            block.reach = np.maximum(np.maximum(moves, _REACH_DECAY * block.reach), least)

    def transform(self, change: Floats | None) -> None:
        """The basis B has become B T. A diagonal T is given as a vector."""
        if change is None or np.all(change == 1):
            return
        self._jacobian = None
        if self.limited_memory is not None:
            self.limited_memory.transform(change)
        for block in self._blocks:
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

    # Predicting.

    def slopes(self, u: Floats | None = None) -> Floats:
        """The slope of each entry, at the iterate or after the step u."""
        slopes = np.empty(len(self._is_wide))
        for block in self._blocks:
            models = block.models
            gradients = models.gradients if u is None else models.gradients_at(u[block.places])
            if block.is_alone:
                return gradients.ravel()
            slopes[block.entries] = gradients.ravel()
        return slopes

    def jacobian(self, u: Floats | None = None) -> Any:
        """The Jacobian of all the outputs, at the iterate or after the step u."""
        if u is not None and u.any():
            return self._directions.jacobian(self.slopes(u), self.basis.matrix)
        if self._jacobian is None:
            self._jacobian = self._directions.jacobian(self.slopes(), self.basis.matrix)
        return self._jacobian

    def changes(self, u: Floats) -> Floats:
        """The change in every output over the step u. The midpoint rule is exact here."""
        return self.jacobian(u / 2) @ u

    def curvatures(self) -> Floats:
        """The second derivative of each entry along its own direction."""
        curvatures = np.zeros(len(self._is_wide))
        if self.limited_memory is not None:
            shared = self.limited_memory.second_differences
            curvatures += self._is_wide * shared[self._directions.direction]
        for block in self._blocks:
            if (hessians := block.models.hessians) is not None:
                curvatures[block.entries] = hessians.diagonal(axis1=2, axis2=3).ravel()
        return curvatures

    def hessian(self, weights: Floats, is_convexified: bool = False) -> Any:
        """The weighted sum of the outputs' Hessians, perhaps with each element's made convex."""
        parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for block in self._blocks:
            if block.models.hessians is None:
                continue
            summed = np.einsum("qm,qmab->qab", weights[block.rows], block.models.hessians)
            if is_convexified:
                summed = _with_absolute_eigenvalues(summed)
            rows, columns = np.broadcast_arrays(block.places[..., None], block.places[:, None])
            parts.append((summed.ravel(), rows.ravel(), columns.ravel()))
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        entries = np.nan_to_num(entries, posinf=0, neginf=0)
        n = self.functions.n
        if n <= MAX_DENSE:
            return arrays.sums(rows * n + columns, entries, n * n).reshape(n, n)
        return scipy.sparse.csr_array((entries, (rows, columns)), (n, n))


def _with_absolute_eigenvalues(matrices: Floats) -> Floats:
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices, posinf=0, neginf=0))
    return (vectors * np.abs(values)[:, None]) @ vectors.swapaxes(1, 2)
