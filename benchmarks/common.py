"""Shared by the benchmarks."""

import os
import platform
import timeit
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from tabulate import tabulate

from psbench.experiments.config import experiment_from
from psbench.experiments.lowest import lowest_values
from psbench.experiments.running import run_experiments
from psbench.reports.comparison.contests import Comparison
from psbench.runner.campaign import Runner
from psbench.runner.records import versions
from psbench.runner.store import Store


def compared(**keys: Any) -> Comparison:
    """With these keys of an experiment. Stored runs are reused."""
    experiment = experiment_from({"layout": "comparison", **keys}, "benchmark")
    runner = Runner(Store(Path(".psbench")), jobs=os.cpu_count() or 1)
    results = run_experiments(runner, [experiment])
    return Comparison(experiment, results, lowest_values(runner, experiment, results))


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    return min(timeit.repeat(work, number=1, repeat=repeats))


def show(title: str, headers: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    table = tabulate(rows, headers, tablefmt="github", disable_numparse=True)
    print(f"\n## {title}\n\n{table}", flush=True)


def show_machine() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(": ")[2] for line in lines if line.startswith("model name"))
    software = ", ".join(
        f"{name} {versions()[name]}" for name in ("python", "numba", "numpy", "scipy")
    )
    print(f"{next(names, platform.processor())}, {os.cpu_count()} cores; {software}")
