"""The iterate of the search, and the best point that has been seen beside it."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.monitor import Monitor
from psbench.solver.sampling.functions import Functions, Sample


class Iterate:
    def __init__(self, functions: Functions, monitor: Monitor) -> None:
        self._functions, self._monitor = functions, monitor
        self.here, self.iterations, self._size = functions.start, 0, 1.0
        self.units = np.ones(functions.n)  # in which the history gives the steps
        self.allowances = np.zeros(len(self.here.outputs))  # the violations that count as none
        self._best: Sample | None = None
        self.observe(self.here.x[None], self.here.outputs[None])

    @property
    def best(self) -> Sample | None:
        """Of the feasible points. The allowances may have shrunk since it was seen."""
        return self._best if self._best and self.is_feasible(self._best) else None

    def is_feasible(self, sample: Sample) -> bool:
        """By the search's models. Only the certificate's opinion can confirm a point."""
        functions = self._functions
        return not functions.has_constraints or functions.is_feasible(sample, self.allowances)

    def observe(self, points: Floats, outputs: Floats) -> None:
        for place in np.flatnonzero(outputs.max(axis=1) < np.inf):
            sample = Sample(points[place], outputs[place])
            best = self.best
            is_lower = best is None or self._functions.change(best.outputs, sample.outputs) < 0
            if is_lower and self.is_feasible(sample):
                self._best = Sample(sample.x.copy(), sample.outputs.copy())

    def move_to(self, sample: Sample) -> None:
        """This is an iteration, even if the point is the same."""
        self._size = float(np.abs((sample.x - self.here.x) / self.units).max()) or self._size
        self.here = sample
        self.observe(sample.x[None], sample.outputs[None])
        self.iterations += 1
        self.report()

    def report(self) -> None:
        point = self._functions.point(self.here)
        is_feasible = self.is_feasible(self.here)
        self._monitor.report(self.iterations, point, point.f, self._size, is_feasible=is_feasible)
