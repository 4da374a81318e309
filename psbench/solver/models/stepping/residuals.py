"""The step for residuals: minimize the sum of the squares of their quadratics within a ball.

That takes a few steps of Levenberg and Marquardt's method on the models, which cost no calls.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf
from scipy.sparse import eye_array

from psbench.objective.arrays import Floats, Mask
from psbench.solver.matrices import compact
from psbench.solver.models.learning.model import Model
from psbench.solver.models.stepping.bounded import Step, within_bounds
from psbench.solver.saddle_point import saddle_point_solver
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Sample

_SHARES = p.BACKTRACKING ** np.arange(40)  # of a step, among which the line search chooses
_POWERS = np.vander(_SHARES, 5, increasing=True)[:, 1:]

# For a damping λ: the step u, and uᵀ(JᵀJ + λI)⁻¹u.
Solver = Callable[[float], tuple[Floats, float]]


def residual_step(model: Model, roots: Floats, here: Sample, radius: float) -> Step:
    """`roots` are those of the residuals' weights."""
    first = roots * here.outputs
    is_curved = any(block.models.hessians is not None for block in model.blocks)

    def decrease(u: Floats) -> float:
        change = roots * model.changes(u)
        return -float(change @ (2 * first + change))

    def minimize(u: Floats, is_free: Mask) -> Floats:
        free, total = np.flatnonzero(is_free), 0.0
        now = first + roots * model.changes(u) if u.any() else first
        left = max(radius**2 - float(u[~is_free] @ u[~is_free]), 0) ** 0.5
        for _ in range((p.ROUNDS if is_curved else 1) if len(free) else 0):
            jacobian = model.jacobian(u)
            jacobian = jacobian if np.all(roots == 1) else compact(jacobian * roots[:, None])
            own, way = jacobian if is_free.all() else jacobian[:, free], np.zeros(len(u))
            way[free] = _step_in_ball(own, now - own @ u[free] if u.any() else now, left) - u[free]
            line = jacobian @ way
            curve = roots * (model.jacobian(u + way / 2) @ way) - line if is_curved else 0 * line
            share, gain = _best_share(now, line, curve)
            if not gain > 0:
                break
            u, now, total = u + share * way, now + share * (line + share * curve), total + gain
            if gain < p.TINY * min(total, now @ now) or now @ now < p.TINY**2 * total:
                break
        return u

    return within_bounds(model.basis, here.x, roots * first @ model.jacobian(), minimize, decrease)


def _best_share(residuals: Floats, line: Floats, curve: Floats) -> tuple[float, float]:
    """The t for which residuals + t·line + t²·curve is shortest, and the decrease there."""
    second = line @ line + 2 * residuals @ curve
    gains = -_POWERS @ np.array([2 * residuals @ line, second, 2 * line @ curve, curve @ curve])
    best = int(np.argmax(np.fmax(gains, -np.inf)))
    return float(_SHARES[best]), float(gains[best])


def _step_in_ball(jacobian: Any, residuals: Floats, radius: float) -> Floats:
    """Minimize |r + J u| for |u| <= radius, by Newton's method on 1/|u| against the damping."""
    unit = np.abs(residuals).max() or 1.0  # so that no square overflows
    if not p.EPSILON < unit < 1 / p.EPSILON:
        jacobian, residuals = jacobian / unit, residuals / unit
    slope = float(np.linalg.norm(residuals @ jacobian))
    largest = max(jacobian.max(), -jacobian.min())
    if not (0 < slope * largest**2 < np.inf and radius > 0):
        return np.zeros(jacobian.shape[1])
    solve = (_dense if isinstance(jacobian, np.ndarray) else _sparse)(jacobian, residuals)
    damping = min((largest * p.EPSILON / p.WEAK) ** 2, slope / radius)
    for _ in range(p.ROUNDS**2):
        u, weighted = solve(damping)
        if (length := float(np.linalg.norm(u))) <= (1 + p.TINY) * radius:
            return u
        raised = damping + (length / radius - 1) * length**2 / np.float64(weighted)
        damping = min(raised, slope / radius) if raised > damping else damping / p.TINY
    return u * radius / length


def _dense(jacobian: Floats, residuals: Floats) -> Solver:
    """By Cholesky's method, or by the slower QR where squaring J would lose half the digits."""
    gram, slopes, identity = jacobian.T @ jacobian, residuals @ jacobian, np.eye(jacobian.shape[1])
    reduced = cache(lambda: np.linalg.qr(np.c_[jacobian, residuals], mode="r"))

    def solve(damping: float) -> tuple[Floats, float]:
        triangle, has_failed = dpotrf(damped := gram + damping * identity)
        if has_failed or np.any(triangle.diagonal() ** 2 < p.EPSILON**0.5 * damped.diagonal()):
            whole = np.vstack([reduced(), np.c_[damping**0.5 * identity, 0 * slopes]])
            both = np.asarray(np.linalg.qr(whole, mode="r"))[: len(slopes)]
            triangle, right = both[:, :-1], both[:, -1]
        else:
            right = dtrsv(triangle, slopes, trans=1)
        u = -dtrsv(triangle, right)
        return u, float(np.sum(dtrsv(triangle, u, trans=1) ** 2))

    return solve


def _sparse(jacobian: Any, residuals: Floats) -> Solver:
    """By the augmented system, which a single dense row does not fill as it would JᵀJ."""
    (m, n), size = jacobian.shape, abs(jacobian).max()

    def solve(damping: float) -> tuple[Floats, float]:
        try:
            both = saddle_point_solver(eye_array(m), jacobian.T / size, damping / size**2)
        except RuntimeError:  # singular, for lack of damping
            return np.full(n, np.inf), np.inf
        u = both(np.r_[-residuals / size, np.zeros(n)])[m:]
        return u, float(u @ both(np.r_[np.zeros(m), -u])[m:]) / size**2

    return solve
