"""Show the noise in each output. A misfit is not noise until it has been shown to be."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.algebra.matrices import norms
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.tolerance import ROUNDING
from psbench.solver.variant_m.sampling.noise import slight_noise

_SLIGHT = 0.01  # of the data's standard deviation: more may come from one jump, some way from x
_ABSOLUTE = 0.1  # of |f|: noise beyond this may be relative, and so fall with f
_NEARBY = 4.0  # stencils: noise that was measured so near holds here
_MAX_GROWTH = 4.0  # of the noise, from one measurement to the next
_MAX_OVER_SECOND_LINE = 2
_SHARE_OF_MISFIT = 0.01  # a scatter below this is not its cause
_AS_LARGE_AS_DATA = 0.01  # of the data's variance
_FEW_RESIDUALS = 0.1  # of all


def look_for_slight_noise(candidate: Candidate) -> Floats:
    """The noise in the residuals of a fit, such as an ODE solver leaves. It is sought only once."""
    known = candidate.known
    if candidate.slight_noise is None and known.variance and not known.is_random:
        found = slight_noise(known.functions, known.here, known.scale, candidate.random)
        is_slight = found.max() < _SLIGHT * np.sqrt(known.variance)
        candidate.slight_noise = found * is_slight
    return np.zeros(1) if candidate.slight_noise is None else candidate.slight_noise


def known_noise(candidate: Candidate) -> Floats:
    """That of the last stencil, if it lay around this point, or else a fit's slight noise."""
    last = candidate.known.analysis
    is_absolute = 0 < candidate.decreases.noise < _ABSOLUTE * abs(candidate.known.f)
    if last is not None and is_absolute and last.stencil.distance_to(candidate.here) <= _NEARBY:
        return last.noise
    if candidate.slight_noise is not None:
        return candidate.slight_noise
    return np.zeros(candidate.functions.measured_count)


def measure_noise(candidate: Candidate, analysis: Analysis, is_expected: bool) -> Floats:
    """The standard deviation of each output, pooled with any earlier measurement."""
    earlier = analysis.noise
    is_a_surprise = not (is_expected or earlier.any())
    if is_a_surprise and look_for_slight_noise(candidate).any():
        return known_noise(candidate)
    noise = _noise_on_a_line(candidate, analysis)
    if earlier.any():
        # On too wide a stencil, the function's shape would pass for more.
        noise = np.minimum(noise, _MAX_GROWTH * earlier.max())
        return np.hypot(noise, earlier) / np.sqrt(2)
    if is_a_surprise and noise.any():  # a kink beside x may have crossed that line
        return np.minimum(noise, _MAX_OVER_SECOND_LINE * _noise_on_a_line(candidate, analysis))
    return noise


def _noise_on_a_line(candidate: Candidate, analysis: Analysis) -> Floats:
    """The scatter on a line, where it is more than rounding, and a fair part of the misfit."""
    errors = analysis.errors
    objective = candidate.functions.objective
    scatter = analysis.stencil.scatter()
    is_shown = scatter >= _SHARE_OF_MISFIT * errors.worst_misfits
    # The outputs of f are judged together.
    effects = errors.sensitivities * [scatter, np.abs(errors.odd).max(axis=0)]
    scatter_in_f, misfit_in_f = norms(effects[:, objective], 1)
    is_shown[objective] = scatter_in_f >= _SHARE_OF_MISFIT * misfit_in_f
    is_beyond_rounding = scatter > ROUNDING * errors.terms[: len(scatter)]
    noise = scatter * (is_shown & is_beyond_rounding)
    return noise * (not _comes_from_jumps(noise[objective], candidate.known.variance))


def _comes_from_jumps(noise: Floats, variance: float | None) -> bool:
    """It does if it is in a few residuals of a fit, and as large as the scatter of the data."""
    if not variance:
        return False
    is_large = noise.max() ** 2 > _AS_LARGE_AS_DATA * variance
    return bool(is_large and np.mean(noise > 0) <= _FEW_RESIDUALS)
