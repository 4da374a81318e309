"""The models together with their scale and basis: what they recommend, and how far to trust it."""

from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2 as norm  # safe from overflow

from psbench.objective.arrays import EPSILON, Floats
from psbench.solver.algebra.matrices import diagonal, gauss_newton
from psbench.solver.variant_m.sampling.functions import Functions, Sample
from psbench.solver.variant_m.search import tuning
from psbench.solver.variant_m.search.geometry.basis import Basis
from psbench.solver.variant_m.search.geometry.differences import Differences
from psbench.solver.variant_m.search.geometry.scale import Scale
from psbench.solver.variant_m.search.models.model import Model
from psbench.solver.variant_m.search.steps.bounded import Step
from psbench.solver.variant_m.search.steps.constrained import ConstrainedSteps
from psbench.solver.variant_m.search.steps.residuals import residual_step
from psbench.solver.variant_m.search.steps.values import value_step

_ROUNDING_OVER_NOISE = 0.1  # the models allow for ten times the rounding
_LEAST_RESCALING = 0.01  # a smaller one is not worth the time that a tall Jacobian takes
_MAX_HINTED_HESSIAN = 100  # variables


class Surrogate:
    """Without constraints, its models are either *of values* or *of residuals*."""

    def __init__(self, functions: Functions, here: Sample, scale: Scale) -> None:
        self.functions = functions
        self.scale = scale
        self.is_of_values = not (functions.has_constraints or functions.is_least_squares)
        self.is_of_residuals = functions.is_least_squares and not functions.has_constraints
        self.tuning = tuning.VALUES if self.is_of_values else tuning.RESIDUALS
        self.basis = Basis(functions, scale.units, may_shear=self.is_of_values)
        self.differences = Differences(functions, self.basis)
        self.model = Model(self.basis, self.differences.directions, here)
        self.sqp = None
        if functions.has_constraints:
            self.tuning = tuning.CONSTRAINED
            self.sqp = ConstrainedSteps(self.model)
        self.rounding = np.zeros(len(here.outputs))  # in each output
        self._noise = np.zeros(len(here.outputs))
        self._size_at_noise = 1.0  # of the outputs of f, where that noise was measured

    def update(self, here: Sample) -> None:
        """Move the models to this point, and let them learn from the new samples."""
        self.model.update(here, np.maximum(self.noise(here), self.rounding / _ROUNDING_OVER_NOISE))
        # Going through very many data takes time, and can wait for new differences.
        if not self.model.is_tall or self.model.measured_at is here.x:
            self.rounding = self._rounding_at(here)

    def _rounding_at(self, here: Sample) -> Floats:
        through_x = abs(self.model.jacobian()) @ (np.abs(self.basis.coordinates(here.x)) + EPSILON)
        # An output that no variable moves may be huge, and hides nothing.
        terms = np.abs(here.outputs) * (through_x > 0)
        if not self.is_of_values:  # a residual or a constraint may be a difference of large terms
            terms = terms + through_x
        return EPSILON * np.where(terms < np.inf, terms, 0.0)

    def adopt(self, here: Sample, jacobian: Any, noise: Floats, size: float) -> None:
        """Begin the models again from a Jacobian in x that was measured near this point."""
        self.set_noise(here, noise)
        self.update(here)
        directions = self.differences.directions
        slopes = (jacobian @ self.basis.matrix)[directions.output, directions.direction]
        self.model.forget(reach=size)
        self.model.set_derivatives(slopes, 0 * slopes, self.weights(here))

    def step(self, here: Sample, radius: float, size: float, is_wary: bool) -> Step:
        """The models' best step within the radius. `size` is that of the last step."""
        if self.is_of_values:
            self.model.transform(self.basis.align(here.x, size))
            return value_step(self.model, here, radius, is_wary)
        to_scale = self.basis.lengths_for(self.scale.at(here.x))
        if self.sqp is not None:
            self.model.transform(self.basis.transform(to_scale * self.sqp.move_limits))
            return self.sqp.step(here, radius)
        if np.abs(to_scale - 1).max() > _LEAST_RESCALING:
            self.model.transform(self.basis.transform(to_scale))
        root_weights = np.sqrt(self.functions.loss_curvatures(here.outputs) / 2)
        return residual_step(self.model, root_weights, here, radius)

    def even_out(self, here: Sample, size: float) -> None:
        """For values, reshape the basis so that f curves about equally along all its columns."""
        if not self.is_of_values:
            return
        model = self.model
        model.transform(self.basis.align(here.x, size))
        hessian = model.hessian(self.weights(here))
        if model.limited_memory is not None:
            hessian = hessian + diagonal(model.limited_memory.second_differences)
        model.transform(self.basis.even_out(hessian, here.x, size, self.scale.spans(here.x)))

    def decrease(self, before: Sample, after: Sample) -> float:
        """The decrease in f, or under constraints in the merit function."""
        if self.sqp is None:
            return -self.functions.change(before.outputs, after.outputs)
        return self.sqp.decrease(before.outputs, after.outputs)

    def weights(self, here: Sample) -> Floats:
        """The derivative of the Lagrangian against each output."""
        slopes = self.functions.loss_slopes(here.outputs)
        return slopes if self.sqp is None else slopes + self.sqp.multipliers

    def effect_on_f(self, here: Sample, errors: Floats) -> float:
        """The effect on the Lagrangian of independent errors in the first outputs."""
        sensitivities = self.functions.sensitivities(here.outputs, errors, self.weights(here))
        return float(norm(errors * sensitivities))

    def noise(self, here: Sample) -> Floats:
        """The noise in each output. It may be relative, so it is taken to fall with those of f."""
        return self._noise * np.fmin(1, self._size_of_objective(here) / self._size_at_noise)

    def set_noise(self, here: Sample, deviations: Floats) -> None:
        """A short line misses the jumps of some outputs, so those of f share their noise."""
        objective = self.functions.objective
        self._noise = np.pad(deviations, (0, len(here.outputs) - len(deviations)))
        self._noise[objective] = np.maximum(self._noise[objective], self._noise[objective].mean())
        self._size_at_noise = self._size_of_objective(here)

    def noise_in_f(self, here: Sample) -> float:
        return self.effect_on_f(here, self.noise(here)) if self._noise.any() else 0.0

    def _size_of_objective(self, here: Sample) -> float:
        return np.abs(here.outputs[self.functions.objective]).sum()

    def hessian_in_x(self, here: Sample) -> Floats | None:
        """The Hessian of f, if it is small and dense, as a hint for the shape of a stencil."""
        functions = self.functions
        is_dense = self.differences.directions.cost == functions.n
        if self.basis.is_full:
            hessian = self.model.hessian(self.weights(here))
        elif self.is_of_residuals and is_dense and functions.n <= _MAX_HINTED_HESSIAN:
            hessian = gauss_newton(self.model.jacobian(), functions.loss_curvatures(here.outputs))
        else:
            return None
        return self.basis.inverse.T @ hessian @ self.basis.inverse
