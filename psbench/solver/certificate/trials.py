"""Try the steps that the stencil's model recommends."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.certificate.bound import Analysis
from psbench.solver.certificate.candidate import Candidate
from psbench.solver.certificate.stencil import widths
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Sample


def tried(candidate: Candidate, analysis: Analysis, u: Floats) -> tuple[Sample | None, float]:
    """The end of a step along the active constraints, and the change in f there.

    The end is None if the step is none. The change is infinite unless the end is feasible.
    """
    sample = analysis.linearization.trial(candidate.here, u, analysis.held, candidate.allowances)
    if sample is None or not candidate.violation(sample) <= 1:
        return sample, np.inf
    return sample, float(np.fmin(candidate.change_to(sample), np.inf))


def lower_point(candidate: Candidate, analysis: Analysis) -> tuple[Sample | None, bool]:
    """From Newton's step or a shorter one. Also whether their errors refute a smooth model."""
    radius, is_noisy = 1.0, candidate.noise is not None
    if analysis.axes.is_resolved.all() and not candidate.is_worth_a_step(analysis.predicted):
        radius /= p.TINY  # the scale is too small, as after a variable has passed near zero
    aim = 1 if is_noisy else candidate.tolerances.aim
    errors: list[float] = []
    for _ in range(p.ROUNDS):
        u, predicted = analysis.axes.step(radius)
        if not candidate.is_worth_a_step((predicted := predicted + analysis.complementarity) / aim):
            break
        (sample, change), is_within = tried(candidate, analysis, u), np.abs(u).max(initial=0) <= 1
        if change < -aim * _least_gain(candidate, analysis, is_within):
            return sample, False
        errors.append(change + predicted)
        # A smooth function's error falls at least with the square of the step.
        if len(errors) > 2 and not is_noisy and not errors[-2] > errors[-1] * p.NOISE_MARGIN**2 / 2:
            return None, True
        if is_within or sample is None:
            break
        length = widths(analysis.stencil.basis @ u[:, None], candidate.scale)[0]
        radius = min(radius, length) / p.NOISE_MARGIN
    return None, False


def _least_gain(candidate: Candidate, analysis: Analysis, is_within: bool) -> float:
    """That makes a step worth taking. `is_within` says that it stays within the stencil."""
    if candidate.on_move is not None and analysis.axes.is_resolved.all():
        if candidate.noise is None:  # in a curved valley, a step gains only a part of what is left
            return p.SMALL * candidate.threshold
        if is_within:  # the model of the whole stencil is better evidence than one noisy value
            return -p.CLEAR * candidate.threshold
    # A point whose bound holds is not given up for a trifle, as the next needs a stencil too.
    share = p.SMALL if analysis.bound <= candidate.allowed else p.TINY
    return max(candidate.threshold / 2, share * candidate.allowed)


def restored(candidate: Candidate, analysis: Analysis) -> Sample | None:
    """A point that is feasible, or at least far less infeasible."""
    nowhere, none = np.zeros(candidate.functions.n), np.zeros(len(analysis.held))
    sample = analysis.linearization.trial(candidate.here, nowhere, none, candidate.allowances)
    enough = max(1, candidate.violation() / 2)
    return sample if sample is not None and candidate.violation(sample) < enough else None


def snapped(candidate: Candidate) -> Sample | None:
    """Variables that tend to zero with f never arrive, so zero itself is tried."""
    is_tiny = (np.abs(x := candidate.here.x) < p.FIRST_WIDTH * candidate.scale) & (x != 0)
    if not is_tiny.any() or not 0 < candidate.f <= p.SHARE_OF_F * candidate.variation < np.inf:
        return None
    sample = candidate.functions.sample(np.where(is_tiny, 0, x))
    is_lower = abs(candidate.functions.f(sample.outputs)) < p.ROUNDING * candidate.f
    return sample if is_lower and candidate.violation(sample) <= 1 else None
