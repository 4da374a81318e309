"""Whether the decrease that a stencil's bound leaves is too small to matter.

These are the conditions of a smooth verdict. Nothing here calls f, sees a hint or changes anything.
"""

import numpy as np

from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.measurements import Measurements
from psbench.solver.variant_m.certificate.tolerance import ROUNDING, ZERO, earned_decrease

_NARROWEST_FLAT_BOTTOM = 1e-5  # of the scale
_MAX_WIDTH_WITHOUT_COUPLINGS = 32  # variables
_CLEAR_OF_NOISE = 16.0  # standard deviations of a residual

# Where f tends to zero.
ZERO_DECREASE = np.sqrt(ZERO)  # of the zero level: a smaller change in such an f is none
_ZERO_BOUND_SHARE = 0.1  # of the bound: so much of it must be such a change
_FALL_TO_ZERO = np.sqrt(ZERO)  # of the first f of a run
_WELL_INSIDE = 0.1  # of the stencil: a step within it is one that the model knows well
_ALL_OF_F = 0.01  # of f: a predicted decrease that is this near to f ends at zero
_MAX_BOUND_OVER_F = 2


def leaves_no_decrease(known: Measurements, analysis: Analysis) -> bool:
    """Whether this analysis rules out any decrease that matters."""
    bound = _bound(known, analysis)
    if bound <= known.decreases.largest_remaining:
        return True
    if leaves_only_what_rounding_hides(known, analysis):
        return True
    return _is_within_tolerance_of_zero(known, analysis, bound)


def leaves_only_what_rounding_hides(known: Measurements, analysis: Analysis) -> bool:
    """No stencil could show more along the unresolved axes, so they need not earn a tolerance."""
    if not (known.must_earn_tolerance and _is_seen_to_the_last_digits(known, analysis)):
        return False
    axes = analysis.axes
    is_narrow = np.any(axes.widths[~axes.is_resolved] < _NARROWEST_FLAT_BOTTOM)
    if is_narrow and not lacks_couplings(analysis):
        return False  # a stencil has shrunk so far to miss a kink, or because the scale is wrong
    hidden = axes.unresolved_decrease
    is_rest_small = analysis.bound - hidden <= known.decreases.largest_remaining
    return is_rest_small and hidden <= known.tolerance_for_the_unseen


def _is_seen_to_the_last_digits(known: Measurements, analysis: Analysis) -> bool:
    return max(analysis.misfit, analysis.axes.sure_decrease) <= known.least_tolerance


def lacks_couplings(analysis: Analysis) -> bool:
    """Then no axis of a wide element is resolved, however f curves."""
    stencil = analysis.stencil
    is_wide = stencil.directions.width > _MAX_WIDTH_WITHOUT_COUPLINGS
    return is_wide and not (stencil.functions.is_least_squares or stencil.is_coupled.any())


def _bound(known: Measurements, analysis: Analysis) -> float:
    """A sum of squares cannot fall by more than itself."""
    if known.functions.is_least_squares and not _is_beside_a_cliff(known, analysis):
        return min(analysis.bound, known.f)
    return analysis.bound


def _is_beside_a_cliff(known: Measurements, analysis: Analysis) -> bool:
    """Noise that exceeds f does not explain it, if most of f is in residuals clear of noise."""
    residuals = known.here.outputs[: len(analysis.noise)]
    is_clear = np.abs(residuals) > _CLEAR_OF_NOISE * analysis.noise
    clear_part = known.functions.terms(residuals) @ is_clear
    return bool(known.decreases.noise > known.f and clear_part > known.f / 2)


def _is_within_tolerance_of_zero(known: Measurements, analysis: Analysis, bound: float) -> bool:
    """Where f tends to zero, every decrease is a large share of it, so x's tolerance takes over."""
    step = analysis.axes.newton_step(1)
    is_short = np.all(np.abs(analysis.stencil.basis @ step.u) <= known.tolerances.x)
    is_well_inside = np.abs(step.u).max(initial=0) <= _WELL_INSIDE
    is_trusted = is_well_inside and analysis.axes.is_resolved.all()
    ends_at_zero = abs(known.f - step.decrease) <= _ALL_OF_F * abs(known.f)
    is_bound_tight = bound <= _MAX_BOUND_OVER_F * abs(known.f)
    return bool(is_short and is_trusted and ends_at_zero and is_bound_tight)


def is_tolerance_earned(known: Measurements, analysis: Analysis) -> bool:
    """Whether what the bound leaves is small beside f's own shape near x.

    The tolerance begins as a share of f, and of its change over the scale. But f may be mostly a
    constant, and the scale may be far too long, so those can only cap it.
    """
    ends_at_zero = _is_within_tolerance_of_zero(known, analysis, analysis.bound)
    if ends_at_zero or not known.must_earn_tolerance:
        return True
    earned = max(earned_decrease(known.f, known.quadratic_rise), known.decreases.unavoidable)
    is_in_doubt = may_hide_a_well(known, analysis) or is_short_of_constraints(known, analysis)
    return analysis.axes.resolved_decrease <= earned and not is_in_doubt


def is_short_of_constraints(known: Measurements, analysis: Analysis) -> bool:
    """A run steps onto its active constraints. A check must judge the gap by the scale it chose."""
    if (scale := known.tolerances.chosen_scale) is None:
        return False
    earned = earned_decrease(known.f, analysis.pull_over(scale))
    return analysis.complementarity > max(earned, known.least_tolerance)


def may_hide_a_well(known: Measurements, analysis: Analysis) -> bool:
    """Whether the stencil may be wider than f's shape, so that only a narrower one can judge x.

    An unresolved axis has no quadratic rise to earn it anything. A flat bottom and a narrow well
    look alike along it, until the misfit is down to the last digits of f.
    """
    if analysis.axes.is_resolved.all():
        return not known.decreases.noise and analysis.misfit > known.decreases.tolerance
    return not _is_seen_to_the_last_digits(known, analysis)


def may_be_zero(known: Measurements, analysis: Analysis) -> bool:
    """Whether f looks tiny, for all that is known without the zero level, which costs calls."""
    tiny = analysis.stencil.changes_in_f().max() if known.is_fit else ROUNDING * known.variation
    # Far from its origin, as a date is, x has a scale over which f may swell beyond all reason.
    # So f must also have fallen far.
    fallen_far = max(_FALL_TO_ZERO * abs(known.tolerances.first_f), known.decreases.rounding)
    return bool(abs(known.f) <= min(tiny, fallen_far))


def counts_as_zero(known: Measurements, zero_level: float) -> bool:
    """A difference of large terms, as at an active constraint, ends in their rounding."""
    rounding = min(known.decreases.rounding, ROUNDING * zero_level)
    return abs(known.f) <= max(ZERO * zero_level, rounding)


def is_bounded_at_zero(known: Measurements, analysis: Analysis) -> bool:
    """Whether f is zero but for rounding, and so is what it may yet fall."""
    if not known.is_zero or known.zero_level is None:
        return False
    return bool(_ZERO_BOUND_SHARE * _bound(known, analysis) <= ZERO_DECREASE * known.zero_level)
