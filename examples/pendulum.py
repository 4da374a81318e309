"""Estimate a pendulum's stiffness and damping from noisy angles, by multiple shooting.

The unknowns are the two parameters, and the angle and speed at each time of measurement. Each
element simulates one interval, so it needs six variables however long the record is.

    psbench solve examples/pendulum.py --variant M
"""

import math
from functools import partial

import numpy as np

from psbench import Problem, Sizes, problem

INTERVAL = 0.25
TRUE_STIFFNESS, TRUE_DAMPING = 4.0, 0.3


def simulate(angle: float, speed: float, stiffness: float, damping: float) -> tuple[float, float]:
    """The state one interval later. This stands for a simulator that gives no derivatives."""
    dt = INTERVAL / 10
    for _ in range(10):
        speed -= dt * (stiffness * math.sin(angle) + damping * speed)
        angle += dt * speed
    return angle, speed


def measured_angles(count: int) -> np.ndarray:
    states = [(2.0, 0.0)]
    while len(states) < count:
        states.append(simulate(*states[-1], TRUE_STIFFNESS, TRUE_DAMPING))
    return np.array(states)[:, 0] + np.random.default_rng(0).normal(0, 0.02, count)


def misfit(measured: float, x: np.ndarray) -> float:
    return (x[0] - measured) ** 2


def gap(x: np.ndarray) -> float:
    stiffness, damping, angle, speed, next_angle, next_speed = x
    end_angle, end_speed = simulate(angle, speed, stiffness, damping)
    return 10 * ((end_angle - next_angle) ** 2 + (end_speed - next_speed) ** 2)


@problem(n=42, sizes=Sizes(minimum=6, step=2))
def pendulum(n: int) -> Problem:
    """The squared misfit of each angle, plus 10 times the squared gap after each interval."""
    angles = measured_angles(n // 2 - 1)
    misfits = [(partial(misfit, angle), [2 + 2 * k]) for k, angle in enumerate(angles)]
    gaps = [(gap, [0, 1, *range(2 + 2 * k, 6 + 2 * k)]) for k in range(len(angles) - 1)]
    states = np.column_stack([angles, np.zeros_like(angles)]).ravel()
    bounds = [(0, None)] * 2 + [(None, None)] * (n - 2)
    return Problem([*misfits, *gaps], x0=[1, 1, *states], bounds=bounds)
