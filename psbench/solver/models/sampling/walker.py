"""The iterate of variant M, and the trials by which it moves."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psbench.objective import arrays
from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem
from psbench.solver.evaluation.evaluator import Evaluator, Point
from psbench.solver.status import Halt, Status

Mask = NDArray[np.bool_]
Observer = Callable[[Floats, Mask, Floats], None]

_MAX_ASKINGS = 2  # more failures at one point are no chance
_SNAP = 1e-12  # of the step
_REPAIR_FACTOR = 0.9
_REPAIR_EVALUATIONS = 3


class Trial(NamedTuple):
    point: Point
    change: float  # in f; NaN if an element failed


class Walker:
    def __init__(self, problem: Problem, evaluator: Evaluator, start: Point) -> None:
        self.problem, self.evaluator, self.point = problem, evaluator, start
        self.first_f = start.f  # at x0, even where the run takes over from a journal
        self.random = np.random.default_rng(0)
        self.is_random = False  # f is, so that a low value may be a lucky one
        self.observer: Observer = lambda points, wanted, outputs: None
        self.is_bounded = bool(np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any())
        self.output_element = np.repeat(np.arange(problem.q), np.diff(evaluator.output_start))
        self._slot_element = arrays.owners(problem.layout.slots)
        self._everything = np.ones((1, problem.q), bool)
        self._has_no_constant = bool(arrays.lengths(problem.layout.slots).all())
        self._is_joint = problem.layout.joint is not None
        self._float_errors = np.geterr()

    @property
    def x(self) -> Floats:
        return self.point.x[: self.problem.n]

    def move_to(self, point: Point) -> None:
        self.point = point

    @contextmanager
    def visiting(self, point: Point) -> Iterator[None]:
        iterate, self.point = self.point, point
        try:
            yield
        finally:
            self.point = iterate

    def start_afresh(self, first_f: float) -> None:
        self.first_f = first_f

    def change(self, start: Point, end: Point) -> float:
        """In f, summed term by term, so that a huge term that stays as it is hides no other."""
        if (kind := self.evaluator.residuals) is not None:
            return float(np.sum(kind._terms(end.outputs) - kind._terms(start.outputs)))
        changes = end.values - start.values
        return float(changes[0] if len(changes) == 1 else changes.sum())

    def confine(self, points: Floats) -> Floats:
        """In place. Rounding may have carried a step past a bound."""
        if self.is_bounded:
            variables = points[..., : self.problem.n]
            np.clip(variables, self.problem.lower, self.problem.upper, out=variables)
        return points

    def calling(self) -> np.errstate:
        """Users' functions run under the caller's settings, not under those of the models."""
        return np.errstate(**self._float_errors)

    def evaluate(self, points: Floats, wanted: Mask) -> Floats:
        """As `Evaluator.at`, so the budget may allow only the first rows."""
        if not np.isfinite(points).all():  # the model has overflowed
            raise Halt(Status.STALLED)
        with self.calling():
            return self.evaluator.at(points, wanted)

    def trial(self, offset: Floats, is_observed: bool = True, may_repair: bool = True) -> Trial:
        x = self.point.x.copy()
        x[: self.problem.n] += offset
        if self.is_bounded:  # a step that is meant to end on a bound must not stop just short
            slack = _SNAP * np.abs(offset)
            for bound in (self.problem.lower, self.problem.upper):
                np.copyto(
                    x[: self.problem.n], bound, where=np.abs(x[: self.problem.n] - bound) <= slack
                )
            self.confine(x)
        outputs = self._update(x, x != self.point.x, self.point.outputs, is_observed)
        trial = self._trial_at(x, outputs)
        if not trial.change < np.inf and self.problem.q > 1 and not self._is_joint:
            trial = self._repaired(trial, is_observed) if may_repair else self._asked_again(trial)
        if not trial.change < np.inf:
            self.evaluator.note_failures(1)
            return Trial(trial.point, np.nan)
        return trial

    def attempt(self, offset: Floats, allowance: float = 0.0) -> Trial:
        """Take the step if it changes f by less than the allowance."""
        trial = self.trial(offset)
        if trial.change < allowance:
            self.point = trial.point
        return trial

    def repeats(self) -> bool:
        """Ask f at the iterate again. New values replace the old, which may have been lucky."""
        before = self.point.outputs
        outputs = self.evaluate(self.point.x[None], self._everything)[0]
        is_finite = np.isfinite(self.evaluator.values_of(outputs))[self.output_element]
        outputs = np.where(is_finite, outputs, before)
        if np.array_equal(outputs, before):
            return True
        self.point = Point(self.point.x, self.evaluator.values_of(outputs), outputs)
        self.is_random = True
        return False

    def _asked_again(self, trial: Trial) -> Trial:
        """Only the elements that have failed, as some fail by chance."""
        for _ in range(_MAX_ASKINGS):
            x, outputs = trial.point.x, trial.point.outputs
            if not (failed := ~np.isfinite(trial.point.values)).any():
                break
            again = self.evaluate(x[None], failed[None])[0]
            trial = self._trial_at(x, np.where(failed[self.output_element], again, outputs))
        return trial

    def _trial_at(self, x: Floats, outputs: Floats) -> Trial:
        point = Point(x, self.evaluator.values_of(outputs), outputs)
        return Trial(point, self.change(self.point, point))

    def _update(self, x: Floats, moved: Mask, outputs: Floats, is_observed: bool) -> Floats:
        """The outputs at x, of which only those with a moved variable are not known."""
        touched = self._slot_element[moved.take(self.problem.layout.slots.items)]
        if len(touched) == 0 and not (self._is_joint and moved.any()):
            return outputs
        is_all = len(touched) == len(self._slot_element) or self.problem.q == 1
        if self._is_joint or (is_all and self._has_no_constant):
            wanted = self._everything
        else:
            wanted = np.zeros((1, self.problem.q), bool)
            wanted[0, touched] = True
        new = self.evaluate(x[None], wanted)
        if is_observed:
            self.observer(x[None], wanted, new)
        if self._is_joint or wanted is self._everything:
            return new[0]
        return np.where(wanted[0, self.output_element], new[0], outputs)

    def _repaired(self, trial: Trial, is_observed: bool) -> Trial:
        """Shorten the step in one variable of each failed element, and try those parts again.

        Among many elements that each fail now and then, a whole step would never succeed.
        """
        slots, base = self.problem.layout.slots, self.point.x
        uses = np.bincount(slots.items, minlength=len(base))
        last = self.evaluator.evaluations + _REPAIR_EVALUATIONS
        while self.evaluator.evaluations < last:
            x, failed = trial.point.x.copy(), np.flatnonzero(~(trial.point.values < np.inf))
            moved = arrays.keep(arrays.take(slots, failed), x != base)
            if failed.size == 0 or not arrays.lengths(moved).all():
                break
            # The variable with the fewest elements costs least to move again.
            order = np.lexsort((uses[moved.items], arrays.owners(moved)))
            chosen = np.unique(moved.items[order[moved.start[:-1]]])
            x[chosen] = base[chosen] + _REPAIR_FACTOR * (x[chosen] - base[chosen])
            if not (changed := self.confine(x) != trial.point.x).any():
                break
            trial = self._trial_at(x, self._update(x, changed, trial.point.outputs, is_observed))
        return trial
