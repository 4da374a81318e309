"""Minimize a quadratic within a ball and the bounds, by truncated conjugate gradients."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psbench.model.arrays import Floats
from psbench.solver.models.assembly import Product

_RESIDUAL_REDUCTION = 1e-5
_MAX_ITERATIONS = 2000
_MAX_FACES = 8
_MAX_HALVINGS = 30


class Step(NamedTuple):
    vector: Floats
    is_on_boundary: bool


def model_change(gradient: Floats, hessian: Product, step: Floats) -> float:
    return float(step @ (gradient + 0.5 * hessian(step)))


def trust_region_step(
    gradient: Floats, hessian: Product, radius: float, lower: Floats, upper: Floats
) -> Step:
    """Variables that reach a bound stay there while the search goes on in the others."""
    step, change = np.zeros_like(gradient), 0.0
    is_free = ~(((lower >= 0) & (gradient > 0)) | ((upper <= 0) & (gradient < 0)))
    for _ in range(_MAX_FACES):
        target, is_on_boundary = _conjugate_gradients(gradient, hessian, radius, step, is_free)
        if np.all((lower <= target) & (target <= upper)):
            return Step(target, is_on_boundary)
        for halvings in range(_MAX_HALVINGS):
            projected = np.clip(step + (target - step) / 2**halvings, lower, upper)
            if (projected_change := model_change(gradient, hessian, projected)) < change:
                break
        else:
            break
        step, change = projected, projected_change
        is_free = (lower < step) & (step < upper)
    return Step(step, is_on_boundary)


def _conjugate_gradients(
    gradient: Floats, hessian: Product, radius: float, start: Floats, is_free: NDArray[np.bool_]
) -> Step:
    """Steihaug and Toint's method, from `start`, in the free variables."""
    step = start.copy()
    residual = -(gradient + hessian(step)) * is_free
    direction = residual.copy()
    size = residual @ residual
    small_enough = _RESIDUAL_REDUCTION**2 * size
    for _ in range(min(3 * len(step) + 10, _MAX_ITERATIONS)):
        if not size > small_enough:
            break
        product = hessian(direction) * is_free
        curvature, along, length = direction @ product, step @ direction, direction @ direction
        slack = max(0.0, float(radius * radius - step @ step))
        to_boundary = (math.sqrt(along * along + length * slack) - along) / length
        if curvature * to_boundary <= size:
            return Step(step + to_boundary * direction, True)
        step += size / curvature * direction
        residual -= size / curvature * product
        previous, size = size, residual @ residual
        direction = residual + size / previous * direction
    return Step(step, False)
