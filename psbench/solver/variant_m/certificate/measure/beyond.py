"""Points beyond the stencil, as a narrow one may lie in one dip of a ripple or of the noise."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.variant_m.certificate.analysis.axes import Axes
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.measure.trials import rise_of, try_step
from psbench.solver.variant_m.certificate.measurements import Beyond

_PREDICTED_RISE = 100.0  # tolerances
_LONGEST = 0.1  # of the scale
_SHORTEST = 0.01  # as the curvature may be the ripple's
_STENCILS_UNDER_NOISE = 3.0
_UNLUCKY_VALUE = 4.0  # standard deviations of the noise

# Directions that noisy elements share.
_MANY_ELEMENTS = 8  # fewer can hardly feign a resolved curvature, even if they erred in step
_MAX_SHARED = 4


def look_beyond(candidate: Candidate, analysis: Analysis) -> Beyond:
    known = candidate.known
    noise = known.decreases.noise
    is_least_squares = known.functions.is_least_squares
    if known.is_zero or (is_least_squares and not noise > known.decreases.tolerance):
        return Beyond()
    axes = analysis.axes
    along_all = _try_both_ways(candidate, analysis, _along_resolved_axes(candidate, axes))
    has_noisy_values = noise and not is_least_squares
    if along_all.lower is not None or not (has_noisy_values and axes.count):
        return along_all
    along_floor = _try_both_ways(candidate, analysis, _STENCILS_UNDER_NOISE * axes.vectors[:, 0])
    if along_floor.lower is not None:
        return along_floor
    shared_growth = 1.0
    for u in _along_shared_directions(analysis):
        along_shared = _try_both_ways(candidate, analysis, u)
        if along_shared.lower is not None:
            return along_shared
        shared_growth = min(shared_growth, along_shared.growth)
    return Beyond(None, along_all.growth, along_floor.growth, shared_growth)


def _along_shared_directions(analysis: Analysis) -> list[Floats]:
    """A step along each of the directions that move the most noisy elements, and seem to curve.

    The error bars take the elements' errors to be independent. But a ripple can move them in step.
    """
    directions = analysis.stencil.directions
    is_noisy = analysis.noise[directions.output] > 0
    noisy_counts = directions.sums(is_noisy.astype(float))
    seems_curved = analysis.lagrangian.hessian.diagonal() > analysis.errors.total.curvatures
    shared = np.flatnonzero(seems_curved & (noisy_counts >= _MANY_ELEMENTS))
    most_shared_first = shared[np.argsort(-noisy_counts[shared], kind="stable")]
    chosen = most_shared_first[:_MAX_SHARED]
    steps = np.zeros((len(chosen), directions.size))
    steps[np.arange(len(chosen)), chosen] = _STENCILS_UNDER_NOISE
    return list(steps)


def _along_resolved_axes(candidate: Candidate, axes: Axes) -> Floats:
    decreases = candidate.decreases
    if decreases.noise:
        lengths = _STENCILS_UNDER_NOISE / np.sqrt(np.sqrt(axes.is_resolved.sum() or 1))
    else:
        rise = _PREDICTED_RISE * decreases.tolerance / max(axes.count, 1)
        lengths = np.fmin(np.sqrt(2 * rise / axes.curvatures), _LONGEST / axes.widths)
        lengths = np.maximum(lengths, _SHORTEST / axes.widths)
    signs = candidate.random_signs(axes.count)
    return axes.vectors @ np.where(axes.is_resolved, lengths * signs, 0)


def _try_both_ways(candidate: Candidate, analysis: Analysis, u: Floats) -> Beyond:
    """Try u and -u, unless they lie within the stencil."""
    if not np.abs(u).max() > 1:
        return Beyond()
    decreases = candidate.decreases
    actual_rise = 0.0
    predicted_rise = 0.0
    for side in u, -u:
        trial = try_step(candidate, analysis, side)
        if trial.change < -decreases.significant - _UNLUCKY_VALUE * decreases.noise:
            return Beyond(trial.sample)
        if (rise := rise_of(candidate, analysis, trial)) is not None:
            actual_rise += rise.actual
            predicted_rise += rise.predicted
    return Beyond(growth=actual_rise / predicted_rise if predicted_rise > 0 else 1.0)
