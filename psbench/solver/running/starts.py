"""Where several starts lie."""

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from psbench.errors import InputError
from psbench.objective import inputs
from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem, guess_scale, has_initial_step

MAX_STARTS = 10_000

_DECADES = 100.0  # the ratio of two bounds from which starts are spread by decades
_NO_BOUND = 1e15  # times a variable's size: a bound so far away only stands for none
_AROUND, _FACTOR = 3.0, 10.0  # without bounds: so many sizes either way, or this factor from one


def first_starts(problem: Problem, starts: Any, random: np.random.Generator) -> Floats:
    """A number stands for x0 and a Latin hypercube; an array for its own rows."""
    if isinstance(starts, numbers.Integral) and not isinstance(starts, bool):
        if not 1 <= (count := int(starts)) <= MAX_STARTS:
            raise InputError(f"starts must be from 1 to {MAX_STARTS:,}, not {starts}")
        ranks = random.permuted(np.tile(np.arange(count - 1.0), (problem.n, 1)), axis=1).T
        shares = (ranks + random.random(ranks.shape)) / max(count - 1, 1)
        return np.vstack([problem.x0, _placed(problem, shares)])
    points = inputs.real_array(starts, "starts")
    points = points[:, None] if points.ndim == 1 and problem.n == 1 else points
    if points.ndim != 2 or points.shape[1] != problem.n or not len(points):
        raise InputError(
            f"starts must be a whole number, or an array with a row of {problem.n} values for "
            f"each start, not {starts!r:.60}"
        )
    is_inside = np.isfinite(points) & (problem.lower <= points) & (points <= problem.upper)
    for row, column in np.argwhere(~is_inside)[:1]:
        raise InputError(
            f"starts[{row}][{column}] is {points[row, column]}; keep within the bounds"
        )
    return points


def further_starts(problem: Problem, random: np.random.Generator) -> Iterator[Floats]:
    while True:
        yield _placed(problem, random.random((1, problem.n)))[0]


def _placed(problem: Problem, shares: Floats) -> Floats:
    x0, size = problem.x0, guess_scale(problem)
    with np.errstate(all="ignore"):
        low = np.where(x0 - problem.lower < _NO_BOUND * size, problem.lower, -np.inf)
        high = np.where(problem.upper - x0 < _NO_BOUND * size, problem.upper, np.inf)
        is_boxed, sign = np.isfinite(high - low), np.where(high <= 0, -1, 1)
        is_one_signed = (low >= 0) | (high <= 0)
        near, far = np.sort(np.abs([low, high]), axis=0)
        # From a bound of zero, the decades begin well below x0.
        near = np.where((near == 0) & (far >= _DECADES * size), size / _DECADES, near)
        near = np.where(is_boxed, near, np.maximum(np.abs([low, high]).min(axis=0), size / _FACTOR))
        far = np.where(is_boxed, far, np.maximum(near, size) * _FACTOR)
        is_logarithmic = is_one_signed & (near > 0) & (~is_boxed | (far >= _DECADES * near))
        is_logarithmic &= is_boxed | (not has_initial_step(problem))
        low = np.where(is_boxed, low, np.maximum(low, x0 - _AROUND * size))
        high = np.where(is_boxed, high, np.minimum(high, x0 + _AROUND * size))
        points = np.where(
            is_logarithmic, sign * near * (far / near) ** shares, low + shares * (high - low)
        )
    return np.clip(points, problem.lower, problem.upper)
