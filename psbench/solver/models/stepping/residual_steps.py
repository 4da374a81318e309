"""The best step within a ball, by a linear or a quadratic model of each residual."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models.sampling.walker import Mask
from psbench.solver.models.stepping import levenberg
from psbench.solver.models.stepping.bounded import Step

if TYPE_CHECKING:
    from psbench.solver.models.learning.hessians import Hessians
    from psbench.solver.models.learning.jacobian import Jacobian

_MAX_ROUNDS = 8
_ENOUGH = 0.01  # a round that adds less than this share of the gain, or of what is left, ends them
_DEEP = 1e-4  # of f: the models are not trusted to fall further in one step
_SHARES = np.r_[np.linspace(1, 0.15, 18), 0.1 / 2 ** np.arange(20)]  # of a round's step
_POWERS = _SHARES[:, None] ** np.arange(1, 5)


def _gain(residuals: Floats, change: Floats) -> float:
    return -float(change @ (2 * residuals + change))


def straight_step(
    jacobian: Any, residuals: Floats, radius: float, start: Floats, is_free: Mask
) -> Step:
    """The places that are not free keep their values in `start`."""
    u = np.where(is_free, 0.0, start)
    if is_free.any():
        free = jacobian if is_free.all() else jacobian[:, np.flatnonzero(is_free)]
        left = np.sqrt(max(np.float64(radius) ** 2 - u @ u, 0.0))
        u[is_free] = levenberg.step_in_ball(free, residuals + jacobian @ u, left)
    return Step(u, _gain(residuals, jacobian @ u))


@dataclass(frozen=True)
class Curved:
    """The quadratics around the iterate."""

    residuals: Floats
    jacobian: "Jacobian"
    hessians: "Hessians"
    roots: Floats | None  # of the residuals' weights

    def step(self, radius: float, start: Floats, is_free: Mask) -> Step:
        """Gauss and Newton's method on the quadratics, with a line search that is nearly exact."""
        hessians, roots = self.hessians, 1.0 if self.roots is None else self.roots
        first, u, slopes = self.residuals * roots, start, self.jacobian.entries
        change = np.zeros(len(first))
        if u.any():
            turn = hessians.turn(u)
            change, slopes = roots * hessians.along(slopes + turn / 2, u), slopes + turn
        for _ in range(_MAX_ROUNDS if is_free.any() else 0):
            now = first + change
            matrix, reduced = levenberg.reduced(self.jacobian.matrix(slopes, self.roots), now)
            if _ and isinstance(matrix, np.ndarray):
                bend = hessians.weighted_sum(now * roots)
                values, vectors = np.linalg.eigh(
                    np.nan_to_num(bend if isinstance(bend, np.ndarray) else bend.toarray())
                )
                rows = (vectors * np.sqrt(np.maximum(values, 0))).T
                matrix, reduced = np.vstack([matrix, rows]), np.r_[reduced, np.zeros(len(rows))]
            way = straight_step(matrix, reduced - matrix @ u, radius, u, is_free).u - u
            turn = hessians.turn(way)
            line, curve = roots * hessians.along(slopes, way), roots * hessians.along(turn, way) / 2
            t, gain = _best_share(now, line, curve)
            if not gain > 0:
                break
            u, slopes, change = u + t * way, slopes + t * turn, change + t * (line + t * curve)
            left = float((first + change) @ (first + change))
            if gain < _ENOUGH * min(_gain(first, change), left) or left < _DEEP * (first @ first):
                break
        return Step(u, _gain(first, change))


def _best_share(residuals: Floats, line: Floats, curve: Floats) -> tuple[float, float]:
    """The t for which residuals + t·line + t²·curve is shortest, and the gain there."""
    second = line @ line + 2 * residuals @ curve
    gains = -_POWERS @ np.array([2 * residuals @ line, second, 2 * line @ curve, curve @ curve])
    best = int(np.argmax(np.fmax(gains, -np.inf)))
    return float(_SHARES[best]), float(gains[best])
