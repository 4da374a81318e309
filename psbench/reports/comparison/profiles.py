"""Performance profiles (Dolan and Moré, 2002) and data profiles (Moré and Wild, 2009).

Costs have a row for each problem and a column for each solver. They are infinite where the solver
did not solve the problem, and NaN where it had no part in it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psbench.objective.arrays import Floats


def expected_running_time(costs: Floats, paid: Floats) -> Any:
    """COCO's measure: what the runs spent until they solved it or stopped, over those that did."""
    is_solved = np.isfinite(costs)
    with np.errstate(divide="ignore"):
        return np.where(is_solved, costs, paid).sum(axis=-1) / is_solved.sum(axis=-1)


def cost_to_reach(evaluations: ArrayLike, values: ArrayLike, target: float) -> float:
    """Never less than 1, the cost of the start point. Standing still reaches nothing."""
    f = np.asarray(values)
    reached = np.flatnonzero((f <= target) & (f < f[0]))
    return max(1.0, float(np.asarray(evaluations)[reached[0]])) if len(reached) else np.inf


def performance_ratios(costs: Floats) -> Floats:
    """Each cost over the lowest on its problem."""
    lowest = np.fmin.reduce(costs, axis=-1, keepdims=True)
    return costs / np.where(np.isfinite(lowest), lowest, 1)


def simplex_gradients(costs: Floats, sizes: Sequence[int]) -> Floats:
    """Each cost in units of n + 1 evaluations."""
    return costs / (np.array(sizes)[:, None] + 1)


def profile(measures: Floats, levels: Floats) -> Floats:
    """For each level and solver, the share of its problems whose measure is at most that level."""
    within = [np.searchsorted(np.sort(column), levels, side="right") for column in measures.T]
    return np.transpose(within) / np.maximum(np.sum(~np.isnan(measures), axis=0), 1)
