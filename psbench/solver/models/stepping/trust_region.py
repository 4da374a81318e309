"""Minimize the sum of the quadratics within a ball, by truncated conjugate gradients."""

from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.compiling.native import offset, pointers
from psbench.solver.compiling.tiers import HotLoop, signed, step
from psbench.solver.models.sampling.walker import Mask
from psbench.solver.models.storage import Quadratics, dot, largest

_MAX_ITERATIONS = 2000
_MAX_SWEEPS = 8


class LowRank(NamedTuple):
    """The matrix diagonal + Σ sign · v vᵀ."""

    diagonal: Floats
    vectors: Floats
    signs: Floats
    rank: int


class Hessian(NamedTuple):
    quadratics: Quadratics
    q: int
    wide: LowRank
    convex: Floats  # room for a second set of the elements' Hessians
    scratch: Floats  # room for three vectors, or for two of those Hessians


@HotLoop
def minimize_in_ball(
    state: Hessian,
    gradient: Floats,
    is_free: Mask,
    radius: float,
    reduction: float,
    is_wary: bool,
    u: Floats,
) -> float:
    """Go on from `u`, in place, and return the change in the model there.

    If `is_wary`, a step that ends on the boundary is found anew with each element's eigenvalues
    made positive. Else a few elements with false negative curvature could take the whole radius.
    """
    hessian, n, start = pointers(state), len(u), u.copy()
    g, free, step, entries = (
        pointers(gradient),
        pointers(is_free),
        pointers(u),
        hessian.quadratics.hessian,
    )
    for turn in range(2):
        if turn:
            entries = hessian.convex
            for index in range(n):
                u[index] = start[index]
        is_on_boundary = _conjugate_gradients(hessian, entries, g, free, radius, reduction, step, n)
        if turn or not (is_wary and is_on_boundary and _convexify(hessian)):
            break
    _times(hessian, hessian.quadratics.hessian, step, hessian.scratch, n)
    return dot(step, g, n) + 0.5 * dot(step, hessian.scratch, n)


@step
def _times(hessian: Hessian, entries: Floats, vector: Floats, product: Floats, n: int) -> None:
    places, wide = hessian.quadratics.places, hessian.wide
    for index in range(n):
        product[index] = wide.diagonal[index] * vector[index]
    for row in range(wide.rank):
        weight = wide.signs[row] * dot(offset(wide.vectors, row * n), vector, n)
        for index in range(n):
            product[index] += weight * wide.vectors[row * n + index]
    at = 0
    for element in range(hessian.q):
        first, last = signed(places.start[element]), signed(places.start[element + 1])
        for a in range(first, last):
            total = 0.0
            for b in range(first, last):
                total += entries[at] * vector[places.items[b]]
                at += 1
            product[places.items[a]] += total


@step
def _conjugate_gradients(
    hessian: Hessian,
    entries: Floats,
    gradient: Floats,
    is_free: Mask,
    radius: float,
    reduction: float,
    u: Floats,
    n: int,
) -> bool:
    """Steihaug and Toint's method, in the free places. True if it ends on the boundary."""
    product = hessian.scratch
    residual, direction = offset(product, n), offset(product, 2 * n)
    _times(hessian, entries, u, product, n)
    for index in range(n):
        residual[index] = -(gradient[index] + product[index]) * is_free[index]
    unit = largest(residual, n)  # of f, so that no square overflows
    for index in range(n):
        residual[index] = direction[index] = residual[index] / unit
    size = dot(residual, residual, n)
    small_enough = reduction * reduction * size
    for _ in range(3 * n + 10 if 3 * n < _MAX_ITERATIONS else _MAX_ITERATIONS):
        if not size > small_enough:
            break
        _times(hessian, entries, direction, product, n)
        curvature, along = dot(direction, product, n) / unit, dot(u, direction, n)
        length, slack = dot(direction, direction, n), radius * radius - dot(u, u, n)
        to_boundary = (
            np.sqrt(along * along + length * (slack if slack > 0 else 0.0)) - along
        ) / length
        is_last = curvature * to_boundary <= size
        stride = to_boundary if is_last else size / curvature
        for index in range(n):
            u[index] += stride * direction[index]
            residual[index] -= stride * (product[index] / unit) * is_free[index]
        if is_last:
            return True
        previous, size = size, dot(residual, residual, n)
        for index in range(n):
            direction[index] = residual[index] + size / previous * direction[index]
    return False


@step
def _convexify(hessian: Hessian) -> bool:
    """Fill in `convex`. False if no element has a negative eigenvalue."""
    quadratics, has_changed = hessian.quadratics, False
    for element in range(hessian.q):
        width = signed(quadratics.places.start[element + 1]) - signed(
            quadratics.places.start[element]
        )
        source = offset(quadratics.hessian, quadratics.hessian_start[element])
        target = offset(hessian.convex, quadratics.hessian_start[element])
        values, vectors = hessian.scratch, offset(hessian.scratch, width * width)
        for entry in range(width * width):
            target[entry] = values[entry] = source[entry]
        if _is_definite(values, width):
            continue
        unit = largest(source, width * width)
        for entry in range(width * width):
            values[entry] = source[entry] / unit
        _diagonalize(values, vectors, width)
        for k in range(width):
            value, v = values[k * width + k] * unit, offset(vectors, k * width)
            if value < 0:
                has_changed = True
                for entry in range(width * width):
                    target[entry] -= 2 * value * (v[entry // width] * v[entry % width])
    return has_changed


@step
def _is_definite(h: Floats, width: int) -> bool:
    """By elimination, in place."""
    for k in range(width):
        if not h[k * width + k] > 0:
            return False
        for a in range(k + 1, width):
            ratio = h[k * width + a] / h[k * width + k]
            for b in range(a, width):
                h[a * width + b] -= ratio * h[k * width + b]
    return True


@step
def _diagonalize(h: Floats, vectors: Floats, width: int) -> None:
    """Jacobi's method, in place. Each row of `vectors` becomes an eigenvector."""
    for entry in range(width * width):
        vectors[entry] = 1.0 if entry % (width + 1) == 0 else 0.0
    for _ in range(_MAX_SWEEPS):
        has_turned = False
        for a in range(width):
            for b in range(a):
                coupling, gap = h[a * width + b], h[b * width + b] - h[a * width + a]
                if coupling * coupling <= 1e-8 * abs(h[a * width + a] * h[b * width + b]):
                    continue
                has_turned = True
                root = np.sqrt(gap * gap + 4 * coupling * coupling)
                tangent = 2 * coupling / (gap + root if gap >= 0 else gap - root)
                cosine = 1 / np.sqrt(1 + tangent * tangent)
                sine = tangent * cosine
                _rotate(offset(h, a), offset(h, b), width, width, cosine, sine)
                _rotate(offset(h, a * width), offset(h, b * width), signed(1), width, cosine, sine)
                _rotate(
                    offset(vectors, a * width),
                    offset(vectors, b * width),
                    signed(1),
                    width,
                    cosine,
                    sine,
                )
        if not has_turned:
            return


@step
def _rotate(
    one: Floats, other: Floats, stride: int, count: int, cosine: float, sine: float
) -> None:
    for index in range(count):
        p, q = one[index * stride], other[index * stride]
        one[index * stride], other[index * stride] = cosine * p - sine * q, sine * p + cosine * q
