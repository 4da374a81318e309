"""SciPy's robust losses, which tame the squares of large residuals."""

from collections.abc import Callable
from typing import Any

import numpy as np

from psbench.errors import InputError, unknown
from psbench.objective.arrays import Floats
from psbench.objective.inputs import real_number
from psbench.objective.squares import SumOfSquares

# For the squares z: ρ(z), and its first two derivatives.
Loss = Callable[[Floats], Any]


def _soft_l1(z: Floats) -> Any:
    root = np.sqrt(1 + z)
    return np.where(z < 1, 2 * z / (root + 1), 2 * (root - 1)), 1 / root, -0.5 / root**3


def _huber(z: Floats) -> Any:
    root = np.sqrt(np.maximum(z, 1))
    return np.where(z <= 1, z, 2 * root - 1), 1 / root, np.where(z <= 1, 0, -0.5 / root**3)


_LOSSES: dict[str, Loss] = {
    "soft_l1": _soft_l1,
    "huber": _huber,
    "cauchy": lambda z: (np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2),
    "arctan": lambda z: (np.arctan(z), 1 / (1 + z * z), -2 * z / (1 + z * z) ** 2),
}


class RobustSquares(SumOfSquares):
    def __init__(self, loss: Loss, scale: float) -> None:
        super().__init__()
        self._loss, self._scale = loss, scale

    def derivatives(self, residuals: Floats) -> Floats:
        with np.errstate(all="ignore"):
            squares = (residuals.ravel() / self._scale) ** 2
            rows = np.asarray(self._loss(squares), float)
        if rows.shape != (3, residuals.size):
            raise InputError("loss must return an array of shape (3, m): ρ and two derivatives")
        return np.where(np.isfinite(residuals.ravel()), rows, np.nan).reshape(3, *residuals.shape)

    def terms(self, residuals: Floats) -> Floats:
        return self._scale**2 * self.derivatives(residuals)[0]

    def change(self, before: Floats, after: Floats) -> float:
        return float((self.terms(after) - self.terms(before)).sum())

    def weights(self, residuals: Floats) -> Floats:
        return self.derivatives(residuals)[1]

    def influence(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Half the first and the second derivative of each term."""
        _, slopes, bends = self.derivatives(residuals)
        with np.errstate(all="ignore"):
            turns = np.nan_to_num(2 * bends * (residuals / self._scale) ** 2)
        return slopes * residuals, slopes + turns

    def tames_most_of(self, residuals: Floats) -> bool:
        """Then the errors rest on the few residuals near zero, which the fit has put there."""
        sizes = np.abs(residuals[residuals != 0])
        return bool(len(sizes) and np.median(sizes) > 2 * self._scale)

    def jacobian_factors(self, residuals: Floats) -> Floats:
        """For each row, so that JᵀJ is Gauss and Newton's Hessian of the cost, as in SciPy."""
        return np.sqrt(np.maximum(self.influence(residuals)[1], np.finfo(float).eps))


def with_loss(loss: Any, f_scale: Any) -> SumOfSquares:
    if not 0 < real_number(f_scale, "f_scale") < np.inf:
        raise InputError(f"f_scale must be positive and finite, not {f_scale}")
    if callable(loss):
        return RobustSquares(loss, f_scale)
    if loss == "linear":
        return SumOfSquares()
    if not isinstance(loss, str) or loss not in _LOSSES:
        raise unknown("loss", str(loss), ["linear", *_LOSSES])
    return RobustSquares(_LOSSES[loss], f_scale)
