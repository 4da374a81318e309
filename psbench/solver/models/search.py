"""The main loop of variant M: sample, learn, step, judge."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem
from psbench.objective.structure import Structure
from psbench.solver.evaluation.evaluator import Evaluator, Point
from psbench.solver.evaluation.resuming import Legacy
from psbench.solver.findings import Basin, Findings
from psbench.solver.grid.search import GridSearch
from psbench.solver.models.descent import Descent, Ending
from psbench.solver.models.judging.examination import Examination
from psbench.solver.models.judging.gains import Gains
from psbench.solver.models.judging.kinks import Kinks
from psbench.solver.models.judging.restarts import sizes_for_restart
from psbench.solver.models.learning.model import Model
from psbench.solver.models.learning.residuals import ResidualModel
from psbench.solver.models.learning.values import ValueModel
from psbench.solver.models.sampling.roughness import Gauge
from psbench.solver.models.sampling.scale import Scale
from psbench.solver.models.sampling.walker import Walker
from psbench.solver.monitor import Monitor
from psbench.solver.options import Limits, Method
from psbench.solver.status import Halt, Status

_MAX_RESTARTS = 4
# Two runs have found the same minimum within so many least gains, or this share of their descent.
_SAME, _SAME_ZERO = 10.0, 1e-14
_MAX_FOR_A_BASIN = 1000  # variables


class ModelSearch:
    _model: Model
    _descent: Descent
    _examination: Examination

    def __init__(
        self,
        problem: Problem,
        structure: Structure,
        evaluator: Evaluator,
        monitor: Monitor,
        limits: Limits,
        start: Point,
    ) -> None:
        self._walker = Walker(problem, evaluator, start)
        self._structure, self._limits, self._monitor = structure, limits, monitor
        self._set_up(None)
        self._size = 1.0
        self.iterations = 0

    def run(self, start: Point, legacy: Legacy | None) -> Halt:
        walker = self._walker
        with np.errstate(all="ignore"):
            self._begin(legacy)
            for restarts in range(_MAX_RESTARTS):
                verdict = self._search()
                sizes = sizes_for_restart(walker, self._scale, self._gains, verdict, restarts == 0)
                if sizes is None:
                    return verdict
                walker.start_afresh(walker.point.f)
                self._set_up(sizes)
                self._begin(None)
            return self._search()

    def _search(self) -> Halt:
        setbacks = 0.0
        while True:
            ending = self._descent.take()
            setbacks = setbacks + 1 if ending is Ending.SETBACK else max(0, setbacks - 0.5)
            is_stuck = setbacks >= self._model.habits.setbacks
            is_due = ending is Ending.SETTLED or is_stuck
            if (is_due or ending is Ending.IN_DOUBT) and self._measure_roughness(
                is_stuck, ending is Ending.SETTLED
            ):
                # Wide samples may now come closer, which is worth more than a survey.
                may_go_on = ending is Ending.IN_DOUBT or self._model.habits.is_wide
                is_due = not (self._gauge.is_smooth and may_go_on)
                if not is_due:
                    self._descent.reopen()
            if not is_due:
                self._model.probe(self._descent.length)
                self._report()
                continue
            verdict = self._examination.verdict()
            self._report()
            if isinstance(verdict, Halt):
                self._is_judged = True
                return verdict
            self._descent.resume(verdict)
            setbacks = 0

    def _measure_roughness(self, is_stuck: bool, is_settled: bool) -> bool:
        """If that is called for. True if it was not known to be smooth before."""
        gauge, was_smooth = self._gauge, self._gauge.is_smooth
        if self._gains.has_vanished or not (gauge.is_outdated or (is_stuck and was_smooth)):
            return False
        gauge.measure(
            self._model.frames,
            self._model.plan_line(self._limits.tol),
            self._gains.slight,
            is_settled and self._descent.is_trusted,
        )
        return not was_smooth

    def _set_up(self, sizes: Floats | None) -> None:
        self._scale = Scale(self._walker, sizes, self._limits.diff_step)
        self._gauge = Gauge(self._walker)
        self._is_judged = False
        self._model = self._new_model()

    def _new_model(self) -> Model:
        kind = ResidualModel if self._walker.evaluator.residuals else ValueModel
        return kind(self._walker, self._structure, self._scale, self._gauge)

    def _new_gains(self) -> Gains:
        return Gains(self._walker, self._model, self._scale, self._gauge, self._limits)

    def _new_kinks(self) -> Kinks | None:
        walker = self._walker
        grid = GridSearch(walker.problem, self._structure, walker.evaluator, Method("GR"))
        return Kinks(walker, self._model, self._scale, grid, self._report)

    def _begin(self, legacy: Legacy | None) -> None:
        walker, model, scale, gauge = self._walker, self._model, self._scale, self._gauge
        if legacy is not None:
            walker.start_afresh(legacy.first_f)
        self._gains = gains = self._new_gains()
        self._descent = Descent(walker, model, gauge, gains, self._report)
        self._examination = Examination(walker, model, scale, gauge, gains, self._new_kinks())
        model.begin(legacy.calls if legacy else [])
        travel = np.abs(walker.x - walker.problem.x0)  # before a restart
        self._monitor.scale = np.maximum(scale.spans, travel)
        if legacy is not None and legacy.distances.any():
            steps = model.frames.coordinates(legacy.distances)
            self._descent.resume(min(float(np.linalg.norm(steps)), self._descent.length))

    def _report(self, offset: Floats | None = None) -> None:
        self.iterations += 1
        if offset is not None:
            self._size = float(np.abs(offset / self._scale.units).max())
        self._tell(self.iterations)

    def _tell(self, iterations: int) -> None:
        self._monitor.report(iterations, self._walker.point, self._walker.point.f, self._size)

    def findings(self) -> Findings:
        with np.errstate(all="ignore"):
            found = self._model.findings()
            if self._is_judged and self._model.frames.size <= _MAX_FOR_A_BASIN:
                rise = max(
                    _SAME * self._gains.least,
                    _SAME_ZERO * abs(self._walker.first_f - self._walker.point.f),
                )
                found = found._replace(basin=Basin(rise, self._model.reach_of(rise)))
            if not self._gauge.roughness.is_found:
                return found
            noise = self._gains.roughness
            return found._replace(noise=noise, x_resolution=self._model.reach_of(noise))

    def result(self, start: Point, status: Status) -> Point:
        return self._walker.point
