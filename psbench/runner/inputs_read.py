"""Note all that users' code learns from outside itself, so that a change outdates the stored run.

An *input* is named by a kind and a subject, such as "file:/data/x.csv", and has a state that can
be looked up again. Whatever cannot be looked up again, such as another program, is "external".
"""

import hashlib
import importlib.util
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, wraps
from pathlib import Path
from types import FrameType
from typing import Any

from psbench.catalog.imports import packages_asked_for
from psbench.resources import is_users

EXTERNAL = "external"

_CACHES = (".pyc", ".nbi", ".nbc")
_LISTINGS = ("os.listdir", "os.scandir")
_NATIVE_READS = ("sqlite3.connect", "ctypes.dlopen")
_CREATIONS = ("tempfile.mkdtemp", "tempfile.mkstemp")
_EXTERNAL_EVENTS = (
    *("subprocess.Popen", "os.system", "os.exec", "os.spawn", "os.posix_spawn", "os.fork"),
    *("socket.connect", "socket.sendto"),
)


def state_of(name: str) -> str:
    kind, _, subject = name.partition(":")
    try:
        if kind == "file":
            if not (path := Path(subject)).is_file():
                return "folder" if path.is_dir() else "special" * path.exists()
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        if kind == "listing":
            return _digest(sorted(set(os.listdir(subject)) - {"__pycache__", ".psbench"}))  # noqa: PTH208
        if kind == "environment":
            return _digest(os.environ.get(subject))
        if kind == "package":
            spec = importlib.util.find_spec(subject)
            return str(Path(spec.origin).stat().st_mtime_ns) if spec and spec.origin else ""
    except (OSError, ValueError):
        return ""
    return "unknown"


def _digest(facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()


class _Watcher:
    def __init__(self) -> None:
        self.inputs: dict[str, str] = {}
        self._made: set[str] = set()  # files and folders whose content the run itself has given
        self._busy = threading.local()

    def note(self, kind: str, subject: Any) -> None:
        if getattr(self._busy, "flag", False) or isinstance(subject, int):
            return
        self._busy.flag = True  # looking the state up opens the file again
        try:
            subject = os.fsdecode("." if subject is None else subject)
            if kind not in ("file", "listing") or self._is_input(subject):
                name = f"{kind}:{subject}"
                if name not in self.inputs:
                    self.inputs[name] = state_of(name)
        finally:
            self._busy.flag = False

    def _is_input(self, subject: str) -> bool:
        path = Path(subject).absolute()
        is_made = not self._made.isdisjoint(map(str, (path, *path.parents)))
        return is_users(str(path) + os.sep) and not is_made and not subject.endswith(_CACHES)

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            if arguments[2] & (os.O_TRUNC | os.O_EXCL):
                self._made.add(str(Path(os.fsdecode(arguments[0])).absolute()))
            elif not arguments[2] & os.O_WRONLY:
                self.note("file", arguments[0])
        elif event in _CREATIONS:
            self._made.add(os.fsdecode(arguments[0]))
        elif event in _LISTINGS:
            if not _is_importing(sys._getframe(2)) and _is_for_users(sys._getframe(2)):
                self.note("listing", arguments[0])
        elif event in _NATIVE_READS and _is_for_users(sys._getframe(2)):
            self.note("file", arguments[0])
        elif event in _EXTERNAL_EVENTS and _is_for_users(sys._getframe(2)):
            self.inputs[EXTERNAL] = event


def _is_importing(frame: FrameType) -> bool:
    return frame.f_code.co_filename.startswith("<frozen importlib")


def _is_for_users(frame: FrameType | None, depth: int = 1000) -> bool:
    """Whether users' code is behind this call, and not a library that is loading or compiling."""
    while frame is not None and depth > 0:
        code = frame.f_code
        if is_users(code.co_filename):
            return True
        if code.co_name == "<module>" or frame.f_globals.get("__name__", "").startswith("numba."):
            return False
        frame, depth = frame.f_back, depth - 1
    return False


_watchers: list[_Watcher] = []


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if _watchers:
            _watchers[-1].hear(event, arguments)

    sys.addaudithook(hear)


@contextmanager
def _spying(owner: Any, name: str, spy: Callable[..., None]) -> Iterator[None]:
    """For the looks that Python does not announce."""
    original = getattr(owner, name)

    @wraps(original)
    def spied(*arguments: Any, **keywords: Any) -> Any:
        spy(sys._getframe(1), *arguments)
        return original(*arguments, **keywords)

    setattr(owner, name, spied)
    try:
        yield
    finally:
        setattr(owner, name, original)


@contextmanager
def watching_reads(is_wanted: bool = True) -> Iterator[dict[str, str]]:
    """The dictionary gets the state of each input, as the code within first met it."""
    if not is_wanted:
        yield {}
        return
    is_users("")  # its first call looks at the environment, which must not be watched yet
    _listen()
    watcher = _Watcher()

    def look(frame: FrameType, path: Any = None, *_: Any) -> None:
        if isinstance(path, str | bytes | os.PathLike) and _is_for_users(frame):
            watcher.note("file", path)

    def look_up(frame: FrameType, _: Any, key: Any) -> None:
        if isinstance(key, str) and _is_for_users(frame, depth=3):
            watcher.note("environment", key)

    with ExitStack() as stack:
        for name in ("stat", "lstat", "access"):
            stack.enter_context(_spying(os, name, look))
        stack.enter_context(_spying(type(os.environ), "__getitem__", look_up))
        _watchers.append(watcher)
        stack.callback(_watchers.pop)
        yield watcher.inputs
    for package in packages_asked_for():
        watcher.note("package", package)
