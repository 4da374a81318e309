"""The shortest residual r + J u within a ball, as in Levenberg and Marquardt's method."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from psbench.objective.arrays import Floats

_LARGE = 4000  # entries
_MAX_ITERATIONS = 30
_RADIUS_TOLERANCE = 0.05
_LEAST_DAMPING = 1e-26  # times the largest curvature

# For a damping λ: the step u, and uᵀ(JᵀJ + λI)⁻¹u.
Solver = Callable[[float], tuple[Floats, float]]


def reduced(jacobian: Any, residuals: Floats) -> tuple[Any, Floats]:
    """For a tall and dense system, a square one with the same best steps."""
    m, n = jacobian.shape
    if m <= n or not isinstance(jacobian, np.ndarray):
        return jacobian, residuals
    if m * n > _LARGE and (quick := _by_cholesky(jacobian, residuals)) is not None:
        return quick
    both = np.empty((m, n + 1), order="F")
    both[:, :n], both[:, n] = jacobian, residuals
    factored: Any
    if m * n > _LARGE:  # SciPy has a BLAS of its own, whose threads would compete with NumPy's
        factored = np.linalg.qr(both, mode="r")
    else:
        factored = scipy.linalg.lapack.dgeqrf(both, overwrite_a=True)[0]
    return np.triu(factored[:n, :n]), factored[:n, n]


def _by_cholesky(jacobian: Floats, residuals: Floats) -> tuple[Floats, Floats] | None:
    """Ten times quicker than QR, but it squares the condition, so None unless that is small."""
    gram = jacobian.T @ jacobian
    norms = np.sqrt(np.diag(gram))
    gram /= np.outer(norms, norms)
    if not (np.isfinite(gram).all() and np.linalg.eigvalsh(gram)[0] > 1e-8):
        return None
    lower = np.linalg.cholesky(gram)
    return lower.T * norms, np.linalg.solve(lower, residuals @ jacobian / norms)


def step_in_ball(jacobian: Any, residuals: Floats, radius: float) -> Floats:
    unit = np.abs(residuals).max()  # so that no square overflows
    jacobian, residuals = jacobian / unit if unit else jacobian, residuals / (unit or 1)
    gradient = jacobian.T @ residuals
    if not 0 < (slope := float(np.linalg.norm(gradient))) < np.inf or not radius > 0:
        return np.zeros(jacobian.shape[1])
    is_dense = isinstance(jacobian, np.ndarray)
    solve = (_dense if is_dense else _sparse)(jacobian, residuals)
    largest = float((jacobian * jacobian).sum(axis=0).max())
    damping = min(_LEAST_DAMPING * largest, slope / radius)
    for _ in range(_MAX_ITERATIONS):  # Newton's method on 1/|u|, which rises to the root
        u, weighted = solve(damping)
        if not (length := float(np.linalg.norm(u))) > (1 + _RADIUS_TOLERANCE) * radius:
            return u
        raised = damping + (length / radius - 1) * length**2 / np.float64(weighted)
        damping = min(raised, slope / radius) if raised > damping else 100 * damping
    return u * radius / length


def _dense(jacobian: Floats, residuals: Floats) -> Solver:
    try:
        left, values, right = np.linalg.svd(jacobian, full_matrices=False)
    except np.linalg.LinAlgError:  # this driver is slower, but always converges
        left, values, right = scipy.linalg.svd(jacobian, full_matrices=False, lapack_driver="gesvd")
    slopes = values * (left.T @ residuals)

    def solve(damping: float) -> tuple[Floats, float]:
        parts = -slopes / (values**2 + damping)
        return parts @ right, float(np.sum(parts**2 / (values**2 + damping)))

    return solve


def _sparse(jacobian: Any, residuals: Floats) -> Solver:
    """By the augmented system, which a single dense row does not fill as it would JᵀJ."""
    from scipy.sparse import block_array, eye_array
    from scipy.sparse.linalg import splu

    m, n = jacobian.shape
    size = float(np.abs(jacobian.data).max())
    scaled = jacobian / size

    def solve(damping: float) -> tuple[Floats, float]:
        corner = -max(damping / size**2, _LEAST_DAMPING) * eye_array(n)
        try:
            factor = splu(block_array([[eye_array(m), scaled], [scaled.T, corner]], format="csc"))
        except RuntimeError:  # singular, for lack of damping
            return np.full(n, np.inf), np.inf
        u = factor.solve(np.r_[-residuals / size, np.zeros(n)])[m:]
        return u, float(u @ factor.solve(np.r_[np.zeros(m), -u])[m:]) / size**2

    return solve
