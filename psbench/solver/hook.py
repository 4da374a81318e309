"""The way back from the compiled engine into Python."""

import ctypes
from collections.abc import Callable, Generator, Mapping
from typing import Any

from psbench.solver.state import HALTED

_C_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_int64)


class Hook:
    """Calls a handler for each event. An exception halts the run, and is kept in `error`."""

    def __init__(self, run: Any, handlers: Mapping[int, Callable[[], None]]) -> None:
        self.error: BaseException | None = None
        self._server = self._serve(run, handlers)
        next(self._server)
        self._function = _C_FUNCTION(self._server.send)
        run["hook"] = ctypes.cast(self._function, ctypes.c_void_p).value

    def close(self) -> None:
        """Let go of the handlers, and of the search that they hold."""
        self._server.close()

    def _serve(
        self, run: Any, handlers: Mapping[int, Callable[[], None]]
    ) -> Generator[None, int, None]:
        # No exception can cross compiled code. A Ctrl-C that arrived there is raised at the first
        # Python instruction: ahead of a function's `try`, but within a resumed generator's.
        while True:
            try:
                while True:
                    handlers[(yield)]()
            except GeneratorExit:
                return
            except BaseException as error:
                self.error = self.error or error
                run["state"] = HALTED
