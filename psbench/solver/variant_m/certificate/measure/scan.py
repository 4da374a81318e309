"""Line searches along the axes whose curvature the stencil cannot see.

A small slope there proves little: x may be on a saddle or a plateau, or the scale may be too small.
"""

import numpy as np

from psbench.objective.arrays import EPSILON, Floats
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.measure.levels import zero_level
from psbench.solver.variant_m.certificate.measure.trials import try_step
from psbench.solver.variant_m.certificate.measurements import Line, Scan
from psbench.solver.variant_m.certificate.remainder import ZERO_DECREASE

_MAX_LINES = 8  # beside the one along all the axes together
_NEGLIGIBLE_PART = 0.01  # of an axis

# Distances, in the scale of x.
_FIRST_DISTANCE = 0.1 / 3
_FIRST_DISTANCE_IN_A_FIT = 0.3
_FARTHEST = 1 / EPSILON
_FARTHEST_AT_ZERO = 100.0
_LEAST_GROWTH = 3.0  # from one distance to the next; beyond this, a distance is squared
_BLOCKED = 0.25  # of its distance: a shorter move has met a bound
_BRACKET = 4.0  # the ratio of distances to which a rise is located
_BRACKET_ON_A_PLATEAU = 1.1  # just beyond its edge, f may dip before it rises

_REAL_CHANGE = 4.0  # standard deviations of the noise
_WORTHWHILE_FALL = 0.1  # of the largest remaining decrease


def scan_unresolved_axes(candidate: Candidate, analysis: Analysis) -> Scan:
    axes = analysis.axes
    stencil = analysis.stencil
    unresolved = np.flatnonzero(~axes.is_resolved)
    directions = stencil.basis @ (axes.vectors[:, unresolved] / axes.widths[unresolved])
    lines = []
    for way, variable in _ways(directions, candidate.scale):
        line = _search_line(candidate, analysis, stencil.inverse @ way)
        lines.append(line._replace(variable=variable))
        if line.lower is not None:
            break
    return Scan(directions, lines)


def _ways(directions: Floats, scale: Floats) -> list[tuple[Floats, int | None]]:
    """The lines to search, each with its variable if it moves only one.

    An axis that is nearly one variable's is taken to be that, as it may be exactly flat.
    """
    count = directions.shape[1]
    parts = np.abs(directions) / scale[:, None]
    leading = parts.argmax(axis=0)
    is_single = np.sum(parts > _NEGLIGIBLE_PART, axis=0) == 1
    ways = np.where(is_single & (parts <= _NEGLIGIBLE_PART), 0, directions)
    ways *= np.sign(ways[leading, np.arange(count)])
    found = [
        (ways[:, axis], int(leading[axis]) if is_single[axis] else None)
        for axis in range(min(count, _MAX_LINES))
    ]
    if count > 1:
        found.append((ways.sum(axis=1) / np.sqrt(count), None))
    return found


def _search_line(candidate: Candidate, analysis: Analysis, u: Floats) -> Line:
    forwards = _search_side(candidate, analysis, u)
    if forwards.lower is not None:
        return forwards
    backwards = _search_side(candidate, analysis, -u)
    if backwards.lower is not None:
        return backwards
    return Line(
        is_flat=forwards.is_flat or backwards.is_flat,
        increases=forwards.increases or backwards.increases,
        is_open=forwards.is_open or backwards.is_open,
    )


def _search_side(candidate: Candidate, analysis: Analysis, u: Floats) -> Line:
    """Go out until f changes enough to matter, and then bisect the gap before a rise."""
    known = candidate.known
    least_rise, least_fall = _changes_that_count(candidate)
    farthest = _FARTHEST_AT_ZERO if known.is_zero else _FARTHEST
    distance = _FIRST_DISTANCE_IN_A_FIT if known.is_fit else _FIRST_DISTANCE
    before_rise = 0.0
    after_rise = np.inf
    is_level = False  # f has not changed at all, at the last distance before the rise
    is_flat = False
    while distance < farthest:
        trial = try_step(candidate, analysis, distance * u)
        if trial.change < -least_fall:
            return Line(trial.sample)
        move = ((trial.sample or known.here).x - known.here.x) / known.scale
        if np.linalg.norm(move) < _BLOCKED * distance:
            break
        if trial.change <= least_rise:
            before_rise = distance
            is_level = trial.change == 0
            is_flat |= is_level
        else:
            after_rise = distance
        bracket = _BRACKET_ON_A_PLATEAU if is_level else _BRACKET
        if not before_rise or after_rise / before_rise < bracket:
            break
        if after_rise == np.inf:
            distance *= max(_LEAST_GROWTH, distance)
        else:
            distance = np.sqrt(before_rise * after_rise)
    return Line(is_flat=is_flat, increases=bool(after_rise < np.inf), is_open=before_rise >= 1)


def _changes_that_count(candidate: Candidate) -> tuple[float, float]:
    """The least rise that ends a search, and the least fall that is a better point."""
    known = candidate.known
    decreases = known.decreases
    rise = max(decreases.significant, _REAL_CHANGE * decreases.noise)
    if known.is_zero:
        rise = max(rise, ZERO_DECREASE * zero_level(candidate))
    # A smooth fit goes on from a smaller fall too, which may be the way off a plateau.
    is_smooth_fit = known.is_fit and not (decreases.noise or known.is_zero)
    fall = decreases.rounding if is_smooth_fit else rise
    return rise, max(fall, _WORTHWHILE_FALL * decreases.largest_remaining)
