"""Watch a run from Python: keep its history, tell the caller, and stop it when there is cause."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem
from psbench.solver.evaluation.evaluator import Evaluator, Point
from psbench.solver.options import Limits, paper_count
from psbench.solver.status import Halt, Status

# A variable that has come this many initial steps, with no bound ahead, is chasing a minimizer
# that is not there. Only a run with long steps can get so far, so only those pay for the test.
_RUNAWAY_DISTANCE = 2.0**53
_LONG_STEP = 2.0**10

# A slope along a narrow valley keeps the steps small; it shows as progress that never slows.
_DRIFT_FIRST_CHECK = 2**10
_DRIFT_DOUBLINGS = 4
_DRIFT_GROWTH = (1.95, 0.98)  # of the gains in distance and in -f, from one doubling to the next
_DRIFT_DISTANCE = 100

_CRAWL = (
    "The run is crawling along a narrow valley: f still falls, but in steps far too short to reach "
    "a minimizer. Use variant M if you have not, as it scales the variables. Otherwise give an "
    "initial_step that suits the size of each variable, or a max_evals to let the run go on."
)
_DRIFT = f"f may fall without limit, in which case it needs bounds. {_CRAWL}"
_RUNAWAY = (
    "The sum of squares still falls as a variable grows without limit, so it may have no "
    "minimizer on this side. Bound that variable, or start elsewhere."
)
_OUTSIDE = (
    "f fell without limit, but at points that violate the constraints. Either the problem is "
    "unbounded, or the search has lost the constraints. Give bounds on the variables."
)


class HistoryRow(NamedTuple):
    """One row of a run's history."""

    nit: int
    nfev: float
    fun: float
    step: float  # the largest, in initial steps
    grid_minimizer: bool


Callback = Callable[[Floats, HistoryRow, Floats], None]  # also gets the outputs at x


class Monitor:
    def __init__(
        self, problem: Problem, limits: Limits, evaluator: Evaluator, callback: Callback | None
    ) -> None:
        self.history: list[HistoryRow] = []
        self.scale = problem.initial_step  # in which distances are judged
        self._problem, self._limits, self._account = problem, limits, evaluator.account
        self._evaluator = evaluator
        self._callback, self._x = callback, problem.x0
        self._next_drift_check = _DRIFT_FIRST_CHECK
        self._drift: list[tuple[float, float]] = []

    @property
    def next_report(self) -> int:
        """The count of calls at which the next report is wanted."""
        if self._callback is not None or self._limits.max_iterations is not None:
            return 0
        calls = self._account.calls
        return calls + max(self._problem.q, calls // 100)

    def report(
        self,
        iterations: int,
        point: Point,
        f: float,
        step: float,
        at_minimizer: bool = False,
        is_feasible: bool = True,
    ) -> None:
        """Raises `Halt` if the run should end here."""
        limits, self._x = self._limits, point.x[: self._problem.n]
        nfev = self._evaluator.evaluations
        row = HistoryRow(paper_count(iterations), nfev, f, step, at_minimizer)
        self.history.append(row)
        halt = None
        is_bounded_below = self._problem.layout.residuals is not None
        if f == -math.inf:
            halt = Halt(Status.UNBOUNDED)
        elif self._has_run_away(step):
            halt = Halt(Status.STALLED, _RUNAWAY) if is_bounded_below else Halt(Status.UNBOUNDED)
        elif self._is_drifting(row):
            # A positive f that falls slowly gives no reason to think that it has no minimum.
            halt = Halt(Status.STALLED, _CRAWL) if f >= 0 else Halt(Status.UNBOUNDED, _DRIFT)
        elif limits.f_target is not None and is_feasible and f <= limits.f_target:
            halt = Halt(Status.TARGET_REACHED)
        elif limits.max_iterations is not None and max(row.nit, 1) >= limits.max_iterations:
            halt = Halt(Status.BUDGET_EXHAUSTED, "The run reached maxiter; raise it to go on.")
        if halt is not None and halt.status == Status.UNBOUNDED and not is_feasible:
            halt = Halt(Status.STALLED, _OUTSIDE)
        if self._callback is not None and iterations > 0 and not self._account.is_halted:
            try:
                self._callback(self._x.copy(), row, point.outputs)
            except StopIteration:
                halt = halt or Halt(Status.CALLBACK_STOPPED)
        if halt is not None:
            raise halt

    def reading(self) -> tuple[float, float | None]:
        """The evaluations so far, and the latest f. Any thread may call this."""
        latest = self.history[-1:]
        return self._evaluator.evaluations, latest[0].fun if latest else None

    def close_history(self, nit: int, f: float) -> None:
        """End the history with the point that the run returns."""
        ending = nit, self._evaluator.evaluations, f
        if self.history and self.history[-1][:3] != ending:
            self.history.append(HistoryRow(*ending, self.history[-1].step, False))

    def _has_run_away(self, step: float) -> bool:
        if step < _LONG_STEP:
            return False
        problem = self._problem
        travel = (self._x - problem.x0) / self.scale
        is_open = np.isinf(np.where(travel > 0, problem.upper, problem.lower))
        return bool(np.any(is_open & (np.abs(travel) > _RUNAWAY_DISTANCE)))

    def _is_drifting(self, row: HistoryRow) -> bool:
        """Whether x has kept its pace, and f its fall, through several doublings of the run.

        This is a guess, so it never overrides a budget that the caller has set.
        """
        if row.nit < self._next_drift_check or self._limits.states_a_budget:
            return False
        self._next_drift_check = 2 * row.nit
        problem = self._problem
        distance = float(np.max(np.abs(self._x - problem.x0) / self.scale))
        self._drift.append((distance, -row.fun))
        gains = np.diff(self._drift[-_DRIFT_DOUBLINGS - 1 :], axis=0)
        return (
            len(gains) == _DRIFT_DOUBLINGS
            and distance > _DRIFT_DISTANCE
            and all(np.all((old > 0) & (new > old * _DRIFT_GROWTH)) for old, new in pairwise(gains))
        )
