"""Four functions of six variables, each copied along x with an overlap of two."""

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psbench import Family, Problem, Sizes, compiled, problem

SIZES = Sizes(6, step=4)
SOURCE = "Moré, Garbow and Hillstrom (1981), {}, in overlapping blocks"


def overlapped(
    block: Callable[[np.ndarray], float], x0: np.ndarray, optimum: float | None = 0
) -> Problem:
    blocks = sliding_window_view(np.arange(len(x0)), 6)[::4]
    return Problem(Family(block, blocks), x0, optimum=optimum)


@compiled
def total(z: np.ndarray) -> float:
    """From left to right, in Python as in compiled code."""
    return z[0] + z[1] + z[2] + z[3] + z[4] + z[5]


@compiled
def trigonometric_block(z: np.ndarray) -> float:
    cosines = value = 0.0
    for k in range(6):
        cosines += math.cos(z[k])
    for k in range(6):
        value += (6 - cosines + (k + 1) * (1 - math.cos(z[k])) - math.sin(z[k])) ** 2
    return value


@compiled
def variably_dimensioned_block(z: np.ndarray) -> float:
    squares = weighted = 0.0
    for k in range(6):
        squares += (z[k] - 1) ** 2
        weighted += (k + 1) * (z[k] - 1)
    return squares + weighted**2 + (weighted**2) ** 2


@compiled
def brown_block(z: np.ndarray) -> float:
    value = 0.0
    for k in range(5):
        value += (z[k] + total(z) - 7) ** 2
    return value + (z[0] * z[1] * z[2] * z[3] * z[4] * z[5] - 1) ** 2


@compiled
def linear_block(z: np.ndarray) -> float:
    value = 0.0
    for k in range(6):
        value += (z[k] - 2 * total(z) / 6 - 1) ** 2
    return value


@problem(
    n=22, sizes=SIZES, label="Ext. Trig.", aliases=["Ext. Trigonometric"], source=SOURCE.format(26)
)
def trigonometric(n: int) -> Problem:
    """An element Σ_k (6 − Σ cos z + k(1 − cos z_k) − sin z_k)² for each block z of six
    variables. Blocks begin at 1, 5, 9, ... Start: 1/6.
    """
    # f is 0 at x = 0, but the start lies in the basin of another minimizer.
    return overlapped(trigonometric_block, np.full(n, 1 / 6), optimum=None)


@problem(
    n=22,
    sizes=SIZES,
    label="Ext. Var. Dim.",
    aliases=["Ext. Variably Dim."],
    source=SOURCE.format(25),
)
def variably_dimensioned(n: int) -> Problem:
    """An element Σ (z_k − 1)² + S² + S⁴, with S = Σ k(z_k − 1), for each block z of six
    variables. Blocks begin at 1, 5, 9, ... Start: 1 − j/n.
    """
    return overlapped(variably_dimensioned_block, 1 - np.arange(1, n + 1) / n)


@problem(
    n=22, sizes=SIZES, label="Ext. Brown", aliases=["Brown almost linear"], source=SOURCE.format(27)
)
def brown(n: int) -> Problem:
    """An element Σ_{k≤5} (z_k + Σ z − 7)² + (Π z − 1)² for each block z of six variables.
    Blocks begin at 1, 5, 9, ... Start: 0.5.
    """
    return overlapped(brown_block, np.full(n, 0.5))


@problem(
    n=22,
    sizes=SIZES,
    label="Ext. Linear",
    aliases=["Linear full rank"],
    source=SOURCE.format(32),
    caveat="starts at j/π, where the paper describes 1/π; see linear-printed",
)
def linear(n: int) -> Problem:
    """An element Σ (z_k − 2(Σ z)/6 − 1)² for each block z of six variables. Blocks begin at
    1, 5, 9, ... Start: j/π.
    """
    return overlapped(linear_block, np.arange(1, n + 1) / np.pi)


@problem(n=22, sizes=SIZES, label="Ext. Linear (printed)", source=SOURCE.format(32))
def linear_printed(n: int) -> Problem:
    """As linear, from the start that the paper describes. Start: 1/π."""
    return overlapped(linear_block, np.full(n, 1 / np.pi))
