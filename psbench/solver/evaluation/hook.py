"""The way back from compiled code into Python."""

import ctypes
from collections.abc import Callable, Generator, Mapping

from psbench.solver.compiling.native import HOOK_TYPE
from psbench.solver.evaluation.batch import Account


class Hook:
    """Calls a handler for each event. An exception halts the run, and waits for `check`."""

    def __init__(self, account: Account, handlers: Mapping[int, Callable[[], None]]) -> None:
        self._error: BaseException | None = None
        self._is_closing = False
        self._server = self._serve(account, handlers)
        next(self._server)
        self._function = HOOK_TYPE(self._server.send)
        account.hook = ctypes.cast(self._function, ctypes.c_void_p).value or 0

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    def close(self) -> None:
        """Let go of the handlers, and of the search that they hold."""
        self._is_closing, self._error = True, None
        self._server.close()

    def _serve(
        self, account: Account, handlers: Mapping[int, Callable[[], None]]
    ) -> Generator[None, int, None]:
        # No exception can cross compiled code. A Ctrl-C that arrived there is raised at the first
        # Python instruction: ahead of a function's `try`, but within a resumed generator's.
        while not self._is_closing:
            try:
                while True:
                    handlers[(yield)]()
            except BaseException as error:
                if not self._is_closing:
                    self._error = self._error or error
                    account.is_halted = True
