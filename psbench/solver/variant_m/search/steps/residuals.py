"""The step for residuals: minimize the sum of the squares of their quadratics within a ball.

That takes a few steps of Levenberg and Marquardt's method on the models, which cost no calls.
"""

from typing import Any

import numpy as np

from psbench.objective.arrays import Floats, Mask
from psbench.solver.algebra.matrices import compact
from psbench.solver.variant_m.sampling.functions import Sample
from psbench.solver.variant_m.search.models.model import Model
from psbench.solver.variant_m.search.steps.bounded import Step, within_bounds
from psbench.solver.variant_m.search.steps.damped import step_in_ball

_MAX_ITERATIONS = 8  # on quadratics; linear models need only one
_SHARES = 0.8 ** np.arange(40)  # of a step, among which the line search chooses
_POWERS = np.vander(_SHARES, 5, increasing=True)[:, 1:]
_SLIGHT_GAIN = 0.01  # of the gain so far, or of what is left
_SLIGHT_REST = 1e-4  # of the gain so far


def residual_step(model: Model, root_weights: Floats, here: Sample, radius: float) -> Step:
    """`root_weights` are the square roots of the residuals' weights under a robust loss."""
    problem = _Subproblem(model, root_weights, root_weights * here.outputs, radius)
    gradient = root_weights * problem.at_iterate @ model.jacobian()
    return within_bounds(model.basis, here.x, gradient, problem.minimize, problem.decrease)


class _Subproblem:
    """Its residuals are the models' times the root weights."""

    def __init__(
        self, model: Model, root_weights: Floats, at_iterate: Floats, radius: float
    ) -> None:
        self._model = model
        self._root_weights = root_weights
        self.at_iterate = at_iterate
        self._radius = radius

    def decrease(self, u: Floats) -> float:
        change = self._root_weights * self._model.changes(u)
        return -float(change @ (2 * self.at_iterate + change))

    def minimize(self, u: Floats, is_free: Mask) -> Floats:
        if not is_free.any():
            return u
        residuals = self.at_iterate
        if u.any():
            residuals = residuals + self._root_weights * self._model.changes(u)
        radius = max(self._radius**2 - float(u[~is_free] @ u[~is_free]), 0) ** 0.5
        total_gain = 0.0
        for _ in range(_MAX_ITERATIONS if self._model.has_hessians else 1):
            jacobian = self._jacobian(u)
            direction = _direction(jacobian, residuals, u, is_free, radius)
            linear = jacobian @ direction
            quadratic = self._quadratic_term(u, direction, linear)
            share, gain = _line_search(residuals, linear, quadratic)
            if not gain > 0:
                break
            u = u + share * direction
            residuals = residuals + share * (linear + share * quadratic)
            total_gain += gain
            rest = residuals @ residuals
            if gain < _SLIGHT_GAIN * min(total_gain, rest) or rest < _SLIGHT_REST * total_gain:
                break
        return u

    def _jacobian(self, u: Floats) -> Any:
        jacobian = self._model.jacobian(u)
        if np.all(self._root_weights == 1):
            return jacobian
        return compact(jacobian * self._root_weights[:, None])

    def _quadratic_term(self, u: Floats, direction: Floats, linear: Floats) -> Floats:
        if not self._model.has_hessians:
            return 0 * linear
        return self._root_weights * (self._model.jacobian(u + direction / 2) @ direction) - linear


def _direction(jacobian: Any, residuals: Floats, u: Floats, is_free: Mask, radius: float) -> Floats:
    """From u to the minimizer of the residuals' tangents there, in the ball around the iterate."""
    free = np.flatnonzero(is_free)
    if not is_free.all():
        jacobian = jacobian[:, free]
    at_centre = residuals - jacobian @ u[free] if u.any() else residuals
    direction = np.zeros(len(u))
    direction[free] = step_in_ball(jacobian, at_centre, radius) - u[free]
    return direction


def _line_search(residuals: Floats, linear: Floats, quadratic: Floats) -> tuple[float, float]:
    """The t for which residuals + t · linear + t² · quadratic is shortest, and the gain there."""
    coefficients = [
        2 * residuals @ linear,
        linear @ linear + 2 * residuals @ quadratic,
        2 * linear @ quadratic,
        quadratic @ quadratic,
    ]
    gains = -_POWERS @ np.array(coefficients)
    best = int(np.argmax(np.fmax(gains, -np.inf)))
    return float(_SHARES[best]), float(gains[best])
