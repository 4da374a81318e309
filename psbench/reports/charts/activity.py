"""Which subspaces a run has polled and moved, in a raster of bounded size."""

import numpy as np

from psbench.solver.grid.watching import Iteration

MAX_ROWS, MAX_COLUMNS = 300, 800


class Activity:
    """An `Observer`. A cell counts the polls and the moves of some subspaces in some iterations."""

    iterations: int
    iterations_per_column: int
    _counts: np.ndarray

    def __init__(self, r: int) -> None:
        self.r = r
        self.rows = min(r, MAX_ROWS)
        self._row_of = np.arange(r) * self.rows // max(r, 1)
        self._start()

    def __call__(self, iteration: Iteration) -> None:
        if iteration.nit <= self.iterations:  # the run has left its journal, and begun again
            self._start()
        if self.iterations == MAX_COLUMNS * self.iterations_per_column:
            merged = self._counts[..., ::2] + self._counts[..., 1::2]
            self._counts = np.concatenate([merged, np.zeros_like(merged)], axis=-1)
            self.iterations_per_column *= 2
        column = self.iterations // self.iterations_per_column
        for kind, subspaces in enumerate((iteration.polled, iteration.chosen)):
            self._counts[kind, :, column] += np.bincount(self._row_of[subspaces], None, self.rows)
        self.iterations += 1

    @property
    def is_exact(self) -> bool:
        """Whether each cell is one subspace in one iteration."""
        return self.rows == self.r and self.iterations_per_column == 1

    def shares(self) -> np.ndarray:
        """Of each cell's chances, those that were polled and those that moved."""
        widths = np.bincount(np.arange(self.iterations) // self.iterations_per_column)
        chances = np.outer(np.bincount(self._row_of), widths)
        return self._counts[..., : len(widths)] / chances

    def _start(self) -> None:
        self._counts = np.zeros((2, self.rows, MAX_COLUMNS), np.int64)
        self.iterations = 0
        self.iterations_per_column = 1
