"""Make a list of runs, skipping those that are stored and storing each as it ends."""

import queue
import threading
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from psbench.errors import InputError
from psbench.files import protect
from psbench.runner.cluster import on_cluster
from psbench.runner.records import Failure, Record, Results, Run, versions_for
from psbench.runner.store import Store, compact
from psbench.runner.validation import Validator
from psbench.runner.worker import Worker

Arrivals = Generator[tuple[Run, Record | Failure], None, None]
Reading = tuple[float, float | None]  # the evaluations so far, and the latest f


MAX_RUNS = 1_000_000


def check_size(count: int) -> None:
    if count > MAX_RUNS:
        raise InputError(
            f"that makes {count:,} runs, and the limit for a campaign is {MAX_RUNS:,}; "
            "ask for fewer seeds, sizes, problems or solvers"
        )


@dataclass
class Tally:
    """How far a campaign has come. Another thread may read it."""

    wanted: int = 0
    reused: int = 0
    done: int = 0
    under_way: dict[Run, Callable[[], Reading]] = field(default_factory=dict)


@dataclass(frozen=True)
class Runner:
    store: Store
    fresh: bool = False
    jobs: int = 1
    timeout: float | None = None
    scheduler: str | None = None
    in_process: bool = False
    trusts_unavailable: bool = False  # reuse the runs of a problem that cannot be evaluated now
    tell: Callable[[str], None] = warnings.warn
    tally: Tally = field(default_factory=Tally)

    def results(self, runs: Iterable[Run], check: Callable[[], None] = lambda: None) -> Results:
        """`check` may refuse the campaign, whenever more of its inputs have become known."""
        wanted, tally = list(dict.fromkeys(runs)), self.tally
        check_size(len(wanted))
        before, tally.wanted = tally.done, tally.wanted + len(wanted)
        with closing(Validator(self.timeout, self.trusts_unavailable, self.tell)) as validator:
            results: Results = dict(validator.still_valid(self._stored(wanted)))
            tally.done, tally.reused = before + len(results), tally.reused + len(results)
            check()
            if missing := [run for run in wanted if run not in results]:
                with closing(self._arrivals(missing)) as arrivals:
                    for run, result in arrivals:
                        if isinstance(result, Record):
                            if vouched := validator.vouched_for(run, result):
                                self.store.save(run, vouched)
                            result = compact(vouched or result)
                        results[run] = result
                        tally.done = before + len(results)
                        tally.under_way.pop(run, None)
        for path in {path for result in results.values() for path in result.files_read}:
            protect(Path(path))
        return {run: results[run] for run in wanted}

    def still_holds(self, run: Run, record: Record) -> bool:
        """Whether a stored record is of the run's problem as it is now."""
        with closing(Validator(self.timeout, self.trusts_unavailable, self.tell)) as validator:
            return bool(validator.still_valid({run: record}))

    def _stored(self, runs: list[Run]) -> dict[Run, Record]:
        """A run from a machine with other versions is reused only on a cluster."""
        records = ((run, self.store.load(run)) for run in ([] if self.fresh else runs))
        return {
            run: compact(record)
            for run, record in records
            if record and (self.scheduler or record.versions == versions_for(run.solver))
        }

    def _arrivals(self, runs: list[Run]) -> Arrivals:
        if self.scheduler is not None:
            return on_cluster(runs, self.scheduler, self.timeout)
        is_own_code = all(run.problem.is_bundled and run.solver.is_variant for run in runs)
        if self.in_process or (is_own_code and self.jobs == 1 and self.timeout is None):
            return self._here(runs)
        return self._in_workers(runs)

    def _here(self, runs: list[Run]) -> Arrivals:
        from psbench.runner import single_run
        from psbench.runner.precompile import shared_compiling

        with shared_compiling([run for run in runs if run.problem.is_bundled]):
            for run in runs:
                yield run, single_run.execute(run, partial(self.tally.under_way.__setitem__, run))

    def _in_workers(self, runs: list[Run]) -> Arrivals:
        workers = [Worker() for _ in range(min(self.jobs, len(runs)))]
        idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        for worker in workers:
            idle.put(worker)
        is_over = threading.Event()

        def execute(run: Run) -> Record | Failure:
            worker = idle.get()
            try:
                if is_over.is_set():
                    return Failure("cancelled")
                self.tally.under_way[run] = lambda: worker.reading
                return worker.execute(run, self.timeout)
            finally:
                idle.put(worker)

        with ThreadPoolExecutor(len(workers)) as threads:
            try:
                futures = {threads.submit(execute, run): run for run in runs}
                for future in as_completed(futures):
                    yield futures.pop(future), future.result()
            finally:
                is_over.set()
                for worker in workers:
                    worker.kill()
        for worker in workers:
            worker.close()
