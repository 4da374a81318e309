"""Watch a run from Python: keep its history, tell the caller, and stop it when there is cause."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psbench.model.arrays import Floats
from psbench.model.problem import Problem
from psbench.solver.options import UNLIMITED
from psbench.solver.state import CONVERGED, HALTED, RUNNING, START_LEVEL, Search
from psbench.solver.status import Status

# A variable that has come this many initial steps, with no bound ahead, is chasing a minimizer
# that is not there. Only a run with long steps can get so far, so only those pay for the test.
_RUNAWAY_DISTANCE = 2.0**53
_LONG_STEP = 2.0**10

# A slope along a narrow valley keeps the steps small; it shows as progress that never slows.
_DRIFT_FIRST_CHECK = 2**10
_DRIFT_DOUBLINGS = 4
_DRIFT_GROWTH = (1.95, 0.98)  # of the gains in distance and in -f, from one doubling to the next
_DRIFT_DISTANCE = 100


class Progress(NamedTuple):
    """One row of a run's history."""

    nit: int
    nfev: float
    fun: float
    step: float  # the largest, in initial steps
    grid_minimizer: bool


Callback = Callable[[Floats, Progress], None]


class Monitor:
    def __init__(self, search: Search, problem: Problem, callback: Callback | None) -> None:
        self.history: list[Progress] = []
        self.verdict: Status | None = None
        self._run, self._problem, self._callback = search.run, problem, callback
        self._x = search.current.x[: problem.n]
        self._next_drift_check = _DRIFT_FIRST_CHECK
        self._drift: list[tuple[float, float]] = []

    def report_grid(self) -> None:
        self.report(math.ldexp(1.0, int(self._run["highest_level"]) - START_LEVEL))

    def report(self, step: float) -> None:
        run, q = self._run, self._problem.q
        calls, iterations = int(run["calls"]), int(run["iterations"])
        # The paper's tables count one more than the iterations made, and 0 at the start.
        nit = iterations + (iterations > 0)
        row = Progress(nit, calls / q, float(run["f"]), step, bool(run["at_minimizer"]))
        self.history.append(row)
        if row.fun == -math.inf or self._has_run_away(step) or self._is_drifting(row):
            self._stop(Status.UNBOUNDED)
        elif row.fun <= run["f_target"]:
            self._stop(Status.TARGET_REACHED)
        if self._callback is None:
            run["next_report"] = calls + max(q, calls // 100)
        elif iterations > 0 and (self.verdict or run["state"] in (RUNNING, CONVERGED)):
            try:
                self._callback(self._x.copy(), row)
            except StopIteration:
                self._stop(Status.CALLBACK_STOPPED)

    def _stop(self, verdict: Status) -> None:
        self.verdict = self.verdict or verdict
        if self._run["state"] in (RUNNING, CONVERGED):
            self._run["state"] = HALTED

    def _has_run_away(self, step: float) -> bool:
        if step < _LONG_STEP:
            return False
        problem = self._problem
        travel = (self._x - problem.x0) / problem.initial_step
        is_open = np.isinf(np.where(travel > 0, problem.upper, problem.lower))
        return bool(np.any(is_open & (np.abs(travel) > _RUNAWAY_DISTANCE)))

    def _is_drifting(self, row: Progress) -> bool:
        """Whether x has kept its pace, and f its fall, through several doublings of the run.

        This is a guess, so it never overrides a budget that the caller has set.
        """
        if row.nit < self._next_drift_check or self._run["max_calls"] != UNLIMITED:
            return False
        self._next_drift_check = 2 * row.nit
        problem = self._problem
        distance = float(np.max(np.abs(self._x - problem.x0) / problem.initial_step))
        self._drift.append((distance, -row.fun))
        gains = np.diff(self._drift[-_DRIFT_DOUBLINGS - 1 :], axis=0)
        return (
            len(gains) == _DRIFT_DOUBLINGS
            and distance > _DRIFT_DISTANCE
            and all(np.all((old > 0) & (new > old * _DRIFT_GROWTH)) for old, new in pairwise(gains))
        )
