import math

import numpy as np

from psbench import Family, Problem, Sizes, compiled, problem


@compiled
def area(x: np.ndarray, constants: np.ndarray) -> float:
    a, b, c, d = x
    q = constants[0]
    return math.sqrt(1 + 0.5 * q * ((a - d) ** 2 + (b - c) ** 2)) / q


def coordinates(n: int) -> tuple[np.ndarray, np.ndarray]:
    """s and t at each point of the mesh whose interior has n points."""
    m = math.isqrt(n)
    spacing = 1 / (m + 1)  # the paper's counts need i * spacing, to the last bit
    t, s = np.indices((m + 2, m + 2)) * spacing
    return s, t


def surface(heights: np.ndarray, optimum: float | None = None) -> Problem:
    """The surface that has these heights on its border."""
    on_border = np.pad(np.zeros_like(heights[1:-1, 1:-1], bool), 1, constant_values=True)
    n = np.count_nonzero(~on_border)
    index = np.empty(heights.shape, int)
    index[~on_border], index[on_border] = np.arange(n), np.arange(n, heights.size)
    corners = [index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]]
    squares = np.stack(corners, axis=-1).reshape(-1, 4)
    return Problem(
        Family(area, squares, [len(squares)]),
        np.zeros(n),
        fixed=heights[on_border],
        optimum=optimum,
    )


@problem(n=16, sizes=Sizes(squares=True), label="Lminsurf", source="CUTE LMINSURF")
def lminsurf(n: int) -> Problem:
    """The n = m² interior heights of an (m + 2) × (m + 2) mesh, row by row. Each of its
    q = (m + 1)² squares, with upper corners a, b and lower corners c, d, is an element
    √(1 + ½q((a − d)² + (b − c)²)) / q. The border is 1 + 8s + 4t, where s = column/(m + 1) and
    t = row/(m + 1). Start: 0.
    """
    s, t = coordinates(n)
    return surface(1 + 8 * s + 4 * t, optimum=9)


@problem(n=16, sizes=Sizes(squares=True), label="Nlmsurf", source="CUTE NLMSURF")
def nlmsurf(n: int) -> Problem:
    """As lminsurf, with another border: first row 1 + 4s + 10(1 + s)², last row 9 + 4s + 10s²,
    left column 5 + 8t + 10(2 − t)², right column 1 + 8t + 10(1 − t)². Start: 0.
    """
    s, t = coordinates(n)
    heights = np.where(s == 0, 5 + 8 * t + 10 * (2 - t) ** 2, 1 + 8 * t + 10 * (1 - t) ** 2)
    heights[0] = 1 + 4 * s[0] + 10 * (1 + s[0]) ** 2
    heights[-1] = 9 + 4 * s[0] + 10 * s[0] ** 2
    return surface(heights)
