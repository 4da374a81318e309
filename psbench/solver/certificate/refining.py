"""Add digits to a point that has been confirmed."""

from dataclasses import replace

import numpy as np

from psbench.solver.certificate.bound import Analysis
from psbench.solver.certificate.candidate import Candidate
from psbench.solver.certificate.stencil import Stencil, is_diagonal
from psbench.solver.certificate.trials import tried
from psbench.solver.sampling import parameters as p


def refine_by_newton(candidate: Candidate, analysis: Analysis) -> None:
    """Newton's steps on the confirmed model add digits to x, and to the Jacobian of a fit."""
    functions, stencil = candidate.functions, analysis.stencil
    is_fit = functions.kind is not None
    is_boxed = is_diagonal(stencil.basis) and not functions.is_unrelaxable.any()
    for _ in range(p.CORRECTIONS):
        u, predicted = analysis.axes.step(p.SMALL)
        # A step that f cannot feel is not worth the digits of a fit's Jacobian that it would cost.
        near = p.AT_X * candidate.scale * (is_fit and 0 < predicted < p.TINY * candidate.rounding)
        is_close = np.all(np.abs(stencil.basis @ u) <= np.maximum(candidate.tolerances.x, near))
        is_worthwhile = predicted > 0 or candidate.violation() > p.TINY
        is_worthwhile &= not (is_fit and is_close) or predicted > candidate.threshold / 2
        sample, change = tried(candidate, analysis, u) if is_worthwhile else (None, np.inf)
        is_no_worse = change <= candidate.rounding + analysis.complementarity
        if sample is not None and is_no_worse:
            candidate.move(sample)
        # The Jacobian of a fit must be that at x. Other slopes are needed only for another step.
        has_moved = np.any(abs(candidate.here.x - stencil.centre.x) > p.AT_X * candidate.scale)
        is_due = has_moved if is_fit else is_no_worse and not is_close
        if not (is_due and (is_boxed or (is_fit and stencil.fits_around(candidate.here)))):
            return
        stencil.recentre(candidate.here)
        if stencil.has_failed:
            return
        candidate.analysis = analysis = Analysis(stencil, candidate.scale, analysis.noise)
        if candidate.tolerances.is_coarse:
            return


def refine_by_averaging(candidate: Candidate, analysis: Analysis) -> None:
    """Under noise, the k-th step is 1/k of Newton's, from slopes that are measured anew each time.

    Their errors then average out, as in Robbins and Monro (1951). One step is enough where the
    noise is slight, and in a fit, whose data leave x far less certain than the noise does.
    """
    functions, basis, axes = candidate.functions, analysis.stencil.basis, analysis.axes
    is_slight = candidate.is_zero or analysis.noise_in_f < p.SMALL * candidate.least
    is_once = is_slight or functions.kind is not None or candidate.tolerances.is_coarse
    slack = min(p.CLEAR * candidate.threshold, 2 * candidate.allowed)
    for count in range(1, p.CORRECTIONS + 1):
        u, predicted = axes.step(p.SMALL)
        if (predicted > 0 or candidate.violation() > p.TINY) and np.abs(u).max(initial=0) <= 1:
            sample, change = tried(candidate, analysis, u / count)
            if sample is not None and change <= slack:
                candidate.move(sample)
        if is_once or count == p.CORRECTIONS:
            return
        # Another width meets other errors, even if the noise is not random.
        share = candidate.random.uniform(1 / 2, 1)
        fresh = Stencil(functions, candidate.here, share * basis, candidate.random)
        gradient = analysis.weights @ fresh.slopes(fresh.offset) / share
        axes = replace(axes, slopes=gradient @ axes.vectors)
