"""Note the data files that users' code reads, so that editing one outdates the stored run."""

import hashlib
import os
import site
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from psbench.resources import PACKAGE

_NOT_DATA = (".py", ".pyc", ".nbi", ".nbc", ".so")

_watchers: list[dict[str, str | None]] = []


def file_digest(path: str) -> str:
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


@contextmanager
def watching_reads() -> Iterator[dict[str, str]]:
    """On exit, the dictionary holds the digest of each file that was read and never written."""
    _install_hook()
    opened: dict[str, str | None] = {}
    digests: dict[str, str] = {}
    _watchers.append(opened)
    try:
        yield digests
    finally:
        _watchers.pop()
    digests.update({path: digest for path, digest in opened.items() if digest})


@cache
def _install_hook() -> None:
    folders = (sys.prefix, sys.base_prefix, site.getusersitepackages(), PACKAGE)
    ignored = tuple(f"{folder}{os.sep}" for folder in (*folders, "/proc", "/sys", "/dev"))

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or not _watchers or isinstance(arguments[0], int):
            return
        path, opened = os.fsdecode(arguments[0]), _watchers[-1]
        if arguments[2] & (os.O_WRONLY | os.O_RDWR):
            opened[path] = None
        elif path not in opened and not path.startswith(ignored) and not path.endswith(_NOT_DATA):
            opened[path] = None  # first, because taking the digest opens the file again
            opened[path] = file_digest(path) if Path(path).is_file() else None

    sys.addaudithook(note)
