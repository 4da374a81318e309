"""Calibrations through quadrature, root finders, single precision and printed digits."""

from functools import partial
from typing import Any

import numpy as np
from calibration import calibration, declare
from scipy.integrate import quad
from scipy.optimize import brentq

from psbench import Problem


def printed(values: np.ndarray, digits: int, is_accurate: bool) -> np.ndarray:
    return values if is_accurate else np.array([float(f"{each:.{digits}g}") for each in values])


@declare("emission", 4)
def emission(n: int) -> Problem:
    """A spectral line seen through a slit, in metres, by quad at 1e-2."""

    def counts(p: np.ndarray, is_accurate: bool) -> np.ndarray:
        def line(wavelength: float, centre: float) -> float:
            passed = max(0, 1 - abs(wavelength - centre) / 0.15e-9)
            return passed * p[0] / (1 + ((wavelength - p[1]) / p[2]) ** 2)

        limits: Any = {
            "epsabs": 0,
            "epsrel": 1e-10 if is_accurate else 1e-2,
            "full_output": True,
            "limit": 200,
        }
        centres = np.linspace(588.4e-9, 589.6e-9, 41)
        areas = [quad(line, each - 0.17e-9, each + 0.2e-9, each, **limits)[0] for each in centres]
        return p[3] + np.array(areas) / 0.15e-9

    box = [(0, None), (588.5e-9, 589.5e-9), (1e-12, 1e-9), (0, None)]
    return calibration(counts, [9e3, 589e-9, 2.5e-11, 150], 40, [5e3, 589.05e-9, 5e-11, 100], box)


@declare("diode", 4)
def diode(n: int) -> Problem:
    """A solar cell's current against its voltage, by Brent's method stopped at a milliampere."""

    def amperes(p: np.ndarray, is_accurate: bool) -> np.ndarray:
        def excess(current: float, volts: float) -> float:
            drop = (volts + current * p[3] - 0.6) / (0.0257 * p[2])
            return p[0] - p[1] * np.exp(min(drop, 200)) - current

        tolerance, voltages = 1e-14 if is_accurate else 1e-3, np.linspace(0.2, 0.62, 30)
        try:
            return np.array([brentq(excess, -50, 9, (each,), tolerance) for each in voltages])
        except (ValueError, RuntimeError):
            return np.full(len(voltages), np.nan)

    return calibration(amperes, [3.1, 2.6, 1.3, 0.02], 0.01, [2.5, 1, 1.8, 0.05], [(1e-6, 8)] * 4)


@declare("wall", 3)
def wall(n: int) -> Problem:
    """The kelvins in a heated wall, by an explicit scheme in single precision."""

    def kelvins(p: np.ndarray, is_accurate: bool) -> np.ndarray:
        kind: Any = np.float64 if is_accurate else np.float32
        share, loss, air = (kind(each) for each in (p[0] * 20 / 0.01**2, p[1] * 0.01 / 1.4, p[2]))
        wall, readings = np.full(12, 293, kind), []
        for step in range(1, 301):
            wall[0], wall[-1] = 330, (wall[-2] + loss * air) / (1 + loss)
            wall[1:-1] += share * (wall[:-2] - 2 * wall[1:-1] + wall[2:])
            readings += [wall[4], wall[8], wall[11]] * (step % 20 == 0)
        return np.array(readings, float)

    box = [(1e-8, 2.4e-6), (0, 200), (250, 320)]
    return calibration(kelvins, [7e-7, 25, 278], 0.05, [1.2e-6, 10, 290], box)


@declare("ringdown", 5)
def ringdown(n: int) -> Problem:
    """A fading vibration in pascals, from a program that prints five digits."""

    def pascals(p: np.ndarray, is_accurate: bool) -> np.ndarray:
        t = np.linspace(0, 0.02, 80)
        wave = p[1] * np.exp(-t / p[2]) * np.cos(2 * np.pi * p[3] * t + p[4])
        return printed(p[0] + wave, 5, is_accurate)

    return calibration(pascals, [101325, 900, 8e-3, 220, 0.4], 25, [101000, 600, 5e-3, 205, 0])


@declare("sensors", 26)
def sensors(n: int) -> Problem:
    """Twelve thermistors, from a program that prints four digits. Each is an element, with its own
    resistance and material constant and the shared error in the bath's offset and gain.
    """

    def logarithms(first: float, p: np.ndarray, is_accurate: bool) -> np.ndarray:
        kelvin = 298 + p[0] + p[1] * np.linspace(first, first + 40, 9)
        return printed(np.log(p[2] * np.exp(p[3] * (1 / kelvin - 1 / 298))), 4, is_accurate)

    def bath(p: np.ndarray, is_accurate: bool) -> np.ndarray:
        return printed(0.01 * (p[0] + p[1] * np.array([-20, 0, 20, 40.0])), 4, is_accurate)

    parts: Any = [
        (partial(logarithms, -25 + 2 * k), [0, 1, 2 + 2 * k, 3 + 2 * k]) for k in range(12)
    ]
    own = np.column_stack([10 + np.sin(np.arange(12)), 3900 + 150 * np.cos(np.arange(12))])
    return calibration(
        [*parts, (bath, [0, 1])], [0.3, 1.01, *own.ravel()], 3e-3, [0, 1, *[8, 3500] * 12]
    )
