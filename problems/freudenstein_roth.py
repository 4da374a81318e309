import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psbench import Family, Problem, Sizes, compiled, problem


@compiled
def link(x: np.ndarray) -> float:
    a, b = x
    return (a - 13 + ((5 - b) * b - 2) * b) ** 2 + (a - 29 + ((b + 1) * b - 14) * b) ** 2


@problem(
    n=10, sizes=Sizes(2), label="Freudenstein-Roth", aliases=["FREUROTH"], source="CUTE FREUROTH"
)
def freudenstein_roth(n: int) -> Problem:
    """Elements (a − 13 + ((5 − b)b − 2)b)² + (a − 29 + ((b + 1)b − 14)b)², with
    (a, b) = (x_i, x_{i+1}). Start: 0.5, −2, then 0.
    """
    links = Family(link, sliding_window_view(np.arange(n), 2))
    return Problem(links, np.r_[0.5, -2, np.zeros(n - 2)])
