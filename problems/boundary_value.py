import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psbench import Family, Problem, compiled, problem


@compiled
def equation(x: np.ndarray, constants: np.ndarray) -> float:
    h, t = constants
    shifted = x[1] + t + 1
    return (2 * x[1] - x[0] - x[2] + 0.5 * h * h * (shifted * shifted * shifted)) ** 2


@problem(
    n=10, label="Boundary value", aliases=["MOREBV"], source="Moré, Garbow and Hillstrom (1981), 28"
)
def boundary_value(n: int) -> Problem:
    """Elements (2x_i − x_{i−1} − x_{i+1} + ½h²(x_i + ih + 1)³)², with h = 1/(n + 1) and
    x_0 = x_{n+1} = 0. Start: ih(ih − 1).
    """
    h = 1 / (n + 1)
    t = h * np.arange(1, n + 1)
    neighbours = sliding_window_view(np.r_[n, :n, n], 3)
    equations = Family(equation, neighbours, np.column_stack([np.full(n, h), t]))
    return Problem(equations, t * (t - 1), fixed=[0], optimum=0)
