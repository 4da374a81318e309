"""Import users' modules afresh for each file that runs, and note where each came from.

A module left from an earlier file may be another of the same name, or out of date. So may Python's
bytecode cache, which misses an edit that keeps the size within the same second.
"""

import hashlib
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

from psbench.resources import is_users

HELD_TEXT = "psbench-modules-"  # names the folders of modules that a `Script` holds as text


class _FromSource(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _Finder:
    def __init__(self) -> None:
        self.modules: set[str] = set()  # users' own, which can be imported again
        self.sources: dict[str, str] = {}  # of those, since `noting_sources` began
        self.lasting_sources: dict[str, str] = {}  # of what a process can import only once
        self.added_paths: list[str] = []
        self.depth = 0

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]  # an editable install has its own
        spec = _first_spec(later, name, path)
        if name.partition(".")[0] in ("psbench", *sys.stdlib_module_names) and not _is_own(spec):
            return spec
        noted = self.lasting_sources
        if spec is not None and _is_own(spec):
            if spec.origin is None or isinstance(spec.loader, SourceFileLoader):
                self.modules.add(name)
                noted = self.sources
            if isinstance(spec.loader, SourceFileLoader):
                spec.loader = _FromSource(name, str(spec.origin))
            if HELD_TEXT in _place(spec):
                return spec
            if spec.has_location:
                noted[f"file:{spec.origin}"] = digest_of(str(spec.origin))
        parent = sys.modules.get(name.rpartition(".")[0])
        if getattr(parent, "__file__", None) is None:  # it is on top, or in a namespace package
            (noted if spec else self.sources)[f"module:{name}"] = _origin(spec)
        return spec


_finder = _Finder()


def _first_spec(finders: list[Any], name: str, path: Sequence[str] | None) -> ModuleSpec | None:
    specs = (each.find_spec(name, path) for each in finders if hasattr(each, "find_spec"))
    return next(filter(None, specs), None)


def _place(spec: ModuleSpec) -> str:
    folders = (each + os.sep for each in spec.submodule_search_locations or ())
    return str(spec.origin) if spec.has_location else next(folders, "<built in>")


def _is_own(spec: ModuleSpec | None) -> bool:
    return spec is not None and is_users(_place(spec))


def _origin(spec: ModuleSpec | None) -> str:
    """An installed package has no digests, but its files are new after any upgrade."""
    if spec is None or not spec.has_location or HELD_TEXT in _place(spec):
        return ""
    path = Path(str(spec.origin)).resolve()
    return str(path) if _is_own(spec) or not path.exists() else f"{path} {path.stat().st_mtime_ns}"


def origin_of(module: str) -> str:
    """Where an import would find it now; "" if nowhere."""
    if "." not in module:  # not from `sys.modules`, where a package may have replaced itself
        return _origin(
            _first_spec([each for each in sys.meta_path if each is not _finder], module, None)
        )
    try:
        return _origin(importlib.util.find_spec(module))
    except (ImportError, ValueError):
        return ""


def digest_of(path: str) -> str:
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


@contextmanager
def noting_sources() -> Iterator[dict[str, str]]:
    """The dictionary gets the digest of each `file:` imported, and the origin of each `module:`."""
    sources = _finder.sources = {}
    yield sources
    sources |= _finder.lasting_sources
    _finder.sources = {}


@contextmanager
def fresh_imports() -> Iterator[None]:
    """What the context imports stays in place until the next, as a loaded problem may need it."""
    for name in _finder.modules:
        sys.modules.pop(name, None)
    _finder.modules.clear()
    if _finder.depth == 0:
        sys.path[:] = [folder for folder in sys.path if folder not in _finder.added_paths]
        _finder.added_paths.clear()
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _finder)
    importlib.invalidate_caches()
    before, _finder.depth = list(sys.path), _finder.depth + 1
    try:
        yield
    finally:
        _finder.depth -= 1
        _finder.added_paths += [folder for folder in sys.path if folder not in before]
        if _finder.depth == 0:
            sys.meta_path.remove(_finder)
