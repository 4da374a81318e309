"""Find a problem by its name, its file or its CUTEst name."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import ModuleType

from psbench.catalog.entry import Entry, Shape, Traits, shape_by_building, traits_by_building
from psbench.catalog.outside import OUTSIDE_SETS, find_outside
from psbench.catalog.scripts import Script
from psbench.errors import InputError, unknown
from psbench.objective.definition import Definition
from psbench.objective.problem import Problem
from psbench.objective.sizes import Sizes
from psbench.resources import bundled

FOLDER_SUITES = ("simulators", "designs", "disguises")

_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<member>[^:/\\]+))?", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class FileEntry:
    """A problem in a problem file."""

    script: Script
    name: str
    label: str
    function_name: str
    is_bundled: bool
    default_n: int
    sizes: Sizes
    description: dict[str, str] = field(compare=False)

    @property
    def digest(self) -> str:
        return self.script.digest

    @property
    def has_quick_shape(self) -> bool:
        return self.is_bundled

    def size(self, n: int | None) -> int:
        return self.default_n if n is None else self.sizes.check(n, self.name)

    def nearest_size(self, n: int) -> int:
        return self.sizes.nearest(n)

    def select(self, text: str) -> list[int]:
        return self.sizes.select(text, self.name)

    def facts(self) -> dict[str, str]:
        return self.description

    def traits(self, n: int) -> Traits:
        return traits_by_building(self, n)

    def shape(self, n: int) -> Shape:
        return shape_by_building(self, n)

    @contextmanager
    def built(self, n: int) -> Iterator[Problem]:
        """The file runs anew, so that no run sees state that another left behind."""
        with self.script.running() as module:
            with self.script.blamed():
                problem = _definitions(module)[self.name](n)
            yield problem


def _definitions(module: ModuleType) -> dict[str, Definition]:
    found: dict[str, Definition] = {}
    for item in vars(module).values():
        if isinstance(item, Definition) and found.setdefault(item.name, item) is not item:
            raise InputError(
                f"{module.__file__} defines two problems called {item.name}; rename one"
            )
    return found


def file_entries(path: Path, is_bundled: bool = False) -> list[FileEntry]:
    script = Script.read(path)
    with script.running() as module:
        return [
            FileEntry(
                script,
                definition.name,
                definition.label,
                getattr(definition.build, "__name__", definition.name),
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
        (entry for path in paths for entry in file_entries(path, True)),
        key=lambda entry: entry.name,
    )


@cache
def folder_entries(suite: str) -> list[FileEntry]:
    paths = sorted((bundled("problems") / suite).glob("*.py"))
    return [entry for path in paths for entry in file_entries(path, True)]


def plain_name(name: str) -> str:
    """Without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def split_file_name(name: str) -> tuple[str, str | None] | None:
    """The path and the member in `file.py` or `file.py:member`; None for any other name."""
    match = _FILE.fullmatch(name)
    return (match["path"], match["member"]) if match else None


def find_problem(name: str, folder: Path = Path()) -> Entry:
    """`name` is a bundled problem, `SET:NAME`, or a file relative to `folder`."""
    name = name.strip()
    if in_file := split_file_name(name):
        return _find_in_file(folder / Path(in_file[0]).expanduser(), in_file[1])
    if name.casefold().startswith("cutest:"):
        from psbench.catalog.cutest import find_cutest

        return find_cutest(name.partition(":")[2])
    suite, colon, code = name.partition(":")
    if colon and suite.casefold() in FOLDER_SUITES:
        return _find_among(folder_entries(suite.casefold()), name)
    if colon and suite.casefold() in OUTSIDE_SETS:
        return find_outside(suite.casefold(), code)
    if not _match(bundled_entries(), name) and os.path.isfile(folder / f"{name}.py"):  # noqa: PTH113
        raise InputError(f"unknown problem {name!r}; did you mean the file {name}.py?")
    return _find_among(bundled_entries(), name)


def _find_among(entries: list[FileEntry], name: str) -> FileEntry:
    if found := _match(entries, name):
        return found
    raise unknown("problem", name, [entry.name for entry in entries])


def _match(entries: list[FileEntry], name: str) -> FileEntry | None:
    """An exact name wins over a function's, a label or an alias, and those over a loose match."""

    def others(entry: FileEntry) -> list[str]:
        aliases = filter(None, entry.description["aliases"].split(", "))
        return [entry.name, entry.function_name, entry.label, *aliases]

    for matches in (
        [entry for entry in entries if name == entry.name],
        [entry for entry in entries if name in others(entry)],
        [entry for entry in entries if plain_name(name) in map(plain_name, others(entry))],
    ):
        if len(matches) > 1:
            names = " or ".join(entry.name for entry in matches)
            raise InputError(f"{name!r} could mean {names}; give the exact name")
        if matches:
            return matches[0]
    return None


def _find_in_file(path: Path, member: str | None) -> FileEntry:
    entries = file_entries(path, False)
    if not entries:
        raise InputError(
            f"{path} defines no problem; put @psbench.problem(n=...) on a function that "
            "takes n and returns a psbench.Problem"
        )
    if member is not None:
        return _find_among(entries, member)
    if found := entries[0] if len(entries) == 1 else _match(entries, path.stem):
        return found
    names = ", ".join(entry.name for entry in entries)
    raise InputError(
        f"{path} defines {names}; choose one, as in {path}:{entries[0].name}, "
        f"or compare solvers on all of them with --suite {path}"
    )


def load_problem(name: str | os.PathLike[str], n: int | None = None) -> Problem:
    """A bundled problem, a problem file or `cutest:NAME`, with n variables or its default size."""
    entry = find_problem(os.fspath(name))
    with entry.built(entry.size(n)) as problem:
        return problem
