"""The step under constraints: a quadratic program within a box, as in Fletcher's Sl₁QP.

Each constraint is divided by the length of its gradient, so that its violation is a distance.
Progress is measured by the merit function f + penalty · Σ violations.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from psbench.objective.arrays import Floats, Mask
from psbench.solver.matrices import compact, diagonal, gauss_newton, norms, stacked
from psbench.solver.models.learning.model import Model
from psbench.solver.models.stepping.bounded import Step
from psbench.solver.models.stepping.convexity import convexified
from psbench.solver.programs import Program, Solution, solve_program
from psbench.solver.saddle_point import saddle_point_solver
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Sample


class Tangents(NamedTuple):
    """The linearized constraints lower <= rows @ u <= upper, and the bounds on u."""

    rows: Any
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats
    is_hard: Mask

    def violation(self, u: Floats) -> float:
        moves = self.rows @ u
        return float(np.maximum(0, np.maximum(self.lower - moves, moves - self.upper)).sum())

    def solve(self, hessian: Any, gradient: Floats, box: float) -> Solution | None:
        """In units of the box, in which a limit beyond reach is as good as any other."""
        reach = 2 * abs(self.rows).sum(axis=1)
        lower, upper = np.minimum(self.lower / box, reach), np.maximum(self.upper / box, -reach)
        lower[lower <= -reach], upper[upper >= reach] = -np.inf, np.inf
        unit = box * float(np.hypot.reduce(np.abs(gradient))) + box**2 * abs(hessian).max() or 1.0
        if not unit < np.inf:
            return None
        bounds = np.maximum(self.least / box, -1), np.minimum(self.most / box, 1)
        objective = hessian * (box**2 / unit), gradient * (box / unit)
        program = Program(*objective, self.rows, lower, upper, *bounds)
        if found := solve_program(program, self.is_hard):
            is_held = found.is_held & (np.abs(found.u) < 1)
            return Solution(box * found.u, found.multipliers * (unit / box), is_held, found.is_met)
        return None


class ConstrainedSteps:
    def __init__(self, model: Model) -> None:
        self._functions = functions = model.functions
        self._basis, self._model = model.basis, model
        self._own = slice(functions.count, None)
        self.multipliers = np.zeros(functions.limits.shape[1])  # for each output
        self._scales, self._penalty = np.zeros(len(self.multipliers) - functions.count), 0.0
        self.move_limits, self._signs = np.ones(functions.n), np.zeros(functions.n)
        self._is_held, self._before = np.zeros(functions.n, bool), functions.start

    def decrease(self, before: Floats, after: Floats) -> float:
        """In the merit function, between these outputs."""
        relief = (self._functions.violations(before) - self._functions.violations(after))[self._own]
        change = self._functions.change(before, after)
        return float(self._penalty * np.sum(relief / self._scales) - change)

    def step(self, here: Sample, radius: float) -> Step:
        slopes, root = self._model.jacobian(), np.sqrt(self._functions.n)
        first, box = self._functions.derivatives(here.outputs)[0], radius / root
        self._tangents = tangents = self._linearized(here, slopes[self._own])
        gradient = first @ slopes
        for _ in range(2):  # the multipliers weigh the curvatures, so they must be about right
            hessian = convexified(self._hessian(here, slopes), self._active_normals())
            unbalanced = gradient + self.multipliers @ slopes
            room = np.where(unbalanced > 0, -tangents.least, tangents.most)
            damping = p.DAMPING * np.max(np.abs(unbalanced) * np.minimum(room / box, 1)) / box
            damped = hessian + diagonal(np.full(len(gradient), damping))
            if (found := tangents.solve(damped, gradient, box)) is None:
                return Step(0 * gradient, np.nan, 0.0)
            if not found.is_met or self._take_multipliers(found, gradient):
                break
        assert found is not None
        u = self._planned = found.u  # before any correction
        fall = -float(gradient @ u + u @ (hessian @ u) / 2)
        relief = tangents.violation(0 * u) - tangents.violation(u)
        needed = p.PENALTY_MARGIN * np.abs(self.multipliers[self._own] * self._scales).max()
        for_descent = -2 * fall / relief if relief > p.FEASIBLE * box else 0
        needed = max(needed, np.linalg.norm(gradient), for_descent)
        # Only after progress may it fall, or the steps could go round in circles.
        if found.is_met and here is not self._before:
            self._penalty = np.sqrt(self._penalty * needed)
        self._penalty, self._before = float(max(self._penalty, needed)) or 1.0, here
        corrected = self.corrected(u, self._model.changes(u))
        return Step(corrected, fall + self._penalty * relief, root * float(np.abs(u).max()))

    def adapt_move_limits(self, radius: float) -> None:
        """A variable that keeps to one face of the box gains room. One that zigzags loses it."""
        is_on_face = np.abs(self._planned) > (1 - p.TINY) * radius / np.sqrt(len(self._planned))
        signs = np.sign(self._planned) * is_on_face
        limits = self.move_limits * p.PENALTY_MARGIN ** (signs * self._signs)
        # Without a floor, one variable could take the whole radius, and leave the others frozen.
        self.move_limits, self._signs = np.maximum(limits, p.WEAK * limits.max()), signs

    def corrected(self, u: Floats, changes: Floats) -> Floats:
        """A second-order correction: the nearest step that leaves the constraints as was meant."""
        rows, lower, upper, least, most, is_hard = self._tangents
        meant, moves = rows @ self._planned, changes[self._own] / self._scales
        is_active = (self.multipliers[self._own] != 0) & ~is_hard
        lower = np.where(is_active, meant, np.minimum(lower, meant)) - moves
        upper = np.where(is_active, meant, np.maximum(upper, meant)) - moves
        if not (worst := np.maximum(lower, -upper).max()) > p.JITTER * np.abs(u).max():
            return u
        least, most = np.minimum(least - u, 0), np.maximum(most - u, 0)
        near = Tangents(rows, lower, upper, least, most, is_hard)
        box = min(np.abs(u).max() / 2, worst / p.WEAK)
        found = near.solve(diagonal(np.ones(len(u))), 0 * u, box)
        return u if found is None else u + found.u

    def _linearized(self, here: Sample, normals: Any) -> Tangents:
        functions, lengths = self._functions, norms(normals, 1)
        room = (functions.limits - here.outputs)[:, self._own]
        # Where a gradient vanishes, the last scale stands in for it.
        scales = np.fmax(lengths, p.SMALL * self._scales)
        self._scales = np.where(scales > 0, scales, 1)
        (lower, upper), is_hard = room / self._scales, functions.is_unrelaxable[self._own]
        lower[is_hard & (lower > 0)] = upper[is_hard & (upper < 0)] = 0
        forwards, backwards = self._basis.room(here.x)
        rows = compact(normals * (1 / self._scales[:, None]))
        return Tangents(rows, lower, upper, -backwards, forwards, is_hard)

    def _hessian(self, here: Sample, slopes: Any) -> Any:
        """Of the Lagrangian."""
        first, second = self._functions.derivatives(here.outputs)
        hessian = self._model.hessian(first + self.multipliers)
        if second.any():
            hessian = hessian + gauss_newton(slopes, second)
        if (wide := self._model.wide) is not None:
            is_small = self._functions.n <= p.MANY_VARIABLES
            hessian = hessian + (wide.dense() if is_small else diagonal(wide.diagonal))
        return hessian

    def _active_normals(self) -> Any:
        rows, lower, upper, *_ = self._tangents
        active = np.flatnonzero((self.multipliers[self._own] != 0) | (lower == upper))
        return stacked(rows[active], diagonal(self._is_held * 1.0)[np.flatnonzero(self._is_held)])

    def _take_multipliers(self, found: Solution, gradient: Floats) -> bool:
        """False if they differ much from the last.

        They weigh the curvatures, which swell the next ones. So that this cannot go on without end,
        they give way to far smaller ones that balance the gradient.
        """
        multipliers, size = found.multipliers, np.linalg.norm(found.multipliers)
        if size > np.linalg.norm(gradient) / p.SHRINKING:
            active, free = np.flatnonzero(multipliers), np.flatnonzero(~found.is_held)
            rows = scipy.sparse.csr_array(self._tangents.rows)[active][:, free]
            solve = saddle_point_solver(scipy.sparse.eye_array(len(free)), rows, p.JITTER)
            least = np.zeros(len(multipliers))  # the least-squares multipliers
            least[active] = solve(np.r_[-gradient[free], 0 * active])[len(free) :]
            if size > np.linalg.norm(least) / p.SHRINKING:
                is_inequality = self._tangents.lower < self._tangents.upper
                is_wrong = (least * multipliers <= 0) & is_inequality
                multipliers = np.where(is_wrong, p.JITTER * multipliers, least)
        change = np.linalg.norm(multipliers - self.multipliers[self._own] * self._scales)
        self.multipliers[self._own], self._is_held = multipliers / self._scales, found.is_held
        return bool(change <= p.SHRINKING * np.linalg.norm(multipliers))
