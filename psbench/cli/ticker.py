"""One line on stderr that says how far the work has come, on a terminal only."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

_SECONDS_PER_TICK = 0.2


def reading_text(reading: tuple[float, float | None]) -> str:
    evaluations, f = reading
    count = f"{evaluations:,.{int(evaluations < 100)}f} evaluations"
    return count if f is None else f"{count}, f = {f:.6g}"


def _is_debugging() -> bool:
    """A prompt of `breakpoint()` must not be overwritten."""
    frame = sys._current_frames().get(threading.main_thread().ident or 0)
    while frame is not None and frame.f_globals.get("__name__") != "bdb":
        frame = frame.f_back
    return frame is not None


@contextmanager
def ticking(text: Callable[[], str]) -> Iterator[None]:
    """From another thread, so that the line moves however long a call takes."""
    if not sys.stderr.isatty():
        yield
        return
    started, is_over = time.monotonic(), threading.Event()

    def show(line: str) -> None:
        click.echo(f"\r\x1b[K{line[: shutil.get_terminal_size().columns - 1]}", nl=False, err=True)

    def tick() -> None:
        while not is_over.wait(_SECONDS_PER_TICK):
            minutes, seconds = divmod(int(time.monotonic() - started), 60)
            if not _is_debugging():
                show(f"{minutes}:{seconds:02} {text()}")
        show("")

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        is_over.set()
        ticker.join()
