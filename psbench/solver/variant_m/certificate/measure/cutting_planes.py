"""The test at a kink: Kelley's cutting planes, within a trust region.

Each element of f, and each side of each constraint, is modelled by the largest of its tangents at
points near x. x is confirmed when the nearest tangents alone leave no decrease over the whole
scale. For convex functions this is a proof, and for others it is Clarke's condition. Until then,
the model's step is taken if it lowers f, and gives a new tangent in any case.
"""

import numpy as np

from psbench.objective.arrays import EPSILON, SMALLEST
from psbench.solver.algebra.matrices import norms
from psbench.solver.variant_m.certificate import decide
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.measure.cut_program import CutStep, best_step
from psbench.solver.variant_m.certificate.measure.tangents import Tangents
from psbench.solver.variant_m.certificate.measurements import Kink
from psbench.solver.variant_m.sampling.functions import Sample

_STEPS_PER_VARIABLE = 25  # of the widest element
_MAX_STEPS = 160
_MAX_STEPS_IN_A_FIT = 20  # whose kinks are mostly a simulator's jumps, which tangents cannot settle
_MAX_TRIES_AT_X = 4
_REFINED = 0.01  # of the tolerance

# The trust region, in the scale of x.
_FIRST_RADIUS = 0.01
_LOCAL_RADIUS = 0.003  # so that the tangents that replace distant ones are near enough
_SUCCESSFUL = 0.1  # of the predicted decrease in the merit function
_VERY_SUCCESSFUL = 0.5
_SHRINKING = 0.25
_SAME_PROMISE = 0.99  # of the decrease that was predicted for the step before

_PENALTY_OVER_MULTIPLIER = 2
_CLEAR_RELIEF = 1e-3  # of the radius
_LEAST_PENALTY = 0.1  # of the first element's slope

# Of the change in f over the tolerance on x.
_TENDS_TO_ZERO = 0.1  # a smaller |f| does
_TOLERANCE_AT_ZERO = 0.1


class CuttingPlanes:
    def __init__(self, candidate: Candidate) -> None:
        self._candidate = candidate
        self._functions = functions = candidate.functions
        self._start = candidate.here
        self._tangents = Tangents(functions, candidate.scale, candidate.random)
        self._linear = functions.linear * candidate.scale
        self._distances = candidate.known.tolerances.feasibility / candidate.scale
        of_linear = abs(self._linear) @ self._distances
        self._allowances = np.r_[np.zeros(functions.measured_count), of_linear]
        self._penalty = 0.0
        self._radius = _FIRST_RADIUS
        self._rejected_promise = np.inf  # the decrease predicted for the last step, if it failed

    @property
    def is_feasible(self) -> bool:
        return self._functions.is_feasible(self._candidate.here, self._allowances)

    @property
    def has_refuted_start(self) -> bool:
        """Whether it has found a lower point, for a caller who asks about the start alone."""
        known = self._candidate.known
        if self._candidate.may_move or not self.is_feasible:
            return False
        return known.change_to(self._start) > known.decreases.tolerance

    def confirm(self) -> bool:
        """Take steps until the tangents near the candidate leave no decrease, or give up."""
        candidate = self._candidate
        tangents = self._tangents
        self._add_cuts_here(candidate.decreases.tolerance)
        most = _MAX_STEPS_IN_A_FIT if candidate.known.is_fit else _MAX_STEPS
        for _ in range(min(_STEPS_PER_VARIABLE * (tangents.directions.width + 2), most)):
            tolerance = self._tolerance()
            if self._radius < self._distances.min():
                return False
            step = best_step(candidate.known, tangents, self._radius)
            if step is None or self._is_stuck_outside(step):
                return False
            if not self._is_minimal(step, tolerance):
                has_moved = self._try(step, tolerance)
                if has_moved and self.has_refuted_start:
                    return False
            elif tangents.forget_distant(candidate.here.x):
                self._radius = _LOCAL_RADIUS
                self._add_cuts_here(tolerance)
            else:
                return True
        return False

    def refine(self) -> None:
        """Go on from a confirmed point. A cone earns any tolerance, but few steps reach its tip."""
        candidate = self._candidate
        best = candidate.here
        least_gain = max(_REFINED * self._tolerance(), candidate.known.least_tolerance)
        for _ in range(self._tangents.directions.width + 2):
            step = best_step(candidate.known, self._tangents, self._radius)
            if step is None or (step.decrease <= least_gain and self.is_feasible):
                break
            self._try(step, least_gain)
            if self.is_feasible and candidate.known.change_to(best) > 0:
                best = candidate.here
        if candidate.here is not best:
            candidate.move(best)

    def _tolerance(self) -> float:
        """Where f tends to zero no share of it will do, so the tolerance on x takes over."""
        known = self._candidate.known
        slope = self._tangents.slopes[: self._tangents.elements].sum()
        change = slope * np.min(known.tolerances.x / known.scale)
        # The last stencil has not fitted, and its slopes may have swollen the estimate of rounding.
        wanted = max(known.decreases.wanted, SMALLEST)
        if abs(known.f) <= _TENDS_TO_ZERO * change:
            return max(wanted, _TOLERANCE_AT_ZERO * change)
        return wanted

    def _is_stuck_outside(self, step: CutStep) -> bool:
        """Whether x is infeasible, and the tangents show no way to mend that."""
        violation = self._violation(self._candidate.here)
        least_relief = min(_CLEAR_RELIEF * self._radius, violation / 2)
        return not self.is_feasible and violation - step.violation < least_relief

    def _is_minimal(self, step: CutStep, tolerance: float) -> bool:
        """Whether all the tangents leave no decrease: within the radius, and over the scale."""
        if not (step.decrease <= tolerance and self.is_feasible):
            return False
        return decide.tangents_leave_no_decrease(self._candidate.known, self._kink(), tolerance)

    def _kink(self) -> Kink:
        tangents = self._tangents
        slopes_by_variable = sum(abs(cuts.gradients).sum(axis=0) for cuts in tangents.cuts)
        net_slope = (tangents.slopes - tangents.concavity)[: tangents.elements].sum()
        step = best_step(self._candidate.known, tangents, 1)
        return Kink(
            has_level_variable=bool(np.any(slopes_by_variable == 0)),
            slope=net_slope,
            decrease=np.inf if step is None else step.decrease,
            error=0 if step is None else step.error,
        )

    def _try(self, step: CutStep, tolerance: float) -> bool:
        """Move if the step lowers the merit function, f + penalty × violation."""
        candidate = self._candidate
        violation = self._violation(candidate.here)
        predicted_relief = max(violation - step.violation, 0)
        self._update_penalty(step, predicted_relief)
        predicted = max(step.decrease + self._penalty * predicted_relief, 0)
        trial = self._functions.sample(candidate.here.x + candidate.scale * step.u)
        relief = violation - self._violation(trial)
        actual = self._penalty * relief - candidate.known.change_to(trial)
        has_new_cuts = np.isfinite(actual) and self._add_cuts(trial, tolerance)

        if actual > _SUCCESSFUL * predicted:
            if actual > _VERY_SUCCESSFUL * predicted:
                self._radius = min(2 * self._radius, 1)
            candidate.move(trial)
            self._rejected_promise = np.inf
            return True
        # Tangents that had to be lowered may not cut the step off, and it would come again.
        is_repeated = predicted > _SAME_PROMISE * self._rejected_promise
        self._rejected_promise = predicted
        if is_repeated or not has_new_cuts:
            self._radius *= _SHRINKING
        return False

    def _update_penalty(self, step: CutStep, relief: float) -> None:
        """By Powell's rule it rises at once, and falls by halves.

        A step that falls short of the constraints has no multiplier, but must still pay.
        """
        price = step.multiplier
        if not price and relief > _CLEAR_RELIEF * self._radius:
            price = -step.decrease / relief
        least = _LEAST_PENALTY * self._tangents.slopes[0]
        needed = max(_PENALTY_OVER_MULTIPLIER * price, least)
        self._penalty = max(needed, (self._penalty + needed) / 2)

    def _add_cuts_here(self, tolerance: float) -> None:
        """The model needs these, and a difference may straddle the kink by chance."""
        for _ in range(_MAX_TRIES_AT_X):
            if self._add_cuts(self._candidate.here, tolerance):
                return

    def _add_cuts(self, near: Sample, tolerance: float) -> bool:
        """Each sound tangent of a constraint also says what violation of it counts as none."""
        tangents = self._tangents
        are_useful = tangents.add(near, tolerance)
        cuts = tangents.cuts[-1]
        allowances = abs(cuts.gradients) @ self._distances
        is_known = (cuts.pieces >= tangents.elements) & (allowances > 0)
        rows = tangents.rows[cuts.pieces[is_known] - tangents.elements]
        self._allowances[rows] = allowances[is_known]
        return are_useful

    def _violation(self, sample: Sample) -> float:
        """The sum of the violations, each as a distance in the scale of x."""
        functions = self._functions
        of_constraints = slice(self._tangents.elements, None)
        nonlinear = np.maximum(self._tangents.values(sample)[of_constraints], 0)
        linear = functions.violations(sample.outputs)[functions.measured_count :]
        excess = np.r_[nonlinear, linear]
        slopes = np.r_[self._tangents.slopes[of_constraints], norms(self._linear, 1)]
        return float(np.sum(excess / np.maximum(slopes, EPSILON * excess), where=excess > 0))
