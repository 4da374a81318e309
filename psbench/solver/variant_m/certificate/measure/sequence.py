"""Measure on a stencil no more than the bound needs.

A pair of test points comes first. A second pair, the noise and the couplings between the directions
follow only if the bound fails without them.
"""

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Mask
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.measure.levels import is_bounded
from psbench.solver.variant_m.certificate.measure.noise import known_noise, measure_noise
from psbench.solver.variant_m.certificate.stencil import Stencil

_MANY_DATA = 1000  # with more, a second test takes less time than seeing whether one is enough
_SINGLE_TEST_MARGIN = 30.0  # times its misfit, as one test may fit by luck
_CLEAR_OF_NOISE = 400.0  # standard deviations: a smaller curvature may be a hidden valley's
_EVEN_OVER_ODD = 4.0  # a misfit that is so lopsided comes from missing couplings
_A_LITTLE_MORE_NOISE = 16.0  # times the known noise: a larger misfit has another cause
_CLEAR_CURVATURE = 16.0  # times the errors, for that of the residuals

# The widest element whose couplings are measured.
_MAX_WIDTH = 32
_MAX_WIDTH_IN_A_NOISY_FIT = 16
_MAX_WIDTH_IF_THOROUGH = 100


def measure(
    candidate: Candidate, stencil: Stencil, expects_noise: bool, is_thorough: bool
) -> Analysis | None:
    """None if a call fails. Only if `is_thorough` are residuals or wide elements coupled."""
    noise = known_noise(candidate)
    is_noise_due = expects_noise and not noise.any()
    has_sought_noise = False
    _make_first_tests(stencil)
    while not stencil.has_failed:
        analysis = candidate.analyse(stencil, noise)
        uncoupled = _outputs_to_couple(analysis, is_thorough)
        if is_noise_due and is_bounded(candidate, analysis) and candidate.known.is_zero:
            is_noise_due = False  # an f of zero has none to speak of
        needs_couplings = uncoupled.any() and _needs_couplings(candidate, analysis)
        holds = not (is_noise_due or needs_couplings) and is_bounded(candidate, analysis)
        has_one_test = len(stencil.tests) == 1
        if holds and (not has_one_test or _holds_by_a_wide_margin(candidate, analysis)):
            return analysis

        blames_couplings = uncoupled.any() and _is_misfit_even(analysis)
        if is_noise_due:
            noise = measure_noise(candidate, analysis, expects_noise)
            is_noise_due = False
        elif has_one_test and (holds or not blames_couplings):
            stencil.test()
        elif not (has_sought_noise or blames_couplings):
            if _noise_may_explain_misfit(candidate, analysis):
                noise = measure_noise(candidate, analysis, expects_noise)
            has_sought_noise = True
        elif uncoupled.any():
            stencil.couple(uncoupled)
        else:
            return analysis
    return None


def _make_first_tests(stencil: Stencil) -> None:
    if stencil.has_failed:
        return
    stencil.test()
    if stencil.is_dense and stencil.functions.objective_count > _MANY_DATA:
        stencil.test()


def _holds_by_a_wide_margin(candidate: Candidate, analysis: Analysis) -> bool:
    cautious = Analysis(analysis.stencil, candidate.scale, analysis.noise, _SINGLE_TEST_MARGIN)
    # An axis that is resolved by luck would escape the couplings and the scan.
    has_lost_an_axis = cautious.axes.is_resolved.sum() < analysis.axes.is_resolved.sum()
    if has_lost_an_axis and candidate.known.must_earn_tolerance:
        return False
    return is_bounded(candidate, cautious)


def _needs_couplings(candidate: Candidate, analysis: Analysis) -> bool:
    """An axis that is not resolved may be a saddle's, which only the couplings would show."""
    is_least_squares = candidate.functions.is_least_squares
    decreases = candidate.decreases
    if is_least_squares and decreases.largest_remaining > decreases.tolerance:
        return False  # its noise excuses what they could show
    # Noise in a test can hide couplings that would turn a shallow bowl into a valley.
    hidden_curvature = 0.0
    if analysis.stencil.is_dense and not is_least_squares:
        hidden_curvature = _CLEAR_OF_NOISE * analysis.errors.noise_in_f
    axes = analysis.axes
    return not np.all(axes.is_resolved & (axes.curvatures > hidden_curvature))


def _is_misfit_even(analysis: Analysis) -> bool:
    """Missing couplings spoil only the even part of a test, and noise spoils both parts."""
    misfit = analysis.errors.unexplained
    return bool(_EVEN_OVER_ODD * misfit.slopes.max() <= misfit.curvatures.max())


def _noise_may_explain_misfit(candidate: Candidate, analysis: Analysis) -> bool:
    """Noise that is known is measured again only if a little more of it would."""
    odd = analysis.errors.unexplained.slopes.max()
    even = analysis.errors.unexplained.curvatures.max()
    rounding = candidate.decreases.rounding
    if analysis.noise.any():
        return bool(rounding < odd < _A_LITTLE_MORE_NOISE * analysis.errors.noise_in_f)
    return bool(max(odd, even) > rounding)


def _outputs_to_couple(analysis: Analysis, is_thorough: bool) -> Mask:
    """The measured outputs whose couplings are not known, and could matter.

    JᵀJ gives most of those of residuals, and the rest are of use only if the residuals are curved.
    """
    stencil = analysis.stencil
    functions = stencil.functions
    if stencil.is_coupled.any() or not analysis.axes.count:
        return np.zeros(functions.measured_count, bool)
    is_wanted = (analysis.lagrangian.weights != 0)[: functions.measured_count]
    if functions.is_least_squares:
        is_wanted[functions.objective] = is_thorough and _are_residuals_curved(analysis)
    else:
        is_wanted[functions.objective] = True
    widths = arrays.lengths(stencil.directions.entries)
    return is_wanted & (widths <= _max_coupled_width(analysis, is_thorough))


def _max_coupled_width(analysis: Analysis, is_thorough: bool) -> int:
    """Couplings cost the square of the width. Under noise, only a small fit repays that."""
    is_noisy = analysis.noise.any()
    if analysis.stencil.functions.is_least_squares:
        return _MAX_WIDTH_IN_A_NOISY_FIT if is_noisy else _MAX_WIDTH
    return _MAX_WIDTH_IF_THOROUGH if is_thorough and not is_noisy else _MAX_WIDTH


def _are_residuals_curved(analysis: Analysis) -> bool:
    """Whether the residuals' own curvature stands out from the errors."""
    errors = analysis.errors
    weights = analysis.lagrangian.weights
    along_directions = analysis.stencil.hessian(weights).diagonal()
    in_tests = errors.even @ weights[: len(analysis.noise)]
    curvature = np.abs([*along_directions, *in_tests]).max()
    scatter = errors.unexplained.slopes.max() + errors.noise_in_f
    return bool(_CLEAR_CURVATURE * scatter < curvature)
