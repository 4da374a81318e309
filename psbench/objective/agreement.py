"""Whether a function still gives a stored value, but for rounding and for its own noise."""

from collections.abc import Callable
from typing import Any

import numpy as np

from psbench.objective.squares import MASKED

_ROUNDING = 1e-12
_NOISE_REPEATS = 5
_NOISE_RANGES = 5  # how far a stored value may lie from the repeats, in their range


def still_gives(
    stored: Any, answers: list[Any], repeat: Callable[[int], list[Any]], slack: float = 0.0
) -> bool:
    """`answers` are those of today. If they disagree, they grow by `repeat(count)`."""
    if _agrees(stored, answers, slack):
        return True
    if (missing := 1 + _NOISE_REPEATS - len(answers)) > 0:
        answers += repeat(missing)
    return _agrees(stored, answers, slack)


def _agrees(stored: Any, answers: list[Any], slack: float) -> bool:
    if any(np.shape(answer) != np.shape(stored) for answer in answers):
        return False
    if any(np.array_equal(answer, stored, equal_nan=True) for answer in answers):
        return True
    is_known = np.abs(np.atleast_1d(stored)) < -MASKED  # the others may be gaps in the data
    rows, stored = np.reshape(answers, (len(answers), -1)), np.atleast_1d(stored)[is_known]
    finite = rows[np.all((np.abs(rows) < -MASKED) == is_known, axis=1)][:, is_known]
    if finite.size == 0:
        return False
    allowed = slack + _ROUNDING * np.abs(stored) + _NOISE_RANGES * np.ptp(finite, axis=0)
    # Among many outputs some range is small by chance, so the outputs are judged together.
    gaps = np.abs(stored - finite.mean(axis=0))
    is_quiet = np.ptp(finite, axis=0) == 0
    return bool(np.all(~is_quiet | (gaps <= allowed)) and np.sum(gaps) <= np.sum(allowed))
