import numpy as np

from psbench import Family, Problem, Sizes, compiled, problem

SOURCE = "Moré, Garbow and Hillstrom (1981), 14; CUTE WOODS"


@compiled
def valley(x: np.ndarray, weight: np.ndarray) -> float:
    return weight[0] * (x[1] - x[0] ** 2) ** 2


@compiled
def anchor(x: np.ndarray) -> float:
    return (1 - x[0]) ** 2


@compiled
def coupling(x: np.ndarray, weight: np.ndarray) -> float:
    b, d = x
    return 10 * (b + d - 2) ** 2 + weight[0] * (b - d) ** 2


def blocks(n: int, last_weight: float) -> Problem:
    block = np.arange(n).reshape(-1, 4)
    families = [
        Family(valley, block[:, [0, 1]], [100]),
        Family(anchor, block[:, [0]]),
        Family(valley, block[:, [2, 3]], [90]),
        Family(anchor, block[:, [2]]),
        Family(coupling, block[:, [1, 3]], [last_weight]),
    ]
    return Problem(families, np.tile([-3, -1], n // 2), interleave=True, optimum=0)


@problem(
    n=16,
    sizes=Sizes(4, step=4),
    label="Ext. Woods",
    aliases=["extended Woods"],
    source=SOURCE,
    caveat="has 10(b − d)² for the textbook's 0.1(b − d)²; see woods-textbook",
)
def woods(n: int) -> Problem:
    """Five elements for each block (a, b, c, d): 100(b − a²)², (1 − a)², 90(d − c²)², (1 − c)²
    and 10(b + d − 2)² + 10(b − d)². Start: −3, −1, −3, −1.
    """
    return blocks(n, 10)


@problem(n=16, sizes=Sizes(4, step=4), label="Ext. Woods (textbook)", source=SOURCE)
def woods_textbook(n: int) -> Problem:
    """Five elements for each block (a, b, c, d): 100(b − a²)², (1 − a)², 90(d − c²)², (1 − c)²
    and 10(b + d − 2)² + 0.1(b − d)². Start: −3, −1, −3, −1.
    """
    return blocks(n, 0.1)
