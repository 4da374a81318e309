"""One step along the floor of a bent valley of a sum of squares, which no straight line can follow.

Where two exponentials decay alike, say, that floor is nearly level, but falls ever faster towards
the minimizer. The variables are divided by their scale.
"""

import numpy as np
import scipy.linalg

from psbench.objective.arrays import Floats
from psbench.solver.algebra.matrices import dense, diagonal, norms
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.sampling.directions import Directions
from psbench.solver.variant_m.sampling.functions import Sample

_MAX_VARIABLES = 32
_DISTANCE = 0.3  # of the step along the floor
_LEAST_PROMISE = 2e-13  # of f: the slope must promise a larger fall
_MAX_CORRECTIONS = 5
_DIFFERENCE = 1e-7  # of the forward differences that give each Jacobian


def fall_along_bent_valley(candidate: Candidate, analysis: Analysis) -> Sample | None:
    """A point further along the floor, if f has fallen there by more than its slope at x says."""
    known = candidate.known
    functions = known.functions
    if not functions.is_least_squares or functions.has_constraints:
        return None
    if functions.n > _MAX_VARIABLES or known.decreases.noise or known.is_zero:
        return None

    gradient = _gradient_on_the_floor(analysis, known.scale)
    slope = np.linalg.norm(gradient)
    promised = _DISTANCE * slope
    if not promised > _LEAST_PROMISE * known.f:
        return None

    downhill = -gradient / slope
    across = scipy.linalg.null_space(downhill[None, :])
    sample = functions.sample(known.here.x + _DISTANCE * known.scale * downhill)
    change = known.change_to(sample)
    for _ in range(_MAX_CORRECTIONS):
        last_change = change
        sample = _towards_the_floor(candidate, sample, across)
        change = known.change_to(sample)
        if change < -promised:
            return sample
        is_on_the_floor = not abs(change - last_change) > promised
        if is_on_the_floor:
            break
    return None


def _gradient_on_the_floor(analysis: Analysis, scale: Floats) -> Floats:
    """The gradient of f along the axes of JᵀJ whose slope is sure, and lasts for the whole step."""
    lagrangian = analysis.lagrangian
    jacobian = dense(lagrangian.jacobian) * scale
    weighted = np.sqrt(lagrangian.loss_curvatures)[:, None] * jacobian
    _, singular_values, axes = np.linalg.svd(weighted, full_matrices=False)
    axes_in_u = analysis.stencil.inverse @ (axes * scale).T
    slopes = lagrangian.gradient @ axes_in_u
    errors = norms(axes_in_u * analysis.errors.total.slopes[:, None], 0)
    is_lasting = np.abs(slopes) - errors > _DISTANCE * singular_values**2
    return (slopes * is_lasting) @ axes


def _towards_the_floor(candidate: Candidate, start: Sample, across: Floats) -> Sample:
    """A step of Gauss and Newton's method, within the span of the columns of `across`."""
    functions = candidate.functions
    scale = candidate.scale
    directions = Directions(functions, diagonal(scale))
    steps = (start.x + _DIFFERENCE * scale * functions.inwards(start.x)) - start.x
    jacobian = dense(directions.forward_jacobian(start, steps, scale))

    roots = np.sqrt(functions.loss_curvatures(start.outputs))
    residuals = functions.loss_slopes(start.outputs) / roots
    if not np.isfinite(jacobian.sum() + residuals.sum()):
        return start
    u = np.linalg.lstsq(roots[:, None] * jacobian @ across, -residuals, rcond=None)[0]
    return functions.sample(start.x + scale * (across @ u))
