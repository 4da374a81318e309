"""Add digits to a point that has been confirmed. The certificate must then confirm it again."""

from dataclasses import replace

import numpy as np

from psbench.solver.variant_m.certificate.analysis.axes import Axes, NewtonStep
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.measure.trials import Trial, try_step
from psbench.solver.variant_m.certificate.stencil import Stencil, is_diagonal
from psbench.solver.variant_m.certificate.tolerance import earned_decrease

_MAX_STEPS = 5
_RADIUS = 0.1  # of the scale
_ROUNDING = 1e-15  # of a constraint's terms
_SAME_JACOBIAN = 3e-7  # of the scale: one that was measured this near is as good as that at x
_UNFELT = 0.01  # of the rounding in f
_WORTHWHILE_IN_A_FIT = 0.5  # of a significant decrease, for a step within the tolerance
_PREDICTION_ERROR = 0.25  # of the predicted decrease
_ERROR_BARS = 2.5  # of that decrease, if they are more

# Under noise.
_SLIGHT_NOISE = 0.1  # of the tolerance
_RISE_OVER_SIGNIFICANT = 4.0  # a step that seems to rise by less is taken all the same
_RISE_OVER_REMAINING = 2


def refine(candidate: Candidate) -> None:
    analysis = candidate.known.analysis
    assert analysis is not None
    if candidate.decreases.noise:
        _refine_by_averaging(candidate, analysis)
    else:
        _refine_by_newton(candidate, analysis)


def _refine_by_newton(candidate: Candidate, analysis: Analysis) -> None:
    """Newton's steps on the confirmed model add digits to x, and to the Jacobian of a fit."""
    stencil = analysis.stencil
    for _ in range(_MAX_STEPS):
        # An earned tolerance has tested the model far out, and counts on the whole of its step.
        is_trusted = analysis.axes.is_resolved & candidate.known.must_earn_tolerance
        step = analysis.axes.newton_step(np.where(is_trusted, np.inf, _RADIUS))
        is_last = _is_within_tolerance(candidate, stencil, step)
        is_no_worse = False
        if _is_worth_trying(candidate, step, is_last):
            trial = try_step(candidate, analysis, step.u)
            if _has_mispredicted(candidate, analysis, step, trial):
                candidate.learn(tolerance_cap=earned_decrease(candidate.known.f, 0))
            is_no_worse = trial.change <= candidate.decreases.rounding + analysis.complementarity
            if trial.sample is not None and is_no_worse:
                candidate.move(trial.sample)
        if not _should_recentre(candidate, stencil, wants_another_step=is_no_worse and not is_last):
            return
        stencil.recentre(candidate.here)
        if stencil.has_failed:
            return
        analysis = candidate.analyse(stencil, analysis.noise)
        if candidate.known.tolerances.is_coarse:
            return


def _has_mispredicted(
    candidate: Candidate, analysis: Analysis, step: NewtonStep, trial: Trial
) -> bool:
    """A model that has earned its tolerance errs here only at a kink or at another constraint.

    Where f is a quadratic, that tolerance can be large, and counts on this step to be exact.
    """
    known = candidate.known
    if not (known.must_earn_tolerance and analysis.axes.is_resolved.all()):
        return False
    error_bar = analysis.axes.resolved_decrease - step.decrease
    excused = max(_PREDICTION_ERROR * step.decrease, _ERROR_BARS * error_bar, known.least_tolerance)
    # The move onto the active constraints changes f too, in either direction.
    shortfall = min(trial.change, 0) + step.decrease - analysis.complementarity
    return bool(shortfall > excused)


def _is_within_tolerance(candidate: Candidate, stencil: Stencil, step: NewtonStep) -> bool:
    """A step that f cannot feel is not worth the digits of a fit's Jacobian that it would cost."""
    tolerance = candidate.known.tolerances.x
    is_unfelt = 0 < step.decrease < _UNFELT * candidate.decreases.rounding
    if candidate.functions.is_least_squares and is_unfelt:
        tolerance = np.maximum(tolerance, _SAME_JACOBIAN * candidate.scale)
    return bool(np.all(np.abs(stencil.basis @ step.u) <= tolerance))


def _is_worth_trying(candidate: Candidate, step: NewtonStep, is_within_tolerance: bool) -> bool:
    if candidate.functions.is_least_squares and is_within_tolerance:
        return step.decrease > _WORTHWHILE_IN_A_FIT * candidate.decreases.significant
    return _promises_anything(candidate, step)


def _promises_anything(candidate: Candidate, step: NewtonStep) -> bool:
    """A lower f, or the last digits of a constraint. One that is excused may yet be far off."""
    analysis = candidate.known.analysis
    assert analysis is not None
    rounding = _ROUNDING * analysis.errors.terms
    is_violated = np.any(candidate.functions.violations(candidate.here.outputs) > rounding)
    has_slack = analysis.complementarity > np.abs(analysis.lagrangian.weights) @ rounding
    return bool(step.decrease > 0 or is_violated or has_slack)


def _should_recentre(candidate: Candidate, stencil: Stencil, wants_another_step: bool) -> bool:
    """The Jacobian of a fit must be that at x. Other slopes are needed only for another step."""
    functions = candidate.functions
    # One side of such a stencil always lies within the bounds.
    fits_anywhere = is_diagonal(stencil.basis) and not functions.is_unrelaxable.any()
    if not functions.is_least_squares:
        return wants_another_step and fits_anywhere
    has_moved = np.any(abs(candidate.here.x - stencil.centre.x) > _SAME_JACOBIAN * candidate.scale)
    return bool(has_moved) and (fits_anywhere or stencil.fits_around(candidate.here))


def _refine_by_averaging(candidate: Candidate, analysis: Analysis) -> None:
    """Under noise, the k-th step is 1/k of Newton's, from slopes that are measured anew each time.

    Their errors then average out, as in Robbins and Monro (1951).
    """
    decreases = candidate.decreases
    largest_rise = min(
        _RISE_OVER_SIGNIFICANT * decreases.significant,
        _RISE_OVER_REMAINING * decreases.largest_remaining,
    )
    steps = 1 if _is_one_step_enough(candidate, analysis) else _MAX_STEPS
    axes = analysis.axes
    for count in range(1, steps + 1):
        if count > 1:
            axes = _with_fresh_slopes(candidate, analysis)
        step = axes.newton_step(_RADIUS)
        is_within_stencil = np.abs(step.u).max(initial=0) <= 1
        if _promises_anything(candidate, step) and is_within_stencil:
            trial = try_step(candidate, analysis, step.u / count)
            if trial.sample is not None and trial.change <= largest_rise:
                candidate.move(trial.sample)


def _is_one_step_enough(candidate: Candidate, analysis: Analysis) -> bool:
    """It is under slight noise, and in a fit, whose data leave x less certain than noise does."""
    known = candidate.known
    is_slight = analysis.errors.noise_in_f < _SLIGHT_NOISE * known.decreases.tolerance
    wants_few_digits = known.functions.is_least_squares or known.tolerances.is_coarse
    return known.is_zero or is_slight or wants_few_digits


def _with_fresh_slopes(candidate: Candidate, analysis: Analysis) -> Axes:
    """A stencil of another width meets other errors, even if the noise is not random."""
    share = candidate.random.uniform(1 / 2, 1)
    basis = share * analysis.stencil.basis
    fresh = Stencil(candidate.functions, candidate.here, basis, candidate.random)
    gradient = analysis.lagrangian.weights @ fresh.slopes(fresh.offset) / share
    return replace(analysis.axes, slopes=gradient @ analysis.axes.vectors)
