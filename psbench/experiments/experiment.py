"""An experiment: problems × sizes × solvers, and the layout of its table."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from psbench.catalog.entry import Entry
from psbench.errors import InputError, unknown
from psbench.experiments.budget import Budget
from psbench.harness.features import Features
from psbench.harness.solvers import Solver
from psbench.runner.campaign import check_size
from psbench.runner.records import Run
from psbench.solver.options import Limits

LAYOUTS = ("counts", "problems", "scaling", "details", "progress", "comparison", "sizes")
COUNT_LAYOUTS = ("counts", "scaling")

PAPER_BUDGET = Budget(600_000)

# A comparison reads each solver at an accuracy, so none should stop for its tolerance first.
COMPARISON_TOL = 1e-8
COMPARISON_BUDGET = Budget(500, 500)
COMPARISON_ACCURACY = 1e-7


@dataclass(frozen=True)
class Selection:
    """A problem, with its sizes and solvers."""

    problem: Entry
    sizes: tuple[int, ...]
    solvers: tuple[Solver, ...]
    label: str
    f_formats: tuple[str, ...] = ()  # one for each row of a progress table; the last repeats
    features: Features = field(default_factory=Features)
    budget: Budget | None = None
    group: str = ""  # names a class of problems, which a comparison scores apart
    accuracies: tuple[float, ...] = (COMPARISON_ACCURACY,)

    def f_format(self, row: int = 0) -> str:
        return self.f_formats[min(row, len(self.f_formats) - 1)] if self.f_formats else ".4g"


class Case(NamedTuple):
    selection: Selection
    solver: str  # its title here, which the run does not know
    run: Run


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    layout: str
    selections: tuple[Selection, ...]
    tol: float | None = None
    seeds: int = 1
    notes: tuple[str, ...] = ()
    baseline: str = ""  # the title of the solver against which the others are summed up

    def __post_init__(self) -> None:
        for accuracy in self.accuracies:
            if not 0 < accuracy < 1:
                raise InputError(f"accuracy must lie between 0 and 1, not {accuracy}")
        if self.seeds < 1:
            raise InputError(f"seeds must be at least 1, not {self.seeds}")
        self._check_baseline()
        check_size(
            self.seeds * sum(len(each.sizes) * len(each.solvers) for each in self.selections)
        )
        _refuse_twins("problems", {(e.label, e.problem, e.features) for e in self.selections})
        # Outside a comparison, a solver may keep its title where its options change.
        _refuse_twins(
            "solvers",
            {
                (
                    solver.title,
                    solver.name,
                    solver.version,
                    solver.options_json * self.is_comparison,
                )
                for each in self.selections
                for solver in each.solvers
            },
        )
        cells = {
            ((each.label, run.n, title, run.seed, each.group * self.is_comparison), run)
            for each, title, run in self.cases
        }
        for (label, n, title, *_), count in Counter(cell for cell, _ in cells).items():
            if count > 1:
                raise InputError(
                    f"{title} is run on {label} with n = {n} in two ways; give one another label"
                )

    def _check_baseline(self) -> None:
        if not self.baseline:
            return
        if self.layout not in (*COUNT_LAYOUTS, "sizes"):
            raise InputError(
                f"a baseline needs the layout counts, scaling or sizes, but {self.name} has "
                f"{self.layout}"
            )
        if self.baseline not in self.solvers:
            raise unknown("baseline solver", self.baseline, self.solvers)
        if len(self.solvers) == 1:
            raise InputError("the baseline is the only solver; add one to compare with it")

    @cached_property
    def accuracies(self) -> tuple[float, ...]:
        """Those of any of its problems."""
        return tuple(dict.fromkeys(each for own in self.selections for each in own.accuracies))

    @cached_property
    def contests(self) -> dict[tuple[str, str, int], tuple[float, ...]]:
        """The accuracies of each class, label and size. One that is listed again gains the new."""
        found: dict[tuple[str, str, int], tuple[float, ...]] = {}
        for each in self.selections:
            for key in ((each.group, each.label, n) for n in each.sizes):
                found[key] = tuple(dict.fromkeys(found.get(key, ()) + each.accuracies))
        return found

    @property
    def is_comparison(self) -> bool:
        return self.layout in ("comparison", "sizes")

    @cached_property
    def solvers(self) -> dict[str, Solver]:
        return {solver.title: solver for each in self.selections for solver in each.solvers}

    @cached_property
    def cases(self) -> list[Case]:
        return [
            Case(each, title, self._run(each, n, solver, seed))
            for each in self.selections
            for n in each.sizes
            for title, solver in dict.fromkeys((solver.title, solver) for solver in each.solvers)
            for seed in range(self.seeds)
        ]

    def runs(self) -> list[Run]:
        return [case.run for case in self.cases]

    def budget(self, selection: Selection) -> Budget:
        return selection.budget or (COMPARISON_BUDGET if self.is_comparison else PAPER_BUDGET)

    def _run(self, selection: Selection, n: int, solver: Solver, seed: int) -> Run:
        default_tol = COMPARISON_TOL if self.is_comparison else Limits.tol
        limits = Limits(default_tol if self.tol is None else self.tol, self.budget(selection).of(n))
        is_metered = (
            self.is_comparison or not solver.is_variant or selection.features.need_the_meter
        )
        return Run(selection.problem, n, solver, limits, is_metered, selection.features, seed)


def _refuse_twins(kind: str, named: set[tuple[Any, ...]]) -> None:
    for name, count in Counter(each[0] for each in named).items():
        if count > 1:
            raise InputError(f"two different {kind} are called {name}; give one another label")
