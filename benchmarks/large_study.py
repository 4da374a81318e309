"""The time and memory to report 200 problems × 8 solvers × 5 seeds that are all stored."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import best_time, show, show_machine

PROBLEMS = """
from psbench import Problem, problem

for number in range(200):
    globals()[f"bowl{number}"] = problem(n=2, name=f"bowl{number}")(
        lambda n, number=number: Problem(lambda x: x @ x, [1 + number] * n, optimum=0)
    )
"""

# Every call lowers f, so every call adds a row to the history.
SOLVER = """
def solve(task, pace):
    for count in range(300):
        task.fun(task.x0 * (1 - pace / (1 + task.seed / 9)) ** count)
"""


def _compare(folder: str) -> tuple[float, float]:
    """Seconds, and peak gigabytes."""
    solvers = ",".join(f"down.py(pace=0.0{pace})" for pace in range(1, 9))
    flags = ["--suite", "bowls.py", "--solvers", solvers, "--seeds", "5", "--jobs", "2"]
    command = [sys.executable, "-m", "psbench", "compare", *flags, "--accuracy", "1e-1,1e-3,1e-7"]
    started = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - started, usage.ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )


if __name__ == "__main__":
    show_machine()
    imports = [sys.executable, "-c", "import numba, pandas, scipy.optimize"]
    unit = best_time(lambda: subprocess.run(imports, check=True))
    with tempfile.TemporaryDirectory() as place:
        Path(place, "bowls.py").write_text(PROBLEMS, encoding="utf-8")
        Path(place, "down.py").write_text(SOLVER, encoding="utf-8")
        _compare(place)
        seconds, gigabytes = _compare(place)
    row = [f"{seconds:.0f}", f"{seconds / unit:.0f}", f"{gigabytes:.2f}"]
    show("Reporting 8,000 stored runs", ["seconds", "over the imports", "peak GB"], [row])
