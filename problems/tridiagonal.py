import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psbench import Family, Problem, Sizes, compiled, problem


@compiled
def anchor(x: np.ndarray) -> float:
    return (x[0] - 1) ** 2


@compiled
def link(x: np.ndarray, constants: np.ndarray) -> float:
    return constants[0] * (2 * x[1] - x[0]) ** 2


@problem(n=3, sizes=Sizes(2), label="Tridiagonal", aliases=["TRIDIA"], source="CUTE TRIDIA")
def tridiagonal(n: int) -> Problem:
    """Elements (x_1 − 1)², then i(2x_i − x_{i−1})² for i from 2. Start: 1."""
    links = Family(link, sliding_window_view(np.arange(n), 2), np.arange(2, n + 1)[:, None])
    return Problem([(anchor, [0]), links], np.ones(n))
