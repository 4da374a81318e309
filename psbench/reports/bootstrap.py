"""Intervals by the bootstrap (Efron, 1979), which resamples the problems."""

from functools import cache

import numpy as np

from psbench.objective.arrays import Floats, Integers

_RESAMPLES = 400
_PERCENTILES = (5, 95)


@cache
def resamples(count: int) -> Integers:
    """Rows of places, drawn with replacement."""
    return np.random.default_rng(0).integers(count, size=(_RESAMPLES if count > 1 else 1, count))


def interval(resampled: Floats) -> tuple[float, float]:
    """The range that holds the middle 90% of a statistic's resampled values."""
    low, high = np.sort(resampled)[len(resampled) * np.array(_PERCENTILES) // 100].tolist()
    return low, high
