"""Let a solver work on a metered problem, and note how it ends."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import numpy as np

from psbench.harness.meter import BudgetSpent, Meter
from psbench.harness.solvers import Solver
from psbench.harness.task import Answer, Task, read_answer, watched
from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem
from psbench.solver.options import Limits
from psbench.solver.status import SUCCESSES, Status

# Beside the values of `Status`, in the records of metered runs.
FINISHED = "finished"  # the solver stopped of its own accord
UNSUPPORTED = "unsupported"  # it cannot take the problem


class Ending(NamedTuple):
    status: str
    message: str = ""
    x: Floats | None = None  # what the solver returned, in its own variables
    claims_success: bool | None = None
    error: BaseException | None = None


def as_configured(problem: Problem, solver: Solver) -> Problem:
    return problem.replace(initial_step=solver.options.get("initial_step"))


def let_solve(solver: Solver, meter: Meter, limits: Limits) -> Ending:
    ending = _ending(solver, meter, limits)
    fault = meter.guard.fault(has_failed=ending.status == Status.ERROR)
    if fault is None or ending.status == Status.INTERRUPTED:
        return ending
    return Ending(Status.ERROR, error=fault)


def _ending(solver: Solver, meter: Meter, limits: Limits) -> Ending:
    if lack := solver.lack(meter.task):
        return Ending(UNSUPPORTED, lack)
    if meter.view.n == 0:
        return Ending(FINISHED)
    with ExitStack() as stack:
        # Trial points far from the start overflow, in any solver.
        stack.enter_context(np.errstate(all="ignore"))
        stack.enter_context(warnings.catch_warnings(action="ignore", category=RuntimeWarning))
        try:
            if solver.is_variant:
                return _own_variant(solver, meter, limits)
            return _other(stack.enter_context(solver.function()), meter)
        except BudgetSpent:
            return Ending(Status.BUDGET_EXHAUSTED)
        except KeyboardInterrupt as error:
            return Ending(Status.INTERRUPTED, error=error)
        except BaseException as error:
            return Ending(Status.ERROR, error=error)


def _other(function: Callable[[Task], Any], meter: Meter) -> Ending:
    task = watched(meter.task, lambda: meter.used.add("structure"))
    answer: Answer = read_answer(function(task), len(task.x0))
    if answer.x is not None:
        with suppress(BudgetSpent):
            meter.report(answer.x)
    return Ending(FINISHED, "", answer.x, answer.success)


def _own_variant(solver: Solver, meter: Meter, limits: Limits) -> Ending:
    from psbench.solver.running.driver import solve

    view, switches = meter.view, solver.method.switches
    if len(view.variables) > 1 and not switches.one_element:
        meter.used.add("structure")
    if view.has_residuals and switches.models:
        meter.used.add("residuals")
    # A whole call is credited as it is made, and a report would be charged as one more.
    calls_whole = view.is_joint or switches.one_element
    report = (lambda x: None) if calls_whole else meter.report
    problem = meter.whole_problem() if switches.one_element else meter.problem()
    problem = as_configured(problem, solver)
    outcome = solve(
        problem,
        solver.seeded_method(meter.task.seed),
        solver.limits(limits),
        callback=lambda x, *_: report(x),
    )
    if outcome.error is not None:
        raise outcome.error
    if not switches.one_element:  # which has called f at each of its iterates
        with suppress(BudgetSpent):
            meter.report(outcome.x)
    return Ending(outcome.status, outcome.message, outcome.x, outcome.status in SUCCESSES)
