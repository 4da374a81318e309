"""The main loop of variant M."""

from typing import Any

import numpy as np

from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem
from psbench.objective.structure import Structure
from psbench.solver.evaluation.evaluator import Evaluator, Point
from psbench.solver.evaluation.resuming import Legacy
from psbench.solver.grid.search import GridSearch
from psbench.solver.models.averaging import average_down
from psbench.solver.models.evidence import SHARP_MINIMUM, Evidence
from psbench.solver.models.kinks import Kinks
from psbench.solver.models.model import Model
from psbench.solver.models.noise import Noise
from psbench.solver.models.quadratic import QuadraticModel
from psbench.solver.models.residuals import ResidualModel
from psbench.solver.models.restarts import is_too_coarse, outgrown_sizes
from psbench.solver.models.scale import Scale
from psbench.solver.models.steps import Ending, SearchSteps
from psbench.solver.models.tolerance import Tolerance
from psbench.solver.models.walker import Walker
from psbench.solver.monitor import Monitor
from psbench.solver.options import Limits, Method
from psbench.solver.status import Halt, Status

_PATIENCE = 4  # setbacks, less half the successes, before a close examination
_MAX_RESTARTS = 4
_AVERAGING_ROUNDS, _AVERAGING_ROUNDS_ON_A_BUDGET = 10, 1000


class ModelSearch:
    def __init__(
        self,
        problem: Problem,
        structure: Structure,
        evaluator: Evaluator,
        monitor: Monitor,
        limits: Limits,
        start: Point,
    ) -> None:
        self._monitor, self._has_budget = monitor, limits.max_evals is not None
        self._walker = Walker(problem, evaluator, start)
        self._structure, self._tol = structure, limits.tol
        self._set_up(None)
        self._size = 1.0
        self.iterations = 0

    def run(self, start: Point, legacy: Legacy | None) -> Halt:
        with np.errstate(all="ignore"):
            self._begin(legacy)
            for restarts in range(_MAX_RESTARTS):
                verdict = self._search()
                if (sizes := self._sizes_for_restart(verdict, is_first=restarts == 0)) is None:
                    return verdict
                self._walker.first_f = self._walker.point.f
                self._set_up(sizes)
                self._begin(None)
            return self._search()

    def _search(self) -> Halt:
        setbacks = 0.0
        while True:
            ending = self._steps.take()
            setbacks = setbacks + 1 if ending is Ending.SETBACK else max(0, setbacks - 0.5)
            if ending is not Ending.SETTLED and setbacks < _PATIENCE:
                self._probe()
            elif (verdict := self._examine()) is not None:
                return verdict
            else:
                setbacks = 0

    def _set_up(self, sizes: Floats | None) -> None:
        walker, structure = self._walker, self._structure
        self._scale, self._noise = scale, noise = Scale(walker, sizes), Noise(walker)
        kind = ResidualModel if walker.evaluator.residuals else QuadraticModel
        self._model: Model = kind(walker, structure, scale, noise)
        self._tolerance = Tolerance(walker, self._model, scale, noise, self._tol)
        self._steps = SearchSteps(walker, self._model, self._tolerance, self._report)
        grid = GridSearch(walker.problem, structure, walker.evaluator, Method("GR"))
        kinks = Kinks(walker, self._model, scale, noise, grid, self._report)
        self._evidence = Evidence(walker, self._model, scale, noise, self._tolerance, kinks)

    def _begin(self, legacy: Legacy | None) -> None:
        if legacy is not None:
            self._walker.first_f = legacy.first_f
        self._tolerance.begin()
        self._model.begin(legacy.calls if legacy else [])
        travel = np.abs(self._walker.x - self._walker.problem.x0)  # before a restart
        self._monitor.scale = np.maximum(self._scale.spans, travel)
        if legacy is not None and legacy.distances.any():
            steps = self._model.frames.coordinates(legacy.distances)
            self._steps.resume(min(float(np.linalg.norm(steps)), self._steps.length))

    def _sizes_for_restart(self, verdict: Halt, is_first: bool) -> Floats | None:
        walker = self._walker
        if walker.problem._has_initial_step or walker.point.f == walker.first_f:
            return None
        # A smooth f in the wrong scale can look like a dead end, or like a kink.
        is_kink = verdict.detail == SHARP_MINIMUM
        if is_first and (
            verdict.status == Status.STALLED or (is_kink and is_too_coarse(walker, self._scale))
        ):
            return walker.x.copy()
        if verdict.status == Status.NOISE_LIMITED:
            return None
        return outgrown_sizes(walker, self._scale, self._noise, self._tolerance)

    def _probe(self) -> None:
        self._model.probe(self._steps.length)
        self._tolerance.note_curvature()
        self._report()

    def _examine(self) -> Halt | None:
        """None if a lower point turns up."""
        verdict = self._evidence.examine(self._steps.length)
        self._report()
        if verdict is not None and verdict.status == Status.NOISE_LIMITED:
            verdict = None if self._falls_through_noise() else self._noise_limited()
        self._steps.resume(self._evidence.size)
        return verdict

    def _falls_through_noise(self) -> bool:
        rounds = _AVERAGING_ROUNDS_ON_A_BUDGET if self._has_budget else _AVERAGING_ROUNDS
        try:
            return average_down(
                self._walker, self._model, self._noise, self._evidence.size, rounds, self._report
            )
        except Halt as halt:
            if halt.status != Status.BUDGET_EXHAUSTED:
                raise
            return False

    def _noise_limited(self) -> Halt:
        advice = "a larger max_evals" if self._has_budget else "a max_evals, which it will use up"
        return Halt(
            Status.NOISE_LIMITED,
            f"Noise of about {self._noise.level:.1e} in f limited the result: it hides any "
            f"further gain nearby. Compute f more exactly, or give {advice}.",
        )

    def _report(self, offset: Floats | None = None) -> None:
        self.iterations, point = self.iterations + 1, self._walker.point
        if offset is not None:
            self._size = float(np.abs(offset / self._scale.units).max())
        self._monitor.report(self.iterations, point, point.f, self._size)

    @property
    def noise(self) -> float | None:
        return self._tolerance.noise

    @property
    def jacobian(self) -> Any:
        return self._model.jacobian

    def result(self, start: Point, status: Status) -> Point:
        return self._walker.point
