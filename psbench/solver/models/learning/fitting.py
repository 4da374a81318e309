"""Update each element's quadratic by the least change that explains its recent values.

The change is a polynomial of degree four, found by kernel interpolation. Only its linear and
quadratic terms are kept. The higher ones are there to absorb what distant samples say about
anything but the slope and curvature here. Matrices are stored flat, row by row.
"""

from typing import NamedTuple

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers, Lists
from psbench.solver.compiling.native import offset, pointers
from psbench.solver.compiling.tiers import HotLoop, signed, step
from psbench.solver.models.learning.samples import Samples
from psbench.solver.models.sampling.frames import Layout
from psbench.solver.models.storage import Quadratics, dot, largest

_LEAST_REACH = 0.01  # of the largest part of a step
_REDUNDANT = 1e-12  # a sample that newer ones predict this well adds only rounding errors


class Prior(NamedTuple):
    """How readily each kind of term changes, relative to the quadratic ones."""

    linear: float = 1e4
    cubic: float = 1e-2
    quartic: float = 1e-4
    rescaling: float = 30.0  # of the whole Hessian
    stiff: float = 5.0  # curvature changes most where it is already large


class Workspace(NamedTuple):
    """The first five have a row for each sample in use."""

    offsets: Floats  # from the centre, in reaches
    stretched: Floats  # the offsets under the metric I + c H²/|H|²
    curvatures: Floats  # sᵀHs / |H|
    factor: Floats  # Cholesky's, of the kernel matrix, with the diagonal inverted
    weights: Floats
    vector: Floats
    rows: int


class Fitting(NamedTuple):
    quadratics: Quadratics
    samples: Samples
    work: Workspace
    layout: Layout
    inverse: Floats  # of the frames
    reaches: Floats  # the distance in u over which each quadratic should be accurate
    noise: Floats  # in each element's values
    prior: Prior


def new_workspace(samples: Samples) -> Workspace:
    rows, width = int(samples.room.max()), arrays.lengths(samples.variables).max()
    sizes = rows * width, rows * width, rows, rows * rows, rows, width
    offsets, stretched, curvatures, factor, weights, vector = map(np.zeros, sizes)
    return Workspace(offsets, stretched, curvatures, factor, weights, vector, rows)


@HotLoop
def fit(state: Fitting, x: Floats, values: Floats, gradient: Floats) -> None:
    """Centre the quadratics on x, let them learn, and add their gradients to `gradient`."""
    fitting = pointers(state)
    quadratics, samples, work = fitting.quadratics, fitting.samples, fitting.work
    for element in range(len(values)):
        first = signed(quadratics.places.start[element])
        width = signed(quadratics.places.start[element + 1]) - first
        g, centre = offset(quadratics.gradient, first), offset(quadratics.centre, first)
        h = offset(quadratics.hessian, quadratics.hessian_start[element])
        places = offset(quadratics.places.items, first)
        for a in range(width):
            position = x[samples.variables.items[first + a]]
            work.vector[a], centre[a] = position - centre[a], position
        _to_frames(fitting.layout, fitting.inverse, places, width, work.vector, work.offsets)
        for a in range(width):
            g[a] += dot(offset(h, a * width), work.offsets, width)
        if samples.is_new[element]:
            samples.is_new[element] = 0
            norm = _norm(h, width * width)
            used = _factorize(fitting, element, values[element], g, h, norm)
            _apply_change(work, fitting.prior, used, width, g, h, norm, fitting.reaches[element])
        if not largest(g, width) + largest(h, width * width) < 1e300:  # overflow: start afresh
            for a in range(width * width):
                g[a // width] = h[a] = 0.0
        for a in range(width):
            gradient[places[a]] += g[a]


@HotLoop
def follow_step(places: Lists, u: Floats, reaches: Floats) -> None:
    """Let each quadratic's reach follow the steps in its own directions."""
    floor = _LEAST_REACH * largest(pointers(u), len(u))
    for element in range(len(reaches)):
        first, last, total = signed(places.start[element]), signed(places.start[element + 1]), 0.0
        for index in range(first, last):
            total += u[places.items[index]] * u[places.items[index]]
        reaches[element] = max(np.sqrt(total / max(last - first, 1)), reaches[element] / 2, floor)


@step
def _norm(vector: Floats, length: int) -> float:
    """Safe from overflow, whatever the unit of f."""
    size, total = largest(vector, length), 0.0
    for index in range(length if size > 0 else 0):
        total += (vector[index] / size) * (vector[index] / size)
    return size * np.sqrt(total)


@step
def _to_frames(
    layout: Layout, inverse: Floats, places: Integers, width: int, shift: Floats, u: Floats
) -> None:
    for a in range(width):
        place = signed(places[a])
        block = offset(shift, a - place + layout.first[place])
        u[a] = dot(offset(inverse, layout.row_start[place]), block, layout.dimension[place])


@step
def _factorize(
    fitting: Fitting, element: int, value: float, g: Floats, h: Floats, norm: float
) -> int:
    """Take in the samples, newest first, with a row of the factor and of the forward solve each."""
    quadratics, samples, work, prior = (
        fitting.quadratics,
        fitting.samples,
        fitting.work,
        fitting.prior,
    )
    first = signed(quadratics.places.start[element])
    width = signed(quadratics.places.start[element + 1]) - first
    places, reach = offset(quadratics.places.items, first), fitting.reaches[element]
    # A unit is taken for the distance over which the third derivatives change.
    locality = reach * reach if reach < 1 else 1.0
    quartic = prior.quartic * locality
    noise = (fitting.noise[element] + 1e-15 * abs(value)) / (norm * reach * reach) if norm else 0.0
    count, room, used = samples.taken[element], samples.room[element], 0
    for age in range(count if count < room else room):
        sample = offset(
            samples.rings, samples.start[element] + (count - 1 - age) % room * (width + 1)
        )
        s, row = offset(work.offsets, used * width), offset(work.factor, used * work.rows)
        for a in range(width):
            work.vector[a] = (sample[a] - quadratics.centre[first + a]) / reach
        _to_frames(fitting.layout, fitting.inverse, places, width, work.vector, s)
        curvature = _stretch(work, used, width, h, norm, prior.stiff)
        residual = sample[width] - value - reach * (dot(g, s, width) + 0.5 * reach * curvature)

        t = 0.0
        for other in range(used + 1):
            t = dot(s, offset(work.stretched, other * width), width)
            row[other] = t * (prior.linear + t * (1 + t * (prior.cubic + t * quartic)))
            row[other] += prior.rescaling * work.curvatures[used] * work.curvatures[other]
        variance = row[used]
        for other in range(used):
            above = offset(work.factor, other * work.rows)
            row[other] = (row[other] - dot(row, above, other)) * above[other]
        residual -= dot(row, work.weights, used)
        # Terms beyond the fourth degree count as noise.
        pivot = variance + noise * noise + quartic * locality * t * t * t * t * t
        pivot -= dot(row, row, used)
        if t > 0 and pivot > _REDUNDANT * variance and pivot + abs(residual) < np.inf:
            row[used] = 1 / np.sqrt(pivot)
            work.weights[used] = residual * row[used]
            used += 1
    return used


@step
def _stretch(work: Workspace, row: int, width: int, h: Floats, norm: float, stiff: float) -> float:
    """Fill in the rest of a sample's row, and return sᵀHs."""
    s, inverse = offset(work.offsets, row * width), 1 / norm if norm > 0 else 0.0
    for a in range(width):
        work.vector[a] = dot(offset(h, a * width), s, width) * inverse
    for a in range(width):
        extra = stiff * inverse * dot(offset(h, a * width), work.vector, width)
        work.stretched[row * width + a] = s[a] + extra
    work.curvatures[row] = dot(work.vector, s, width)
    return work.curvatures[row] * norm


@step
def _apply_change(
    work: Workspace,
    prior: Prior,
    used: int,
    width: int,
    g: Floats,
    h: Floats,
    norm: float,
    reach: float,
) -> None:
    for row in range(used - 1, -1, -1):
        factor = offset(work.factor, row * work.rows)
        weight = work.weights[row] * factor[row]
        work.weights[row] = weight
        for column in range(row):
            work.weights[column] -= factor[column] * weight
    if norm > 0:
        rescaling = 2 * prior.rescaling * dot(work.weights, work.curvatures, used)
        for entry in range(width * width):
            h[entry] *= 1 + rescaling / (norm * reach * reach)
    for row in range(used):
        weight, s = work.weights[row] / reach, offset(work.stretched, row * width)
        twice = 2 * weight / reach
        for a in range(width):
            g[a] += prior.linear * weight * s[a]
            for b in range(width):
                h[a * width + b] += twice * (s[a] * s[b])
