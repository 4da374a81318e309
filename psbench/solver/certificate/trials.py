"""Try the steps that the stencil's model recommends."""

from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.certificate.bound import Analysis
from psbench.solver.certificate.candidate import Candidate
from psbench.solver.certificate.stencil import is_diagonal, widths
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Sample


class Trial(NamedTuple):
    sample: Sample | None  # None if the step is none
    change: float  # in f; infinite unless the point is feasible


def tried(candidate: Candidate, analysis: Analysis, u: Floats) -> Trial:
    """A step along the active constraints."""
    sample = analysis.linearization.trial(candidate.here, u, analysis.held, candidate.allowances)
    if sample is None or not candidate.violation(sample) <= 1:
        return Trial(sample, np.inf)
    return Trial(sample, float(np.fmin(candidate.change_to(sample), np.inf)))


def lower_point(candidate: Candidate, analysis: Analysis) -> tuple[Sample | None, bool]:
    """From Newton's step or a shorter one. Also whether their errors refute a smooth model."""
    radius, threshold, is_noisy = 1.0, candidate.threshold, candidate.noise is not None
    if analysis.axes.is_resolved.all() and not candidate.is_worth_a_step(analysis.predicted):
        radius /= p.TINY  # the scale is too small, as after a variable has passed near zero
    errors: list[float] = []
    for _ in range(p.ROUNDS):
        u, predicted = analysis.axes.step(radius)
        if not candidate.is_worth_a_step(predicted := predicted + analysis.complementarity):
            break
        trial, is_within = tried(candidate, analysis, u), np.abs(u).max(initial=0) <= 1
        # Under noise, the model of the whole stencil is better evidence than one value.
        is_trusted = is_within and is_noisy and analysis.axes.is_resolved.all()
        enough = max(threshold / 2, p.TINY * candidate.allowed)
        if trial.change < (p.CLEAR * threshold if is_trusted and candidate.on_move else -enough):
            return trial.sample, False
        errors.append(trial.change + predicted)
        # A smooth function's error falls at least with the square of the step.
        if len(errors) > 2 and not is_noisy and not errors[-2] > errors[-1] * p.NOISE_MARGIN**2 / 2:
            return None, True
        if is_within or trial.sample is None:
            break
        length = widths(analysis.stencil.basis @ u[:, None], candidate.scale)[0]
        radius = min(radius, length) / p.NOISE_MARGIN
    return None, False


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


def refine(candidate: Candidate, analysis: Analysis) -> None:
    """Newton's steps on a confirmed model add digits to x, and to the Jacobian of a fit."""
    functions, stencil = candidate.functions, analysis.stencil
    is_fit = functions.kind is not None
    is_boxed = is_diagonal(stencil.basis) and not functions.is_unrelaxable.any()
    for _ in range(p.CORRECTIONS):
        u, predicted = analysis.axes.step(p.SMALL)
        # A step that f cannot feel is not worth the digits of a fit's Jacobian that it would cost.
        near = p.AT_X * candidate.scale * (is_fit and 0 < predicted < p.TINY * candidate.rounding)
        is_close = np.all(np.abs(stencil.basis @ u) <= np.maximum(candidate.tolerances.x, near))
        is_worthwhile = predicted > 0 or candidate.violation() > p.TINY
        if candidate.noise is not None:
            is_worthwhile &= np.abs(u).max(initial=0) <= 1
            slack = min(p.CLEAR * candidate.threshold, 2 * candidate.allowed)
        else:
            is_worthwhile &= not (is_fit and is_close) or predicted > candidate.threshold / 2
            slack = candidate.rounding + analysis.complementarity
        trial = tried(candidate, analysis, u) if is_worthwhile else Trial(None, np.inf)
        if trial.sample is not None and trial.change <= slack:
            candidate.move(trial.sample)
        # The Jacobian of a fit must be that at x. Other slopes are needed only for another step.
        has_moved = np.any(abs(candidate.here.x - stencil.centre.x) > p.AT_X * candidate.scale)
        is_due = has_moved if is_fit else trial.change <= slack and not is_close
        has_room = is_boxed or (is_fit and stencil.fits_around(candidate.here))
        if candidate.noise is not None or not (is_due and has_room):
            return
        stencil.recentre(candidate.here)
        if stencil.has_failed:
            return
        candidate.analysis = analysis = Analysis(stencil, candidate.scale, analysis.noise)
        if candidate.tolerances.is_coarse:
            return
