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
from psbench.solver.grid.watching import Iteration, Observer, poll_of
from psbench.solver.options import UNLIMITED, Method, paper_count

_LONGEST_SLICE = 2**20
_INCREMENT_ROUNDING = 1e-15  # a few units in the last place of a sum
_RANKINGS = {
    "first": state.BY_ORDER,
    "greedy": state.BY_INCREMENT_PER_ELEMENT,
    "raw": state.BY_INCREMENT,
    "best": state.BY_PYTHON,
    "random": state.BY_PYTHON,
}


class GridSearch:
    def __init__(
        self,
        problem: Problem,
        structure: Structure,
        evaluator: Evaluator,
        method: Method,
        observer: Observer | None = None,
    ) -> None:
        self._problem, self._structure = problem, structure
        self._evaluator, self._method, self._observer = evaluator, method, observer
        self._random = np.random.default_rng(method.seed)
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
        handlers = {
            state.REPORT: report,
            state.RANK: self._rank_candidates,
            state.POLLED: self._note_poll,
            state.ITERATED: self._show_iteration,
        }
        opening = self._evaluator.channel(
            sizes, location.x, handlers, sees_f_alone=self._method.switches.one_element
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
        problem, method, variant = self._problem, self._method, self._method.switches
        bounded = bool(np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any())
        twice_from = 1 if method.poll_all_twice else 2
        return Rules(
            ranking=_RANKINGS[method.selection],
            reversing=variant.reversing,
            doubling_period=int(min(method.doubling_period, UNLIMITED)),
            max_level_gap=int(min(math.log2(method.max_step_ratio), state.LEVELS)),
            polls_all=method.poll == "all",
            twice_from=twice_from if variant.reversing and method.poll == "twice" else UNLIMITED,
            trusts_total=method.descent != "increment",
            trusts_increments=method.descent != "total",
            increment_rounding=_INCREMENT_ROUNDING if method.descent == "either" else 0.0,
            stop_level=state.level_below(tol),
            q=problem.q,
            r=self._structure.r,
            bounded=bounded,
            is_plain=not (bounded or variant.one_element),
            is_watched=self._observer is not None,
        )

    def _rank_candidates(self) -> None:
        ranking = self._grid.ranking
        candidates = np.sort(ranking.candidates[: self.progress.candidates])
        if self._method.selection == "random":
            ranking.rank[candidates] = self._random.random(len(candidates))
            return
        from psbench.solver.grid.best_set import best_set  # it brings scipy.optimize

        elements = arrays.take(self._structure.elements, candidates)
        is_taken = best_set(elements, -self._grid.polls.increment[candidates])
        ranking.rank[candidates] = np.where(is_taken, 0, 1)

    def _note_poll(self) -> None:
        polled = self._grid.agenda.stale[: self.progress.polled]
        self._poll = poll_of(self.largest_step, polled, self._grid.polls.increment)

    def _show_iteration(self) -> None:
        assert self._observer is not None
        progress = self.progress
        resized = np.sort(self._grid.steps.resized[: self._steps.resized]).astype(np.int64)
        none = resized[:0]
        self._observer(
            Iteration(
                nit=paper_count(progress.iterations),
                **self._poll._asdict(),
                chosen=self._grid.ranking.candidates[: progress.chosen].astype(np.int64),
                doubled=none if progress.at_minimizer else resized,
                halved=resized if progress.at_minimizer else none,
                grid_minimizer=bool(progress.at_minimizer),
                nfev=self._evaluator.evaluations,
                fun=self.f,
            )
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
