"""Read the files that users type, keep outputs from replacing them, and write files whole."""

import contextlib
import os
import re
import shutil
import stat
import sys
import tokenize
import uuid
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

from psbench.errors import InputError
from psbench.resources import is_users

# The device and number of each file that the present command has read.
_protected: set[tuple[int, int]] = set()


def protect(path: Path) -> None:
    """No output may overwrite this input, under any of its names."""
    if identity := _identity(path):
        _protected.add(identity)


def forget_inputs() -> None:
    _protected.clear()


_readers: list[set[str]] = []


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        is_read = event == "open" and _readers and not arguments[2] & os.O_WRONLY
        if is_read and not isinstance(arguments[0], int):
            for paths in _readers:
                paths.add(os.fsdecode(arguments[0]))

    sys.addaudithook(hear)


@contextlib.contextmanager
def noting_reads() -> Iterator[set[str]]:
    """The files that Python opens to read, so that they can be protected from the outputs."""
    _listen()
    paths: set[str] = set()
    _readers.append(paths)
    try:
        yield paths
    finally:
        _readers.pop()


def users_files(paths: set[str]) -> list[str]:
    """Those that are the user's own and still exist, by their absolute paths."""
    whole = sorted({Path(path).absolute() for path in paths})
    return [str(path) for path in whole if is_users(str(path)) and _identity(path)]


@contextlib.contextmanager
def protecting_reads(is_wanted: bool) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        paths = stack.enter_context(noting_reads()) if is_wanted else set()
        yield
    for path in paths:
        protect(Path(path))


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        facts = path.stat()
    except (OSError, ValueError):
        return None
    return (facts.st_dev, facts.st_ino) if stat.S_ISREG(facts.st_mode) else None


def _refuse_if_protected(path: Path) -> None:
    if _identity(path) in _protected:
        raise InputError(
            f"cannot write {path}: it is an input of this command; choose another path"
        )


def read_text(path: Path) -> str:
    """UTF-8 text, with no byte-order mark and with plain newlines."""
    return _read(path, partial(Path.open, encoding="utf-8-sig"))


def read_source(path: Path) -> str:
    """A Python file, as Python itself reads it."""
    return _read(path, tokenize.open)


def _read(path: Path, open_text: Callable[[Path], IO[str]]) -> str:
    protect(path)
    not_text = InputError(f"{path}: cannot decode the text; save it as UTF-8")
    try:
        with open_text(path) as file:
            text = file.read()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except (UnicodeDecodeError, SyntaxError):
        raise not_text from None
    if "\0" in text:  # neither TOML nor Python allows it, and UTF-16 is full of it
        raise not_text
    return text


def write_atomically(path: Path, data: bytes, is_checked: bool = True) -> None:
    """Readers see the old file or the whole new one, even if the writer is killed."""
    if is_checked:
        _refuse_if_protected(path)
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_symlink() or (path.exists() and not path.is_file()):  # such as /dev/stdout
            path.write_bytes(data)
            return
        temporary.write_bytes(data)
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(path, temporary)
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def file_name(text: str) -> str:
    """Users' text, reduced to what is safe in a file name on any system."""
    return re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[:80] or "unnamed"


def check_writable(path: Path) -> None:
    """Refuse a hopeless output path before the work, not after it."""
    _refuse_if_protected(path)
    try:
        nearest = next(place for place in (path, *path.absolute().parents) if place.exists())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None
    if nearest != path and not nearest.is_dir():
        raise InputError(f"cannot write {path}: {nearest} is not a folder; choose another path")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied; choose another path")
