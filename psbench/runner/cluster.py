"""Send runs to a Dask cluster. Problem and solver files travel inside the runs."""

import contextlib
import threading
import uuid
import warnings
from collections.abc import Generator

from psbench.errors import InputError, describe, require_extra
from psbench.runner.records import Failure, Record, Run, versions
from psbench.runner.worker import Worker

_CONNECT_SECONDS = 10
_SECONDS_PER_LOOK = 0.2

# On a Dask worker: its idle processes, each with the campaign that started it.
_idle: list[tuple[str, Worker]] = []
_idle_lock = threading.Lock()


def on_cluster(
    runs: list[Run], address: str, timeout: float | None
) -> Generator[tuple[Run, Record | Failure], None, None]:
    """Results in order of arrival. Dask repeats the runs of a worker that it loses."""
    require_extra("distributed", "cluster", "--scheduler")
    from distributed import Client, as_completed

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({describe(error)}); check the address"
        ) from None
    with client:
        if not client.nthreads():
            warnings.warn(
                f"the scheduler at {address} has no workers, so the runs wait; "
                f"start one with: dask worker {address}",
                stacklevel=1,
            )
        campaign = uuid.uuid4().hex
        futures = {client.submit(_execute, run, timeout, campaign, pure=False): run for run in runs}
        for future in as_completed(futures, loop=client.loop):
            try:
                result = _of_this_psbench(future.result())
            except Exception as error:
                result = Failure(describe(error))
            yield futures[future], result
        with contextlib.suppress(Exception):  # else the next campaign ends them
            client.run(_take_idle, None)


def _of_this_psbench(result: Record | Failure) -> Record | Failure:
    if isinstance(result, Record) and result.versions["psbench_code"] != versions()["psbench_code"]:
        return Failure("a Dask worker has another version of psbench; install the same on all")
    return result


def _take_idle(campaign: str | None) -> Worker | None:
    """A process of this campaign. Those of others are ended: they may hold outdated code."""
    with _idle_lock:
        for entry in [entry for entry in _idle if entry[0] != campaign]:
            _idle.remove(entry)
            entry[1].close()
        return _idle.pop()[1] if _idle else None


def _execute(run: Run, timeout: float | None, campaign: str) -> Record | Failure:
    from distributed import get_worker

    host, worker, is_over = get_worker(), _take_idle(campaign) or Worker(), threading.Event()
    key = host.get_current_task()

    def end_if_unwanted() -> None:
        """Dask cannot stop a task whose client has gone. It only marks it."""
        while not is_over.wait(_SECONDS_PER_LOOK):
            if getattr(host.state.tasks.get(key), "state", "cancelled") == "cancelled":
                worker.kill()

    threading.Thread(target=end_if_unwanted, daemon=True).start()
    try:
        return worker.execute(run, timeout)
    finally:
        is_over.set()
        with _idle_lock:
            _idle.append((campaign, worker))
