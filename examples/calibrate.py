"""Calibrate an external program: with a timeout, threads and a journal.

    python examples/calibrate.py

Stop it at any time and start it again: it resumes from calibration.jsonl.
"""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import psbench

SECONDS = np.linspace(0, 3600, 25)

# This stands for your simulator. It prints the temperature of a cooling body at each time.
PROGRAM = """
import math, sys
rate, start, room, *times = map(float, sys.argv[1:])
print(*(room + (start - room) * math.exp(-rate * t) for t in times))
"""


def simulate(parameters: np.ndarray) -> np.ndarray:
    """NaN if the program hangs or fails, which makes the solver try elsewhere."""
    command = [sys.executable, "-S", "-c", PROGRAM, *map(str, [*parameters, *SECONDS])]
    try:
        printed = subprocess.run(command, capture_output=True, timeout=30, check=True).stdout
    except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
        return np.full(len(SECONDS), np.nan)
    return np.array(printed.split(), float)


def main() -> None:
    errors = np.random.default_rng(0).normal(0, 0.2, len(SECONDS))
    measured = simulate(np.array([8e-4, 363, 294])) + errors
    with ThreadPoolExecutor(3) as threads:
        fit = psbench.least_squares(
            lambda parameters: simulate(parameters) - measured,
            x0=[2e-3, 350, 300],
            bounds=(0, np.inf),
            names=["rate", "start", "room"],
            max_evals=200,
            executor=threads,
            journal="calibration.jsonl",
        )
    print(fit.summary())


if __name__ == "__main__":
    main()
