"""Make one run, in this process."""

import time
import traceback
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from psbench.catalog.imports import noting_sources
from psbench.errors import explain
from psbench.files import noting_reads, users_files
from psbench.harness import contest
from psbench.harness.meter import Meter
from psbench.harness.seeding import seeded
from psbench.harness.view import from_moved_start
from psbench.objective.problem import Problem, count_free
from psbench.objective.structure import analyse
from psbench.runner.fingerprint import constraints_digest
from psbench.runner.records import Failure, Record, Run, versions, versions_for
from psbench.solver.compiling.notice import seconds_compiling
from psbench.solver.monitoring.monitor import HistoryRow
from psbench.solver.running.driver import ProgressReader
from psbench.solver.running.multistart import solver_for
from psbench.solver.running.outcome import Outcome

Watch = Callable[[ProgressReader], None]


@cache
def _blas() -> Any:
    """One thread, so that results repeat with any number of jobs, and jobs do not crowd out."""
    versions()  # loads the libraries
    return ThreadpoolController().select(user_api="blas")


def execute(run: Run, watch: Watch | None = None) -> Record | Failure:
    """Build the run's problem, and make the run. Whatever goes wrong becomes a `Failure`."""
    record = None
    paths: set[str] = set()
    try:
        with (
            noting_reads() if run.scripts else nullcontext(paths) as paths,
            _blas().limit(limits=1),
            noting_sources() as sources,
            seeded(run.seed) as has_drawn,
            run.problem.built(run.n) as problem,
        ):
            is_built_at_random = has_drawn()
            record, error, _ = attempt(run, problem, watch)
            if error is not None:
                raise error
            record = replace(record, is_built_at_random=is_built_at_random, has_drawn=has_drawn())
            if run.has_own_problem:
                record = replace(record, constraints_digest=constraints_digest(problem, record.x))
    except KeyboardInterrupt:
        raise
    except BaseException as raised:
        details = "".join(traceback.format_exception(raised))
        failure = Failure(explain(raised), details, record if run.is_metered else None)
        return replace(failure, files_read=users_files(paths))
    return replace(record, inputs=sources if run.scripts else {}, files_read=users_files(paths))


def execute_on(run: Run, problem: Problem) -> Record:
    """The run, on a problem that is already built."""
    record, error, _ = attempt(run, problem)
    if error is not None:
        raise error
    return record


class Attempt(NamedTuple):
    record: Record  # so far as the run got
    error: BaseException | None  # that ended it
    outcome: Outcome | None = None  # unless the harness counted the run


def attempt(
    run: Run, problem: Problem, watch: Watch | None = None, starts: Any = None, **services: Any
) -> Attempt:
    if run.is_metered:
        return Attempt(*_metered(run, problem, watch))
    solver = run.solver
    if run.features.moved_start:
        problem = from_moved_start(problem, run.features, run.seed)
    problem, limits = contest.as_configured(problem, solver), solver.limits(run.limits)
    method = solver.seeded_method(run.seed)
    solve = solver_for(starts, run.seed)
    outcome = solve(problem, method, limits, watch=watch, **services)
    return Attempt(_record(run, problem, outcome), outcome.error, outcome)


def _record(run: Run, problem: Problem, outcome: Outcome) -> Record:
    columns: list[Any] = list(zip(*outcome.history, strict=True)) or [()] * len(HistoryRow._fields)
    return Record(
        settings=run.settings,
        versions=versions_for(run.solver),
        inputs={},
        free=count_free(problem),
        q=problem.q,
        r=analyse(problem).r if run.solver.method.switches.one_element else outcome.r,
        status=str(outcome.status),
        iterations=outcome.nit,
        evaluations=outcome.nfev,
        f=outcome.fun,
        seconds=outcome.seconds,
        history={name: list(each) for name, each in zip(HistoryRow._fields, columns, strict=True)},
        message=outcome.message,
        x=outcome.x.tolist(),
        violation=outcome.diagnostics.violation,
    )


def _metered(
    run: Run, problem: Problem, watch: Watch | None
) -> tuple[Record, BaseException | None]:
    meter_type: type[Meter] = Meter
    if problem.constraints is not None:  # it brings scipy.optimize, which is slow to import
        from psbench.harness.constrained import ConstrainedMeter

        meter_type = ConstrainedMeter
    with np.errstate(all="ignore"):
        meter = meter_type(problem, run.limits, run.features, run.seed)
        if watch is not None:
            watch(lambda: (meter.evaluations, meter.history[-1][1]))
        started = time.perf_counter() - seconds_compiling()
        ending = contest.let_solve(run.solver, meter, run.limits)
        seconds = time.perf_counter() - seconds_compiling() - started
        evaluations, values = map(list, zip(*meter.history, strict=True))
        x, final_f = meter.best, values[-1]
        if ending.x is not None and not np.array_equal(ending.x, x):
            x, final_f = (
                ending.x,
                meter.true_value(ending.x) if meter.is_allowed(ending.x) else np.inf,
            )
        violation = meter.violation(x) if meter.is_inside(x) else np.inf
    record = Record(
        settings=run.settings,
        versions=versions_for(run.solver),
        inputs={},
        free=count_free(problem),
        q=problem.q,
        r=analyse(problem).r,
        status=str(ending.status),
        iterations=None,
        evaluations=meter.evaluations,
        f=values[-1],
        seconds=seconds,
        history={"nfev": evaluations, "fun": values},
        message=ending.message,
        x=meter.view.original(x).tolist(),
        final_f=final_f,
        claims_success=ending.claims_success,
        optimum=problem.optimum,
        repeats=meter.repeats,
        used=sorted(meter.used),
        lacks_reports=meter.lacks_reports,
        start_f=meter.start_value,
        violation=None if problem.constraints is None else violation,
    )
    return record, ending.error
