"""Where and how a command's tables go: the options --format and --output."""

import contextlib
import functools
import mimetypes
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click

from psbench.errors import InputError
from psbench.files import check_writable, file_name, write_atomically

if TYPE_CHECKING:
    from psbench.reports.tables.table import Table

Command = Callable[..., Any]

_SUFFIXES = {
    "text": ".txt",
    "markdown": ".md",
    "csv": ".csv",
    "json": ".json",
    "latex": ".tex",
    "html": ".html",
}
_OTHER_SPELLINGS = {".htm": "html", ".markdown": "markdown", ".latex": "latex"}
# Formats that Python's own list lacks.
_FOREIGN = (
    ".xlsx",
    ".xlsm",
    ".ods",
    ".docx",
    ".odt",
    ".pptx",
    ".rtf",
    ".parquet",
    ".feather",
    ".pkl",
    ".pickle",
    ".npy",
    ".npz",
    ".mat",
    ".hdf5",
    ".db",
    ".sqlite",
    ".toml",
    ".yaml",
    ".yml",
    ".jsonl",
    ".ipynb",
    ".rst",
    ".webp",
)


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
        from psbench.reports.tables.render import render

        for group in [[table] for table in tables] if self.is_folder else [tables]:
            self.write(group[0].name, render(group, self.style))

    def path_for(self, name: str) -> Path | None:
        if self.path is None or not self.is_folder:
            return self.path
        return self.path / (file_name(name) + _SUFFIXES[self.style])

    def check(self, *names: str) -> None:
        """Before the work, and again once its inputs are known. `names` are of the tables.

        A file that the user names is theirs to replace, but not one that psbench names for them.
        """
        if self.path is not None:
            check_writable(self.path / "table" if self.is_folder else self.path)
        for path in filter(None, map(self.path_for, names if self.is_folder else ())):
            from psbench.reports.folders import TableFolder

            TableFolder(path.parent).check(path.name)

    def write(self, name: str, text: str) -> None:
        if (path := self.path_for(name)) is None:
            click.echo(text, self.stdout, nl=False)
            return
        try:
            if self.is_folder:
                from psbench.reports.folders import TableFolder

                TableFolder(path.parent).write(path.name, text.encode())
            else:
                self.check(name)
                write_atomically(path, text.encode())
        except InputError:
            click.echo(text, self.stdout, nl=False)  # the work is done, and must not be lost
            raise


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
    style = style or "text" if is_folder else _style_of(path, style)
    output = Output(style, path, is_folder, sys.stdout)
    output.check()
    return output


def _style_of(path: Path, asked: str | None) -> str:
    """No file gets a suffix that promises another kind of content."""
    suffix = path.suffix.lower()
    by_suffix = {each: name for name, each in _SUFFIXES.items()} | _OTHER_SPELLINGS
    if suffix in by_suffix:
        if asked not in (None, by_suffix[suffix]) and suffix != ".txt":  # every format is text
            raise InputError(
                f"--format {asked} contradicts the name {path}; "
                f"end the name in {_SUFFIXES[asked]}, or leave out --format"
            )
        return asked or by_suffix[suffix]
    kind, compression = mimetypes.MimeTypes().guess_type(f"table{suffix}")
    if (
        suffix in _FOREIGN
        or compression
        or kind not in (None, "text/plain", "application/octet-stream")
    ):
        raise InputError(
            f"cannot write {path}: psbench makes no {suffix} files; end the name in "
            + ", ".join(_SUFFIXES.values())
        )
    return asked or "text"
