"""One limited-memory BFGS Hessian for the sum of the outputs too wide to have their own."""

from collections import deque
from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2 as norm  # safe from overflow

from psbench.objective.arrays import Floats, Mask
from psbench.solver.models.geometry.basis import typical
from psbench.solver.sampling import parameters as p


class LimitedMemory:
    """The matrix diagonal + Σ sign · v vᵀ, in u. It is zero outside the directions involved."""

    def __init__(self, is_involved: Mask, is_alone: bool) -> None:
        self._is_involved, self._is_alone = is_involved, is_alone
        self._pairs: deque[tuple[Floats, Floats]] = deque(maxlen=p.PAIRS)
        self.bends = np.zeros(len(is_involved))  # the last second differences
        self._rebuild()

    def __matmul__(self, vector: Floats) -> Floats:
        return self.diagonal * vector + (self._signs * (self._vectors @ vector)) @ self._vectors

    def dense(self) -> Any:
        return np.diag(self.diagonal) + (self._vectors.T * self._signs) @ self._vectors

    def learn(self, step: Floats, turn: Floats, bends: Floats) -> None:
        """The gradient has changed by `turn` over the step."""
        step = step * self._is_involved
        if step @ turn > p.JITTER * norm(step) * norm(turn):
            self._pairs.append((step, turn))
        self.bends = bends
        self._rebuild()

    def transform(self, factors: Floats) -> None:
        self.bends = self.bends * factors**2
        self._pairs = deque(((s / factors, y * factors) for s, y in self._pairs), p.PAIRS)
        self._rebuild()

    def _rebuild(self) -> None:
        sizes = np.abs(self.bends)
        middle = np.nan_to_num(typical(sizes), nan=1.0 * bool(self._pairs))
        diagonal = np.where(sizes > 0, np.maximum(sizes, p.WEAK * middle), middle) * self._is_alone
        if self._pairs and self._is_alone:
            step, turn = self._pairs[-1]
            diagonal *= (turn @ (turn / diagonal)) / (step @ turn)
        elif self._pairs:  # beside other elements, a wide one is often a penalty, and mostly flat
            diagonal += min(step @ turn / (step @ step) for step, turn in self._pairs)
        self.diagonal = diagonal * self._is_involved
        self._vectors, self._signs = np.zeros((0, len(sizes))), np.zeros(0)
        for step, turn in self._pairs:
            if step @ (old := self @ step) > 0:
                added = turn / np.sqrt(step @ turn), old / np.sqrt(step @ old)
                self._vectors = np.vstack([self._vectors, *added])
                self._signs = np.r_[self._signs, 1, -1]
