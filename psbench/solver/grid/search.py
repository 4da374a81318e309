"""The grid search, as Python sees it: open one at a point, iterate, and read where it is."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem
from psbench.objective.structure import Structure
from psbench.solver.compiling.tiers import quick_view
from psbench.solver.evaluation.evaluator import Evaluator, Point
from psbench.solver.grid import state
from psbench.solver.grid.pattern import iterate
from psbench.solver.grid.state import START_LEVEL, Location, Rules
from psbench.solver.options import UNLIMITED, Method

_LONGEST_SLICE = 2**20
_INCREMENT_ROUNDING = 1e-15  # a few units in the last place of a sum


class GridSearch:
    def __init__(
        self, problem: Problem, structure: Structure, evaluator: Evaluator, method: Method
    ) -> None:
        self._problem, self._structure = problem, structure
        self._evaluator, self._method = evaluator, method
        self.is_started = False

    @contextmanager
    def opened(
        self,
        start: Point,
        steps: Floats,
        tol: float,
        report: Callable[[], None] = lambda: None,
        halvings: int = 0,
    ) -> Iterator[None]:
        """The first steps are `steps`, halved so many times. `tol` is measured in `steps`."""
        problem, structure = self._problem, self._structure
        location = Location(start.x.copy(), start.values.copy())
        sizes = arrays.lengths(structure.elements), state.argument_counts(problem, structure)
        opening = self._evaluator.channel(
            sizes, location.x, report, sees_f_alone=self._method.switches.one_element
        )
        with opening as (channel, self._check):
            self._grid = state.new_grid(
                problem,
                structure,
                self._rules(tol),
                channel,
                location,
                np.ldexp(steps, -halvings),
                START_LEVEL - halvings,
            )
            self.progress, self.x = quick_view(self._grid.progress), location.x
            self._moves = quick_view(self._grid.moves.counts)
            self._steps = quick_view(self._grid.steps.counts)
            self.is_started = True
            if self._evaluator.is_compiled:  # whoever compiles elements has work for the engine
                iterate.compile(self._grid, 1)
            yield

    def _rules(self, tol: float) -> Rules:
        problem, variant = self._problem, self._method.switches
        bounded = bool(np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any())
        twice_from = 1 if self._method.poll_all_twice else 2
        descent = self._method.descent
        return Rules(
            greedy=variant.greedy,
            reversing=variant.reversing,
            twice_from=twice_from if variant.reversing else UNLIMITED,
            trusts_total=descent != "increment",
            trusts_increments=descent != "total",
            increment_rounding=_INCREMENT_ROUNDING if descent == "either" else 0.0,
            stop_level=state.level_below(tol),
            q=problem.q,
            bounded=bounded,
            is_plain=not (bounded or variant.one_element),
        )

    def iterate(self, count: int) -> None:
        """Raises whatever ends the run, other than convergence."""
        iterate(self._grid, count)
        self._check()

    def converge(self) -> None:
        count = 1  # short slices at first, after any of which the loop may be compiled
        while not self.progress.has_converged:
            self.iterate(count)
            count = min(2 * count, _LONGEST_SLICE)

    @property
    def f(self) -> float:
        return self._moves.f

    @property
    def largest_step(self) -> float:
        return math.ldexp(1.0, self._steps.highest_level - START_LEVEL)

    @property
    def has_vanished_step(self) -> bool:
        free = self._structure.variables.items
        x, h = self.x[free], self._grid.steps.h[free]
        return bool(np.any((x + h == x) | (x - h == x)))

    def current(self) -> Point:
        return self._point(self._grid.moves.current)

    def lowest(self) -> Point:
        """The iterate, or a lower trial point that a selection passed over."""
        return min(self.current(), self._point(self._grid.moves.record), key=lambda point: point.f)

    def _point(self, location: Location) -> Point:
        return Point(location.x, location.values, location.values)
