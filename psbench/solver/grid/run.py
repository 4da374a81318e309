"""One run of the paper's method: it sets the grid up, iterates, and reads where it is."""

import math

import numpy as np

from psbench.objective import arrays
from psbench.objective.problem import Problem
from psbench.objective.structure import Structure
from psbench.solver.compiling.tiers import quick_view
from psbench.solver.evaluation.batch import Channel
from psbench.solver.evaluation.evaluator import Evaluator, Point
from psbench.solver.evaluation.resuming import RestartState
from psbench.solver.grid import state
from psbench.solver.grid.pattern import iterate
from psbench.solver.grid.state import START_LEVEL, Location, Rules
from psbench.solver.grid.watching import Iteration, Observer, poll_of
from psbench.solver.monitoring.diagnostics import Diagnostics
from psbench.solver.monitoring.monitor import Monitor
from psbench.solver.options import UNLIMITED, Limits, Method, paper_count
from psbench.solver.status import Halt, Status

_LONGEST_SLICE = 2**20
_INCREMENT_ROUNDING = 1e-15  # a few units in the last place of a sum
_RANKINGS = {
    "first": state.BY_ORDER,
    "greedy": state.BY_INCREMENT_PER_ELEMENT,
    "raw": state.BY_INCREMENT,
    "best": state.BY_PYTHON,
    "random": state.BY_PYTHON,
}


class GridRun:
    def __init__(
        self,
        problem: Problem,
        structure: Structure,
        evaluator: Evaluator,
        monitor: Monitor,
        limits: Limits,
        method: Method,
        observer: Observer | None,
    ) -> None:
        self._problem = problem
        self._structure = structure
        self._evaluator = evaluator
        self._monitor = monitor
        self._limits = limits
        self._method = method
        self._observer = observer
        self._random = np.random.default_rng(method.seed)
        self._has_grid = False

    @property
    def iterations(self) -> int:
        return int(self._progress.iterations) if self._has_grid else 0

    def run(self, start: Point, restart: RestartState | None) -> Halt:
        structure = self._structure
        location = Location(start.x.copy(), start.values.copy())
        sizes = arrays.lengths(structure.elements), state.argument_counts(self._problem, structure)
        handlers = {
            state.REPORT: self._report,
            state.RANK: self._rank_candidates,
            state.POLLED: self._note_poll,
            state.ITERATED: self._show_iteration,
        }
        sees_f_alone = self._method.switches.one_element
        with self._evaluator.channel(sizes, location.x, handlers, sees_f_alone) as (channel, check):
            self._set_up(channel, location, self._first_halvings(restart))
            count = 1  # short slices at first, after any of which the loop may be compiled
            while not self._progress.has_converged:
                iterate(self._grid, count)
                check()  # raises whatever else has ended the run
                count = min(2 * count, _LONGEST_SLICE)
        return Halt(Status.STEP_VANISHED if self._has_vanished_step() else Status.CONVERGED)

    def result(self, start: Point, status: Status) -> Point:
        """If the run is cut short, a trial point that a selection passed over may be the lowest."""
        if not self._has_grid:
            return start
        current = _point(self._grid.moves.current)
        if status == Status.CONVERGED:
            return current
        return min(current, _point(self._grid.moves.record), key=lambda point: point.f)

    def diagnostics(self) -> Diagnostics:
        return Diagnostics()

    def _first_halvings(self, restart: RestartState | None) -> int:
        """After a journal, the steps begin as fine as its last ones."""
        if restart is None:
            return 0
        size = float(np.median(restart.distances / self._problem.initial_step))
        return max(0, -math.frexp(max(size, self._limits.tol))[1])

    def _set_up(self, channel: Channel, location: Location, halvings: int) -> None:
        self._grid = grid = state.new_grid(
            self._problem,
            self._structure,
            self._rules(),
            channel,
            location,
            np.ldexp(self._problem.initial_step, -halvings),
            START_LEVEL - halvings,
        )
        self._progress = quick_view(grid.progress)
        self._moves = quick_view(grid.moves.counts)
        self._steps = quick_view(grid.steps.counts)
        self._has_grid = True
        f_target = self._limits.f_target
        self._progress.f_target = -np.inf if f_target is None else f_target
        self._progress.next_report = self._monitor.next_report
        if self._evaluator.is_compiled:  # whoever compiles elements has work for the engine
            iterate.compile(grid, 1)

    def _rules(self) -> Rules:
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
            stop_level=state.level_below(self._limits.tol),
            q=problem.q,
            r=self._structure.r,
            bounded=bounded,
            is_plain=not (bounded or variant.one_element),
            is_watched=self._observer is not None,
        )

    def _report(self) -> None:
        point = _point(self._grid.moves.current)
        at_minimizer = bool(self._progress.at_minimizer)
        self._monitor.report(
            self.iterations, point, self._moves.f, self._largest_step, at_minimizer
        )
        self._progress.next_report = self._monitor.next_report

    def _rank_candidates(self) -> None:
        ranking = self._grid.ranking
        candidates = np.sort(ranking.candidates[: self._progress.candidates])
        if self._method.selection == "random":
            ranking.rank[candidates] = self._random.random(len(candidates))
            return
        from psbench.solver.grid.best_set import best_set  # it brings scipy.optimize

        elements = arrays.take(self._structure.elements, candidates)
        is_taken = best_set(elements, -self._grid.polls.increment[candidates])
        ranking.rank[candidates] = np.where(is_taken, 0, 1)

    def _note_poll(self) -> None:
        polled = self._grid.agenda.stale[: self._progress.polled]
        self._poll = poll_of(self._largest_step, polled, self._grid.polls.increment)

    def _show_iteration(self) -> None:
        assert self._observer is not None
        progress = self._progress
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
                fun=self._moves.f,
            )
        )

    @property
    def _largest_step(self) -> float:
        return math.ldexp(1.0, self._steps.highest_level - START_LEVEL)

    def _has_vanished_step(self) -> bool:
        free = self._structure.variables.items
        x = self._grid.moves.current.x[free]
        h = self._grid.steps.h[free]
        return bool(np.any((x + h == x) | (x - h == x)))


def _point(location: Location) -> Point:
    return Point(location.x, location.values, location.values)
