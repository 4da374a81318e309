"""Performance profiles (Dolan and Moré, 2002) and data profiles (Moré and Wild, 2009).

Costs have a row for each problem and a column for each solver, and are infinite where the solver
did not solve the problem.
"""

from collections.abc import Sequence

import numpy as np

from psbench.model.arrays import Floats


def target_value(start: float, lowest: float, accuracy: float) -> float:
    """Moré and Wild's test: solved means f ≤ lowest + accuracy · (start − lowest)."""
    return lowest + accuracy * (start - lowest) if np.isfinite(lowest) else lowest


def cost_to_reach(evaluations: Sequence[float], values: Sequence[float], target: float) -> float:
    """Never less than 1, the cost of the start point."""
    reached = (cost for cost, value in zip(evaluations, values, strict=True) if value <= target)
    return max(1.0, next(reached, np.inf))


def performance_ratios(costs: Floats) -> Floats:
    """Each cost over the lowest on its problem."""
    lowest = costs.min(axis=1, keepdims=True)
    return costs / np.where(np.isfinite(lowest), lowest, 1)


def simplex_gradients(costs: Floats, sizes: Sequence[int]) -> Floats:
    """Each cost in units of n + 1 evaluations."""
    return costs / (np.array(sizes)[:, None] + 1)


def profile(measures: Floats, levels: Floats) -> Floats:
    """For each level and solver, the share of problems whose measure is at most that level."""
    return (measures[None] <= levels[:, None, None]).mean(axis=1)
