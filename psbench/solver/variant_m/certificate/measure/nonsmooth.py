"""The test where no smooth model has fitted."""

import numpy as np

from psbench.solver.status import MESSAGES, Status
from psbench.solver.variant_m.certificate import decide, messages
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.measure.balance import balance_scale
from psbench.solver.variant_m.certificate.measure.conical_range import measure_tolerance_at_a_kink
from psbench.solver.variant_m.certificate.measure.cutting_planes import CuttingPlanes
from psbench.solver.variant_m.certificate.measure.hints import Hints
from psbench.solver.variant_m.certificate.measure.sequence import measure
from psbench.solver.variant_m.certificate.measure.sizing import StencilPlanner
from psbench.solver.variant_m.certificate.measure.trials import seek_lower_point
from psbench.solver.variant_m.certificate.verdict import Verdict

_MAX_VARIABLES = 1000
_MAX_GRADIENT_COST_OF_RESIDUALS = 8  # evaluations
_SMOOTH = 0.01  # of the gradient: a stencil with a smaller misfit sees no kink


def try_at_a_kink(candidate: Candidate, hints: Hints) -> Verdict:
    analysis = candidate.known.analysis
    assert analysis is not None
    reason = _name_the_kink(analysis)
    if not _may_use_cutting_planes(candidate, analysis):
        return decide.conclusion(candidate.known, Status.STALLED, reason)

    shows_no_kink = decide.is_smooth_and_infeasible(candidate.known, analysis)
    balance_scale(candidate)
    measure_tolerance_at_a_kink(candidate)
    start = candidate.here
    planes = CuttingPlanes(candidate)
    is_confirmed = planes.confirm()
    if is_confirmed and candidate.may_move and candidate.known.must_earn_tolerance:
        planes.refine()
    if planes.has_refuted_start:
        return decide.better_point(candidate.known, candidate.here)._replace(is_feasible=True)
    if shows_no_kink and not planes.is_feasible:
        return decide.conclusion(candidate.known, Status.INFEASIBLE, "")
    sample = candidate.here if candidate.may_move else start
    verdict = decide.kink_verdict(candidate.known, sample, planes.is_feasible, is_confirmed, reason)
    if verdict.status != Status.CONVERGED or not _may_be_a_valley(candidate, hints):
        return verdict
    has_come_far = abs(candidate.known.change_to(start)) > candidate.decreases.significant
    if has_come_far and candidate.may_move and not hints.is_last:  # the kink may lie behind
        return decide.better_point(candidate.known, candidate.here)
    return decide.conclusion(candidate.known, Status.STALLED, MESSAGES[Status.STALLED])


def _name_the_kink(analysis: Analysis) -> str:
    """Blame a constraint that its tangent has missed, or else the output of the worst misfit."""
    functions = analysis.stencil.functions
    if analysis.is_nearly_linear.all():
        misfits = np.abs(analysis.errors.even).max(axis=0)
        output = int(np.argmax(misfits * np.abs(analysis.lagrangian.weights[: len(misfits)])))
    else:
        output = functions.objective_count + int(np.argmin(analysis.is_nearly_linear))
    return messages.nonsmooth(functions.name(output), output >= functions.objective_count)


def _may_use_cutting_planes(candidate: Candidate, analysis: Analysis) -> bool:
    functions = candidate.functions
    is_costly = analysis.stencil.directions.cost > _MAX_GRADIENT_COST_OF_RESIDUALS
    if functions.n > _MAX_VARIABLES or (functions.is_least_squares and is_costly):
        return False
    return candidate.may_move or candidate.known.is_feasible()


def _may_be_a_valley(candidate: Candidate, hints: Hints) -> bool:
    """Cutting planes can also stop in a smooth valley, where a fresh stencil sees no kink."""
    candidate.learn(analysis=None)
    stencil = StencilPlanner(candidate, Hints()).stencil()
    analysis = measure(candidate, stencil, expects_noise=False, is_thorough=False)
    if analysis is None:
        return False
    misfit = np.max(analysis.errors.unexplained)
    if misfit < _SMOOTH * np.abs(analysis.lagrangian.gradient).max():
        return True
    return seek_lower_point(candidate, analysis, hints.aim).lower is not None
