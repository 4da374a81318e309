from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psbench import Family, Problem, compiled, problem

SOURCE = "Moré, Garbow and Hillstrom (1981), 31"


@compiled
def equation(x: np.ndarray, sign: float) -> float:
    band = 0.0
    for j in range(7):
        if j != 5:
            band += x[j] * (1 + x[j])
    return (x[5] * (2 + 5 * x[5] ** 2) + 1 + sign * band) ** 2


@compiled
def band_added(x: np.ndarray) -> float:
    return equation(x, 1.0)


@compiled
def band_subtracted(x: np.ndarray) -> float:
    return equation(x, -1.0)


def banded(element: Callable[[np.ndarray], float], n: int) -> Problem:
    bands = sliding_window_view(np.r_[[n] * 5, :n, n], 7)
    return Problem(Family(element, bands), np.full(n, -1), fixed=[0], optimum=0)


@problem(
    n=10,
    label="Broyden banded",
    source=SOURCE,
    caveat="adds the band's sum, which the textbook subtracts; see broyden-banded-textbook",
)
def broyden_banded(n: int) -> Problem:
    """Elements (x_i(2 + 5x_i²) + 1 + Σ x_j(1 + x_j))², over j ≠ i from i − 5 to i + 1.
    Start: −1.
    """
    return banded(band_added, n)


@problem(n=10, label="Broyden banded (textbook)", source=SOURCE)
def broyden_banded_textbook(n: int) -> Problem:
    """Elements (x_i(2 + 5x_i²) + 1 − Σ x_j(1 + x_j))², over j ≠ i from i − 5 to i + 1.
    Start: −1.
    """
    return banded(band_subtracted, n)
