"""The test of one point, from its first call to the verdict."""

import numpy as np

from psbench.solver.status import Status
from psbench.solver.variant_m.certificate import decide, messages
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.measure import levels
from psbench.solver.variant_m.certificate.measure.hints import Hints
from psbench.solver.variant_m.certificate.measure.nonsmooth import try_at_a_kink
from psbench.solver.variant_m.certificate.measure.smooth import try_smooth_models
from psbench.solver.variant_m.certificate.verdict import Verdict
from psbench.solver.variant_m.sampling.functions import Sample


def certify(candidate: Candidate, hints: Hints) -> Verdict:
    """Confirm the point, or find a better one, or say why neither can be done."""
    functions = candidate.functions
    given = candidate.here
    again = functions.sample(given.x)  # it trusts no value but those that it has asked for
    has_failed = not abs(functions.f(again.outputs)) + again.outputs.sum() < np.inf
    if has_failed:
        return decide.conclusion(candidate.known, Status.STALLED, messages.FAILING)
    candidate.learn(here=again)
    if functions.n == 0:
        return decide.fixed_verdict(candidate.known)

    if not candidate.known.is_fit:
        levels.measure_variation(candidate)
    candidate.learn(is_random=_differs_at_the_same_point(candidate, given))
    if candidate.may_move and (zero := levels.exact_zero(candidate)) is not None:
        return decide.better_point(candidate.known, zero)
    return _concluded(candidate, hints, try_smooth_models(candidate, hints))


def reconfirm(candidate: Candidate, hints: Hints, confirmed: Verdict) -> Verdict:
    """The verdict on a confirmed candidate that has since been moved, to refine it."""
    latest = candidate.known.analysis
    assert latest is not None and confirmed.status is not None
    promises_more = latest.predicted > candidate.decreases.largest_remaining
    has_lost_its_bound = promises_more and not levels.is_bounded(candidate, latest)
    if has_lost_its_bound or decide.has_gained_too_much(candidate.known, confirmed):
        return _concluded(candidate, hints, decide.better_point(candidate.known, candidate.here))
    return decide.conclusion(candidate.known, confirmed.status, confirmed.message)


def _differs_at_the_same_point(candidate: Candidate, given: Sample) -> bool:
    terms = candidate.functions.terms
    difference = np.abs(terms(given.outputs) - terms(candidate.here.outputs)).sum()
    return np.array_equal(given.x, candidate.here.x) and candidate.decreases.is_noise(difference)


def _concluded(candidate: Candidate, hints: Hints, smooth: Verdict | None) -> Verdict:
    """The verdict of the smooth models, if they have one that the search can use."""
    if smooth is not None:
        if smooth.status is not None or not hints.is_last:
            return smooth
        candidate.move(smooth.sample)
    if candidate.decreases.noise:
        return decide.conclusion(candidate.known, Status.NOISE_LIMITED, messages.HIDDEN)
    return try_at_a_kink(candidate, hints)
