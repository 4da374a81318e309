import math
from collections.abc import Callable

import numpy as np

from psbench import Problem, Sizes, compiled, problem

SIZES = Sizes(13, maximum=13)
SOURCE = "Price and Toint (2004), section 3"


@compiled
def first(x: np.ndarray) -> float:
    x1, x2, x3 = x
    return (3 * x1 - 60 + (x2 - x3) ** 2 / 10) ** 2


@compiled
def second_as_run(x: np.ndarray) -> float:
    x2, x3, x4, x5, x6, x7 = x
    fraction = x6 / (1 + x5**2)
    return (x2**2 + x3**2 + x4**2 * (1 + x4**2) + x7 + fraction + math.sin(x5 / 1000)) ** 2


@compiled
def second_as_printed(x: np.ndarray) -> float:
    x2, x3, x4, x5, x6, x7 = x
    fraction = x6 / (1 + x5**2 + math.sin(x5 / 1000))
    return (x2**2 + x3**2 + x4**2 * (1 + x4**2) + x7 + fraction) ** 2


@compiled
def third(x: np.ndarray) -> float:
    x7, x8, x9, x11 = x
    return (x7 + x8 - x9**2 + x11) ** 2


@compiled
def fourth(x: np.ndarray) -> float:
    x11, x12, x13 = x
    return (math.log(1 + x11**2) + x12 - 5 * x13 + 20) ** 2


@compiled
def fifth(x: np.ndarray) -> float:
    x5, x6, x10 = x
    return (x5 + x6 + x5 * x6 + 10 * x10 - 50) ** 2


def five_squares(second: Callable[[np.ndarray], float]) -> Problem:
    elements = [
        (first, [0, 1, 2]),
        (second, [1, 2, 3, 4, 5, 6]),
        (third, [6, 7, 8, 10]),
        (fourth, [10, 11, 12]),
        (fifth, [4, 5, 9]),
    ]
    return Problem(elements, np.ones(13), optimum=0)


@problem(
    n=13,
    sizes=SIZES,
    label="Nzfl",
    aliases=["NZF1"],
    source=SOURCE,
    caveat="adds the sine, which the printed formula has in a denominator; see nzfl-printed",
)
def nzfl(n: int) -> Problem:
    """Five elements:
    (3x_1 − 60 + (x_2 − x_3)²/10)²,
    (x_2² + x_3² + x_4²(1 + x_4²) + x_7 + x_6/(1 + x_5²) + sin(x_5/1000))²,
    (x_7 + x_8 − x_9² + x_11)²,
    (ln(1 + x_11²) + x_12 − 5x_13 + 20)²,
    (x_5 + x_6 + x_5 x_6 + 10x_10 − 50)². Start: 1.
    """
    return five_squares(second_as_run)


@problem(n=13, sizes=SIZES, label="Nzfl (printed)", source=SOURCE)
def nzfl_printed(n: int) -> Problem:
    """As nzfl, but with the second element
    (x_2² + x_3² + x_4²(1 + x_4²) + x_7 + x_6/(1 + x_5² + sin(x_5/1000)))². Start: 1.
    """
    return five_squares(second_as_printed)
