"""An orthonormal basis for the moves along the active constraints."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import null_space
from scipy.linalg.blas import dnrm2 as norm  # safe from overflow

from psbench.objective.arrays import EPSILON, Floats
from psbench.solver.algebra.saddle_point import saddle_point_solver

Operator = Callable[[Floats], Floats]

_DEPENDENT = 5e-6  # normals that span less count as dependent
_REGULARIZATION = 100 * EPSILON  # keeps dependent normals solvable
_SHIFT = _REGULARIZATION * np.pi  # of the Hessian; irrational, so that it meets no eigenvalue
_NEWTON_VECTORS = 2
_INVERSE_ITERATIONS = 4
_LANCZOS_VECTORS = 20
_BREAKDOWN = 0.5  # a vector that loses more to its second orthogonalization is only rounding


def tangent_space(normals: Any) -> Floats:
    """The whole of it, as columns."""
    return null_space(scipy.sparse.csr_array(normals).toarray(), _DEPENDENT)


def krylov_space(hessian: Any, normals: Any, gradient: Floats, may_be_concave: bool) -> Floats:
    """For a large problem: Newton's step, the flattest tangents and the most concave ones.

    They come from inverse iteration and from Lanczos's method, both on the tangent space.
    """
    size = len(gradient)
    identity = scipy.sparse.eye_array(size)
    hessian = scipy.sparse.csr_array(hessian) / (abs(hessian).max() or 1)
    inverse = _inverse_on_tangents(hessian + _SHIFT * identity, normals)
    project = _inverse_on_tangents(identity, normals) if normals.shape[0] else np.positive

    arbitrary = np.random.default_rng(0).normal(size=size)
    space = np.zeros((0, size))
    space = _extended(space, gradient, inverse, project, _NEWTON_VECTORS)
    space = _extended(space, arbitrary, inverse, project, _INVERSE_ITERATIONS)
    if may_be_concave:
        space = _extended(space, arbitrary, hessian.dot, project, _LANCZOS_VECTORS)
    return space.T


def _inverse_on_tangents(matrix: Any, normals: Any) -> Operator:
    solve = saddle_point_solver(matrix, normals, _REGULARIZATION)
    padding = np.zeros(normals.shape[0])
    return lambda vector: solve(np.r_[vector, padding])[: len(vector)]


def _extended(
    space: Floats, vector: Floats, operator: Operator, project: Operator, count: int
) -> Floats:
    """The rows of `space`, and up to so many more from the Krylov sequence of this vector."""
    for _ in range(count):
        vector = operator(vector)
        for _ in range(2):  # once is not enough to keep them orthogonal
            vector = vector / norm(vector)
            vector = project(vector) - (space @ vector) @ space
        length = np.linalg.norm(vector)
        if not length > _BREAKDOWN:
            break
        vector = vector / length
        space = np.vstack([space, vector])
    return space
