"""The outputs of a problem with constraints, all of which come from one call."""

from typing import Any

import numpy as np
import scipy.sparse

from psbench.errors import FailedStart, InputError, changed_length
from psbench.objective.arrays import Floats, Mask
from psbench.objective.problem import Problem
from psbench.solver.evaluation.evaluator import ChangedLength, Evaluator, Point
from psbench.solver.evaluation.stack import Stack
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Functions, Sample
from psbench.solver.sampling.space import Space


class ConstrainedFunctions(Functions):
    """Making one evaluates the start. The last outputs are the walls of its `space`."""

    def __init__(self, problem: Problem, evaluator: Evaluator) -> None:
        assert problem.constraints is not None
        self.evaluator, self.kind, self.is_joint = evaluator, problem.layout.residuals, True
        self.space = space = Space(problem, problem.constraints.linear)
        self._base, self._errors, self._stack = space.start, np.geterr(), Stack(problem)
        first = evaluator.at(space.allowed(space.start)[None], np.ones((1, 1), bool))[0]
        if np.isnan(first[0]):
            culprit = self._stack.blame(space.allowed(space.start))
            raise FailedStart(f"{culprit} is not finite at x0; start where every function is")
        evaluator.has_started()
        self._heading = first[: self._stack.parts]
        sizes = self._heading.astype(int).tolist()
        self.count = sum(sizes[: self._stack.objective_parts])
        self.rows = problem.constraints.rows(sizes[self._stack.objective_parts :])
        self._matrix = scipy.sparse.vstack([problem.constraints.linear.matrix, space.walls]).tocsr()
        # An equation that is kept holds by construction, so only rounding would give it a slope.
        has_slope = np.r_[~space.is_eliminated, np.ones(space.walls.shape[0])]
        linear = scipy.sparse.diags_array(has_slope) @ self._matrix @ space.slopes
        pattern = scipy.sparse.csr_array(self._stack.pattern(sizes) @ abs(space.slopes))
        self._set_variables(pattern, space.lower, space.upper, abs(linear).sum(axis=0))
        self.linear, self.element_of = linear.tocsr()[:, self.free], np.arange(pattern.shape[0])
        unlimited = np.tile([[-np.inf], [np.inf]], self.count)
        self.limits = np.hstack([unlimited, self.rows[:2], space.wall_limits])
        self.is_unrelaxable = np.arange(self.limits.shape[1]) >= self.count + len(self.rows.lower)
        outputs = self._outputs(space.allowed(space.start), first)
        self.start = Sample(space.start[self.free], outputs)
        equations = problem.constraints.linear.matrix[np.flatnonzero(space.is_eliminated)]
        self.observers, self.tied = [], np.flatnonzero(abs(equations).sum(axis=0))

    def name(self, output: Any) -> str:
        if output >= self.count:
            return self.rows.name(min(output - self.count, len(self.rows.lower) - 1))
        return "f"

    def confined(self, x: Floats) -> Floats:
        x = super().confined(x)
        if not self.space.has_walls:
            return x
        return np.apply_along_axis(self.space.allowed, -1, self.full(x))[..., self.free]

    def inside(self, x: Floats, distances: Floats) -> Floats:
        margins = abs(self.linear[len(self.space.is_kept) :] * distances)
        share, way = self.space.way_in(self.space.x_of(self.full(x)), margins.max(axis=1).toarray())
        return x + min(share, 1 / 2) * way[self.free] if share else x

    def in_x(self) -> Any:
        return self.space.slopes.tocsr()[:, self.free]

    def by_constraint(self, multipliers: Floats) -> list[Floats]:
        numbers = self.rows.numbers
        multipliers, walls = np.split(multipliers.copy(), [len(numbers)])
        linear = slice(len(numbers) - len(self.space.is_kept), None)
        multipliers[linear] = self.space.with_multipliers(multipliers[linear], walls)
        order = np.argsort(numbers, kind="stable")
        return np.split(multipliers[order], np.cumsum(np.bincount(numbers))[:-1])

    def linear_rounding(self, x: Floats) -> Floats:
        terms = abs(self._matrix) @ np.abs(self.space.allowed(self.full(x)))
        return np.r_[super().linear_rounding(x), p.ROW_ROUNDING * terms]

    def point(self, sample: Sample) -> Point:
        own = slice(self.count)
        x = self.space.allowed(self.full(sample.x))
        return Point(x, self.terms(sample.outputs)[own], sample.outputs[own])

    def _call(self, points: Floats, wanted: Mask) -> Floats:
        allowed = np.array([self.space.allowed(y) for y in self.full(points)])
        try:
            answers = self.evaluator.at(allowed, np.ones((len(points), 1), bool))
        except ChangedLength as error:
            raise self._changed_length(error.answer) from None
        return np.array([self._outputs(*each) for each in zip(allowed, answers, strict=False)])

    def _outputs(self, x: Floats, answer: Floats) -> Floats:
        outputs = np.concatenate([answer[len(self._heading) :], self._matrix @ x])
        if np.isnan(answer[0]):
            return outputs * np.nan
        if not np.array_equal(answer[: len(self._heading)], self._heading):
            raise self._changed_length(answer)
        if self.kind is not None:
            outputs[: self.count] = self.kind.cleaned(outputs[: self.count])
        return outputs

    def _changed_length(self, answer: Floats) -> InputError:
        part = int(np.argmax(answer[: len(self._heading)] != self._heading))
        lengths = int(answer[part]), int(self._heading[part])
        return InputError(changed_length(self._stack.name(part), "values", *lengths))
