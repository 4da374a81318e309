"""The outputs of a problem with constraints, all of which come from one call."""

from typing import Any

import numpy as np
import scipy.sparse

from psbench.errors import FailedStart, InputError, changed_length
from psbench.objective.arrays import Floats, Mask
from psbench.objective.problem import Problem
from psbench.solver.evaluation.evaluator import ChangedLength, Evaluator, Point
from psbench.solver.evaluation.stack import Stack
from psbench.solver.variant_m.sampling.functions import Functions, Sample
from psbench.solver.variant_m.sampling.space import ROW_ROUNDING, Space

_MAX_RETREAT = 0.5  # of the way to the centre, for a difference that needs room


class ConstrainedFunctions(Functions):
    """Making one evaluates the start. The last outputs are the walls of its `space`."""

    def __init__(self, problem: Problem, evaluator: Evaluator) -> None:
        assert problem.constraints is not None
        linear = problem.constraints.linear
        self.evaluator = evaluator
        self.loss = problem.layout.residuals
        self.is_joint = True
        self.observers = []
        self.space = space = Space(problem, linear)
        self._base = space.start
        self._callers_error_handling = np.geterr()
        self._stack = Stack(problem)

        x0 = space.allowed(space.start)
        first_answer = self._evaluate_start(x0)
        self._lengths = first_answer[: self._stack.parts]  # of each function's values
        lengths = self._lengths.astype(int).tolist()
        self.objective_count = sum(lengths[: self._stack.objective_parts])
        self.rows = problem.constraints.rows(lengths[self._stack.objective_parts :])
        self._matrix = scipy.sparse.vstack([linear.matrix, space.walls]).tocsr()
        self._set_structure(lengths)
        self._set_limits()
        equations = linear.matrix[np.flatnonzero(space.is_eliminated)]
        self.tied = np.flatnonzero(abs(equations).sum(axis=0))
        self.start = Sample(space.start[self.free], self._outputs(x0, first_answer))

    def _evaluate_start(self, x0: Floats) -> Floats:
        answer = self.evaluator.at(x0[None], np.ones((1, 1), bool))[0]
        if np.isnan(answer[0]):
            culprit = self._stack.blame(x0)
            raise FailedStart(f"{culprit} is not finite at x0; start where every function is")
        self.evaluator.has_started()
        return answer

    def _set_structure(self, lengths: list[int]) -> None:
        """Each measured output is an element of its own."""
        space = self.space
        # An equation that is kept holds by construction, so only rounding would give it a slope.
        has_slope = np.r_[~space.is_eliminated, np.ones(space.walls.shape[0])]
        linear = scipy.sparse.diags_array(has_slope) @ self._matrix @ space.slopes
        pattern = scipy.sparse.csr_array(self._stack.pattern(lengths) @ abs(space.slopes))
        self._set_variables(pattern, space.lower, space.upper, abs(linear).sum(axis=0))
        self.linear = linear.tocsr()[:, self.free]
        self.element_of = np.arange(pattern.shape[0])

    def _set_limits(self) -> None:
        unlimited = np.tile([[-np.inf], [np.inf]], self.objective_count)
        users_limits = self.rows.lower, self.rows.upper
        self.limits = np.hstack([unlimited, users_limits, self.space.wall_limits])
        first_wall = self.objective_count + len(self.rows.lower)
        self.is_unrelaxable = np.arange(self.limits.shape[1]) >= first_wall

    def name(self, output: Any) -> str:
        if output < self.objective_count:
            return "f"
        return self.rows.name(min(output - self.objective_count, len(self.rows.lower) - 1))

    def confined(self, x: Floats) -> Floats:
        x = super().confined(x)
        if not self.space.has_walls:
            return x
        return np.apply_along_axis(self.space.allowed, -1, self.full(x))[..., self.free]

    def clear_of_walls(self, x: Floats, distances: Floats) -> Floats:
        wall_slopes = self.linear[len(self.space.is_kept) :]
        margins = abs(wall_slopes * distances).max(axis=1).toarray()
        share, way = self.space.way_in(self.space.x_of(self.full(x)), margins)
        if not share:
            return x
        return x + min(share, _MAX_RETREAT) * way[self.free]

    def expansion(self) -> Any:
        return self.space.slopes.tocsr()[:, self.free]

    def by_constraint(self, multipliers: Floats) -> list[Floats]:
        numbers = self.rows.numbers
        of_rows, of_walls = np.split(multipliers.copy(), [len(numbers)])
        linear = slice(len(numbers) - len(self.space.is_kept), None)
        of_rows[linear] = self.space.with_multipliers(of_rows[linear], of_walls)
        order = np.argsort(numbers, kind="stable")
        return np.split(of_rows[order], np.cumsum(np.bincount(numbers))[:-1])

    def linear_rounding(self, x: Floats) -> Floats:
        terms = abs(self._matrix) @ np.abs(self.space.allowed(self.full(x)))
        return np.r_[super().linear_rounding(x), ROW_ROUNDING * terms]

    def point(self, sample: Sample) -> Point:
        x = self.space.allowed(self.full(sample.x))
        return Point(x, self.terms(sample.outputs)[self.objective], sample.outputs[self.objective])

    def _call(self, points: Floats, wanted: Mask) -> Floats:
        allowed = np.array([self.space.allowed(y) for y in self.full(points)])
        try:
            answers = self.evaluator.at(allowed, np.ones((len(points), 1), bool))
        except ChangedLength as error:
            raise self._changed_length(error.answer) from None
        return np.array([self._outputs(*each) for each in zip(allowed, answers, strict=False)])

    def _outputs(self, x: Floats, answer: Floats) -> Floats:
        """From the stack's answer, which begins with the length of each function's values."""
        lengths, values = np.split(answer, [len(self._lengths)])
        outputs = np.concatenate([values, self._matrix @ x])
        if np.isnan(answer[0]):
            return outputs * np.nan
        if not np.array_equal(lengths, self._lengths):
            raise self._changed_length(answer)
        if self.loss is not None:
            outputs[self.objective] = self.loss.cleaned(outputs[self.objective])
        return outputs

    def _changed_length(self, answer: Floats) -> InputError:
        part = int(np.argmax(answer[: len(self._lengths)] != self._lengths))
        name = self._stack.name(part)
        return InputError(
            changed_length(name, "values", int(answer[part]), int(self._lengths[part]))
        )
