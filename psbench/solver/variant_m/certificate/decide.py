"""From measurements to a verdict. Nothing here calls f, sees a hint or changes anything.

A run of M succeeds only through `fixed_verdict`, `smooth_verdict` or `kink_verdict`.
"""

import numpy as np

from psbench.objective.arrays import Integers
from psbench.solver.status import Status
from psbench.solver.variant_m.certificate import messages
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.measurements import Beyond, Kink, Measurements, Scan
from psbench.solver.variant_m.certificate.remainder import (
    is_bounded_at_zero,
    is_tolerance_earned,
    lacks_couplings,
    leaves_no_decrease,
    leaves_only_what_rounding_hides,
)
from psbench.solver.variant_m.certificate.tolerance import earned_decrease
from psbench.solver.variant_m.certificate.verdict import Verdict
from psbench.solver.variant_m.sampling.functions import Sample

# Under noise.
_CLEAR_CURVATURE = 100.0  # standard deviations of f: a smaller curvature may be a saddle's
_SURE_CURVATURE = 400.0  # and a smaller one than this may be a kink's
_LEAST_GROWTH = 0.8  # of the predicted rise beyond the stencil
_LEAST_SHARED_GROWTH = 0.5  # along one direction, whose curvature has a larger error

# Undetermined variables.
_INVOLVED = 0.3  # of the largest part of an axis: a variable with more of it is named
_LEAST_SPREAD = 0.3  # of the axes, which is 1 if they are at right angles

_GAIN_THAT_REOPENS = 0.1  # of the largest remaining decrease, in a refinement
_LEAST_SLOPE_AT_A_KINK = 300.0  # times f's last digits: with less, the scale is too short
_KINK_ERROR_SHARE = 0.1  # of the worst case, as the errors of many tangents partly cancel


def better_point(known: Measurements, sample: Sample) -> Verdict:
    """The verdict that the search should go on from this point."""
    return Verdict(
        status=None,
        message="",
        sample=sample,
        is_feasible=known.is_feasible(sample),
        analysis=known.analysis,
        significant_decrease=known.decreases.significant,
        noise=known.decreases.noise or None,
        is_random=known.is_random,
    )


def conclusion(known: Measurements, status: Status, message: str) -> Verdict:
    """The verdict with this status, unless the point is infeasible."""
    if not known.is_feasible():
        status, message = _why_infeasible(known)
    return better_point(known, known.here)._replace(status=status, message=message)


def _why_infeasible(known: Measurements) -> tuple[Status, str]:
    functions = known.functions
    excess = functions.violations(known.here.outputs) - known.allowances
    rows = [row for row in np.argsort(-excess).tolist() if excess[row] > 0]
    # A violated constraint without a slope is probably one that says only pass or fail.
    if rows and known.analysis and not abs(known.analysis.lagrangian.slopes[rows[:1]]).sum():
        return Status.STALLED, messages.nonsmooth(functions.name(rows[0]), is_constraint=True)
    return Status.INFEASIBLE, messages.infeasible(map(functions.name, rows))


def is_smooth_and_infeasible(known: Measurements, analysis: Analysis) -> bool:
    return bool(known.violation() > 1 and analysis.is_nearly_linear.all())


def fixed_verdict(known: Measurements) -> Verdict:
    """Where no variable is free, a feasible point is the minimizer."""
    return conclusion(known, Status.CONVERGED, messages.FIXED)


# The verdict of a smooth model.


def smooth_verdict(known: Measurements, scan: Scan, beyond: Beyond) -> Verdict | None:
    """`converged` or `flat`, if the stencil and the searches around it rule out a way down."""
    analysis = known.analysis
    assert analysis is not None
    is_bounded = leaves_no_decrease(known, analysis) or is_bounded_at_zero(known, analysis)
    if not (is_bounded and is_tolerance_earned(known, analysis) and known.is_feasible()):
        return None
    if scan.lower is not None or beyond.lower is not None:
        return None
    if slopes_along_a_valley(known, analysis, scan):
        return None
    if _noise_may_hide_a_way_down(known, analysis, beyond):
        return None

    if _is_constant_and_feasible(known, analysis, scan):
        return conclusion(known, Status.CONVERGED, messages.CONSTANT)
    if len(variables := _plateau_variables(known, analysis, scan)):
        return conclusion(known, Status.FLAT, messages.flat(variables))
    verdict = conclusion(known, Status.CONVERGED, _confirmation(known, analysis, scan))
    # A fit that leaves a direction open has no one minimizer, whose digits could be refined.
    return verdict._replace(may_be_refined=not (known.is_fit and scan.lines))


def slopes_along_a_valley(known: Measurements, analysis: Analysis, scan: Scan) -> bool:
    """Whether f still slopes in the space of the unresolved axes, where no line could follow it.

    The stencil is far wider along a variable without effect, so each of those axes may point along
    that one, and show nothing of a valley beside it. So the slope is taken in the scale of x.
    """
    if known.decreases.noise or known.is_zero:
        return False
    axes = analysis.axes
    slopes = (axes.slopes / axes.widths)[~axes.is_resolved]
    gradient = slopes @ np.linalg.pinv(scan.directions / known.scale[:, None])
    steepest_fall = min(float(np.linalg.norm(gradient)), abs(known.f))
    if leaves_only_what_rounding_hides(known, analysis):
        return steepest_fall > known.tolerance_for_the_unseen
    return steepest_fall > known.decreases.largest_remaining


def _noise_may_hide_a_way_down(known: Measurements, analysis: Analysis, beyond: Beyond) -> bool:
    """It may hide a saddle, a kink, or the slope of a valley's floor.

    A kink can pass for curvature, until f is seen to grow less than a quadratic does. So can a dip
    in the noise, which is where a search tends to end.
    """
    if beyond.floor_growth is None:
        return False
    axes = analysis.axes
    signal_to_noise = axes.curvatures.max() / known.decreases.noise
    has_doubtful_axis = np.any(axes.curvatures < axes.curvature_errors)
    hides_a_saddle = signal_to_noise < _CLEAR_CURVATURE and has_doubtful_axis
    hides_a_kink = signal_to_noise < _SURE_CURVATURE and beyond.growth < _LEAST_GROWTH

    floor_curvature = max(beyond.floor_growth * axes.curvatures[0], 0)
    least_curvature = axes.curvatures[0] - axes.curvature_errors[0]
    hides_a_slope = floor_curvature < _LEAST_GROWTH * least_curvature
    feigns_a_curvature = beyond.shared_growth < _LEAST_SHARED_GROWTH
    return bool(hides_a_saddle or hides_a_kink or hides_a_slope or feigns_a_curvature)


def _is_constant_and_feasible(known: Measurements, analysis: Analysis, scan: Scan) -> bool:
    """As in a search for any feasible point."""
    is_constant = all(line.is_flat or not line.increases for line in scan.lines)
    return known.functions.has_constraints and analysis.stencil.is_level and is_constant


def _plateau_variables(known: Measurements, analysis: Analysis, scan: Scan) -> Integers:
    """The variables in which x lies on a plateau, if it does.

    That is so if f responds to none, or if it is flat in two, and rises further out in one of them.
    """
    free = known.functions.free
    if known.functions.is_least_squares and known.f == 0:
        return free[:0]
    if analysis.stencil.is_level and scan.lines:
        return free
    if _determines_no_variable(known, analysis, scan):
        return free
    flat = [line for line in scan.lines if line.is_flat and line.variable is not None]
    if len(flat) > 1 and any(line.increases for line in flat):
        return free[np.array([line.variable for line in flat])]
    return free[:0]


def _determines_no_variable(known: Measurements, analysis: Analysis, scan: Scan) -> bool:
    """Whether no constraint holds x, and f lets it go a long way along every axis."""
    axes = analysis.axes
    if known.is_zero or axes.count < known.functions.n or axes.is_resolved.any():
        return False
    # Where the stencil is far wider along one variable, all its axes may point along that one.
    spread = np.linalg.svd(scan.directions / known.scale[:, None], compute_uv=False).min()
    return spread > _LEAST_SPREAD and all(line.is_open for line in scan.lines)


def _confirmation(known: Measurements, analysis: Analysis, scan: Scan) -> str:
    noise = known.decreases.noise
    message = messages.NOISY if noise else messages.SMOOTH
    if known.is_zero:
        message = messages.ZERO
    elif len(variables := _undetermined_variables(known, analysis, scan)):
        message += messages.undetermined(variables)
    if known.is_fit and noise and analysis.bound > known.decreases.significant:
        message += messages.WITHIN_ERRORS
    return message


def _undetermined_variables(known: Measurements, analysis: Analysis, scan: Scan) -> Integers:
    """Those that have a part in an axis along which no curvature has been seen."""
    functions = known.functions
    if lacks_couplings(analysis):
        return functions.free[:0]
    axes = analysis.axes
    has_no_curvature = (np.abs(axes.curvatures) <= axes.curvature_errors)[~axes.is_resolved]
    parts = np.abs(scan.directions[:, has_no_curvature]) / known.scale[:, None]
    return functions.free[np.any(parts > _INVOLVED * parts.max(axis=0), axis=1)]


def has_gained_too_much(known: Measurements, confirmed: Verdict) -> bool:
    """Whether a refinement has come so far that the model of the confirmed point no longer serves.

    Beside the floor of a curved valley, f seems to curve more than it does along it.
    """
    is_measured_anew = known.analysis is not confirmed.analysis
    if is_measured_anew or confirmed.noise or known.is_zero or known.functions.is_least_squares:
        return False
    assert known.analysis is not None
    gain = known.change_to(confirmed.sample) - known.analysis.complementarity
    return gain > _GAIN_THAT_REOPENS * known.decreases.largest_remaining


# The verdict at a kink.


def tangents_leave_no_decrease(known: Measurements, kink: Kink, tolerance: float) -> bool:
    """Tangents that are level, in a fit along any variable, may lie on a staircase's treads.

    And an f that bends down by more than its slope may have a ripple, with x in a dip.
    """
    may_be_a_staircase = known.is_fit and kink.has_level_variable
    if may_be_a_staircase or not kink.slope > _LEAST_SLOPE_AT_A_KINK * earned_decrease(known.f, 0):
        return False
    return abs(kink.decrease) + _KINK_ERROR_SHARE * kink.error <= tolerance


def kink_verdict(
    known: Measurements, sample: Sample, is_feasible: bool, is_confirmed: bool, reason: str
) -> Verdict:
    """`is_confirmed` says that the tangents near x leave no decrease. If not, `reason` tells."""
    verdict = better_point(known, known.here)
    verdict = verdict._replace(sample=sample, is_feasible=is_feasible, analysis=None)
    if is_confirmed and is_feasible:
        return verdict._replace(status=Status.CONVERGED, message=messages.KINKED)
    return verdict._replace(status=Status.STALLED, message=reason)
