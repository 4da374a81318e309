"""Make the Hessian of a Lagrangian convex, with as little change to the step as can be."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from psbench.objective.arrays import Floats
from psbench.solver.algebra.matrices import MAX_DENSE

_ROOT_OF_ROUNDING = 1e-6
_SLIGHT = 0.1  # of that, times the largest curvature: so slight a concavity is none
# Tried in turn, times the largest curvature. The last stays if none is enough.
_STIFFENINGS = (0.0, 1.0, 900.0, 30.0)


def convexified(hessian: Any, normals: Any) -> Any:
    """Curvature is first added across the active constraints, where it changes no step."""
    largest = abs(hessian).max()
    if not largest > 0:
        return hessian
    slight = _ROOT_OF_ROUNDING * largest * _SLIGHT
    stiffenings = [factor * largest if factor else 0 for factor in _STIFFENINGS]
    convexify = _dense if isinstance(hessian, np.ndarray) else _sparse
    return convexify(hessian, normals, stiffenings, slight)


def _dense(hessian: Floats, normals: Any, stiffenings: list[float], slight: float) -> Floats:
    """Eigenvalues that are still negative change their sign."""
    for stiffening in stiffenings:
        stiff = hessian + stiffening * (normals.T @ normals)
        if not np.isfinite(stiff).all():
            return stiff  # after an overflow, which the quadratic program refuses
        values, vectors = np.linalg.eigh(stiff)
        if values[0] > -slight:
            break
    return (vectors * np.abs(values)) @ vectors.T


def _sparse(hessian: Any, normals: Any, stiffenings: list[float], slight: float) -> Any:
    """Only the variables that still need it are shifted, by what Gershgorin's circles lack."""
    normals = scipy.sparse.csr_array(normals)
    normals = normals[np.flatnonzero(np.diff(normals.indptr) <= MAX_DENSE)]  # others would fill it
    shifted = hessian + slight * scipy.sparse.eye_array(hessian.shape[0])
    for stiffening in stiffenings:
        stiff = shifted + stiffening * (normals.T @ normals)
        if _is_definite(stiff):
            return stiff
    lack = abs(hessian).sum(axis=1) - 2 * np.maximum(hessian.diagonal(), 0)
    return stiff + scipy.sparse.diags_array(np.maximum(lack, 0))


def _is_definite(matrix: Any) -> bool:
    """It is if symmetric elimination meets only positive pivots."""
    try:
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool(np.all(factor.U.diagonal() > 0) and np.array_equal(factor.perm_r, factor.perm_c))
