from collections.abc import Callable

import numpy as np

from psbench import Family, Problem, Sizes, compiled, problem


@compiled
def spoke_as_run(x: np.ndarray) -> float:
    return (x[0] ** 2 + x[1] ** 2 + (3 - 4 * x[0])) ** 2


@compiled
def spoke(x: np.ndarray) -> float:
    return (x[0] ** 2 + x[1] ** 2) ** 2 - 4 * x[0] + 3


def wheel(element: Callable[[np.ndarray], float], n: int, start: float) -> Problem:
    spokes = np.column_stack([np.arange(n - 1), np.full(n - 1, n - 1)])
    return Problem(Family(element, spokes), np.full(n, start), optimum=0)


@problem(
    n=10,
    sizes=Sizes(2),
    label="Arrowhead",
    source="after CUTE ARWHEAD",
    caveat="squares the whole element, and has another start; see arrowhead-textbook",
)
def arrowhead(n: int) -> Problem:
    """Elements (x_i² + x_n² − 4x_i + 3)² for i < n. Start: π/3."""
    return wheel(spoke_as_run, n, np.pi / 3)


@problem(
    n=10, sizes=Sizes(2), label="Arrowhead (textbook)", aliases=["ARWHEAD"], source="CUTE ARWHEAD"
)
def arrowhead_textbook(n: int) -> Problem:
    """Elements (x_i² + x_n²)² − 4x_i + 3 for i < n. Start: 1."""
    return wheel(spoke, n, 1)
