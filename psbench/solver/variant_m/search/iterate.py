"""The iterate of the search, and the best point that has been seen beside it."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.monitoring.monitor import Monitor
from psbench.solver.variant_m.sampling.functions import Functions, Sample


class Iterate:
    def __init__(self, functions: Functions, monitor: Monitor) -> None:
        self._functions = functions
        self._monitor = monitor
        self.here = functions.start
        self.iterations = 0
        self.units = np.ones(functions.n)  # in which the history gives the steps
        self.allowances = np.zeros(len(self.here.outputs))  # the violations that count as none
        self._last_step = 1.0
        self._best: Sample | None = None
        self.observe(self.here.x[None], self.here.outputs[None])

    @property
    def best(self) -> Sample | None:
        """The lowest feasible point, unless the allowances have shrunk since it was seen."""
        return self._best if self._best and self.is_feasible(self._best) else None

    def is_feasible(self, sample: Sample) -> bool:
        """The search's opinion. Only the certificate's can confirm a point."""
        functions = self._functions
        return not functions.has_constraints or functions.is_feasible(sample, self.allowances)

    def observe(self, points: Floats, outputs: Floats) -> None:
        is_complete = outputs.max(axis=1) < np.inf
        for place in np.flatnonzero(is_complete):
            sample = Sample(points[place], outputs[place])
            best = self.best
            is_lower = best is None or self._functions.change(best.outputs, sample.outputs) < 0
            if is_lower and self.is_feasible(sample):
                self._best = Sample(sample.x.copy(), sample.outputs.copy())

    def move_to(self, sample: Sample) -> None:
        """This is an iteration, even if the point is the same."""
        step = float(np.abs((sample.x - self.here.x) / self.units).max())
        self._last_step = step or self._last_step
        self.here = sample
        self.observe(sample.x[None], sample.outputs[None])
        self.iterations += 1
        self.report()

    def take_over(self, sample: Sample, iterations: int) -> None:
        """Go on from where another run has ended, which has reported its own iterations."""
        self.here = sample
        self.observe(sample.x[None], sample.outputs[None])
        self.iterations = iterations

    def report(self) -> None:
        point = self._functions.point(self.here)
        is_feasible = self.is_feasible(self.here)
        self._monitor.report(
            self.iterations, point, point.f, self._last_step, is_feasible=is_feasible
        )
