"""A bound on the decrease that is left.

With multipliers λ of the right signs, f at a feasible point is at least the Lagrangian
L = f + λᵀc. So what is left is at most λᵀ|c(x)|, plus what L can fall along the active constraints.
That is summed over the principal axes of L, each with the error of its slope and its curvature.
"""

from functools import cached_property
from typing import Any

import numpy as np

from psbench.objective.arrays import EPSILON, Floats, Mask
from psbench.solver.algebra.matrices import MAX_DENSE, norms
from psbench.solver.variant_m.certificate.analysis.axes import Axes
from psbench.solver.variant_m.certificate.analysis.error_bars import ErrorBars
from psbench.solver.variant_m.certificate.analysis.lagrangian import Lagrangian
from psbench.solver.variant_m.certificate.analysis.tangent_space import krylov_space, tangent_space
from psbench.solver.variant_m.certificate.stencil import Stencil, widths

_NEARLY_LINEAR = 1 / 16  # of a constraint's change on the stencil: the most that a tangent may miss
_MISFIT_FROM_NOISE = 8.0  # standard deviations of a constraint
_MISFIT_FROM_ROUNDING = 4.0  # times the rounding in the Lagrangian
_EIGENVALUE_ROUNDING = 4 * EPSILON  # of the largest
_SURE_SLOPE = 4.0  # error bars
_SCALE_OVER_VALLEY = 0.1  # a valley may be ten times as long as the scale
_SLACK_MARGIN = 4.0  # times the misfit of a clipped constraint


class Analysis:
    """What one stencil shows. `noise` is the standard deviation of each measured output."""

    def __init__(
        self, stencil: Stencil, scale: Floats, noise: Floats, misfit_factor: float = 1
    ) -> None:
        self.stencil = stencil
        self.noise = noise
        self.lagrangian = Lagrangian(stencil)
        self.errors = ErrorBars(self.lagrangian, noise, misfit_factor)
        self._scale = scale

    @cached_property
    def is_nearly_linear(self) -> Mask:
        """For each constraint and bound: whether its tangent predicts it on the stencil."""
        beyond_noise = self.errors.worst_misfits - _MISFIT_FROM_NOISE * self.noise
        misfits = np.maximum(beyond_noise, self.noise)[self.stencil.functions.constraints]
        changes = norms(self.lagrangian.linearization.rows, 1)
        misfits = np.pad(misfits, (0, len(changes) - len(misfits)))
        return misfits <= _NEARLY_LINEAR * changes

    @cached_property
    def active_signs(self) -> Floats:
        """The sign of each multiplier that stands out from the errors, and 1 for an equation."""
        multipliers = self.lagrangian.multipliers
        rows = self.lagrangian.linearization.rows
        lower, upper = self.lagrangian.linearization.limits
        lengths = norms(rows, 1)
        slope_errors = norms(rows * self.errors.total.slopes, 1) / lengths
        is_strongly_active = np.abs(multipliers) * lengths > slope_errors
        is_equation = (lower == upper) & (lengths > 0) & self.is_nearly_linear
        return np.where(is_equation, 1, np.sign(multipliers) * is_strongly_active)

    @cached_property
    def normals(self) -> Any:
        """The active rows, each of length 1."""
        rows = self.lagrangian.linearization.rows[np.flatnonzero(self.active_signs)]
        return rows * (1 / norms(rows, 1))[:, None]

    @cached_property
    def axes(self) -> Axes:
        """The eigenvectors of the reduced Hessian."""
        tangents = self._tangents()
        reduced = tangents.T @ (self.lagrangian.hessian @ tangents)
        curvatures, rotation = np.linalg.eigh(np.nan_to_num(reduced, posinf=0, neginf=0))
        vectors = tangents @ rotation
        errors = self.errors.total
        rounding = _EIGENVALUE_ROUNDING * np.abs(curvatures).max(initial=0)
        return Axes(
            vectors=vectors,
            slopes=self.lagrangian.gradient @ vectors,
            curvatures=curvatures,
            slope_errors=norms(vectors * errors.slopes[:, None], 0),
            curvature_errors=errors.curvatures @ vectors**2 + rounding,
            widths=widths(self.stencil.basis @ vectors, self._scale),
        )

    def _tangents(self) -> Floats:
        if self.stencil.functions.n <= MAX_DENSE:
            return tangent_space(self.normals)
        lagrangian = self.lagrangian
        may_be_concave = bool(lagrangian.uses_curvature.any())
        return krylov_space(lagrangian.hessian, self.normals, lagrangian.gradient, may_be_concave)

    @cached_property
    def complementarity(self) -> float:
        """λᵀ|c(x)|: what it is worth to move onto the constraints that have multipliers."""
        multipliers = self.lagrangian.multipliers
        lower, upper = self.lagrangian.linearization.room(self.stencil.here)
        slacks = np.abs(np.where(multipliers > 0, upper, lower))
        return float(np.sum(np.abs(multipliers) * slacks, where=multipliers != 0))

    @property
    def misfit(self) -> float:
        """The largest effect of the misfit that neither noise nor rounding explains."""
        stencil = self.stencil
        # The last digit of x matters more at the edge of the stencil, where f is steeper.
        last_digits = EPSILON * (abs(stencil.inverse) @ np.abs(stencil.here.x))
        at_the_edge = np.abs(self.lagrangian.hessian.diagonal()) @ last_digits
        from_rounding = _MISFIT_FROM_ROUNDING * max(self.errors.rounding, at_the_edge)
        misfit = float(np.max(self.errors.unexplained))
        return misfit if misfit > from_rounding else 0.0

    def pull_over(self, scale: Floats) -> float:
        """The change in f over this scale that the active constraints hold back."""
        lagrangian = self.lagrangian
        held = lagrangian.multipliers @ lagrangian.linearization.rows @ self.stencil.inverse
        return float(np.abs(held) @ scale)

    @property
    def predicted(self) -> float:
        """The decrease from Newton's step."""
        return self.axes.newton_step(1).decrease + self.complementarity

    @property
    def bound(self) -> float:
        """The most that f can fall, for all that the stencil has shown."""
        return float(self._decreases().sum()) + self.complementarity + self._hidden_slack()

    def _decreases(self) -> Floats:
        axes = self.axes
        decreases = axes.decreases
        if not self.lagrangian.has_gauss_newton_term:
            return decreases + self._decreases_along_valleys()
        if not self.noise.any():
            return decreases
        # The axes that noisy data leave undetermined share one ball, of the scale's size.
        over_the_scale = axes.decreases_over_the_scale
        is_undetermined = decreases >= over_the_scale
        return np.r_[decreases[~is_undetermined], np.linalg.norm(over_the_scale[is_undetermined])]

    def _decreases_along_valleys(self) -> Floats:
        """A sure slope that the curvature does not stop within the scale may go on beyond it."""
        axes = self.axes
        sure_slopes = abs(axes.slopes) - _SURE_SLOPE * axes.slope_errors
        slopes_at_the_end = np.maximum(sure_slopes - abs(axes.curvatures) * axes.reach, 0)
        return slopes_at_the_end * axes.reach / _SCALE_OVER_VALLEY

    def _hidden_slack(self) -> float:
        """What it may be worth to move onto a clipped constraint, which is 0 on all its inside."""
        misfits = np.abs(self.errors.even).max(axis=0)[self.stencil.functions.constraints]
        weights = np.abs(self.lagrangian.multipliers) * ~self.is_nearly_linear
        return _SLACK_MARGIN * float(weights[: len(misfits)] @ misfits)
