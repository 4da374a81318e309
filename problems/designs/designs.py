"""Textbook designs with constraints, in their own units."""

from collections.abc import Callable
from math import pi, sqrt
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

from psbench import Problem, Sizes, problem


def design(
    cost: Callable[..., float], demands: Callable[..., Any], limits: Any, x0: Any, box: Any
) -> Problem:
    """Each demand must be at most its limit."""
    within = NonlinearConstraint(lambda x: demands(*x), -np.inf, limits)
    return Problem(lambda x: cost(*x), x0, bounds=box, constraints=within)


@problem(
    n=3,
    name="designs:spring",
    sizes=Sizes(3, maximum=3),
    source="Arora, Introduction to Optimum Design",
)
def spring(n: int) -> Problem:
    """The lightest coil spring, by its deflection, stress, surge frequency and diameter."""

    def demands(wire: float, coil: float, turns: float) -> Any:
        shear = (4 * coil - wire) * coil / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
        deflection = coil**3 * turns / (71785 * wire**4)
        return -deflection, shear, -140.45 * wire / (coil**2 * turns), wire + coil

    box = [(0.05, 0.2), (0.25, 1.3), (2, 15)]
    return design(
        lambda d, coil, turns: (turns + 2) * coil * d**2,
        demands,
        [-1, 1, -1, 1.5],
        [0.1, 0.6, 8],
        box,
    )


@problem(
    n=4,
    name="designs:vessel",
    sizes=Sizes(4, maximum=4),
    source="Sandgren (1990), with continuous plates",
)
def vessel(n: int) -> Problem:
    """The cheapest pressure vessel that holds 1,296,000 cubic inches."""

    def cost(shell: float, head: float, r: float, length: float) -> float:
        plates = 0.6224 * shell * r * length + 1.7781 * head * r**2
        return plates + shell**2 * (3.1661 * length + 19.84 * r)

    def demands(shell: float, head: float, r: float, length: float) -> Any:
        return 0.0193 * r - shell, 0.00954 * r - head, -pi * r**2 * (length + 4 / 3 * r)

    box = [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2
    return design(cost, demands, [0, 0, -1296000], [1.5, 1, 50, 100], box)


@problem(
    n=4,
    name="designs:welded-beam",
    sizes=Sizes(4, maximum=4),
    source="Ragsdell and Phillips (1976)",
)
def welded_beam(n: int) -> Problem:
    """The cheapest welded beam, with stresses in psi and its deflection in inches."""

    def demands(weld: float, length: float, t: float, b: float) -> Any:
        direct, arm = 6000 / (sqrt(2) * weld * length), np.hypot(length, weld + t) / 2
        inertia = 2 * sqrt(2) * weld * length * (length**2 / 12 + (weld + t) ** 2 / 4)
        twist = 6000 * (14 + length / 2) * arm / inertia
        shear = sqrt(direct**2 + direct * twist * length / arm + twist**2)
        buckling = 4.013 * 30e6 * t * b**3 / 6 / 196 * (1 - t / 28 * sqrt(30 / 48))
        return shear, 504000 / (b * t**2), weld - b, 2.1952 / (t**3 * b), -buckling

    return design(
        lambda weld, length, t, b: 1.10471 * weld**2 * length + 0.04811 * t * b * (14 + length),
        demands,
        [13600, 30000, 0, 0.25, -6000],
        [0.5, 5, 5, 0.8],
        [(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)],
    )


@problem(
    n=2,
    name="designs:truss",
    sizes=Sizes(2, maximum=2),
    source="Nowacki (1974), in metres and pascals",
)
def truss(n: int) -> Problem:
    """The least volume of a truss of three bars."""

    def stresses(outer: float, inner: float) -> Any:
        shared = sqrt(2) * outer**2 + 2 * outer * inner
        forces = (sqrt(2) * outer + inner) / shared, inner / shared, 1 / (sqrt(2) * inner + outer)
        return 2e3 * np.array(forces)

    return design(
        lambda outer, inner: 2 * sqrt(2) * outer + inner,
        stresses,
        2e7,
        [5e-5] * 2,
        [(1e-7, 1e-4)] * 2,
    )


@problem(n=5, name="designs:cantilever", sizes=Sizes(5, maximum=5), source="Svanberg (1987)")
def cantilever(n: int) -> Problem:
    """The lightest cantilever of five hollow sections, by the deflection of its tip."""
    return design(
        lambda *sides: 0.0624 * sum(sides),
        lambda *sides: np.array([61, 37, 19, 7, 1]) @ np.array(sides) ** -3.0,
        1,
        [5] * 5,
        [(0.01, 100)] * 5,
    )


@problem(n=7, name="designs:gearbox", sizes=Sizes(7, maximum=7), source="Golinski (1973)")
def gearbox(n: int) -> Problem:
    """The lightest speed reducer."""

    def weight(b: float, m: float, z: float, l1: float, l2: float, d1: float, d2: float) -> float:
        gears = 0.7854 * b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934)
        shafts = 7.4777 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)
        return gears - 1.508 * b * (d1**2 + d2**2) + shafts

    def demands(b: float, m: float, z: float, l1: float, l2: float, d1: float, d2: float) -> Any:
        teeth = 1 / (b * m**2 * z), 1 / (b * m**2 * z**2)
        bending = l1**3 / (m * z * d1**4), l2**3 / (m * z * d2**4)
        shafts = (l1, 16.9e6, d1), (l2, 157.5e6, d2)
        stresses = [sqrt((745 * s / (m * z)) ** 2 + c) / (0.1 * d**3) for s, c, d in shafts]
        return *teeth, *bending, *stresses, m * z, -b / m, b / m, 1.5 * d1 - l1, 1.1 * d2 - l2

    limits = [1 / 27, 1 / 397.5, 1 / 1.93, 1 / 1.93, 1100, 850, 40, -5, 12, -1.9, -1.9]
    box = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
    return design(weight, demands, limits, np.mean(box, axis=1), box)


@problem(
    n=2, name="designs:column", sizes=Sizes(2, maximum=2), source="Rao, Engineering Optimization"
)
def column(n: int) -> Problem:
    """The cheapest tubular column that neither yields nor buckles."""

    def stresses(d: float, t: float) -> Any:
        stress = 2500 / (pi * d * t)
        return stress, stress - pi**2 * 0.85e6 * (d**2 + t**2) / (8 * 250**2)

    return design(
        lambda d, t: 9.82 * d * t + 2 * d, stresses, [500, 0], [7, 0.4], [(2, 14), (0.2, 0.8)]
    )


@problem(
    n=8, name="designs:exchangers", sizes=Sizes(8, maximum=8), source="Avriel and Williams (1971)"
)
def exchangers(n: int) -> Problem:
    """The least area of three heat exchangers in a row."""

    def demands(*x: float) -> Any:
        a1, a2, a3, t1, t2, u1, u2, u3 = x
        duties = (
            833.33252 * t1 - a1 * (u1 - 100),
            1250 * (t2 - t1) - a2 * (u2 - t1),
            -2500 * t2 - a3 * (u3 - t2),
        )
        return t1 + u1, t2 + u2 - t1, u3 - t2, *duties

    limits, box = [400, 400, 100, 83333.333, 0, -1.25e6], [(100, 1e4)] + [(1e3, 1e4)] * 2
    x0 = [5000, 5000, 5000, 200, 350, 150, 225, 425]
    return design(lambda *x: sum(x[:3]), demands, limits, x0, box + [(10, 1000)] * 5)
