"""Run a method on a problem, from the start point to the outcome."""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from psbench.errors import FailedStart, InputError
from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem
from psbench.objective.structure import analyse
from psbench.solver.compiling.notice import seconds_compiling
from psbench.solver.evaluation import resuming
from psbench.solver.evaluation.evaluator import Evaluator, Point
from psbench.solver.evaluation.journal import Journal, LeftThePath
from psbench.solver.evaluation.resuming import Legacy
from psbench.solver.findings import Findings
from psbench.solver.grid.watching import Observer
from psbench.solver.monitor import Callback, Monitor, Progress
from psbench.solver.options import Limits, Method, paper_count
from psbench.solver.paper_run import PaperRun
from psbench.solver.sampling.functions import Functions
from psbench.solver.status import MESSAGES, Halt, Status

# Gives the evaluations so far and the latest f. Any thread may call it.
ProgressReader = Callable[[], tuple[float, float | None]]


@dataclass(frozen=True)
class Outcome:
    x: Floats
    fun: float
    nit: int
    nfev: float
    calls: int
    failed_trials: int
    r: int
    status: Status
    message: str
    history: list[Progress]
    seconds: float  # without compiling
    error: BaseException | None
    outputs: Floats  # from variant M: the residuals at x, if the elements give them
    findings: Findings
    minima: Any = None  # from several starts: a table of the distinct end points

    @property
    def infeasibility(self) -> float:
        return 0.0 if self.findings.is_feasible else self.findings.violation or 0.0


class Leader(Protocol):
    """Whoever decides where to evaluate: the grid, or the models."""

    @property
    def iterations(self) -> int: ...
    def findings(self) -> Findings: ...
    def run(self, start: Point, legacy: Legacy | None) -> Halt:
        """Returns or raises the reason why the run ends."""

    def result(self, start: Point, status: Status) -> Point: ...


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

    def run(legacy: Legacy | None) -> Outcome:
        monitor = Monitor(problem, limits, evaluator, callback)
        if watch is not None:
            watch(
                lambda: (evaluator.evaluations, next((r.fun for r in monitor.history[-1:]), None))
            )
        return attempt(problem, method, limits, evaluator, monitor, legacy, observer)

    called = evaluated(problem)
    with (
        opened(journal, problem, executor, recheck) if journal is not None else nullcontext() as log
    ):
        evaluator = evaluator_for(problem, limits.max_calls(called.q), executor, log)
        while True:
            is_restart = log is not None and log.restart is not None
            outcome = run(
                resuming.take_over(log, evaluator, called) if log and is_restart else None
            )
            if log is None or not isinstance(outcome.error, LeftThePath):
                break
            log.restart_from(resuming.best_point(log, called))
    return outcome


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
        from psbench.solver.sampling.constrained import ConstrainedFunctions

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
    legacy: Legacy | None,
    observer: Observer | None = None,
) -> Outcome:
    started = time.perf_counter() - seconds_compiling()
    structure = analyse(problem, method.switches.one_element)
    leader: Leader = PaperRun(problem, structure, evaluator, monitor, limits, method, observer)
    x = np.concatenate([problem.x0, problem.fixed]) if legacy is None else legacy.x
    start, error = Point(x, *np.full((2, problem.q), np.nan)), None
    try:
        if problem.constraints is not None:
            leader = _model_search(problem, functions_of(problem, evaluator), monitor, limits)
        else:
            start = _checked(evaluator.point(x), evaluator)
            evaluator.has_started()
            monitor.report(0, start, start.f, 1.0)
            if structure.r == 0:
                raise Halt(Status.CONVERGED, "No variable is free to move.")
            if method.switches.models:
                leader = _model_search(
                    problem, Functions(problem, evaluator, start), monitor, limits
                )
        halt = leader.run(start, legacy)
    except Halt as raised:
        halt = raised
    except BaseException as raised:
        error = raised
        halt = Halt(Status.INTERRUPTED if isinstance(error, KeyboardInterrupt) else Status.ERROR)

    best = leader.result(start, halt.status)
    f, calls = best.f, int(evaluator.account.calls)
    if error is None and f == -np.inf:
        halt = Halt(Status.UNBOUNDED)
    nit, nfev, history = paper_count(leader.iterations), evaluator.evaluations, monitor.history
    if history and history[-1][:3] != (nit, nfev, f):
        history.append(Progress(nit, nfev, f, history[-1].step, False))
    message = halt.detail or MESSAGES[halt.status]
    findings = leader.findings()
    if findings.noise is not None:
        message += " " + findings.roughness_text()
    if not findings.is_feasible and halt.status != Status.INFEASIBLE:
        message += " No feasible point was found."
    if failed_trials := int(evaluator.account.failed_trials):
        message += f" Trials rejected for a NaN or +inf: {failed_trials}."
    return Outcome(
        x=best.x[: problem.n].copy(),
        fun=f,
        nit=nit,
        nfev=nfev,
        calls=calls,
        failed_trials=failed_trials,
        r=structure.r,
        status=halt.status,
        message=message,
        history=history,
        seconds=time.perf_counter() - seconds_compiling() - started,
        error=error,
        outputs=best.outputs,
        findings=findings,
    )


def _model_search(
    problem: Problem, functions: Functions, monitor: Monitor, limits: Limits
) -> Leader:
    from psbench.solver.models.search import ModelSearch

    return ModelSearch(problem, functions, monitor, limits)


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
    if (kind := evaluator.residuals) is not None and rows.size:
        own = rows[0] - evaluator.output_start[bad[0]]
        subject = f"residual {rows[0]}" if kind.may_omit else f"residual {own} of {subject}"
        value, fix = start.outputs[rows[0]], "every residual is finite"
        if rows.size == len(start.outputs):
            subject = "every residual"
        elif kind.may_omit and np.isnan(value):
            fix += ' or, if data are missing, pass nan_policy="omit"'
    error = FailedStart(f"{subject} is {value} at x0; start where {fix}")
    vars(error)["element_index"] = int(bad[0])
    raise error
