"""Sets of least-squares problems that other packages carry: NIST's, Moré and Wild's, and Cartis
and Roberts'."""

import importlib.metadata
import math
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from psbench.catalog.entry import Shape, Traits, shape_by_building, traits_by_building
from psbench.errors import require_extra, unknown
from psbench.objective.arrays import Floats
from psbench.objective.outputs import Joint, Residuals
from psbench.objective.probing import find_variables
from psbench.objective.problem import Problem
from psbench.objective.sizes import Sizes


class _Set(NamedTuple):
    package: str
    extra: str
    source: str


OUTSIDE_SETS = {
    "nist": _Set("optiprofiler", "cutest", "NIST's Statistical Reference Datasets, through S2MPJ"),
    "more-wild": _Set("optimagic", "suites", "Moré and Wild (2009), through optimagic"),
    "cartis-roberts": _Set("optimagic", "suites", "Cartis and Roberts (2019), through optimagic"),
}

# The diagonal of R must not be negative. The package's bounds are for a full R, but x is packed.
_DIAGONALS = {"qr3d": (25, 30, 34, 37, 39), "qr3dbd": (25, 28, 31, 34, 36)}


@dataclass(frozen=True)
class OutsideEntry:
    set_name: str
    code: str
    n: int
    digest: str
    is_bundled = False
    has_quick_shape = False

    @property
    def name(self) -> str:
        return f"{self.set_name}:{self.code}"

    @property
    def label(self) -> str:
        return self.name

    def size(self, n: int | None) -> int:
        return self.n if n is None else Sizes(self.n, maximum=self.n).check(n, self.name)

    def nearest_size(self, n: int) -> int:
        return self.n

    def select(self, text: str) -> list[int]:
        return Sizes(self.n, maximum=self.n).select(text, self.name)

    def facts(self) -> dict[str, str]:
        return {
            "formula": "A sum of squares, whose residuals come from one call.",
            "sizes": str(self.n),
            "source": OUTSIDE_SETS[self.set_name].source,
        }

    def traits(self, n: int) -> Traits:
        return traits_by_building(self, n)

    def shape(self, n: int) -> Shape:
        return shape_by_building(self, n)

    @contextmanager
    def built(self, n: int) -> Iterator[Problem]:
        facts = _facts(self.set_name)[self.code]
        yield (
            _nist(facts) if self.set_name == "nist" else _optimagic(self.set_name, self.code, facts)
        )


def outside_entries(set_name: str) -> list[OutsideEntry]:
    package, extra, _ = OUTSIDE_SETS[set_name]
    require_extra(package, extra, f"the suite {set_name}")
    version = f"{package} {importlib.metadata.version(package)}"
    return [
        OutsideEntry(set_name, code, len(facts["start_x"]), version)
        for code, facts in _facts(set_name).items()
    ]


def find_outside(set_name: str, code: str) -> OutsideEntry:
    entries = outside_entries(set_name)
    for entry in entries:
        if entry.code.casefold() == code.strip().casefold():
            return entry
    raise unknown(f"{set_name} problem", code, [entry.code for entry in entries])


@cache
def nist_facts() -> dict[str, dict[str, Any]]:
    return tomllib.loads(Path(__file__).with_name("nist.toml").read_text(encoding="utf-8"))


@cache
def _facts(set_name: str) -> dict[str, dict[str, Any]]:
    if set_name == "nist":
        return {
            f"{name}-{number}": {"cutest": f"{name}LS", **facts, "start_x": start}
            for name, facts in nist_facts().items()
            for number, start in enumerate(facts["starts"], 1)
        }
    if set_name == "more-wild":
        from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

        # The package adds one of 100 variables to the published 53.
        return {
            name: each for name, each in MORE_WILD_PROBLEMS.items() if len(each["start_x"]) < 100
        }
    from optimagic.benchmarking.cartis_roberts import CARTIS_ROBERTS_PROBLEMS

    problems = CARTIS_ROBERTS_PROBLEMS.items()
    return {name: each for name, each in problems if each["solution_criterion"] is not None}


def _nist(facts: dict[str, Any]) -> Problem:
    from psbench.catalog.cutest import native
    from psbench.catalog.groups import in_one_call, problem_from_groups

    residuals = in_one_call(problem_from_groups(native(facts["cutest"])))
    return Problem(residuals, facts["start_x"], optimum=facts["optimum"])


@dataclass(frozen=True)
class _Quiet:
    function: Any

    def __call__(self, x: Floats) -> Any:
        with np.errstate(all="ignore"):
            return self.function(x)


def _optimagic(set_name: str, code: str, facts: dict[str, Any]) -> Problem:
    residuals, x0 = Residuals(_Quiet(facts["fun"])), np.array(facts["start_x"], float)
    bounds = None
    if diagonal := _DIAGONALS.get(code):
        bounds = [(0 if variable in diagonal else None, None) for variable in range(len(x0))]
    elif box := facts.get("bounds"):
        sides = [[None] * len(x0) if side is None else side for side in (box.lower, box.upper)]
        bounds = list(zip(*sides, strict=True))
    # The stated optimum has as few as seven digits; f at the stated minimizer has them all.
    optimum = float(facts["solution_criterion"])
    if facts["solution_x"] is not None and np.size(facts["solution_x"]) == len(x0):
        attained = residuals(np.array(facts["solution_x"], float))
        optimum = attained if math.isclose(attained, optimum, rel_tol=1e-5) else optimum
    elements: Any = residuals
    if set_name == "cartis-roberts":
        # Also about 1, where a product of many variables does not vanish in rounding.
        region = Problem(residuals, x0, bounds=bounds)
        around = [x0, np.clip(1.0, region.lower, region.upper)]
        found = [
            find_variables(residuals.function, x, bounds=bounds, step=0.1, probes=2) for x in around
        ]
        variables = [sorted({*one, *other}) for one, other in zip(*found, strict=True)]
        elements = Joint(residuals, variables)
    return Problem(elements, x0, bounds=bounds, optimum=optimum)
