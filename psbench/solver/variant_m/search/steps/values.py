"""The step for a sum of values: minimize the sum of their quadratics within a ball."""

from collections.abc import Callable

import numpy as np

from psbench.objective.arrays import Floats, Mask
from psbench.solver.variant_m.sampling.functions import Sample
from psbench.solver.variant_m.search.models.model import Model
from psbench.solver.variant_m.search.steps.bounded import Step, within_bounds

Operator = Callable[[Floats], Floats]

_REDUCTION = 1e-5  # of the gradient, at which conjugate gradients stop
_ITERATIONS_PER_VARIABLE = 2
_EXTRA_ITERATIONS = 8


def value_step(model: Model, here: Sample, radius: float, is_wary: bool) -> Step:
    """If `is_wary`, a step that ends on the boundary is found anew with each element made convex.

    Otherwise a few elements with false negative curvature could take the whole radius.
    """
    ones = np.ones(len(here.outputs))
    gradient = ones @ model.jacobian()
    hessian_times = _hessian_operator(model, ones, is_convexified=False)

    def minimize(start: Floats, is_free: Mask) -> Floats:
        u, is_on_boundary = _conjugate_gradients(hessian_times, gradient, start, is_free, radius)
        if is_wary and is_on_boundary:
            convex_times = _hessian_operator(model, ones, is_convexified=True)
            u, _ = _conjugate_gradients(convex_times, gradient, start, is_free, radius)
        return u

    def decrease(u: Floats) -> float:
        return float(-u @ (gradient + hessian_times(u) / 2))

    return within_bounds(model.basis, here.x, gradient, minimize, decrease)


def _hessian_operator(model: Model, weights: Floats, is_convexified: bool) -> Operator:
    hessian = model.hessian(weights, is_convexified)
    of_wide = model.limited_memory
    if of_wide is None:
        return hessian.dot
    return lambda vector: hessian @ vector + of_wide @ vector


def _conjugate_gradients(
    hessian_times: Operator, gradient: Floats, u: Floats, is_free: Mask, radius: float
) -> tuple[Floats, bool]:
    """Steihaug and Toint's truncated method, from u, and whether it ends on the boundary."""
    residual = -(gradient + hessian_times(u)) * is_free
    unit = np.abs(residual).max()  # of f, so that no square overflows
    residual = residual / unit
    in_free_units = is_free / unit
    direction = residual
    squared_norm = residual @ residual
    small_enough = _REDUCTION**2 * squared_norm
    for _ in range(_ITERATIONS_PER_VARIABLE * len(u) + _EXTRA_ITERATIONS):
        if not squared_norm > small_enough:
            break
        product = hessian_times(direction) * in_free_units
        curvature = direction @ product
        to_boundary = _length_to_boundary(u, direction, radius)
        if curvature * to_boundary <= squared_norm:  # the minimum on this line lies outside
            return u + to_boundary * direction, True
        length = squared_norm / curvature
        u = u + length * direction
        residual = residual - length * product
        previous = squared_norm
        squared_norm = residual @ residual
        direction = residual + squared_norm / previous * direction
    return u, False


def _length_to_boundary(u: Floats, direction: Floats, radius: float) -> float:
    """The positive root t of |u + t · direction| = radius."""
    along = u @ direction
    squared_length = direction @ direction
    slack = max(float(radius**2 - u @ u), 0)
    return float((np.sqrt(along**2 + squared_length * slack) - along) / squared_length)
