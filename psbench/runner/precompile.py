"""Compile ahead of the runs: on two processors at once, and before any timeout starts."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from psbench.catalog.registry import load_problem
from psbench.objective.outputs import Joint, Residuals
from psbench.objective.problem import Problem
from psbench.runner.records import Run
from psbench.solver.compiling import tiers
from psbench.solver.compiling.notice import announced
from psbench.solver.evaluation.kernels import compile_kernels
from psbench.solver.grid.pattern import iterate
from psbench.solver.options import Limits, Method
from psbench.solver.running.driver import solve

_ENOUGH_TO_SHARE = 4  # problems


def compile_solver(variant: str) -> None:
    """Load or compile what the variant needs."""
    joint = Joint(Residuals(lambda x: [x[0] - 0.3, x[1] - x[0] ** 2]), [[0], [0, 1]])
    with tiers.compiling_at_once():
        for elements in (lambda x: 1e4 * (x[1] - x[0] ** 2) ** 2 + (x[0] - 0.3) ** 2, joint):
            solve(Problem(elements, [1, 2]), Method(variant), Limits(max_evals=50))


def _compile_problems(names: list[str]) -> None:
    for name in names:
        compile_kernels(load_problem(name).layout, True)


@contextmanager
def shared_compiling(runs: list[Run]) -> Iterator[None]:
    """A second process compiles the grid, then the bundled problems from the last one back."""
    names = list(dict.fromkeys(run.problem.name for run in runs if not run.is_metered))
    if len(names) < _ENOUGH_TO_SHARE or (os.cpu_count() or 1) < 2 or not iterate.awaits_caching:
        yield
        return
    command = [sys.executable, "-P", "-m", __name__, *reversed(names)]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            with announced("the solver and the problems"):
                _compile_problems(names)
                helper.wait()
            yield
        finally:
            helper.kill()


if __name__ == "__main__":
    solve(load_problem(sys.argv[1]), Method("G"), Limits(max_evals=2))
    _compile_problems(sys.argv[1:])
