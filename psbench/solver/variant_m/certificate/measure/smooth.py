"""The test by smooth models: one stencil after another, until one gives a verdict."""

import warnings
from typing import NamedTuple

import numpy as np

from psbench.solver.algebra.matrices import norms
from psbench.solver.status import Status
from psbench.solver.variant_m.certificate import decide, messages
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.measure.balance import balance_scale
from psbench.solver.variant_m.certificate.measure.bent_valley import fall_along_bent_valley
from psbench.solver.variant_m.certificate.measure.beyond import look_beyond
from psbench.solver.variant_m.certificate.measure.hints import Hints
from psbench.solver.variant_m.certificate.measure.levels import is_bounded
from psbench.solver.variant_m.certificate.measure.noise import look_for_slight_noise
from psbench.solver.variant_m.certificate.measure.quadratic_range import (
    earns_tolerance,
    slide_down_valley,
)
from psbench.solver.variant_m.certificate.measure.scan import scan_unresolved_axes
from psbench.solver.variant_m.certificate.measure.sequence import measure
from psbench.solver.variant_m.certificate.measure.sizing import StencilPlanner
from psbench.solver.variant_m.certificate.measure.sparsity import output_with_a_hidden_variable
from psbench.solver.variant_m.certificate.measure.trials import (
    Descent,
    mend_slight_violation,
    restore_feasibility,
    seek_lower_point,
)
from psbench.solver.variant_m.certificate.measurements import Measurements, Scan
from psbench.solver.variant_m.certificate.stencil import widths
from psbench.solver.variant_m.certificate.verdict import Verdict
from psbench.solver.variant_m.sampling.functions import Sample

_MAX_STENCILS = 8
_MAX_FAILED_STENCILS = 2
_STENCILS_FOR_RESIDUALS = 4  # that are tried even where more look futile
_MAX_STEPS_ON_A_STENCIL = 5
_NOISY_RANGE = 0.5  # of a noisy stencil of values: it is wide, so its model is poor near the edge
_FEW_VARIABLES = 5  # a stencil in so few costs little more than an estimate of the noise
_NARROW = 0.01  # of the scale
_CLEAR_OF_ROUNDING = 1e-13  # of the terms of the residuals
_VARIABLES_PER_DATUM = 0.01  # with fewer, the data fix x so sharply that slight noise is harmless


class _Outcome(NamedTuple):
    """What has come of one stencil."""

    verdict: Verdict | None = None
    refutes_model: bool = False


def try_smooth_models(candidate: Candidate, hints: Hints) -> Verdict | None:
    """None if no smooth model, with or without noise, explains the values."""
    if _should_measure_noise_first(candidate, hints):
        noise = look_for_slight_noise(candidate)
        if noise.any():
            hints = hints._replace(noise=noise)
    planner = StencilPlanner(candidate, hints)
    failures = 0
    for count in range(1, _MAX_STENCILS + 1):
        stencil = planner.stencil()
        analysis = measure(candidate, stencil, planner.expects_noise, is_thorough=count > 1)
        if analysis is None:
            failures += 1
            if failures > _MAX_FAILED_STENCILS:
                return decide.conclusion(candidate.known, Status.STALLED, messages.FAILING)
            planner.retreat(stencil)
            continue
        if count == 1 and (refusal := _check_sparsity(candidate, analysis)) is not None:
            return refusal

        is_blurred = count == 1 and _has_rounded_jacobian(candidate, analysis)
        if not (is_blurred or _is_too_narrow_for_a_fit(candidate, planner)):
            outcome = _judge_stencil(candidate, analysis, hints.aim)
            if outcome.verdict is not None:
                return outcome.verdict
            if decide.is_smooth_and_infeasible(candidate.known, analysis):
                return None  # another stencil would show the same, but a kink may lie nearby
            if _are_more_stencils_futile(candidate, analysis, outcome, count):
                return None
        latest = candidate.known.analysis or analysis
        if not planner.plan_after(latest, was_first=count == 1):
            return None
    return None


def _should_measure_noise_first(candidate: Candidate, hints: Hints) -> bool:
    """Noise spoils a narrow stencil, and with many variables it costs less to estimate."""
    functions = candidate.functions
    few = max(_FEW_VARIABLES, _VARIABLES_PER_DATUM * functions.objective_count)
    is_dense = hints.hessian is not None  # the search offers one only then
    return functions.n > few and is_dense and candidate.known.analysis is None


def _check_sparsity(candidate: Candidate, analysis: Analysis) -> Verdict | None:
    """A verdict, if the user's pattern is wrong. Random noise would pass for that."""
    if candidate.known.is_random:
        return None
    output = output_with_a_hidden_variable(analysis)
    if output is None:
        return None
    message = messages.hidden_variable(candidate.functions.name(output))
    warnings.warn(message, stacklevel=1)
    return decide.conclusion(candidate.known, Status.STALLED, message)


def _is_too_narrow_for_a_fit(candidate: Candidate, planner: StencilPlanner) -> bool:
    """A stencil that was not made for a fit's noise may confirm x, but would spoil its errors."""
    is_noisy_fit = candidate.known.is_fit and candidate.decreases.noise > 0
    return is_noisy_fit and not planner.allows_for_noise


def _has_rounded_jacobian(candidate: Candidate, analysis: Analysis) -> bool:
    """Whether a fit's stencil is so narrow that rounding, as of a date, blurs its Jacobian."""
    if not candidate.known.is_fit:
        return False
    stencil = analysis.stencil
    directions = stencil.directions
    changes = norms(directions.matrix(stencil.ahead), 0)
    terms = norms(directions.matrix(analysis.errors.terms[directions.output]), 0)
    is_narrow = widths(stencil.basis, candidate.scale) < _NARROW
    return bool(np.any(is_narrow & (changes < _CLEAR_OF_ROUNDING * terms)))


def _are_more_stencils_futile(
    candidate: Candidate, analysis: Analysis, outcome: _Outcome, count: int
) -> bool:
    """Residuals may yet be explained by their curvature, or by jumps on a wider stencil.

    But a large noisy fit that a few stencils have not settled is seldom worth more.
    """
    functions = candidate.functions
    if functions.is_least_squares and count < _STENCILS_FOR_RESIDUALS:
        return False
    is_large_fit = candidate.known.is_fit and functions.n > _FEW_VARIABLES
    return outcome.refutes_model or (is_large_fit and bool(analysis.noise.any()))


def _judge_stencil(candidate: Candidate, analysis: Analysis, aim: float) -> _Outcome:
    """Step to better points within the stencil, for as long as its bound does not hold."""
    found = Descent()
    for _ in range(_MAX_STEPS_ON_A_STENCIL):
        if not candidate.known.is_feasible():
            found = Descent(restore_feasibility(candidate, analysis))
        elif _needs_no_step(candidate, analysis) and earns_tolerance(candidate, analysis):
            break
        else:
            found = _seek_better_point(candidate, analysis, aim)
        if found.lower is None:
            break
        if not _may_go_on_from(candidate, analysis, found.lower):
            return _Outcome(decide.better_point(candidate.known, found.lower))
        candidate.move(found.lower)
        analysis.stencil.here = found.lower
        analysis = candidate.analyse(analysis.stencil, analysis.noise)

    holds = candidate.known.is_feasible() and is_bounded(candidate, analysis)
    if holds and not found.refutes_model and earns_tolerance(candidate, analysis):
        return _Outcome(_search_around(candidate, analysis))
    return _Outcome(refutes_model=found.refutes_model)


def _seek_better_point(candidate: Candidate, analysis: Analysis, aim: float) -> Descent:
    found = seek_lower_point(candidate, analysis, aim)
    if found.lower is None and not earns_tolerance(candidate, analysis):
        found = seek_lower_point(candidate, analysis, aim)  # a smaller gain now counts
    if found.lower is None and (mended := mend_slight_violation(candidate, analysis)) is not None:
        return Descent(mended)
    return found


def _needs_no_step(candidate: Candidate, analysis: Analysis) -> bool:
    """In a fit or under noise, a step that promises enough is tried even if the bound holds."""
    decreases = candidate.decreases
    is_lenient = candidate.known.is_fit or decreases.largest_remaining != decreases.tolerance
    if is_lenient and decreases.is_worth_a_step(analysis.predicted):
        return False
    return is_bounded(candidate, analysis)


def _may_go_on_from(candidate: Candidate, analysis: Analysis, better: Sample) -> bool:
    """Whether the same stencil can test that point too."""
    has_noisy_values = candidate.decreases.noise and not candidate.functions.is_least_squares
    edge = _NOISY_RANGE if has_noisy_values else 1
    return candidate.may_move and not analysis.stencil.distance_to(better) > edge


def _search_around(candidate: Candidate, analysis: Analysis) -> Verdict | None:
    """The bound holds, but x may be on a saddle, on a plateau or in a dip."""
    if (lower := slide_down_valley(candidate, analysis)) is not None:
        return decide.better_point(candidate.known, lower)
    scan = scan_unresolved_axes(candidate, analysis)
    if scan.lower is not None:
        return decide.better_point(candidate.known, scan.lower)
    if _may_hide_a_kink(candidate.known, analysis, scan) and balance_scale(candidate):
        return None
    if decide.slopes_along_a_valley(candidate.known, analysis, scan):
        return None
    if (lower := fall_along_bent_valley(candidate, analysis)) is not None:
        return decide.better_point(candidate.known, lower)
    beyond = look_beyond(candidate, analysis)
    if beyond.lower is not None:
        return decide.better_point(candidate.known, beyond.lower)
    return decide.smooth_verdict(candidate.known, scan, beyond)


def _may_hide_a_kink(known: Measurements, analysis: Analysis, scan: Scan) -> bool:
    """On too short a scale, f rises only far out, or a kink's misfit passes for f's last digits."""
    if known.decreases.noise or not (scan.lines and known.must_earn_tolerance):
        return False
    rises_far_out = any(line.is_open and line.increases for line in scan.lines)
    return rises_far_out or analysis.misfit > 0
