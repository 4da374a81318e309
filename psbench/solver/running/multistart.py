"""Several starts, with one budget and one journal, and the distinct points at which they end."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from psbench.errors import FailedStart, InputError
from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem, guess_scale
from psbench.solver.evaluation.evaluator import Evaluator
from psbench.solver.evaluation.journal import Journal
from psbench.solver.evaluation.shared_budget import SharedBudget
from psbench.solver.grid.watching import Observer
from psbench.solver.monitoring.monitor import Callback, HistoryRow, Monitor
from psbench.solver.options import Limits, Method
from psbench.solver.running import driver
from psbench.solver.running.driver import ProgressReader
from psbench.solver.running.outcome import Outcome
from psbench.solver.running.starts import first_starts, further_starts
from psbench.solver.status import MESSAGES, SUCCESSES, Status

_REPLACEMENTS = 20  # for each start
_MAX_THREADS = 64
_SAME_X, _SAME_F = 1e-2, 1e-6  # of each variable's size, and of the whole descent
_ENDS_ALL = (Status.TARGET_REACHED, Status.CALLBACK_STOPPED, Status.INTERRUPTED, Status.ERROR)


def solver_for(starts: Any, seed: int) -> Callable[..., Outcome]:
    """`driver.solve` for a single run, and else a function like it that makes several."""
    return driver.solve if starts is None else partial(solve_from_each, starts=starts, seed=seed)


def solve_from_each(
    problem: Problem,
    method: Method,
    limits: Limits,
    *,
    starts: Any,
    seed: int,
    callback: Callback | None = None,
    executor: Executor | None = None,
    journal: str | os.PathLike[str] | None = None,
    recheck: bool = True,
    watch: Callable[[ProgressReader], None] | None = None,
    observer: Observer | None = None,
) -> Outcome:
    """The best of the runs, with a table of all the minima that they have found."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number that is not negative, not {seed!r}")
    driver.check(problem, method)
    points = first_starts(problem, starts, np.random.default_rng(seed))
    with ExitStack() as stack:
        log = None
        if journal is not None:
            log = stack.enter_context(driver.opened(journal, problem, executor, recheck))
            log.serve_any_order()
        runs = _Runs(problem, method, limits, callback, executor, log, seed, len(points))
        if watch is not None:
            watch(runs.progress_so_far)
        runs.make(points)
    return runs.best(len(points))


class _Runs:
    def __init__(
        self,
        problem: Problem,
        method: Method,
        limits: Limits,
        callback: Callback | None,
        executor: Executor | None,
        journal: Journal | None,
        seed: int,
        count: int,
    ) -> None:
        self._problem, self._method, self._limits, self._seed = problem, method, limits, seed
        self._callback, self._executor, self._journal = callback, executor, journal
        self._q = driver.evaluated(problem).q
        default_budget = count * method.default_budget(problem.n)
        self._budget = SharedBudget(limits.max_calls(self._q, default_budget))
        self._lock = threading.Lock()
        self._evaluators: list[Evaluator] = []
        self._outcomes: dict[int, Outcome] = {}
        self._failures: list[BaseException] = []  # at a start point
        self._has_begun = threading.Event()  # the first start has shown which residuals count
        self._interruption: BaseException | None = None

    def progress_so_far(self) -> tuple[float, float | None]:
        lowest = min((each.fun for each in self._outcomes.copy().values()), default=None)
        return sum(each.evaluations for each in self._evaluators), lowest

    def make(self, points: Floats) -> None:
        if self._executor is None:
            for number, point in enumerate(points):
                self._run(number, point)
            return
        # More runs at once than workers would only spread the budget thin.
        count = min(len(points), getattr(self._executor, "_max_workers", _MAX_THREADS))
        with ThreadPoolExecutor(count) as threads:
            futures = [threads.submit(self._run, *each) for each in enumerate(points)]
            try:
                for future in futures:
                    future.result()
            except BaseException as error:
                self._interruption = error
                self._budget.close()

    def _run(self, number: int, point: Floats) -> None:
        """Each start has its own replacements, so they do not depend on the order of the runs."""
        others = further_starts(self._problem, np.random.default_rng([self._seed, number]))
        if number > 0:
            self._has_begun.wait()
        try:
            for tries in range(_REPLACEMENTS):
                if self._budget.left < self._q:
                    return
                outcome = self._attempt(point)
                if not (error := _failure_at_start(outcome, is_first=number == tries == 0)):
                    break
                self._failures.append(error)
                point = next(others)
            else:
                return
        finally:
            self._has_begun.set()
        if outcome.history or outcome.error is not None:
            self._outcomes[number] = outcome
        if outcome.status in _ENDS_ALL:
            self._budget.close()

    def _attempt(self, point: Floats) -> Outcome:
        problem, budget = self._problem.replace(x0=point), self._budget
        evaluator = driver.evaluator_for(problem, budget.left, self._executor, self._journal)
        evaluator.share(budget if self._executor is not None else None, self._has_begun.set)
        self._evaluators.append(evaluator)
        monitor = Monitor(problem, self._limits, evaluator, self._callback and self._call_back)
        outcome = driver.attempt(problem, self._method, self._limits, evaluator, monitor, None)
        if self._executor is None:  # compiled elements count their own calls
            budget.take(outcome.calls)
        return outcome

    def _call_back(self, x: Floats, row: HistoryRow, outputs: Floats) -> None:
        assert self._callback is not None
        with self._lock:
            self._callback(x, row._replace(nfev=self.progress_so_far()[0]), outputs)

    def best(self, wanted: int) -> Outcome:
        import pandas as pd  # slow to import, and a worker's single run needs none

        every = [self._outcomes[number] for number in sorted(self._outcomes)]
        error = self._interruption or next((each.error for each in every if each.error), None)
        if not (outcomes := [each for each in every if each.history]):
            raise error or self._failures[0]
        groups = _grouped(outcomes, self._problem)
        best, calls = groups[0][0], sum(int(each.account.calls) for each in self._evaluators)
        finished = sum(each.status != Status.BUDGET_EXHAUSTED for each in outcomes)
        message = f" Of {wanted} starts, {len(groups[0])} ended here"
        message += (
            f", and {wanted - finished} were cut short or not run." if finished < wanted else "."
        )
        if self._failures:
            message += f" Starts that failed and were replaced: {len(self._failures)}."
        stopped = [each.status for each in every if each.status in _ENDS_ALL[1:]]
        status = Status.INTERRUPTED if self._interruption else [*stopped, best.status][0]
        return replace(
            best,
            nfev=calls / self._q,
            calls=calls,
            failed_trials=sum(each.failed_trials for each in outcomes),
            status=status,
            message=(best.message if status == best.status else MESSAGES[status]) + message,
            seconds=sum(each.seconds for each in outcomes),
            error=error,
            minima=pd.DataFrame(
                {
                    "fun": [group[0].fun for group in groups],
                    "starts": list(map(len, groups)),
                    "status": [str(group[0].status) for group in groups],
                    "x": [group[0].x for group in groups],
                }
            ),
        )


def _failure_at_start(outcome: Outcome, is_first: bool) -> BaseException | None:
    """An exception in the very first call is more likely a fault in the code than in the point."""
    error = outcome.error
    if outcome.history or not isinstance(error, Exception):
        return None
    is_the_points = not is_first and not isinstance(error, InputError)
    return error if is_the_points or isinstance(error, FailedStart) else None


def _grouped(outcomes: list[Outcome], problem: Problem) -> list[list[Outcome]]:
    """The best first. A run that confirms a point stands for those that merely reached it."""
    groups: list[list[Outcome]] = []
    for outcome in sorted(outcomes, key=lambda each: (each.infeasibility, each.fun)):
        if (home := next((g for g in groups if _is_same(g[0], outcome, problem)), None)) is None:
            groups.append(home := [])
        is_better = home and outcome.status in SUCCESSES and home[0].status not in SUCCESSES
        home.insert(0 if is_better else len(home), outcome)
    return groups


def _is_same(one: Outcome, other: Outcome, problem: Problem) -> bool:
    """Within what either run could tell apart, so a valley of equal fits is one minimum."""
    slack = _SAME_X * np.minimum(guess_scale(problem), np.maximum(np.abs(one.x), np.abs(other.x)))
    slack, rise = np.maximum(slack, _SAME_X**2 * guess_scale(problem)), _SAME_F * abs(one.fun)
    for each in one, other:
        if (basin := each.diagnostics.basin) is None:
            rise = max(rise, _SAME_F * abs(each.history[0].fun - each.fun))
        else:
            rise, slack = max(rise, basin.rise), np.fmax(slack, basin.reach)
    is_alike = abs(one.fun - other.fun) <= rise and bool(one.infeasibility) == bool(
        other.infeasibility
    )
    return is_alike and bool(np.all(np.abs(one.x - other.x) <= slack))
