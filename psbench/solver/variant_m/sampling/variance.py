"""The variance of a fit's data, which is also the change in f that is 1 in chi-square."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.variant_m.sampling.functions import Functions

_TINY_SQUARE = 0.01  # of the mean square: the median is never smaller, but for outliers


def residual_variance(functions: Functions, outputs: Floats) -> float | None:
    """f / (m − n), for m residuals that are not 0. None unless f fits more data than variables."""
    if not functions.is_least_squares:
        return None
    squares = functions.terms(outputs)
    count = np.count_nonzero(squares)
    degrees_of_freedom = count - functions.n
    if degrees_of_freedom <= 0:
        return None
    mean = float(squares.sum() / degrees_of_freedom)
    has_outliers = 2 * np.count_nonzero(squares > _TINY_SQUARE * mean) < count
    if has_outliers:
        return float(np.median(squares[squares > 0])) / _TINY_SQUARE
    return mean
