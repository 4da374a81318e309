"""Try the steps that the stencil's model recommends."""

from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.algebra.programs import shortest_step
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.analysis.lagrangian import Linearization
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.feasibility import worst_violation
from psbench.solver.variant_m.certificate.stencil import widths
from psbench.solver.variant_m.certificate.tolerance import ROUNDING
from psbench.solver.variant_m.sampling.functions import Sample

_MAX_CORRECTIONS = 5  # of a step, back to the constraints
_WELL_FEASIBLE = 0.01  # allowances: a smaller violation needs no correction

_MAX_TRIALS = 8
_SCALE_OVER_FAR_STEP = 0.01
_SHORTENING = 8.0  # of a step that has failed
_LEAST_ERROR_FALL = _SHORTENING**2 / 2  # a smooth function's falls with the square of the step

# The least gain for which a point is given up.
_GAIN_IN_A_VALLEY = 0.1  # of a significant decrease, as a step gains only a part of what is left
_LOSS_UNDER_NOISE = 4.0  # significant decreases: so much of a rise may be one unlucky value
_GAIN_OF_SIGNIFICANT = 0.5
_GAIN_IF_BOUNDED = 0.1  # of the largest remaining decrease, as the next point needs a stencil too
_GAIN_IF_NOT_BOUNDED = 0.01


class Trial(NamedTuple):
    sample: Sample | None  # None if the step is none
    change: float  # in f; infinite unless the sample is feasible


class Descent(NamedTuple):
    """What Newton's steps have found."""

    lower: Sample | None = None
    refutes_model: bool = False  # their errors are not those of a smooth function


class Rise(NamedTuple):
    """The change in f over a step, less the part that its slope at x explains."""

    actual: float
    predicted: float  # by the model's curvature


def rise_of(candidate: Candidate, analysis: Analysis, trial: Trial) -> Rise | None:
    """None unless the trial has reached a feasible point at which f has a value."""
    if trial.sample is None or trial.change == np.inf:
        return None
    lagrangian = analysis.lagrangian
    taken = analysis.stencil.inverse @ (trial.sample.x - candidate.here.x)
    actual = trial.change - lagrangian.gradient @ taken
    return Rise(actual, predicted=taken @ (lagrangian.hessian @ taken) / 2)


def try_step(candidate: Candidate, analysis: Analysis, u: Floats) -> Trial:
    """Take the step u along the active constraints."""
    sample = _corrected_step(candidate, analysis, u, analysis.active_signs)
    if sample is None or not candidate.known.is_feasible(sample):
        return Trial(sample, np.inf)
    change = float(np.fmin(candidate.known.change_to(sample), np.inf))
    is_rounding = -_rounding_of_step(candidate, analysis, sample) < change < 0
    return Trial(sample, 0.0 if is_rounding else change)


def _rounding_of_step(candidate: Candidate, analysis: Analysis, end: Sample) -> float:
    """Far along a level direction, the terms of f grow until their rounding looks like a fall."""
    lagrangian = analysis.lagrangian
    changes_in_terms = abs(lagrangian.jacobian) @ np.abs(end.x - candidate.here.x)
    return float(ROUNDING * np.abs(lagrangian.weights) @ changes_in_terms)


def restore_feasibility(candidate: Candidate, analysis: Analysis) -> Sample | None:
    """A point that is feasible, or at least far less infeasible."""
    known = candidate.known
    no_step = np.zeros(known.functions.n)
    sample = _corrected_step(candidate, analysis, no_step, np.zeros(len(analysis.active_signs)))
    if sample is None or not known.violation(sample) < max(1, known.violation() / 2):
        return None
    return sample


def mend_slight_violation(candidate: Candidate, analysis: Analysis) -> Sample | None:
    """A violation that counts as none may yet buy a decrease that matters, and spoil the bound."""
    known = candidate.known
    violations = known.functions.violations(known.here.outputs)
    gain = np.abs(analysis.lagrangian.weights) @ violations
    if not candidate.may_move or analysis.noise.any() or gain <= known.decreases.tolerance:
        return None
    sample = restore_feasibility(candidate, analysis)
    return sample if sample and known.violation(sample) < known.violation() / 2 else None


def _corrected_step(
    candidate: Candidate, analysis: Analysis, u: Floats, active_signs: Floats
) -> Sample | None:
    """The step u, followed by Newton's method on the constraints. None if it is no step.

    A row that has a sign ends on that limit.
    """
    functions = candidate.functions
    linear = analysis.lagrangian.linearization
    allowances = candidate.known.allowances
    sample = candidate.here
    below, above = linear.room(sample) - linear.rows @ u
    last_violation = np.inf
    for _ in range(_MAX_CORRECTIONS):
        correction = _correction(linear, below, above, active_signs, bool(u.any()))
        if correction is None:
            break
        x = functions.after_step(sample.x, linear.basis @ (u + correction))
        if not np.isfinite(x).all() or np.array_equal(functions.confined(x), sample.x):
            break
        sample = functions.sample(x)
        violation = worst_violation(functions, sample, allowances)
        if not _WELL_FEASIBLE < violation < last_violation / 2:
            break
        last_violation = violation
        below, above = linear.room(sample)
        u = np.zeros(len(u))
    return None if sample is candidate.here else sample


def _correction(
    linear: Linearization, below: Floats, above: Floats, active_signs: Floats, is_after_a_step: bool
) -> Floats | None:
    """The shortest move that keeps each row within this room, or as nearly as may be.

    A step can always be taken back, so after one no row is given up for a shorter move.
    """
    lower = np.where(active_signs > 0, above, below)
    upper = np.where(active_signs < 0, below, above)
    if is_after_a_step:
        exact = shortest_step(linear.rows, lower, upper, np.ones(len(lower), bool))
        if exact is not None:
            return exact
    return shortest_step(linear.rows, lower, upper, linear.is_hard & (active_signs == 0))


def seek_lower_point(candidate: Candidate, analysis: Analysis, aim: float) -> Descent:
    """Try Newton's step, and then shorter ones. `aim` is the hint of that name."""
    decreases = candidate.decreases
    if decreases.noise:
        aim = 1
    radius = 1.0
    if analysis.axes.is_resolved.all() and not decreases.is_worth_a_step(analysis.predicted):
        radius /= _SCALE_OVER_FAR_STEP  # the scale is too small, as after a variable has passed 0
    errors: list[float] = []
    for _ in range(_MAX_TRIALS):
        step = analysis.axes.newton_step(radius)
        predicted = step.decrease + analysis.complementarity
        if not decreases.is_worth_a_step(predicted / aim):
            break
        trial = try_step(candidate, analysis, step.u)
        is_within_stencil = np.abs(step.u).max(initial=0) <= 1
        if trial.change < -aim * _least_gain(candidate, analysis, is_within_stencil):
            return Descent(trial.sample)
        errors.append(trial.change + predicted)
        if not decreases.noise and _fall_too_slowly(errors):
            return Descent(refutes_model=True)
        if is_within_stencil or trial.sample is None:
            break
        length = widths(analysis.stencil.basis @ step.u[:, None], candidate.scale)[0]
        radius = min(radius, length) / _SHORTENING
    return Descent()


def _fall_too_slowly(errors: list[float]) -> bool:
    """The first step may be far beyond the model's range, so its error says nothing."""
    return len(errors) > 2 and not errors[-2] > errors[-1] * _LEAST_ERROR_FALL


def _least_gain(candidate: Candidate, analysis: Analysis, is_within_stencil: bool) -> float:
    """The gain that makes a step worth taking."""
    decreases = candidate.decreases
    if candidate.may_move and analysis.axes.is_resolved.all():
        if not decreases.noise:
            return _GAIN_IN_A_VALLEY * decreases.significant
        if is_within_stencil:  # the model of the whole stencil is better evidence than one value
            return -_LOSS_UNDER_NOISE * decreases.significant
    is_bounded = analysis.bound <= decreases.largest_remaining
    share = _GAIN_IF_BOUNDED if is_bounded else _GAIN_IF_NOT_BOUNDED
    return max(_GAIN_OF_SIGNIFICANT * decreases.significant, share * decreases.largest_remaining)
