"""Linear least squares within a ball, as in Moré (1978)."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf
from scipy.sparse import eye_array

from psbench.objective.arrays import EPSILON, Floats
from psbench.solver.algebra.saddle_point import saddle_point_solver

# For a damping λ: the step u = −(JᵀJ + λI)⁻¹Jᵀr, and uᵀ(JᵀJ + λI)⁻¹u.
DampedSolver = Callable[[float], tuple[Floats, float]]

_ROUNDING_OVER_FIRST_DAMPING = 1e-3  # of J
_MAX_ITERATIONS = 64
_SLACK = 1.01  # times the radius
_DAMPING_OVER_RAISED = 0.01  # where Newton's method fails to raise it


def step_in_ball(jacobian: Any, residuals: Floats, radius: float) -> Floats:
    """Minimize |r + J u| for |u| <= radius, by Newton's method on 1 / |u| against the damping."""
    unit = np.abs(residuals).max() or 1.0
    if not EPSILON < unit < 1 / EPSILON:  # so that no square overflows
        jacobian = jacobian / unit
        residuals = residuals / unit
    slope = float(np.linalg.norm(residuals @ jacobian))
    largest = max(jacobian.max(), -jacobian.min())
    if not (0 < slope * largest**2 < np.inf and radius > 0):
        return np.zeros(jacobian.shape[1])

    solver_for = _dense_solver if isinstance(jacobian, np.ndarray) else _sparse_solver
    solve = solver_for(jacobian, residuals)
    enough_damping = slope / radius
    damping = min((largest * EPSILON / _ROUNDING_OVER_FIRST_DAMPING) ** 2, enough_damping)
    for _ in range(_MAX_ITERATIONS):
        u, weighted_square = solve(damping)
        length = float(np.linalg.norm(u))
        if length <= _SLACK * radius:
            return u
        raised = damping + (length / radius - 1) * length**2 / np.float64(weighted_square)
        if raised > damping:
            damping = min(raised, enough_damping)
        else:
            damping = damping / _DAMPING_OVER_RAISED
    return u * radius / length


def _dense_solver(jacobian: Floats, residuals: Floats) -> DampedSolver:
    """By Cholesky's method, or by the slower QR where squaring J would lose half the digits."""
    gram = jacobian.T @ jacobian
    gradient = residuals @ jacobian
    identity = np.eye(len(gradient))

    @cache
    def reduced_system() -> Floats:
        return np.asarray(np.linalg.qr(np.c_[jacobian, residuals], mode="r"))

    def by_qr(damping: float) -> tuple[Floats, Floats]:
        stacked = np.vstack([reduced_system(), np.c_[damping**0.5 * identity, 0 * gradient]])
        system = np.asarray(np.linalg.qr(stacked, mode="r"))[: len(gradient)]
        return system[:, :-1], system[:, -1]

    def solve(damping: float) -> tuple[Floats, float]:
        damped = gram + damping * identity
        triangle, has_failed = dpotrf(damped)
        if has_failed or np.any(triangle.diagonal() ** 2 < EPSILON**0.5 * damped.diagonal()):
            triangle, right_side = by_qr(damping)
        else:
            right_side = dtrsv(triangle, gradient, trans=1)
        u = -dtrsv(triangle, right_side)
        return u, float(np.sum(dtrsv(triangle, u, trans=1) ** 2))

    return solve


def _sparse_solver(jacobian: Any, residuals: Floats) -> DampedSolver:
    """By the augmented system, which a single dense row does not fill as it would JᵀJ."""
    m, n = jacobian.shape
    unit = abs(jacobian).max()

    def solve(damping: float) -> tuple[Floats, float]:
        try:
            augmented = saddle_point_solver(eye_array(m), jacobian.T / unit, damping / unit**2)
        except RuntimeError:  # singular, for lack of damping
            return np.full(n, np.inf), np.inf
        u = augmented(np.r_[-residuals / unit, np.zeros(n)])[m:]
        return u, float(u @ augmented(np.r_[np.zeros(m), -u])[m:]) / unit**2

    return solve
