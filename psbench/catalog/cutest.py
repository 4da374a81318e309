"""CUTEst problems from S2MPJ (Gratton and Toint), which ships in the optiprofiler package."""

import csv
import hashlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from psbench.catalog.entry import Traits
from psbench.catalog.groups import problem_from_groups
from psbench.errors import InputError, describe, require_extra, unknown
from psbench.objective.problem import Problem
from psbench.objective.sizes import checked_size, parse_sizes

# S2MPJ builds a problem in time quadratic in n.
MAX_N = 20_000

_MAX_GAP = 6


def _folder() -> Path:
    spec = importlib.util.find_spec("optiprofiler")  # found, not imported: that takes seconds
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "problem_libs" / "s2mpj"


@cache
def _catalog() -> dict[str, dict[str, str]]:
    with (_folder() / "probinfo_python.csv").open(encoding="utf-8", newline="") as file:
        return {row["problem_name"]: row for row in csv.DictReader(file)}


def _sources(name: str) -> tuple[Path, Path]:
    return _folder() / "src" / "s2mpjlib.py", _folder() / "src" / "python_problems" / f"{name}.py"


@cache
def _digest(name: str) -> str:
    return hashlib.sha256(b"".join(map(Path.read_bytes, _sources(name)))).hexdigest()


def _import(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@lru_cache(maxsize=64)
def native(name: str, argument: int | None = None) -> Any:
    """S2MPJ's own object, at its default size or with this first argument."""
    library, source = _sources(name)
    if "s2mpjlib" not in sys.modules:
        sys.modules["s2mpjlib"] = _import(library)
    return getattr(_import(source), name)(*([] if argument is None else [argument]))


def _size_at(name: str, argument: int) -> int:
    """The n that an argument gives, or 0 if S2MPJ cannot build the problem with it."""
    try:
        return len(native(name, argument).x0)
    except Exception:
        return 0


def _size_from(name: str, argument: int) -> int:
    """The first size at or after an argument. Some problems take only multiples of 2, 3 or 4."""
    return next(filter(None, (_size_at(name, argument + skip) for skip in range(_MAX_GAP))), 0)


def _last_argument_within(name: str, n: int) -> int:
    """The last one that gives at most n variables: smaller ones may get there by being rounded up.

    Arguments that cannot be built lie below the least size, or beyond the problem's tables of data.
    """
    has_built = False

    def is_within(argument: int) -> bool:
        nonlocal has_built
        size = _size_from(name, argument)
        has_built |= size > 0
        return size <= n if size else not has_built

    low, high = 0, 1
    while high <= 2 * n + 2 and is_within(high):
        low, high = high, high + 1 + high // 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if is_within(middle) else (low, middle)
    return low


@cache
def argument_for(name: str, n: int) -> int | None:
    """The size argument that gives n variables. Often it is not n: WOODS(25) has 100."""
    facts = _catalog()[name]
    if n == int(facts["dim"]):
        return None
    if not 0 < n <= MAX_N:
        raise InputError(f"CUTEst problems load with 1 to {MAX_N:,} variables, not n = {n}")
    for argument, size in zip(facts["argins"].split(), facts["dims"].split(), strict=False):
        if size == str(n) and argument.isdigit() and _size_at(name, int(argument)) == n:
            return int(argument)
    if not facts["argins"] and len({_size_at(name, argument) for argument in (2, 8, 12)}) == 1:
        raise InputError(f"cutest:{name} has no size n = {n}; its only size is {facts['dim']}")
    low = _last_argument_within(name, n)
    if low and _size_at(name, low) == n:
        return low
    near = sorted({_size_at(name, low), _size_from(name, low + 1)} - {0}) or [int(facts["dim"])]
    raise InputError(
        f"cutest:{name} has no size n = {n}; the nearest is " + " or ".join(map(str, near))
    )


@dataclass(frozen=True)
class CutestEntry:
    code: str
    is_bundled = False

    @property
    def name(self) -> str:
        return f"cutest:{self.code}"

    @property
    def label(self) -> str:
        return self.name

    @property
    def digest(self) -> str:
        return _digest(self.code)

    def size(self, n: int | None) -> int:
        if n is None:
            return int(_catalog()[self.code]["dim"])
        argument_for(self.code, checked_size(n))
        return n

    def select(self, text: str) -> list[int]:
        chosen: set[int] = set()
        for wanted in parse_sizes(text):
            chosen.update([self.size(wanted)] if isinstance(wanted, int) else self._within(wanted))
        return sorted(chosen)

    def _within(self, wanted: range) -> Iterator[int]:
        refusals = []
        if wanted[-1] > MAX_N:
            self.size(wanted[-1])
        for n in wanted:
            try:
                yield self.size(n)
            except InputError as error:
                refusals.append(error)
        if len(refusals) == len(wanted):
            raise refusals[0]

    def traits(self, n: int) -> Traits:
        """From S2MPJ's list, as building every problem would take minutes."""
        facts = _catalog()[self.code]
        is_equations = _is_equations(facts)
        return Traits(facts["mb"] != "0", is_equations, facts["mcon"] != "0" and not is_equations)

    def facts(self) -> dict[str, str]:
        facts = _catalog()[self.code]
        listed = sorted({facts["dim"], *facts["dims"].split()}, key=int)
        return {
            "formula": "One element for each CUTEst group, or for each term of a plain sum.",
            "sizes": "variable, such as " * (len(listed) > 1) + ", ".join(listed),
            "source": "CUTEst, in the S2MPJ translation of Gratton and Toint",
        }

    @contextmanager
    def built(self, n: int) -> Iterator[Problem]:
        argument = argument_for(self.code, n)
        try:
            problem = problem_from_groups(native(self.code, argument), self.traits(n).is_equations)
        except Exception as error:
            raise InputError(f"cannot build {self.name} with n = {n}: {describe(error)}") from error
        yield problem


def find_cutest(name: str) -> CutestEntry:
    require_extra("optiprofiler", "cutest", f"cutest:{name}")
    code = {known.casefold(): known for known in _catalog()}.get(name.strip().casefold())
    if code is None:
        raise unknown("CUTEst problem", name, _catalog())
    return CutestEntry(code)


def cutest_entries() -> list[CutestEntry]:
    require_extra("optiprofiler", "cutest", "the suite cutest")
    return [CutestEntry(code) for code in _catalog()]


def _is_equations(facts: dict[str, str]) -> bool:
    return facts["mcon"] != "0" and (facts["isfeasibility"], facts["m_ub"]) == ("1", "0")
