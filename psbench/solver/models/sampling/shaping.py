"""Reshape the frames so that f curves about equally in all their directions.

A narrow valley then looks like a bowl, and steps, probes and fits are all round in u.
"""

from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models.sampling.frames import Frames

_BAND = 10.0  # curvatures within this factor of the typical one are left alone
_MAX_FACTOR = 3.0  # in one go, as the model may be wrong


class Axes(NamedTuple):
    """The principal axes of each block of the Hessian. Vectors are columns, laid out like B."""

    curvatures: Floats
    vectors: Floats
    reaches: Floats  # how many spans a variable moves along each, at most


def principal_axes(frames: Frames, blocks: Floats, spans: Floats, size: float) -> Axes:
    """A variable near a bound keeps its own direction."""
    frames_near = frames.near_bounds(size) & frames.is_axis
    is_kept = (frames.row == frames.column) | ~(
        frames_near[frames.row] | frames_near[frames.column]
    )
    blocks = np.where(is_kept & np.isfinite(blocks), blocks, 0)
    relative = frames.basis / spans[frames.variable[frames.row]]
    axes = Axes(np.empty(frames.size), np.ones(len(blocks)), np.empty(frames.size))
    for places, entries in frames.groups:
        if places.shape[1] == 1:
            axes.curvatures[places], moves = blocks[entries[:, 0]], relative[entries]
        else:
            axes.curvatures[places], axes.vectors[entries] = np.linalg.eigh(blocks[entries])
            moves = relative[entries] @ axes.vectors[entries]
        axes.reaches[places] = np.abs(moves).max(axis=1)
    return axes


def typical(magnitudes: Floats, default: float = 0.0) -> float:
    """The median of those that are positive, by their logarithms."""
    positive = np.sort(magnitudes[(magnitudes > 0) & (magnitudes < np.inf)])
    middle = (len(positive) - 1) // 2
    return (
        float(np.sqrt(positive[middle]) * np.sqrt(positive[~middle])) if len(positive) else default
    )


def stretch(frames: Frames, axes: Axes, factors: Floats, size: float) -> bool:
    """Lengthen each principal axis by its factor. False if that changes nothing."""
    if np.all(factors == 1):
        return False
    change = np.empty(len(frames.basis))
    for places, entries in frames.groups:
        vectors = axes.vectors[entries]
        extra = (vectors * (factors[places] - 1)[:, None]) @ vectors.transpose(0, 2, 1)
        change[entries] = extra + np.eye(places.shape[1])
    near = frames.near_bounds(size) & frames.is_axis
    change[(frames.row != frames.column) & (near[frames.row] | near[frames.column])] = 0
    frames.transform(change)
    return True


def even_out(frames: Frames, axes: Axes, size: float) -> bool:
    """No direction is lengthened so far that a step of this size moves more than a span."""
    curvatures = np.abs(axes.curvatures)
    if not (middle := typical(curvatures)):
        return False
    ratios = curvatures / middle
    factors = np.sqrt(np.clip(ratios, 1 / _BAND, _BAND) / ratios)
    factors = np.clip(factors, 1 / _MAX_FACTOR, _MAX_FACTOR)
    room = 1 / (size * axes.reaches)
    factors = np.minimum(factors, np.maximum(room, 1))
    factors[(factors < 1.2) & (factors > 1 / 1.2)] = 1
    return stretch(frames, axes, factors, size)
