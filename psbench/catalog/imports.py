"""Import users' modules afresh for each file that runs, and from their source.

A module left from an earlier file may be another of the same name, or out of date. So may Python's
bytecode cache, which misses an edit that keeps the size within the same second.
"""

import importlib
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType

from psbench.resources import is_users


class _FromSource(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _Finder:
    def __init__(self) -> None:
        self.modules: set[str] = set()  # users' own
        self.packages: set[str] = set()  # installed or missing ones that their code asked for
        self.added_paths: list[str] = []
        self.depth = 0

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        for folder in map(str, sys.path if path is None else path):
            if is_users(os.path.abspath(folder) + os.sep):  # noqa: PTH100
                place = Path(folder, name.rpartition(".")[2])
                # Python looks in a cached listing. These looks can be seen by whoever is watching.
                place.exists(), place.with_name(place.name + ".py").exists()
        spec = PathFinder.find_spec(name, path)
        if spec is not None and spec.origin is None:  # a folder with no __init__.py
            if any(is_users(each + os.sep) for each in spec.submodule_search_locations or ()):
                self.modules.add(name)
        elif spec is None or not is_users(str(spec.origin)):
            if path is None and name not in sys.stdlib_module_names:
                self.packages.add(name)
        elif isinstance(spec.loader, SourceFileLoader):
            self.modules.add(name)
            spec.loader = _FromSource(name, str(spec.origin))
            return spec
        else:
            Path(str(spec.origin)).exists()
        return None


_finder = _Finder()


def packages_asked_for() -> set[str]:
    return _finder.packages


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
