"""The shape of the next stencil: one on which the Lagrangian curves equally in all directions."""

from typing import Any

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.certificate import parameters as p
from psbench.solver.certificate.bound import Analysis
from psbench.solver.certificate.stencil import Stencil, widths
from psbench.solver.sampling.directions import compact


def _factors(curvatures: Floats, level: Floats | float, lengths: Floats, widest: float) -> Floats:
    factors = np.clip(np.sqrt(level / np.abs(curvatures)), 1 / p.MAX_RESIZING, p.MAX_RESIZING)
    return np.nan_to_num(np.fmin(factors, widest / lengths), nan=1, posinf=1).clip(p.EPSILON)


def from_hessian(
    hessian: Floats, scale: Floats, level: float, widest: float, is_held: Any
) -> Floats:
    """A first basis, from the search's Hessian in x. A variable that is held keeps its own axis."""
    is_coupled = np.outer(~is_held, ~is_held) | np.eye(len(scale), dtype=bool)
    scaled = np.nan_to_num(hessian * scale * scale[:, None] * is_coupled, posinf=0, neginf=0)
    curvatures, vectors = np.linalg.eigh(scaled)
    lengths = np.fmin(np.sqrt(level / np.abs(curvatures)), widest).clip(p.EPSILON)
    return scale[:, None] * vectors * lengths


def rescaled(analysis: Analysis, scale: Floats, levels: Floats, widest: float) -> Any:
    """Each direction is stretched until its second difference is at its level."""
    basis = analysis.stencil.basis
    curvatures = np.maximum(np.abs(analysis.hessian.diagonal()), analysis.errors[1] / p.CLEAR)
    return compact(basis * _factors(curvatures, levels, widths(basis, scale), widest))


def rotated(analysis: Analysis, scale: Floats, level: float, widest: float) -> Floats:
    """The principal axes, likewise stretched, and the normals of the active constraints."""
    axes, basis = analysis.axes, analysis.stencil.basis
    # The bounds come first, so that each keeps a direction of its own.
    known = np.vstack([axes.vectors.T, compact(analysis.normals)[::-1]])
    across = np.linalg.qr(known.T, "complete")
    vectors = np.hstack([axes.vectors, across[0][:, len(axes.slopes) :]])
    curvatures = np.abs(np.sum(vectors * (analysis.hessian @ vectors), axis=0))
    curvatures = np.maximum(curvatures, analysis.errors[1] @ vectors**2 / p.CLEAR)
    factors = _factors(curvatures, level, widths(basis @ vectors, scale), widest)
    factors[len(axes.slopes) :] = np.minimum(factors[len(axes.slopes) :], 1)
    return basis @ (vectors * factors)


def size(
    stencil: Stencil, scale: Floats, weights: Floats | None, levels: Floats, widest: float
) -> None:
    """Stretch each direction along which f fails, or changes by much less than its level.

    That takes two calls, and so is far cheaper than another stencil. `weights` are those of the
    Lagrangian, if an earlier stencil has shown them.
    """
    functions, directions = stencil.functions, stencil.directions
    rows, has_grown = directions.output, np.zeros(functions.n, bool)
    has_failed = has_grown.copy()
    for _ in range(p.ROUNDS):
        sides, effects = (stencil.ahead, stencil.behind), np.abs(stencil.changes_in_f()).max(axis=0)
        if weights is not None:
            effects = np.maximum(effects, np.abs(directions.sums(weights[rows] * sum(sides))))
        elif effects.any():  # a variable need not be in f to matter
            is_constrained = directions.sums((rows >= functions.count) * np.abs(sides[0])) > 0
            effects[is_constrained | (abs(functions.linear).sum(axis=0) > 0)] = np.inf
        is_failing = ~np.isfinite(directions.sums(sum(sides)))
        factors = _factors(effects, levels / 2, widths(stencil.basis, scale), widest)
        factors[(factors < 2) | has_failed] = 1
        factors[is_failing & (has_grown | ~has_failed)] = 1 / p.CLEAR
        if np.all(factors == 1):
            return
        has_grown, has_failed = has_grown | (factors > 1), has_failed | is_failing
        stencil.stretch(factors)
