"""The model of f: the sum of the element models, as a gradient and a sparse Hessian."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse

from psbench.model import arrays
from psbench.model.arrays import Floats
from psbench.solver.models.fitting import fit, new_workspace
from psbench.solver.models.samples import new_models, remember
from psbench.solver.models.wide import WideModel
from psbench.solver.state import Search

# A fit takes time cubic in the element's free variables.
MAX_WIDTH = 32

_EIGEN_BATCH = 2**18  # matrix entries
_MIN_REACH_SHARE = 0.01  # of the largest

Product = Callable[[Floats], Floats]


class Model:
    """Steps and derivatives are measured in initial steps."""

    def __init__(self, search: Search, scale: Floats) -> None:
        self._search, self._n = search, len(scale)
        is_free = np.zeros(len(search.trial), bool)
        is_free[search.structure.variables.items] = True
        variables = arrays.keep(search.objective.slots, is_free)
        is_wide = arrays.lengths(variables) > MAX_WIDTH
        self.wide = WideModel(search, is_wide, scale) if is_wide.any() else None
        self._widths = widths = np.where(is_wide, 0, arrays.lengths(variables))
        variables = arrays.pack(widths, variables.items[~is_wide[arrays.owners(variables)]])
        self._models = new_models(search.objective.slots, is_free, scale, variables, search.trial)
        self._workspace = new_workspace(self._models)
        self._reaches = np.ones(len(widths))

        # The element Hessians, stacked, are the data of a sparse matrix with a row for each use
        # of a variable; `_scatter` adds up the rows of each variable.
        rows = arrays.take(variables, arrays.owners(variables))
        self._columns, self._row_start = rows.items.view(np.int32), rows.start.view(np.int32)
        uses = arrays.invert(arrays.Lists(np.arange(len(rows.start)), variables.items), self._n)
        self._scatter = scipy.sparse.csr_array(
            (np.ones(len(uses.items)), uses.items.view(np.int32), uses.start.view(np.int32)),
            shape=(self._n, len(uses.items)),
        )

    def observe(self) -> None:
        count = int(self._search.run["request_count"])
        remember(self._models, self._search.batch, count)
        if self.wide:
            self.wide.observe(count)

    @contextmanager
    def probing(self) -> Iterator[None]:
        position = self.wide.begin_probe() if self.wide else None
        yield
        if self.wide and position is not None:
            self.wide.end_probe(position)

    def note_step(self, step: Floats, shortest: float) -> None:
        """Let each model's reach follow the steps in its own variables."""
        variables = self._models.variables
        squares = np.bincount(
            arrays.owners(variables), step[variables.items] ** 2, len(self._widths)
        )
        lengths = np.sqrt(squares / np.maximum(self._widths, 1))
        floor = max(shortest, _MIN_REACH_SHARE * np.abs(step).max())
        self._reaches = np.maximum(np.maximum(lengths, self._reaches / 2), floor)

    def update(self) -> Floats:
        """Fit the models to what they have observed, and return the gradient at the iterate."""
        fit(self._models, self._workspace, self._search.current, self._reaches)
        gradient = self._scatter @ self._models.gradient
        return gradient + self.wide.gradient() if self.wide else gradient

    def hessian(self, convex: bool = False) -> Product:
        """The product with the Hessian. If `convex`, each element's eigenvalues lose their sign."""
        entries = self._convex_hessians() if convex else self._models.hessian
        shape = self._scatter.shape[::-1]
        stacked = scipy.sparse.csr_array((entries, self._columns, self._row_start), shape=shape)
        matrix, wide = self._scatter @ stacked, self.wide
        return (lambda vector: matrix @ vector + wide.times(vector)) if wide else matrix.dot

    def _convex_hessians(self) -> Floats:
        entries = self._models.hessian.copy()
        for width in np.unique(self._widths[self._widths > 0]):
            starts = self._models.hessian_start[:-1][self._widths == width]
            for part in np.array_split(starts, 1 + len(starts) * width**2 // _EIGEN_BATCH):
                places = part[:, None, None] + np.arange(width**2).reshape(width, width)
                values, vectors = np.linalg.eigh(entries[places])
                entries[places] = (vectors * np.abs(values)[:, None]) @ vectors.transpose(0, 2, 1)
        return entries
