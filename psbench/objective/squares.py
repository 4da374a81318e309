"""How residuals make up f: as the sum of their squares, less any that are missing."""

from typing import Any

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers

MASKED = -float(np.finfo(float).max)  # marks a masked residual, in a form that a journal can hold


class SumOfSquares:
    def __init__(self) -> None:
        self.may_omit = self.omits_nan = False
        self._is_omitted: Any = None  # for each residual, once `least_squares` has begun; else None
        self._is_whole = False  # it has begun, and none is omitted

    def value(self, residuals: Floats) -> float:
        with np.errstate(over="ignore"):
            return arrays.ordered_sum(self.terms(self.cleaned(residuals)))

    def allow_gaps(self, omits_nan: bool) -> None:
        """Residuals that are masked in the first call, or perhaps NaN, are to count for nothing."""
        self.may_omit, self.omits_nan = True, omits_nan

    def cleaned(self, residuals: Floats) -> Floats:
        if not self.may_omit or (self._is_whole and residuals.min() > MASKED):
            return residuals
        is_masked = residuals == MASKED
        if self._is_omitted is None:
            is_omitted = is_masked | (np.isnan(residuals) & self.omits_nan)
            if is_omitted.all() or not np.isfinite(residuals[~is_omitted]).all():  # a failed start
                return np.where(
                    is_omitted & ~is_omitted.all(), 0, np.where(is_masked, np.nan, residuals)
                )
            self._is_omitted, self._is_whole = is_omitted, not is_omitted.any()
        if len(residuals) != len(self._is_omitted):
            return residuals
        return np.where(self._is_omitted, 0, np.where(is_masked, np.nan, residuals))

    def kept(self, count: int) -> Integers:
        return np.arange(count) if self._is_omitted is None else np.flatnonzero(~self._is_omitted)

    def terms(self, residuals: Floats) -> Floats:
        return residuals * residuals

    def change(self, before: Floats, after: Floats) -> float:
        """In f, term by term, so that a huge term that stays as it is hides no other."""
        return float((after - before) @ (after + before))

    def weights(self, residuals: Floats) -> Floats | None:
        """The slope of each term against the square of its residual, unless all are 1."""
        return None
