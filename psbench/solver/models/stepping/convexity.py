"""Make the Hessian of a Lagrangian convex, with as little change to the step as can be."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from psbench.solver.matrices import MAX_DENSE
from psbench.solver.sampling import parameters as p


def convexified(hessian: Any, normals: Any) -> Any:
    """Curvature is first added across the active constraints, where it changes no step."""
    if not (largest := abs(hessian).max()) > 0:
        return hessian
    slight = np.sqrt(p.JITTER) * largest * p.SMALL
    stiffenings = 0, largest, p.STIFFENING**2 * largest, p.STIFFENING * largest
    if isinstance(hessian, np.ndarray):
        for stiffening in stiffenings:
            if not np.isfinite(stiff := hessian + stiffening * (normals.T @ normals)).all():
                return stiff  # after an overflow, which the quadratic program refuses
            values, vectors = np.linalg.eigh(stiff)
            if values[0] > -slight:
                break
        return (vectors * np.abs(values)) @ vectors.T
    normals = scipy.sparse.csr_array(normals)
    normals = normals[np.flatnonzero(np.diff(normals.indptr) <= MAX_DENSE)]  # others would fill it
    shifted = hessian + slight * scipy.sparse.eye_array(hessian.shape[0])
    for stiffening in stiffenings:
        if _is_definite(stiff := shifted + stiffening * (normals.T @ normals)):
            return stiff
    # Only the variables that need it are shifted: by Gershgorin's circles, their lack is enough.
    lack = abs(hessian).sum(axis=1) - 2 * np.maximum(hessian.diagonal(), 0)
    return stiff + scipy.sparse.diags_array(np.maximum(lack, 0))


def _is_definite(matrix: Any) -> bool:
    try:
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool(np.all(factor.U.diagonal() > 0) and np.array_equal(factor.perm_r, factor.perm_c))
