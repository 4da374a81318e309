"""Variant M under constraints: the same loop, with another step and another measure of progress."""

from typing import Any, cast

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats
from psbench.objective.structure import Structure
from psbench.solver.constraints.merit import ConstrainedEvaluator
from psbench.solver.evaluation.evaluator import Evaluator, Point
from psbench.solver.findings import Findings
from psbench.solver.models.judging.gains import Gains
from psbench.solver.models.learning.constrained import ConstrainedModel
from psbench.solver.models.search import ModelSearch
from psbench.solver.monitor import Monitor
from psbench.solver.options import Limits
from psbench.solver.status import SUCCESSES, Halt, Status

_LOSS = 100.0  # least gains: a step that promises such a loss was not found
_NEGLIGIBLE = 1e-14  # of f's first slope over a unit: no less can matter, even where f is zero
_NAMED = 5


class ConstrainedGains(Gains):
    """Gains are in f plus the penalties, and an f of zero says nothing."""

    _floor: float | None = None

    @property
    def matters(self) -> float:
        if self._floor is None:
            self._floor = _NEGLIGIBLE * cast(ConstrainedModel, self._model).slope
        return max(super().matters, self._floor)

    @property
    def has_vanished(self) -> bool:
        return False


class ConstrainedSearch(ModelSearch):
    _model: ConstrainedModel

    def __init__(self, evaluator: ConstrainedEvaluator, monitor: Monitor, limits: Limits) -> None:
        self._evaluator, problem = evaluator, evaluator.problem
        free = np.flatnonzero(problem.lower < problem.upper)
        each = arrays.pack(np.ones(len(free), int), free)
        structure = Structure(each, each, each, free)  # its models need only the variables
        self._ending = evaluator.start
        super().__init__(
            problem, structure, cast(Evaluator, evaluator), monitor, limits, evaluator.start
        )

    def _new_model(self) -> ConstrainedModel:
        return ConstrainedModel(self._walker, self._structure, self._scale, self._gauge)

    def _new_gains(self) -> Gains:
        return ConstrainedGains(self._walker, self._model, self._scale, self._gauge, self._limits)

    def _new_kinks(self) -> None:
        return None

    def run(self, start: Point, legacy: Any) -> Halt:
        self._tell(0)
        verdict = Halt(Status.CONVERGED, "No variable is free to move.")
        if self._structure.r:
            verdict = super().run(start, None)
        merit, outputs = self._evaluator.residuals, self._walker.point.outputs
        if merit.is_feasible(outputs):
            return verdict
        if self._evaluator.best_feasible is not None:
            return Halt(Status.STALLED)
        excess = (merit.violations(outputs) - merit.tolerances)[self._constraints]
        rows = [row for row in np.argsort(-excess).tolist() if excess[row] > 0]
        names = ", ".join(map(self._evaluator.rows.name, rows[:_NAMED]))
        names += f" and {len(rows) - _NAMED} more" * (len(rows) > _NAMED)
        return Halt(
            Status.INFEASIBLE,
            f"No feasible point was found. Still violated: {names}. The constraints may contradict "
            "each other or the bounds; if not, try another start.",
        )

    def _search(self) -> Halt:
        verdict = super()._search()
        self._model.restore()
        is_feasible = self._evaluator.residuals.is_feasible(self._walker.point.outputs)
        has_failed = not self._model.last_gain > -_LOSS * self._gains.least
        return verdict if is_feasible and not has_failed else Halt(Status.STALLED)

    def _tell(self, iterations: int) -> None:
        point = self._walker.point
        is_feasible = self._evaluator.residuals.is_feasible(point.outputs)
        self._monitor.report(
            iterations, self._for_the_user(point), point.f, self._size, is_feasible=is_feasible
        )

    def result(self, start: Point, status: Status) -> Point:
        """Without a confirmed minimizer, the best feasible point that was seen."""
        best = None if status in (*SUCCESSES, Status.UNBOUNDED) else self._evaluator.best_feasible
        self._ending = best or self._walker.point
        self._is_confirmed = status == Status.CONVERGED
        return self._for_the_user(self._ending)

    def findings(self) -> Findings:
        evaluator, merit, outputs = self._evaluator, self._evaluator.residuals, self._ending.outputs
        multipliers: Floats = (self._model.multipliers / merit.sizes)[self._constraints]
        linear = slice(len(multipliers) - len(evaluator.space.is_kept), None)
        walls = (self._model.multipliers / merit.sizes)[self._constraints.stop :]
        multipliers[linear] = evaluator.space.with_multipliers(multipliers[linear], walls)
        multipliers *= 1 if self._is_confirmed else np.nan
        order = np.argsort(evaluator.rows.numbers, kind="stable")
        return (
            super()
            .findings()
            ._replace(
                violation=float(
                    (merit.violations(outputs) * merit.sizes)[self._constraints].max(initial=0)
                ),
                is_feasible=merit.is_feasible(outputs),
                multipliers=np.split(
                    multipliers[order], np.cumsum(np.bincount(evaluator.rows.numbers))[:-1]
                ),
            )
        )

    @property
    def _constraints(self) -> slice:
        first = self._evaluator.residuals.count
        return slice(first, first + len(self._evaluator.rows.numbers))

    def _for_the_user(self, point: Point) -> Point:
        merit = self._evaluator.residuals
        own = (point.outputs * merit.sizes)[: merit.count]
        return Point(self._evaluator.x_of(point.x), point.values[: merit.count], own)
