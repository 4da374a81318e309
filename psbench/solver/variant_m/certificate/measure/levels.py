"""How much f varies around x, which tells a constant in it, and a zero, for what they are."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.variant_m.certificate import remainder
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.tolerance import ROUNDING, ZERO
from psbench.solver.variant_m.sampling.functions import Sample

_DISTANCE = 0.3  # of the scale
_LONGER_FOR_VARIATION = 2.0
_NEARBY = 1e-4  # of that distance
_NEARLY_ZERO_X = 1e-4  # of its scale
_NEARLY_ZERO_F = 3e-5  # of its variation


def measure_variation(candidate: Candidate) -> None:
    """The change in f at one point, a fair distance off in every variable."""
    step = _LONGER_FOR_VARIATION * candidate.scale * candidate.random_signs(len(candidate.scale))
    candidate.learn(variation=_change_over(candidate, step))


def zero_level(candidate: Candidate) -> float:
    """A change in f beside which it counts as zero. It is measured once, when first needed.

    Neither too large a scale must swell it, nor an f that explodes on one side.
    """
    if candidate.known.zero_level is not None:
        return candidate.known.zero_level
    sizes = candidate.scale
    if candidate.known.f != 0:
        sizes = np.minimum(np.abs(candidate.here.x), sizes)
    if (chosen := candidate.known.tolerances.chosen_scale) is not None:
        sizes = np.minimum(chosen, sizes)
    step = sizes * candidate.random_signs(len(sizes))
    level = min(_change_over(candidate, step), _change_over(candidate, -step))
    if chosen is not None:  # a check has seen no fall of f, so f must be small nearby too
        level = min(level, _change_over(candidate, _NEARBY * step) / ZERO)
    candidate.learn(zero_level=level)
    return level


def _change_over(candidate: Candidate, step: Floats) -> float:
    """Its size. A variable that would leave its bounds goes the other way."""
    functions = candidate.functions
    x = candidate.here.x
    step = _DISTANCE * step
    leaves_bounds = (x + step < functions.lower) | (x + step > functions.upper)
    sample = functions.sample(x + np.where(leaves_bounds, -step, step))
    return float(np.nan_to_num(abs(candidate.known.change_to(sample)), posinf=0))


def is_bounded(candidate: Candidate, analysis: Analysis) -> bool:
    """Whether the analysis leaves no decrease that matters. If it does, f may yet be zero."""
    if remainder.leaves_no_decrease(candidate.known, analysis):
        return True
    may_be_zero = remainder.may_be_zero(candidate.known, analysis)
    is_zero = may_be_zero and remainder.counts_as_zero(candidate.known, zero_level(candidate))
    if is_zero != candidate.known.is_zero:
        candidate.learn(is_zero=is_zero)
    return remainder.is_bounded_at_zero(candidate.known, analysis)


def exact_zero(candidate: Candidate) -> Sample | None:
    """Variables that tend to zero with f never arrive, so zero itself is tried."""
    known = candidate.known
    x = known.here.x
    is_nearly_zero = (np.abs(x) < _NEARLY_ZERO_X * known.scale) & (x != 0)
    is_f_nearly_zero = 0 < known.f <= _NEARLY_ZERO_F * known.variation < np.inf
    if not (is_nearly_zero.any() and is_f_nearly_zero):
        return None
    sample = candidate.functions.sample(np.where(is_nearly_zero, 0, x))
    has_vanished = abs(candidate.functions.f(sample.outputs)) < ROUNDING * known.f
    return sample if has_vanished and known.is_feasible(sample) else None
