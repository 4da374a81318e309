"""Sparse saddle-point systems, in time and memory that grow as their nonzeros do.

A parameter that many residuals share, or a constraint on many variables, makes a *long* row. LU
with partial pivoting fills the matrix as soon as it takes one as a pivot. So the long rows are
eliminated last, and are scaled down so that the pivoting passes them over.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from psbench.objective.arrays import Floats, Integers

_SMALL_SYSTEM = 500  # rows: even a full matrix of this size is quick to factorize
_SHORT_ROW = 32  # entries
_LONG_OVER_MEDIAN = 4


def saddle_point_solver(corner: Any, rows: Any, shift: float) -> Callable[[Floats], Floats]:
    """Solves [[corner, rowsᵀ], [rows, -shift I]] z = b. A singular matrix raises RuntimeError."""
    count = rows.shape[0]
    blocks = [[corner, rows.T], [rows, -shift * scipy.sparse.eye_array(count)]]
    matrix = (scipy.sparse.block_array(blocks) if count else corner).tocsc()
    lengths = np.diff(matrix.indptr)
    longest_short = _longest_short_row(lengths)
    if len(lengths) <= _SMALL_SYSTEM or lengths.max() <= longest_short:
        return splu(matrix).solve

    order = _elimination_order(matrix)
    weights = (longest_short / np.maximum(lengths[order], longest_short)) ** 2
    reordered = scipy.sparse.diags_array(weights) @ matrix[order][:, order]
    factors = splu(reordered.tocsc(), permc_spec="NATURAL")
    back = np.argsort(order)
    return lambda right_side: factors.solve(weights * right_side[order])[back]


def _longest_short_row(lengths: Integers) -> float:
    return max(_SHORT_ROW, _LONG_OVER_MEDIAN * float(np.median(lengths)))


def _elimination_order(matrix: Any) -> Integers:
    """The short rows in the order of COLAMD, then the long ones by their Schur complement."""
    pattern = scipy.sparse.csc_array(matrix != 0, dtype=float)
    lengths = np.diff(pattern.indptr)
    is_long = lengths > _longest_short_row(lengths)
    if not is_long.any():
        # SciPy gives an ordering only with a factorization, which a heavy diagonal keeps regular.
        dominant = pattern + (lengths.max() + 1) * scipy.sparse.eye_array(len(lengths))
        return np.argsort(splu(dominant.tocsc()).perm_c)
    short, long = np.flatnonzero(~is_long), np.flatnonzero(is_long)
    border = pattern[:, long]
    complement = border[short].T @ border[short] + border[long]
    first = short[_elimination_order(pattern[:, short][short])]
    return np.concatenate([first, long[_elimination_order(complement)]])
