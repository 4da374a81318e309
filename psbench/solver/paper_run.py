"""A run that the grid leads: one of the paper's six variants."""

import math

import numpy as np

from psbench.objective.problem import Problem
from psbench.objective.structure import Structure
from psbench.solver.evaluation.evaluator import Evaluator, Point
from psbench.solver.evaluation.resuming import Legacy
from psbench.solver.findings import Findings
from psbench.solver.grid.search import GridSearch
from psbench.solver.grid.watching import Observer
from psbench.solver.monitor import Monitor
from psbench.solver.options import Limits, Method
from psbench.solver.status import Halt, Status


class PaperRun:
    def __init__(
        self,
        problem: Problem,
        structure: Structure,
        evaluator: Evaluator,
        monitor: Monitor,
        limits: Limits,
        method: Method,
        observer: Observer | None,
    ) -> None:
        self._problem, self._monitor, self._limits = problem, monitor, limits
        self._grid = GridSearch(problem, structure, evaluator, method, observer)

    @property
    def iterations(self) -> int:
        return int(self._grid.progress.iterations) if self._grid.is_started else 0

    def run(self, start: Point, legacy: Legacy | None) -> Halt:
        grid, steps, limits = self._grid, self._problem.initial_step, self._limits
        halvings = 0
        if legacy is not None:  # go on with steps as fine as the journal's last
            size = max(float(np.median(legacy.distances / steps)), limits.tol)
            halvings = max(0, -math.frexp(size)[1])
        with grid.opened(start, steps, limits.tol, self._report, halvings):
            grid.progress.f_target = -np.inf if limits.f_target is None else limits.f_target
            grid.progress.next_report = self._monitor.next_report
            grid.converge()
        return Halt(Status.STEP_VANISHED if grid.has_vanished_step else Status.CONVERGED)

    def _report(self) -> None:
        grid = self._grid
        at_minimizer = bool(grid.progress.at_minimizer)
        self._monitor.report(
            self.iterations, grid.current(), grid.f, grid.largest_step, at_minimizer
        )
        grid.progress.next_report = self._monitor.next_report

    def findings(self) -> Findings:
        return Findings()

    def result(self, start: Point, status: Status) -> Point:
        if not self._grid.is_started:
            return start
        return self._grid.current() if status == Status.CONVERGED else self._grid.lowest()
