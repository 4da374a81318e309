"""The coordinates u of the search: a step u moves x by B u, and the trust region is round in u.

B is diagonal, unless f is a small and dense sum of values. Then it is a full matrix, shaped so that
f curves about equally along all its columns, and a narrow valley looks like a bowl.
"""

from typing import Any

import numpy as np

from psbench.objective.arrays import Floats, Mask
from psbench.solver.algebra.matrices import diagonal
from psbench.solver.variant_m.sampling.functions import Functions

MAX_FULL = 32  # variables. Every element must then have a Hessian, to be rotated with B.

_DENSE = 0.7  # of the variables: if the elements have so many on average, B may be full
_EVEN_ENOUGH = (0.1, 10.0)  # times the median: a curvature in this range is left alone
_MAX_STRETCH = 3.0  # of a direction, in one go


class Basis:
    """Where B is diagonal, it and each change T to it are held as vectors."""

    def __init__(self, functions: Functions, units: Floats, may_shear: bool) -> None:
        self._lower = functions.lower
        self._upper = functions.upper
        pattern = functions.pattern
        is_dense = (pattern != 0).sum() >= _DENSE * np.prod(pattern.shape)
        self.is_full = may_shear and is_dense and functions.n <= MAX_FULL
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
        above = self._upper - x
        below = x - self._lower
        if not self.is_full:
            return np.array([above, below]) * self._inverse
        moves_up = [self._matrix > 0, self._matrix < 0]
        distances = np.where(moves_up, above[:, None], below[:, None])
        return np.where(self._matrix == 0, np.inf, distances / np.abs(self._matrix)).min(axis=1)

    @property
    def is_axis(self) -> Mask:
        """Whether each variable has a direction to itself."""
        if not self.is_full:
            return np.ones(len(self._matrix), bool)
        is_used = self._matrix != 0
        return is_used.diagonal() & (is_used.sum(axis=0) == 1) & (is_used.sum(axis=1) == 1)

    def projected(self, x: Floats, u: Floats) -> Floats:
        """The step, cut short at the bounds. Directions that are not axes stop together."""
        offset = self.offset(u)
        is_axis = self.is_axis
        shares = np.fmin(np.clip(offset, self._lower - x, self._upper - x) / offset, 1)
        return u * np.where(is_axis, shares, shares.min(where=~is_axis, initial=1))

    def transform(self, change: Floats) -> Floats:
        """Replace B by B T, and return T."""
        if change.ndim == 1:
            self._matrix = self._matrix * change
            self._inverse = (self._inverse.T / change).T
        else:
            self._matrix = self._matrix @ change
            self._inverse[:] = np.linalg.solve(change, self._inverse)
        return change

    def _is_near_a_bound(self, x: Floats, size: float) -> Mask:
        room = np.minimum(self._upper - x, x - self._lower)
        return room <= size * np.abs(self._matrix).sum(axis=1)

    def align(self, x: Floats, size: float) -> Floats | None:
        """Give each variable within a step of this size from a bound an axis. Returns T, if any."""
        if not self.is_full:
            return None
        is_near = self._is_near_a_bound(x, size)
        if self.is_axis[is_near].all():
            return None
        lengths = 1 / np.linalg.norm(self._inverse, axis=0)
        aligned = np.diag(lengths)
        # The other columns span the other variables, and are orthonormal in the present u.
        others = np.flatnonzero(~is_near)
        triangle = np.asarray(np.linalg.qr(self._inverse[:, others] * lengths[others], mode="r"))
        aligned[np.ix_(others, others)] = lengths[others, None] * np.linalg.inv(triangle)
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
    """The factors that bring each curvature near enough to the median."""
    ratios = np.abs(curvatures) / typical(np.abs(curvatures))
    factors = np.sqrt(np.clip(ratios, *_EVEN_ENOUGH) / ratios)
    factors = np.clip(np.nan_to_num(factors, nan=1), 1 / _MAX_STRETCH, _MAX_STRETCH)
    return np.minimum(factors, np.maximum(longest, 1))
