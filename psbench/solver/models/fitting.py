"""Update each element's quadratic by the least change that explains its recent values.

The change is a polynomial of degree four, found by kernel interpolation. Only its linear and
quadratic terms are kept. The higher ones are there to absorb what distant samples say about
anything but the slope and curvature here.
"""

import math
from typing import NamedTuple

import numpy as np

from psbench.model import arrays
from psbench.model.arrays import Floats
from psbench.solver.jit import entry_point, inlined, signed
from psbench.solver.models.samples import (
    ElementModels,
    ring_size,
    sample_position,
    sample_room,
    width_of,
)
from psbench.solver.state import Point

# How readily each kind of term changes, relative to the quadratic ones.
_LINEAR, _CUBIC, _QUARTIC = 1e4, 1e-2, 1e-4
_RESCALING = 30.0  # of the whole Hessian
_STIFF_DIRECTIONS = 5.0  # curvature changes most where it is already large

_ROUNDING = 1e-15
_REDUNDANT = 1e-12  # a sample that newer ones predict this well adds only rounding errors


class Workspace(NamedTuple):
    """One row for each sample in use."""

    offsets: Floats  # from the centre, in reaches
    stretched: Floats  # the offsets under the metric I + c H²/|H|²
    curvatures: Floats  # sᵀHs / |H|
    factor: Floats  # Cholesky's, of the kernel matrix
    weights: Floats
    product: Floats


def new_workspace(models: ElementModels) -> Workspace:
    widths = arrays.lengths(models.variables)
    rows, width = sample_room(widths).max(), widths.max()
    return Workspace(
        offsets=np.zeros((rows, width)),
        stretched=np.zeros((rows, width)),
        curvatures=np.zeros(rows),
        factor=np.zeros((rows, rows)),
        weights=np.zeros(rows),
        product=np.zeros(width),
    )


@entry_point
def fit(models: ElementModels, work: Workspace, current: Point, reaches: Floats) -> None:
    """`reaches` holds the distance over which each model should be accurate."""
    for element in range(len(reaches)):
        width = width_of(models, element)
        if width == 0 or not models.is_outdated[element]:
            continue
        models.is_outdated[element] = False
        first = models.variables.start[element]
        gradient = models.gradient[first : first + width]
        hessian = models.hessian[models.hessian_start[element] : models.hessian_start[element + 1]]
        _recentre(models, element, current.x, gradient, hessian)
        value, reach, norm = current.values[element], reaches[element], _norm(hessian)
        used = _factorize(models, work, element, value, gradient, hessian, norm, reach)
        _apply_change(work, used, gradient, hessian, norm, reach)
        if not math.isfinite(_norm(gradient) + _norm(hessian)):  # overflow: start afresh
            gradient[:], hessian[:] = 0.0, 0.0


@inlined
def _norm(vector: Floats) -> float:
    total = 0.0
    for value in vector:
        total += value * value
    return math.sqrt(total)


@inlined
def _recentre(
    models: ElementModels, element: int, x: Floats, gradient: Floats, hessian: Floats
) -> None:
    first, width = signed(models.variables.start[element]), len(gradient)
    for a in range(width):
        j = models.variables.items[first + a]
        shift = (x[j] - models.centre[first + a]) / models.scale[j]
        models.centre[first + a] = x[j]
        for b in range(width):
            gradient[b] += hessian[a * width + b] * shift


@inlined
def _factorize(
    models: ElementModels,
    work: Workspace,
    element: int,
    value: float,
    gradient: Floats,
    hessian: Floats,
    norm: float,
    reach: float,
) -> int:
    """Take in the samples, newest first, with a row of the factor and of the forward solve each."""
    first, width = signed(models.variables.start[element]), len(gradient)
    # The initial step is taken for the distance over which the third derivatives change.
    locality = min(1.0, reach) ** 2
    noise = (_ROUNDING * value / (norm * reach * reach)) ** 2 if norm > 0 else 0.0
    newest, used = models.sample_count[element] - 1, 0
    for age in range(min(newest + 1, ring_size(models, element))):
        position = sample_position(models, element, newest - age)
        for a in range(width):
            unit = reach * models.scale[models.variables.items[first + a]]
            work.offsets[used, a] = (models.samples[position + a] - models.centre[first + a]) / unit
        predicted = _describe_sample(work, used, gradient, hessian, norm, reach)
        residual = models.samples[position + width] - value - predicted

        length = _inner(work, used, used, width)
        variance = _kernel(work, used, used, width, locality)
        # Terms beyond the fourth degree count as noise.
        pivot = variance + noise + _QUARTIC * locality**2 * length**5
        for row in range(used):
            entry = _kernel(work, used, row, width, locality)
            for column in range(row):
                entry -= work.factor[used, column] * work.factor[row, column]
            entry /= work.factor[row, row]
            work.factor[used, row] = entry
            pivot -= entry * entry
            residual -= entry * work.weights[row]
        if length > 0 and pivot > _REDUNDANT * variance and math.isfinite(pivot + residual):
            work.factor[used, used] = math.sqrt(pivot)
            work.weights[used] = residual / work.factor[used, used]
            used += 1
    return used


@inlined
def _describe_sample(
    work: Workspace, row: int, gradient: Floats, hessian: Floats, norm: float, reach: float
) -> float:
    """Fill in the rest of the sample's row, and return the old model's increment there."""
    width, inverse = len(gradient), 1 / norm if norm > 0 else 0.0
    slope = curvature = 0.0
    for a in range(width):
        total = 0.0
        for b in range(width):
            total += hessian[a * width + b] * work.offsets[row, b]
        work.product[a] = total * inverse
        slope += gradient[a] * work.offsets[row, a]
        curvature += total * work.offsets[row, a]
    for a in range(width):
        total = 0.0
        for b in range(width):
            total += hessian[a * width + b] * work.product[b]
        work.stretched[row, a] = work.offsets[row, a] + _STIFF_DIRECTIONS * total * inverse
    work.curvatures[row] = curvature * inverse
    return reach * (slope + 0.5 * reach * curvature)


@inlined
def _inner(work: Workspace, row: int, other: int, width: int) -> float:
    total = 0.0
    for a in range(width):
        total += work.offsets[row, a] * work.stretched[other, a]
    return total


@inlined
def _kernel(work: Workspace, row: int, other: int, width: int, locality: float) -> float:
    t = _inner(work, row, other, width)
    polynomial = t * (_LINEAR + t * (1 + t * (_CUBIC + t * _QUARTIC * locality)))
    return polynomial + _RESCALING * work.curvatures[row] * work.curvatures[other]


@inlined
def _apply_change(
    work: Workspace, used: int, gradient: Floats, hessian: Floats, norm: float, reach: float
) -> None:
    width, rescaling = len(gradient), 0.0
    for row in range(used - 1, -1, -1):
        work.weights[row] /= work.factor[row, row]
        for column in range(row):
            work.weights[column] -= work.factor[row, column] * work.weights[row]
        rescaling += 2 * _RESCALING * work.weights[row] * work.curvatures[row]
    if norm > 0:
        for entry in range(width * width):
            hessian[entry] *= 1 + rescaling / (norm * reach * reach)
    for row in range(used):
        weight = work.weights[row] / reach
        for a in range(width):
            gradient[a] += _LINEAR * weight * work.stretched[row, a]
            for b in range(width):
                outer = work.stretched[row, a] * work.stretched[row, b]
                hessian[a * width + b] += 2 * weight / reach * outer
