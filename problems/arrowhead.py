import numpy as np

from psbench import Family, Problem, Sizes, compiled, problem


@compiled
def spoke(x: np.ndarray) -> float:
    return (x[0] ** 2 + x[1] ** 2) ** 2 - 4 * x[0] + 3


@problem(n=10, sizes=Sizes(2), label="Arrowhead", aliases=["ARWHEAD"], source="CUTE ARWHEAD")
def arrowhead(n: int) -> Problem:
    """Elements (x_i² + x_n²)² − 4x_i + 3 for i < n. Start: 1."""
    spokes = np.column_stack([np.arange(n - 1), np.full(n - 1, n - 1)])
    return Problem(Family(spoke, spokes), np.ones(n))
