"""The test of one point, from the first stencil to the verdict."""

import warnings

import numpy as np

from psbench.solver.certificate import trials, verdict
from psbench.solver.certificate.bound import Analysis
from psbench.solver.certificate.candidate import Candidate
from psbench.solver.certificate.kinks import at_a_kink
from psbench.solver.certificate.measuring import measured
from psbench.solver.certificate.pattern import output_with_a_hidden_variable
from psbench.solver.certificate.scan import after_scanning
from psbench.solver.certificate.sizing import Hints, Sizing
from psbench.solver.certificate.verdict import Verdict
from psbench.solver.sampling import parameters as p
from psbench.solver.status import MESSAGES, Status


def certify(candidate: Candidate, hints: Hints) -> Verdict:
    """Confirm the point, or find a better one, or say why neither can be done."""
    functions, given = candidate.functions, candidate.here
    again = functions.sample(given.x)
    if not abs(functions.f(again.outputs)) + again.outputs.sum() < np.inf:
        return candidate.verdict(Status.STALLED, verdict.FAILING)
    candidate.stand_at(again)
    if functions.n == 0:
        return candidate.verdict(Status.CONVERGED, verdict.FIXED)
    if candidate.variance is None:
        sizes = np.maximum(candidate.scale, 2 * hints.spans)
        candidate.variation = candidate.change_over(sizes * candidate.signs(functions.n))
    repeat = np.abs(functions.terms(given.outputs) - functions.terms(again.outputs)).sum()
    candidate.is_random = np.array_equal(given.x, again.x) and candidate.is_noise(repeat)
    if candidate.on_move is not None and (zero := trials.snapped(candidate)):
        return candidate.better(zero)
    # Noise spoils a narrow stencil, and with many variables a look for it is cheaper than one.
    # Very many data determine them so sharply that slight noise does no harm.
    is_dear = functions.n > max(p.FEW, p.TINY * functions.count) and hints.hessian is not None
    if is_dear and not candidate.analysis and candidate.look_for_slight_noise().any():
        hints = hints._replace(noise=candidate.look_for_slight_noise())
    found = _on_stencils(candidate, Sizing(candidate, hints))
    if found and (found.status is not None or not hints.is_last):
        return found
    if found:
        candidate.move(found.sample)
    if candidate.noise is not None:
        return candidate.verdict(Status.NOISE_LIMITED, verdict.HIDDEN)
    kinked = at_a_kink(candidate)
    if kinked.status == Status.CONVERGED and _may_be_a_valley(candidate):
        return candidate.verdict(Status.STALLED, MESSAGES[Status.STALLED])
    return kinked


def _may_be_a_valley(candidate: Candidate) -> bool:
    """Cutting planes can also stop in a smooth valley, where a fresh stencil sees no kink."""
    candidate.analysis = None
    stencil = Sizing(candidate, Hints()).stencil()
    if (analysis := measured(candidate, stencil, False, False)) is None:
        return False
    is_smooth = np.max(analysis.unexplained) < p.TINY * np.abs(analysis.gradient).max()
    return is_smooth or trials.lower_point(candidate, analysis)[0] is not None


def _on_stencils(candidate: Candidate, sizing: Sizing) -> Verdict | None:
    """None if no smooth model, with or without noise, explains the values."""
    functions, failures = candidate.functions, 0
    is_dear_fit = candidate.variance and functions.n > p.FEW
    for number in range(p.ROUNDS):
        stencil = sizing.stencil()
        if (analysis := measured(candidate, stencil, sizing.expects_noise, number > 0)) is None:
            if (failures := failures + 1) > 2:
                return candidate.verdict(Status.STALLED, verdict.FAILING)
            sizing.retreat(stencil)
            continue
        row = None if number or candidate.is_random else output_with_a_hidden_variable(analysis)
        if row is not None:
            warnings.warn(message := verdict.hidden_variable(functions.name(row)), stacklevel=1)
            return candidate.verdict(Status.STALLED, message)
        # A stencil that was not made for a fit's noise may confirm x, but would spoil its errors.
        is_too_narrow = candidate.variance and candidate.noise and not sizing.knows_noise
        found, is_refuted = (None, False) if is_too_narrow else _judged(candidate, analysis)
        if found:
            return found
        if candidate.violation() > 1 and analysis.is_linear_enough.all() and not is_too_narrow:
            return candidate.verdict(Status.INFEASIBLE, "")
        # Residuals may yet be explained by their curvature, or by jumps on a wider stencil.
        # But a large noisy fit that a few stencils have not settled is seldom worth more.
        is_vain = is_refuted or (is_dear_fit and analysis.noise.any() and not is_too_narrow)
        if (is_vain and (number > 2 or functions.kind is None)) or not sizing.reshape(number):
            break
    return None


def _judged(candidate: Candidate, analysis: Analysis) -> tuple[Verdict | None, bool]:
    """What comes of this stencil, if anything, and whether its trials refute a smooth model."""
    stencil, is_refuted = analysis.stencil, False
    for _ in range(p.CORRECTIONS):
        if candidate.violation() <= 1:
            # In a fit or under noise, a step that promises enough is tried even if the bound holds.
            is_strict = candidate.allowed == candidate.least and not candidate.variance
            is_close = is_strict or not candidate.is_worth_a_step(analysis.predicted)
            if is_close and candidate.is_bounded_by(analysis):
                break
            better, is_refuted = trials.lower_point(candidate, analysis)
        else:
            better = trials.restored(candidate, analysis)
        if better is None:
            break
        # A noisy stencil of values is wide, so its model is poor near the edge.
        edge = 1 / 2 if candidate.noise and candidate.functions.kind is None else 1
        if candidate.on_move is None or stencil.distance_to(better) > edge:
            return candidate.better(better), False
        candidate.move(better)
        stencil.here = better
        candidate.analysis = analysis = Analysis(stencil, candidate.scale, analysis.noise)
    if candidate.violation() <= 1 and candidate.is_bounded_by(analysis) and not is_refuted:
        return after_scanning(candidate, analysis), False
    return None, is_refuted
