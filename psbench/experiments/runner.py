"""Make a list of runs, skipping those that are stored and storing each as it ends."""

import queue
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass
from functools import partial

from psbench.experiments.cluster import on_cluster
from psbench.experiments.runs import Failure, Record, Results, Run
from psbench.experiments.store import Store
from psbench.experiments.worker import Worker

Arrivals = Generator[tuple[Run, Record | Failure], None, None]


@dataclass(frozen=True)
class Runner:
    store: Store
    fresh: bool = False
    jobs: int = 1
    timeout: float | None = None
    scheduler: str | None = None
    show: Callable[[str], None] = lambda text: None

    def results(self, runs: Iterable[Run]) -> Results:
        wanted = list(dict.fromkeys(runs))
        results: Results = {}
        for run in [] if self.fresh else wanted:
            if (record := self.store.load(run)) is not None:
                results[run] = record

        def show(run: Run, evaluations: float | None = None) -> None:
            count = "" if evaluations is None else f", {evaluations:,.0f} evaluations"
            self.show(f"{len(results)}/{len(wanted)} runs: {run}{count}")

        if missing := [run for run in wanted if run not in results]:
            show(missing[0])
            with closing(self._arrivals(missing, show)) as arrivals:
                for run, result in arrivals:
                    if isinstance(result, Record):
                        self.store.save(run, result)
                    results[run] = result
                    show(run)
            self.show("")
        return results

    def _arrivals(self, runs: list[Run], show: Callable[[Run, float], None]) -> Arrivals:
        if self.scheduler is not None:
            return on_cluster(runs, self.scheduler, self.timeout)
        is_own_code = all(run.problem.is_bundled and run.solver.is_variant for run in runs)
        if is_own_code and self.jobs == 1 and self.timeout is None:
            from psbench.experiments.execution import execute

            return ((run, execute(run, partial(show, run))) for run in runs)
        return self._in_workers(runs)

    def _in_workers(self, runs: list[Run]) -> Arrivals:
        workers = [Worker() for _ in range(min(self.jobs, len(runs)))]
        idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        for worker in workers:
            idle.put(worker)
        is_over = threading.Event()

        def execute(run: Run) -> Record | Failure:
            worker = idle.get()
            try:
                return (
                    Failure("cancelled") if is_over.is_set() else worker.execute(run, self.timeout)
                )
            finally:
                idle.put(worker)

        with ThreadPoolExecutor(len(workers)) as threads:
            try:
                futures = {threads.submit(execute, run): run for run in runs}
                for future in as_completed(futures):
                    yield futures[future], future.result()
            finally:
                is_over.set()
                for worker in workers:
                    worker.kill()
        for worker in workers:
            worker.close()
