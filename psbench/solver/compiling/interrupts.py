"""Keep Ctrl-C out of LLVM.

An exception just after LLVM has taken over a module leaves Python owning it too. It is then freed
twice, which crashes the process.
"""

import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def shielding_llvm() -> Iterator[None]:
    """A Ctrl-C that arrives during a call of LLVM takes effect at the end of this block."""
    original, held = signal.getsignal(signal.SIGINT), []
    if not callable(original) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(number: int, frame: FrameType | None) -> None:
        modules = (each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame))
        if any(name.startswith("llvmlite.binding") for name in modules):
            held.append(number)
        else:
            original(number, frame)

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, original)
        if held:
            original(held[0], None)
