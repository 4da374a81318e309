"""An experiment: problems × sizes × solvers, and the layout of its table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from psbench.catalog.registry import Entry
from psbench.errors import InputError
from psbench.experiments.runs import Run
from psbench.experiments.solvers import Solver
from psbench.solver.options import Limits

LAYOUTS = ("counts", "problems", "scaling", "details", "progress", "comparison")

PAPER_BUDGET = 600_000

# A comparison reads each solver at an accuracy, so none should stop for its tolerance first.
COMPARISON_TOL = 1e-8
COMPARISON_GRADIENTS = 500
COMPARISON_ACCURACY = 1e-7


@dataclass(frozen=True)
class Selection:
    """A problem, with its sizes and solvers."""

    problem: Entry
    sizes: tuple[int, ...]
    solvers: tuple[Solver, ...]
    label: str
    f_formats: tuple[str, ...] = ()  # one for each row of a progress table; the last repeats

    def f_format(self, row: int = 0) -> str:
        return self.f_formats[min(row, len(self.f_formats) - 1)] if self.f_formats else ".4g"


class Case(NamedTuple):
    selection: Selection
    run: Run


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    layout: str
    selections: tuple[Selection, ...]
    tol: float | None = None
    max_evals: float | None = None
    accuracy: float = COMPARISON_ACCURACY

    def __post_init__(self) -> None:
        if not 0 < self.accuracy < 1:
            raise InputError(f"accuracy must lie between 0 and 1, not {self.accuracy}")
        self._limits(1)
        problems = {(each.label, each.problem) for each in self.selections}
        for kind, names in (
            ("problems", [label for label, _ in problems]),
            ("solvers", [solver.name for solver in self.solvers]),
        ):
            if twice := [name for name in names if names.count(name) > 1]:
                raise InputError(f"two different {kind} are called {twice[0]}; rename one")

    @property
    def is_comparison(self) -> bool:
        return self.layout == "comparison"

    @property
    def solvers(self) -> list[Solver]:
        return list(dict.fromkeys(solver for each in self.selections for solver in each.solvers))

    def cases(self) -> Iterator[Case]:
        for each in self.selections:
            for n in each.sizes:
                for solver in dict.fromkeys(each.solvers):
                    is_metered = self.is_comparison or not solver.is_variant
                    yield Case(each, Run(each.problem, n, solver, self._limits(n), is_metered))

    def runs(self) -> list[Run]:
        return [case.run for case in self.cases()]

    def _limits(self, n: int) -> Limits:
        if self.is_comparison:
            tol, budget = COMPARISON_TOL, COMPARISON_GRADIENTS * (n + 1)
        else:
            tol, budget = Limits.tol, PAPER_BUDGET
        return Limits(
            tol if self.tol is None else self.tol,
            budget if self.max_evals is None else self.max_evals,
        )
