"""The test at a kink: Kelley's cutting planes, within a trust region.

Each element of f, and each side of each constraint, is modelled by the largest of its tangents at
points near x. x is confirmed when the nearest tangents alone leave no decrease over the whole
scale. For convex functions this is a proof, and for others it is Clarke's condition. Until then,
the model's step is taken if it lowers f, and gives a new tangent in any case.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from psbench.objective.arrays import Floats
from psbench.solver.certificate import verdict
from psbench.solver.certificate.candidate import Candidate
from psbench.solver.certificate.tangents import Tangents
from psbench.solver.certificate.verdict import Verdict
from psbench.solver.matrices import norms, stacked
from psbench.solver.programs import Program, solve_program
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Sample
from psbench.solver.status import Status


def at_a_kink(candidate: Candidate) -> Verdict:
    """The verdict where no smooth model has fitted."""
    functions, analysis, start = candidate.functions, candidate.analysis, candidate.here
    assert analysis is not None
    misfits = np.abs(analysis.even).max(axis=0)
    culprit = int(np.argmax(misfits * np.abs(analysis.weights[: len(misfits)])))
    if not analysis.is_linear_enough.all():
        culprit = functions.count + int(np.argmin(analysis.is_linear_enough))
    message = verdict.nonsmooth(functions.name(culprit), culprit >= functions.count)
    is_large_fit = functions.kind is not None and analysis.stencil.directions.cost > p.SMALL_FIT
    is_stuck_outside = candidate.on_move is None and not candidate.violation() <= 1
    if is_large_fit or functions.n > p.MANY_VARIABLES or is_stuck_outside:
        return candidate.verdict(Status.STALLED, message)
    planes = _CuttingPlanes(candidate)
    is_confirmed, found = planes.confirms(), candidate.better(candidate.here)
    if candidate.on_move is None and planes.has_found_lower(start):
        return found._replace(is_feasible=True)
    sample = start if candidate.on_move is None else candidate.here
    found = found._replace(sample=sample, is_feasible=planes.is_feasible, analysis=None)
    if is_confirmed:
        return found._replace(status=Status.CONVERGED, message=verdict.KINKED)
    return found._replace(status=Status.STALLED, message=message)


class _Step(NamedTuple):
    u: Floats
    decrease: float  # predicted in f
    relief: float  # predicted in the violation
    multiplier: float  # the sum of those of the constraints
    error: float  # of the decrease, from the errors of the gradients


class _CuttingPlanes:
    def __init__(self, candidate: Candidate) -> None:
        self._candidate, self._functions = candidate, candidate.functions
        self._tangents = Tangents(candidate.functions, candidate.scale, candidate.random)
        self._linear = candidate.functions.linear * candidate.scale
        self._distances = candidate.tolerances.feasibility / candidate.scale
        measured = np.zeros(len(candidate.functions.element_of))
        self._allowances = np.r_[measured, abs(self._linear) @ self._distances]
        self._penalty = 0.0

    @property
    def is_feasible(self) -> bool:
        return self._functions.is_feasible(self._candidate.here, self._allowances)

    def has_found_lower(self, start: Sample) -> bool:
        return self.is_feasible and self._candidate.change_to(start) > self._candidate.least

    def confirms(self) -> bool:
        candidate, tangents, start = self._candidate, self._tangents, self._candidate.here
        radius = p.TINY
        self._cut(start, candidate.least)
        for _ in range(min(p.CUTS_PER_VARIABLE * (tangents.directions.width + 2), p.MAX_CUTS)):
            needed = self._needed()
            if radius < self._distances.min() or (step := self._best_step(radius)) is None:
                return False
            if step.decrease <= needed and self.is_feasible and self._is_optimal(needed):
                if not tangents.forget_distant(candidate.here.x):
                    return True
                radius = p.TINY
                self._cut(candidate.here, needed)
                continue
            self._penalty = max(self._penalty, 2 * step.multiplier, p.SMALL * tangents.slopes[0])
            predicted = max(step.decrease + self._penalty * step.relief, 0)
            trial = self._functions.sample(candidate.here.x + candidate.scale * step.u)
            relief = self._violation(candidate.here) - self._violation(trial)
            actual = self._penalty * relief - candidate.change_to(trial)
            is_useful = np.isfinite(actual) and self._cut(trial, needed)
            if actual > p.SMALL * predicted:
                radius = min(radius * (2 if actual > predicted / 2 else 1), 1)
                candidate.move(trial)
                if candidate.on_move is None and self.has_found_lower(start):
                    return False
            elif not is_useful:
                radius /= p.CLEAR
        return False

    def _cut(self, near: Sample, needed: float) -> bool:
        """Each sound tangent of a constraint also says what violation of it counts as none."""
        tangents = self._tangents
        is_useful, cuts = tangents.add(near, needed), tangents.cuts[-1]
        allowances = abs(cuts.gradients) @ self._distances
        is_known = (cuts.pieces >= tangents.elements) & (allowances > 0)
        rows = tangents.rows[cuts.pieces[is_known] - tangents.elements]
        self._allowances[rows] = allowances[is_known]
        return is_useful

    def _needed(self) -> float:
        """Where f tends to zero no share of it will do, so the tolerance on x takes over."""
        candidate, tangents = self._candidate, self._tangents
        slope = tangents.slopes[: tangents.elements].sum()
        change = slope * np.min(candidate.tolerances.x / candidate.scale)
        is_zero = abs(candidate.f) <= p.SMALL * change
        return max(candidate.least, p.TINY * p.SMALL * change * is_zero)

    def _is_optimal(self, needed: float) -> bool:
        """Tangents that are level, in a fit along any variable, may lie on a staircase's treads.

        And an f that bends down by more than its slope may have a ripple, with x in a dip.
        """
        tangents, is_fit = self._tangents, self._candidate.variance is not None
        is_level = sum(abs(cuts.gradients).sum(axis=0) for cuts in tangents.cuts) == 0
        is_steep = (tangents.slopes - tangents.concavity)[: tangents.elements].sum() > 0
        if (is_fit and np.any(is_level)) or not is_steep:
            return False
        whole = self._best_step(1)
        return whole is not None and abs(whole.decrease) + p.SMALL * whole.error <= needed

    def _violation(self, sample: Sample) -> float:
        """As a distance, in the scale of x."""
        functions, own = self._functions, slice(self._tangents.elements, None)
        linear = functions.violations(sample.outputs)[len(functions.element_of) :]
        excess = np.r_[np.maximum(self._tangents.values(sample)[own], 0), linear]
        slopes = np.r_[self._tangents.slopes[own], norms(self._linear, 1)]
        return float(np.sum(excess / np.maximum(slopes, p.EPSILON * excess), where=excess > 0))

    def _best_step(self, radius: float) -> _Step | None:
        """The linear program, whose variables are u / radius and the change in each element."""
        functions, tangents, here = self._functions, self._tangents, self._candidate.here
        n, elements, measured = functions.n, tangents.elements, len(functions.element_of)
        pieces = np.concatenate([cuts.pieces for cuts in tangents.cuts])
        if len(np.unique(pieces[pieces < elements])) < elements:
            return None
        is_own = np.r_[pieces < elements, np.zeros(self._linear.shape[0], bool)]
        # An element's tangents lie below its change, and a constraint's below zero.
        lowered = np.concatenate([tangents.lowered(cuts, here) for cuts in tangents.cuts])
        gaps = tangents.values(here)[pieces] * (pieces < elements) - lowered
        room = np.hstack([[gaps - np.inf, gaps], (functions.limits - here.outputs)[:, measured:]])
        unit = tangents.slopes[:elements].max() or 1.0
        units = np.where(is_own, unit, np.r_[tangents.slopes[pieces], norms(self._linear, 1)])
        room[:, units == 0], units[units == 0] = [[-np.inf], [np.inf]], 1
        (lower, upper), reach = room / (radius * units), n * p.CLEAR
        gradients = vstack([csr_array(cuts.gradients) for cuts in tangents.cuts])
        slopes = csr_array(stacked(gradients, self._linear) * (1 / units[:, None]))
        own = np.flatnonzero(is_own)
        changes = csr_array((-np.ones(len(own)), (own, pieces[own])), (len(units), elements))
        box = (np.array([functions.lower, functions.upper]) - here.x) / self._candidate.scale
        program = Program(
            csr_array((n + elements,) * 2),
            np.r_[np.zeros(n), np.ones(elements)],
            hstack([slopes, changes]),
            np.where(lower < -reach, -np.inf, np.minimum(lower, reach)),
            np.where((upper > reach) & ~is_own, np.inf, np.maximum(upper, -reach)),
            *np.hstack([np.clip(box / radius, -1, 1), np.tile([[-np.inf], [np.inf]], elements)]),
        )
        is_hard = np.r_[pieces < elements, functions.is_unrelaxable[measured:]]
        if (found := solve_program(program, is_hard)) is None:
            return None
        moves, duals = slopes @ found.u[:n], unit * np.abs(found.multipliers)
        left = np.maximum(lower - moves, moves - upper).max(where=~is_own, initial=0)
        errors = np.concatenate([cuts.errors for cuts in tangents.cuts]) / units[: len(pieces)]
        return _Step(
            u=radius * found.u[:n],
            decrease=-radius * unit * float(found.u[n:].sum()),
            relief=max(self._violation(here) - radius * left, 0),
            multiplier=float(duals[~is_own].sum()) * found.is_met,
            error=radius * float(duals[: len(pieces)] @ errors),
        )
