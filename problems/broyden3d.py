import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psbench import Family, Problem, compiled, problem


@compiled
def equation(x: np.ndarray) -> float:
    return ((3 - 2 * x[1]) * x[1] - x[0] - 2 * x[2] + 1) ** 2


@problem(
    n=10,
    label="Broyden 3D",
    aliases=["BROYDN3D", "BROYDN3DLS"],
    source="Moré, Garbow and Hillstrom (1981), 30",
)
def broyden3d(n: int) -> Problem:
    """Elements ((3 − 2x_i)x_i − x_{i−1} − 2x_{i+1} + 1)², with x_0 = x_{n+1} = 0. Start: −1."""
    neighbours = sliding_window_view(np.r_[n, :n, n], 3)
    return Problem(Family(equation, neighbours), np.full(n, -1), fixed=[0], optimum=0)
