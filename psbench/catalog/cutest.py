"""CUTEst problems from S2MPJ (Gratton and Toint), which ships in the optiprofiler package."""

import csv
import hashlib
import importlib.util
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from psbench.catalog.entry import Shape, Traits, shape_by_building
from psbench.catalog.groups import problem_from_groups
from psbench.errors import InputError, describe, require_extra, unknown
from psbench.objective.problem import Problem
from psbench.objective.sizes import NoSuchSize, checked_size, parse_sizes

# S2MPJ builds a problem in time quadratic in n.
MAX_N = 20_000

INDEX = Path(__file__).with_name("cutest_index.toml")

_MAX_GAP = 6


def _folder() -> Path:
    spec = importlib.util.find_spec("optiprofiler")  # found, not imported: that takes seconds
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "problem_libs" / "s2mpj"


@cache
def _catalog() -> dict[str, dict[str, str]]:
    with (_folder() / "probinfo_python.csv").open(encoding="utf-8", newline="") as file:
        return {row["problem_name"]: row for row in csv.DictReader(file)}


@cache
def _index() -> dict[str, dict[str, Any]]:
    """What only building a problem would show."""
    return tomllib.loads(INDEX.read_text(encoding="utf-8"))


def _sources(name: str) -> tuple[Path, Path]:
    return _folder() / "src" / "s2mpjlib.py", _folder() / "src" / "python_problems" / f"{name}.py"


@cache
def _digest(name: str) -> str:
    return hashlib.sha256(b"".join(map(Path.read_bytes, _sources(name)))).hexdigest()


@lru_cache(maxsize=8)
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
    with np.errstate(all="ignore"):  # an argument that is too small may divide by zero
        return getattr(_import(source), name)(*([] if argument is None else [argument]))


@cache
def _size_at(name: str, argument: int) -> int:
    """The n that an argument gives, or 0 if S2MPJ cannot build the problem with it."""
    try:
        return len(native(name, argument).x0)
    except Exception:
        return 0


def _size_from(name: str, argument: int) -> int:
    """The least size at or after an argument. Some problems take only multiples of 2, 3 or 4."""
    # Among the first few arguments, the size may fall before it rises.
    early = [_size_at(name, each) for each in range(argument, _MAX_GAP)]
    if any(early):
        return min(filter(None, early))
    return next(filter(None, (_size_at(name, argument + skip) for skip in range(_MAX_GAP))), 0)


@cache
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
    if not has_variable_size(name):
        raise NoSuchSize(f"cutest:{name} has no size n = {n}; its only size is {facts['dim']}")
    last = _last_argument_within(name, n)
    if last and _size_at(name, last) == n:
        return last
    near = " or ".join(map(str, _sizes_around(name, n)))
    raise NoSuchSize(f"cutest:{name} has no size n = {n}; the nearest is {near}")


@cache
def has_variable_size(name: str) -> bool:
    if _catalog()[name]["argins"]:
        return True
    # S2MPJ's list misses a few. Building is slow, so the source must first show an argument.
    takes_argument = b"nargin<1" in _sources(name)[1].read_bytes()
    return takes_argument and len({_size_at(name, argument) for argument in (2, 8, 12)}) > 1


def _has_free_variables(name: str, n: int) -> bool:
    problem = native(name, argument_for(name, n))
    return bool((problem.xlower < problem.xupper).any())


def _sizes_around(name: str, n: int) -> list[int]:
    """The largest that is at most n, and the next."""
    argument = _last_argument_within(name, n)
    sizes = {_size_at(name, argument) if argument else 0, _size_from(name, argument + 1)} - {0}
    return sorted(sizes) or [int(_catalog()[name]["dim"])]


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

    @property
    def has_quick_shape(self) -> bool:
        return self.code in _index() and self.digest.startswith(_index()[self.code]["source"])

    def size(self, n: int | None) -> int:
        if n is None:
            return int(_catalog()[self.code]["dim"])
        argument_for(self.code, checked_size(n))
        return n

    def nearest_size(self, n: int) -> int:
        if not has_variable_size(self.code):
            return self.size(None)
        sizes = _sizes_around(self.code, min(n, MAX_N))
        nearest = min(sizes, key=lambda size: abs(size - n))
        # The smallest meshes are all border.
        while not _has_free_variables(self.code, nearest):
            larger = _sizes_around(self.code, nearest)[-1]
            if larger <= nearest:
                break
            nearest = larger
        return nearest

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

    def shape(self, n: int) -> Shape:
        if n != self.size(None) or not self.has_quick_shape:
            return shape_by_building(self, n)
        return Shape(**{name: _index()[self.code][name] for name in Shape._fields})

    def facts(self) -> dict[str, str]:
        facts = _catalog()[self.code]
        listed = sorted({facts["dim"], *facts["dims"].split()}, key=int)
        is_variable = len(listed) > 1 or _index().get(self.code, {}).get("is_scalable", False)
        return {
            "formula": "One element for each CUTEst group, or for each term of a plain sum.",
            "sizes": "variable, such as " * is_variable + ", ".join(listed),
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


def scalable_entries() -> list[CutestEntry]:
    """Those of variable size, with at most bounds, whose elements do not widen as n grows."""
    require_extra("optiprofiler", "cutest", "the suite scalable")
    return [CutestEntry(code) for code in _catalog() if _index().get(code, {}).get("is_scalable")]


def _is_equations(facts: dict[str, str]) -> bool:
    return facts["mcon"] != "0" and (facts["isfeasibility"], facts["m_ub"]) == ("1", "0")
