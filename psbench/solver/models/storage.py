"""The elements' quadratics in flat arrays, and the arithmetic that compiled loops share."""

from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats, Integers, Lists
from psbench.solver.compiling.tiers import step


class Quadratics(NamedTuple):
    """One for each element, in the places of u that move its variables."""

    places: Lists  # empty for an element that has no quadratic
    centre: Floats  # in x, laid out like `places`
    gradient: Floats  # laid out like `places`
    hessian_start: Integers
    hessian: Floats


@step
def dot(one: Floats, other: Floats, length: int) -> float:
    total = np.float64(0.0)
    for index in range(length):
        total += one[index] * other[index]
    return total


@step
def largest(vector: Floats, length: int) -> float:
    """The largest magnitude, or NaN if there is one."""
    found = np.float64(0.0)
    for index in range(length):
        size = abs(vector[index])
        found = size if size > found or size != size else found
    return found
