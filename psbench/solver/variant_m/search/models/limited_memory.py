"""One limited-memory BFGS Hessian for the sum of the outputs too wide to have their own."""

from collections import deque
from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2 as norm  # safe from overflow

from psbench.objective.arrays import Floats, Mask
from psbench.solver.variant_m.search.geometry.basis import typical

_PAIRS = 12
_LEAST_COSINE = 1e-12  # between s and y: the curvature condition
_LEAST_DIAGONAL = 1e-3  # of a typical second difference


class LimitedMemory:
    """The matrix diagonal + Σ sign · v vᵀ, in u. It is zero outside the directions involved.

    As usual, s is a step and y is the change in the gradient over it.
    """

    def __init__(self, is_involved: Mask, is_alone: bool) -> None:
        self._is_involved = is_involved
        self._is_alone = is_alone  # there are no other outputs
        self._pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_PAIRS)
        self.second_differences = np.zeros(len(is_involved))  # the last that were measured
        self._rebuild()

    def __matmul__(self, vector: Floats) -> Floats:
        return self.diagonal * vector + (self._signs * (self._vectors @ vector)) @ self._vectors

    def dense(self) -> Any:
        return np.diag(self.diagonal) + (self._vectors.T * self._signs) @ self._vectors

    def learn(self, step: Floats, gradient_change: Floats, second_differences: Floats) -> None:
        step = step * self._is_involved
        if step @ gradient_change > _LEAST_COSINE * norm(step) * norm(gradient_change):
            self._pairs.append((step, gradient_change))
        self.second_differences = second_differences
        self._rebuild()

    def transform(self, factors: Floats) -> None:
        self.second_differences = self.second_differences * factors**2
        self._pairs = deque(((s / factors, y * factors) for s, y in self._pairs), _PAIRS)
        self._rebuild()

    def _rebuild(self) -> None:
        """Apply B ← B + y yᵀ / sᵀy − Bs (Bs)ᵀ / sᵀBs for each pair."""
        self.diagonal = self._first_diagonal() * self._is_involved
        self._vectors = np.zeros((0, len(self.diagonal)))
        self._signs = np.zeros(0)
        for s, y in self._pairs:
            product = self @ s
            if s @ product > 0:
                added = y / np.sqrt(s @ y)
                removed = product / np.sqrt(s @ product)
                self._vectors = np.vstack([self._vectors, added, removed])
                self._signs = np.r_[self._signs, 1, -1]

    def _first_diagonal(self) -> Floats:
        """The second differences, scaled to the latest pair as by Shanno and Phua."""
        if not self._is_alone:
            # Beside other elements, a wide one is often a penalty, and mostly flat.
            flattest = min((s @ y / (s @ s) for s, y in self._pairs), default=0.0)
            return np.full(len(self._is_involved), flattest)
        sizes = np.abs(self.second_differences)
        usual = np.nan_to_num(typical(sizes), nan=1.0 if self._pairs else 0.0)
        diagonal = np.where(sizes > 0, np.maximum(sizes, _LEAST_DIAGONAL * usual), usual)
        if self._pairs:
            s, y = self._pairs[-1]
            diagonal *= (y @ (y / diagonal)) / (s @ y)
        return diagonal
