"""A child process that runs users' code, so that a crash or a timeout costs only one run."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from functools import partial
from typing import IO, Any, TypeVar

from psbench.errors import explain, show_warnings_briefly
from psbench.runner.records import Failure, Record, Run

Result = TypeVar("Result")

_SECONDS_PER_READING = 0.25

_readers: list[Callable[[], Any]] = []  # in the child, of the run in hand


class Worker:
    """Starts its process when first needed, and again after losing it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self.reading: tuple[float, float | None] = 0, None  # evaluations and f, of the run in hand

    def start(self) -> None:
        """Returns once the process is ready."""
        self.call(int, None)

    def execute(self, run: Run, timeout: float | None) -> Record | Failure:
        if timeout is not None and run.solver.is_variant:  # no timeout should count the compiler
            self.call(partial(_compile, run.solver.name), None)
        return self.call(partial(_execute, run), timeout)

    def call(self, work: Callable[[], Result], timeout: float | None) -> Result | Failure:
        self.reading = 0, None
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
            _send(process.stdin, work)
            pickle.load(process.stdout)  # the word that the work has begun
            if timeout is not None:
                timer.start()
            is_done = False
            while not is_done:
                is_done, result = pickle.load(process.stdout)
                self.reading = self.reading if is_done else result
        except (EOFError, OSError, pickle.UnpicklingError):
            code = self.close()
            how = f"signal {-code}" if code < 0 else f"exit status {code}"
            result = Failure(f"its process died with {how}")
        finally:
            timer.cancel()
        if is_late.is_set():
            self.close()
            return Failure(f"timed out after {timeout:g} s", is_timeout=True)
        return result

    def kill(self) -> None:
        """With any simulator that it started. Safe from any thread."""
        if (process := self._process) is not None and process.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                if sys.platform == "win32":
                    command = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
                    subprocess.run(command, capture_output=True, check=False)
                else:
                    os.killpg(process.pid, signal.SIGKILL)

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


def _compile(variant: str) -> None:
    from psbench.runner.precompile import compile_solver

    compile_solver(variant)


def _execute(run: Run) -> Record | Failure:
    from psbench.runner.single_run import execute

    return execute(run, _readers.append)


def serve() -> None:
    """The child's main loop."""
    # Keep the pipes from users' code, whose printing goes to stderr.
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    show_warnings_briefly()
    sys.breakpointhook = _refuse_breakpoint
    pending: queue.SimpleQueue[Callable[[], Any]] = queue.SimpleQueue()
    replying = threading.Lock()

    def listen() -> None:
        try:
            while True:
                pending.put(pickle.load(orders))
        finally:
            os._exit(1)  # the parent is gone

    def send_readings() -> None:
        while True:
            time.sleep(_SECONDS_PER_READING)
            with replying, contextlib.suppress(OSError):
                if _readers:
                    _send(replies, (False, _readers[-1]()))

    for duty in (listen, send_readings):
        threading.Thread(target=duty, daemon=True).start()
    while True:
        work = pending.get()
        _send(replies, None)
        try:
            result = work()
        except BaseException as error:
            result = Failure(explain(error), "".join(traceback.format_exception(error)))
        with replying:
            _readers.clear()
            _send(replies, (True, result))
