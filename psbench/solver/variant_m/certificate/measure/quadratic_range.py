"""How far f rises as its quadratic model says. That, and not its size, earns it a tolerance.

The rise depends on no constant in f, and on no origin or unit of x. It is measured the way that
Newton's step goes, so a small part of f that has not converged is judged by its own shape.
"""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.variant_m.certificate import remainder
from psbench.solver.variant_m.certificate.analysis.axes import Axes
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.measure.trials import rise_of, try_step
from psbench.solver.variant_m.certificate.stencil import widths
from psbench.solver.variant_m.certificate.tolerance import SHARE_OF_QUADRATIC_RISE, earned_decrease
from psbench.solver.variant_m.sampling.functions import Sample

_MARGIN = 2.0  # on the rise that is needed
_SHRINKING = 25.0  # of the rise, from one trial to the next
_AGREEMENT = 3.0  # the factor by which f's rise may differ from the model's
_SLIDE = 3.0  # least tolerances, by the slope: the curvature may take back some of that
_BLOCKED = 0.25  # of the rise: a step that leaves less has met a bound


def earns_tolerance(candidate: Candidate, analysis: Analysis) -> bool:
    """Whether f's shape justifies what the bound leaves. If not, the tolerance is lowered."""
    if remainder.is_tolerance_earned(candidate.known, analysis):
        return True
    is_bounded = remainder.leaves_no_decrease(candidate.known, analysis)
    is_short = remainder.is_short_of_constraints(candidate.known, analysis)
    if is_bounded and (is_short or remainder.may_hide_a_well(candidate.known, analysis)):
        candidate.learn(tolerance_cap=earned_decrease(candidate.known.f, 0))
        return False
    if analysis.axes.resolved_decrease <= candidate.known.least_tolerance:
        return True
    left = min(analysis.axes.resolved_decrease, candidate.decreases.tolerance)
    needed = _MARGIN * left / SHARE_OF_QUADRATIC_RISE
    if candidate.known.quadratic_rise >= needed:
        return True
    rise = _rise_of_a_quadratic(candidate, analysis, needed)
    if rise is None:
        rise = _quadratic_rise(candidate, analysis, needed)
    candidate.learn(quadratic_rise=rise)
    if rise < needed:
        candidate.learn(tolerance_cap=earned_decrease(candidate.known.f, rise))
    return rise == needed


def slide_down_valley(candidate: Candidate, analysis: Analysis) -> Sample | None:
    """A lower point along the axes that are not resolved, if they slope.

    They have no quadratic rise, so any decrease along them matters, down to the last digits of f.
    """
    known = candidate.known
    if not known.must_earn_tolerance:
        return None
    u = analysis.axes.step_down_sure_slopes(_SLIDE * known.least_tolerance)
    if not u.any():
        return None
    trial = try_step(candidate, analysis, u)
    if not trial.change < -known.least_tolerance:
        return None
    candidate.learn(tolerance_cap=earned_decrease(known.f, 0))
    return trial.sample


def _rise_of_a_quadratic(candidate: Candidate, analysis: Analysis, needed: float) -> float | None:
    """The rise over the scale that a check has chosen, if it is too small and f is a quadratic."""
    known = candidate.known
    if (scale := known.tolerances.chosen_scale) is None:
        return None
    u = _step_with_rise(analysis.axes, needed)
    rise = needed / widths(analysis.stencil.basis @ u[:, None], scale)[0] ** 2
    if not rise < needed:
        return None
    over_the_whole_scale = u / widths(analysis.stencil.basis @ u[:, None], candidate.scale)[0]
    return rise if _follows_model(candidate, analysis, over_the_whole_scale) else None


def _quadratic_rise(candidate: Candidate, analysis: Analysis, rise: float) -> float:
    """This rise, or the first smaller one up to which the model holds."""
    u = _step_with_rise(analysis.axes, rise)
    # Within the stencil, the model has been tested already.
    while 1 < np.abs(u).max() < np.inf and not _follows_model(candidate, analysis, u):
        rise /= _SHRINKING
        u /= np.sqrt(_SHRINKING)
    return rise


def _step_with_rise(axes: Axes, rise: float) -> Floats:
    """Downhill along the resolved axes. Each has the same share of the rise as of the bound."""
    resolved = axes.is_resolved
    decreases = axes.decreases[resolved]
    shares = decreases / decreases.sum() if decreases.any() else 1 / len(decreases)
    lengths = np.sqrt(2 * rise * shares / axes.curvatures[resolved])
    return axes.vectors[:, resolved] @ np.copysign(lengths, -axes.slopes[resolved])


def _follows_model(candidate: Candidate, analysis: Analysis, u: Floats) -> bool:
    """One side is enough, unless a bound or a failed call is in its way."""
    wanted_rise = u @ (analysis.lagrangian.hessian @ u) / 2
    for side in u, -u:
        rise = rise_of(candidate, analysis, try_step(candidate, analysis, side))
        if rise is not None and rise.predicted >= _BLOCKED * wanted_rise:
            return bool(1 / _AGREEMENT < rise.actual / rise.predicted < _AGREEMENT)
    return False
