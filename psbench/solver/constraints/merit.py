"""The outputs of a constrained problem at M's points, and the measure of progress on them."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds

from psbench.errors import FailedStart, InputError
from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers
from psbench.objective.outputs import Joint, Residuals
from psbench.objective.problem import Problem
from psbench.solver.constraints.space import Space
from psbench.solver.constraints.stack import Stack
from psbench.solver.evaluation.evaluator import Evaluator, Point

FEASIBLE = 1e-8  # of a constraint's scale

_ON_THE_WALL = 1e-8  # of the way in: a point no farther out is moved onto the wall
_EXTRAPOLATION = np.array([3.0, -3.0, 1.0])  # of a parabola, from three points within the walls


class Merit(Residuals):
    """f plus a penalty on each violation. The outputs of f come before the constraints.

    M works with the outputs divided by `sizes`, so that they are all alike.
    """

    def __init__(self, kind: Residuals | None, count: int, lower: Floats, upper: Floats) -> None:
        super().__init__(np.positive)
        self.kind, self.count = kind, count
        self._limits = np.hstack([np.tile([[-np.inf], [np.inf]], count), [lower, upper]])
        self.sizes = np.ones(self._limits.shape[1])
        self.penalties = np.zeros(len(self.sizes))  # in f, for each output as M has it
        self.tolerances = np.zeros(len(self.sizes))

    @property
    def limits(self) -> Floats:
        return self._limits / self.sizes

    def release(self, constraints: Integers) -> None:
        self._limits[:, self.count + constraints] = [[-np.inf], [np.inf]]

    def violations(self, outputs: Floats, rows: Any = slice(None)) -> Floats:
        lower, upper = self.limits[:, rows]
        return np.maximum(0, np.maximum(lower - outputs, outputs - upper))

    def is_feasible(self, outputs: Floats) -> bool:
        return bool(np.all(self.violations(outputs) <= self.tolerances))

    def objective(self, outputs: Floats) -> Floats:
        """The terms of f, and 0 for each constraint."""
        return self._terms_of(outputs, np.arange(len(outputs)), is_penalized=False)

    def _terms(self, residuals: Floats) -> Floats:
        return self._terms_of(residuals, np.arange(len(residuals)))

    def _terms_of(self, outputs: Floats, rows: Integers, is_penalized: bool = True) -> Floats:
        terms = is_penalized * self.penalties[rows] * self.violations(outputs, rows)
        own = (outputs * self.sizes[rows])[is_own := rows < self.count]
        terms[is_own] = own if self.kind is None else self.kind._terms(own)
        return terms


class ConstrainedEvaluator:
    """Stands in for an `Evaluator` of a `Joint`. Making one evaluates the start."""

    def __init__(self, problem: Problem, evaluator: Evaluator) -> None:
        assert problem.constraints is not None
        self._evaluator, self._stack, self.account = evaluator, Stack(problem), evaluator.account
        self.note_failures = evaluator.note_failures
        constraints, kind = problem.constraints, problem.layout.residuals
        self.space = space = Space(problem, constraints.linear)
        first = self._call(self.x_of(space.start)[None])[0]
        if np.isnan(first[0]):
            culprit = self._stack.blame(self.x_of(space.start))
            raise FailedStart(f"{culprit} is not finite at x0; start where every function is")
        self._heading = first[: self._stack.parts]
        sizes = self._heading.astype(int).tolist()
        self.rows = constraints.rows(sizes[self._stack.objective_parts :])
        self.known = scipy.sparse.vstack([constraints.linear.matrix, space.walls], format="csr")
        lower, upper = (
            np.r_[self.rows.lower, space.wall_lower],
            np.r_[self.rows.upper, space.wall_upper],
        )
        self.residuals = Merit(kind, sum(sizes[: self._stack.objective_parts]), lower, upper)
        # The walls stand for the rows that are kept.
        self.residuals.release(
            len(lower) - space.walls.shape[0] - len(space.is_kept) + np.flatnonzero(space.is_kept)
        )
        self.output_start = np.arange(len(self.residuals.sizes) + 1)
        pattern = self._stack.pattern(sizes) @ abs(space.slopes)
        pattern.resize((len(self.residuals.sizes), problem.n))
        steps = problem.initial_step if problem._has_initial_step else None
        box = Bounds(space.lower, space.upper)
        self.problem = Problem(
            Joint(np.positive, pattern), space.start, bounds=box, initial_step=steps
        )
        self._best: tuple[float, Floats, Floats] | None = None  # feasible: f, y and the outputs
        outputs = self._outputs(space.start, first)
        self.start = Point(space.start, self.values_of(outputs), outputs)
        self._note(space.start, outputs)
        evaluator.has_started()

    @property
    def evaluations(self) -> float:
        return self._evaluator.evaluations

    @property
    def best_feasible(self) -> Point | None:
        if self._best is None:
            return None
        outputs = self._best[2] / self.residuals.sizes
        return Point(self._best[1], self.values_of(outputs), outputs)

    def values_of(self, outputs: Floats) -> Floats:
        return self.residuals.objective(outputs)

    def x_of(self, y: Floats) -> Floats:
        return self.space.allowed(y)

    def at(self, points: Floats, wanted: Any) -> Floats:
        """Beyond a wall, f is not called: its outputs are continued from within."""
        plans, calls = [], list[Floats]()
        for y in points:
            share, way = self.space.way_in(x := self.space.x_of(y))
            count = 1 if share <= _ON_THE_WALL else len(_EXTRAPOLATION)
            plans.append(slice(len(calls), len(calls) + count * (count * share <= 1)))
            calls += [x + k * share * way for k in range(1, count + 1) if count * share <= 1]
        answers = self._call(self.space.confined(np.array(calls))) if calls else []
        rows = np.full((len(points), len(self.residuals.sizes)), np.nan)
        for place, (y, plan) in enumerate(zip(points, plans, strict=True)):
            if plan.stop > len(answers):
                return rows[:place] if place else self._refuse(calls[-1])
            if len(own := answers[plan]) == 1:
                rows[place] = self._outputs(y, own[0])
                self._note(y, rows[place])
            elif len(own):
                rows[place] = _EXTRAPOLATION @ [self._outputs(y, each) for each in own]
        return rows

    def _refuse(self, x: Floats) -> Any:
        """The budget is spent, so this ends the run."""
        return self._call(x[None])

    def _call(self, points: Floats) -> Any:
        return self._evaluator.at(points, np.ones((len(points), 1), bool))

    def _outputs(self, y: Floats, answer: Floats) -> Floats:
        merit, outputs = self.residuals, answer[len(self._heading) :].copy()
        if np.isnan(answer[0]):
            return np.full(len(merit.sizes), np.nan)
        if not np.array_equal(answer[: len(self._heading)], self._heading):
            raise InputError(
                "a function returned more or fewer values than at x0; keep to one count"
            )
        if merit.kind is not None:
            outputs[: merit.count] = merit.kind._cleaned(outputs[: merit.count])
        return np.concatenate([outputs, self.known @ self.space.x_of(y)]) / merit.sizes

    def _note(self, y: Floats, outputs: Floats) -> None:
        merit = self.residuals
        if merit.is_feasible(outputs):
            f = arrays.ordered_sum(merit.objective(outputs))
            if self._best is None or f < self._best[0]:
                self._best = f, y.copy(), outputs * merit.sizes
