from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psbench import Family, Problem, Sizes, compiled, problem


@compiled
def anchor(x: np.ndarray) -> float:
    return (x[0] - 1) ** 2


@compiled
def link_as_run(x: np.ndarray, i: np.ndarray) -> float:
    return (2 * x[0] - x[1]) ** 2 / i[0]


@compiled
def link(x: np.ndarray, i: np.ndarray) -> float:
    return i[0] * (2 * x[1] - x[0]) ** 2


def chain(element: Callable[[np.ndarray, np.ndarray], float], n: int, start: float) -> Problem:
    links = Family(element, sliding_window_view(np.arange(n), 2), np.arange(2, n + 1)[:, None])
    return Problem([(anchor, [0]), links], np.full(n, start))


@problem(
    n=3,
    sizes=Sizes(2),
    label="Tridiagonal",
    source="after CUTE TRIDIA",
    caveat="divides by i, swaps x_i and x_{i−1}, and has another start; see tridiagonal-textbook",
)
def tridiagonal(n: int) -> Problem:
    """Elements (x_1 − 1)², then (2x_{i−1} − x_i)²/i for i from 2. Start: π."""
    return chain(link_as_run, n, np.pi)


@problem(
    n=3, sizes=Sizes(2), label="Tridiagonal (textbook)", aliases=["TRIDIA"], source="CUTE TRIDIA"
)
def tridiagonal_textbook(n: int) -> Problem:
    """Elements (x_1 − 1)², then i(2x_i − x_{i−1})² for i from 2. Start: 1."""
    return chain(link, n, 1)
