"""Tell a person at a terminal why they are waiting."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SILENT_SECONDS = 1.0

_announced: set[bool] = set()  # whether the code was to be kept
_local = threading.local()


def seconds_compiling() -> float:
    """How long this thread has waited for the compiler."""
    return getattr(_local, "seconds", 0.0)


@contextmanager
def announced(subject: str | None, is_kept: bool = True) -> Iterator[None]:
    """Without a subject, the wait is only for loading, and is timed in silence."""

    def tell() -> None:
        if subject and is_kept not in _announced and sys.stderr is not None and sys.stderr.isatty():
            _announced.add(is_kept)
            when = "this happens once" if is_kept else "this happens once in each process"
            print(f"\r\x1b[Kpsbench is compiling {subject}; {when}.", file=sys.stderr, flush=True)

    timer = threading.Timer(_SILENT_SECONDS, tell)
    timer.daemon = True
    timer.start()
    started = time.perf_counter()
    try:
        yield
    finally:
        timer.cancel()
        _local.seconds = seconds_compiling() + time.perf_counter() - started
