"""The Lagrangian L = f + λᵀc on a stencil: its multipliers, its gradient and its Hessian, in u."""

from functools import cached_property
from typing import Any

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.algebra.matrices import gauss_newton, length, norms, stacked
from psbench.solver.algebra.programs import projection
from psbench.solver.variant_m.certificate.stencil import Stencil
from psbench.solver.variant_m.sampling.functions import Functions, Sample

_SHORT_STEP = 0.1  # in u: a constraint that lies farther off gets no multiplier


class Linearization:
    """The constraints, followed by the bounds on x, as linear functions of u. Each is a *row*."""

    def __init__(self, functions: Functions, basis: Any, slopes: Any) -> None:
        self.functions = functions
        self.basis = basis
        constraints = functions.constraints
        self.rows = stacked(slopes[constraints], basis) if functions.has_constraints else basis
        bounds = [functions.lower, functions.upper]
        self.limits = np.hstack([functions.limits[:, constraints], bounds])
        self.is_hard = np.r_[functions.is_unrelaxable[constraints], np.ones(functions.n, bool)]

    def room(self, sample: Sample) -> Floats:
        """How far each row may fall, and how far it may rise."""
        return self.limits - np.r_[sample.outputs[self.functions.constraints], sample.x]

    def multipliers(self, here: Sample, gradient: Floats) -> Floats:
        """The multipliers that best balance this gradient of f, of the rows near x.

        They are the duals of the projection of a short step downhill onto the feasible set, so
        their signs are right: positive on an upper limit.
        """
        lower, upper = self.room(here)
        zeros = np.zeros(len(lower))
        slope = length(gradient)
        is_far = np.minimum(-lower, upper) > _SHORT_STEP * norms(self.rows, 1)
        if not slope > 0 or is_far.all():
            return zeros
        # Violations are judged apart, and must not make the projection impossible.
        is_inequality = lower != upper
        lower = np.minimum(lower, 0) * is_inequality / _SHORT_STEP
        upper = np.maximum(upper, 0) * is_inequality / _SHORT_STEP
        found = projection(self.rows, lower, upper, np.ones(len(lower), bool), -gradient / slope)
        return zeros if found is None else slope * found.multipliers


class Lagrangian:
    def __init__(self, stencil: Stencil) -> None:
        functions = stencil.functions
        here = stencil.here
        self.stencil = stencil
        self.slopes = stencil.slopes(stencil.offset)  # the Jacobian of the outputs in u
        self.jacobian = self.slopes @ stencil.inverse  # and in x
        self.linearization = Linearization(functions, stencil.basis, self.slopes)

        loss_slopes = functions.loss_slopes(here.outputs)
        gradient_of_f = loss_slopes @ self.slopes
        self.multipliers = self.linearization.multipliers(here, gradient_of_f)  # of the rows
        self.constraint_multipliers = self.multipliers[: -functions.n]
        self.gradient = gradient_of_f + self.multipliers @ self.linearization.rows
        # The derivative of L against each output.
        padding = np.zeros(functions.objective_count)
        self.weights = loss_slopes + np.r_[padding, self.constraint_multipliers]

        # Residuals need no curvature of their own, unless it has been measured.
        self.loss_curvatures = functions.loss_curvatures(here.outputs)
        self.has_gauss_newton_term = bool(self.loss_curvatures.any())
        self.uses_curvature = (self.loss_curvatures == 0) | stencil.is_coupled[0]
        self.curvature_weights = self.weights * self.uses_curvature

    @cached_property
    def hessian(self) -> Any:
        """The weighted sum of the outputs' Hessians, plus Gauss and Newton's 2JᵀJ for residuals."""
        hessian = self.stencil.hessian(self.curvature_weights) if self.uses_curvature.any() else 0
        if self.has_gauss_newton_term:
            return hessian + gauss_newton(self.slopes, self.loss_curvatures)
        return hessian
