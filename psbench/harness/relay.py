"""Carry an exception, or Ctrl-C, past a package that would swallow it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self


class Relay:
    """Keeps the first exception of the functions that it wraps, and raises it on leaving."""

    def __init__(self) -> None:
        self._error: BaseException | None = None
        self._is_calling = False
        self._take_back_ctrl_c: Callable[[], object] = lambda: None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._error is not None:
            raise self._error

    def wrap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            if self._error is not None:
                raise self._error
            try:
                self._is_calling = True
                self._take_back_ctrl_c()
                return function(*arguments)
            except BaseException as error:
                self._error = error
                raise
            finally:
                self._is_calling = False

        return call

    def attempt(self, function: Callable[[], Any]) -> Any:
        """For a caller that no exception can pass through: None stands for one."""
        with suppress(BaseException):
            return self.wrap(function)()
        return None

    @contextmanager
    def taking_ctrl_c(self) -> Iterator[None]:
        """For a package that installs a handler of its own, and leaves it there."""
        original = signal.getsignal(signal.SIGINT)
        if original is None or threading.current_thread() is not threading.main_thread():
            yield
            return

        def interrupt(*_: object) -> None:
            self._error = KeyboardInterrupt()
            if self._is_calling:
                raise self._error

        handler = interrupt if callable(original) else original
        self._take_back_ctrl_c = lambda: signal.signal(signal.SIGINT, handler)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, original)
