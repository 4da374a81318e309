"""The two ways in which variant M uses the paper's engine: to probe, and to search the grid."""

import math

import numpy as np

from psbench.model import arrays
from psbench.model.problem import Problem
from psbench.solver.pattern import pattern_search
from psbench.solver.state import START_LEVEL, Search, link_levels


class Polling:
    def __init__(self, search: Search, problem: Problem) -> None:
        self._search, self._problem = search, problem
        # Probes have steps of their own, and leave the grid's alone.
        self._prober = search._replace(steps=search.steps._replace(h=np.zeros(problem.n)))
        self._sign = -1.0
        self._free = search.structure.variables.items
        structure = search.structure
        directions = arrays.lengths(structure.variables) + 1
        self._calls_per_poll = int(directions @ arrays.lengths(structure.elements))
        self.finest_step = min(1.0, _size(search.run["stop_level"]))

    @property
    def grid_step(self) -> float:
        """The grid's largest step, in initial steps."""
        return _size(self._search.run["highest_level"])

    def probe(self, size: float, two_sided: bool) -> None:
        """Poll one direction for each variable, or both, and move as after any poll."""
        run, problem = self._search.run, self._problem
        x, steps = self._search.current.x[: problem.n], size * problem.initial_step
        ahead, behind = (problem.upper - x, x - problem.lower)[:: int(self._sign)]
        is_cramped = (ahead < steps) & (ahead < behind)
        self._prober.steps.h[:] = self._sign * np.where(is_cramped, -steps, steps)
        self._sign = -self._sign
        flip, run["flip"] = run["flip"], 1.0
        run["probing"], run["two_sided"] = True, two_sided
        self._wake_all()
        pattern_search(self._prober)
        run["probing"], run["two_sided"], run["flip"] = False, False, flip

    def search_grid(self, polls: int) -> None:
        """Run variant GR for the cost of about this many full polls, and at least one."""
        run = self._search.run
        self._wake_all()
        run["next_pause"] = run["calls"] + (polls - 1) * self._calls_per_poll
        pattern_search(self._search)

    def refine_to(self, size: float) -> None:
        """Halve the grid's largest steps until none is above `size`, or all are the finest."""
        run, steps = self._search.run, self._search.steps
        level = START_LEVEL + math.frexp(max(size, self.finest_step))[1] - 1
        if level < run["highest_level"]:
            levels = np.minimum(steps.level, level)
            steps.h[:] = np.ldexp(steps.h, levels.astype(np.int32) - steps.level)
            steps.level[:] = levels
            link_levels(steps, self._free)
            run["highest_level"], run["lowest_level"] = level, min(level, run["lowest_level"])

    def _wake_all(self) -> None:
        search, r = self._search, self._search.structure.r
        search.polls.stale[:r], search.run["stale_count"] = np.arange(r), r


def _size(level: int) -> float:
    return math.ldexp(1.0, int(level) - START_LEVEL)
