"""Evaluate a search step, and take it if it lowers f."""

import numpy as np

from psbench.model import arrays
from psbench.model.arrays import Floats, Integers
from psbench.model.problem import Problem
from psbench.solver.evaluation import evaluate_trial
from psbench.solver.state import RUNNING, Search

_REPAIR_FACTOR = 0.9
_REPAIR_EVALUATIONS = 3


class Trials:
    def __init__(self, search: Search, problem: Problem) -> None:
        self._search, self._problem = search, problem
        self._users = arrays.invert(problem.layout.slots, len(search.trial))

    def attempt(self, step: Floats) -> float:
        """The change in f, or NaN if the step could not be evaluated."""
        search, problem, current = self._search, self._problem, self._search.current
        x = current.x[: problem.n]
        search.trial[: problem.n] = np.clip(
            x + step * problem.initial_step, problem.lower, problem.upper
        )
        values = current.values.copy()
        self._evaluate(np.flatnonzero(search.trial != current.x), values)
        self._repair(values)
        change = float(np.sum(values - current.values))
        if change < 0:
            current.x[:], current.values[:] = search.trial, values
            self._note_that_all_changed()
            return change
        search.trial[:] = current.x
        search.run["failed_trials"] += not change < np.inf and search.run["state"] == RUNNING
        return change if change < np.inf else np.nan

    def _evaluate(self, moved: Integers, values: Floats) -> None:
        is_affected = np.zeros(len(values), bool)
        is_affected[arrays.take(self._users, moved).items] = True
        values[is_affected] = np.nan  # stays, if the run ends before the call
        evaluate_trial(self._search, np.flatnonzero(is_affected).astype(arrays.INDEX), values)

    def _repair(self, values: Floats) -> None:
        """Shorten the step in one variable of each failed element, and try those parts again.

        Among many elements that each fail now and then, a whole step would never succeed.
        """
        search, run = self._search, self._search.run
        last_call = run["calls"] + _REPAIR_EVALUATIONS * len(values)
        while run["state"] == RUNNING and run["calls"] < last_call:
            failed = np.flatnonzero(~(values < np.inf))
            if failed.size == 0:
                return
            offsets = search.trial - search.current.x
            moved = arrays.keep(arrays.take(self._problem.layout.slots, failed), offsets != 0)
            if not arrays.lengths(moved).all():
                return
            # The variable with the fewest elements costs least to move again.
            order = np.lexsort((arrays.lengths(self._users)[moved.items], arrays.owners(moved)))
            chosen = np.unique(moved.items[order[moved.start[:-1]]])
            search.trial[chosen] = np.clip(
                search.current.x[chosen] + _REPAIR_FACTOR * offsets[chosen],
                self._problem.lower[chosen],
                self._problem.upper[chosen],
            )
            self._evaluate(chosen, values)

    def _note_that_all_changed(self) -> None:
        record, r = self._search.record, self._search.structure.r
        record.is_changed[:], record.changed[:] = True, np.arange(r)
        self._search.run["changed_count"] = r
