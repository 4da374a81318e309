"""One budget for several runs, which may be on several threads."""

import threading

from psbench.solver.status import Halt, Status


class SharedBudget:
    def __init__(self, calls: int) -> None:
        self.left, self._lock = calls, threading.Lock()

    def take(self, calls: int) -> None:
        with self._lock:
            if calls > self.left:
                raise Halt(Status.BUDGET_EXHAUSTED)
            self.left -= calls

    def close(self) -> None:
        """Each run ends at its next call."""
        with self._lock:
            self.left = 0
