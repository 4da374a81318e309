"""Read the files that users type, however their editor saved them, and write files whole."""

import codecs
import contextlib
import importlib.util
import os
import re
import shutil
import stat
import sys
import uuid
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from psbench.errors import InputError
from psbench.resources import is_users

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # ahead of UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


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
    """The text, with no byte-order mark and with plain newlines."""
    return _decode(_read_bytes(path), path)


def read_source(path: Path) -> str:
    """As `read_text`, but a Python file may also declare its encoding."""
    data = _read_bytes(path)
    if _encoding(data) == "utf-8":
        try:
            return importlib.util.decode_source(data)
        except (SyntaxError, UnicodeDecodeError):
            pass
    return _decode(data, path)


def _read_bytes(path: Path) -> bytes:
    protect(path)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # These files begin in ASCII, which UTF-16 without a mark pads with a zero byte.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data.find(b"\0", 0, 2), "utf-8")


def _decode(data: bytes, path: Path) -> str:
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: cannot decode the text; save it as UTF-8") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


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
