"""Measure on a stencil no more than the bound needs.

A pair of test points comes first. A second pair, the noise and the couplings between the directions
follow only if the bound fails without them.
"""

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Mask
from psbench.solver.certificate.bound import Analysis
from psbench.solver.certificate.candidate import Candidate
from psbench.solver.certificate.stencil import Stencil
from psbench.solver.matrices import norms
from psbench.solver.sampling import parameters as p


def measured(
    candidate: Candidate, stencil: Stencil, expects_noise: bool, is_thorough: bool
) -> Analysis | None:
    """None if a call fails. Only if `is_thorough` are residuals or wide elements coupled."""
    noise, scale = _known_noise(candidate, stencil), candidate.scale
    is_due, has_looked = expects_noise and not noise.any(), False
    is_fit = candidate.functions.kind is not None
    # With very many data, a second test takes less time than finding out whether one is enough.
    has_many_data = stencil.is_dense and candidate.functions.count > p.MANY_DATA
    for _ in range(0 if stencil.has_failed else 1 + has_many_data):
        stencil.test()
    while not stencil.has_failed:
        candidate.analysis = analysis = Analysis(stencil, scale, noise)
        odd, even = (each.max() for each in analysis.unexplained)
        wanted = _without_couplings(analysis, is_thorough)
        may_couple = wanted.any()
        # Noise in a test can hide couplings that would turn a shallow bowl into a valley.
        noise_in_tests = analysis.noise_in_f if stencil.is_dense and not is_fit else 0
        hidden = p.CLEAR * p.SIGNAL_TO_NOISE * noise_in_tests
        is_resolved = np.all(analysis.axes.is_resolved & (analysis.axes.curvatures > hidden))
        # An axis that is not resolved may be a saddle's, which only the couplings would show.
        is_excused = is_fit and candidate.allowed > candidate.least
        # Noise that is expected must be measured, unless f is zero and so has none to speak of.
        is_due = is_due and not (candidate.is_bounded_by(analysis) and candidate.is_zero)
        is_complete = not is_due and (is_resolved or is_excused or not may_couple)
        holds = is_complete and candidate.is_bounded_by(analysis)
        is_sure = len(stencil.tests) > 1
        # One test may fit by luck, so it is enough only with a wide margin.
        if holds and (is_sure or candidate.is_bounded_by(Analysis(stencil, scale, noise, p.DOUBT))):
            return analysis
        # Missing couplings spoil only the even part of a test, and noise spoils both parts.
        lacks_couplings = may_couple and p.CLEAR * odd <= even
        if not (is_due or is_sure) and (holds or not lacks_couplings):
            stencil.test()
        elif is_due or not (has_looked or lacks_couplings):
            # Known noise is measured again only if a little more of it would explain the misfit.
            is_more = odd < p.MARGIN * analysis.noise_in_f and odd > candidate.rounding
            if is_due or (is_more if noise.any() else max(odd, even) > candidate.rounding):
                noise = _measured_noise(candidate, analysis, expects_noise)
            is_due, has_looked = False, not is_due
        elif may_couple:
            stencil.couple(wanted)
        else:
            return analysis
    return None


def _known_noise(candidate: Candidate, stencil: Stencil) -> Floats:
    """That of the last stencil, if it lay around this point, or else a fit's slight noise.

    Near f = 0 noise may be relative, so there it is measured anew.
    """
    last, noise = candidate.analysis, candidate.noise
    is_known = noise is not None and noise < p.SMALL * abs(candidate.f)
    if last is not None and is_known and last.stencil.distance_to(candidate.here) <= p.CLEAR:
        return last.noise
    none = np.zeros(len(stencil.functions.element_of))
    return none if candidate.slight_noise is None else candidate.slight_noise


def _without_couplings(analysis: Analysis, is_thorough: bool) -> Mask:
    """The outputs whose couplings could matter.

    JᵀJ gives most of those of residuals. The rest are of no use unless the residuals are
    curved, and under noise they repay their calls only in small fits.
    """
    stencil, functions = analysis.stencil, analysis.stencil.functions
    is_wanted = analysis.weights != 0
    is_wanted[: functions.count] = functions.kind is None or (is_thorough and _is_curved(analysis))
    widths = arrays.lengths(stencil.directions.entries)
    is_open = len(analysis.axes.slopes) > 0 and not stencil.is_coupled.any()
    most = p.MAX_WIDTH_UNDER_NOISE if functions.kind and analysis.noise.any() else p.MAX_WIDTH
    if is_thorough and functions.kind is None and not analysis.noise.any():
        most = p.VERY_WIDE
    return is_wanted[: len(widths)] & (widths <= most) & is_open


def _is_curved(analysis: Analysis) -> bool:
    """Whether the residuals' own curvature stands out from the errors."""
    scatter = analysis.unexplained[0].max() + analysis.noise_in_f
    mixed = analysis.even @ analysis.weights[: len(analysis.noise)]
    curvature = np.abs([*analysis.stencil.hessian(analysis.weights).diagonal(), *mixed]).max()
    return bool(p.MARGIN * scatter < curvature)


def _measured_noise(candidate: Candidate, analysis: Analysis, is_expected: bool) -> Floats:
    if not (is_expected or analysis.noise.any()) and candidate.look_for_slight_noise().any():
        return _known_noise(candidate, analysis.stencil)
    noise = _shown(candidate, analysis)
    if analysis.noise.any():  # on too wide a stencil the function's shape would pass for more
        noise = np.minimum(noise, p.CLEAR * analysis.noise.max())
        return np.hypot(noise, analysis.noise) / np.sqrt(2)
    if noise.any() and not is_expected:  # a kink beside x may have crossed that line
        return np.minimum(noise, 2 * _shown(candidate, analysis))
    return noise


def _shown(candidate: Candidate, analysis: Analysis) -> Floats:
    """The scatter on a line is noise only if it is a fair part of the stencil's misfit."""
    scatter, own = analysis.stencil.scatter(), slice(analysis.stencil.functions.count)
    is_shown = scatter >= p.TINY * np.abs([*analysis.odd, *analysis.even]).max(axis=0)
    both = analysis.sensitivities * [scatter, np.abs(analysis.odd).max(axis=0)]
    in_f = norms(both[:, own], 1)
    is_shown[own] = in_f[0] >= p.TINY * in_f[1]
    noise = scatter * (is_shown & (scatter > p.ROUNDING * analysis.terms[: len(scatter)]))
    # In a few residuals, and as large as the scatter of the data, it comes from jumps.
    is_large = noise[own].max() ** 2 > p.TINY * (candidate.variance or np.inf)
    return noise * (not is_large or np.mean(noise[own] > 0) > p.SMALL)
