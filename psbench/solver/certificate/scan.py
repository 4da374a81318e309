"""Line searches along the axes whose curvature the stencil cannot see.

A small slope there proves little: x may be on a saddle or a plateau, or the scale may be too small.
"""

from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.certificate import verdict
from psbench.solver.certificate.bound import Analysis, Axes
from psbench.solver.certificate.candidate import Candidate
from psbench.solver.certificate.refining import refine_by_averaging, refine_by_newton
from psbench.solver.certificate.trials import tried
from psbench.solver.certificate.verdict import Verdict
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Sample
from psbench.solver.status import Status


class Line(NamedTuple):
    lower: Sample | None = None
    is_flat: bool = False  # f does not change at all, for some way on one side
    increases: bool = False  # f does, on one side or both


def after_scanning(candidate: Candidate, analysis: Analysis) -> Verdict | None:
    """The bound holds, so x is confirmed unless a line finds a lower point or a plateau.

    None if f still slopes along a curved valley, which no line can follow, or if the curvatures
    are so small beside the noise that it could hide a saddle or a kink.
    """
    functions, axes, stencil = candidate.functions, analysis.axes, analysis.stencil
    unresolved = np.flatnonzero(~axes.is_resolved)
    in_x = stencil.basis @ (axes.vectors[:, unresolved] / axes.widths[unresolved])
    shares = np.abs(in_x) / candidate.scale[:, None]
    # An axis that is nearly one variable's is taken to be that, as it may be exactly flat.
    is_single, leading = np.sum(shares > p.TINY, axis=0) == 1, shares.argmax(axis=0)
    ways = np.where(is_single & (shares <= p.TINY), 0, in_x)
    ways *= np.sign(ways[leading, np.arange(len(leading))])
    together = [ways.sum(axis=1) / np.sqrt(len(leading))] if len(leading) > 1 else []
    lines = []
    for way in (*ways.T[: p.ROUNDS], *together):
        lines.append(_searched(candidate, analysis, stencil.inverse @ way))
        if lines[-1].lower is not None:
            return candidate.better(lines[-1].lower)

    noise = candidate.noise or 0
    if not (noise or candidate.is_zero) and _slope_left(candidate, axes, in_x) > candidate.allowed:
        return None
    if (functions.kind is None or noise > candidate.least) and not candidate.is_zero:
        lower, growth = _both_ways(candidate, analysis, _beyond_the_stencil(candidate, axes))
        if lower is None and noise and functions.kind is None and len(axes.slopes):
            lower, of_floor = _both_ways(candidate, analysis, p.SCAN_FACTOR * axes.vectors.T[0])
            if lower is None and _may_be_hidden(axes, noise, growth, of_floor):
                return None
        if lower is not None:
            return candidate.better(lower)

    is_inside = functions.has_constraints and len(axes.slopes) == functions.n
    if stencil.is_level and is_inside and all(line.is_flat or not line.increases for line in lines):
        return candidate.verdict(Status.CONVERGED, verdict.CONSTANT)
    flat = [at for at in range(len(lines) - len(together)) if lines[at].is_flat and is_single[at]]
    is_plateau = len(flat) > 1 and any(lines[at].increases for at in flat)
    is_solved = functions.kind is not None and candidate.f == 0
    if not is_solved and (is_plateau or (stencil.is_level and lines)):
        variables = functions.free if stencil.is_level else functions.free[leading[flat]]
        return candidate.verdict(Status.FLAT, verdict.flat(variables))

    message = verdict.SMOOTH if candidate.noise is None else verdict.NOISY
    idle = shares[:, np.abs(axes.curvatures[unresolved]) <= axes.curvature_errors[unresolved]]
    # Without its couplings, every axis of a wide element looks undetermined.
    is_known = functions.kind or stencil.is_coupled.any() or stencil.directions.width <= p.MAX_WIDTH
    if candidate.is_zero:
        message = verdict.ZERO
    elif idle.size and is_known:
        is_involved = np.any(idle > p.WIDEST * idle.max(axis=0), axis=1)
        message += verdict.undetermined(functions.free[is_involved])
    if candidate.variance and noise and analysis.bound > candidate.threshold:
        message += verdict.WITHIN_ERRORS
    # A fit that leaves a direction open has no one minimizer, whose digits could be refined.
    if candidate.on_move is not None and not (candidate.variance and lines):
        before = candidate.here
        (refine_by_averaging if noise else refine_by_newton)(candidate, analysis)
        # Beside the floor of a curved valley, f seems to curve more than it does along it. So the
        # bound must hold again after a step, and be measured again if that has gained much.
        latest, gain = candidate.analysis or analysis, candidate.change_to(before)
        is_open = latest.predicted > candidate.allowed and not candidate.is_bounded_by(latest)
        is_unmeasured = latest is analysis and not (noise or candidate.is_zero or functions.kind)
        if is_open or (is_unmeasured and gain > p.SMALL * candidate.allowed):
            return candidate.better(candidate.here)
    return candidate.verdict(Status.CONVERGED, message)


def _slope_left(candidate: Candidate, axes: Axes, in_x: Floats) -> float:
    """The steepest fall over the scale of x, in the space that the unresolved axes span.

    The stencil is far wider along a variable without effect, so each of those axes may point along
    that one, and show nothing of a valley beside it.
    """
    slopes = (axes.slopes / axes.widths)[~axes.is_resolved]
    gradient = slopes @ np.linalg.pinv(in_x / candidate.scale[:, None])
    return min(float(np.linalg.norm(gradient)), abs(candidate.f))


def _may_be_hidden(axes: Axes, noise: float, growth: float, of_floor: float) -> bool:
    """Whether noise could hide a saddle, a kink, or the slope of a valley's floor.

    A kink can pass for curvature, until f is seen to grow less than a quadratic does. So can a dip
    in the noise, which is where a search tends to end. `growth` is the share of the predicted rise
    that was found beyond the stencil, and `of_floor` is that share along the flattest axis.
    """
    signal = axes.curvatures.max() / (p.SIGNAL_TO_NOISE * noise)
    least = axes.curvatures[0] - axes.curvature_errors[0]
    hides_a_saddle = signal < 1 and np.any(axes.curvatures < axes.curvature_errors)
    hides_a_slope = max(of_floor * axes.curvatures[0], 0) < p.LEAST_GROWTH * least
    return bool(hides_a_saddle or hides_a_slope or (signal < p.CLEAR and growth < p.LEAST_GROWTH))


def _beyond_the_stencil(candidate: Candidate, axes: Axes) -> Floats:
    """A step along all the resolved axes, as a narrow stencil may lie in one dip of a ripple."""
    if candidate.noise is None:
        rise = p.SIGNAL_TO_NOISE * candidate.least / max(len(axes.slopes), 1)
        lengths = np.fmin(np.sqrt(2 * rise / axes.curvatures), p.SMALL / axes.widths)
        lengths = np.maximum(lengths, p.TINY / axes.widths)  # the curvature may be the ripple's
    else:
        lengths = p.SCAN_FACTOR / np.sqrt(np.sqrt(axes.is_resolved.sum() or 1))
    return axes.vectors @ np.where(axes.is_resolved, lengths * candidate.signs(len(axes.slopes)), 0)


def _both_ways(candidate: Candidate, analysis: Analysis, u: Floats) -> tuple[Sample | None, float]:
    """Try u and -u. Returns a lower point, if either is one, and their rise over the model's."""
    actual, predicted = 0.0, 0.0
    for side in (u, -u) if np.abs(u).max() > 1 else ():
        sample, change = tried(candidate, analysis, side)
        if change < -candidate.threshold - p.CLEAR * (candidate.noise or 0):
            return sample, 1.0
        if sample is not None and change < np.inf:
            taken = analysis.stencil.inverse @ (sample.x - candidate.here.x)
            actual += change - analysis.gradient @ taken
            predicted += taken @ (analysis.hessian @ taken) / 2
    return None, actual / predicted if predicted > 0 else 1.0


def _searched(candidate: Candidate, analysis: Analysis, u: Floats) -> Line:
    """Go out on each side until f changes enough to matter, and search the gap before a rise."""
    least = max(candidate.threshold, (candidate.noise or 0) * p.CLEAR)
    if candidate.is_zero:
        least = max(least, np.sqrt(p.ZERO) * candidate.zero_level)
    # A smooth fit goes on from a smaller fall too, which may be the way off a plateau.
    is_smooth_fit = candidate.variance and not (candidate.noise or candidate.is_zero)
    enough = max(candidate.rounding if is_smooth_fit else least, p.SMALL * candidate.allowed)
    is_flat = increases = False
    first = p.WIDEST if candidate.variance else p.SMALL / p.SCAN_FACTOR
    for sign in 1, -1:
        inside, outside, distance, is_level = 0.0, np.inf, first, False
        while distance < (1 / p.TINY if candidate.is_zero else 1 / p.EPSILON):
            sample, change = tried(candidate, analysis, sign * distance * u)
            if change < -enough:
                return Line(sample)
            moved = ((sample or candidate.here).x - candidate.here.x) / candidate.scale
            if np.linalg.norm(moved) < distance / p.CLEAR:
                break  # at a bound
            if change <= least:
                inside, is_level = distance, change == 0
            else:
                outside, increases = distance, True
            is_flat |= is_level
            # Just beyond the edge of a plateau, f may dip before it rises.
            if not inside or outside / inside < (1 + p.SMALL if is_level else p.CLEAR):
                break
            onwards = distance * max(p.SCAN_FACTOR, distance)
            distance = onwards if outside == np.inf else np.sqrt(inside * outside)
    return Line(None, is_flat, increases)
