"""A child process that makes runs, so that a crash or a timeout costs only the run in it."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import IO, Any

from psbench.errors import show_warnings_briefly
from psbench.runner.records import Failure, Record, Run

_SECONDS_PER_READING = 0.25


class Worker:
    """Starts its process when first needed, and again after losing it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self.reading: tuple[float, float | None] = (
            0,
            None,
        )  # evaluations and f, of the run in hand

    def execute(self, run: Run, timeout: float | None) -> Record | Failure:
        self.reading = (0, None)
        if self._process is None:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,  # Ctrl-C is for the parent to handle
            )
        process, is_late = self._process, threading.Event()
        assert process.stdin is not None and process.stdout is not None

        def give_up() -> None:
            is_late.set()
            self.kill()

        timer = threading.Timer(min(timeout or 0, threading.TIMEOUT_MAX), give_up)
        timer.daemon = True
        try:
            _send(process.stdin, (run, timeout is not None))
            pickle.load(process.stdout)  # the word that the run has begun
            if timeout is not None:
                timer.start()
            while not isinstance(result := pickle.load(process.stdout), Record | Failure):
                self.reading = result
        except (EOFError, OSError, pickle.UnpicklingError):
            code = self.close()
            how = f"signal {-code}" if code < 0 else f"exit status {code}"
            result = Failure(f"its process died with {how}")
        finally:
            timer.cancel()
        if is_late.is_set():
            self.close()
            return Failure(f"timed out after {timeout:g} s")
        return result

    def kill(self) -> None:
        """Safe from any thread."""
        if (process := self._process) is not None and process.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                if sys.platform == "win32":
                    process.kill()
                else:
                    os.killpg(process.pid, signal.SIGKILL)  # with any simulator that it started

    def close(self) -> int:
        self.kill()
        process, self._process = self._process, None
        if process is None:
            return 0
        with contextlib.suppress(OSError), process:
            pass  # leaving the context closes the pipes and waits
        return process.wait()


def _send(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _refuse_breakpoint(*_: Any, **__: Any) -> None:
    raise RuntimeError("breakpoint() needs the terminal; run with --in-process")


def serve() -> None:
    """The child's main loop."""
    # Keep the pipes from users' code, whose printing goes to stderr.
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    show_warnings_briefly()
    sys.breakpointhook = _refuse_breakpoint
    pending: queue.SimpleQueue[tuple[Run, bool]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                pending.put(pickle.load(orders))
        finally:
            os._exit(1)  # the parent is gone

    gauges: list[Callable[[], Any]] = []
    replying = threading.Lock()

    def send_readings() -> None:
        while True:
            time.sleep(_SECONDS_PER_READING)
            with replying, contextlib.suppress(OSError):
                if gauges:
                    _send(replies, gauges[-1]())

    for duty in (listen, send_readings):
        threading.Thread(target=duty, daemon=True).start()
    from psbench.runner.single_run import execute
    from psbench.runner.warming import compile_solver

    while True:
        run, is_timed = pending.get()
        if is_timed and run.solver.is_variant:  # no timeout should count the compiler
            compile_solver(run.solver.name)
        _send(replies, None)
        result = execute(run, gauges.append)
        with replying:
            gauges.clear()
            _send(replies, result)
