"""Find a problem by its name, its file or its CUTEst name."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Protocol

from psbench.catalog.scripts import Script
from psbench.errors import InputError, unknown
from psbench.model.definition import Definition
from psbench.model.problem import Problem
from psbench.model.sizes import Sizes
from psbench.resources import bundled

_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<member>[^:/\\]+))?", re.IGNORECASE | re.DOTALL)


class Entry(Protocol):
    """A problem that can be described, sent to another process and built there."""

    @property
    def name(self) -> str: ...
    @property
    def label(self) -> str: ...
    @property
    def digest(self) -> str:
        """A hash of the problem's source."""

    @property
    def is_bundled(self) -> bool: ...
    def size(self, n: int | None) -> int:
        """`n` if it is valid, and the default size for None."""

    def select(self, text: str) -> list[int]:
        """The valid sizes that a list or range asks for."""

    def facts(self) -> dict[str, str]: ...
    def built(self, n: int) -> AbstractContextManager[Problem]: ...


@dataclass(frozen=True)
class FileEntry:
    """A problem in a problem file."""

    script: Script
    name: str
    label: str
    is_bundled: bool
    default_n: int
    sizes: Sizes
    description: dict[str, str] = field(compare=False)

    @property
    def digest(self) -> str:
        return self.script.digest

    def size(self, n: int | None) -> int:
        return self.default_n if n is None else self.sizes.check(n, self.name)

    def select(self, text: str) -> list[int]:
        return self.sizes.select(text, self.name)

    def facts(self) -> dict[str, str]:
        return self.description

    @contextmanager
    def built(self, n: int) -> Iterator[Problem]:
        """The file runs anew, so that no run sees state that another left behind."""
        with self.script.running() as module:
            with self.script.blamed():
                problem = _definitions(module)[self.name](n)
            yield problem


def _definitions(module: ModuleType) -> dict[str, Definition]:
    return {item.name: item for item in vars(module).values() if isinstance(item, Definition)}


def _entries(path: Path, is_bundled: bool) -> list[FileEntry]:
    script = Script.read(path)
    with script.running() as module:
        return [
            FileEntry(
                script,
                definition.name,
                definition.label,
                is_bundled,
                definition.default_n,
                definition.sizes,
                {
                    "formula": definition.formula,
                    "caveat": definition.caveat,
                    "sizes": str(definition.sizes),
                    "source": definition.source,
                    "aliases": ", ".join(definition.aliases),
                },
            )
            for definition in _definitions(module).values()
        ]


@cache
def bundled_entries() -> list[FileEntry]:
    paths = bundled("problems").glob("*.py")
    return sorted(
        (entry for path in paths for entry in _entries(path, True)), key=lambda entry: entry.name
    )


def plain_name(name: str) -> str:
    """Without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def split_file_name(name: str) -> tuple[str, str | None] | None:
    """The path and the member in `file.py` or `file.py:member`; None for any other name."""
    match = _FILE.fullmatch(name)
    return (match["path"], match["member"]) if match else None


def find_problem(name: str, folder: Path = Path()) -> Entry:
    """`name` is a bundled problem, `cutest:NAME`, or a file relative to `folder`."""
    name = name.strip()
    if in_file := split_file_name(name):
        return _find_in_file(folder / Path(in_file[0]).expanduser(), in_file[1])
    if name.casefold().startswith("cutest:"):
        from psbench.catalog.cutest import find_cutest

        return find_cutest(name.partition(":")[2])
    return _find_among(bundled_entries(), name)


def _find_among(entries: list[FileEntry], name: str) -> FileEntry:
    for entry in entries:
        spellings = [entry.name, entry.label, *entry.description["aliases"].split(", ")]
        if plain_name(name) in map(plain_name, filter(None, spellings)):
            return entry
    raise unknown("problem", name, [entry.name for entry in entries])


def _find_in_file(path: Path, member: str | None) -> FileEntry:
    entries = _entries(path, False)
    if not entries:
        raise InputError(
            f"{path} defines no problem; put @psbench.problem(n=...) on a function that "
            "takes n and returns a psbench.Problem"
        )
    if member is not None:
        return _find_among(entries, member)
    for entry in entries:
        if len(entries) == 1 or plain_name(entry.name) == plain_name(path.stem):
            return entry
    names = ", ".join(entry.name for entry in entries)
    raise InputError(f"{path} defines {names}; choose one, as in {path}:{entries[0].name}")


def load_problem(name: str | os.PathLike[str], n: int | None = None) -> Problem:
    """A bundled problem, a problem file or `cutest:NAME`, with n variables or its default size."""
    entry = find_problem(os.fspath(name))
    with entry.built(entry.size(n)) as problem:
        return problem
