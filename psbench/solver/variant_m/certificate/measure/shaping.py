"""Shape a stencil's basis, so that each direction makes a second difference of a given *level*."""

from typing import Any

import numpy as np

from psbench.objective.arrays import EPSILON, Floats, Mask
from psbench.solver.algebra.matrices import compact
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.measurements import Measurements
from psbench.solver.variant_m.certificate.stencil import Stencil, widths

_MAX_SHRINKING = 30.0  # of a direction, in one go
_MAX_GROWTH = 900.0
_ERROR_AS_CURVATURE = 0.25  # of its error bar: a smaller curvature is taken to be this

_MAX_STRETCHES = 8
_LEAST_STRETCH = 2.0  # a smaller one is not worth its two calls
_LEAST_STRETCH_OF_RESIDUALS = 10.0  # whose slopes need no exact level
_RETREAT = 0.25  # of a direction along which a call has failed


def from_hessian(known: Measurements, hessian: Floats, level: float, widest: float) -> Floats:
    """A basis of eigenvectors of a Hessian in x. A variable on a bound keeps its own axis."""
    functions = known.functions
    scale = known.scale
    is_free = (functions.lower < known.here.x) & (known.here.x < functions.upper)
    is_coupled = np.outer(is_free, is_free) | np.eye(len(scale), dtype=bool)
    scaled = np.nan_to_num(hessian * scale * scale[:, None] * is_coupled, posinf=0, neginf=0)
    curvatures, vectors = np.linalg.eigh(scaled)
    lengths = np.fmin(np.sqrt(level / np.abs(curvatures)), widest).clip(EPSILON)
    return scale[:, None] * vectors * lengths


def rescaled(analysis: Analysis, scale: Floats, levels: Floats, widest: float) -> Any:
    """The same directions, each stretched until its second difference is at its level."""
    basis = analysis.stencil.basis
    measured = np.abs(analysis.lagrangian.hessian.diagonal())
    curvatures = np.maximum(measured, _ERROR_AS_CURVATURE * analysis.errors.total.curvatures)
    return compact(basis * _factors(curvatures, levels, widths(basis, scale), widest))


def rotated(analysis: Analysis, scale: Floats, level: float, widest: float) -> Floats:
    """The principal axes and the normals of the active constraints, likewise stretched."""
    axes = analysis.axes
    basis = analysis.stencil.basis
    # The bounds come first among the normals, so that each keeps a direction of its own.
    spanning = np.vstack([axes.vectors.T, compact(analysis.normals)[::-1]])
    orthonormal = np.linalg.qr(spanning.T, "complete")[0]
    vectors = np.hstack([axes.vectors, orthonormal[:, axes.count :]])
    measured = np.abs(np.sum(vectors * (analysis.lagrangian.hessian @ vectors), axis=0))
    errors = analysis.errors.total.curvatures @ vectors**2
    curvatures = np.maximum(measured, _ERROR_AS_CURVATURE * errors)
    factors = _factors(curvatures, level, widths(basis @ vectors, scale), widest)
    return basis @ (vectors * factors)


def _factors(curvatures: Floats, levels: Floats | float, lengths: Floats, widest: float) -> Floats:
    """√(level / curvature), within the limits on a change and on the width."""
    factors = np.sqrt(levels / np.abs(curvatures)).clip(1 / _MAX_SHRINKING, _MAX_GROWTH)
    return np.nan_to_num(np.fmin(factors, widest / lengths), nan=1, posinf=1).clip(EPSILON)


def stretch(
    stencil: Stencil, scale: Floats, weights: Floats | None, levels: Floats, widest: float
) -> None:
    """Lengthen each direction that changes f far less than its level, and shorten any that fails.

    That takes two calls, and so is far cheaper than another stencil. `weights` are those of the
    Lagrangian, if an earlier stencil has shown them.
    """
    functions = stencil.functions
    least = _LEAST_STRETCH_OF_RESIDUALS if functions.is_least_squares else _LEAST_STRETCH
    has_grown = np.zeros(functions.n, bool)
    has_failed = np.zeros(functions.n, bool)
    for _ in range(_MAX_STRETCHES):
        effects = _effects(stencil, weights)
        factors = _factors(effects, levels / 2, widths(stencil.basis, scale), widest)
        factors[(factors < least) | has_failed] = 1
        is_failing = ~np.isfinite(stencil.directions.sums(stencil.ahead + stencil.behind))
        factors[is_failing & (has_grown | ~has_failed)] = _RETREAT
        if np.all(factors == 1):
            return
        has_grown |= factors > 1
        has_failed |= is_failing
        stencil.stretch(factors)


def _effects(stencil: Stencil, weights: Floats | None) -> Floats:
    """The larger change in f along each direction, or the Lagrangian's second difference."""
    directions = stencil.directions
    effects = np.abs(stencil.changes_in_f()).max(axis=0)
    if weights is not None:
        second_differences = weights[directions.output] * (stencil.ahead + stencil.behind)
        return np.maximum(effects, np.abs(directions.sums(second_differences)))
    if stencil.functions.has_constraints and effects.any():
        effects[_moves_a_constraint(stencil)] = np.inf  # a variable need not be in f to matter
    return effects


def _moves_a_constraint(stencil: Stencil) -> Mask:
    functions = stencil.functions
    is_of_a_constraint = stencil.directions.output >= functions.objective_count
    moves_nonlinear = stencil.directions.sums(is_of_a_constraint * np.abs(stencil.ahead)) > 0
    return moves_nonlinear | (abs(functions.linear).sum(axis=0) > 0)
