import numpy as np

from psbench import Family, Problem, Sizes, compiled, problem

SOURCE = "Moré, Garbow and Hillstrom (1981), 21"


@compiled
def valley_as_run(x: np.ndarray) -> float:
    a, b = x
    return 100 * (b - a**2) ** 2 + (1 - b) ** 2


@compiled
def valley(x: np.ndarray) -> float:
    a, b = x
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


@problem(
    n=10,
    sizes=Sizes(2, step=2),
    label="Ext. Rosenbrock",
    aliases=["extended Rosenbrock"],
    source=SOURCE,
    caveat="has (1 − b)² for the textbook's (1 − a)², and another start; see rosenbrock-textbook",
)
def rosenbrock(n: int) -> Problem:
    """An element 100(b − a²)² + (1 − b)² for each pair (a, b). Start: −π/3."""
    return Problem(
        Family(valley_as_run, np.arange(n).reshape(-1, 2)), np.full(n, -np.pi / 3), optimum=0
    )


@problem(
    n=10,
    sizes=Sizes(2, step=2),
    label="Ext. Rosenbrock (textbook)",
    aliases=["SROSENBR"],
    source=SOURCE,
)
def rosenbrock_textbook(n: int) -> Problem:
    """An element 100(b − a²)² + (1 − a)² for each pair (a, b). Start: −1.2, 1."""
    return Problem(
        Family(valley, np.arange(n).reshape(-1, 2)), np.tile([-1.2, 1], n // 2), optimum=0
    )
