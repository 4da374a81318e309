"""Calibrations through adaptive integrators, at the tolerances that people leave."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from calibration import calibration, declare
from scipy.integrate import odeint, solve_ivp

from psbench import Problem

_MAX_SLOPES = 20_000  # a simulator gives up, too


def by_ivp(slopes: Any, y0: Any, times: np.ndarray, is_accurate: bool, **options: Any) -> Any:
    """A row for each state. solve_ivp's default tolerance is 1e-3."""
    if is_accurate:
        return by_odeint(slopes, y0, times, True)
    count = iter(range(_MAX_SLOPES))

    def limited(t: float, y: np.ndarray) -> Any:
        next(count)
        return slopes(t, y)

    try:
        with np.errstate(all="ignore"):
            course = solve_ivp(limited, (0, times[-1]), y0, t_eval=times, **options)
        if course.success:
            return course.y
    except (StopIteration, ValueError):
        pass
    return np.full((len(y0), len(times)), np.nan)


def by_odeint(
    slopes: Any, y0: Any, times: np.ndarray, is_accurate: bool, rtol: float = 1e-5
) -> Any:
    rtol = 1e-11 if is_accurate else rtol
    limits = {"rtol": rtol, "atol": 1e-3 * rtol * np.max(np.abs(y0)), "mxstep": 5000}
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        course, facts = odeint(slopes, y0, np.r_[0, times], tfirst=True, full_output=True, **limits)
    return course[1:].T * (1 if facts["message"] == "Integration successful." else np.nan)


@declare("predators", 4)
def predators(n: int) -> Problem:
    """Lotka and Volterra's hares and lynx over 20 years, by solve_ivp's RK45."""

    def counts(p: np.ndarray, is_accurate: bool) -> np.ndarray:
        def slopes(_: float, y: np.ndarray) -> Any:
            return y[0] * (p[0] - p[1] * y[1]), y[1] * (p[2] * y[0] - p[3])

        return by_ivp(slopes, [30e3, 4e3], np.linspace(1, 20, 20), is_accurate).ravel()

    return calibration(counts, [0.55, 2.8e-5, 2.4e-5, 0.8], 2500, [0.62, 2.4e-5, 2.7e-5, 0.72])


@declare("circuit", 3)
def circuit(n: int) -> Problem:
    """The voltage of a Van der Pol circuit, with its farads, siemens and offset, by RK45."""

    def volts(p: np.ndarray, is_accurate: bool) -> np.ndarray:
        def slopes(_: float, y: np.ndarray) -> Any:
            return (p[1] * y[0] * (1 - y[0] ** 2 / 3) - 1e-3 * y[1]) / p[0], 1e3 * y[0] / 0.047

        return by_ivp(slopes, [0.5, 0], np.linspace(1e-5, 1.5e-3, 60), is_accurate)[0] + p[2]

    return calibration(volts, [1e-7, 2e-3, 0.05], 0.25, [1.1e-7, 1.5e-3, 0])


@declare("epidemic", 4)
def epidemic(n: int) -> Problem:
    """The daily count of the infectious in a town, from an SEIR model, by RK45."""

    def infectious(p: np.ndarray, is_accurate: bool) -> np.ndarray:
        def slopes(_: float, y: np.ndarray) -> Any:
            new = p[0] * y[0] * y[2]
            return -new, new - y[1] / p[1], y[1] / p[1] - y[2] / p[2]

        return by_ivp(slopes, [5e4, 0, p[3]], np.linspace(3, 120, 40), is_accurate)[2]

    return calibration(infectious, [1e-5, 4, 6, 20], 120, [1.4e-5, 6, 5, 8], [(0, None)] * 4)


@declare("robertson", 3)
def robertson(n: int) -> Problem:
    """Robertson's stiff reactions, by solve_ivp's LSODA."""

    def shares(p: np.ndarray, is_accurate: bool) -> np.ndarray:
        def slopes(_: float, y: np.ndarray) -> Any:
            made, used = p[0] * y[0] - 1e-5 * p[2] * y[1] * y[2], 1e-10 * p[1] * y[1] ** 2
            return -made, 1e5 * (made - used), used

        times = np.logspace(-2, 3, 20)
        course = by_ivp(slopes, [1, 0, 0], times, is_accurate, method="LSODA")
        return np.r_[course[0], course[1] / 3.6]

    return calibration(shares, [0.04, 3e7, 1e4], 0.01, [0.1, 1e7, 3e4], [(0, None)] * 3)


@declare("dose", 5)
def dose(n: int) -> Problem:
    """A swallowed drug in two compartments, in hours and litres, by odeint at 1e-4."""

    def plasma(p: np.ndarray, is_accurate: bool) -> np.ndarray:
        def slopes(_: float, y: np.ndarray) -> Any:
            exchange = p[3] * (y[1] / p[2] - y[2] / p[4])
            return -p[0] * y[0], p[0] * y[0] - p[1] * y[1] / p[2] - exchange, exchange

        times = np.geomspace(0.1, 72, 30)
        return by_odeint(slopes, [500, 0, 0], times, is_accurate, 1e-4)[1] / p[2]

    return calibration(plasma, [1.2, 4, 30, 9, 80], 0.08, [2, 6, 45, 5, 50], [(1e-3, None)] * 5)


@declare("cascade", 16)
def cascade(n: int) -> Problem:
    """Four kinases that each switch on the next, by odeint at 1e-5. Two of them are measured, at
    two doses, which barely determines the logarithms of the 16 rates and constants.
    """

    def levels(p: np.ndarray, is_accurate: bool) -> np.ndarray:
        on, off, on_half, off_half = 10.0 ** p.reshape(4, 4)

        def slopes(signal: float, t: float, y: np.ndarray) -> Any:
            drive = np.concatenate([[signal * np.exp(-t / 900)], y[:-1]])
            return on * drive * (1 - y) / (on_half + 1 - y) - off * y / (off_half + y)

        times, y0 = np.linspace(60, 3000, 15), np.full(4, 0.01)
        runs = [by_odeint(partial(slopes, signal), y0, times, is_accurate) for signal in (0.3, 1)]
        return np.ravel([course[[1, 3]] for course in runs])

    truth = np.log10([9, 12, 8, 15, 3, 4, 2.5, 5, 400, 600, 300, 800, 500, 300, 900, 400]) - 3
    start = truth + 0.3 * np.sin(np.arange(1, 17) ** 2)
    return calibration(levels, list(truth), 0.02, start, [(-5, 2)] * 16)


@declare("reactors", 42)
def reactors(n: int) -> Problem:
    """Forty batch reactors at different temperatures, by RK45. Each is an element, with its own
    first concentration and the shared rate and activation energy.
    """

    def left(kelvin: float, p: np.ndarray, is_accurate: bool) -> np.ndarray:
        rate = p[0] * np.exp(-p[1] / 8.314 * (1 / kelvin - 1 / 330))
        times = np.linspace(100, 1800, 8)
        return by_ivp(lambda _, y: -rate * np.abs(y) ** 1.5, [p[2]], times, is_accurate)[0]

    parts = [(partial(left, 310 + k), [0, 1, 2 + k]) for k in range(40)]
    truth = [1e-4, 6e4, *(200 + 30 * np.sin(np.arange(40)))]
    return calibration(parts, truth, 2, [2e-4, 4e4, *[180] * 40])
