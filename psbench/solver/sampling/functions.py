"""A problem as one vector function of its free variables.

Its *outputs* are those of f first: the values of the elements, or the residuals. The values of the
nonlinear constraints follow, and those of the linear constraints come last.
"""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from psbench.objective.arrays import Floats, Integers, Mask
from psbench.objective.problem import Problem
from psbench.solver.evaluation.evaluator import Evaluator, Point
from psbench.solver.status import Halt, Status

_SNAP = np.finfo(float).eps ** 0.5  # of a step: a bound this near its end is meant to be reached


class Sample(NamedTuple):
    x: Floats  # the free variables
    outputs: Floats


class Functions:
    """Of a problem with bounds at most. Making one evaluates nothing."""

    start: Sample
    tied: Integers = np.zeros(0, int)  # the variables of unrelaxable equations

    def __init__(self, problem: Problem, evaluator: Evaluator, start: Point) -> None:
        self.evaluator, self.kind = evaluator, problem.layout.residuals
        self.is_joint = problem.layout.joint is not None
        self._base, self._errors = start.x, np.geterr()
        slots, width = problem.layout.slots, len(start.x)
        used = np.ones(len(slots.items)), slots.items, slots.start
        pattern = scipy.sparse.csr_array(used, (problem.q, width))
        self._set_variables(pattern, problem.lower, problem.upper)
        self.element_of = np.repeat(np.arange(problem.q), np.diff(evaluator.output_start))
        self.count = len(start.outputs)  # of the outputs of f
        self.limits = np.tile([[-np.inf], [np.inf]], self.count)  # of each output
        self.linear = scipy.sparse.csr_array((0, self.n))  # the gradients of the linear constraints
        self.is_unrelaxable = np.zeros(self.count, bool)  # no call may violate it
        self.start = Sample(start.x[self.free], start.outputs)
        # Each hears of the points that are evaluated, and of the outputs asked for there.
        self.observers: list[Callable[[Floats, Floats], None]] = []

    def _set_variables(self, pattern: Any, lower: Floats, upper: Floats, linear: Any = 0) -> None:
        is_used = (pattern.sum(axis=0)[: len(lower)] + linear) > 0
        self.free = np.flatnonzero(is_used & (lower < upper))
        self.idle = np.flatnonzero(~is_used & (lower < upper))  # said to be in no output
        self._box = lower, upper
        self.pattern = pattern[:, self.free]  # the variables of each element
        self._is_varying = (np.diff(self.pattern.indptr) > 0) | self.is_joint
        self.lower, self.upper, self.n = lower[self.free], upper[self.free], len(self.free)

    @property
    def has_constraints(self) -> bool:
        return self.limits.shape[1] > self.count

    def terms(self, outputs: Floats, rows: Integers | None = None) -> Floats:
        """The terms of f, with 0 for a constraint. `rows` says which outputs these are."""
        terms = outputs if self.kind is None else self.kind.terms(outputs)
        if not self.has_constraints:
            return terms
        is_own = (np.arange(len(outputs)) if rows is None else rows) < self.count
        return np.where(is_own, terms, 0.0)

    def f(self, outputs: Floats) -> float:
        return float(self.terms(outputs).sum())

    def change(self, before: Floats, after: Floats) -> float:
        """In f, term by term, so that a huge term that stays as it is hides no other."""
        if self.has_constraints and np.isnan(after).any():
            return np.nan
        before, after = before[: self.count], after[: self.count]
        return self.kind.change(before, after) if self.kind else float((after - before).sum())

    def derivatives(self, outputs: Floats) -> tuple[Floats, Floats]:
        """The first and second of f against each output. A robust loss is held at its weights."""
        is_own = np.ones(len(outputs))
        is_own[self.count :] = 0
        if self.kind is None:
            return is_own, 0 * is_own
        weights = self.kind.weights(outputs)
        second = 2 * is_own * (1 if weights is None else weights)
        return second * outputs, second

    def sensitivities(self, outputs: Floats, errors: Floats, weights: Floats) -> Floats:
        """Of the Lagrangian with these weights to errors of this size in the first outputs."""
        second, own = self.derivatives(outputs)[1], slice(len(errors))
        return np.abs(weights[own]) + second[own] * errors / 2

    def violations(self, outputs: Floats) -> Floats:
        return np.maximum(0, np.maximum(self.limits[0] - outputs, outputs - self.limits[1]))

    def is_feasible(self, sample: Sample, allowances: Floats) -> bool:
        """Up to the violation that each output is allowed, and to rounding in linear ones."""
        allowances = allowances + self.linear_rounding(sample.x)
        return bool(np.all(self.violations(sample.outputs) <= allowances))

    def name(self, output: Any) -> str:
        """Of the user's function that gives it."""
        if self.kind is not None and self.is_joint:
            return f"residual {output}"
        return f"element {self.element_of[output]}" if self.pattern.shape[0] > 1 else "f"

    def full(self, x: Floats) -> Floats:
        """With the variables that are not free."""
        point = np.full((*x.shape[:-1], len(self._base)), self._base)
        point[..., self.free] = x
        return point

    def confined(self, x: Floats) -> Floats:
        """Within the bounds and the unrelaxable constraints."""
        return np.clip(x, self.lower, self.upper)

    def inside(self, x: Floats, distances: Floats) -> Floats:
        """x itself, unless a variable that moved so far could cross an unrelaxable constraint."""
        return x

    def in_x(self) -> Any:
        """The matrix that turns a move of the free variables into one of all the user's."""
        return scipy.sparse.eye_array(len(self._box[0]), format="csr")[:, self.free]

    def by_constraint(self, multipliers: Floats) -> list[Floats] | None:
        """Those of the outputs, sorted by the user's constraints."""
        return None

    def inwards(self, x: Floats) -> Floats:
        """For each variable, the sign of a step away from its nearer bound."""
        return np.where(self.upper - x < x - self.lower, -1.0, 1.0)

    def after_step(self, x: Floats, offset: Floats) -> Floats:
        """A step that is meant to end on a bound must not fall short by rounding."""
        x = x + offset
        for bound in self.lower, self.upper:
            x = np.where(np.abs(x - bound) <= _SNAP * np.abs(offset), bound, x)
        return x

    def moved(self, here: Sample, offset: Floats) -> Sample:
        """A step, for which only the elements that it changes are called."""
        x = self.confined(self.after_step(here.x, offset))
        if self.is_joint or self.pattern.shape[0] == 1:
            outputs = self.once(x[None], np.ones((1, self.pattern.shape[0]), bool))[0]
            self.evaluator.note_failures(int(not np.all(outputs < np.inf)))
            return Sample(x, np.where(outputs < np.inf, outputs, np.nan))
        return self._sample(x, here, self.pattern @ (x != here.x) > 0)

    def linear_rounding(self, x: Floats) -> Floats:
        """For each output: the rounding in it if it is a linear constraint, and else 0."""
        return np.zeros(len(self.element_of))

    def sample(self, x: Floats) -> Sample:
        x = self.confined(x)
        return self._sample(x, self.start, self._is_varying)

    def _sample(self, x: Floats, known: Sample, wanted: Mask) -> Sample:
        """The elements that are not wanted keep their known outputs."""
        outputs = self.at(x[None], wanted[None])[0]
        is_new = wanted.all() or wanted[self.element_of]
        return Sample(x, np.where(is_new, outputs, known.outputs))

    def with_idle_moved(self, share: float) -> Self:
        """The same functions with other values for the idle variables, within their bounds."""
        moved, (lower, upper), x = copy.copy(self), self._box, self._base[: len(self._box[0])]
        signs = np.where(upper - x >= x - lower, 1, -1)
        others = np.clip(x + share * signs * np.where(x == 0, 1, np.abs(x)), lower, upper)
        moved._base, moved.observers = self._base.copy(), []
        moved._base[self.idle] = others[self.idle]
        return moved

    def at(self, points: Floats, wanted: Mask) -> Floats:
        """The outputs of the elements that are wanted at each point, with NaN for a failure.

        Failed calls are repeated for as long as that helps, as some fail by chance.
        """
        outputs, counts = self.once(points, wanted), [np.inf] * 2
        while not outputs.max() < np.inf:
            is_missing, failed = ~(outputs < np.inf), np.zeros_like(wanted)
            outputs[is_missing] = np.nan
            rows, columns = np.nonzero(is_missing[:, : len(self.element_of)])
            failed[rows, self.element_of[columns]] = wanted[rows, self.element_of[columns]]
            if len(rows := np.flatnonzero(failed.any(axis=1))):
                self.evaluator.note_failures(len(rows))
            if not 0 < failed.sum() < counts[-2]:
                break
            counts.append(failed.sum())
            again = self.once(points[rows], failed[rows])
            outputs[rows] = np.where(is_missing[rows], again, outputs[rows])
        return outputs

    def once(self, points: Floats, wanted: Mask) -> Floats:
        """As `at`, but no call is repeated."""
        if not np.isfinite(points).all():  # a model has overflowed
            raise Halt(Status.STALLED)
        parts, done, points = [], 0, self.confined(points)
        while done < len(points):  # the budget may have room for only the first
            with np.errstate(**self._errors):  # users' functions run under the caller's settings
                parts.append(part := self._call(points[done:], wanted[done:]))
            for observer in self.observers:
                observer(points[done : done + len(part)], part)
            done += len(part)
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def _call(self, points: Floats, wanted: Mask) -> Floats:
        return self.evaluator.at(self.full(points), wanted)

    def point(self, sample: Sample) -> Point:
        """In the user's terms."""
        return Point(self.full(sample.x), self.evaluator.values_of(sample.outputs), sample.outputs)
