"""Run the engine on a problem, from the start point to the outcome."""

import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from psbench.errors import InputError
from psbench.model import arrays
from psbench.model.arrays import Floats
from psbench.model.problem import Problem
from psbench.model.structure import analyse
from psbench.solver import state
from psbench.solver.direct import DirectCalls
from psbench.solver.evaluation import evaluate_trial
from psbench.solver.hook import Hook
from psbench.solver.journal import Journal
from psbench.solver.kernels import kernel_addresses
from psbench.solver.managed import ManagedEvaluator
from psbench.solver.monitor import Callback, Monitor, Progress
from psbench.solver.options import VARIANTS, Limits
from psbench.solver.pattern import pattern_search
from psbench.solver.state import Search
from psbench.solver.status import Status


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
    history: list[Progress]
    seconds: float  # of the search, without compiling
    error: BaseException | None


def solve(
    problem: Problem,
    variant: str,
    limits: Limits,
    *,
    callback: Callback | None = None,
    executor: Executor | None = None,
    journal: str | os.PathLike[str] | None = None,
    pulse: Callable[[float], None] | None = None,
) -> Outcome:
    """An exception during the search is returned in the outcome, beside the best point.

    `pulse` gets the evaluations so far, many times a second for compiled elements.
    """
    switches = VARIANTS[variant]
    _warn_of_unused_variables(problem)
    is_managed = executor is not None or journal is not None
    kernels = None if is_managed else kernel_addresses(problem.layout)
    structure = analyse(problem, switches.one_element)
    search = state.new_search(problem, structure, switches, limits, kernels)
    run, monitor = search.run, Monitor(search, problem, callback)
    handlers: dict[int, Callable[[], None]] = {
        state.REPORT: monitor.report_grid,
        state.PULSE: lambda: pulse(run["calls"] / problem.q) if pulse else None,
    }
    with ExitStack() as stack:
        if is_managed:
            log = (
                None if journal is None else stack.enter_context(closing(Journal(journal, problem)))
            )
            handlers[state.EVALUATE] = ManagedEvaluator(search, problem.layout, executor, log)
        else:
            handlers[state.RAISE] = DirectCalls(search, problem.layout).raise_error
        hook = stack.enter_context(closing(Hook(run, handlers)))
        run["state"] = state.HALTED  # so that these two calls only compile
        evaluate_trial(search, structure.elements.items, search.current.values)
        pattern_search(search)
        run["state"], started = state.RUNNING, time.perf_counter()
        try:
            _evaluate_start(search, problem, monitor)
            if structure.r == 0 and run["state"] == state.RUNNING:
                run["state"] = state.CONVERGED
            if run["state"] == state.RUNNING and switches.models:
                from psbench.solver.models.search import ModelSearch

                model_search = ModelSearch(search, problem, monitor)
                handlers[state.OBSERVE] = model_search.observe
                model_search.run()
            elif run["state"] == state.RUNNING:
                pattern_search(search)
        except BaseException as error:
            hook.error = hook.error or error
    return _outcome(search, problem, monitor, hook.error, time.perf_counter() - started)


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


def _evaluate_start(search: Search, problem: Problem, monitor: Monitor) -> None:
    values = search.current.values
    evaluate_trial(search, np.arange(problem.q, dtype=arrays.INDEX), values)
    if search.run["state"] != state.RUNNING:
        return
    if (bad := np.flatnonzero(~(values < np.inf))).size:
        error = InputError(
            f"element {bad[0]} is {values[bad[0]]} at x0; start where every element is finite"
        )
        vars(error)["element_index"] = int(bad[0])
        raise error
    search.record.point.values[:] = values
    search.run["f"] = arrays.ordered_sum(values)
    monitor.report_grid()


def _status(search: Search, monitor: Monitor, error: BaseException | None) -> Status:
    if error is not None:
        return Status.INTERRUPTED if isinstance(error, KeyboardInterrupt) else Status.ERROR
    if monitor.verdict is not None:
        return monitor.verdict
    if search.run["state"] == state.OUT_OF_BUDGET:
        return Status.BUDGET_EXHAUSTED
    free = search.structure.variables.items
    x, h = search.current.x[free], search.steps.h[free]
    return Status.STEP_VANISHED if np.any((x + h == x) | (x - h == x)) else Status.CONVERGED


def _outcome(
    search: Search, problem: Problem, monitor: Monitor, error: BaseException | None, seconds: float
) -> Outcome:
    run, status = search.run, _status(search, monitor, error)
    best, f = search.current, arrays.ordered_sum(search.current.values)
    if (
        status != Status.CONVERGED
        and (record := arrays.ordered_sum(search.record.point.values)) < f
    ):
        best, f = search.record.point, record
    if error is None and f == -np.inf:
        status = Status.UNBOUNDED
    nfev, history = int(run["calls"]) / problem.q, monitor.history
    nit = int(run["iterations"]) + bool(run["iterations"])
    if history and history[-1][:3] != (nit, nfev, f):
        history.append(Progress(nit, nfev, f, history[-1].step, bool(run["at_minimizer"])))
    return Outcome(
        x=best.x[: problem.n].copy(),
        fun=f,
        nit=nit,
        nfev=nfev,
        calls=int(run["calls"]),
        failed_trials=int(run["failed_trials"]),
        r=search.structure.r,
        status=status,
        history=history,
        seconds=seconds,
        error=error,
    )
