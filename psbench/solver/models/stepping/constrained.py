"""The best step within a box and the tangents of the constraints."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from psbench.objective.arrays import Floats
from psbench.solver.programs import Program, Solution, solve_program

MAX_DENSE = 200  # variables

_FINER = 1e-3  # of the box: a shorter step is found again in a smaller one, to have all its digits
# Across the constraints that hold, times the largest curvature.
_STIFFENINGS = (0.0, 1.0, 30.0, 1e3)
_SLIGHT = 4.0**-12  # likewise: a curvature that counts as none
_SHARES = 4.0 ** np.arange(-4, 0)
_SWOLLEN = 3.0
_DEPENDENT = 1e-10  # keeps a system of dependent rows solvable
_LONG_ROW = 100  # entries: a longer one would fill a sparse matrix


@dataclass(frozen=True)
class Tangents:
    """A row for each constraint, of length 1 or 0, with how far it may move either way."""

    rows: Any
    lower: Floats
    upper: Floats
    is_hard: Any
    backwards: Floats  # the room of each variable
    forwards: Floats

    @cached_property
    def _sums(self) -> Floats:
        return abs(self.rows).sum(axis=1)

    def violation(self, u: Floats | None = None) -> float:
        moves = 0.0 if u is None else self.rows @ u
        return float(np.maximum(0, np.maximum(self.lower - moves, moves - self.upper)).sum())

    def best_step(self, hessian: Any, gradient: Floats, box: float) -> Solution | None:
        found = self._within(hessian, gradient, box)
        if (
            found is not None
            and found.is_met
            and 0 < (length := np.abs(found.u).max()) < _FINER * box
        ):
            finer = self._within(hessian, gradient, max(30 * length, _FINER**3 * box))
            return finer if finer is not None and finer.is_met else found
        return found

    def shortest_step(self, box: float) -> Solution | None:
        size = self.rows.shape[1]
        most = float(np.maximum(self.lower, -self.upper).max(initial=0))
        if not most > 0:
            return None
        box = min(box, most / _FINER)
        return self._within(
            scipy.sparse.eye_array(size) / (most * box), np.zeros(size), box, unit=1.0
        )

    def moderated(self, found: Solution, gradient: Floats) -> Floats:
        """The step's multipliers, unless far smaller ones balance the gradient.

        They weigh the curvatures, which swell the next ones, so they could grow without end.
        """
        size, holding = np.linalg.norm(found.multipliers), np.flatnonzero(found.multipliers)
        if not size > _SWOLLEN * np.linalg.norm(gradient):
            return found.multipliers
        free, identity = np.flatnonzero(~found.is_held), scipy.sparse.eye_array
        rows = self.rows[holding][:, free]
        system = [[identity(len(free)), rows.T], [rows, -_DEPENDENT * identity(len(holding))]]
        factor = splu(scipy.sparse.block_array(system, format="csc"))
        least = np.zeros(len(found.multipliers))
        least[holding] = factor.solve(np.r_[-gradient[free], np.zeros(len(holding))])[len(free) :]
        if not size > _SWOLLEN * np.linalg.norm(least):
            return found.multipliers
        is_wrong = (least * found.multipliers <= 0) & (self.lower < self.upper)
        return np.where(
            is_wrong, _DEPENDENT * np.linalg.norm(gradient) * np.sign(found.multipliers), least
        )

    def _within(
        self, hessian: Any, gradient: Floats, box: float, unit: float | None = None
    ) -> Solution | None:
        """In units of the box, in which a bound beyond reach is as good as any other."""
        reach = 2 * self._sums
        lower, upper = np.minimum(self.lower / box, reach), np.maximum(self.upper / box, -reach)
        is_blind = reach == 0
        lower, upper = (
            np.where((lower < -reach) | is_blind, -np.inf, lower),
            np.where((upper > reach) | is_blind, np.inf, upper),
        )
        unit = unit or box * float(np.linalg.norm(gradient)) + box**2 * abs(hessian).max() or 1.0
        if not np.isfinite(unit):
            return None
        least, most = np.maximum(-self.backwards / box, -1), np.minimum(self.forwards / box, 1)
        program = Program(
            hessian * (box**2 / unit), gradient * (box / unit), self.rows, lower, upper, least, most
        )
        if (found := solve_program(program, self.is_hard)) is None:
            return None
        is_held = found.is_held & (np.abs(found.u) < 1)
        return Solution(box * found.u, found.multipliers * (unit / box), is_held, found.is_met)


def convex(hessian: Any, normals: Any) -> Any:
    """Stiffened across the constraints that hold, where that is enough, as it changes no step."""
    size, largest = hessian.shape[0], abs(hessian).max()
    if not largest > 0:
        return hessian
    if size > MAX_DENSE:
        normals = normals[np.flatnonzero(np.diff(normals.indptr) <= _LONG_ROW)]
    across, identity = largest * (normals.T @ normals), largest * scipy.sparse.eye_array(size)
    if size <= MAX_DENSE:
        hessian, across = hessian.toarray(), across.toarray()
        for stiffening in _STIFFENINGS:
            if np.linalg.eigvalsh(hessian + stiffening * across)[0] > -_SLIGHT * largest:
                break
        else:
            stiffening = _STIFFENINGS[2]
        values, vectors = np.linalg.eigh(hessian + stiffening * across)
        return scipy.sparse.csr_array((vectors * np.abs(values)) @ vectors.T)
    for stiffening in _STIFFENINGS:
        if _is_definite(found := hessian + stiffening * across + _SLIGHT * identity):
            return found
    # Only the variables that need it are shifted: by Gershgorin's circles, their lack is enough.
    diagonal = hessian.diagonal()
    lack = scipy.sparse.diags_array(
        np.maximum(abs(hessian).sum(axis=1) - abs(diagonal) - diagonal, 0)
    )
    stiff = hessian + _STIFFENINGS[2] * across + _SLIGHT * identity
    share = next((each for each in _SHARES if _is_definite(stiff + each * lack)), 1.0)
    return stiff + 2 * share * lack


def _is_definite(matrix: Any) -> bool:
    try:
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool(np.all(factor.U.diagonal() > 0) and np.array_equal(factor.perm_r, factor.perm_c))
