"""Measure how far a figure moves when a problem's data moves in its last bits."""

import copy
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem
from psbench.runner.records import Record, Run
from psbench.runner.single_run import execute_on

DRAWS = 40
SEED = 0
MAX_CALLS = 5_000_000  # in the unperturbed run

_ULPS = 2


def perturbed(problem: Problem, draw: int) -> Problem:
    """A copy whose start point, fixed values and constants have each moved by up to two ulps."""
    random = np.random.default_rng([SEED, draw])

    def nudge(values: Floats) -> Floats:
        ulps = random.integers(-_ULPS, _ULPS + 1, len(values))
        return np.where(values == 0, 0, values + ulps * np.spacing(values))

    moved = copy.copy(problem)
    moved.x0, moved.fixed = nudge(problem.x0), nudge(problem.fixed)
    moved.layout = replace(problem.layout, constants=nudge(problem.layout.constants))
    return moved


def is_measurable(record: Record) -> bool:
    return record.evaluations * record.q <= MAX_CALLS


def draw_records(runs: Iterable[Run], show: Callable[[str], None]) -> dict[Run, list[Record]]:
    """The same draws for every run, each under the run's own budget."""
    records = {}
    for run in runs:
        show(f"measuring the effect of rounding: {run}")
        records[run] = _draws(run)
    return records


def _draws(run: Run) -> list[Record]:
    with run.problem.built(run.n) as problem:
        threads = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))  # the engine releases the GIL
        try:
            return list(threads.map(lambda i: execute_on(run, perturbed(problem, i)), range(DRAWS)))
        finally:
            threads.shutdown(cancel_futures=True)
