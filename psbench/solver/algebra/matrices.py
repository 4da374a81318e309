"""Operations on a matrix that may be a NumPy array or a sparse one of SciPy."""

from typing import Any

import numpy as np
import scipy.sparse

from psbench.objective.arrays import Floats

MAX_DENSE = 200  # variables: beyond this, matrices are sparse


def compact(matrix: Any) -> Any:
    """Dense where that is cheap, as NumPy is far quicker than SciPy on small matrices."""
    if not scipy.sparse.issparse(matrix):
        return matrix
    return matrix.toarray() if is_small(matrix.shape) else scipy.sparse.csr_array(matrix)


def dense(matrix: Any) -> Floats:
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def is_small(shape: tuple[int, int]) -> bool:
    return shape[1] <= MAX_DENSE and shape[0] * shape[1] <= MAX_DENSE**2


def diagonal(lengths: Floats) -> Any:
    if len(lengths) <= MAX_DENSE:
        return np.diag(lengths)
    return scipy.sparse.diags_array(lengths, format="csr")


def stacked(upper: Any, lower: Any) -> Any:
    if isinstance(upper, np.ndarray) and isinstance(lower, np.ndarray):
        return np.vstack([upper, lower])
    return scipy.sparse.vstack([scipy.sparse.csr_array(each) for each in (upper, lower)]).tocsr()


def length(vector: Floats) -> float:
    """The Euclidean one. It is safe from overflow."""
    return float(np.hypot.reduce(np.abs(vector)))


def norms(matrix: Any, axis: int) -> Floats:
    """Euclidean ones, of the columns for axis 0 and of the rows for axis 1."""
    if isinstance(matrix, np.ndarray):
        squares = np.einsum("ij,ij->j" if axis == 0 else "ij,ij->i", matrix, matrix)
        if np.all((squares < np.inf) & (squares > np.finfo(float).tiny ** 0.5)):
            return np.sqrt(squares)
        return np.hypot.reduce(np.abs(matrix), axis=axis, initial=0)  # slower, but cannot overflow
    return np.sqrt(matrix.multiply(matrix).sum(axis=axis))


def gauss_newton(jacobian: Any, second: Floats) -> Any:
    """Jᵀ diag(second) J, where `second` is the second derivative of f against each output."""
    if second.min() == second.max():
        return second[0] * compact(jacobian.T @ jacobian)
    return compact(jacobian.T @ (jacobian * second[:, None]))
