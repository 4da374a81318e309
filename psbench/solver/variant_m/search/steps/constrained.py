"""The step under constraints: a quadratic program within a box, as in Fletcher's Sl₁QP.

Each constraint is divided by the length of its gradient, so that its violation is a distance.
Progress is measured by the merit function f + penalty · Σ violations.
"""

from typing import Any

import numpy as np
import scipy.sparse

from psbench.objective.arrays import Floats
from psbench.solver.algebra.matrices import compact, diagonal, gauss_newton, norms, stacked
from psbench.solver.algebra.programs import Solution
from psbench.solver.algebra.saddle_point import saddle_point_solver
from psbench.solver.variant_m.sampling.functions import Sample
from psbench.solver.variant_m.search.models.model import Model
from psbench.solver.variant_m.search.steps.bounded import Step
from psbench.solver.variant_m.search.steps.convexity import convexified
from psbench.solver.variant_m.search.steps.linearized import Linearized

_DAMPING = 0.3  # of the gradient of the Lagrangian: it rounds the corners of the box
_LEAST_SCALE = 0.1  # of a constraint's last one, which stands in where its gradient vanishes
_SWOLLEN_SLOPE = 1000.0  # times its least one
_MAX_DENSE_LIMITED_MEMORY = 1000  # variables

# The multipliers.
_MAX_PROGRAMS = 2  # for one step: they weigh the curvatures, so they must be about right
_SETTLED = 0.3  # of their size: a smaller change needs no other program
_GRADIENT_OVER_SWOLLEN = 0.3
_REGULARIZATION = 1e-12
_TRACE = 1e-12  # of a multiplier: keeps its constraint active, with no weight

# The penalty.
_PENALTY_MARGIN = 1.5  # over the largest multiplier
_DESCENT_MARGIN = 2  # over the penalty at which the step would gain nothing
_LEAST_RELIEF = 1e-8  # of the box

# The move limits, which shape the box.
_ON_A_FACE = 0.99
_MOVE_LIMIT_GROWTH = 1.5
_LEAST_MOVE_LIMIT = 1e-3  # of the largest: else one variable could leave the others frozen

# Second-order corrections.
_LEAST_ERROR = 1e-12  # of the step
_LONGEST_CORRECTION = 0.5  # of the step
_ERROR_OVER_CORRECTION = 1e-3


class ConstrainedSteps:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._functions = functions = model.functions
        self._constraints = functions.constraints
        self.multipliers = np.zeros(functions.limits.shape[1])  # for each output
        self.move_limits = np.ones(functions.n)
        self._scales = np.zeros(len(self.multipliers) - functions.objective_count)
        self._least_scales = np.full(len(self._scales), np.inf)  # of the present models
        self._penalty = 0.0
        # Of the last step.
        self._origin = functions.start
        self._faces = np.zeros(functions.n)  # the sign of each that it has touched
        self._is_on_a_bound = np.zeros(functions.n, bool)
        self._planned = np.zeros(functions.n)  # before any correction

    def decrease(self, before: Floats, after: Floats) -> float:
        """The decrease in the merit function, between these outputs."""
        functions = self._functions
        relief = (functions.violations(before) - functions.violations(after))[self._constraints]
        return float(
            self._penalty * np.sum(relief / self._scales) - functions.change(before, after)
        )

    def step(self, here: Sample, radius: float) -> Step:
        jacobian = self._model.jacobian()
        root_n = np.sqrt(self._functions.n)
        box = radius / root_n
        gradient = self._functions.loss_slopes(here.outputs) @ jacobian
        self._linearized = self._linearize(here, jacobian[self._constraints])
        for _ in range(_MAX_PROGRAMS):
            hessian = convexified(self._hessian(here, jacobian), self._active_normals())
            damping = self._damping(gradient + self.multipliers @ jacobian, box)
            found = self._linearized.minimize(hessian + damping, gradient, box)
            if found is None:
                return Step(0 * gradient, np.nan, 0.0)
            if not found.is_met or self._take_multipliers(found, gradient):
                break
        assert found is not None

        u = self._planned = found.u
        decrease_in_f = -float(gradient @ u + u @ (hessian @ u) / 2)
        relief = self._linearized.violation(0 * u) - self._linearized.violation(u)
        needed = self._needed_penalty(gradient, decrease_in_f, relief, box)
        # Only after progress may it fall, or the steps could go round in circles.
        if found.is_met and here is not self._origin:
            self._penalty = np.sqrt(self._penalty * needed)
        self._penalty = float(max(self._penalty, needed)) or 1.0
        self._origin = here
        return Step(
            u=self.corrected(u, self._model.changes(u)),
            decrease=decrease_in_f + self._penalty * relief,
            length=root_n * float(np.abs(u).max()),
        )

    def has_swollen_slopes(self, here: Sample) -> bool:
        """Whether the model of a violated constraint has become far steeper than it was.

        That of a kink can grow without end. The merit function then takes a gross violation for a
        short distance, and sees no fault in steps that add to it.
        """
        is_violated = self._functions.violations(here.outputs)[self._constraints] > 0
        return bool(np.any(is_violated & (self._scales > _SWOLLEN_SLOPE * self._least_scales)))

    def forget_slopes(self) -> None:
        self._least_scales = np.full(len(self._scales), np.inf)

    def adapt_move_limits(self, radius: float) -> None:
        """A variable that keeps to one face of the box gains room. One that zigzags loses it."""
        u = self._planned
        faces = np.sign(u) * (np.abs(u) > _ON_A_FACE * radius / np.sqrt(len(u)))
        limits = self.move_limits * _MOVE_LIMIT_GROWTH ** (faces * self._faces)
        self.move_limits = np.maximum(limits, _LEAST_MOVE_LIMIT * limits.max())
        self._faces = faces

    def corrected(self, u: Floats, changes: Floats) -> Floats:
        """A second-order correction: the nearest step that leaves the constraints as was meant.

        `changes` are those of the outputs over the step u.
        """
        linearized = self._linearized
        meant = linearized.rows @ self._planned
        moves = changes[self._constraints] / self._scales
        is_active = (self.multipliers[self._constraints] != 0) & ~linearized.is_hard
        lower = np.where(is_active, meant, np.minimum(linearized.lower, meant)) - moves
        upper = np.where(is_active, meant, np.maximum(linearized.upper, meant)) - moves
        error = np.maximum(lower, -upper).max()
        size = np.abs(u).max()
        if not error > _LEAST_ERROR * size:
            return u
        around_u = linearized._replace(
            lower=lower,
            upper=upper,
            least=np.minimum(linearized.least - u, 0),
            most=np.maximum(linearized.most - u, 0),
        )
        box = min(_LONGEST_CORRECTION * size, error / _ERROR_OVER_CORRECTION)
        found = around_u.minimize(diagonal(np.ones(len(u))), 0 * u, box)
        return u if found is None else u + found.u

    def _linearize(self, here: Sample, normals: Any) -> Linearized:
        """This also sets the constraints' scales."""
        functions = self._functions
        scales = np.fmax(norms(normals, 1), _LEAST_SCALE * self._scales)
        self._scales = np.where(scales > 0, scales, 1)
        self._least_scales = np.minimum(self._least_scales, self._scales)
        lower, upper = (functions.limits - here.outputs)[:, self._constraints] / self._scales
        # A hard one can be violated only by rounding, which must not make the program infeasible.
        is_hard = functions.is_unrelaxable[self._constraints]
        lower[is_hard & (lower > 0)] = 0
        upper[is_hard & (upper < 0)] = 0
        forwards, backwards = self._model.basis.room(here.x)
        rows = compact(normals * (1 / self._scales[:, None]))
        return Linearized(rows, lower, upper, -backwards, forwards, is_hard)

    def _hessian(self, here: Sample, jacobian: Any) -> Any:
        """The Hessian of the Lagrangian."""
        functions = self._functions
        hessian = self._model.hessian(functions.loss_slopes(here.outputs) + self.multipliers)
        loss_curvatures = functions.loss_curvatures(here.outputs)
        if loss_curvatures.any():
            hessian = hessian + gauss_newton(jacobian, loss_curvatures)
        if (of_wide := self._model.limited_memory) is not None:
            is_small = functions.n <= _MAX_DENSE_LIMITED_MEMORY
            hessian = hessian + (of_wide.dense() if is_small else diagonal(of_wide.diagonal))
        return hessian

    def _damping(self, lagrangian_gradient: Floats, box: float) -> Any:
        """A multiple of the identity, by the steepest slope along which the bounds leave room."""
        room = np.where(lagrangian_gradient > 0, -self._linearized.least, self._linearized.most)
        steepest = np.max(np.abs(lagrangian_gradient) * np.minimum(room / box, 1))
        return diagonal(np.full(len(room), _DAMPING * steepest / box))

    def _active_normals(self) -> Any:
        linearized = self._linearized
        is_active = (self.multipliers[self._constraints] != 0) | (
            linearized.lower == linearized.upper
        )
        of_bounds = diagonal(self._is_on_a_bound * 1.0)[np.flatnonzero(self._is_on_a_bound)]
        return stacked(linearized.rows[np.flatnonzero(is_active)], of_bounds)

    def _needed_penalty(
        self, gradient: Floats, decrease_in_f: float, relief: float, box: float
    ) -> float:
        """Enough to make the merit function exact, and to make it fall over the step."""
        largest_multiplier = np.abs(self.multipliers[self._constraints] * self._scales).max()
        for_descent = 0.0
        if relief > _LEAST_RELIEF * box:
            for_descent = -_DESCENT_MARGIN * decrease_in_f / relief
        slope = np.linalg.norm(gradient)
        return float(max(_PENALTY_MARGIN * largest_multiplier, slope, for_descent))

    def _take_multipliers(self, found: Solution, gradient: Floats) -> bool:
        """Returns whether they are about the same as the last."""
        multipliers = self._deflated(found, gradient)
        last = self.multipliers[self._constraints] * self._scales
        self.multipliers[self._constraints] = multipliers / self._scales
        self._is_on_a_bound = found.is_held
        return bool(np.linalg.norm(multipliers - last) <= _SETTLED * np.linalg.norm(multipliers))

    def _deflated(self, found: Solution, gradient: Floats) -> Floats:
        """The program's multipliers, unless far smaller ones balance the gradient.

        They weigh the curvatures, which swell the next ones, and that must not go on without end.
        """
        multipliers = found.multipliers
        size = np.linalg.norm(multipliers)
        if not size > np.linalg.norm(gradient) / _GRADIENT_OVER_SWOLLEN:
            return multipliers
        smallest = self._least_squares_multipliers(found, gradient)
        if not size > np.linalg.norm(smallest) / _GRADIENT_OVER_SWOLLEN:
            return multipliers
        is_inequality = self._linearized.lower < self._linearized.upper
        has_wrong_sign = (smallest * multipliers <= 0) & is_inequality
        return np.where(has_wrong_sign, _TRACE * multipliers, smallest)

    def _least_squares_multipliers(self, found: Solution, gradient: Floats) -> Floats:
        """Those of the active rows that minimize |gradient + Aᵀλ|, in the free variables."""
        active = np.flatnonzero(found.multipliers)
        free = np.flatnonzero(~found.is_held)
        rows = scipy.sparse.csr_array(self._linearized.rows)[active][:, free]
        solve = saddle_point_solver(scipy.sparse.eye_array(len(free)), rows, _REGULARIZATION)
        multipliers = np.zeros(len(found.multipliers))
        multipliers[active] = solve(np.r_[-gradient[free], np.zeros(len(active))])[len(free) :]
        return multipliers
