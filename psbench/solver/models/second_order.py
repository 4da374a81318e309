"""The part of the curvature of a sum of squares that the Jacobian misses: Σ r ∇²r.

It matters where the residuals stay large. The update is that of Dennis, Gay and Welsch (1981).
"""

import numpy as np

from psbench.objective.arrays import Floats

_SLOW = 0.2  # a gain below this share of f


class SecondOrder:
    def __init__(self, size: int) -> None:
        self._matrix = np.zeros((size, size))
        self.rows = np.zeros((0, size))  # L, for the positive part LᵀL
        self.is_useful = False

    def learn(self, step: Floats, turn: Floats, gradient_change: Floats) -> None:
        """`turn` is the change in the Jacobian over the step, transposed, times the residuals."""
        along, matrix = step @ gradient_change, self._matrix
        if not (along > 0 and np.isfinite(along + turn.sum())):
            return
        matrix *= np.fmin(1, abs(step @ turn / (step @ matrix @ step)))
        miss, weight = turn - matrix @ step, gradient_change / along
        matrix += np.outer(miss, weight) + np.outer(weight, miss - (miss @ step) * weight)
        if not np.isfinite(matrix).all():
            matrix[:] = 0
        values, vectors = np.linalg.eigh(matrix)
        self.rows = (vectors * np.sqrt(np.maximum(values, 0))).T[values > 0]

    def judge(self, step: Floats, first_order_gain: float, gain: float, f: float) -> None:
        """Use the term only while it predicts better, and f falls slowly."""
        corrected = first_order_gain - float(np.sum((self.rows @ step) ** 2))
        self.is_useful = gain < _SLOW * f and abs(corrected - gain) < abs(first_order_gain - gain)

    def rescale(self, factors: Floats) -> None:
        self._matrix *= np.outer(factors, factors)
        self.rows = self.rows * factors
