"""The coordinates u of the search: a step u moves x by B u, and the trust region is round in u.

B is diagonal, unless f is a small and dense sum of values. Then it is a full matrix, shaped so that
f curves about equally along all its columns, and a narrow valley looks like a bowl.
"""

from typing import Any

import numpy as np

from psbench.objective.arrays import Floats, Mask
from psbench.solver.matrices import diagonal
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Functions


class Basis:
    """Where B is diagonal, it and each change T to it are held as vectors."""

    def __init__(self, functions: Functions, units: Floats, may_shear: bool) -> None:
        self._lower, self._upper, pattern = functions.lower, functions.upper, functions.pattern
        is_dense = (pattern != 0).sum() >= p.DENSE * np.prod(pattern.shape)
        self.is_full = may_shear and is_dense and functions.n <= p.MAX_WIDTH
        self._matrix = np.diag(units) if self.is_full else units
        self._inverse = np.diag(1 / units) if self.is_full else 1 / units

    @property
    def matrix(self) -> Any:
        return self._matrix if self.is_full else diagonal(self._matrix)

    @property
    def inverse(self) -> Any:
        return self._inverse if self.is_full else diagonal(self._inverse)

    def offset(self, u: Floats) -> Floats:
        return self._matrix @ u if self.is_full else self._matrix * u

    def coordinates(self, offsets: Floats, variables: Any = slice(None)) -> Floats:
        """The u of offsets in these variables, along the last axis."""
        return offsets @ self._inverse.T if self.is_full else offsets * self._inverse[variables]

    def lengths_for(self, distances: Floats) -> Floats:
        """How far each direction goes before it has moved some variable by its distance."""
        if self.is_full:
            return np.nanmin(distances[:, None] / np.abs(self._matrix), axis=0, initial=np.inf)
        return distances * self._inverse

    def room(self, x: Floats) -> Floats:
        """How far each direction can be followed within the bounds: forwards, and backwards."""
        above, below = self._upper - x, x - self._lower
        if not self.is_full:
            return np.array([above, below]) * self._inverse
        sides = np.where([self._matrix > 0, self._matrix < 0], above[:, None], below[:, None])
        return np.where(self._matrix == 0, np.inf, sides / np.abs(self._matrix)).min(axis=1)

    @property
    def is_axis(self) -> Mask:
        """Whether each variable has a direction to itself."""
        if not self.is_full:
            return np.ones(len(self._matrix), bool)
        is_used = self._matrix != 0
        return is_used.diagonal() & (is_used.sum(axis=0) + is_used.sum(axis=1) == 2)

    def projected(self, x: Floats, u: Floats) -> Floats:
        """A step within the bounds. Directions that are not axes stop together."""
        offset, is_axis = self.offset(u), self.is_axis
        shares = np.fmin(np.clip(offset, self._lower - x, self._upper - x) / offset, 1)
        return u * np.where(is_axis, shares, shares.min(where=~is_axis, initial=1))

    def transform(self, change: Floats) -> Floats:
        """Replace B by B T, and return T."""
        if change.ndim == 1:
            self._matrix, self._inverse = self._matrix * change, (self._inverse.T / change).T
        else:
            self._matrix = self._matrix @ change
            self._inverse[:] = np.linalg.solve(change, self._inverse)
        return change

    def _is_near_a_bound(self, x: Floats, size: float) -> Mask:
        room = np.minimum(self._upper - x, x - self._lower)
        return room <= size * np.abs(self._matrix).sum(axis=1)

    def align(self, x: Floats, size: float) -> Floats | None:
        """Give each variable within a step of this size from a bound an axis. Returns T, if any."""
        if not self.is_full or np.all((near := self._is_near_a_bound(x, size)) <= self.is_axis):
            return None
        lengths = 1 / np.linalg.norm(self._inverse, axis=0)
        aligned, rest = np.diag(lengths), np.flatnonzero(~near)
        # The other columns span the other variables, and are orthonormal in the present u.
        triangle = np.asarray(np.linalg.qr(self._inverse[:, rest] * lengths[rest], mode="r"))
        aligned[np.ix_(rest, rest)] = lengths[rest, None] * np.linalg.inv(triangle)
        change = self.transform(self._inverse @ aligned)
        self._matrix = aligned  # with its exact zeros
        return change

    def even_out(self, hessian: Any, x: Floats, size: float, spans: Floats) -> Floats:
        """Stretch the principal axes of the Hessian towards equal curvature. Returns T.

        No axis grows so long that a step of this size would move a variable beyond its span.
        """
        if not self.is_full:
            longest = self.lengths_for(spans) / size
            return self.transform(_stretches(hessian.diagonal(), longest))
        is_free = ~(self._is_near_a_bound(x, size) & self.is_axis)
        is_coupled = np.outer(is_free, is_free) | np.eye(len(x), dtype=bool)
        curvatures, axes = np.linalg.eigh(hessian * is_coupled)
        longest = np.min(spans[:, None] / np.abs(self._matrix @ axes), axis=0) / size
        extra = (axes * (_stretches(curvatures, longest) - 1)) @ axes.T
        return self.transform(np.eye(len(x)) + extra * is_coupled)


def typical(sizes: Floats) -> float:
    """The median of those that are positive, by their logarithms. NaN if there are none."""
    positive = sizes[(sizes > 0) & (sizes < np.inf)]
    return float(np.exp(np.median(np.log(positive)))) if len(positive) else np.nan


def _stretches(curvatures: Floats, longest: Floats) -> Floats:
    """A curvature is left alone unless it, or the median, is small beside the other."""
    ratios = np.abs(curvatures) / typical(np.abs(curvatures))
    factors = np.sqrt(np.clip(ratios, p.SMALL, 1 / p.SMALL) / ratios)
    factors = np.clip(np.nan_to_num(factors, nan=1), 1 / p.MAX_STRETCH, p.MAX_STRETCH)
    return np.minimum(factors, np.maximum(longest, 1))
