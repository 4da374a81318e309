"""Suites: named sets of problems, or all those of a file or a folder, and filters on them."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

from psbench.catalog.entry import Entry
from psbench.catalog.outside import OUTSIDE_SETS, outside_entries
from psbench.catalog.registry import FOLDER_SUITES, file_entries, find_problem, folder_entries
from psbench.errors import InputError, unknown
from psbench.files import read_source
from psbench.objective.sizes import parse_sizes
from psbench.resources import bundled

SUITES = ("paper", *FOLDER_SUITES, *OUTSIDE_SETS, "cutest", "scalable")
# In pairs of opposites.
_BOUNDS, _FORM = ("unbounded", "bounded"), ("minimization", "equations")
_CONSTRAINTS = "unconstrained", "constrained"
_STRUCTURE, _SQUARES = ("unstructured", "structured"), ("general", "least-squares")
KINDS = (*_BOUNDS, *_STRUCTURE, *_SQUARES, *_FORM, *_CONSTRAINTS)


def suite_entries(name: str, folder: Path = Path()) -> list[Entry]:
    key, path = name.strip().casefold(), folder / Path(name.strip()).expanduser()
    if key == "paper":
        table = tomllib.loads((bundled("configs") / "table1.toml").read_text(encoding="utf-8"))
        return [find_problem(item["name"]) for item in table["problems"]]
    if key in FOLDER_SUITES:
        return list(folder_entries(key))
    if key in OUTSIDE_SETS:
        return list(outside_entries(key))
    if key in ("cutest", "scalable"):
        from psbench.catalog.cutest import cutest_entries, scalable_entries

        return list(cutest_entries() if key == "cutest" else scalable_entries())
    if not (path.is_dir() or path.suffix.lower() == ".py"):
        raise InputError(f"{unknown('suite', name, SUITES)} (or give a problem file or a folder)")
    # Other files in a folder are helpers, solvers or scripts, which should not be run.
    paths = [each for each in sorted(path.glob("*.py")) if _declares(each)]
    entries = [
        entry for each in (paths if path.is_dir() else [path]) for entry in file_entries(each)
    ]
    if not entries:
        raise InputError(f"{path} defines no problem; put @psbench.problem(n=...) on a function")
    return list(entries)


def _declares(path: Path) -> bool:
    source = read_source(path)
    return "psbench" in source and re.search(r"\bproblem\s*\(|\bproblem\s+as\b", source) is not None


@dataclass(frozen=True)
class Filter:
    """Keeps the problems whose own size is among `dimensions`, and that are of all the `kinds`."""

    dimensions: str | None = None
    kinds: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for kind in set(self.kinds).difference(KINDS):
            raise unknown("kind of problem", kind, KINDS)

    def apply(self, entries: list[Entry]) -> list[Entry]:
        if not (kept := [entry for entry in entries if self._keeps(entry)]):
            raise InputError("no problem of the suite passes the filters; loosen them")
        return kept

    def _keeps(self, entry: Entry) -> bool:
        n, kinds = entry.size(None), set(self.kinds)
        if self.dimensions is not None:
            wanted = parse_sizes(self.dimensions)
            if not any(n == each if isinstance(each, int) else n in each for each in wanted):
                return False
        if entry.name.startswith("cutest:") and "constrained" not in kinds:
            kinds.add("unconstrained")  # most solvers cannot take the others
        if kinds & {*_BOUNDS, *_FORM, *_CONSTRAINTS}:
            traits = zip((_BOUNDS, _FORM, _CONSTRAINTS), entry.traits(n), strict=True)
            if kinds & {pair[not has_trait] for pair, has_trait in traits}:
                return False
        if kinds & {*_STRUCTURE, *_SQUARES}:
            shape = entry.shape(n)
            return not kinds & {_STRUCTURE[shape.r <= 1], _SQUARES[not shape.has_residuals]}
        return True
