"""The Lagrange multipliers at a point that has been confirmed.

The certificate's own serve only its bound. They belong to the centre of its stencil, are too small
for a constraint that is near but not yet reached, and may have few digits.
"""

from typing import Any, NamedTuple

import numpy as np

from psbench.objective.arrays import EPSILON, SMALLEST, Floats, Mask
from psbench.solver.algebra.matrices import MAX_DENSE, dense, length, norms
from psbench.solver.algebra.programs import projection
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.analysis.lagrangian import Linearization
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.stencil import Stencil
from psbench.solver.variant_m.sampling.functions import Sample

_TOUCHING = 1e-3  # of the first stencil: a constraint this near is active
_DEPENDENT = 1e-6  # normals that span less may share their multipliers in any way
_SMALL = 0.1  # of the gradient of f: a multiplier that balances less is judged as one of this size

# Relative errors.
_WANTED_ERROR = 3e-3
_MAX_ERROR = 0.1

_WIDENING = 30.0
_MAX_WIDENINGS = 6
_LEAST_IMPROVEMENT = 2.0


class _Estimate(NamedTuple):
    values: Floats  # of the constraints, followed by the bounds
    errors: Floats  # relative


def measure_multipliers(candidate: Candidate) -> Floats:
    """Those of the constraints. One that may be wrong by over a tenth is NaN.

    Where rounding or noise blurs the slopes, the stencil is widened for as long as that helps.
    """
    analysis = candidate.known.analysis
    assert analysis is not None
    sides = _active_sides(analysis, candidate.here)
    estimate = _estimate(candidate, analysis, sides)
    for _ in range(_MAX_WIDENINGS):
        error = estimate.errors.max()
        if error <= _WANTED_ERROR or (wider := _widened(candidate, analysis)) is None:
            break
        analysis = wider
        other = _estimate(candidate, analysis, sides)
        if other.errors.max() <= error:
            estimate = other
        if not other.errors.max() * _LEAST_IMPROVEMENT <= error:
            break
    values = np.where(estimate.errors <= _MAX_ERROR, estimate.values, np.nan)
    return values[: -candidate.functions.n]


def _active_sides(analysis: Analysis, here: Sample) -> tuple[Mask, Mask]:
    """For each constraint and bound: whether x is on its lower limit, and on its upper one."""
    linearization = analysis.lagrangian.linearization
    below, above = linearization.room(here)
    touching = _TOUCHING * norms(linearization.rows, 1)
    earlier = analysis.lagrangian.multipliers
    is_equation = below == above
    is_at_lower = (below >= -touching) | (earlier < 0) | is_equation
    is_at_upper = (above <= touching) | (earlier > 0) | is_equation
    return is_at_lower, is_at_upper


def _widened(candidate: Candidate, analysis: Analysis) -> Analysis | None:
    """None if a call fails."""
    basis = _WIDENING * analysis.stencil.basis
    stencil = Stencil(candidate.functions, candidate.here, basis, candidate.random)
    stencil.test()
    stencil.test()
    return None if stencil.has_failed else Analysis(stencil, candidate.scale, analysis.noise)


def _estimate(candidate: Candidate, analysis: Analysis, sides: tuple[Mask, Mask]) -> _Estimate:
    """From the slopes that this stencil gives at x."""
    stencil = analysis.stencil
    functions = stencil.functions
    here = candidate.here
    u = stencil.inverse @ (here.x - stencil.centre.x)
    slopes = stencil.slopes(u)
    rows = Linearization(functions, stencil.basis, slopes).rows
    gradient = functions.loss_slopes(here.outputs) @ slopes
    zeros = np.zeros(rows.shape[0])
    is_active = sides[0] | sides[1]
    if not is_active[: -functions.n].any():
        return _Estimate(zeros, zeros)
    if not gradient.any():  # f is level, or else its rounding hides its slopes
        is_hidden = stencil.is_level and 0 < candidate.known.variation < np.inf
        return _Estimate(zeros, zeros + np.inf if is_hidden else zeros)

    bars = analysis.errors.total
    slope_errors = bars.slopes + bars.curvatures * np.abs(u).max()
    # A direction that is far longer than the others would make all the normals look parallel.
    sizes = _column_sizes(rows[: -functions.n], gradient)
    weights = 1 / np.maximum(sizes, slope_errors / length(gradient) / _WANTED_ERROR)
    values, errors = _balance(rows * weights, gradient * weights, slope_errors * weights, sides)
    errors[-functions.n :] = 0  # those of the bounds are not reported
    return _Estimate(values, errors)


def _balance(
    rows: Any, gradient: Floats, slope_errors: Floats, sides: tuple[Mask, Mask]
) -> _Estimate:
    """The λ of the right signs that minimize |∇f + Σ λ ∇c|, over the active constraints.

    They are the duals of the projection of -∇f onto the cone of the feasible directions.
    """
    size = length(gradient)
    lower = np.where(sides[0], 0, -np.inf)
    upper = np.where(sides[1], 0, np.inf)
    found = projection(rows, lower, upper, np.ones(len(lower), bool), -gradient / size)
    if found is None or not found.is_optimal:
        return _Estimate(np.zeros(len(lower)), np.full(len(lower), np.inf))
    values = size * found.multipliers
    # What they leave of the gradient shows how far it is from that at the minimizer.
    unbalanced = size * np.abs(found.u).max()
    errors = _errors_of_forces(rows, np.maximum(slope_errors, unbalanced), values != 0)
    forces = np.maximum(np.abs(values) * norms(rows, 1), _SMALL * size)
    return _Estimate(values, errors / forces)


def _column_sizes(rows: Any, gradient: Floats) -> Floats:
    """Of the normals and the gradient, each of length 1."""
    normals = rows * (1 / np.maximum(norms(rows, 1), SMALLEST))[:, None]
    return np.hypot(norms(normals, 0), gradient / np.abs(gradient).max()) + EPSILON


def _errors_of_forces(rows: Any, slope_errors: Floats, has_multiplier: Mask) -> Floats:
    """The error of each multiplier, times the length of its row."""
    errors = np.zeros(len(has_multiplier))
    if not has_multiplier.any():
        return errors
    active = rows[np.flatnonzero(has_multiplier)]
    normals = active * (1 / norms(active, 1))[:, None]
    if len(slope_errors) <= MAX_DENSE:  # normals that are nearly parallel magnify the errors
        normals = np.linalg.pinv(dense(normals).T, _DEPENDENT)
    errors[has_multiplier] = norms(normals * slope_errors, 1)
    return errors
