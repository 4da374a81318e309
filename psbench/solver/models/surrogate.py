"""The models together with their scale and basis: what they recommend, and how far to trust it."""

from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2 as norm  # safe from overflow

from psbench.objective.arrays import Floats
from psbench.solver.matrices import diagonal, gauss_newton
from psbench.solver.models.geometry.basis import Basis
from psbench.solver.models.geometry.differences import Differences
from psbench.solver.models.geometry.scale import Scale
from psbench.solver.models.learning.model import Model
from psbench.solver.models.stepping.bounded import Step
from psbench.solver.models.stepping.constrained import ConstrainedSteps
from psbench.solver.models.stepping.residuals import residual_step
from psbench.solver.models.stepping.values import value_step
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Functions, Sample


class Surrogate:
    def __init__(self, functions: Functions, here: Sample, scale: Scale) -> None:
        self.functions, self.scale = functions, scale
        unconstrained = p.VALUES if functions.kind is None else p.RESIDUALS
        self.kind = p.CONSTRAINED if functions.has_constraints else unconstrained
        self.basis = Basis(functions, scale.units, may_shear=self.kind is p.VALUES)
        self.differences = Differences(functions, self.basis)
        self.model = Model(self.basis, self.differences.directions, here)
        self.sqp = ConstrainedSteps(self.model) if functions.has_constraints else None
        self._noise, self.rounding = np.zeros((2, len(here.outputs)))  # in each output
        self._size = 1.0  # of the outputs of f, where that noise was measured

    def update(self, here: Sample) -> None:
        """Move the models to this point, and let them learn from the new samples."""
        self.model.update(here, np.maximum(self.noise(here), self.rounding / p.SMALL))
        if self.model.is_tall and self.model.measured_at is not here.x:
            return  # going through so many data takes time, and can wait for new differences
        moves = abs(self.model.jacobian()) @ (np.abs(self.basis.coordinates(here.x)) + p.EPSILON)
        # An output that no variable moves may be huge, and hides nothing. A residual or a
        # constraint may be a small difference of large terms.
        terms = np.abs(here.outputs) * (moves > 0) + (0 if self.kind is p.VALUES else moves)
        self.rounding = p.EPSILON * np.where(terms < np.inf, terms, 0.0)

    def adopt(self, here: Sample, jacobian: Any, noise: Floats, size: float) -> None:
        """Begin the models again from a Jacobian in x that was measured near this point."""
        self.set_noise(here, noise)
        self.update(here)
        directions = self.differences.directions
        slopes = (jacobian @ self.basis.matrix)[directions.output, directions.direction]
        self.model.forget(reach=size)
        self.model.set_derivatives(slopes, 0 * slopes, self.weights(here))

    def step(self, here: Sample, radius: float, size: float, is_wary: bool) -> Step:
        """The models' best. `size` is the largest part of the last step."""
        if self.kind is p.VALUES:
            self.model.transform(self.basis.align(here.x, size))
            return value_step(self.model, here, radius, is_wary)
        factors = self.basis.lengths_for(self.scale.at(here.x))
        if self.sqp is not None:
            self.model.transform(self.basis.transform(factors * self.sqp.move_limits))
            return self.sqp.step(here, radius)
        if np.abs(factors - 1).max() > p.TINY:  # rescaling a tall Jacobian takes time
            self.model.transform(self.basis.transform(factors))
        roots = np.sqrt(self.functions.derivatives(here.outputs)[1] / 2)
        return residual_step(self.model, roots, here, radius)

    def even_out(self, here: Sample, size: float) -> None:
        """For values, reshape the basis so that f curves about equally along all its columns."""
        model, basis = self.model, self.basis
        if self.kind is p.VALUES:
            model.transform(basis.align(here.x, size))
            hessian = model.hessian(self.weights(here))
            if model.wide is not None:
                hessian = hessian + diagonal(model.wide.bends)
            model.transform(basis.even_out(hessian, here.x, size, self.scale.spans(here.x)))

    def decrease(self, before: Sample, after: Sample) -> float:
        """In f, or under constraints in the merit function."""
        if self.sqp is None:
            return -self.functions.change(before.outputs, after.outputs)
        return self.sqp.decrease(before.outputs, after.outputs)

    def weights(self, here: Sample) -> Floats:
        """The derivative of the Lagrangian against each output."""
        first = self.functions.derivatives(here.outputs)[0]
        return first if self.sqp is None else first + self.sqp.multipliers

    def in_f(self, here: Sample, errors: Floats) -> float:
        """The effect on the Lagrangian of these errors in the first outputs."""
        weights = self.weights(here)
        return float(norm(errors * self.functions.sensitivities(here.outputs, errors, weights)))

    def noise(self, here: Sample) -> Floats:
        """In each output. It may be relative, so it is taken to fall with the outputs of f."""
        size = np.abs(here.outputs[: self.functions.count]).sum()
        return self._noise * np.fmin(1, size / self._size)

    def set_noise(self, here: Sample, deviations: Floats) -> None:
        """A short line misses the jumps of some outputs, so those of f share their noise."""
        own, rest = slice(self.functions.count), len(here.outputs) - len(deviations)
        self._noise = np.pad(deviations, (0, rest))
        self._noise[own] = np.maximum(self._noise[own], self._noise[own].mean())
        self._size = np.abs(here.outputs[own]).sum()

    def noise_in_f(self, here: Sample) -> float:
        return self.in_f(here, self.noise(here)) if self._noise.any() else 0.0

    def hessian_in_x(self, here: Sample) -> Floats | None:
        """Of f, if it is small and dense, as a hint for the shape of a stencil."""
        functions, inverse = self.functions, self.basis.inverse
        if self.basis.is_full:
            return inverse.T @ self.model.hessian(self.weights(here)) @ inverse
        is_dense = self.differences.directions.cost == functions.n <= p.VERY_WIDE
        if self.kind is not p.RESIDUALS or not is_dense:
            return None
        hessian = gauss_newton(self.model.jacobian(), functions.derivatives(here.outputs)[1])
        return inverse.T @ hessian @ inverse
