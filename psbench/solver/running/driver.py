"""Run a method on a problem, from the start point to the outcome."""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager, nullcontext
from typing import Protocol

import numpy as np

from psbench.errors import FailedStart, InputError
from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem
from psbench.objective.structure import analyse
from psbench.solver.compiling.notice import seconds_compiling
from psbench.solver.evaluation import resuming
from psbench.solver.evaluation.evaluator import Evaluator, Point
from psbench.solver.evaluation.journal import Journal, LeftThePath
from psbench.solver.evaluation.resuming import RestartState
from psbench.solver.grid.run import GridRun
from psbench.solver.grid.watching import Observer
from psbench.solver.monitoring.diagnostics import Diagnostics
from psbench.solver.monitoring.monitor import Callback, Monitor
from psbench.solver.options import Limits, Method, paper_count
from psbench.solver.running.outcome import Outcome
from psbench.solver.status import MESSAGES, Halt, Status
from psbench.solver.variant_m.sampling.functions import Functions

# Gives the evaluations so far and the latest f. Any thread may call it.
ProgressReader = Callable[[], tuple[float, float | None]]


class MethodRun(Protocol):
    """One run of whichever method decides where to evaluate: the grid, or the models."""

    @property
    def iterations(self) -> int: ...

    def run(self, start: Point, restart: RestartState | None) -> Halt:
        """Returns or raises the reason why the run ends."""

    def result(self, start: Point, status: Status) -> Point: ...

    def diagnostics(self) -> Diagnostics: ...


def solve(
    problem: Problem,
    method: Method,
    limits: Limits,
    *,
    callback: Callback | None = None,
    executor: Executor | None = None,
    journal: str | os.PathLike[str] | None = None,
    recheck: bool = True,
    watch: Callable[[ProgressReader], None] | None = None,
    observer: Observer | None = None,
) -> Outcome:
    """An exception during the search is returned in the outcome, beside the best point."""
    check(problem, method)
    called = evaluated(problem)
    opening = nullcontext() if journal is None else opened(journal, problem, executor, recheck)
    with opening as log:
        max_calls = limits.max_calls(called.q, method.default_budget(problem.n))
        evaluator = evaluator_for(problem, max_calls, executor, log)
        while True:
            restart = None
            if log is not None and log.restart is not None:
                restart = resuming.take_over(log, evaluator, called)
            monitor = Monitor(problem, limits, evaluator, callback)
            if watch is not None:
                watch(monitor.reading)
            outcome = attempt(problem, method, limits, evaluator, monitor, restart, observer)
            if log is None or not isinstance(outcome.error, LeftThePath):
                return outcome
            # The journal was written by another run, so go on from its best point.
            log.restart_from(resuming.best_point(log, called))


def check(problem: Problem, method: Method) -> None:
    if problem.constraints is None:
        _warn_of_unused_variables(problem)
    elif not method.switches.models:
        raise InputError(
            f'variant {method.variant} takes bounds only; for constraints use variant "M"'
        )


def evaluated(problem: Problem) -> Problem:
    """The problem whose elements the evaluator calls and counts."""
    if problem.constraints is None:
        return problem
    from psbench.solver.evaluation.stack import stacked

    return stacked(problem)


def evaluator_for(
    problem: Problem, max_calls: int, executor: Executor | None, journal: Journal | None
) -> Evaluator:
    evaluator = Evaluator(evaluated(problem), max_calls, executor, journal is not None)
    evaluator.calls.journal = journal
    return evaluator


def functions_of(problem: Problem, evaluator: Evaluator, x: Floats | None = None) -> Functions:
    """The problem as variant M sees it. This evaluates the start, which is x or else x0."""
    if problem.constraints is not None:
        from psbench.solver.variant_m.sampling.constrained import ConstrainedFunctions

        return ConstrainedFunctions(problem, evaluator)
    start = _checked(
        evaluator.point(np.r_[problem.x0, problem.fixed] if x is None else x), evaluator
    )
    evaluator.has_started()
    return Functions(problem, evaluator, start)


@contextmanager
def opened(
    path: str | os.PathLike[str], problem: Problem, executor: Executor | None, recheck: bool
) -> Iterator[Journal]:
    called = evaluated(problem)
    with closing(Journal(path, called)) as journal:
        if recheck:
            resuming.recheck(journal, Evaluator(called, 0, executor, True), called)
        if problem.constraints is not None:  # its lowest f need not be its best point
            journal.serve_any_order()
        yield journal


def attempt(
    problem: Problem,
    method: Method,
    limits: Limits,
    evaluator: Evaluator,
    monitor: Monitor,
    restart: RestartState | None,
    observer: Observer | None = None,
) -> Outcome:
    started = time.perf_counter() - seconds_compiling()
    structure = analyse(problem, method.switches.one_element)
    run: MethodRun = GridRun(problem, structure, evaluator, monitor, limits, method, observer)
    x = np.concatenate([problem.x0, problem.fixed]) if restart is None else restart.x
    start = Point(x, *np.full((2, problem.q), np.nan))
    error = None
    try:
        if problem.constraints is not None:
            run = _model_run(problem, functions_of(problem, evaluator), monitor, limits)
        else:
            start = _checked(evaluator.point(x), evaluator)
            evaluator.has_started()
            monitor.report(0, start, start.f, 1.0)
            if structure.r == 0:
                raise Halt(Status.CONVERGED, "No variable is free to move.")
            if method.switches.models:
                run = _model_run(problem, Functions(problem, evaluator, start), monitor, limits)
        halt = run.run(start, restart)
    except Halt as raised:
        halt = raised
    except BaseException as raised:
        error = raised
        halt = Halt(Status.INTERRUPTED if isinstance(error, KeyboardInterrupt) else Status.ERROR)

    best = run.result(start, halt.status)
    f = best.f
    if error is None and f == -np.inf:
        halt = Halt(Status.UNBOUNDED)
    nit = paper_count(run.iterations)
    monitor.close_history(nit, f)
    diagnostics = run.diagnostics()
    failed_trials = int(evaluator.account.failed_trials)
    return Outcome(
        x=best.x[: problem.n].copy(),
        fun=f,
        nit=nit,
        nfev=evaluator.evaluations,
        calls=int(evaluator.account.calls),
        failed_trials=failed_trials,
        r=structure.r,
        status=halt.status,
        message=_message(halt, diagnostics, failed_trials),
        history=monitor.history,
        seconds=time.perf_counter() - seconds_compiling() - started,
        error=error,
        outputs=best.outputs,
        diagnostics=diagnostics,
    )


def _message(halt: Halt, diagnostics: Diagnostics, failed_trials: int) -> str:
    message = halt.detail or MESSAGES[halt.status]
    if diagnostics.noise is not None:
        message += " " + diagnostics.roughness_text()
    if diagnostics.caveat:
        message += " " + diagnostics.caveat
    if not diagnostics.is_feasible and halt.status != Status.INFEASIBLE:
        message += " No feasible point was found."
    if failed_trials:
        message += f" Trials rejected for a NaN or +inf: {failed_trials}."
    return message


def _model_run(
    problem: Problem, functions: Functions, monitor: Monitor, limits: Limits
) -> MethodRun:
    from psbench.solver.variant_m.run import ModelRun  # the grid needs none of what it imports

    return ModelRun(problem, functions, monitor, limits)


def _warn_of_unused_variables(problem: Problem) -> None:
    is_used = np.zeros(problem.n + problem.fixed.size, bool)
    is_used[problem.layout.slots.items] = True
    if (unused := np.flatnonzero(~is_used[: problem.n])).size:
        others = f" (nor are {unused.size - 1} more)" if unused.size > 1 else ""
        warnings.warn(
            f"variable {unused[0]} is in no element{others} and keeps its start value; "
            "check the elements' indices",
            stacklevel=4,
        )


def _checked(start: Point, evaluator: Evaluator) -> Point:
    if not (bad := np.flatnonzero(~(start.values < np.inf))).size:
        return start
    subject, value, fix = f"element {bad[0]}", start.values[bad[0]], "every element is finite"
    rows = np.flatnonzero(~np.isfinite(start.outputs))
    if (loss := evaluator.residuals) is not None and rows.size:
        own = rows[0] - evaluator.output_start[bad[0]]
        subject = f"residual {rows[0]}" if loss.may_omit else f"residual {own} of {subject}"
        value, fix = start.outputs[rows[0]], "every residual is finite"
        if rows.size == len(start.outputs):
            subject = "every residual"
        elif loss.may_omit and np.isnan(value):
            fix += ' or, if data are missing, pass nan_policy="omit"'
    error = FailedStart(f"{subject} is {value} at x0; start where {fix}")
    vars(error)["element_index"] = int(bad[0])
    raise error
