import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psbench import Family, Problem, Sizes, compiled, problem


@compiled
def beale(x: np.ndarray) -> float:
    a, b = x
    return (
        (1.5 - a * (1 - b)) ** 2
        + (2.25 - a * (1 - b * b)) ** 2
        + (2.625 - a * (1 - b * b * b)) ** 2
    )


@compiled
def coupling(x: np.ndarray) -> float:
    return 50 * (6 * x[0] - x[1]) ** 2


@problem(
    n=6,
    sizes=Sizes(2, step=2),
    label="Modified Beale",
    aliases=["MODBEALE"],
    source="CUTE MODBEALE",
)
def modified_beale(n: int) -> Problem:
    """With (a, b) = (x_i, x_{i+1}), element i is
    (1.5 − a(1 − b))² + (2.25 − a(1 − b²))² + (2.625 − a(1 − b³))² for odd i, and 50(6a − b)² for
    even i. Start: 1.
    """
    pairs = sliding_window_view(np.arange(n), 2)
    families = [Family(beale, pairs[::2]), Family(coupling, pairs[1::2])]
    return Problem(families, np.ones(n), interleave=True, optimum=0)
