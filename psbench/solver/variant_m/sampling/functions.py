"""A problem as one vector function of its free variables.

Its *outputs* are those of f first: the values of the elements, or the residuals. The values of the
nonlinear constraints follow. All those are *measured*, by calls. The values of the linear
constraints come last, and are known without a call.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from psbench.objective.arrays import EPSILON, Floats, Integers, Mask
from psbench.objective.problem import Problem
from psbench.solver.evaluation.evaluator import Evaluator, Point
from psbench.solver.status import Halt, Status

_SNAP = EPSILON**0.5  # of a step: a bound this near its end is meant to be reached

# Hears of the points that are evaluated, and of the outputs that were asked for there.
SampleObserver = Callable[[Floats, Floats], None]


class Sample(NamedTuple):
    x: Floats  # the free variables
    outputs: Floats


class Functions:
    """The outputs of a problem that has bounds at most. Making one evaluates nothing."""

    start: Sample
    tied: Integers = np.zeros(0, int)  # the variables of unrelaxable equations

    def __init__(self, problem: Problem, evaluator: Evaluator, start: Point) -> None:
        self.evaluator = evaluator
        self.loss = problem.layout.residuals  # how the residuals make up f, if there are any
        self.is_joint = problem.layout.joint is not None
        self.observers: list[SampleObserver] = []
        self._base = start.x
        self._callers_error_handling = np.geterr()

        slots = problem.layout.slots
        used = np.ones(len(slots.items)), slots.items, slots.start
        pattern = scipy.sparse.csr_array(used, (problem.q, len(start.x)))
        self._set_variables(pattern, problem.lower, problem.upper)

        self.element_of = np.repeat(np.arange(problem.q), np.diff(evaluator.output_start))
        self.objective_count = len(start.outputs)
        # The lower and the upper limit of each output.
        self.limits = np.tile([[-np.inf], [np.inf]], self.objective_count)
        self.linear = scipy.sparse.csr_array((0, self.n))  # the gradients of the linear constraints
        self.is_unrelaxable = np.zeros(self.objective_count, bool)  # no call may violate it
        self.start = Sample(start.x[self.free], start.outputs)

    def _set_variables(
        self, pattern: Any, lower: Floats, upper: Floats, linear_uses: Any = 0
    ) -> None:
        is_used = (pattern.sum(axis=0)[: len(lower)] + linear_uses) > 0
        self.free = np.flatnonzero(is_used & (lower < upper))
        self.unused = np.flatnonzero(~is_used & (lower < upper))  # said to be in no output
        self.n = len(self.free)
        self.lower = lower[self.free]
        self.upper = upper[self.free]
        self.pattern = pattern[:, self.free]  # the variables of each element
        self._box = lower, upper
        self._is_varying = (np.diff(self.pattern.indptr) > 0) | self.is_joint

    @property
    def is_least_squares(self) -> bool:
        return self.loss is not None

    @property
    def has_constraints(self) -> bool:
        return self.limits.shape[1] > self.objective_count

    @property
    def element_count(self) -> int:
        return self.pattern.shape[0]

    @property
    def measured_count(self) -> int:
        return len(self.element_of)

    @property
    def objective(self) -> slice:
        """The places of f's outputs."""
        return slice(self.objective_count)

    @property
    def constraints(self) -> slice:
        """The places of the constraints' outputs."""
        return slice(self.objective_count, None)

    def terms(self, outputs: Floats, rows: Integers | None = None) -> Floats:
        """The terms of f, with 0 for a constraint. `rows` says which outputs these are."""
        terms = outputs if self.loss is None else self.loss.terms(outputs)
        if not self.has_constraints:
            return terms
        if rows is None:
            rows = np.arange(len(outputs))
        return np.where(rows < self.objective_count, terms, 0.0)

    def f(self, outputs: Floats) -> float:
        return float(self.terms(outputs).sum())

    def change(self, before: Floats, after: Floats) -> float:
        """The change in f, term by term, so that a huge term that stays as it is hides no other."""
        if self.has_constraints and np.isnan(after).any():
            return np.nan
        before = before[self.objective]
        after = after[self.objective]
        if self.loss is None:
            return float((after - before).sum())
        return self.loss.change(before, after)

    def loss_slopes(self, outputs: Floats) -> Floats:
        """The derivative of f against each output: 1 for a value, and 2r for a residual r."""
        if self.loss is None:
            return self._one_for_the_objective(len(outputs))
        return self.loss_curvatures(outputs) * outputs

    def loss_curvatures(self, outputs: Floats) -> Floats:
        """The second derivative of f against each output. A robust loss is held at its weights."""
        if self.loss is None:
            return np.zeros(len(outputs))
        curvatures = 2 * self._one_for_the_objective(len(outputs))
        weights = self.loss.weights(outputs)
        return curvatures if weights is None else curvatures * weights

    def _one_for_the_objective(self, count: int) -> Floats:
        ones = np.ones(count)
        ones[self.constraints] = 0
        return ones

    def sensitivities(self, outputs: Floats, errors: Floats, weights: Floats) -> Floats:
        """How much the Lagrangian with these weights changes for each unit of these errors.

        It includes the second-order term, as a residual of 0 is sensitive to an error too.
        """
        given = slice(len(errors))
        return np.abs(weights[given]) + self.loss_curvatures(outputs)[given] * errors / 2

    def violations(self, outputs: Floats) -> Floats:
        lower, upper = self.limits
        return np.maximum(0, np.maximum(lower - outputs, outputs - upper))

    def is_feasible(self, sample: Sample, allowances: Floats) -> bool:
        """Whether each output's violation is within its allowance, and rounding if it is linear."""
        allowances = allowances + self.linear_rounding(sample.x)
        return bool(np.all(self.violations(sample.outputs) <= allowances))

    def linear_rounding(self, x: Floats) -> Floats:
        """The rounding in each output that is a linear constraint, and 0 for the others."""
        return np.zeros(self.measured_count)

    def name(self, output: Any) -> str:
        """The name of the user's function that gives this output."""
        if self.is_least_squares and self.is_joint:
            return f"residual {output}"
        return f"element {self.element_of[output]}" if self.element_count > 1 else "f"

    def full(self, x: Floats) -> Floats:
        """The point with the variables that are not free."""
        point = np.full((*x.shape[:-1], len(self._base)), self._base)
        point[..., self.free] = x
        return point

    def point(self, sample: Sample) -> Point:
        """The sample in the user's terms."""
        return Point(self.full(sample.x), self.evaluator.values_of(sample.outputs), sample.outputs)

    def expansion(self) -> Any:
        """The matrix that turns a move of the free variables into one of all the user's."""
        return scipy.sparse.eye_array(len(self._box[0]), format="csr")[:, self.free]

    def by_constraint(self, multipliers: Floats) -> list[Floats] | None:
        """The outputs' multipliers, sorted by the user's constraints."""
        return None

    def confined(self, x: Floats) -> Floats:
        """The point, brought within the bounds and the unrelaxable constraints."""
        return np.clip(x, self.lower, self.upper)

    def clear_of_walls(self, x: Floats, distances: Floats) -> Floats:
        """x itself, unless a variable that moved so far could cross an unrelaxable constraint."""
        return x

    def inwards(self, x: Floats) -> Floats:
        """For each variable, the sign of a step away from its nearer bound."""
        return np.where(self.upper - x < x - self.lower, -1.0, 1.0)

    def after_step(self, x: Floats, offset: Floats) -> Floats:
        """x + offset. A step that is meant to end on a bound does not fall short by rounding."""
        x = x + offset
        for bound in self.lower, self.upper:
            x = np.where(np.abs(x - bound) <= _SNAP * np.abs(offset), bound, x)
        return x

    def with_unused_moved(self, share: float) -> Self:
        """The same functions with other values for the unused variables, within their bounds."""
        lower, upper = self._box
        x = self._base[: len(lower)]
        signs = np.where(upper - x >= x - lower, 1, -1)
        sizes = np.where(x == 0, 1, np.abs(x))
        others = np.clip(x + share * signs * sizes, lower, upper)
        moved = copy.copy(self)
        moved.observers = []
        moved._base = self._base.copy()
        moved._base[self.unused] = others[self.unused]
        return moved

    @contextmanager
    def hidden_from(self, observer: SampleObserver) -> Iterator[None]:
        self.observers.remove(observer)
        try:
            yield
        finally:
            self.observers.append(observer)

    def sample(self, x: Floats) -> Sample:
        return self._sample(self.confined(x), self.start, self._is_varying)

    def moved(self, here: Sample, offset: Floats) -> Sample:
        """The sample after a step, for which only the elements that it changes are called."""
        x = self.confined(self.after_step(here.x, offset))
        if not self.is_joint and self.element_count > 1:
            return self._sample(x, here, self.pattern @ (x != here.x) > 0)
        outputs = self._evaluate_once(x[None], np.ones((1, self.element_count), bool))[0]
        self.evaluator.note_failures(int(not np.all(outputs < np.inf)))
        return Sample(x, np.where(outputs < np.inf, outputs, np.nan))

    def _sample(self, x: Floats, known: Sample, wanted: Mask) -> Sample:
        """The elements that are not wanted keep their known outputs."""
        outputs = self.evaluate(x[None], wanted[None])[0]
        is_new = wanted.all() or wanted[self.element_of]
        return Sample(x, np.where(is_new, outputs, known.outputs))

    def evaluate(self, points: Floats, wanted: Mask) -> Floats:
        """The outputs of the elements that are wanted at each point, with NaN for a failure.

        Some calls fail by chance, so failed ones are repeated until two tries have not helped.
        """
        outputs = self._evaluate_once(points, wanted)
        failure_counts = [np.inf, np.inf]
        while not outputs.max() < np.inf:
            is_missing = ~(outputs < np.inf)
            outputs[is_missing] = np.nan
            has_failed = self._failed_elements(is_missing, wanted)
            rows = np.flatnonzero(has_failed.any(axis=1))
            self.evaluator.note_failures(len(rows))
            if not 0 < has_failed.sum() < failure_counts[-2]:
                break
            failure_counts.append(has_failed.sum())
            again = self._evaluate_once(points[rows], has_failed[rows])
            outputs[rows] = np.where(is_missing[rows], again, outputs[rows])
        return outputs

    def _failed_elements(self, is_missing: Mask, wanted: Mask) -> Mask:
        rows, outputs = np.nonzero(is_missing[:, : self.measured_count])
        elements = self.element_of[outputs]
        has_failed = np.zeros_like(wanted)
        has_failed[rows, elements] = wanted[rows, elements]
        return has_failed

    def _evaluate_once(self, points: Floats, wanted: Mask) -> Floats:
        if not np.isfinite(points).all():  # a model has overflowed
            raise Halt(Status.STALLED)
        points = self.confined(points)
        parts = []
        done = 0
        while done < len(points):  # the budget may have room for only the first
            with np.errstate(**self._callers_error_handling):
                part = self._call(points[done:], wanted[done:])
            for observer in self.observers:
                observer(points[done : done + len(part)], part)
            parts.append(part)
            done += len(part)
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def _call(self, points: Floats, wanted: Mask) -> Floats:
        return self.evaluator.at(self.full(points), wanted)
