"""A child process that makes runs, so that a crash or a timeout costs only the run in it."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from typing import IO, Any

from psbench.errors import show_warnings_briefly
from psbench.experiments.runs import Failure, Record, Run


class Worker:
    """Starts its process when first needed, and again after losing it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def execute(self, run: Run, timeout: float | None) -> Record | Failure:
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
            result: Record | Failure = pickle.load(process.stdout)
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


def serve() -> None:
    """The child's main loop."""
    # Keep the pipes from users' code, whose printing goes to stderr.
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    show_warnings_briefly()
    pending: queue.SimpleQueue[tuple[Run, bool]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                pending.put(pickle.load(orders))
        finally:
            os._exit(1)  # the parent is gone

    threading.Thread(target=listen, daemon=True).start()
    from psbench.experiments.execution import compile_engine, execute

    while True:
        run, is_timed = pending.get()
        if is_timed:
            compile_engine(run)
        _send(replies, None)
        _send(replies, execute(run))
