"""The errors in the outputs that the search allows for: noise that it has seen, and rounding."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.sampling.functions import Functions, Sample


class NoiseLevel:
    def __init__(self, functions: Functions) -> None:
        self._own = slice(functions.count)
        self._deviations, self._size = np.zeros(functions.limits.shape[1]), 1.0

    def at(self, here: Sample) -> Floats:
        """In each output. It may be relative, so it is taken to fall with the outputs of f."""
        if not self._deviations.any():
            return self._deviations
        return self._deviations * np.fmin(1, np.abs(here.outputs[self._own]).sum() / self._size)

    def set(self, here: Sample, deviations: Floats) -> None:
        """A short line misses the jumps of some outputs, so those of f share their noise."""
        self._deviations = np.pad(deviations, (0, len(here.outputs) - len(deviations)))
        own = self._deviations[self._own]
        np.maximum(own, own.mean(), out=own)
        self._size = np.abs(here.outputs[self._own]).sum()
