"""Notice a solver that takes its task to another process, where the meter cannot count."""

import mmap
import os

from psbench.errors import InputError

_MESSAGE = (
    "the solver used the task in another process, where psbench cannot count its calls; "
    "call it in the solver's own process, from threads if you like, and use --jobs for more cores"
)


class ProcessGuard:
    """A copy of the task reaches another process by a fork, or by being pickled."""

    def __init__(self, max_calls: int) -> None:
        self._pid, self._max_calls = os.getpid(), max_calls
        # Anonymous memory stays shared after a fork.
        self._calls_in_children = memoryview(mmap.mmap(-1, 8)).cast("q")
        self._was_pickled = False

    def note_calls(self, count: int) -> None:
        """A child is served up to the budget, as a parent may wait for ever on one that raises."""
        if os.getpid() == self._pid:
            if self._calls_in_children[0]:
                raise InputError(_MESSAGE)
            return
        self._calls_in_children[0] += count
        if self._calls_in_children[0] > self._max_calls:
            raise InputError(_MESSAGE)

    def refuse_pickling(self) -> InputError:
        self._was_pickled = True
        return InputError(_MESSAGE)

    def fault(self, has_failed: bool) -> InputError | None:
        """After the run. A solver that could not pickle the task may have gone on in series."""
        is_at_fault = self._calls_in_children[0] or (self._was_pickled and has_failed)
        return InputError(_MESSAGE) if is_at_fault else None
