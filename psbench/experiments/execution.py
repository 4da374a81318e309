"""Make one run, in this process."""

import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from psbench.errors import describe
from psbench.experiments.inputs_read import watching_reads
from psbench.experiments.meter import BudgetSpent, Meter, Task
from psbench.experiments.runs import Failure, Record, Run, versions
from psbench.model.problem import Problem
from psbench.model.structure import analyse
from psbench.solver.driver import Outcome, solve
from psbench.solver.monitor import Progress
from psbench.solver.options import VARIANTS, Limits
from psbench.solver.status import FINISHED, UNSUPPORTED, Status

Pulse = Callable[[float], None]


def execute(run: Run, pulse: Pulse | None = None) -> Record | Failure:
    try:
        with watching_reads() as inputs, run.problem.built(run.n) as problem:
            record = execute_on(run, problem, pulse)
    except (Exception, SystemExit) as error:
        return Failure(describe(error))
    return replace(record, inputs=inputs)


def execute_on(run: Run, problem: Problem, pulse: Pulse | None = None) -> Record:
    """The run, on a problem that is already built."""
    if run.is_metered:
        return _metered(run, problem)
    outcome = solve(problem, run.solver.name, run.limits, pulse=pulse)
    if outcome.error is not None:
        raise outcome.error
    return record_of(run, problem, outcome)


def record_of(run: Run, problem: Problem, outcome: Outcome) -> Record:
    columns: list[Any] = list(zip(*outcome.history, strict=True)) or [()] * len(Progress._fields)
    return Record(
        settings=run.settings,
        versions=versions(),
        inputs={},
        q=problem.q,
        r=analyse(problem).r if VARIANTS[run.solver.name].one_element else outcome.r,
        status=str(outcome.status),
        iterations=outcome.nit,
        evaluations=outcome.nfev,
        f=outcome.fun,
        seconds=outcome.seconds,
        history={
            name: list(column) for name, column in zip(Progress._fields, columns, strict=True)
        },
    )


def _metered(run: Run, problem: Problem) -> Record:
    meter = Meter(problem, run.limits)
    with ExitStack() as stack:
        if run.solver.is_variant:
            function: Any = partial(_own_variant, run.solver.name, run.limits)
        else:
            function = stack.enter_context(run.solver.function())
        # Trial points far from the start overflow, in any solver.
        stack.enter_context(np.errstate(all="ignore"))
        stack.enter_context(warnings.catch_warnings(action="ignore", category=RuntimeWarning))
        started = time.perf_counter()
        is_supported = run.solver.takes_bounds or meter.task.bounds is None
        status = _drive(function, meter.task) if is_supported else UNSUPPORTED
        seconds = time.perf_counter() - started
    evaluations, values = map(list, zip(*meter.history, strict=True))
    return Record(
        settings=run.settings,
        versions=versions(),
        inputs={},
        q=problem.q,
        r=analyse(problem).r,
        status=status,
        iterations=None,
        evaluations=meter.calls / problem.q,
        f=values[-1],
        seconds=seconds,
        history={"nfev": evaluations, "fun": values},
    )


def _drive(function: Callable[[Task], Any], task: Task) -> str:
    try:
        result = function(task) if len(task.x0) else None
        if result is not None:
            task.report(getattr(result, "x", result))
    except BudgetSpent:
        return str(Status.BUDGET_EXHAUSTED)
    return FINISHED


def _own_variant(variant: str, limits: Limits, task: Task) -> Any:
    problem = Problem(task.elements, task.x0, bounds=task.bounds, initial_step=task.initial_step)
    outcome = solve(problem, variant, limits, callback=lambda x, _: task.report(x))
    if outcome.error is not None:
        raise outcome.error
    if outcome.status == Status.BUDGET_EXHAUSTED:
        task.report(outcome.x)
        raise BudgetSpent
    return outcome.x


def compile_engine(run: Run) -> None:
    """Load or compile what the run needs, so that no timeout counts that."""
    if run.solver.is_variant:
        solve(Problem(lambda x: (x[0] - 0.3) ** 2, [0]), run.solver.name, Limits(max_evals=9))
