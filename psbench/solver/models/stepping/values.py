"""The step for a sum of values: minimize the sum of their quadratics within a ball."""

from collections.abc import Callable

import numpy as np

from psbench.objective.arrays import Floats, Mask
from psbench.solver.models.learning.model import Model
from psbench.solver.models.stepping.bounded import Step, within_bounds
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Sample

Operator = Callable[[Floats], Floats]


def value_step(model: Model, here: Sample, radius: float, is_wary: bool) -> Step:
    """If `is_wary`, a step that ends on the boundary is found anew with each element made convex.

    Otherwise a few elements with false negative curvature could take the whole radius.
    """
    ones, wide = np.ones(len(here.outputs)), model.wide
    gradient = ones @ model.jacobian()

    def operator(is_convexified: bool) -> Operator:
        hessian = model.hessian(ones, is_convexified)
        return hessian.dot if wide is None else lambda v: hessian @ v + wide @ v

    def minimize(start: Floats, is_free: Mask) -> Floats:
        u, is_on_boundary = _conjugate_gradients(times, gradient, start, is_free, radius)
        if is_wary and is_on_boundary:
            u = _conjugate_gradients(operator(True), gradient, start, is_free, radius)[0]
        return u

    def decrease(u: Floats) -> float:
        return float(-u @ (gradient + times(u) / 2))

    times = operator(False)
    return within_bounds(model.basis, here.x, gradient, minimize, decrease)


def _conjugate_gradients(
    times: Operator, gradient: Floats, u: Floats, is_free: Mask, radius: float
) -> tuple[Floats, bool]:
    """Steihaug and Toint's method, from u, and whether it ends on the boundary."""
    residual = -(gradient + times(u)) * is_free
    unit = np.abs(residual).max()  # of f, so that no square overflows
    direction = residual = residual / unit
    size = residual @ residual
    small_enough, mask = p.REDUCTION**2 * size, is_free / unit
    for _ in range(2 * len(u) + p.ROUNDS):
        if not size > small_enough:
            break
        product = times(direction) * mask
        curvature, along, length = direction @ product, u @ direction, direction @ direction
        slack = max(radius**2 - u @ u, 0)
        to_boundary = (np.sqrt(along**2 + length * slack) - along) / length
        if curvature * to_boundary <= size:
            return u + to_boundary * direction, True
        u, residual = u + size / curvature * direction, residual - size / curvature * product
        previous, size = size, residual @ residual
        direction = residual + size / previous * direction
    return u, False
