"""Where and how a command's tables go: the options --format and --output, and progress."""

import contextlib
import functools
import os
import shutil
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click

from psbench.errors import InputError
from psbench.files import check_writable, file_name, write_atomically

if TYPE_CHECKING:
    from psbench.reports.table import Table

Command = Callable[..., Any]

_SUFFIXES = {"text": ".txt", "markdown": ".md", "csv": ".csv", "json": ".json", "latex": ".tex"}


@dataclass(frozen=True)
class Output:
    style: str
    path: Path | None
    is_folder: bool
    stdout: TextIO

    @property
    def is_data(self) -> bool:
        return self.style in ("csv", "json")

    def write_tables(self, tables: list["Table"]) -> None:
        from psbench.reports.render import render

        for group in [[table] for table in tables] if self.is_folder else [tables]:
            self.write(group[0].name, render(group, self.style))

    def write(self, name: str, text: str) -> None:
        if self.path is None:
            click.echo(text, self.stdout, nl=False)
        elif self.is_folder:
            write_atomically(self.path / (file_name(name) + _SUFFIXES[self.style]), text.encode())
        else:
            write_atomically(self.path, text.encode())


def output_options(command: Command) -> Command:
    """Gives the command one argument, `output`."""

    @click.option(
        "--format",
        "style",
        type=click.Choice(list(_SUFFIXES), case_sensitive=False),
        help="[default: by the suffix of --output, else text]",
    )
    @click.option(
        "--output",
        "-o",
        metavar="PATH",
        help="Write to this file or, if it is a folder or ends in /, to one file a table.",
    )
    @functools.wraps(command)
    def wrapped(style: str | None, output: str | None, **options: Any) -> Any:
        chosen = _output(style, output)
        with contextlib.redirect_stdout(sys.stderr):  # what users' code prints is not the output
            return command(output=chosen, **options)

    return wrapped


def _output(style: str | None, place: str | None) -> Output:
    if place is None or place == "-":
        return Output(style or "text", None, False, sys.stdout)
    if not place:
        raise InputError("--output is empty; name a file or a folder")
    path = Path(place)
    is_folder = place.endswith(("/", os.sep)) or path.is_dir()
    check_writable(path / "table" if is_folder else path)
    by_suffix = {suffix: name for name, suffix in _SUFFIXES.items()}
    return Output(style or by_suffix.get(path.suffix.lower(), "text"), path, is_folder, sys.stdout)


class ProgressLine:
    """One line on stderr that rewrites itself, on a terminal only. Empty text clears it."""

    def __init__(self) -> None:
        self._shown_at = -1.0

    def __call__(self, text: str) -> None:
        if sys.stderr.isatty() and (not text or time.monotonic() > self._shown_at + 0.1):
            self._shown_at = time.monotonic() if text else -1.0
            width = shutil.get_terminal_size().columns - 1
            click.echo(f"\r\x1b[K{text[:width]}", nl=False, err=True)
